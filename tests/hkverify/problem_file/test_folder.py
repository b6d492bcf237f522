"""A command that is refused, fails or is interrupted leaves the folder as it was, and usable."""

import errno

import pandas as pd
import pytest

import hkverify as hk
from hkverify.problem_file import running as runner
from hkverify.runs import scheduling
from tests.hkverify.cli.test_command import contents, run

pytestmark = pytest.mark.usefixtures("unrendered")

OTHER = "depth = 9.0", "depth = 8.0"
NEVER = "seed = 5", 'seed = 5\ndiscard_above = "never"'
ESCAPING = (
    "depth = 9.0\ndecay = 0.25\nq_eq = 0.1\nv_eq = 0.3",
    'expression = "x^3"\nvariables = "x"',
)
QUICK = ["--no-audit"]


@pytest.mark.parametrize(
    ("changes", "flags"),
    [
        ([OTHER, ("seed = 5", "seed = 5\ntolerance = -1")], []),
        ([OTHER], ["--workers", "0"]),
        ([ESCAPING, NEVER], []),
        ([ESCAPING, NEVER], ["--no-checkpoint"]),
        (
            [
                OTHER,
                ("[observe.autocorrelation]", "[observe.autocorrelation]\nenergies = [0, 5, 1e7]"),
            ],
            [],
        ),
        ([(ESCAPING[0], 'expression = "-1e4*x"\nvariables = "x"')], ["--quantum"]),
    ],
    ids=["tolerance", "workers", "overflow", "no checkpoint", "energies", "quantum"],
)
def test_a_failed_overwrite_loses_nothing(tmp_path, capsys, changes, flags):
    assert run(tmp_path, *changes, flags=flags) == 2
    assert not (tmp_path / "out").exists()
    assert run(tmp_path, flags=QUICK) == 0
    before = contents(tmp_path)
    assert run(tmp_path, *changes, flags=["--overwrite", *flags]) == 2
    assert contents(tmp_path) == before
    assert run(tmp_path, flags=QUICK) == 0
    assert "resuming after 300" in capsys.readouterr().err


@pytest.mark.parametrize("error", [MemoryError(), OSError(errno.ENOSPC, "No space left")], ids=repr)
def test_a_failure_while_writing_leaves_no_mixture(tmp_path, capsys, monkeypatch, error):
    def fail(*_, **__):
        raise error

    assert run(tmp_path, flags=QUICK) == 0
    before = contents(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(pd.DataFrame, "to_csv", fail)
        assert run(tmp_path, OTHER, flags=["--overwrite", *QUICK]) == 2
    after = contents(tmp_path)
    assert after.pop(".next.checkpoint.npz")  # the new run's work is kept too
    assert after == before
    assert run(tmp_path, OTHER, flags=["--overwrite", *QUICK]) == 0
    assert "resuming after 300" in capsys.readouterr().err
    assert set(contents(tmp_path)) == set(before)


@pytest.mark.parametrize("first_flags", [[], ["--no-checkpoint"]], ids=str)
def test_an_interrupted_overwrite_resumes_and_spares_the_old_run(
    tmp_path, capsys, monkeypatch, first_flags
):
    changes, batch = (OTHER, ("= 300", "= 20000"), ("seed = 5", "")), scheduling.run_batch
    flags = ["--overwrite", "--workers", "1", *QUICK]

    def interrupted(job, index, *rest):
        if index:
            raise KeyboardInterrupt
        return batch(job, index, *rest)

    assert run(tmp_path, flags=QUICK + first_flags) == 0
    with monkeypatch.context() as patch:
        patch.setattr(scheduling, "run_batch", interrupted)
        assert run(tmp_path, *changes, flags=flags) == 130
    assert run(tmp_path, flags=QUICK + first_flags) == 0
    assert run(tmp_path, *changes, flags=flags) == 0
    assert run(tmp_path, *changes, flags=QUICK) == 0
    said = capsys.readouterr().err
    assert "resuming after 16384" in said
    assert "resuming after 20000" in said


def test_an_interrupted_audit_keeps_the_runs_work(tmp_path, capsys, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(runner, "audited", interrupted)
        assert run(tmp_path) == 130
    assert run(tmp_path) == 0
    assert "resuming after 300" in capsys.readouterr().err


def test_links_in_the_folder_survive_an_overwrite(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "scratch").mkdir()
    names = "checkpoint.npz", "result.npz", "wavefunction.csv"
    for name in names:
        (tmp_path / "out" / name).symlink_to(tmp_path / "scratch" / name)
    assert run(tmp_path, flags=QUICK) == 0
    assert run(tmp_path, OTHER, flags=["--overwrite", *QUICK]) == 0
    assert all((tmp_path / "out" / name).is_symlink() for name in names)
    assert hk.load(tmp_path / "scratch" / "result.npz").problem["potential"]["depth"] == 8
    assert run(tmp_path, OTHER, flags=QUICK) == 0
