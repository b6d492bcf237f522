"""The Herman–Kluk propagator, with an error bar on every estimate. Start at `propagate`.

The names listed here are the public interface; submodules are internal.
"""

from hkverify._version import __version__
from hkverify.classical import trajectory
from hkverify.cluster import dask_executor
from hkverify.densities import GaussianDensity, Husimi, SqrtHusimi
from hkverify.driver import propagate
from hkverify.errors import (
    AccuracyWarning,
    ClusterError,
    SpeedWarning,
    StorageError,
    TrajectoryOverflow,
)
from hkverify.observables.autocorrelation import Autocorrelation
from hkverify.observables.ensemble import Ensemble
from hkverify.observables.wavefunction import Wavefunction
from hkverify.planning import trajectories_needed
from hkverify.points import Sobol
from hkverify.potentials.expression import Expression
from hkverify.potentials.harmonic import Harmonic
from hkverify.potentials.morse import Morse
from hkverify.potentials.python import PythonPotential
from hkverify.progress import ProgressBar
from hkverify.result import Result, load
from hkverify.states.eigenstate import HarmonicEigenstate
from hkverify.states.gaussian import Gaussian
from hkverify.states.superposition import Superposition
from hkverify.thawed import thawed_gaussian
from hkverify.theory import fit_power_law, harmonic_variance, initial_variance

__all__ = [
    "AccuracyWarning",
    "Autocorrelation",
    "ClusterError",
    "Ensemble",
    "Expression",
    "Gaussian",
    "GaussianDensity",
    "Harmonic",
    "HarmonicEigenstate",
    "Husimi",
    "Morse",
    "ProgressBar",
    "PythonPotential",
    "Result",
    "Sobol",
    "SpeedWarning",
    "SqrtHusimi",
    "StorageError",
    "Superposition",
    "TrajectoryOverflow",
    "Wavefunction",
    "__version__",
    "dask_executor",
    "fit_power_law",
    "harmonic_variance",
    "initial_variance",
    "load",
    "propagate",
    "thawed_gaussian",
    "trajectories_needed",
    "trajectory",
]
