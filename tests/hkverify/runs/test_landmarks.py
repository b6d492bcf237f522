"""A checkpoint notices an edit of a Python potential that matters only far from the start."""

import numpy as np
import pytest

import hkverify as hk


def with_wall(stiffness):
    """An oscillator that stiffens below q = 0, five widths from the initial state."""

    def spring(q):
        return np.where(q < 0, stiffness, 1.0)

    return hk.PythonPotential(
        lambda q: (spring(q) * q**2 / 2)[:, 0],
        lambda q: spring(q) * q,
        lambda q: spring(q)[:, :, None],
    )


def test_an_edit_far_from_the_initial_state_makes_another_problem(tmp_path):
    def run(stiffness, trajectories):
        return hk.propagate(
            with_wall(stiffness),
            hk.Gaussian(5.0, 0.0, 1.0),
            dt=0.05,
            steps=60,
            trajectories=trajectories,
            observe={"c": hk.Autocorrelation()},
            seed=1,
            checkpoint=tmp_path / "run.npz",
        )

    run(1.0, 256)
    assert run(1.0, 512).trajectories == 512
    with pytest.raises(hk.StorageError, match="differs in potential"):
        run(1.1, 512)
