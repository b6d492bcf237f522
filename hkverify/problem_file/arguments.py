"""From a validated problem file to the arguments of `propagate`."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hkverify import engines, validate
from hkverify.accuracy.step_choice import choose
from hkverify.errors import SpeedWarning
from hkverify.model.problem import pose
from hkverify.model.states.eigenstate import HarmonicEigenstate
from hkverify.model.states.gaussian import Gaussian
from hkverify.model.states.superposition import Superposition
from hkverify.observables.observable import Observable
from hkverify.problem_file import schema
from hkverify.problem_file.potential_section import build, times_mass
from hkverify.sampling.densities import GaussianDensity
from hkverify.sampling.points import Sobol
from hkverify.units import Unit, Units


@contextmanager
def _table(name: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(f"{name}: {error}") from None


def _packet(table: schema.PacketSection, mass: Any, hbar: float) -> dict[str, Any]:
    gamma = table.gamma if table.omega is None else times_mass(table.omega, 1, mass)
    if table.sigma is not None:  # the standard deviation of the Gaussian's |ψ|²
        gamma = hbar / (2 * validate.vector("sigma", table.sigma, above_zero=True) ** 2)
    return {"q": table.q, "p": table.p, "gamma": gamma}


def _coefficient(value: Any) -> complex:
    parts = validate.vector("coefficient", value)
    if parts.shape not in ((), (2,)):
        raise ValueError("coefficient must be a number, or [real part, imaginary part]")
    return complex(*np.atleast_1d(parts))


def _state(table: schema.InitialSection, mass: Any, hbar: float) -> Any:
    if table.form == "superposition":
        gaussians = [Gaussian(**_packet(part, mass, hbar)) for part in table.gaussians]
        return Superposition(gaussians, [_coefficient(x.coefficient) for x in table.gaussians])
    if table.quanta is not None:
        return HarmonicEigenstate(table.quanta, **_packet(table, mass, hbar))
    return Gaussian(**_packet(table, mass, hbar))


def _step(key: str, moment: Any, dt: float, notes: list[str], show: Unit) -> Any:
    """A step number as it is, or the step nearest to a time; or lists of them."""
    if isinstance(moment, list):
        return [_step(key, each, dt, notes, show) for each in moment]
    if isinstance(moment, int):
        return moment
    step = validate.within_limit(key, round(moment / dt), "steps")
    if abs(step * dt - moment) > 1e-6 * moment:
        notes.append(
            f"{key}: {show(moment, 6)} is no whole number of steps, so it is {show(step * dt, 6)}"
        )
    return step


def _observable(
    table: schema.ObserveSection,
    steps: int,
    step: Callable[[str, Any], Any],
    mass: Any,
    hbar: float,
) -> Observable:
    at = None if table.at is None else step("at", table.at)
    if table.every:
        if not (every := step("every", table.every)):
            raise ValueError("every is shorter than dt")
        validate.fits_in_memory("every", 1000 * steps / every)
        at = np.arange(0, steps + 1, every)
    own: dict[str, Any] = (
        {"grid": tuple(np.linspace(*axis) for axis in table.grid)} if table.grid else {}
    )
    if table.operator is not None:
        own = {"operator": table.operator, "normalise": table.normalise}
    if table.state:
        own = {"state": _state(table.state, mass, hbar)}
    return schema.OBSERVABLES[table.kind].build(at=at, **own)


def _choose_step(
    file: schema.ProblemFile, keywords: dict[str, Any], time: float, has_integrator: bool
) -> tuple[float, str]:
    marks = []
    for name, table in file.observe.items():
        at = [] if table.at is None else np.ravel(np.array(table.at, object)).tolist()
        if any(isinstance(moment, int) and moment for moment in at):
            raise ValueError(f"observe.{name}: without dt, at needs times with a unit, not steps")
        marks += [moment for moment in (*at, table.every) if isinstance(moment, float)]
    physics = "potential", "state", "mass", "hbar", "integrator", "frozen_gamma"
    problem = pose(**{key: keywords[key] for key in physics}, dt=time, steps=0)
    given = keywords["integrator"] if has_integrator else None
    with warnings.catch_warnings(action="ignore", category=SpeedWarning):  # the run repeats it
        engine = engines.resolve(keywords["engine"], problem.potential)
    return choose(problem, engine, time, given, marks)


def arguments(
    file: schema.ProblemFile, folder: Path, overrides: dict[str, Any], units: Units
) -> tuple[dict[str, Any], list[str]]:
    """The arguments, with `overrides` in place of the file's; and notes on likely slips."""
    keywords, notes = dict(file.propagation), list[str]()
    time, scrambles = keywords.pop("time"), keywords.pop("scrambles")
    with _table("propagation"):
        keywords["sampling"], sobol = GaussianDensity(keywords["sampling"]), Sobol(scrambles)
        keywords["points"] = sobol if keywords["points"] == "sobol" else "random"
        keywords |= overrides
        mass = 1.0 if keywords["mass"] is None else keywords["mass"]
        mass = validate.vector("mass", mass, above_zero=True)
        hbar = validate.positive("hbar", keywords["hbar"])
    with _table("potential"):
        keywords.setdefault("potential", build(file.potential, folder, mass, hbar, notes.append))
        if (own := getattr(keywords["potential"], "masses", None)) is not None:
            mass = own
            if units.length.name:
                raise ValueError(
                    "a force field's coordinates are dimensionless, but the file has the unit "
                    f"{units.length.name!r}. Give positions as bare numbers"
                )
    with _table("initial"):
        keywords.setdefault("state", _state(file.initial, mass, hbar))
    if keywords["dt"] is None:
        given = "integrator" in (*file.propagation.model_fields_set, *overrides)
        keywords["dt"], keywords["integrator"] = _choose_step(file, keywords, time, given)
    step = partial(_step, dt=validate.positive("dt", keywords["dt"]), notes=notes, show=units.time)
    if keywords["steps"] is None:
        keywords["steps"] = step("time", time)
    keywords["observe"] = {}
    for name, table in file.observe.items():
        with _table(f"observe.{name}"):
            keywords["observe"][name] = _observable(table, keywords["steps"], step, mass, hbar)
    return keywords, notes[:5]
