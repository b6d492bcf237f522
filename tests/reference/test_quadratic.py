import numpy as np
import pytest

from reference import harmonic, quadratic, split_operator, states

EPS = np.finfo(float).eps
GAMMA, MASS = np.array([[1.6, 0.5], [0.5, 0.9]]), np.array([0.8, 1.7])
HESSIANS = {
    "bound": np.array([[1.4, -0.4], [-0.4, 2.2]]),
    "singular": np.array([[0.5, 0.5], [0.5, 0.5]]),
    "indefinite": np.array([[1.0, 0.3], [0.3, -0.2]]),
}


@pytest.mark.parametrize("t", [-7.3, 0.0, 41.0])
def test_one_dimension_is_the_closed_form(t):
    system, oscillator = {"hessian": 0.8 * 1.3**2, "mass": 0.8}, {"omega": 1.3, "mass": 0.8}
    state = {"q": 0.7, "p": -0.9, "gamma": 2.9, "hbar": 0.6}
    # Rounding grows with ωt ≤ 54, times the size of the exponents and of M.
    close = {"abs": 2e3 * EPS}
    assert quadratic.stability(t, **system) == pytest.approx(
        harmonic.stability(t, **oscillator), **close
    )
    assert quadratic.prefactor(t, gamma=2.9, **system) == pytest.approx(
        harmonic.prefactor(t, gamma=2.9, **oscillator), **close
    )
    times = np.array([[t, 3.0], [-1.0, t / 2]])
    assert quadratic.autocorrelation(times, **state, **system) == pytest.approx(
        harmonic.autocorrelation(times, **state, **oscillator), **close
    )


@pytest.mark.parametrize("kind", HESSIANS)
def test_prefactor_is_the_unwrapped_root_of_the_determinant(kind):
    system, times = {"hessian": HESSIANS[kind], "mass": MASS}, np.linspace(0, 12, 121)
    m = np.array([quadratic.stability(t, **system) for t in times])
    qq, qp, pq, pp = m[:, :2, :2], m[:, :2, 2:], m[:, 2:, :2], m[:, 2:, 2:]
    inverse = np.linalg.inv(GAMMA)
    det = np.linalg.det((qq + inverse @ pp @ GAMMA - 1j * qp @ GAMMA + 1j * inverse @ pq) / 2)
    root = np.sqrt(np.abs(det[-1])) * np.exp(0.5j * np.unwrap(np.angle(det))[-1])
    # Rounding in some tens of matrix products, times the condition number of the determinant.
    tolerance = 100 * EPS * np.linalg.norm(m[-1])
    assert abs(quadratic.prefactor(12, gamma=GAMMA, **system) / root - 1) < tolerance


def test_branch_survives_64_rotated_modes():
    rng = np.random.default_rng(1)
    omega, gamma = rng.uniform(0.5, 2, 64), rng.uniform(0.3, 3, 64)
    rotation = np.linalg.qr(rng.normal(size=(64, 64)))[0]
    rotated = quadratic.prefactor(
        9.0,
        hessian=rotation * (0.8 * omega**2) @ rotation.T,
        gamma=rotation * gamma @ rotation.T,
        mass=0.8,
    )
    modes = [
        harmonic.prefactor(9.0, gamma=g, omega=w, mass=0.8)
        for g, w in zip(gamma, omega, strict=True)
    ]
    # Rounding in each of 64 modes over some 300 steps.
    assert abs(rotated / np.prod(modes) - 1) < 64 * 300 * EPS


@pytest.mark.parametrize("kind", HESSIANS)
def test_autocorrelation_is_the_limit_of_the_grid_solver(kind):
    hessian, state = HESSIANS[kind], {"q": [0.6, -0.4], "p": [0.3, 0.5], "gamma": GAMMA}
    axes = (np.linspace(-14, 14, 96), np.linspace(-15, 15, 108))
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    potential = np.sum(points @ hessian * points, axis=-1) / 2
    psi0 = states.gaussian(axes, hbar=0.7, **state)
    coarse, fine = (
        split_operator.solve(
            potential, psi0, axes, dt=0.02 / n, steps=150 * n, mass=MASS, hbar=0.7
        ).autocorrelation[:: 10 * n]
        for n in (1, 2)
    )
    exact = quadratic.autocorrelation(
        np.linspace(0, 3, 16), hessian=hessian, mass=MASS, hbar=0.7, **state
    )
    # Richardson extrapolation leaves order dt⁴: the dt² error times (ω·dt)², with ω < 2.
    assert np.abs((4 * fine - coarse) / 3 - exact).max() < np.abs(fine - coarse).max() * 0.04**2


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("hessian", [[1, 2], [0, 1]]),
        ("gamma", [[1, 2], [2, 1]]),
        ("gamma", np.eye(3)),
        ("mass", [1, 0]),
        ("mass", [1, 1, 1]),
    ],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises(ValueError, match=f"^{name} "):
        quadratic.prefactor(1.0, **{"hessian": np.eye(2), "gamma": 1.0, name: value})


def test_runaway_motion_is_refused():
    with pytest.raises(ValueError, match="too long"):
        quadratic.prefactor(50.0, hessian=HESSIANS["indefinite"] * 10, gamma=GAMMA)
    with pytest.raises(ValueError, match="too long"):
        quadratic.stability(1e3, hessian=-1.0)
