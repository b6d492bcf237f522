"""From one electronic state to another."""

from dataclasses import replace

import numpy as np
import pytest

import hkverify as hk
from tests import program_files, real_molecules
from tests.real_molecules import distance_from_exact, from_job, job_of, photoelectron_run
from tests.triatomics import H2S, HCN, HOCL, HOD, WATER, WAVENUMBER, water_cation

CATION = water_cation(0.18)


def energy(molecule, state):
    """⟨H⟩ in a Gaussian at rest, by Gauss–Hermite quadrature."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    places = np.indices([9] * state.dimension).reshape(state.dimension, -1)
    q = state.q[:, None] + np.linalg.cholesky(np.linalg.inv(2 * state.gamma)) @ nodes[places]
    potential = np.average(molecule(*q), weights=weights[places].prod(axis=0))
    return potential + molecule.omega @ np.diag(state.gamma) / 4


def test_the_ground_state_is_the_gaussian_of_least_energy(rng):
    molecule = hk.Molecule(HOD.atoms())
    best = molecule.ground_state()
    for _ in range(10):
        change = rng.normal(0, 0.05, (3, 3))
        other = hk.Gaussian(best.q + rng.normal(0, 0.05, 3), gamma=best.gamma + change + change.T)
        assert energy(molecule, other) > energy(molecule, best)


@pytest.mark.parametrize("model", [HOD, HCN], ids=["planar", "linear"])
def test_a_state_that_is_only_turned_moved_and_mirrored_is_the_same(model, rng, tmp_path):
    job = job_of(model, anharmonic=False)
    turn = -np.linalg.qr(rng.normal(size=(3, 3)))[0]
    every = np.kron(np.eye(3), turn)
    turned = job._replace(
        positions=job.positions @ turn.T + 3, hessian=every @ job.hessian @ every.T
    )
    (tmp_path / "turned.fchk").write_text(program_files.fchk_text(turned))
    state = from_job(model, tmp_path, False).ground_state(on=hk.Molecule(tmp_path / "turned.fchk"))
    np.testing.assert_allclose(state.q, 0, atol=1e-5)
    np.testing.assert_allclose(state.gamma, np.eye(state.dimension), atol=1e-4)


def test_the_second_surface_is_fitted_where_the_packet_goes():
    atoms = CATION.atoms()
    cation = hk.Molecule(atoms)
    state = hk.Molecule(WATER.atoms()).ground_state(on=cation)
    calls = atoms.calc.calls
    path = hk.trajectory(cation, hk.Gaussian(state.q, 1.0, 1.0), dt=2.0, steps=300).q
    true = CATION.energy(cation.equilibrium.geometries(path)) - CATION.offset
    assert np.abs(cation(*path.T) - true).max() < 10 * WAVENUMBER  # of some 15000
    hk.Molecule(WATER.atoms()).ground_state(on=cation)
    assert atoms.calc.calls == calls


def test_states_of_different_molecules_are_refused(tmp_path):
    water = from_job(WATER, tmp_path, False)
    straight = replace(WATER, degrees=180.0, bend=(0.05, 0.01))
    for other, complaint in (H2S, "same atoms"), (HOD, "masses"), (straight, "linear"):
        with pytest.raises(ValueError, match=complaint):
            water.ground_state(on=from_job(other, tmp_path, False))
    job = job_of(replace(HOCL, symbols="OHH", daltons=WATER.daltons), False)
    (tmp_path / "far.fchk").write_text(program_files.fchk_text(job))
    with pytest.raises(ValueError, match="atoms 1 and 3 are bonded in only one"):
        water.ground_state(on=hk.Molecule(tmp_path / "far.fchk"))


@pytest.mark.parametrize("is_emitted", [False, True], ids=["absorption", "emission"])
def test_a_harmonic_band_begins_at_its_zero_zero_line(is_emitted, seed, tmp_path):
    models = [WATER, CATION][:: -1 if is_emitted else 1]
    for name, model in zip("ab", models, strict=True):
        (tmp_path / name).mkdir()
        (tmp_path / name / "job.fchk").write_text(program_files.fchk_text(job_of(model, False)))
    text = '[initial]\nmolecule = "a/job.fchk"\n[potential]\nmolecule = "b/job.fchk"\n'
    (tmp_path / "two.toml").write_text(text)
    hk.run(tmp_path / "two.toml", tmp_path / "out", audit=False, trajectories=2048, seed=seed)
    # The stored result knows its photon, and the folder's copies run again.
    lines = hk.load(tmp_path / "out" / "result.npz")["spectrum"].spectrum().peaks()
    again = hk.run(tmp_path / "out" / "input.toml", audit=False, trajectories=2048, seed=seed)
    np.testing.assert_array_equal(again["spectrum"].spectrum().peaks(), lines)

    zero_zero = CATION.offset + (CATION.harmonic().sum() - WATER.harmonic().sum()) / 2
    line = lines.iloc[-1 if is_emitted else 0]
    assert abs(line["energy"] - zero_zero) < 5 * line["energy_error"] + WAVENUMBER


@pytest.mark.heavy
def test_a_photoelectron_spectrum_is_nearer_the_exact_one_than_the_harmonic_model(seed, tmp_path):
    ours, harmonic = (photoelectron_run(tmp_path, CATION, x, seed=seed) for x in (True, False))
    for sigma in 1000 * WAVENUMBER, 300 * WAVENUMBER:
        miss, total = distance_from_exact(ours, CATION, sigma)
        assert miss < distance_from_exact(harmonic, CATION, sigma)[0] / 2
        assert total / 3 < miss < 3 * total


def test_geometries_with_their_charges_give_a_photoelectron_band(tmp_path):
    small = {"audit": False, "trajectories": 512, "steps": 100, "seed": 1}
    band = real_molecules.photoelectron_run(tmp_path, CATION, **small).spectrum()
    exact = real_molecules.triatomics.exact_franck_condon(WATER, CATION, 1000 * WAVENUMBER)
    mean = exact.weights @ exact.energies - exact.ground
    # The band is 4000 cm⁻¹ wide, and 512 trajectories know its mean to a twentieth of that.
    assert np.average(band.energies, weights=band.value) == pytest.approx(
        mean, abs=600 * WAVENUMBER
    )
