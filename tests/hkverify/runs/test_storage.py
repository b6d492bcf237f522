"""Results and checkpoints on disk."""

import errno
import json
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

import hkverify as hk
from hkverify.runs import batch, scheduling
from hkverify.sampling.points import _scrambled
from reproduce.claims.evidence import ROUNDING
from tests.support import assert_same_bits, doubts_expected, plain_run, small_run

BATCH = 2**14
FIXTURES = Path(__file__).parents[1] / "fixtures"
GRID = (np.linspace(-7, 9, 24), np.linspace(-7, 9, 26))
#: The runs that the fixtures of format 1 hold. Neither these nor the files may ever change.
STORED = {
    "state": hk.Gaussian([0.8, 0.1], [-0.5, 0.2], [[0.9, 0.2], [0.2, 0.7]]),
    "steps": 8,
    "trajectories": 40,
    "observe": {"ψ/t": hk.Wavefunction(GRID), "c": hk.Autocorrelation(), "e": hk.Ensemble([0, 8])},
    "engine": "numpy",
}
STORED_PROGRESS = {
    "steps": 4,
    "trajectories": BATCH + 100,
    "points": hk.Sobol(2),
    "engine": "numpy",
}
#: With what release 0.2 added to format 1.
STORED_0_2 = {
    "potential": hk.Tabulated(
        np.arange(-5.0, 9), np.arange(-5.0, 9) ** 2 / (2 + np.arange(14) / 9)
    ),
    "steps": 8,
    "trajectories": BATCH + 100,
    "points": hk.Sobol(4),
    "observe": {
        "energy": hk.Expectation("energy", [8], normalise=True),
        "right": hk.Expectation("q > 0", [8], normalise=False),
        "overlap": hk.Correlation(hk.Gaussian(0, 0, 1)),
    },
}
pytestmark = doubts_expected


def assert_close(left, right):
    for name in right:
        for field in "times", "value", "error":
            pair = getattr(left[name], field), getattr(right[name], field)
            np.testing.assert_allclose(*pair, rtol=0, atol=10 * ROUNDING)


def test_result_round_trip(tmp_path):
    result = small_run(**STORED, sampling=hk.Husimi(), seed=2**100)
    result.save(tmp_path / "no suffix")
    loaded = hk.load(tmp_path / "no suffix")
    assert_same_bits(result, loaded)
    assert (loaded.problem, loaded.provenance) == (result.problem, result.provenance)
    assert (loaded.warnings, loaded.converged) == (result.warnings, None)
    assert os.listdir(tmp_path) == ["no suffix"]


def test_result_of_format_1_opens_whole():
    stored, fresh = hk.load(FIXTURES / "result_format1.npz"), plain_run(**STORED)
    assert_close(stored, fresh)
    assert stored.problem == fresh.problem
    np.testing.assert_allclose(stored["e"].norm(), fresh["e"].norm())
    np.testing.assert_allclose(stored["ψ/t"].norm(), fresh["ψ/t"].norm())
    np.testing.assert_allclose(stored["c"].spectrum([1.0]), fresh["c"].spectrum([1.0]))


@pytest.mark.parametrize("points", ["random", "sobol"])
def test_checkpoint_of_format_1_resumes(tmp_path, points):
    path = shutil.copy(FIXTURES / f"checkpoint_format1_{points}.npz", tmp_path)
    options = (
        STORED_PROGRESS
        | {"trajectories": 2 * BATCH}
        | ({"points": points} if points == "random" else {})
    )
    done = []
    assert_close(
        small_run(**options, checkpoint=path, progress=lambda n, _: done.append(n)),
        plain_run(**options),
    )
    assert done[0] == BATCH + 100


def test_files_of_release_0_2_open_whole_and_resume(tmp_path):
    stored = hk.load(FIXTURES / "result_0.2.npz")
    assert_close(stored, fresh := plain_run(**STORED_0_2))
    assert stored.diagnostics.beyond_table == fresh.diagnostics.beyond_table
    for estimate in stored.values():
        assert (estimate.budget.total >= estimate.error).all() and estimate.budget.advice
        assert estimate.distance(estimate.quantum).max() < 0.1
    assert stored["energy"].normalised and "value (eV)" in stored["energy"].to_dataframe(
        energy="eV"
    )
    path, done = shutil.copy(FIXTURES / "checkpoint_0.2.npz", tmp_path), []
    options = STORED_0_2 | {"trajectories": BATCH + 200}
    resumed = small_run(**options, checkpoint=path, progress=lambda n, _: done.append(n))
    assert_close(resumed, plain_run(**options))
    assert done[0] == BATCH + 100


def rewrite(path, **changes):
    with np.load(path) as stored:
        arrays = dict(stored)
    header = json.loads(arrays["header"].tobytes()) | changes
    np.savez(path, **(arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}))


def flip(path):
    data = bytearray(path.read_bytes())
    data[data.index(b'"problem"') + 40] ^= 1
    path.write_bytes(data)


DAMAGE = {
    "empty": (lambda path: path.write_bytes(b""), "damaged"),
    "cut": (lambda path: path.write_bytes(path.read_bytes()[:-300]), "damaged"),
    "flipped": (flip, "damaged"),
    "foreign": (lambda path: np.savez(path, x=np.ones(3)), "is no hkverify"),
    "pickle": (lambda path: np.savez(path, header=np.array([{}])), "damaged"),
    "newer": (lambda path: rewrite(path, format=99), "format 99.*Upgrade"),
    "other kind": (lambda path: rewrite(path, kind="hkverify thing"), "is an hkverify thing"),
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("kind", ["result", "checkpoint"])
def test_unusable_file_is_refused_and_left_alone(tmp_path, kind, damage):
    small_run(checkpoint=tmp_path / "checkpoint.npz").save(tmp_path / "result.npz")
    path, (spoil, message) = tmp_path / f"{kind}.npz", DAMAGE[damage]
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(hk.StorageError, match=message):
        hk.load(path) if kind == "result" else small_run(checkpoint=path)
    assert path.read_bytes() == before


def fill_the_disk(monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fail)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_during_a_save_waits_for_its_end(tmp_path, monkeypatch, number):
    result, savez = small_run(), np.savez

    def interrupted(*arguments, **options):
        signal.raise_signal(number)
        savez(*arguments, **options)

    monkeypatch.setattr(np, "savez", interrupted)
    previous = signal.signal(number, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            result.save(tmp_path / "result.npz")
        assert signal.getsignal(number) is signal.default_int_handler
    finally:
        signal.signal(number, previous)
    assert_same_bits(hk.load(tmp_path / "result.npz"), result)


def test_full_disk_loses_nothing(tmp_path, monkeypatch):
    result = small_run(checkpoint=tmp_path / "checkpoint")
    result.save(tmp_path / "result")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    fill_the_disk(monkeypatch)
    with pytest.raises(OSError, match="No space"):
        result.save(tmp_path / "result")
    with pytest.raises(hk.StorageError, match=r"No space.*intact"):
        small_run(trajectories=600, checkpoint=tmp_path / "checkpoint")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.fixture
def batches_run(monkeypatch):
    indices = []

    def counted(job, index, *rest):
        indices.append(index)
        return batch.run_batch(job, index, *rest)

    monkeypatch.setattr(scheduling, "run_batch", counted)
    return indices


@pytest.mark.parametrize("points", ["random", "sobol"])
def test_more_trajectories_extend_a_finished_run(tmp_path, batches_run, points):
    observe = {"c": hk.Autocorrelation(), "e": hk.Ensemble()}
    options = {"steps": 2, "points": points, "observe": observe, "workers": 1}
    first = small_run(trajectories=2 * BATCH + 5, checkpoint=tmp_path / "c", **options)
    assert_same_bits(
        first, small_run(trajectories=2 * BATCH + 5, checkpoint=tmp_path / "c", **options)
    )
    longer = small_run(trajectories=3 * BATCH + 9, checkpoint=tmp_path / "c", seed=None, **options)
    assert batches_run == [0, 1, 2, 2, 3]  # only the short batch is run again
    assert_same_bits(longer, small_run(trajectories=3 * BATCH + 9, **options))


@pytest.mark.parametrize("stop_after", [0, 1, 2])
@pytest.mark.parametrize("extra", [{}, {"points": "sobol"}, {"tolerance": 0.009}], ids=str)
def test_an_interrupted_run_ends_with_the_same_bits(tmp_path, engine, extra, stop_after):
    def interrupt(done, _):
        if done >= stop_after * BATCH:
            raise KeyboardInterrupt

    options = {"trajectories": 4 * BATCH, "steps": 2, "engine": engine} | extra
    with pytest.raises(KeyboardInterrupt):
        plain_run(checkpoint=tmp_path / "c", progress=interrupt, **options)
    done = []
    resumed = plain_run(checkpoint=tmp_path / "c", progress=lambda n, _: done.append(n), **options)
    assert done[0] == stop_after * BATCH
    assert_same_bits(resumed, plain_run(**options))


def own(curvature):
    return hk.PythonPotential(
        lambda q: curvature * q[:, 0] ** 2 / 2,
        lambda q: curvature * q,
        lambda q: np.full((len(q), 1, 1), curvature),
    )


@pytest.mark.parametrize(
    ("before", "after", "message"),
    [
        ({}, {"dt": 0.11}, "differs in dt"),
        ({}, {"seed": 6}, "differs in seed"),
        ({}, {"points": "sobol"}, "differs in points"),
        ({}, {"potential": hk.Morse(9.0, 0.26, 0.1, 0.3)}, "differs in potential"),
        ({}, {"observe": {"c": hk.Autocorrelation()}}, "differs in observe"),
        ({"potential": own(1.0)}, {"potential": own(1.1)}, "differs in potential"),
        ({}, {"trajectories": 299}, "already holds 300"),
    ],
)
def test_checkpoint_of_another_problem(tmp_path, before, after, message):
    plain_run(checkpoint=tmp_path / "c", **before)
    stored = (tmp_path / "c").read_bytes()
    with pytest.raises(hk.StorageError, match=message):
        plain_run(checkpoint=tmp_path / "c", **after)
    assert (tmp_path / "c").read_bytes() == stored


def test_a_second_run_is_kept_out(tmp_path):
    refused = []

    def second_run(*_):
        with pytest.raises(hk.StorageError, match="another run") as error:
            small_run(checkpoint=tmp_path / "c")
        refused.append(error)

    assert_same_bits(small_run(checkpoint=tmp_path / "c", progress=second_run), small_run())
    assert refused


def test_a_checkpoint_knows_its_problem_to_rounding(tmp_path):
    def run(error, **changes):
        gamma = np.array([[0.9, error], [error, 0.7 * (1 + error)]])
        state, potential = hk.Gaussian([0.8, error], 0, gamma), hk.Harmonic(1.1 * (1 + error))
        options = {"observe": {"psi": hk.Wavefunction([x * (1 + error) for x in GRID])}} | changes
        return small_run(state=state, potential=potential, checkpoint=tmp_path / "c", **options)

    first = run(0.0)
    np.testing.assert_allclose(run(4e-16)["psi"].value, first["psi"].value, atol=ROUNDING)
    with pytest.raises(hk.StorageError, match="differs in potential, state, frozen_gamma, observe"):
        run(1e-9)
    with pytest.raises(hk.StorageError, match="differs in seed"):
        run(0.0, seed=2**70 + 1)
    small_run(potential=own(1.0), checkpoint=tmp_path / "d")
    assert small_run(potential=own(1 + 6e-11), checkpoint=tmp_path / "d").trajectories == 300


@pytest.mark.parametrize("kind", ["random", "sobol"])
def test_resuming_on_another_stream_of_points_is_said(tmp_path, monkeypatch, kind):
    def said(trajectories):
        options = {"steps": 1, "points": kind, "checkpoint": tmp_path / "c"}
        result = small_run(trajectories=trajectories, **options)
        _scrambled.cache_clear()  # as a new process would
        return any("turns the seed into other points" in text for text in result.warnings)

    assert not said(BATCH)
    assert not said(2 * BATCH)
    monkeypatch.setattr(np.random, "PCG64", np.random.PCG64DXSM)
    assert not said(2 * BATCH)  # nothing is added
    assert said(4 * BATCH)
    monkeypatch.undo()
    assert said(4 * BATCH)


def test_links_stay_links_and_files_keep_their_permissions(tmp_path):
    (tmp_path / "scratch").mkdir()
    for name in "checkpoint", "result":
        (tmp_path / name).symlink_to(tmp_path / "scratch" / name)
    small_run(checkpoint=tmp_path / "checkpoint").save(tmp_path / "result")
    (tmp_path / "result").chmod(0o600)

    def second_run(*_):
        with pytest.raises(hk.StorageError, match="another run"):
            small_run(checkpoint=tmp_path / "scratch" / "checkpoint")

    longer = small_run(checkpoint=tmp_path / "checkpoint", trajectories=400, progress=second_run)
    longer.save(tmp_path / "result")
    assert all((tmp_path / name).is_symlink() for name in ("checkpoint", "result"))
    assert hk.load(tmp_path / "scratch" / "result").trajectories == 400
    assert (tmp_path / "result").stat().st_mode & 0o777 == 0o600
