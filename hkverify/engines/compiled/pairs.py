"""The kernel that sums over pairs: one bra at a time against a vector of kets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hkverify.arrays import Array
from hkverify.engines.compiled import proof
from hkverify.engines.compiled.branch import Complex
from hkverify.engines.compiled.elementary import rough_complex_exp
from hkverify.engines.compiled.kernel import aligned, run
from hkverify.engines.compiled.lanes import Lanes, Memory, Rows, Variable, loop, scratch
from hkverify.engines.interface import PAIRED, Form, FormKind
from hkverify.formula.arithmetic import Real, multiply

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
