"""`hkverify run`: what it prints, during the run and after it."""

import sys
import warnings
from pathlib import Path
from typing import Any

from hkverify.errors import AccuracyWarning
from hkverify.files.run import run_file
from hkverify.runs.progress import ProgressBar


def run(file: Path, *, no_checkpoint: bool, **flags: Any) -> None:
    started = False

    def progress(done: int, total: int) -> None:
        nonlocal started
        if done and not started:
            print(f"resuming after {done} trajectories", file=sys.stderr, flush=True)
        started = True
        bar(done, total)

    with ProgressBar("propagating") as bar, warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # they follow the summary
        warnings.showwarning = lambda text, *_, **__: print(f"note: {text}", file=sys.stderr)
        outcome = run_file(file, checkpoint=not no_checkpoint, progress=progress, **flags)
    print("\n".join(outcome.summary))
    for text in outcome.warnings:
        print(f"warning: {text}", file=sys.stderr)
