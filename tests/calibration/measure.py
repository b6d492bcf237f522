"""A generated problem's true and estimated errors, at three times."""

import warnings
from unittest import mock

import numpy as np

import hkverify as hk
from hkverify.accuracy import evidence
from hkverify.accuracy.audit import audited
from tests.calibration import truth
from tests.calibration.generator import DT
from tests.support import prepare


def observables(case):
    """C(t); and if the case has a grid, ψ, ⟨x⟩ and the probability of a half space."""
    observe = {"C": hk.Autocorrelation(np.arange(0, case.steps + 1, 2))}
    if case.has_grid:
        steps = truth.compared_steps(case)
        observe["ψ"] = hk.Wavefunction(truth.grid_of(case.blocks), steps)
        observe["⟨x⟩"] = hk.Expectation("x1", steps)
        observe["P"] = hk.Expectation(f"x1 > {truth.BORDER}", steps)
    return observe


def audits(case, seed):
    """The run's audit; and if that is measured, also the one without the whole solution."""
    run = prepare(
        case.potential,
        hk.Gaussian(*case.packet),
        dt=DT,
        steps=case.steps,
        trajectories=2**15 if case.dimension <= 6 else 2**14,
        observe=observables(case),
        seed=seed,
        workers=1,
    )
    with warnings.catch_warnings(action="ignore", category=hk.AccuracyWarning):
        result = run.execute()
        found = [audited(run, result)]
        if any(estimate.budget.measured for estimate in found[0].values()):
            with mock.patch.object(evidence, "WHOLE_DIMENSIONS", 0):
                found.append(audited(run, result))
    return found


def rows(case, result, exact):
    """For each observable and time: the largest errors so far, as shares of its scale."""
    for name, estimate in result.items():
        errors = estimate.distance(exact[name]), estimate.budget.total, estimate.error
        for step in truth.compared_steps(case):
            true, total, sampling = (x[estimate.steps <= step].max() for x in errors)
            yield {
                "observable": name,
                "measured": estimate.budget.measured,
                "time": step * DT,
                "true": true / estimate.scale,
                "total": total / estimate.scale,
                "sampling": sampling / estimate.scale,
                "warned": bool(result.warnings),
            }
