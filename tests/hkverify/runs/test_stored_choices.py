"""A run goes on with the dt and the grid once chosen for it, though they would now be others."""

import shutil

import numpy as np
import pytest

import hkverify as hk
from hkverify.accuracy import step_choice
from hkverify.cli import main
from hkverify.observables import wavefunction
from tests.hkverify.cli.test_command import contents, problem_file
from tests.hkverify.runs.test_released_folders import FOLDERS
from tests.hkverify.runs.test_storage import BATCH
from tests.support import FASTEST, assert_same_bits, doubts_expected, small_run

pytestmark = [doubts_expected, pytest.mark.usefixtures("blank_pictures")]
#: It leaves dt, the integrator and the grid open.
TEXT = (FOLDERS / "chosen" / "problem.toml").read_text(encoding="utf-8")
QUICK = {"audit": False, "trajectories": 200, "engine": FASTEST}
OTHER_PROBLEMS = {
    "time": ("time = 3.0", "time = 4.5"),
    "state": ("q = 1.0", "q = 1.1"),
    "marks": ('"0.75 a.u."', '"1.5 a.u."'),
    "marks that round to the same steps": ('"0.75 a.u."', '"0.751 a.u."'),
    "integrator": ("seed = 3", 'seed = 3\nintegrator = "order6"'),
    "seed": ("seed = 3", "seed = 4"),
}


@pytest.fixture
def change_heuristics(monkeypatch):
    def change():
        monkeypatch.setattr(step_choice, "_FEWEST_STEPS", 280)
        monkeypatch.setattr(step_choice, "GOAL", 1e-7)
        monkeypatch.setattr(wavefunction, "_MARGIN", 4)

    return change


def choices(result):
    problem = result.problem
    return problem["dt"], problem["integrator"], problem["observe"][0]["grid"]


def all_differ(left, right):
    return all(a != b for a, b in zip(choices(left), choices(right), strict=True))


@pytest.mark.parametrize("lost", [None, "checkpoint.npz", "result.npz"])
def test_a_folder_keeps_its_choices(tmp_path, change_heuristics, lost):
    file, out = problem_file(tmp_path, text=TEXT), tmp_path / "out"
    hk.run(file, out, **QUICK)
    more = QUICK | {"trajectories": 300}
    unbroken = hk.run(file, **more)
    if lost == "result.npz":  # as after an interruption
        for path in {*out.iterdir()} - {out / "checkpoint.npz"}:
            path.unlink()
    elif lost:
        (out / lost).unlink()
    change_heuristics()
    assert all_differ(hk.run(file, **more), unbroken)
    assert_same_bits(hk.run(file, out, **more), unbroken)


@pytest.mark.parametrize("lost", [None, "checkpoint.npz", "result.npz"])
def test_a_folder_of_release_0_2_keeps_its_choices(tmp_path, capsys, change_heuristics, lost):
    out = shutil.copytree(FOLDERS / "chosen", tmp_path / "out")
    stored = hk.load(out / "result.npz")
    if lost:
        (out / lost).unlink()
    change_heuristics()
    for count in BATCH + 200, BATCH + 300:  # the second time, the files are this release's
        file = problem_file(tmp_path, (str(BATCH + 100), str(count)), text=TEXT)
        assert main(["run", str(file), "--out", str(out), "--no-audit", "--engine", FASTEST]) == 0
        assert choices(hk.load(out / "result.npz")) == choices(stored)
    assert all_differ(hk.run(file, **QUICK), stored)
    echo, notes = capsys.readouterr()
    dt, integrator, (axis,) = choices(stored)
    assert echo.count(f"steps of {dt:g} with {integrator} (chosen for you)") == 2
    assert echo.count(f"{len(axis)} points from {axis[0]:g} to {axis[-1]:g} (chosen for you)") == 2
    assert (f"resuming after {BATCH + 100}" in notes) == (lost != "checkpoint.npz")


@pytest.mark.parametrize("name", OTHER_PROBLEMS)
def test_another_problem_is_refused_or_chooses_afresh(tmp_path, change_heuristics, name):
    out = shutil.copytree(FOLDERS / "chosen", tmp_path / "out")
    change_heuristics()
    file = problem_file(tmp_path, OTHER_PROBLEMS[name], text=TEXT)
    with pytest.raises(hk.StorageError, match="another problem"):
        hk.run(file, out, audit=False)
    assert_same_bits(hk.run(file, out, overwrite=True, **QUICK), hk.run(file, **QUICK))


def test_a_time_that_rounds_to_the_same_steps_is_another_problem(tmp_path, change_heuristics):
    hk.run(problem_file(tmp_path, text=TEXT), tmp_path / "out", **QUICK)
    before = contents(tmp_path)
    change_heuristics()
    file = problem_file(tmp_path, ("time = 3.0", "time = 3.005"), text=TEXT)
    with pytest.raises(hk.StorageError, match="another problem"):
        hk.run(file, tmp_path / "out", **QUICK)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    "given",
    [
        ("time = 3.0", "time = 3.0\ndt = 0.01"),
        ("time = 3.0", 'time = 3.0\nintegrator = "order6"'),
        ("[observe.wavefunction]", "[observe.wavefunction]\ngrid = [-1, 1, 9]"),
    ],
    ids=["dt", "integrator", "grid"],
)
def test_what_the_user_gave_is_not_taken_for_a_choice(tmp_path, given):
    hk.run(problem_file(tmp_path, given, text=TEXT), tmp_path / "out", **QUICK)
    with pytest.raises(hk.StorageError, match="another problem"):
        hk.run(problem_file(tmp_path, text=TEXT), tmp_path / "out", **QUICK)


def test_an_interrupted_overwrite_keeps_its_choices(tmp_path, change_heuristics):
    def interrupt(done, _):
        if done:
            raise KeyboardInterrupt

    out = shutil.copytree(FOLDERS / "chosen", tmp_path / "out")
    file = problem_file(tmp_path, OTHER_PROBLEMS["state"], text=TEXT)
    unbroken = hk.run(file, **QUICK)
    with pytest.raises(KeyboardInterrupt):
        hk.run(file, out, overwrite=True, progress=interrupt, **QUICK)
    change_heuristics()
    done = []
    resumed = hk.run(file, out, overwrite=True, progress=lambda n, _: done.append(n), **QUICK)
    assert done == [200]
    assert_same_bits(resumed, unbroken)


def test_propagate_keeps_its_grid(tmp_path, change_heuristics):
    observe = {"psi": hk.Wavefunction()}
    small_run(observe=observe, checkpoint=tmp_path / "c")
    unbroken = small_run(observe=observe, trajectories=400)
    change_heuristics()
    assert not np.array_equal(small_run(observe=observe)["psi"].grid, unbroken["psi"].grid)
    resumed = small_run(observe=observe, trajectories=400, checkpoint=tmp_path / "c")
    assert_same_bits(resumed, unbroken)
    for state in hk.Gaussian(0.9, -0.5, 1.5), hk.Gaussian([0.8, 0], -0.5, 1.5):
        with pytest.raises(hk.StorageError, match="differs in state"):
            small_run(observe=observe, state=state, checkpoint=tmp_path / "c")


def test_propagate_keeps_a_grid_of_release_0_2(tmp_path, change_heuristics):
    stored, done = hk.load(FOLDERS / "chosen" / "result.npz"), []
    change_heuristics()
    resumed = hk.propagate(
        hk.Expression("x^2/2 + 0.02*x^4", "x"),
        hk.Gaussian(1.0, 0.0, 1.0),
        **{key: stored.problem[key] for key in ("dt", "steps", "integrator")},
        trajectories=BATCH + 200,
        observe={
            "wavefunction": hk.Wavefunction(),
            "autocorrelation": hk.Autocorrelation(stored["autocorrelation"].steps),
        },
        checkpoint=shutil.copy(FOLDERS / "chosen" / "checkpoint.npz", tmp_path),
        progress=lambda n, _: done.append(n),
    )
    assert done[0] == BATCH + 100
    assert choices(resumed) == choices(stored)
