"""A run: check its arguments, and merge its batches in order."""

import os
import secrets
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from hkverify import engines, machine, validate
from hkverify.errors import SpeedWarning, StorageError
from hkverify.model.problem import Problem
from hkverify.observables.observable import Observable, check_memory
from hkverify.runs import report, scheduling
from hkverify.runs.archive import PathLike
from hkverify.runs.batch import forecast
from hkverify.runs.checkpoint import Checkpoint, MergedSums, earlier_run, exclusive
from hkverify.runs.choices import EarlierRun, Request, StepRequest, describe_choices, job_of
from hkverify.runs.job import Job
from hkverify.runs.result import Result
from hkverify.sampling.densities import GaussianDensity
from hkverify.sampling.points import Random, Sobol
from hkverify.texts import Description

#: Called with the number of trajectories done, and the number asked for.
ProgressFunction = Callable[[int, int], object]


@dataclass(frozen=True, eq=False, kw_only=True)
class RunOptions:
    """How far and by what means to run. `propagate` describes each field."""

    trajectories: int
    seed: int | None = None
    tolerance: float | None = None
    engine: str = "auto"
    workers: int | None = None
    executor: Executor | None = None
    checkpoint: PathLike | None = None
    checkpoint_every: float | None = None
    progress: ProgressFunction | None = None

    def checked(self) -> Self:
        """A copy with clean values: 1e6 becomes a count. Raises for a bad one, by its name.

        The engine is checked later, against the potential.
        """
        validate.instance("executor", self.executor, Executor)
        validate.instance("checkpoint", self.checkpoint, str, os.PathLike)
        if self.progress is not None and not callable(self.progress):
            raise TypeError("progress must be a function of (done, total)")
        return replace(
            self,
            trajectories=_count("trajectories", self.trajectories),
            workers=None if self.workers is None else _count("workers", self.workers),
            seed=None if self.seed is None else validate.count("seed", self.seed, minimum=0),
            tolerance=_positive_or_none("tolerance", self.tolerance),
            checkpoint_every=_positive_or_none("checkpoint_every", self.checkpoint_every),
        )

    def worker_count(self) -> int:
        """`workers`, or else the executor's own number, or else the usable cores."""
        of_executor = getattr(self.executor, "_max_workers", None)
        return self.workers or of_executor or machine.usable_cores()


def _count(name: str, value: int) -> int:
    return validate.within_limit(name, validate.count(name, value), name)


def _positive_or_none(name: str, value: float | None) -> float | None:
    return None if value is None else validate.positive(name, value)


#: Copies of the sums that are alive besides the batches in flight: the merged ones before and
#: after a merge, a short batch's, and those being saved.
_MERGED_COPIES = 4
#: A fresh seed has as many bits as a float holds, so that any reader of JSON keeps it whole.
_SEED_BITS = 53

#: A user is told of the compiled engine if NumPy needs this many seconds by the cost model, which
#: are some tens on the clock; a convention.
_SLOW = 60


@dataclass(frozen=True, eq=False, kw_only=True)
class Run(RunOptions):
    """A job, with checked options. `engine` is "numpy" if "auto" has no other to choose."""

    #: Its seed and its engine are settled by `execute`, once the checkpoint has been read.
    job: Job
    workers: int
    #: Told before a long run how many seconds it will take.
    expect: Callable[[float], object] | None
    #: `Request.given`, for this run and the one that it continues.
    given: list[str]
    #: What dt was chosen for; None if the user gave it.
    step_request: StepRequest | None = None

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
        job = job_of(request, engine)
        _check_size(job, options.trajectories, workers)
        if options.tolerance is not None:
            _check_errors_are_finite(job)
        lacks_compiler = options.engine != engine and problem.potential.compiles
        if lacks_compiler and job.plain_seconds(options.trajectories) > _SLOW:
            message = f"this run would be about ten times faster compiled; {engines.INSTALL_HINT}"
            warnings.warn(message, SpeedWarning, stacklevel=3)
        settled = vars(replace(options, engine=engine, workers=workers))
        expect = getattr(options.progress, "expect", None)
        return cls(job=job, expect=expect, given=given, **settled)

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
            seed = self._seed(store)

            def result(engine: str) -> Result:
                job = replace(self.job, seed=seed, engine=engine)
                groups = self._accumulate(job, store).groups
                return report.result(job, groups, self.tolerance, store.caveats if store else [])

            return engines.attempt(result, self._engine(store), insist=self.engine != "auto")

    def accumulate(self) -> MergedSums:
        """The sums of a side run, for the job's own seed. With "auto", its own size decides."""

        def sums(engine: str) -> MergedSums:
            return self._accumulate(replace(self.job, engine=engine), None)

        engine = self.engine_for(self.trajectories)
        return engines.attempt(sums, engine, insist=self.engine != "auto")

    def side_engine(self, result: Result) -> str:
        """The engine for further work on its `result`. After a small run it is "auto" again."""
        engine: str = result.provenance["engine"]
        return self.engine if engine == self.engine_for(self.trajectories) == "numpy" else engine

    def engine_for(self, trajectories: int) -> str:
        """The engine, "numpy" or "numba", for a fresh run of that size."""
        return engines.choose(self.job.engine, self.job.plain_seconds(trajectories))

    def _engine(self, store: Checkpoint | None) -> str:
        """The one given, or else the checkpoint's, or else the one for the run's size.

        A run with a tolerance counts as going to its limit. If it stops early, it has lost no more
        than the time to compile; the opposite guess could lose any time.
        """
        if self.engine != "auto" or not (store and store.saved):
            return self.engine_for(self.trajectories)
        if store.engine == "numba" or store.saved.count >= self.trajectories:
            return store.engine
        # So little is not worth staying on NumPy for: `_accumulate` computes it again.
        if self.engine_for(store.saved.batches(self.job) * self.job.batch_size) == "numpy":
            return self.engine_for(self.trajectories)
        if self.job.plain_seconds(self.trajectories - store.saved.count) > _SLOW:
            message = (
                f"this run keeps the NumPy engine of checkpoint {store.path}, and so its bits; "
                "with engine 'numba' it would go on about ten times faster"
            )
            warnings.warn(message, SpeedWarning, stacklevel=4)
        return "numpy"

    def _seed(self, store: Checkpoint | None) -> int:
        """The one given, or else the checkpoint's, or else a fresh one."""
        if self.seed is not None:
            return self.seed
        if store and "seed" in store.problem:
            return store.problem["seed"]
        return secrets.randbits(_SEED_BITS)

    def _accumulate(self, job: Job, store: Checkpoint | None) -> MergedSums:
        """The sums. They start from those in `store`, and go there."""
        engines.load(job.engine)  # fails here, and not on a worker
        done = MergedSums.none(job)
        if store:
            # A small run that grows into a compiled one ends with the bits of that.
            afresh = (self.engine, store.engine, job.engine) == ("auto", "numpy", "numba")
            done = store.resume(job, self.trajectories, self.chosen, afresh)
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
