"""Which guesses the search makes, and what it allows them, on results that are made up."""

from types import SimpleNamespace

import numpy as np
import pytest

import hkverify as hk
from hkverify.checker import comparison, fits, judge, search
from hkverify.checker.faults import FAULTS, usual_forms
from hkverify.checker.imitation import Imitation, Moments, _as_set_up
from hkverify.checker.mistake import Mistake, Setup
from hkverify.checker.series import AUTOCORRELATION, TRAJECTORY, WAVEFUNCTION, Series
from tests.hkverify.checker.test_allowance import OURS, PROBLEM, TIMES, T, made_up
from tests.small import ABOVE, BELOW, posed, same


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


def test_a_faults_change_is_its_distance_and_infinite_where_it_overflows():
    runs = made_up(effects={"R is left": np.where(T < 1, 0.3j - 0.4 * T, np.nan)})
    same(judge._change("no-prefactor", runs), np.where(T < 1, np.hypot(0.3, 0.4 * T), np.inf))


def test_pairs_join_a_usual_form_with_each_other_fault_that_needs_no_run():
    free = [x for x in usual_forms() if x.setup == Setup()][:3]
    costly, unusual = FAULTS["mass"].usual, Mistake("action", "rare")
    late = FAULTS["time-unit"].usual
    found = {guess.mistakes for guess in search._pairs([*free, costly, unusual, late])}
    pairs = [(a, b) for a in (*free, costly) for b in (*free, unusual)]
    assert found == {(a, b) for a, b in pairs if a.fault != b.fault}


@pytest.mark.parametrize(
    ("wrong", "motion", "suiting"),
    [(1, 1.0, "moving"), (2, 1.0, "still"), (2, 0.1 * ABOVE, "still"), (2, 0.1 * BELOW, "both")],
)
def test_a_trajectorys_path_rules_out_what_moves_it_or_else_what_cannot(wrong, motion, suiting):
    correct = SimpleNamespace(
        value=np.outer([0, 1], [0, motion, 9]), allowance=np.full((2, 3), 0.1)
    )
    found = SimpleNamespace(
        theirs=SimpleNamespace(kind=TRAJECTORY, columns=np.arange(3)),
        problem=PROBLEM,
        correct=correct,
        outside=lambda _: np.array([np.arange(3) == wrong] * 2),
    )

    def suits(**setup):
        owner = SimpleNamespace(comparison=found)
        return search._Search.suits(owner, Mistake("", "", setup=Setup(**setup)))

    moving = [suits(mass=0.5), suits(momentum=-1), suits(pace=2), suits(delay=0.1)]
    assert moving == [suiting != "still"] * 4
    assert (suits(width=2), suits()) == (suiting != "moving", True)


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
        return fits.scan(runs, lambda part: np.ones(part.values.shape), form, most_misfit)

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
