"""Make the targets, one after another."""

import errno
import io
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from functools import partial
from pathlib import Path

import filelock
import pandas as pd

import hkverify as hk
from reproduce import paper, plots, report, table
from reproduce.claims import LEDGER, delivered
from reproduce.claims.table import claim_id
from reproduce.figures import FIGURES
from reproduce.outputs import Outputs, to_csv, to_json, versions
from reproduce.report import Entries
from reproduce.resume import Lab
from reproduce.study import Study
from reproduce.workers import processes, progress_bar, quiet_and_serial, usable_cores

#: What `flock` answers on a file system that has none.
_NO_FLOCK = errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP
#: There the lock is a file that a live run keeps touching. It expires after this many seconds.
_LEASE = 15.0


def _lock(out: Path, stack: ExitStack) -> None:
    """Have the folder until `stack` closes. A killed run's lock does not outlast it for long."""
    try:
        stack.enter_context(filelock.FileLock(out / ".lock", timeout=0, fallback_to_soft=False))
    except OSError as error:
        if error.errno not in _NO_FLOCK:
            raise
        lease = filelock.SoftFileLease(out / ".lease", lease_duration=_LEASE, timeout=2 * _LEASE)
        stack.enter_context(lease)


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
            _lock(out, stack)
        except filelock.Timeout:
            raise ValueError(f"another run is writing to {out}") from None
        stack.enter_context(quiet_and_serial())
        workers = workers or getattr(executor, "_max_workers", None) or usable_cores()
        pool = stack.enter_context(processes(workers)) if workers > 1 and not executor else None
        lab = Lab(Study(sizes, seed, engine, workers, executor, pool), out, settings)
        outputs = Outputs(out, settings)
        _say(f"{'quick' if quick else 'full-size'} run on {engine}, seed {seed}, into {out}")
        status = _make(target, lab, outputs)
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


def _make(target: str, lab: Lab, outputs: Outputs) -> int:
    names = [*FIGURES, "table1", "verify"] if target == "all" else [target]
    # Judging and drawing are serial work. In a whole run, workers do it beside the experiments.
    pool = lab.study.processes if target == "all" else None
    claims: Callable[[], Entries] = partial(_claims, lab.study)
    if pool and not lab.stored("claims"):
        claims = pool.submit(_claims, lab.study.for_worker()).result
    quick, pictures = outputs.settings["quick"], []
    for name in filter(FIGURES.__contains__, names):
        with _timed(name):
            data = FIGURES[name].data(lab)
            outputs.write({f"data/{FIGURES[name].stem}.csv": to_csv(data)})
            if pool:
                pictures.append(pool.submit(_pictures, name, data, quick))
            else:
                outputs.write(_pictures(name, data, quick))
    if "table1" in names:
        with _timed("table1"):
            outputs.write(_tables(table.table(lab), quick))
    if "verify" not in names:
        return 0
    with _timed("verify"):
        entries = _with_our_checks(lab.kept("claims", claims), lab, outputs)
        outputs.write({"claims.json": to_json(entries)})
    for files in pictures:
        outputs.write(files.result())
    if target == "all":
        page = report.page(outputs.settings, entries, table.table(lab))
        outputs.write({"README.md": page.encode()})
    surprises = report.surprises(entries)
    print(report.tally(entries), *surprises, sep="\n")
    return 1 if surprises else 0


@contextmanager
def _timed(name: str) -> Iterator[None]:
    began = time.perf_counter()
    yield
    _say(f"{name}: done in {time.perf_counter() - began:.1f} s")


def _pictures(name: str, data: pd.DataFrame, quick: bool) -> dict[str, bytes]:
    images = plots.render(FIGURES[name].draw, data, quick)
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


def _with_our_checks(entries: Entries, lab: Lab, outputs: Outputs) -> Entries:
    """The claims of Table I also get the checks of our own entry."""

    def read(name: str, compute: Callable[[Lab], pd.DataFrame]) -> pd.DataFrame:
        return pd.read_csv(io.BytesIO(outputs.delivered(name) or to_csv(compute(lab))))

    ladders = table.ladders(lambda name: read(f"data/{FIGURES[name].stem}.csv", FIGURES[name].data))
    checks = delivered.judge(read("tables/table1.csv", table.table), ladders)
    ours = {claim_id(*key): [check.as_json() for check in checks[key]] for key in checks}
    return [entry | {"delivered": ours.get(entry["id"], [])} for entry in entries]
