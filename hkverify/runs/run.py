"""A run: check its arguments, and merge its batches in order."""

import secrets
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self, TypeVar

from hkverify import engines
from hkverify.engines.selection import SIDE_PIECES
from hkverify.errors import EngineFailure, SpeedWarning, StorageError
from hkverify.model.problem import Problem
from hkverify.observables.observable import Observable, check_memory
from hkverify.runs import defaults, engine_choice, report, scheduling
from hkverify.runs.archive import PathLike
from hkverify.runs.checkpoint import Checkpoint, MergedSums, earlier_run, exclusive
from hkverify.runs.choices import EarlierRun, Request, StepRequest, describe_choices
from hkverify.runs.forecast import forecast
from hkverify.runs.job import Job
from hkverify.runs.options import ProgressFunction, RunOptions
from hkverify.runs.result import Result
from hkverify.sampling.densities import GaussianDensity
from hkverify.sampling.points import Random, Sobol
from hkverify.texts import Description

#: Copies of the sums that are alive besides the batches in flight: the merged ones before and
#: after a merge, a short batch's, and those being saved.
_MERGED_COPIES = 4
#: A fresh seed has as many bits as a float holds, so that any reader of JSON keeps it whole.
_SEED_BITS = 53

_T = TypeVar("_T")


@dataclass(frozen=True, eq=False)
class Run:
    """A job, and how far and by what means to take it. Most fields are those of `RunOptions`."""

    job: Job
    trajectories: int
    seed: int | None
    tolerance: float | None
    workers: int
    executor: Executor | None
    checkpoint: PathLike | None
    checkpoint_every: float | None
    progress: ProgressFunction | None
    #: Whether the NumPy engine may take the place of a compiled one that fails.
    may_fall_back: bool
    #: Told before a long run how many seconds it will take.
    expect: Callable[[float], object] | None
    #: `Request.given`, for this run and the one that it continues.
    given: list[str]
    #: What dt was chosen for; None if the user gave it.
    step_request: StepRequest | None = None
    #: Whether it computes again what its checkpoint holds.
    afresh: bool = False

    @classmethod
    def of(
        cls,
        problem: Problem,
        observe: Mapping[str, Observable],
        sampling: GaussianDensity | str | float | None,
        points: str | Random | Sobol,
        options: RunOptions,
        earlier: EarlierRun | None = None,
    ) -> Self:
        """Check these arguments of `propagate`, and choose what they leave open.

        The run in the checkpoint supplies those choices, or else the `earlier` one does. If it is
        another problem's, it is refused later whatever they are.
        """
        options = options.checked()
        workers = options.worker_count()
        request = Request.of(problem, observe, sampling, points)
        given = request.given
        if options.checkpoint is not None:
            earlier = earlier_run(options.checkpoint)
        if earlier:
            request = earlier.completed(request)
            given = sorted({*given, *earlier.chosen.get("given", ())})
        engine = engines.resolve(options.engine, problem.potential)
        if engine == "auto":
            for_grids = engine_choice.for_grids(problem, request.observe, options.trajectories)
            job = engine_choice.settled(defaults.job_of(request, for_grids), options.trajectories)
        else:
            job = defaults.job_of(request, engine)
        _check_size(job, options.trajectories, workers)
        if options.tolerance is not None:
            _check_errors_are_finite(job)
        may_fall_back = options.engine == "auto"
        if may_fall_back and engine_choice.is_slow(job, options.trajectories):
            message = f"this run would be about ten times faster compiled; {engines.INSTALL_HINT}"
            warnings.warn(message, SpeedWarning, stacklevel=3)
        return cls(
            job=job,
            trajectories=options.trajectories,
            seed=options.seed,
            tolerance=options.tolerance,
            workers=workers,
            executor=options.executor,
            checkpoint=options.checkpoint,
            checkpoint_every=options.checkpoint_every,
            progress=options.progress,
            may_fall_back=may_fall_back,
            expect=getattr(options.progress, "expect", None),
            given=given,
        )

    @property
    def chosen(self) -> Description:
        """What the program chose for this run, as its files store that."""
        return describe_choices(self.step_request, self.job.observe, self.given)

    def execute(self) -> Result:
        """The result. Its warnings are kept in it, and not issued."""
        with ExitStack() as stack:
            store = None
            if self.checkpoint is not None:
                confirm = stack.enter_context(exclusive(Path(self.checkpoint)))
                store = Checkpoint(self.checkpoint, self.checkpoint_every, confirm)
            job = replace(self.job, seed=self._seed(store))
            afresh = False
            if store and self.may_fall_back:
                job, afresh = engine_choice.resumed(job, self.trajectories, store)
            run = replace(self, job=job, afresh=afresh)
            return run._falling_back(lambda run: run._result(store))

    def side_engine(self, result: Result) -> str:
        """The engine for further work on its `result`. After a small run it is "auto" again."""
        engine = result.provenance["engine"]
        return "auto" if self.job.small and engine == "numpy" else engine

    def _on(self, engine: str) -> Self:
        return replace(self, job=replace(self.job, engine=engine))

    def _falling_back(self, work: Callable[[Self], _T]) -> _T:
        """`work` of this run; or, if a kernel fails and it may, of this run on NumPy."""
        try:
            return work(self)
        except EngineFailure as failure:
            if not self.may_fall_back:
                raise EngineFailure(f"{failure}. Use engine 'numpy'") from None
            engines.fall_back(str(failure))
            return work(self._on("numpy"))

    def _seed(self, store: Checkpoint | None) -> int:
        """The one given, or else the checkpoint's, or else a fresh one."""
        if self.seed is not None:
            return self.seed
        if store and "seed" in store.problem:
            return store.problem["seed"]
        return secrets.randbits(_SEED_BITS)

    def _result(self, store: Checkpoint | None) -> Result:
        groups = self._accumulate(store).groups
        return report.result(self.job, groups, self.tolerance, store.caveats if store else [])

    def accumulate(self) -> MergedSums:
        """The sums of a side run, for the job's own seed. With "auto", its own size decides."""
        run = self
        if self.job.engine == "auto":
            work = engine_choice.of_batches(self.job, self.trajectories)
            run = self._on(engines.choose(work.repeated(SIDE_PIECES)))
        return run._falling_back(lambda run: run._accumulate(None))

    def _accumulate(self, store: Checkpoint | None) -> MergedSums:
        """The sums. They start from those in `store`, and go there."""
        job = self.job
        done = MergedSums.none(job)
        if store:
            done = store.resume(job, self.trajectories, self.chosen, self.afresh)
        self._show(done)
        if self._finished(done):
            return done
        if self.expect and (seconds := forecast(job, self.trajectories - done.count, self.workers)):
            self.expect(seconds)
        batches = scheduling.run_in_order(
            job, done.batches(job), self.trajectories, self.workers, self.executor
        )
        try:
            with closing(batches):
                for batch in batches:
                    done = done.after(job, batch)
                    self._show(done)
                    if self._finished(done):
                        break
                    if store:
                        store.save_if_due(job, done)
        except StorageError:
            store = None  # a second attempt to save would fail too
            raise
        finally:
            if store:  # also on Ctrl-C: `done` is replaced whole, so it is never half merged
                store.save(job, done)
        return done

    def _show(self, done: MergedSums) -> None:
        if self.progress:
            self.progress(done.count, self.trajectories)

    def _finished(self, done: MergedSums) -> bool:
        """Whether all trajectories have run, or every error is below the tolerance."""
        if done.count == self.trajectories:
            return True
        if self.tolerance is None or not report.may_stop(self.job, done.count):
            return False
        return report.largest(report.errors(self.job, done.groups, True)) < self.tolerance


def _check_size(job: Job, trajectories: int, workers: int) -> None:
    """Raise if the trajectories are too few for an observable, or its sums too large."""
    scrambles = job.points.groups if isinstance(job.points, Sobol) else None
    for what in job.observe.values():
        what.check_points(trajectories, scrambles)
    batches = -(-trajectories // job.batch_size)  # rounded up
    in_flight = min(scheduling.in_flight(workers), batches)
    groups = min(job.points.groups, trajectories)
    check_memory(job.observe, job.problem, trajectories, in_flight + _MERGED_COPIES, groups)


def _check_errors_are_finite(job: Job) -> None:
    needs_even_weights = any(what.needs_even_weights for what in job.observe.values())
    if needs_even_weights and not job.sampling.finite_variance:
        raise ValueError(
            "tolerance cannot be met: with Husimi sampling the error of a wavefunction or "
            "of an expectation value is infinite"
        )
