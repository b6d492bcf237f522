"""A grid is a bundle of lines along its last axis, and on a line a Gaussian is a 1-D Gaussian."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.formula.arithmetic import Real, apply, dot
from hkverify.model.problem import Problem

#: Gaussians are cut off this many widths √(ħ/γ) from their centre, where they are below 3e-16.
REACH = 8.5
#: An axis is uniform if it is so within this share of its largest value: a few roundings.
_UNIFORM = 16 * np.finfo(float).eps


class Cut(NamedTuple):
    """Along a line, the Gaussian of Eq. (5) is, but for its normalisation,

    exp(−decay + i·phase) · exp(−γ_DD (x − centre)² / 2ħ + i p_D (x − centre) / ħ).
    """

    centre: Real
    decay: Real
    phase: Real


def cut(problem: Problem, q: Sequence[Real], p: Sequence[Real], line: Sequence[Real]) -> Cut:
    """The formula for the Gaussians at (q, p) on the line whose other coordinates are `line`."""
    gamma = problem.gamma
    offset = [x - x0 for x, x0 in zip(line, q[:-1], strict=True)]
    # Completing the square in the last coordinate shifts its centre, and leaves γ's Schur
    # complement for the others.
    (shift,) = apply(gamma[-1:, :-1] / gamma[-1, -1], offset)
    schur = gamma[:-1, :-1] - np.outer(gamma[-1, :-1], gamma[-1, :-1]) / gamma[-1, -1]
    decay = dot(offset, apply(schur / (2 * problem.hbar), offset))
    centre = q[-1] - shift
    phase = (dot(p[:-1], offset) - p[-1] * shift) * (1 / problem.hbar)
    return Cut(centre, decay, phase)


def line_width(problem: Problem) -> float:
    """σ = √(ħ/γ_DD), the Gaussians' width along a line."""
    return math.sqrt(problem.hbar / problem.gamma[-1, -1])


def even_spacing(problem: Problem, axis: Array) -> float | None:
    """The axis's spacing if the product recurrence can run on it, else None.

    It must be uniform to rounding, and no coarser than the Gaussians' width: on a coarser axis
    the recurrence's factors would leave the range of floats.
    """
    spacing = float(axis[-1] - axis[0]) / (len(axis) - 1)
    deviation = np.abs(axis - (axis[0] + spacing * np.arange(len(axis)))).max()
    uniform = deviation <= _UNIFORM * max(abs(axis[0]), abs(axis[-1]))
    return spacing if uniform and spacing <= line_width(problem) else None
