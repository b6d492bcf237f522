"""`audit`: a run, and its whole error."""

from collections.abc import Mapping
from concurrent.futures import Executor

from numpy.typing import ArrayLike

from hkverify.accuracy import whole
from hkverify.accuracy.budgets import audited
from hkverify.model.problem import PotentialLike, pose
from hkverify.model.states.state import State
from hkverify.observables.observable import Observable
from hkverify.runs.archive import PathLike
from hkverify.runs.driver import warn
from hkverify.runs.result import Result
from hkverify.runs.run import ProgressFunction, Run, RunOptions
from hkverify.sampling.densities import GaussianDensity
from hkverify.sampling.points import Sobol


def audit(
    potential: PotentialLike,
    state: State,
    *,
    quantum: bool = False,
    dt: float,
    steps: int,
    trajectories: int,
    observe: Mapping[str, Observable],
    seed: int | None = None,
    sampling: GaussianDensity | str | float | None = "auto",
    points: str | Sobol = "auto",
    mass: ArrayLike | None = None,
    hbar: float = 1.0,
    frozen_gamma: ArrayLike | None = None,
    integrator: str = "verlet",
    tolerance: float | None = None,
    discard_above: float | str | None = "auto",
    engine: str = "auto",
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    checkpoint_every: float | None = None,
    progress: ProgressFunction | None = None,
) -> Result:
    """`propagate`, with a `budget` on every estimate: the whole error, and its parts.

    The values and sampling errors are those of `propagate`. In up to three dimensions the other
    errors are measured against quantum dynamics, where that is affordable. Otherwise they are
    estimated, from cuts along the normal modes and from smaller side runs; `budget.measured` says
    which. That adds at most about twice the run's time, or a few seconds.

    Parameters
    ----------
    potential, state, dt, steps, mass, hbar, frozen_gamma, integrator, discard_above
        The problem, as for `propagate`.
    quantum : bool, default False
        Solve the quantum problem whatever it costs, and give the estimates its value as
        `.quantum`. It works in up to 3 dimensions.
    observe, sampling, points
        What to compute, and from which starting points, as for `propagate`.
    trajectories, seed, tolerance, engine, workers, executor
        How to run, as for `propagate`. `tolerance` bounds the sampling error alone.
    checkpoint, checkpoint_every, progress
        As for `propagate`. They concern the run alone, and not the audit that follows it.

    Returns
    -------
    Result
        That of `propagate`, in which each estimate has a `budget`.

    Raises
    ------
    ValueError, TypeError
        For a bad argument, or if `quantum` cannot be done for this problem; before any work.
    TrajectoryOverflow, StorageError, ClusterError
        As `propagate` does.

    Warns
    -----
    AccuracyWarning
        As `propagate` does; and if a side run fails or is too noisy, which makes its part of the
        budget infinite.

    Examples
    --------
    In a Morse well the whole error exceeds the sampling error:

    >>> import hkverify as hk
    >>> result = hk.audit(
    ...     hk.Morse(depth=12.0, decay=0.2), hk.Gaussian(q=0.5, p=0.0, gamma=1.0), dt=0.1,
    ...     steps=30, trajectories=2000, observe={"c": hk.Autocorrelation()}, seed=1,
    ... )
    >>> c = result["c"]
    >>> bool(c.budget.total[-1] > c.error[-1])
    True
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
    options = RunOptions(
        trajectories=trajectories,
        seed=seed,
        tolerance=tolerance,
        engine=engine,
        workers=workers,
        executor=executor,
        checkpoint=checkpoint,
        checkpoint_every=checkpoint_every,
        progress=progress,
    )
    run = Run.of(problem, observe, sampling, points, options)
    planned = whole.plan(run.job) if quantum else None
    result = run.execute()
    result, compared = whole.compare(run.job, result, planned) if planned else (result, None)
    result = audited(run, result, compared)
    warn(result.warnings)
    return result
