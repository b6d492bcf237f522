"""Table I: our fits beside the printed ones and the predicted prefactor."""

import math
from collections.abc import Callable

import pandas as pd

from reproduce import paper
from reproduce.figures import FIGURES
from reproduce.resume import Lab

_HEADER = ("Case", "Sampling", "c", "s", "paper's c", "paper's s", "predicted c")


def ladders(data: Callable[[str], pd.DataFrame]) -> pd.DataFrame:
    """The rows of Figs. 2, 5 and 6, each with its case. `data` gives a figure's rows by name."""
    initial = data("fig2")
    parts = [initial.assign(case=[f"initial-d{d}" for d in initial["dimension"]])]
    for case, name in zip(paper.MORSE_CASES, ("fig5", "fig6"), strict=True):
        ladder = data(name)
        parts.append(ladder.assign(case=[case.name(n) for n in ladder["oscillations"]]))
    return pd.concat(parts, ignore_index=True)


def table(lab: Lab) -> pd.DataFrame:
    rows = ladders(lambda name: FIGURES[name].data(lab))
    first = rows.groupby(["case", "sampling"]).first().to_dict("index")
    return pd.DataFrame(
        {
            "case": case,
            "sampling": sampling,
            "c": (row := first[case, sampling])["c"],
            "s": row["s"],
            "paper_c": c,
            "paper_s": s,
            "predicted_c": row["predicted"] * math.sqrt(row["trajectories"]),
        }
        for (case, sampling), (c, s) in paper.TABLE.items()
    )


def _cells(frame: pd.DataFrame) -> list[list[str]]:
    return [
        [
            paper.title(row["case"]),
            row["sampling"].replace("husimi", "Husimi"),
            *(
                f"{row['c']:#.3g}",
                f"{row['s']:.2f}",
                f"{row['paper_c']:#.3g}",
                f"{row['paper_s']:.2f}",
            ),
            f"{row['predicted_c']:#.3g}" if math.isfinite(row["predicted_c"]) else "none",
        ]
        for row in frame.to_dict("records")
    ]


def markdown(frame: pd.DataFrame) -> str:
    rows = [_HEADER, ["---"] * 2 + ["---:"] * 5, *_cells(frame)]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def latex(frame: pd.DataFrame) -> str:
    header, *body = (" & ".join(row) + r" \\" for row in [_HEADER, *_cells(frame)])
    lines = [r"\begin{tabular}{llrrrrr}", r"\hline", header, r"\hline", *body, r"\hline"]
    text = "\n".join([*lines, r"\end{tabular}", ""])
    for plain, math_mode in {"χ": r"$\chi$", "t =": "$t$ =", "D =": "$D$ ="}.items():
        text = text.replace(plain, math_mode)
    return text.replace(" c ", " $c$ ").replace(" s ", " $s$ ")
