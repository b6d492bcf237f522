"""The Herman–Kluk propagator, with an error bar on every estimate. Start at `propagate`.

The names listed here are the public interface; submodules are internal.
"""

from hkverify import output  # noqa: F401 (gives `presentation` its functions)
from hkverify._version import __version__
from hkverify.accuracy.audit import audit
from hkverify.errors import (
    AccuracyWarning,
    ClusterError,
    SpeedWarning,
    StorageError,
    TrajectoryOverflow,
)
from hkverify.model.potentials.expression import Expression
from hkverify.model.potentials.force_field import ForceField
from hkverify.model.potentials.harmonic import Harmonic
from hkverify.model.potentials.morse import Morse
from hkverify.model.potentials.python import PythonPotential
from hkverify.model.potentials.tabulated import Tabulated
from hkverify.model.states.eigenstate import HarmonicEigenstate
from hkverify.model.states.gaussian import Gaussian
from hkverify.model.states.superposition import Superposition
from hkverify.observables.autocorrelation import Autocorrelation
from hkverify.observables.correlation import Correlation
from hkverify.observables.ensemble import Ensemble
from hkverify.observables.expectation import Expectation
from hkverify.observables.wavefunction import Wavefunction
from hkverify.problem_file.running import run
from hkverify.problem_file.theirs.check import check
from hkverify.runs.classical import trajectory
from hkverify.runs.cluster import dask_executor
from hkverify.runs.driver import propagate
from hkverify.runs.progress import ProgressBar
from hkverify.runs.result import Result, load
from hkverify.runs.thawed import thawed_gaussian
from hkverify.sampling.densities import GaussianDensity, Husimi, SqrtHusimi
from hkverify.sampling.planning import trajectories_needed
from hkverify.sampling.points import Sobol
from hkverify.sampling.theory import fit_power_law, harmonic_variance, initial_variance
from hkverify.units import atomic
from hkverify.vibrations.molecule import levels

__all__ = [
    "AccuracyWarning",
    "Autocorrelation",
    "ClusterError",
    "Correlation",
    "Ensemble",
    "Expectation",
    "Expression",
    "ForceField",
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
    "Tabulated",
    "TrajectoryOverflow",
    "Wavefunction",
    "__version__",
    "atomic",
    "audit",
    "check",
    "dask_executor",
    "fit_power_law",
    "harmonic_variance",
    "initial_variance",
    "levels",
    "load",
    "propagate",
    "run",
    "thawed_gaussian",
    "trajectories_needed",
    "trajectory",
]
