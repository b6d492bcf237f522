"""What a user leaves to the program, and how a resumed run takes it over.

The time step, the grids, the density, the points, the limit for discarding and whether to normalise
are all part of a run's identity. They come from heuristics, which a later release may improve, so
a run that continues an earlier one takes the stored choice and does not choose again.
"""

import copy
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from hkverify.arrays import Array
from hkverify.engines.interface import FAR, Frame
from hkverify.engines.pilot import follow
from hkverify.engines.step_error import scattered_steps
from hkverify.model.problem import Problem
from hkverify.observables.expectation import Expectation
from hkverify.observables.observable import Observable, check_observables
from hkverify.observables.wavefunction import lacks_grid, with_grids
from hkverify.runs.batch import shorter_step_helps
from hkverify.runs.job import Job, batch_size, same
from hkverify.sampling.densities import Blend, GaussianDensity, density_from, density_of
from hkverify.sampling.points import Random, Sobol, points_from, points_of
from hkverify.texts import Description

#: A time falls on a step if it misses one by at most this share of itself, as after typing seven
#: digits.
ON_A_STEP = 1e-6
#: Release 0.2 never chose fewer steps than this.
_FEWEST_STEPS_OF_0_2 = 200


class StepRequest(NamedTuple):
    """All that a problem file without `dt` says about its time step."""

    time: float
    #: The times in `at` and `every`, which should fall on steps.
    marks: tuple[float, ...]
    #: None if it is to be chosen too.
    integrator: str | None

    def describe(self) -> Description:
        return {"time": self.time, "marks": sorted({*self.marks}), "integrator": self.integrator}


class Request(NamedTuple):
    """What a user asks for. It is a job, but for what is left open, which is None here."""

    problem: Problem
    observe: Mapping[str, Observable]
    density: GaussianDensity | None
    points: Random | Sobol | None

    @classmethod
    def of(cls, problem: Problem, observe: object, sampling: object, points: object) -> Self:
        """Check the arguments of `propagate` that have these names."""
        density, source = density_of(sampling), points_of(points)
        return cls(problem, check_observables(observe, problem), density, source)

    @property
    def is_open(self) -> bool:
        """Whether anything is left to be chosen."""
        settled = self.density and self.points and not self.problem.open_limit
        return not settled or any(map(lacks_grid, self.observe.values()))

    @property
    def given(self) -> list[str]:
        """The settings that the user has named, though they have defaults."""
        named = {
            "sampling": self.density is not None,
            "points": self.points is not None,
            "discard_above": not self.problem.open_limit,
        }
        for name, what in self.observe.items():
            named[f"normalise {name}"] = isinstance(what, Expectation) and not what.by_default
        return [setting for setting, is_named in named.items() if is_named]


def describe_choices(
    step: StepRequest | None, observe: Mapping[str, Observable], given: list[str]
) -> Description:
    """What to store beside the problem: for what dt was chosen, whose grids were, and what was not.

    `given` is that of the `Request`. Entries that would be empty are left out.
    """
    grids = [name for name, what in observe.items() if what.own_grid]
    chosen = {"dt": step and step.describe(), "grids": grids, "given": given}
    return {key: entry for key, entry in chosen.items() if entry}


class EarlierRun(NamedTuple):
    """What a checkpoint or a result says of the run that wrote it."""

    #: As `Job.describe` gave it.
    problem: Description
    #: As `describe_choices` gave it.
    chosen: Description
    #: The version of hkverify.
    version: str
    #: Whether it may be overwritten. A setting that its user has since withdrawn is then not kept.
    replaceable: bool = False

    @property
    def _unrecorded(self) -> bool:
        """Release 0.2 made choices, but stored them just as if the user had made them."""
        return self.version.split(".")[:2] == ["0", "2"]

    def step(self, request: StepRequest) -> tuple[float, str] | None:
        """Its dt and integrator, if they were chosen for this request."""
        if self._unrecorded:
            fits = self._could_have_been_chosen(request)
        else:
            fits = same(self.chosen.get("dt"), request.describe())
        integrator = request.integrator or self.problem["integrator"]
        return (self.problem["dt"], integrator) if fits else None

    def _could_have_been_chosen(self, request: StepRequest) -> bool:
        """A step of release 0.2 divides the earliest mark, or the time if there is no mark."""
        dt = self.problem["dt"]
        anchor = min((mark for mark in request.marks if mark), default=request.time)
        miss = abs(round(anchor / dt) * dt - anchor)
        return miss <= ON_A_STEP * anchor and self.problem["steps"] >= _FEWEST_STEPS_OF_0_2

    def completed(self, request: Request) -> Request:
        """The request, with this run's choices wherever it has one for what is left open."""
        problem, observe, density, points = request
        if problem.open_limit and self._keeps("discard_above"):
            limit = self.problem["discard_above"]
            problem = replace(problem, discard_above=limit, open_limit=False)
        if density is None and self._keeps("sampling"):
            density = density_from(self.problem["sampling"])
        if points is None and self._keeps("points"):
            points = points_from(self.problem["points"])
        stored = {each["name"]: each for each in self.problem["observe"]}
        observe = {
            name: self._completed(what, stored[name], problem.dimension) if name in stored else what
            for name, what in observe.items()
        }
        return Request(problem, observe, density, points)

    def is_of(self, request: Request, seed: int | None) -> bool:
        """Whether its choices complete the request to this very run. None stands for its seed."""
        completed = self.completed(request)
        if completed.is_open:
            return False
        problem, observe, density, points = completed
        assert density and points
        seed = self.problem.get("seed", 0) if seed is None else seed
        # The engine is no part of a problem's identity.
        return not Job(problem, observe, density, points, seed, "numpy").differences(self.problem)

    def _keeps(self, setting: str) -> bool:
        """Up to release 0.3 a file does not say who chose it, and so it is always kept."""
        return not (self.replaceable and setting in self.chosen.get("given", ()))

    def _completed(self, what: Observable, stored: Description, dimension: int) -> Observable:
        """The observable with the grid, or the normalising, of the `stored` one of its name."""
        name = stored["name"]
        axes = tuple(stored.get("grid", ()))
        was_chosen = self._unrecorded or name in self.chosen.get("grids", ())
        if lacks_grid(what) and was_chosen and len(axes) == dimension:
            what = what.on_chosen_grid(axes)
        if isinstance(what, Expectation) and what.by_default and self._keeps(f"normalise {name}"):
            what = copy.copy(what)
            what.normalise = stored.get("normalise", what.normalise)
        return what


# What "auto" stands for: the density, the points, and the limit above which to discard.
#
# No choice depends on the seed or on the number of trajectories, so a run can be extended.
# docs/method.md derives the rules.

#: The pilot's starting points, at most, and the times at which it is looked at. They fix a mean
#: square to about a tenth, which is enough near a minimum.
_POINTS = 256
_TIMES = 32
#: It takes at most this many steps, so that even the longest run soon starts.
_STEPS = 2**18


def job_of(request: Request, engine: str) -> Job:
    """The job, with all that the request leaves open chosen. Its seed is left at 0."""
    problem, observe, density, points = request
    pilot = Pilot(problem, observe.values(), engine)
    if problem.open_limit:
        problem = replace(problem, discard_above=_limit(problem, pilot), open_limit=False)
    observe = with_grids(observe, problem, engine)
    points = points or _points(problem, observe.values())
    density = density or _density(problem, observe.values(), points, pilot)
    return Job(problem, observe, density, points, 0, engine)


class _Record(NamedTuple):
    """What the pilot's N trajectories do at its T times."""

    #: |R|, (T, N). It is infinite once a trajectory has overflowed.
    prefactor: Array
    #: Σ |⟨bra|g_z(t)⟩|² over the correlations' bras, (T, N).
    overlap: Array
    #: The distance from a neighbour, in units of that at the start; (T, N).
    stretch: Array


class Pilot:
    """A few trajectories, each with a close neighbour. They move only if they are asked about."""

    #: A neighbour starts this share of the state's width away: far above rounding, and so near
    #: that the two part linearly for a long time.
    GAP = 1e-9

    def __init__(self, problem: Problem, observables: Collection[Observable], engine: str) -> None:
        self.problem = problem
        self.engine = engine
        self.bras = list(dict.fromkeys(filter(None, (x.bra(problem) for x in observables))))
        self.last_step = max(int(x.steps(problem).max()) for x in observables)
        end = min(self.last_step, _STEPS)
        self.steps = np.unique([0, *scattered_steps(end, _TIMES), end])

    @cached_property
    def start(self) -> tuple[Array, Array, Array]:
        """q and p (D, N), and each point's share (N,) of the state's probability.

        Half of them lie in the heart of the state, and half far out, where trouble begins.
        """
        problem = self.problem
        size = min(_POINTS, batch_size(problem.dimension))
        random = np.random.default_rng(0)
        density = Blend(min(2 + 4 / math.sqrt(problem.dimension), _widest(problem)), 2)
        q, p, rho = density.draw(
            problem.state, problem.gamma, problem.hbar, lambda k: random.standard_normal((k, size))
        )
        probability = np.abs(problem.state.overlaps(q, p, problem.gamma, problem.hbar)) ** 2 / rho
        return q, p, probability / probability.sum()

    @cached_property
    def record(self) -> _Record:
        with np.errstate(all="ignore"):
            return _Record(*np.stack([self._noted(frame) for frame in self._frames()], axis=1))

    def _frames(self) -> Iterator[Frame]:
        """The trajectories, followed by their neighbours."""
        q, p, _ = self.start
        lengths = self.problem.lengths[:, None]
        direction = np.random.default_rng(1).standard_normal((2, *q.shape))
        direction *= self.GAP / np.sqrt((direction**2).sum(axis=(0, 1)))
        q = np.hstack([q, q + direction[0] * lengths])
        p = np.hstack([p, p + direction[1] * self.problem.hbar / lengths])
        problem = self.problem
        if not problem.quadratic:
            problem = replace(problem, discard_above=FAR)
        return follow(problem, self.engine, q, p, self.steps)

    def _noted(self, frame: Frame) -> Array:
        """One time of the `record`."""
        problem = self.problem
        size = len(frame.kept) // 2
        prefactor = np.where(frame.kept, np.abs(frame.prefactor), np.inf)[:size]
        q, p = frame.q[:, :size], frame.p[:, :size]
        overlap = np.zeros(size)
        for bra in self.bras:
            overlap += np.abs(bra.overlaps(q, p, problem.gamma, problem.hbar)) ** 2
        lengths = problem.lengths[:, None]
        z = np.vstack([frame.q / lengths, frame.p * lengths / problem.hbar])
        stretch = np.linalg.norm(z[:, size:] - z[:, :size], axis=0) / self.GAP
        return np.array([prefactor, overlap, stretch])


# The limit. In regular motion neighbours part in proportion to the time, and in chaos
# exponentially. So compare their distance at the end with that after a quarter of the time.

#: A trajectory counts as regular up to the first multiple of the linear growth, and as a runaway
#: beyond the second. In integrable systems 99% stay below the first.
_REGULAR = 3
_RUNAWAY = 10
#: Neighbours that are this share of a width apart have lost each other, and part no further.
_LOST = 0.01
#: With no runaway in the pilot, the limit is this many times its largest prefactor. Coupled motion
#: may still hide a rare one, and so gets the smaller margin.
_MARGIN = {"coupled": 16, "separable": 1024}
#: Among runaways, the limit is as low as it can be while regular trajectories add at most this
#: share to the probability that is lost.
_SACRIFICE = 0.1
#: Nor is the limit below this. In chaos the error is least near it: a term with a larger prefactor
#: adds more noise than signal.
_LEAST_LIMIT = 32
#: If an unstable step throws out more of the probability than this, nothing is discarded. The run
#: then stops, and proposes a shorter step.
_UNSTABLE = 0.01


def _limit(problem: Problem, pilot: Pilot) -> float | None:
    """The `discard_above` that drops the runaways and spares regular motion."""
    if problem.quadratic or not pilot.last_step:  # then no term is larger than it should be
        return None
    q, p, probability = pilot.start
    largest = pilot.record.prefactor.max(axis=0)
    runaway = np.isinf(largest)
    regular = ~runaway
    if probability[runaway].sum() > _UNSTABLE and shorter_step_helps(
        problem, pilot.engine, q[:, runaway], p[:, runaway], pilot.steps[-1]
    ):
        return None
    if problem.coupled:  # motion that separates is never chaotic
        growth = _growth(pilot)
        runaway |= growth > _RUNAWAY
        regular &= growth < _REGULAR

    if runaway.any():
        spared = _spared(largest[regular], probability[regular], probability[runaway].sum())
    else:
        spared = largest.max() * _MARGIN["coupled" if problem.coupled else "separable"]
    # If the pilot has ended early, each mode's share of R² goes on growing like the time.
    doublings = problem.dimension / 2 * math.log2(pilot.last_step / pilot.steps[-1])
    doublings += math.log2(max(spared, _LEAST_LIMIT))
    # A power of two, which another engine's or CPU's rounding will seldom change.
    return 2.0 ** math.ceil(min(doublings, math.log2(FAR)))


def _growth(pilot: Pilot) -> Array:
    """How many times faster than linearly each trajectory parts from its neighbour, (N,)."""
    stretch = pilot.record.stretch
    early = pilot.steps <= pilot.steps[-1] / 4
    ratio = stretch.max(axis=0) / stretch[early].max(axis=0) / 4
    return np.where(stretch.max(axis=0) * pilot.GAP < _LOST, ratio, np.inf)


def _spared(prefactors: Array, probability: Array, of_runaways: float) -> float:
    """Of the regular trajectories' largest `prefactors`, the one up to which all are kept."""
    falling = np.argsort(-prefactors)
    beyond_sacrifice = probability[falling].cumsum() > _SACRIFICE * of_runaways
    return float(prefactors[falling][beyond_sacrifice].max(initial=0))


# The points and the density.

#: Beyond this dimension, a sum over the whole state is as noisy with Sobol points as without.
_SOBOL_DIMENSIONS = 6
#: Each scramble has a wavefunction of its own. Above this many bytes, one is enough.
_LARGE_GRID = 2**24


def _points(problem: Problem, observables: Collection[Observable]) -> Random | Sobol:
    """Sobol points wherever they help. Elsewhere, random ones have the steadier error bar."""
    if sum(x.memory(problem, 1, 1) for x in observables if x.grid) > _LARGE_GRID:
        return Random()
    if not any(x.sees_scrambles for x in observables):
        return Random()
    helps = problem.dimension <= _SOBOL_DIMENSIONS or any(x.bra(problem) for x in observables)
    return Sobol() if helps else Random()


#: The a of least variance for a state, Eq. (44). It suits a pair of trajectories too.
_FOR_STATES = 4.0
#: A correlation's candidates are a = 2 + x/√D. At a return to the start they multiply its mean
#: square by (a²/4(a − 1))^D, which is at most about exp(x²/4) in any dimension.
_FOR_CORRELATIONS = (0.0, 0.2, 0.5, 1.0, 1.5)
#: Up to this dimension, the density for a state serves a correlation beside it too.
_ONE_DENSITY = 4


def _density(
    problem: Problem, observables: Collection[Observable], points: Random | Sobol, pilot: Pilot
) -> GaussianDensity:
    """The density of least variance for these observables."""
    size = problem.dimension

    def suited(a: float) -> float:
        """In few dimensions, the error of Sobol points comes from the rim of the density.

        So they gain by a wider one. The factor is measured, by tests/sampling_problems.py.
        """
        wider = 1 + 2 / size**2 if isinstance(points, Sobol) else 1
        return min(round(2 + (a - 2) * wider, 3), _widest(problem))

    has_states = any(x.needs_even_weights for x in observables)
    if not pilot.bras or (has_states and size <= _ONE_DENSITY):
        return GaussianDensity(suited(_FOR_STATES))
    candidates = [2 + x / math.sqrt(size) for x in _FOR_CORRELATIONS]
    a = suited(min(candidates, key=lambda a: _mean_cube(problem, pilot, a)))
    return Blend(suited(_FOR_STATES), a) if has_states else GaussianDensity(a)


def _widest(problem: Problem) -> float:
    """The largest a. A user's own function may refuse positions that are far from the state."""
    return math.inf if problem.potential.compiles else _FOR_STATES


def _mean_cube(problem: Problem, pilot: Pilot, a: float) -> float:
    """Of a correlation's terms |⟨bra|g_z(t)⟩ R ⟨g_z|ψ₀⟩|/ρ_a, summed over the pilot's times.

    It is least at about the same a as the variance. But it also counts against a density whose
    variance lies in rare large terms, of which so small a pilot sees too few.
    """
    q, p, probability = pilot.start
    prefactor, overlap, _ = pilot.record
    state, gamma, hbar = problem.state, problem.gamma, problem.hbar
    kept = np.maximum.accumulate(prefactor) <= (problem.discard_above or FAR)
    with np.errstate(all="ignore"):
        rho = GaussianDensity(a).at(state, gamma, hbar, q, p)
        at_start = np.abs(state.overlaps(q, p, gamma, hbar))
        terms = np.sqrt(overlap) * prefactor * at_start / rho
        shares = probability / at_start**2 * rho  # of the pilot's points in a mean over ρ_a
        return float((shares * terms**3).sum(where=kept & (shares > 0)))
