"""Programs that work in units of their own: here nm, ps, g/mol and kJ/mol, with ħ = 0.0635."""

from functools import cache

import numpy as np
import pytest

import hkverify as hk
from hkverify.problem_file.check import load_problem
from hkverify.problem_file.their_table import read_series
from reproduce.claims.evidence import ROUNDING
from tests import programs

HBAR = 1.054571817e-34 * 6.02214076e23 * 1e9
PROBLEM = """
[potential]
expression = "a*x^2 + b*x^3 + c*x^4"
variables = ["x"]
parameters = { a = "2000 kJ/mol/nm^2", b = "-6000 kJ/mol/nm^3", c = "20000 kJ/mol/nm^4" }
[initial]
q = "0.04 nm"
gamma = "1000 1/nm^2"
[propagation]
mass = "1.008 g/mol"
dt = "0.001 ps"
steps = 60
trajectories = 20000
"""
#: The same problem as such a program has it, in bare numbers.
THEIR_PROBLEM = f"""
potential = {{expression = "2000*x^2 - 6000*x^3 + 20000*x^4", variables = "x"}}
initial = {{q = 0.04, gamma = {1000 * HBAR}}}
propagation = {{mass = 1.008, hbar = {HBAR}, dt = 0.001, steps = 60, trajectories = 1}}
"""
STEPS = np.arange(0, 61, 6)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("units")
    (folder / "problem.toml").write_text(PROBLEM)
    (folder / "theirs.toml").write_text(THEIR_PROBLEM)
    return folder


@cache
def job(file):
    return load_problem(file).job


def written(folder, header, layout, *changes, fmt="%.9g"):
    t, _, rows = programs.run(job(folder / "theirs.toml"), 1, 0, *changes, at=STEPS)
    parts = dict(zip(["q", "p", "S", "re", "qq", "qp", "pq", "pp"], rows.real.T, strict=True))
    parts |= {"t": t, "im": rows[:, 3].imag, "abs": abs(rows[:, 3]), "T": parts["p"] ** 2 / 2.016}
    parts |= {"S/ħ": parts["S"] / HBAR, "p/ħ": parts["p"] / HBAR, "Å": 10 * parts["q"]}
    parts |= {"p_au": parts["p"] * hk.atomic("amu nm/ps")}
    table = np.column_stack([parts[key] for key in layout.split()])
    np.savetxt(folder / "theirs.txt", table, fmt=fmt, header=header, encoding="utf-8")
    return folder / "theirs.txt"


def checked(folder, *arguments, **options):
    return hk.check(folder / "problem.toml", written(folder, *arguments, **options))


@pytest.mark.parametrize(
    ("header", "layout"),
    [
        ("t(ps) q(nm) p(ħ/nm) S(ħ)", "t q p/ħ S/ħ"),
        ("t(ps) q(nm) p(g*nm/ps/mol) S(kJ*ps/mol)", "t q p S"),
        ("t (ps) q (nm) p (g nm mol^-1 ps^-1) S (kJ ps mol^-1)", "t q p S"),
        ("t [ps], q [Å], p [(g/mol) nm/ps], S [(kJ/mol)*(ps)]", "t Å p S"),
        ("t/ps q/nm p/(g nm/(mol ps)) S/hbar", "t q p S/ħ"),
        ("time_ps x_angstroms p_au action_hbar", "t Å p_au S/ħ"),
        ("t q p S\nps nm amu*nm/ps kJ*ps/mol", "t q p S"),
        ("t q p S\n(ps) (Å) (amu nm/ps) (ħ)", "t Å p S/ħ"),
    ],
)
def test_a_trajectory_in_any_units_reads_the_same(folder, header, layout):
    found, _ = read_series(written(folder, header, layout), job(folder / "problem.toml"))
    sizes = [hk.atomic(unit) for unit in ("ps", "nm", "amu nm/ps", "kJ ps/mol")]
    wanted = np.loadtxt(written(folder, "", "t q p S")) * sizes
    np.testing.assert_allclose(np.c_[found.times, found.values], wanted, 1e-7)  # nine digits


def test_the_note_says_what_each_column_was_taken_for(folder):
    header = "t(ps) p(amu*nm/ps) q(nm) re im S(amu*nm^2/ps) Mqq Mqp Mpq Mpp kinetic"
    layout = "t p q re im S qq qp pq pp T"
    found = checked(folder, header, layout, fmt="%.5f")  # the rounding is in their units
    assert (found.verdict, len(found.theirs.columns)) == ("agrees", 8)
    assert found.notes[0] == (
        "read the columns as t (ps), p (amu*nm/ps), q (nm), Re R, Im R, S (amu*nm^2/ps), "
        "4 × M, 'kinetic' (not tested)"
    )
    assert checked(folder, header, layout, programs.MISTAKES["action of T + V"]).faults == [
        "action"
    ]


def test_a_bare_matrix_in_two_dimensions_has_the_units_of_its_row_and_column(tmp_path):
    atomic, problem = programs.FOLDER / "coupled_trajectory.csv", programs.FOLDER / "coupled.toml"
    units = "Å", "nm", "amu*nm/ps", "amu*Å/fs"
    sizes = np.array([hk.atomic(unit) for unit in units])
    table = np.loadtxt(atomic, delimiter=",", skiprows=1)
    table[:, 1:5] /= sizes
    table[:, 8:] /= np.outer(sizes, 1 / sizes).ravel()
    names = atomic.read_text().splitlines()[0].split(",")
    names[1:5] = (f"{name}({unit})" for name, unit in zip(names[1:5], units, strict=True))
    np.savetxt(tmp_path / "theirs.txt", table, header=" ".join(names), encoding="utf-8")
    found, wanted = (read_series(x, job(problem))[0] for x in (tmp_path / "theirs.txt", atomic))
    assert found.columns.tolist() == wanted.columns.tolist()
    assert sorted(found.columns) == list(range(22))
    np.testing.assert_allclose(found.values, wanted.values, ROUNDING)


def test_a_column_that_may_be_testable_is_never_dropped(folder):
    start = "t(ps) q(nm) p(amu*nm/ps)"
    for name, key in ("S_classical", "S"), ("|R|_HK", "abs"), ("jacobian", "qp"):
        found = checked(folder, f"{start} {name}", f"t q p {key}")
        assert found.verdict == "inconclusive"
        assert repr(name) in found.notes[-1]
    assert checked(folder, f"{start} re im T(kJ/mol)", "t q p re im T").verdict == "agrees"
    for header in (
        f"{start} S(kJ/mol)",
        f"{start} S/furlong",
        "t(ps) q(nm) p(nm/ps) S",
        "t q(°) p S",
    ):
        with pytest.raises(ValueError, match="has no known unit of"):
            checked(folder, header, "t q p S")


@pytest.mark.parametrize("gamma", ["gamma / hbar", "gamma * hbar"])
@pytest.mark.parametrize("file", ["problem.toml", "theirs.toml"])
def test_a_width_with_or_without_hbar_is_named(folder, file, gamma):
    header = "t(ps) q(nm) p(amu*nm/ps) re im" if file == "problem.toml" else "t q p re im"
    theirs = written(folder, header, "t q p re im", ("pass  # inputs", f"gamma = {gamma}"))
    found = hk.check(folder / file, theirs)
    assert found.faults == ["width"]
    assert "with ħ = 0.06351" in str(found)


def test_an_autocorrelation_with_a_width_per_area_agrees(folder):
    # Sobol' points leave far less noise than the 2000 random ones that are allowed for.
    theirs = job(folder / "theirs.toml").problem
    options = {key: getattr(theirs, key) for key in ("dt", "steps", "mass", "hbar")}
    options |= {"trajectories": 8192, "points": "sobol", "seed": 1, "engine": "numpy", "workers": 1}
    observe = {"c": hk.Autocorrelation(at=STEPS)}
    c = hk.propagate(theirs.potential, theirs.state, observe=observe, **options)["c"]
    rows = zip(c.times, c.value, strict=True)
    (folder / "c.txt").write_text("t/ps C\n" + "".join(f"{t} {value}\n" for t, value in rows))
    assert hk.check(folder / "problem.toml", folder / "c.txt", 2000).verdict == "agrees"


@pytest.mark.parametrize(
    ("header", "layout", "words"),
    [
        ("t q p S", "t q p S", ["t seems to be in ps", "q seems to be in nm", "p is", "S is"]),
        ("t(ps) q(nm) p(amu*nm/ps)", "t Å p", ["q is 10 times ours"]),
        ("t(ps) q(nm) p", "t q p", ["p is"]),
        ("t(ps) q(nm) p(amu*nm/ps) S", "t q p S", ["S is"]),
    ],
)
def test_a_wrong_unit_in_a_trajectory_is_a_fault(folder, header, layout, words):
    found = checked(folder, header, layout)
    assert (found.verdict, found.faults) == ("differs", ["unit"])
    assert all(word in found.explanations[0].mistakes[0].text for word in words)


@pytest.mark.parametrize("unit", ["fs", "ps"])
def test_bare_times_in_another_unit_are_a_fault(tmp_path, unit):
    table = np.loadtxt(programs.FOLDER / "molecule_autocorrelation.csv", delimiter=",", skiprows=1)
    np.savetxt(tmp_path / "theirs", table[:40:4, :3] / [hk.atomic(unit), 1, 1])
    found = hk.check(programs.FOLDER / "molecule.toml", tmp_path / "theirs", 2000)
    assert (found.verdict, found.faults) == ("differs", ["time-unit"])


def test_a_wavefunction_in_bare_angstroms_is_a_fault(tmp_path):
    table = np.loadtxt(programs.FOLDER / "morse_wavefunction.csv", delimiter=",", skiprows=1)
    size = hk.atomic("Å")
    table = table[table[:, 0] == 2, :4] * [1, 1 / size, size**0.5, size**0.5]
    np.savetxt(tmp_path / "theirs", table, header="t x re im")
    found = hk.check(programs.FOLDER / "morse.toml", tmp_path / "theirs", 10_000)
    assert (found.verdict, found.faults) == ("differs", ["unit"])
    assert "x seems to be in Å" in str(found)
