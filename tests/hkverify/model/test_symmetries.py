"""Symmetries. A transformation that maps one sample onto another must hold to rounding."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import hkverify as hk
from hkverify.model.states import gaussian as overlaps
from reference import quadrature
from reproduce.claims.evidence import ROUNDING
from tests.support import HESSIAN, MASS, doubts_expected, small_run

pytestmark = doubts_expected
reals, positives = st.floats(-2, 2), st.floats(0.4, 2.5)
vectors = arrays(float, 2, elements=reals)
widths = arrays(float, (2, 2), elements=st.floats(-1, 1)).map(lambda a: a @ a.T + 0.4 * np.eye(2))
gaussians = st.builds(hk.Gaussian, vectors, vectors, widths)
QUARTIC = "0.5*x^2 + 0.4*y^2 + 0.02*x^2*y^2"
POTENTIAL = hk.Expression(QUARTIC, ["x", "y"])
# Rounding errors add up over 40 steps, and the flow stretches them.
ALLOWED = 1000 * ROUNDING


def overlap(bra, ket, hbar):
    return complex(ket.overlaps(bra.q, bra.p, bra.gamma, hbar))


@given(gaussians, gaussians, positives)
def test_overlap_is_an_inner_product(one, other, hbar):
    assert abs(overlap(one, one, hbar) - 1) < ROUNDING
    assert abs(overlap(one, other, hbar) - overlap(other, one, hbar).conjugate()) < ROUNDING
    assert abs(overlap(one, other, hbar)) < 1 + ROUNDING


@given(st.tuples(reals, reals, positives), st.tuples(reals, reals, positives), positives)
def test_overlap_is_the_integral(bra, ket, hbar):
    exact = complex(quadrature.overlap(bra, ket, hbar=hbar, digits=18))
    assert abs(overlap(hk.Gaussian(*bra), hk.Gaussian(*ket), hbar) - exact) < ROUNDING


@given(gaussians, gaussians, positives)
def test_the_overlaps_of_many_with_many_are_those_with_one_state(bra, ket, hbar):
    # The exponents' parts reach about a hundred, and cancel.
    allowed = 100 * ROUNDING
    left, right = ((g.q[None, None], g.p[None, None], g.gamma) for g in (bra, ket))
    mixed = overlaps.mixed_overlaps(left, right, hbar).item()
    assert abs(mixed - overlap(bra, ket, hbar)) < allowed

    q, p = np.array([bra.q, ket.q]), np.array([bra.p, ket.p])
    alpha, c = overlaps.coherent(q, p, np.ones(2), bra.gamma, hbar)
    common = c[0].conjugate() * overlaps.overlaps(alpha, alpha)[0, 1] * c[1]
    assert abs(common - overlap(bra, hk.Gaussian(ket.q, ket.p, bra.gamma), hbar)) < allowed


@given(gaussians, st.sampled_from(["verlet", "order4"]))
def test_time_reversal(state, integrator):
    options = {"dt": 0.1, "steps": 40, "mass": MASS[:2], "integrator": integrator}
    there = hk.trajectory(POTENTIAL, state, **options)
    back = hk.trajectory(POTENTIAL, hk.Gaussian(there.q[-1], -there.p[-1], state.gamma), **options)
    returned = [*back.q[-1], *-back.p[-1], back.action[-1], back.prefactor[-1]]
    expected = [*state.q, *state.p, there.action[-1], there.prefactor[-1]]
    np.testing.assert_allclose(returned, expected, atol=ALLOWED)


@given(gaussians)
def test_stability_matrix_stays_symplectic(state):
    stability = hk.trajectory(POTENTIAL, state, dt=0.1, steps=40, mass=MASS[:2]).stability[-1]
    form = np.kron([[0, 1], [-1, 0]], np.eye(2))
    np.testing.assert_allclose(stability.T @ form @ stability, form, atol=ALLOWED)


@given(gaussians, st.floats(0, 6.3))
def test_rotation_leaves_action_and_prefactor(state, angle):
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    turned = hk.Gaussian(turn @ state.q, turn @ state.p, turn @ state.gamma @ turn.T)
    plain, rotated = (
        hk.trajectory(hk.Harmonic(k), g, dt=0.1, steps=40, mass=1.3)
        for k, g in [(HESSIAN[:2, :2], state), (turn @ HESSIAN[:2, :2] @ turn.T, turned)]
    )
    np.testing.assert_allclose(rotated.q, plain.q @ turn.T, atol=ALLOWED)
    np.testing.assert_allclose(
        [rotated.action, rotated.prefactor], [plain.action, plain.prefactor], atol=ALLOWED
    )


def correlation(potential, state, **options):
    options = {"steps": 40, "trajectories": 24, "mass": MASS[:2]} | options
    return small_run(
        potential=potential, state=state, observe={"c": hk.Autocorrelation()}, **options
    )["c"]


@given(gaussians, vectors, reals)
def test_shifts_of_position_and_energy(state, shift, energy):
    plain = correlation(hk.Morse(20.0, 0.15), state, hbar=0.7)
    moved = hk.Gaussian(state.q + shift, state.p, state.gamma)
    shifted = correlation(hk.Morse(20.0, 0.15, shift, energy), moved, hbar=0.7)
    np.testing.assert_allclose(
        shifted.value, plain.value * np.exp(-1j * energy * plain.times / 0.7), atol=ALLOWED
    )


@given(gaussians, positives, positives, positives)
def test_change_of_units(state, length, mass, time):
    plain = correlation(hk.Morse(20.0, 0.15), state, dt=0.1, hbar=0.7)
    speed = length / time
    scaled = correlation(
        hk.Morse(20.0 * mass * speed**2, 0.15 / length),
        hk.Gaussian(state.q * length, state.p * mass * speed, state.gamma * mass / time),
        dt=0.1 * time,
        hbar=0.7 * mass * speed * length,
        mass=MASS[:2] * mass,
    )
    np.testing.assert_allclose(
        [scaled.value, scaled.error], [plain.value, plain.error], atol=ALLOWED
    )
