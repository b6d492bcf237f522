"""Time `hkverify check` in fresh processes, each with an empty cache of kernels.

python -m tests.benchmarks.checks [CASE ...] [--against FOLDER] [--rounds N]

FOLDER is a checkout of another commit. Its checks are timed in turns with ours.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from hkverify.problem_file.check import load_problem
from tests import programs
from tests.programs import FOLDER, IN_STABILITY, MISTAKES, STRANGERS
from tests.support import ROOT

#: Problems such as a user would write. The others are those of examples/check/.
OWN_PROBLEMS = {
    "bond": """
        potential = {depth = "5.1 eV", decay = "2.2 1/Å", q_eq = "0.97 Å"}
        initial = {q = "1.06 Å", omega = "3700 cm^-1"}
        propagation = {mass = "0.95 amu", dt = "0.03 fs", time = "60 fs", trajectories = 10000}
        observe.autocorrelation = {every = 5}
    """,
    "quartic": """
        potential = {expression = "x^2/2 + 0.03*x^4", variables = ["x"]}
        initial = {q = 1.5, p = 0.4, gamma = 1.2}
        propagation = {dt = 0.02, steps = 800, trajectories = 10000}
        observe.wavefunction = {grid = [-7, 7, 256], every = 100}
    """,
    "three modes": """
        [potential]
        expression = "(x^2 + 1.7*y^2 + 0.6*z^2)/2 + 0.04*x*y*z + 0.01*(x^4 + y^4 + x^2*z^2)"
        variables = ["x", "y", "z"]
        [initial]
        q = [0.9, -0.5, 0.6]
        p = [0.2, 0.3, -0.4]
        gamma = [1.1, 1.4, 0.7]
        [propagation]
        mass = [1.0, 1.2, 0.9]
        dt = 0.02
        steps = 800
        trajectories = 10000
        [observe.autocorrelation]
        every = 5
    """,
}


class Case(NamedTuple):
    """Another program runs `trajectories` of the `problem`, with these `changes` to its source."""

    problem: str
    trajectories: int
    changes: tuple = ()


UNKNOWN = STRANGERS["force halved"]
CASES = {
    "C-1D-right": Case("bond", 5000),
    "C-1D-mass": Case("molecule", 5000, (MISTAKES["mass of 1.25"],)),
    "C-1D-unknown": Case("bond", 5000, (UNKNOWN,)),
    "C-3D-right": Case("three modes", 5000),
    "C-3D-unknown": Case("three modes", 5000, (UNKNOWN,)),
    "psi-width": Case("morse", 5000, (MISTAKES["width of 0.6"],)),
    "psi-unknown": Case("quartic", 5000, (UNKNOWN,)),
    "path-1D-unknown": Case("bond", 1, (UNKNOWN,)),
    "path-3D-hessian": Case("three modes", 1, tuple(IN_STABILITY["hessian of 0.8"])),
}


def write(case, folder):
    """Write the case's two files into the `folder`, and return the arguments that check them."""
    problem, theirs = folder / "problem.toml", folder / "theirs.csv"
    text = OWN_PROBLEMS.get(case.problem) or (FOLDER / f"{case.problem}.toml").read_text("utf-8")
    problem.write_text(text, "utf-8")
    output = programs.run(load_problem(problem).job, case.trajectories, 1, *case.changes)
    programs.table(*output).to_csv(theirs, index=False)
    return [str(problem), str(theirs), "--trajectories", str(case.trajectories), "--json"]


class Timing(NamedTuple):
    seconds: float
    cpu_seconds: float
    #: The verdict and the faults that were named.
    outcome: str


def timed(checkout, arguments):
    """One check by the code in the folder `checkout`."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": cache}
        command = sys.executable, "-m", "hkverify", "check", *arguments
        began, before = time.perf_counter(), os.times()
        done = subprocess.run(command, cwd=cache, env=environment, capture_output=True, check=False)
        seconds, after = time.perf_counter() - began, os.times()
    found = json.loads(done.stdout or sys.exit(done.stderr.decode()))
    cpu = after.children_user + after.children_system
    cpu -= before.children_user + before.children_system
    return Timing(seconds, cpu, " ".join([found["verdict"], *found["faults"]]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--against", type=Path, metavar="FOLDER")
    parser.add_argument("--rounds", type=int, default=1, help="the fastest round counts")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(unknown)}")
    checkouts = [ROOT, options.against.resolve()] if options.against else [ROOT]
    for name in options.cases or CASES:
        with tempfile.TemporaryDirectory() as folder:
            arguments = write(CASES[name], Path(folder))
            rounds = [[timed(each, arguments) for each in checkouts] for _ in range(options.rounds)]
        ours, *others = map(min, zip(*rounds, strict=True))
        line = f"{name:16}{ours.seconds:5.1f} s ({ours.cpu_seconds:4.1f} of CPU)"
        for other in others:
            line += f"  against {other.seconds:5.1f} s ({other.cpu_seconds:4.1f})"
            line += f"  ratio {ours.seconds / other.seconds:.2f}"
        line += f"  {ours.outcome}"
        line += "".join(f", but there {x.outcome}" for x in others if x.outcome != ours.outcome)
        print(line, flush=True)


if __name__ == "__main__":
    main()
