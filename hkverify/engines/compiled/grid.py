"""The kernel that sums Gaussians onto lines. `hkverify.engines.plain.grid` has the formulas.

Set-up runs with one trajectory in each lane. The sum itself runs with one grid point in each lane.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.engines import plain
from hkverify.engines.compiled import proof
from hkverify.engines.compiled.elementary import ROUND, complex_exp
from hkverify.engines.compiled.kernel import aligned, run
from hkverify.engines.compiled.lanes import Lanes, Memory, Rows, Variable, loop, transpose, when
from hkverify.engines.compiled.tracing import Program, trace
from hkverify.engines.interface import Frame, Poll, padded
from hkverify.engines.lines import REACH, cut, even_spacing, line_width
from hkverify.formula.arithmetic import Math, Real, multiply
from hkverify.model.problem import Problem

_LANES = 8
#: Grid points visited in one call: about a tenth of a second, after which a stop is noticed.
_POINTS = 2 * 10**8


@dataclass(frozen=True)
class GridKernel:
    """`cut` takes q, p and a line, and gives centre, decay, phase and wavenumber in units of σ."""

    dimension: int
    cut: Program
    lanes: int = _LANES

    def emit(self, arrays: Sequence[Memory], sizes: Sequence[Lanes]) -> None:
        terms, lines, result, bell, work, scalars, parameters = arrays
        columns, line_count, points, width = sizes
        size, builder, reach = self.dimension, terms.builder, scalars[5]
        with loop(builder, line_count) as line, loop(builder, columns, step=_LANES) as first:
            real, imaginary, phase, *z = (
                terms.load(k * columns + first) for k in range(2 * size + 3)
            )
            place = [lines[line * (size - 1) + k].spread(_LANES) for k in range(size - 1)]
            centre, decay, angle, wavenumber = self.cut.replay([*z, *place], parameters)
            near = (centre > -REACH) & (centre < reach) & (decay < REACH**2 / 2)
            with when(near.any()):
                exponent = -decay, phase + angle
                self._set_up(arrays, near, (real, imaginary), exponent, centre, wavenumber)
                _add(work, result.shifted(line * 2 * points), bell, width)

    def _set_up(
        self,
        arrays: Sequence[Memory],
        near: Lanes,
        amplitude: tuple[Lanes, Lanes],
        exponent: tuple[Lanes, Lanes],
        centre: Lanes,
        wavenumber: Lanes,
    ) -> None:
        """Fill `work`: the window's first point, the ratio to the 8th, and the first 8 powers."""
        work, scalars = Rows(arrays[4], 0), arrays[5]
        spacing, scale, shift, last, middle = (scalars[k] for k in range(5))
        block = ((centre * scale - shift).clip(0.0, last) + ROUND) - ROUND
        d = block * (_LANES * spacing) + middle - centre
        start = complex_exp(
            exponent[0] + d * (middle - 0.5 * d), exponent[1] + wavenumber * (d - middle)
        )
        ratio = complex_exp(-d * spacing, wavenumber * spacing)
        powers = [multiply(amplitude, start)]
        while len(powers) < _LANES:
            powers += [multiply(power, ratio) for power in powers]
            ratio = multiply(ratio, ratio)
        work[0] = near.select(block * float(_LANES), -1.0)
        work[1], work[2] = ratio
        for part in range(2):
            for lane, row in enumerate(transpose([power[part] for power in powers])):
                work[3 + 2 * lane + part] = row


def _add(work: Memory, line: Memory, bell: Memory, width: Lanes) -> None:
    """Add the Gaussians that were set up in `work` to the line, two at a time where both are near.

    Each power of a Gaussian waits for the one before, and the CPU fills that time with the other's.
    """
    builder = work.builder
    with loop(builder, _LANES, step=2) as lane:
        both = (work[lane] > -1.0) & (work[lane + 1] > -1.0)
        with when(both):
            _add_together([lane, lane + 1], work, line, bell, width)
        with when(~both), loop(builder, lane + 2, lane) as one, when(work[one] > -1.0):
            _add_together([one], work, line, bell, width)


def _add_together(
    lanes: list[Lanes], work: Memory, line: Memory, bell: Memory, width: Lanes
) -> None:
    """One loop over the `width` points of the windows of the Gaussians in these lanes."""
    windows = [line.shifted(2 * work[lane].to_int()) for lane in lanes]
    ratios = [(work[lane + _LANES], work[lane + 2 * _LANES]) for lane in lanes]
    powers = [[Variable(Rows(work, 3 + part)[2 * lane]) for part in range(2)] for lane in lanes]
    with loop(work.builder, width, step=_LANES) as k:
        height = bell.load(k)
        for window, ratio, (real, imaginary) in zip(windows, ratios, powers, strict=True):
            power = real.get(), imaginary.get()
            window.add(2 * k, height * power[0])
            window.add(2 * k + _LANES, height * power[1])
            power = multiply(power, ratio)
            real.set(power[0])
            imaginary.set(power[1])


class _GridPlan(NamedTuple):
    """What is the same for every frame: the kernel, its constant arrays and its sizes."""

    kernel: GridKernel
    bell: Array
    scalars: Array
    parameters: Array
    points: int


@lru_cache(maxsize=8)
def _plan(problem: Problem, axis_bytes: bytes) -> _GridPlan | None:
    axis = np.frombuffer(axis_bytes)
    spacing = even_spacing(problem, axis)
    if spacing is None:
        return None
    sigma, origin, size = line_width(problem), float(axis[0]), problem.dimension
    spacing /= sigma

    def formula(values: list[Real], xp: Math) -> list[Real]:
        q, p, line = values[:size], values[size : 2 * size], values[2 * size :]
        centre, decay, phase = cut(problem, q, p, line)
        return [(centre - origin) * (1 / sigma), decay, phase, p[-1] * (sigma / problem.hbar)]

    program, parameters = trace(formula, 3 * size - 1)

    # Windows start on whole vectors, so a Gaussian is up to half a vector from its window's middle.
    # The first point left out, (width + 1)/2 from the middle, must still be beyond its reach.
    points = padded(len(axis), _LANES)
    width = min(padded(math.ceil(2 * REACH / spacing) + _LANES - 1, _LANES), points)
    middle = spacing * (width - 1) / 2
    bell = aligned(width)
    bell[:] = np.exp(-((spacing * np.arange(width) - middle) ** 2) / 2)
    scale = 1 / (_LANES * spacing)
    last, reach = (points - width) / _LANES, spacing * (len(axis) - 1) + REACH
    scalars = np.array([spacing, scale, middle * scale, last, middle, reach])
    return _GridPlan(GridKernel(size, program), bell, scalars, parameters, points)


def sum_on_lines(problem: Problem, frame: Frame, lines: Array, axis: Array, poll: Poll) -> Array:
    plan = _plan(problem, axis.tobytes())
    if plan is None:
        return plain.ENGINE.sum_on_lines(problem, frame, lines, axis, poll)
    kernel, bell, scalars, parameters, points = plan
    proof.prove(kernel, lambda: proof.grid(sum_on_lines, problem, lines[0], axis))
    (size, count), width = frame.q.shape, len(bell)
    terms = np.empty((2 * size + 3, padded(count, _LANES)))
    terms[:2, count:], terms[2:, count:] = 0.0, np.inf  # spare lanes are near no line
    terms[0, :count], terms[1, :count] = frame.amplitude.real, frame.amplitude.imag
    terms[2, :count], terms[3 : 3 + size, :count] = frame.phase, frame.q
    terms[3 + size :, :count] = frame.p

    # Real and imaginary vectors alternate. Two rows 2^n points apart would collide in the cache.
    result = aligned(len(lines), points // _LANES, 2, _LANES)
    work = aligned(3 + 2 * _LANES, _LANES)
    at_once = max(_POINTS // (count * (width + 64)), 1)
    for start in range(0, len(lines), at_once):
        poll()
        some = slice(start, start + at_once)
        arrays = [terms, lines[some].copy(), result[some], bell, work, scalars, parameters]
        run(kernel, arrays, [terms.shape[1], len(lines[some]), points, width])
    return (result[:, :, 0] + 1j * result[:, :, 1]).reshape(len(lines), points)[:, : len(axis)]
