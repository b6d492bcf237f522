"""Keep machine code on disk. A cache may only save time: whatever is wrong with it is a miss."""

import hashlib
import os
import pickle
import time
from contextlib import suppress
from pathlib import Path

from numba.core import caching, serialize
from numba.core.base import BaseContext
from numba.core.compiler import CompileResult

#: Files are kept until unused for this many days, and at most this many of them; conventions.
_DAYS = 60
_FILES = 1000
#: Numba names a function's files after its module and its own name.
_PATTERN = "kernel.kernel_*"


class _Checksummed(caching.CompileResultCacheImpl):
    """Damaged machine code may load without complaint, and then compute anything."""

    def reduce(self, compiled: CompileResult) -> tuple[bytes, bytes]:
        data = serialize.dumps(super().reduce(compiled))
        return hashlib.sha256(data).digest(), data

    def rebuild(self, context: BaseContext, stored: tuple[bytes, bytes]) -> CompileResult | None:
        digest, data = stored
        if hashlib.sha256(data).digest() != digest:
            return None
        return super().rebuild(context, pickle.loads(data))


class Cache(caching.FunctionCache):
    """For a function whose name stands for all that its machine code depends on.

    Each name then has one data file, so the numbers that Numba hands out without a lock are moot.
    """

    _impl_class = _Checksummed

    def load_overload(self, signature: object, context: BaseContext) -> CompileResult | None:
        compiled = None
        with suppress(Exception):
            if compiled := super().load_overload(signature, context):
                for path in Path(self.cache_path).glob(f"{self._impl.filename_base}*"):
                    os.utime(path)  # marks it as used
        return compiled

    def save_overload(self, signature: object, compiled: CompileResult) -> None:
        with suppress(Exception):
            self.flush()  # the index may be what was torn
            super().save_overload(signature, compiled)
            prune(Path(self.cache_path))


def prune(folder: Path) -> None:
    used = sorted(((path.stat().st_mtime, path) for path in folder.glob(_PATTERN)), reverse=True)
    for rank, (when, path) in enumerate(used):
        if rank >= _FILES or when < time.time() - _DAYS * 86400:
            path.unlink(missing_ok=True)
