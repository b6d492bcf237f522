"""`trajectories_needed` against the exact law of its pilot's own covariance."""

import math

import numpy as np
import pytest
from scipy import stats

import hkverify as hk
from reference import limit_law, states
from tests.support import HBAR, small_run


@pytest.mark.parametrize("probability", [0.2, 0.03, 1e-4])
def test_count_is_the_quantile_of_the_pilots_law(probability):
    pilot, x = small_run(observe={"e": hk.Ensemble([0, 30])})["e"], np.linspace(-14, 22, 200)
    centres = zip(pilot.q[1], pilot.p[1], strict=True)
    terms = [states.gaussian(x, q=q, p=p, gamma=1.5, hbar=HBAR) for q, p in centres]
    terms = (pilot.value[1][:, None] * terms).view(float)
    values = np.linalg.svd(terms - terms.mean(axis=0), compute_uv=False) ** 2
    unit = 300 * pilot.error[1] ** 2 / 0.001**2
    count = hk.trajectories_needed(pilot, tolerance=0.001, probability=probability)
    assert count.guaranteed == pytest.approx(unit / probability, abs=1)
    # The saddle-point formula is at its worst for a single weight, where it misses p by under 10%.
    low, high = (
        limit_law.weighted_quantile(
            1 - k * probability, values / values.sum(), np.ones(len(values))
        )
        for k in (1.1, 0.9)
    )
    assert low < count.estimated / unit < high


def test_a_variance_alone_gives_both_tails_of_one_normal_variable():
    count = hk.trajectories_needed(7.0, tolerance=0.03, probability=0.11)
    unit = 7 / 0.03**2
    assert count == (math.ceil(unit / 0.11), math.ceil(unit * stats.norm.isf(0.055) ** 2))
