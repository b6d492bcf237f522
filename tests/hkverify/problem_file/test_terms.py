"""A problem file answered in its own terms, and with the numbers that it leaves out chosen."""

import re

import numpy as np
import pandas as pd
import pytest

import hkverify as hk
from hkverify.accuracy.step_choice import GOAL
from hkverify.cli import main
from reference import harmonic
from reproduce.claims.evidence import near_in_norm
from tests.hkverify.cli.test_command import PROBLEM, problem_file, run
from tests.support import assert_same_bits, holds, small_run

pytestmark = pytest.mark.usefixtures("unrendered")

HCL = """\
[potential]
expression = "D*(1 - exp(-a*(r - r0)))^2"
variables = ["r"]
parameters = { D = "4.62 eV", a = "1.87 1/Å", r0 = "1.275 Å" }
[initial]
q = "1.45 Å"
omega = "2990 cm^-1"
[propagation]
mass = "0.98 g/mol"
time = "60 fs"
trajectories = 4096
seed = 1
[observe.spectrum]
[observe.wavefunction]
at = ["0 fs", "5.5 fs"]
"""
FS, WAVENUMBER = hk.atomic("fs"), hk.atomic("cm^-1")


def command(folder, capsys, *changes, flags=("--no-audit",)):
    file = problem_file(folder, *changes, text=HCL)
    assert main(["run", str(file), "--out", str(folder / "out"), *flags]) == 0
    return capsys.readouterr()


@pytest.mark.usefixtures("rendered")
def test_it_echoes_and_answers_in_the_files_units(tmp_path, capsys):
    said = command(tmp_path, capsys, flags=["--quantum"])
    assert not said.err
    for text in (
        "mass: 0.98 amu\nnearest minimum: at 1.275 Å, with ħω = 2994 cm^-1\n",
        "time: 60 fs, in ",
        "with order4 (chosen for you)",
        "grid of wavefunction: ",
        "t = 5.5 fs",
        "until t = 60 fs",
        "lines, in cm^-1",
    ):
        assert text in said.out
    energy = float(re.search(r"energy: about (\d+) cm", said.out)[1])
    assert energy == pytest.approx(3826, rel=0.04)  # ⟨H⟩; 4096 points fix it to 1%
    out = tmp_path / "out"
    assert (out / "input.toml").read_text("utf-8") == HCL
    assert said.out.partition("wrote")[0] in (out / "summary.txt").read_text("utf-8")
    result = hk.load(out / "result.npz")
    c, table = result["spectrum"], pd.read_csv(out / "spectrum.csv")
    np.testing.assert_allclose(table["intensity"], c.spectrum().value, atol=1e-9)
    np.testing.assert_allclose(table["quantum_intensity"], c.spectrum().quantum, atol=1e-9)
    pd.testing.assert_frame_equal(pd.read_csv(out / "spectrum_peaks.csv"), c.spectrum().peaks())
    assert pd.read_csv(out / "spectrum_autocorrelation.csv")["time"].max() == pytest.approx(60 * FS)
    for estimate in result.values():
        assert estimate.quantum_error < 1e-3
        assert estimate.budget.time_step.max() < GOAL
        assert estimate.distance(estimate.quantum).max() < 3 * estimate.budget.total.max()


def test_output_sets_the_units_of_the_tables_too(tmp_path, capsys):
    extra = (
        '[output]\nenergy = "eV"\ntime = "ps"\nlength = "pm"\n[observe.spectrum]\nzero = "0.1 eV"'
    )
    said = command(tmp_path, capsys, ("[observe.spectrum]", extra))
    assert "at 127.5 pm, with ħω = 0.3712 eV" in said.out
    peaks = pd.read_csv(tmp_path / "out" / "spectrum_peaks.csv")
    lowest = peaks["energy (eV)"][peaks["intensity"] > 0.05].min()
    assert lowest == pytest.approx(0.18376 - 0.1, abs=5e-3)  # a tenth of a width
    psi = pd.read_csv(tmp_path / "out" / "wavefunction.csv")
    np.testing.assert_allclose(psi["time (ps)"].unique(), [0, 0.0055])
    start = psi[psi["step"] == 0]
    assert start["r (pm)"][start["density (1/pm)"].idxmax()] == pytest.approx(145, abs=2)


@pytest.mark.parametrize(
    ("old", "new", "note"),
    [
        ('r0 = "1.275 Å"', "r0 = 2.4", "potential.parameters.r0 = 2.4 has no unit"),
        ('"0.98 g/mol"', "1786", "propagation.mass = 1786 has no unit"),
        ("{ D =", '{ De = "1 eV", D =', "never uses 'De'"),
        ('time = "60 fs"', 'time = "60 fs"\ndt = "0.1 fs"\nintegrator = "order4"', None),
        (
            'time = "60 fs"',
            'time = "6 fs"\ndt = "0.12 fs"',
            "at: 5.5 fs is no whole number of steps, so it is 5.52 fs",
        ),
    ],
)
def test_likely_slips_get_a_note(tmp_path, capsys, old, new, note):
    notes = command(tmp_path, capsys, (old, new), ("= 4096", "= 256")).err.splitlines()
    assert [note in line for line in notes] == ([True] if note else [])


def test_it_says_why_there_is_no_spectrum(tmp_path, capsys):
    uneven = "[observe.autocorrelation]", "[observe.autocorrelation]\nat = [0, 1, 30]"
    assert run(tmp_path, uneven, flags=["--no-audit"]) == 0
    assert re.search("no spectrum is written: .* evenly spaced", capsys.readouterr().out)


def test_python_runs_a_file_as_the_command_does(tmp_path, capsys):
    file = problem_file(tmp_path)
    result = hk.run(file)
    assert [path.name for path in tmp_path.iterdir()] == ["problem.toml"]
    assert_same_bits(result, hk.run(str(file), tmp_path / "python"))
    assert capsys.readouterr() == ("", "")
    assert run(tmp_path) == 0
    for name in "result.npz", "wavefunction.csv", "autocorrelation_spectrum.png":
        assert (tmp_path / "python" / name).exists()
    assert_same_bits(result, hk.load(tmp_path / "out" / "result.npz"))
    other = hk.run(file, audit=False, trajectories=200, sampling="sqrt-husimi", mass=2.0)
    np.testing.assert_array_equal(
        other["wavefunction"].value, small_run(trajectories=200, sampling=4, mass=2.0)["psi"].value
    )
    with pytest.raises(hk.StorageError, match="another problem"):
        hk.run(file, tmp_path / "python", dt=0.05)
    with pytest.warns(hk.AccuracyWarning, match="cap of 300"):
        hk.run(file, audit=False, tolerance=1e-5)


def test_sigma_is_the_standard_deviation_of_the_density(tmp_path):
    file = problem_file(tmp_path, ("gamma = 1.5", "sigma = 0.6"))
    assert hk.run(file, audit=False).problem["state"]["gamma"] == [[pytest.approx(0.7 / 2 / 0.36)]]


@pytest.mark.parametrize(
    ("potential", "integrator"),
    [("hessian = 1.3", "exact"), ('expression = "0.65*x^2"\nvariables = "x"', "order4")],
)
def test_a_chosen_step_leaves_only_sampling_and_hits_the_times_asked_for(
    tmp_path, seed, potential, integrator
):
    changes = [
        (PROBLEM.partition("[initial]")[0], f"[potential]\n{potential}\n"),
        ("dt = 0.1\nsteps = 30", "time = 200"),
        ("grid = [-8, 14, 160]", 'at = ["70.4 a.u.", "200 a.u."]'),
        ("[observe.autocorrelation]", '[observe.autocorrelation]\nevery = "0.4 a.u."'),
    ]
    options = {"trajectories": 2**15, "points": hk.Sobol(16), "sampling": 6, "seed": seed}
    result = hk.run(problem_file(tmp_path, *changes), audit=False, **options)
    psi = result["wavefunction"]
    assert result.problem["integrator"] == integrator
    np.testing.assert_allclose(psi.times, [70.4, 200])
    np.testing.assert_allclose(result["autocorrelation"].times, 0.4 * np.arange(501))
    start = {"q": 0.8, "p": -0.5, "gamma": 1.5, "omega": 1.0, "mass": 1.3, "hbar": 0.7}
    misses = psi.distance([harmonic.wavefunction(*psi.grid, t, **start) for t in psi.times])
    holds(near_in_norm("miss over error", (np.maximum(misses - GOAL, 0) / psi.error).max()))
    assert psi.error.max() < 0.01


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ([("dt = 0.1\n", "")], "'dt' is missing"),
        ([("steps = 30", "steps = 30\ntime = 3")], "not both"),
        (
            [("dt = 0.1\nsteps = 30", "time = 3"), ("160]", "160]\nat = [7]")],
            "at needs times with a unit",
        ),
        ([("160]", "160]\nat = [2.5]")], 'write "2.5 a.u."'),
        ([("160]", '160]\nevery = "0.01 a.u."')], "shorter than dt"),
        ([("160]", '160]\nat = ["1 eV"]')], "unit of energy, but time"),
        ([("[observe.autocorrelation]", '[output]\nenergy = "fs"')], "'fs' is no unit of energy"),
        ([("[observe.autocorrelation]", "[observe.spectrum]\nat = [0, 1, 5]")], "evenly spaced"),
        ([("gamma = 1.5", "gamma = 1.5\nsigma = 1")], "does not go with"),
        ([("gamma", "alpha")], "unknown key 'alpha'; the choices"),
    ],
)
def test_a_mistake_in_the_new_keys(tmp_path, capsys, changes, message):
    assert run(tmp_path, *changes) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    "problem",
    [
        {"steps": 200},
        {
            "potential": hk.Expression("2*sech(x)^2", "x"),
            "state": hk.Gaussian(-9, 5, 0.3),
            "steps": 60,
        },
        {
            "potential": hk.Harmonic([1.3, 0.4]),
            "state": hk.HarmonicEigenstate([2, 0], [1, 0], gamma=1.1),
        },
    ],
    ids=["morse", "scattering", "2-D"],
)
def test_a_chosen_grid_holds_the_whole_state(problem):
    observe = {"psi": hk.Wavefunction(), "e": hk.Ensemble()}
    result = small_run(observe=observe, trajectories=1024, **problem)
    # Stray trajectories beyond the grid carry noise alone: a few of the 1024, with |R|² up to 30.
    assert result["psi"].norm() == pytest.approx(result["e"].norm(), abs=0.05)


def test_the_quantum_comparison_needs_no_wavefunction():
    observe = {"c": hk.Autocorrelation()}
    c = small_run(run=hk.audit, potential=hk.Harmonic(1.3), observe=observe, quantum=True)["c"]
    start = {"q": 0.8, "p": -0.5, "gamma": 1.5, "omega": 1.0, "mass": 1.3, "hbar": 0.7}
    np.testing.assert_allclose(
        c.quantum, harmonic.autocorrelation(c.times, **start), atol=2 * c.quantum_error
    )
    assert c.quantum_error < 1e-3
