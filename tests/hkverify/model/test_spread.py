"""Where a state is sampled and probed. A fault here biases nothing, so no estimate shows it."""

import numpy as np
import pytest

import hkverify as hk
from hkverify.model.problem import pose
from reproduce.claims.evidence import mean_is, share_is
from tests.support import GAMMA, HBAR, P, Q, doubts_expected, holds, packet, small_run

EXCITED = hk.HarmonicEigenstate([3, 2], Q[:2], P[:2], [1.5, 0.6])
CAT = hk.Superposition([hk.Gaussian(-9, 0.3, 1.5), hk.Gaussian(9, -0.2, 0.7)], [1, -3j])


def posed(state):
    options = {"dt": 0.1, "steps": 1, "mass": 1.3, "hbar": HBAR, "integrator": "verlet"}
    return pose(hk.Harmonic(1.0), state, **options)


def sampled(state, seed):
    observe = {"e": hk.Ensemble()}
    return small_run(state=state, steps=0, trajectories=20000, observe=observe, seed=seed)["e"]


def test_probes_fill_a_width_about_each_centre():
    offsets = (posed(hk.Gaussian(**packet(3))).probes() - Q) / np.sqrt(HBAR / np.diagonal(GAMMA))
    assert np.abs(offsets).max() <= 1
    assert (offsets.min(axis=0) < -0.5).all()
    assert (offsets.max(axis=0) > 0.5).all()
    assert len(np.unique(offsets.round(6))) == offsets.size


@pytest.mark.parametrize(
    ("state", "gamma", "excess"),
    [
        (hk.Gaussian(**packet(2)), GAMMA[:2, :2], 1),
        (EXCITED, np.diag([1.5, 0.6]), np.array([7, 5])),
    ],
    ids=["gaussian", "excited"],
)
def test_scatter_has_the_moments_of_the_wigner_function(state, gamma, excess):
    size = 2**16
    covariances = (HBAR / 2 * excess * x for x in (np.linalg.inv(gamma), gamma))
    for points, centre, covariance in zip(
        posed(state).scatter(size), (Q, P), covariances, strict=True
    ):
        white = np.linalg.solve(np.linalg.cholesky(covariance), points - centre[:2, None])
        # Five standard errors of a normal variance, which is the noisiest of these.
        found = np.column_stack([white.mean(axis=1), white @ white.T / size])
        np.testing.assert_allclose(found, np.eye(2, 3, 1), atol=5 * np.sqrt(2 / size))


@doubts_expected
def test_a_superposition_is_sampled_by_amplitude_and_probed_by_probability(seed):
    holds(share_is("share at the first Gaussian", sampled(CAT, seed).q[0, :, 0] < 0, 1 / 4))
    assert (posed(CAT).scatter(1000)[0] < 0).sum() == 100


@doubts_expected
def test_an_excited_state_is_sampled_wider_by_its_quanta(seed):
    terms = sampled(EXCITED, seed)
    holds(
        mean_is("variance of q", (terms.q[0, :, 0] - Q[0]) ** 2, HBAR * (2 + 3) / 1.5),
        mean_is("variance of p", (terms.p[0, :, 1] - P[1]) ** 2, HBAR * (2 + 2) * 0.6),
    )


def test_a_state_is_at_rest_unless_given_a_momentum():
    assert hk.Gaussian([0.3, 0.4], gamma=1.5).p.tolist() == [0, 0]
