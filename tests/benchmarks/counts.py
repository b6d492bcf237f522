"""The machine instructions that one step executes, by kind. Needs Linux on x86-64, and gcc.

python -m tests.benchmarks.counts [WORKLOAD ...]    each like "chain(256, 400, 3)"

A counter is put into each straight stretch of the step kernel's assembly code, and the workload is
run with that. So the counts are exact, and do not depend on the machine's load. They are given for
one register of trajectories and one step.
"""

import argparse
import ctypes
import re
import subprocess
import tempfile
from collections import Counter
from functools import cache
from pathlib import Path
from unittest import mock

from llvmlite import binding as llvm

from hkverify.engines.compiled import compiler, dynamics, kernel, lanes
from tests.benchmarks import workloads

REGISTER = lanes.register_lanes()
WORKLOADS = [
    *(f"{name}(256, 2020)" for name in ("morse", "table", "autocorrelation")),
    *(f"chain(256, 400, {size})" for size in (2, 3, 6)),
]
#: An instruction is of the first kind that its name matches. Fused ones count as "multiply".
KINDS = {
    "multiply": r"v(mul|fn?m(add|sub)\d+)[ps]d",
    "add": r"v(add|sub)[ps]d",
    "divide": r"v(div|sqrt)[ps]d",
    "move": r"v(mov|p?broadcast)",
    "other vector": r"v",
    "integer": r"",
}
COLUMNS = [*KINDS, "loads", "stores", "on the stack"]


def assembly(step_kernel, arrays, sizes):
    target = compiler.target()
    machine = llvm.Target.from_triple(target.system).create_target_machine(
        target.cpu, target.features, target.optimisation, reloc="pic", codemodel="small"
    )
    module = llvm.parse_assembly(kernel._instructions(step_kernel, arrays, sizes))
    options = llvm.create_pipeline_tuning_options(target.optimisation)
    options.loop_vectorization = options.slp_vectorization = options.loop_unrolling = False
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    return machine.emit_assembly(module)


def kinds_of(name, operands):
    """The columns in which one instruction counts. Its last operand is the one that it writes."""
    yield next(kind for kind, pattern in KINDS.items() if re.match(pattern, name))
    if "(" in operands and not name.startswith("lea"):
        yield "stores" if operands.endswith(")") and not name.startswith("cmp") else "loads"
        if re.search(r"\(%rsp", operands):
            yield "on the stack"


def with_counters(text):
    """The code with a counter after each label and jump, and what each counter stands for."""
    lines, stretches = [], []
    for line in text.splitlines():
        lines.append(line)
        name, operands = [*line.split(None, 1), "", ""][:2]
        if re.match(r"\t[a-z]", line):
            stretches[-1].update(kinds_of(name, operands))
        if re.match(rf"{compiler.ENTRY}:|\.LBB\w+:|\tj", line):
            # This leaves the flags alone, and the 128 bytes below the stack that code may use.
            counter = f".Lcounters+{8 * len(stretches)}(%rip)"
            lines += ["mov %rax, .Lsaved(%rip)", f"mov {counter}, %rax", "lea 1(%rax), %rax"]
            lines += [f"mov %rax, {counter}", "mov .Lsaved(%rip), %rax"]
            stretches.append(Counter())
    lines += [".data", ".Lsaved: .zero 8", ".globl counters", "counters:"]
    lines += [f".Lcounters: .zero {8 * len(stretches)}", ""]
    return "\n".join(lines), stretches


def count(work):
    """The instructions for one register of trajectories and one step, as a Counter."""
    built = []
    stages = []  # for each call, of all its trajectories together

    @cache
    def build(*description):
        text, stretches = with_counters(assembly(*description))
        with tempfile.TemporaryDirectory() as folder:
            source, path = Path(folder, "step.s"), Path(folder, "step.so")
            source.write_text(text)
            subprocess.run(["gcc", "-shared", "-o", path, source, "-lm"], check=True)
            library = ctypes.CDLL(path)
        built.append((stretches, (ctypes.c_int64 * len(stretches)).in_dll(library, "counters")))
        return library[compiler.ENTRY]

    def run(step_kernel, arrays, sizes):
        _, columns, entries = sizes
        stages.append(columns * (entries - 1))
        pointers = [ctypes.c_void_p(array.ctypes.data) for array in arrays]
        build(step_kernel, len(arrays), len(sizes))(*pointers, *map(ctypes.c_int64, sizes))

    work.run(engine="numba")  # so that the kernel's proof is not counted
    with mock.patch.object(dynamics, "run", run):
        work.run(engine="numba")
    found = Counter()
    for stretches, counters in built:
        for stretch, times in zip(stretches, counters, strict=True):
            for kind, number in stretch.items():
                found[kind] += number * times * REGISTER / sum(stages)
    return found


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("workloads", nargs="*", default=WORKLOADS)
    options = parser.parse_args()
    print(f"{f'per {REGISTER} trajectories':28}", *(f"{column:>12}" for column in COLUMNS))
    for workload in options.workloads:
        found = count(eval(workload, vars(workloads)))
        print(f"{workload:28}", *(f"{found[column]:12.1f}" for column in COLUMNS))


if __name__ == "__main__":
    main()
