"""From a validated problem file to the arguments of `propagate`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

import hkverify as hk
from hkverify import checks
from hkverify.files import schema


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
            return hk.Expression(keys.pop("expression"), **keys)
        case "harmonic":
            return hk.Harmonic(**keys)
        case "harmonic by frequency":
            return hk.Harmonic(_times_mass(keys.pop("omega"), 2, mass), **keys)
        case "morse":
            return hk.Morse(**keys)
    return hk.Morse.from_anharmonicity(**keys, mass=mass, hbar=hbar)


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
        gaussians = [hk.Gaussian(**_packet(part, mass)) for part in table.gaussians]
        return hk.Superposition(gaussians, [_coefficient(x.coefficient) for x in table.gaussians])
    if table.quanta is not None:
        return hk.HarmonicEigenstate(table.quanta, **_packet(table, mass))
    return hk.Gaussian(**_packet(table, mass))


def _observable(table: schema.Observe, steps: int) -> Any:
    at = table.at
    if table.every:
        checks.fits_in_memory("every", 1000 * steps / table.every)
        at = np.arange(0, steps + 1, table.every)
    if table.kind == "wavefunction":
        return hk.Wavefunction(tuple(np.linspace(*axis) for axis in table.grid), at)
    return hk.Autocorrelation(at) if table.kind == "autocorrelation" else hk.Ensemble(at)


def arguments(file: schema.ProblemFile) -> dict[str, Any]:
    keywords = dict(file.propagation)
    with _table("propagation"):
        mass = checks.vector("mass", keywords["mass"], above_zero=True)
        hbar = checks.positive("hbar", keywords["hbar"])
        keywords["sampling"] = hk.GaussianDensity(keywords["sampling"])
        sobol = hk.Sobol(keywords.pop("scrambles"))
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
