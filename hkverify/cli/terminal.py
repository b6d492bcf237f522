"""What `hkverify run` and `hkverify levels` print, during the run and after it."""

import sys
import warnings
from argparse import Namespace
from contextlib import ExitStack, nullcontext

from hkverify.problem_file.checked_file import CheckedFile
from hkverify.problem_file.loading import Overrides
from hkverify.problem_file.running import Listener, RunFlags, run_file
from hkverify.runs.progress import ProgressBar
from hkverify.runs.scheduling import dask_executor


def run_in_terminal(checked: CheckedFile, arguments: Namespace) -> int:
    """Run the file as the flags say, and print what it tells. Returns the exit status."""
    flags = RunFlags(
        audit=not arguments.no_audit,
        quantum=arguments.quantum,
        overwrite=arguments.overwrite,
        checkpoint=not arguments.no_checkpoint,
        quanta=arguments.quanta,
    )
    cluster = dask_executor(arguments.scheduler) if arguments.scheduler else nullcontext()
    with cluster as executor, _Terminal() as terminal, warnings.catch_warnings():
        warnings.showwarning = lambda text, *_, **__: _say(f"note: {text}")
        overrides = Overrides(executor=executor, progress=terminal)
        if arguments.calculator is not None:
            overrides["calculator"] = arguments.calculator
        if arguments.engine is not None:
            overrides["engine"] = arguments.engine
        if arguments.workers is not None:
            overrides["workers"] = arguments.workers
        finished = run_file(checked, arguments.out, flags, overrides, terminal)
    wrote = f"wrote {', '.join(finished.written)} in {arguments.out}"
    if arguments.out is None:
        wrote = "wrote nothing; --out DIR keeps the table and a picture"
    print("\n".join([*finished.summary, wrote]), flush=True)
    for text in finished.result.warnings:
        _say(f"warning: {text}")
    return 0


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


class _Terminal(Listener, ExitStack):
    """Prints what a run tells, with one progress bar at a time. It is the run's `progress` too."""

    bar: ProgressBar | None = None

    def begin(self, echo: list[str], notes: list[str], counts_levels: bool) -> None:
        if counts_levels:
            self.bar = self.enter_context(ProgressBar("solving", "levels"))
        print("\n".join(echo), flush=True)
        for text in notes:
            _say(f"note: {text}")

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
        if self.bar is None or not done:  # each side run starts again from 0
            self.bar = self._new_bar("auditing, in a side run")
        self.bar(done, total)

    def _new_bar(self, label: str) -> ProgressBar:
        self.close()
        return self.enter_context(ProgressBar(label))
