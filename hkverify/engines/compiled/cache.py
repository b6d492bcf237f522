"""Keep machine code on disk. A cache may only save time: whatever is wrong with it is a miss.

A name stands for all that its code depends on. So processes that write the same file at once write
the same thing, and need no lock.
"""

import hashlib
import os
import secrets
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

#: Files are kept until unused for this many days, and at most this many of them; conventions.
_DAYS = 60
_FILES = 1000
#: The start of every file's name. Earlier releases' files have it too, and so are pruned.
_PREFIX = "kernel.kernel_"
#: The bytes of the checksum with which a file begins.
_CHECKSUM = hashlib.sha256().digest_size


def _folders() -> Iterator[Path]:
    """Where code is kept, in this order: as told, beside the package, or for the user."""
    if named := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(named, "hkverify")
    yield Path(__file__).with_name("__pycache__")
    if sys.platform == "win32":
        users = os.environ.get("LOCALAPPDATA") or "~/AppData/Local"
    elif sys.platform == "darwin":
        users = "~/Library/Caches"
    else:
        users = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    with suppress(RuntimeError):  # there is no home
        yield Path(users, "hkverify").expanduser()


def _path(name: str) -> Path:
    """The file in the first folder that can be written. Raises an OSError if there is none."""
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK | os.X_OK):
                return folder / f"{_PREFIX}{name}.code"
    raise PermissionError("no folder for machine code can be written")


def _checksum(name: str, code: bytes) -> bytes:
    """Damaged machine code may load without complaint, and then compute anything."""
    return hashlib.sha256(name.encode() + code).digest()


def load(name: str) -> bytes | None:
    """The code that was saved under that name; None unless it is there and whole."""
    try:
        path = _path(name)
        stored = path.read_bytes()
    except OSError:
        return None
    code = stored[_CHECKSUM:]
    if stored[:_CHECKSUM] != _checksum(name, code):
        return None
    with suppress(OSError):
        os.utime(path)  # marks it as used
    return code


def save(name: str, code: bytes) -> None:
    """Write the file whole or not at all."""
    with suppress(OSError):
        path = _path(name)
        scratch = path.with_suffix(f".{secrets.token_hex(8)}")
        try:
            scratch.write_bytes(_checksum(name, code) + code)
            os.replace(scratch, path)
        finally:
            scratch.unlink(missing_ok=True)
        prune(path.parent)


def prune(folder: Path) -> None:
    """Delete the files that are too old, or beyond the latest `_FILES`."""
    used = sorted(
        ((path.stat().st_mtime, path) for path in folder.glob(f"{_PREFIX}*")), reverse=True
    )
    for rank, (when, path) in enumerate(used):
        if rank >= _FILES or when < time.time() - _DAYS * 86400:
            path.unlink(missing_ok=True)
