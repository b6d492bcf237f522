"""Warnings of a result that is further off than its error bar, and their silence on good runs."""

import re

import numpy as np
import pytest

import hkverify as hk
from hkverify.model.barriers import tunnelling
from hkverify.model.problem import pose
from reproduce.claims.evidence import mean_square_is
from tests.hkverify.runs.test_guards import ESCAPE
from tests.support import HBAR, doubts_expected, holds, over_seeds, plain_run, small_run

C = {"c": hk.Autocorrelation()}


def run(formula, state, dt, steps, observe=C, trajectories=4096, **options):
    options = {"dt": dt, "steps": steps, "trajectories": trajectories, "seed": 1} | options
    return hk.propagate(
        hk.Expression(formula, "x"), hk.Gaussian(*state), observe=observe, **options
    )


def warned(result, pattern):
    (found,) = filter(None, (re.search(pattern, text) for text in result.warnings))
    return found


@doubts_expected
def test_forbidden_values():
    observe = C | {"psi": hk.Wavefunction(np.linspace(-90, 90, 1024))}
    result = run("-1/sqrt(1 + x^2)", (0, 0, 0.45), 0.1, 200, observe, 2**14)
    assert float(warned(result, r"c: \|C\| reaches (\S+),")[1]) == pytest.approx(
        np.abs(result["c"].value).max(), abs=0.005
    )
    assert warned(result, r"psi: the norm is 1\.1\d* at step 200.*Shorten the run")


def test_noise_and_a_small_grid_are_not_taken_for_forbidden_values(seed):
    for k in range(20):
        assert not small_run(potential=hk.Harmonic(1.3), trajectories=100, seed=seed + k).warnings
    with pytest.warns(hk.AccuracyWarning, match="grid misses"):
        result = small_run(
            trajectories=4096, observe={"psi": hk.Wavefunction(np.linspace(0, 9, 99))}
        )
    assert len(result.warnings) == 1


@doubts_expected
def test_a_packet_held_back_by_a_barrier():
    observe = {"psi": hk.Wavefunction(np.linspace(-60, 60, 1024))}
    result = run("2*sech(x)^2", (-10, 1.8, 0.25), 0.05, 200, observe, 2**15)
    assert warned(result, "a barrier holds the packet back.*use a quantum method")
    assert warned(result, r"the norm is 0\.9")
    assert warned(run("0.05*x^4 - 0.6*x^2", (-2.45, 0, 1.55), 0.05, 2000), "barrier holds")


@pytest.mark.parametrize(
    ("formula", "state", "steps"),
    [
        ("2*sech(x)^2", (-10, 1.8, 0.25), 20),
        ("2*sech(x)^2", (-10, -1.8, 0.25), 300),
        ("2*sech(x)^2", (-10, 4.0, 0.25), 300),
        ("20*sech(x/2)^2", (-15, 1.8, 0.25), 300),
        ("0.01*x^4 - 0.5*x^2", (-5, 0, 1.4), 200),
    ],
    ids=["not there yet", "leaving", "far above", "too thick", "deep wells"],
)
def test_a_barrier_that_holds_nothing_back_is_no_alarm(formula, state, steps):
    assert not run(formula, state, 0.05, steps).warnings


def test_tunnelling_is_that_of_the_eckart_formula_below_the_top():
    mass, height, p = 1.3, 6.0, 3.6
    potential = hk.Expression(f"y^2 + {height}*sech(x)^2", ["y", "x"])
    state = hk.Gaussian([0, -60], [0, p], [1, 0.002])  # nearly one energy
    problem = pose(potential, state, dt=0.01, steps=0, mass=mass, hbar=HBAR, integrator="verlet")
    a, b = np.pi * p / HBAR, np.pi / 2 * np.sqrt(8 * mass * height / HBAR**2 - 1)
    exact = np.sinh(a) ** 2 / (np.sinh(a) ** 2 + np.cosh(b) ** 2)
    # WKB lacks the 1 under the root (15% here), and the line has six positions in the barrier.
    assert tunnelling(problem, 50.0) == pytest.approx(exact, rel=0.5)


@pytest.mark.parametrize("integrator", ["verlet", "order4"])
def test_a_large_phase_error_names_a_step_that_mends_it(integrator):
    dt, steps = (0.5, 200) if integrator == "verlet" else (0.95, 400)
    options = {"integrator": integrator, "trajectories": 256}
    with pytest.warns(hk.AccuracyWarning, match="turns the phase"):
        result = run("x^2/2", (2, 0, 1), dt, steps, **options)
    found = warned(result, r"by about (\S+) rad.*take dt = ([\d.]+)")
    path = hk.trajectory(
        hk.Harmonic(1), hk.Gaussian(0, 0, 1), dt=dt, steps=1, integrator=integrator
    )
    true = abs(np.arccos(np.trace(path.stability[1]) / 2) - dt) * steps * 2.5  # δω · t · E
    assert float(found[1]) == pytest.approx(true, rel=0.3)  # 64 points, and the next order in dt
    shorter = float(found[2])
    assert not run("x^2/2", (2, 0, 1), shorter, round(dt * steps / shorter), **options).warnings


@doubts_expected
def test_a_push_from_a_wall_adds_no_phase_error_once_it_is_over():
    result = run("5*exp(-x)", (0, 0, 4), 0.1, 3000, {"c": hk.Autocorrelation([3000])})
    assert not any("turns the phase" in text for text in result.warnings)


def test_a_python_potential_may_refuse_positions_far_from_the_run():
    def value(q):
        if np.abs(q).max() > 7:
            raise ValueError("outside the table")
        return q[:, 0] ** 2 / 2

    potential = hk.PythonPotential(value, lambda q: q, lambda q: np.ones((len(q), 1, 1)))
    assert not small_run(potential=potential).warnings


def test_escape_is_counted_and_the_advice_works(engine):
    with pytest.raises(hk.TrajectoryOverflow, match=r'They escape.*"auto"') as error:
        plain_run(engine=engine, observe=C, **ESCAPE)
    count = int(re.match(r"(\d+) of .* 300 ", str(error.value))[1])
    with pytest.warns(hk.AccuracyWarning):
        all_lost, tried = (
            plain_run(engine=engine, observe=C, discard_above=x, **ESCAPE) for x in (1e100, "auto")
        )
    assert count == all_lost.diagnostics.discarded <= tried.diagnostics.discarded


def test_an_unstable_step_is_told_from_escape(engine):
    options = {"potential": hk.Expression("x^6", "x"), "state": hk.Gaussian(0, 0, 1), "observe": C}
    with pytest.raises(hk.TrajectoryOverflow, match=r"dt is unstable.*Try dt = 0\.006") as error:
        plain_run(engine=engine, dt=0.05, steps=100, **options)
    assert "discard_above" not in str(error.value)


@doubts_expected
def test_with_husimi_sampling_each_trajectory_has_the_same_share():
    health = small_run(sampling=hk.Husimi(), discard_above=30, observe=C, **ESCAPE).diagnostics
    assert health.discarded_weight == pytest.approx(health.discarded / 300)
    assert health.discarded


@doubts_expected
@pytest.mark.parametrize(("scrambles", "tolerance"), [(2, 1e-5), (4, 2e-5), (8, 4e-5)])
def test_a_sobol_run_does_not_stop_on_a_lucky_error(seed, scrambles, tolerance):
    options = {"steps": 0, "trajectories": 2**22, "points": hk.Sobol(scrambles), "observe": C}
    options |= {"tolerance": tolerance, "workers": 1}
    runs = [x["c"] for x in plain_run(run=over_seeds, seed=range(seed, seed + 60), **options)]
    true, claimed = np.square([(abs(c.value[0] - 1), c.error[0]) for c in runs]).T
    assert np.median(true) < np.median(claimed)
    holds(mean_square_is("true over claimed square", true / claimed.mean(), 1.0)._replace(low=0.0))
