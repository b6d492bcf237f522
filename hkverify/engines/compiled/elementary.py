"""exp, sin, cos and the complex square root on `Lanes`, good to a few ulp.

The C library's functions take one number at a time; these take a whole vector. The polynomials
are Chebyshev fits, and the tests hold each against its function at 40 digits.
"""

import math
from collections.abc import Sequence
from functools import reduce

from hkverify.engines.compiled.lanes import Lanes, Variable, when
from hkverify.formula.arithmetic import Real

#: Adding this rounds a float below 2^51 to a whole number, which then stands in the low bits.
ROUND = 1.5 * 2.0**52
#: Up to here the number of quarter turns has at most 20 bits, so the reduction is exact enough.
_INLINE_ANGLE = 1.6e6

#: (eʳ − 1 − r)/r² in r, for |r| ≤ ln 2/2; then (sin r/r − 1)/r² and (cos r − 1)/r² in r², for
#: |r| ≤ π/4. Lowest power first.
EXP = (
    *(0.5000000000000001, 0.16666666666666669, 0.041666666666624136, 0.008333333333330063),
    *(0.001388888891720967, 0.00019841269863050506, 2.4801521302241082e-05),
    *(2.7557268464831627e-06, 2.7620085455018414e-07, 2.510038319586702e-08),
)
SIN = (
    *(-0.16666666666666666, 0.008333333333330946, -0.000198412698367542),
    *(2.7557316100283695e-06, -2.5051131372218632e-08, 1.5918095236696272e-10),
)
COS = (
    *(-0.5, 0.04166666666666664, -0.0013888888888880764, 2.4801587293685802e-05),
    *(-2.755731556368349e-07, 2.0875886316733245e-09, -1.1367973821512816e-11),
)
#: Floats that add up to ln 2 and to π/2. All but the last have 33 bits: multiples stay exact.
LN2 = 0.6931471806019545, -4.2009150726810846e-11
QUARTER_TURN = (
    1.5707963267341256,
    6.077100506303966e-11,
    2.0222662487111665e-21,
    8.4784276603689e-32,
)


def _polynomial(coefficients: Sequence[Real], x: Lanes) -> Lanes:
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
    k, r = _reduce(x, LN2)
    mantissa = 1.0 + (r + r * r * _polynomial(EXP, r))
    result = Variable((mantissa.bits() + (k << 52)).bits())
    with when((~(abs(x) < 700.0)).any(), likely=False):
        # 2^k in two factors, so that overflow and gradual underflow happen in the last product.
        biased = k + 2046
        half = biased >> 1
        scaled = mantissa * (half << 52).bits() * ((biased - half) << 52).bits()
        result.set((x < -750.0).select(0.0, (x > 710.0).select(math.inf, scaled)))
    return result.get()


def sincos(x: Lanes) -> tuple[Lanes, Lanes]:
    k, r = _reduce(x, QUARTER_TURN)
    s = r * r
    sin = r + r * s * _polynomial(SIN, s)
    cos = 1.0 + s * _polynomial(COS, s)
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


def rough_complex_exp(real: Lanes, imaginary: Lanes) -> tuple[Lanes, Lanes]:
    """Without branches, for terms of a sum. It is good to a few ulp of the argument.

    Below e^−600 it is zero, which keeps clear of slow subnormal numbers, and near overflow NaN.
    """
    k, r = _reduce(real, [math.log(2)])
    modulus = (_polynomial([1.0, 1.0, *EXP], r).bits() + (k << 52)).bits()
    k, r = _reduce((nothing := real < -600.0).select(0.0, imaginary), [math.pi])
    modulus = negate_if_odd(nothing.select(0.0, (real < 709.0).select(modulus, math.nan)), k)
    cos, sin = (  # Taylor's series, for |r| ≤ π/2
        _polynomial([(-1) ** n / math.factorial(2 * n + odd) for n in range(10)], r * r)
        for odd in (0, 1)
    )
    return modulus * cos, modulus * r * sin


def complex_sqrt(real: Lanes, imaginary: Lanes) -> tuple[Lanes, Lanes]:
    """The principal root, for moduli between 1e-150 and 1e150. Beyond, it is not finite."""
    modulus = (real * real + imaginary * imaginary).intrinsic("sqrt")
    large = (0.5 * (modulus + abs(real))).intrinsic("sqrt")
    small = 0.5 * imaginary / large
    left = real < 0.0
    return left.select(abs(small), large), left.select(
        (imaginary < 0.0).select(-large, large), small
    )
