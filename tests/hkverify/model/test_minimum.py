"""The nearest minimum is the one downhill, wherever the origin lies."""

import numpy as np
import pytest

import hkverify as hk
from hkverify.model import minimum
from hkverify.model.problem import pose
from tests.support import HBAR


@pytest.mark.parametrize("origin", [0.0, -40.0])
def test_no_barrier_is_jumped_and_newtons_rule_has_the_true_curvature(monkeypatch, origin):
    def hessians(problem, q):
        places.append(q[:, 0])
        return honest(problem, q)

    # Wells lie 1.6 widths apart along every axis.
    names, start = ["x", "y", "z"], origin + np.array([0.3, 0.4, 0.35])
    potential = hk.Expression(" + ".join(f"-cos(2*pi*({x} - {origin}))" for x in names), names)
    options = {"dt": 1e-3, "steps": 0, "mass": 1.3, "hbar": HBAR, "integrator": "verlet"}
    places, honest = [], minimum.hessians
    monkeypatch.setattr(minimum, "hessians", hessians)
    well = minimum.nearest_well(pose(potential, hk.Gaussian(start, 0, 1.8), **options))
    np.testing.assert_allclose(well.centre, origin, rtol=0, atol=1e-5)  # the limit on the slope
    np.testing.assert_allclose(well.curvatures, (2 * np.pi) ** 2 / 1.3)
    np.testing.assert_allclose(places[0], start, rtol=0, atol=1e-3)
