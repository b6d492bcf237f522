"""`propagate`, `audit` and `run` show all their keywords, and pass each one on."""

import doctest
import inspect
import re
from concurrent.futures import ThreadPoolExecutor

import pytest

import hkverify as hk
from hkverify.problem_file.loading import Overrides
from tests.hkverify.cli.test_command import problem_file
from tests.support import doubts_expected, small_run

pytestmark = pytest.mark.usefixtures("unrendered")

DOORS = hk.propagate, hk.audit, hk.run


def keywords(function):
    return inspect.signature(function).parameters


def test_audit_and_run_take_the_keywords_of_propagate():
    own = dict(keywords(hk.propagate))
    assert {name: x for name, x in keywords(hk.audit).items() if name != "quantum"} == own
    assert own.keys() - Overrides.__annotations__.keys() == {"observe", "checkpoint"}
    with pytest.raises(TypeError, match="'trajectorys'"):
        hk.run("problem.toml", trajectorys=5)


@pytest.mark.parametrize("function", DOORS)
def test_the_docstring_names_every_keyword_and_its_example_runs(function):
    parameters = re.search(r"Parameters(.*?)Returns", function.__doc__, re.DOTALL)[1]
    assert set(keywords(function)) <= set(re.findall(r"\w+", parameters))
    (example,) = doctest.DocTestFinder().find(function, globs={})
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


@doubts_expected
def test_each_keyword_reaches_the_run(tmp_path):
    changes = {
        "potential": hk.Harmonic(1.1),
        "state": hk.Gaussian(0.2, 0.1, 1.2),
        "dt": 0.05,
        "steps": 7,
        "trajectories": 64,
        "seed": 9,
        "sampling": 3.0,
        "points": hk.Sobol(4),
        "mass": 1.1,
        "hbar": 0.9,
        "frozen_gamma": 1.4,
        "integrator": "order4",
        "tolerance": 10.0,
        "discard_above": 50.0,
        "engine": "numpy",
    }
    expected, done = small_run(**changes), []
    with ThreadPoolExecutor(1) as executor:
        changes |= {"executor": executor, "progress": lambda n, _: done.append(n)}
        audited = small_run(run=hk.audit, **changes)
        from_file = hk.run(problem_file(tmp_path), audit=False, **changes)
    for result in audited, from_file:
        assert result.problem | {"observe": None} == expected.problem | {"observe": None}
        assert (result.trajectories, result.converged) == (64, True)
        assert result.provenance["engine"] == "numpy"
    assert done.count(64) >= 2


def test_none_removes_a_value_of_the_file(tmp_path):
    file = problem_file(tmp_path, ("seed = 5", "seed = 5\ntolerance = 1e-9\ndiscard_above = 9"))
    result = hk.run(file, audit=False, tolerance=None, discard_above=None)
    assert result.converged is None
    assert result.problem["discard_above"] is None
    for name in "dt", "steps":
        with pytest.raises(ValueError, match=f"{name} may be None only if the file has 'time'"):
            hk.run(file, **{name: None})
