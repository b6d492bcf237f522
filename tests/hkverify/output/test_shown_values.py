"""Which values a picture or a line of text shows, and to how many digits."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure

import hkverify as hk
from hkverify.observables.autocorrelation import AutocorrelationEstimate
from hkverify.observables.budget import Budget
from hkverify.observables.estimate import Display
from hkverify.observables.wavefunction import WavefunctionEstimate
from hkverify.output import (
    density_plots,
    drawing,
    level_diagram,
    spectra,
    styles,
    summary,
    verdicts,
)
from tests.small import ANGSTROM, EV, FS, UNITS, made_up_levels, same, states_numbers
from tests.support import HBAR, prepare, small_run

FIGURE = Figure()
X = np.linspace(-6, 6, 49)


@pytest.fixture
def ax():
    FIGURE.clear()
    return FIGURE.subplots()


def packets(steps, *axes):
    """At step n, a Gaussian at n/10 Å with the norm 1 + n/100. Its quantum twin is mirrored."""
    steps, mesh = np.array(steps), np.meshgrid(*axes, indexing="ij")
    value = np.array([(1 + n / 100) * np.exp(-sum((x - n / 10) ** 2 for x in mesh)) for n in steps])
    value *= (2 / np.pi / ANGSTROM**2) ** (len(axes) / 4)
    budget = Budget(*[None] * 4, 0.03 + steps / 100, 0.0)
    more = {"quantum": value[:, ::-1], "budget": budget, "display": Display(units=UNITS)}
    grid = tuple(x * ANGSTROM for x in axes)
    return WavefunctionEstimate(steps, steps * FS, value, 0.01 + 0 * steps, grid, **more)


def test_the_final_norm_is_that_of_the_last_time():
    psi = packets([0, 3, 7], X)
    (line,) = styles.style_of(psi).remarks(psi)
    states_numbers(line, 1.07, digits=5)


def test_curves_are_densities_in_the_order_of_their_times_with_the_largest_total_error(ax):
    psi = packets([7, 0, 7, 3], X)
    psi.plot(ax)
    ours = np.abs(psi.value[[1, 3, 0]]) ** 2 * ANGSTROM
    same([line.get_ydata() for line in ax.lines], [y for x in ours for y in (x, x[::-1])])
    assert ax.get_legend_handles_labels()[1] == ["t = 0 fs", "t = 3 fs", "t = 7 fs"]
    states_numbers(ax.get_title(), 0.1)
    assert ax.get_ylabel().startswith("density")


def test_a_map_of_the_quantum_density_has_the_scale_of_ours_and_no_error(ax):
    psi = packets([0, 7], X, X[::2])
    density_plots._Densities(psi, UNITS).draw_map(ax, method=1, row=0)
    expected = np.abs(psi.quantum[0].T) ** 2 * ANGSTROM**2
    same(ax.collections[0].get_array(), expected)
    same(ax.collections[0].get_clim(), [0, expected.max()])
    assert ax.get_title() == "quantum, t = 0 fs"
    assert [density_plots._Densities(packets(range(n), X), UNITS).many_times for n in (4, 5)] == [
        0,
        1,
    ]


def test_a_summit_is_the_highest_top_within_the_curve():
    assert density_plots._summit(np.array([9.0, 1, 3, 2, 5, 5, 4, 8])) == 5
    assert density_plots._summit(np.array([9.0, 1, 1, 8])) == -np.inf


def test_a_spectrum_and_its_table_are_per_unit_of_energy(ax):
    steps = np.arange(100)
    times = steps * 0.2 * HBAR / EV
    value = np.exp(-2j * EV * times / HBAR)
    fields = HBAR, np.outer(value, [1.1, 0.9]), np.ones(2), np.array([1.5, 2.5]) * EV
    estimate = AutocorrelationEstimate(steps, times, value, 0 * times, *fields, quantum=value / 2)
    energies, width = np.linspace(1, 3, 9), 4 / 19.8
    spectrum = estimate.spectrum(energies * EV)
    line = np.exp(-(((energies - 2) / width) ** 2) / 2) / (width * (2 * np.pi) ** 0.5)
    spectrum.plot(ax, energy="eV")
    ripples = 1e-3
    same([x.get_data() for x in ax.lines], [[energies, line], [energies, line / 2]], ripples)
    table = spectrum.to_dataframe(energy="eV").to_numpy().T
    same(table, [energies, line, line / 10, line / 2], ripples)
    states_numbers(repr(spectrum), 9, EV, 3 * EV, digits=6)


@pytest.mark.parametrize(
    ("shift", "end"), [(1e-3, "too high"), (-1e-3, "too low"), (0, "expected"), (np.inf, "unknown")]
)
def test_the_side_to_which_levels_are_shifted(shift, end):
    assert spectra._level_shift(SimpleNamespace(level_shift=shift), UNITS).endswith(end)


def test_levels_have_the_digits_of_the_least_error_but_not_far_below_the_usual_one():
    def precision(*errors):
        parts = np.array([errors]) * EV
        levels = replace(made_up_levels(), energy_parts=parts, transition_parts=parts)
        return level_diagram._precision(levels) / EV

    assert [precision(0.006, 0.02, 9), precision(0, 0.02, 9), precision(0, 0, 9)] == pytest.approx(
        [0.002, 0.0002, 1.75e-7]
    )


def test_an_allowance_is_a_percentage_or_a_range_of_them():
    def line(*shares):
        return verdicts._allowance_line(SimpleNamespace(to_dict=lambda: {"allowance": shares}))

    states_numbers(line(0.03, 0.0301), 3, 1, 1000)
    states_numbers(line(0.09, 0.12), 9, 12, 1, 1000)
    assert "99% to over 100%" in line(0.99, 1.0)


def test_a_jump_is_marked_only_where_it_is_in_view(ax):
    v = X**2 + 0.5 * (X > 1.9)
    curve = hk.Tabulated(X * ANGSTROM, v * EV, noise=0)
    drawing._draw_curve(ax, curve, curve.x[[0, 31]], UNITS)
    assert [x.get_label() for x in ax.lines] == ["curve", "points"]
    drawing._draw_curve(ax, curve, curve.x[[32, -1]], UNITS)
    same(ax.lines[-2].get_data(), [X[32:], v[32:]])
    same(ax.lines[-1].get_data(), [[2], [4.5]])


def test_a_wavefunctions_table_is_normalised_in_the_unit_of_its_positions():
    psi = packets([0, 7], X, X[::2])
    psi = replace(psi, budget=Budget(*np.outer([1, 2, 3, 4, 5], [0.01, 0.1]), 0.0))
    table = psi.to_dataframe(length="Å", time="fs").rename(columns=lambda name: name.split()[0])
    for prefix, sign in ("", 1), ("quantum_", -1):
        square = (sign * table["x"] - table["time"] / 10) ** 2 + (
            table["y"] - table["time"] / 10
        ) ** 2
        value = (1 + table["step"] / 100) * (2 / np.pi) ** 0.5 * np.exp(-square)
        same(table[[f"{prefix}real", f"{prefix}density"]].T, [value, value**2])
    parts = [f"{name}_error" for name in ("time_step", "method", "discarded", "total")]
    same(table[parts].iloc[[0, -1]], np.outer([0.01, 0.1], [2, 3, 4, 5]))


def test_the_echo_names_the_ends_of_a_grid_that_was_chosen():
    observe = {"psi": hk.Wavefunction()}
    job = small_run(run=prepare, observe=observe, steps=0, units=UNITS, engine="numpy").job
    (x,) = job.observe["psi"].grid
    *_, line = summary.echo(job, chosen=False)
    states_numbers(line, len(x), x[0] / ANGSTROM, x[-1] / ANGSTROM, digits=4)
