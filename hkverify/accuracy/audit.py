"""`audit`: a run, and an estimate of its whole error that needs no quantum solver."""

from typing import Any

from hkverify.accuracy.budgets import audited
from hkverify.accuracy.quantum import compared, plan
from hkverify.model.states.state import State
from hkverify.runs.driver import prepare, warn
from hkverify.runs.result import Result


def audit(potential: Any, state: State, *, quantum: bool = False, **keywords: Any) -> Result:
    """`propagate`, with a `budget` on every estimate: the whole error, and its parts.

    The arguments, values and sampling errors are those of `propagate`. Smaller side runs with
    half the step and with other frozen widths then measure the other errors. They take about as
    long as the run, or a few seconds, and are neither saved in a checkpoint nor shown to
    `progress`. The method's part is an estimate, not a bound.

    With `quantum`, in up to 3 dimensions, estimates also get the value `.quantum` of the
    split-operator solver.

    Warns
    -----
    AccuracyWarning
        As `propagate` does; and if a side run fails or is too noisy, which makes its part of the
        budget infinite.
    """
    run = prepare(potential, state, **keywords)
    plans = plan(run.job) if quantum else {}
    result = audited(run, run.execute(), None)
    if plans:
        result, _ = compared(run.job, plans, result)
    warn(result.warnings)
    return result
