"""Problems and helpers that several test files share."""

import copy
import functools
import importlib.util
import os
import pickle
import subprocess
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import hkverify as hk
from hkverify.model.problem import pose
from hkverify.runs.driver import warn
from hkverify.runs.run import Run, RunOptions
from reproduce.claims.evidence import FALSE_ALARM

ROOT = Path(__file__).parents[1]
#: For runs that are repeated. Engine "auto" judges each alone, and so may not compile.
FASTEST = "numba" if importlib.util.find_spec("llvmlite") else "numpy"
needs_numba = pytest.mark.skipif(FASTEST != "numba", reason="needs llvmlite")
doubts_expected = pytest.mark.filterwarnings("ignore::hkverify.AccuracyWarning")

# Nothing here is 0 or 1, and no two matrices commute.
HBAR = 0.7
MASS = np.array([1.3, 0.6, 2.1])
HESSIAN = np.array([[1.2, 0.3, -0.1], [0.3, 0.8, 0.2], [-0.1, 0.2, 1.7]])
GAMMA = np.array([[1.5, -0.4, 0.2], [-0.4, 0.9, 0.3], [0.2, 0.3, 2.2]])
Q, P = np.array([0.8, -0.3, 0.4]), np.array([-0.5, 0.6, 0.2])


def packet(dimension):
    return {"q": Q[:dimension], "p": P[:dimension], "gamma": GAMMA[:dimension, :dimension]}


def small_run(run=hk.propagate, **changes):
    """A quick anharmonic run in one dimension, with any argument replaced."""
    arguments = {
        "potential": hk.Morse(9.0, 0.25, 0.1, 0.3),
        "state": hk.Gaussian(0.8, -0.5, 1.5),
        "dt": 0.1,
        "steps": 30,
        "trajectories": 300,
        "mass": 1.3,
        "hbar": HBAR,
        "seed": 5,
        "observe": {"psi": hk.Wavefunction(np.linspace(-8, 14, 160)), "c": hk.Autocorrelation()},
    }
    return run(**(arguments | changes))


#: The estimator of the paper, with independent terms, for tests of its formulas.
PLAIN = {"sampling": "sqrt-husimi", "points": "random", "discard_above": None}


def plain_run(run=hk.propagate, **changes):
    """`small_run`, with nothing left to be chosen."""
    return small_run(run, **PLAIN | changes)


def prepare(potential, state, *, observe, sampling="auto", points="auto", **keywords):
    """The checked run that `propagate` would make of these arguments, with no work done."""
    how = {key: keywords.pop(key) for key in RunOptions.__annotations__ if key in keywords}
    physics = {
        "mass": None,
        "hbar": 1.0,
        "integrator": "verlet",
        "discard_above": "auto",
    } | keywords
    return Run.of(pose(potential, state, **physics), observe, sampling, points, RunOptions(**how))


def over_seeds(potential, state, *, seed, **keywords):
    """The results of `propagate` for each in a range of `seed`. The problem is posed only once."""
    run = prepare(potential, state, **{"engine": FASTEST} | keywords)
    results = [replace(run, seed=each).execute() for each in seed]
    warn(text for result in results for text in result.warnings)
    return results


def shared(function):
    """Compute once for equal arguments, arrays included. Each caller gets a copy of its own.

    Any warning is an error, since only the first caller would see it.
    """
    found = {}

    @functools.wraps(function)
    def recall(*arguments, **keywords):
        key = pickle.dumps((arguments, keywords))
        if key not in found:
            with warnings.catch_warnings(action="error"):
                found[key] = function(*arguments, **keywords)
        return copy.deepcopy(found[key])

    return recall


def assert_same_bits(left, right):
    """`right` may have more than `left`: what an audit adds."""
    assert list(left) == list(right)
    assert (left.trajectories, left.diagnostics) == (right.trajectories, right.diagnostics)
    for name in left:
        for field, value in vars(left[name]).items():
            if value is not None and (field != "side_signals" or value):
                np.testing.assert_equal(value, getattr(right[name], field))


_comparisons = 0


def holds(*checks):
    """Assert checks of `reproduce.claims.evidence`, and keep the false-alarm rate to its budget."""
    assert checks
    spend(len(checks))
    assert all(check.passed for check in checks), [c for c in checks if not c.passed]


def spend(comparisons):
    global _comparisons
    _comparisons += comparisons
    assert budget_spent() <= 1, "too many statistical comparisons for the budget"


def budget_spent():
    """This process's share of one false alarm in 1000 runs. `conftest.py` adds up the shares."""
    return _comparisons * FALSE_ALARM / 1e-3


def start(*arguments, env=None, cwd=ROOT):
    """Python in a process of its own, with this checkout's code."""
    environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTHONUTF8": "1"} | (env or {})
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)], env=environment, cwd=cwd, **pipes
    )


def python(*arguments, **options):
    """The standard output of a process that must succeed."""
    with start(*arguments, **options) as process:
        output, errors = process.communicate()
    assert process.returncode == 0, output + errors
    return output


def wait_until(condition, process=None):
    """The deadline only keeps a broken test from hanging."""
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        assert process is None or process.poll() is None, process.communicate()
        time.sleep(0.01)
