"""Show progress: a bar on a terminal, plain lines in a log."""

import shutil
import sys
import time
from typing import Any, Self


class ProgressBar:
    """A `progress=` function for `propagate` that writes to standard error.

    Use it in a `with` block, which clears the bar. Off a terminal it prints a line every 10 s.
    Before a long run it prints how long that will take.
    """

    def __init__(self, label: str, unit: str = "trajectories") -> None:
        self._label, self._unit = label, unit
        self._bar: Any = None
        self._printed = time.monotonic()

    def __call__(self, done: int, total: int) -> None:
        if sys.stderr.isatty():
            if self._bar is None:
                from tqdm import tqdm

                size = shutil.get_terminal_size()  # tqdm draws nothing if it is given as 0 × 0
                self._bar = tqdm(
                    desc=self._label,
                    total=total,
                    initial=done,
                    unit=f" {self._unit}",
                    unit_scale=total > 9999,
                    leave=False,
                    ncols=size.columns - 1,
                    nrows=size.lines,
                )
            self._bar.update(done - self._bar.n)
        elif time.monotonic() - self._printed >= 10:
            self._printed = time.monotonic()
            print(f"{self._label}: {done} of {total} {self._unit}", file=sys.stderr, flush=True)

    def expect(self, seconds: float) -> None:
        """`propagate` calls this before a long run."""
        units = {"years": 31557600, "days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}
        name, size = next((name, size) for name, size in units.items() if seconds >= 2 * size)
        text = f"{self._label}: about {seconds / size:.0f} {name} for all the {self._unit}"
        print(f"\r{text:<79}" if self._bar is not None else text, file=sys.stderr, flush=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
