"""Grids that are nearly even, and the shares that a grid's warnings report."""

import re

import numpy as np
import pytest

import hkverify as hk
from reference import states
from reproduce.claims.evidence import ROUNDING
from tests.support import HBAR, doubts_expected, plain_run, small_run

pytestmark = doubts_expected


@pytest.mark.parametrize("unevenness", [1e-3, 1e-10])
def test_a_nearly_even_grid_is_not_taken_for_an_even_one(engine, unevenness):
    x = np.linspace(-8, 14, 160) + unevenness * np.sin(np.arange(160))
    observe = {"psi": hk.Wavefunction(x), "e": hk.Ensemble()}
    psi, terms = small_run(trajectories=20, observe=observe, engine=engine).values()
    centres = zip(terms.q[0], terms.p[0], strict=True)
    gaussians = [states.gaussian(x, q=q, p=p, gamma=1.5, hbar=HBAR) for q, p in centres]
    np.testing.assert_allclose(psi.value, terms.value @ gaussians, rtol=0, atol=ROUNDING)


def test_warnings_give_the_share_that_the_grid_loses_at_its_worst_step():
    x, at = np.linspace(-1, 3, 5), [0, 12, 30]
    result = plain_run(observe={"psi": hk.Wavefunction(x, at), "e": hk.Ensemble(at)})
    q, p = result["e"].q[..., 0], result["e"].p[..., 0]
    husimi_over_sampled = np.exp(-(1.5 * (q[0] - 0.8) ** 2 + (p[0] + 0.5) ** 2 / 1.5) / (4 * HBAR))
    for word, lost in ("misses", (q < -1) | (q > 3)), ("under-resolves", np.abs(p) > np.pi * HBAR):
        shares = 100 * np.average(lost, axis=1, weights=husimi_over_sampled)
        (text,) = (text for text in result.warnings if f"grid {word}" in text)
        found = re.search(r"at step (\d+), ([\d.]+)%", text).groups()
        assert found == (str(at[shares.argmax()]), f"{shares.max():.3g}")
