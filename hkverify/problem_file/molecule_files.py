"""The molecules that a problem file names, and the photon between two of them."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hkverify.model.potentials.force_field import ForceField
from hkverify.molecules import record
from hkverify.molecules.molecule import Molecule
from hkverify.observables.estimate import Photon
from hkverify.problem_file.schema import PotentialSection
from hkverify.problem_file.table_reader import TableFile
from hkverify.runs.run import RunOptions
from hkverify.units import Units
from hkverify.vibrations.levels_problem import NAME, LevelsProblem

#: The names under which tblite's methods are known. All other calculators are ASE's own.
_XTB = {"xtb": "GFN2-xTB", "tblite": "GFN2-xTB", "gfn2-xtb": "GFN2-xTB", "gfn1-xtb": "GFN1-xTB"}


class Calculation(NamedTuple):
    """How the forces on a geometry are found. None of it ever comes from a file."""

    #: An ASE calculator, or the name of one.
    calculator: Any = None
    #: The file that keeps the forces.
    checkpoint: Path | None = None


def build_molecule(
    file: TableFile, section: PotentialSection, calculation: Calculation, options: RunOptions
) -> Molecule:
    """That of a program's file, or of a geometry with the calculator. `section` has the masses."""
    if record.is_program_file(file.text) or record.is_part_of_log(file.text):
        return Molecule(file.path, masses=section.masses, forces=section.forces)
    if calculation.calculator is None:
        raise ValueError(
            f"{file.path} is no Gaussian log, fchk file or ORCA .hess. If it is a geometry, name a "
            "calculator, such as --calculator GFN2-xTB"
        )
    atoms = _geometry(file.path)
    atoms.calc = calculation.calculator
    if isinstance(atoms.calc, str):
        atoms.calc = _calculator(atoms.calc)
    if calculation.checkpoint:
        calculation.checkpoint.parent.mkdir(parents=True, exist_ok=True)
    return Molecule(
        atoms,
        masses=section.masses,
        forces=section.forces,
        checkpoint=calculation.checkpoint,
        executor=options.executor,
    )


def _geometry(path: Path) -> Any:
    """The last geometry in a file, with the `charge` and `multiplicity` that it states."""
    try:
        from ase import io
    except ImportError:
        raise ValueError('a geometry needs ASE: install the extra "molecules"') from None
    try:
        atoms: Any = io.read(path, do_not_split_by_at_sign=True)
    except Exception as error:  # each of ASE's readers fails in its own way
        raise ValueError(f"ASE cannot read a geometry from {path}: {error!r}") from None
    stated = {key.lower(): value for key, value in atoms.info.items()}
    on_first = np.eye(len(atoms))[0]  # calculators take the sums over the atoms
    if "charge" in stated:
        atoms.set_initial_charges(float(stated["charge"]) * on_first)
    if "multiplicity" in stated:
        atoms.set_initial_magnetic_moments((float(stated["multiplicity"]) - 1) * on_first)
    return atoms


def _calculator(name: str) -> Any:
    from ase.calculators.calculator import get_calculator_class
    from ase.calculators.names import names

    try:
        if method := _XTB.get(name.lower()):
            from tblite.ase import TBLite

            return TBLite(method=method, verbosity=0)
        if name.lower() in names:
            return get_calculator_class(name.lower())()
    except Exception as error:  # it is not installed, or needs settings
        raise ValueError(f"the calculator {name} cannot be made: {error}") from None
    raise ValueError(f"no calculator is named {name!r}. Take GFN2-xTB, GFN1-xTB, or one of ASE's")


def with_geometry(field: ForceField, log: TableFile) -> Molecule:
    """The molecule of the whole `log` from which the field was read, with the field's own order."""
    job = record.read(log.path)
    if not job.field or len(job.field.omega) != len(field.omega):
        raise ValueError(f"{log.path} does not have the derivatives of all its modes")
    order = field.omega.argsort(kind="stable").argsort()  # each mode's place among the rising ones
    place = order.argsort().tolist()
    modes, omega, constants, curvatures = job.field
    constants = {tuple(sorted(place[k] for k in key)): phi for key, phi in constants.items()}
    curvatures = None if curvatures is None else curvatures[np.ix_(order, order)]
    reordered = record.Field(modes[:, order], omega[order], constants, curvatures)
    return Molecule(job._replace(field=reordered))  # type: ignore[arg-type]


def photon_between(initial: Molecule, final: Molecule, options: RunOptions) -> Photon:
    """The photon that leads from the ground level of one state to the other's levels.

    Trajectories lack the Coriolis and Watson terms, so the final state gets its ground level's.
    """
    if not np.isfinite(initial.energy - final.energy):
        raise ValueError("a photon's energy needs both electronic energies, and a file has none")
    problem = LevelsProblem(initial, None, 1.0, None, 0, Units())
    quiet = RunOptions(trajectories=1, workers=options.workers)
    ground = float(problem.execute(problem.run(quiet, False, ()))[NAME].value[0])
    if final.origin != "hessian":
        ground -= final.equilibrium.rotation_shifts(np.zeros((1, len(final.omega))))[0]
    return Photon(initial.energy + ground - final.energy, is_emitted=initial.energy > final.energy)
