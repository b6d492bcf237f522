import itertools
import pickle
from dataclasses import replace

import numpy as np
import pytest
from ase import units
from ase.calculators.fd import calculate_numerical_forces

from reference import triatomic
from reference.edges import EdgeWarning
from tests.triatomics import (
    HCN,
    HOCL,
    HOD,
    WATER,
    WAVENUMBER,
    cartesian,
    exact_franck_condon,
    water_cation,
)

#: What the solver is meant to reach.
ACCURACY = 0.02 * WAVENUMBER
#: Masses times this make a molecule nearly harmonic. Its relative corrections are a series in
#: 1/√HEAVY, whose coefficients are below 1, as the series serves for the real molecule.
HEAVY = 1e6


def heavy(model, factor=HEAVY):
    return replace(model, daltons=tuple(factor * mass for mass in model.daltons))


def normal_modes(model):
    """The frequencies, and the Cartesian displacement (modes, 3, 3) for a unit of each mode."""
    centre, shifts = cartesian(*model.minimum), 1e-5 * np.eye(9).reshape(9, 3, 3)
    hessian = [(model.gradient(centre + s) - model.gradient(centre - s)) / 2e-5 for s in shifts]
    roots = np.sqrt(np.repeat(model.masses, 3))
    squares, vectors = np.linalg.eigh(np.reshape(hessian, (9, 9)) / np.outer(roots, roots))
    first = 5 if model.degrees == 180 else 6
    return np.sqrt(squares[first:]), (vectors.T[first:] / roots).reshape(-1, 3, 3)


@pytest.mark.parametrize(("a", "b"), [(30.0, 18.0), (40.0, 0.0)], ids=["bent", "linear"])
def test_levels_of_a_separable_molecule_with_a_fixed_centre(a, b):
    # j² + a²/2(1 − cos θ) + b²/2(1 + cos θ) has the eigenvalues l(l + 1), l = n + (a + b)/2.
    # Each bond is then a hydrogen atom's radial problem, −Z/r + (B + l(l + 1)/2m)/r².
    mass, charge, core = np.array([[1800.0, 3000.0], [2.0, 2.6], [1.8, 2.5]])

    def potential(r_1, r_2, theta):
        angular = (a / 2 / np.sin(theta / 2)) ** 2 + (b / 2 / np.cos(theta / 2)) ** 2
        r = np.stack([r_1, r_2], axis=-1)
        return ((core + angular[..., None] / (2 * mass)) / r**2 - charge / r).sum(axis=-1)

    def level(n_1, n_2, n):
        j = n + (a + b) / 2
        principal = np.array([n_1, n_2]) + 0.5 + np.sqrt(0.25 + 2 * mass * core + j * (j + 1))
        return -(mass * charge**2 / (2 * principal**2)).sum()

    bonds = 2 * (core + (a + b) ** 2 / (8 * mass)) / charge
    surface = triatomic.Surface(potential, (*bonds, np.arccos((b - a) / (a + b))))
    found = triatomic.levels(surface, masses=[1e16, *mass], count=20, ceiling=0.06)
    exact = sorted(itertools.starmap(level, itertools.product(range(20), repeat=3)))[:20]
    assert np.abs(found.energies - exact).max() < ACCURACY


@pytest.mark.parametrize("model", [HOD, HCN], ids=["HOD", "HCN"])
def test_heavy_molecule_has_the_harmonic_frequencies_and_intensities(model):
    omega, modes = normal_modes(model)
    slopes = model.dipole(cartesian(*model.minimum) + 1e-30j * modes).imag / 1e-30
    # In SI units, A = N_A |∂μ/∂Q|²/12ε₀c².
    squares = (slopes**2).sum(axis=1) * units._e**2 / units._me
    strengths = units._Nav * squares / (12 * units._eps0 * units._c**2) / 1000
    stretches = slice(-2 if len(omega) == 4 else 0, None)  # one quantum of a linear bend has l = 1

    def rescaled(factor):
        """The ground level, the fundamentals and their intensities, at the real masses' scale."""
        exact = heavy(model, factor).exact()
        energies = exact.energies * np.sqrt(factor)
        gaps = energies - energies[0]
        own = np.abs(gaps - omega[stretches, None]).argmin(axis=1)
        assert np.delete(exact.intensities, own).sum() < exact.intensities.sum() / np.sqrt(factor)
        return np.concatenate([energies[:1], gaps[own], exact.intensities[own] * factor])

    # Extrapolation removes the first term of the series.
    limit = 2 * rescaled(4 * HEAVY) - rescaled(HEAVY)
    harmonic = [omega.sum() / 2, *omega[stretches], *strengths[stretches]]
    assert limit == pytest.approx(harmonic, rel=1 / HEAVY)


def test_exchanging_the_ends_changes_nothing():
    options = {"count": 6, "ceiling": 0.025}
    centre, one, two = HOCL.daltons
    mirrored = replace(HOCL, daltons=(centre, two, one), bonds=HOCL.bonds[::-1])
    results = []
    for model in HOCL, mirrored:
        found = triatomic.levels(model.surface, masses=model.masses, **options)
        results.append((found.energies, triatomic.intensities(found, model.dipole)))
    # The two grids are the same, so only the eigensolver's tolerance is left.
    assert results[0][0] == pytest.approx(results[1][0], rel=1e-9)
    assert results[0][1] == pytest.approx(results[1][1], abs=1e-5)


@pytest.mark.parametrize("model", [WATER, HCN], ids=["H2O", "HCN"])
def test_a_larger_and_finer_grid_changes_nothing(model):
    usual, finer = model.exact(), model.exact(safety=1.3)
    assert np.abs(usual.energies - finer.energies).max() < ACCURACY
    assert usual.intensities == pytest.approx(finer.intensities, abs=1e-3)


def test_parities_of_water_are_those_of_its_modes():
    assert WATER.exact().parities[:5].tolist() == [1, 1, 1, 1, -1]  # 0, ν₂, 2ν₂, ν₁, ν₃


def test_heavy_molecule_has_the_spectrum_of_displaced_oscillators():
    lower = heavy(HOD)
    one, two = lower.bonds
    step = 0.08 / HEAVY**0.25  # about the width of the ground state
    bonds = one._replace(length=one.length + step), two._replace(length=two.length - step / 2)
    upper = replace(lower, bonds=bonds, degrees=lower.degrees + np.degrees(step))
    omega, modes = normal_modes(lower)
    shift = lower.masses[:, None] * (cartesian(*upper.minimum) - cartesian(*lower.minimum))
    huang_rhys = omega / 2 * (modes * shift).sum(axis=(1, 2)) ** 2

    times = np.linspace(-1, 1, 41) * 2 * np.pi / omega[0]
    options = {"masses": lower.masses, "ceiling": 6 * omega[-1], "duration": times[-1]}
    found = triatomic.franck_condon(lower.surface, upper.surface, **options)
    exponent = (np.exp(-1j * np.outer(times, omega)) - 1) @ huang_rhys
    exact = np.exp(exponent - 0.5j * omega.sum() * times)
    assert found.ground == pytest.approx(omega.sum() / 2, rel=HEAVY**-0.5)
    # The cubic terms act in first order here. They are about `step`/bohr of the quadratic ones.
    phase = (huang_rhys @ omega) * times[-1]
    assert np.abs(found.autocorrelation(times) - exact).max() < step * phase


def test_spectrum_of_water_obeys_the_sum_rules_and_starts_at_the_cations_ground_level():
    cation, sigma = water_cation(), 400 * WAVENUMBER
    found = exact_franck_condon(WATER, cation, sigma, ceiling=0.08)
    assert abs(found.ground - WATER.exact().energies[0]) < ACCURACY
    assert abs(found.energies[0] - cation.offset - cation.exact().energies[0]) < ACCURACY

    # The mean photon energy is the ground state's mean of V₂ − V₁.
    ground = triatomic.levels(WATER.surface, masses=WATER.masses, count=1, ceiling=0.04)
    places = ground.grid.places
    geometries = np.stack([places.real, places.imag], axis=-1)
    mean = (ground.states[0] ** 2 * (cation.energy(geometries) - WATER.energy(geometries))).sum()
    photons, spacing = np.linspace(0.4, 0.8, 1000, retstep=True)
    weights = found.spectrum(photons, sigma) * spacing
    assert weights.sum() == pytest.approx(1, abs=ACCURACY)
    assert abs(weights @ photons - mean) < ACCURACY

    # The lines hold to the end of their duration: only the weight above the ceiling can be amiss.
    longer = exact_franck_condon(WATER, cation, sigma / 2, ceiling=0.08)
    times = np.linspace(0, found.duration, 200)
    beyond = longer.weights[longer.energies > cation.offset + 0.08].sum()
    assert np.abs(found.autocorrelation(times) - longer.autocorrelation(times)).max() < beyond
    with pytest.raises(ValueError, match="within the duration"):
        found.autocorrelation(2 * found.duration)
    with pytest.raises(ValueError, match="needs a duration"):
        found.spectrum(photons, sigma / 2)


def test_spectrum_above_the_ceiling_warns():
    surfaces = WATER.surface, water_cation(0.2).surface
    with pytest.warns(EdgeWarning, match="raise ceiling"):
        triatomic.franck_condon(*surfaces, masses=WATER.masses, ceiling=0.04, duration=100)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ceiling": 0.024}, "fewer than 2 levels"),
        ({"ceiling": 0.3}, "does not confine"),
        ({"masses": [1, -1, 1]}, "mass must be positive"),
        ({"count": 0}, "count"),
        ({"surface": triatomic.Surface(WATER.potential, (1.8, 1.8, 104.5))}, "minimum must"),
    ],
)
def test_refusals(change, message):
    options = {"surface": WATER.surface, "masses": WATER.masses, "count": 2, "ceiling": 0.04}
    with pytest.raises(ValueError, match=message):
        triatomic.levels(**options | change)


@pytest.mark.parametrize("model", [HOCL, HCN], ids=["HOCl", "HCN"])
def test_calculator_has_the_forces_of_its_energy_and_counts_its_calls(model):
    atoms = pickle.loads(pickle.dumps(model.atoms()))
    forces = atoms.get_forces()
    atoms.get_dipole_moment()
    assert atoms.calc.calls == 1
    # A central difference errs by step²/6 times the third derivative, below 1000 eV/Å³.
    assert np.abs(forces - calculate_numerical_forces(atoms, eps=1e-4)).max() < 1e-8 / 6 * 1000
