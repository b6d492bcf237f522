import math

import numpy as np
import pytest
from scipy.special import eval_hermite

from reference import states

# Trapezoid sums of resolved Gaussians are exact; exponents and sums lose two digits to rounding.
ROUNDING = 100 * np.finfo(float).eps
X = np.linspace(-14, 14, 401)
STATE = {"q": 0.4, "p": -1.1, "gamma": 1.7, "hbar": 0.6}


def test_coupled_gaussian_has_the_right_moments():
    axes = (np.linspace(-7, 7, 64), np.linspace(-7, 7, 60), np.linspace(-7, 7, 56))
    gamma = np.array([[1.5, 0.3, -0.2], [0.3, 1.1, 0.1], [-0.2, 0.1, 0.9]])
    q, p = np.array([0.4, -0.3, 0.2]), np.array([0.5, -0.7, 0.2])
    psi = states.gaussian(axes, q=q, p=p, gamma=gamma, hbar=0.6)
    assert abs(states.norm(psi, axes) - 1) < 10 * ROUNDING  # 2·10⁵ terms

    momenta = [2 * np.pi * 0.6 * np.fft.fftfreq(a.size, a[1] - a[0]) for a in axes]
    for grid, values, mean, covariance in (
        (axes, psi, q, 0.3 * np.linalg.inv(gamma)),
        (momenta, np.fft.fftn(psi), p, 0.3 * gamma),
    ):
        points = np.reshape(np.meshgrid(*grid, indexing="ij"), (3, -1))
        weights = np.abs(values.ravel()) ** 2
        assert np.abs(np.average(points, 1, weights) - mean).max() < ROUNDING
        assert np.abs(np.cov(points, aweights=weights, ddof=0) - covariance).max() < ROUNDING


def test_eigenstate_is_a_product_of_hermite_functions():
    axes, state = (X, X[::2]), {"q": [0.4, -1], "p": [-1.1, 2], "gamma": [1.7, 0.8], "hbar": 0.6}
    factors = [
        eval_hermite(n, math.sqrt(gamma / 0.6) * (x - q)) / math.sqrt(2**n * math.factorial(n))
        for n, x, q, gamma in zip((3, 6), axes, state["q"], state["gamma"], strict=True)
    ]
    expected = np.outer(*factors) * states.gaussian(axes, **state)
    assert np.abs(states.eigenstate(axes, quanta=(3, 6), **state) - expected).max() < ROUNDING


def test_eigenstates_are_orthonormal():
    basis = np.array([states.eigenstate(X, quanta=n, **STATE) for n in (0, 1, 2, 17, 60)])
    gram = basis.conj() @ basis.T * np.ptp(X) / (X.size - 1)
    assert np.abs(gram - np.eye(5)).max() < ROUNDING


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("quanta", -1),
        ("quanta", 0.5),
        ("gamma", [[1, 0.2], [0.2, 1]]),
        ("q", [0, 0, 0]),
        ("axes", (X,) * 4),
    ],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises(ValueError, match=f"^{name} "):
        states.eigenstate(**{"axes": (X, X), "quanta": 1, **STATE, name: value})


def test_norm_needs_a_matching_uniform_grid():
    with pytest.raises(ValueError, match=r"^psi "):
        states.norm(X[1:], X)
    with pytest.raises(ValueError, match=r"^axes "):
        states.norm(X, X**3)
