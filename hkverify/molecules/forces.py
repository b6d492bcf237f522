"""What is asked of an ASE calculator: forces, each paid for once; the minimum; and its Hessian."""

import copy
import hashlib
import os
import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, as_completed
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from ase import Atoms, units
from ase.calculators.calculator import Calculator, CalculatorError, PropertyNotImplementedError
from ase.io.jsonio import MyEncoder
from ase.optimize import BFGS

from hkverify.arrays import Array
from hkverify.errors import StorageError
from hkverify.molecules.equilibrium import Equilibrium, NoMinimum
from hkverify.runs.archive import PathLike

#: A geometry is rounded to this many decimals of an Å, so that another run finds it in the store.
_DECIMALS = 7
#: At the minimum no force is above this, in eV/Å. A noisy calculator is allowed the second figure.
_CONVERGED = 1e-3
_NEARLY_CONVERGED = 2e-2
_MOST_STEPS = 300
#: The step of the Hessian's differences, and that off a saddle point, in bohr.
_DIFFERENCE = 0.01
_OFF_A_SADDLE = 0.3
_MOST_SADDLES = 4
#: Stored forces are the calculator's if they agree to this many eV/Å, which allows for its noise.
_SAME = 2e-3


class Answers(NamedTuple):
    """For n geometries, in atomic units. What the calculator did not give is NaN."""

    energies: Array
    #: (n, N, 3) and (n, 3).
    gradients: Array
    dipoles: Array


def _calculate(atoms: Atoms) -> Array:
    """The energy, the dipole and the forces, in one row and in ASE's units."""
    forces = atoms.get_forces()
    try:
        dipole = atoms.get_dipole_moment()
    except (PropertyNotImplementedError, AttributeError):
        dipole = np.full(3, np.nan)
    return np.concatenate([[atoms.get_potential_energy()], dipole, forces.ravel()])


def _calculate_apart(atoms: Atoms, calculator: Any) -> Array:
    """On a worker: with a calculator and a folder that no other worker uses."""
    atoms.calc = copy.deepcopy(calculator)
    with tempfile.TemporaryDirectory() as folder:
        atoms.calc.directory = Path(folder)
        return _calculate(atoms)


def _portable(calculator: Any) -> Any:
    """A copy that can be sent to workers. One in use may hold a library's memory, which cannot."""
    try:
        return copy.deepcopy(calculator)
    except TypeError:
        return type(calculator)(**calculator.parameters)


class Forces:
    """The calculator of some `atoms`, behind a store of all that it has answered.

    The store is the SQLite file `checkpoint`, or lies in memory. It may serve many molecules.
    """

    def __init__(
        self, atoms: Atoms, checkpoint: PathLike | None, executor: Executor | None
    ) -> None:
        if atoms.calc is None:
            raise ValueError("the atoms have no calculator: set atoms.calc, or pass --calculator")
        if atoms.constraints:
            raise ValueError("the atoms have constraints, but all atoms of a molecule vibrate")
        self.calculator = atoms.calc
        self.atoms = atoms.copy()
        self.checkpoint = checkpoint
        self.executor = executor
        #: Is called with the numbers (done, total) after each new force.
        self.progress: Callable[[int, int], object] = lambda done, total: None
        #: The geometries that have been answered, and how many more are foreseen.
        self.answered: set[bytes] = set()
        self.foreseen = 0
        self._known: dict[bytes, Array] = {}
        self._owner = self._fingerprint()
        for key, row in self._sql(
            "SELECT geometry, answer FROM forces WHERE owner = ?", self._owner
        ):
            self._known[key] = np.frombuffer(row, "<f8")
        if self._known and not getattr(self.calculator, "parameters", None):
            self._check_store()

    def _fingerprint(self) -> str:
        """All but the positions that an answer is known to depend on. Masses are not among it."""
        atoms, kind = self.atoms, type(self.calculator)
        settings = [
            f"{kind.__module__}.{kind.__qualname__}",
            dict(getattr(self.calculator, "parameters", None) or {}),
            [atoms.numbers, atoms.get_initial_charges(), atoms.get_initial_magnetic_moments()],
            [atoms.cell.array, atoms.pbc, atoms.info.get("charge"), atoms.info.get("spin")],
        ]
        encoder = MyEncoder(sort_keys=True)
        try:
            text = encoder.encode(settings)
        except TypeError:  # a parameter is an object
            text = repr(settings)
        return hashlib.sha256(text.encode()).hexdigest()

    def _check_store(self) -> None:
        """A calculator that tells no parameters is known by its answers, so one is repeated."""
        key, stored = next(iter(self._known.items()))
        if not np.allclose(_calculate(self._at(key, self.calculator)), stored, 0, _SAME, True):
            raise StorageError(
                f"{self.checkpoint} holds another calculator's forces. Move it, or name another"
            )

    def _sql(self, statement: str, *values: object) -> list[tuple[bytes, bytes]]:
        """Execute it on the checkpoint, if there is one. A change is on the disk on return."""
        if self.checkpoint is None:
            return []
        try:
            with closing(sqlite3.connect(os.fspath(self.checkpoint), timeout=60)) as store, store:
                store.execute("CREATE TABLE IF NOT EXISTS forces (owner, geometry, answer)")
                return store.execute(statement, values).fetchall()
        except sqlite3.Error as error:
            raise StorageError(f"{self.checkpoint} cannot hold the forces: {error}") from None

    def _at(self, key: bytes, calculator: Any = None) -> Atoms:
        atoms = self.atoms.copy()
        atoms.positions = np.frombuffer(key, "<f8").reshape(-1, 3)
        atoms.calc = calculator
        return atoms

    def _pending(self, keys: list[bytes]) -> Iterator[tuple[bytes, Callable[[], Array]]]:
        """Each geometry with a function that gives its row, as they become ready."""
        if self.executor is None:
            yield from (
                (key, lambda x=key: _calculate(self._at(x, self.calculator))) for key in keys
            )
            return
        calculator = _portable(self.calculator)
        futures = {self.executor.submit(_calculate_apart, self._at(x), calculator): x for x in keys}
        try:
            yield from ((futures[future], future.result) for future in as_completed(futures))
        finally:
            for future in futures:
                future.cancel()

    def __call__(self, geometries: Array, may_fail: int = 0) -> Answers:
        """At geometries (n, N, 3) in bohr. The calculator `may_fail` at so many of them."""
        rounded = np.round(geometries * units.Bohr, _DECIMALS) + 0.0  # which leaves no −0
        keys = [geometry.astype("<f8").tobytes() for geometry in rounded]
        missing = [key for key in dict.fromkeys(keys) if key not in self._known]
        self.answered |= set(keys) - set(missing)
        self.foreseen = max(self.foreseen - len(keys), 0)
        total = len(self.answered) + len(missing) + self.foreseen
        failed = np.full(4 + geometries[0].size, np.nan)
        for key, answer in self._pending(missing):
            try:
                row = answer()
                if not np.isfinite(row[4:]).all():
                    raise CalculatorError("its forces are not finite")
            except CalculatorError as error:  # such as a field that does not converge
                may_fail -= 1
                if may_fail < 0:
                    raise ValueError(f"the calculator failed: {error}") from error
            else:
                self._known[key] = row
                blob = row.astype("<f8").tobytes()
                self._sql("INSERT INTO forces VALUES (?, ?, ?)", self._owner, key, blob)
            self.answered.add(key)
            self.progress(len(self.answered), total)
        rows = np.array([self._known.get(key, failed) for key in keys])
        gradients = -rows[:, 4:].reshape(geometries.shape) * units.Bohr / units.Hartree
        return Answers(rows[:, 0] / units.Hartree, gradients, rows[:, 1:4] / units.Bohr)

    def minimum(self, masses: Array) -> tuple[Equilibrium, float]:
        """The minimum downhill from the atoms' geometry, and its energy."""
        positions = self.atoms.positions / units.Bohr
        for _ in range(_MOST_SADDLES):
            positions = self._stationary(positions)
            try:
                equilibrium = Equilibrium.of(positions, masses, self._hessian(positions))
            except NoMinimum as saddle:  # a symmetric start stays symmetric
                error = saddle
                step = saddle.direction / np.abs(saddle.direction).max()
                positions = positions + _OFF_A_SADDLE * step
            else:
                return equilibrium, float(self(positions[None]).energies[0])
        raise ValueError(f"no minimum was found downhill from the atoms: {error}")

    def _stationary(self, start: Array) -> Array:
        atoms = self.atoms.copy()
        atoms.positions = start * units.Bohr
        atoms.calc = _Stored(self)
        BFGS(atoms, logfile=None).run(_CONVERGED, _MOST_STEPS)
        largest = np.abs(atoms.get_forces()).max()
        if largest > _NEARLY_CONVERGED:
            raise ValueError(
                f"no minimum was found: a force is {largest:.2g} eV/Å after {_MOST_STEPS} steps"
            )
        return np.asarray(atoms.positions / units.Bohr)

    def _hessian(self, positions: Array) -> Array:
        steps = _DIFFERENCE * np.eye(positions.size).reshape(-1, *positions.shape)
        ahead, behind = np.split(self(positions + np.concatenate([steps, -steps])).gradients, 2)
        return (ahead - behind).reshape(positions.size, -1) / (2 * _DIFFERENCE)


class _Stored(Calculator):
    """`Forces` as a calculator, for ASE's optimiser."""

    implemented_properties = ["energy", "forces"]  # noqa: RUF012 (as ASE declares it)

    def __init__(self, forces: Forces) -> None:
        super().__init__()
        self._forces = forces

    def calculate(self, atoms: Any = None, *arguments: Any, **keywords: Any) -> None:
        super().calculate(atoms, *arguments, **keywords)
        (energy,), (gradient,), _ = self._forces(atoms.positions[None] / units.Bohr)
        forces = -gradient * units.Hartree / units.Bohr
        self.results = {"energy": energy * units.Hartree, "forces": forces}
