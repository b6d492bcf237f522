"""H among harmonic states and frozen Gaussians, against the basis solver and closed forms."""

import numpy as np
import pytest

import hkverify as hk
from hkverify.formula.polynomial import Polynomial, root_factorial
from hkverify.vibrations.hamiltonian import Hamiltonian, Projector
from hkverify.vibrations.settings import listed_states
from hkverify.vibrations.well import by_quadrature, closed_form, expand
from reference import basis, morse
from tests.molecules import random_field
from tests.small import normal_modes

OMEGA = np.array([1.0, 1.7])
FIELD = hk.ForceField(OMEGA, {(0, 0, 1): 0.2, (1, 1, 1): -0.3, (0, 1, 1, 1): 0.06, (0,) * 6: 0.72})
TERMS = {(2, 1): 0.1, (0, 3): -0.05, (1, 3): 0.01, (6, 0): 0.001}
HAMILTONIAN = Hamiltonian(OMEGA, closed_form(FIELD.anharmonicity, 1.0))


def test_the_matrix_has_the_basis_solvers_levels():
    found = np.linalg.eigvalsh(HAMILTONIAN.matrix(listed_states(2, 7)))
    np.testing.assert_allclose(found, basis.levels(omega=OMEGA, terms=TERMS, cutoff=7)[0], 1e-12)


def test_a_row_is_one_of_the_matrix():
    states = listed_states(2, 9)
    matrix = HAMILTONIAN.matrix(states) - np.diag(HAMILTONIAN.harmonic(states))
    row = HAMILTONIAN.row((2, 1))
    elements = dict(zip(row.monomials(), row.coefficients, strict=True))
    expected = [elements.get(state, 0) for state in states]
    np.testing.assert_allclose(matrix[states.index((2, 1))], expected, atol=1e-13)


def test_h_acts_on_a_gaussian_as_on_its_harmonic_states(rng):
    states = listed_states(2, 9)  # all that H reaches from three quanta
    bras = [{(0, 0): 1.0}, {(1, 0): 0.6, (1, 2): -0.8}]
    alpha = rng.standard_normal((2, 5)) + 1j * rng.standard_normal((2, 5))
    powers = np.array(states)
    gaussians = (alpha ** powers[..., None]).prod(axis=1) / root_factorial(powers)[:, None]
    rows = np.array([[bra.get(state, 0) for state in states] for bra in bras])
    expected = [rows @ gaussians, rows @ HAMILTONIAN.matrix(states) @ gaussians]
    found = Projector(HAMILTONIAN, [Polynomial.of(bra) for bra in bras])(alpha)
    np.testing.assert_allclose(found, expected, rtol=1e-11)


@pytest.mark.parametrize("dimension", [2, 7])
def test_quadrature_finds_a_quartic_field(dimension, rng):
    field = random_field(rng, dimension)
    series = by_quadrature(lambda x: field.survey(x) - field.omega @ x**2 / 2, field.omega)
    difference = Polynomial.sum_of(
        [series, closed_form(field.anharmonicity, 1.0).times(-1, (0,) * dimension)]
    )
    assert np.abs(difference.coefficients).max() <= 1e-7 * field.omega.min()  # what it may drop


def test_the_series_of_a_morse_curve_has_its_levels():
    physics = {"mass": 1.3, "hbar": 0.7}
    curve = hk.Morse(30.0, 0.25, 0.1, 0.3)
    modes = normal_modes(curve, np.array([1.0]), np.array([1.3]), 0.7)
    expansion = expand(curve, modes, 0.7)
    states = listed_states(1, 20)
    found = expansion.bottom + np.linalg.eigvalsh(expansion.hamiltonian.matrix(states))[:2]
    expected = morse.levels(depth=30.0, decay=0.25, v_eq=0.3, **physics)[:2]
    assert (np.abs(found - expected) < expansion.misfit(np.array(states[:2]))).all()
    assert expansion.misfit(np.array(states[:2])).max() < 1e-5


def test_the_misfit_measures_a_term_that_the_series_cannot_hold():
    names = list("abcdefg")
    formula = " + ".join(f"{name}^2/2" for name in names) + " + 0.01*a*b*c*d*e"
    potential = hk.Expression(formula, names)
    modes = normal_modes(potential, np.zeros(7), np.ones(7), 1.0)
    misfit = expand(potential, modes, 1.0).misfit(np.zeros((1, 7), int))
    # The term's square has a relative variance of 3⁵ − 1, so 2048 points give its root to 17%.
    assert misfit[0] == pytest.approx(0.01 / 2**2.5, rel=0.5)
