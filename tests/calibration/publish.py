"""Hold the audit against quantum dynamics, and write the table and the plot of docs/accuracy.md.

python -m tests.calibration.publish [--seed S] [--problems N] [--out DIR]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from reference.edges import EdgeWarning
from tests.calibration import generator, measure, truth

#: The published table. The audit was designed on the seeds 1 and 11.
SEED = 2
PROBLEMS = 100
#: Smaller true errors are not judged.
JUDGED = 0.01


def table(seed, indices, tell=lambda line: None):
    """The comparisons for those problems, but for any whose truth reaches an edge of its grid."""
    rows = []
    for index in indices:
        case = generator.draw(seed, index)
        try:
            exact = truth.solution(case)
        except EdgeWarning as warning:
            tell(f"{index} has no truth: {warning}")
            continue
        about = {
            "problem": index,
            "family": case.family,
            "dimension": case.dimension,
            "blocks": case.name,
        }
        for result in measure.audits(case, 1000 * seed + index):
            rows += [about | row for row in measure.rows(case, result, exact)]
        tell(f"{index}: {case.name}")
    return pd.DataFrame(rows)


def groups(rows):
    """The judged comparisons, by the names that the manual gives them.

    Expectation values in chaos stand apart. They are mostly sampling noise, of which one draw says
    little about a budget.
    """
    rows = rows[rows["true"] > JUDGED]
    is_noise = (rows["family"] == "chaos") & ~rows["observable"].isin(["C", "ψ"])
    noise, rows = rows[is_noise], rows[~is_noise]
    measured, estimated = rows[rows["measured"]], rows[~rows["measured"]]
    of_state = estimated["observable"].isin(["C", "ψ"])
    small = estimated["dimension"] <= 2
    found = {
        "measured, 1 to 3 dimensions": measured,
        "estimated, all": estimated,
        "C and ψ, 1 and 2 dimensions": estimated[of_state & small],
        "C and ψ, 3 to 12 dimensions": estimated[of_state & ~small],
        "expectation values, 1 to 3 dimensions": estimated[~of_state],
    }
    for family, name in generator.KINDS.items():
        found[f"{name}, measured"] = measured[measured["family"] == family]
        found[f"{name}, estimated"] = estimated[estimated["family"] == family]
    return found | {"apart: expectation values in chaos": noise}


def ratios(rows):
    return rows["total"] / rows["true"]


def within(rows, factor):
    """The share of the totals within that factor of the true error. An unknown one is not."""
    return ratios(rows).between(1 / factor, factor).mean()


def scores(rows):
    """The lines of the manual's table."""
    yield "| Budget | Comparisons | Within a factor 1.5 | 2 | 3 | Least, median, largest ratio | Unknown |"  # noqa: E501
    yield "|---|---|---|---|---|---|---|"
    for name, part in groups(rows).items():
        known = ratios(part)[np.isfinite(part["total"])]
        shares = " | ".join(f"{within(part, factor):.1%}" for factor in (1.5, 2, 3))
        spread = ", ".join(f"{x:.2f}" for x in known.quantile([0, 0.5, 1]))
        yield f"| {name} | {len(part)} | {shares} | {spread} | {len(part) - len(known)} |"


def markdown(rows):
    lines = [
        "# The audit against quantum dynamics",
        "",
        "Written by `make calibration`, as [Accuracy](../accuracy.md#how-good-the-budget-is)",
        "explains. The cells have the largest error of C(t) over the run. [errors.csv](errors.csv)",
        "has the other observables, and two earlier times too.",
        "",
        "| Problem | D | Blocks | True error | Measured total | Estimated total | Warned |",
        "|---|---|---|---|---|---|---|",
    ]
    for index, part in rows[rows["observable"] == "C"].groupby("problem"):
        last = part.iloc[-1]
        totals = part.groupby("measured")["total"].last().map("{:.3f}".format)
        cells = [index, last["dimension"], last["blocks"], f"{last['true']:.3f}"]
        cells += [totals.get(True, ""), totals.get(False, ""), "yes" if last["warned"] else ""]
        lines.append(f"| {' | '.join(map(str, cells))} |")
    return "\n".join([*lines, ""])


def plot(rows):
    figure = Figure(figsize=(9, 4.6), layout="constrained")
    ends = np.array([2e-3, 3])
    panels = figure.subplots(1, 2, sharey=True)
    for axes, measured, factor in zip(panels, (True, False), (1.5, 2), strict=True):
        part = rows[rows["measured"] == measured]
        axes.fill_between(ends, ends / factor, ends * factor, color="0.9", label=f"factor {factor}")
        axes.plot(ends, ends, color="0.5", linewidth=0.8)
        of_state = part["observable"].isin(["C", "ψ"])
        for chosen, style, color, label in [
            (~of_state, "^", "#D55E00", "expectation values"),
            (of_state, "o", "#0072B2", "C and ψ"),
        ]:
            axes.plot(
                part["true"][chosen], part["total"][chosen], style, c=color, ms=3, label=label
            )
        axes.set(xscale="log", yscale="log", xlim=ends, ylim=ends, xlabel="true error")
        axes.set_title("measured" if measured else "estimated")
        axes.legend(loc="upper left", fontsize="small")
    panels[0].set_ylabel("the budget's total")
    return figure


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument("--problems", type=int, default=PROBLEMS)
    parser.add_argument("--out", type=Path, default=Path("docs/calibration"))
    options = parser.parse_args()
    threadpool_limits(1)
    rows = table(options.seed, range(options.problems), lambda line: print(line, flush=True))
    options.out.mkdir(parents=True, exist_ok=True)
    rows.to_csv(options.out / "errors.csv", index=False, float_format="%.4g")
    rows = pd.read_csv(options.out / "errors.csv")  # so that all figures follow from that file
    (options.out / "README.md").write_text(markdown(rows), encoding="utf-8")
    plot(rows).savefig(options.out / "errors.png", dpi=130)
    print(*scores(rows), sep="\n")


if __name__ == "__main__":
    main()
