"""Keep the garbage collector from slowing the command's start and its end.

Importing makes many objects and no garbage, so a search among them finds nothing. Those searches
take a fifth of the time in which a bad file is refused.
"""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def starting_up() -> Iterator[None]:
    """A block without garbage collection, in which a command reads its file and then imports.

    In that order, a file with a mistake is refused before the work's modules are loaded.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def end_quickly() -> None:
    """Spare the process its last collection: the system takes all of its memory back anyway."""
    atexit.register(gc.freeze)
