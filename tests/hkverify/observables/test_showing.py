"""Data frames, pictures and reprs."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import hkverify as hk
from hkverify.output.density_plots import panels
from tests.support import small_run

X = np.linspace(-8, 14, 160)
FS, ANGSTROM = hk.atomic("fs"), hk.atomic("Å")


def drawn(thing, **units):
    ax = Figure().subplots()
    assert thing.plot(ax, **units) is ax
    return ax


def figure(estimate):
    return panels(estimate)


def test_data_frames_are_atomic_unless_units_are_named():
    result = small_run()
    psi, spectrum = result["psi"], result["c"].spectrum()
    assert list(psi.to_dataframe()) == ["step", "time", "x", "real", "imag", "error", "density"]
    table = psi.to_dataframe(time="fs", length="Å")
    np.testing.assert_allclose(table["time (fs)"], 3 / FS)
    assert np.trapezoid(table["density (1/Å)"], table["x (Å)"]) == pytest.approx(psi.norm()[0] ** 2)
    np.testing.assert_allclose(
        table["real (Å^-0.5)"] ** 2 + table["imag (Å^-0.5)"] ** 2, table["density (1/Å)"]
    )
    table = spectrum.to_dataframe(energy="eV")
    assert np.trapezoid(table["intensity (1/eV)"], table["energy (eV)"]) == pytest.approx(
        np.trapezoid(spectrum.value, spectrum.energies)
    )
    with pytest.raises(ValueError, match="'eV' is no unit of time"):
        psi.to_dataframe(time="eV")


def test_curves_are_the_values_in_the_units_on_their_axes():
    result = small_run(run=hk.audit, quantum=True)
    c, psi = result["c"], result["psi"]
    ax = drawn(c, time="fs")
    assert ax.get_xlabel() == "time (fs)"
    for line, values in zip(ax.lines, (c.value, c.quantum), strict=True):
        np.testing.assert_allclose(line.get_data(), [c.times / FS, np.abs(values)])
    band = ax.collections[1].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx((np.abs(c.value) + c.budget.total).max())
    ax = drawn(psi, length="Å", energy="eV")
    for line, values in zip(ax.lines, (psi.value, psi.quantum), strict=True):
        np.testing.assert_allclose(
            line.get_data(), [X / ANGSTROM, np.abs(values[0]) ** 2 * ANGSTROM]
        )
    (potential,) = ax.figure.axes[1].lines
    np.testing.assert_allclose(
        potential.get_ydata(), hk.Morse(9.0, 0.25, 0.1, 0.3)(X) / hk.atomic("eV")
    )


def test_a_spectrum_labels_its_peaks():
    spectrum = small_run(potential=hk.Harmonic(1.3), steps=400)["c"].spectrum()
    ax = drawn(spectrum, energy="eV")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), spectrum.value * hk.atomic("eV"))
    labels = sorted(float(text.get_text()) for text in ax.texts)
    np.testing.assert_allclose(labels, spectrum.peaks(energy="eV")["energy (eV)"][:4], atol=0.01)


def test_few_times_share_their_axis_and_many_become_one_map():
    moving = {"potential": hk.Harmonic(1.3), "state": hk.Gaussian(4, 0, 1.3), "trajectories": 4096}
    few, many = (
        small_run(observe={"psi": hk.Wavefunction(X, at)}, **moving)["psi"]
        for at in ([30, 0, 15], range(0, 31, 3))
    )
    ((low, high),) = {ax.get_xlim() for ax in figure(few).axes}
    assert -8 < low < -5 < 5 < high < 9
    (mesh,) = figure(many).axes[0].collections
    np.testing.assert_allclose(mesh.get_array(), np.abs(many.value.T) ** 2)


@pytest.mark.parametrize("size", [2, 3])
def test_maps_are_cropped_to_the_packet(size):
    axes = (np.linspace(-12, 12, 40),) * size
    state, observe = hk.Gaussian([4, -2, 0][:size], gamma=0.7), {"psi": hk.Wavefunction(axes)}
    ax = drawn(small_run(state=state, steps=0, trajectories=2048, observe=observe)["psi"])
    assert -1 < ax.get_xlim()[0] < 2 < 6 < ax.get_xlim()[1] < 9
    assert -7 < ax.get_ylim()[0] < -4 < 0 < ax.get_ylim()[1] < 3


def test_reprs_are_short():
    observe = {"psi": hk.Wavefunction(X), "c": hk.Autocorrelation(range(31)), "e": hk.Ensemble()}
    result, big = small_run(run=hk.audit, observe=observe), hk.Gaussian(np.zeros(50), gamma=1)
    things = [result, *result.values(), *observe.values(), result["c"].spectrum(), big]
    things += [
        result["c"].budget,
        hk.trajectory(hk.Harmonic(1), hk.Gaussian(0, 1, 1), dt=0.1, steps=99),
    ]
    assert max(len(repr(thing)) for thing in things) < 330
    assert len(drawn(result["e"]).collections[0].get_offsets()) == 300
