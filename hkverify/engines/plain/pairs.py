"""Sums over pairs of trajectories."""

import itertools
from collections.abc import Sequence

import numpy as np

from hkverify.arrays import Array
from hkverify.engines.interface import Form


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
