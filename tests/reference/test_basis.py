import numpy as np
import pytest

from reference import basis, quadratic, split_operator, states
from reference.edges import EdgeWarning

OSCILLATOR = {(2, 0): 0.5, (0, 2): 0.5}


@pytest.mark.parametrize("times", [np.linspace(0, 8, 81), np.array([[5.0, -0.3], [0.0, 5.0]])])
def test_coupled_oscillators(times):
    terms = {(2, 0, 0): 0.6, (0, 2, 0): 0.45, (0, 0, 2): 0.5, (1, 1, 0): 0.1, (0, 1, 1): -0.05}
    hessian = [[1.2, 0.1, 0], [0.1, 0.9, -0.05], [0, -0.05, 1]]
    state = {"q": [0.7, -0.3, 0.2], "p": [0.2, 0.5, -0.4]}
    values = basis.autocorrelation(times, terms=terms, cutoff=22, edge_tolerance=1e-12, **state)
    exact = quadratic.autocorrelation(times, hessian=hessian, gamma=1.0, **state)
    # Lost amplitude must come back to matter, so the error is of the order of the edge population.
    assert np.abs(values - exact).max() < 1e-12


def test_anharmonic_potential_is_the_limit_of_the_grid_solver():
    terms = {**OSCILLATOR, (2, 1): 0.11, (0, 3): -0.04, (4, 0): 0.01, (2, 2): 0.02, (0, 0): 0.3}
    state, axes = {"q": [0.8, -0.5], "p": [0.3, 0.6]}, (np.linspace(-8, 8, 60),) * 2
    x, y = np.meshgrid(*axes, indexing="ij")
    potential = sum(c * x**i * y**j for (i, j), c in terms.items())
    psi0 = states.gaussian(axes, gamma=1.0, **state)
    coarse, fine = (
        split_operator.solve(potential, psi0, axes, dt=0.02 / n, steps=300 * n).autocorrelation
        for n in (1, 2)
    )
    coarse, fine = coarse[::20], fine[::40]
    values = basis.autocorrelation(
        np.linspace(0, 6, 16), terms=terms, cutoff=40, edge_tolerance=1e-9, **state
    )
    # Richardson extrapolation leaves order dt⁴: the dt² error times (ω·dt)², with ω < 2.
    assert np.abs((4 * fine - coarse) / 3 - values).max() < np.abs(fine - coarse).max() * 0.04**2


@pytest.mark.parametrize(
    ("terms", "q", "t"),
    [
        pytest.param(OSCILLATOR, 12.0, 0.0, id="starts beyond the basis"),
        pytest.param({(2,): 8.0}, 0.0, np.pi / 4, id="even shells only, and back by the end"),
    ],
)
def test_a_small_basis_warns(terms, q, t):
    with pytest.warns(EdgeWarning, match="cutoff"):
        basis.autocorrelation(t, terms=terms, q=q, p=0.0, cutoff=21)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("terms", {}),
        ("terms", {(2,): 1, (2, 0): 1}),
        ("terms", {(-1, 0): 1}),
        ("terms", {(2, 0): np.nan}),
        ("q", [0, 0, 0]),
        ("cutoff", 1),
    ],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises(ValueError, match=f"{name} must"):
        basis.autocorrelation(
            1.0, **{"terms": OSCILLATOR, "q": 0, "p": 0, "cutoff": 4, name: value}
        )
