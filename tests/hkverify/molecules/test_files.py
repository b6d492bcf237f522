"""Other programs' files give back the molecule that they were written from, or are refused."""

import itertools
import re
from functools import cache

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import ortho_group

from hkverify import text_files
from hkverify.molecules.contents import array_of
from hkverify.molecules.record import Field, Record, is_part_of_log, is_program_file, read
from tests.program_files import (
    AMU,
    CM,
    ENDING,
    TURN,
    fchk_entry,
    fchk_text,
    hess_text,
    log_text,
    vibrations,
)

TETRAHEDRON = 1.2 * np.array([[0, 0, 0], [1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
#: Atomic numbers, masses in amu, and positions.
MOLECULES = {
    "HOD": ([8, 1, 1], [15.99491, 1.00783, 2.0141], [[0, 0, 0], [0, 1.4, 1.1], [0, -1.4, 1.1]]),
    "CH4": ([6, 1, 1, 1, 1], [12, *4 * [1.00783]], TETRAHEDRON),
    "HCN": ([1, 6, 7], [1.00783, 12, 14.00307], [[0, 0, -2], [0, 0, 0], [0, 0, 2.2]]),
    "HI": ([1, 53], [1.00783, 126.9044], [[0, 0, 0], [0, 0, 3]]),
}
#: The step in q of the differences. They err by about its square, times the constants.
STEP = 3e-3


def hessian_at(positions, rest):
    """That of a Morse bond between every two atoms. Without a bend, a chain is kept straight by
    a pull between neighbours, which a push between its ends balances."""
    count = len(rest)
    hessian = np.zeros((count, 3, count, 3))
    is_chain = count == 3 and np.linalg.matrix_rank(rest - rest[0], tol=1e-9) == 1
    for a, b in itertools.combinations(range(count), 2):
        length = np.linalg.norm(positions[a] - positions[b])
        along = np.outer(*2 * [(positions[a] - positions[b]) / length])
        decay = np.exp(np.linalg.norm(rest[a] - rest[b]) - length)
        stiffness = 0.4 if a == 0 else 0.1
        slope = stiffness * (decay - decay**2) + is_chain * (0.05 if b - a == 1 else -0.05)
        block = stiffness * (2 * decay**2 - decay) * along + slope / length * (np.eye(3) - along)
        for i, j in itertools.product((a, b), repeat=2):
            hessian[i, :, j] += block if i == j else -block
    return hessian.reshape(3 * count, -1)


def harmonic(name):
    numbers, masses, positions = map(np.array, MOLECULES[name])
    positions = positions @ TURN + [0.3, -0.2, 0.5]
    random = np.random.default_rng(0)
    gradient = 1e-5 * random.normal(size=positions.size)
    dipole = random.normal(size=(positions.size, 3))
    hessian = hessian_at(positions, positions)
    return Record(numbers, positions, masses * AMU, hessian, -76.123456789, gradient, dipole, None)


@cache
def anharmonic(name):
    """A record whose modes have random signs and orientations, and the job's own derivatives."""
    record = harmonic(name)
    random = np.random.default_rng(1)
    omega, modes = vibrations(record)
    sizes = np.unique(np.round(omega / CM, 2), return_counts=True)[1]
    modes = modes @ block_diag(*(ortho_group.rvs(n, random_state=random) for n in sizes))
    steps = modes / np.sqrt(np.outer(record.masses.repeat(3), omega))

    def moved(sign):
        shifts = sign * STEP * steps.T.reshape(len(omega), -1, 3)
        return np.array([hessian_at(record.positions + x, record.positions) for x in shifts])

    third = (moved(1) - moved(-1)) / (2 * STEP)
    fourth = (moved(1) + moved(-1) - 2 * record.hessian) / STEP**2
    constants = {}
    for k, i, j in np.ndindex(3 * omega.shape):
        constants[tuple(sorted((k, i, j)))] = steps[:, i] @ third[k] @ steps[:, j]
        constants[tuple(sorted((k, k, i, j)))] = steps[:, i] @ fourth[k] @ steps[:, j]
    curvatures = random.normal(size=(len(omega), len(omega), 3))
    field = Field(modes, omega, constants, curvatures + curvatures.swapaxes(0, 1))
    scale = (AMU * omega)[:, None, None]
    return record._replace(field=field), np.array([third * np.sqrt(scale), fourth * scale])


@pytest.fixture
def reading(tmp_path):
    def reading(text):
        (tmp_path / "job.txt").write_bytes(text.encode())
        return read(tmp_path / "job.txt")

    return reading


def assert_close(found, expected, tolerance):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)


def assert_same_field(found, expected):
    """The differences err by STEP² ≈ 1e-5 of the largest constant; rounding does no more."""
    share = 10 * STEP**2
    largest = max(map(abs, expected.constants.values()))
    # The modes of a degenerate set may come in any order, but each with its own sign.
    order = (expected.modes.T @ found.modes).argmax(axis=0)
    assert_close(found.modes, expected.modes[:, order], share)
    assert_close(found.omega, expected.omega, share * expected.omega.max())
    assert found.constants.keys() == expected.constants.keys()
    truth = [expected.constants[tuple(sorted(order[list(key)]))] for key in found.constants]
    assert_close(list(found.constants.values()), truth, share * largest)


@pytest.mark.parametrize("name", MOLECULES)
@pytest.mark.parametrize(
    "write",
    [
        log_text,
        lambda record: log_text(record, optimised=True, windows=True, excitation=0.2),
        lambda record: 2 * log_text(record),
        lambda record: fchk_text(record, excitation=0.2),
        hess_text,
    ],
)
def test_a_harmonic_job_comes_back_to_its_printed_digits(reading, name, write):
    record = harmonic(name)
    found = reading(write(record))
    assert is_program_file(write(record).replace("\r", ""))
    assert found.numbers.tolist() == record.numbers.tolist()
    assert found.field is None
    assert_close(found.positions, record.positions, 1e-8)
    assert_close(found.masses / AMU, record.masses / AMU, 1e-5)
    assert_close(found.hessian, record.hessian, 1e-8)
    assert_close(found.dipole_derivatives, record.dipole_derivatives, 1e-7)
    assert_close(found.energy, record.energy, 1e-6 if write is hess_text else 1e-7)
    if write is not hess_text:
        assert_close(found.gradient, record.gradient, 1e-8)


@pytest.mark.parametrize("name", MOLECULES)
@pytest.mark.parametrize("write", [log_text, fchk_text])
def test_the_field_has_the_signs_and_orientations_of_the_steps(reading, name, write):
    record, slopes = anharmonic(name)
    assert_same_field(reading(write(record, slopes=slopes)).field, record.field)
    assert_same_field(reading(write(record, slopes=slopes[:, ::-1])).field, record.field)
    assert_same_field(reading(write(record)).field, record.field)


def test_a_morse_bond_has_its_known_constants(reading):
    record, slopes = anharmonic("HI")
    field = reading(log_text(record, slopes=slopes)).field
    shifts = field.modes.reshape(2, 3) / np.sqrt(record.masses * field.omega)[:, None]
    stretch = (shifts[1] - shifts[0]) @ (record.positions[1] - record.positions[0]) / 3
    expected = {(0, 0, 0): -3 * 0.4 * stretch**3, (0, 0, 0, 0): 7 * 0.4 * stretch**4}
    assert field.constants == pytest.approx(expected, rel=STEP**2)


def test_the_dipoles_curvatures_come_from_an_fchk_file(reading):
    record, _ = anharmonic("HOD")
    found = reading(fchk_text(record)).field.dipole_curvatures
    assert_close(found, record.field.dipole_curvatures, 1e-6)  # eight digits, and a few sums


def with_archive(text, change):
    """The log with `change` applied to its archive entry, as one line."""
    before, start, rest = text.partition(" 1\\1\\GINC")
    return before + change(start + rest.removesuffix(ENDING).replace("\n ", "")) + ENDING


def test_a_z_matrix_gives_way_to_the_input_orientation(reading):
    record = harmonic("HOD")
    atoms = r"0,1\O\H,1,R\H,1,R,2,A\\R=0.94\A=103.7\\Version"
    text = with_archive(log_text(record), lambda x: re.sub(r"0,1\\.*Version", lambda _: atoms, x))
    assert_close(reading(text).positions, record.positions, 1e-6)  # six decimals in Å


def test_what_a_file_lacks_is_not_made_up(reading):
    found = reading(hess_text(harmonic("HOD")._replace(energy=np.nan, dipole_derivatives=None)))
    assert np.isnan(found.energy)
    assert found.gradient is None
    assert found.dipole_derivatives is None


def test_fortrans_long_exponents_are_read():
    assert array_of("1.5-100 -2.5E-01,-100.5", "x").tolist() == [1.5e-100, -0.25, -100.5]


def test_a_part_of_a_log_is_told_from_a_whole_one(reading):
    whole = log_text(anharmonic("HOD")[0])
    part = whole[whole.index("Second-order") : whole.index(" 1\\1\\")]
    assert is_part_of_log(part)
    assert not is_program_file(part)
    assert not is_part_of_log(whole)
    with pytest.raises(ValueError, match=r"no geometry.*`table`"):
        reading(part)


def faulty_files():
    record = harmonic("HOD")
    log, fchk, hess = log_text(record), fchk_text(record), hess_text(record)
    with_field, slopes = anharmonic("HOD")
    doubled = {key: 2 * value for key, value in with_field.field.constants.items()}
    misprinted = with_field._replace(field=with_field.field._replace(constants=doubled))
    frozen = record.hessian * np.outer(*2 * [np.arange(9) > 2])

    def archived(old, new):
        return with_archive(log, lambda entry: entry.replace(old, new, 1))

    return [
        ("neither a log", "1 2 3\n"),
        ("cut short", log.removesuffix(ENDING)),
        ("cut short", log + log[:900]),
        ("ended in an error", log + " Error termination via Lnk1e\n"),
        ("no frequency job", log[: log.index(" Harmonic")] + ENDING),
        ("several different", log + log_text(record._replace(masses=2 * record.masses))),
        ("lacks the archive", with_archive(log, lambda _: "")),
        ("ONIOM", archived("RB3LYP", "ONIOM(B3LYP:UFF)")),
        ("ghost", archived("\\H,", "\\H-Bq,")),
        ("frozen", archived("\\H,", "\\H,-1,")),
        ("force constants is damaged", archived("NImag=0\\\\", "NImag=0\\\\0.1,")),
        ("force constants is damaged", archived("NImag=0\\\\", "NImag=0\\\\***")),
        ("miss its own frequencies", log.replace("2.01410", "1.00783")),
        ("constants that it prints", log_text(misprinted, slopes=slopes)),
        ("disagree with the Hessian", fchk_text(record, slopes=2 * slopes)),
        ("not along all modes", fchk_text(record, slopes=slopes[:, :2])),
        ("imaginary", fchk_text(record._replace(hessian=-record.hessian), slopes=slopes)),
        ("cut short", fchk[:-100]),
        ("cut short", fchk[: fchk.index("Cartesian Force")]),
        ("not from a frequency job", fchk.replace("Freq", "FOpt")),
        ("ghost", fchk_text(record._replace(numbers=np.array([8, 1, 0])))),
        ("ONIOM", fchk + fchk_entry("Atom Layers", [1, 2, 2])),
        ("frozen", hess_text(record._replace(hessian=frozen))),
        ("not finite", hess_text(record._replace(hessian=np.nan * record.hessian))),
        ("cut short", hess[:-100]),
        ("hessian is damaged", re.sub(r"\n    3 .*", "", hess, count=1)),
        ("no element", hess.replace(" O ", " O:")),
    ]


def test_faulty_files_are_refused_by_name_and_cause(reading):
    for cause, text in faulty_files():
        with pytest.raises(ValueError, match=rf"job\.txt: .*{cause}"):
            reading(text)


def test_a_huge_file_is_refused(reading, monkeypatch):
    monkeypatch.setattr(text_files, "_MOST_BYTES", 100)
    with pytest.raises(ValueError, match="the most that is read"):
        reading(hess_text(harmonic("HOD")))
