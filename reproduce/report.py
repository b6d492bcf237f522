"""The page that presents the outputs: verdicts first, then the figures and the table."""

from collections import Counter
from typing import Any

import pandas as pd

from reproduce import table
from reproduce.claims.ledger import CONFIRMED, CORRECTED, NOT_REPRODUCED
from reproduce.figures import FIGURES

Entries = list[dict[str, Any]]


def tally(entries: Entries) -> str:
    found = Counter(entry["verdict"] for entry in entries)
    return (
        f"{len(entries)} claims: {found[CONFIRMED]} confirmed, {found[CORRECTED]} corrected, "
        f"{found[NOT_REPRODUCED]} not reproduced"
    )


def _rows(entries: Entries, verdict: str, last: str) -> str:
    rows = [["Where", "The paper says", last], ["---"] * 3]
    for entry in entries:
        if entry["verdict"] == verdict:
            note = entry["remark"]
            if verdict != entry["recorded"]:
                note = f"**Unexpected:** the record says {entry['recorded']}."
            elif verdict == CONFIRMED:
                note = f"{entry['reference'][0].upper()}{entry['reference'][1:]}. {note}".strip()
            rows.append([entry["where"], entry["claim"], note.replace("Mpmath", "mpmath")])
    escaped = ([cell.replace("|", r"\|") for cell in row] for row in rows)
    return "\n".join(f"| {' | '.join(row)} |" for row in escaped) if rows[2:] else "None."


def page(settings: dict[str, Any], entries: Entries, fits: pd.DataFrame) -> str:
    size = "**a quick run at reduced sizes**" if settings["quick"] else "the paper's sizes"
    figures = "\n\n".join(
        f"### Figure {name.removeprefix('fig')}\n\n"
        f'<img src="figures/{figure.stem}.png" width="440" alt="Figure {name[3:]}">\n\n'
        f"{figure.caption} [PDF](figures/{figure.stem}.pdf), [data](data/{figure.stem}.csv)."
        for name, figure in FIGURES.items()
    )
    return f"""\
# The paper, reproduced and put on trial

F. Kröninger, C. Lasser and J. Vaníček, *Sampling strategies for the Herman–Kluk propagator of the
wavefunction*, arXiv:2211.13666. The verdicts concern that manuscript, not a journal version.

Written by `python -m reproduce all`: {size}, seed {settings["seed"]}, {settings["engine"]} engine.
[claims.json](claims.json) has each measurement with its uncertainty and limits;
[manifest.json](manifest.json) has the sizes, versions and file hashes.

## Verdicts

**{tally(entries)}.** A claim is *corrected* if it fails as printed and passes when mended.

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
reason its fits scatter widely, by about 0.05 in s and a factor 1.6 in c.

{table.markdown(fits)}
Also as [CSV](tables/table1.csv) and [LaTeX](tables/table1.tex).

## Figures

{figures}
"""
