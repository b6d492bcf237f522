"""A generated problem's quantum solution, from `reference`."""

import functools
import warnings

import numpy as np

import hkverify as hk
from reference import basis, split_operator, states
from tests.calibration.generator import DT

#: The probability that may reach the edge of a grid or of the basis. A problem with more has no
#: truth, and raises an `EdgeWarning`.
EDGE = 2e-5


def compared_steps(case):
    """The three steps at which errors are compared."""
    return case.steps // 3 * np.arange(1, 4)


def grid_of(blocks):
    return tuple(np.linspace(*axis) for block in blocks for axis in block.axes)


def solution(case):
    """C at every second step; and if the case has a grid, ψ on it at the compared steps."""
    with warnings.catch_warnings(action="error"):
        overlaps, psi = zip(*(_block(block, case) for block in case.blocks), strict=True)
    found = {"C": np.prod(overlaps, axis=0)}
    if case.has_grid:
        at_each_time = zip(*psi, strict=True)
        found["ψ"] = np.array([functools.reduce(np.multiply.outer, x) for x in at_each_time])
    return found


def _block(block, case):
    if block.terms:
        times = DT * np.arange(0, case.steps + 1, 2)
        options = {"terms": block.terms, "cutoff": 20 - len(block.q), "edge_tolerance": EDGE}
        return basis.autocorrelation(times, q=block.q, p=block.p, **options), None
    grid, names = grid_of([block]), "xyz"[: len(block.q)]
    potential = hk.Expression(block.formula.format(*names), list(names))
    values = potential(*np.meshgrid(*grid, indexing="ij"))
    start = states.gaussian(grid, q=block.q, p=block.p, gamma=block.gamma)

    def strang(parts):
        options = {"at": (compared_steps(case) * parts).tolist(), "edge_tolerance": EDGE}
        found = split_operator.solve(
            values, start, grid, dt=DT / parts, steps=case.steps * parts, **options
        )
        return found.autocorrelation[:: 2 * parts], found.psi

    # Richardson's rule leaves an eighth of the square of the coarser step's error.
    parts = (4, 2, 1)[len(grid) - 1]
    pairs = zip(strang(parts), strang(2 * parts), strict=True)
    return tuple((4 * fine - coarse) / 3 for coarse, fine in pairs)
