import io
import sys

import pytest

import hkverify as hk


@pytest.mark.parametrize("terminal", [True, False])
def test_a_bar_on_a_terminal_and_lines_in_a_log(monkeypatch, terminal):
    stream, now = io.StringIO(), [0.0]
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(
        "hkverify.runs.progress.time", type("Clock", (), {"monotonic": lambda: now[0]})
    )
    with hk.ProgressBar("work") as progress:
        for done in range(1, 5):
            now[0] += 6
            progress(done, 4)
    if terminal:
        assert stream.getvalue().startswith("\rwork:  25%")
    else:
        assert stream.getvalue() == "work: 2 of 4 trajectories\nwork: 4 of 4 trajectories\n"
