"""Levels are an observable: seeds, workers, tolerances, checkpoints, files and the command."""

import multiprocessing
import tracemalloc
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest

import hkverify as hk
from hkverify.cli import main
from hkverify.runs import job
from hkverify.vibrations import settings
from tests.hkverify.runs.test_cluster import cluster
from tests.support import FASTEST, ROOT, assert_same_bits, needs_numba

FIELD = hk.ForceField([2.03, 1.0], {(0, 1, 1): 0.06, (0, 0, 0): -0.2, (0, 0, 0, 0): 0.05})


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(job, "_LARGEST", 8)


def small(**changes):
    return hk.levels(FIELD, **{"trajectories": 600, "seed": 3, "engine": FASTEST} | changes)


def test_one_seed_gives_the_same_bits_anywhere():
    alone = small(workers=1)
    assert_same_bits(alone, small(workers=3))
    # One batch, as the other process has batches of the usual size.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        assert_same_bits(small(trajectories=200), small(trajectories=200, executor=executor))
    assert (small(seed=4)["levels"].value != alone["levels"].value).all()


@pytest.mark.heavy
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_cluster_gives_the_same_bits(tmp_path, monkeypatch):
    monkeypatch.undo()  # its workers have batches of the usual size
    with cluster(tmp_path) as (address, *_), hk.dask_executor(address) as executor:
        assert_same_bits(small(trajectories=20_000, executor=executor), small(trajectories=20_000))


@needs_numba
def test_the_engines_agree():
    compiled = small(engine="numba")["levels"]
    np.testing.assert_allclose(compiled.value, small(engine="numpy")["levels"].value, rtol=1e-10)


def test_a_resumed_run_takes_its_choices_from_the_checkpoint(tmp_path, monkeypatch):
    unbroken = small()
    small(trajectories=300, checkpoint=tmp_path / "c.npz")
    monkeypatch.setattr(settings, "_DAMPING_TIMES", (9, 12))  # as a later release might
    counts = []
    resumed = small(
        seed=None, checkpoint=tmp_path / "c.npz", progress=lambda n, _: counts.append(n)
    )
    assert counts == [300, 512, 600]
    assert_same_bits(unbroken, resumed)
    assert small().problem["steps"] != unbroken.problem["steps"]
    with pytest.raises(hk.StorageError, match="another problem"):
        small(quanta=0, checkpoint=tmp_path / "c.npz")


def test_a_checkpoint_is_continued_without_a_count(tmp_path):
    begun = small(trajectories=256, checkpoint=tmp_path / "c.npz")
    goal = begun["levels"].error.max() / 2
    resumed = small(trajectories=None, tolerance=goal, checkpoint=tmp_path / "c.npz")
    assert resumed.converged
    assert resumed.trajectories > 256
    assert resumed.problem == begun.problem


def test_another_problems_checkpoint_is_left_alone_without_a_count(tmp_path):
    small(trajectories=256, checkpoint=tmp_path / "c.npz")
    before = (tmp_path / "c.npz").read_bytes()
    assert small(trajectories=None, quanta=0, checkpoint=tmp_path / "c.npz").trajectories == 0
    assert (tmp_path / "c.npz").read_bytes() == before


def test_a_tolerance_stops_the_run():
    goal = small(trajectories=256)["levels"].error.max() / 2
    result = small(trajectories=65536, tolerance=goal)
    assert result.converged
    assert 256 < result.trajectories < 8192
    assert result["levels"].transition_error.max() < goal
    with pytest.warns(hk.AccuracyWarning, match="the cap of 600"):
        small(tolerance=goal / 100)


def test_memory_does_not_grow_with_the_trajectories():
    def peak(trajectories):
        tracemalloc.start()
        small(trajectories=trajectories, workers=1, quanta=0)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    peak(256)  # imports
    assert peak(2048) < 1.2 * peak(768)


@pytest.mark.parametrize("trajectories", [None, 600])
def test_the_table_and_its_file(tmp_path, trajectories):
    result = small(trajectories=trajectories)
    table = result.to_dataframe()
    assert table["state"].tolist() == [(0, 0), (1, 0), (0, 1)]
    assert table["partner"].tolist() == [None, (0, 2), None]
    np.testing.assert_allclose(table["harmonic"], [1.515, 3.545, 2.515])
    np.testing.assert_allclose(table["transition"], table["energy"] - table["energy"][0])
    squares = table.filter(like="_part").pow(2).sum(axis=1) + table["energy_error"] ** 2
    np.testing.assert_allclose(squares, table["energy_total_error"] ** 2)
    converted = result.to_dataframe(energy="eV")
    np.testing.assert_allclose(converted["energy (eV)"] * hk.atomic("eV"), table["energy"])
    assert converted["weight"].equals(table["weight"])

    result.save(tmp_path / "r.npz")
    loaded = hk.load(tmp_path / "r.npz")
    assert_same_bits(result, loaded)
    assert loaded.to_dataframe().equals(table)
    assert "resonance with 2v2" in str(loaded)
    assert str(loaded) == str(result)


MORSE = """
[potential]
omega = "2990 cm^-1"
chi = 0.017
q_eq = "1.27 Å"
[propagation]
mass = "0.98 amu"
trajectories = 512
engine = "numpy"
"""
UNCOUNTED = MORSE.replace("trajectories = 512\n", "")


def command(folder, text, *flags):
    (folder / "p.toml").write_text(text, encoding="utf-8")
    return main(["levels", str(folder / "p.toml"), *map(str, flags)])


@pytest.mark.parametrize("text", [UNCOUNTED, MORSE], ids=["grid", "trajectories"])
def test_the_command_fills_a_folder_and_keeps_it(text, tmp_path, capsys):
    out = tmp_path / "out"
    assert command(tmp_path, text, "--out", out, "--quanta", 2) == 0
    assert (out / "checkpoint.npz").exists() == (text == MORSE)
    printed = capsys.readouterr()
    assert "in cm^-1" in printed.out
    assert "\n2v1 " in printed.out
    assert "warning" not in printed.err
    table = pd.read_csv(out / "levels.csv")
    truth = 2990 * np.array([0, 1 - 2 * 0.017, 2 - 6 * 0.017])
    distances = np.abs(table["transition (cm^-1)"] - truth)
    assert (distances <= 8 * table["transition_total_error (cm^-1)"]).all()
    assert (out / "levels.png").read_bytes().startswith(b"\x89PNG")
    assert str(hk.load(out / "result.npz")) in (out / "summary.txt").read_text(encoding="utf-8")

    first = (out / "levels.csv").read_bytes()
    assert command(tmp_path, text, "--out", out, "--quanta", 2) == 0  # with the stored seed
    assert command(tmp_path, text, "--out", out) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert (out / "levels.csv").read_bytes() == first
    assert command(tmp_path, text, "--out", out, "--overwrite") == 0
    assert len(pd.read_csv(out / "levels.csv")) == 2


def test_a_folder_of_trajectories_is_continued_without_a_count(tmp_path):
    out = tmp_path / "out"
    assert command(tmp_path, MORSE, "--out", out) == 0
    begun = hk.load(out / "result.npz")
    assert command(tmp_path, UNCOUNTED + 'tolerance = "100 cm^-1"', "--out", out) == 0
    resumed = hk.load(out / "result.npz")
    assert resumed.trajectories >= 512
    assert resumed.problem == begun.problem


def test_the_command_takes_an_ordinary_problem_file(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["levels", str(ROOT / "examples" / "water.toml"), "--engine", FASTEST]) == 0
    printed = capsys.readouterr().out
    assert "diagonalisation" in printed  # the file's count of trajectories is for its spectrum
    assert "\nv3 " in printed
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('[potential]\nexpression = "x^4 - 9*x^2"\nvariables = ["x"]', "q under [initial]"),
        (MORSE.replace("mass =", "mas ="), "'mass'"),
        (MORSE + 'tolerance = "1 fs"', "tolerance"),
        (UNCOUNTED.replace("numpy", "nunpy"), "engine"),
        (UNCOUNTED + "seed = -1", "seed"),
        ("[propagation]\nmass = 2", "potential: missing"),
    ],
)
def test_the_command_names_a_mistake(text, complaint, tmp_path, capsys):
    assert command(tmp_path, text, "--out", tmp_path / "out") == 2
    assert complaint in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_the_initial_position_picks_the_well(tmp_path, capsys):
    text = '[potential]\nexpression = "x^4 - 18*x^2"\nvariables = ["x"]\n[initial]\nq = -2\n'
    assert command(tmp_path, text + "[propagation]\ntrajectories = 256", "--engine", "numpy") == 0
    assert "minimum: at -3," in capsys.readouterr().out
