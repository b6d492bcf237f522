"""Compile a kernel with Numba, once per machine."""

import hashlib
import math
import threading
from collections.abc import Callable, Hashable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, Protocol

import numba
import numpy as np
from numba.extending import intrinsic

from hkverify.checks import Array
from hkverify.engines.compiled.lanes import Lanes, Memory


class Kernel(Hashable, Protocol):
    """A description of a kernel. Its `repr` must tell it from every other."""

    @property
    def lanes(self) -> int: ...

    def emit(self, arrays: Sequence[Memory], sizes: Sequence[Lanes]) -> None: ...


_KERNELS: dict[str, Kernel] = {}
_LOCK = threading.Lock()


@intrinsic(prefer_literal=True)
def _body(typing_context: Any, name: Any, arrays: Any, sizes: Any) -> Any:
    kernel = _KERNELS[name.literal_value]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # Without this, LLVM halves the vectors on CPUs with AVX-512.
        set.add(builder.function.attributes, '"min-legal-vector-width"="512"')
        views = [
            context.make_array(kind)(context, builder, builder.extract_value(arguments[1], k))
            for k, kind in enumerate(arrays)
        ]
        kernel.emit(
            [Memory(builder, view.data, kernel.lanes) for view in views],
            [Lanes(builder, builder.extract_value(arguments[2], k)) for k in range(len(sizes))],
        )
        return context.get_dummy_value()

    return numba.types.void(name, arrays, sizes), generate


@cache
def _source() -> bytes:
    """All that a kernel's code depends on. Numba's cache by itself watches only this file."""
    folder = Path(__file__).parent
    files = [*sorted(folder.glob("*.py")), *sorted(folder.parent.glob("*.py"))]
    return b"".join(
        path.read_bytes() for path in [*files, folder.parents[1] / "model" / "formula.py"]
    )


@cache
def _compile(kernel: Kernel) -> Callable[..., None]:
    name = hashlib.sha256(_source() + repr(kernel).encode()).hexdigest()[:24]
    _KERNELS[name] = kernel

    def function(arrays: Any, sizes: Any) -> None:
        _body(name, arrays, sizes)

    # Cache files go by this name, so processes that compile different kernels never share one.
    function.__qualname__ = f"kernel_{name}"
    try:
        compiled: Callable[..., None] = numba.njit(nogil=True, cache=True)(function)
    except RuntimeError:  # no folder is writable
        compiled = numba.njit(nogil=True)(function)
    return compiled


def run(kernel: Kernel, arrays: Sequence[Array], sizes: Sequence[int]) -> None:
    """Call the kernel on contiguous, writable float arrays."""
    with _LOCK:
        compiled = _compile(kernel)
    compiled(tuple(array.reshape(-1) for array in arrays), tuple(map(int, sizes)))


def aligned(*shape: int) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    buffer = np.zeros(size + 8)
    skip = -buffer.__array_interface__["data"][0] % 64 // 8
    return buffer[skip : skip + size].reshape(shape)
