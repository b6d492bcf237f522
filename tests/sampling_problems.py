"""Seeded oscillator problems with an exact autocorrelation, to judge the default sampling by.

`python -m tests.sampling_problems SEED` sets the default beside every other setting.
"""

import argparse
import itertools
import math
import warnings
from typing import NamedTuple

import numpy as np
from scipy import special

import hkverify as hk
from tests.support import over_seeds

KINDS = "gaussian", "eigenstate", "superposition"
STEPS = 24
DT = 0.4


class Oscillators(NamedTuple):
    """A state in uncoupled oscillators of unit mass, and its C(t) at every step."""

    omega: np.ndarray
    state: object
    exact: np.ndarray


def draw(rng, kind, size):
    """A displacement of 0.03 to 8 quanta in all, spread at random over `size` modes."""
    omega = rng.uniform(0.5, 1.5, size)
    turn = np.exp(-1j * np.outer(DT * np.arange(STEPS + 1), omega))
    zero_point = np.exp(-0.5j * omega.sum() * DT * np.arange(STEPS + 1))

    def label():
        alpha = rng.standard_normal(size) + 1j * rng.standard_normal(size)
        return alpha * math.sqrt(0.03 * (8 / 0.03) ** rng.random()) / np.linalg.norm(alpha)

    def centre(alpha):
        return {"q": alpha.real * np.sqrt(2 / omega), "p": alpha.imag * np.sqrt(2 * omega)}

    def overlap(left, right):
        """Of two Gaussians, of which the right one has moved. Each has the phase e^(i·qp/2)."""
        exponent = (left.conj() * right * turn - (abs(left) ** 2 + abs(right) ** 2) / 2).sum(axis=1)
        return np.exp(exponent + 1j * (left.real @ left.imag - right.real @ right.imag))

    alpha = label()
    if kind == "gaussian":
        state, exact = hk.Gaussian(**centre(alpha), gamma=omega), overlap(alpha, alpha)
    elif kind == "eigenstate":
        quanta = rng.integers(1, 4, size) * (rng.random(size) < rng.random())
        quanta[0] = max(quanta[0], 1)
        state = hk.HarmonicEigenstate(quanta, **centre(alpha), gamma=omega)
        moved = abs(alpha * (1 - turn)) ** 2
        exact = overlap(alpha, alpha) * (turn**quanta * special.eval_laguerre(quanta, moved)).prod(
            1
        )
    else:
        labels = [alpha, label(), label()]
        weights = rng.standard_normal(3) + 1j * rng.standard_normal(3)
        state = hk.Superposition([hk.Gaussian(**centre(x), gamma=omega) for x in labels], weights)
        pairs = itertools.product(zip(weights, labels, strict=True), repeat=2)
        exact = sum(np.conj(b) * c * overlap(left, right) for (b, left), (c, right) in pairs)
        exact = exact / exact[0]
    return Oscillators(omega, state, exact * zero_point)


def misses(problem, seeds, trajectories, **settings):
    """The distances from the exact C(t), and the error bars; each is (seeds, times)."""
    with warnings.catch_warnings(action="ignore", category=hk.AccuracyWarning):
        results = over_seeds(
            hk.Harmonic(problem.omega**2),
            problem.state,
            dt=DT,
            steps=STEPS,
            integrator="exact",
            observe={"c": hk.Autocorrelation()},
            trajectories=trajectories,
            seed=seeds,
            **settings,
        )
    values, errors = np.array([[x["c"].value, x["c"].error] for x in results]).swapaxes(0, 1)
    return np.abs(values - problem.exact), errors.real


def other_settings(size):
    """Both kinds of points, with the densities that could be the best in that dimension."""
    densities = {2, 2 + 0.5 / math.sqrt(size), 2 + 1 / math.sqrt(size), 3}
    densities |= {4, 6} if size <= 6 else set()
    pairs = itertools.product(sorted(densities), ["random", "sobol"])
    return [{"sampling": a, "points": points} for a, points in pairs]


def rms(distances):
    return math.sqrt(np.mean(distances**2))


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("seed", type=int)
    seed = parser.parse_args().seed
    rng = np.random.default_rng(seed)
    seeds = range(100 * seed, 100 * seed + 12)
    print("modes  state          true error  over the best  beyond 3 errors")
    for size, kind in itertools.product([1, 1, 2, 3, 6, 12, 30, 100], KINDS):
        problem = draw(rng, kind, size)
        distances, errors = misses(problem, seeds, 3000)
        best = min(rms(misses(problem, seeds, 3000, **x)[0]) for x in other_settings(size))
        ratio, beyond = rms(distances) / best, np.mean(distances > 3 * errors + 1e-12)
        print(f"{size:5}  {kind:13}  {rms(distances):10.2g}  {ratio:13.2f}  {beyond:15.1%}")


if __name__ == "__main__":
    main()
