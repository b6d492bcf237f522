"""`hkverify run`: what it prints, during the run and after it."""

import sys
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from hkverify.files.run import run_file
from hkverify.runs.diagnostics import CONSEQUENCES
from hkverify.runs.progress import ProgressBar


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


class _Terminal(ExitStack):
    """One progress bar at a time. Each side run of the audit starts again from nought."""

    bar: ProgressBar | None = None

    def _begin(self, label: str) -> ProgressBar:
        self.close()
        return self.enter_context(ProgressBar(label))

    def propagating(self, done: int, total: int) -> None:
        if self.bar is None:
            if done:
                _say(f"resuming after {done} trajectories")
            self.bar = self._begin("propagating")
        self.bar(done, total)

    def auditing(self, done: int, total: int) -> None:
        if self.bar is None or not done:
            self.bar = self._begin("auditing, in a side run")
        self.bar(done, total)

    def expect(self, seconds: float) -> None:
        if self.bar:
            self.bar.expect(seconds)

    def warn(self, text: str) -> None:
        _say(f"warning: {text}")


def run(file: Path, out: Path, *, no_audit: bool, no_checkpoint: bool, **flags: Any) -> None:
    flags |= {"audit": not no_audit, "checkpoint": not no_checkpoint}
    with _Terminal() as terminal, warnings.catch_warnings():
        warnings.showwarning = lambda text, *_, **__: _say(f"note: {text}")
        outcome = run_file(file, out, terminal, **flags)
    print("\n".join(outcome.summary), flush=True)
    doubts = outcome.warnings
    if doubts and doubts[0].endswith(CONSEQUENCES):
        rest = f"The result has {len(doubts) - 1} more warnings, which probably follow from this"
        doubts = [doubts[0].replace(CONSEQUENCES, rest)]
    for text in doubts:
        terminal.warn(text)
