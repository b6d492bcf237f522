"""Whether compiling pays: the time that it saves, against the time that its kernels take to start.

Both are reckoned from the problem alone, never from a clock or the state of the cache, so that one
call always takes one engine and gives the same bits. NumPy's time has a part for each call, and a
part for each *element*: one addition or product, for one trajectory. Work that both engines leave
to NumPy is left out.

The constants were measured on Morse modes, formulas, tables, dense oscillators and force fields, in
1 to 100 dimensions, and hold to a factor of about 1.5. A faster machine shrinks both sides alike.
`tests/benchmarks/auto.py` holds the choice against the clock.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from hkverify.arrays import Array
from hkverify.engines import census
from hkverify.engines.census import Census
from hkverify.engines.lines import REACH, even_spacing
from hkverify.model.integrators import STAGES
from hkverify.model.problem import Problem
from hkverify.model.states.state import State

#: "auto" aims to cost at most this many times the better engine, and 0.2 s more.
_TOLERATED = 1.3

# The compiled engine's start.

#: Seconds to import the compiler.
_LOADING_SECONDS = 0.08
#: Seconds to emit and prove a kernel, which a cached one needs too: for any kernel, and for each
#: operation of its formulas.
_EMITTING_SECONDS = 0.025
_EMITTING_EACH = 1.4e-4
#: The same for turning it into machine code.
_COMPILING_SECONDS = 0.12
_COMPILING_EACH = 2.5e-4
#: The loops of a pass over data, or of a search, are as long as this many operations.
_LOOP_OPERATIONS = 120

# NumPy's work.

#: Seconds for one call on a short array, with the Python around it.
_CALL_SECONDS = 8e-7
#: Seconds saved on one element: NumPy's 0.45 ns, less the quarter that a kernel needs.
_ELEMENT_SECONDS = 3.5e-10


class _Effort(NamedTuple):
    """NumPy's calls for all trajectories together, and its elements for each."""

    calls: float
    elements: float


#: A function such as exp. In a kernel it is about as many operations as it is elements here.
_FUNCTION = _Effort(1, 20)
#: A search in a table, and the fetching of its coefficients.
_SEARCH = _Effort(10, 90)
#: A pass over data has these calls. The elements are for each dense or scattered product in it.
_PASS_CALLS = 15
_DENSE_ELEMENTS = 3
_SCATTERED_ELEMENTS = 6
#: A stage of the integrator has these calls, and the second effort for each coordinate.
_STAGE_CALLS = 15
_COORDINATE = _Effort(10, 20)
#: If they are coupled, each coordinate's drift has this besides, and updates D² complex numbers.
_COUPLED_DRIFT = _Effort(25, 30)
_UPDATE_ELEMENTS = 7
#: The prefactor takes a complex root for each coordinate, and if they are coupled D³/3 updates.
_ROOT_ELEMENTS = 200
#: To form the terms at one time, and to sum them.
_OBSERVATION = _Effort(80, 30)
#: An overlap first works out its matrices from the two widths: these calls for each coordinate.
_WIDTH_CALLS = 20
#: To stop a kernel and call it again takes as long as this many more of NumPy's calls.
_KERNEL_CALLS = 30
#: On a grid: to cut the Gaussians with a line, for each axis; to set up those that are near it;
#: and to add them at one point.
_CUT = _Effort(20, 10)
_SET_UP = _Effort(50, 400)
_POINT = _Effort(5, 6)
#: For a pair of Gaussians: the complex exponential, and each complex product of a form.
_PAIR_ELEMENTS = 110
_ROW_ELEMENTS = 10
#: The calls for one form in `sum_pairs`, which goes through the 28 pairs of 8 groups.
_FORM_CALLS = 400


class Crowd(NamedTuple):
    """The trajectories in all, and the samples that they are in. Each sample repeats all calls."""

    trajectories: float
    samples: int = 1

    def seconds(self, calls: float, elements: float) -> float:
        """What compiling saves on that effort."""
        for_calls = self.samples * calls * _CALL_SECONDS
        return for_calls + self.trajectories * elements * _ELEMENT_SECONDS


@dataclass(frozen=True)
class Payoff:
    """The seconds that compiling saves on some work, and the kernels that the work needs."""

    saved: float = 0.0
    #: For each kernel, the operations of the formulas in it.
    kernels: tuple[float, ...] = ()

    def __add__(self, other: Self) -> "Payoff":
        return Payoff(self.saved + other.saved, self.kernels + other.kernels)

    def repeated(self, times: float) -> "Payoff":
        """For that many times the work, with the same kernels."""
        return Payoff(times * self.saved, self.kernels)

    @property
    def threshold(self) -> float:
        """The saving from which to compile.

        Compiling is worst with an empty cache, where it exceeds the aim by cold − 1.3·saved.
        NumPy is worst with a full one, by saved − 1.3·warm. This is where the two are equal.
        """
        warm = _LOADING_SECONDS + sum(_EMITTING_SECONDS + _EMITTING_EACH * n for n in self.kernels)
        cold = warm + sum(_COMPILING_SECONDS + _COMPILING_EACH * n for n in self.kernels)
        return (cold + _TOLERATED * warm) / (1 + _TOLERATED)

    @property
    def pays(self) -> bool:
        return self.saved > self.threshold


def _effort(formula: Census) -> _Effort:
    calls: float = formula.arithmetic + formula.passes * _PASS_CALLS
    calls += formula.functions * _FUNCTION.calls + formula.searches * _SEARCH.calls
    elements = formula.arithmetic + formula.functions * _FUNCTION.elements
    elements += formula.searches * _SEARCH.elements
    elements += formula.dense_products * _DENSE_ELEMENTS
    elements += formula.scattered_products * _SCATTERED_ELEMENTS
    return _Effort(calls, elements)


def _length(formula: Census) -> float:
    """Its operations in a kernel."""
    loops = formula.passes + formula.searches
    return formula.arithmetic + formula.functions * _FUNCTION.elements + loops * _LOOP_OPERATIONS


def _stage(problem: Problem) -> _Effort:
    """One kick and drift, with the potential."""
    size = problem.dimension
    calls, elements = _effort(census.of_potential(problem))
    calls += _STAGE_CALLS + size * _COORDINATE.calls
    elements += size * _COORDINATE.elements
    if problem.coupled:
        calls += size * _COUPLED_DRIFT.calls + size**2 / 2  # the latter fill the Hessian
        if not problem.quadratic:  # else all trajectories share one tangent
            elements += size * (_COUPLED_DRIFT.elements + _UPDATE_ELEMENTS * size**2)
    return _Effort(calls, elements)


def _prefactor_elements(problem: Problem) -> float:
    size = problem.dimension
    if not problem.coupled:
        return size * _ROOT_ELEMENTS
    return 0 if problem.quadratic else size * _ROOT_ELEMENTS + _UPDATE_ELEMENTS * size**3 / 3


def of_steps(problem: Problem, crowd: Crowd, steps: int, frames: int) -> Payoff:
    """For that many steps, during which the trajectories stop for that many `frames`."""
    if problem.integrator == "exact" or not steps:  # the engines then share their code
        return Payoff()
    saved = steps * len(STAGES[problem.integrator]) * crowd.seconds(*_stage(problem))
    saved += frames * crowd.seconds(-_KERNEL_CALLS, _prefactor_elements(problem))
    return Payoff(saved, (_length(census.of_potential(problem)),))


def of_overlaps(problem: Problem, crowd: Crowd, bras: Sequence[State], times: int) -> Payoff:
    """For the overlaps with the `bras` at that many times. Their kernel takes steps too."""
    formula = census.of_overlaps(problem, bras)
    calls, elements = _effort(formula)
    calls += len(bras) * (_OBSERVATION.calls + problem.dimension * _WIDTH_CALLS)
    elements += len(bras) * _OBSERVATION.elements
    if problem.integrator != "exact":
        elements += _prefactor_elements(problem)
    elif problem.discard_above is None:
        elements += _DENSE_ELEMENTS * (2 * problem.dimension) ** 2  # the stability matrix
    else:  # which has no kernel
        return Payoff()
    length = _length(formula) + _length(census.of_potential(problem))
    return Payoff(times * crowd.seconds(calls, elements), (length,))


def of_grid(problem: Problem, crowd: Crowd, axes: Sequence[Array], times: int) -> Payoff:
    """For the Gaussians' sum on a grid, at that many times."""
    if even_spacing(problem, axes[-1]) is None:  # which has no kernel
        return Payoff()
    # The points that one Gaussian reaches along each axis.
    spans = 2 * REACH * np.sqrt(problem.hbar / np.diagonal(problem.gamma))
    *across, along = (
        len(axis) * min(span / (axis[-1] - axis[0]), 1)
        for axis, span in zip(axes, spans, strict=True)
    )
    lines = math.prod(map(len, axes[:-1]))
    cutting = lines * len(axes) * crowd.seconds(*_CUT)
    adding = math.prod(across) * (crowd.seconds(*_SET_UP) + along * crowd.seconds(*_POINT))
    return Payoff(times * float(cutting + adding - crowd.seconds(_KERNEL_CALLS, 0)), (0,))


def of_pairs(pairs: Crowd, dimension: int, forms: int = 1) -> Payoff:
    """For `sum_pairs` over so many pairs, in so many calls, each with that many `forms`."""
    elements = _PAIR_ELEMENTS + forms * (dimension + 1) * _ROW_ELEMENTS
    return Payoff(pairs.seconds(forms * _FORM_CALLS, elements), (forms * _LOOP_OPERATIONS,))
