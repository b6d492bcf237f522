"""A case's true and estimated errors, at three times."""

import warnings

import numpy as np

import hkverify as hk
from reference import basis, split_operator, states

TRAJECTORIES = 2**15
#: The quantum solver's step is dt over this, which leaves it 1/64 of the time step's error.
FINER = 8
#: The probability that may reach the edge of the solver's grid or basis.
EDGE = 1e-5


def steps_of(case):
    """The steps of the autocorrelation, and the three at which errors are compared."""
    third = round(case.time / case.dt / 6) * 2
    return np.arange(0, 3 * third + 1, 2), third * np.arange(1, 4)


def grid_of(case):
    return tuple(np.linspace(*axis) for axis in case.axes)


def quantum(case):
    """The true value of each observable."""
    every, three = steps_of(case)
    size = len(case.q)
    q, p, gamma, mass = (np.broadcast_to(x, size) for x in (case.q, case.p, case.gamma, case.mass))
    with warnings.catch_warnings(action="error"):
        if case.terms:
            options = {"terms": case.terms, "cutoff": 13, "edge_tolerance": EDGE}
            return {"C": basis.autocorrelation(every * case.dt, q=q, p=p, **options)}
        grid = grid_of(case)
        solution = split_operator.solve(
            hk.Expression(case.formula, case.variables)(*np.meshgrid(*grid, indexing="ij")),
            states.gaussian(grid, q=q, p=p, gamma=gamma, hbar=case.hbar),
            grid,
            dt=case.dt / FINER,
            steps=int(three[-1]) * FINER,
            at=(three * FINER).tolist(),
            mass=mass,
            hbar=case.hbar,
            edge_tolerance=EDGE,
        )
    return {"C": solution.autocorrelation[every * FINER], "ψ": solution.psi}


def audited(case, seed, observe=None):
    """By default of C(t), and of ψ where there is a grid."""
    every, three = steps_of(case)
    size, husimi = len(case.q), not case.axes and not observe
    if not observe:
        observe = {"C": hk.Autocorrelation(every)}
        observe |= {"ψ": hk.Wavefunction(grid_of(case), three)} if case.axes else {}
    with warnings.catch_warnings(action="ignore", category=hk.AccuracyWarning):
        return hk.audit(
            hk.Expression(case.formula, case.variables),
            hk.Gaussian(*(np.broadcast_to(x, size) for x in (case.q, case.p, case.gamma))),
            dt=case.dt,
            steps=three[-1],
            trajectories=TRAJECTORIES,
            observe=observe,
            points="sobol",
            sampling=hk.Husimi() if husimi else None,
            mass=np.broadcast_to(case.mass, size),
            hbar=case.hbar,
            discard_above=case.discard_above,
            seed=seed,
        )


def rows(case, result, exact):
    """For each observable and time: the largest true, estimated and sampling errors so far."""
    for name, estimate in result.items():
        errors = estimate.distance(exact[name]), estimate.budget.total, estimate.error
        for step in steps_of(case)[1]:
            true, total, sampling = (x[estimate.steps <= step].max() for x in errors)
            yield {
                "observable": name,
                "time": step * case.dt,
                "true": true,
                "total": total,
                "sampling": sampling,
                "warned": bool(result.warnings),
            }
