"""Compile a kernel with Numba, once per machine."""

import hashlib
import math
import sys
import threading
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from functools import cache
from typing import Protocol

import llvmlite
import numba
import numpy as np
from llvmlite import ir
from numba.core.base import BaseContext
from numba.core.registry import cpu_target
from numba.core.typing import Signature
from numba.extending import intrinsic

from hkverify._version import __version__
from hkverify.arrays import Array
from hkverify.engines.compiled.cache import Cache
from hkverify.engines.compiled.lanes import FLOAT, INT, Lanes, Memory


class Kernel(Hashable, Protocol):
    """A description of a kernel, equal to those that emit the same code."""

    @property
    def lanes(self) -> int: ...

    def emit(self, arrays: Sequence[Memory], sizes: Sequence[Lanes]) -> None: ...


_KERNELS: dict[str, Kernel] = {}
_LOCK = threading.Lock()


@intrinsic(prefer_literal=True)
def _body(
    typing_context: object,
    name: numba.types.StringLiteral,
    arrays: numba.types.BaseTuple,
    sizes: numba.types.BaseTuple,
) -> tuple[Signature, Callable[..., ir.Value]]:
    kernel = _KERNELS[name.literal_value]

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        # Without this, LLVM halves the vectors on CPUs with AVX-512.
        set.add(builder.function.attributes, '"min-legal-vector-width"="512"')
        structs = [
            context.make_array(kind)(context, builder, builder.extract_value(arguments[1], k))
            for k, kind in enumerate(arrays)
        ]
        kernel.emit(
            [Memory(builder, struct.data, kernel.lanes) for struct in structs],
            [Lanes(builder, builder.extract_value(arguments[2], k)) for k in range(len(sizes))],
        )
        return context.get_dummy_value()

    return numba.types.void(name, arrays, sizes), generate


def _name(kernel: Kernel, arrays: int, sizes: int) -> str:
    """A hash of the instructions that the kernel emits, and of who compiles them for what CPU.

    So it follows the code that is loaded, whatever has become of the files since.
    """
    arguments = [FLOAT.as_pointer()] * arrays + [INT] * sizes
    function = ir.Function(ir.Module(), ir.FunctionType(ir.VoidType(), arguments), "kernel")
    builder = ir.IRBuilder(function.append_basic_block())
    kernel.emit(
        [Memory(builder, pointer, kernel.lanes) for pointer in function.args[:arrays]],
        [Lanes(builder, size) for size in function.args[arrays:]],
    )
    cpu = cpu_target.target_context.codegen().magic_tuple()
    tools = numba.__version__, llvmlite.__version__, sys.version, numba.config.OPT, __version__
    return hashlib.sha256(f"{function.module}{cpu}{tools}".encode()).hexdigest()[:24]


@cache
def _compile(kernel: Kernel, arrays: int, sizes: int) -> Callable[..., None]:
    if numba.config.DISABLE_JIT:
        raise RuntimeError("NUMBA_DISABLE_JIT is set")
    name = _name(kernel, arrays, sizes)
    _KERNELS[name] = kernel

    def function(arrays: tuple[Array, ...], sizes: tuple[int, ...]) -> None:
        _body(name, arrays, sizes)

    function.__qualname__ = f"kernel_{name}"  # cache files go by this name
    compiled = numba.njit(nogil=True)(function)
    with suppress(Exception):  # as when no folder is writable
        compiled._cache = Cache(function)
    call: Callable[..., None] = compiled
    return call


def run(kernel: Kernel, arrays: Sequence[Array], sizes: Sequence[int]) -> None:
    """Call the kernel on contiguous, writable float arrays."""
    with _LOCK:
        compiled = _compile(kernel, len(arrays), len(sizes))
    compiled(tuple(array.reshape(-1) for array in arrays), tuple(map(int, sizes)))


def aligned(*shape: int) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    buffer = np.zeros(size + 8)
    skip = -buffer.__array_interface__["data"][0] % 64 // 8
    return buffer[skip : skip + size].reshape(shape)
