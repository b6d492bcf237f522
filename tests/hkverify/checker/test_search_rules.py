"""Which guesses the search makes, and what it allows them, on results that are made up."""

from types import SimpleNamespace

import numpy as np
import pytest

import hkverify as hk
from hkverify.checker import comparison, fits, judge, search
from hkverify.checker.faults import FAULTS
from hkverify.checker.imitation import Imitation, Moments, _as_set_up
from hkverify.checker.mistake import Mistake, Setup
from hkverify.checker.series import AUTOCORRELATION, TRAJECTORY, WAVEFUNCTION, Series
from tests.hkverify.checker.test_allowance import OURS, PROBLEM, TIMES, T
from tests.small import posed, same


@pytest.mark.parametrize(("beyond", "jumps"), [(-0.019, 1), (0.019, 1), (-0.021, 0), (0.021, 0)])
def test_a_root_on_its_principal_branch_may_jump_if_it_is_near_the_cut(beyond, jumps):
    # In the oscillator's own ground state R is exp(−iωt/2), which meets the cut at ωt = π.
    problem = posed(PROBLEM.potential, hk.Gaussian(0.8, -0.5, 2.6))
    times, start = np.array([0, np.pi / 2 + beyond]), np.array([[0.8], [-0.5]])
    theirs = Series(TRAJECTORY, times, np.zeros((2, 1)), np.array([3]), start=start)
    runs = Imitation(problem, hk.Husimi(), theirs, 0.01)
    bound = comparison._step_error(runs, (FAULTS["branch"].usual,))
    # Otherwise R is turned by 0.02 to either side. Verlet's steps add (ω·dt)².
    assert bound[-1].item() == pytest.approx(2 if jumps else 0.04, abs=2 * 0.02**2)


@pytest.mark.parametrize("true", [0.23, 1.37, 4.6])
def test_a_scan_finds_a_factor_among_the_many_minima_of_a_long_run(true):
    def rough(most, until):
        early = theirs.thinned(most, until)

        def moments(mistakes):
            return Moments(np.exp(-2j * mistakes[0].value * early.times[:, None]), None)

        return SimpleNamespace(theirs=early, moments=moments)

    def form(factor):
        return Mistake("mass", "", value=factor)

    def found(most_misfit):
        runs = SimpleNamespace(theirs=theirs, problem=PROBLEM, rough=rough)
        return search.scan(runs, lambda part: np.ones(part.values.shape), form, most_misfit)

    times = 0.05 * np.arange(400)
    theirs = Series(AUTOCORRELATION, times, np.exp(-2j * true * times[:, None]))
    # The last round's factors are 0.7% apart, and the fits go to a hundredth of that.
    assert [(x.value, x.fitted) for x in found(0.1)] == [(pytest.approx(true, rel=1e-4), 1)] * 2
    assert found(-1) == []


def test_a_factor_spares_the_first_row_only_if_theirs_does():
    for first in 1, 1.7:
        factors = np.where(T > 0, 1.7, first)
        theirs = Series(AUTOCORRELATION, TIMES, factors * OURS)
        same(fits.Fit(factor="positive").apply(PROBLEM, theirs, OURS, 1 + T).scale, factors)


def test_a_setup_changes_every_gaussian_of_a_superposition():
    state = hk.Superposition([hk.Gaussian(0.8, -0.5, 1.5), hk.Gaussian(2, 0.3, 0.9)])
    found = _as_set_up(posed(state=state), Setup(mass=3, width=2, momentum=-1))
    same([(x.p.item(), x.gamma.item()) for x in found.state.gaussians], [(0.5, 3), (-0.3, 1.8)])
    same([found.mass.item(), found.gamma.item()], [3.9, 3])


@pytest.mark.parametrize(
    ("kind", "times", "words"),
    [(WAVEFUNCTION, [0.0], "time 0 alone"), (AUTOCORRELATION, [0, 151, 170], "170 a.u.*at 3 a.u")],
)
def test_times_that_show_nothing_are_refused(kind, times, words):
    theirs = Series(kind, np.array(times, float), np.zeros((len(times), 1)))
    with pytest.raises(ValueError, match=words):
        judge.imitate(PROBLEM, hk.Husimi(), theirs)
