"""A Hessian file (.hess) of the program ORCA: sections that begin with `$name`, in atomic units."""

import re

import numpy as np

from hkverify.arrays import Array
from hkverify.molecules.contents import Contents, array_of
from hkverify.units import atomic

#: The elements, from atomic number 1 on.
SYMBOLS = """
    H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br
    Kr Rb Sr Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy Ho
    Er Tm Yb Lu Hf Ta W Re Os Ir Pt Au Hg Tl Pb Bi Po At Rn Fr Ra Ac Th Pa U Np Pu Am Cm Bk Cf Es
    Fm Md No Lr
""".split()  # noqa: SIM905


def is_hess(text: str) -> bool:
    return text.lstrip().startswith("$orca_hessian_file")


def read_hess(text: str) -> Contents:
    """Raises a ValueError unless it is whole."""
    sections = {}
    for section in re.sub(r"#.*", "", text).split("$")[1:]:
        name, _, body = section.partition("\n")
        sections[name.strip()] = [line for line in body.split("\n") if line.strip()]
    for name in "hessian", "atoms", "end":
        if name not in sections:
            raise ValueError(f"it is cut short: it lacks ${name}")

    # The first line of an array has its length.
    atoms = [line.split() for line in sections["atoms"][1:]]
    size = 3 * len(atoms)
    table = array_of(" ".join(x for atom in atoms for x in atom[1:]), "$atoms", 4 * len(atoms))
    for symbol, *_ in atoms:
        if symbol.capitalize() not in SYMBOLS:
            raise ValueError(f"{symbol!r:.20} is no element; ghost atoms are not read")
    hessian = _matrix(sections["hessian"][1:], size)
    dipole = " ".join(sections.get("dipole_derivatives", [])[1:])
    energy = array_of(" ".join(sections.get("act_energy", ["0"])), "$act_energy", 1)[0]
    return Contents(
        numbers=np.array([SYMBOLS.index(atom[0].capitalize()) + 1 for atom in atoms]),
        positions=table.reshape(-1, 4)[:, 1:],
        masses=table[::4] * atomic("amu"),
        hessian=(hessian + hessian.T) / 2,
        energy=float(energy) or np.nan,  # ORCA writes 0 if it has none
        gradient=None,
        dipole_derivatives=(
            array_of(dipole, "$dipole_derivatives", 3 * size).reshape(size, 3) if dipole else None
        ),
    )


def _matrix(lines: list[str], size: int) -> Array:
    """(size, size), from blocks of a few columns. Each numbers its columns and its rows."""
    blocks = []
    for start in range(0, len(lines), size + 1):
        header, *rows = lines[start : start + size + 1]
        block = array_of(" ".join(rows), "$hessian", size * (len(header.split()) + 1))
        blocks.append(block.reshape(size, -1)[:, 1:])
    if not blocks or sum(block.shape[1] for block in blocks) != size:
        raise ValueError(f"the array of $hessian is damaged: it should have {size} columns")
    return np.hstack(blocks)
