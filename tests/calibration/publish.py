"""Hold the audit against quantum dynamics, and write the table and the plot of docs/accuracy.md.

python -m tests.calibration.publish [--seed S] [--out DIR]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from tests.calibration import measure
from tests.calibration.problems import FITTED, HELD_OUT

#: Smaller true errors are not judged.
JUDGED = 0.01


def table(cases, seed):
    rows = []
    for name, case in cases.items():
        about = {"potential": name, "dimension": len(case.q), "held_out": name in HELD_OUT}
        found = measure.rows(case, measure.audited(case, seed), measure.quantum(case))
        rows += [about | row for row in found]
    return pd.DataFrame(rows)


def score(rows):
    rows = rows[rows["true"] > JUDGED]
    ratio = rows["total"] / rows["true"]
    return {
        "comparisons": len(rows),
        "within a factor 3": int(ratio.between(1 / 3, 3).sum()),
        "under a fifth, unwarned": int(((ratio < 0.2) & ~rows["warned"]).sum()),
        "least ratio": round(ratio.min(), 2),
        "median ratio": round(ratio.median(), 2),
        "largest ratio": round(ratio.max(), 2),
        "median of true over sampling": round((rows["true"] / rows["sampling"]).median(), 1),
    }


def markdown(rows):
    lines = [
        "# The audit against quantum dynamics",
        "",
        "Written by `make calibration`, as [Accuracy](../accuracy.md#how-good-the-estimate-is)",
        "explains. Each cell has the true error and the audit's total, both the largest until the",
        "last time. [errors.csv](errors.csv) has two earlier times too.",
        "",
        "| Potential | V | Held out | Until | C: true, total | ψ: true, total | Warned |",
        "|---|---|---|---|---|---|---|",
    ]
    for name, part in rows.groupby("potential", sort=False):
        case, last = (FITTED | HELD_OUT)[name], part.groupby("observable").last()
        cells = [f"{x.true:.3f}, {x.total:.3f}" for x in last.itertuples()] + [""]
        formula = "a chain with x⁴ and x²y terms" if case.terms else f"`{case.formula}`"
        marks = ["yes" * bool(part[column].any()) for column in ("held_out", "warned")]
        row = name, formula, marks[0], f"{part['time'].max():.3g}", *cells[:2], marks[1]
        lines.append(f"| {' | '.join(row)} |")
    return "\n".join([*lines, ""])


def plot(rows):
    figure = Figure(figsize=(5.6, 5.2), layout="constrained")
    axes, ends = figure.subplots(), np.array([1e-4, 3])
    axes.fill_between(ends, ends / 3, ends * 3, color="0.9", label="within a factor 3")
    axes.plot(ends, ends, color="0.5", linewidth=0.8)
    axes.plot(rows["true"], rows["sampling"], "x", color="0.55", ms=3, label="sampling error alone")
    for held_out, color, label in (False, "#0072B2", "fitted"), (True, "#D55E00", "held out"):
        part = rows[rows["held_out"] == held_out]
        axes.plot(part["true"], part["total"], "o", color=color, ms=3.5, label=f"total, {label}")
    axes.set(xscale="log", yscale="log", xlim=(2e-3, 3), ylim=ends)
    axes.set(xlabel="true error", ylabel="estimated error")
    axes.legend(loc="lower right", fontsize="small")
    return figure


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("docs/calibration"))
    options = parser.parse_args()
    threadpool_limits(1)
    rows = table(FITTED | HELD_OUT, options.seed)
    options.out.mkdir(parents=True, exist_ok=True)
    rows.to_csv(options.out / "errors.csv", index=False, float_format="%.4g")
    (options.out / "README.md").write_text(markdown(rows), encoding="utf-8")
    plot(rows).savefig(options.out / "errors.png", dpi=130)
    for held_out, part in rows.groupby("held_out"):
        print(
            "held out:" if held_out else "fitted:", *(f"{k} {x};" for k, x in score(part).items())
        )


if __name__ == "__main__":
    main()
