"""What the pictures draw is the data, in the units on their axes."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import hkverify as hk
from hkverify.checker.mistake import Mistake
from hkverify.checker.outcome import Check, Explanation
from hkverify.checker.series import TRAJECTORY, WAVEFUNCTION, Series
from hkverify.observables.autocorrelation import AutocorrelationEstimate
from hkverify.observables.ensemble import EnsembleEstimate
from hkverify.observables.estimate import Display
from hkverify.observables.expectation import ExpectationEstimate
from hkverify.observables.wavefunction import WavefunctionEstimate
from hkverify.output import density_plots, drawing, styles
from tests.small import ANGSTROM, EV, FS, UNITS, made_up_levels, posed, same, states_numbers
from tests.support import HBAR

SHOWN = Display(units=UNITS)
FIGURE = Figure()


@pytest.fixture
def ax():
    FIGURE.clear()
    return FIGURE.subplots()


def extent(band, x):
    """The lowest and the highest edge of a band, at each of the abscissae."""
    corners = np.vstack([path.vertices for path in band.get_paths()])
    heights = [corners[np.isclose(corners[:, 0], each), 1] for each in x]
    return np.transpose([(y.min(), y.max()) for y in heights])


def test_a_curve_lies_in_two_sampling_errors_and_one_total_error(ax):
    x, y, error = np.arange(5.0), np.array([0.3, -1, 2, 0.7, 0.1]), np.linspace(0.1, 0.3, 5)
    total = np.array([0.7, 0.8, 0.9, np.inf, np.inf])
    drawing.with_band(ax, x, drawing.Curve(y, error, total, None), reliable=True)
    sampling, whole, unknown = ax.collections
    same(extent(sampling, x), [y - 2 * error, y + 2 * error])
    same(extent(whole, x[:3]), [(y - total)[:3], (y + total)[:3]])
    same(extent(unknown, x[3:]), [[0, 0], [1, 1]])
    drawing.with_band(ax, x, drawing.Curve(-y, error, None, y), reliable=False)
    assert len(ax.get_legend_handles_labels()[1]) == 4


def test_of_two_labels_that_would_overlap_the_higher_peaks_stays(ax):
    ax.set_xlim(10, 120)  # so that a label is 2 wide
    x, y = np.array([20, 21.9, 40, 42.1]), np.array([1.0, 3, 2, 0.5])
    drawing.label_peaks(ax, x, y, "abcd")
    assert [(text.get_text(), text.xy) for text in ax.texts] == [
        ("b", (21.9, 3)),
        ("c", (40, 2)),
        ("d", (42.1, 0.5)),
    ]
    assert 1.2 * 3 < ax.get_ylim()[1] < 1.5 * 3


def test_an_expectation_value_in_the_power_of_its_unit(ax):
    steps, value, error = np.array([9, 2, 5]), np.array([0.9, 0.2, 0.5]), np.array([3, 1, 2]) / 100
    in_bohr = value * ANGSTROM**2, error * ANGSTROM**2
    mean = ExpectationEstimate(
        steps, steps * FS, *in_bohr, "q^2", False, value, error, 1.0, "length", 2, display=SHOWN
    )
    mean.plot(ax)
    same(ax.lines[0].get_data(), [[2, 5, 9], [0.2, 0.5, 0.9]])
    assert ax.get_ylabel() == "⟨q^2⟩ (Å^2)"
    (line,) = styles.style_of(mean).remarks(mean)
    states_numbers(line, 0.2, 0.01, 2, 0.9, 0.03, 9)


def test_an_ensemble_is_drawn_at_its_last_time(ax, rng):
    q, p, value = rng.normal(size=(3, 3, 5, 2))
    steps = np.array([2, 9, 5])
    ensemble = EnsembleEstimate(steps, steps * FS, value[..., 0], steps, q, p, None, HBAR)
    ensemble.plot(ax, length="Å", time="fs")
    same(ax.collections[0].get_offsets().T, [q[1, :, 0] / ANGSTROM, p[1, :, 0]])
    same(ax.collections[0].get_array(), 5 * np.abs(value[1, :, 0]))
    assert ax.get_title() == "t = 9 fs"


def test_a_spectrums_labels_sit_on_its_lines(ax):
    steps, lines, areas = np.arange(200), np.array([1.2342, 2.6789]), np.array([0.7, 0.3])
    times = steps * 0.2 * HBAR / EV
    value = np.exp(-1j * np.outer(times, lines * EV) / HBAR) @ areas
    fields = HBAR, value[:, None], np.ones(1), np.array([0.5, 3.5]) * EV
    estimate = AutocorrelationEstimate(steps, times, value, 0 * times, *fields)
    estimate.spectrum(zero=0.5 * EV).plot(ax, energy="eV")
    assert [text.get_text() for text in ax.texts] == ["0.734", "2.179"]
    heights = areas / (4 / 39.8 * (2 * np.pi) ** 0.5)
    same([text.xy for text in ax.texts], np.transpose([lines - 0.5, heights]), 1e-3)
    assert ax.get_xlabel() == "energy above 0.5 (eV)"


def test_the_diagram_of_levels(ax):
    made_up_levels().plot(ax)
    drawn = [[segment[0, 1] for segment in lines.get_segments()] for lines in ax.collections]
    same(np.concatenate(drawn), [0, 1.3, 2.2, 0, 1.2, 2.1, 2.5])
    bars = [(bar.get_y(), bar.get_y() + bar.get_height()) for bar in ax.patches]
    same(bars, [(0, 0), (1.195, 1.205), (2.087, 2.113)])
    assert [x.get_text() for x in ax.texts] == ["ground  at -1.300", "v1  1.200", "v2  2.100"]
    same([x.get_position()[1] for x in ax.texts], [0, 1.2, 2.1])


def test_the_labels_of_close_levels_move_apart_evenly(ax):
    replace(made_up_levels(), value=np.array([1.0, 5, 5]) * EV).plot(ax)
    same([x.get_position()[1] for x in ax.texts], [0, 3.95, 4.05])


def test_a_tables_picture():
    x = np.linspace(-3, 4, 15)
    curve = hk.Tabulated(x * ANGSTROM, x**2 * EV)
    curve.doubts = lambda q: np.outer([0.006, -0.008], EV * q / ANGSTROM)
    figure = drawing.curve_figure(curve, (-1 * ANGSTROM, 5 * ANGSTROM), UNITS)
    whole, close, uncertain, curvature = figure.axes
    for ax, first in (whole, -3), (close, -1.9):
        inside, beyond, points = (np.array(line.get_data()) for line in ax.lines)
        q = inside[0]
        same(np.fmin(inside[1], beyond[1]), q**2)
        assert (np.isnan(inside[1]) == (q > 4 + 1e-12)).all()
        same(q[0], first)
        same(points, np.array([x, x**2])[:, x >= first])
    # The close view goes 15% of the height beyond the packet's highest.
    assert q[-1] == pytest.approx((25 * 1.15) ** 0.5, abs=2 * np.diff(q).max())
    same(curvature.lines[0].get_data(), [q, 2 + 0 * q])
    q, difference = uncertain.lines[0].get_data()
    same(difference, 0.01 * np.abs(q))
    same([whole.patches[0].get_x(), whole.patches[0].get_width()], [-1, 6])


def packets(centres, *axes, **fields):
    """Gaussians whose densities have the deviation 1 Å, at the times 0, 1, … fs."""
    mesh = np.meshgrid(*axes, indexing="ij")
    squares = [sum((x - c) ** 2 for x, c in zip(mesh, each, strict=True)) for each in centres]
    value = np.exp(-np.array(squares) / 4) / (2 * np.pi * ANGSTROM**2) ** (len(axes) / 4)
    steps, grid = np.arange(len(centres)), tuple(x * ANGSTROM for x in axes)
    errors = 0.01 * (1 + steps)
    return WavefunctionEstimate(steps, steps * FS, value, errors, grid, display=SHOWN, **fields)


def normal(x):
    return np.exp(-(x**2) / 2) / (2 * np.pi) ** 0.5


def test_maps_show_marginal_densities(ax):
    x, y, z = np.linspace(-9, 9, 19), np.linspace(-8, 8, 21), np.linspace(-7, 7, 17)
    packets([(0, 0, 0), (1, -2, 0.5)], x, y, z).plot(ax)
    same(ax.collections[0].get_array(), np.outer(normal(y + 2), normal(x - 1)))
    states_numbers(ax.get_title(), 1, 0.02)
    densities = density_plots._Densities(packets([(0, k / 4) for k in range(5)], x, y), UNITS)
    densities.draw_history(ax, method=0, axis=1)
    same(ax.collections[1].get_array(), normal(y[:, None] - np.arange(5) / 4), 1e-7)
    states_numbers(ax.get_title(), 0.05)


@pytest.mark.parametrize("barrier", [0, 90])
def test_curves_are_cropped_to_the_state_and_the_potential_to_its_reach(ax, barrier):
    x = np.linspace(-20, 20, 4001)
    v = np.where(np.abs(x - 0.005 - 3.5) < 0.01, max(barrier, 3.5**2), x**2) + 7
    v = v if barrier else x**2 + 7
    packets([(0,)], x, potential=v * EV).plot(ax)
    # Without what is below 0.002 of the top, a share 0.0005 lies beyond 3.19 on either side.
    same(ax.get_xlim(), np.array([-1, 1]) * 3.19 * 1.24, 0.01)
    height = barrier or 1.5 * 2 * np.log(50)  # the density is at a fiftieth where x² = 2 ln 50
    same(FIGURE.axes[1].get_ylim(), 7 + height * np.array([-0.05, 1.05]), 0.01)


@pytest.mark.parametrize(("imaginary", "part"), [(1.49, "Re"), (1.51, "Im")])
@pytest.mark.parametrize("kind", [WAVEFUNCTION, TRAJECTORY])
def test_a_check_is_drawn_through_its_largest_difference(ax, rng, kind, imaginary, part):
    ours, explained = rng.normal(size=(2, 3, 4, 2)) @ [1, 1j]
    values, allowance = ours.copy(), rng.uniform(0.1, 0.2, (3, 4))
    values[1, 3] += 1 + 1j * imaginary
    theirs = Series(kind, np.arange(3) * FS, values, np.arange(4))
    found = (Explanation((Mistake("mass", ""),), explained),)
    Check("differs", found, (), FS, (), theirs, ours, allowance, posed(units=UNITS)).plot(ax)
    where = np.s_[1] if kind == WAVEFUNCTION else np.s_[:, 3]
    x = np.arange(4) / ANGSTROM if kind == WAVEFUNCTION else np.arange(3)
    assert ax.get_ylabel() == f"{part} {'ψ(x) at t = 1 fs' if kind == WAVEFUNCTION else 'R'}"
    curves = [(np.imag if part == "Im" else np.real)(y[where]) for y in (values, ours, explained)]
    same([line.get_data() for line in ax.lines], [[x, y] for y in curves])
    same(extent(ax.collections[0], x), curves[1] + np.outer([-1, 1], allowance[where]))
