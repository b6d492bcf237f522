"""The numbers in echoes, summaries and tables of text, in the user's units."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import hkverify as hk
from hkverify.accuracy.quantum import Distances
from hkverify.diagnostics.health import Diagnostics
from hkverify.observables.estimate import Budget, Display, Estimate
from hkverify.observables.spectrum import Lines
from hkverify.output import level_diagram, spectra, summary, tables, wording
from hkverify.runs.run import RunOptions
from hkverify.units import Unit, Units
from hkverify.vibrations.levels_problem import LevelsProblem
from tests.small import ANGSTROM, EV, FS, UNITS, made_up_levels, posed, same, states_numbers
from tests.support import HBAR, prepare, small_run

STEPS = np.array([20, 0, 10])
SHOWN = Display(units=UNITS)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.6, 0.0214, "1.600 ± 0.021"),
        (1.6, 0.0299, "1.600 ± 0.030"),
        (1.6, 0.0301, "1.60 ± 0.03"),
        (1234.56, 45.6, "1235 ± 46"),
        (0.5, 1e-20, "0.5 ± 1e-20"),
        (1.23456789, 0, "1.234568 ± negligible"),
        (1.23456789, np.inf, "1.234568 ± unknown"),
        (np.nan, 1, ""),
    ],
)
def test_a_value_has_the_digits_of_its_error(value, error, text):
    assert wording.with_error(value, error) == text


def test_a_long_list_loses_its_middle():
    assert summary.listed(np.arange(8) * EV, UNITS.energy) == "0, 1, 2, 3, 4, 5, 6, 7 eV"
    assert summary.listed(np.arange(9), Unit()) == "0, 1, 2, 3, 4, …, 7, 8"


@pytest.mark.parametrize(
    ("mass", "units", "text"),
    [
        ([900, 900], Units(), "mass: 900"),
        ([900, 5000], UNITS, "mass: 900, 5000 a.u."),
        ([901, hk.atomic("3 amu")], Units(), "mass: 0.4943, 3 amu"),
        (hk.atomic("3 amu Å^2"), Units().but(length="deg"), "moment of inertia: 3 amu Å^2"),
    ],
)
def test_masses_are_in_daltons_from_half_a_proton(mass, units, text):
    problem = posed(state=hk.Gaussian([0, 0], 0, 1.5), mass=mass, units=units)
    assert summary.masses_line(problem.potential, problem.mass, units) == text


@pytest.mark.parametrize("bottom", [0.0, -3.0])
def test_the_echo_of_an_oscillator(bottom):
    potential = hk.Harmonic(1.3 * 1.4**2, q_eq=-0.4, v_eq=bottom)
    job = small_run(run=prepare, potential=potential, units=UNITS, engine="numpy").job
    _, well, energy, time, sampling = summary.echo(job, chosen=False, photon=None)
    assert sampling == "sampling: Sobol points with a = 8"
    states_numbers(well, -0.4 / ANGSTROM, HBAR * 1.4 / EV, digits=4)
    above = (0.5**2 + HBAR * 1.5 / 2) / 2.6 + 1.3 * 1.4**2 * (1.2**2 + HBAR / 3) / 2
    # Its points give the energy to 2% or so, and the sum with the minimum is half as large.
    states_numbers(energy, above / EV, *[(above + bottom) / EV][: bool(bottom)], digits=1.7)
    states_numbers(time, 3 / FS, 30, 0.1 / FS, digits=4)


def test_the_echo_of_a_summit_names_no_well():
    job = prepare(
        hk.Harmonic(-1.0),
        hk.Gaussian(1, 0, 1),
        observe={"c": hk.Autocorrelation()},
        dt=0.1,
        steps=1,
        trajectories=4,
    ).job
    _, line, *_ = summary.echo(job, chosen=False, photon=None)
    assert line.endswith("no well lies downhill from it")


def test_the_echo_of_a_table_and_of_a_force_field():
    x = np.linspace(-3, 4, 15)
    curve = hk.Tabulated(x, x**2)
    curve.noise = curve.noise._replace(smoothed=x**2 - 0.01 * EV * x)
    curve.swing = 1.23 * ANGSTROM, 0.56 * EV
    text = "\n".join(summary.echo_potential(curve, UNITS))
    states_numbers(text, -3 / ANGSTROM, 4 / ANGSTROM, 15, 0.04, 0.56, 1.23, digits=4)
    constants = {(0, 0, 0): 0.1, (1, 1, 1, 1): 0.2, (0, 0, 1): 0.3, (0, 1, 2): -0.4, (0, 0, 2): 0.5}
    field = hk.ForceField(np.array([1, 2, 3]) * EV, {k: x * EV for k, x in constants.items()})
    field.first_mode = 3
    assert list(summary.echo_potential(field, UNITS)) == [
        "mode 3: ħω = 1 eV, φ(3 3 3) = 0.1, φ(3 3 5) = 0.5",
        "mode 4: ħω = 2 eV, φ(4 4 4 4) = 0.2, φ(3 4 5) = -0.4",
        "mode 5: ħω = 3 eV, φ(3 3 5) = 0.5",
    ]


def test_the_echo_of_levels():
    molecule = LevelsProblem(hk.Harmonic(1.3 * 1.4**2, q_eq=-0.4), 1.3, HBAR, None, 1, UNITS)
    options = RunOptions(trajectories=256, engine="numpy")
    run = molecule.run(options, True, [])
    problem = run.job.problem
    masses, well, signal = summary.levels_echo(molecule, run)
    assert list(summary.levels_echo(molecule, molecule.run(options, False, []))) == [masses, well]
    states_numbers(well, -0.4 / ANGSTROM, HBAR * 1.4 / EV, digits=4)
    times = problem.steps * problem.dt / FS, 7 / 1.4 / FS
    states_numbers(signal, times[0], problem.steps, times[1], 2, digits=3)


def test_each_line_of_a_summary():
    parts = [np.array([x, 0, x / 2]) for x in (0.011, 0.023, 0.037, 0.041, 0.053)]
    value = np.array([0.5, 1, 0.2j])
    estimate = Estimate(
        STEPS, 0.1 * STEPS, value, parts[0], budget=Budget(*parts, 0.0), display=SHOWN
    )
    estimate = replace(estimate, quantum=value + 0.05, quantum_error=0.00071)
    result = replace(
        small_run(steps=0, trajectories=20, engine="numpy", observe={"c": hk.Autocorrelation()}),
        estimates={"c": estimate},
        diagnostics=Diagnostics(7.1, 2.3, 17.0, 0.013, 4, 0.19, 0.029, 0.031 * EV),
    )
    result.problem.update(steps=21, discard_above=9)
    lines = list(
        summary.summary(result, 4.2, {"c": Distances(*np.array([[0.03], [0.04], [0.05]]))})
    )
    numbers = [
        (20, 4.2, 5),
        (0.011,),
        (20, 21, 2 / FS),
        (0.053, 0.011, 0.023, 0.037, 0.041),
        (),
        (0.05, 0.04, 0.03),
        (0.00071,),
        (2.3, 7.1, 17, 0.013),
        (2.9,),
        (0.031,),
        (4, 19),
    ]
    for line, expected in zip(lines, numbers, strict=True):
        states_numbers(line, *expected, digits=4)
    states_numbers(repr(result), 20, 0.011, 0.053)
    states_numbers(repr(estimate), 3, 2 / FS, *numbers[3])
    lost = estimate.budget._replace(method=np.array([0, 0, np.inf]), discarded=np.zeros(3))
    assert wording.describe_budget(lost).endswith("method unknown)")


def test_the_lines_of_a_spectrum_have_their_errors_in_its_unit():
    energies = np.array([[1.6, 2.9], [0.0021, 0.0012], [np.nan, 1.3], [np.nan, 0.0024]]) * EV
    totals = np.array([[0.052, np.inf], [np.nan, 0.061]]) * EV
    areas = np.array([[0.7, 0.2], [0.004, 0.0015], [0.011, 0.05]])
    lines = Lines(*energies, *areas[:2], *totals, areas[2])
    budget = Budget(*[None] * 5, -0.037 * EV)
    rows = spectra.describe_lines(SimpleNamespace(lines=lines, units=UNITS, budget=budget))
    assert [" ".join(row.split()) for row in rows[2:]] == [
        "1.60 ± 0.05 (0.0021) 0.700 ± 0.011 (0.004)",
        "2.9 ± unknown (0.0012) 1.30 ± 0.06 (0.0024) 0.20 ± 0.05 (0.0015)",
        "on average, levels expected 0.037 eV too low",
    ]


def test_the_table_of_levels_in_text_and_in_a_frame():
    levels = made_up_levels()
    assert [" ".join(row.split()) for row in list(level_diagram.levels_text(levels))[2:]] == [
        "ground -1.250 -1.300 0.002 0.001 0.99 trajectories",
        "v1 1.300 1.200 0.005 0.003 1.190 0.95 trajectories",
        "v2 2.200 2.100 0.013 0.005 2.400 0.60 trajectories; resonance with 2v1: 0.35 is at 2.500",
    ]
    table = levels.to_dataframe(energy="eV")
    assert table["partner"].tolist() == [None, None, (2, 0)]
    same(table["other_transition (eV)"], [np.nan, np.nan, 2.5])
    same(table["vpt2 (eV)"], [0, 1.19, 2.4])
    assert set(table["solver"]) == {"trajectories"}
    same(table["method_part (eV)"], [0.0024, 0.008, 0.015])


def test_a_table_is_refused_by_the_size_that_it_will_have(monkeypatch):
    observe = {"psi": hk.Wavefunction([np.arange(5.0), np.arange(7.0)], [0, 0, 0])}
    observe["e"] = hk.Ensemble([0, 0])
    state = hk.Gaussian([2, 3], 0, 1.5)
    job = small_run(run=prepare, state=state, observe=observe, engine="numpy").job
    monkeypatch.setattr(tables.validate, "fits_in_memory", lambda *x: sizes.append(x[1]))
    sizes = []
    tables.check_sizes(job, 900)
    assert sizes == [3 * 35 * (10 + 2) * 16, 2 * 900 * (10 + 4) * 16]
