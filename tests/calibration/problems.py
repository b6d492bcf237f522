"""Problems whose quantum solution is within reach, for holding the audit against the truth.

The audit's formula is fitted to `FITTED` alone. `HELD_OUT` shows how it does on others: if the
formula ever changes for their sake, they count as fitted, and new ones must take their place.
"""

import itertools
from typing import NamedTuple

import numpy as np


class Case(NamedTuple):
    """A Gaussian in `formula`, until `time`. Each of the grid's `axes` is (first, last, points)."""

    formula: str
    q: tuple
    gamma: tuple
    time: float
    axes: tuple
    p: tuple = (0.0,)
    dt: float = 0.05
    mass: tuple = (1.0,)
    hbar: float = 1.0
    discard_above: float | None = None
    #: For the basis solver, in place of a grid: the formula as {exponents: coefficient}.
    terms: dict | None = None

    @property
    def variables(self):
        return list("xyzuvw"[: len(self.q)])


def line(formula, q, gamma, time, reach, points=256, **rest):
    first, last = reach if isinstance(reach, tuple) else (-reach, reach)
    return Case(formula, (q,), (gamma,), time, ((first, last, points),), **rest)


def box(formula, q, gamma, time, reach, points, **rest):
    return Case(formula, q, gamma, time, ((-reach, reach, points),) * len(q), **rest)


def chain():
    """Six oscillators with quartic wells, each coupled to the next."""
    unit, terms = np.eye(6, dtype=int), {}
    for e in unit:
        terms |= {tuple(2 * e): 0.5, tuple(4 * e): 0.004}
    for left, right in itertools.pairwise(unit):
        terms[tuple(2 * left + right)] = 0.03
    monomials = (
        "*".join([str(c), *(f"{x}^{n}" for x, n in zip("xyzuvw", powers, strict=True) if n)])
        for powers, c in terms.items()
    )
    return Case(" + ".join(monomials), (0.8, 0, 0.4, 0, 0, 0.4), (1.0,), 21, (), terms=terms)


FITTED = {
    "Morse": line("12*(1 - exp(-0.2*x))^2", -1.2, 1.0, 60, (-10, 250), 2048),
    "Morse, heavy, small ħ": line(
        "8*(1 - exp(-0.5*x))^2", 0.7, 4.0, 45, (-3, 13), 512, mass=(4.0,), hbar=0.3
    ),
    "weak quartic": line("x^2/2 + 0.01*x^4", 2, 1.0, 60, 9),
    "weak quartic, high energy": line("x^2/2 + 0.002*x^4", 3.5, 1.0, 30, 12, dt=0.02),
    "strong quartic": line("x^2/2 + 0.1*x^4", 1, 1.0, 30, 8, dt=0.025),
    "pure quartic": line("0.1*x^4", 2.5, 1.5, 30, 8, dt=0.025),
    "sextic": line("x^2/2 + 0.001*x^6", 1.5, 1.0, 45, 8, dt=0.025),
    "Pöschl–Teller": line("-15*sech(x/4)^2", 1.5, 1.3, 60, 40, 512),
    "soft Coulomb": line("-1/sqrt(1 + x^2)", 0, 0.45, 30, 150, 1024, dt=0.1),
    "double well": line("0.05*x^4 - 0.6*x^2", -2.45, 1.55, 30, 8),
    "deep double well": line("0.01*x^4 - 0.5*x^2", -5.8, 1.4, 45, 12),
    "Eckart barrier": line("2*sech(x)^2", -10, 0.25, 15, 70, 1024, p=(1.8,)),
    "coarse step": line("x^2/2 + 0.001*x^4", 2, 1.0, 60, 10, dt=0.2),
    "x²y² coupling": box("(x^2 + 1.7*y^2)/2 + 0.05*x^2*y^2", (1.5, 0.5), (1, 1.3), 45, 9, 64),
    "x²y², low energy": box(
        "(x^2 + 1.7*y^2)/2 + 0.02*x^2*y^2", (1, 0), (1,), 30, 8, 48, p=(0, 0.5)
    ),
    "Hénon–Heiles": box(
        "(x^2 + y^2)/2 + 0.06*(x^2*y - y^3/3)", (1.5, 1), (1,), 45, 9, 64, discard_above=100
    ),
    "Fermi resonance": box(
        "x^2/2 + 2*y^2 + 0.15*x^2*y + 0.005*x^4", (1.5, 0), (1, 2), 45, 8, 72, dt=0.025
    ),
    "coupled Morse": Case(
        "20*(1 - exp(-0.16*x))^2 + 25*(1 - exp(-0.18*y))^2 + 0.4*tanh(x/2)*tanh(y/2)",
        (1.5, -0.5),
        (1, 1.3),
        45,
        ((-7, 19, 96),) * 2,
    ),
    "three quartic modes": box(
        "(x^2 + 1.4*y^2 + 2*z^2)/2 + 0.01*(x^4 + y^4 + z^4) + 0.06*x*y*z",
        (1, 0.5, 0.5),
        (1, 1.2, 1.4),
        21,
        6.5,
        36,
    ),
}
HELD_OUT = {
    "cosh": line("9*cosh(x/3)", 2.5, 1.0, 60, 10),
    "Gaussian well": line("-12*exp(-x^2/18)", 1, 1.1, 45, 60, 768),
    "pendulum": line("-16*cos(x/3)", 2, 1.3, 60, 30, 512),
    "Lennard-Jones": line(
        "400*(x^-12 - x^-6)", 1.17, 1500.0, 3, (0.8, 2.6), 512, mass=(300.0,), dt=0.004
    ),
    "tilted double well": line("0.02*x^4 - 0.4*x^2 + 0.2*x", 6, 1.5, 30, 11, 384, dt=0.025),
    "exponential wall": line("exp(-x)", 8, 0.5, 12, (-6, 70), 768, p=(-2.0,)),
    "hyperbola": line("4*sqrt(4 + x^2)", 2, 1.2, 45, 16, 384),
    "Barbanis": box(
        "(x^2 + 1.5*y^2)/2 + 0.07*x*y^2", (1, 1.5), (1, 1.2), 45, 9, 64, discard_above=100
    ),
    "Mexican hat": box("0.01*(x^2 + y^2 - 16)^2", (4.3, 0), (1.1, 0.6), 21, 9, 80, p=(0, 1.0)),
    "three mixed modes": box(
        "(x^2 + 1.3*y^2 + 1.8*z^2)/2 + 0.02*(x^2*y^2 + y^2*z^2) + 0.05*x^2*z",
        (1.2, 0.6, 0),
        (1, 1.1, 1.3),
        21,
        6.5,
        36,
        discard_above=100,
    ),
    "six coupled modes": chain(),
}
