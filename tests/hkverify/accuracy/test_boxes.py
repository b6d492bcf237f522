"""The quantum solver's box: its size, its absorbing layer, and when it grows."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import hkverify as hk
from hkverify.accuracy import quantum
from hkverify.accuracy.findings import Allowance, Unaffordable
from hkverify.accuracy.solver import Box
from hkverify.accuracy.solver import QuantumProblem, Walked, energies_met, settle
from hkverify.accuracy.grid import GridReader, overlap_reader, state_reader
from hkverify.observables.estimate import Estimate
from tests.small import ABOVE, BELOW, posed, same
from tests.support import HBAR, MASS

BOX = Box(*np.array([[-3.0, 1.0], [5.0, 7.0], [0.25, 0.4], [1.5, 2.2]]))
LINE = Box(*np.array([[-6.0], [7.0], [0.25], [3.0]]))


def on_line(potential=lambda q: 0 * q[0], **changes):
    state = hk.Gaussian(0.5, 3.0, 1.5)
    problem = QuantumProblem(potential, LINE, (-1.0, 2.0), state, MASS[:1], HBAR, 0.05, 9, 0.003)
    return replace(problem, **changes)


def test_a_box_holds_all_but_a_fiftieth_of_the_pilot_and_its_gaussians():
    ranks = np.arange(101.0)
    q = np.array([[0 * ranks, 0.02 * ranks, -0.03 * ranks]] * 2) + 0.4
    widths = np.array([0.3, 9.0])
    box = Box.around(q, np.array([q[0] - 0.4, 7 * (q[0] - 0.4)]), widths, HBAR)
    same(box.low, 0.4 - 0.03 * 98 - 2.5 * widths)
    same(box.high, 0.4 + 0.02 * 98 + 2.5 * widths)
    same(np.pi * HBAR / box.spacing, np.array([1, 7]) * 0.03 * 98 + 2.5 * HBAR / widths)
    same(box.layer, [5 * box.spacing[0], 2 * 9.0])


def test_axes_reach_through_the_layer_and_are_just_fine_enough():
    same([x[[0, -1]] for x in BOX.axes], [[-4.5, 6.5], [-1.2, 9.2]])
    assert [len(x) for x in BOX.axes] == [45, 27]
    same(BOX.points, 45 * 27)
    assert [len(x) for x in replace(BOX, spacing=BOX.spacing * BELOW).axes] == [48, 28]
    for x, shifted in zip(BOX.axes, BOX.shifted_axes, strict=True):
        same(shifted[:-1], (x[1:] + x[:-1]) / 2)
    same(BOX.finer().spacing * 1.5, BOX.spacing)


def test_the_fastest_wave_loses_four_e_folds_in_the_two_layers():
    for k in range(2):
        axes = [np.array([3.0]), np.array([3.0])]
        x = axes[k] = np.linspace(*BOX.axes[k][[0, -1]], 2001)
        rate = BOX.absorption(axes, MASS[:2], HBAR).ravel()
        speed = np.pi * HBAR / (BOX.spacing[k] * MASS[k])
        same(np.trapezoid(rate, x) / speed, 4, 1e-4)
        assert not rate[(BOX.low[k] <= x) & (x <= BOX.high[k])].any()


def test_a_box_grows_by_half_where_it_took_a_tenth_of_the_most():
    absorbed = np.zeros((45, 27))
    absorbed[[0, -1, 20, 20], [12, 12, 0, -1]] = 3, 0.3 * BELOW, 0, 0.3 * ABOVE
    longer = BOX.longer(absorbed)
    same([longer.low, longer.high], [[-7, 1], [5, 10]])


def test_walls_end_at_the_ceiling_and_cliffs_level_off():
    x = np.array([-9.0, -8, -7, 0, 1, 8, 9, 10])
    values = np.array([np.nan, 1e9, 61, -2, 2, -4.001, -7, -1e9])
    found = on_line(lambda q: values).potential_on((x,))
    # The energies span 3. The brink lies that far below them, and the floor as far again.
    same(found, [62, 62, 61, -2, 2, -4.001, -4 - 3 * math.tanh(1), -7])
    values[3] = -9  # within the box, all is kept
    same(on_line(lambda q: values).potential_on((x,))[3:], [-9, 2, -4.001, -7, -12])
    assert energies_met(np.array([[1, np.nan, 2], [-3, 9, 0]]), np.array([[4, 0, 1], [9] * 3])) == (
        -3,
        5,
    )


def test_what_a_walk_loses_is_what_has_left_and_it_is_noted_where():
    readers = {"psi": state_reader(np.array([60, 0]), LINE.axes)}
    found = on_line(steps=60).walk(LINE, LINE.axes, [1.0], readers)
    norms = readers["psi"].size(found.values["psi"])
    same(norms**2, [1 - found.lost, 1])
    assert 0.1 < found.lost < 0.9
    assert found.absorbed[LINE.axes[0] < 7].sum() < 1e-3 * found.absorbed.sum()


def settled(losses, needs_all=False, aliased=(0,), scale=None):
    """The length and the spacing of the box that suffices, and the walks that it took."""
    losses, aliased, allowance = iter(losses), iter(aliased), Allowance(700)

    def walk(box, axes, stages, readers):
        if axes is box.axes:
            return Walked({"x": np.full(1, 0.3)}, None, next(losses), 1.0 * (axes[0] > 0))
        return Walked({"x": np.full(1, 0.3 + next(aliased))}, None, 0, None)

    problem = SimpleNamespace(visited=LINE, walk=walk, seconds=lambda *_: 7)
    readers = {"x": GridReader(None, None, np.abs, needs_all, False)}
    scales = {"x": scale} if scale else {}
    box, _ = settle(problem, [1], lambda _: readers, lambda *_: 0.01, allowance, scales)
    return (box.high - box.low).item() / 13, 0.25 / box.spacing.item(), 100 - allowance.seconds / 7


def test_a_box_grows_while_what_it_loses_could_matter():
    same(settled([0.01]), [1, 1, 2])
    same(settled([0.01 * ABOVE, 0]), [1.5, 1, 3])
    same(settled([1e-4 * BELOW], needs_all=True), [1, 1, 2])
    same(settled([1e-4 * ABOVE, 0], needs_all=True), [1.5, 1, 3])
    same(settled([0.004 * BELOW], scale=2.5), [1, 1, 2])
    same(settled([0.004 * ABOVE, 0], scale=2.5), [1.5, 1, 3])
    # What two longer boxes do not halve has left for good.
    same(settled([0.4, 0.3, 0.2 * ABOVE]), [1.5**2, 1, 4])
    same(settled([0.4, 0.3, 0.2 * BELOW, 0]), [1.5**3, 1, 5])


def test_a_box_is_refined_while_half_the_change_from_a_shift_matters():
    same(settled([0], aliased=[0.02 * BELOW]), [1, 1, 2])
    same(settled([0, 0], aliased=[-0.02 * ABOVE, 0]), [1, 1.5, 4])


def test_an_allowance_may_be_spent_to_the_last():
    allowance = Allowance(5)
    allowance.spend(2)
    allowance.require(3)
    for seconds in 3 * ABOVE, math.nan:
        with pytest.raises(Unaffordable):
            allowance.spend(seconds)


@pytest.mark.parametrize(("integrator", "order"), [("verlet", 2), ("order4", 4), ("order6", 6)])
def test_the_step_is_halved_until_the_state_settles_and_then_extrapolated(integrator, order):
    def walk(box, axes, stages, readers):
        same(sum(stages), 1)
        walks.append(len(stages))
        error = size * (walks[0] / len(stages)) ** order
        return Walked({"c": 0.3 + 9 * error}, np.array([error / 0.25**0.5]), 0, None)

    box = SimpleNamespace(axes=(np.array([0, 0.25]),))
    problem = SimpleNamespace(walk=walk, seconds=lambda *_: 0)
    for factor in BELOW, ABOVE:
        size, walks = 0.1 * factor / (1 - 0.5**order), []
        first = walk(box, None, quantum.STAGES[integrator], None)
        found = quantum._without_step_error(problem, box, integrator, {}, first, Allowance(1))
        same(found["c"], 0.3)
        assert len(walks) == (2 if factor < 1 else 3)


def test_noise_is_taken_out_of_a_measured_distance_in_squares():
    one = np.ones(1)
    estimate = Estimate(one, one, one, 0.08 * one)
    for is_state, noise in (True, 0.12), (False, 0.2):
        distance = math.hypot(0.3, noise, 0.1) * one
        distances = quantum.Distances(distance, 0.05 * one, one)
        same(quantum.divide(distances, estimate, is_state, 0.1 * one, 0.2 * one), [[0.05], [0.3]])
    same(quantum.divide(distances, estimate, False, 0.1 * one, 0.4 * one), [[0.05], [0.4]])
    for factor in BELOW, ABOVE:
        assert quantum.is_faint(quantum.Distances(0.4 * factor * one, 0, 0), estimate) == (factor < 1)


def test_an_ensemble_is_summed_on_the_solvers_grid():
    state = hk.Gaussian([0.4, 3.0], [0.5, -0.7], [1.5, 0.9])
    job = SimpleNamespace(problem=posed(state=state), engine="numpy")
    ensemble = SimpleNamespace(q=state.q[None, None], p=state.p[None, None], value=np.c_[0.6j])
    allowance = Allowance(1)
    (psi,) = quantum._summed(job, ensemble, BOX.axes, allowance)
    bra = overlap_reader(state, None, HBAR).on(BOX.axes)
    same(bra(psi), 0.6j, 1e-6)
    assert 0 < allowance.seconds < 1


def test_the_comparison_refuses_what_would_not_fit_in_memory(monkeypatch):
    monkeypatch.setattr(quantum.validate, "fits_in_memory", lambda *x: asked.append(x[1]))
    asked, job = [], SimpleNamespace(problem=posed())
    for what in hk.Wavefunction(LINE.axes, [3, 4, 9]), hk.Autocorrelation():
        quantum._check_memory(job, "x", quantum.Plan(what, BOX.axes, (), True))
    assert asked == [64 * 45 * 27 * times for times in (4, 1)]  # four complex numbers each
