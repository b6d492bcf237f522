"""Make the targets, one after another."""

import sys
import time
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any

import filelock
import pandas as pd

import hkverify as hk
from reproduce import paper, plots, report, table
from reproduce.claims import LEDGER
from reproduce.figures import FIGURES
from reproduce.outputs import Outputs, to_json, versions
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
            outputs.write(_files(name, lab, settings))
            _say(f"{name}: done in {time.perf_counter() - began:.1f} s")
        status = _judge(_claims(lab)) if "verify" in targets else 0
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


def _csv(frame: pd.DataFrame) -> bytes:
    return frame.to_csv(index=False, float_format="%.8g", lineterminator="\n").encode()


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


def _files(name: str, lab: Lab, settings: dict[str, Any]) -> dict[str, bytes]:
    if name in FIGURES:
        figure = FIGURES[name]
        data = figure.data(lab)
        images = plots.render(figure.draw, data, settings["quick"])
        files = {f"figures/{figure.stem}.{kind}": image for kind, image in images.items()}
        return files | {f"data/{figure.stem}.csv": _csv(data)}
    if name == "table1":
        fits = table.table(lab)
        mark = "Quick run: reduced sizes.\n\n" if settings["quick"] else ""
        return {
            "tables/table1.csv": _csv(fits),
            "tables/table1.md": (mark + table.markdown(fits)).encode(),
            "tables/table1.tex": ((mark and f"% {mark}") + table.latex(fits)).encode(),
        }
    if name == "verify":
        return {"claims.json": to_json(_claims(lab))}
    return {"README.md": report.page(settings, _claims(lab), table.table(lab)).encode()}


def _judge(entries: list[dict[str, Any]]) -> int:
    print(report.tally(entries))
    surprises = [entry for entry in entries if entry["verdict"] != entry["recorded"]]
    for entry in surprises:
        print(f"{entry['id']}: found {entry['verdict']}, but the record says {entry['recorded']}")
    return 1 if surprises else 0
