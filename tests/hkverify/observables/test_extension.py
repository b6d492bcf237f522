"""The new observable of docs/architecture.md works, and nothing in the library is edited for it."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import hkverify as hk
from hkverify.cli import main
from hkverify.output.styles import STYLES
from hkverify.problem_file import schema
from reproduce.claims.evidence import ROUNDING
from tests.hkverify.cli.test_command import problem_file
from tests.support import ROOT, assert_same_bits, small_run


@pytest.fixture
def mean_coefficient():
    """The class, from the manual's own code."""
    text = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    (code,) = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    exec(code, names := {})
    yield names["MeanCoefficient"]
    del STYLES["mean coefficient"]


def test_it_runs_resumes_and_is_stored(tmp_path, mean_coefficient):
    observe = {"mean": mean_coefficient([7, 3]), "e": hk.Ensemble([7, 3])}
    small_run(observe=observe, trajectories=2**14, checkpoint=tmp_path / "c")
    result = small_run(observe=observe, trajectories=20000, checkpoint=tmp_path / "c")
    np.testing.assert_allclose(result["mean"].value, result["e"].value.sum(axis=1), atol=ROUNDING)
    result.save(tmp_path / "r")
    loaded = hk.load(tmp_path / "r")
    assert_same_bits(result, loaded)
    (line,) = loaded["mean"].plot(Figure().subplots()).lines
    np.testing.assert_array_equal(line.get_ydata(), result["mean"].value.real)


def test_one_entry_in_the_schema_brings_it_to_the_command(tmp_path, monkeypatch, mean_coefficient):
    monkeypatch.setitem(schema.OBSERVABLES, "mean", schema.ObservableKind(mean_coefficient, set()))
    file = problem_file(tmp_path, ("[observe.autocorrelation]", "[observe.mean]\nevery = 10"))
    assert main(["run", str(file), "--out", str(tmp_path / "out"), "--quantum"]) == 0
    expected = small_run(observe={"mean": mean_coefficient([0, 10, 20, 30])})["mean"].value
    table = pd.read_csv(tmp_path / "out" / "mean.csv")
    np.testing.assert_allclose(table["real"] + 1j * table["imag"], expected, atol=ROUNDING)
