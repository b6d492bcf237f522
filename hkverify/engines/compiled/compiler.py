"""From instructions to machine code in memory, by LLVM, which the package llvmlite brings."""

import os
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
