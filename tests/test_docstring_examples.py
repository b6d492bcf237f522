"""The examples in the docstrings give what they show."""

import doctest

import pytest

import hkverify as hk

NAMES = """
    Expression ForceField Harmonic Morse PythonPotential Tabulated
    Gaussian HarmonicEigenstate Superposition
    GaussianDensity Husimi SqrtHusimi Sobol
    fit_power_law harmonic_variance initial_variance trajectories_needed
    atomic trajectory ProgressBar
    propagate audit run thawed_gaussian
    Autocorrelation Expectation Wavefunction
"""


@pytest.mark.parametrize("name", NAMES.split())
def test_example(name):
    runner = doctest.DocTestRunner(verbose=False)
    for example in doctest.DocTestFinder().find(getattr(hk, name), globs={}):
        runner.run(example)
    assert runner.tries > 0
    assert runner.failures == 0
