"""The remedy for each kind of budget does what it promises, and its text has its numbers."""

from dataclasses import dataclass

import numpy as np
import pytest

from hkverify.accuracy import advice
from hkverify.observables.estimate import Budget, Estimate
from hkverify.output.wording import remedy_text, trust_text
from tests.small import ABOVE, BELOW, FS, UNITS, posed, same, states_numbers
from tests.support import HBAR

TIMES = np.array([2.0, 0.0, 3.0, 1.0])
PROBLEM = posed(units=UNITS)


@dataclass(frozen=True)
class Large(Estimate):
    """A value without a phase, whose errors are judged beside 7."""

    has_phase = False
    scale = 7.0


def budget(*sizes):
    parts = [np.where(TIMES == 3, size, 0) for size in (*sizes, 0, 0, 0)[:4]]
    return Budget(*parts, np.hypot.reduce(parts), 0.0)


def remedy(*sizes, kind=Estimate, bias=0.0):
    return advice.remedy(budget(*sizes), kind(TIMES, TIMES, TIMES, TIMES), PROBLEM, 900, bias)


@pytest.mark.parametrize(
    ("sizes", "cause"),
    [
        ((0,), "no error"),
        ((np.inf, 0.3), "no variance"),
        ((70 * BELOW,), "sampling"),
        ((70 * ABOVE,), "swamped"),
        ((0.1, 80), "time_step"),
        ((0.1, 0.2, 80), "method"),
        ((0.1, 0.2, np.inf, 0.3), "discarded"),
        # Endless trajectories would halve the total where sampling is √3 times the rest.
        ((0.5 * 3**0.5 * BELOW, 0.3, 0.4), "little gain"),
        ((0.5 * 3**0.5 * ABOVE, 0.3, 0.4), "sampling"),
    ],
)
def test_the_cause(sizes, cause):
    found = remedy(*sizes, kind=Large)
    assert found.cause == cause
    assert ("known part" in remedy_text(found)) == (np.inf in sizes[1:])
    if cause == "little gain":
        states_numbers(remedy_text(found), 0.5)


@pytest.mark.parametrize(("others", "goal"), [(0.01, 0.15), (0.2, 0.2), (0.33, 0.3)])
def test_more_trajectories_aim_at_the_next_part_but_at_a_half_to_a_quarter(others, goal):
    found = remedy(0.6, 0.001, others)
    same([found.goal, 0.6 * (900 / found.setting) ** 0.5], [goal, goal])
    states_numbers(remedy_text(found), found.setting, goal)


@pytest.mark.parametrize(("others", "goal"), [(0.001, 0.004), (0.03, 0.03), (0.3, 0.2)])
def test_a_shorter_step_aims_at_the_next_part_but_at_a_half_to_a_hundredth(others, goal):
    found = remedy(others, 0.4, 0.0001)
    same([found.goal, 0.4 * (found.setting / 0.1) ** 2], [goal, goal])
    states_numbers(remedy_text(found), found.setting / FS, goal)


@pytest.mark.parametrize(
    ("error", "kind", "bias", "true"),
    [
        (0.51, Estimate, 1.9, 1.9 * 3 / HBAR),
        (0.5, Estimate, 1.9, 0.5),
        (0.51, Large, 1.9, 0.51),
        (0.51, Estimate, np.inf, 0.51),
    ],
)
def test_a_distance_that_has_saturated_gives_way_to_the_phase(error, kind, bias, true):
    found = remedy(0.03, error, kind=kind, bias=bias)
    same(true * (found.setting / 0.1) ** 2, 0.03)


@pytest.mark.parametrize(
    ("totals", "until", "words"),
    [
        ([0.69, 0, 0.69, 0], 3, "throughout"),
        ([0.71, 0, 0, 0.69], 1, "0.7 until"),
        ([0, 0, np.nan, 0], 2, "0.7 until"),
        ([0, 0.71, 0, 0], None, "first time"),
    ],
)
def test_trust_ends_before_the_first_time_beyond_a_tenth_of_the_scale(totals, until, words):
    estimate = Large(TIMES, TIMES, TIMES, TIMES)
    found = advice.trust(budget(0)._replace(total=np.array(totals)), estimate, UNITS)
    assert found.until == until
    assert words in trust_text(found)
    states_numbers(trust_text(found), 0.7, (until or 0) / FS, digits=4)
