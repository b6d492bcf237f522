"""`audit`: a run, and the budget of its whole error."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from hkverify.accuracy import advice
from hkverify.accuracy.evidence import AuditEvidence
from hkverify.accuracy.findings import Finding, Gap, beyond, running_maximum
from hkverify.accuracy.quantum import Distances, compare, divide, plan
from hkverify.arrays import Array
from hkverify.diagnostics import on_values
from hkverify.diagnostics.caveat import Caveat, Code
from hkverify.model.problem import PotentialLike, pose
from hkverify.model.states.state import State
from hkverify.observables.autocorrelation import AutocorrelationEstimate
from hkverify.observables.estimate import Budget, Estimate
from hkverify.observables.observable import Observable
from hkverify.runs.archive import PathLike
from hkverify.runs.driver import warn
from hkverify.runs.result import Result
from hkverify.runs.run import ProgressFunction, Run, RunOptions
from hkverify.sampling.densities import GaussianDensity
from hkverify.sampling.points import Sobol


def audit(
    potential: PotentialLike,
    state: State,
    *,
    quantum: bool = False,
    dt: float,
    steps: int,
    trajectories: int,
    observe: Mapping[str, Observable],
    seed: int | None = None,
    sampling: GaussianDensity | str | float | None = "auto",
    points: str | Sobol = "auto",
    mass: ArrayLike | None = None,
    hbar: float = 1.0,
    frozen_gamma: ArrayLike | None = None,
    integrator: str = "verlet",
    tolerance: float | None = None,
    discard_above: float | str | None = "auto",
    engine: str = "auto",
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    checkpoint_every: float | None = None,
    progress: ProgressFunction | None = None,
) -> Result:
    """`propagate`, with a `budget` on every estimate: the whole error, and its parts.

    The values and sampling errors are those of `propagate`. In up to three dimensions the other
    errors are measured against quantum dynamics, where that is affordable. Otherwise they are
    estimated, from cuts along the normal modes and from smaller side runs; `budget.measured` says
    which. docs/performance.md gives the time that this adds.

    Parameters
    ----------
    potential, state, dt, steps, mass, hbar, frozen_gamma, integrator, discard_above
        The problem, as for `propagate`.
    quantum : bool, default False
        Solve the quantum problem whatever it costs, and give the estimates its value as
        `.quantum`. It works in up to 3 dimensions.
    observe, sampling, points
        What to compute, and from which starting points, as for `propagate`.
    trajectories, seed, tolerance, engine, workers, executor
        How to run, as for `propagate`. `tolerance` bounds the sampling error alone.
    checkpoint, checkpoint_every, progress
        As for `propagate`. They concern the run alone, and not the audit that follows it.

    Returns
    -------
    Result
        That of `propagate`, in which each estimate has a `budget`.

    Raises
    ------
    ValueError, TypeError
        For a bad argument, or if `quantum` cannot be done for this problem; before any work.
    TrajectoryOverflow, StorageError, ClusterError
        As `propagate` does.

    Warns
    -----
    AccuracyWarning
        As `propagate` does; and if a side run fails or is too noisy, which makes its part of the
        budget infinite.

    Examples
    --------
    In a Morse well the whole error exceeds the sampling error:

    >>> import hkverify as hk
    >>> result = hk.audit(
    ...     hk.Morse(depth=12.0, decay=0.2), hk.Gaussian(q=0.5, p=0.0, gamma=1.0), dt=0.1,
    ...     steps=30, trajectories=2000, observe={"c": hk.Autocorrelation()}, seed=1,
    ... )
    >>> c = result["c"]
    >>> bool(c.budget.total[-1] > c.error[-1])
    True
    """
    problem = pose(
        potential,
        state,
        dt=dt,
        steps=steps,
        mass=mass,
        hbar=hbar,
        integrator=integrator,
        frozen_gamma=frozen_gamma,
        discard_above=discard_above,
    )
    options = RunOptions(
        trajectories=trajectories,
        seed=seed,
        tolerance=tolerance,
        engine=engine,
        workers=workers,
        executor=executor,
        checkpoint=checkpoint,
        checkpoint_every=checkpoint_every,
        progress=progress,
    )
    run = Run.of(problem, observe, sampling, points, options)
    planned = plan(run.job) if quantum else None
    result = run.execute()
    result, compared = compare(run.job, result, planned) if planned else (result, None)
    result = audited(run, result, compared)
    warn(result.warnings)
    return result


# From the evidence to each estimate's budget.

#: A part is unknown if its noise could hide this many times the errors found, and is more than
#: this share of the scale.
_BLIND = 4.0
_NEGLIGIBLE = 0.01
#: On such a grid the norm is off by no fault of the method.
_BAD_GRID = {Code.GRID_TOO_NARROW, Code.GRID_TOO_COARSE}


def audited(
    run: Run,
    result: Result,
    compared: Finding[Distances] | None = None,
    progress: ProgressFunction | None = None,
) -> Result:
    """The result of `run` with budgets, and with a warning for each part that is in doubt.

    `compared` is from `quantum.compare`, if that was asked for. `progress` is told of side runs.
    """
    from hkverify.output.wording import remedy_text, trust_text

    evidence = AuditEvidence(run, result, compared or Finding(), progress)
    problem = run.job.problem
    caveats = list(evidence.caveats)
    estimates: dict[str, Estimate] = {}
    for name, estimate in result.items():
        discarded = evidence.discarded.distances[name].size
        measured = name in evidence.quantum.distances
        if measured:
            step, method = _measured(evidence, name, discarded)
        else:
            step, method, on_noise = _estimated(evidence, name, discarded)
            caveats += on_noise
        potential = evidence.potential.distances.get(name)
        of_run = np.hypot.reduce([estimate.error, step, method, discarded])
        budget = Budget(
            sampling=estimate.error,
            time_step=step,
            method=method,
            discarded=discarded,
            potential=potential,
            total=of_run if potential is None else np.hypot(of_run, potential),
            level_shift=evidence.level_shift,
            measured=measured,
        )
        remedy = advice.remedy(budget, estimate, problem, result.trajectories, abs(evidence.bias))
        trust = advice.trust(budget, estimate, problem.units)
        sentences = remedy_text(remedy), trust_text(trust)
        estimate = replace(estimate, budget=budget._replace(sentences=sentences))
        if isinstance(estimate, AutocorrelationEstimate):
            probes = [evidence.cuts, evidence.widths, evidence.residual, evidence.discarded]
            of_method = [evidence.quantum] if measured else probes
            findings = evidence.step, *of_method, evidence.potential
            signals = tuple(x.signals[name] for x in findings if name in x.signals)
            estimate = replace(estimate, side_signals=signals)
        estimates[name] = estimate
    # That warning stands in for the table's part where there is no budget.
    kept = tuple(x for x in result.caveats if x.code != Code.TABLE_UNCERTAIN)
    return replace(result, caveats=kept).revised(estimates, caveats)


def _measured(evidence: AuditEvidence, name: str, discarded: Array) -> tuple[Array, Array]:
    """The time step's part and the method's, from the whole problem's quantum solution."""
    distances = evidence.quantum.distances[name]
    if evidence.job.problem.quadratic:  # the method is exact, and what is left is noise
        step = running_maximum(distances.same_step_to_true, evidence.result[name].steps)
        return step, np.zeros(len(step))
    is_state = evidence.job.observe[name].is_state
    on_cuts = np.zeros(len(discarded))
    if name in evidence.cuts.distances:
        on_cuts = evidence.cuts.distances[name].size
    return divide(distances, evidence.result[name], is_state, discarded, on_cuts)


def _estimated(
    evidence: AuditEvidence, name: str, discarded: Array
) -> tuple[Array, Array, list[Caveat]]:
    """The same from side runs and cuts; and a caveat for each that noise leaves unknown."""
    estimate = evidence.result[name]
    problem = evidence.job.problem
    findings = evidence.step, evidence.cuts, evidence.widths, evidence.residual
    step, cuts, widths, residual = (found.distances[name] for found in findings)
    out_of_phase = _out_of_phase(estimate, evidence.bias / problem.hbar)
    # The couplings' errors and the cuts' are mostly turns of one phase, so they add as they are.
    method = np.max([cuts.size + widths.size, residual.size, _floor(evidence, name, discarded)], 0)
    gaps = {
        "time step": Gap(np.maximum(step.size, out_of_phase), step.resolution),
        "method": Gap(method, np.hypot(cuts.resolution, widths.resolution)),
    }

    sizes = [estimate.error, *(gap.size for gap in gaps.values()), discarded]
    so_far = running_maximum(np.hypot.reduce(np.nan_to_num(sizes, posinf=0)), estimate.steps)
    bearable = np.clip(_BLIND * so_far, _NEGLIGIBLE * estimate.scale, estimate.scale)
    errors, caveats = [], []
    for part, (size, noise) in gaps.items():
        # Errors grow from nought, so what is resolved later vouches for the times before it.
        drowned = estimate.times > np.max(estimate.times, where=noise <= bearable, initial=0)
        errors.append(np.where(drowned, np.inf, size))
        if drowned.any():
            since = estimate.times[drowned].min()
            caveat = on_values.side_run_noisy(part, since, noise.max(), problem.units.time)
            caveats.append(caveat.about(name))
    return errors[0], errors[1], caveats


def _floor(evidence: AuditEvidence, name: str, discarded: Array) -> Array:
    """The method's error that the value itself proves. A measured one holds it already."""
    estimate = evidence.result[name]
    codes = {caveat.code for caveat in evidence.result.caveats}
    if evidence.job.problem.quadratic or (evidence.job.observe[name].grid and codes & _BAD_GRID):
        return np.zeros(len(discarded))
    return beyond(estimate.least_error(), discarded, estimate.steps)


def _out_of_phase(estimate: Estimate, frequency: float) -> Array:
    """The error up to each time, if the value's phase runs ahead by that frequency."""
    if not estimate.has_phase:
        return np.zeros(len(estimate.steps))
    modulus = np.sqrt(np.clip(estimate.inner(estimate), 0, 1))
    turn = np.minimum(abs(frequency) * estimate.times, 2)  # as far as two unit phases can part
    return running_maximum(modulus * turn, estimate.steps)
