"""Molecules against their exact levels, and the tables of docs/real-molecules.md.

`python -m tests.real_molecules` prints those, in a few minutes. If the package overtone-vpt2 is
installed, its GVPT2 stands beside ours.
"""

import contextlib
import importlib.util
import io
import itertools
import tempfile
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import ase.build
import numpy as np
from ase.optimize import BFGS
from scipy import optimize
from tblite.ase import TBLite

import hkverify as hk
from hkverify.molecules.record import Field, Record
from tests import program_files, triatomics
from tests.triatomics import WAVENUMBER


def xtb(**settings):
    return TBLite(method="GFN2-xTB", verbosity=0, **settings)


def xtb_atoms(name, **settings):
    return ase.build.molecule(name, calculator=xtb(**settings))


def job_of(model, anharmonic=True):
    """A model's frequency job, by differences of its exact gradient."""
    positions = triatomics.cartesian(*model.minimum)

    def hessian(x, step=1e-4):
        steps = step * np.eye(9).reshape(9, 3, 3)
        rows = [(model.gradient(x + s) - model.gradient(x - s)).ravel() for s in steps]
        return np.array(rows) / (2 * step)

    steps = 1e-4 * np.eye(9).reshape(9, 3, 3)
    slopes = (model.dipole(positions + steps) - model.dipole(positions - steps)) / 2e-4
    numbers = model.atoms().numbers
    job = Record(
        numbers, positions, model.masses, hessian(positions), model.offset, None, slopes, None
    )
    if not anharmonic:
        return job
    omega, modes = program_files.vibrations(job)
    axes = modes / np.sqrt(np.outer(model.masses.repeat(3), omega))
    constants, step = {}, 0.05
    for k, axis in enumerate(axes.T):
        along = (positions + n * step * axis.reshape(3, 3) for n in (-1, 0, 1))
        behind, middle, ahead = (axes.T @ hessian(x) @ axes for x in along)
        for i, j in itertools.combinations_with_replacement(range(len(omega)), 2):
            constants[tuple(sorted((i, j, k)))] = (ahead - behind)[i, j] / (2 * step)
            constants[tuple(sorted((i, j, k, k)))] = (ahead + behind - 2 * middle)[i, j] / step**2
    return job._replace(field=Field(modes, omega, constants, None))


def from_job(model, folder, anharmonic=True, **options):
    """The molecule of a model's fchk file."""
    path = Path(folder, f"{id(model)}.fchk")
    path.write_text(program_files.fchk_text(job_of(model, anharmonic)))
    return hk.Molecule(path, **options)


class Misses(NamedTuple):
    """For each transition: its quanta; in cm⁻¹ its miss and total error; and the same in km/mol."""

    quanta: np.ndarray
    miss: np.ndarray
    error: np.ndarray
    true_intensity: np.ndarray
    intensity_miss: np.ndarray
    intensity_error: np.ndarray


def comparable(states):
    """Which have an exact level. A linear triatomic's are those without a quantum in the bends."""
    return states.any(axis=1) & ~states[:, : 2 * (states.shape[1] == 4)].any(axis=1)


def matched(transitions, exact):
    """The numbers of the exact levels that lie nearest, each taken once."""
    distances = np.abs(transitions[:, None] - (exact.energies - exact.energies[0]))
    return optimize.linear_sum_assignment(distances)[1]


def misses(molecule, exact, quanta=2):
    levels = hk.levels(molecule, quanta=quanta)["levels"]
    rows = comparable(levels.states)
    true = matched(levels.transition[rows], exact)
    return Misses(
        levels.states[rows].sum(axis=1),
        (levels.transition[rows] - (exact.energies - exact.energies[0])[true]) / WAVENUMBER,
        levels.transition_total_error[rows] / WAVENUMBER,
        exact.intensities[true],
        levels.intensity[rows] - exact.intensities[true],
        levels.intensity_total_error[rows],
    )


def gvpt2(atoms, calculator):
    """That program's states (K, D), transitions in hartree and intensities; and its forces."""
    import overtone

    made = []

    def counted():
        made.append(calculator())
        return made[-1]

    BFGS(atoms, logfile=None).run(1e-4, 200)
    quiet = contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO())
    with tempfile.TemporaryDirectory() as folder, quiet[0], quiet[1]:
        found = overtone.calculate_anharmonics(
            atoms, counted, Path(folder), derivative_source="forces", intensities=True
        ).transitions
    modes = sorted({mode for each in found for mode in each.quanta})
    states = np.array([[each.quanta.get(mode, 0) for mode in modes] for each in found])
    energies, intensities = np.transpose([(each.energy, each.intensity) for each in found])
    return states, energies * WAVENUMBER, intensities, len(made)


def _row(name, forces, quanta, miss, intensity_miss, true_intensity):
    means = [np.abs(miss[quanta == n]).mean() for n in (1, 2)]
    # A band below 1 km/mol has next to no moment, so a share of it says nothing.
    strong = (quanta == 1) & (true_intensity > 1)
    share = np.abs(intensity_miss / true_intensity)[strong].mean()
    return f"| {name} | {forces} | {means[0]:.2f} | {means[1]:.2f} | {share:.1%} |"


def _coverage(found):
    miss, error, intensity_miss, intensity_error = (
        np.abs(np.concatenate([getattr(each, name) for each in found]))
        for name in ("miss", "error", "intensity_miss", "intensity_error")
    )
    return (
        f"{len(miss)} transitions: {np.mean(miss < 3 * error):.0%} within three total errors, "
        f"median ratio {np.median(error / miss):.1f}; intensities "
        f"{np.mean(intensity_miss < 3 * intensity_error):.0%} and "
        f"{np.median(intensity_error / intensity_miss):.1f}"
    )


def triatomic_table(folder):
    has_peer = importlib.util.find_spec("overtone")
    water = xtb_atoms("H2O")
    water.set_masses(triatomics.WATER.daltons)
    cases = {name: (x.atoms(), x.calculator, x.exact(), x) for name, x in triatomics.MODELS.items()}
    cases["H2O by GFN2-xTB"] = water, lambda: xtb(accuracy=0.01), triatomics.exact_xtb_water(), None
    by_forces, by_field = [], []
    for name, (atoms, calculator, exact, model) in cases.items():
        molecule = hk.Molecule(atoms)
        by_forces.append(x := misses(molecule, exact))
        yield _row(name, molecule.forces, x.quanta, x.miss, x.intensity_miss, x.true_intensity)
        if model:
            by_field.append(x := misses(from_job(model, folder), exact))
            yield _row("its field", "", x.quanta, x.miss, x.intensity_miss, x.true_intensity)
        if has_peer:
            states, transitions, intensities, forces = gvpt2(atoms, calculator)
            rows = comparable(states)
            true = matched(transitions[rows], exact)
            miss = (transitions[rows] - (exact.energies - exact.energies[0])[true]) / WAVENUMBER
            truth = exact.intensities[true]
            yield _row("GVPT2", forces, states[rows].sum(1), miss, intensities[rows] - truth, truth)
    yield f"from forces, {_coverage(by_forces)}"
    yield f"from fields, {_coverage(by_field)}"


def twice_the_forces(name):
    """The levels from the default number of forces and from twice that; and the first's cost."""
    began = time.perf_counter()
    molecule = hk.Molecule(xtb_atoms(name))
    levels = hk.levels(molecule)["levels"]
    seconds = time.perf_counter() - began
    more = hk.levels(hk.Molecule(xtb_atoms(name), forces=2 * molecule.forces))["levels"]
    return levels, more, molecule.forces, seconds


def larger_table():
    for name in "HCN", "H2CO", "CH4", "C2H4":
        levels, more, forces, seconds = twice_the_forces(name)
        errors = levels.transition_total_error[1:] / WAVENUMBER
        moves = np.abs(levels.transition - more.transition)[1:] / WAVENUMBER
        row = (
            f"| {name} | {forces} | {seconds:.0f} | {np.median(errors):.1f}, {errors.max():.1f} "
            f"| {(moves / errors).max():.2f} |"
        )
        if importlib.util.find_spec("overtone"):
            began = time.perf_counter()
            states, theirs, _, forces = gvpt2(
                xtb_atoms(name, accuracy=0.01), lambda: xtb(accuracy=0.01)
            )
            ours = np.sort(levels.transition[1:])
            apart = np.abs(np.sort(theirs[states.sum(axis=1) == 1]) - ours) / WAVENUMBER
            seconds = time.perf_counter() - began
            row += f" {forces} | {seconds:.0f} | {np.median(apart):.1f}, {apart.max():.0f} |"
        yield row


def photoelectron_run(folder, cation, anharmonic=True, **options):
    """C(t) from `triatomics.WATER` to a cation, through a problem file and its command's path."""
    models = {"initial": triatomics.WATER, "potential": cation}
    for name, model in models.items():
        if anharmonic:
            atoms = model.atoms()
            atoms.info["charge"] = int(model is cation)
            atoms.write(Path(folder, f"{name}.xyz"), write_results=False)
        else:
            Path(folder, f"{name}.fchk").write_text(program_files.fchk_text(job_of(model, False)))
    ending = "xyz" if anharmonic else "fchk"
    path = Path(folder, "two.toml")
    path.write_text(
        "".join(f'[{name}]\nmolecule = "{name}.{ending}"\n' for name in models)
        + '[propagation]\ntime = "75 fs"\ndt = "0.1 fs"\n'
        + 'integrator = "order4"\ntrajectories = 16384\n'
    )
    if anharmonic:
        options["calculator"] = ByCharge(*models.values())
    with warnings.catch_warnings(action="ignore", category=hk.AccuracyWarning):  # of discarding
        return hk.run(path, **options)["spectrum"]


class ByCharge(triatomics.ModelCalculator):
    """One calculator for a molecule and its cation."""

    def __init__(self, *models):
        super().__init__(models[0])
        self.models = models

    def calculate(self, atoms=None, *arguments):
        self.model = self.models[round(atoms.get_initial_charges().sum())]
        super().calculate(atoms, *arguments)


def distance_from_exact(correlation, cation, sigma):
    """∫ |ours − exact| of the spectrum with lines of that width, and ∫ of our total error."""
    exact = triatomics.exact_franck_condon(triatomics.WATER, cation)
    lowest = exact.energies.min() - exact.ground
    photons = np.arange(lowest - 4 * sigma, lowest + 0.1, sigma / 4)
    ours = correlation.spectrum(photons, 1 / sigma)
    misses = np.abs(ours.value - exact.spectrum(photons, sigma))
    return np.trapezoid([misses, ours.budget.total if ours.budget else 0 * misses], photons)


def two_state_table(folder):
    for lengthening in 0.09, 0.18:
        cation = triatomics.water_cation(lengthening)
        ours, harmonic = (photoelectron_run(folder, cation, x, seed=1) for x in (True, False))
        for sigma in 1000, 300:
            miss, total = distance_from_exact(ours, cation, sigma * WAVENUMBER)
            parabolas, _ = distance_from_exact(harmonic, cation, sigma * WAVENUMBER)
            yield f"| {lengthening} | {sigma} | {parabolas:.2f} | {miss:.2f} | {total:.2f} |"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        tables = triatomic_table(scratch), larger_table(), two_state_table(scratch)
        for line in itertools.chain(*tables):
            print(line, flush=True)
