"""`propagate`: check the arguments, merge batches in order, and report."""

import os
import secrets
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hkverify import checks, engines
from hkverify.checks import Array
from hkverify.errors import AccuracyWarning, SpeedWarning, StorageError
from hkverify.model.problem import pose
from hkverify.model.states.base import State
from hkverify.observables.base import Observable, check_memory
from hkverify.observables.tally import Tally, pooled
from hkverify.runs import diagnostics, scheduling
from hkverify.runs.archive import PathLike
from hkverify.runs.batch import Job
from hkverify.runs.checkpoint import Checkpoint, Progress, exclusive
from hkverify.runs.result import Result, provenance
from hkverify.sampling.densities import GaussianDensity
from hkverify.sampling.points import Sobol

#: Trajectory-steps that take the NumPy engine some seconds.
_LONG_RUN = 1e8


def propagate(
    potential: Any,
    state: State,
    *,
    dt: float,
    steps: int,
    trajectories: int,
    observe: Mapping[str, Observable],
    seed: int | None = None,
    sampling: GaussianDensity | None = None,
    points: str | Sobol = "random",
    mass: ArrayLike = 1.0,
    hbar: float = 1.0,
    frozen_gamma: ArrayLike | None = None,
    integrator: str = "verlet",
    tolerance: float | None = None,
    discard_above: float | None = None,
    engine: str = "auto",
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    checkpoint_every: float | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Result:
    """Propagate `state` in `potential` with the Herman–Kluk approximation.

    Parameters
    ----------
    potential : Harmonic, Morse, Expression or PythonPotential
        Any object with methods `value`, `gradient` and `hessian` is taken as a PythonPotential.
    state : Gaussian, Superposition or HarmonicEigenstate
    dt, steps
        The time step and the number of steps. The run ends at the last step that is observed.
    trajectories
        How many to run; with `tolerance`, how many at most.
    observe
        Names for `Wavefunction`, `Autocorrelation` and `Ensemble` objects.
    seed
        One seed gives the same bits for any `workers`, `executor` or interruption. By default a
        fresh one is drawn, or the checkpoint's is taken; `result.problem["seed"]` has it.
    sampling : SqrtHusimi (default), Husimi or GaussianDensity
    points : "random", "sobol" or Sobol
    mass : number or (D,)
    frozen_gamma : number, (D,) or (D, D)
        The frozen Gaussians' width; by default the state's.
    integrator : "verlet", "order4", "order6" or "exact"
        They take 1, 5 and 9 evaluations of the potential a step. "exact" needs `Harmonic`.
    tolerance
        Stop after the first batch that brings every error below it.
    discard_above
        Drop a trajectory from the first observed step at which its prefactor's modulus exceeds
        this, or it has overflowed. Nothing is renormalised, and the diagnostics count the loss.
    engine : "auto", "numpy" or "numba"
    workers
        Threads to use; by default all usable cores. With `executor`, the number of its workers.
    executor
        Runs the batches in place of local threads. It is not shut down afterwards.
    checkpoint, checkpoint_every
        A file to keep progress in and to resume from, and the seconds between saves. By default
        that is 5, or longer if saving would otherwise take 2% of the time.
    progress
        Called with the number of trajectories done and `trajectories`.

    Raises
    ------
    ValueError, TypeError
        For a bad argument, before any work.
    TrajectoryOverflow, StorageError, ClusterError

    Warns
    -----
    AccuracyWarning
        For each reason to doubt the result; `result.warnings` keeps them.
    """
    problem = pose(
        potential,
        state,
        dt=dt,
        steps=steps,
        mass=mass,
        hbar=hbar,
        integrator=integrator,
        frozen_gamma=frozen_gamma,
        discard_above=discard_above,
    )
    trajectories = checks.count("trajectories", trajectories)
    if workers is None:
        workers = getattr(executor, "_max_workers", None) or scheduling.usable_cores()
    workers = checks.count("workers", workers)
    job = Job.of(problem, observe, sampling, points, engine)
    copies = (scheduling.in_flight(workers) + 4) * job.points.groups
    check_memory(observe, problem, trajectories, copies)
    if tolerance is not None:
        tolerance = checks.positive("tolerance", tolerance)
        if not job.sampling.finite_variance and any(what.is_state for what in observe.values()):
            raise ValueError(
                "tolerance cannot be met: with Husimi sampling a wavefunction's error is infinite"
            )
    if seed is not None:
        seed = checks.count("seed", seed, minimum=0)
    if checkpoint_every is not None:
        checkpoint_every = checks.positive("checkpoint_every", checkpoint_every)
    checks.instance("executor", executor, Executor)
    checks.instance("checkpoint", checkpoint, str, os.PathLike)
    if progress is not None and not callable(progress):
        raise TypeError("progress must be a function of (done, total)")
    fell_back = engine == "auto" and job.engine == "numpy" and problem.potential.compiles
    if fell_back and trajectories * problem.steps * problem.dimension > _LONG_RUN:
        message = f"this run would be about ten times faster compiled; {engines.INSTALL_HINT}"
        warnings.warn(message, SpeedWarning, stacklevel=2)

    with ExitStack() as stack:
        store = None
        if checkpoint is not None:
            stack.enter_context(exclusive(Path(checkpoint)))
            store = Checkpoint(checkpoint, checkpoint_every)
            seed = store.problem.get("seed") if seed is None else seed
        job = replace(job, seed=secrets.randbits(53) if seed is None else seed)
        done = _accumulate(job, trajectories, tolerance, workers, executor, store, progress)
    result = _report(job, done.groups, tolerance)
    for text in result.warnings:
        warnings.warn(text, AccuracyWarning, stacklevel=2)
    return result


def _accumulate(
    job: Job,
    trajectories: int,
    tolerance: float | None,
    workers: int,
    executor: Executor | None,
    store: Checkpoint | None,
    report: Callable[[int, int], object] | None,
) -> Progress:
    def finished(done: Progress) -> bool:
        if report:
            report(done.count, trajectories)
        # A longer run never sees the sums with a short batch, so it may not stop on them.
        may_stop = tolerance is not None and done.count and not done.count % job.batch_size
        return done.count == trajectories or bool(
            may_stop and _meets(_errors(job, done.groups), tolerance)
        )

    done = store.resume(job, trajectories) if store else Progress.none(job)
    if finished(done):
        return done
    batches = scheduling.run_in_order(job, done.batches(job), trajectories, workers, executor)
    try:
        with closing(batches):
            for batch in batches:
                done = done.after(job, batch)
                if finished(done):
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


def _errors(job: Job, groups: Sequence[Tally]) -> list[Array]:
    return [
        what.errors(job.problem, [group.part(str(number)) for group in groups])
        if job.sampling.finite_variance or not what.is_state
        else np.full(len(job.steps[number]), np.inf)
        for number, what in enumerate(job.observe.values())
    ]


def _meets(errors: Sequence[Array], tolerance: float | None) -> bool | None:
    return None if tolerance is None else all(error.max() < tolerance for error in errors)


def _report(job: Job, groups: Sequence[Tally], tolerance: float | None) -> Result:
    problem, total, errors = job.problem, pooled(groups), _errors(job, groups)
    health = diagnostics.diagnose(total.part("health"))
    doubts = diagnostics.doubts(problem, health, total.count, job.sampling.finite_variance)
    estimates = {}
    for number, (name, what) in enumerate(job.observe.items()):
        parts = [group.part(str(number)) for group in groups]
        estimates[name] = what.estimate(problem, parts, errors[number])
        doubts += [f"{name}: {text}" for text in what.doubts(problem, total.part(str(number)))]
    converged = _meets(errors, tolerance)
    if converged is False:
        doubts.append(
            f"the cap of {total.count} trajectories came before the tolerance {tolerance:g}: "
            f"the largest error is {max(error.max() for error in errors):.3g}"
        )
    if isinstance(job.points, Sobol) and tolerance is None and total.count.bit_count() != 1:
        doubts.append(
            f"{total.count} Sobol points are no power of two. All were used and the result is "
            f"unbiased, but {1 << total.count.bit_length() - 1} points may be as accurate"
        )
    return Result(
        estimates,
        total.count,
        converged,
        health,
        tuple(doubts),
        job.describe(),
        provenance(job.engine),
    )
