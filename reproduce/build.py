"""Make the targets, one after another."""

import io
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any

import filelock
import pandas as pd

import hkverify as hk
from reproduce import paper, plots, report, table
from reproduce.claims import LEDGER, delivered
from reproduce.claims.table import claim_id
from reproduce.figures import FIGURES
from reproduce.outputs import Outputs, to_csv, to_json, versions
from reproduce.resume import Lab
from reproduce.study import Study
from reproduce.workers import processes, quiet_and_serial, usable_cores


def build(
    target: str,
    *,
    quick: bool,
    out: Path,
    seed: int,
    engine: str,
    workers: int | None,
    scheduler: str | None,
) -> int:
    """Write `target` into `out`, and return the exit status."""
    engine, sizes = _resolve(engine), paper.QUICK if quick else paper.FULL
    settings = {
        "quick": quick,
        "seed": seed,
        "sizes": asdict(sizes) | {"ladder": sizes.ladder},
        "engine": engine,
        "versions": versions(engine),
    }
    with ExitStack() as stack:
        executor = stack.enter_context(hk.dask_executor(scheduler)) if scheduler else None
        out.mkdir(parents=True, exist_ok=True)
        try:
            stack.enter_context(filelock.FileLock(out / ".lock", timeout=0))
        except filelock.Timeout:
            raise ValueError(f"another run is writing to {out}") from None
        stack.enter_context(quiet_and_serial())
        workers = workers or getattr(executor, "_max_workers", None) or usable_cores()
        pool = stack.enter_context(processes(workers)) if workers > 1 and not executor else None
        lab = Lab(Study(sizes, seed, engine, workers, executor, pool), out, settings)
        outputs = Outputs(out, settings)
        targets = [*FIGURES, "table1", "verify", "report"] if target == "all" else [target]
        _say(f"{'quick' if quick else 'full-size'} run on {engine}, seed {seed}, into {out}")
        for name in targets:
            began = time.perf_counter()
            outputs.write(_files(name, lab, outputs))
            _say(f"{name}: done in {time.perf_counter() - began:.1f} s")
        status = _judge(_entries(lab, outputs)) if "verify" in targets else 0
        lab.forget(everything=target == "all")
    return status


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _resolve(engine: str) -> str:
    """The engine that hkverify takes for this name, found by the smallest of runs."""
    problem = hk.Harmonic(1.0), paper.initial_state(1)
    result = hk.propagate(
        *problem, dt=1.0, steps=0, trajectories=1, observe={"e": hk.Ensemble()}, engine=engine
    )
    if engine == "auto" and result.provenance["engine"] == "numpy":
        _say('Numba is absent. With it (pip install numba, the extra "fast") this is far faster.')
    return result.provenance["engine"]


def _claims(lab: Lab) -> list[dict[str, Any]]:
    def judge() -> list[dict[str, Any]]:
        entries: list[dict[str, Any]] = []
        with hk.ProgressBar("claims", "claims") as progress:
            for claim in LEDGER:
                progress(len(entries), len(LEDGER))
                entries.append(claim.judge(lab.study))
        return entries

    entries: list[dict[str, Any]] = lab.kept("claims", judge)
    return entries


def _entries(lab: Lab, outputs: Outputs) -> list[dict[str, Any]]:
    """The claims' entries. Those of Table I also hold the checks of our own entry."""

    def read(name: str, compute: Callable[[Lab], pd.DataFrame]) -> pd.DataFrame:
        return pd.read_csv(io.BytesIO(outputs.delivered(name) or to_csv(compute(lab))))

    ladders = table.ladders(lambda name: read(f"data/{FIGURES[name].stem}.csv", FIGURES[name].data))
    checks = delivered.judge(read("tables/table1.csv", table.table), ladders)
    ours = {claim_id(*key): [check.as_json() for check in checks[key]] for key in checks}
    return [entry | {"delivered": ours.get(entry["id"], [])} for entry in _claims(lab)]


def _files(name: str, lab: Lab, outputs: Outputs) -> dict[str, bytes]:
    quick = outputs.settings["quick"]
    if name in FIGURES:
        figure = FIGURES[name]
        data = figure.data(lab)
        images = plots.render(figure.draw, data, quick)
        files = {f"figures/{figure.stem}.{kind}": image for kind, image in images.items()}
        return files | {f"data/{figure.stem}.csv": to_csv(data)}
    if name == "table1":
        fits = table.table(lab)
        mark = "Quick run: reduced sizes.\n\n" if quick else ""
        return {
            "tables/table1.csv": to_csv(fits),
            "tables/table1.md": (mark + table.markdown(fits)).encode(),
            "tables/table1.tex": ((mark and f"% {mark}") + table.latex(fits)).encode(),
        }
    entries = _entries(lab, outputs)
    if name == "verify":
        return {"claims.json": to_json(entries)}
    return {"README.md": report.page(outputs.settings, entries, table.table(lab)).encode()}


def _judge(entries: list[dict[str, Any]]) -> int:
    surprises = report.surprises(entries)
    print(report.tally(entries), *surprises, sep="\n")
    return 1 if surprises else 0
