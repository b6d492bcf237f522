"""Table I: our fits beside the printed ones and the predicted prefactor."""

import math

import pandas as pd

from reproduce import figures, paper
from reproduce.resume import Lab

_HEADER = ("Case", "Sampling", "c", "s", "paper's c", "paper's s", "predicted c")


def table(lab: Lab) -> pd.DataFrame:
    initial = figures.initial_ladder(lab)
    ladders = [initial.assign(case=[f"initial-d{d}" for d in initial["dimension"]])]
    for case in paper.MORSE_CASES:
        ladder = figures.morse_ladder(lab, case)
        ladders.append(ladder.assign(case=[case.name(n) for n in ladder["oscillations"]]))
    first = pd.concat(ladders).groupby(["case", "sampling"]).first().to_dict("index")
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
