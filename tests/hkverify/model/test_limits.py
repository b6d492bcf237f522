"""Bad numbers are refused on both sides of a limit, and the limit itself is allowed."""

import numpy as np
import pytest

import hkverify as hk
from tests.support import doubts_expected


def test_an_eigenstate_has_thirty_quanta_at_most():
    assert hk.HarmonicEigenstate([2, 30], 0, 0, 1).quanta == [2, 30]
    with pytest.raises(ValueError, match="at most 30, got 31"):
        hk.HarmonicEigenstate([2, 31], 0, 0, 1)


@pytest.mark.parametrize("step", [2.3, 2.7])
def test_a_step_is_not_rounded_either_way(step):
    with pytest.raises(ValueError, match="at "):
        hk.Autocorrelation(np.array([0, step]))


@doubts_expected
@pytest.mark.parametrize(("second", "columns"), [("theta", ["r", "theta"]), ("error", ["x", "y"])])
def test_coordinates_keep_their_names_unless_a_column_has_one(tmp_path, second, columns):
    path = tmp_path / "problem.toml"
    path.write_text(
        f"""
        potential = {{expression = "r^2 + {second}^2", variables = ["r", "{second}"]}}
        initial = {{q = [0, 0], gamma = 1.0}}
        propagation = {{dt = 0.05, steps = 1, trajectories = 100, seed = 1}}
        observe.wavefunction = {{grid = [[-5, 5, 30], [-5, 5, 30]]}}
        """
    )
    (psi,) = hk.run(path, audit=False, workers=1).values()
    assert list(psi.to_dataframe())[:4] == ["step", "time", *columns]
