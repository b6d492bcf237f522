"""From signals to levels, on the exact signals of a small matrix; and each error's formula."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import expm

from hkverify.vibrations import estimator
from hkverify.vibrations.estimator import (
    PLAIN,
    PLAIN_H,
    TRIAL,
    TRIAL_H,
    Filter,
    Level,
    ListedStates,
    Signals,
    Variants,
)
from hkverify.vibrations.settings import StateBlock
from tests.small import same
from tests.support import HBAR

#: The second and third states are in resonance. The last is far away, and takes some of each.
H = np.array([[1.0, 0, 0, 1.1], [0, 4.0, 0.06, 1.4], [0, 0.06, 4.1, -0.5], [1.1, 1.4, -0.5, 12.0]])
ENERGIES, VECTORS = np.linalg.eigh(H)
STATES = (0, 0), (0, 1), (2, 0)
STEPS, DT, TAU = np.arange(0, 600, 2), 0.04, 3.0
TIMES = STEPS * DT


def signals_of(block):
    """(T, B, B, 4), with trial states that have part of the far state in them."""
    plain = np.eye(4)[:, block]
    trial = plain - np.outer([0, 0, 0, 0.1], H[3, block])
    trial /= np.linalg.norm(trial, axis=0)
    moved = VECTORS * np.exp(-1j * ENERGIES * TIMES[:, None, None] / HBAR) @ VECTORS.T @ trial
    bras = {PLAIN: plain.T, TRIAL: trial.T, PLAIN_H: plain.T @ H, TRIAL_H: trial.T @ H}
    return np.stack([bras[k] @ moved for k in range(4)], axis=-1)


def test_a_filter_moves_to_its_line_by_a_width_at_a_time():
    signals, width = signals_of([0]), HBAR / TAU
    for offset in 0.3, -4.5:
        start = Filter(TIMES, TAU, ENERGIES[:1] + offset * width, HBAR)
        same(start.centred(signals).energies, ENERGIES[:1], 1e-6)


def test_every_estimate_has_the_levels_of_an_exact_signal():
    sums = np.array([3, 5, 4])[:, None, None, None, None] * signals_of([1, 2])
    matrices, _ = estimator._matrices(sums, np.array([3, 5, 4]), TIMES, TAU, HBAR)
    for matrix in matrices:
        same(np.linalg.eigvalsh(matrix) - ENERGIES[1:3], 0, 1e-8)


def test_the_damping_error_halves_the_square_of_the_time():
    # Two equal lines in one state: the mixed estimate is their mean, weighted by the filter.
    lines, weights = np.array([2.0, 2.4]), np.array([0.8, 0.2])
    waves = weights * np.exp(-1j * np.outer(TIMES, lines) / HBAR)
    one = np.stack([waves.sum(axis=1)] * 2 + [waves @ lines] * 2, axis=-1)[:, None, None]
    found, _ = estimator._matrices(np.array([one, one]), np.ones(2), TIMES, TAU, HBAR)
    centre = found.mixed.item()
    for matrix, square in (found.mixed, TAU**2), (found.shorter, TAU**2 / 2):
        heights = weights * np.exp(-square * (lines - centre) ** 2 / (2 * HBAR**2))
        same(matrix.item(), np.average(lines, weights=heights), 1e-6)


def test_levels_weights_and_partners_of_an_exact_signal(rng):
    bottom = -2.3
    alone, pair = signals_of([0]), signals_of([1, 2])
    both = np.concatenate([alone.reshape(-1, 1, 4), pair.reshape(-1, 4, 4)], axis=1)
    both = both * np.exp(-1j * bottom * TIMES / HBAR)[:, None, None]
    noise = 1 + 1e-9 * rng.standard_normal((1, 4, 5, 4))
    places = [np.array([[0]]), np.array([[1, 2], [3, 4]])]
    lost = 1 - np.cos(0.4 * TIMES)
    signals = Signals(STEPS, 7 * both[:, None] * noise, np.full(4, 7), places, lost)
    blocks = StateBlock(STATES[:1], (0.0,)), StateBlock(STATES[1:], (0.003,))
    settings = SimpleNamespace(dt=DT, damping_time=TAU, blocks=blocks, step_error=0.0)
    listed = ListedStates(
        np.array(STATES[:2]), np.array([1.0, 4.0]), np.array([0.02, 0.05]), bottom
    )
    found = estimator.estimate_levels(signals, settings, listed, HBAR)
    for energies in found.value, found.phase_estimate:
        same(energies, bottom + ENERGIES[:2], 1e-6)
    same(found.harmonic, [-1.3, 1.7])
    same(found.lost, 1 - np.exp(-((0.4 * TAU) ** 2) / 2))
    same(found.weight, np.diagonal(VECTORS)[:2] ** 2, 0.01)  # to first order in the admixture
    same(found.total_error, [0.02, np.hypot(0.05, 0.003)], 1e-4)
    same(found.transition_total_error, [0, np.linalg.norm([0.02, 0.05, 0.003])], 1e-4)


def variants(mixed, spread, shorter=0.0, phase=0.0, plain=0.0, plain_spread=1.0):
    """Two subsets, whose mean has the standard error `spread`. The others are offsets."""
    mixed, signs = np.asarray(mixed), np.array([1, -1]).reshape(2, *[1] * np.ndim(mixed))
    jackknives = mixed + signs * spread, mixed + plain + signs * plain_spread
    return Variants(
        mixed, jackknives[0], mixed + shorter, mixed + phase, mixed + plain, jackknives[1]
    )


def test_the_jackknife_of_a_mean_is_its_standard_error(rng):
    values = rng.normal(size=7)
    without = np.array([np.delete(values, k).mean() for k in range(7)])
    found = variants(0.0, 0.0)._replace(jackknife=without).sampling_error()
    same(found, values.std(ddof=1) / 7**0.5)


def test_each_part_of_a_levels_error_and_of_its_transitions():
    ground = variants(1.3, 0.02, shorter=0.004, phase=0.3, plain=-0.4, plain_spread=0.1)
    upper = variants(4.1, 0.09, shorter=-0.007, phase=0.8, plain=0.8, plain_spread=0.3)
    noisy = variants(5.0, 0.6, phase=0.3, plain=-0.4, plain_spread=0.2)
    found = [Level(x, r, 1, (), 0, 0) for x, r in [(ground, 0.03), (upper, 0.04), (noisy, 0)]]
    energies, transitions = estimator._error_parts(found, 0.7, np.array([0.05, 0.12, 0]))
    # The trial states leave a fifth, three tenths and all of the harmonic states' errors.
    same(energies[:, 0], [0.02, 0.5 / 5, 0.004, 0.03, 0.7 / 5, 0.05])
    same(energies[:, 2], [0.6, 0.5, 0, 0, 0.7, 0])
    same(transitions[:, 0], 0)
    same(transitions[:, 1], [0.07, 0.3 * 1.3, 0.011, 0.05, np.hypot(0.14, 0.21), 0.13])


def solved(share, spread=0.0, areas=(0.9, 0.7)):
    """The first of two states, of which the other level, higher by 0.5, has that share."""
    angle = np.arcsin(share**0.5)
    turn = expm(np.array([[0, -angle], [angle, 0]]))
    matrix, noise = (turn @ np.diag(x) @ turn.T for x in ([2.0, 2.5], [0, spread]))
    block = StateBlock(STATES[1:], (0.03,))
    return estimator._solve(block, variants(matrix, noise), np.array(areas))[0]


def test_a_resonance_names_the_other_level_and_its_share():
    alone, mixed = solved(0.01), solved(0.3)
    assert (alone.partner, mixed.partner) == ((-1, -1), (2, 0))
    found = solved(0.3)
    same([found.energy.mixed, found.other_energy], [2, 2.5])
    same([found.weight, found.other_weight, found.resonance_error], [0.63, 0.27, 0.03])


def test_levels_within_their_noise_are_one():
    same(solved(0.3, 0.01).weight, 0.63)
    one = solved(0.3, 0.5)
    assert (one.weight, one.partner) == (pytest.approx(0.9), (-1, -1))


@pytest.mark.parametrize("part", ["spread", "shorter", "phase"])
def test_the_error_of_mixing_is_the_second_order_of_an_uncertain_gap(part):
    matrix, error = np.array([[2.0, 0.3], [0.3, 2.8]]), 0.004
    parts = {"spread": 0.0, "plain_spread": 1e-30} | {part: np.diag([0, error])}
    if part == "phase":  # which counts in full only if the trial state gains nothing
        parts["spread"] = 1e-9 * np.eye(2)
    vector = np.linalg.eigh(matrix)[1][:, :1]
    (found,) = estimator._mixing_errors(variants(matrix, **parts), vector)
    # The level is −√(gap²/4 + 0.3²) from the mean, and ξ² has the root mean square √3.
    curvature = 0.3**2 / 4 / 0.5**3
    # Of 200 draws ξ⁴ has a mean within 23%, and so its root within 12%.
    assert found == pytest.approx(3**0.5 * curvature * error**2 / 2, rel=3 * 0.12)
