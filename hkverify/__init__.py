"""The Herman–Kluk propagator, with an error bar on every estimate. Start at `propagate`.

The names listed here are the public interface; submodules are internal. Each name is imported when
it is first used, so that the command and the worker processes load only what they need.
"""

import importlib
import importlib.util
from typing import TYPE_CHECKING

from hkverify._version import __version__

if TYPE_CHECKING:  # for type checkers and editors; `_NAMES` says the same to Python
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
    from hkverify.problem_file.check import check
    from hkverify.problem_file.running import run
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

#: The public names, by the module that defines them.
_NAMES = {
    "accuracy.audit": ["audit"],
    "errors": [
        "AccuracyWarning",
        "ClusterError",
        "SpeedWarning",
        "StorageError",
        "TrajectoryOverflow",
    ],
    "model.potentials.expression": ["Expression"],
    "model.potentials.force_field": ["ForceField"],
    "model.potentials.harmonic": ["Harmonic"],
    "model.potentials.morse": ["Morse"],
    "model.potentials.python": ["PythonPotential"],
    "model.potentials.tabulated": ["Tabulated"],
    "model.states.eigenstate": ["HarmonicEigenstate"],
    "model.states.gaussian": ["Gaussian"],
    "model.states.superposition": ["Superposition"],
    "observables.autocorrelation": ["Autocorrelation"],
    "observables.correlation": ["Correlation"],
    "observables.ensemble": ["Ensemble"],
    "observables.expectation": ["Expectation"],
    "observables.wavefunction": ["Wavefunction"],
    "problem_file.running": ["run"],
    "problem_file.check": ["check"],
    "runs.classical": ["trajectory"],
    "runs.cluster": ["dask_executor"],
    "runs.driver": ["propagate"],
    "runs.progress": ["ProgressBar"],
    "runs.result": ["Result", "load"],
    "runs.thawed": ["thawed_gaussian"],
    "sampling.densities": ["GaussianDensity", "Husimi", "SqrtHusimi"],
    "sampling.planning": ["trajectories_needed"],
    "sampling.points": ["Sobol"],
    "sampling.theory": ["fit_power_law", "harmonic_variance", "initial_variance"],
    "units": ["atomic"],
    "vibrations.molecule": ["levels"],
}


def _first_use(name: str) -> object:
    """A public name or a submodule, imported now."""
    for module, names in _NAMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"{__name__}.{module}"), name)
            return globals()[name]
    is_plain = name.isidentifier() and not name.startswith("_")  # __main__ would run the command
    if is_plain and importlib.util.find_spec(f"{__name__}.{name}"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:  # a type checker would take it that any name exists
    __getattr__ = _first_use
