"""On a file system without `flock`, a live run excludes a second, and a killed one does not."""

import errno
import os
import signal
from contextlib import ExitStack

import pytest

import hkverify as hk
from hkverify.runs import checkpoint as lease
from hkverify.runs.checkpoint import exclusive
from reproduce import build
from tests.hkverify.output.test_kills import PROBLEM
from tests.support import doubts_expected, start

fcntl = pytest.importorskip("fcntl")
pytestmark = [doubts_expected, pytest.mark.usefixtures("blank_pictures")]

#: No test depends on it: a longer one would only make them wait longer.
SHORT = 0.5
#: A run on another host that stops itself once it holds its locks.
JOB = """
import errno, fcntl, os, signal, socket, sys
def no_flock(*_):
    raise OSError(errno.ENOSYS, "Function not implemented")
fcntl.flock = no_flock
socket.gethostname = lambda: "another-node"
import hkverify.runs.checkpoint
hkverify.runs.checkpoint.DURATION = float(sys.argv[3])
def stop(done, total):
    if not done:
        os.kill(os.getpid(), signal.SIGSTOP)
hkverify.run(sys.argv[1], sys.argv[2], audit=False, progress=stop)
"""


def without_flock(monkeypatch, number=errno.ENOSYS):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", refuse)


@pytest.fixture
def file(tmp_path):
    (tmp_path / "problem.toml").write_text(PROBLEM.format(omega=1, name="points"))
    return tmp_path / "problem.toml"


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_live_run_excludes_a_second_and_leaves_no_marker(tmp_path, monkeypatch, file, number):
    without_flock(monkeypatch, number)
    refused = []

    def second_run(done, total):
        if not done:
            with pytest.raises(hk.StorageError, match="another run is using") as error:
                hk.run(file, tmp_path / "out", audit=False)
            refused.append(error)

    hk.run(file, tmp_path / "out", audit=False, progress=second_run)
    assert refused
    assert not list((tmp_path / "out").glob("*.lease*"))


def test_a_host_with_locks_respects_the_lease_of_one_without(tmp_path):
    with (
        lease.leased(tmp_path / "c"),
        pytest.raises(hk.StorageError, match="another run"),
        exclusive(tmp_path / "c"),
    ):
        pass


def test_another_failure_of_flock_is_reported(tmp_path, monkeypatch):
    without_flock(monkeypatch, errno.EIO)
    with pytest.raises(hk.StorageError, match="cannot write beside"), exclusive(tmp_path / "c"):
        pass


@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGCONT], ids=["killed", "suspended"])
def test_a_job_on_another_host_does_not_block_its_requeue(tmp_path, monkeypatch, file, fate):
    without_flock(monkeypatch)
    monkeypatch.setattr(lease, "DURATION", SHORT)
    out = tmp_path / "out"
    with start("-c", JOB, file, out, SHORT) as job:
        try:
            assert os.WIFSTOPPED(os.waitpid(job.pid, os.WUNTRACED)[1])
            assert len(list(out.glob("*.lease"))) == 2
            if fate == signal.SIGKILL:
                job.kill()
                job.wait()
            assert hk.run(file, out, audit=False, trajectories=8).trajectories == 8
            written = {path: path.read_bytes() for path in out.iterdir()}
        finally:
            job.send_signal(fate)
        _, errors = job.communicate()
    assert ("lost its lock" in errors) == (fate == signal.SIGCONT)
    assert {path: path.read_bytes() for path in out.iterdir()} == written


def test_the_reproduction_takes_a_lease_too(tmp_path, monkeypatch):
    without_flock(monkeypatch, errno.ENOLCK)
    monkeypatch.setattr(build, "_LEASE", SHORT)
    with monkeypatch.context() as patch, ExitStack() as stack:
        patch.setattr("socket.gethostname", lambda: "another-node")
        build._lock(tmp_path, stack)
        marker = (tmp_path / ".lease").read_bytes()
    (tmp_path / ".lease").write_bytes(marker)  # as a kill would have left it
    with ExitStack() as stack:
        build._lock(tmp_path, stack)
        assert (tmp_path / ".lease").read_bytes() != marker
