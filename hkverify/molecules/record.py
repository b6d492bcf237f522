"""One record of a frequency job, whichever program's file it comes from."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.molecules import gaussian_job, gaussian_log, orca
from hkverify.molecules.anharmonic import Field, field_of, normal_modes
from hkverify.molecules.contents import Contents
from hkverify.text_files import plain_text, read_bytes
from hkverify.units import atomic

#: A frequency may differ by this much from the program's. Rounding in the file makes far less.
_SAME_FREQUENCY = 1 * atomic("cm^-1")


class Record(NamedTuple):
    """A molecule of N atoms at one geometry. All is in atomic units, and in one frame."""

    #: (N,): the atomic numbers.
    numbers: Array
    #: (N, 3).
    positions: Array
    #: (N,): those that the program used.
    masses: Array
    #: (3N, 3N), Cartesian.
    hessian: Array
    #: The electronic energy of this state, which may be an excited one; nan if the file has none.
    energy: float
    #: (3N,), if the file has it.
    gradient: Array | None
    #: (3N, 3), if the file has them.
    dipole_derivatives: Array | None
    #: That of an anharmonic job.
    field: Field | None


def is_program_file(text: str) -> bool:
    """Whether it is a Gaussian log with a geometry, an fchk file, or ORCA's .hess."""
    return orca.is_hess(text) or gaussian_job.is_fchk(text) or gaussian_job.is_whole_log(text)


def is_part_of_log(text: str) -> bool:
    """Whether it is cut out of a Gaussian log, and has no geometry."""
    return gaussian_log.is_log(text) and not is_program_file(text)


def read(path: str | Path) -> Record:
    """The frequency job in a file. Raises a ValueError that names the file and what is wrong."""
    path = Path(path)
    text = plain_text(read_bytes(path), path)
    try:
        job = _contents(text, path)
        _check(job)
        field = field_of(job)
    except ValueError as error:
        raise ValueError(f"cannot read {path}: {error}") from None
    shared = {name: getattr(job, name) for name in Record._fields if name != "field"}
    return Record(**shared, field=field)


def _contents(text: str, path: Path) -> Contents:
    if orca.is_hess(text):
        return orca.read_hess(text)
    if gaussian_job.is_fchk(text):
        return gaussian_job.read_fchk(text)
    if gaussian_job.is_whole_log(text):
        return gaussian_job.read_log(text, path)
    if is_part_of_log(text):
        raise ValueError(
            "it is a part of a Gaussian log that has no geometry. If it has the anharmonic "
            "constants, it can be named by `table` as a force field"
        )
    raise ValueError("it is neither a log or fchk file of Gaussian, nor a .hess file of ORCA")


def _check(job: Contents) -> None:
    """Refuse what is no free molecule, or does not give the program's own frequencies."""
    if len(job.numbers) < 2:
        raise ValueError("it has fewer than two atoms, so nothing vibrates")
    if job.numbers.min() < 1 or job.masses.min() <= 0:
        raise ValueError("it has ghost atoms, without a nucleus or a mass")
    if not job.hessian.reshape(len(job.numbers), -1).any(axis=1).all():
        raise ValueError("it has frozen atoms, for which the Hessian is zero")
    if job.printed_omega is None:
        return
    count = len(job.printed_omega)
    if not count or len(job.hessian) - count not in (5, 6):
        raise ValueError(
            f"it has {count} frequencies for {len(job.numbers)} atoms: atoms are frozen, or modes "
            "are left out"
        )
    miss = abs(normal_modes(job, count)[0] - np.sort(job.printed_omega)).max()
    if miss > _SAME_FREQUENCY:
        raise ValueError(
            f"its Hessian, geometry and masses miss its own frequencies by "
            f"{miss / atomic('cm^-1'):.0f} cm^-1: one of them is damaged"
        )
