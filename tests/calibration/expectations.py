"""The audit of expectation values against the split-operator solver.

python -m tests.calibration.expectations
"""

import numpy as np
import pandas as pd

import hkverify as hk
from tests.calibration import measure
from tests.calibration.problems import FITTED, HELD_OUT


def rows(case, seed):
    """True and estimated errors of three operators, as shares of each one's scale."""
    x, steps = measure.grid_of(case)[0], measure.steps_of(case)[1]
    density = (np.abs(measure.quantum(case)["ψ"]) ** 2).reshape(len(steps), len(x), -1).sum(axis=2)
    density /= density.sum(axis=1, keepdims=True)
    last = np.searchsorted(x, density.mean(axis=0) @ x) - 1
    border = x[last : last + 2].mean()  # between two points, so that the sum is of second order
    operators = {"x": x, "x^2": x**2, f"x > {border}": x > border}
    observe = {
        f"{text} {normalise}": hk.Expectation(text, steps, normalise)
        for text in operators
        for normalise in (False, True)
    }
    for estimate in measure.audited(case, seed, observe).values():
        exact = density @ operators[estimate.operator]
        errors = np.array([estimate.distance(exact), estimate.budget.total]) / estimate.scale
        for true, total in np.maximum.accumulate(errors, axis=1).T:
            yield {"normalised": estimate.normalised, "true": true, "total": total}


def main():
    cases = [case for case in (FITTED | HELD_OUT).values() if case.axes]
    table = pd.DataFrame(row for seed, case in enumerate(cases) for row in rows(case, seed))
    for normalised, part in table[table["true"] > 0.01].groupby("normalised"):
        ratio = part["total"] / part["true"]
        print(
            f"normalised {normalised}: {ratio.between(1 / 3, 3).sum()} of {len(ratio)} within a "
            f"factor 3, {(ratio < 1 / 3).sum()} below, {np.isinf(ratio).sum()} unknown; least "
            f"{ratio.min():.2g}, median {ratio.median():.2g}"
        )


if __name__ == "__main__":
    main()
