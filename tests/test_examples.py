"""The example files at small size, against the references."""

import contextlib
import re
import runpy
import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import hkverify as hk
from hkverify.cli import main
from reference import basis, morse, quadratic
from reproduce.claims.evidence import near_in_norm, normal_about
from tests.support import ROOT, holds, needs_numba


def written(name, folder, suffix=".toml"):
    """The example's file, as `hkverify example` writes it into an empty folder."""
    with contextlib.chdir(folder):
        assert main(["example", name]) == 0
    return folder / f"{name}{suffix}"


def run(name, folder, trajectories, *flags):
    file = written(name, folder)
    text = file.read_text(encoding="utf-8")
    file.write_text(re.sub(r"trajectories = \S+", f"trajectories = {trajectories}", text), "utf-8")
    assert main(["run", str(file), "--out", str(folder), *flags]) == 0
    result = hk.load(folder / "result.npz")
    # At this size a tolerance is not met. Nothing else may raise an alarm.
    assert not [text for text in result.warnings if "the cap of" not in text]
    return result


def test_morse_peaks_lie_at_the_levels(tmp_path):
    result = run("morse_spectrum", tmp_path, 4096)
    table, potential = (
        pd.read_csv(tmp_path / "autocorrelation_spectrum.csv"),
        result.problem["potential"],
    )
    at = signal.find_peaks(table["intensity"], height=0.05 * table["intensity"].max())[0]
    levels = morse.levels(depth=potential["depth"], decay=potential["decay"], v_eq=0.1)
    assert len(at) >= 5
    # A peak is read off the table's rows, which is far coarser than the method's error.
    np.testing.assert_allclose(
        table["energy"][at], levels[: len(at)], atol=table["energy"].diff().max()
    )


# Herman–Kluk's own error is about the anharmonic correction to the zero-point energy, times t.
@pytest.mark.parametrize(
    ("name", "own_error"), [("coupled_2d", 0.02 / 4 * 10), ("cat_state", 0.002 * 0.75 * 30)]
)
def test_wavefunction_is_near_the_split_operators(tmp_path, name, own_error):
    psi = run(name, tmp_path, 16384, "--quantum")["wavefunction"]
    table = pd.read_csv(tmp_path / "wavefunction.csv")
    quantum = (
        (table["quantum_real"] + 1j * table["quantum_imag"]).to_numpy().reshape(psi.value.shape)
    )
    assert (psi.distance(quantum) < own_error + 5 * psi.error + 1e-3).all()


def test_henon_heiles_chain_is_near_the_basis_set_solution(tmp_path):
    c, coupling = run("henon_heiles_6d", tmp_path, 16384)["autocorrelation"], 0.05
    unit = np.eye(6, dtype=int)
    terms = {tuple(2 * e): 0.5 for e in unit}
    for left, right in zip(unit, unit[1:], strict=False):  # noqa: RUF007
        terms |= {tuple(2 * left + right): coupling, tuple(3 * right): -coupling / 3}
    early, q = (c.times > 0) & (c.times <= 7), [1, 0, 0.5, 0, 0, 0.5]
    exact = basis.autocorrelation(
        c.times[early], terms=terms, q=q, p=[0] * 6, cutoff=12, edge_tolerance=1e-4
    )
    # A cubic term shifts each mode's zero-point energy by about its coefficient squared. The
    # basis leaks an amplitude of at most √edge_tolerance by the end.
    allowed = 6 * coupling**2 * c.times[early] + 5 * c.error[early] + 1e-2 * c.times[early] / 7
    assert (np.abs(c.value[early] - exact) <= allowed).all()
    assert abs(exact[-8]) > 0.5  # the first recurrence, so that the comparison can fail


def test_the_tabulated_bond_has_the_morse_levels(tmp_path):
    c = hk.run(written("hcl_table", tmp_path), audit=False, trajectories=4096)["spectrum"]
    lines, well = (
        c.spectrum().peaks()[:3],
        {"depth": "4.62 eV", "decay": "1.87 1/Å", "mass": "0.98 u"},
    )
    levels = morse.levels(**{name: hk.atomic(text) for name, text in well.items()})[:3]
    # The method's own levels are off by a few tenths of a wavenumber here.
    assert (
        np.abs(lines["energy"] - levels) < 5 * lines["energy_error"] + hk.atomic("1 cm^-1")
    ).all()


def water_lines(estimate):
    """The lines that the basis solver gives, under the same damping as the estimate's."""
    file = tomllib.loads((ROOT / "examples/water.toml").read_text(encoding="utf-8"))["potential"]
    # In the coordinates x = q √(3000/ω), and with 3000 cm⁻¹ as the unit, the masses are 1.
    w, unit = np.array(file["omega"]) / 3000, 3000 * hk.atomic("cm^-1")
    terms = {tuple(2 * e): w[k] ** 2 / 2 for k, e in enumerate(np.eye(3, dtype=int))}
    for *modes, value in file["constants"]:
        powers = np.bincount(modes, minlength=4)[1:]
        terms[tuple(powers)] = value / 3000 * np.prod(w ** (powers / 2))
    exact = basis.autocorrelation(
        estimate.times * unit, terms=terms, q=0.7 / w**0.5, p=0, cutoff=20, edge_tolerance=1e-3
    )
    return replace(estimate, value=exact).spectrum(estimate.display.energies).peaks()


def test_waters_levels_lie_as_far_below_the_basis_solvers_as_the_audit_says(tmp_path):
    c = run("water", tmp_path, 8192)["spectrum"]
    ours, exact = c.spectrum().peaks()[:2], water_lines(c)["energy"][:2]
    # The shift is of second order in the anharmonicity. The next is smaller by about the
    # anharmonic share of the highest level, for which a fifth is generous.
    allowed = abs(c.budget.level_shift) / 5 + 5 * ours["energy_error"]
    assert (np.abs(ours["energy"] - exact - c.budget.level_shift) < allowed).all()
    assert allowed[0] < abs(c.budget.level_shift) / 2  # so that the comparison can fail


def test_vibronic_spectrum_is_the_closed_forms(tmp_path, seed):
    example = runpy.run_path(str(written("vibronic", tmp_path, ".py")))
    found, exact = example["correlations"](2048, seed)
    model = {"q": -example["shift"], "gamma": example["lower"], "hessian": example["hessian"]}
    np.testing.assert_allclose(
        exact.value, quadratic.autocorrelation(exact.times, p=0, **model), atol=1e-9
    )
    some = [3, 23, 69]  # where C is far from 0, so that the comparison can fail
    assert (np.abs(exact.value[some]) > 0.25).all()
    holds(*(near_in_norm("C", found.distance(exact.value)[k] / found.error[k]) for k in some))
    ours, true = (line.get_ydata() for line in example["picture"](found, exact).axes[0].lines)
    assert ours.argmax() == pytest.approx(true.argmax(), abs=1) and true.argmax() == 100  # at 0–0


@needs_numba
def test_energy_crosses_the_chain_as_in_its_harmonic_limit(tmp_path, seed):
    example = runpy.run_path(str(written("chain_energy", tmp_path, ".py")))
    result = example["energies"](4096, seed)
    hessian = np.eye(6) + 0.1 * (np.eye(6, k=1) + np.eye(6, k=-1))
    for row, mode in (0, 0), (14, 1), (22, 2):
        estimate = result[f"x{mode + 1}"]
        flow = quadratic.stability(estimate.times[row], hessian=hessian)[[mode, mode + 6]]
        exact = ((2 * flow[:, 0]) ** 2).sum() / 2 + (flow**2).sum() / 4
        # The quartic term detunes a mode by up to 1.5 λ A² = 0.003, which acts on 2 quanta.
        slack = 2 * 0.003 * estimate.times[row]
        holds(normal_about("energy", estimate.value[row], exact, estimate.error[row], slack))
    assert len(example["picture"](result).axes[0].lines) == 6
