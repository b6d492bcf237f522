"""exp, sin, cos and the complex square root on `Lanes`, good to a few ulp.

The C library's functions take one number at a time; these take a whole vector. The polynomials
are fitted with mpmath when a kernel is compiled, so no table of constants has to be trusted.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, reduce
from typing import Any

from hkverify.engines.compiled.lanes import Lanes, Variable, when

#: Adding this rounds a float below 2^51 to a whole number, which then stands in the low bits.
ROUND = 1.5 * 2.0**52
#: Up to here the number of quarter turns has at most 20 bits, so the reduction is exact enough.
_INLINE_ANGLE = 1.6e6


@cache
def _constants() -> dict[str, list[float]]:
    import mpmath

    mp = mpmath.mp.clone()  # a private precision
    mp.prec = 250

    def fit(function: Callable[[Any], Any], low: float, high: float, terms: int) -> list[float]:
        return [float(c) for c in reversed(mp.chebyfit(function, [low, high], terms))]

    def split(value: Any, pieces: int) -> list[float]:
        """Floats that add up to `value`. All but the last have 33 bits: multiples stay exact."""
        if pieces == 1:
            return [float(value)]
        head = mp.fadd(value, 0, prec=33)
        return [float(head), *split(value - head, pieces - 1)]

    return {
        "exp": fit(lambda r: (mp.exp(r) - 1 - r) / r**2, -0.3466, 0.3466, 10),
        "sin": fit(lambda s: (mp.sinc(mp.sqrt(s)) - 1) / s, 0, 0.617, 6),
        "cos": fit(lambda s: (mp.cos(mp.sqrt(s)) - 1) / s, 0, 0.617, 7),
        "ln2": split(mp.ln2, 2),
        "quarter_turn": split(mp.pi / 2, 4),
    }


def _polynomial(coefficients: Sequence[Any], x: Lanes) -> Lanes:
    """Lowest power first. Horner's rule in x², twice: two short dependency chains, not one long."""
    square = x * x
    even, odd = (
        reduce(lambda total, c: total * square + c, coefficients[k::2][::-1]) for k in (0, 1)
    )
    return x * odd + even


def _reduce(x: Lanes, period: Sequence[float]) -> tuple[Lanes, Lanes]:
    """k, in the low bits of an integer, and r with x = k·period + r."""
    rounded = x * (1 / math.fsum(period)) + ROUND
    k = rounded - ROUND
    for piece in period:
        x = x - k * piece
    return rounded.bits(), x


def exp(x: Lanes) -> Lanes:
    k, r = _reduce(x, _constants()["ln2"])
    mantissa = 1.0 + (r + r * r * _polynomial(_constants()["exp"], r))
    result = Variable((mantissa.bits() + (k << 52)).bits())
    with when((~(abs(x) < 700.0)).any(), likely=False):
        # 2^k in two factors, so that overflow and gradual underflow happen in the last product.
        biased = k + 2046
        half = biased >> 1
        scaled = mantissa * (half << 52).bits() * ((biased - half) << 52).bits()
        result.set((x < -750.0).select(0.0, (x > 710.0).select(math.inf, scaled)))
    return result.get()


def sincos(x: Lanes) -> tuple[Lanes, Lanes]:
    k, r = _reduce(x, _constants()["quarter_turn"])
    s = r * r
    sin = r + r * s * _polynomial(_constants()["sin"], s)
    cos = 1.0 + s * _polynomial(_constants()["cos"], s)
    odd = (k << 63) < 0
    sine = Variable(negate_if_odd(odd.select(cos, sin), k >> 1))
    cosine = Variable(negate_if_odd(odd.select(sin, cos), (k + 1) >> 1))
    huge = abs(x) > _INLINE_ANGLE
    with when(huge.any(), likely=False):
        sine.set(huge.select(x.libm("sin"), sine.get()))
        cosine.set(huge.select(x.libm("cos"), cosine.get()))
    return sine.get(), cosine.get()


def negate_if_odd(x: Lanes, k: Lanes) -> Lanes:
    return (x.bits() ^ (k << 63)).bits()


def complex_exp(real: Lanes, imaginary: Lanes) -> tuple[Lanes, Lanes]:
    modulus, (sin, cos) = exp(real), sincos(imaginary)
    return modulus * cos, modulus * sin


def complex_sqrt(real: Lanes, imaginary: Lanes) -> tuple[Lanes, Lanes]:
    """The principal root, for moduli between 1e-150 and 1e150. Beyond, it is not finite."""
    modulus = (real * real + imaginary * imaginary).intrinsic("sqrt")
    large = (0.5 * (modulus + abs(real))).intrinsic("sqrt")
    small = 0.5 * imaginary / large
    left = real < 0.0
    return left.select(abs(small), large), left.select(
        (imaginary < 0.0).select(-large, large), small
    )
