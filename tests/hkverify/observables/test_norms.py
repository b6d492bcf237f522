"""An ensemble's norm, from the overlaps of its pairs, against the same sum on a grid."""

import dataclasses

import numpy as np
import pytest

import hkverify as hk
from hkverify.observables.ensemble import EnsembleEstimate
from reference import states
from reproduce.claims.evidence import ROUNDING

GAMMA, HBAR = 1.7, 0.6
X = np.linspace(-14, 14, 281)


def ensemble_of(rng, times, count):
    q, p = 1.5 * rng.standard_normal((2, times, count, 1))
    weights = rng.standard_normal((times, count)) + 1j * rng.standard_normal((times, count))
    steps = np.arange(times)
    return EnsembleEstimate(
        steps=steps,
        times=1.0 * steps,
        value=weights / count,
        error=np.zeros(times),
        q=q,
        p=p,
        gamma=np.array([[GAMMA]]),
        hbar=HBAR,
    )


def norms_on_the_grid(ensemble):
    offset = X - ensemble.q
    terms = np.exp((-GAMMA / 2 * offset**2 + 1j * ensemble.p * offset) / HBAR)
    psi = (GAMMA / (np.pi * HBAR)) ** 0.25 * np.einsum("tn,tnx->tx", ensemble.value, terms)
    return [states.norm(at_one_time, X) for at_one_time in psi]


# One term; less than a vector; several calls of many times; a piece exactly; uneven pieces.
@pytest.mark.parametrize(("times", "count"), [(1, 1), (3, 7), (9, 400), (1, 1024), (2, 1025)])
def test_norm_is_that_on_a_grid(rng, engine, times, count):
    ensemble = ensemble_of(rng, times, count)
    np.testing.assert_allclose(ensemble.norm(engine=engine), norms_on_the_grid(ensemble), ROUNDING)


def test_discarded_terms_add_nothing(rng, engine):
    ensemble = ensemble_of(rng, 2, 40)
    ensemble.value[0, ::3] = 0
    ensemble.value[1] = 0
    np.testing.assert_allclose(ensemble.norm(engine=engine), norms_on_the_grid(ensemble), ROUNDING)


def test_a_term_far_from_the_rest_adds_its_own_square(rng, engine):
    ensemble = ensemble_of(rng, 1, 40)
    rest = dataclasses.replace(ensemble, value=ensemble.value * (np.arange(40) > 0))
    expected = np.hypot(norms_on_the_grid(rest), abs(ensemble.value[0, 0]))
    ensemble.q[0, 0] = 50.0
    # Its exponent is a difference of numbers near γq²/ħ = 7000, and is rounded like them.
    np.testing.assert_allclose(ensemble.norm(engine=engine), expected, 7000 * np.finfo(float).eps)


def test_an_unknown_engine_is_refused(rng):
    with pytest.raises(ValueError, match="engine"):
        ensemble_of(rng, 1, 3).distance(hk.Gaussian(0.0, gamma=1.0), engine="fortran")
