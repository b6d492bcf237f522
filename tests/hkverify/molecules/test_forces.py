"""Each force is paid for once: the store, the executor, and a calculator that fails."""

import multiprocessing
import os
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from ase.calculators.calculator import CalculationFailed

import hkverify as hk
from tests.real_molecules import xtb_atoms
from tests.triatomics import H2S, HOD, WATER, WAVENUMBER, ModelCalculator

POINT = 0.4, -0.7, 0.9


class Declared(ModelCalculator):
    """Tells its parameters, as a real program's calculator does. It may die or fail."""

    def __init__(self, model, dies_at=None, fails=lambda calls: False):
        super().__init__(model)
        self.parameters["basis"] = model.symbols
        self.dies_at, self.fails = dies_at, fails

    def calculate(self, *arguments):
        super().calculate(*arguments)
        if self.calls == self.dies_at:
            os.kill(os.getpid(), signal.SIGKILL)
        if self.fails(self.calls):
            self.results = {}
            raise CalculationFailed("no convergence")


def water(calculator):
    atoms = WATER.atoms()
    atoms.calc = calculator
    return atoms


def _killed(store):
    hk.Molecule(water(Declared(WATER, dies_at=100)), checkpoint=store)


def test_a_killed_calculation_goes_on_from_its_last_force(tmp_path):
    store = tmp_path / "forces"
    process = multiprocessing.get_context("spawn").Process(target=_killed, args=[store])
    process.start()
    process.join()
    whole, rest, none = (Declared(WATER) for _ in range(3))
    straight = hk.Molecule(water(whole))
    resumed, again = (hk.Molecule(water(each), checkpoint=store) for each in (rest, none))
    assert (process.exitcode, rest.calls, none.calls) == (-signal.SIGKILL, whole.calls - 99, 0)
    assert straight(*POINT) == resumed(*POINT) == again(*POINT)
    assert straight.describe() == resumed.describe()


def test_more_forces_and_another_isotope_reuse_what_they_can(tmp_path):
    first, more, isotope = (Declared(WATER) for _ in range(3))
    hk.Molecule(water(first), forces=60, checkpoint=tmp_path / "forces")
    hk.Molecule(water(more), forces=100, checkpoint=tmp_path / "forces")
    hk.Molecule(water(isotope), forces=60, masses=HOD.daltons, checkpoint=tmp_path / "forces")
    assert (more.calls, isotope.calls) == (40, 60)


def test_another_calculators_forces_are_never_taken(tmp_path):
    store = tmp_path / "forces"
    hk.Molecule(water(Declared(WATER)), checkpoint=store)
    other = hk.Molecule(water(Declared(H2S)), masses=H2S.daltons, checkpoint=store)
    np.testing.assert_allclose(other.omega, H2S.harmonic(), rtol=3e-4)
    hk.Molecule(water(ModelCalculator(WATER)), checkpoint=store)
    with pytest.raises(hk.StorageError, match="another calculator"):
        hk.Molecule(water(ModelCalculator(H2S)), checkpoint=store)


def test_a_users_file_is_not_taken_for_a_store(tmp_path):
    (tmp_path / "notes").write_text("my notes, which are long enough to have a header\n" * 9)
    with pytest.raises(hk.StorageError, match="cannot hold the forces"):
        hk.Molecule(WATER.atoms(), checkpoint=tmp_path / "notes")
    assert (tmp_path / "notes").read_text().startswith("my notes")


def test_threads_give_the_same_surface_and_progress_counts_each_force():
    counts = []
    with ThreadPoolExecutor(3) as threads:
        spread = hk.Molecule(WATER.atoms(), executor=threads, progress=lambda *x: counts.append(x))
    assert spread(*POINT) == hk.Molecule(WATER.atoms())(*POINT)
    done, totals = np.transpose(counts)
    assert (np.diff(done) > 0).all() and (done <= totals).all()
    assert done[-1] == totals[-1] == spread.forces


def test_processes_take_a_real_calculator_that_has_been_used():
    atoms = xtb_atoms("CO")
    alone = hk.Molecule(atoms, forces=30)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as processes:
        spread = hk.Molecule(atoms, forces=30, executor=processes)
    assert spread(0.5) == pytest.approx(alone(0.5), abs=0.1 * WAVENUMBER)  # the field's noise


def test_trajectories_and_levels_never_call_the_calculator():
    atoms = WATER.atoms()
    start = atoms.positions.copy()
    molecule = hk.Molecule(atoms)
    calls = atoms.calc.calls
    hk.levels(molecule)
    hk.trajectory(molecule, hk.Gaussian(POINT, gamma=1.0), dt=1.0, steps=10)
    assert atoms.calc.calls == calls == molecule.forces
    np.testing.assert_array_equal(atoms.positions, start)


def test_a_few_failures_are_left_out_and_many_are_refused():
    few = hk.Molecule(water(Declared(WATER, fails=lambda calls: calls in (60, 90))))
    assert few(*POINT) == pytest.approx(hk.Molecule(WATER.atoms())(*POINT), abs=WAVENUMBER)
    with pytest.raises(ValueError, match="the calculator failed: no convergence"):
        hk.Molecule(water(Declared(WATER, fails=lambda calls: calls > 60)))
