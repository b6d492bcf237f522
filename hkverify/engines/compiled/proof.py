"""On its first use in a process, each kernel must compute what the NumPy engine does."""

import threading
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any

import numpy as np

from hkverify.arrays import Array
from hkverify.engines import plain
from hkverify.engines.interface import PAIRED, Dynamics, Form, Frame, Sample
from hkverify.engines.lines import line_width
from hkverify.errors import EngineFailure
from hkverify.model.problem import Problem
from hkverify.model.states.state import State

#: Pairs of the same array from the compiled engine and from NumPy.
Trial = Iterator[tuple[Array, Array]]

#: Three steps lose far fewer digits than this allows, also far from the origin.
_ALLOWED = 1e-7
#: What is wrong with each kernel tried so far; "" if nothing.
_FAULTS: dict[Hashable, str] = {}
_LOCK = threading.RLock()


def prove(kernel: Hashable, trial: Callable[[], Trial]) -> None:
    """Raise `EngineFailure` unless the kernel passes, or has passed, the trial."""
    with _LOCK:
        if kernel not in _FAULTS:
            _FAULTS[kernel] = ""  # the trial itself calls the kernel
            try:
                with np.errstate(all="ignore"):
                    if not all(_agree(*pair) for pair in trial()):
                        _FAULTS[kernel] = "a compiled kernel does not agree with the NumPy engine"
            except Exception as error:
                reason = f"{type(error).__name__}: {error}".partition("\n")[0]
                _FAULTS[kernel] = f"a kernel could not be compiled ({reason})"
            except BaseException:
                del _FAULTS[kernel]
                raise
        fault = _FAULTS[kernel]
    if fault:
        raise EngineFailure(f"engine 'numba' fails here: {fault}")


def _agree(compiled: Array, specified: Array) -> bool:
    # What NumPy overflows on, or nearly, is the problem's fault and is reported by the run.
    judged = np.abs(specified) < 1e100
    scale = np.abs(specified[judged]).max(initial=0)
    return bool((np.abs(compiled - specified)[judged] <= _ALLOWED * scale + 1e-300).all())


def _nothing() -> None:
    pass


def steps(start: Callable[..., Dynamics], problem: Problem, bras: tuple[State, ...]) -> Trial:
    """Five trajectories from within the initial state, over three steps."""
    weight = np.exp(1j * np.arange(5))
    sample = Sample(*problem.scatter(5), weight, np.ones(5))
    all_dynamics = start(problem, sample, _nothing), plain.start(problem, sample, _nothing)
    sums = [dynamics.correlate([0, 1, 2], bras) if bras else () for dynamics in all_dynamics]
    for dynamics in all_dynamics:
        dynamics.advance(0 if bras else 3)
    frames = [dynamics.frame() for dynamics in all_dynamics]
    # A step that is unstable magnifies rounding, and a huge phase has no digits to compare.
    if np.abs(frames[1].prefactor).max() < 1e4 and np.abs(frames[1].phase).max() < 1e5:
        yield from zip(*sums, strict=True)
        yield from zip(*([f.amplitude * np.exp(1j * f.phase)] for f in frames), strict=True)
    yield from zip(*((frame.q, frame.p) for frame in frames), strict=True)


def grid(sum_on_lines: Callable[..., Array], problem: Problem, line: Array, axis: Array) -> Trial:
    """Five Gaussians near one line, on the start of the axis."""
    axis, waves = axis[:64], np.sin(np.arange(1.0, 6.0) * np.arange(1, len(line) + 2)[:, None])
    widths = np.sqrt(problem.hbar / np.diagonal(problem.gamma))[:, None]
    q = np.append(line, axis[len(axis) // 2])[:, None] + widths * waves
    p, amplitude = problem.hbar / line_width(problem) * waves[:, ::-1], np.exp(1j * np.arange(5))
    sample = Sample(q, p, amplitude, np.ones(5))
    frame = Frame(sample, q, p, amplitude, waves[0], np.ones(5, bool))
    arguments: Any = problem, frame, line[None], axis, _nothing
    yield sum_on_lines(*arguments), plain.ENGINE.sum_on_lines(*arguments)


def pairs(sum_pairs: Callable[..., Array], shapes: Iterable[tuple[Any, int]]) -> Trial:
    """Two small groups, with made-up numbers in forms of these kinds and rows."""
    random, forms = np.random.default_rng(0), []
    for kind, rows in shapes:
        numbers = random.uniform(-1, 1, (2, rows, 1, 2, 2 * PAIRED)).view(complex)
        forms.append(Form(kind, *numbers / rows**0.25))
    yield from zip(sum_pairs(forms), plain.ENGINE.sum_pairs(forms), strict=True)
