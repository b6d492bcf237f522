"""What the quantum solvers ask of their grids, and how their distances are divided."""

from types import SimpleNamespace

import numpy as np
import pytest

import hkverify as hk
from hkverify.accuracy import cuts, quantum
from hkverify.accuracy.findings import Allowance, Unaffordable
from hkverify.accuracy.solver import Box
from hkverify.accuracy.solver import QuantumProblem
from hkverify.accuracy.modes import pilot_paths
from hkverify.accuracy.grid import overlap_reader, state_reader
from hkverify.accuracy.grid import Edge, Rims
from hkverify.observables.estimate import Estimate
from tests.small import ABOVE, BELOW, posed, same
from tests.support import HBAR

ONE = np.ones(1)


def test_parts_that_partly_cancel_are_cut_down_to_the_true_distance():
    distances = quantum.Distances(0.4 * ONE, 0.3 * ONE, 0.2 * ONE)
    found = quantum.divide(distances, Estimate(ONE, ONE, ONE, 0 * ONE), False, 0 * ONE, 0 * ONE)
    same(found, [[0.12], [0.16]])


@pytest.mark.parametrize(("distance", "allowed"), [(0.002, 5e-4 * 3), (0.7, 0.07), (9, 0.3)])
def test_a_grid_may_err_by_a_tenth_of_the_distance_that_it_measures(monkeypatch, distance, allowed):
    def settle(problem, stages, readers_in, tolerance, *_):
        reader = overlap_reader(None, None, HBAR)
        asked.append(tolerance("c", reader, np.array([2 - distance, np.inf])))
        raise Unaffordable

    monkeypatch.setattr(quantum, "settle", settle)
    asked, problem = [], posed()
    job = SimpleNamespace(problem=problem, observe={"c": None}, last_step=3)
    result = {"c": SimpleNamespace(value=np.full(2, 2.0), error=None, scale=3.0)}
    found = quantum.measure(job, result, pilot_paths(problem, "numpy", 3), Allowance(9))
    assert not found.distances
    same(asked, [allowed])


@pytest.mark.parametrize("count", [15, 16])
def test_an_autocorrelation_shows_a_shift_of_the_levels_from_sixteen_times(count):
    steps = np.arange(count)
    job = SimpleNamespace(problem=posed(), observe={"c": hk.Autocorrelation()})
    true = np.exp(-1j * steps)
    ours = true * np.exp(-0.03j * 0.1 * steps / HBAR)
    values = quantum._Values(overlap_reader(None, steps, HBAR), ours, true, 0.9 * true)
    found = quantum._finding(job, {"c": values})
    assert found.numbers == pytest.approx({"shift": 0.03} if count > 15 else {})
    same(found.distances["c"], np.abs([ours - true, 0.1 * true, ours - 0.9 * true]))


@pytest.mark.parametrize(("size", "depth"), [(40, 2), (301, 4)])
def test_a_rim_is_a_hundredth_deep_and_is_reached_by_a_millionth(size, depth):
    def reached(edge, place, share):
        rims = Rims(np.full(size, 3 / size**0.5))
        whole = 9 if edge is Edge.POSITION else 9 * size  # by Parseval's theorem
        rims.note(edge, (np.arange(size) == place % size) * (whole * share) ** 0.5)
        return rims.reached

    for edge, first in (Edge.POSITION, 0), (Edge.MOMENTUM, (size + 1) // 2):
        for inside, outside in (depth - 1, depth), (-depth, -depth - 1):
            assert reached(edge, first + inside, 1e-6 * ABOVE) == pytest.approx(
                {edge: 1e-6 * ABOVE}
            )
            assert not reached(edge, first + inside, 1e-6 * BELOW) | reached(
                edge, first + outside, 1
            )


def test_a_users_grid_must_be_even_to_nine_digits_for_the_comparison():
    job, x = SimpleNamespace(problem=posed()), np.arange(9) / 100
    quantum._check(job, "psi", (x + 0.9e-11 * (x > 0.05),))
    with pytest.raises(ValueError, match="evenly spaced"):
        quantum._check(job, "psi", (x + 1.1e-11 * (x > 0.05),))


def test_points_that_cover_densities_lie_evenly_within_their_cells(rng):
    densities = np.array([[1.0, 0, 3], [3, 0, -1]])
    (points,), weights = cuts._draw(densities, (np.array([2, 2.4, 2.8]),), rng)
    first = points < 2.4
    assert first.mean() == 0.5
    same(weights, np.where(first, densities[:, :1], densities[:, 2:]) / 2)
    offsets = np.sort(points - np.where(first, 2, 2.8))
    # Kolmogorov's distance passes 2.7/√N once in a million times.
    assert np.abs(offsets / 0.4 - np.linspace(-0.5, 0.5, 4096)).max() < 2.7 / 64


def test_a_walks_reckoned_time_is_in_proportion_to_its_stages_and_its_costly_readings():
    def seconds(steps, stages, readings=0, point_seconds=0.0):
        readers = {"psi": state_reader(np.arange(readings), box.axes)}
        readers["c"] = overlap_reader(None, np.arange(steps), HBAR)
        problem = QuantumProblem(None, box, None, None, None, HBAR, 0.1, steps, point_seconds)
        return problem.seconds(box, stages, readers)

    box = Box(*np.array([[-6.0], [7.0], [0.25], [3.0]]))
    step, reading = seconds(0, 1), seconds(0, 0, readings=1)
    assert 0 < step < reading
    same(seconds(9, 5, 4, 0.003), 10 * 5 * step + 4 * reading + 0.003 * box.points)
