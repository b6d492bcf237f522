"""Which values a picture or a line of text shows, and to how many digits."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import hkverify as hk
from hkverify.observables.autocorrelation import AutocorrelationEstimate
from hkverify.observables.estimate import Budget, Display
from hkverify.observables.wavefunction import WavefunctionEstimate
from hkverify.output import (
    styles,
    summary,
)
from tests.small import ANGSTROM, EV, FS, UNITS, same, states_numbers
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
    *_, line = summary.echo(job, chosen=False, photon=None)
    states_numbers(line, len(x), x[0] / ANGSTROM, x[-1] / ANGSTROM, digits=4)
