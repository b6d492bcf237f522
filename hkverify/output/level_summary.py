"""What `hkverify levels` prints, before its run and after it."""

from collections.abc import Iterator

import numpy as np

from hkverify.output.echo import echo_potential, listed, masses_line
from hkverify.output.level_diagram import levels_text
from hkverify.output.summary import headline
from hkverify.runs.job import Job
from hkverify.runs.result import Result
from hkverify.vibrations.matrix import Levels
from hkverify.vibrations.molecule import NAME

#: A position below this share of the ground state's width is rounding, and is shown as zero.
_NO_DISTANCE = 1e-6


def levels_echo(job: Job) -> Iterator[str]:
    """What was understood of the problem, and what was chosen for it."""
    problem = job.problem
    units = problem.units
    observable = job.observe[NAME]
    assert isinstance(observable, Levels)
    settings = observable.settings
    centre = settings.modes.centre
    place = listed(
        np.where(np.abs(centre) > _NO_DISTANCE * problem.lengths, centre, 0), units.length
    )
    yield masses_line(problem)
    yield from echo_potential(problem.potential, units)
    quanta = listed(problem.hbar * settings.modes.omega, units.energy)
    yield f"minimum: at {place}, with ħω = {quanta}"
    yield (
        f"signal: {units.time(problem.steps * problem.dt, 3)} in {problem.steps} steps, damped "
        f"over {units.time(settings.damping_time, 3)}, of {len(settings.trials)} states"
    )


def levels_summary(result: Result, seconds: float) -> Iterator[str]:
    yield headline(result, seconds)
    yield from levels_text(result[NAME])
