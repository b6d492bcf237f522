"""The error that a table's gaps, noise and ends cause in a run, or a molecule's surface.

For a table the quantum problem, which has one dimension, is solved on the curve and on each change
of it that the table allows. Only differences count, so the first grid and the run's own step will
do. For a molecule, each change of the surface turns each trajectory's phase.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from hkverify.accuracy import quantum
from hkverify.accuracy.findings import Allowance, Finding, Unaffordable, running_maximum
from hkverify.accuracy.grid import reader_of
from hkverify.accuracy.modes import PilotPaths
from hkverify.arrays import Array
from hkverify.model.integrators import STAGES
from hkverify.model.potentials.tabulated import Tabulated
from hkverify.model.problem import Problem
from hkverify.molecules.molecule import Molecule
from hkverify.molecules.surface import doubts
from hkverify.observables.estimate import Estimate, SideSignals
from hkverify.runs.job import Job
from hkverify.runs.result import Result

#: A change is averaged over these places in each cell, or the noise of a dense table would alias.
_IN_A_CELL = np.linspace(-0.5, 0.5, 17)[1::2]
#: If the state is off by ε, a correlation is off by about this share of ε. What a Gaussian lacks of
#: a ground state has three quanta, and a passing packet overlaps with that by at most a half.
_OVERLAP = 0.25


def is_in_doubt(problem: Problem) -> bool:
    """Whether the budget has this part."""
    potential = problem.potential
    is_surface = isinstance(potential, Molecule) and potential.origin != "hessian"
    return bool(potential.extent or is_surface or problem.state.doubt)


def measure(job: Job, result: Result, paths: PilotPaths, allowance: Allowance) -> Finding[Array]:
    """For each observable, the error (T,) up to each time; and a correlation's side signals.

    What a table's grid cannot give or afford is reckoned from `diagnostics.table_uncertainty`.
    """
    solved: Finding[Array] = Finding()
    shift = (result.diagnostics.table_uncertainty or 0.0) / job.problem.hbar
    if isinstance(job.problem.potential, Molecule):
        shift = _shift_on_surface(job.problem.potential, paths)
    elif isinstance(job.problem.potential, Tabulated):
        with suppress(Unaffordable):
            solved = _on_grid(job, paths, allowance)
    errors, signals = {}, {}
    for name, estimate in result.items():
        is_correlation = job.observe[name].bra(job.problem) is not None
        of_state = job.problem.state.doubt * (
            _OVERLAP * (estimate.times > 0) if is_correlation else 1
        )
        errors[name] = np.hypot(_from_phase(estimate, shift), of_state * estimate.scale)
        if is_correlation:
            turned = estimate.value * np.exp(-1j * shift * estimate.times)
            signals[name] = _side_signals(np.array([estimate.value, turned]))
    return Finding(errors, signals).joined(solved)


def _shift_on_surface(molecule: Molecule, paths: PilotPaths) -> float:
    """The energy by which the surface's doubts shift the median trajectory."""
    if molecule.origin == "hessian":
        return 0.0
    size, times, count = paths.q.shape
    changes = doubts(molecule.surfaces, paths.q.reshape(size, -1).T, molecule.origin == "forces")
    means = changes[:, 0].reshape(-1, times, count).mean(axis=1)
    return float(np.median(np.linalg.norm(means, axis=0)))


def _on_grid(job: Job, paths: PilotPaths, allowance: Allowance) -> Finding[Array]:
    curve = job.problem.potential
    assert isinstance(curve, Tabulated)
    problem = quantum.quantum_problem(job, paths)
    box = problem.visited
    stages = STAGES[job.problem.integrator]
    allowance.require(problem.seconds(box, len(stages), {}))  # before any array is made
    found = {name: reader_of(what, job.problem, box.axes) for name, what in job.observe.items()}
    readers = {name: reader for name, reader in found.items() if reader}

    (axis,) = box.axes
    places = axis[:, None] + (axis[1] - axis[0]) * _IN_A_CELL
    changes = curve.doubts(places.ravel()).reshape(-1, *places.shape).mean(axis=2)
    changes = [np.zeros(len(axis)), *changes[changes.any(axis=1)]]
    allowance.spend(len(changes) * problem.seconds(box, len(stages), readers))

    def changed(change: Array, q: Array) -> Array:
        return curve.survey(q) + np.interp(q[0], axis, change)

    solutions = [
        replace(problem, potential=partial(changed, change)).solve(box, box.axes, stages, readers)
        for change in changes
    ]
    errors, signals = {}, {}
    for name, reader in readers.items():
        values = np.array([solution.values[name] for solution in solutions])
        distances = [reader.size(other - values[0]) for other in values]
        errors[name] = running_maximum(np.hypot.reduce(distances), reader.steps)
        if job.observe[name].bra(job.problem):
            signals[name] = _side_signals(values)
    return Finding(errors, signals)


def _from_phase(estimate: Estimate, frequency: float) -> Array:
    """The error (T,) if the state's parts drift out of phase at that frequency."""
    return estimate.scale * np.minimum(frequency * estimate.times, 2)


def _side_signals(signals: Array) -> SideSignals:
    """From C(t) on the curve itself and then on the changed ones, (1 + C, T)."""
    identity = np.eye(len(signals))
    return SideSignals("potential", signals, identity[1:] - identity[0])
