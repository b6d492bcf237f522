"""A new observable is written here, and nothing in the library is edited for it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import hkverify as hk
from hkverify.cli import main
from hkverify.observables.estimate import Estimate
from hkverify.observables.observable import Observable
from hkverify.observables.tally import independent_error, pooled
from hkverify.problem_file import schema
from reproduce.claims.evidence import ROUNDING
from tests.hkverify.cli.test_command import problem_file
from tests.support import assert_same_bits, small_run


@dataclass(frozen=True, eq=False)
class MeanEstimate(Estimate, kind="mean coefficient"):
    pass


class MeanCoefficient(Observable):
    def memory(self, problem, trajectories, copies):
        return 24.0 * copies * len(self.steps(problem))

    def look(self, problem, frame, engine, poll):
        return {"total": (frame.amplitude * np.exp(1j * frame.phase)).sum(), "square": frame.square}

    def errors(self, problem, groups):
        total = pooled(groups)
        squared_mean = np.abs(total["total"] / total.count) ** 2
        return independent_error(total.count, total["square"], squared_mean)

    def estimate(self, problem, groups, error):
        total, steps = pooled(groups), self.steps(problem)
        return MeanEstimate(steps, steps * problem.dt, total["total"] / total.count, error)


def test_it_runs_resumes_and_is_stored(tmp_path):
    observe = {"mean": MeanCoefficient([7, 3]), "e": hk.Ensemble([7, 3])}
    small_run(observe=observe, trajectories=2**14, checkpoint=tmp_path / "c")
    result = small_run(observe=observe, trajectories=20000, checkpoint=tmp_path / "c")
    np.testing.assert_allclose(result["mean"].value, result["e"].value.sum(axis=1), atol=ROUNDING)
    result.save(tmp_path / "r")
    assert_same_bits(result, hk.load(tmp_path / "r"))


def test_one_entry_in_the_schema_brings_it_to_the_command(tmp_path, monkeypatch):
    monkeypatch.setitem(schema.OBSERVABLES, "mean", schema.ObservableKind(MeanCoefficient, set()))
    file = problem_file(tmp_path, ("[observe.autocorrelation]", "[observe.mean]\nevery = 10"))
    assert main(["run", str(file), "--out", str(tmp_path / "out"), "--quantum"]) == 0
    expected = small_run(observe={"mean": MeanCoefficient([0, 10, 20, 30])})["mean"].value
    table = pd.read_csv(tmp_path / "out" / "mean.csv")
    np.testing.assert_allclose(table["real"] + 1j * table["imag"], expected, atol=ROUNDING)
