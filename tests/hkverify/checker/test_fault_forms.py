"""Each form of a fault does to an oscillator's trajectory what its text says."""

from functools import cache

import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.linalg import expm

import hkverify as hk
from hkverify.checker import faults
from hkverify.checker.imitation import Imitation
from hkverify.checker.mistake import Setup, joint_setup
from hkverify.checker.series import AUTOCORRELATION, TRAJECTORY, Series
from tests.small import ANGSTROM, EV, FS, UNITS, posed, same
from tests.support import GAMMA, HBAR, HESSIAN, MASS, P, Q, packet

K, M, G = HESSIAN[:2, :2], MASS[:2], GAMMA[:2, :2]
Z, TIME = np.concatenate([Q[:2], P[:2]]), 0.4
PROBLEM = posed(hk.Harmonic(K), hk.Gaussian(**packet(2)), mass=M, dt=0.08)
THEIRS = Series(
    TRAJECTORY, np.array([0, TIME]), np.zeros((2, 22)), np.arange(22), start=Z.reshape(2, 2)
)
FORMS = {x.text: x for x in faults.fixed_forms(PROBLEM, THEIRS)}
#: (ω·dt)⁴ for our own steps, which are of fourth order.
STEPS = 0.1**4


@cache
def row(text=None):
    """q, p, S, R and M at the last time, with that mistake."""
    runs = Imitation(PROBLEM, hk.Husimi(), THEIRS, 0.08, phase_per_step=0.1)
    values = runs.moments((FORMS[text],) if text else ()).value[-1]
    return values[:4].real, values[4].real, values[5], values[6:].real.reshape(4, 4)


def generator(hessian=K, inverse_mass=1 / M):
    return np.block([[0 * K, np.diag(inverse_mass)], [-hessian, 0 * K]])


def flow(time=TIME, **changes):
    return expm(time * generator(**changes))


def prefactor(matrix, gamma=G):
    (qq, qp), (pq, pp) = matrix.reshape(2, 2, 2, 2).swapaxes(1, 2)
    inverse = np.linalg.inv(gamma)
    return (
        np.linalg.det((qq + inverse @ pp @ gamma - 1j * qp @ gamma + 1j * inverse @ pq) / 2) ** 0.5
    )


def test_each_wrong_action_is_its_sum_of_the_two_integrals():
    def energies(time):
        q, p = np.split(flow(time) @ Z, 2)
        return np.array([p @ (p / M) / 2, q @ K @ q / 2])

    t, v = quad_vec(energies, 0, TIME)[0]
    expected = {
        None: t - v,
        "S has the wrong sign": v - t,
        "S is left out": 0,
        "S is ∫(T + V) dt": t + v,
        "S is −∫(T + V) dt": -t - v,
        "S is ∫p dq": 2 * t,
        "S is ∫T dt": t,
        "S is −∫V dt": -v,
        "S is ∫(2T − V) dt": 2 * t - v,
        "S is not divided by ħ": HBAR * (t - v),
        "T in the action lacks the mass": M.mean() * t - v,
    }
    same([row(text)[1] for text in expected], list(expected.values()), STEPS)


ROOTS = np.sqrt(np.outer(M, M))
OFF = K - np.diag(np.diag(K))
EQUATIONS = {
    "the Hessian is 0.5 times that of V": {"hessian": K / 2},
    "the Hessian is 2 times that of V": {"hessian": 2 * K},
    "the Hessian has the wrong sign": {"hessian": -K},
    "the Hessian is left out": {"hessian": 0 * K},
    "the Hessian is divided by the mass": {"hessian": K / ROOTS},
    "the Hessian is multiplied by the mass": {"hessian": K * ROOTS},
    "the Hessian lacks its off-diagonal entries": {"hessian": K - OFF},
    "the Hessian has off-diagonal entries of the wrong sign": {"hessian": K - 2 * OFF},
    "the Hessian has off-diagonal entries that are doubled": {"hessian": K + OFF},
    "the Hessian has off-diagonal entries that are halved": {"hessian": K - OFF / 2},
    "dM_q/dt is 0.5 times M_p/m": {"inverse_mass": 0.5 / M},
    "dM_q/dt is 2 times M_p/m": {"inverse_mass": 2 / M},
    "dM_q/dt has the wrong sign": {"inverse_mass": -1 / M},
    "dM_q/dt lacks the mass": {"inverse_mass": np.ones(2)},
    "dM_q/dt is m·M_p": {"inverse_mass": M},
    "M is that of mass-weighted coordinates": {"hessian": K / ROOTS, "inverse_mass": np.ones(2)},
}


def test_each_wrong_equation_moves_the_stability_matrix_and_not_the_path():
    for text, changes in EQUATIONS.items():
        z, _, r, matrix = row(text)
        share = 0.08**2 if FORMS[text].setup.step else STEPS  # some take their Verlet steps
        same(z, flow() @ Z, share)
        same(matrix, flow(**changes), share)
        same(r, prefactor(matrix))
    euler = row("M is moved by Euler's method, which is of first order")[3]
    same(euler, np.linalg.matrix_power(np.eye(4) + 0.08 * generator(), 5))


def test_each_mix_up_of_blocks_shows_in_the_prefactor_or_the_columns_or_both():
    right = row()[3]
    (qq, qp), (pq, pp) = right.reshape(2, 2, 2, 2).swapaxes(1, 2)
    expected = {
        "M is transposed": [[qq.T, pq.T], [qp.T, pp.T]],
        "M_qp and M_pq are swapped": [[qq, pq], [qp, pp]],
        "M_qq and M_pp are swapped": [[pp, qp], [pq, qq]],
        "q and p are swapped in M": [[pp, pq], [qp, qq]],
        "M_qp has the wrong sign": [[qq, -qp], [pq, pp]],
        "M_pq has the wrong sign": [[qq, qp], [-pq, pp]],
        "M_qp and M_pq have the wrong sign": [[qq, -qp], [-pq, pp]],
        "M_qq stands for M_pp": [[qq, qp], [pq, qq]],
        "M_pp stands for M_qq": [[pp, qp], [pq, pp]],
        "each block of M is transposed": [[qq.T, qp.T], [pq.T, pp.T]],
        "the steps' matrices are multiplied in the wrong order": [[pp.T, qp.T], [pq.T, qq.T]],
        "the blocks of M lack their off-diagonal entries": np.array([[qq, qp], [pq, pp]])
        * np.eye(2),
    }
    for text, parts in expected.items():
        mixed = np.block([list(x) for x in parts])
        for lead, in_r, printed in [
            ("", mixed, mixed),
            ("in R, ", mixed, right),
            ("in the file's columns, ", right, mixed),
        ]:
            same(row(lead + text)[2], prefactor(in_r))
            same(row(lead + text)[3], printed)
    bare = np.linalg.det((qq + pp - 1j * qp @ G + 1j * np.linalg.inv(G) @ pq) / 2) ** 0.5
    same(row("in R, M_pp stands for γ⁻¹M_pp γ")[2], bare)


def test_each_wrong_prefactor():
    _, _, right, matrix = row()
    turned = np.outer(*[1 / np.diag(G)] * 2) * G  # its diagonal is that of 1/γ
    expected = {
        "R is left out": 1,
        "|R| stands for R": abs(right),
        "R² stands for R": right**2,
        "R is conjugated": right.conjugate(),
        "γ and 1/γ are swapped in R": prefactor(matrix, turned),
    }
    for where in "γ", "γ in R alone":
        for factor, remark in (2, ""), (0.5, ""), (HBAR, "ħγ"), (1 / HBAR, "γ/ħ"):
            text = f"{where} is {factor:.4g} times the problem's"
            text += f": it is {remark}, with ħ = 0.7" if remark else ""
            expected[text] = prefactor(matrix, factor * G)
    same([row(text)[2] for text in expected], list(expected.values()), STEPS)


def test_each_wrong_path():
    flipped = np.array([1, 1, -1, -1])
    expected = {
        "the initial momentum is reversed": flow() @ (flipped * Z),
        "p is reversed at time t": flipped * (flow() @ Z),
        "the mass is left out": flow(inverse_mass=np.ones(2)) @ Z,
        "the mass is 2 times the problem's": flow(inverse_mass=0.5 / M) @ Z,
        "the mass and γ are 0.5 times the problem's": flow(inverse_mass=2 / M) @ Z,
        "the row for t holds the state at 2·t": flow(0.8) @ Z,
        "the row for t holds the state at t+0.08 a.u.": flow(0.48) @ Z,
        "the row for t holds the state at t-0.08 a.u.": flow(0.32) @ Z,
        "the row for t holds the state at t+0.4 a.u.": flow(0.8) @ Z,
    }
    same([row(text)[0] for text in expected], list(expected.values()), STEPS)


def test_the_factors_that_are_tried_are_those_of_the_usual_units():
    def values(fault, field):
        found = (getattr(x.setup, field) for x in FORMS.values() if x.fault == fault)
        return sorted({x for x in found if np.ndim(x) == 0} - {1})

    paces = [FS, 1000 * FS, 2 * np.pi, 2, 0.08, HBAR]
    assert values("time-unit", "pace") == pytest.approx(sorted(paces + [1 / x for x in paces]))
    amu = hk.atomic("amu")
    assert values("mass", "mass") == pytest.approx([1 / amu, 0.5, 2, amu])
    in_their_units = [HBAR, HBAR / (EV * FS), HBAR * FS / (amu * ANGSTROM**2)]
    assert faults._values_of_hbar(posed(units=UNITS)) == pytest.approx(in_their_units)


def test_a_hessian_from_another_place():
    problem = posed()
    taken = {
        x.text: x.setup.variation.hessian for x in faults.FAULTS["hessian"].forms(problem, THEIRS)
    }
    sample = type("Sample", (), {"q": np.array([[0.5]])})
    now = type("Now", (), {"problem": problem, "q": Q[:1, None], "p": 1.3 * P[:1, None]})
    now.sample = sample
    places = {
        "is taken at the last step's position": 0.85,
        "is taken at the last step's position in one of the two half steps": 0.825,
        "stays that at the trajectory's start": 0.5,
        "is always that at the minimum": 0.1,
    }
    for text, q in places.items():
        found = taken[f"the Hessian {text}"](None, now)[0, 0]
        same(found, problem.terms(np.array([[q]])).hessian[0, 0], 1e-6)


@pytest.mark.parametrize(("density", "variance"), [("sqrt-Husimi", 2), ("Husimi", 1)])
def test_points_with_half_the_variance_shrink_the_overlap_at_the_start(density, variance):
    theirs = Series(AUTOCORRELATION, np.zeros(1), np.zeros((1, 1)))
    mistake = FORMS[f"the points have half the variance that {density} weights need"]
    found = Imitation(PROBLEM, hk.Husimi(), theirs, 0.1).moments((mistake,), 4096)
    # In each mode, a term is variance · exp(−|α|²(1 − 1/variance)), and |α|² is exponential.
    expected = (variance / (1 + (variance - 1) / 2)) ** 2 if variance > 1 else 1
    assert found.value.item() == pytest.approx(
        expected, abs=4 * (found.variance.item() / 4096) ** 0.5
    )


def test_mistakes_join_their_changes():
    texts = "the mass and γ are 0.5 times the problem's", "the mass is 2 times the problem's"
    assert joint_setup(FORMS[text] for text in texts) == Setup(mass=2, width=0.5)
