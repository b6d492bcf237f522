"""Check another program's output against a problem file."""

import os
from pathlib import Path

from hkverify import validate
from hkverify.checker.allowance import Comparison
from hkverify.checker.judge import imitate, judge
from hkverify.checker.output import TRAJECTORY
from hkverify.checker.report import Check
from hkverify.problem_file.decoding import parse_toml
from hkverify.problem_file.running import _read
from hkverify.problem_file.theirs import read_output
from hkverify.runs.archive import PathLike
from hkverify.runs.run import Run


def check(problem_path: PathLike, theirs_path: PathLike, trajectories: int | None = None) -> Check:
    """Judge another Herman–Kluk program, as `hkverify check` does. Nothing is printed.

    Parameters
    ----------
    problem_path
        The problem file that describes its run.
    theirs_path
        Its autocorrelation, 1-D wavefunction or single trajectory, as a text table or `.npy`.
    trajectories
        How many it ran. By default its column of errors tells, or else the problem file.

    Returns
    -------
    Check
        With `verdict`, `faults`, `unseen`, `differs_from`, `notes`, `to_dict()` and `plot()`.
    """
    validate.instance("problem_path", problem_path, str, os.PathLike)
    validate.instance("theirs_path", theirs_path, str, os.PathLike)
    told = trajectories is not None
    count = validate.count("trajectories", trajectories) if told else 0
    run = load_problem(Path(problem_path))
    output, notes = read_output(Path(theirs_path), run.job)
    try:
        runs = imitate(run.job.problem, run.job.sampling, output)
    except ValueError as error:
        raise ValueError(f"{theirs_path}: {error}") from None
    if len(times := runs.output.times) < len(output.times):
        last = run.job.problem.units.time(times[-1])
        notes += [f"compared at {len(times)} of its {len(output.times)} times, up to t = {last}"]
    if not told and output.error is None and output.kind != TRAJECTORY:
        notes += [f"taken to have run the problem file's {run.trajectories} trajectories"]
    return judge(Comparison(runs, runs.output, count or run.trajectories, told), notes)


def load_problem(file: Path) -> Run:
    content = parse_toml(file.read_bytes(), file)
    if not any(key.strip().lower() == "observe" for key in content):
        content["observe"] = {"autocorrelation": {"at": [0]}}  # a run needs one; a check does not
    try:
        return _read(content, file.parent, {"engine": "numpy"}).run
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"{file}: {error}") from None
