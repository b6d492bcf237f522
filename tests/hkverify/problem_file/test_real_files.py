"""Tables and force fields as other programs write them."""

import shutil

import numpy as np
import pytest
from scipy.linalg import circulant

import hkverify as hk
from hkverify.cli import main
from hkverify.diagnostics.health import of_potential
from hkverify.problem_file.checked_file import read_problem
from hkverify.problem_file.loading import Overrides, load_file
from hkverify.units import Units
from tests.hkverify.problem_file.test_molecules import CURVE, IN_UNITS, ROWS, R, V, write
from tests.hkverify.runs.test_released_folders import FOLDERS
from tests.support import doubts_expected

pytestmark = pytest.mark.usefixtures("unrendered")

CM = hk.atomic("cm^-1")
WATER = "[initial]\nq = [0, 0, 0]\ngamma = 1\n" + CURVE[CURVE.index("\n[prop") :].replace(
    'mass = "0.98 amu"', ""
)
POINTS = list(zip(R, V, strict=True))


def loaded(file):
    return load_file(read_problem(file), Overrides(engine="numpy"))


def potential(file):
    return loaded(file).run.job.problem.potential


def grouped(count, separator=" "):
    return [separator.join(ROWS[k : k + count]) for k in range(0, len(ROWS), count)]


def comma(number):
    return str(number).replace(".", ",")


LAYOUTS = {
    "pairs": grouped(7),
    "pairs after their count": ["60", *grouped(4)],
    "all on a line": grouped(60),
    "blocks side by side": [f"{a} {b}" for a, b in zip(ROWS[:30], ROWS[30:], strict=True)],
    "end": ["poten 1", "units eV", "values", *ROWS, "end"],
    "rules": ["-----", "r V", "-----", *ROWS, "-----", "*****", "60 points were computed"],
    "markdown": ["| r | V |", "|---|---|", *(f"| {r} | {v} |" for r, v in POINTS)],
    "quoted decimal commas": ['"r, Å","V, eV"', *(f'"{comma(r)}","{comma(v)}"' for r, v in POINTS)],
    "quoted lines": [f'"{r},{v}"' for r, v in POINTS],
    "labels before": ["name r V", *(f"p{k} {row}" for k, row in enumerate(ROWS))],
    "labels after": [f"{row} 1A1" for row in ROWS],
    "labels between": [f"R = {r} E = {v}" for r, v in POINTS],
    "quoted labels": ["name,r,V", *(f'"HCl, state 1",{r},{v}' for r, v in POINTS)],
    "labels and semicolons": [f"MRCI+Q;{comma(r)};{comma(v)}" for r, v in POINTS],
    "a remark": [ROWS[0] + " wall", *ROWS[1:14], ROWS[14] + " the minimum", *ROWS[15:]],
    "a title that names the energy first": ["# Energy (eV) against r (Å)", *ROWS],
    "a title with numbers": ["scan from 0.6 to 3.5", *ROWS],
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_gives_the_same_points(tmp_path, name):
    curve = potential(write(tmp_path, IN_UNITS, CURVE, LAYOUTS[name]))
    np.testing.assert_array_equal([curve.x, curve.v], [R * hk.atomic("Å"), V * hk.atomic("eV")])


def test_columns_count_the_labels(tmp_path):
    lines = [f"X {r} 7.5 {v}" for r, v in POINTS]
    curve = potential(write(tmp_path, IN_UNITS + "columns = [2, 4]", CURVE, lines))
    np.testing.assert_array_equal(curve.v, V * hk.atomic("eV"))


@pytest.mark.parametrize(
    ("keys", "lines", "message"),
    [
        ("", [f"{r} {v} {v + 9} {v + 20}" for r, v in POINTS], "has 4 columns"),
        ("", [f"{r} {v} {100 * r} {v}" for r, v in POINTS], "has 4 columns"),
        ("", [*ROWS[:30], "end", *ROWS[30:]], "line 31: end is no row, and more rows follow"),
        ("", [*ROWS, "3.6 4.S"], "line 61: '4.S' is no number"),
        ("", ["O.5 20.1", *ROWS], "line 1: 'O.5' is no number"),
        ("", [f"{r}Å {v}eV" for r, v in POINTS], "line 1: '0.6Å' is no number"),
        ("", [f"X {row}" for row in ROWS] + ["X 3.6 4.S"], "line 61"),
        ("", ["about 20.5", *ROWS], "line 1: 'about' is no number"),
        ("", ["X,0.5,?", *(f"X,{r},{v}" for r, v in POINTS)], r"line 1: '\?' is no number"),
        ("", [*(f"X {row}" for row in ROWS), "Total 123 99.5"], "line 61: it seems to sum up"),
        ("columns = [1, 2]", [f"X {row}" for row in ROWS], "column 1 holds a label"),
        ("", ["0,1", *(f"{r},{v}" for r, v in POINTS)], "line 1: 0,1 may be a point"),
        ("", [*grouped(2)[:9], f"{ROWS[18]} x 0.5", *grouped(2)[10:]], "line 10: a remark"),
        ("", [" Summary of the scan", " Leave Link 108 at 10.5 1.2", *ROWS], "a file of its own"),
        ("", ["V (eV), r (Å)", *(f"{v},{r}" for r, v in POINTS[:12])], r"columns = \[2, 1\]"),
        ("noise = -1", ROWS, "noise: .* greater than or equal to 0"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, keys, lines, message):
    with pytest.raises(ValueError, match=message):
        loaded(write(tmp_path, IN_UNITS + keys, CURVE, lines))


@doubts_expected
@pytest.mark.usefixtures("rendered")
def test_a_jump_is_named_by_its_line_and_the_curve_is_drawn(tmp_path):
    lines = ["r V", *(f"{r} {v - 0.2 * (r > 2.5)}" for r, v in POINTS)]
    result = hk.run(write(tmp_path, IN_UNITS, CURVE, lines), tmp_path / "out", audit=False)
    assert "by -1610 cm^-1 from line 40 of v.dat to line 41 of v.dat" in result.warnings[0]
    assert (tmp_path / "out" / "curve.png").read_bytes().startswith(b"\x89PNG")


def test_a_rounded_scan_has_its_frequency(tmp_path):
    r = np.arange(1.0, 1.8, 0.005).round(3)
    lines = [f"{x} {4.62 * (1 - np.exp(-1.87 * (x - 1.275))) ** 2:.4f}" for x in r]
    curvature = 2 * hk.atomic("4.62 eV") * hk.atomic("1.87 1/Å") ** 2
    omega = np.sqrt(curvature / hk.atomic("0.98 amu")) / CM
    for keys in "", "noise = 3e-5":
        file = loaded(write(tmp_path, IN_UNITS + keys, CURVE, lines))
        echoed = next(line for line in file.echo if "ħω" in line).split()[-2]
        assert float(echoed) == pytest.approx(omega, rel=1e-3)  # the rounding alone makes it 10%
        assert not of_potential(file.run.job.problem.potential, Units())


@doubts_expected
def test_a_molecule_dissociates_towards_a_far_point():
    """A split-operator solution on a monotone cubic through these points gives 0.65."""
    result = hk.run(FOLDERS / "far_point" / "problem.toml", audit=False, trajectories=2048)
    broken = result["broken"]
    assert broken.value[-1] == pytest.approx(0.65, abs=5 * broken.error[-1])
    assert broken.error[-1] < 0.05


@pytest.mark.parametrize(
    ("name", "why"), [("far_point", "spline that swings"), ("rounded", "set noise = 0")]
)
def test_a_stored_run_on_a_corrected_curve_opens_and_says_why_it_ends(tmp_path, capsys, name, why):
    out = shutil.copytree(FOLDERS / name, tmp_path / name)
    assert hk.load(out / "result.npz").trajectories == 256
    for _ in range(2):  # with the result, and with the checkpoint alone
        assert main(["run", str(out / "problem.toml"), "--out", str(out)]) == 2
        assert why in capsys.readouterr().err
        for file in [*out.glob("*.csv"), *out.glob("result.npz")]:
            file.unlink()


@doubts_expected
def test_without_smoothing_a_stored_run_on_a_rounded_table_goes_on(tmp_path):
    out, done = shutil.copytree(FOLDERS / "rounded", tmp_path / "out"), []
    text = (out / "problem.toml").read_text("utf-8").replace("[initial]", "noise = 0\n[initial]")
    (out / "problem.toml").write_text(text, "utf-8")
    hk.run(out / "problem.toml", out, audit=False, progress=lambda n, _: done.append(n))
    assert done[0] == 256


# Water's stretches and bend, in cm⁻¹, with rounded constants.
OMEGA = [3937.5, 3803.3, 1622.3]
CUBIC = {(2, 1, 1): -1813.8, (2, 2, 2): -1830.4, (3, 1, 1): -254.7, (3, 3, 3): 258.0}
QUARTIC = {(1, 1, 1, 1): 760.5, (2, 2, 1, 1): 763.2, (3, 3, 1, 1): -370.0, (3, 3, 2, 2): -301.6}
FIELD = CUBIC | QUARTIC
KEYS = f'units = "cm^-1"\nomega = {OMEGA}\nconvention = "derivatives"\n'
TABLE = 'table = "data/v.dat"\n'


def weighted(modes, phi, mass=1.0):
    """The derivative in mass-weighted coordinates, in atomic units but for that mass."""
    return phi * CM * np.prod([np.sqrt(mass * OMEGA[k - 1] * CM) for k in modes])


def printed(constants, remark=""):
    """The rows as Gaussian has them."""
    for modes, phi in constants.items():
        in_bohr = weighted(modes, phi, hk.atomic("amu"))
        in_angstrom = in_bohr * 4.359744 / 0.5291772 ** len(modes)
        numbers = "".join(f"{k:3}" for k in modes)
        yield f"{numbers:>12}{phi:14.5f}{in_angstrom:12.5f}{in_bohr:12.5f} {remark}"


def block(name, constants, closing):
    frame = " " + "." * 56
    banner = f" :{name + ' FORCE CONSTANTS IN NORMAL MODES':^54}:"
    legend = " : k  =  Force Const.[AttoJ*amu(-3/2)*Ang(-3)]    :"
    header = "     I  J  K     FI(I,J,K)    k(I,J,K)    K(I,J,K)"
    return [
        frame,
        banner,
        legend,
        frame,
        "",
        header,
        "",
        *printed(constants, "Symm.Forb."),
        "",
        closing,
    ]


QUADRATIC = {(k, k): omega for k, omega in enumerate(OMEGA, 1)}
LOG = [
    " Entering Link 1",
    "      1          8           0        0.000000    0.000000    0.118",
    *block("QUADRATIC", QUADRATIC, "       3 2nd derivatives larger than 0.371D-04 over       6"),
    *block("CUBIC", CUBIC, " Num. of 3rd derivatives larger than  0.371D-04: 4 over 10"),
    *block("QUARTIC", QUARTIC, "       4 4th derivatives larger than 0.371D-04 over      15"),
    "         1    1    1            0.038487",
    " Normal termination",
]


def rows(constants, first=1, convert=lambda modes, phi: phi):
    return [
        f"{' '.join(str(k - 1 + first) for k in modes)} {convert(modes, phi)}"
        for modes, phi in constants.items()
    ]


def inline(constants):
    entries = ["[" + row.replace(" ", ", ") + "]" for row in constants]
    return f"constants = [{', '.join(entries)}]\n"


def in_amu(modes, phi):
    return weighted(modes, phi, hk.atomic("amu"))


FIELDS = {
    "gaussian's rows": (KEYS + TABLE, [*printed(FIELD)], ""),
    "with remarks": (KEYS + TABLE, [*printed(CUBIC, "Symm.Forb."), *printed(QUARTIC)], ""),
    "with headers": (KEYS + TABLE, ["cubic", *rows(CUBIC), "I J K L", *rows(QUARTIC), "end"], ""),
    "a log": (KEYS + TABLE, LOG, ""),
    "a log alone": (TABLE + 'convention = "derivatives"', LOG, ""),
    "from 0": (KEYS + TABLE, rows(FIELD, 0), "count from 0"),
    "from 7": (KEYS + TABLE, rows(FIELD, 7), "count from 7"),
    "from 4": (KEYS + TABLE + "first_mode = 4", rows(FIELD, 4), ""),
    "in several orders": (
        KEYS + TABLE,
        [*rows(FIELD), "1 1 2 2 763.2", "1 1 3 3 -370"],
        "2 derivatives stand in several orders",
    ),
    "two values": (KEYS + TABLE, [f"{row} 0.5" for row in rows(FIELD)], "The first is taken"),
    "mass-weighted": (
        KEYS + TABLE + 'coordinates = "mass-weighted"',
        rows(FIELD, 1, weighted),
        "",
    ),
    "mass-weighted in the file": (
        KEYS + inline(rows(FIELD, 1, weighted)) + 'coordinates = "Mass weighted"',
        [],
        "",
    ),
    "the last value": (
        KEYS + TABLE + 'coordinates = "mass-weighted-amu"\nvalue_column = 2',
        [f"{row} {in_amu(*item)}" for row, item in zip(rows(FIELD), FIELD.items(), strict=True)],
        "",
    ),
}


def assert_is_water(field):
    np.testing.assert_allclose(field.omega / CM, OMEGA)
    found = {tuple(k + 1 for k in key[::-1]): phi / CM for key, phi in field.constants.items()}
    assert found == pytest.approx(FIELD)
    assert not of_potential(field, Units())


@pytest.mark.parametrize("name", FIELDS)
def test_a_field_is_read_as_it_is_printed(tmp_path, name):
    keys, lines, note = FIELDS[name]
    file = loaded(write(tmp_path, keys, WATER, lines))
    assert_is_water(file.run.job.problem.potential)
    assert [note in text for text in file.notes] == [True] * bool(note)


def test_orders_in_separate_files_are_echoed_by_their_own_numbers(tmp_path):
    (tmp_path / "quartic").write_text("\n".join(rows(QUARTIC, 7)))
    file = loaded(
        write(tmp_path, KEYS + 'table = ["data/v.dat", "quartic"]', WATER, rows(CUBIC, 7))
    )
    assert_is_water(file.run.job.problem.potential)
    assert list(file.data_files) == ["data/v.dat", "quartic"]
    assert file.echo[1:4] == [
        "mode 7: ħω = 3937.5 cm^-1, φ(7 7 7 7) = 760.5, φ(7 7 8) = -1814",
        "mode 8: ħω = 3803.3 cm^-1, φ(8 8 8) = -1830, φ(7 7 8) = -1814",
        "mode 9: ħω = 1622.3 cm^-1, φ(9 9 9) = 258, φ(7 7 9 9) = -370",
    ]


ASCENDING = KEYS.replace(str(OMEGA), str(sorted(OMEGA)))


@pytest.mark.parametrize(
    ("keys", "lines", "message"),
    [
        (ASCENDING + TABLE, printed(FIELD), r"not in the order .*\[3937.5, 3803.3, 1622.3\]"),
        (KEYS.replace("derivatives", "monomials") + TABLE, LOG, "Gaussian's rows"),
        (TABLE, LOG, "holds a force field"),
        (TABLE + 'convention = "derivatives"', rows(FIELD), "'omega' is missing"),
        (KEYS + TABLE, ["7 7 8 100.5"], "from 7 or from 6: say which"),
        (KEYS + TABLE, [*rows(FIELD, 7), "7 7 11 1.5"], "line 9: 11 is no mode; .* from 7 to 9"),
        (KEYS + TABLE, [*rows(FIELD), "1 1 2 2 700", "1 1 3 3 -370"], "line 9: line 6 has the"),
        (KEYS + TABLE, [*rows(CUBIC), "1 1 l 1 5.5", *rows(QUARTIC)], "line 5: 'l' is no number"),
        (KEYS + TABLE + "value_column = 2", rows(FIELD), "has only 1"),
        (KEYS + TABLE + 'coordinates = "mass-weighted"', rows(FIELD), 'coordinates = "dimen'),
    ],
)
def test_a_field_that_cannot_be_right_is_refused(tmp_path, keys, lines, message):
    with pytest.raises(ValueError, match=message):
        loaded(write(tmp_path, keys, WATER, lines))


@pytest.mark.parametrize(
    ("keys", "lines", "note"),
    [
        (KEYS, ["1 1 2 -1800.5"], "If they count from 0, set first_mode = 0"),
        (
            KEYS.replace("1622.3", "1650"),
            printed(FIELD),
            "3803, 1622] cm^-1",
        ),
    ],
)
def test_a_doubtful_field_gets_a_note(tmp_path, keys, lines, note):
    (text,) = loaded(write(tmp_path, keys + TABLE, WATER, lines)).notes
    assert note in text


@pytest.mark.parametrize(
    ("keys", "convert", "key"),
    [
        (f'omega = {[x * CM for x in OMEGA]}\nconvention = "derivatives"\n', weighted, "weighted"),
        (KEYS, weighted, "weighted"),
        (KEYS, in_amu, "weighted-amu"),
    ],
)
def test_mass_weighted_constants_are_told_by_their_size(tmp_path, keys, convert, key):
    with pytest.raises(ValueError, match=f'coordinates = "mass-{key}"'):
        hk.run(write(tmp_path, keys + inline(rows(FIELD, 1, convert)), WATER), audit=False)


def test_a_models_large_constants_of_high_order_are_kept(tmp_path):
    found = loaded(write(tmp_path, KEYS + TABLE, WATER, [*rows(CUBIC), "1 1 1 1 1 1 90000.5"]))
    assert found.run.job.problem.potential.constants[(0,) * 6] == pytest.approx(90000.5 * CM)


def test_gaussians_mass_weighted_column_gives_its_reduced_one(tmp_path):
    # Rows of water from McCoyGroup/Psience, ci/tests/TestData/HOH_freq.log.
    lines = ["2 1 1 -1813.79670 -44.69193 -1.51905", "3 3 1 1 -369.96087 -41.29854 -0.74281"]
    keys = KEYS + TABLE + 'coordinates = "mass-weighted-amu"\nvalue_column = 3'
    found = potential(write(tmp_path, keys, WATER, lines)).constants
    expected = {(0, 0, 1): -1813.7967 * CM, (0, 0, 2, 2): -369.96087 * CM}
    assert found == pytest.approx(expected, rel=2e-5)  # K and the frequencies have five digits


def test_a_curve_in_pairs_has_its_levels(tmp_path):
    # Cl₂ in bohr and eV, from the sample input of HPQC-LABS/LEVEL.
    lines = [
        "3.34 10.608 3.40 9.683  3.43 9.221  3.49 8.758",
        "3.57 8.295  3.66 8.132  3.76 8.051  3.86 8.132  3.94 8.268",
        "4.03 8.350  4.17 8.595  4.26 8.704  4.31 8.758  4.46 8.432",
        "4.56 8.134  4.66 7.887  4.80 7.615  4.91 7.425  5.00 7.343",
        "5.17 7.125  5.37 6.962  5.51 6.908  5.66 6.880  5.80 6.908",
        "5.94 6.989  6.00 7.044  6.20 7.125  6.40 7.261  6.60 7.425",
    ]
    rest = CURVE.replace("1.4 Å", "5.45 bohr")
    curve = potential(write(tmp_path, TABLE + 'units = ["bohr", "eV"]', rest, lines))
    q, spacing = np.linspace(4.6, 6.6, 128, retstep=True)
    momenta = 2 * np.pi * np.fft.fftfreq(len(q), spacing)
    kinetic = circulant(np.fft.ifft(momenta**2).real) / (2 * hk.atomic("17.48442634 amu"))
    levels = np.linalg.eigvalsh(kinetic + np.diag(curve(q)))[:4] / CM
    # The energies' last digit is 8 cm⁻¹.
    np.testing.assert_allclose(levels, [55683, 56048, 56390, 56735], atol=8, rtol=0)
