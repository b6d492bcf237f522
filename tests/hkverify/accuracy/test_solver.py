"""The audit's quantum solver against that of `reference`, with which it shares no code."""

import numpy as np
import pytest

import hkverify as hk
from hkverify.accuracy.findings import Allowance, Unaffordable
from hkverify.accuracy.grid import (
    SplitOperator,
    cell_volume,
    grid_points,
    on_grid,
    overlap_reader,
    resampled,
    state_reader,
)
from hkverify.accuracy.solver import Box, QuantumProblem, settle
from reference import split_operator, states
from tests.support import HBAR

AXES = np.linspace(-7, 8, 48), np.linspace(-6, 6, 40)
PACKET = {"q": [0.8, -0.3], "p": [-0.5, 0.4], "gamma": [1.5, 0.9]}
MASS = np.array([1.3, 0.8])
X = np.linspace(-30, 30, 1024)
START = {"q": -1.0, "p": 0.8, "gamma": 1.0}


def test_states_on_a_grid_are_those_of_the_reference():
    tilted = PACKET | {"gamma": [[1.5, 0.3], [0.3, 0.9]]}
    first = states.gaussian(AXES, hbar=HBAR, **PACKET)
    second = states.gaussian(AXES, hbar=HBAR, **tilted)
    both = first + 2j * second
    for state, expected in [
        (hk.Gaussian(**tilted), second),
        (
            hk.HarmonicEigenstate([3, 1], **PACKET),
            states.eigenstate(AXES, quanta=[3, 1], hbar=HBAR, **PACKET),
        ),
        (
            hk.Superposition([hk.Gaussian(**PACKET), hk.Gaussian(**tilted)], [1, 2j]),
            both / states.norm(both, AXES),
        ),
    ]:
        np.testing.assert_allclose(on_grid(state, AXES, HBAR), expected, atol=1e-13)


def test_a_walk_is_that_of_the_reference():
    x, y = np.moveaxis(grid_points(AXES), -1, 0)
    potential = (x**2 + y**2) / 2 + 0.05 * x**2 * y**2
    start = on_grid(hk.Gaussian(**PACKET), AXES, HBAR)
    propagator = SplitOperator(potential, AXES, MASS, HBAR)
    overlaps = [np.vdot(start, psi) for psi in propagator.walk(start, [0.05, 0.05], 20)]
    expected = split_operator.solve(potential, start, AXES, dt=0.05, steps=40, mass=MASS, hbar=HBAR)
    np.testing.assert_allclose(
        np.array(overlaps) * cell_volume(AXES), expected.autocorrelation[::2], atol=1e-12
    )


@pytest.mark.parametrize("points", [64, 65])
def test_a_walk_on_a_line_is_that_of_the_reference_with_a_matrix_or_without(points):
    x = np.linspace(-7, 8, points)
    potential, start = x**2 / 2 + 0.01 * x**4, on_grid(hk.Gaussian(0.8, -0.5, 1.5), (x,), HBAR)
    propagator = SplitOperator(potential, (x,), MASS[:1], HBAR)
    *_, psi = propagator.walk(start, [0.03, 0.07], 1, absorber=np.exp(-(x**2)))
    for dt in 0.03, 0.07:
        start = split_operator.solve(potential, start, x, dt=dt, steps=1, mass=1.3, hbar=HBAR).psi[
            0
        ]
    np.testing.assert_allclose(psi, start * np.exp(-(x**2)), atol=1e-14)


def settled(potential, reader, seconds=100, steps=200):
    """From a first box that is far too short and too coarse."""
    box = Box(*np.array([[-4.0], [4.0], [0.6], [3.0]]))
    problem = QuantumProblem(
        lambda q: potential(q[0]),
        box,
        (-1, 6),
        hk.Gaussian(**START),
        np.ones(1),
        1,
        0.02,
        steps,
        0,
    )
    return settle(problem, [1], lambda _: {"it": reader}, lambda *_: 1e-3, Allowance(seconds), {})


@pytest.mark.parametrize(
    "potential", [lambda x: 0 * x, lambda x: x**2 / 2 + np.exp(-30 * x**2)], ids=["free", "spike"]
)
def test_the_grid_grows_until_the_solution_is_right(potential):
    box, found, _ = settled(potential, state_reader(np.array([200]), (X,)))
    true = split_operator.solve(potential(X), states.gaussian(X, **START), X, dt=0.02, steps=200)
    assert states.norm(found.values["it"][0] - true.psi[0], X) < 2e-3  # each of two tolerances
    assert box.points > 40
    with pytest.raises(Unaffordable):
        settled(potential, state_reader(np.array([200]), (X,)), seconds=0.02)


def test_what_falls_off_a_cliff_need_not_be_followed_for_an_overlap():
    def cliff(x):
        return x**2 / 2 - 0.2 * x**3

    steps = np.arange(1001)
    _, found, _ = settled(cliff, overlap_reader(hk.Gaussian(**START), steps, 1.0), steps=1000)
    assert found.lost > 0.01
    x = np.linspace(-10, 260, 4096)
    floored = np.where(cliff(x) < -20, -20 + 40 * np.tanh((cliff(x) + 20) / 40), cliff(x))
    true = split_operator.solve(
        floored, states.gaussian(x, **START), x, dt=0.02, steps=1000, edge_tolerance=1e-4
    )
    assert np.abs(found.values["it"] - true.autocorrelation).max() < 2e-3


def test_a_wavefunction_is_carried_to_any_grid():
    own = np.linspace(-8, 7, 40), np.linspace(-7, 8, 45)
    other = np.geomspace(1, 20, 30) - 5, np.linspace(-12, 3, 17)
    found = resampled(states.gaussian(own, **START), own, other)
    np.testing.assert_allclose(found, states.gaussian(other, **START), atol=1e-5)


def test_what_a_solution_loses_is_what_has_left_and_it_is_noted_where():
    box, state = Box(*np.array([[-6.0], [7.0], [0.25], [3.0]])), hk.Gaussian(0.5, 3.0, 1.5)
    free = QuantumProblem(lambda q: 0 * q[0], box, (-1, 2), state, MASS[:1], HBAR, 0.05, 60, 0)
    readers = {"psi": state_reader(np.array([60, 0]), box.axes)}
    found = free.solve(box, box.axes, [1.0], readers)
    norms = readers["psi"].size(found.values["psi"])
    np.testing.assert_allclose(norms**2, [1 - found.lost, 1])
    assert 0.1 < found.lost < 0.9
    assert found.absorbed[box.axes[0] < 7].sum() < 1e-3 * found.absorbed.sum()
