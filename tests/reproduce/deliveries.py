"""The two sets of outputs under test, and the paper's problem as the references see it.

The parameters are typed here once more, so that a slip in `reproduce.paper` shows.
"""

import io
import json
import math
from functools import cache

import numpy as np
import pandas as pd

from reference import estimator, morse
from reproduce import paper, table
from reproduce.claims.evidence import FALSE_ALARM
from reproduce.figures import FIGURES
from reproduce.outputs import to_csv
from reproduce.resume import Lab
from reproduce.study import Study
from tests.support import ROOT, holds

COMMITTED = ROOT / "paper_outputs"
#: The a of each density.
WIDTHS = {"sqrt-husimi": 4, "husimi": 2}
#: Eight digits are written, and a result may combine several such numbers.
DIGITS = 1e-6
MORSE_START = {"q": 0.0, "p": 0.0, "gamma": 0.00456}
STEPS = {0.005: [196, 1960], 0.01: [202, 2020]}
GRIDS = {0.005: np.linspace(-200, 1500, 4096), 0.01: np.linspace(-200, 10000, 16384)}


def morse_potential(chi):
    depth, decay = 0.0041 / (4 * chi), math.sqrt(2 * 0.0041 * chi)
    return morse.potential(depth=depth, decay=decay, q_eq=20.95, v_eq=0.1)


def follow(chi, alpha, at):
    return estimator.follow(morse_potential(chi), alpha, dt=8.0, at=at, **MORSE_START)


def offsets(ensemble, q, gamma):
    """α (N, D) of an ensemble at t = 0, about a state at rest."""
    return ((ensemble.q[0] - q) * gamma + 1j * ensemble.p[0]) / math.sqrt(2 * gamma)


def committed_json(name):
    return json.loads((COMMITTED / name).read_bytes())


def csv_name(name):
    return "tables/table1.csv" if name == "table1" else f"data/{FIGURES[name].stem}.csv"


class Delivery:
    @property
    def ladder(self):
        return [100 * 2**k for k in range(self.rungs)]

    def rate(self, sampling):
        """The false-alarm rate of one column's limits."""
        return self.husimi_rate if sampling == "husimi" else FALSE_ALARM

    def read(self, name):
        """The CSV file of "fig1" … "fig8" or "table1"."""
        return pd.read_csv(io.BytesIO(self.csv(name)))


class Quick(Delivery):
    """What `--quick` writes with the tests' seed. Each file is computed when it is first read."""

    quick, husimi_rate = True, FALSE_ALARM
    rungs, repeats, gram, harmonic = 7, 4, 400, (2048, 10)
    holds = staticmethod(holds)

    def __init__(self, seed, scratch):
        self.study = Study(paper.QUICK, seed)
        self.lab = Lab(self.study, scratch, {})

    def csv(self, name):
        return to_csv(table.table(self.lab) if name == "table1" else FIGURES[name].data(self.lab))


class Committed(Delivery):
    """paper_outputs/. It does not change from one test run to the next.

    So it draws nothing from the suite's false alarms, and Husimi sampling, whose upper limit at
    1e-6 would say nothing, can be held to one alarm in 1000 regenerations for each column.
    """

    quick, husimi_rate = False, 1e-3
    rungs, repeats, gram, harmonic = 14, 16, 12800, (65536, 100)

    def __init__(self):
        self.study = Study(paper.FULL, committed_json("manifest.json")["seed"])

    @staticmethod
    @cache
    def csv(name):
        return (COMMITTED / csv_name(name)).read_bytes()

    @staticmethod
    def holds(*checks):
        assert checks
        assert not [check for check in checks if not check.passed]
