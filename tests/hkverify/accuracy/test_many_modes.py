"""Budgets for couplings that no cut holds. The truth is from `reference`.

A measured total must be within a factor 1.5 of the true error, and an estimated one within 2.
"""

import numpy as np
import pytest

import hkverify as hk
from hkverify.accuracy import evidence
from reference import basis, split_operator, states
from tests.calibration.generator import Rotated, random_rotation
from tests.support import doubts_expected, shared

SINES = "(x^2 + 1.3*y^2 + 0.7*z^2)/2 + 0.5*sin(x)*sin(y)*sin(z)"
#: Its lowest level, by Lanczos's method on grids of 24³ and 32³ points.
GROUND = 1.485836
DT, STEPS = 0.1, 200
TIMES = DT * np.arange(STEPS + 1)
RUN = {"dt": DT, "steps": STEPS, "integrator": "order4", "trajectories": 8192, "seed": 1}


def audited(potential, state, **changes):
    options = RUN | {"observe": {"c": hk.Autocorrelation()}} | changes
    (estimate,) = hk.audit(potential, state, **options).values()
    return estimate


@shared
def solved(formula, axis, size):
    """C of the Gaussian at the origin, with a sixteenth of Verlet's error."""
    axes = (np.linspace(*axis),) * size
    values = hk.Expression(formula, list("xyz"[:size]))(*np.meshgrid(*axes, indexing="ij"))
    start = states.gaussian(axes, q=[0] * size, p=0, gamma=1)
    found = split_operator.solve(values, start, axes, dt=DT / 4, steps=4 * STEPS)
    return found.autocorrelation[::4]


def assert_covered(estimate, true, factor):
    error = estimate.distance(true).max()
    assert error > 5 * estimate.error.max()  # so it is the method's part that is judged
    assert error / factor < estimate.budget.total.max() < error * factor


def assert_lowest_line(estimate, level, factor):
    line = estimate.spectrum().peaks().iloc[0]
    error = line["energy"] - level
    assert 1 / factor < line["energy_total_error"] / abs(error) < factor
    assert 1 / factor < estimate.budget.level_shift / error < factor


def test_three_modes_at_once(measured):
    c = audited(hk.Expression(SINES, list("xyz")), hk.Gaussian([0, 0, 0], 0, 1))
    assert c.budget.measured == measured
    assert_covered(c, solved(SINES, (-6, 6, 24), 3), 1.5 if measured else 2)
    assert_lowest_line(c, GROUND, 1.5 if measured else 2)


def test_the_lowest_line_has_its_own_shift_under_a_displaced_packet(estimated):
    c = audited(hk.Expression(SINES, list("xyz")), hk.Gaussian([1, 1, 1], 0, 1), steps=2 * STEPS)
    line = c.spectrum().peaks().iloc[0]
    assert 1 / 2 < line["energy_total_error"] / abs(line["energy"] - GROUND) < 2


@doubts_expected
def test_what_chaos_loses_to_discarding_is_counted_but_not_overstated(measured):
    formula, packet = "(x^2 + y^2)/2 + 0.25*x^2*y^2", {"q": [2.5, 0.7], "p": [0, 1.5], "gamma": 1}
    potential, axes = hk.Expression(formula, ["x", "y"]), (np.linspace(-11, 11, 108),) * 2
    values, start = potential(*np.meshgrid(*axes, indexing="ij")), states.gaussian(axes, **packet)
    true = split_operator.solve(
        values, start, axes, dt=DT / 4, steps=4 * STEPS, edge_tolerance=1e-4
    )
    c = audited(potential, hk.Gaussian(**packet), trajectories=2**15)
    assert c.budget.measured == measured
    assert c.budget.discarded[-1] > c.error[-1]
    error, factor = c.distance(true.autocorrelation[::4]).max(), 1.5 if measured else 2
    assert error / factor < c.budget.total.max() < error * factor


def test_the_same_among_five_rotated_modes_in_other_units(rng):
    """With the mass m and ħ, lengths scale by √(ħ/m), and energies by ħ."""
    mass, hbar = 7.0, 0.3
    inner = hk.Expression(f"{hbar}*({SINES} + 1.28*u^2 + 0.18*v^2)", list("xyzuv"))
    rotation = random_rotation(rng, 5)
    gamma = mass * rotation.T * [1, 1, 1, 1.6, 0.6] @ rotation
    state = hk.Gaussian([0] * 5, 0, (gamma + gamma.T) / 2)
    c = audited(Rotated(inner, rotation * (mass / hbar) ** 0.5), state, mass=mass, hbar=hbar)
    others = (1.6 + 0.6) / 2
    assert_covered(c, solved(SINES, (-6, 6, 24), 3) * np.exp(-1j * others * TIMES), 2)
    assert_lowest_line(c, hbar * (GROUND + others), 2)


@doubts_expected
def test_six_modes_that_are_all_coupled_in_pairs():
    unit = np.eye(6, dtype=int)
    terms = {tuple(2 * x): 0.4 + 0.04 * k for k, x in enumerate(unit)}
    terms |= {tuple(2 * (unit[i] + unit[j])): 0.003 for i in range(6) for j in range(i)}
    formula = " + ".join(
        "*".join([str(c), *(f"{x}^{n}" for x, n in zip("xyzuvw", powers, strict=True) if n)])
        for powers, c in terms.items()
    )
    c = audited(hk.Expression(formula, list("xyzuvw")), hk.Gaussian([0] * 6, 0, 1))
    assert_covered(
        c,
        basis.autocorrelation(TIMES, terms=terms, q=[0] * 6, p=0, cutoff=10, edge_tolerance=1e-4),
        2,
    )


@doubts_expected
@pytest.mark.parametrize("feature", ["0.05*x^4", "0.1*exp(-4*x^2)"], ids=["wall", "narrow hump"])
def test_the_total_holds_if_no_cut_can_be_afforded(estimated, monkeypatch, feature):
    monkeypatch.setattr(evidence, "_CUT_SECONDS", 0)
    monkeypatch.setattr(evidence, "_SHARE_OF_RUN", 0)
    c = audited(hk.Expression(f"x^2/2 + {feature}", "x"), hk.Gaussian(0, 0, 1))
    assert_covered(c, solved(f"x^2/2 + {feature}", (-8, 8, 128), 1), 2)


@doubts_expected
def test_an_error_in_how_position_and_momentum_are_correlated(estimated):
    """The packet only breathes, so that ⟨x⟩⟨p⟩ is nought."""
    potential, state = hk.Expression("x^2/2 + 0.05*x^4", "x"), hk.Gaussian(0, 0, 2)
    options = {"observe": {"xp": hk.Expectation("x*p_x")}, "trajectories": 2**15}
    true = audited(potential, state, quantum=True, **options).quantum
    xp = audited(potential, state, **options)
    assert not xp.budget.measured
    assert_covered(xp, true, 2)


@doubts_expected
def test_the_quantum_solution_outgrows_a_grid_that_the_packet_leaves():
    x, wide = np.linspace(0, 1, 11), np.linspace(-10, 10, 201)
    state, potential = hk.Gaussian(2, 0, 1), hk.Expression("x^2/2 + 0.01*x^4", "x")
    psi = audited(potential, state, quantum=True, steps=15, observe={"psi": hk.Wavefunction(x)})
    start = states.gaussian(wide, q=2, p=0, gamma=1)
    true = split_operator.solve(potential(wide), start, wide, dt=DT / 32, steps=32 * 15)
    assert psi.quantum_error < 1e-3
    assert psi.distance(psi.quantum) == pytest.approx(psi.distance(true.psi[:, 100:111]), abs=1e-3)
