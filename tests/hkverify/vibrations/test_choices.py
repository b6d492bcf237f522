"""Partners, blocks, trial states and the minimum, against dense matrices."""

import math

import numpy as np
import pytest

import hkverify as hk
from hkverify.model.minimum import Surface
from hkverify.vibrations import settings, well
from hkverify.vibrations.hamiltonian import Hamiltonian
from hkverify.vibrations.settings import Screen, listed_states, trial_state
from tests.small import normal_modes, same, states_numbers
from tests.support import HBAR, HESSIAN, MASS

OMEGA = np.array([1.0, 2.07, 1.13])
CONSTANTS = {(0, 0, 1): 0.05, (1, 1, 1): -0.2, (0, 1, 2): 0.04, (0, 0, 2): 0.08, (0, 0, 2, 2): 0.03}
HAMILTONIAN = Hamiltonian(
    OMEGA, well.closed_form(hk.ForceField(OMEGA, CONSTANTS).anharmonicity, 1.0)
)
BASIS = listed_states(3, 6)
HARMONIC = HAMILTONIAN.harmonic(BASIS)
COUPLINGS = HAMILTONIAN.matrix(BASIS) - np.diag(HARMONIC)
WIDTH = 0.15


def test_partners_are_those_of_van_vlecks_theory_and_the_two_level_problem():
    gaps = HARMONIC[:, None] - HARMONIC
    inverse = -np.expm1(-(gaps**2) / (2 * WIDTH**2)) / np.where(gaps == 0, 1, gaps)
    second = (COUPLINGS * inverse) @ COUPLINGS
    effective = np.diag(HARMONIC) + COUPLINGS + (second + second.T) / 2
    screen = Screen(HAMILTONIAN, listed_states(3, 2), WIDTH)
    assert set(screen.partners((0, 1, 0))) == {(2, 0, 0), (1, 0, 1)}
    assert (0, 0, 2) in screen.partners((2, 0, 0))
    for state in (0, 1, 0), (2, 0, 0):
        for other, found in screen.partners(state).items():
            m, n = BASIS.index(state), BASIS.index(other)
            doubt = abs(second[m, m] - second[n, n]) / 5
            gap = max(abs(effective[m, m] - effective[n, n]) - doubt, 0)
            levels, vectors = np.linalg.eigh([[0, effective[m, n]], [effective[m, n], gap]])
            same(found.shift, -levels[0] * math.exp(-(gap**2) / (2 * WIDTH**2)))
            same(found.weight, vectors[1, 0] ** 2)


def test_a_trial_state_is_an_eigenvector_among_the_states_that_lower_it_most():
    own = BASIS.index((0, 1, 0))
    gaps = np.abs(HARMONIC - HARMONIC[own])
    lowering = COUPLINGS[own] ** 2 / np.where(gaps > 1.5 * WIDTH, gaps, np.inf)
    trial = trial_state(HAMILTONIAN, (0, 1, 0), WIDTH, influential=False)
    assert trial.states == tuple(BASIS[k] for k in [own, *np.argsort(-lowering)[:6]])
    matrix, vector = HAMILTONIAN.matrix(trial.states), np.array(trial.coefficients)
    same(matrix @ vector, vector @ matrix @ vector * vector)
    assert vector[0] ** 2 > 0.9


def test_newtons_step_reaches_a_parabolas_minimum_and_is_measured_in_its_widths():
    centre, start = np.array([0.3, -0.2, 0.5]), np.array([1.1, 0.4, -0.6])
    potential = hk.Harmonic(HESSIAN, q_eq=centre)
    step, length = Surface(potential, MASS, HBAR).newton_step(start)
    modes = normal_modes(potential, start, MASS, HBAR)
    same(start + step, centre)
    same(length, np.abs(np.linalg.solve(modes.axes, step)).max())


def test_a_saddle_is_refused_with_the_direction_in_which_it_falls():
    with pytest.raises(ValueError, match="saddle") as refusal:
        normal_modes(hk.Harmonic([[1, 4], [4, 4]], [2, 3]), np.array([2.0, 3]), MASS[:2], HBAR)
    values, vectors = np.linalg.eig(np.array([[1, 4], [4, 4]]) / MASS[:2, None])
    direction = np.abs(vectors[:, values.argmin()])
    states_numbers(str(refusal.value).replace("-", ""), 2, 3, *direction / direction.max())


@pytest.mark.parametrize("formula", ["x^4 - 3*x + y^4 + y + x*y/3", "exp(x) - 2*x + cosh(y - x)"])
def test_a_well_has_the_same_modes_in_any_units(formula):
    def found(length, energy, time):
        scaled = formula.replace("exp", "E").replace("x", "(x/L)").replace("y", "(y/L)")
        text = f"V*({scaled.replace('E', 'exp')})"
        potential = hk.Expression(text, ["x", "y"], {"V": energy, "L": length})
        mass = MASS[:2] * energy * time**2 / length**2
        modes = normal_modes(potential, np.zeros(2), mass, HBAR * energy * time)
        return [modes.centre / length, modes.omega * time]

    same(found(1e5, 1e-9, 1e12), found(1.0, 1.0, 1.0))


def test_a_crowded_block_owns_up_to_the_partners_that_it_leaves_out():
    # The overtones and combinations of five soft modes all lie under the stiff one's line.
    omega = np.array([2.0, 0.98, 0.99, 1.0, 1.01, 1.02])
    constants = {(0, i, j): 0.02 + 0.003 * (i + j) for i in range(1, 6) for j in range(i, 6)}
    series = well.closed_form(hk.ForceField(omega, constants).anharmonicity, 1.0)
    screen = Screen(Hamiltonian(omega, series), listed_states(6, 1), WIDTH)
    stiff = (1, 0, 0, 0, 0, 0)
    (block,) = [x for x in settings.choose_blocks(screen) if x.states[0] == stiff]
    shifts = screen.shifts(stiff)
    left_out = [shifts[x] for x in shifts if x not in block.states]
    assert 0 < max(left_out) <= min(shifts[x] for x in block.states[1:])
    same(block.omitted, [np.linalg.norm(left_out)])
