import numpy as np
import pytest

from reference import estimator, morse, phase_space, split_operator, states, thawed

X = np.linspace(-12, 12, 256)
STATE = {"q": 0.7, "p": -0.9, "gamma": 1.9, "hbar": 0.6}
RUN, AT = {"dt": 0.1, "mass": 0.8}, [0, 37, 37, 120]
# Each step rounds phases of order 10.
ROUNDING = 10 * np.finfo(float).eps * (AT[-1] + 10)


def well(x):
    k = 0.8 * 1.3**2
    return k * x**2 / 2 + 0.2 * x + 0.3, k * x + 0.2, np.full_like(x, k)


@pytest.fixture(scope="module")
def strang():
    psi0 = states.gaussian(X, **STATE)
    return split_operator.solve(well(X)[0], psi0, X, hbar=0.6, steps=AT[-1], at=AT, **RUN)


def test_lattice_equals_strang_splitting_in_a_quadratic_potential(strang):
    alpha, cell = estimator.lattice(spacing=0.2, radius=9.0)
    terms = estimator.follow(well, alpha, at=AT, **STATE, **RUN)
    assert np.abs(terms.wavefunction(X, cell) - strang.psi).max() < ROUNDING
    assert np.abs(cell * terms.integrand(X, 1).sum(axis=1) - strang.psi[1]).max() < ROUNDING
    assert (
        np.abs(cell * terms.correlation.sum(axis=1) - strang.autocorrelation[AT]).max() < ROUNDING
    )


def test_densities_are_normalised_and_give_the_variance():
    potential, (alpha, cell) = morse.potential(depth=9.0, decay=0.25), estimator.lattice(0.1, 7.0)
    terms = estimator.follow(potential, alpha, at=10, **STATE, **RUN)
    whole = phase_space.herman_kluk(potential, [], steps=10, **STATE, **RUN)
    assert [cell * terms.density(a).sum() for a in (2, 3, 4)] == pytest.approx([1, 1, 1])
    second = cell * (np.abs(terms.coefficient[0]) ** 2 / terms.density(4)).sum()
    assert second - whole.norm**2 == pytest.approx(whole.variance, rel=ROUNDING)


def test_thawed_gaussian_equals_strang_splitting_in_a_quadratic_potential(strang):
    psi = thawed.wavefunction(well, X, at=AT, **STATE, **RUN)
    assert np.abs(psi - strang.psi).max() < ROUNDING


@pytest.mark.parametrize("at", [[], [2, 1], [-1], [0.5]])
def test_steps_must_rise_from_zero(at):
    with pytest.raises(ValueError, match="at must"):
        estimator.follow(well, [0j], at=at, **STATE, **RUN)
