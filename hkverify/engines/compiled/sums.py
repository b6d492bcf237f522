"""The kernels that sum Gaussians: onto the lines of a grid, and in pairs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.engines import plain
from hkverify.engines.compiled import proof
from hkverify.engines.compiled.elementary import ROUND, complex_exp, rough_complex_exp
from hkverify.engines.compiled.kernel import aligned, run
from hkverify.engines.compiled.lanes import (
    Lanes,
    Memory,
    Rows,
    Variable,
    loop,
    scratch,
    transpose,
    when,
)
from hkverify.engines.compiled.tangent import Complex
from hkverify.engines.compiled.tracing import Program, trace
from hkverify.engines.interface import PAIRED, Form, FormKind, Frame, Poll, padded
from hkverify.engines.plain.sums import REACH, cut, even_spacing, line_width
from hkverify.formula.arithmetic import Math, Real, multiply
from hkverify.model.problem import Problem

# The kernel that sums Gaussians onto lines. `hkverify.engines.plain.sums` has the formulas.
#
# Set-up runs with one trajectory in each lane. The sum itself runs with one grid point in each
# lane.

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


# The kernel that sums over pairs: one bra at a time against a vector of kets.

#: The terms of Weideman's series for Faddeeva's function, enough for 1e-14, and its scale.
_TERMS = 36
_SCALE = math.sqrt(_TERMS / math.sqrt(2))


def _weideman() -> list[Real]:
    """The Fourier coefficients in θ of (L² + t²) exp(−t²), where t = L tan(θ/2)."""
    theta = np.pi * np.arange(1 - 2 * _TERMS, 2 * _TERMS) / (2 * _TERMS)
    t = _SCALE * np.tan(theta / 2)
    values = (_SCALE**2 + t**2) * np.exp(-(t**2)) / (4 * _TERMS)
    return [math.fsum(values * np.cos(n * theta)) for n in range(1, _TERMS + 1)]


def scaled_erfc(x: Lanes, y: Lanes) -> Complex:
    """exp(ζ²) erfc ζ at ζ = x + iy, for x ≥ 0: Weideman, SIAM J. Numer. Anal. 31, 1497 (1994)."""
    size = 1.0 / ((_SCALE + x) * (_SCALE + x) + y * y)
    inverse = (_SCALE + x) * size, -y * size
    z = 2 * _SCALE * inverse[0] - 1.0, 2 * _SCALE * inverse[1]
    # A real polynomial at a complex z, by division through the quadratic whose root z is.
    twice, square = z[0] + z[0], z[0] * z[0] + z[1] * z[1]
    *rest, low, high = _weideman()
    for coefficient in reversed(rest):
        high, low = low + twice * high, coefficient - square * high
    real, imaginary = multiply((z[0] * high + low, z[1] * high), inverse)
    return multiply((2.0 * real + 1 / math.sqrt(math.pi), 2.0 * imaginary), inverse)


@dataclass(frozen=True)
class PairKernel:
    """`forms` has the kind and the rows of each. A tile holds all rows of `lanes` trajectories."""

    forms: tuple[tuple[FormKind, int], ...]
    lanes = PAIRED

    def emit(self, arrays: Sequence[Memory], sizes: Sequence[Lanes]) -> None:
        (bras, kets, sums), (blocks, groups, tiles) = arrays, sizes
        builder, tile = sums.builder, 2 * PAIRED * sum(rows for _, rows in self.forms)
        values = scratch(builder, 2 * PAIRED * len(self.forms), PAIRED)
        with loop(builder, blocks) as block, loop(builder, groups) as h, loop(builder, h) as g:
            totals = [Variable(sums.load(0).constant(0.0)) for _ in self.forms]
            with loop(builder, tiles) as k, loop(builder, tiles) as j:
                bra = bras.shifted(((block * groups + g) * tiles + j) * tile)
                ket = kets.shifted(((block * groups + h) * tiles + k) * tile)
                # Short passes, so that the CPU overlaps one bra's work with the next one's.
                for form, (_, rows) in enumerate(self.forms):
                    _evaluate(bra, ket, rows, values.shifted(2 * PAIRED * form))
                    bra, ket = (x.shifted(2 * PAIRED * rows) for x in (bra, ket))
                with loop(builder, PAIRED) as lane:
                    for total, term in zip(
                        totals, self._terms(values.shifted(2 * lane)), strict=True
                    ):
                        total.set(total.get() + term)
            place = ((block * groups + g) * groups + h) * len(totals)
            for form, total in enumerate(totals):
                sums.store((place + form) * PAIRED, total.get())

    def _terms(self, values: Rows) -> list[Lanes]:
        forms = [
            (values[2 * PAIRED * k], values[2 * PAIRED * k + 1]) for k in range(len(self.forms))
        ]
        exponent = forms[0]
        overlap = rough_complex_exp(*exponent)
        terms = [overlap[0]]
        for (kind, _), (x, y) in zip(self.forms[1:], forms[1:], strict=True):
            if kind == "exponent":
                terms.append(rough_complex_exp(x, y)[0])
            elif kind == "factor":
                terms.append(overlap[0] * x - overlap[1] * y)
            else:
                height = rough_complex_exp(exponent[0] - x * x + y * y, exponent[1] - 2.0 * x * y)
                tail = 0.5 * multiply(height, scaled_erfc(abs(x), (x < 0.0).select(-y, y)))[0]
                terms.append((x < 0.0).select(overlap[0] - tail, tail))
        return terms


def _evaluate(bras: Memory, ket: Memory, rows: int, values: Rows) -> None:
    """One form for a tile of bras, four at a time, which share each load of the kets."""
    with loop(bras.builder, PAIRED, step=4) as first:
        bra = bras.shifted(first)
        sums = [[Variable(bra[at + j] + ket.load(at)) for at in (0, PAIRED)] for j in range(4)]
        with loop(bras.builder, 2 * PAIRED * rows, 2 * PAIRED, 2 * PAIRED) as at:
            c, d = ket.load(at), ket.load(at + PAIRED)
            for j, (real, imaginary) in enumerate(sums):
                a, b = bra[at + j], bra[at + (PAIRED + j)]
                real.set(real.get() + a * c - b * d)
                imaginary.set(imaginary.get() + a * d + b * c)
        for k, part in enumerate(part for pair in sums for part in pair):
            values[2 * first + k] = part.get()


def _tiles(parts: Sequence[Array]) -> Array:
    tiles, first = aligned(parts[0][0].size // PAIRED, sum(map(len, parts)), 2, PAIRED), 0
    for part in parts:
        rows = part.reshape(len(part), -1, PAIRED).transpose(1, 0, 2)
        own, first = tiles[:, first : first + len(part)], first + len(part)
        own[:, :, 0], own[:, :, 1] = rows.real, rows.imag
    return tiles


def sum_pairs(forms: Sequence[Form]) -> Array:
    kernel = PairKernel(tuple((form.kind, len(form.bra)) for form in forms))
    proof.prove(kernel, lambda: proof.pairs(sum_pairs, kernel.forms))
    _, blocks, groups, size = forms[0].bra.shape
    sums = aligned(blocks, groups, groups, len(forms), PAIRED)
    arrays = _tiles([form.bra for form in forms]), _tiles([form.ket for form in forms]), sums
    run(kernel, arrays, [blocks, groups, size // PAIRED])
    return np.moveaxis(sums.sum(axis=-1), -1, 0)
