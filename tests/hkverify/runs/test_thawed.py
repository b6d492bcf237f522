import numpy as np
import pytest

import hkverify as hk
from reference import harmonic, quadratic, split_operator, states
from reproduce.claims.evidence import ROUNDING
from tests.support import HBAR, HESSIAN, MASS, packet


def test_is_the_closed_form_in_an_oscillator_over_many_periods():
    x, state = np.linspace(-9, 9, 120), hk.Gaussian(0.8, -0.5, 3.1)
    observe, options = (
        {"psi": hk.Wavefunction(x, at=[0, 100, 230, 700])},
        {"mass": 1.3, "hbar": HBAR},
    )
    psi = hk.thawed_gaussian(
        hk.Harmonic(1.3), state, dt=0.05, steps=700, integrator="order6", observe=observe, **options
    )["psi"]
    exact = [
        harmonic.wavefunction(x, t, q=0.8, p=-0.5, gamma=3.1, omega=1.0, **options)
        for t in psi.times
    ]
    assert psi.distance(exact).max() < 0.05**6
    assert not psi.error.any()


def test_autocorrelation_in_three_coupled_dimensions():
    options, observe = {"mass": MASS, "hbar": HBAR}, {"c": hk.Autocorrelation(range(0, 400, 37))}
    c = hk.thawed_gaussian(
        hk.Harmonic(HESSIAN),
        hk.Gaussian(**packet(3)),
        dt=0.05,
        steps=400,
        integrator="order6",
        observe=observe,
        **options,
    )["c"]
    exact = quadratic.autocorrelation(c.times, hessian=HESSIAN, **packet(3), **options)
    np.testing.assert_allclose(c.value, exact, atol=0.06**6)


def test_is_strang_splitting_at_the_same_step():
    axes, potential = (np.linspace(-14, 14, 144),) * 2, hk.Harmonic(HESSIAN[:2, :2], 0.2, 0.3)
    options = {"dt": 0.25, "steps": 40, "mass": MASS[:2], "hbar": HBAR}
    psi = hk.thawed_gaussian(
        potential, hk.Gaussian(**packet(2)), observe={"psi": hk.Wavefunction(axes)}, **options
    )["psi"]
    values, psi0 = (
        potential(*np.meshgrid(*axes, indexing="ij")),
        states.gaussian(axes, hbar=HBAR, **packet(2)),
    )
    assert psi.distance(split_operator.solve(values, psi0, axes, **options).psi)[0] < 40 * ROUNDING


def test_reports_a_grid_that_misses():
    observe = {"psi": hk.Wavefunction(np.linspace(0, 5, 50))}
    with pytest.warns(hk.AccuracyWarning, match="misses"):
        hk.thawed_gaussian(hk.Harmonic(1), hk.Gaussian(0, 0, 1), dt=0.1, steps=3, observe=observe)
