"""The figures of docs/performance.md. What is compared is timed in turns, within this one run.

python -m tests.benchmarks.ratios [PART ...] [--physicskit PYTHON]

PYTHON has physicskit installed. The part `step` also times yardstick.c, if there is a gcc.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import hkverify as hk
from reproduce import paper
from tests.benchmarks import workloads
from tests.benchmarks.workloads import Work

BATCH = 2**14
#: So many trajectories hide a run's fixed costs, such as a table's pilot.
MANY = 16 * BATCH
C_FLAGS = "-O3", "-march=native", "-mprefer-vector-width=512", "-fno-trapping-math"
PHYSICSKIT = f"""
import math, time, numba
from physicskit.semiclassical.core.propagators import propagate_trajectory_monodromy_action as run
D, a = {float(workloads.MORSE.depth)}, {float(workloads.MORSE.decay)}
e = numba.njit(lambda q: math.exp(-a * (q - {paper.Q_EQ})))
value = numba.njit(lambda q, _: {paper.V_EQ} + D * (1 - e(q)) ** 2)
slope = numba.njit(lambda q, _: 2 * D * a * e(q) * (1 - e(q)))
curvature = numba.njit(lambda q, _: 2 * D * a * a * e(q) * (2 * e(q) - 1))
times = []
for k in range(40):
    began = time.perf_counter()
    run(0.1 * k, 0.0, slope, curvature, value, 1.0, 8.0, 2020)
    times.append(time.perf_counter() - began)
print(min(times) / 2020 * 1e9)
"""
MEMORY = """
import re, sys
from tests.benchmarks.workloads import grid
grid(int(sys.argv[1]), 2).run(workers=2)
print(int(re.search("VmHWM:(.*)kB", open("/proc/self/status").read())[1]) / 1024)
"""


START = """
import os, sys, time
os.environ["NUMBA_CACHE_DIR"] = sys.argv[1]
from tests.benchmarks import workloads
began = time.perf_counter()
eval(sys.argv[2], vars(workloads)).run(engine=sys.argv[3])
print(time.perf_counter() - began)
"""


def printed(*command):
    return float(subprocess.run(command, check=True, capture_output=True).stdout)


def timer(work, **options):
    """A function that does the work and returns nanoseconds per unit."""

    def measure():
        began = time.perf_counter()
        work.run(**options)
        return (time.perf_counter() - began) / work.units * 1e9

    return measure


def best(timers, rounds=12):
    """The least of each timer's values, taken in turns."""
    values = np.min([[measure() for measure in timers.values()] for _ in range(rounds)], axis=0)
    return dict(zip(timers, values, strict=True))


def show(times, base):
    for name, value in times.items():
        print(f"  {name:28}{value:10.4g} ns{value / times[base]:10.3g} × {base}")


def step(options):
    timers = {
        "bare step": timer(workloads.morse(MANY)),
        "Expression": timer(workloads.expression(MANY)),
        "Tabulated": timer(workloads.table(MANY)),
        "with autocorrelation": timer(workloads.autocorrelation(4 * BATCH)),
        "Gaussian onto the grid": timer(workloads.grid(BATCH, 40)),
        "NumPy engine": timer(workloads.morse(BATCH, 404), engine="numpy"),
    }
    if options.physicskit:
        timers["physicskit"] = partial(printed, options.physicskit, "-c", PHYSICSKIT)
    with tempfile.TemporaryDirectory() as folder:
        if shutil.which("gcc"):
            source, program = Path(__file__).with_name("yardstick.c"), Path(folder, "yardstick")
            subprocess.run(["gcc", *C_FLAGS, source, "-o", program, "-lm"], check=True)
            timers["the C loop"] = partial(printed, program)
        show(best(timers), "bare step")


def product(rows, columns):
    """A timer of NumPy's K @ Q for a square K, in nanoseconds per column of Q."""
    k, q, out = np.ones((rows, rows)), np.ones((rows, columns)), np.empty((rows, columns))
    repeats = 1 + 10**9 // (rows * rows * columns)
    return timer(
        Work(lambda: [np.matmul(k, q, out=out) for _ in range(repeats)], repeats * columns)
    )


def rate(timers, name, operations):
    """Show the timers, and the named one's operations a second as a share of dgemm's."""
    times = best(timers | {"dgemm": product(1000, 1000)}, 4)
    share = operations / times[name] / (2 * 1000**2 / times.pop("dgemm"))
    show(times, name)
    print(f"  {'':28}{share:10.0%} of dgemm's rate")


def dimensions(options):
    for size in 1, 2, 3, 6, 12, 24, 48:
        hessian = np.random.default_rng(0).normal(size=(2048, size, size))
        q, count = hessian + 1j * hessian[::-1], min(BATCH, 2**21 // size**2)
        steps = 4000 if size <= 6 else 500  # enough to hide the drawing of the points
        timers = {
            f"chain, D = {size}": timer(workloads.chain(count, steps, size)),
            "uncoupled Morse modes": timer(workloads.modes(2048, 4000, size)),
            "NumPy's det(H @ Q)": timer(Work(lambda h=hessian, q=q: np.linalg.det(h @ q), 2048)),
        }
        rate(timers, f"chain, D = {size}", 4 * size**3)


def molecules(options):
    for size in 12, 18:
        name = f"quartic field, D = {size}"
        rate({name: timer(workloads.field(2048, 500, size))}, name, size**4 / 2 + 4 * size**3)
    for size in 48, 96:
        work = workloads.harmonic(4096, 400, size)
        timers = {"K @ Q": product(size, 2048), f"harmonic, D = {size}": timer(work)}
        show(best(timers | {"by the exact flow": timer(work, integrator="exact")}, 3), "K @ Q")


def pairs(options):
    """An expectation value in the 6-D chain. A trajectory is in 448 pairs, each shared by two."""
    timers = {"step": timer(workloads.chain(BATCH))}
    for operator in "norm", "energy", "q1 > 0":
        run, units = workloads.pairs(BATCH, 20, operator)
        timers[operator] = timer(Work(run, 224 * units))
        run, units = workloads.pairs(2048, 5, operator)
        timers[f"{operator}, NumPy engine"] = timer(Work(run, 224 * units), engine="numpy")
    show(best(timers, 4), "step")


def startup(options):
    """Seconds to the first result of a tiny run, in a new process with an empty cache."""
    for work in (
        "morse(64, 10)",
        "table(64, 10)",
        "modes(64, 10, 100)",
        "harmonic(64, 10, 100)",
        "field(64, 10, 18)",
        "field(64, 10, 100, [3])",
    ):
        with tempfile.TemporaryDirectory() as cache:
            seconds = [
                printed(sys.executable, "-c", START, cache, work, x)
                for x in ("numba", "numba", "numpy")
            ]
        print(
            f"  {work:28}" + "".join(map("{:6.1f} s {}".format, seconds, ("cold", "warm", "NumPy")))
        )


def scaling(options):
    work = workloads.morse(32 * BATCH)
    timers = {"two cores": timer(work, workers=2), "one core": timer(work)}
    timers["two cores, 10 × N"] = timer(workloads.morse(320 * BATCH), workers=2)
    timers["NumPy engine, two cores"] = timer(workloads.morse(4 * BATCH), workers=2, engine="numpy")
    show(best(timers, 6), "two cores")
    for size in 10**6, 10**7:
        peak = printed(sys.executable, "-c", MEMORY, str(size))
        print(f"  peak memory at N = {size}: {peak:.0f} MB")


def checkpoint(options):
    from hkverify.runs.checkpoint import Checkpoint

    spent, save = [], Checkpoint.save

    def timed_save(*arguments):
        began = time.perf_counter()
        save(*arguments)
        spent.append(time.perf_counter() - began)

    Checkpoint.save = timed_save
    work = workloads.morse(600 * BATCH, what=hk.Wavefunction(paper.STRONG.grid, [202, 2020]))
    with tempfile.TemporaryDirectory(dir=".") as folder:
        seconds = timer(work, workers=2, checkpoint=Path(folder, "c"))() * work.units / 1e9
    print(f"  {len(spent)} saves took {sum(spent) / seconds:.2%} of a run of {seconds:.0f} s")


def cluster(options):
    import psutil

    from tests.hkverify.runs.test_cluster import cluster as start

    work = workloads.morse(400 * BATCH, what=hk.Wavefunction(paper.STRONG.grid))
    with (
        tempfile.TemporaryDirectory() as folder,
        start(Path(folder)) as (address, scheduler, _),
        hk.dask_executor(address) as executor,
    ):
        remote = timer(work, executor=executor, workers=2)
        show(
            best({"two Dask workers": remote, "two threads": timer(work, workers=2)}, 3),
            "two threads",
        )
        for name, process in (
            ("driver", psutil.Process()),
            ("scheduler", psutil.Process(scheduler.pid)),
        ):
            before = sum(process.cpu_times()[:2])
            seconds = remote() * work.units / 1e9
            busy = (sum(process.cpu_times()[:2]) - before) / seconds
            print(
                f"  the {name} is {busy:.1%} busy: an estimated {2 / busy:.0f} workers saturate it"
            )


def audit(options):
    """An audited run over a plain one."""
    psi = hk.Wavefunction(paper.STRONG.grid, [202, 2020])
    for name, work in {
        "Morse C(t), N = 2^14": workloads.autocorrelation(BATCH),
        "Morse C(t), N = 2^18": workloads.autocorrelation(16 * BATCH),
        "Morse ψ, N = 2^20": workloads.morse(64 * BATCH, what=psi),
        "6-D chain, N = 2^16": workloads.chain(4 * BATCH),
    }.items():
        seconds = {
            label: value * work.units / 1e9
            for label, value in best(
                {"plain": timer(work), "audit": timer(work, by=hk.audit)}, 3
            ).items()
        }
        ratio = seconds["audit"] / seconds["plain"]
        print(f"  {name:28}{seconds['plain']:6.2f} s plain{ratio:6.2f} × that with the audit")


def convergence(options):
    """Doubles N until the median true error of nine runs is below the goal."""
    x = np.arange(-200.0, 6000.0, 4.0)
    methods = {
        "Husimi": {"sampling": hk.Husimi()},
        "sqrt-Husimi": {},
        "Sobol, a = 4": {"points": "sobol"},
        "Sobol, a = 6": {"points": "sobol", "sampling": hk.GaussianDensity(6)},
    }
    for steps, goal in (202, 0.005), (2020, 0.05):
        run = partial(workloads.morse(1, steps, hk.Wavefunction(x)).run, workers=2)
        exact = run(trajectories=2**23, seed=99, **methods["Sobol, a = 6"])["x"]
        print(f"  step {steps}, error {goal}; the reference is good to {exact.error[0]:.1g}")
        for name, method in methods.items():
            for size in 2 ** np.arange(12, 25):
                began = time.perf_counter()
                errors = [
                    run(trajectories=size, seed=k, **method)["x"].distance(exact) for k in range(9)
                ]
                if np.median(errors) < goal:
                    break
            seconds = (time.perf_counter() - began) / 9
            error = np.median(errors)
            missed = "  goal not reached" * bool(error >= goal)
            print(f"    {name:14}N = {size:<9}error {error:.4f}{seconds:8.3f} s{missed}")


def main():
    parts = {
        part.__name__: part
        for part in (
            step,
            dimensions,
            molecules,
            pairs,
            startup,
            scaling,
            checkpoint,
            cluster,
            audit,
            convergence,
        )
    }
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--physicskit")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no part is named {min(unknown)}")
    threadpool_limits(1)
    for name in options.parts or parts:
        print(name, flush=True)
        parts[name](options)


if __name__ == "__main__":
    main()
