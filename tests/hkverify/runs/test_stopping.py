"""`tolerance` holds for every time of every observable."""

import pytest

import hkverify as hk
from tests.support import FASTEST, plain_run

#: Near Husimi sampling, C(t) is far noisier at step 9 than at step 0.
NOISY, QUIET = 9, 0
BATCH = 2**14


@pytest.mark.parametrize(
    "steps",
    [
        [[NOISY, QUIET]],
        [[QUIET, NOISY]],
        [[QUIET, NOISY, QUIET]],
        [[QUIET], [NOISY]],
        [[NOISY], [QUIET]],
    ],
    ids=str,
)
def test_the_largest_error_decides(steps):
    def run(trajectories, **options):
        observe = {str(k): hk.Autocorrelation(at) for k, at in enumerate(steps)}
        options |= {"sampling": hk.GaussianDensity(2.2), "engine": FASTEST}
        result = plain_run(trajectories=trajectories, observe=observe, **options)
        return result, [error for estimate in result.values() for error in estimate.error]

    (_, first), (_, second), (_, third) = (run(k * BATCH) for k in (1, 2, 3))
    tolerance = (max(second) + max(third)) / 2
    assert min(first) < tolerance  # so the quiet step alone would stop the run at once
    result, errors = run(9 * BATCH, tolerance=tolerance)
    assert (result.trajectories, result.converged, errors) == (3 * BATCH, True, third)
    with pytest.warns(hk.AccuracyWarning, match="cap"):
        assert run(2 * BATCH, tolerance=tolerance)[0].converged is False
