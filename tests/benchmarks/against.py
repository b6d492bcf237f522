"""Time the working tree beside an earlier commit, in turns within this one run.

python -m tests.benchmarks.against COMMIT [PART ...] [--rounds N]

Both sides run in new processes with this interpreter's libraries. The least of the rounds counts.
Release 0.3 also needs SymPy.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.same_bits import ROOT, extract

#: Prints the least nanoseconds for each unit of one of our workloads, whichever hkverify runs it.
STEP = """
import runpy, sys, time
work = eval(sys.argv[2], runpy.run_path(sys.argv[1]))
seconds = []
for _ in range(6):
    began = time.perf_counter()
    work.run(engine="numba")
    seconds.append(time.perf_counter() - began)
print(min(seconds) / work.units * 1e9)
"""
WORKLOADS = (
    "morse(2**18)",
    "autocorrelation(2**16)",
    "table(2**18)",
    *(f"chain(8192, 4000, {size})" for size in (2, 3, 6)),
    "chain(4096, 500, 12)",
    "chain(1024, 500, 24)",
)
TINY = """
import hkverify as hk
state, observe = hk.Gaussian(0.3, 0, 1), {"c": hk.Autocorrelation()}
hk.propagate(hk.Morse(12, 0.2), state, dt=0.02, steps=50, trajectories=256, observe=observe)
"""
#: Prints the seconds of a run with default settings whose error is below a goal. The number of
#: trajectories doubles until the median true error of five seeds is.
TO_AN_ERROR = """
import sys, time, numpy as np, hkverify as hk
size, goal = int(sys.argv[1]), float(sys.argv[2])
well, state = hk.Morse([12.0] * size, 0.2), hk.Gaussian([0.5] * size, 0, 1)
run = {"dt": 0.02, "steps": 1000, "observe": {"c": hk.Autocorrelation(range(0, 1001, 10))}}
one = {"trajectories": 2**20, "points": "sobol", "seed": 99}
true = hk.propagate(hk.Morse(12.0, 0.2), hk.Gaussian(0.5, 0, 1), **one, **run)["c"].value ** size
for count in 2 ** np.arange(8, 22):
    errors, seconds = [], []
    for seed in range(5):
        began = time.perf_counter()
        c = hk.propagate(well, state, trajectories=count, seed=seed, **run)["c"]
        seconds.append(time.perf_counter() - began)
        errors.append(np.abs(c.value - true).max())
    if np.median(errors) < goal:
        break
print(min(seconds))
"""


def python(tree, *arguments, status=0):
    """The seconds and the output of a new process, which finds no compiled kernel."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"PYTHONPATH": str(tree), "NUMBA_CACHE_DIR": folder}
        Path(folder, "bad.toml").write_text("[potential]\ndeepth = 1\n")
        line = [sys.executable, *map(str, arguments)]
        began = time.perf_counter()
        done = subprocess.run(line, cwd=folder, env=environment, capture_output=True, text=True)
        seconds = time.perf_counter() - began
    if done.returncode != status:
        sys.exit(f"{' '.join(line)} failed in {tree}:\n{done.stderr}")
    return seconds, done.stdout


def seconds_of(*arguments, status=0):
    return lambda tree: python(tree, *arguments, status=status)[0]


def nanoseconds_of(work):
    workloads = Path(__file__).with_name("workloads.py")
    return lambda tree: float(python(tree, "-c", STEP, workloads, work)[1])


def seconds_to(size, goal):
    return lambda tree: float(python(tree, "-W", "ignore", "-c", TO_AN_ERROR, size, goal)[1])


#: By the part, its timers. Each takes a source tree.
PARTS = {
    "paper": {"the whole paper, s": seconds_of("-m", "reproduce", "all")},
    "start": {
        "--help, s": seconds_of("-m", "hkverify", "--help"),
        "a refused file, s": seconds_of("-m", "hkverify", "run", "bad.toml", "--out=x", status=2),
        "a tiny run, s": seconds_of("-c", TINY),
    },
    "error": {
        f"C(t) to {goal} in {size} modes, s": seconds_to(size, goal)
        for size, goal in ((1, 0.003), (3, 0.01), (10, 0.05))
    },
    "steps": {f"{work}, ns": nanoseconds_of(work) for work in WORKLOADS},
}


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("commit")
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--rounds", type=int, default=2)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no part is named {min(unknown)}")
    with tempfile.TemporaryDirectory() as folder:
        theirs, ours = Path(folder, "theirs"), Path(folder, "ours")
        extract(options.commit, theirs)
        # Release 0.3 looks for Numba before it compiles, though it uses only llvmlite.
        Path(theirs, "numba", "core").mkdir(parents=True)
        for package in "hkverify", "reference", "reproduce":
            shutil.copytree(ROOT / package, ours / package, ignore=shutil.ignore_patterns("*.pyc"))
        python(ours, "-m", "compileall", "-q", "-x", "tests", folder)  # as pip would have
        print(f"{'':32}{options.commit:>10}{'now':>10}{'ratio':>8}")
        for part in options.parts or PARTS:
            for name, timer in PARTS[part].items():
                rounds = [(timer(theirs), timer(ours)) for _ in range(options.rounds)]
                then, now = map(min, zip(*rounds, strict=True))
                print(f"{name:32}{then:10.3g}{now:10.3g}{now / then:8.2f}", flush=True)


if __name__ == "__main__":
    main()
