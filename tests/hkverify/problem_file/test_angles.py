"""Coordinates that are angles, and widths that are given as inverse areas."""

import math

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import hkverify as hk
from hkverify.cli import main
from hkverify.problem_file.check import load_problem
from tests.support import spend

SCAN = 'table = "bend.dat"\nunits = ["degrees", "wavenumbers"]'
BEND = f"""
[potential]
{SCAN}
[initial]
q = "112 deg"
omega = "1600 cm^-1"
[propagation]
mass = "0.45 amu Å^2"
dt = "0.25 fs"
time = "10 fs"
integrator = "order4"
trajectories = 2000
engine = "numpy"
workers = 1
[observe.wavefunction]
grid = ["50°", "160°", 111]
[observe.mean]
operator = "x"
at = ["10 fs"]
[observe.open]
operator = "x > 104.5°"
at = ["10 fs"]
"""
# The same bend in SI units, from the CODATA table.
INERTIA = 0.45 * 1.66053907e-27 * 1e-20
OMEGA = 2 * math.pi * 299792458 * 1600e2
HBAR = 1.054571817e-34


def written(tmp_path, text, *changes):
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    degrees = np.arange(10, 200, 5.0)
    joules = INERTIA * OMEGA**2 * np.radians(degrees - 104.5) ** 2 / 2
    np.savetxt(tmp_path / "bend.dat", np.c_[degrees, 1600 * joules / (HBAR * OMEGA)])
    (tmp_path / "problem.toml").write_text(text, encoding="utf-8")
    return tmp_path / "problem.toml"


def problem_of(tmp_path, text, *changes):
    return load_problem(written(tmp_path, text, *changes)).job.problem


def test_a_harmonic_bending_scan_moves_a_coherent_state(tmp_path, capsys, seed):
    changes = ("workers = 1", f"workers = 1\nseed = {seed}")
    file = written(tmp_path, BEND + '[output]\nlength = "deg"', changes)
    assert main(["run", str(file), "--out", str(tmp_path / "out"), "--no-audit"]) == 0
    printed = capsys.readouterr()
    assert "moment of inertia: 0.45 amu Å^2" in printed.out + printed.err
    assert "at 104.5 deg, with ħω = 1600 cm^-1" in printed.out + printed.err

    centre = 104.5 + 7.5 * math.cos(OMEGA * 10e-15)
    exact = stats.norm(centre, math.degrees(math.sqrt(HBAR / (2 * INERTIA * OMEGA))))
    mean, share, psi = (
        pd.read_csv(tmp_path / "out" / f"{name}.csv").iloc[-111:]
        for name in ("mean", "open", "wavefunction")
    )
    spend(3)
    sigmas = stats.norm.isf(1e-6 / 2)
    assert abs(mean["value (deg)"][0] - centre) < sigmas * mean["error (deg)"][0]
    assert abs(share["value"][0] - exact.sf(104.5)) < sigmas * share["error"][0]
    # The grid's spacing is one degree, and moduli differ by no more than wavefunctions do.
    modulus = np.sqrt(psi["density (1/deg)"])
    miss = np.linalg.norm(modulus - np.sqrt(exact.pdf(psi["x (deg)"])))
    assert miss < sigmas * psi["error"].max() < 0.25


def test_plots_are_in_the_files_angle(tmp_path):
    result = hk.run(written(tmp_path, BEND), trajectories=64, audit=False, seed=1)
    assert result["wavefunction"].plot(Figure().subplots()).get_xlabel() == "x (°)"


@pytest.mark.parametrize(
    "width",
    [
        f'sigma = "{math.degrees(math.sqrt(HBAR / (2 * INERTIA * OMEGA)))} degrees"',
        f'gamma = "{INERTIA * OMEGA / HBAR} 1/rad^2"',
        f'gamma = "{INERTIA * OMEGA / HBAR * math.radians(1) ** 2} deg^-2"',
        f'gamma = "{INERTIA * OMEGA} J s"',
        f'omega = "{OMEGA} rad/s"',
    ],
)
def test_every_way_to_give_an_angles_width(tmp_path, width):
    problem = problem_of(tmp_path, BEND, ('omega = "1600 cm^-1"', width))
    assert problem.gamma[0, 0] == pytest.approx(INERTIA * OMEGA / HBAR, rel=1e-8)  # ħ's digits


@pytest.mark.parametrize(
    "potential",
    [
        f'hessian = "{INERTIA * OMEGA**2 * 1e18} aJ/rad^2"\nq_eq = "104.5 deg"',
        'expression = "k/2*(x - x0)^2"\nvariables = "x"\nparameters = {r = "1 Å", x0 = "104.5°", '
        f'k = "{INERTIA * OMEGA**2 * math.radians(1) ** 2} J/degree^2"}}',
    ],
)
def test_a_formula_in_an_angle_is_the_same_bend(tmp_path, potential):
    table = problem_of(tmp_path, BEND)
    formula = problem_of(tmp_path, BEND, (SCAN, potential))
    angles = np.radians([80, 104.5, 131])
    np.testing.assert_allclose(formula.potential(angles), table.potential(angles), 1e-7, 1e-12)
    assert formula.units.length.is_angle


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.45 amu Å^2", "0.45 amu"),
        ("112 deg", "1.1 Å"),
        ('"degrees"', '"Å"'),
        ('omega = "1600 cm^-1"', 'sigma = "0.1 Å"'),
        ('omega = "1600 cm^-1"', 'gamma = "20 1/Å^2"'),
        ("[initial]", '[initial]\np = "1 amu Å/fs"'),
        ('"160°"', '"3 bohr"'),
        ("104.5°", "1.8 Å"),
        ("[observe.mean]", '[output]\nlength = "Å"\n[observe.mean]'),
    ],
)
def test_an_angle_goes_with_no_length_and_no_plain_mass(tmp_path, old, new):
    with pytest.raises(ValueError, match=r"an angle, but .* a length\. .* moment of inertia"):
        problem_of(tmp_path, BEND, (old, new))


BOTH = """
[potential]
hessian = [["8.4 aJ/Å^2", "0.3 aJ/(Å rad)"], ["0.3 aJ/(Å rad)", "0.7 aJ/rad^2"]]
q_eq = ["0.96 Å", "104.5 deg"]
[initial]
q = ["1 Å", "110 deg"]
gamma = ["100 1/Å^2", "20 1/rad^2"]
[propagation]
mass = ["0.95 amu", "0.45 amu Å^2"]
dt = "0.2 fs"
steps = 2
trajectories = 10
"""


def test_a_stretch_may_stand_beside_a_bend(tmp_path):
    problem = problem_of(tmp_path, BOTH)
    assert problem.units.length.name == "bohr or rad"
    at_start = problem.potential(*problem.state.q) / hk.atomic("aJ")
    bend = math.radians(5.5)
    assert at_start == pytest.approx(8.4 * 0.04**2 / 2 + 0.3 * 0.04 * bend + 0.7 * bend**2 / 2)
    for change, message in [
        (('"0.95 amu", "0.45 amu Å^2"', '"0.45 amu Å^2", "0.95 amu"'), "coordinate 1 an angle"),
        (('["0.95 amu", "0.45 amu Å^2"]', '"0.95 amu"'), "coordinate 2 an angle"),
        (("aJ/(Å rad)", "aJ/Å^2"), "coordinate 2 an angle"),
        (("8.4 aJ/Å^2", "8.4 aJ/Å/rad"), "couples a length to an angle"),
        (("trajectories = 10", 'trajectories = 10\n[output]\nlength = "Å"'), "leave that key out"),
    ]:
        with pytest.raises(ValueError, match=message):
            problem_of(tmp_path, BOTH, change)


AREA = """
[potential]
hessian = 1
[initial]
q = [0, 0]
gamma = [["4 1/bohr^2", "1 bohr^-2"], [0.7, "300 1/nm^2"]]
[propagation]
mass = 1
hbar = 0.7
frozen_gamma = ["2 Å⁻²", "3e16 1/cm^2"]
dt = 0.1
steps = 2
trajectories = 10
"""


def test_a_width_as_an_inverse_area_is_multiplied_by_hbar(tmp_path):
    problem = problem_of(tmp_path, AREA)
    area = 0.52917721**2
    np.testing.assert_allclose(problem.state.gamma / 0.7, [[4, 1], [1, 3 * area]], 1e-8)
    np.testing.assert_allclose(problem.gamma / 0.7, np.diag([2 * area, 3 * area]), 1e-8)
    with pytest.raises(
        ValueError, match=r"the unit hbar is 1 a\.u\., but propagation\.hbar = 0\.7"
    ):
        problem_of(tmp_path, AREA, ("4 1/bohr^2", "4 hbar/bohr^2"))
