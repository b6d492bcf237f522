"""Overlaps with another state than ψ₀, and their spectra."""

import math

import numpy as np
import pandas as pd
import pytest

import hkverify as hk
from hkverify.cli import main
from reference import states
from reproduce.claims.evidence import ROUNDING, near_in_norm
from tests.hkverify.cli.test_command import problem_file
from tests.support import HBAR, assert_same_bits, holds, plain_run, small_run

X = np.linspace(-10, 16, 300)
OTHER = {"q": -0.3, "p": 0.4, "gamma": 0.8}


@pytest.mark.parametrize("options", [{}, {"potential": hk.Harmonic(1.1), "integrator": "exact"}])
def test_it_is_the_overlap_with_the_wavefunction(engine, options, tmp_path):
    at, level = [30, 0, 7], {"quanta": 2, "q": 0.1, "p": 0, "gamma": 1.2}
    observe = {
        "gaussian": hk.Correlation(hk.Gaussian(**OTHER), at),
        "level": hk.Correlation(hk.HarmonicEigenstate(**level), at),
        "auto": hk.Autocorrelation([7, 9]),
        "psi": hk.Wavefunction(X, at),
    }
    result = plain_run(observe=observe, engine=engine, **options)
    bras = states.gaussian(X, hbar=HBAR, **OTHER), states.eigenstate(X, hbar=HBAR, **level)
    for name, bra in zip(observe, bras, strict=False):
        overlaps = np.trapezoid(bra.conj() * result["psi"].value, X)
        np.testing.assert_allclose(result[name].value, overlaps, atol=1e-9)  # the grid's cut-off
    alone = plain_run(observe={"auto": observe["auto"]}, engine=engine, **options)["auto"]
    np.testing.assert_allclose(result["auto"].error, alone.error, atol=ROUNDING)
    result.save(tmp_path / "r")
    assert_same_bits(result, hk.load(tmp_path / "r"))


def coherent(other, seed, steps=240):
    observe = {"c": hk.Correlation(other)}
    options = {"dt": 0.25, "steps": steps, "trajectories": 4096, "integrator": "exact"}
    return hk.propagate(
        hk.Harmonic(1), hk.Gaussian(1.5, 0, 1), observe=observe, seed=seed, **options
    )["c"]


@pytest.mark.parametrize("steps", [240, 72], ids=["apart", "overlapping"])
def test_lines_have_either_sign(seed, steps):
    # Between coherent states at ±α, level n has the weight e^(−α²) (−α²)ⁿ/n!.
    lines, square = (
        coherent(hk.Gaussian(-1.5, 0, 1), seed, steps).spectrum().peaks()[:4],
        1.5**2 / 2,
    )
    weights = [math.exp(-square) * (-square) ** n / math.factorial(n) for n in range(4)]
    for column, exact in ("energy", np.arange(4) + 0.5), ("intensity", weights):
        # The errors come from 16 subsets, and the cut at 4τ moves a line by a thousandth.
        assert (np.abs(lines[column] - exact) < 8 * lines[f"{column}_error"] + 1e-3).all()
    assert lines["spacing"][1] == pytest.approx(lines["energy"][1] - lines["energy"][0])


@pytest.mark.parametrize("other", [hk.Gaussian(0, 1, 1), hk.HarmonicEigenstate(1, 0, 0.5, 1)])
def test_complex_weights_are_refused(other):
    with pytest.raises(ValueError, match=r"not a real function.*autocorrelation"):
        coherent(other, 1).spectrum()


def test_real_states_and_the_state_itself_are_not_refused():
    cat = hk.Superposition([hk.Gaussian(0, k, 1) for k in (-1, 1)])
    for other in cat, hk.HarmonicEigenstate(3, 0.2, 0, 1):
        assert coherent(other, 1).spectrum().value.any()
    observe = {"c": hk.Correlation(hk.Gaussian(0.8, -0.5, 1.5)), "auto": hk.Autocorrelation()}
    left, right = (x.spectrum([1, 2]).value for x in small_run(observe=observe).values())
    np.testing.assert_allclose(left, right, atol=ROUNDING)


def test_in_a_problem_file_with_the_quantum_solution(tmp_path, capsys):
    table = "[observe.overlap]\nstate = { q = -0.3, p = 0.4, gamma = 0.8 }"
    file = problem_file(tmp_path, ("[observe.autocorrelation]", table))
    assert main(["run", str(file), "--out", str(tmp_path / "out"), "--quantum"]) == 0
    assert "no spectrum is written: one of the two states" in capsys.readouterr().out
    found = pd.read_csv(tmp_path / "out" / "overlap.csv")
    expected = small_run(observe={"c": hk.Correlation(hk.Gaussian(**OTHER)), "e": hk.Ensemble()})[
        "c"
    ]
    np.testing.assert_allclose(found["real"] + 1j * found["imag"], expected.value, atol=ROUNDING)
    miss = np.hypot(found["real"] - found["quantum_real"], found["imag"] - found["quantum_imag"])
    holds(near_in_norm("C", (miss / found["total_error"]).iloc[-1]))


def test_a_wrong_state_is_refused():
    with pytest.raises(TypeError, match="state must be"):
        hk.Correlation([0, 1])
    observe = {"c": hk.Correlation(hk.Gaussian([0, 0], 0, 1))}
    with pytest.raises(ValueError, match="dimension 2, but the initial state has 1"):
        small_run(observe=observe)
    options = {"dt": 0.1, "steps": 1, "observe": {"c": hk.Correlation(hk.Gaussian(1, 0, 1))}}
    with pytest.raises(TypeError, match="only Wavefunction and Autocorrelation"):
        hk.thawed_gaussian(hk.Harmonic(1), hk.Gaussian(0, 0, 1), **options)
