"""The check, on copies of examples/algorithm1.py with one mistake, two or none."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import hkverify as hk
from hkverify.checker.comparison import FALSE_ALARM, Comparison
from hkverify.checker.faults import FAULTS, Fault
from hkverify.checker.judge import imitate
from hkverify.checker.mistake import Mistake
from hkverify.checker.series import Series
from tests import programs
from tests.programs import FOLDER, HUSIMI, IN_STABILITY, MISTAKES, PROBLEMS, STRANGERS, job_of
from tests.support import ROOT, doubts_expected, spend

#: Few times, and a little over half a period of the problem "morse", keep a check short.
FEW = np.arange(0, 241, 30)


def checked(tmp_path, name, size, seed, *changes, told=True, **options):
    with np.errstate(all="ignore"):
        output = programs.run(job_of(name), size, seed, *changes, **options)
    programs.table(*output).to_csv(tmp_path / "theirs.csv", index=False)
    return hk.check(FOLDER / f"{name}.toml", tmp_path / "theirs.csv", size if told else None)


# A verdict on one sample is wrong far more often than the suite's budget allows. So the quick tests
# judge single trajectories, and sums over fixed points, in which nothing is left to chance.
@pytest.mark.parametrize(
    ("mistake", "value"),
    [
        ("branch", None),
        ("conjugate of R", None),
        ("width of 0.6", 0.6),
        ("momentum-sign at the start", None),
        ("normalisation of R", 2**0.5),
        ("energy-zero", 0.008 / 0.02),
        ("no-prefactor", None),
        ("action of T + V", None),
        ("mass of 1.25", 1.25),
        ("time-unit of fs", 1 / 41.341),
    ],
)
def test_each_fault_is_named_in_a_trajectory(tmp_path, mistake, value):
    found = checked(tmp_path, "morse", 1, 0, MISTAKES[mistake], at=FEW)
    assert (found.verdict, found.faults) == ("differs", [mistake.split()[0]])
    # The allowance here is below 1%, and a fitted number moves the result by its own share.
    assert found.explanations[0].mistakes[0].value == (value and pytest.approx(value, 0.01))
    if mistake == "branch":  # the difference begins where the prefactor crosses the cut
        times, _, rows = programs.run(job_of("morse"), 1, 0, at=FEW)
        assert found.differs_from == pytest.approx(times[np.argmax(rows[:, 3].real < 0)])


#: One of each mechanism is tried in every run of the tests.
QUICK = "hessian reversed", "stability by Euler's method", "stability printed by columns"


@pytest.mark.parametrize(
    "mistake", [x if x in QUICK else pytest.param(x, marks=pytest.mark.heavy) for x in IN_STABILITY]
)
def test_each_fault_of_the_stability_matrix_is_named(tmp_path, mistake):
    found = checked(tmp_path, "coupled", 1, 0, *IN_STABILITY[mistake], at=FEW[:6])
    assert (found.verdict, found.faults) == ("differs", [mistake.split()[0]])
    assert (
        np.abs(found.theirs.values - found.explanations[0].value)
        < 0.02 * found.theirs.peaks(found.theirs.values)
    ).all()


def test_a_forgotten_mass_of_an_atom_makes_the_stability_matrix_race(tmp_path):
    changes = IN_STABILITY["stability without the mass"]
    found = checked(tmp_path, "molecule", 1, 0, *changes, at=FEW[:4])
    assert found.explanations[0].mistakes[0].text == "dM_q/dt lacks the mass"


def test_a_wrong_stability_matrix_on_a_right_path_is_named_in_any_form(tmp_path):
    change = "hessian @ m_q", "(hessian + 0.4 * q[:, None] ** 3) @ m_q"
    found = checked(tmp_path, "morse", 1, 0, change, at=FEW[:4])
    assert found.faults == ["stability", "hessian"]
    assert "outside the allowance: M, R; within: q, p, S" in found.notes


def test_an_unknown_fault_gets_no_name(tmp_path):
    found = checked(tmp_path, "morse", 1, 0, STRANGERS["force halved"], at=FEW)
    assert (found.verdict, found.faults) == ("differs", [])
    assert "no known fault" in str(found)


def test_other_steps_and_other_starts_are_no_faults(tmp_path):
    assert checked(tmp_path, "morse", 1, 0, dt=0.0137, at=FEW[1:]).verdict == "agrees"
    found = checked(tmp_path, "coupled", 1, 0, STRANGERS["start moved"], at=FEW)
    assert found.verdict == "agrees"
    assert "ours starts where it does" in str(found)
    found = checked(tmp_path, "morse", 1, 0, dt=0.15, at=np.arange(0, 33, 4))
    assert found.verdict == "agrees"
    assert "steps of about 0.15" in str(found)


def shipped(tmp_path, name, change, trajectories=10_000):
    (file,) = set(FOLDER.glob(f"{name}_*.csv")) - {FOLDER / f"{name}_trajectory.csv"}
    table = pd.read_csv(file).drop(columns="error")
    table = table[:61:6] if "x" not in table else table[table["time"] == 2]
    value = change(table["real"] + 1j * table["imag"]).to_numpy()
    table.assign(real=value.real, imag=value.imag).to_csv(tmp_path / "theirs.csv", index=False)
    return hk.check(FOLDER / f"{name}.toml", tmp_path / "theirs.csv", trajectories)


def test_two_faults_at_once_in_an_autocorrelation(tmp_path):
    found = shipped(tmp_path, "molecule", lambda c: 2 * np.pi * np.conj(c), 2000)
    assert found.faults == ["conjugate", "normalisation"]
    # Only our own noise is left, which is below that of 8192 random points.
    assert found.explanations[0].mistakes[1].value == pytest.approx(2 * np.pi, 8192**-0.5)
    assert "momentum-sign" in found.unseen
    ax = found.plot(Figure().subplots())
    assert ax.get_legend_handles_labels()[1][2] == "ours with conjugate and normalisation"


def test_the_verdict_on_a_wavefunction_follows_the_noise(tmp_path):
    found = shipped(tmp_path, "morse", lambda psi: psi)
    assert (found.verdict, found.differs_from) == ("agrees", None)
    assert "branch" in found.unseen  # it is too early for that
    assert shipped(tmp_path, "morse", lambda psi: psi, 50).verdict == "inconclusive"
    assert shipped(tmp_path, "morse", lambda psi: 1.3 * psi).faults[0] == "normalisation"


def test_what_cannot_be_judged_is_refused(tmp_path):
    file, problem = tmp_path / "theirs.csv", FOLDER / "oscillator.toml"
    file.write_text("t re im\n0 1 0\n1e4 0.5 0.5\n2e4 0 1")
    with pytest.raises(ValueError, match="its times end at 2e"):
        hk.check(problem, file)
    with pytest.raises(ValueError, match="trajectories must be at least 1"):
        hk.check(problem, file, 0)
    (problem := tmp_path / "cliff.toml").write_text(
        '[potential]\nexpression = "-x^6"\nvariables = ["x"]\n[initial]\nq = 0\ngamma = 1\n'
        "[propagation]\ndt = 0.1\nsteps = 20\ntrajectories = 100"
    )
    file.write_text("t re im\n0 1 0\n1 0.5 0.5\n2 0 1")
    with pytest.raises(hk.TrajectoryOverflow, match="overflow by t = 1"):
        hk.check(problem, file)


@doubts_expected
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_expected_outputs_are_current(name, seed):
    for file, fresh in programs.expected(name, 512, seed, "random").items():
        kept = pd.read_csv(FOLDER / file)
        assert list(kept) == list(fresh)
        exact = [x for x in kept if x not in ("real", "imag", "error")]
        np.testing.assert_allclose(kept[exact], fresh[exact], 1e-8, 1e-9)  # nine digits are kept
        if "error" in kept:
            # An L² error bounds that at a point, where the Gaussians' height is below 1.
            spend(1)
            sigmas = stats.norm.isf(1e-6 / len(kept) / 2)
            gap = np.hypot(kept["real"] - fresh["real"], kept["imag"] - fresh["imag"])
            assert (gap < sigmas * fresh["error"]).all()


@pytest.mark.heavy
def test_the_shipped_problems_agree_and_together_show_every_fault():
    unseen = set(FAULTS)
    for file in FOLDER.glob("*.csv"):
        name = file.name.partition("_")[0]
        found = hk.check(FOLDER / f"{name}.toml", file, 10_000)
        assert found.verdict == "agrees"
        unseen &= set(FAULTS if "trajectory" in file.name else found.unseen)
    assert not unseen


#: Mistakes that leave the result as it is; or, for γ in R where it is near mω, within the noise.
IDLE = {
    "molecule": {"momentum-sign at the start", "momentum-sign in g", "width in R"},
    "morse": {"conjugate left out", "width in R"},
}


@pytest.mark.heavy
@pytest.mark.parametrize("mistake", [*MISTAKES, *STRANGERS])
@pytest.mark.parametrize("name", IDLE)
def test_mistakes_in_sampled_runs(tmp_path, seed, name, mistake):
    found = checked(
        tmp_path,
        name,
        {"molecule": 2048, "morse": 8192}[name],
        seed,
        (MISTAKES | STRANGERS)[mistake],
    )
    print(name, mistake, found.verdict, found.faults)
    if mistake in IDLE[name]:
        assert found.verdict == "agrees"
    elif mistake in MISTAKES:
        assert mistake.split()[0] in found.faults
    else:
        assert (found.verdict, found.faults) == ("differs", [])


@pytest.mark.heavy
def test_the_squeezed_packet_shows_a_wrong_width_in_the_prefactor(tmp_path, seed):
    assert checked(tmp_path, "oscillator", 8192, seed, MISTAKES["width in R"]).faults[0] == "width"


@pytest.mark.heavy
def test_husimi_sampling_is_no_fault(tmp_path, seed):
    assert checked(tmp_path, "molecule", 4096, seed, *HUSIMI).verdict == "agrees"


@pytest.mark.heavy
@doubts_expected
@pytest.mark.parametrize("sampling", ["sqrt-husimi", "husimi"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_false_alarms(seed, name, sampling):
    """The library stands for the other program, because it is faster. Its N is 2000."""
    job, seeds, runs, excess = job_of(name), 1000, None, []
    problem, ((kind, what),) = job.problem, job.observe.items()
    physics = {key: getattr(problem, key) for key in ("dt", "steps", "mass", "hbar")}
    physics |= {"trajectories": 2000, "sampling": sampling, "observe": {kind: what}, "workers": 1}
    for k in range(seeds):
        theirs = hk.propagate(problem.potential, problem.state, **physics, seed=seed + k)[kind]
        output = Series(kind, theirs.times, theirs.value.reshape(len(theirs.times), -1))
        output = replace(output, columns=what.grid[0]) if what.grid else output
        runs = runs or imitate(problem, job.sampling, output)
        test = Comparison(runs, output, 2000, True)
        excess.append(test.correct.excess)
    outside, beyond_outliers = (
        int((np.array(excess) > x).sum()) for x in (1, test.tolerated_excess)
    )
    print(name, sampling, f"{outside} outside and {beyond_outliers} beyond outliers, of {seeds}")
    # Husimi weights have no bound, so the bound for them is 1%, and on gross differences.
    count, rate = (beyond_outliers, 0.01) if sampling == "husimi" else (outside, FALSE_ALARM)
    spend(1)
    assert count <= stats.binom.isf(1e-6, seeds, rate)


def test_one_entry_in_the_table_adds_a_fault(tmp_path, monkeypatch):
    cubed = Mistake("cube", "R³ stands for R", lambda x: x._replace(prefactor=x.prefactor**3))
    monkeypatch.setitem(FAULTS, "cube", Fault("R has the power 1", usual=cubed))
    change = "action[0], prefactor[0],", "action[0], prefactor[0] ** 3,"
    found = checked(tmp_path, "morse", 1, 0, change, at=FEW)
    assert found.faults == ["cube"]
    assert "look at: R has the power 1" in str(found)


def test_the_manual_lists_the_table_of_faults():
    section = (
        (ROOT / "docs" / "checking.md").read_text(encoding="utf-8").split("## Known faults")[1]
    )
    assert re.findall(r"^\| `([\w-]+)` \|", section, re.MULTILINE) == list(FAULTS)
