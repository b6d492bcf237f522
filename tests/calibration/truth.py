"""A generated problem's quantum solution, from `reference`."""

import functools
import warnings

import numpy as np
from scipy import signal

import hkverify as hk
from reference import basis, split_operator, states
from tests.calibration.generator import DT

#: The probability that may reach the edge of a grid or of the basis. A problem with more has no
#: truth, and raises an `EdgeWarning`.
EDGE = 2e-5
#: The half space whose probability is compared lies beyond this x.
BORDER = 0.3


def compared_steps(case):
    """The three steps at which errors are compared."""
    return case.steps // 3 * np.arange(1, 4)


def grid_of(blocks):
    return tuple(np.linspace(*axis) for block in blocks for axis in block.axes)


def solution(case):
    """C at every second step; and if the case has a grid, the rest at the compared steps."""
    with warnings.catch_warnings(action="error"):
        overlaps, psi = zip(*(_block(block, case) for block in case.blocks), strict=True)
    found = {"C": np.prod(overlaps, axis=0)}
    if case.has_grid:
        at_each_time = zip(*psi, strict=True)
        found["ψ"] = np.array([functools.reduce(np.multiply.outer, x) for x in at_each_time])
        found |= _means(found["ψ"], grid_of(case.blocks)[0])
    return found


def _means(psi, x):
    """⟨x⟩ and the half space's probability. Fourier's series first makes x 32 times finer."""
    psi = signal.resample(psi.reshape(len(psi), len(x), -1), 32 * len(x), axis=1)
    spacing = (x[1] - x[0]) / 32
    x = x[0] + spacing * np.arange(psi.shape[1])
    density = (np.abs(psi) ** 2).sum(axis=2)
    density /= density.sum(axis=1, keepdims=True)
    return {"⟨x⟩": density @ x, "P": density @ np.clip(0.5 + (x - BORDER) / spacing, 0, 1)}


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
