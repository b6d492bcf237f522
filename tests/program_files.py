"""Small files in the formats of Gaussian and ORCA, written from a `Record`.

`log_text`, `fchk_text` and `hess_text` return the text of a file. A record with a field gives an
anharmonic job. Its modes must be normal modes of its Hessian, and the Hessian that of a free
molecule, as in a real job.
"""

import numpy as np
from scipy.linalg import null_space
from scipy.spatial.transform import Rotation

from hkverify.molecules.orca import SYMBOLS
from hkverify.units import atomic

AMU = atomic("amu")
CM = atomic("cm^-1")
ANGSTROM = atomic("Å")
#: From the input orientation, which is the record's, to the standard one.
TURN = Rotation.from_rotvec([0.4, -1.1, 0.7]).as_matrix()
ENDING = " Normal termination of Gaussian 16 at Mon Jan  1 00:00:00 2024.\n"
RULE = " " + "-" * 69 + "\n"


def _frame(record):
    """√m (3N,), the mass-weighted Hessian, the rotations' generators G, and Gx (3N, 3)."""
    roots = np.sqrt(record.masses).repeat(3)
    generators = [np.kron(np.eye(len(record.masses)), np.cross(np.eye(3), x)) for x in np.eye(3)]
    centred = record.positions - np.average(record.positions, axis=0, weights=record.masses)
    rotations = np.transpose([each @ (roots * centred.ravel()) for each in generators])
    return roots, record.hessian / np.outer(roots, roots), generators, rotations


def vibrations(record):
    """The frequencies (D,), ascending, and the mass-weighted modes (3N, D)."""
    _, hessian, _, rotations = _frame(record)
    rigid = np.vstack([np.kron(np.sqrt(record.masses), np.eye(3)), rotations.T])
    internal = null_space(rigid, rcond=1e-6)
    squares, vectors = np.linalg.eigh(internal.T @ hessian @ internal)
    return np.sign(squares) * np.sqrt(abs(squares)), internal @ vectors


def hessian_slopes(record):
    """(2, D, 3N, 3N): the first and second derivatives of the Hessian by Q in √amu bohr."""
    roots, hessian, generators, rotations = _frame(record)
    modes, omega, constants, _ = record.field
    indices = range(len(omega))
    inverse = np.linalg.pinv(rotations, rcond=1e-6)
    to_q = modes * np.sqrt(omega)

    def block(*steps):
        phi = [[constants.get(tuple(sorted((*steps, i, j))), 0) for i in indices] for j in indices]
        return to_q @ phi @ to_q.T * np.sqrt(omega[list(steps)] * AMU).prod()

    third = []
    for k in indices:
        # The part along the rotations, which keeps the energy of a turned molecule the same.
        turned = np.transpose([(g @ hessian - hessian @ g) @ modes[:, k] for g in generators])
        part = np.sqrt(AMU) * turned @ inverse
        third.append(block(k) + part + part.T - rotations @ inverse @ part)
    return np.array([third, [block(k, k) for k in indices]]) * np.outer(roots, roots)


def _lower(matrices):
    return matrices[..., *np.tril_indices(matrices.shape[-1])]


def _orientation(kind, numbers, positions):
    rows = [
        f"{k:7d}{number:11d}{0:12d}    {x:12.6f}{y:12.6f}{z:12.6f}\n"
        for k, (number, (x, y, z)) in enumerate(zip(numbers, positions / ANGSTROM, strict=True), 1)
    ]
    head = (
        " Center     Atomic      Atomic             Coordinates (Angstroms)\n"
        " Number     Number       Type             X           Y           Z\n"
    )
    return f"{kind:>31} orientation:\n{RULE}{head}{RULE}{''.join(rows)}{RULE}"


def _harmonic_analysis(record):
    omega, modes = vibrations(record)
    shifts = TURN @ (modes / np.sqrt(record.masses).repeat(3)[:, None]).reshape(-1, 3, len(omega))
    shifts /= np.linalg.norm(shifts, axis=(0, 1))
    lines = [" Harmonic frequencies (cm**-1), IR intensities (KM/Mole), Raman scattering"]
    for start in range(0, len(omega), 3):
        shown = range(start, min(start + 3, len(omega)))
        lines.append("".join(f"{k + 1:23d}" for k in shown))
        lines.append(" Frequencies --" + (12 * " ").join(f"{omega[k] / CM:11.4f}" for k in shown))
        lines.append("  Atom  AN" + "      X      Y      Z  " * len(shown))
        for atom, number in enumerate(record.numbers):
            columns = ("".join(f"{x:7.2f}" for x in shifts[atom, :, k]) for k in shown)
            lines.append(f"{atom + 1:6d}{number:4d}  " + "  ".join(columns))
    lines.append("\n - Thermochemistry -")
    for k, (number, mass) in enumerate(zip(record.numbers, record.masses / AMU, strict=True), 1):
        lines.append(f" Atom{k:6d} has atomic number{number:3d} and mass{mass:10.5f}")
    zero_point = omega[omega > 0].sum() / 2
    lines.append(f" Molecular mass:{record.masses.sum() / AMU:12.5f} amu.")
    lines.append(f" Zero-point correction={zero_point:35.6f} (Hartree/Particle)")
    lines.append(f" Sum of electronic and zero-point Energies={record.energy + zero_point:22.6f}")
    return "\n".join(lines) + "\n"


def _anharmonic_analysis(field):
    """The blocks of constants. The modes are numbered anew: downwards, and shifted by one."""
    size = len(field.omega)
    labels = np.roll(np.arange(size, 0, -1), 1)
    constants = {(k, k): omega for k, omega in enumerate(field.omega)} | field.constants
    lines = ["             Second-order Perturbative Anharmonic Analysis"]
    lines.append(" (H) |" + "".join(f"{k + 1:6d}|" for k in range(size)))
    lines.append(" (A) |" + "".join(f"{label:6d}|" for label in labels))
    for order, name, nth in (2, "QUADRATIC", "2nd"), (3, "CUBIC", "3rd"), (4, "QUARTIC", "4th"):
        rows = []
        for key, value in constants.items():
            if len(key) == order and abs(value) > 1e-3 * CM:
                weighted = value * np.sqrt(AMU * field.omega[list(key)]).prod()
                values = value / CM, weighted * atomic("Å") ** order / atomic("aJ"), weighted
                names = "".join(f"{label:7d}" for label in sorted(labels[list(key)])[::-1])
                rows.append(f"{names:28}" + "".join(f"{x:13.5f}" for x in values))
        lines += [f" :      {name} FORCE CONSTANTS IN NORMAL MODES       :", *sorted(rows)]
        lines.append(
            f" Num. of {nth} derivatives larger than  0.371D-04: {len(rows)} over {size**order}"
        )
    return "\n".join(lines) + "\n"


def _archive(record, scf, slopes, separator):
    def listed(values, digits=8):
        return ",".join(f"{x:.{digits}f}" for x in np.ravel(values))

    atoms = [
        f"{SYMBOLS[number - 1]},{listed(position / ANGSTROM, 10)}"
        for number, position in zip(record.numbers, record.positions, strict=True)
    ]
    results = ["Version=ES64L-G16RevB.01", f"HF={scf:.7f}", "RMSD=1.000e-09"]
    if record.dipole_derivatives is not None:
        results.append(f"DipoleDeriv={listed(record.dipole_derivatives, 7)}")
    gradient = np.zeros(len(record.hessian)) if record.gradient is None else record.gradient
    parts = [
        r"1\1\GINC-NODE\Freq\RB3LYP\6-31G(d)\X\USER\01-Jan-2024\0",
        "#P B3LYP/6-31G(d) Freq",
        "A title",
        "\\".join(["0,1", *atoms]),
        "\\".join([*results, "PG=C01 [X]", "NImag=0"]),
        listed(_lower(record.hessian)),
        listed(gradient),
        "" if slopes is None else listed(_lower(slopes)),
    ]
    entry = ("\\\\".join(parts) + ("\\@" if slopes is None else "\\\\@")).replace("\\", separator)
    return "".join(f" {entry[k : k + 70]}\n" for k in range(0, len(entry), 70))


def log_text(record, *, optimised=False, excitation=0.0, windows=False, slopes=None):
    """A Gaussian log, whose input orientation is the record's frame.

    If `optimised`, an optimisation comes first. With an `excitation` it is a TD job, whose SCF
    energy lies that far below the record's. `slopes` stand in for `hessian_slopes(record)`.
    """
    if record.field and slopes is None:
        slopes = hessian_slopes(record)
    scf = record.energy - excitation

    def step(positions):
        return (
            _orientation("Input", record.numbers, positions)
            + _orientation("Standard", record.numbers, (positions - positions.mean(0)) @ TURN.T)
            + f" SCF Done:  E(RB3LYP) = {scf:16.9f}     A.U. after    9 cycles\n"
        )

    text = " Entering Gaussian System, Link 0=g16\n"
    if optimised:
        text += step(1.05 * record.positions) + step(record.positions)
        text += " 1\\1\\GINC-NODE\\FOpt\\\\#P Opt Freq\\\\A title\\\\0,1\\\\HF=-1.\\\\@\n" + ENDING
        text += " Link1:  Proceeding to internal job step number  2.\n"
    text += step(record.positions)
    if excitation:
        text += f" Total Energy, E(TD-HF/TD-DFT) = {record.energy:16.9f}\n"
    text += _harmonic_analysis(record)
    if record.field:
        text += _harmonic_analysis(record) + _anharmonic_analysis(record.field)
    text += _archive(record, scf, slopes, "|" if windows else "\\") + ENDING
    return text.replace("\n", "\r\n") if windows else text


def fchk_entry(name, value):
    """A number or an array, of integers or reals."""
    value = np.asarray(value)
    kind, form, width = ("I", "12d", 72) if value.dtype.kind == "i" else ("R", "16.8E", 80)
    if not value.ndim:
        return f"{name:43}{kind}     {value:{'12d' if kind == 'I' else '22.15E'}}\n"
    body = "".join(f"{x:{form}}" for x in value.ravel())
    lines = [body[k : k + width] + "\n" for k in range(0, len(body), width)]
    return f"{name:43}{kind}   N={value.size:12d}\n" + "".join(lines)


def fchk_text(record, *, excitation=0.0, slopes=None):
    """A formatted checkpoint, with the keywords of `log_text`."""
    entries = {
        "Number of atoms": len(record.numbers),
        "Atomic numbers": record.numbers,
        "Nuclear charges": np.asarray(record.numbers, float),
        "Current cartesian coordinates": record.positions,
        "Real atomic weights": record.masses / AMU,
        "SCF Energy": record.energy - excitation,
        "Total Energy": record.energy,
        "Cartesian Gradient": record.gradient,
        "Cartesian Force Constants": _lower(record.hessian),
        "Dipole Derivatives": record.dipole_derivatives,
    }
    if record.field and slopes is None:
        slopes = hessian_slopes(record)
    if slopes is not None:
        entries["Cartesian 3rd/4th derivatives"] = _lower(slopes)
    if record.field and record.field.dipole_curvatures is not None:
        modes, omega, _, curvatures = record.field
        to_q = np.sqrt(record.masses).repeat(3)[:, None] * modes * np.sqrt(omega)
        first = to_q @ curvatures * np.sqrt(AMU * omega)[:, None, None]
        entries["Dipole Derivatives num derivs"] = [first, np.zeros_like(first)]
    head = f"A title\n{'Freq':10}{'RB3LYP':60}6-31G(d)\n"
    return head + "".join(fchk_entry(name, x) for name, x in entries.items() if x is not None)


def hess_text(record):
    """ORCA's .hess, which has neither a gradient nor a field."""
    size = len(record.hessian)
    energy = np.nan_to_num(record.energy)
    lines = ["", "$orca_hessian_file", "", "$act_energy", f"{energy:16.6f}", "", "$hessian", size]
    for start in range(0, size, 5):
        columns = range(start, min(start + 5, size))
        lines.append("  " + "".join(f"{k:19d}" for k in columns))
        for k, row in enumerate(record.hessian[:, columns]):
            lines.append(f"{k:5d}   " + "".join(f"{x:19.10E}" for x in row))
    lines += ["", "#", "# label, mass, position", "#", "$atoms", len(record.numbers)]
    for number, mass, position in zip(record.numbers, record.masses, record.positions, strict=True):
        place = "".join(f"{x:19.12f}" for x in position)
        lines.append(f" {SYMBOLS[number - 1]:2}{mass / AMU:12.5f} {place}")
    if record.dipole_derivatives is not None:
        lines += ["", "$dipole_derivatives", size]
        lines += ["".join(f"{x:20.10E}" for x in row) for row in record.dipole_derivatives]
    return "\n".join(map(str, [*lines, "", "$end", ""]))
