"""What makes a check quick changes none of its numbers."""

from dataclasses import replace

import numpy as np
import pytest

import hkverify as hk
from hkverify.checker import imitation, motion
from hkverify.checker.comparison import Guess
from hkverify.checker.faults import fixed_forms
from hkverify.checker.imitation import Imitation
from hkverify.checker.mistake import Mistake
from hkverify.checker.series import (
    AUTOCORRELATION,
    TRAJECTORY,
    WAVEFUNCTION,
    Series,
    trajectory_names,
)
from hkverify.engines import load, plain
from hkverify.errors import EngineFailure
from tests.hkverify.checker.test_allowance import OUR_COUNT, OURS, VARIANCE, compared, made_up
from tests.programs import job_of
from tests.support import needs_numba

TIMES = np.array([0, 0.5, 1.2, 2.9])  # the last lies past the prefactor's cut


def runs_of(name, kind, engine):
    columns = np.linspace(-2, 3, 21) if kind == WAVEFUNCTION else np.zeros(1, int)
    theirs = Series(kind, TIMES, np.ones((len(TIMES), len(columns)), complex), columns)
    return Imitation(job_of(name).problem, hk.SqrtHusimi(), theirs, 0.02, engine=engine)


def assert_same(left, right):
    """Rounding errors of 1e-16 grow with the steps, of which there are under 1e3, and with M."""
    for ours, theirs in zip(left, right, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-9 * np.abs(theirs).max())


@needs_numba
@pytest.mark.parametrize(("name", "kind"), [("coupled", AUTOCORRELATION), ("morse", WAVEFUNCTION)])
def test_both_engines_imitate_each_fault_alike(name, kind):
    compiled, specified = (runs_of(name, kind, load(x)) for x in ("numba", "numpy"))
    for mistake in fixed_forms(specified.problem, specified.theirs):
        setup = mistake.setup
        is_wild = setup.pace > 7 or np.min(setup.mass) < 0.01  # chaos magnifies rounding
        if not is_wild and not setup.variation.needs_matrix:  # which NumPy follows in either case
            assert_same(compiled.moments((mistake,)), specified.moments((mistake,)))
    assert_same(compiled.moments((), 8192), specified.moments((), 8192))
    assert compiled.engine is not plain.ENGINE


FIELD = hk.ForceField([1.2, 0.8], {(0, 1, 1): 0.03, (1, 1, 1, 1): 0.02})
CURVE = np.linspace(-9, 9, 37)


@pytest.mark.parametrize(
    ("name", "potential"),
    [
        ("coupled", None),
        ("morse", hk.Tabulated(CURVE, CURVE**2 / 2 + CURVE**4 / 50)),
        ("coupled", FIELD),
    ],
)
def test_a_lone_trajectory_is_the_same_step_by_step(monkeypatch, name, potential):
    problem = job_of(name).problem
    problem = replace(problem, potential=potential or problem.potential)
    columns = np.arange(len(trajectory_names(problem.dimension)))
    start = np.array([problem.state.q, problem.state.p])
    theirs = Series(TRAJECTORY, TIMES, np.ones((len(TIMES), len(columns))), columns, start=start)
    forms = [x for x in fixed_forms(problem, theirs) if x.setup.pace < 7]
    forms = [x for x in forms if np.min(x.setup.mass) > 0.01]

    def values():
        runs = Imitation(problem, hk.SqrtHusimi(), theirs, 0.02)
        return [runs.moments((mistake,)).value for mistake in forms]

    at_once = values()
    monkeypatch.setattr(imitation, "LOW_DIMENSION", 0)
    assert_same(at_once, values())


def test_numpy_takes_over_from_a_kernel_that_fails():
    def start(*_):
        raise EngineFailure("no kernel")

    failing = runs_of("morse", AUTOCORRELATION, plain.ENGINE._replace(start=start))
    with pytest.warns(hk.SpeedWarning, match="no kernel"):
        found = failing.moments(())
    assert_same(found, runs_of("morse", AUTOCORRELATION, plain.ENGINE).moments(()))


def test_the_times_may_be_taken_in_stretches_of_any_length(monkeypatch):
    mistakes = (next(x for x in fixed_forms(job_of("morse").problem, None) if "S has" in x.text),)
    whole = runs_of("morse", AUTOCORRELATION, plain.ENGINE).moments(mistakes)
    monkeypatch.setattr(motion, "_POINTS_AT_ONCE", 3 * 1024)
    assert_same(runs_of("morse", AUTOCORRELATION, plain.ENGINE).moments(mistakes), whole)


@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_expanded_determinants(rng, size):
    matrices = rng.normal(size=(5, size, size)) + 1j * rng.normal(size=(5, size, size))
    assert_same([motion._determinant(matrices.transpose(1, 2, 0))], [np.linalg.det(matrices)])


def test_a_forecast_leaves_room_for_all_that_the_other_trajectories_could_change():
    comparison = compared(made_up(OURS + 1))
    guess = Guess((Mistake("mass", "no effect"),))
    (forecast,) = comparison.forecasts(guess)  # from half of the trajectories
    deviation = np.sqrt(VARIANCE * (2 / OUR_COUNT - 1 / OUR_COUNT))
    nearest = compared(made_up(OURS + 1 - comparison._sigmas * deviation)).trial(guess)
    assert forecast.excess == pytest.approx(nearest.excess)
    assert forecast.misfit == pytest.approx(nearest.misfit)
