"""Sums over pairs of trajectories."""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import special

from hkverify.arrays import Array
from hkverify.engines.interface import Form


def sum_pairs(forms: Sequence[Form]) -> Array:
    _, blocks, groups, _ = forms[0].bra.shape
    sums = np.zeros((len(forms), blocks, groups, groups))
    for g, h in itertools.combinations(range(groups), 2):
        for k, (kind, bra, ket) in enumerate(forms):
            left, right = bra[:, :, g], ket[:, :, h]
            form = left[0, :, :, None] + right[0, :, None, :]
            form += np.einsum("rbj,rbk->bjk", left[1:], right[1:])
            if not k:
                exponent, overlap = form, np.exp(form)
            if kind == "exponent":
                terms = np.exp(form) if k else overlap
            elif kind == "factor":
                terms = overlap * form
            else:
                # erfc ζ = exp(−ζ²) w(iζ) = 2 − erfc(−ζ), taken where Faddeeva's w is bounded.
                sign = np.where(form.real < 0, -1, 1)
                tail = np.exp(exponent - form**2) * special.wofz(1j * sign * form) / 2
                terms = np.where(sign < 0, overlap - tail, tail)
            sums[k, :, g, h] = terms.real.sum(axis=(1, 2))
    return sums
