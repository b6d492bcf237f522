"""Check another program's result against a problem file."""

import os
from pathlib import Path

from hkverify import validate
from hkverify.checker.comparison import Comparison
from hkverify.checker.judge import imitate, judge
from hkverify.checker.outcome import Check
from hkverify.checker.series import TRAJECTORY
from hkverify.problem_file.checked_file import CheckedFile, read_problem
from hkverify.problem_file.loading import Overrides, load_file
from hkverify.problem_file.their_table import read_series
from hkverify.runs.archive import PathLike
from hkverify.runs.run import Run
from hkverify.sampling.densities import SqrtHusimi
from hkverify.texts import AUTO


def check(problem_path: PathLike, theirs_path: PathLike, trajectories: int | None = None) -> Check:
    """Judge another Herman–Kluk program, as `hkverify check` does. Nothing is printed.

    Its result is compared with our own Herman–Kluk result, not with quantum dynamics. If the two
    differ, ours is redone with each known fault. docs/checking.md lists those.

    Parameters
    ----------
    problem_path : str or path
        The problem file that describes its run.
    theirs_path : str or path
        Its autocorrelation, 1-D wavefunction or single trajectory, as a text table or `.npy`.
    trajectories : int, optional
        How many it ran. By default its column of errors tells, or else the problem file.

    Returns
    -------
    Check
        With `verdict`, `faults`, `unseen`, `differs_from`, `notes`, `to_dict()` and `plot()`.

    Raises
    ------
    OSError
        If a file cannot be opened.
    ValueError
        If a file cannot be understood, or none of its times can be compared.
    TrajectoryOverflow
        If our own trajectories overflow at its times.

    Examples
    --------
    An oscillator's trajectory from q = 1, p = 0 has the action −sin(2t)/4. This one has the
    opposite sign:

    >>> import hkverify as hk
    >>> import numpy as np, pathlib, tempfile
    >>> text = '''
    ... potential = {omega = 1}
    ... initial = {q = 1, gamma = 1}
    ... propagation = {dt = 0.02, steps = 100, trajectories = 100}
    ... '''
    >>> t = np.linspace(0, 2, 6)
    >>> rows = np.column_stack([t, np.cos(t), -np.sin(t), np.sin(2 * t) / 4])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     problem = pathlib.Path(folder, "problem.toml")
    ...     theirs = pathlib.Path(folder, "theirs.dat")
    ...     _ = problem.write_text(text)
    ...     np.savetxt(theirs, rows, header="t q p S")
    ...     found = hk.check(problem, theirs)
    >>> found.verdict, found.faults[0]
    ('differs', 'action')
    """
    validate.instance("problem_path", problem_path, str, os.PathLike)
    validate.instance("theirs_path", theirs_path, str, os.PathLike)
    problem = read_problem(Path(problem_path), must_observe=False)
    return check_against(problem, Path(theirs_path), trajectories)


def check_against(problem: CheckedFile, theirs_path: Path, trajectories: int | None) -> Check:
    """`check`, for a problem file that has been read."""
    told = trajectories is not None
    if told:
        trajectories = validate.count("trajectories", trajectories)
    run = _run_of(problem)
    theirs, notes = read_series(theirs_path, run.job)
    # A file that asks for the compiled engine can be checked without it too.
    engine = "numpy" if problem.tables.propagation.engine == "numpy" else "auto"
    try:
        runs = imitate(run.job.problem, run.job.sampling, theirs, engine)
    except ValueError as error:
        raise ValueError(f"{theirs_path}: {error}") from None
    compared = runs.theirs.times
    if len(compared) < len(theirs.times):
        last = run.job.problem.units.time(compared[-1])
        notes.append(
            f"compared at {len(compared)} of its {len(theirs.times)} times, up to t = {last}"
        )
    if not told and theirs.error is None and theirs.kind != TRAJECTORY:
        notes.append(f"taken to have run the problem file's {run.trajectories} trajectories")
    return judge(Comparison(runs, runs.theirs, trajectories or run.trajectories, told), notes)


def load_problem(file: Path) -> Run:
    """The run that a problem file describes, as a check sees it."""
    return _run_of(read_problem(file, must_observe=False))


def _run_of(problem: CheckedFile) -> Run:
    """Our own choices say nothing of their program, so it is taken to follow the paper."""
    section = problem.tables.propagation
    overrides = Overrides(
        engine="numpy",
        sampling=section.sampling or SqrtHusimi(),
        discard_above=None if section.discard_above == AUTO else section.discard_above,
    )
    run = load_file(problem, overrides, with_echo=False).run
    assert isinstance(run, Run)
    return run
