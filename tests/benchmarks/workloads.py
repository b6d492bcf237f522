"""The work that is timed, always through `propagate`, and the loops that calibrate the machine."""

import functools
import itertools
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import hkverify as hk
from reproduce import paper

MORSE = paper.STRONG.potential


class Work(NamedTuple):
    """`run(**options)` does `units` trajectory-steps, or sums that many Gaussians onto a grid."""

    run: Callable[..., hk.Result]
    units: int


def work(potential, state, dt, steps, trajectories, what=None, sampling=None):
    """By default the autocorrelation at the last step is observed, which costs next to nothing."""

    def run(by=hk.propagate, **options):
        observe = {"x": what or hk.Autocorrelation([steps])}
        defaults = {"seed": 1, "workers": 1, "trajectories": trajectories, "observe": observe}
        defaults |= {"sampling": sampling, "engine": "numba"}
        with warnings.catch_warnings(action="ignore", category=hk.AccuracyWarning):
            return by(potential, state, dt=dt, steps=steps, **(defaults | options))

    return Work(run, steps * trajectories)


def morse(trajectories, steps=2020, what=None, potential=MORSE):
    return work(potential, paper.MORSE_STATE, paper.DT, steps, trajectories, what)


def expression(trajectories, steps=2020):
    parameters = {
        "v": paper.V_EQ,
        "D": float(MORSE.depth),
        "a": float(MORSE.decay),
        "r": paper.Q_EQ,
    }
    formula = hk.Expression("v + D*(1 - exp(-a*(x - r)))^2", ["x"], parameters)
    return morse(trajectories, steps, potential=formula)


def autocorrelation(trajectories, steps=2020):
    return morse(trajectories, steps, hk.Autocorrelation())


def grid(trajectories, steps=20):
    return morse(trajectories, steps, hk.Wavefunction(paper.STRONG.grid, range(1, steps + 1)))


def chain(trajectories, steps=400, dimension=6, what=None):
    names = [f"x{k}" for k in range(dimension)]
    terms = [f"{x}^2/2" for x in names]
    terms += [f"0.02*({x}^2*{y} - {y}^3/3)" for x, y in itertools.pairwise(names)]
    state = hk.Gaussian([0.5] * dimension, 0, 1)
    return work(hk.Expression("+".join(terms), names), state, 0.01, steps, trajectories, what)


def pairs(trajectories, steps=20, operator="norm"):
    """The 6-D chain, with an expectation value at every step. Each takes 224 pairs a trajectory."""
    return chain(trajectories, steps, what=hk.Expectation(operator, range(1, steps + 1)))


def modes(trajectories, steps=400, dimension=6):
    return work(hk.Morse(20, 0.15), hk.Gaussian([0.5] * dimension, 0, 1), 0.01, steps, trajectories)


def table(trajectories, steps=2020):
    x = np.linspace(-100, 900, 400)
    return morse(trajectories, steps, potential=hk.Tabulated(x, MORSE(x)))


def field(trajectories, steps=100, dimension=12, orders=(3, 4)):
    """Every constant of those orders is there."""
    random = np.random.default_rng(0)
    constants = {
        indices: random.normal() * 0.02 / dimension ** (order / 2 - 1)
        for order in orders
        for indices in itertools.combinations_with_replacement(range(dimension), order)
    }
    potential = hk.ForceField(np.linspace(0.5, 1.5, dimension), constants)
    return work(potential, hk.Gaussian([0.3] * dimension, 0, 1), 0.01, steps, trajectories)


def harmonic(trajectories, steps=200, dimension=48):
    """A dense Hessian, with the autocorrelation at every step."""
    modes = np.linalg.qr(np.random.default_rng(0).normal(size=(dimension, dimension)))[0]
    potential = hk.Harmonic(modes * np.linspace(0.8, 1.25, dimension) @ modes.T)
    state = hk.Gaussian([0.2] * dimension, 0, 1)
    return work(potential, state, 0.05, steps, trajectories, hk.Autocorrelation(), "husimi")


def _logistic(x, rounds):
    for _ in range(rounds):
        for k in range(len(x)):
            y = x[k]
            for _ in range(8):
                y = 3.7 * y * (1 - y)
            x[k] = y


@functools.cache
def calibration(engine):
    """Some 20 ms of work like the engine's, with none of hkverify's code."""
    x = np.linspace(0.1, 0.9, 2**14)
    if engine == "numpy":
        return lambda: [np.exp(0.3 * x * (1 - x) - x).sum() for _ in range(150)]
    import numba

    loop = numba.njit(_logistic)
    loop(x, 0)
    return lambda: loop(x[:1024].copy(), 15000)
