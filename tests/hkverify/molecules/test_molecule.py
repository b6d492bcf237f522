"""A molecule as a potential, and its levels against exact ones."""

import pickle
import warnings
from dataclasses import replace
from functools import cache

import ase.build
import numpy as np
import pytest
from ase import Atoms, units
from ase.calculators.morse import MorsePotential
from ase.constraints import FixAtoms
from ase.vibrations import Vibrations

import hkverify as hk
from hkverify.formula.arithmetic import ARRAYS
from tests import real_molecules
from tests.real_molecules import from_job, misses, xtb, xtb_atoms
from tests.triatomics import DALTON, HCN, HOD, MODELS, WATER, WAVENUMBER


@cache
def fitted(model):
    return hk.Molecule(model.atoms())


@pytest.mark.parametrize("model", [HOD, HCN], ids=["bent", "linear"])
def test_it_finds_the_minimum_and_the_harmonic_frequencies(model):
    molecule = fitted(model)
    # A difference over 0.01 bohr errs by 7a²δ²/12, which is under 10⁻⁴, of a frequency.
    np.testing.assert_allclose(molecule.omega, model.harmonic(), rtol=3e-4)
    assert molecule.energy == pytest.approx(0, abs=0.1 * WAVENUMBER)
    assert molecule(*np.zeros(molecule.dimension)) == pytest.approx(0, abs=1e-12)
    np.testing.assert_array_equal(molecule.masses, 1 / molecule.omega)


def test_both_engines_move_on_the_surface_that_it_shows(engine):
    molecule = fitted(WATER)
    state = hk.Gaussian([1.0, -0.8, 0.6], [0.3, 0.2, -0.5], 1.0)
    run = {"dt": 1.0, "steps": 200, "integrator": "order4", "seed": 1, "trajectories": 64}
    run |= {"sampling": "husimi", "points": "random", "discard_above": None}
    with warnings.catch_warnings(action="ignore", category=hk.AccuracyWarning):  # of the few
        ours, plain = (
            hk.propagate(molecule, state, observe={"c": hk.Autocorrelation()}, engine=each, **run)
            for each in (engine, "numpy")
        )
    np.testing.assert_allclose(ours["c"].value, plain["c"].value, atol=1e-9)
    assert ours.diagnostics.energy_drift < 1e-5


def test_the_gradient_and_the_hessian_are_the_slopes_of_the_surface(rng):
    molecule = fitted(HCN)
    q, steps = rng.normal(size=(4, 1)), 1e-5 * np.eye(4)
    here, ahead, behind = (molecule.terms(list(x), ARRAYS) for x in (q, q + steps, q - steps))
    slopes = (molecule.survey(q + steps) - molecule.survey(q - steps)) / 2e-5
    curvatures = (ahead.gradient_array() - behind.gradient_array()) / 2e-5
    np.testing.assert_allclose(here.gradient_array()[:, 0], slopes, atol=1e-10)
    np.testing.assert_allclose(here.hessian_matrix()[..., 0], curvatures, atol=1e-10)


def test_its_mean_energy_is_that_of_its_gaussian(seed):
    molecule = fitted(WATER)
    observe = {"energy": hk.Expectation("energy", at=[0])}
    run = {"dt": 1.0, "steps": 0, "trajectories": 4096, "seed": seed}
    energy = hk.propagate(molecule, molecule.ground_state(), observe=observe, **run)["energy"]
    # The best Gaussian lies above the ground level by about the square of its doubt, in 3 quanta.
    above = molecule.ground_state().doubt ** 2 * 3 * molecule.omega.max()
    assert abs(energy.value[0] - WATER.exact().energies[0]) < 5 * energy.error[0] + 2 * above


def test_a_harmonic_molecule_has_the_exact_flow(engine, tmp_path):
    molecule = from_job(WATER, tmp_path, anharmonic=False)
    state, observe = hk.Gaussian([1.0, 0.5, 0], gamma=1.0), {"c": hk.Autocorrelation()}
    run = {"dt": 50.0, "steps": 20, "trajectories": 512, "seed": 1, "observe": observe}
    run |= {"integrator": "exact", "engine": engine, "mass": molecule.masses}
    ours, plain = (hk.propagate(x, state, **run) for x in (molecule, hk.Harmonic(molecule.omega)))
    np.testing.assert_array_equal(ours["c"].value, plain["c"].value)


def _meets_the_targets(model):
    molecule = fitted(model)
    found = misses(molecule, model.exact())
    fundamentals = found.quanta == 1
    strong = fundamentals & (found.true_intensity > 1)
    assert molecule.forces <= 200
    assert np.abs(found.miss[fundamentals]).mean() < 1.5
    assert np.abs(found.miss[~fundamentals]).mean() < 5
    assert np.abs(found.intensity_miss / found.true_intensity)[strong].max() < 0.04
    assert np.mean(np.abs(found.miss) < 3 * found.error) >= 0.9
    assert np.mean(np.abs(found.intensity_miss) < 3 * found.intensity_error) >= 0.9
    return found


@pytest.mark.parametrize("name", ["H2O", "HCN"])
def test_levels_and_intensities_are_the_exact_ones(name):
    _meets_the_targets(MODELS[name])


@pytest.mark.heavy
def test_the_errors_of_all_triatomics_are_neither_too_small_nor_far_too_large(tmp_path):
    by_forces = [_meets_the_targets(model) for model in MODELS.values()]
    by_field = [misses(from_job(model, tmp_path), model.exact()) for model in MODELS.values()]
    for found in by_forces, by_field:
        ratios = np.concatenate([each.error / np.abs(each.miss) for each in found])
        assert np.mean(ratios > 1 / 3) >= 0.9
        assert np.median(ratios) < 5


def test_the_ground_level_has_watsons_term():
    levels = hk.levels(fitted(WATER), quanta=0)["levels"]
    assert levels.total_error[0] < 2 * WAVENUMBER  # the term is −13 cm⁻¹
    assert abs(levels.value[0] - WATER.exact().energies[0]) < 3 * levels.total_error[0]


@pytest.mark.parametrize("name", ["H2O", "HCN"])
def test_a_quartic_field_gives_the_fundamentals(name, tmp_path):
    found = misses(from_job(MODELS[name], tmp_path), MODELS[name].exact(), quanta=1)
    assert np.abs(found.miss).max() < 5
    assert (np.abs(found.intensity_miss) < 3 * found.intensity_error).all()


@pytest.mark.parametrize("unit", [1, DALTON], ids=["daltons", "electron masses"])
def test_masses_make_an_isotope_of_a_field(unit, tmp_path):
    molecule = from_job(WATER, tmp_path, masses=unit * np.array(HOD.daltons))
    found = misses(molecule, HOD.exact(), quanta=1)
    assert np.abs(found.miss).max() < 5
    assert (np.abs(found.miss) < 3 * found.error).all()


def test_vpt2_has_the_coriolis_term(tmp_path):
    levels = hk.levels(from_job(WATER, tmp_path))["levels"]
    # The next order is a few cm⁻¹, and the term 13 for the bend and the antisymmetric stretch.
    np.testing.assert_allclose(levels.vpt2, levels.transition, atol=5 * WAVENUMBER)


def test_trajectories_give_the_same_levels_when_they_are_asked_for():
    exact = WATER.exact()
    levels = hk.levels(fitted(WATER), trajectories=4096, seed=1)["levels"]
    true = real_molecules.matched(levels.transition, exact)
    assert set(levels.solver) == {"trajectories"}
    assert levels.total_error.max() < 10 * WAVENUMBER
    assert (np.abs(levels.value - exact.energies[true]) < 3 * levels.total_error).all()
    np.testing.assert_allclose(levels.intensity, exact.intensities[true], rtol=0.04)


def test_a_diatomic_has_the_levels_of_its_morse_curve():
    curve = MorsePotential(epsilon=4.6, rho0=2.4, r0=1.27, rcut1=4, rcut2=5)
    atoms = Atoms("HCl", [[0, 0, 0], [0.3, 0.5, 1.2]], calculator=curve)
    levels = hk.levels(hk.Molecule(atoms), quanta=3)["levels"]
    mass = DALTON / (1 / atoms.get_masses()).sum()
    depth, decay = 4.6 / units.Hartree, 2.4 / 1.27 * units.Bohr
    omega = decay * np.sqrt(2 * depth / mass)
    n = np.arange(4) + 0.5
    true = omega * n - (omega * n) ** 2 / (4 * depth)
    assert levels.intensity is None
    np.testing.assert_allclose(levels.value, true, atol=0.1 * WAVENUMBER)


@pytest.mark.parametrize("source", ["file", "vibrations"])
def test_a_hessian_alone_is_harmonic_and_says_so(source, tmp_path):
    if source == "file":
        molecule = from_job(WATER, tmp_path, anharmonic=False)
    else:
        atoms = WATER.atoms()
        atoms.positions = fitted(WATER).equilibrium.positions / hk.atomic("Å")
        vibrations = Vibrations(atoms, name=str(tmp_path / "steps"), delta=0.005)
        vibrations.run()
        molecule = hk.Molecule(vibrations.get_vibrations())
    with pytest.warns(hk.AccuracyWarning, match="only the Hessian"):
        table = hk.levels(molecule).to_dataframe()
    np.testing.assert_allclose(table["transition"][1:], WATER.harmonic(), rtol=3e-4)
    assert np.isinf(table["transition_total_error"][1:]).all()
    assert set(table["solver"]) == {"harmonic"}


def test_a_real_calculator_gives_bands_that_obey_the_symmetry():
    levels = hk.levels(hk.Molecule(xtb_atoms("CO2")))["levels"]
    _, bend, twin, symmetric, antisymmetric = range(5)
    errors = levels.transition_total_error
    assert abs(levels.value[bend] - levels.value[twin]) < 3 * np.hypot(errors[bend], errors[twin])
    assert levels.intensity[symmetric] < 3 * levels.intensity_total_error[symmetric] < 1
    assert levels.intensity[antisymmetric] > 100


def test_a_symmetric_start_on_a_saddle_leads_down_to_the_minimum():
    line = Atoms("OHH", [[0, 0, 0], [0.95, 0, 0], [-0.95, 0, 0]], masses=WATER.daltons)
    line.calc = WATER.calculator()
    np.testing.assert_allclose(hk.Molecule(line).omega, WATER.harmonic(), rtol=3e-4)


def test_the_inversion_of_ammonia_is_in_the_error_of_its_mode_alone():
    errors = hk.levels(hk.Molecule(xtb_atoms("NH3")))["levels"].transition_total_error / WAVENUMBER
    assert errors[1] > 36 / 2 / 3  # the real partners lie 36 cm⁻¹ apart
    assert errors[2:].max() < 10


@pytest.mark.heavy
@pytest.mark.parametrize("name", ["CH3OH", "CH3NO2"])
def test_a_torsion_is_named_and_leaves_the_other_modes_usable(name):
    with pytest.warns(hk.AccuracyWarning, match="cannot describe v1 "):
        levels = hk.levels(hk.Molecule(xtb_atoms(name)))["levels"]
    assert (levels.transition[1:] > 0).all()
    assert np.isinf(levels.transition_total_error[1])
    assert np.median(levels.transition_total_error[2:] / levels.transition[2:]) < 0.02


@pytest.mark.heavy
@pytest.mark.parametrize("name", ["HCN", "H2CO", "CH4", "C2H4"])
def test_twice_the_forces_move_no_level_beyond_its_error(name):
    levels, more, _, _ = real_molecules.twice_the_forces(name)
    assert (np.abs(levels.transition - more.transition) <= levels.transition_total_error).all()


def test_it_travels_without_its_calculator():
    molecule = hk.Molecule(xtb_atoms("CO"))
    assert pickle.loads(pickle.dumps(molecule))(0.5) == molecule(0.5)


def _constrained():
    atoms = WATER.atoms()
    atoms.set_constraint(FixAtoms([0]))
    return atoms


@pytest.mark.parametrize(
    ("source", "options", "complaint"),
    [
        (lambda: ase.build.molecule("H2O"), {}, "no calculator"),
        (lambda: Atoms("He", calculator=xtb()), {}, "2 to 20 atoms"),
        (lambda: xtb_atoms("C60"), {}, "2 to 20 atoms"),
        (_constrained, {}, "constraints"),
        (WATER.atoms, {"masses": [16, 1]}, "each of the 3 atoms"),
        (WATER.atoms, {"masses": [16, 1, -1]}, "masses"),
        (WATER.atoms, {"forces": 10}, "at least 35"),
        (lambda: 3.0, {}, "source must be"),
    ],
)
def test_what_is_no_molecule_is_refused_before_any_force(source, options, complaint):
    given = source()
    with pytest.raises((ValueError, TypeError), match=complaint):
        hk.Molecule(given, **options)
    assert not getattr(getattr(given, "calc", None), "results", None)


def test_a_file_at_a_saddle_is_refused(tmp_path):
    straight = replace(WATER, degrees=180.0, bend=(-0.05, 0.01))
    with pytest.raises(ValueError, match=r"no minimum.*\di cm"):
        from_job(straight, tmp_path, anharmonic=False)
