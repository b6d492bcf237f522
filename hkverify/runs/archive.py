"""Versioned .npz files with a JSON header: written atomically, read without pickle."""

import json
import os
import secrets
import shutil
import signal
import threading
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from hkverify.arrays import Array
from hkverify.errors import StorageError

PathLike = str | os.PathLike[str]
#: What NumPy, zipfile and json raise for a damaged file, and what a wrong layout leads to.
_DAMAGE = (
    *(ValueError, KeyError, IndexError, TypeError, AttributeError, EOFError, OSError),
    *(RuntimeError, SyntaxError, zipfile.BadZipFile, zlib.error),
)


def target(path: PathLike) -> Path:
    """The file to write for `path`: a symbolic link stays, and what it points to is replaced."""
    return Path(os.path.realpath(path) if os.path.islink(path) else path)


def move_over(scratch: Path, path: Path) -> None:
    """Put a finished file in the place of `path`, with the permissions of what was there."""
    if path.exists():
        with suppress(OSError):  # some file systems have none
            shutil.copymode(path, scratch)
    scratch.replace(path)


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
        move_over(scratch, real)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        if scratch.exists():
            scratch.unlink()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Handle Ctrl-C and SIGTERM after the block. Inside zipfile they can turn into other errors."""
    received: list[int] = []
    handlers: dict[int, Any] = {}
    try:
        if threading.current_thread() is threading.main_thread():  # no other runs handlers
            for number in signal.SIGINT, signal.SIGTERM:
                if callable(handler := signal.getsignal(number)):
                    handlers[number] = handler
                    signal.signal(number, lambda caught, _: received.append(caught))
        yield
    finally:
        for caught, handler in handlers.items():
            signal.signal(caught, handler)
        if received:
            handlers[received[0]](received[0], None)


def write(
    path: PathLike, kind: str, version: int, header: dict[str, Any], arrays: Mapping[str, Any]
) -> None:
    text = json.dumps({"kind": f"hkverify {kind}", "format": version} | header)
    with uninterrupted(), atomic_write(path) as file:
        np.savez(file, allow_pickle=False, header=np.frombuffer(text.encode(), np.uint8), **arrays)


@contextmanager
def read(
    path: PathLike, kind: str, newest: int
) -> Iterator[tuple[dict[str, Any], dict[str, Array]]]:
    """The header and arrays. Whatever goes wrong in decoding them becomes a `StorageError`."""
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as zipped:
                if zipped.testzip() is not None:
                    raise zipfile.BadZipFile("a checksum is wrong")
            file.seek(0)
            with np.load(file, allow_pickle=False) as stored:
                arrays = dict(stored)
            header = json.loads(arrays.pop("header").tobytes())
            if header["kind"] != f"hkverify {kind}":
                raise StorageError(f"{path} is an {header['kind']}, not a {kind}")
            if header["format"] > newest:
                raise StorageError(
                    f"{path} has format {header['format']}, but this hkverify reads up to "
                    f"format {newest}. Upgrade to a newer version"
                )
            yield header, arrays
        except StorageError:
            raise
        except _DAMAGE as error:
            raise StorageError(
                f"{path} is damaged, or is no hkverify {kind} ({type(error).__name__}: {error})"
            ) from None
