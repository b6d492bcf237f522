"""After an audit, every line lies within its total error of the truth."""

import numpy as np
import pandas as pd
from scipy import stats

import hkverify as hk
from hkverify.cli import main
from reference import morse
from tests.support import doubts_expected, needs_numba

pytestmark = [doubts_expected, needs_numba]
#: A total error holds one sampling error, whose eight scrambles give t with 7 degrees: 16 for 1e-6.
ERRORS = 16


def audited_lines(potential, state, seed, every=1, **options):
    observe = {"c": hk.Autocorrelation(range(0, options["steps"] + 1, every))}
    options |= {"trajectories": 2**15, "points": "sobol", "seed": seed, "observe": observe}
    return hk.audit(potential, state, **options)["c"].spectrum().peaks()


def assert_covered(lines, column, true):
    """By one total error, but for the noise, and a tenth for that of the audit's own solutions."""
    allowed = lines[f"{column}_total_error"] * 1.1 + ERRORS * lines[f"{column}_error"]
    assert not (np.abs(lines[column] - true) > allowed).any()


def test_the_steps_error_is_in_each_line_of_the_commands_table(tmp_path, seed, capsys):
    (tmp_path / "p.toml").write_text(
        f"""
        potential.omega = "3000 cm^-1"
        initial = {{ q = "0.12 angstrom", omega = "3000 cm^-1" }}
        output.energy = "cm^-1"
        [propagation]
        mass = "1 amu"
        dt = "0.2 fs"
        time = "400 fs"
        trajectories = 8192
        points = "sobol"
        seed = {seed}
        [observe.spectrum]
        """
    )
    assert main(["run", str(tmp_path / "p.toml"), "--out", str(tmp_path / "out")]) == 0
    lines = pd.read_csv(tmp_path / "out" / "spectrum_peaks.csv")[:4]
    # Verlet's frequency is too high by (ω·dt)²/24, and the next term is a thousandth of that.
    shift = 3000 * (hk.atomic("3000 cm^-1") * hk.atomic("0.2 fs")) ** 2 / 24
    noise = ERRORS * lines["spacing_error (cm^-1)"].max() + shift / 100
    np.testing.assert_allclose(lines["spacing_total_error (cm^-1)"][1:], shift, atol=noise)
    expected = shift * (np.arange(4) + 0.5)
    np.testing.assert_allclose(lines["energy_total_error (cm^-1)"], expected, atol=4 * noise)
    assert "3001.6 ± 1.6 (" in capsys.readouterr().out
    stored = hk.load(tmp_path / "out" / "result.npz")["spectrum"].spectrum().peaks(energy="cm^-1")
    pd.testing.assert_frame_equal(stored[:4], lines)


def test_a_lopsided_line_is_listed(seed):
    state = hk.HarmonicEigenstate(2, q=0.4, gamma=0.9)
    options = {"dt": 0.1, "steps": 1500, "integrator": "order4"}
    lines = audited_lines(hk.Morse(15, 0.18), state, seed, **options)[:2]
    assert_covered(lines, "energy", morse.levels(depth=15, decay=0.18)[1:3])


def test_a_weak_line_four_widths_from_a_strong_one_is_listed_and_takes_no_area(seed):
    state = hk.Gaussian([1.2, 0.22743], gamma=[1, 1.16])
    options = {"dt": 0.2, "steps": 500, "integrator": "exact"}
    lines = audited_lines(hk.Harmonic([1, 1.16**2]), state, seed, **options)[:3]
    first = stats.poisson.pmf([0, 1, 0], 1.2**2 / 2)
    second = stats.poisson.pmf([0, 0, 1], 1.16 * 0.22743**2 / 2)
    assert_covered(lines, "energy", [1.08, 2.08, 2.24])
    assert_covered(lines, "intensity", first * second)
    assert (lines["intensity_total_error"] < 0.001).all()  # half of what the weak line once added


def test_the_methods_false_line_in_a_humped_well_is_left_out(seed):
    potential = hk.Expression("x^2/2 + 1.5*exp(-x^2)", ["x"])
    lines = audited_lines(potential, hk.Gaussian(3.5, gamma=1), seed, 4, dt=0.02, steps=4000)[:8]
    # The levels on a grid, with the kinetic energy in the basis of its plane waves.
    x, k = np.linspace(-10, 10, 200, endpoint=False), 2 * np.pi * np.fft.fftfreq(200, 0.1)
    kinetic = np.fft.ifft(k[:, None] ** 2 / 2 * np.fft.fft(np.eye(200), axis=0), axis=0).real
    levels = np.linalg.eigvalsh(kinetic + np.diag(potential(x)))
    nearest = levels[np.abs(lines["energy"].to_numpy()[:, None] - levels).argmin(axis=1)]
    assert len(set(nearest)) == len(nearest)  # the false line lies 0.21 from a level that has one
    assert_covered(lines, "energy", nearest)


def test_cuts_give_each_line_of_a_product_its_own_error(seed):
    # The method's levels lie too low in x⁴, and most of all the lowest.
    potential = hk.Expression("x^2/2 + 0.05*x^4 + 1.1*y^2 + 1.6*z^2", ["x", "y", "z"])
    state = hk.Gaussian([1.5, 0, 0], gamma=np.sqrt([1, 2.2, 3.2]))
    options = {"dt": 0.1, "steps": 600, "integrator": "order4"}
    lines = audited_lines(potential, state, seed, **options)[:3]
    x = np.diag(np.sqrt(np.arange(1, 60) / 2), 1)
    quartic = np.diag(np.arange(60) + 0.5) + 0.05 * np.linalg.matrix_power(x + x.T, 4)
    levels = np.linalg.eigvalsh(quartic)[:3] + (2.2**0.5 + 3.2**0.5) / 2
    assert_covered(lines, "energy", levels)
    assert (lines["energy_total_error"] < 3 * np.abs(lines["energy"] - levels)).all()
