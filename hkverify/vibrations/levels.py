"""`levels`: the vibrational levels of a molecule or of any well."""

from __future__ import annotations

from concurrent.futures import Executor

from numpy.typing import ArrayLike

from hkverify.model.problem import PotentialLike
from hkverify.runs.archive import PathLike
from hkverify.runs.checkpoint import earlier_run
from hkverify.runs.driver import warn
from hkverify.runs.run import ProgressFunction, RunOptions
from hkverify.units import Units
from hkverify.vibrations.levels_problem import LevelsProblem, LevelsResult


def levels(
    potential: PotentialLike,
    *,
    quanta: int = 1,
    mass: ArrayLike | None = None,
    hbar: float = 1.0,
    near: ArrayLike | None = None,
    trajectories: int | None = None,
    tolerance: float | None = None,
    seed: int | None = None,
    engine: str = "auto",
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    checkpoint_every: float | None = None,
    progress: ProgressFunction | None = None,
) -> LevelsResult:
    """The vibrational levels of a well, each with its total error.

    The minimum and its normal modes are found. One or two modes are then solved on a grid, and
    more by diagonalisation; or all by Herman–Kluk, if `trajectories` is given.

    Parameters
    ----------
    potential : Molecule, ForceField, Expression, Tabulated, Morse, Harmonic or PythonPotential
        As for `propagate`. One that fits any dimension takes it from `near` or `mass`, or has 1.
    quanta : int, default 1
        The most quanta in a listed state: 0 gives the ground state, 1 adds the fundamentals, and 2
        the overtones and combinations.
    mass : float or (D,) array_like, optional
        By default 1, or a force field's own.
    hbar : float, default 1
        Planck's constant ħ.
    near : float or (D,) array_like, optional
        The well is the one downhill from this point. By default that is the potential's `q_eq`, a
        table's lowest point, or the origin.
    trajectories : int, optional
        How many to run; with `tolerance`, how many at most. By default none are needed.
    tolerance : float, optional
        Stop after the first batch that brings the sampling error of every energy and transition
        below it. It is an energy.
    seed, engine, workers, executor, checkpoint, checkpoint_every, progress : optional
        As for `propagate`. A run that resumes takes all choices from its checkpoint, trajectories
        among them. Without trajectories only `workers` counts, and `progress` counts levels.

    Returns
    -------
    Result
        With the methods `to_dataframe` and `plot`. Modes are in a force field's own order, and
        else by rising frequency. `result["levels"]` has the arrays.

    Raises
    ------
    ValueError, TypeError
        For a bad argument; if the search starts on a saddle point or finds no minimum; or if the
        well has a zero mode, or holds no level.
    StorageError, ClusterError
        As `propagate` does.

    Warns
    -----
    AccuracyWarning
        For each reason not to trust a level; `result.warnings` keeps them.

    Examples
    --------
    The levels of this Morse oscillator are 0.4975 and 1.4775:

    >>> import hkverify as hk
    >>> morse = hk.Morse.from_anharmonicity(omega=1.0, chi=0.01)
    >>> table = hk.levels(morse).to_dataframe()
    >>> table["state"].tolist()
    [(0,), (1,)]
    >>> bool((abs(table["energy"] - [0.4975, 1.4775]) < 3 * table["energy_total_error"]).all())
    True
    """
    options = RunOptions(
        trajectories=1 if trajectories is None else trajectories,
        seed=seed,
        tolerance=tolerance,
        engine=engine,
        workers=workers,
        executor=executor,
        checkpoint=checkpoint,
        checkpoint_every=checkpoint_every,
        progress=progress,
    ).checked()
    wanted = LevelsProblem(potential, mass, hbar, near, quanta, Units())
    earlier = None if checkpoint is None else earlier_run(checkpoint)
    run = wanted.run(options, trajectories is not None, [earlier] if earlier else [])
    result = wanted.execute(run)
    warn(result.warnings)
    return result
