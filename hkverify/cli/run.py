"""`hkverify run`: what it prints, during the run and after it."""

import sys
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import Any

from hkverify.problem_file.running import Listener, Options, run_file
from hkverify.runs.cluster import dask_executor
from hkverify.runs.diagnostics import CONSEQUENCES
from hkverify.runs.progress import ProgressBar


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


class _Terminal(Listener, ExitStack):
    """One progress bar at a time. Each side run of the audit starts again from nought."""

    bar: ProgressBar | None = None
    said: Sequence[str] = ()

    def begin(self, echo: list[str], notes: list[str], warnings: list[str]) -> None:
        print("\n".join(echo), flush=True)
        for text in (*(f"note: {x}" for x in notes), *(f"warning: {x}" for x in warnings)):
            _say(text)
        self.said = warnings

    def _new_bar(self, label: str) -> ProgressBar:
        self.close()
        return self.enter_context(ProgressBar(label))

    def __call__(self, done: int, total: int) -> None:
        if self.bar is None:
            if done:
                _say(f"resuming after {done} trajectories")
            self.bar = self._new_bar("propagating")
        self.bar(done, total)

    def expect(self, seconds: float) -> None:
        if self.bar:
            self.bar.expect(seconds)

    def auditing(self, done: int, total: int) -> None:
        if self.bar is None or not done:
            self.bar = self._new_bar("auditing, in a side run")
        self.bar(done, total)


def run(
    file: Path,
    out: Path,
    *,
    no_audit: bool,
    quantum: bool,
    overwrite: bool,
    no_checkpoint: bool,
    scheduler: str | None,
    **flags: Any,
) -> None:
    options = Options(not no_audit, quantum, overwrite, not no_checkpoint)
    overrides = {name: value for name, value in flags.items() if value is not None}
    cluster = dask_executor(scheduler) if scheduler else nullcontext()
    with cluster as executor, _Terminal() as terminal, warnings.catch_warnings():
        warnings.showwarning = lambda text, *_, **__: _say(f"note: {text}")
        overrides |= {"executor": executor, "progress": terminal}
        result, summary, written = run_file(file, out, options, overrides, terminal)
    print("\n".join([*summary, f"wrote {', '.join(written)} in {out}"]), flush=True)
    doubts = [text for text in result.warnings if text not in terminal.said]
    if doubts and doubts[0].endswith(CONSEQUENCES):
        rest = f"The folder's summary has {len(doubts) - 1} more warnings, which probably follow"
        doubts = [doubts[0].replace(CONSEQUENCES, rest)]
    for text in doubts:
        _say(f"warning: {text}")
