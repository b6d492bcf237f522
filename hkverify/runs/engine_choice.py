"""The engine "auto" for a run: what compiling would save on its job, and on its pilots."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace

from hkverify import engines
from hkverify.diagnostics import health, on_problem
from hkverify.engines import payoff
from hkverify.engines.interface import SUBSETS
from hkverify.engines.payoff import Crowd, Payoff
from hkverify.errors import SpeedWarning
from hkverify.model.problem import Problem
from hkverify.observables import pairing
from hkverify.observables.observable import Observable
from hkverify.observables.wavefunction import lacks_grid
from hkverify.runs.checkpoint import Checkpoint
from hkverify.runs.job import Job

#: A user is told if compiling would save this many seconds; a convention.
_LONG_RUN = 10
#: About the trajectories of the pilot that chooses a grid.
_GRID_PILOT = 2048


def for_grids(problem: Problem, observe: Mapping[str, Observable], trajectories: int) -> str:
    """The engine for the pilots that choose the open grids, before there is a job.

    It is "auto" if there are none.
    """
    open_grids: list[Observable] = [what for what in observe.values() if lacks_grid(what)]
    if not open_grids:
        return "auto"
    last = max(int(what.steps(problem).max()) for what in open_grids)
    saved = payoff.of_steps(problem, Crowd(trajectories), last, 0).saved
    pilots = _of_grid_pilots(problem, open_grids)
    return engines.choose(pilots + Payoff(saved), quietly=True)  # `settled` will warn


def settled(job: Job, trajectories: int) -> Job:
    """The job, whose engine is that `for_grids`, with the one for that many trajectories.

    A run with a tolerance counts as going to its limit. If it stops early, it has lost no more
    than the time to compile; the opposite guess could lose any time.
    """
    if job.engine == "numba":
        return job
    work = of_batches(job, trajectories, _of_pilots(job, trajectories))
    return replace(job, engine=engines.choose(work), small=not work.pays)


def resumed(job: Job, trajectories: int, store: Checkpoint) -> tuple[Job, bool]:
    """The job on the engine of the stored sums that it keeps, and whether it drops them instead.

    Those of a small run are not worth staying on NumPy for. They are computed again, which also
    gives the bits of a run that was long from the start.
    """
    saved = store.saved
    if saved is None or store.engine == job.engine or store.conflict(job, trajectories):
        return job, False
    if saved.count < trajectories and (store.small or not saved.batches(job)):
        return job, store.small  # a short batch is computed again anyway
    if store.engine == "numba":
        usable = job.small and not engines.loading_error()
        return (replace(job, engine="numba", small=False) if usable else job), False
    job = replace(job, engine="numpy")
    if is_slow(job, trajectories - saved.count):
        message = (
            f"this run keeps the NumPy engine of checkpoint {store.path}, and so its bits; "
            "with engine 'numba' it would go on about ten times faster"
        )
        warnings.warn(message, SpeedWarning, stacklevel=4)
    return job, False


def is_slow(job: Job, trajectories: int) -> bool:
    """Whether it runs on NumPy, and compiling would save so much that the user should know."""
    if job.engine != "numpy" or job.small or not job.problem.potential.compiles:
        return False
    return of_batches(job, trajectories).saved > _LONG_RUN


def of_batches(job: Job, trajectories: int, pilots: float = 0.0) -> Payoff:
    """What compiling saves on that many of the job's trajectories, and the kernels for it.

    `pilots` is what it saves on those, which share the kernel for plain steps.
    """
    problem = job.problem
    batches = math.ceil(trajectories / job.batch_size)
    passes = batches * math.ceil(job.points.groups / SUBSETS)
    crowd = Crowd(trajectories, min(passes, trajectories))
    work = payoff.of_steps(problem, crowd, job.last_step, len(job.stops)) + Payoff(pilots)
    if job.bras:
        if not pilots and job.stops.keys() <= {0, *job.correlated.tolist()}:
            work = Payoff(work.saved)  # the overlaps' kernel takes all steps
        work += payoff.of_overlaps(problem, crowd, job.bras, len(job.correlated))

    observed = list(zip(job.observe.values(), job.steps, strict=True))
    on_grids = [payoff.of_grid(problem, crowd, x.grid, len(at)) for x, at in observed if x.grid]
    if on_grids:  # one kernel serves them all
        work += Payoff(sum(x.saved for x in on_grids), max(x.kernels for x in on_grids))

    if paired := [at.tolist() for what, at in observed if what.paired]:
        times = len(set().union(*paired))
        block = min(pairing.block_size(problem.dimension, job.points.groups > 1), trajectories)
        pairs = Crowd(trajectories * block / 2, batches)
        work += payoff.of_pairs(pairs, problem.dimension, 1 + len(paired)).repeated(times)
    return work


def _of_grid_pilots(problem: Problem, observables: list[Observable]) -> Payoff:
    steps = [what.steps(problem) for what in observables]
    crowd = Crowd(_GRID_PILOT)
    return payoff.of_steps(problem, crowd, sum(int(x.max()) for x in steps), sum(map(len, steps)))


def _of_pilots(job: Job, trajectories: int) -> float:
    """The seconds saved on those for a grid or for caveats. They use the run's engine."""
    problem, steps = job.problem, job.last_step
    saved = _of_grid_pilots(problem, [x for x in job.observe.values() if x.own_grid]).saved
    if size := health.table_pilot_size(problem, trajectories):
        saved += payoff.of_steps(problem, Crowd(size), steps, 0).saved
    if steps and on_problem.step_is_suspect(problem, steps):
        # That pilot is so small that only its calls count.
        saved += payoff.of_steps(problem, Crowd(0), steps, 0).saved
    return saved
