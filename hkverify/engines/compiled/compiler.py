"""From instructions to machine code in memory, by LLVM, which the package llvmlite brings."""

import hashlib
import os
import secrets
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import llvmlite
from llvmlite import binding as llvm

#: The name of the one function in a kernel's code.
ENTRY = "kernel"
#: LLVM's highest level of optimisation.
_OPTIMISATION = 3
#: One writable number, for which the linker reserves a page. The rest of that page takes the
#: addresses of the C library's functions, which it forgets to reserve room for.
_WRITABLE_PAGE = "\n@writable = global i64 1\n"

#: The owners of all machine code in memory, which lasts for as long as they do.
_LINKED: list[llvm.ExecutionEngine] = []


class Target(NamedTuple):
    """All that machine code depends on, besides its instructions."""

    system: str
    cpu: str
    features: str
    compiler_version: str
    #: How the code finds its constants, in LLVM's words.
    relocation: str
    code_model: str


def target() -> Target:
    """This machine, unless the environment names another CPU. Raises if it forbids compiling."""
    llvm.check_jit_execution()  # or the first call of a kernel would end the process
    named = os.environ.get("NUMBA_CPU_NAME", "")
    # LLVM also calls a CPU "generic" that is newer than itself, but still knows its features.
    own_features = "" if named.lower() == "generic" else _host_features()
    system = llvm.get_process_triple()
    relocation, code_model = _addressing(system)
    return Target(
        system=system,
        cpu=named or llvm.get_host_cpu_name(),
        features=os.environ.get("NUMBA_CPU_FEATURES", own_features),
        compiler_version=f"{llvmlite.__version__} {llvm.llvm_version_info}",
        relocation=relocation,
        code_model=code_model,
    )


def _addressing(system: str) -> tuple[str, str]:
    """The relocation and the code model. Each system has its own needs."""
    if system.startswith("x86_64") and "linux" in system:
        return "pic", "small"  # saves an instruction for each constant, and a tenth of a step
    if system.startswith(("x86", "i386", "i686")):
        return "static", "jitdefault"
    return "pic" if system.startswith("powerpc") else "default", "jitdefault"


def _host_features() -> str:
    try:
        return str(llvm.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot tell on every system
        return ""


def _machine(target: Target) -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.Target.from_triple(target.system).create_target_machine(
        cpu=target.cpu,
        features=target.features,
        opt=_OPTIMISATION,
        reloc=target.relocation,
        codemodel=target.code_model,
        jit=True,
    )


def machine_code(instructions: str, target: Target) -> bytes:
    """The instructions, optimised and compiled, as the contents of an object file."""
    machine = _machine(target)
    # A context of its own, since another user of llvmlite may be compiling in another thread.
    with llvm.parse_assembly(instructions + _WRITABLE_PAGE, llvm.create_context()) as module:
        module.triple = machine.triple
        module.data_layout = str(machine.target_data)
        module.verify()
        options = llvm.create_pipeline_tuning_options(_OPTIMISATION)
        options.loop_vectorization = options.slp_vectorization = False  # kernels are on vectors
        options.loop_unrolling = False  # it doubles the time to compile, and speeds no kernel up
        passes = llvm.create_pass_builder(machine, options)
        passes.getModulePassManager().run(module, passes)
        return bytes(machine.emit_object(module))


def link(code: bytes, target: Target) -> int:
    """Load machine code for the life of the process, and give the address of its function."""
    empty = llvm.parse_assembly("", llvm.create_context())
    # The small model needs code and constants in one block, as llvmlite's own manager has them.
    in_one_block = True if target.code_model == "small" else None
    engine = llvm.create_mcjit_compiler(empty, _machine(target), use_lmm=in_one_block)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    address: int = engine.get_function_address(ENTRY)
    if not address:
        raise RuntimeError("the machine code could not be linked")
    _LINKED.append(engine)
    return address


# Keep machine code on disk. A cache may only save time: whatever is wrong with it is a miss.
#
# A name stands for all that its code depends on. So processes that write the same file at once
# write the same thing, and need no lock.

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
