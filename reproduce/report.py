"""The page that presents the outputs: verdicts first, then the figures and the table."""

from collections import Counter
from typing import Any

import pandas as pd

from reproduce import table
from reproduce.claims.ledger import (
    CONFIRMED,
    CONSISTENT,
    CORRECTED,
    DECISIVE,
    NOT_REPRODUCED,
    READING,
)
from reproduce.figures import FIGURES

Entries = list[dict[str, Any]]
_MEANINGS = {
    DECISIVE: "the trial tells the claim from its rivals",
    CONSISTENT: "the trial does not contradict the claim, but a rival would pass too",
    READING: "the verdict rests on our reading of the paper's words, which the row states",
}


def tally(entries: Entries) -> str:
    found = Counter(entry["verdict"] for entry in entries)
    return (
        f"{len(entries)} claims: {found[CONFIRMED]} confirmed, {found[CORRECTED]} corrected, "
        f"{found[NOT_REPRODUCED]} not reproduced"
    )


def surprises(entries: Entries) -> list[str]:
    """Verdicts that are not the recorded ones, and failed checks of our remarks or our table."""
    found = []
    for entry in entries:
        name, verdict, recorded = entry["id"], entry["verdict"], entry["recorded"]
        if verdict != recorded:
            found.append(f"{name}: found {verdict}, but the record says {recorded}")
        for key, what in ("remarked", "our remark"), ("delivered", "our own entry"):
            failed = [check["quantity"] for check in entry[key] if not check["passed"]]
            found += [f"{name}: {what} fails the check of {quantity}" for quantity in failed]
    return found


def _strengths(entries: Entries) -> str:
    found = Counter((entry["verdict"], entry["strength"]) for entry in entries)
    rows = [["Strength", "Meaning", "Confirmed", "Corrected", "Not reproduced"]]
    rows.append(["---"] * 2 + ["---:"] * 3)
    for strength, meaning in _MEANINGS.items():
        counts = (found[verdict, strength] for verdict in (CONFIRMED, CORRECTED, NOT_REPRODUCED))
        rows.append([strength, meaning, *map(str, counts)])
    return _markdown(rows)


def _rows(entries: Entries, verdict: str, last: str) -> str:
    rows = [["Where", "The paper says", "Strength", last], ["---"] * 4]
    for entry in entries:
        if entry["verdict"] == verdict:
            note = entry["remark"]
            if verdict != entry["recorded"]:
                note = f"**Unexpected:** the record says {entry['recorded']}."
            elif verdict == CONFIRMED:
                note = f"{entry['reference'][0].upper()}{entry['reference'][1:]}. {note}".strip()
            note = note.replace("Mpmath", "mpmath")
            rows.append([entry["where"], entry["claim"], entry["strength"], note])
    return _markdown(rows) if rows[2:] else "None."


def _markdown(rows: list[list[str]]) -> str:
    escaped = ([cell.replace("|", r"\|") for cell in row] for row in rows)
    return "\n".join(f"| {' | '.join(row)} |" for row in escaped)


def _own_table(entries: Entries) -> str:
    judged = [entry["delivered"] for entry in entries if entry["delivered"]]
    sound = sum(all(check["passed"] for check in checks) for checks in judged)
    return f"{sound} of our {len(judged)} entries pass their checks against the references"


def page(settings: dict[str, Any], entries: Entries, fits: pd.DataFrame) -> str:
    size = "**a quick run at reduced sizes**" if settings["quick"] else "the paper's sizes"
    figures = "\n\n".join(
        f"### Figure {name.removeprefix('fig')}\n\n"
        f'<img src="figures/{figure.stem}.png" width="440" alt="Figure {name[3:]}">\n\n'
        f"{figure.caption} [PDF](figures/{figure.stem}.pdf), [data](data/{figure.stem}.csv)."
        for name, figure in FIGURES.items()
    )
    alarms = "".join(f"**Unexpected:** {text}.\n\n" for text in surprises(entries))
    return f"""\
# The paper, reproduced and put on trial

F. Kröninger, C. Lasser and J. Vaníček, *Sampling strategies for the Herman–Kluk propagator of the
wavefunction*, arXiv:2211.13666. The verdicts concern that manuscript, not a journal version.

Written by `python -m reproduce all`: {size}, seed {settings["seed"]}, {settings["engine"]} engine.
[claims.json](claims.json) has each measurement with its uncertainty and limits;
[manifest.json](manifest.json) has the sizes, versions and file hashes.

## Verdicts

{alarms}**{tally(entries)}.** Each claim is judged by its most reasonable reading. It is
*corrected* only if it is wrong on any reading, and passes when mended. Its *strength* says how much
the verdict is worth.

{_strengths(entries)}

### Not reproduced

{_rows(entries, NOT_REPRODUCED, "We find")}

### Corrected

{_rows(entries, CORRECTED, "Mended")}

### Confirmed

{_rows(entries, CONFIRMED, "Held against")}

## Table I

Fits of c·N^(−s) to the error at t = 0, and to ‖ψ_N − ψ_2N‖ in the Morse potentials. Ours are fits
to root mean squares over repeats; the paper's are taken to be single runs. The prediction is √V or
√(3V/2), with s = 1/2. Husimi sampling has none, because its variance is infinite; for the same
reason its fits scatter widely, by about 0.05 in s and a factor 1.6 in c. So no one of them shows
that s is below 1/2; the evidence for that is the many fits behind the claim of Secs. III A and V.

{_own_table(entries)} (`delivered` in claims.json).

{table.markdown(fits)}
Also as [CSV](tables/table1.csv) and [LaTeX](tables/table1.tex).

## Figures

{figures}
"""
