"""Make the figures, the table and the verdicts."""

import io
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import TypeVar

import pandas as pd

from reproduce import plots, report, table
from reproduce.claims import LEDGER, delivered
from reproduce.claims.evidence import Check
from reproduce.claims.table import claim_id
from reproduce.figures import FIGURES
from reproduce.outputs import Outputs, to_csv, to_json
from reproduce.report import Entries
from reproduce.resume import Lab
from reproduce.study import Study
from reproduce.workers import processes, progress_bar, say

Value = TypeVar("Value")

#: The table does not need this figure, so the workers compute it while the table is judged.
_LAST = "fig4"


def make(target: str, lab: Lab, outputs: Outputs) -> int:
    """Write one target of the command, and return the exit status."""
    if target == "all":
        return _make_all(lab, outputs)
    quick = outputs.settings["quick"]
    if target == "verify":
        with _timed(target):
            entries = lab.kept("claims", partial(_claims, lab.study))
            entries = _with_our_checks(entries, delivered.judge(*_delivered(lab, outputs)))
        return _verdicts(entries, outputs)
    if target == "table1":
        _table(lab, outputs)
    else:
        changes = outputs.settings.get("changes", {})
        view = plots.View(lab.study.setup.rival, tuple(changes.items()))
        outputs.write(_pictures(target, _data(target, lab, outputs), quick, view))
    return 0


def _make_all(lab: Lab, outputs: Outputs) -> int:
    """Judging and drawing are serial work, which one more process does beside the experiments.

    It takes up the time in which the workers wait for each other, and it computes the references
    once for both the paper's claims and our table.
    """
    study, quick = lab.study, outputs.settings["quick"]
    with processes(1) if study.processes else nullcontext() as assistant:

        def begin(function: Callable[..., Value], *arguments: object) -> Callable[[], Value]:
            """Hand a task over, and return the function that gets its result."""
            if assistant:
                return assistant.submit(function, *arguments).result
            return partial(function, *arguments)

        def figure(name: str) -> Callable[[], dict[str, bytes]]:
            return begin(_pictures, name, _data(name, lab, outputs), quick, plots.View())

        claims: Callable[[], Entries] = partial(_claims, study)
        if assistant and not lab.stored("claims"):
            claims = begin(_claims, study.for_worker())
        pictures = [figure(name) for name in FIGURES if name != _LAST]
        _table(lab, outputs)
        checks = begin(delivered.judge, *_delivered(lab, outputs))
        pictures.append(figure(_LAST))
        with _timed("verify"):
            entries = _with_our_checks(lab.kept("claims", claims), checks())
        page = report.page(outputs.settings, entries, table.table(lab))
        outputs.write({"README.md": page.encode()})
        status = _verdicts(entries, outputs)
        for files in pictures:  # last, so that one that fails costs no number
            outputs.write(files())
    return status


def _data(name: str, lab: Lab, outputs: Outputs) -> pd.DataFrame:
    """Compute and write a figure's data."""
    with _timed(name):
        data = FIGURES[name].data(lab)
        outputs.write({f"data/{FIGURES[name].stem}.csv": to_csv(data)})
    return data


def _table(lab: Lab, outputs: Outputs) -> None:
    with _timed("table1"):
        outputs.write(_tables(table.table(lab), outputs.settings["quick"]))


def _verdicts(entries: Entries, outputs: Outputs) -> int:
    """Write and show the verdicts, and return the exit status."""
    outputs.write({"claims.json": to_json(entries)})
    surprises = report.surprises(entries)
    print(report.tally(entries), *surprises, sep="\n")
    return 1 if surprises else 0


@contextmanager
def _timed(name: str) -> Iterator[None]:
    began = time.perf_counter()
    yield
    say(f"{name}: done in {time.perf_counter() - began:.1f} s")


def _pictures(name: str, data: pd.DataFrame, quick: bool, view: plots.View) -> dict[str, bytes]:
    images = plots.render(FIGURES[name].draw, data, quick, view)
    return {f"figures/{FIGURES[name].stem}.{kind}": image for kind, image in images.items()}


def _tables(fits: pd.DataFrame, quick: bool) -> dict[str, bytes]:
    mark = "Quick run: reduced sizes.\n\n" if quick else ""
    return {
        "tables/table1.csv": to_csv(fits),
        "tables/table1.md": (mark + table.markdown(fits)).encode(),
        "tables/table1.tex": ((mark and f"% {mark}") + table.latex(fits)).encode(),
    }


def _claims(study: Study) -> Entries:
    entries: Entries = []
    with progress_bar("claims", "claims") as progress:
        for claim in LEDGER:
            progress(len(entries), len(LEDGER))
            entries.append(claim.judge(study))
    return entries


def _delivered(lab: Lab, outputs: Outputs) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Our table and the ladders behind it, as they stand in the folder or would be written."""

    def read(name: str, compute: Callable[[Lab], pd.DataFrame]) -> pd.DataFrame:
        return pd.read_csv(io.BytesIO(outputs.delivered(name) or to_csv(compute(lab))))

    ladders = table.ladders(lambda name: read(f"data/{FIGURES[name].stem}.csv", FIGURES[name].data))
    return read("tables/table1.csv", table.table), ladders


def _with_our_checks(entries: Entries, checks: dict[tuple[str, str], list[Check]]) -> Entries:
    """The claims of Table I also get the checks of our own entry."""
    ours = {claim_id(*key): [check.as_json() for check in checks[key]] for key in checks}
    return [entry | {"delivered": ours.get(entry["id"], [])} for entry in entries]
