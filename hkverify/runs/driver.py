"""`propagate`, the library's entry point."""

import warnings
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor

from numpy.typing import ArrayLike

from hkverify.errors import AccuracyWarning
from hkverify.model.problem import PotentialLike, pose
from hkverify.model.states.state import State
from hkverify.observables.observable import Observable
from hkverify.runs.archive import PathLike
from hkverify.runs.result import Result
from hkverify.runs.run import ProgressFunction, Run, RunOptions
from hkverify.sampling.densities import GaussianDensity
from hkverify.sampling.points import Sobol


def propagate(
    potential: PotentialLike,
    state: State,
    *,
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
    """Propagate `state` in `potential` with the Herman–Kluk approximation.

    Starting points are drawn from a density in phase space, a classical trajectory is run from
    each, and every observable is a mean over them with a sampling error. D is the dimension.

    Parameters
    ----------
    potential : Harmonic, Morse, Expression, Tabulated, ForceField or PythonPotential
        Any object with methods `value`, `gradient` and `hessian` is taken as a PythonPotential.
    state : Gaussian, Superposition or HarmonicEigenstate
        The wavefunction at time 0.
    dt : float
        The time step.
    steps : int
        The number of steps. The run ends at the last step that is observed.
    trajectories : int
        How many to run; with `tolerance`, how many at most.
    observe : mapping of str to observable
        Names for `Wavefunction`, `Autocorrelation`, `Correlation`, `Expectation` and `Ensemble`
        objects.
    seed : int, optional
        One seed gives the same bits for any `workers`, `executor` or interruption. By default a
        fresh one is drawn, or the checkpoint's is taken; `result.problem["seed"]` has it.
    sampling : "auto" (default), SqrtHusimi, Husimi or GaussianDensity
        The density of the starting points. Or "sqrt-husimi", "husimi", or the number a. "auto"
        takes the one of least variance for the observables, the state and the dimension.
    points : "auto" (default), "random", "sobol" or Sobol
        Sobol points cover that density more evenly. "auto" takes them wherever they help.
    mass : float or (D,) array_like, optional
        By default 1, or a force field's own.
    hbar : float, default 1
        Planck's constant ħ.
    frozen_gamma : float, (D,) or (D, D) array_like, optional
        The frozen Gaussians' width; by default the state's.
    integrator : "verlet" (default), "order4", "order6" or "exact"
        They take 1, 5 and 9 evaluations of the potential a step. "exact" needs `Harmonic`.
    tolerance : float, optional
        Stop after the first batch that brings every sampling error below it. With Sobol points
        the errors are then upper confidence limits, so that a lucky estimate cannot stop the run.
    discard_above : "auto" (default), float or None
        Drop a trajectory from the first observed step at which its prefactor's modulus exceeds
        this, or it has overflowed. The diagnostics count the loss. "auto" finds a limit that drops
        runaways and spares regular motion. None drops nothing.
    engine : "auto" (default), "numpy" or "numba"
        "auto" is NumPy for a run that it should end in less time than compiling takes, a few
        tenths of a second, and else the compiled engine where that works. The choice follows from
        the arguments alone, and a resumed run keeps its checkpoint's engine. In a loop over many
        small runs ask for "numba", which compiles once for all of them.
    workers : int, optional
        Threads to use; by default all usable cores. With `executor`, the number of its workers.
    executor : concurrent.futures.Executor, optional
        Runs the batches in place of local threads. It is not shut down afterwards.
    checkpoint : str or path, optional
        A file to keep progress in and to resume from. Whatever the arguments leave to be chosen
        is then taken from it.
    checkpoint_every : float, optional
        The seconds between saves. By default 5, or longer if saving would take 2% of the time.
    progress : callable, optional
        Called with the number of trajectories done and `trajectories`. See `ProgressBar`.

    Returns
    -------
    Result
        A mapping from the names in `observe` to their estimates, each with `times`, `value` and
        the sampling error `error`. `result.problem` has what was chosen.

    Raises
    ------
    ValueError, TypeError
        For a bad argument, before any work.
    TrajectoryOverflow
        If a sum becomes infinite or NaN, or with `discard_above=None` a trajectory does.
    StorageError
        If the checkpoint is another problem's, damaged, in use, or cannot be written.
    ClusterError
        If the executor's scheduler or workers fail.

    Warns
    -----
    AccuracyWarning
        For each reason not to trust the result; `result.warnings` keeps them.

    See Also
    --------
    audit : also estimates the errors of the time step and of the method.

    Examples
    --------
    An oscillator's ground state has the autocorrelation exp(−it/2):

    >>> import hkverify as hk
    >>> import numpy as np
    >>> result = hk.propagate(
    ...     hk.Harmonic(1.0), hk.Gaussian(q=0.0, p=0.0, gamma=1.0), dt=0.05, steps=40,
    ...     trajectories=4000, observe={"c": hk.Autocorrelation()}, seed=1,
    ... )
    >>> c = result["c"]
    >>> c.value.shape
    (41,)
    >>> bool(abs(c.value - np.exp(-0.5j * c.times)).max() < 1e-3)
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
    result = Run.of(problem, observe, sampling, points, options).execute()
    warn(result.warnings)
    return result


def warn(texts: Iterable[str]) -> None:
    """Issue each text at the line that called our caller."""
    for text in texts:
        warnings.warn(text, AccuracyWarning, stacklevel=3)
