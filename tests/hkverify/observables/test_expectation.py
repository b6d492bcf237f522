"""Whole runs with expectation values: against closed forms and the grid, and their error bars."""

from dataclasses import replace

import matplotlib.figure
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special

import hkverify as hk
from hkverify.cli import main
from hkverify.observables import pairing as pairs
from hkverify.observables.expectation import ExpectationEstimate
from reference import quadratic, split_operator, states
from reproduce.claims.evidence import (
    ROUNDING,
    mean_is,
    mean_square_is,
    near_in_norm,
    normal_about,
)
from tests.hkverify.cli.test_command import problem_file
from tests.hkverify.problem_file.test_terms import HCL
from tests.support import (
    HBAR,
    MASS,
    PLAIN,
    assert_same_bits,
    doubts_expected,
    holds,
    needs_numba,
    over_seeds,
    packet,
    small_run,
)


def watch(operators, at, normalise=False):
    return {text: hk.Expectation(text, at, normalise) for text in operators}


def close_to(estimate, exact, slack=0.0):
    """The last value, with `slack` for errors other than that of sampling."""
    return normal_about(estimate.operator, estimate.value[-1], exact, estimate.error[-1], slack)


@needs_numba
def test_six_coupled_modes_against_the_closed_form(rng, seed):
    root = np.eye(6) + 0.06 * rng.normal(size=(2, 6, 6))
    (hessian, gamma), mass = root @ root.mT, rng.uniform(0.8, 1.3, 6)
    q, p = rng.normal(size=(2, 6))
    # The Wigner function is a normal distribution, which moves with the classical flow.
    flow = quadratic.stability(1.5, hessian=hessian, mass=mass)
    mean = flow @ np.append(q, p)
    cov = flow @ linalg.block_diag(np.linalg.inv(gamma), gamma) @ flow.T * HBAR / 2
    second = cov + np.outer(mean, mean)
    kinetic, potential = (
        np.diagonal(second)[6:] @ (0.5 / mass),
        (hessian * second[:6, :6]).sum() / 2,
    )
    spread = np.sqrt(cov[0, 0] + cov[1, 1] - 2 * cov[0, 1])
    exact = {
        "norm": 1,
        "q3 + p6": mean[2] + mean[11],
        "q2*p2": second[1, 7],
        "q1^4": mean[0] ** 4 + 6 * mean[0] ** 2 * cov[0, 0] + 3 * cov[0, 0] ** 2,
        f"q1 - q2 > {mean[0] - mean[1] + spread}": special.ndtr(-1),
        f"p4 < {mean[9]}": 0.5,
        "kinetic": kinetic,
        "energy": kinetic + potential,
    }
    options = {"dt": 0.5, "steps": 3, "integrator": "exact", "mass": mass, "hbar": HBAR}
    result = hk.propagate(
        hk.Harmonic(hessian),
        hk.Gaussian(q, p, gamma),
        trajectories=2**16,
        seed=seed,
        observe=watch(exact, [3]),
        **options,
    )
    holds(*(close_to(result[text], value) for text, value in exact.items()))
    assert result["norm"].error[0] < 0.05


@pytest.mark.parametrize("size", [1, 2])
def test_sums_over_pairs_are_integrals_of_the_wavefunction(engine, seed, size):
    """With the method's own ψ on a grid, so that its error cancels."""
    formula = "x^2/2 + 2*log(cosh(x))" + " + y^2 + x*y/4" * (size - 1)
    potential = hk.Expression(formula, ["x", "y"][:size])
    state = hk.Superposition(
        [hk.Gaussian(**packet(size)), hk.Gaussian([-0.5] * size, 0, 1.0)], [1, 1j]
    )
    grid = (np.arange(-59.5, 60) / 8,) * size
    operators = {
        "x^2": lambda x: x[0] ** 2,
        "x > 0": lambda x: x[0] > 0,
        "potential": lambda x: potential(*x),
    }
    options = {"potential": potential, "state": state, "mass": MASS[:size], "steps": 8}
    observe = watch(operators, [8], normalise=True)
    result = small_run(observe=observe, trajectories=4096, seed=seed, engine=engine, **options)
    observe = {"psi": hk.Wavefunction(grid)}
    psi = small_run(observe=observe, trajectories=2**15, seed=seed + 1, points="sobol", **options)[
        "psi"
    ]
    density, points = np.abs(psi.value[0]) ** 2, np.meshgrid(*grid, indexing="ij")
    for text, function in operators.items():
        mean, square = (np.average(function(points) ** n, weights=density) for n in (1, 2))
        # An error δψ moves a mean by at most 2‖δψ‖ times the operator's root mean square.
        holds(close_to(result[text], mean, slack=2 * psi.error[0] * np.sqrt(square)))


def initial_runs(size, count, runs, seed, **options):
    observe = {"norm": hk.Expectation("norm", [0]), "q": hk.Expectation("q1", [0], True)}
    options |= {"dt": 1, "steps": 0, "trajectories": count, "observe": observe}
    state = hk.Gaussian([0.7] * size, 0.3, 1.4)
    results = over_seeds(hk.Harmonic(1), state, seed=range(seed, seed + runs), **options)
    return [
        np.array([(x[name].value[0] - exact, x[name].error[0]) for x in results]).T
        for name, exact in (("norm", 1), ("q", 0.7))
    ]


@needs_numba
@pytest.mark.parametrize("size", [1, 3, 6])
def test_variance_of_the_norm_at_the_start(seed, size):
    count, partners = 4096, pairs.block_size(size, False) * (1 - 1 / pairs.GROUPS)
    # A pair's term h has E|h|² = (16/5)^D and E h² = (16/9)^D, and only its real part counts.
    single, pair = (4 / 3) ** size - 1, ((16 / 5) ** size + (16 / 9) ** size) / 2 - 1
    expected = 4 * single + 2 * (pair - 2 * single) / partners
    assert expected < 30
    (miss, error), _ = initial_runs(size, count, 120, seed, **PLAIN)
    holds(
        mean_is("bias", miss, 0),
        mean_square_is("true variance", count * miss**2, expected),
        mean_is("reported variance", count * error**2, expected),
    )


@needs_numba
@doubts_expected
@pytest.mark.parametrize(("points", "count"), [("random", 1001), ("sobol", 999)])
def test_reported_error_is_the_true_error(seed, points, count):
    for miss, error in initial_runs(2, count, 150, seed, points=points):
        holds(mean_is("bias", miss, 0), mean_is("excess of variance", miss**2 - error**2, 0))


@needs_numba
def test_transmission_through_an_eckart_barrier(seed):
    height, q, p, gamma = 8.0, -14.0, 4.1, 0.25
    with pytest.warns(hk.AccuracyWarning) as caught:
        result = hk.audit(
            hk.Expression(f"{height}/cosh(x)^2", ["x"]),
            hk.Gaussian(q, p, gamma),
            dt=0.01,
            steps=900,
            trajectories=2**14,
            seed=seed,
            points="sobol",
            observe=watch(["x > 0"], [900], normalise=True) | watch(["norm", "energy"], [0, 900]),
        )
    found = result["x > 0"]
    k = np.linspace(p - 2.5, p + 2.5, 201)
    waves = np.sinh(np.pi * k) ** 2
    through = waves / (waves + np.cosh(np.pi / 2 * np.sqrt(8 * height - 1)) ** 2)
    exact = np.average(through, weights=np.exp(-((k - p) ** 2) / gamma))
    assert abs(found.value[0] - exact) < 3 * found.budget.total[0] < 0.3  # the audit's promise
    assert 0.4 < exact < 0.7
    # The method loses norm at the barrier. That is told, and it counts in the budget.
    assert any("at step 900, but must be 1" in str(x.message) for x in caught)
    for estimate in result["norm"], result["energy"]:
        drift = abs(estimate.value[1] - estimate.value[0])
        assert estimate.budget.method[1] > drift - 5 * np.hypot(*estimate.error) > 0


@pytest.mark.parametrize("integrator", ["verlet", "order4"])
def test_the_quantum_comparison_agrees_with_sums_on_a_grid(integrator):
    potential, x = hk.Expression("x^2/2 + sqrt(1 + x^2)", ["x"]), np.arange(-255.5, 256) / 32
    observe = watch(["x*p", "energy", "x > 0"], [30, 0]) | {"none": hk.Expectation("p > 0", [30])}
    options = {"potential": potential, "dt": 0.02, "integrator": integrator}
    result = small_run(hk.audit, observe=observe, quantum=True, **options)
    start = states.gaussian(x, q=0.8, p=-0.5, gamma=1.5, hbar=HBAR)
    psi = split_operator.solve(
        potential(x), start, x, dt=0.005, steps=120, at=[120, 0], mass=1.3, hbar=HBAR
    ).psi
    moved = np.fft.ifft(HBAR * 2 * np.pi * np.fft.fftfreq(512, 1 / 32) * np.fft.fft(psi))
    exact = {
        "x*p": (psi.conj() * x * moved).real,
        "energy": np.abs(moved) ** 2 / 2.6 + potential(x) * np.abs(psi) ** 2,
        "x > 0": np.abs(psi) ** 2 * (x > 0),
    }
    for text, density in exact.items():  # to the solver's own tolerance
        np.testing.assert_allclose(result[text].quantum, density.sum(axis=1) / 32, atol=1e-3)
    assert result["none"].quantum is None


@needs_numba
@doubts_expected
@pytest.mark.parametrize("points", ["random", "sobol"])
def test_engines_agree_and_company_changes_nothing(points):
    field = hk.ForceField([1.0, 1.3, 0.8], {(0, 1, 2): 0.2, (0, 0, 1, 1): 0.1})
    options = {"potential": field, "state": hk.Gaussian(**packet(3)), "mass": None}
    options |= {"points": points, "trajectories": 700, "discard_above": 1.6}
    observe = watch(["energy", "q1 + p2 > 0", "norm"], [30, 0])
    left, right = (small_run(observe=observe, engine=x, **options) for x in ("numpy", "numba"))
    alone = small_run(observe={"energy": observe["energy"]}, **options)["energy"]
    assert left.diagnostics.discarded
    for a, b in [*zip(left.values(), right.values(), strict=True), (alone, right["energy"])]:
        np.testing.assert_allclose([a.value, a.error], [b.value, b.error], atol=30 * ROUNDING)


def test_operators_share_one_pass(monkeypatch):
    calls, pair_sums = [], pairs.pair_sums
    monkeypatch.setattr(pairs, "pair_sums", lambda *x: calls.append(len(x[0])) or pair_sums(*x))
    small_run(observe=watch(["energy", "q", "q > 0"], [0, 9]))
    assert calls == [3, 3]


@needs_numba
@doubts_expected
@pytest.mark.parametrize("points", ["random", "sobol"])
def test_it_resumes_stops_and_is_stored(tmp_path, points):
    options = {"observe": watch(["q", "energy"], [30], True), "points": points}
    whole = small_run(trajectories=2**15 + 3, workers=2, **options)
    small_run(trajectories=2**14 + 1, checkpoint=tmp_path / "c", **options)
    resumed = small_run(trajectories=2**15 + 3, checkpoint=tmp_path / "c", workers=1, **options)
    resumed.save(tmp_path / "r")
    assert_same_bits(whole, hk.load(tmp_path / "r"))
    with pytest.raises(hk.StorageError, match="observe"):
        small_run(checkpoint=tmp_path / "c", points=points, observe=watch(["q", "energy"], [30]))
    stopped = small_run(trajectories=10**7, tolerance=0.005, **options)
    assert stopped.converged and stopped.trajectories < 10**6
    assert max(x.error.max() for x in stopped.values()) < 0.005


@pytest.mark.parametrize(
    ("operator", "normalised", "expected"),
    [("q", False, 0.17 * 4 / 0.8), ("q", True, 0), ("energy", True, 2 - 3 * 0.05)],
)
def test_the_error_that_drift_proves(operator, normalised, expected):
    # The norm has lost 0.2, of which 0.17 is beyond its noise; the value has fallen from 6 to 4.
    steps, errors = np.array([9, 0]), np.array([0.04, 0.03])
    own = operator, normalised, np.array([0.8, 1.02]), np.full(2, 0.01), 3.0, "", 0
    estimate = ExpectationEstimate(steps, steps / 10, np.array([4.0, 6.0]), errors, *own)
    np.testing.assert_allclose(estimate.least_error(), [expected, 0])
    assert (estimate.scale, replace(estimate, spread=0.5).scale) == (3, 1)


@needs_numba
def test_the_audit_finds_the_error_of_the_time_step(seed):
    # Verlet turns an oscillator by 2 asin(dt/2) a step, and a linear flow has no other error.
    options = {"dt": 0.2, "steps": 55, "trajectories": 2**14, "seed": seed, "points": "sobol"}
    observe = watch(["q"], [55], normalise=True)
    found = hk.audit(hk.Harmonic(1), hk.Gaussian(4, 0, 1), observe=observe, **options)["q"]
    true = 4 * abs(np.cos(55 * 2 * np.arcsin(0.1)) - np.cos(11))
    assert found.budget.time_step[0] == pytest.approx(true, rel=0.2**2)  # the next order
    assert "time step is the largest part" in found.budget.advice


@doubts_expected
def test_where_pairs_cannot_tell_the_error_is_unknown():
    options = {"state": hk.Gaussian([0.5] * 16, 0, 1), "observe": watch(["norm"], [0])}
    result = small_run(**options)
    assert np.isinf(result["norm"].error).all()
    assert any("hardly overlap" in text for text in result.warnings)
    assert np.isinf(small_run(observe=watch(["q"], [0]), sampling="husimi")["q"].error).all()


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("enrgy", {}, "(?s)unknown name.*did you mean 'energy'"),
        ("q2", {}, "(?s)unknown name 'q2'.*such as q1, p1"),
        ("1/q", {}, "no closed Gaussian integral: it divides"),
        ("exp(-q^2)", {}, "no closed Gaussian integral"),
        ("tanh(q)", {}, "the function tanh"),
        ("(q + p)^40", {}, "degree is above 16"),
        ("q^2 > 1", {}, "must be linear"),
        ("q > q", {}, "must be linear"),
        ("q > 1 fs", {}, "length is needed"),
        ("0 < q < 1", {}, "subtract"),
        ("__import__('os')", {}, "unknown name"),
        ("q", {"points": hk.Sobol(2)}, "as many Sobol scrambles"),
        ("q", {"trajectories": 3}, "at least 4 trajectories"),
        ("q", {"sampling": "husimi", "tolerance": 0.1}, "infinite"),
        ("p1", {"potential": hk.Expression("q0^2", ["q0"])}, "unknown name 'p1'"),
    ],
)
def test_what_cannot_be_done_is_refused(text, options, message):
    with pytest.raises(ValueError, match=message):
        small_run(observe=watch([text], [0]), **options)


def test_a_problem_file_has_its_own_names_and_units(tmp_path, capsys, seed):
    tables = """[observe.energy]
normalise = true
[observe.bond]
operator = "r"
normalise = true
[observe.long]
operator = "r > 1.45 Å"
[observe.stretch]
operator = "(r - r0)*p_r"
[output]
length = "pm"
"""
    text = HCL[: HCL.index("[observe")].replace("60 fs", "2 fs").replace("4096", "1024") + tables
    file = problem_file(tmp_path, ("seed = 1", f"seed = {seed}"), text=text)
    out = tmp_path / "out"
    assert main(["run", str(file), "--out", str(out)]) == 0
    said = capsys.readouterr()
    assert not said.err
    assert "⟨r⟩, normalised, is 14" in said.out and "cm^-1 at t = 2 fs" in said.out
    bond, long = (pd.read_csv(out / f"{name}.csv") for name in ("bond", "long"))
    holds(
        near_in_norm("bond", abs(bond["value (pm)"][0] - 145) / bond["error (pm)"][0]),
        near_in_norm("half", abs(long["value"][0] - 0.5) / long["error"][0]),
    )
    assert "value" in pd.read_csv(out / "stretch.csv") and (out / "stretch.png").exists()
    estimate = hk.load(out / "result.npz")["bond"]
    ax = estimate.plot(matplotlib.figure.Figure().subplots())
    assert ax.get_ylabel() == "⟨r⟩ (pm)"
    np.testing.assert_allclose(ax.lines[0].get_ydata(), bond["value (pm)"])
