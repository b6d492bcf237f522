"""What the command says of a result's errors, and what it refuses to draw."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import hkverify as hk
from hkverify.cli import main
from hkverify.output.wording import describe_budget
from tests.hkverify.cli.test_command import problem_file, run
from tests.support import assert_same_bits

pytestmark = pytest.mark.usefixtures("unrendered")

OSCILLATOR = ("depth = 9.0\ndecay = 0.25", "hessian = 1.3")
CORRELATION = "[observe.autocorrelation]"
WATER = '''
[potential]
expression = """cm*((1639.13*a^2 + 3799.52*b^2 + 3899.80*c^2)/2
 - 58.7*a^3 - 46.4*a^2*b + 60.2*a*b^2 - 301.3*b^3 + 116.5*a*c^2 - 906.7*b*c^2
 - 4.3*a^4 + 7.8*a^3*b + 3.3*a^2*b^2 - 2.6*a^2*c^2 - 14*a*b^3 + 31*b^4 + 192.7*b^2*c^2
 - 45.8*a*b*c^2 + 32.3*c^4)"""
variables = ["a", "b", "c"]
parameters = { cm = "1 cm^-1" }
[initial]
q = [0.7, 0.7, 0.7]
gamma = 1.0
[propagation]
mass = [133.897026, 57.763778, 56.278433]
dt = "0.05 fs"
steps = 3000
trajectories = 8192
sampling = "husimi"
discard_above = 100
seed = 1
[observe.autocorrelation]
every = 10
energies = ["4400 cm^-1", "4900 cm^-1", 2001]
'''


def test_it_audits_unless_told_not_to(tmp_path, capsys):
    assert run(tmp_path, flags=["--no-audit"]) == 0
    plain = hk.load(tmp_path / "out" / "result.npz")
    assert "total error" not in capsys.readouterr().out
    assert run(tmp_path) == 0
    audited, said = hk.load(tmp_path / "out" / "result.npz"), capsys.readouterr()
    assert "resuming after 300" in said.err
    assert_same_bits(plain, audited)
    for name, estimate in audited.items():
        assert plain[name].budget is None
        assert describe_budget(estimate.budget) in said.out
        assert estimate.budget.advice.partition(". ")[0] in said.out
        table = pd.read_csv(tmp_path / "out" / f"{name}.csv").drop_duplicates("step")
        np.testing.assert_allclose(table["total_error"], estimate.budget.total)


@pytest.mark.parametrize(("integrator", "dt"), [("verlet", 0.4), ("order4", 0.99)])
def test_quantum_dynamics_tells_the_time_step_from_the_method(tmp_path, capsys, integrator, dt):
    settings = f'32768\npoints = "sobol"\nsampling = 6\nintegrator = "{integrator}"'
    changes = OSCILLATOR, ("300", settings), ("dt = 0.1", f"dt = {dt}"), ("= 30\n", "= 100\n")
    assert run(tmp_path, *changes, flags=["--quantum", "--no-audit"]) == 0
    pattern = r"up to (\S+) \(time step (\S+), method and sampling (\S+)\)"
    found = np.array(re.findall(pattern, capsys.readouterr().out), float)
    errors = [x.error.max() for x in hk.load(tmp_path / "out" / "result.npz").values()]
    for (whole, step, rest), error in zip(found, errors, strict=True):
        assert rest < 5 * error < step
        assert whole == pytest.approx(step, abs=rest + 0.1 * step)  # two digits are printed


@pytest.mark.usefixtures("rendered")
def test_a_grid_that_is_too_small_does_not_spoil_the_quantum_solution(tmp_path, capsys):
    assert run(tmp_path, ("[-8, 14, 160]", "[-2, 2, 64]"), flags=["--quantum", "--no-audit"]) == 0
    said = capsys.readouterr()
    assert "distance from quantum dynamics" in said.out
    assert "quantum solution" not in said.err


def test_it_says_where_an_output_ends_early(tmp_path, capsys):
    assert run(tmp_path, ("160]", "160]\nevery = 20"), flags=["--no-audit"]) == 0
    assert re.findall("it ends at .*", capsys.readouterr().out) == [
        "it ends at step 20 of 30, t = 2"
    ]


def test_a_spectrum_that_would_fold_is_not_written(tmp_path, capsys):
    longer = OSCILLATOR, ("= 30\n", "= 600\n")
    assert run(tmp_path, *longer, (CORRELATION, f"{CORRELATION}\nevery = 30")) == 0
    every = re.search(r"no spectrum is written.*(every = \d+)", capsys.readouterr().out)[1]
    assert {path.name for path in (tmp_path / "out").glob("auto*")} == {
        "autocorrelation.csv",
        "autocorrelation.png",
    }
    assert "no spectrum is written" in (tmp_path / "out" / "summary.txt").read_text("utf-8")
    assert (
        run(tmp_path, *longer, (CORRELATION, f"{CORRELATION}\n{every}"), flags=["--overwrite"]) == 0
    )
    assert not capsys.readouterr().err
    assert (tmp_path / "out" / "autocorrelation_spectrum.png").exists()


@pytest.mark.parametrize(
    ("keys", "why"),
    [("every = 30\nzero = 1", "would fold"), ("energies = [-9, -5, 50]", "is empty")],
)
def test_a_false_or_empty_spectrum_in_a_file_is_refused_at_once(tmp_path, capsys, keys, why):
    changes = OSCILLATOR, ("= 30\n", "= 600\n"), (CORRELATION, f"{CORRELATION}\n{keys}")
    assert run(tmp_path, *changes) == 2
    assert why in capsys.readouterr().err
    assert not (tmp_path / "out" / "result.npz").exists()


def test_a_spectrum_that_would_ring_is_damped_as_by_default(tmp_path, capsys):
    tables = []
    for extra in "damping_time = 1e4", "":
        changes = OSCILLATOR, ("= 30\n", "= 600\n"), (CORRELATION, f"{CORRELATION}\n{extra}")
        assert run(tmp_path, *changes, flags=["--no-audit"]) == 0
        assert ("damping_time of at most 20," in capsys.readouterr().err) == bool(extra)
        tables.append((tmp_path / "out" / "autocorrelation_spectrum.csv").read_bytes())
    assert tables[0] == tables[1]


def test_the_expected_shift_leads_from_waters_lowest_line_to_its_level(tmp_path):
    file, wavenumber = problem_file(tmp_path, text=WATER), 4.556335e-6
    assert main(["run", str(file), "--out", str(tmp_path)]) == 0
    table = pd.read_csv(tmp_path / "autocorrelation_spectrum.csv")
    (line,) = table["energy"][signal.find_peaks(table["intensity"], prominence=50)[0]] / wavenumber
    shift = hk.load(tmp_path / "result.npz")["autocorrelation"].budget.level_shift / wavenumber
    # The variational level is 4635. The shift is of second order; a quarter allows for the rest.
    assert line - 4635 == pytest.approx(shift, rel=0.25)
    assert shift < -15
