import math

import numpy as np
import pytest

from reference import harmonic, morse, phase_space, split_operator, states

X = np.linspace(-12, 12, 256)
STATE = {"q": 0.7, "p": -0.9, "gamma": 1.9, "hbar": 0.6}
# Radius 9 cuts at exp(−40) and spacing 0.2 aliases at about exp(−100); rounding is left.
EXACT_LATTICE = {"spacing": 0.2, "radius": 9.0}
EPS = np.finfo(float).eps


def well(x):
    k = 0.8 * 1.3**2
    return k * x**2 / 2 + 0.2 * x + 0.3, k * x + 0.2, np.full_like(x, k)


@pytest.mark.parametrize("steps", [0, 37, 300])
def test_quadratic_potential_equals_strang_splitting(steps):
    run = {"dt": 0.1, "steps": steps, "mass": 0.8}
    result = phase_space.herman_kluk(well, X, **STATE, **run, **EXACT_LATTICE)
    grid = split_operator.solve(well(X)[0], states.gaussian(X, **STATE), X, hbar=0.6, **run)
    # Each step rounds phases of order 10.
    tolerance = 10 * EPS * (steps + 10)
    assert states.norm(result.psi - grid.psi[0], X) < tolerance
    assert abs(result.autocorrelation - grid.autocorrelation[-1]) < tolerance
    assert abs(result.norm - 1) < tolerance


def test_variance_of_an_oscillator_needs_no_grid():
    result = phase_space.herman_kluk(
        well, [], dt=0.01, steps=100, mass=0.8, **STATE, **EXACT_LATTICE
    )
    exact = 4 * abs(harmonic.prefactor(1.0, gamma=1.9, omega=1.3, mass=0.8)) ** 2 - 1
    # Verlet's M is wrong by a relative (ω·dt)²(1/8 + ωt/24), and V + 1 is linear in M.
    assert abs(result.variance - exact) < (exact + 1) * 0.013**2 * (1 / 8 + 1.3 / 24)


def morse_figures(chi, steps, spacing):
    """Return ‖ψ‖, its distance from the grid solution at the same dt, and the variance."""
    omega, state = 0.0041, {"q": 0.0, "p": 0.0, "gamma": 0.00456}
    potential = morse.potential(
        depth=omega / (4 * chi), decay=math.sqrt(2 * omega * chi), q_eq=20.95, v_eq=0.1
    )
    # Room for what dissociates, at speeds up to 0.5.
    x = -200 + 2.0 * np.arange(512 if steps < 300 else 4096)
    grid = split_operator.solve(potential(x)[0], states.gaussian(x, **state), x, dt=8, steps=steps)
    result = phase_space.herman_kluk(
        potential, x, dt=8, steps=steps, spacing=spacing, radius=5.5, **state
    )
    return np.array([result.norm, states.norm(result.psi - grid.psi[0], x), result.variance])


@pytest.mark.parametrize(
    ("chi", "steps", "independent"),
    [(0.005, 196, (0.98957, 0.01587, 3.749)), (0.01, 202, (0.97774, 0.03033, 6.266))],
)
def test_one_morse_oscillation_against_an_independent_quadrature(chi, steps, independent):
    # Half a unit in the last digit quoted; this lattice is converged beyond it.
    assert (np.abs(morse_figures(chi, steps, 0.05) - independent) < (5e-6, 5e-6, 5e-4)).all()


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("chi", "steps", "independent", "last_digit"),
    [
        (0.005, 1960, (0.982, 0.042, 13.1), (1e-3, 1e-3, 0.1)),
        (0.01, 2020, (0.9985, 0.0535, 46.1), (1e-4, 1e-4, 0.1)),
    ],
)
def test_ten_morse_oscillations_against_an_independent_quadrature(
    chi, steps, independent, last_digit
):
    coarse, fine = (morse_figures(chi, steps, spacing) for spacing in (0.025, 0.0125))
    # Half a unit in the last digit quoted, and the lattice error as a halved spacing shows it.
    assert (np.abs(fine - independent) < np.divide(last_digit, 2) + np.abs(fine - coarse)).all()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("dt", 1.4),
        ("steps", -1),
        ("spacing", 0),
        ("x", [np.nan]),
        ("potential", lambda x: (x * np.nan, x, x * 0)),
        ("potential", lambda x: (-2 * x**2, -4 * x, x * 0 - 4)),
    ],
)
def test_bad_arguments_are_named(name, value):
    good = {"potential": well, "x": X, "dt": 0.1, "steps": 60, "spacing": 0.5, **STATE}
    with pytest.raises(ValueError, match=f"^{name} "):
        phase_space.herman_kluk(**{**good, name: value})
