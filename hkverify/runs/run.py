"""A run: check its arguments, and merge its batches in order."""

import os
import secrets
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from hkverify import engines, machine, validate
from hkverify.errors import EngineFailure, SpeedWarning, StorageError
from hkverify.model.problem import pose
from hkverify.observables.observable import check_memory
from hkverify.runs import report, scheduling
from hkverify.runs.archive import PathLike
from hkverify.runs.batch import Job
from hkverify.runs.checkpoint import Checkpoint, Progress, exclusive
from hkverify.runs.forecast import forecast
from hkverify.runs.result import Result
from hkverify.sampling.points import Sobol

#: Trajectory-steps that take the NumPy engine some seconds.
_LONG_RUN = 1e8


@dataclass(frozen=True, eq=False)
class Run:
    """A job, and how far and by what means to take it. The fields are those of `propagate`."""

    job: Job
    trajectories: int
    seed: int | None
    tolerance: float | None
    workers: int
    executor: Executor | None
    checkpoint: PathLike | None
    checkpoint_every: float | None
    progress: Callable[[int, int], object] | None
    #: Whether the NumPy engine may take the place of a compiled one that fails.
    may_fall_back: bool
    #: Told before a long run how many seconds it will take.
    expect: Callable[[float], object] | None

    @classmethod
    def of(
        cls,
        *,
        trajectories: Any,
        observe: Any,
        seed: Any,
        sampling: Any,
        points: Any,
        tolerance: Any,
        engine: Any,
        workers: Any,
        executor: Any,
        checkpoint: Any,
        checkpoint_every: Any,
        progress: Any,
        **physics: Any,
    ) -> Self:
        problem = pose(**physics)
        trajectories = validate.count("trajectories", trajectories)
        if workers is None:
            workers = getattr(executor, "_max_workers", None) or machine.usable_cores()
        workers = validate.count("workers", workers)
        job = Job.of(problem, observe, sampling, points, engine)
        for what in job.observe.values():
            what.check_points(
                trajectories, job.points.groups if isinstance(job.points, Sobol) else None
            )
        batches = -(-trajectories // job.batch_size)
        copies = (min(scheduling.in_flight(workers), batches) + 4) * min(
            job.points.groups, trajectories
        )
        check_memory(observe, problem, trajectories, copies)
        if tolerance is not None:
            tolerance = validate.positive("tolerance", tolerance)
            if not job.sampling.finite_variance and any(
                what.needs_even_weights for what in observe.values()
            ):
                raise ValueError(
                    "tolerance cannot be met: with Husimi sampling the error of a wavefunction or "
                    "of an expectation value is infinite"
                )
        if seed is not None:
            seed = validate.count("seed", seed, minimum=0)
        if checkpoint_every is not None:
            checkpoint_every = validate.positive("checkpoint_every", checkpoint_every)
        validate.instance("executor", executor, Executor)
        validate.instance("checkpoint", checkpoint, str, os.PathLike)
        if progress is not None and not callable(progress):
            raise TypeError("progress must be a function of (done, total)")
        fell_back = engine == "auto" and job.engine == "numpy" and problem.potential.compiles
        if fell_back and trajectories * problem.steps * problem.dimension > _LONG_RUN:
            message = f"this run would be about ten times faster compiled; {engines.INSTALL_HINT}"
            warnings.warn(message, SpeedWarning, stacklevel=3)
        means = workers, executor, checkpoint, checkpoint_every, progress
        return cls(
            job,
            trajectories,
            seed,
            tolerance,
            *means,
            engine == "auto",
            getattr(progress, "expect", None),
        )

    def execute(self) -> Result:
        """The result. Its warnings are kept in it, and not issued."""
        with ExitStack() as stack:
            store, seed = None, self.seed
            if self.checkpoint is not None:
                stack.enter_context(exclusive(Path(self.checkpoint)))
                store = Checkpoint(self.checkpoint, self.checkpoint_every)
                seed = store.problem.get("seed") if seed is None else seed
            job = replace(self.job, seed=secrets.randbits(53) if seed is None else seed)
            try:
                return replace(self, job=job)._result(store)
            except EngineFailure as failure:
                if not self.may_fall_back:
                    raise EngineFailure(f"{failure}. Use engine 'numpy'") from None
                engines.fall_back(str(failure))
                return replace(self, job=replace(job, engine="numpy"))._result(store)

    def _result(self, store: Checkpoint | None) -> Result:
        groups = self.accumulate(store).groups
        return report.result(self.job, groups, self.tolerance, store.doubts if store else [])

    def accumulate(self, store: Checkpoint | None = None) -> Progress:
        """The sums, for the job's own seed."""
        job = self.job
        done = store.resume(job, self.trajectories) if store else Progress.none(job)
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
                    if self._finished(done):
                        break
                    if store:
                        store.offer(job, done)
        except StorageError:
            store = None
            raise
        finally:
            if store:  # also on Ctrl-C: `done` is replaced whole, so it is never half merged
                store.save(job, done)
        return done

    def _finished(self, done: Progress) -> bool:
        if self.progress:
            self.progress(done.count, self.trajectories)
        if done.count == self.trajectories:
            return True
        # A longer run never sees the sums with a short batch, so it may not stop on them.
        if self.tolerance is None or not done.count or done.count % self.job.batch_size:
            return False
        return report.largest(report.errors(self.job, done.groups, True)) < self.tolerance
