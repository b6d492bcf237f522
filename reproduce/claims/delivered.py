"""Our own Table I on trial: each entry, and the errors that it was fitted to."""

import math

import numpy as np
import pandas as pd

from reproduce import laws, paper
from reproduce.claims.evidence import FALSE_ALARM, Check, agrees, all_within, normal_about
from reproduce.number_basis import Array

#: A file holds eight digits. A fit's c and s amplify their rounding less than twentyfold.
WRITTEN = 1e-6, "the eight digits written"


def _runs_compared(case: str) -> float:
    """N times the mean square, over V: 1 for ψ_N − ψ, and 1 + 1/2 for ψ_N − ψ_2N."""
    return 1.0 if case.startswith("initial") else 1.5


def errors_follow_law(
    case: str, sampling: str, rows: pd.DataFrame, column: str = "error", rate: float = FALSE_ALARM
) -> Check:
    """The column "error" holds root mean squares over `repeats` runs; any other, single runs."""
    sizes = rows["trajectories"].to_numpy()
    repeats = rows["repeats"].to_numpy() if column == "error" else np.ones_like(sizes)
    rungs = zip(sizes.tolist(), repeats.tolist(), strict=True)
    limits = np.log([laws.law(case).limits(sampling, *rung, rate / len(rows)) for rung in rungs])
    with np.errstate(all="ignore"):  # an error that is not positive fails
        found = 2 * np.log(rows[column].to_numpy()) + np.log(sizes / _runs_compared(case))
    quantity = f"ln(N·{column}²), {case}, {sampling}"
    return all_within(quantity, found, limits[:, 0], limits[:, 1], "the limit law")


def _scatter(weights: Array, deviations: Array) -> float:
    """A bound on the standard deviation of Σ weight·ln(error) over the rungs.

    Rungs share trajectories. Those k apart are correlated by between 0 and 2^(−k/2).
    """
    rung, scaled = np.arange(len(weights)), weights * deviations
    correlation = 2 ** (-np.abs(rung - rung[:, None]) / 2)
    return math.sqrt((np.maximum(np.outer(scaled, scaled), 0) * correlation).sum())


def _against_prediction(entry: pd.Series, rows: pd.DataFrame) -> list[Check]:
    """For sqrt-Husimi: s = 1/2, and c² is V or 3V/2."""
    law, sizes = laws.law(entry["case"]), rows["trajectories"].to_numpy()
    middle, log_c = np.log(sizes).mean(), math.log(_runs_compared(entry["case"]) * law.variance) / 2
    offsets = np.log(sizes) - middle
    deviations = law.scatter() / 2 / np.sqrt(rows["repeats"].to_numpy())
    # The logarithm of a noisy error lies low, on average by its own variance.
    slope, mean = -offsets / (offsets @ offsets), np.full(len(sizes), 1 / len(sizes))
    s, height = 0.5 - slope @ deviations**2, log_c - middle / 2 - mean @ deviations**2
    found, slack = math.log(entry["c"]) - entry["s"] * middle, law.inaccuracy / 2
    checks = [
        normal_about("s", entry["s"], s, _scatter(slope, deviations)),
        normal_about("ln error in the middle", found, height, _scatter(mean, deviations), slack),
    ]
    quantity, log_predicted = "ln predicted c", math.log(entry["predicted_c"])
    if isinstance(law, laws.LatticeLaw):
        # V is measured on the pool, three times the top rung, as the mean ‖term‖² less ‖ψ‖².
        noise = (law.term_scatter + 2 * math.sqrt(law.variance)) / math.sqrt(3 * sizes[-1])
        predicted = normal_about(quantity, log_predicted, log_c, noise / law.variance / 2, slack)
        return [*checks, predicted]
    return [*checks, agrees(quantity, log_predicted, log_c, *WRITTEN)]


def _entry_checks(entry: pd.Series, rows: pd.DataFrame) -> list[Check]:
    case, sampling, ours = entry["case"], entry["sampling"], entry[["c", "s"]].to_numpy(float)
    slope, intercept = np.polyfit(np.log(rows["trajectories"]), np.log(rows["error"]), 1)
    printed = entry[["paper_c", "paper_s"]].to_numpy(float) / paper.TABLE[case, sampling]
    checks = [
        agrees("c and s over the fit", ours / [math.exp(intercept), -slope], 1, *WRITTEN),
        agrees("the paper's c and s over those printed", printed, 1, *WRITTEN),
        errors_follow_law(case, sampling, rows),
    ]
    if not paper.SAMPLINGS[sampling].finite_variance:
        return [*checks, agrees("no c is predicted", entry["predicted_c"] == math.inf, 1)]
    if checks[0].passed and entry["predicted_c"] > 0:
        return [*checks, *_against_prediction(entry, rows)]
    return [*checks, agrees("a c is predicted", entry["predicted_c"] > 0, 1)]


def judge(table: pd.DataFrame, ladders: pd.DataFrame) -> dict[tuple[str, str], list[Check]]:
    """The checks of each entry. `ladders` holds the data of Figs. 2, 5 and 6, by `case`."""
    checks = {}
    for case, sampling in paper.TABLE:
        entries, rows = (
            x[(x["case"] == case) & (x["sampling"] == sampling)] for x in (table, ladders)
        )
        once = agrees("rows of the table for this entry", len(entries), 1)
        checks[case, sampling] = _entry_checks(entries.iloc[0], rows) if once.passed else [once]
    return checks
