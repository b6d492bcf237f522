"""How well the lines' total errors cover their true errors, on generated problems.

python -m tests.calibration.lines SEED COUNT

A line's truth is the nearest line of the quantum C(t) from `reference`, under the same damping.
"""

import argparse
import warnings
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd

import hkverify as hk
from hkverify.accuracy import evidence
from reference.edges import EdgeWarning
from tests.calibration import truth
from tests.calibration.generator import DT, KINDS, draw


def audited_signals(case, seed):
    """C(t); and if its budget is measured, also without the whole problem's solution."""

    def audit():
        return hk.audit(
            case.potential,
            hk.Gaussian(*case.packet),
            dt=DT,
            steps=case.steps,
            trajectories=2**14,
            observe={"C": hk.Autocorrelation(np.arange(0, case.steps + 1, 2))},
            seed=seed,
            workers=1,
        )["C"]

    found = [audit()]
    if found[0].budget.measured:
        with mock.patch.object(evidence, "WHOLE_DIMENSIONS", 0):
            found.append(audit())
    return found


def rows(estimate, exact, family):
    """For each line and column: its true, total and sampling error."""
    noiseless = {"subtotals": exact[:, None], "counts": np.ones(1, int), "budget": None}
    ours = estimate.spectrum().peaks()
    true = replace(estimate, value=exact, **noiseless).spectrum().peaks()
    nearest = true.iloc[[np.abs(true["energy"] - x).argmin() for x in ours["energy"]]]
    nearest = nearest.reset_index().assign(spacing=lambda table: table["energy"].diff())
    for column in "energy", "spacing", "intensity":
        table = {
            "measured": estimate.budget.measured,
            "kind": KINDS.get(family, "others"),
            "column": column,
            "true": (ours[column] - nearest[column]).abs(),
            "total": ours[f"{column}_total_error"],
            "sampling": ours[f"{column}_error"],
        }
        yield pd.DataFrame(table).dropna()


def figures(lines):
    """The share within three total errors; and total over true, where that is above the noise."""
    clear = lines[lines["true"] > 3 * lines["sampling"]]
    return pd.Series(
        {
            "lines": len(lines),
            "within three total errors": (lines["true"] <= 3 * lines["total"]).mean(),
            "median total over true": (clear["total"] / clear["true"]).median(),
        }
    )


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("seed", type=int)
    parser.add_argument("count", type=int)
    options = parser.parse_args()
    warnings.simplefilter("ignore", hk.AccuracyWarning)
    tables = []
    for index in range(options.count):
        case = draw(options.seed, index)
        try:
            exact = truth.solution(case)["C"]
        except EdgeWarning:
            print(f"problem {index} has no truth")
            continue
        for estimate in audited_signals(case, options.seed):
            tables += rows(estimate, exact, case.family)
    found = pd.concat(tables).groupby(["measured", "kind", "column"]).apply(figures)
    print(found.round(3).to_string())


if __name__ == "__main__":
    main()
