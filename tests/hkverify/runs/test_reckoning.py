"""What a run reckons beside its values: its wait, its caution, and its advice."""

import numpy as np
import pytest

import hkverify as hk
from hkverify.runs import job
from hkverify.runs.choices import EarlierRun, StepRequest
from hkverify.runs.job import batch_size
from tests.support import small_run


@pytest.mark.parametrize(
    ("seconds", "text"),
    [
        (119, "119 seconds"),
        (120, "2 minutes"),
        (7199, "120 minutes"),
        (7200, "2 hours"),
        (2 * 86400, "2 days"),
        (730 * 86400, "730 days"),
        (730.5 * 86400, "2 years"),
    ],
)
def test_a_wait_is_in_the_largest_unit_of_which_there_are_two(capsys, seconds, text):
    hk.ProgressBar("run").expect(seconds)
    assert f"about {text} for" in capsys.readouterr().err


def test_stored_numbers_are_the_same_to_rounding_of_the_largest():
    for factor in 0.9, 1.1:
        near = 30 * (1 + 1e-12 * factor)
        assert job.same({"dt": near}, {"dt": 30.0}) == (factor < 1)
        assert job.same([[0.1 + 3e-11 * factor, -30.0]], [[0.1, -30.0]]) == (factor < 1)
        assert job.same([f"{0.1 + 6e-9 * factor}", "30"], ["0.1", "30"], "values") == (factor < 1)
    assert job.same([[1.0], [1.0, 2 + 1e-12]], [[1.0], [1.0, 2.0]])
    for stored, own in ([10**13 + 1], [10**13]), ([1], [1, 1]), ([1, 1], [1]), (1, "1"):
        assert not job.same({"at": stored}, {"at": own})
    assert not job.same([[1.0, 1.0]], [[1.0]])


def test_a_step_of_an_old_release_was_chosen_if_it_divides_the_earliest_mark():
    def step(time=7.0, marks=(), steps=200):
        earlier = EarlierRun({"dt": 0.035, "steps": steps, "integrator": "order4"}, {}, "0.2.0")
        return earlier.step(StepRequest(time, marks, None))

    assert [step(7 * (1 + x)) for x in (0.9e-6, -1.1e-6)] == [(0.035, "order4"), None]
    assert step(7.01, (0.0, 0.36, 0.07))
    assert not any([step(marks=(0.35, 0.08)), step(steps=199)])


def test_a_batch_is_the_power_of_two_whose_matrices_have_a_million_entries_within_limits():
    for dimension in 1, 8, 9, 11, 12, 16, 17, 90, 91, 128, 2000:
        fitting = [2**k for k in range(6, 15) if 2**k * dimension**2 <= 2**20]
        assert batch_size(dimension) == max(fitting, default=64)


def test_a_long_wait_is_announced(capsys):
    hk.ProgressBar("run").expect(400)
    assert capsys.readouterr().err == "run: about 7 minutes for all the trajectories\n"


def test_a_long_run_says_at_once_how_long_it_will_take():
    class Stopped(Exception):
        pass

    class Listener:
        def __call__(self, done, total):
            assert not done

        def expect(self, seconds):
            raise Stopped(seconds)

    observe = {"c": hk.Autocorrelation([0, 4, 9]), "e": hk.Wavefunction(np.arange(9.0), [3, 20])}
    with pytest.raises(Stopped) as stop:
        small_run(trajectories=10**13, observe=observe, progress=Listener(), workers=1)
    # No machine takes a trajectory's 20 steps in a nanosecond, or needs a tenth of a second.
    assert 1e4 < stop.value.args[0] < 1e12
