"""Sum weighted Gaussians onto the lines of a grid."""

import math
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.engines.interface import Frame, Poll
from hkverify.engines.lines import REACH, cut, even_spacing, line_width
from hkverify.model.problem import Problem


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
