"""The audit's quantum solver against that of `reference`, with which it shares no code."""

import numpy as np
import pytest

import hkverify as hk
from hkverify.accuracy.grid import on_grid
from hkverify.accuracy.grid import Edge, Rims, SplitOperator, cell_volume, grid_points
from reference import split_operator, states
from tests.support import HBAR

AXES = np.linspace(-7, 8, 48), np.linspace(-6, 6, 40)
PACKET = {"q": [0.8, -0.3], "p": [-0.5, 0.4], "gamma": [1.5, 0.9]}
MASS = np.array([1.3, 0.8])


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
    rims = Rims(start)
    overlaps = [np.vdot(start, psi) for psi in propagator.walk(start, [0.05, 0.05], 20, rims)]
    expected = split_operator.solve(potential, start, AXES, dt=0.05, steps=40, mass=MASS, hbar=HBAR)
    np.testing.assert_allclose(
        np.array(overlaps) * cell_volume(AXES), expected.autocorrelation[::2], atol=1e-12
    )
    assert not rims.reached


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


@pytest.mark.parametrize(("force", "mass", "edge"), [(0, 0.2, "POSITION"), (5, 100, "MOMENTUM")])
def test_the_edge_that_is_reached_is_named(force, mass, edge):
    x = np.linspace(-8, 8, 64)
    propagator = SplitOperator(-force * x, (x,), np.array([mass]), 1.0)
    start = on_grid(hk.Gaussian(0, 0, 1), (x,), 1.0)
    rims = Rims(start)
    list(propagator.walk(start, [0.1], 25, rims))
    assert list(rims.reached) == [Edge[edge]]
