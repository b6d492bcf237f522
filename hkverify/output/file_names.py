"""Names of files that are valid and distinct on Linux, macOS and Windows alike.

The rules hold on every system, so that a folder can be copied to any other.
"""

import itertools
import re
import unicodedata
from collections.abc import Callable, Iterable
from pathlib import PurePosixPath

#: Windows takes these for devices, in any letter case and before any extension.
_DEVICE = re.compile(r"(con|conin\$|conout\$|prn|aux|nul|(com|lpt)[0-9¹²³])(?= *(\.|$))", re.I)
#: What Windows forbids or drops; and a leading dot, as our scratch files are the hidden ones.
_FORBIDDEN = re.compile(r'[<>:"/\\|?*\x00-\x1f\x7f]|^\.|[. ]$')
#: Most systems allow 255 bytes, of which a number and a scratch file's additions need up to 24.
_LONGEST = 231


def folded(name: str) -> str:
    """Equal for two names if any file system takes them for one.

    Windows compares capitals; macOS folds case, and splits accents from their letters.
    """
    decomposed = unicodedata.normalize("NFD", name)
    return unicodedata.normalize("NFD", decomposed.upper().casefold())


def _portable(name: str) -> str:
    """`name`, changed as little as lets every system have it: aux.csv becomes aux_.csv."""
    name = _FORBIDDEN.sub("_", name)
    if device := _DEVICE.match(name):
        name = f"{device[0]}_{name[device.end() :]}"
    while len(name.encode()) > _LONGEST:
        middle = len(name) // 2
        name = name[:middle] + name[middle + 1 :]
    return name


def first_free(name: str, is_free: Callable[[str], bool]) -> str:
    """`name` in a form that every system allows, with a number if need be: summary.2.txt."""
    wanted = PurePosixPath(_portable(name))
    numbered = (f"{wanted.stem}.{number}{wanted.suffix}" for number in itertools.count(2))
    return next(filter(is_free, itertools.chain([wanted.name], numbered)))


def stems(observables: Iterable[str]) -> dict[str, str]:
    """By an observable's name, how the names of its files begin."""
    found: dict[str, str] = {}

    def is_free(stem: str) -> bool:
        return folded(stem) not in map(folded, found.values())

    # A name that needs no change has the first right to itself.
    for name in sorted(observables, key=lambda name: _portable(name) != name):
        found[name] = first_free(name, is_free)
    return found


def renamings(observables: Iterable[str]) -> list[str]:
    """A note for each observable whose files cannot have its name."""
    return [
        f"observe.{name}: its files are named {stem!r}, so that Windows and macOS can hold them"
        for name, stem in stems(observables).items()
        if stem != name
    ]
