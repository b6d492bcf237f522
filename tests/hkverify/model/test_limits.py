"""Bad numbers are refused on both sides of a limit, and the limit itself is allowed."""

import numpy as np
import pytest

import hkverify as hk
from hkverify.observables.view import View


def test_an_eigenstate_has_thirty_quanta_at_most():
    assert hk.HarmonicEigenstate([2, 30], 0, 0, 1).quanta == [2, 30]
    with pytest.raises(ValueError, match="at most 30, got 31"):
        hk.HarmonicEigenstate([2, 31], 0, 0, 1)


@pytest.mark.parametrize("step", [2.3, 2.7])
def test_a_step_is_not_rounded_either_way(step):
    with pytest.raises(ValueError, match="at "):
        hk.Autocorrelation(np.array([0, step]))


def test_coordinates_keep_their_names_unless_a_column_has_one():
    assert View(("r", "theta")).axes(2) == ["r", "theta"]
    assert View(("r", "error")).axes(2) == ["x", "y"]
