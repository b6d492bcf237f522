"""On its first use in a process, each kernel must compute what the NumPy engine does."""

import threading
from collections.abc import Callable, Hashable, Iterable, Iterator

import numpy as np

from hkverify.arrays import Array
from hkverify.engines import plain
from hkverify.engines.interface import (
    FAR,
    PAIRED,
    Dynamics,
    Form,
    FormKind,
    Frame,
    Sample,
    never_stop,
)
from hkverify.engines.plain.sums import line_width
from hkverify.errors import EngineFailure
from hkverify.model.problem import Problem
from hkverify.model.states.state import State

#: Pairs of the same array: from the compiled engine, and from NumPy.
Trial = Iterator[tuple[Array, Array]]

#: The size of a trial is a convention: so many trajectories, observed after these gaps of steps,
#: or summed on so many grid points.
_TRAJECTORIES = 5
_GAPS = (0, 1, 2)
_GRID_POINTS = 64
#: The difference allowed, relative to an array's largest entry. Three steps lose far fewer digits
#: than this, also far from the origin.
_ALLOWED = 1e-7
#: Below this, floats begin to lose digits to underflow.
_UNDERFLOW = 1e-300
#: Terms are compared only below this prefactor and phase. An unstable step magnifies rounding by
#: about R², and a phase is rounded by 1e-16 of itself: both must stay well within `_ALLOWED`.
_LARGEST_PREFACTOR = 1e4
_LARGEST_PHASE = 1e5

#: What is wrong with each kernel tried so far; "" if nothing.
_FAULTS: dict[Hashable, str] = {}
_LOCK = threading.RLock()


def prove(kernel: Hashable, trial: Callable[[], Trial]) -> None:
    """Raise `EngineFailure` unless the kernel passes, or has passed, the trial."""
    with _LOCK:
        if kernel not in _FAULTS:
            _FAULTS[kernel] = ""  # the trial itself calls the kernel, and so comes back here
            try:
                _FAULTS[kernel] = _fault_in(trial)
            except BaseException:  # such as Ctrl-C, after which nothing is known
                del _FAULTS[kernel]
                raise
        fault = _FAULTS[kernel]
    if fault:
        raise EngineFailure(f"engine 'numba' fails here: {fault}")


def _fault_in(trial: Callable[[], Trial]) -> str:
    try:
        with np.errstate(all="ignore"):
            agreed = all(_agree(compiled, specified) for compiled, specified in trial())
    except Exception as error:
        first_line = f"{type(error).__name__}: {error}".partition("\n")[0]
        return f"a kernel could not be compiled ({first_line})"
    return "" if agreed else "a compiled kernel does not agree with the NumPy engine"


def _agree(compiled: Array, specified: Array) -> bool:
    # What NumPy overflows on, or nearly, is the problem's fault and is reported by the run.
    judged = np.abs(specified) < FAR
    scale = np.abs(specified[judged]).max(initial=0)
    differences = np.abs(compiled - specified)[judged]
    return bool((differences <= _ALLOWED * scale + _UNDERFLOW).all())


def _weighted(q: Array, p: Array) -> Sample:
    """The trial's trajectories, with weights of different phases."""
    return Sample(q, p, np.exp(1j * np.arange(_TRAJECTORIES)), np.ones(_TRAJECTORIES))


def _coefficients(frame: Frame) -> Array:
    """r R e^(iS/ħ). Only this product is the same on both engines."""
    return frame.amplitude * np.exp(1j * frame.phase)


def steps(start: Callable[..., Dynamics], problem: Problem, bras: tuple[State, ...]) -> Trial:
    """A few trajectories from within the initial state, over three steps."""
    sample = _weighted(*problem.scatter(_TRAJECTORIES))
    compiled = start(problem, sample, never_stop)
    specified = plain.start(problem, sample, never_stop)
    overlaps = []
    if bras:
        found = compiled.correlate(_GAPS, bras)
        expected = specified.correlate(_GAPS, bras)
        overlaps = [(found.sums, expected.sums), (found.squares, expected.squares)]
    else:
        compiled.advance(sum(_GAPS))
        specified.advance(sum(_GAPS))

    frame = compiled.frame()
    model = specified.frame()
    stable = np.abs(model.prefactor).max() < _LARGEST_PREFACTOR
    if stable and np.abs(model.phase).max() < _LARGEST_PHASE:
        yield from overlaps
        yield _coefficients(frame), _coefficients(model)
    yield frame.q, model.q
    yield frame.p, model.p


def grid(sum_on_lines: Callable[..., Array], problem: Problem, line: Array, axis: Array) -> Trial:
    """A few Gaussians within a width of one line (D − 1,), on the start of the axis."""
    axis = axis[:_GRID_POINTS]
    middle = np.append(line, axis[len(axis) // 2])
    widths = np.sqrt(problem.hbar / np.diagonal(problem.gamma))
    # Made-up numbers (D, N) between −1 and 1.
    scatter = np.sin(np.outer(np.arange(1, len(middle) + 1), np.arange(1, _TRAJECTORIES + 1)))
    q = middle[:, None] + widths[:, None] * scatter
    p = problem.hbar / line_width(problem) * scatter[:, ::-1]
    sample = _weighted(q, p)
    kept = np.ones(_TRAJECTORIES, bool)
    frame = Frame(sample, q, p, prefactor=sample.weight, phase=scatter[0], kept=kept)
    yield (
        sum_on_lines(problem, frame, line[None], axis, never_stop),
        plain.ENGINE.sum_on_lines(problem, frame, line[None], axis, never_stop),
    )


def pairs(sum_pairs: Callable[..., Array], shapes: Iterable[tuple[FormKind, int]]) -> Trial:
    """One block of two small groups, with made-up numbers in forms of these kinds and rows."""
    random = np.random.default_rng(0)
    forms = []
    for kind, rows in shapes:
        numbers = random.uniform(-1, 1, (2, rows, 1, 2, 2 * PAIRED)).view(complex)
        bra, ket = numbers / rows**0.25  # so that the sum of their products stays near 1
        forms.append(Form(kind, bra, ket))
    yield from zip(sum_pairs(forms), plain.ENGINE.sum_pairs(forms), strict=True)
