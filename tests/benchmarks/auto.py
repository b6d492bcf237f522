"""Hold the engine "auto" against the clock: `python -m tests.benchmarks.auto [CASE ...]`.

It should cost at most 1.3 times the better engine, plus 0.2 s. That is hardest where it changes
engine, so each case is timed just below and just above that size.
Every call has a fresh process, and a kernel cache that is empty (cold) or full (warm). The times
are the CPU's, on one thread. They leave out the imports that every engine needs.
"""

import itertools
import os
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import hkverify as hk
from hkverify.runs import driver  # noqa: F401 (so that each fresh process has it already)

FACTOR = 1.3
SECONDS = 0.2
#: The sizes that are timed, as multiples of that at which "auto" begins to compile.
AROUND = (0.9, 1.1)
MORSE = hk.Morse(depth=12.0, decay=0.2)


def packet(dimension):
    return hk.Gaussian(q=np.full(dimension, 0.3), gamma=1.0)


def chain(dimension):
    names = [f"x{k}" for k in range(dimension)]
    terms = [f"0.5*{x}^2" for x in names]
    terms += [f"0.02*{x}^2*{y}^2" for x, y in itertools.pairwise(names)]
    return hk.Expression("+".join(terms), names)


def formula():
    return hk.Expression("0.5*x^2 + 0.1*cos(x) + 0.05*tanh(x)*exp(-x^2)", ["x"])


def table():
    x = np.linspace(-6, 14, 200)
    return hk.Tabulated(x, MORSE(x))


def dense(dimension):
    a = np.sin(np.outer(np.arange(1, dimension + 1), np.arange(2, dimension + 2)))
    return hk.Harmonic(np.eye(dimension) + 0.1 * a @ a.T / dimension)


def force_field(dimension):
    choices = itertools.combinations_with_replacement
    indices = [k for n in (3, 4) for k in choices(range(dimension), n) if len(set(k)) < 4]
    return hk.ForceField(np.linspace(1, 1.5, dimension), dict.fromkeys(indices, 0.002))


AXIS = np.linspace(-8, 10, 64)
OBSERVABLES = {
    "C(t)": hk.Autocorrelation,
    "ensemble": hk.Ensemble,
    "energy": lambda: hk.Expectation("energy"),
    "line": lambda: hk.Wavefunction(np.linspace(-8, 10, 512), at=range(0, 101, 10)),
    "plane": lambda: hk.Wavefunction([AXIS, AXIS]),
    "own grid": hk.Wavefunction,
}

#: The potential, its dimension, the observable, and other keywords. The one that is None is varied.
CASES = {
    "morse": (lambda: MORSE, 1, "C(t)", {}),
    "morse-long": (lambda: MORSE, 1, "ensemble", {"steps": None, "trajectories": 16}),
    "morse-line": (lambda: MORSE, 1, "line", {}),
    "morse-own-grid": (lambda: MORSE, 1, "own grid", {"steps": 500}),
    "morse-energy": (lambda: MORSE, 1, "energy", {}),
    "morse-100": (lambda: MORSE, 100, "C(t)", {"steps": 20}),
    "formula-sobol": (formula, 1, "C(t)", {"points": "sobol", "steps": 50}),
    "table": (table, 1, "C(t)", {}),
    "chain-2": (lambda: chain(2), 2, "plane", {}),
    "chain-6": (lambda: chain(6), 6, "C(t)", {"integrator": "order4", "steps": 20}),
    "dense-30": (lambda: dense(30), 30, "C(t)", {"steps": 20}),
    "exact-4": (lambda: dense(4), 4, "C(t)", {"integrator": "exact"}),
    "field-12": (lambda: force_field(12), 12, "ensemble", {"steps": 50}),
}
#: Calls that have pilots and side runs besides. They are timed at these numbers of trajectories.
WHOLE_CALLS = {"audit-1": (300,), "audit-3": (300,), "levels-1": (4096,), "levels-3": (1024,)}


def arguments(case, size):
    potential, dimension, observable, changes = CASES[case]
    keywords = {"dt": 0.02, "steps": 100, "trajectories": None} | changes
    keywords = {key: size if value is None else value for key, value in keywords.items()}
    observe = {"it": OBSERVABLES[observable]()}
    return {"potential": potential(), "state": packet(dimension), "observe": observe} | keywords


def call(case, size):
    """The function that a case times, and its arguments."""
    if case in CASES:
        return hk.propagate, arguments(case, size)
    kind, dimension = case.split("-")
    potential = MORSE if dimension == "1" else force_field(int(dimension))
    given = {"potential": potential, "trajectories": size}
    if kind == "levels":
        return hk.levels, given
    observe = {"it": hk.Autocorrelation()}
    state = packet(int(dimension))
    return hk.audit, given | {"state": state, "dt": 0.05, "steps": 100, "observe": observe}


def crossover(case):
    """The least size at which "auto" compiles, to 2%."""
    from tests.support import prepare

    low, high = 4, 2**24
    while high > 1.02 * low + 1:
        middle = round((low * high) ** 0.5)
        if prepare(**arguments(case, middle)).job.engine == "numba":
            high = middle
        else:
            low = middle
    return high


def _timed(case, size, engine, cache):
    os.environ["NUMBA_CACHE_DIR"] = cache
    warnings.simplefilter("ignore", hk.AccuracyWarning)
    function, keywords = call(case, size)
    began = time.process_time()
    function(**keywords, engine=engine, seed=1, workers=1)
    return time.process_time() - began, "llvmlite" in sys.modules


def seconds(*call):
    """The time of a call in a fresh process, and whether it loaded the compiler."""
    context = get_context("forkserver")
    context.set_forkserver_preload(["hkverify.runs.driver", "hkverify.engines.plain"])
    with ProcessPoolExecutor(1, context) as process:
        return process.submit(_timed, *call).result()


def measure(case, size):
    """Print a row. Returns the larger of the cold and the warm cost, as a share of the bound."""
    with tempfile.TemporaryDirectory() as own, tempfile.TemporaryDirectory() as other:
        plain, _ = seconds(case, size, "numpy", other)
        compiled = [seconds(case, size, "numba", other)[0] for _ in ("cold", "warm")]
        cold, compiles = seconds(case, size, "auto", own)
        auto = [cold, seconds(case, size, "auto", own)[0] if compiles else cold]
    shares = [a / (FACTOR * min(plain, c) + SECONDS) for a, c in zip(auto, compiled, strict=True)]
    figures = "".join(f"{x:8.2f}" for x in (plain, *compiled, *auto, *shares))
    print(f"{case:15}{size:8} {'numba' if compiles else 'numpy':6}{figures}", flush=True)
    return max(shares)


def main(cases):
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    print(f"{'':30}{'numpy':>8}{'numba':>16}{'auto':>16}{'auto/bound':>16}")
    print(f"{'case':15}{'size':>8} {'auto':6}{'':8}" + 3 * f"{'cold':>8}{'warm':>8}")
    shares = {}
    for case in cases or [*CASES, *WHOLE_CALLS]:
        sizes = WHOLE_CALLS.get(case) or [round(x * crossover(case)) for x in AROUND]
        shares |= {(case, size): measure(case, size) for size in sizes}
    (case, size), worst = max(shares.items(), key=lambda item: item[1])
    print(f"The worst cost is {worst:.2f} of the bound: {case}, at size {size}.")


if __name__ == "__main__":
    main(sys.argv[1:])
