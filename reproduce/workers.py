"""Processes for independent runs. Threads would queue for the GIL, because many runs are short."""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager

import loky
from threadpoolctl import threadpool_limits

import hkverify as hk


def usable_cores() -> int:
    """Those within this process's affinity and CPU quota. A pool on Windows takes 61 at most."""
    cores: int = loky.cpu_count()
    return min(cores, 61) if sys.platform == "win32" else cores


def say(text: str) -> None:
    """Tell the user how the work goes."""
    print(text, file=sys.stderr, flush=True)


@contextmanager
def progress_bar(label: str, unit: str) -> Iterator[Callable[[int, int], None]]:
    """A worker shows none, because it would draw over its parent's."""
    with hk.ProgressBar(label, unit) as bar:
        yield (lambda done, total: None) if multiprocessing.parent_process() else bar


@contextmanager
def quiet_and_serial() -> Iterator[None]:
    """The conditions under which every experiment runs, in whichever process."""
    import scipy.linalg  # noqa: F401 (loads its BLAS, so that the limit reaches it)

    # The workers fill the cores already, and BLAS's rounding may depend on its thread count.
    # Runs too small to be trusted are this paper's subject.
    with (
        threadpool_limits(1),
        warnings.catch_warnings(action="ignore", category=hk.AccuracyWarning),
    ):
        yield


def _watch_parent() -> None:
    """A worker must not outlive a killed parent."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _start() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    _CONDITIONS.__enter__()
    threading.Thread(target=_watch_parent, daemon=True).start()


_CONDITIONS = quiet_and_serial()


@contextmanager
def processes(count: int) -> Iterator[Executor]:
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start) as pool:
        try:
            yield pool
        except BaseException:
            for child in set(multiprocessing.active_children()) - others:
                child.kill()
            raise
