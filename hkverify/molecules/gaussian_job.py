"""A frequency job of the program Gaussian, from its log or its formatted checkpoint (fchk).

Both hold the same arrays. In a log they are in the archive entry that ends the job, in the input
orientation. Its parts stand between double backslashes, or double bars under Windows:

    job, route, title, atoms, [variables], results, Hessian, gradient, [3rd and 4th derivatives]
"""

import re
from pathlib import Path

import numpy as np

from hkverify.arrays import Array
from hkverify.molecules import gaussian_log
from hkverify.molecules.contents import Contents, array_of
from hkverify.units import atomic

#: The line that names an entry of an fchk file: its name, its type, and its size or its value.
_ENTRY = re.compile(r"^(\S.{39}) {3}([IRCLH]) {3}(N=)? *(\S+) *$", re.MULTILINE)
_ARCHIVE = re.compile(r"^ 1([\\|])1\1.*?\1\s*\1\s*@", re.MULTILINE | re.DOTALL)
#: A table of atoms: its kind and its rows.
_ORIENTATION = re.compile(
    r"(Input|Z-Matrix|Standard) orientation: *\n(?:.*\n){4}((?: +\d.*\n)+)",
)
_DECIMAL = r"-?\d+\.\d*"
#: An atom in the archive: its name, perhaps the flag that freezes it, and x, y, z.
_CARTESIAN = re.compile(rf".*?,({_DECIMAL},{_DECIMAL},{_DECIMAL})")
#: The thermochemistry gives the energy as the difference of two numbers with six decimals.
_ROUNDING = 1.1e-6

_NOT_WHOLE = "it has ghost atoms, frozen atoms or ONIOM layers; only a whole, free molecule is read"


def is_fchk(text: str) -> bool:
    return bool(re.search(r"^Number of atoms +I +\d+ *$", text, re.MULTILINE))


def is_whole_log(text: str) -> bool:
    """Whether it is a log with a geometry, and not a part that was cut out of one."""
    return bool(_ORIENTATION.search(text))


def read_fchk(text: str) -> Contents:
    """Raises a ValueError unless it is whole, and from a frequency job."""
    heads = list(_ENTRY.finditer(text))
    ends = [*(head.start() for head in heads[1:]), len(text)]
    entries = {
        head[1].strip(): (text[head.end() : end], int(head[4])) if head[3] else (head[4], 1)
        for head, end in zip(heads, ends, strict=False)
        if head[2] in "IR"
    }

    def array(name: str, size: int | None = None) -> Array:
        if name not in entries:
            raise ValueError(f"it lacks {name!r}: it is cut short, or not from a frequency job")
        body, announced = entries[name]
        return array_of(body, repr(name), size or announced)

    def optional(name: str, *shape: int) -> Array | None:
        return array(name, int(np.prod(shape))).reshape(shape) if name in entries else None

    atoms = int(array("Number of atoms")[0])
    size = 3 * atoms
    array(next(reversed(entries)))  # a file that is cut short ends within its last array
    # An optimisation also leaves a Hessian, but one that it has only estimated.
    if not text.split("\n", 2)[1].startswith("Freq") and "Vib-Modes" not in entries:
        raise ValueError("it is not from a frequency job")
    charges = optional("Nuclear charges", atoms)
    layers = optional("Atom Layers", atoms)
    if (charges is not None and not charges.all()) or (layers is not None and np.ptp(layers)):
        raise ValueError(_NOT_WHOLE)

    weights = "Vib-AtMass" if "Vib-AtMass" in entries else "Real atomic weights"
    contents = Contents(
        numbers=array("Atomic numbers", atoms).astype(int),
        positions=array("Current cartesian coordinates", size).reshape(atoms, 3),
        masses=array(weights, atoms) * atomic("amu"),
        hessian=_symmetric(array("Cartesian Force Constants", _triangle(size)), size),
        energy=float(array("Total Energy")[0]) if "Total Energy" in entries else np.nan,
        gradient=optional("Cartesian Gradient", size),
        dipole_derivatives=optional("Dipole Derivatives", size, 3),
    )
    if "Vib-E2" in entries and "Number of Normal Modes" in entries:
        frequencies = array("Vib-E2")[: int(array("Number of Normal Modes")[0])]
        contents = contents._replace(printed_omega=frequencies * atomic("cm^-1"))
    if "Cartesian 3rd/4th derivatives" not in entries:
        return contents
    slopes = _hessian_slopes(array("Cartesian 3rd/4th derivatives"), size)
    dipole = optional("Dipole Derivatives num derivs", 2, slopes.shape[1], size, 3)
    return contents._replace(
        hessian_slopes=slopes,
        dipole_slopes=None if dipole is None else dipole[0] / np.sqrt(atomic("amu")),
    )


def read_log(text: str, path: Path) -> Contents:
    """Raises a ValueError unless it ended well, with one frequency job. `path` is for messages."""
    if error := re.search(r"^ Error termination.*", text, re.MULTILINE):
        raise ValueError(f"Gaussian ended in an error: {error[0].strip()}")
    *jobs, rest = re.split(r"^ Normal termination of Gaussian.*", text, flags=re.MULTILINE)
    if not jobs or re.search(r"Link1:|Entering (Gaussian|Link)|orientation:", rest):
        raise ValueError('it is cut short: its last job lacks the line "Normal termination"')
    found = [_job(job, path) for job in jobs if "Harmonic frequencies (cm**-1)" in job]
    if not found:
        raise ValueError("it has no frequency job; run Gaussian with Freq")
    for other in found[1:]:
        if not all(map(_same, found[0][:-1], other[:-1])):
            raise ValueError(
                "it holds several different frequency jobs. Copy the one that you mean into its "
                "own file"
            )
    return found[0]


def _same(first: object, second: object) -> bool:
    return np.array_equal(np.asarray(first), np.asarray(second))


def _job(job: str, path: Path) -> Contents:
    """Those of one frequency job in a log."""
    atoms, results, arrays = _archive(job)
    # An anharmonic job prints its harmonic analysis twice.
    analysis, _, after = job.partition("Molecular mass:")
    nuclei = re.findall(r"has atomic number *(\d+) and mass *(\S+)", analysis)
    if not nuclei:
        raise ValueError("it lacks the thermochemistry, which has the masses; name the fchk file")
    numbers, masses = array_of(" ".join(map(" ".join, nuclei)), "masses").reshape(-1, 2).T
    size = 3 * len(numbers)
    frequencies = " ".join(re.findall(r"^ Frequencies -- (.*)", analysis, re.MULTILINE))
    dipole = results.get("DipoleDeriv")
    contents = Contents(
        numbers=numbers.astype(int),
        positions=_positions(atoms, analysis, len(numbers)),
        masses=masses * atomic("amu"),
        hessian=_symmetric(array_of(arrays[0], "force constants", _triangle(size)), size),
        energy=_energy(analysis, after, results),
        gradient=array_of(arrays[1], "gradients", size) if arrays[1] else None,
        dipole_derivatives=(
            array_of(dipole, "dipole derivatives", 3 * size).reshape(size, 3) if dipole else None
        ),
        printed_omega=array_of(frequencies, "frequencies") * atomic("cm^-1"),
    )
    if "CUBIC FORCE CONSTANTS" not in job:
        return contents
    if not arrays[2]:
        raise ValueError(
            "its archive entry lacks the third derivatives, which tie the constants to the atoms. "
            "Name the fchk file, or name the log by `table` as a force field"
        )
    return contents._replace(
        hessian_slopes=_hessian_slopes(array_of(arrays[2], "third derivatives"), size),
        printed_cubic=_printed_cubic(gaussian_log.read_rows(job, path)),
    )


def _archive(job: str) -> tuple[list[str], dict[str, str], list[str]]:
    """The atoms, the named results, and three arrays as texts, which are empty where absent."""
    for entry in _ARCHIVE.finditer(job):
        parts = re.sub(r"\s", "", entry[0][:-1]).replace(entry[1], "\\").split("\\\\")
        place = next((k for k, part in enumerate(parts) if k > 3 and "NImag=" in part), None)
        if place is None:
            continue
        atoms = parts[3].split("\\")[1:]  # after the charge and the multiplicity
        if "ONIOM" in parts[0] or any(re.search(r"Bq|^[^,]*,-1,", atom) for atom in atoms):
            raise ValueError(_NOT_WHOLE)
        results = dict(re.findall(r"([^\\=]+)=([^\\]*)", parts[place]))
        return atoms, results, [*parts[place + 1 :], "", "", ""][:3]
    raise ValueError("it lacks the archive entry, which has the Hessian; name the fchk file")


def _positions(atoms: list[str], analysis: str, count: int) -> Array:
    """(N, 3) in the input orientation: from the archive, or from a table if that has a Z-matrix."""
    rows = [match[1] for atom in atoms if (match := _CARTESIAN.fullmatch(atom))]
    if not len(rows) == len(atoms) == count:
        tables = [body for kind, body in _ORIENTATION.findall(analysis) if kind != "Standard"]
        if not tables:
            raise ValueError("it lacks the input orientation; name the fchk file")
        lines = [line.split() for line in tables[-1].splitlines()]
        rows = [" ".join(words[-3:]) for words in lines if "-1" not in words]  # no dummy atoms
    return array_of(" ".join(rows), "positions", 3 * count).reshape(count, 3) * atomic("Å")


def _energy(analysis: str, thermochemistry: str, results: dict[str, str]) -> float:
    """The electronic energy of the state whose frequencies these are.

    Each method prints it under a name of its own, among other energies. The thermochemistry uses
    the right one, but rounds it. So it picks the precise one from the others.
    """
    total = re.search(rf"electronic and zero-point Energies= *({_DECIMAL})", thermochemistry)
    zero_point = re.search(rf"Zero-point correction= *({_DECIMAL})", thermochemistry)
    if not (total and zero_point):
        return np.nan
    rounded = float(total[1]) - float(zero_point[1])
    excited = re.findall(r"Total Energy, E\(.*\) = *(\S+)", analysis)
    energies = [float(x) for x in [*results.values(), *excited[::-1]] if re.fullmatch(_DECIMAL, x)]
    return next((energy for energy in energies if abs(energy - rounded) < _ROUNDING), rounded)


def _printed_cubic(rows: list[gaussian_log.Row]) -> tuple[tuple[list[float], float], ...]:
    """As `Contents` has them. The log numbers these modes anew, so frequencies name them."""
    unit = atomic("cm^-1")
    diagonal = (row for row in rows if row.labels == 2 * row.labels[:1])
    omega = {row.labels[0]: row.values[0] * unit for row in diagonal}
    return tuple(
        ([omega[label] for label in row.labels], abs(row.values[0]) * unit)
        for row in rows
        if len(row.labels) == 3 and omega.keys() >= set(row.labels)
    )


def _hessian_slopes(values: Array, size: int) -> Array:
    """(2, D, size, size), from all third and then all fourth derivatives, with Q in √amu bohr."""
    if len(values) not in [2 * (size - rigid) * _triangle(size) for rigid in (5, 6)]:
        raise ValueError("the third and fourth derivatives are damaged, or not along all modes")
    third, fourth = _symmetric(values.reshape(2, -1, _triangle(size)), size)
    return np.array([third / np.sqrt(atomic("amu")), fourth / atomic("amu")])


def _triangle(size: int) -> int:
    return size * (size + 1) // 2


def _symmetric(triangles: Array, size: int) -> Array:
    """The matrices (..., size, size) whose lower triangles, row by row, are on the last axis."""
    rows, columns = np.tril_indices(size)
    matrices = np.empty((*triangles.shape[:-1], size, size))
    matrices[..., rows, columns] = matrices[..., columns, rows] = triangles
    return matrices
