"""The examples in the docstrings give what they show."""

import doctest
import functools
import inspect

import pytest

import hkverify as hk
from hkverify.model.potentials.potential import Potential
from tests.support import ROOT

#: These must have an example.
NAMES = """
    Expression ForceField Harmonic Molecule Morse PythonPotential Tabulated
    Gaussian HarmonicEigenstate Superposition
    GaussianDensity Husimi SqrtHusimi Sobol
    fit_power_law harmonic_variance initial_variance trajectories_needed
    atomic trajectory ProgressBar
    propagate audit run thawed_gaussian levels check
    Autocorrelation Expectation Wavefunction
    Potential
"""


@functools.cache
def examples(name):
    documented = Potential if name == "Potential" else getattr(hk, name)
    return doctest.DocTestFinder().find(inspect.unwrap(documented), globs={})


@pytest.mark.parametrize("name", NAMES.split())
def test_example(name):
    runner = doctest.DocTestRunner(verbose=False)
    for example in examples(name):
        runner.run(example)
    assert runner.tries > 0
    assert runner.failures == 0


def test_no_example_is_left_out():
    written = sum(
        path.read_text(encoding="utf-8").count("    >>> ")
        for path in (ROOT / "hkverify").rglob("*.py")
    )
    names = [*NAMES.split(), "dask_executor"]  # whose example needs a cluster
    assert sum(len(each.examples) for name in names for each in examples(name)) == written
