"""The known faults. Each alters the problem, or the terms of a correct run."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.checker.output import AUTOCORRELATION, Output
from hkverify.model.problem import Problem
from hkverify.units import atomic

#: Each fault, and the line of physics to look at.
FAULTS = {
    "branch": "R = √det(…) must be continuous in time: take the root nearer to the last step's",
    "conjugate": "C = ⟨ψ₀|ψ(t)⟩, w ∝ ⟨g_z|ψ₀⟩ and R² = det((M_qq + M_pp − iγM_qp + iM_pq/γ)/2)",
    "width": "g ∝ exp(−γ(x − q)²/2ħ), with the same γ in the overlaps, the density and R",
    "momentum-sign": "the phase of a Gaussian is exp(+ip·(x − q)/ħ)",
    "normalisation": "ψ is the mean of w R e^(iS/ħ) g, with w = ⟨g_z|ψ₀⟩/ρ and dν = dq dp/(2πħ)^D",
    "energy-zero": "a constant E in V multiplies ψ by exp(−iEt/ħ): compare the zeros of V",
    "no-prefactor": "each term carries the complex prefactor R(t) = √det(…)",
    "action": "each term carries exp(+iS/ħ), with S = ∫(T − V) dt and T = p²/2m",
    "mass": "dq/dt = p/m and T = p²/2m; in atomic units 1 amu is 1822.9",
    "time-unit": "row k holds the time k·dt; in atomic units 1 fs is 41.341. "
    "If only the column has another unit, name it in the header: t (fs)",
}


class Setup(NamedTuple):
    """How a program's problem differs from the one posed. The first five are factors."""

    mass: float | tuple[float, ...] = 1.0
    width: float = 1.0
    #: On γ in the prefactor alone.
    root_width: float | tuple[float, ...] = 1.0
    momentum: float = 1.0
    #: The row for the time t holds the state at pace·t + delay.
    pace: float = 1.0
    delay: float = 0.0
    #: The length of its Verlet steps; 0 for an integrator without error.
    step: float = 0.0


class Terms(NamedTuple):
    """N trajectories at T times. `q` and `p` are (D, T, N); the others broadcast to (T, N)."""

    q: Array
    p: Array
    prefactor: Array
    action: Array
    #: ∫(T + V) dt, the energy times t.
    energy_time: Array
    weight: Array
    #: |⟨g_z|ψ₀⟩| at the start.
    nearness: Array
    #: Whether the Gaussians at time t are complex conjugates.
    mirrored: bool = False


class Slip(NamedTuple):
    fault: str
    text: str
    setup: Setup = Setup()
    edit: Callable[[Terms], Terms] = lambda terms: terms
    #: The factor or offset, and how many numbers were fitted to the data.
    value: float | complex | None = None
    fitted: int = 0


def _edit(fault: str, text: str, **rules: Callable[[Terms], Any]) -> Slip:
    """Each rule gives the new value of the field of `Terms` that it is named for."""
    return Slip(fault, text, edit=lambda x: x._replace(**{k: f(x) for k, f in rules.items()}))


def scaled(factor: complex) -> Slip:
    return _edit("normalisation", "", prefactor=lambda x: factor * x.prefactor)


def _narrow(name: str, power: int) -> Slip:
    """The ratio of the density drawn from to the one divided by is 2^D·|⟨g_z|ψ₀⟩|^power."""
    text = f"the points have half the variance that {name} weights need"
    return _edit("width", text, weight=lambda x: x.weight * x.nearness**power * 2 ** len(x.q))


def _action(text: str, kinetic: float, potential: float, fault: str = "action") -> Slip:
    """S = kinetic·∫T + potential·∫V, where ∫T and ∫V are (Et ± S)/2."""
    a, b = (kinetic - potential) / 2, (kinetic + potential) / 2
    return _edit(fault, text, action=lambda x: a * x.action + b * x.energy_time)


def _sized(fault: str, text: str, *keys: str) -> Callable[[float], Slip]:
    return lambda f: Slip(fault, text.format(f), Setup(**dict.fromkeys(keys, f)), value=f)


width = _sized("width", "γ is {:.4g} times the problem's", "width")
mass = _sized("mass", "the mass is {:.4g} times the problem's", "mass")
mass_and_width = _sized("mass", "the mass and γ are {:.4g} times the problem's", "mass", "width")
pace = _sized("time-unit", "the row for t holds the state at {:.5g}·t", "pace")
#: No fault, but it can look like one.
step = _sized("", "Verlet steps of about {:.2g} a.u.", "step")

BRANCH = _edit("branch", "R is the principal root", prefactor=lambda x: np.sqrt(x.prefactor**2))
#: The usual form of each fault that needs trajectories of its own, or their terms.
USUAL = (
    BRANCH,
    width(2.0),
    Slip("momentum-sign", "the initial momentum is reversed", Setup(momentum=-1.0)),
    _edit("no-prefactor", "R is left out", prefactor=lambda x: (x.prefactor != 0) + 0j),
    _action("S has the wrong sign", -1, 1),
    mass(2.0),
    pace(0.5),
)


def known(problem: Problem, output: Output) -> Iterator[Slip]:
    """All forms in which nothing is fitted. Of two that give the same data, the first is named."""
    yield from USUAL
    yield _edit("no-prefactor", "|R| stands for R", prefactor=lambda x: np.abs(x.prefactor) + 0j)
    yield _edit("no-prefactor", "R² stands for R", prefactor=lambda x: x.prefactor**2)
    yield _edit("conjugate", "R is conjugated", prefactor=lambda x: x.prefactor.conj())
    # These three can be told either way. In ψ(x) the sign of p is the nearer cause.
    for fault in ("conjugate", "momentum-sign")[:: 1 if output.kind == AUTOCORRELATION else -1]:
        start, end = {"weight": lambda x: x.weight.conj()}, {"mirrored": lambda x: True}
        yield _edit(fault, "the Gaussians at time t have the phase −ip·(x − q)", **end)
        yield _edit(fault, "the weights hold ⟨ψ₀|g_z⟩ in place of ⟨g_z|ψ₀⟩", **start)
        yield _edit(fault, "all Gaussians have the phase −ip·(x − q)", **start, **end)
    yield _edit("momentum-sign", "p is reversed at time t", p=lambda x: -x.p)

    for text, kinetic, potential in (
        ("S is left out", 0, 0),
        ("S is ∫(T + V) dt", 1, 1),
        ("S is −∫(T + V) dt", -1, -1),
        ("S is ∫p dq", 2, 0),
        ("S is ∫T dt", 1, 0),
        ("S is −∫V dt", 0, -1),
        ("S is ∫(2T − V) dt", 2, -1),
        ("S is not divided by ħ", problem.hbar, -problem.hbar),
    ):
        yield _action(text, kinetic, potential)
    for fault in "mass", "action":
        yield _action("T in the action lacks the mass", problem.mass.mean(), -1, fault)

    yield width(0.5)
    for factor in 2.0, 0.5:
        yield _sized("width", "γ in R alone is {:g} times the problem's", "root_width")(factor)
    inverse = tuple(np.diagonal(problem.gamma) ** -2.0)
    yield Slip("width", "γ and 1/γ are swapped in R", Setup(root_width=inverse))
    yield from (_narrow("sqrt-Husimi", 1), _narrow("Husimi", 2))

    yield Slip("mass", "the mass is left out", Setup(mass=tuple(1 / problem.mass)))
    for factor in 0.5, atomic("amu"), 1 / atomic("amu"):
        yield from (mass(factor), mass_and_width(factor))
    for factor in atomic("fs"), atomic("ps"), 2 * np.pi, 2.0, 1 / problem.dt, problem.hbar:
        yield from (pace(factor), pace(1 / factor))
    for shift in {problem.dt, *np.diff(output.times[:2]).tolist()}:
        for delay in shift, -shift:
            text = f"the row for t holds the state at t{delay:+.4g} a.u."
            yield Slip("time-unit", text, Setup(delay=delay), value=delay)
