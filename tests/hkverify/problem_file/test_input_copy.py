"""The copy of the input in an output folder runs again, wherever its tables lay."""

import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import hkverify as hk
from hkverify.problem_file.input_copy import input_files
from tests.support import assert_same_bits, doubts_expected

pytestmark = [doubts_expected, pytest.mark.usefixtures("unrendered")]

CURVE = "".join(f"{x} {x**2 / 2 + x**4 / 100}\n" for x in np.linspace(-9, 9, 37))
PROBLEM = """\
# It's the curve in "{table}".
[potential]
kind = "tabulated"
table = '{table}'  # or '{table}'
[initial]
q = 1
gamma = 1
[propagation]
dt = 0.1
steps = 2
trajectories = 8
seed = 1
engine = "numpy"
[observe.points]
kind = "ensemble"
"""


def problem(folder, table, encoding="utf-8"):
    folder.mkdir(exist_ok=True)
    (folder / table).parent.mkdir(exist_ok=True)
    (folder / table).write_text(CURVE)
    (folder / "problem.toml").write_text(PROBLEM.format(table=table), encoding)
    return folder / "problem.toml"


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("table", "copy"),
    [
        ("curve.dat", "curve.dat"),
        ("./curve.dat", "curve.dat"),
        ("scans/curve.dat", "curve.dat"),
        ("../curve.dat", "curve.dat"),
        ("{root}/far/curve.dat", "curve.dat"),
        ("scans/HCl Å #2.dat", "HCl Å #2.dat"),
        (".next.result.npz", "_.next.result.npz"),
        ("aux.dat", "aux_.dat"),
    ],
)
def test_the_copy_reruns_on_its_own(tmp_path, table, copy):
    root, out = tmp_path / "project", tmp_path / "results" / "out"
    root.mkdir()
    file = problem(root / "inputs", table.format(root=root))
    before = files(tmp_path)
    first = hk.run(file, out, audit=False)
    assert files(tmp_path).items() >= before.items()
    assert {path.parent for path in files(tmp_path).keys() - before} == {out}
    assert (out / copy).read_text() == CURVE
    assert ((out / "input.toml").read_bytes() == file.read_bytes()) == (table == copy)

    shutil.rmtree(root)
    out = out.rename(tmp_path / "moved")
    names, text = set(files(out)), (out / "input.toml").read_bytes()
    assert_same_bits(hk.run(out / "input.toml", audit=False), first)
    assert_same_bits(hk.run(out / "input.toml", out, audit=False), first)
    assert (set(files(out)), (out / "input.toml").read_bytes()) == (names, text)


@pytest.mark.parametrize(
    "table",
    [
        "Points.CSV",
        "summary.txt",
        "input.toml",
        "result.npz",
        "checkpoint.npz",
        "mine.dat",
        "link.dat",
        "folder",
    ],
)
def test_a_copy_without_a_free_name_is_refused(tmp_path, table):
    file, out = problem(tmp_path / "inputs", table), tmp_path / "out"
    (out / "folder").mkdir(parents=True)
    (out / "mine.dat").write_text("mine")
    (out / "link.dat").symlink_to(tmp_path / "nothing")
    with pytest.raises(hk.StorageError, match=f"cannot write .*{table}"):
        hk.run(file, out, audit=False, overwrite=True)
    assert {path.name for path in out.glob("[!.]*")} == {"folder", "mine.dat", "link.dat"}
    assert (out / "mine.dat").read_text() == "mine"


def test_sources_in_the_output_folder_are_never_replaced(tmp_path):
    file = problem(tmp_path, "curve.dat", "utf-16")
    before = files(tmp_path)
    for _ in range(2):
        first = hk.run(file, tmp_path, audit=False, overwrite=True)
    assert_same_bits(hk.run(tmp_path / "input.toml", audit=False), first)
    hk.run(problem(tmp_path / "other", "other.dat"), tmp_path, audit=False, overwrite=True)
    assert files(tmp_path).items() >= before.items()
    with pytest.raises(hk.StorageError, match=r"points\.csv.*the run reads that file"):
        hk.run(problem(tmp_path, "points.csv"), tmp_path, audit=False, overwrite=True)


@pytest.mark.usefixtures("rendered")
def test_a_copy_that_the_user_has_put_to_use_is_kept(tmp_path):
    out = tmp_path / "out"
    hk.run(problem(tmp_path, "curve.dat"), out, audit=False)
    (out / "curve.dat").unlink()
    (out / "curve.dat").symlink_to(tmp_path / "curve.dat")
    (tmp_path / "other").mkdir()
    (tmp_path / "other" / "curve.dat").write_text(CURVE + "10 150\n")
    edited = PROBLEM.format(table="../other/curve.dat")
    (out / "input.toml").write_text(edited)
    with pytest.raises(hk.StorageError, match=r"curve\.dat"):
        hk.run(out / "input.toml", out, audit=False, overwrite=True)
    assert (out / "input.toml").read_text() == edited
    assert (out / "curve.dat").is_symlink()
    assert (tmp_path / "curve.dat").read_text() == CURVE


@pytest.mark.parametrize(
    "text",
    [
        '[potential]\ntable = ["a/k.dat", "k.dat", "b/k.dat"]\nunits = "k.dat"',
        "Potential = {TABLE = ['a/k.dat', '''k.dat''', \"b\\u002fk.dat\"], units = 'k.dat'}",
        'potential.units = "k.dat" # "\n"potential".table = [\n"""\na/k.dat""", # it\'s\n'
        '"k.dat", “b/k.dat”]',
    ],
)
def test_several_paths_in_any_spelling_are_replaced_and_nothing_else(text):
    copies = {"a/k.dat": "k.dat", "k.dat": "k.2.dat", "b/k.dat": "k.3.dat"}
    copy = input_files(Path("problem.toml"), text.encode(), {}).text(copies)
    assert tomllib.loads(copy.decode().lower()) == {
        "potential": {"table": list(copies.values()), "units": "k.dat"}
    }
    assert b"# k.3.dat is a copy of 'b/k.dat'." in copy
