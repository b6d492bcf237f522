"""Show progress: a bar on a terminal, plain lines in a log."""

import shutil
import sys
import time
from typing import TYPE_CHECKING, NoReturn, Self

if TYPE_CHECKING:
    from tqdm import tqdm

#: Off a terminal, the time between two lines; a convention.
_LOG_SECONDS = 10
#: Larger counts are shortened, as in 10.0k.
_LARGEST_IN_FULL = 9999
#: A line that overwrites the bar is padded to this width, that of a plain terminal.
_LINE_WIDTH = 79
#: Seconds in each unit, the largest first. The year is the Julian one.
_TIME_UNITS = {"years": 31557600, "days": 86400, "hours": 3600, "minutes": 60}


class ProgressBar:
    """A `progress=` function for `propagate` that writes to standard error.

    Use it in a `with` block, which clears the bar. Off a terminal it prints a line every 10 s.
    Before a long run it prints how long that will take.

    Parameters
    ----------
    label : str
        Stands at the start of the bar and of each line.
    unit : str, default "trajectories"
        What is counted.

    Examples
    --------
    >>> import hkverify as hk
    >>> with hk.ProgressBar("oscillator") as bar:
    ...     result = hk.propagate(
    ...         hk.Harmonic(1.0), hk.Gaussian(q=1.0, p=0.0, gamma=1.0), dt=0.05, steps=10,
    ...         trajectories=1000, observe={"c": hk.Autocorrelation()}, seed=1, progress=bar,
    ...     )
    """

    def __init__(self, label: str, unit: str = "trajectories") -> None:
        self._label = label
        self._unit = unit
        self._bar: tqdm[NoReturn] | None = None
        self._printed = time.monotonic()

    def __call__(self, done: int, total: int) -> None:
        """Show that `done` of `total` are done."""
        if sys.stderr.isatty():
            if self._bar is None:
                self._bar = self._new_bar(done, total)
            self._bar.update(done - self._bar.n)
        elif time.monotonic() - self._printed >= _LOG_SECONDS:
            self._printed = time.monotonic()
            print(f"{self._label}: {done} of {total} {self._unit}", file=sys.stderr, flush=True)

    def _new_bar(self, done: int, total: int) -> "tqdm[NoReturn]":
        from tqdm import tqdm

        size = shutil.get_terminal_size()  # tqdm draws nothing if it is given as 0 × 0
        return tqdm(
            desc=self._label,
            total=total,
            initial=done,
            unit=f" {self._unit}",
            unit_scale=total > _LARGEST_IN_FULL,
            leave=False,
            ncols=size.columns - 1,
            nrows=size.lines,
        )

    def expect(self, seconds: float) -> None:
        """Say that the run will take about that long. `propagate` calls this before a long one."""
        text = f"{self._label}: about {duration(seconds)} for all the {self._unit}"
        if self._bar is not None:
            text = "\r" + text.ljust(_LINE_WIDTH)
        print(text, file=sys.stderr, flush=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()


def duration(seconds: float) -> str:
    """In the largest unit of which there are at least two."""
    for name, size in _TIME_UNITS.items():
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {name}"
    return f"{seconds:.0f} seconds"
