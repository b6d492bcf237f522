"""Emit a kernel's instructions, get its machine code from disk or from the compiler, call it."""

import ctypes
import hashlib
import math
import threading
from collections.abc import Callable, Hashable, Sequence
from functools import cache
from typing import Protocol

import numpy as np
from llvmlite import ir

from hkverify._version import __version__
from hkverify.arrays import Array
from hkverify.engines.compiled import compiler
from hkverify.engines.compiled.lanes import FLOAT, INT, Lanes, Memory

_LOCK = threading.Lock()


class Kernel(Hashable, Protocol):
    """A description of a kernel, equal to those that emit the same code."""

    @property
    def lanes(self) -> int: ...

    def emit(self, arrays: Sequence[Memory], sizes: Sequence[Lanes]) -> None: ...


def _instructions(kernel: Kernel, arrays: int, sizes: int) -> str:
    """The kernel in LLVM's language, as a function of so many arrays and sizes."""
    arguments = [FLOAT.as_pointer()] * arrays + [INT] * sizes
    signature = ir.FunctionType(ir.VoidType(), arguments)
    function = ir.Function(ir.Module(), signature, compiler.ENTRY)
    function.attributes.add("nounwind")
    # Without this, LLVM halves the vectors on CPUs with AVX-512.
    set.add(function.attributes, '"min-legal-vector-width"="512"')
    builder = ir.IRBuilder(function.append_basic_block())
    kernel.emit(
        [Memory(builder, pointer, kernel.lanes) for pointer in function.args[:arrays]],
        [Lanes(builder, size) for size in function.args[arrays:]],
    )
    builder.ret_void()
    return str(function.module)


@cache
def _compile(kernel: Kernel, arrays: int, sizes: int) -> Callable[..., None]:
    target = compiler.target()
    instructions = _instructions(kernel, arrays, sizes)
    # The name follows the code that is loaded, whatever has become of the files since.
    name = hashlib.sha256(f"{instructions}{target}{__version__}".encode()).hexdigest()[:24]
    code = compiler.load(name)
    if code is None:
        code = compiler.machine_code(instructions, target)
        compiler.save(name, code)
    # ctypes releases the GIL for the call.
    prototype = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arrays, *[ctypes.c_int64] * sizes)
    return prototype(compiler.link(code, target))


def run(kernel: Kernel, arrays: Sequence[Array], sizes: Sequence[int]) -> None:
    """Call the kernel on float arrays. Those that it writes to must be contiguous."""
    with _LOCK:
        compiled = _compile(kernel, len(arrays), len(sizes))
    contiguous = [np.ascontiguousarray(array, float) for array in arrays]
    compiled(*(array.ctypes.data for array in contiguous), *map(int, sizes))


def aligned(*shape: int) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    buffer = np.zeros(size + 8)
    skip = -buffer.ctypes.data % 64 // 8
    return buffer[skip : skip + size].reshape(shape)
