"""`propagate`, the library's entry point."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

from numpy.typing import ArrayLike

from hkverify.errors import AccuracyWarning
from hkverify.model.states.state import State
from hkverify.observables.observable import Observable
from hkverify.runs.archive import PathLike
from hkverify.runs.result import Result
from hkverify.runs.run import Run
from hkverify.sampling.densities import GaussianDensity
from hkverify.sampling.points import Sobol
from hkverify.units import Units


def propagate(
    potential: Any,
    state: State,
    *,
    dt: float,
    steps: int,
    trajectories: int,
    observe: Mapping[str, Observable],
    seed: int | None = None,
    sampling: GaussianDensity | str | float | None = None,
    points: str | Sobol = "random",
    mass: ArrayLike | None = None,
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
    potential : Harmonic, Morse, Expression, Tabulated, ForceField or PythonPotential
        Any object with methods `value`, `gradient` and `hessian` is taken as a PythonPotential.
    state : Gaussian, Superposition or HarmonicEigenstate
    dt, steps
        The time step and the number of steps. The run ends at the last step that is observed.
    trajectories
        How many to run; with `tolerance`, how many at most.
    observe
        Names for `Wavefunction`, `Autocorrelation`, `Correlation`, `Expectation` and `Ensemble`
        objects.
    seed
        One seed gives the same bits for any `workers`, `executor` or interruption. By default a
        fresh one is drawn, or the checkpoint's is taken; `result.problem["seed"]` has it.
    sampling : SqrtHusimi (default), Husimi or GaussianDensity
        Or "sqrt-husimi", "husimi", or the number a.
    points : "random", "sobol" or Sobol
    mass : number or (D,)
        By default 1, or a force field's own.
    frozen_gamma : number, (D,) or (D, D)
        The frozen Gaussians' width; by default the state's.
    integrator : "verlet", "order4", "order6" or "exact"
        They take 1, 5 and 9 evaluations of the potential a step. "exact" needs `Harmonic`.
    tolerance
        Stop after the first batch that brings every sampling error below it. With Sobol points
        the errors are then upper confidence limits, so that a lucky estimate cannot stop the run.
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
    result = Run.of(**locals()).execute()
    warn(result.warnings)
    return result


def prepare(potential: Any, state: State, units: Units | None = None, **keywords: Any) -> Run:
    """Check the arguments of `propagate`, and do no work yet."""
    arguments = inspect.signature(propagate).bind(potential, state, **keywords)
    arguments.apply_defaults()
    return Run.of(**arguments.arguments, units=units)


def warn(texts: Iterable[str]) -> None:
    """Issue each text at the line that called our caller."""
    for text in texts:
        warnings.warn(text, AccuracyWarning, stacklevel=3)
