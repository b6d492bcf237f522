"""The output folder: what a run may replace there."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from hkverify.errors import StorageError
from hkverify.runs.batch import Job
from hkverify.runs.checkpoint import Checkpoint
from hkverify.runs.result import load

RESULT, CHECKPOINT = "result.npz", "checkpoint.npz"


def files_of(names: Iterable[str]) -> list[str]:
    """The tables and plots that observables with these names may have."""
    ends = ".csv", ".png", "_spectrum.csv", "_spectrum.png"
    return [f"{name}{end}" for name in names for end in ends if Path(name).name == name]


def claim(out: Path, job: Job, seeded: bool, trajectories: int, overwrite: bool) -> int | None:
    """Make sure that the run loses nothing in `out`, unless `overwrite` allows it.

    Returns the seed of the earlier run that this one continues, if there is one.
    """
    seed, conflicts = None, {}

    def same_seed(stored: int) -> Job:
        return job if seeded else replace(job, seed=stored if seed is None else seed)

    if (out / CHECKPOINT).exists():
        try:
            stored = Checkpoint(out / CHECKPOINT, None)
            stored.resume(same_seed(stored.problem["seed"]), trajectories)
            seed = stored.problem["seed"]
        except StorageError as error:
            conflicts[CHECKPOINT] = str(error).partition(". ")[0]
    if (out / RESULT).exists():
        try:
            old = load(out / RESULT)
            if changed := same_seed(old.problem.get("seed", 0)).differences(old.problem):
                raise StorageError(
                    f"{out} holds another problem's results: it differs in {changed}"
                )
            if old.trajectories > trajectories:
                raise StorageError(f"{out} holds a result of more trajectories, {old.trajectories}")
            seed = old.problem["seed"]
        except StorageError as error:
            conflicts[RESULT] = str(error)
    elif foreign := [name for name in files_of(job.observe) if (out / name).exists()]:
        conflicts[RESULT] = f"{out / foreign[0]} exists, and is no result of this problem"
    if conflicts and not overwrite:
        reason = conflicts.get(RESULT) or conflicts[CHECKPOINT]
        raise StorageError(f"{reason}. Choose another --out, or pass --overwrite")
    if CHECKPOINT in conflicts:
        (out / CHECKPOINT).unlink()
    return seed


def stale_files(out: Path) -> list[str]:
    """The tables and plots of the result that is about to be replaced."""
    try:
        return files_of(load(out / RESULT))
    except (StorageError, FileNotFoundError):
        return []
