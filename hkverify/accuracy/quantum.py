"""The split-operator solution of a problem: the one use of `reference` in hkverify."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from hkverify.checks import Array
from hkverify.observables.base import Observable, Quantum
from hkverify.observables.wavefunction import squared_norm
from hkverify.runs.batch import Job
from reference import split_operator, states

#: The solver's step is halved until its error is below this, or it is dt/64.
_TOLERANCE = 1e-3


class Comparison(NamedTuple):
    """Values by observable's name, the solver's own L² error, and its warnings."""

    values: dict[str, Array]
    error: float
    warnings: list[str]


def check(job: Job) -> None:
    if job.problem.dimension > 3:
        raise ValueError("--quantum works in up to 3 dimensions")
    if not any(what.grid for what in job.observe.values()):
        raise ValueError("--quantum needs a grid to solve on: add an [observe.wavefunction] table")


def _initial(state: dict[str, Any], grid: tuple[Array, ...], hbar: float) -> Array:
    if state["kind"] == "superposition":
        parts = zip(state["coefficients"], state["gaussians"], strict=True)
        psi = np.sum([complex(*c) * _initial(part, grid, hbar) for c, part in parts], axis=0)
        return psi / states.norm(psi, grid)
    packet = {key: state[key] for key in ("q", "p", "gamma")}
    if state["kind"] == "gaussian":
        return states.gaussian(grid, hbar=hbar, **packet)
    packet["gamma"] = np.diagonal(packet["gamma"])
    return states.eigenstate(grid, quanta=state["quanta"], hbar=hbar, **packet)


def _converged(job: Job, what: Observable) -> tuple[Quantum, float]:
    """The solution on the observable's grid, and its error."""
    problem, last = job.problem, max(job.stops)
    values = problem.potential(*np.meshgrid(*what.grid, indexing="ij"))
    psi0, coarse = _initial(problem.state.describe(), what.grid, problem.hbar), None
    for parts in 2 ** np.arange(7):
        fine = split_operator.solve(
            values,
            psi0,
            what.grid,
            dt=problem.dt / parts,
            steps=int(last * parts),
            at=(np.append(what.steps(problem), last) * parts).tolist(),
            mass=problem.mass,
            hbar=problem.hbar,
        )
        if coarse is not None:  # a second-order method is a third of the change from its limit
            error = float(np.sqrt(squared_norm(fine.psi - coarse.psi, what.grid).max())) / 3
            if error < _TOLERANCE:
                break
        coarse = fine
    return Quantum(fine.psi[:-1], fine.autocorrelation[::parts]), error


def solve(job: Job) -> Comparison:
    with warnings.catch_warnings(record=True, action="always") as caught:
        solutions = {name: _converged(job, what) for name, what in job.observe.items() if what.grid}
    first, values = next(iter(solutions.values())), {}
    for name, what in job.observe.items():
        if (value := what.from_quantum(job.problem, solutions.get(name, first)[0])) is not None:
            values[name] = value
    # Each halving repeats a warning with another figure in front; the last of each is kept.
    texts = {str(w.message).rpartition(" of the ")[2]: str(w.message) for w in caught or []}
    error = max(error for _, error in solutions.values())
    return Comparison(values, error, [f"split-operator solver: {text}" for text in texts.values()])
