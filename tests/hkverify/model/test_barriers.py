"""The WKB estimate of tunnelling, against flat wells and against quadrature."""

import math

import numpy as np
import pytest
from scipy import integrate

import hkverify as hk
from hkverify.model import barriers
from hkverify.model.problem import pose
from tests.support import HBAR, HESSIAN, MASS, P, packet


@pytest.fixture(autouse=True)
def _as_in_tunnelling():
    """An endless wall has an infinite action, and a free packet an infinite period."""
    with np.errstate(all="ignore"):
        yield


def posed(potential, state, mass, hbar=HBAR):
    return pose(potential, state, dt=0.01, steps=0, mass=mass, hbar=hbar, integrator="verlet")


def through(stretches, toward, time):
    """Flat stretches of (cells, E − V). A cell is 0.1 long, and the start is the eighth."""
    excess = np.concatenate([np.full(cells, float(level)) for cells, level in stretches])
    cells, start = np.full(len(excess), 0.1), np.array([7])
    return barriers._through(excess[None], cells, start, np.array([toward]), time, HBAR)[0]


#: A well 2 long, crossed at the speed 3. Its barrier is 0.6 thick, with |p| = 4 inside.
WELL, PERIOD, ONCE = [(2, -50), (20, 4.5), (6, -8)], 4 / 3, 1 / (1 + math.exp(4.8 / HBAR))


@pytest.mark.parametrize(("toward", "arrival"), [(True, 0.5), (False, PERIOD - 0.5)])
def test_each_period_is_another_attempt(toward, arrival):
    leaky = [*WELL, (9, 4.5)]
    assert through(leaky, toward, 0.99 * arrival) == 0
    assert through(leaky, toward, 9.0) == pytest.approx((1 + (9 - arrival) / PERIOD) * ONCE)
    assert through(WELL, toward, 9.0) == 0


def test_a_free_packet_has_one_attempt_if_it_comes_at_all():
    free = [(22, 4.5), (6, -8), (9, 1.0)]
    assert through(free, True, 9.0) == pytest.approx(ONCE)
    assert through(free, False, 9.0) == 0


@pytest.mark.parametrize(("offset", "power"), [(0.0, 2), (0.5, 1), (-0.5, 1)])
def test_amplitudes_add_between_wells_of_equal_depth(offset, power):
    twins = [*WELL, (9, 4.5 + offset * 2 * math.pi * HBAR / PERIOD), (1, -50)]
    assert through(twins, True, 9.0) == pytest.approx((1 + 8.5 / PERIOD) ** power * ONCE)


@pytest.mark.parametrize("side", [1, -1])
def test_a_start_in_a_cubic_well_against_quadrature(side):
    mass, gamma, time, normals = 1.3, 1.5, 40.0, np.array([[0.6], [1.4]])
    state = hk.Gaussian(0.3 * side, 0.9 * side, gamma)
    problem = posed(hk.Expression(f"x^2 - {side}*x^3/4", "x"), state, mass)
    x = 0.3 + 0.6 * math.sqrt(HBAR / (2 * gamma))
    energy = x**2 - x**3 / 4 + (0.9 + 1.4 * math.sqrt(HBAR * gamma / 2)) ** 2 / (2 * mass)
    left, right, out = np.sort(np.roots([1 / 4, -1, 0, energy]))

    def action(power, low, high):
        def momentum(x):
            return math.sqrt(2 * mass * abs(energy - x**2 + x**3 / 4)) ** power

        return integrate.quad(momentum, low, high)[0]

    attempts = 1 + (time - mass * action(-1, x, right)) / (2 * mass * action(-1, left, right))
    expected = attempts / (1 + math.exp(2 * action(1, right, out) / HBAR))
    found = barriers._along(problem, *state.packets(HBAR), np.r_[mass**-0.5], time, side * normals)
    # The floor on the speed shortens the period by up to 6%, and the start moves to a grid point.
    assert found == pytest.approx(expected, rel=0.15)


def test_lines_are_the_axes_the_normal_modes_and_the_velocity():
    state = hk.Gaussian(**packet(3))
    lines = barriers._directions(posed(hk.Harmonic(HESSIAN), state, MASS), *state.packets(HBAR))
    np.testing.assert_allclose(lines**2 @ MASS, 1)
    axes, modes, (velocity,) = np.split(lines, [3, 6])
    assert np.argwhere(axes)[:, 1].tolist() == [2, 0, 1]  # the softest first
    squares = np.sort(np.linalg.eigvals(HESSIAN / MASS).real)
    np.testing.assert_allclose(modes @ HESSIAN @ modes.T, np.diag(squares), atol=1e-12)
    np.testing.assert_allclose(velocity * MASS / P, velocity[0] * MASS[0] / P[0])


def test_tunnelling_does_not_depend_on_the_units():
    def share(length, mass, time):
        action = mass * length**2 / time
        potential = hk.Expression(f"{action / time}*((x/{length})^2 - (x/{length})^3/4)", "x")
        state = hk.Gaussian(0.3 * length, 0.9 * action / length, 1.5 * mass / time)
        return barriers.tunnelling(posed(potential, state, 1.3 * mass, HBAR * action), 9 * time)

    assert share(1, 1, 1) > 0.01
    assert share(8, 1 / 16, 32) == pytest.approx(share(1, 1, 1), 1e-9)


@pytest.mark.parametrize("p", [0.0, 0.01])
def test_a_line_reaches_a_far_barrier_that_only_the_spread_of_momenta_meets(p):
    def share(distance):
        potential = hk.Expression(f"3*sech((x - {distance})/2)^2 - x/{distance}", "x")
        return barriers.tunnelling(posed(potential, hk.Gaussian(0, p, 6.0), 1.3), 4 * distance)

    # The same starts meet the same barrier. Its few grid points move the action by a tenth.
    assert share(40) == pytest.approx(share(20), rel=0.3)
    assert share(20) > 0
