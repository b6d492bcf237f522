"""From a validated problem file to the arguments of `propagate`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from hkverify import checks
from hkverify.files import schema
from hkverify.model.potentials.expression import Expression
from hkverify.model.potentials.harmonic import Harmonic
from hkverify.model.potentials.morse import Morse
from hkverify.model.states.eigenstate import HarmonicEigenstate
from hkverify.model.states.gaussian import Gaussian
from hkverify.model.states.superposition import Superposition
from hkverify.observables.base import Observable
from hkverify.sampling.densities import GaussianDensity
from hkverify.sampling.points import Sobol


@contextmanager
def _table(name: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(f"{name}: {error}") from None


def _times_mass(omega: Any, power: int, mass: Any) -> Any:
    omega = checks.vector("omega", omega, above_zero=True)
    checks.common_dimension(omega=omega, mass=mass)
    return mass * omega**power


def _potential(table: schema.Potential, mass: Any, hbar: float) -> Any:
    keys = table.given()
    match table.form:
        case "expression":
            return Expression(keys.pop("expression"), **keys)
        case "harmonic":
            return Harmonic(**keys)
        case "harmonic by frequency":
            return Harmonic(_times_mass(keys.pop("omega"), 2, mass), **keys)
        case "morse":
            return Morse(**keys)
    return Morse.from_anharmonicity(**keys, mass=mass, hbar=hbar)


def _packet(table: schema.Packet, mass: Any) -> dict[str, Any]:
    gamma = table.gamma if table.omega is None else _times_mass(table.omega, 1, mass)
    return {"q": table.q, "p": table.p, "gamma": gamma}


def _coefficient(value: Any) -> complex:
    parts = checks.vector("coefficient", value)
    if parts.shape not in ((), (2,)):
        raise ValueError("coefficient must be a number, or [real part, imaginary part]")
    return complex(*np.atleast_1d(parts))


def _state(table: schema.Initial, mass: Any) -> Any:
    if table.form == "superposition":
        gaussians = [Gaussian(**_packet(part, mass)) for part in table.gaussians]
        return Superposition(gaussians, [_coefficient(x.coefficient) for x in table.gaussians])
    if table.quanta is not None:
        return HarmonicEigenstate(table.quanta, **_packet(table, mass))
    return Gaussian(**_packet(table, mass))


def _observable(table: schema.Observe, steps: int) -> Observable:
    at = table.at
    if table.every:
        checks.fits_in_memory("every", 1000 * steps / table.every)
        at = np.arange(0, steps + 1, table.every)
    own = {"grid": tuple(np.linspace(*axis) for axis in table.grid)} if table.grid else {}
    return schema.OBSERVABLES[table.kind].build(at=at, **own)


def arguments(file: schema.ProblemFile) -> dict[str, Any]:
    keywords = dict(file.propagation)
    with _table("propagation"):
        mass = checks.vector("mass", keywords["mass"], above_zero=True)
        hbar = checks.positive("hbar", keywords["hbar"])
        keywords["sampling"] = GaussianDensity(keywords["sampling"])
        sobol = Sobol(keywords.pop("scrambles"))
        keywords["points"] = sobol if keywords["points"] == "sobol" else "random"
    with _table("potential"):
        keywords["potential"] = _potential(file.potential, mass, hbar)
    with _table("initial"):
        keywords["state"] = _state(file.initial, mass)
    keywords["observe"] = {}
    for name, table in file.observe.items():
        with _table(f"observe.{name}"):
            keywords["observe"][name] = _observable(table, file.propagation.steps)
    return keywords
