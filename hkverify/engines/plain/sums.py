"""The sums over Gaussians that cost the most: on a grid, and in pairs."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.engines.interface import Form, Frame, Poll
from hkverify.formula.arithmetic import Real, apply, dot
from hkverify.model.problem import Problem

# A grid is a bundle of lines along its last axis, and on a line a Gaussian is a 1-D Gaussian.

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


# Sum weighted Gaussians onto the lines of a grid.


class _LineGaussians(NamedTuple):
    """Gaussians on one line, sorted by centre, with lengths in units of their width σ.

    Each is amplitude · exp(exponent − (x − centre)² / 2 + i·wavenumber·(x − centre)).
    """

    amplitude: Array
    exponent: Array
    centre: Array
    wavenumber: Array


def sum_on_lines(problem: Problem, frame: Frame, lines: Array, axis: Array, poll: Poll) -> Array:
    """The sum (L, X) of the frame's unnormalised Gaussians along `axis`, on each of the `lines`."""
    result = np.zeros((len(lines), len(axis)), complex)
    sigma = line_width(problem)
    spacing = even_spacing(problem, axis)
    for row, line in zip(result, lines, strict=True):
        poll()
        centre, decay, phase = cut(problem, list(frame.q), list(frame.p), line.tolist())
        on_axis = (centre > axis[0] - REACH * sigma) & (centre < axis[-1] + REACH * sigma)
        near = np.flatnonzero(on_axis & (decay < REACH**2 / 2))
        if not len(near):
            continue
        near = near[np.argsort(centre[near])]
        gaussians = _LineGaussians(
            amplitude=frame.amplitude[near],
            exponent=(1j * (frame.phase + phase) - decay)[near],
            centre=centre[near] / sigma,
            wavenumber=frame.p[-1, near] * (sigma / problem.hbar),
        )
        if spacing is None:
            _add_directly(row, axis / sigma, gaussians, poll)
        else:
            _add_by_recurrence(row, axis[0] / sigma, spacing / sigma, gaussians, poll)
    return result


def _add_directly(row: Array, axis: Array, gaussians: _LineGaussians, poll: Poll) -> None:
    """Fill `row` (X,) on any axis, with one exponential for each Gaussian and point."""
    amplitude, exponent, centre, wavenumber = gaussians
    for index, x in enumerate(axis):
        poll()
        near = slice(*np.searchsorted(centre, [x - REACH, x + REACH]))
        d = x - centre[near]
        values = np.exp(exponent[near] - d * d / 2 + 1j * wavenumber[near] * d)
        row[index] = (amplitude[near] * values).sum()


def _add_by_recurrence(
    row: Array, origin: float, spacing: float, gaussians: _LineGaussians, poll: Poll
) -> None:
    """Fill `row` (X,) on an even axis, with one product for each Gaussian and point.

    Each Gaussian covers a window of points. At the distance u from the window's middle it is the
    bell exp(−u²/2), common to all, times a constant and exp(rate · u): a geometric series.
    """
    amplitude, exponent, centre, wavenumber = gaussians
    half = math.ceil(REACH / spacing)
    width = min(2 * half + 1, len(row))
    first = np.clip(np.rint((centre - origin) / spacing) - half, 0, len(row) - width).astype(int)
    middle = spacing * (width // 2)
    bell = np.exp(-((spacing * np.arange(width) - middle) ** 2) / 2)

    d = origin + spacing * first + middle - centre  # from the centre to the window's middle
    rate = 1j * wavenumber - d
    power = amplitude * np.exp(exponent + d * d / 2 + rate * (d - middle))
    ratio = np.exp(rate * spacing)
    # The centres are sorted, so Gaussians that share a window are neighbours.
    windows, starts = np.unique(first, return_index=True)
    for k in range(width):
        poll()
        row[windows + k] += bell[k] * np.add.reduceat(power, starts)
        power *= ratio


# Sums over pairs of trajectories.


def sum_pairs(forms: Sequence[Form]) -> Array:
    """The sums (forms, blocks, groups, groups) that `Engine.sum_pairs` describes."""
    _, blocks, groups, _ = forms[0].bra.shape
    sums = np.zeros((len(forms), blocks, groups, groups))
    for g, h in itertools.combinations(range(groups), 2):
        exponent = _evaluate(forms[0], g, h)
        overlap = np.exp(exponent)
        sums[0, :, g, h] = overlap.real.sum(axis=(1, 2))
        for k, form in enumerate(forms[1:], start=1):
            value = _evaluate(form, g, h)
            if form.kind == "exponent":
                terms = np.exp(value)
            elif form.kind == "factor":
                terms = overlap * value
            else:
                terms = _half_space(exponent, overlap, value)
            sums[k, :, g, h] = terms.real.sum(axis=(1, 2))
    return sums


def _evaluate(form: Form, g: int, h: int) -> Array:
    """The form's number (blocks, size, size) for each bra of group g and each ket of group h."""
    bra = form.bra[:, :, g]
    ket = form.ket[:, :, h]
    value = bra[0, :, :, None] + ket[0, :, None, :]
    value += np.einsum("rbj,rbk->bjk", bra[1:], ket[1:])
    return value


def _half_space(exponent: Array, overlap: Array, zeta: Array) -> Array:
    """overlap · erfc(ζ)/2, where overlap = exp(exponent), without overflow in either factor."""
    from scipy import special  # slow to import

    # erfc ζ = exp(−ζ²) w(iζ) = 2 − erfc(−ζ), taken where Faddeeva's w is bounded.
    sign = np.where(zeta.real < 0, -1, 1)
    tail = np.exp(exponent - zeta**2) * special.wofz(1j * sign * zeta) / 2
    return np.where(sign < 0, overlap - tail, tail)
