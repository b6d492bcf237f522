"""Each reported error is the textbook standard error of the run's own terms."""

import numpy as np
import pytest

import hkverify as hk
from reference import states
from reproduce.claims.evidence import ROUNDING
from tests.support import HBAR, doubts_expected, plain_run

pytestmark = doubts_expected
X, AT, SIZE = np.linspace(-12, 20, 500), [0, 10, 20, 30], 64
DX, START = X[1] - X[0], states.gaussian(X, q=0.8, p=-0.5, gamma=1.5, hbar=HBAR)


def terms_and_result(**options):
    """Each trajectory's term of ψ (T, N, X), and what the run reports."""
    observe = {"psi": hk.Wavefunction(X, AT), "c": hk.Autocorrelation(AT), "e": hk.Ensemble(AT)}
    result = plain_run(trajectories=SIZE, observe=observe, **options)
    centres = zip(result["e"].q.ravel(), result["e"].p.ravel(), strict=True)
    gaussians = [states.gaussian(X, q=q, p=p, gamma=1.5, hbar=HBAR) for q, p in centres]
    return SIZE * result["e"].value[..., None] * np.reshape(gaussians, (len(AT), SIZE, -1)), result


def squared_error(values):
    """Of the mean over the second axis, with real and imaginary parts alike."""
    return np.var(values, axis=1, ddof=1) / values.shape[1]


@pytest.mark.parametrize("scrambles", [None, 2, 8])
def test_wavefunction_and_autocorrelation(engine, scrambles):
    points = hk.Sobol(scrambles) if scrambles else "random"
    terms, result = terms_and_result(engine=engine, points=points)
    independent = terms.reshape(len(AT), scrambles or SIZE, -1, len(X)).mean(axis=2)
    expected = squared_error(independent).sum(axis=1) * DX
    np.testing.assert_allclose(result["psi"].error ** 2, expected, 100 * ROUNDING)
    expected = squared_error(independent @ START.conj() * DX)
    np.testing.assert_allclose(result["c"].error ** 2, expected, 100 * ROUNDING)


def test_spectrum():
    terms, result = terms_and_result(points=hk.Sobol(8), dt=0.03)  # or its lines would fold
    means = (terms @ START.conj() * DX).reshape(len(AT), 8, -1).mean(axis=2)
    energies, times = np.array([0.6, 1.1]), 0.03 * np.array(AT)
    window = np.exp(-0.5 * (times / 0.27) ** 2) * [0.5, 1, 1, 0.5] * times[1] / (np.pi * HBAR)
    spectra = (window * np.exp(1j / HBAR * np.outer(energies, times)) @ means).real
    found = result["c"].spectrum(energies, damping_time=0.27)
    expected = spectra.mean(axis=1), squared_error(spectra)
    np.testing.assert_allclose([found.value, found.error**2], expected, 100 * ROUNDING)


def test_ensemble_takes_the_norm_from_pairs_of_even_and_odd_terms():
    terms, result = terms_and_result()
    even, odd = terms[:, ::2].mean(axis=1), terms[:, 1::2].mean(axis=1)
    variance = np.square(np.abs(terms)).mean(axis=1) - (even.conj() * odd).real
    expected = variance.sum(axis=1) * DX / (SIZE - 1)
    np.testing.assert_allclose(result["e"].error ** 2, expected, 100 * ROUNDING)
