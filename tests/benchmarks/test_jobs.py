"""Whole tasks of a user, on one core. No time is asserted here; `track` compares them.

Each job prepares its input, and returns the work to be timed and a test of that work's result.
"""

import os
import subprocess
import sys

import numpy as np
import pytest

import hkverify as hk
from reproduce import paper
from tests import molecules, triatomics
from tests.benchmarks import workloads
from tests.support import ROOT


def command(folder, *arguments):
    """The work of one command in a new process, which finds no compiled kernel."""

    def run():
        cache = folder / f"cache{len([*folder.glob('cache*')])}"
        cache.mkdir()
        environment = os.environ | {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(cache)}
        line = [sys.executable, "-m", *arguments]
        return subprocess.run(line, cwd=folder, env=environment, capture_output=True, text=True)

    return run


def usage(folder):
    return command(folder, "hkverify", "--help"), lambda done: "levels" in done.stdout


def refusal(folder):
    (folder / "bad.toml").write_text("[potential]\ndeepth = 1\n")
    run = command(folder, "hkverify", "run", "bad.toml", "--out=x")
    return run, lambda done: "deepth" in done.stderr


def first_run(folder):
    """Large enough to be compiled."""
    problem = ROOT / "examples" / "morse_spectrum.toml"
    flags = "--out=x", "--overwrite", "--no-audit", "--workers=1"
    run = command(folder, "hkverify", "run", problem, *flags)
    return run, lambda done: done.returncode == 0


def small_runs(folder):
    work = workloads.morse(64, 20)

    def run():
        return [work.run(seed=k, engine="auto") for k in range(20)]

    return run, lambda results: results[-1].provenance["engine"] == "numpy"


def norm(folder):
    terms = workloads.morse(8192, 1, hk.Ensemble([0])).run()["x"]
    return lambda: terms.distance(paper.MORSE_STATE), lambda found: found < 5 * terms.error


def audit(folder):
    work = workloads.autocorrelation(16384)
    return lambda: work.run(by=hk.audit), lambda result: result["x"].budget.measured


def levels(folder):
    water = molecules.example("water")

    def below_the_harmonic_ones(result):
        table = result.to_dataframe()
        return np.all(table["energy"] < table["harmonic"])

    return lambda: hk.levels(water, trajectories=32768, seed=1, workers=1), below_the_harmonic_ones


def diagonalise(folder):
    field = molecules.example("acetonitrile")

    def is_right(result):
        ground = result["levels"].value[0] / molecules.WAVENUMBER
        return abs(ground - molecules.ACETONITRILE[0]) < 0.1

    return lambda: hk.levels(field, workers=1), is_right


def molecule(folder):
    """From a geometry to its levels, with a calculator that costs next to nothing."""

    def run():
        return hk.levels(hk.Molecule(triatomics.WATER.atoms()), workers=1)["levels"]

    return run, lambda levels: (levels.intensity[1:] > 1).all()


def check(folder):
    """A wrong result, so that the faults are searched."""
    examples = ROOT / "examples" / "check"
    t, real, imaginary, _ = np.loadtxt(
        examples / "molecule_autocorrelation.csv", delimiter=",", skiprows=1
    ).T
    np.savetxt(folder / "mine.dat", np.c_[t, real, -imaginary], header="t(a.u.) Re Im")

    def run():
        return hk.check(examples / "molecule.toml", folder / "mine.dat", trajectories=2000)

    return run, lambda report: "conjugate" in report.faults


def figure(folder):
    """An experiment of the paper at its quick size, with its drawing."""
    run = command(folder, "reproduce", "fig6", "--quick", "--workers=1")
    return run, lambda done: done.returncode == 0


JOBS = (
    usage,
    refusal,
    first_run,
    small_runs,
    norm,
    audit,
    levels,
    diagonalise,
    molecule,
    check,
    figure,
)


@pytest.mark.parametrize("job", JOBS, ids=lambda job: f"job-{job.__name__}")
def test_job(calibrated, tmp_path, job):
    work, is_right = job(tmp_path)
    assert is_right(calibrated(work, "numpy", rounds=5))
