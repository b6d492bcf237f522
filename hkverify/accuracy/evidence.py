"""Which measurements an audit makes, and what each may cost."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from dataclasses import replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from hkverify.accuracy import cuts, potential_part, quantum, residual, side_runs
from hkverify.accuracy.findings import Allowance, Finding, Gap, uniform_gaps
from hkverify.accuracy.modes import Modes, PilotPaths, find_modes, has_levels, pilot_paths
from hkverify.accuracy.quantum import Distances
from hkverify.arrays import Array
from hkverify.diagnostics import on_values
from hkverify.diagnostics.caveat import Caveat
from hkverify.engines import cost
from hkverify.engines.step_error import step_bias
from hkverify.runs.result import Result
from hkverify.runs.run import ProgressFunction, Run

#: Added to the seed, so that side runs share no points with the run, or with a neighbouring seed's.
_OTHER_POINTS = 2**200
#: Unasked, the whole problem is solved in up to this many dimensions.
WHOLE_DIMENSIONS = quantum.MOST_DIMENSIONS
#: The quantum solution, the cuts and the residual may each take this share of the run's reckoned
#: time, which is itself generous; or else these seconds.
_SHARE_OF_RUN = 0.5
_WHOLE_SECONDS = 15.0
_CUT_SECONDS = 3.0
_RESIDUAL_SECONDS = 5.0
#: Other widths and the residual are tried if the cuts leave out this share of the anharmonicity.
_LEFT_OUT = 0.03

_Found = TypeVar("_Found")


class AuditEvidence:
    """All that is measured for the `result` of `run`. Whatever fails becomes one of `caveats`.

    `compared` is what `quantum.compare` has found already.

    Attributes
    ----------
    quantum : Finding
        The `Distances` of the observables that were measured against quantum dynamics.
    step, cuts, widths, residual, discarded : Finding
        A `Gap` for each of the other observables. `discarded` has one for all, and `cuts` also
        for the measured ones whose noise hides the method's error.
    potential : Finding
        For a table or a molecule's surface, the error (T,) that it causes in each observable.
    bias, level_shift : float
        The energy by which the step raises the levels, and by which they lie too high in all.
    """

    def __init__(
        self,
        run: Run,
        result: Result,
        compared: Finding[Distances],
        progress: ProgressFunction | None,
    ) -> None:
        seed = result.problem["seed"] + _OTHER_POINTS
        self.job = replace(run.job, seed=seed, engine=run.side_engine(result))
        self.result = result
        self.caveats: list[Caveat] = []
        self._run = replace(run, job=self.job, progress=progress, expect=None)

        names = list(result)
        self.quantum = compared
        if rest := [name for name in names if name not in self.quantum.distances]:
            self.quantum = self._whole(rest).joined(self.quantum)
        estimated = [name for name in names if name not in self.quantum.distances]

        discarded = self._side_run("the error from discarding", side_runs.discarded, names)
        self.discarded = quantum.within_truth(discarded, self.quantum, result)
        self.step = self._side_run("the time step's error", side_runs.time_step, estimated)
        self.cuts = self._cuts(estimated)
        self.widths = self._widths(estimated)
        self.residual = self._residual(estimated)
        self.potential = self._potential()
        self.bias, self.level_shift = self._shifts()
        if self.bias:
            self.step = side_runs.within_bias(self.step, result, self.bias / self.job.problem.hbar)

    @cached_property
    def _paths(self) -> PilotPaths:
        return pilot_paths(self.job.problem, self.job.engine, self.job.last_step)

    @cached_property
    def _modes(self) -> Modes:
        return find_modes(self.job.problem, self._paths)

    def _allowance(self, least: float) -> Allowance:
        run = cost.seconds(self.result.trajectories * self.job.operations, self.job.engine)
        return Allowance(max(_SHARE_OF_RUN * run, least))

    def _only(self, names: Sequence[str]) -> Run:
        observe = {name: self.job.observe[name] for name in names}
        return replace(self._run, job=replace(self.job, observe=observe))

    def _attempt(self, measure: Callable[[], _Found], part: str | None) -> _Found | None:
        """None if it fails; then a caveat says that the `part` is unknown, if one is named."""
        try:
            with np.errstate(all="ignore"):  # potentials are asked far from any trajectory
                return measure()
        except CancelledError:
            raise
        except Exception as error:  # whatever it is, the main result must not be lost over it
            if part:
                self.caveats.append(on_values.side_run_failed(part, error))
            return None

    def _side_run(
        self, part: str, measure: Callable[[Run, Result], Finding[Gap]], names: Sequence[str]
    ) -> Finding[Gap]:
        if not names:
            return Finding()
        found = self._attempt(lambda: measure(self._only(names), self.result), part)
        return found or uniform_gaps(self.job, math.inf)

    def _whole(self, names: Sequence[str]) -> Finding[Distances]:
        """If this fails, the errors are estimated instead."""
        if self.job.problem.dimension > WHOLE_DIMENSIONS:
            return Finding()

        def measure() -> Finding[Distances]:
            allowance = self._allowance(_WHOLE_SECONDS)
            return quantum.measure(self._only(names).job, self.result, self._paths, allowance)

        return self._attempt(measure, None) or Finding()

    def _cuts(self, estimated: Sequence[str]) -> Finding[Gap]:
        """For those observables, and for the measured ones whose noise hides the method's error."""
        if self.job.problem.quadratic or not self.job.last_step:  # then the method is exact
            return replace(uniform_gaps(self._only(estimated).job, 0.0), numbers={"shift": 0.0})
        faint = [
            name
            for name, distances in self.quantum.distances.items()
            if quantum.is_faint(distances, self.result[name])
        ]
        names = [*estimated, *faint]
        if not names and "shift" in self.quantum.numbers:
            return Finding(numbers=self.quantum.numbers)

        def measure() -> Finding[Gap]:
            # Beside a whole solution, they only show what its noise hides, or the levels' shift.
            allowance = self._allowance(_CUT_SECONDS) if estimated else Allowance(1.0)
            return cuts.measure(self.job, self.result, self._modes, names, allowance)

        part = "the method's error" if estimated else None
        found = self._attempt(measure, part)
        if not found or (found.numbers["unsolved"] and not estimated):
            unknown = uniform_gaps(self._only(estimated).job, math.inf)
            return replace(unknown, numbers=self.quantum.numbers)
        return found

    def _widths(self, names: Sequence[str]) -> Finding[Gap]:
        """What the cuts leave out has its share of the result's dependence on the frozen width."""
        share = self.cuts.numbers.get("left_out", 0.0)
        if share <= _LEFT_OUT:
            return uniform_gaps(self.job, 0.0)
        measure = partial(side_runs.width_spread, share=share)
        return self._side_run("the method's error", measure, names)

    def _residual(self, names: Sequence[str]) -> Finding[Gap]:
        """What the cuts leave out also shifts the levels, which no other width shows."""
        numbers = self.cuts.numbers
        if numbers.get("left_out", 0.0) <= _LEFT_OUT and not numbers.get("unsolved"):
            return uniform_gaps(self.job, 0.0)

        def measure(run: Run, result: Result) -> Finding[Gap]:
            allowance = self._allowance(_RESIDUAL_SECONDS)
            return residual.measure(run.job, result, self._modes, self.cuts, allowance)

        return self._side_run("the method's shift of the levels", measure, names)

    def _potential(self) -> Finding[Array]:
        if not potential_part.is_in_doubt(self.job.problem):
            return Finding()

        def measure() -> Finding[Array]:
            allowance = self._allowance(_WHOLE_SECONDS)
            return potential_part.measure(self.job, self.result, self._paths, allowance)

        unknown = {name: np.full(len(x.steps), math.inf) for name, x in self.result.items()}
        return self._attempt(measure, "the potential's error") or Finding(unknown)

    def _shifts(self) -> tuple[float, float]:
        """`bias` and `level_shift`. One that is unknown is infinite."""
        problem = self.job.problem

        def measure() -> tuple[float, bool]:
            bias = step_bias(problem, self.job.engine, self.job.last_step)
            return bias, has_levels(problem, self._modes)

        found = self._attempt(measure, "the level shift")
        if not found:
            return 0.0, math.inf
        bias, bound = found
        shift = self.cuts.numbers.get("shift", math.inf)
        shift = max(shift, self.residual.numbers.get("shift", 0.0), key=abs)
        cuts_are_sharper = all(
            self.cuts.distances[name].resolution.max() < self.result[name].error.max()
            for name in self.quantum.signals
            if name in self.cuts.distances
        )
        if not cuts_are_sharper:
            shift = self.quantum.numbers.get("shift", shift)
        return bias, bias + shift if bound else 0.0
