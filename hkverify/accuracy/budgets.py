"""From side runs to each estimate's budget."""

import math
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import replace
from typing import TypeVar

import numpy as np

from hkverify import presentation
from hkverify.accuracy import advice, parts
from hkverify.accuracy.side_runs import Gap, running_maximum
from hkverify.arrays import Array
from hkverify.diagnostics import on_audit
from hkverify.diagnostics.caveat import Caveat
from hkverify.model.problem import Problem
from hkverify.observables.budget import Budget
from hkverify.observables.estimate import Estimate
from hkverify.runs.result import Result
from hkverify.runs.run import Run

Value = TypeVar("Value")

#: Added to the seed, so that side runs share no points with the run, or with a neighbouring seed's.
_OTHER_POINTS = 2**200
#: A part is unknown if its noise could hide this many times the errors found, and is not tiny.
_BLIND, _NEGLIGIBLE = 4.0, 0.01


def audited(run: Run, result: Result, progress: Callable[[int, int], object] | None) -> Result:
    """The result of `run` with budgets, and with a warning for each part that stays unknown."""
    job = replace(
        run.job, seed=result.problem["seed"] + _OTHER_POINTS, engine=result.provenance["engine"]
    )
    side = replace(run, job=job, progress=progress, expect=None)
    problem = job.problem
    caveats: list[Caveat] = []

    def attempt(part: str, measure: Callable[[], Value], otherwise: Value) -> Value:
        try:
            return measure()
        except CancelledError:
            raise
        except Exception as error:  # whatever it is, the main result must not be lost over it
            caveats.append(on_audit.side_run_failed(part, error))
            return otherwise

    unknown = {name: Gap(x.times + np.inf, 0 * x.times) for name, x in result.items()}
    step = attempt("the time step's error", lambda: parts.time_step(side, result), unknown)
    spread = attempt("the method's error", lambda: parts.width_spread(side, result), unknown)
    lost = attempt("the error from discarding", lambda: parts.discarded(side, result), unknown)
    leak = attempt("the error from tunnelling", lambda: parts.tunnelled(job, result), unknown)
    missing, bias = attempt("the level shift", lambda: parts.level_shifts(job), (math.inf, 0.0))

    estimates = {}
    for name, estimate in result.items():
        method = [spread[name].size, leak[name].size, _out_of_phase(estimate, missing, problem)]
        errors = {
            "time step": np.maximum(step[name].size, _out_of_phase(estimate, bias, problem)),
            "method": np.maximum(
                np.hypot.reduce(method), running_maximum(estimate.least_error(), estimate.steps)
            ),
        }
        known = np.nan_to_num([estimate.error, *errors.values(), lost[name].size], posinf=0)
        so_far = running_maximum(np.hypot.reduce(known), estimate.steps)
        for part, noise in (
            ("time step", step[name].resolution),
            ("method", spread[name].resolution),
        ):
            # Errors grow from nought, so what is resolved later vouches for the times before it.
            clear = noise <= np.clip(_BLIND * so_far, _NEGLIGIBLE * estimate.scale, estimate.scale)
            drowned = estimate.times > np.max(estimate.times, where=clear, initial=0)
            if drowned.any():
                errors[part] = np.where(drowned, np.inf, errors[part])
                since = estimate.times[drowned].min()
                caveat = on_audit.side_run_noisy(part, since, noise.max(), problem.units.time)
                caveats.append(caveat.about(name))
        found = [estimate.error, *errors.values(), lost[name].size]
        budget = Budget._make([*found, np.hypot.reduce(found), bias - missing, ()])
        remedy = advice.remedy(budget, estimate, problem, result.trajectories, abs(bias))
        trust = advice.trust(budget, estimate, problem.units)
        sentences = presentation.as_text(remedy), presentation.as_text(trust)
        estimates[name] = replace(estimate, budget=budget._replace(sentences=sentences))
    return result.revised(estimates, caveats)


def _out_of_phase(estimate: Estimate, energy: float, problem: Problem) -> Array:
    """The error that a shift of all levels by `energy` has caused up to each time."""
    if not estimate.has_phase:
        return 0 * estimate.times
    if not math.isfinite(energy):
        return estimate.times + np.inf
    turn = np.minimum(abs(energy) * estimate.times / problem.hbar, 2)
    return running_maximum(parts.height(estimate) * turn, estimate.steps)
