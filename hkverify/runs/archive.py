"""Versioned .npz files with a JSON header: written atomically, read without pickle."""

import glob
import json
import os
import secrets
import shutil
import signal
import threading
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FrameType
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hkverify.arrays import Array
from hkverify.errors import StorageError
from hkverify.texts import Description

PathLike = str | os.PathLike[str]
#: The hidden folder through which release 0.3 routed files while it replaced them.
CHANGEOVER = ".hkverify-changeover"
#: Linux follows a chain of at most this many symbolic links.
_MOST_LINKS = 40
#: What NumPy, zipfile and json raise for a damaged file, and what a wrong layout leads to.
_DAMAGE = (
    AttributeError,
    EOFError,
    IndexError,
    KeyError,
    OSError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
    zipfile.BadZipFile,
    zlib.error,
)


class Contents(NamedTuple):
    """What a file holds. The header has at least its "kind" and "format"."""

    header: Description
    arrays: dict[str, Array]


def target(path: PathLike) -> Path:
    """The file to write for `path`: a symbolic link stays, and what it points to is replaced."""
    file = Path(path)
    for _ in range(_MOST_LINKS):
        if not file.is_symlink() or is_routed(file):
            break
        file = file.parent / file.readlink()
        file = file.parent.resolve() / file.name
    return file


def is_routed(path: Path) -> bool:
    """Whether it is a link that stands in for a plain file during a changeover."""
    return path.is_symlink() and CHANGEOVER in path.readlink().parts


def copy_permissions(old: Path, new: Path) -> None:
    with suppress(OSError):  # either file may be missing, and some file systems have none
        shutil.copymode(old, new)


def remove_scratch(path: Path) -> None:
    """Remove what killed writers of `path` have left. No live one may be at work."""
    for scratch in path.parent.glob(f".{glob.escape(path.name)}.*.tmp"):
        scratch.unlink()


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """A file that replaces `path` only once it is whole and on the disk."""
    real = target(path)
    scratch = real.with_name(f".{real.name}.{secrets.token_hex(4)}.tmp")
    try:
        with scratch.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        copy_permissions(real, scratch)
        scratch.replace(real)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        if scratch.exists():
            scratch.unlink()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Handle Ctrl-C and SIGTERM after the block. Inside zipfile they can turn into other errors."""
    received: list[int] = []
    handlers: dict[int, Callable[[int, FrameType | None], object]] = {}

    def postpone(number: int, frame: FrameType | None) -> None:
        received.append(number)

    try:
        if threading.current_thread() is threading.main_thread():  # no other runs handlers
            for kind in signal.SIGINT, signal.SIGTERM:
                handler = signal.getsignal(kind)
                if callable(handler):
                    handlers[kind] = handler
                    signal.signal(kind, postpone)
        yield
    finally:
        for number, original in handlers.items():
            signal.signal(number, original)
        if received:
            first = received[0]
            handlers[first](first, None)


def write(
    path: PathLike, kind: str, version: int, header: Description, arrays: Mapping[str, ArrayLike]
) -> None:
    """Store a file of that `kind`, such as "result", in that `version` of its format."""
    text = json.dumps({"kind": f"hkverify {kind}", "format": version} | header)
    with uninterrupted(), atomic_write(path) as file:
        np.savez(file, allow_pickle=False, header=np.frombuffer(text.encode(), np.uint8), **arrays)


@contextmanager
def read(path: PathLike, kind: str, newest: int) -> Iterator[Contents]:
    """The contents of a file of that `kind`, whose format is at most the version `newest`.

    Decode them inside the `with` block: whatever goes wrong there becomes a `StorageError`.
    """
    with open(path, "rb") as file:
        try:
            contents = _unpack(file)
            header = contents.header
            if header["kind"] != f"hkverify {kind}":
                raise StorageError(f"{path} is an {header['kind']}, not a {kind}")
            if header["format"] > newest:
                raise StorageError(
                    f"{path} has format {header['format']}, but this hkverify reads up to "
                    f"format {newest}. Upgrade to a newer version"
                )
            yield contents
        except StorageError:
            raise
        except _DAMAGE as error:
            raise StorageError(
                f"{path} is damaged, or is no hkverify {kind} ({type(error).__name__}: {error})"
            ) from None


def _unpack(file: BinaryIO) -> Contents:
    with zipfile.ZipFile(file) as zipped:
        if zipped.testzip() is not None:
            raise zipfile.BadZipFile("a checksum is wrong")
    file.seek(0)
    with np.load(file, allow_pickle=False) as stored:
        arrays = dict(stored)
    header = json.loads(arrays.pop("header").tobytes())
    return Contents(header, arrays)
