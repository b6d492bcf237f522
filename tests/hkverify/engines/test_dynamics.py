"""Each trajectory's q, p, action and prefactor, against closed forms. No statistics."""

import numpy as np
import pytest

import hkverify as hk
from reference import harmonic, quadratic
from reproduce.claims.evidence import ROUNDING
from tests.support import (
    GAMMA,
    HBAR,
    HESSIAN,
    MASS,
    P,
    Q,
    doubts_expected,
    needs_numba,
    packet,
    shared,
)

ORDERS = {"verlet": 2, "order4": 4, "order6": 6}
COUPLED = hk.Expression("0.6*x^2 + 0.4*y^2 + z^2 + 0.15*x^2*y^2 + 0.3*sin(x*z)", ["x", "y", "z"])


def follow(potential, state, at, trajectories=21, **options):
    """q and p (T, N, D) from step 0, and the factor R·e^(iS/ħ) (T, N) that each term gained."""
    options = {"hbar": HBAR, "seed": 3, "steps": max(at)} | options
    observe = {"e": hk.Ensemble([0, *at])}
    terms = hk.propagate(potential, state, trajectories=trajectories, observe=observe, **options)[
        "e"
    ]
    return terms.q, terms.p, terms.value / terms.value[0]


def oscillator_miss(engine, integrator, dt, at):
    omega, mass, gamma, q_eq, v_eq = 0.9, 1.3, 3.1, 0.25, 0.4
    potential, state = hk.Harmonic(mass * omega**2, q_eq, v_eq), hk.Gaussian(0.8, -0.5, gamma)
    q, p, factor = follow(
        potential, state, at, dt=dt, mass=mass, integrator=integrator, engine=engine
    )
    t = dt * np.array([0, *at])[:, None]
    start = {"q": q[0, :, 0] - q_eq, "p": p[0, :, 0], "omega": omega, "mass": mass}
    q_t, p_t = harmonic.trajectory(t, **start)
    phase = np.exp(1j * (harmonic.action(t, **start) - v_eq * t) / HBAR)
    exact = harmonic.prefactor(t, gamma=gamma, omega=omega, mass=mass) * phase
    return np.abs([q[..., 0] - q_eq - q_t, p[..., 0] - p_t, factor - exact]).max(axis=(1, 2))


def test_exact_flow_over_many_periods(engine):
    # Rounding grows with the phase ωt ≈ 200.
    assert oscillator_miss(engine, "exact", 0.37, [1, 5, 11, 17, 40, 600]).max() < 200 * ROUNDING


@pytest.mark.parametrize("integrator", ORDERS)
def test_integrators_reach_the_closed_form_at_their_order(engine, integrator):
    at = np.array([70, 200, 290, 420])  # three periods, with every quarter of the branch
    coarse, fine = (oscillator_miss(engine, integrator, 0.05 / k, list(k * at)) for k in (1, 2))
    # The next term is smaller by the phase error itself, about 0.02 for Verlet.
    np.testing.assert_allclose(np.log2(coarse / fine), ORDERS[integrator], atol=0.1)


def quadratic_miss(hessian, gamma, mass, dt, at, **options):
    size = len(hessian)
    state = hk.Gaussian(np.resize(Q, size), np.resize(P, size), gamma)
    q, p, factor = follow(hk.Harmonic(hessian), state, at, dt=dt, mass=mass, **options)
    z, misses = np.concatenate([q, p], axis=2), []
    for k, step in enumerate(at, 1):
        exact = z[0] @ quadratic.stability(step * dt, hessian=hessian, mass=mass).T
        action = (exact[:, :size] * exact[:, size:] - q[0] * p[0]).sum(axis=1) / 2
        prefactor = quadratic.prefactor(step * dt, hessian=hessian, gamma=gamma, mass=mass)
        misses += [z[k] - exact, factor[k] / (prefactor * np.exp(1j * action / HBAR)) - 1]
    return max(np.abs(miss).max() for miss in misses)


@doubts_expected
@pytest.mark.parametrize("integrator", ["order6", "exact"])
@pytest.mark.parametrize(
    "hessian",
    [HESSIAN, np.diag([1.2, 0.8, 1.7]), np.diag([1.2, 0.0, -0.02])],
    ids=["coupled", "only gamma coupled", "free and inverted"],
)
def test_coupled_oscillators(engine, integrator, hessian):
    miss = quadratic_miss(
        hessian, GAMMA, MASS, 0.05, [31, 97, 180, 333], engine=engine, integrator=integrator
    )
    assert miss < 0.06**6  # (ω·dt)⁶


@doubts_expected
@pytest.mark.parametrize("coupling", [0.0, 0.2])
def test_branch_when_the_determinant_turns_by_more_than_pi_a_step(engine, coupling):
    size, dt = 24, 0.3
    hessian = np.diag(np.linspace(0.8, 1.6, size)) + coupling * (
        np.eye(size, k=1) + np.eye(size, k=-1)
    )
    gamma = np.diag(np.geomspace(0.2, 6, size))
    assert np.sqrt(np.linalg.eigvalsh(hessian)).sum() * dt > 2 * np.pi
    miss = quadratic_miss(
        hessian, gamma, 1.0, dt, [1, 2, 3, 10, 37], engine=engine, integrator="order6"
    )
    assert miss < 0.42**6  # (ω·dt)⁶; a lost sign would give 2


def determinant_formula(stability, gamma):
    (qq, qp), (pq, pp) = (np.split(half, 2, axis=2) for half in np.split(stability, 2, axis=1))
    inverse = np.linalg.inv(gamma)
    square = np.linalg.det((qq + inverse @ pp @ gamma - 1j * qp @ gamma + 1j * inverse @ pq) / 2)
    return np.sqrt(np.abs(square)) * np.exp(0.5j * np.unwrap(np.angle(square)))


@pytest.mark.parametrize("integrator", ORDERS)
def test_anharmonic_prefactor_is_the_papers_determinant_of_the_flows_jacobian(integrator):
    options = {"dt": 0.05, "steps": 150, "mass": MASS, "integrator": integrator}
    path = hk.trajectory(COUPLED, hk.Gaussian(Q, P, GAMMA), **options)
    np.testing.assert_allclose(
        path.prefactor, determinant_formula(path.stability, GAMMA), atol=10 * ROUNDING
    )

    def end(shift):
        moved = hk.trajectory(COUPLED, hk.Gaussian(Q + shift[:3], P + shift[3:], GAMMA), **options)
        return np.concatenate([moved.q[-1], moved.p[-1]])

    direction, step = np.sin(np.arange(1.0, 7.0)), 1e-5
    slope = (end(step * direction) - end(-step * direction)) / (2 * step)
    np.testing.assert_allclose(path.stability[-1] @ direction, slope, atol=ROUNDING / step)


def test_ensemble_terms_follow_single_trajectories(engine):
    options = {"dt": 0.05, "steps": 90, "mass": MASS, "hbar": HBAR}
    q, p, factor = follow(COUPLED, hk.Gaussian(**packet(3)), [90], 3, engine=engine, **options)
    for j in range(3):
        path = hk.trajectory(COUPLED, hk.Gaussian(q[0, j], p[0, j], GAMMA), **options)
        expected = path.prefactor[-1] * np.exp(1j * path.action[-1] / HBAR)
        assert abs(factor[1, j] - expected) < 90 * ROUNDING
        np.testing.assert_allclose(q[1, j], path.q[-1], atol=90 * ROUNDING)


@shared
def path_from_origin(hessian, **options):
    return hk.trajectory(hk.Harmonic(hessian), hk.Gaussian([0, 0], 0, 1), **options)


@doubts_expected
def test_prefactor_keeps_its_digits_along_a_barrier(engine):
    # M grows to 1e13, where the determinant formula itself has no digit left. With γ = 1 the
    # problem separates into normal modes.
    turn = np.array([[0.8, -0.6], [0.6, 0.8]])
    hessian = turn @ np.diag([-1.0, 2.25]) @ turn.T
    path = path_from_origin(hessian, dt=0.05, steps=600, integrator="order6")
    exact = np.sqrt(np.cosh(30.0)) * harmonic.prefactor(30.0, gamma=1.0, omega=1.5)
    assert abs(path.prefactor[-1] / exact - 1) < 0.075**6
    _, _, factor = follow(
        hk.Harmonic(hessian),
        hk.Gaussian([0, 0], 0, 1),
        [600],
        dt=0.05,
        integrator="order6",
        engine=engine,
    )
    np.testing.assert_allclose(np.abs(factor[1]), abs(exact), rtol=0.075**6)


CASES = {
    "morse": (hk.Morse(9.0, 0.25, 0.1, 0.3), hk.Gaussian(**packet(1)), {"points": "sobol"}),
    "modes": (hk.Morse([9.0, 7.0], [0.25, 0.3]), hk.Gaussian(Q[:2], P[:2], [1.5, 0.9]), {}),
    "coupled": (COUPLED, hk.Gaussian(**packet(3)), {"integrator": "order4", "frozen_gamma": 1.2}),
    "eigenstate": (
        hk.Morse(9.0, 0.25),
        hk.HarmonicEigenstate(3, 0.2, 0.3, 1.4),
        {"frozen_gamma": 0.9},
    ),
    "cat": (
        hk.Morse(9.0, 0.25),
        hk.Superposition([hk.Gaussian(-1, 0.2, 1.5), hk.Gaussian(2, 0, 0.8)], [1, 0.5j]),
        {"discard_above": 1.2},
    ),
}


@needs_numba
@doubts_expected
@pytest.mark.parametrize(("potential", "state", "extra"), CASES.values(), ids=CASES)
def test_engines_agree_to_rounding(potential, state, extra):
    size, steps = state.dimension, 60
    observe = {
        "psi": hk.Wavefunction((np.linspace(-7, 9, 37),) * size, at=[steps, 0, 17]),
        "c": hk.Autocorrelation(),
        "e": hk.Ensemble([33]),
    }
    options = {"dt": 0.05, "steps": steps, "trajectories": 203, "mass": MASS[:size], "hbar": HBAR}
    plain, compiled = (
        hk.propagate(potential, state, observe=observe, seed=2, engine=name, **options, **extra)
        for name in ("numpy", "numba")
    )
    assert compiled.provenance["engine"] == "numba"
    assert plain.diagnostics.discarded == compiled.diagnostics.discarded
    for name in observe:
        for field in "value", "error":
            pair = getattr(plain[name], field), getattr(compiled[name], field)
            np.testing.assert_allclose(*pair, rtol=0, atol=steps * ROUNDING)


@needs_numba
@doubts_expected
def test_engines_agree_when_a_run_takes_several_kernel_calls():
    at, state = [*range(300), 9000, 9001], hk.Gaussian(**packet(1))
    options = {"dt": 0.002, "steps": 9001, "trajectories": 5, "seed": 1}
    plain, compiled = (
        hk.propagate(
            hk.Morse(9.0, 0.25),
            state,
            observe={"c": hk.Autocorrelation(at)},
            engine=name,
            **options,
        )
        for name in ("numpy", "numba")
    )
    np.testing.assert_allclose(plain["c"].value, compiled["c"].value, atol=100 * ROUNDING)
