"""A Gaussian log is read whole, or refused."""

import numpy as np
import pytest

import hkverify as hk
from hkverify.cli import main
from tests.hkverify.problem_file.test_molecules import write
from tests.hkverify.problem_file.test_real_files import (
    CM,
    KEYS,
    LOG,
    TABLE,
    WATER,
    assert_is_water,
    loaded,
    potential,
)

pytestmark = pytest.mark.usefixtures("unrendered")

ALONE = TABLE + 'convention = "derivatives"\n'
PLAIN = "[initial]\nq = {q}\ngamma = 1\n[propagation]\ndt = 1\nsteps = 1\ntrajectories = 8\n"


def rest(size):
    return PLAIN.format(q=[0] * size) + "[observe.autocorrelation]\n"


def log_of(omega, constants):
    """As Gaussian 16 prints them. `omega` is by the modes' labels, and the keys are labels too."""
    lines = []
    quadratic = {f"{label} {label}": value for label, value in omega.items()}
    for order, name, nth in (2, "QUADRATIC", "2nd"), (3, "CUBIC", "3rd"), (4, "QUARTIC", "4th"):
        block = {k: x for k, x in (quadratic | constants).items() if len(k.split()) == order}
        lines.append(f" :    {name} FORCE CONSTANTS IN NORMAL MODES    :")
        for key, phi in block.items():
            roots = [np.sqrt(hk.atomic("amu") * omega[label] * CM) for label in key.split()]
            in_bohr = phi * CM * np.prod(roots)
            in_angstrom = in_bohr * 4.359744 / 0.5291772**order
            lines.append(f"  {key} {phi:14.5f}{in_angstrom:12.5f}{in_bohr:12.5f}")
        lines.append(f" Num. of {nth} derivatives larger than  0.371D-04: {len(block)} over 999")
    return lines


# A made-up field. The label 10 comes after 9, though not in the alphabet.
OMEGA = {
    "1": 3000.0,
    "2a": 1500.0,
    "2b": 1500.0,
    "9a": 900.0,
    "9b": 900.0,
    "9c": 900.0,
    "10": 700.0,
}
CONSTANTS = {"1 1 1": -900.0, "2b 2b 1": 150.0, "9c 9b 9a": 40.0, "10 10 9c 9c": 12.0}
NUMBERED = {(0, 0, 0): -900, (0, 2, 2): 150, (3, 4, 5): 40, (5, 5, 6, 6): 12}


def test_degenerate_modes_are_counted_in_their_order(tmp_path):
    counted = log_of(OMEGA, CONSTANTS)
    uncounted = [" end of these derivatives" if "Num." in line else line for line in counted]
    for lines in counted, uncounted:
        file = loaded(write(tmp_path, ALONE, rest(7), lines))
        field = file.run.job.problem.potential
        np.testing.assert_allclose(field.omega / CM, [*OMEGA.values()])
        assert {key: phi / CM for key, phi in field.constants.items()} == pytest.approx(NUMBERED)
        assert "1, 2a, 2b, 9a, 9b, 9c, 10 are counted as 1 to 7" in file.notes[0]


def test_rows_with_letters_but_no_banner_must_name_every_mode(tmp_path):
    keys = ALONE + f'units = "cm^-1"\nomega = {[*OMEGA.values()]}\n'

    def rows(constants):
        return [x for x in log_of(OMEGA, constants)[9:] if "FORCE" not in x and "Num." not in x]

    with pytest.raises(ValueError, match="cannot be matched with 7 frequencies"):
        loaded(write(tmp_path, keys, rest(7), rows(CONSTANTS)))
    field = potential(write(tmp_path, keys, rest(7), rows(CONSTANTS | {"2a 2a 1": 150.0})))
    assert set(field.constants) == {*NUMBERED, (0, 1, 1)}


def test_a_log_that_ends_anywhere_before_its_last_count_is_refused(tmp_path):
    last = max(k for k, line in enumerate(LOG) if "derivatives" in line)
    for end in range(1, last + 1):
        with pytest.raises(ValueError, match="cut short"):
            loaded(write(tmp_path, KEYS + TABLE, WATER, LOG[:end]))
    assert_is_water(potential(write(tmp_path, ALONE, WATER, LOG[: last + 1])))


@pytest.mark.parametrize("row", [k for k, line in enumerate(LOG) if "Symm.Forb." in line])
def test_no_row_is_lost_in_silence(tmp_path, row):
    line = LOG[row]
    for changed, message in [
        ([], "but the block has"),
        ([line, line], "but the block has"),
        ([line[:26] + "*" * 12 + line[38:]], f"line {row + 1}"),
        ([line[:11] + "l" + line[12:]], f"line {row + 1}"),
        ([line[:38]], f"line {row + 1}"),
    ]:
        with pytest.raises(ValueError, match=message):
            loaded(write(tmp_path, ALONE, WATER, [*LOG[:row], *changed, *LOG[row + 1 :]]))


def test_of_two_anharmonic_jobs_neither_is_preferred(tmp_path):
    assert_is_water(potential(write(tmp_path, ALONE, WATER, LOG + LOG)))
    other = log_of({"1": 2890.0, "2": 2740.0, "3": 1190.0}, {"2 2 2": -1100.0})
    with pytest.raises(ValueError, match=f"several anharmonic jobs.* line {len(LOG) + 1} "):
        loaded(write(tmp_path, ALONE, WATER, LOG + other))
    with pytest.raises(ValueError, match="cut short"):
        loaded(write(tmp_path, ALONE, WATER, LOG + other[:3]))


@pytest.mark.parametrize(("output", "unit"), [("", "cm^-1"), ('[output]\nenergy = "eV"', "eV")])
def test_a_logs_results_come_in_wavenumbers(tmp_path, capsys, output, unit):
    lines = log_of({"1": 2000.0}, {"1 1 1": -300.0, "1 1 1 1": 40.0})
    file = loaded(write(tmp_path, ALONE, rest(1) + output, lines))
    assert file.table_units.energy.name == file.run.job.problem.units.energy.name == unit
    path = write(tmp_path, ALONE, "[propagation]\ntrajectories = 256\nseed = 1\n" + output, lines)
    assert main(["levels", str(path)]) == 0
    assert f"ħω = {2000 * CM / hk.atomic(unit):.5g} {unit}" in capsys.readouterr().out
