"""What results of release 0.1 lack, worked out again from the problem that they record."""

from collections.abc import Mapping
from typing import Any

from hkverify.checks import Array
from hkverify.model.potentials.expression import Expression
from hkverify.model.potentials.harmonic import Harmonic
from hkverify.model.potentials.morse import Morse
from hkverify.model.problem import pose
from hkverify.model.states.eigenstate import HarmonicEigenstate
from hkverify.model.states.gaussian import Gaussian
from hkverify.model.states.superposition import Superposition

_CLASSES = {
    "expression": Expression,
    "harmonic": Harmonic,
    "morse": Morse,
    "gaussian": Gaussian,
    "eigenstate": HarmonicEigenstate,
}


def _build(description: Mapping[str, Any]) -> Any:
    if description["kind"] == "superposition":
        gaussians = [_build(part) for part in description["gaussians"]]
        return Superposition(gaussians, [complex(*c) for c in description["coefficients"]])
    return _CLASSES[description["kind"]](**{k: x for k, x in description.items() if k != "kind"})


def energy_range(problem: Mapping[str, Any]) -> Array | None:
    """That of a described problem; None for a Python potential, whose code is not stored."""
    if problem["potential"]["kind"] not in _CLASSES:
        return None
    parts = _build(problem["potential"]), _build(problem["state"])
    options = {name: problem[name] for name in ("dt", "mass", "hbar", "frozen_gamma")}
    return pose(*parts, steps=0, integrator="verlet", **options).energy_range
