"""Partners, blocks, trial states and settings, against dense matrices and their stated limits."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

import hkverify as hk
from hkverify.units import Units
from hkverify.vibrations import anharmonicity, blocks, settings, well
from hkverify.vibrations.blocks import Coupling, Screen, StateBlock, listed_states
from hkverify.vibrations.hamiltonian import Hamiltonian
from hkverify.vibrations.molecule import Molecule
from hkverify.vibrations.trial import trial_state
from tests.small import ABOVE, BELOW, posed, same, states_numbers
from tests.support import HBAR, HESSIAN, MASS

OMEGA = np.array([1.0, 2.07, 1.13])
CONSTANTS = {(0, 0, 1): 0.05, (1, 1, 1): -0.2, (0, 1, 2): 0.04, (0, 0, 2): 0.08, (0, 0, 2, 2): 0.03}
HAMILTONIAN = Hamiltonian(OMEGA, anharmonicity.closed_form(hk.ForceField(OMEGA, CONSTANTS), 1.0))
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


def test_partners_are_sought_within_three_widths():
    for factor in BELOW, ABOVE:
        screen = Screen(HAMILTONIAN, listed_states(3, 1), 0.07 / 3 * factor)
        assert ((2, 0, 0) in screen.partners((0, 1, 0))) == (factor > 1)
        screen = Screen(HAMILTONIAN, listed_states(3, 1), 0.13 / 3 * factor)
        assert ((0, 0, 1) in screen._candidates((1, 0, 0))) == (factor > 1)


def made_up(listed, partners):
    """A screen of states (n,), whose lines are 4 wide. `partners` has (shift, weight) by pair."""
    screen = Screen(HAMILTONIAN, [(n,) for n in listed], 4.0)
    screen.partners = lambda state: {
        (other,): Coupling(*x) for (own, other), x in partners.items() if (own,) == state
    }
    return screen


def test_a_partners_partners_count_with_its_weight():
    onward = {(5, 0): (9, 0.5), (5, 6): (0.7, 0.1), (5, 7): (0.4, 0), (6, 8): (9, 0.5)}
    screen = made_up([0], {(0, 5): (0.3, 0.0201), (0, 6): (0.2, 0.02)} | onward)
    expected = {(5,): 0.3, (6,): 0.2 + 0.0201 * 0.7, (7,): 0.0201 * 0.4}
    assert screen.shifts((0,)) == pytest.approx(expected)
    assert screen.influential() == {(0,), (5,)}


@pytest.mark.parametrize(
    ("shift", "weight", "sizes"),
    [(0.00201, 0.101, [2]), (0.00201, 0.1, [2, 1]), (0.00199, 0.4, [1, 1])],
)
def test_listed_states_share_a_block_only_if_they_mix(shift, weight, sizes):
    found = blocks.choose_blocks(made_up([0, 1], {(0, 1): (shift, weight)}))
    assert [len(block.states) for block in found] == sizes


@pytest.mark.parametrize("members", [1, 2, 3])
def test_a_block_takes_the_strongest_partners_and_owns_up_to_the_rest(members):
    partners = {(0, n): (0.01 * n, 0) for n in range(10, 30)}
    mixing = {(n, 0): (0.1, 0.0) for n in range(1, members)}
    listed = [(n,) for n in range(members)]
    block = blocks._block(made_up(range(members), partners | mixing), listed)
    assert block.states == (*listed, *[(n,) for n in range(29, 19 - members, -1)])
    same(block.omitted, [0.01 * np.linalg.norm(range(10, 20 - members))] + [0] * (members - 1))


def test_a_trial_state_is_an_eigenvector_among_the_states_that_lower_it_most():
    own = BASIS.index((0, 1, 0))
    gaps = np.abs(HARMONIC - HARMONIC[own])
    lowering = COUPLINGS[own] ** 2 / np.where(gaps > 1.5 * WIDTH, gaps, np.inf)
    trial = trial_state(HAMILTONIAN, (0, 1, 0), WIDTH, influential=False)
    assert trial.states == tuple(BASIS[k] for k in [own, *np.argsort(-lowering)[:6]])
    matrix, vector = HAMILTONIAN.matrix(trial.states), np.array(trial.coefficients)
    same(matrix @ vector, vector @ matrix @ vector * vector)
    assert vector[0] ** 2 > 0.9
    for factor in BELOW, ABOVE:
        trial = trial_state(HAMILTONIAN, (0, 1, 0), 0.07 / 1.5 * factor, influential=True)
        assert ((2, 0, 0) in trial.states) == (factor < 1)


def chosen(monkeypatch, step_error=0.0, omitted=lambda tau: 0.0, lasting=math.inf, kept=0.0):
    """For ω = 2.5 and 1. The step errs by `step_error` quanta at two steps an observation."""

    def term_error(problem, engine, time, dt, integrator):
        return step_error * 2.5 * time * (dt / (math.pi / 2.5 / 6.5)) ** 4

    def choose_blocks(screen):
        return [StateBlock(((0, 0),), (0.0, omitted(2.5 * HBAR / screen.width) * 2.5 * HBAR))]

    def follow(problem, engine, q, p, steps):
        starts.extend([q, p])
        shares = np.where(steps * problem.dt * 2.5 < lasting, 1.0, kept)
        return (SimpleNamespace(kept=share) for share in shares)

    monkeypatch.setattr(settings, "term_error", term_error)
    monkeypatch.setattr(settings, "choose_blocks", choose_blocks)
    monkeypatch.setattr(settings.pilot, "follow", follow)
    starts = []
    potential = hk.Harmonic(1.3 * np.array([1, 2.5]) ** 2, q_eq=[3.0, -2.0])
    molecule = Molecule(potential, 1.3, HBAR, None, 0, Units())
    problem, what = molecule._afresh("numpy")
    # They are spread as the Husimi density is, twice as widely in variance as the state.
    q, p = problem.scatter(len(starts[0][0]))
    same(starts[0] - problem.centres, 2**0.5 * (q - problem.centres))
    same(starts[1], 2**0.5 * p)
    return what.settings


def test_the_step_is_halved_until_it_shifts_levels_by_a_two_thousandth(monkeypatch):
    for error, stride in (BELOW, 2), (ABOVE, 4), (16**2 * ABOVE, 16), (1e9, 32):
        found = chosen(monkeypatch, step_error=5e-4 * error)
        assert found.stride == stride
        same(found.step_error, 5e-4 * error * 2.5 * HBAR * (2 / stride) ** 4)
        spacing = found.dt * found.stride
        same(2 * math.pi / 2.5 / spacing, 6.5)
        assert 0 <= found.steps * found.dt - 3.5 * found.damping_time < spacing
        assert found.steps % stride == 0


@pytest.mark.parametrize(
    ("enough", "lasting", "kept", "tau"),
    [(0, 999, 0, 7), (13, 999, 0, 14), (99, 999, 0, 56), (99, 55, 0.69, 20), (99, 55, 0.7, 56)],
)
def test_the_signal_is_as_short_as_blocks_allow_and_as_trajectories_last(
    monkeypatch, enough, lasting, kept, tau
):
    def omitted(tau):
        return 5e-4 * (BELOW if tau > enough else ABOVE)

    same(chosen(monkeypatch, 0.0, omitted, lasting, kept).damping_time * 2.5, tau)


def test_the_density_follows_a_term_of_sixth_degree():
    # Under ρ_a the mean of |α|² is a·D/2. Under |α|⁶ times Husimi's it is D + 3.
    same([settings._density(size) * size / 2 for size in (3, 5, 14)], [6, 8, 17])
    assert settings._density(1) == settings._density(2) == 4


def test_the_default_count_is_the_power_of_two_that_forty_seconds_pay_for():
    problem = posed()  # whose step is reckoned at 1e-7 s with NumPy; an overlap is at 1e-6 s
    for seconds, count in (1e-9, 2**15), (BELOW, 2**14), (ABOVE, 2**13), (99, 2**13):
        each = seconds * 40 / 2**14
        assert settings._affordable(problem, "numpy", 0.3 * each / 1e-7, 0.7 * each / 1e-6) == count


def test_newtons_step_reaches_a_parabolas_minimum_and_is_measured_in_its_widths():
    centre, start = np.array([0.3, -0.2, 0.5]), np.array([1.1, 0.4, -0.6])
    potential = hk.Harmonic(HESSIAN, q_eq=centre)
    step, length = well._Surface(potential, MASS, HBAR).newton_step(start)
    modes = well.find_modes(potential, start, MASS, HBAR)
    same(start + step, centre)
    same(length, np.abs(np.linalg.solve(modes.axes, step)).max())


@pytest.mark.parametrize("formula", ["x^4 - 3*x + y^4 + y + x*y/3", "exp(x) - 2*x + cosh(y - x)"])
def test_the_search_for_a_minimum_takes_the_same_path_in_any_units(formula):
    def visited(length, energy, time):
        class Noting(well._Surface):
            def terms(self, q):
                places.append(q / length)
                return super().terms(q)

        places = []
        scaled = formula.replace("exp", "E").replace("x", "(x/L)").replace("y", "(y/L)")
        text = f"V*({scaled.replace('E', 'exp')})"
        potential = hk.Expression(text, ["x", "y"], {"V": energy, "L": length})
        mass = MASS[:2] * energy * time**2 / length**2
        Noting(potential, mass, HBAR * energy * time)._downhill(np.zeros(2))
        return places[:6]  # later, rounding may decide whether a step is taken

    same(visited(8.0, 1 / 32, 128.0), visited(1.0, 1.0, 1.0))


def test_a_saddle_is_refused_with_the_direction_in_which_it_falls():
    with pytest.raises(ValueError, match="saddle") as refusal:
        well.find_modes(hk.Harmonic([[1, 4], [4, 4]], [2, 3]), np.array([2.0, 3]), MASS[:2], HBAR)
    values, vectors = np.linalg.eig(np.array([[1, 4], [4, 4]]) / MASS[:2, None])
    direction = np.abs(vectors[:, values.argmin()])
    states_numbers(str(refusal.value).replace("-", ""), 2, 3, *direction / direction.max())


def test_a_well_is_refused_once_a_fundamental_shifts_by_four_quanta():
    def check(shift):
        # To first order, φq⁴/24 shifts the fundamental by φħ²/8.
        field = hk.ForceField([1.0, 2.0], {(1, 1, 1, 1): 8 * shift * 2.0 / HBAR})
        hamiltonian = Hamiltonian(HBAR * field.omega, anharmonicity.closed_form(field, HBAR))
        Molecule(field, None, HBAR, None, 1, Units())._check_parabola(hamiltonian)

    check(4 * BELOW)
    with pytest.raises(ValueError, match=r"ħω = 1\.4 has an anharmonicity of 4 times.*the units"):
        check(4 * ABOVE)


@pytest.mark.parametrize(("size", "joined"), [(2, 2), (6, 6), (7, 4), (30, 3), (60, 2)])
def test_quadrature_joins_as_many_modes_as_its_points_pay_for(monkeypatch, size, joined):
    def term(excess, size, modes, points):
        counts[len(modes)] = points
        return nothing

    counts = {}
    nothing = anharmonicity.Polynomial(np.zeros((0, size), int), np.zeros(0))
    monkeypatch.setattr(anharmonicity, "_joint_term", term)
    monkeypatch.setattr(anharmonicity.itertools, "combinations", lambda x, n: [x[:n]])
    anharmonicity.by_quadrature(None, np.ones(size))
    assert list(counts) == list(range(1, joined + 1))
    for n, points in counts.items():
        paid = [k for k in range(3, 16, 2) if math.comb(size, n) * k**n <= 200_000]
        assert points == max(paid, default=3)
