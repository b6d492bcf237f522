"""Overlaps between many frozen Gaussians, pair by pair."""

import numpy as np

from hkverify.arrays import Array

#: Centres q and p, each (T, N, D), and the width that they share.
Gaussians = tuple[Array, Array, Array]


def coherent(q: Array, p: Array, weights: Array, gamma: Array, hbar: float) -> tuple[Array, Array]:
    """Labels α (N, D) and coefficients of the standard coherent states equal to weights · g_z."""
    root = np.linalg.cholesky(gamma)
    position = np.einsum("ni,ij->nj", q, root)
    momentum = np.einsum("ni,ji->nj", p, np.linalg.inv(root))
    phase = np.exp(-0.5j / hbar * (q * p).sum(axis=1))
    return (position + 1j * momentum) / np.sqrt(2 * hbar), weights * phase


def overlaps(left: Array, right: Array) -> Array:
    """⟨α|β⟩ (L, R) between standard coherent states."""
    exponent = np.einsum("ld,rd->lr", left.conj(), right)
    exponent -= 0.5 * (np.abs(left) ** 2).sum(axis=1)[:, None]
    exponent -= 0.5 * (np.abs(right) ** 2).sum(axis=1)
    return np.exp(exponent, out=exponent)


def mixed_overlaps(left: Gaussians, right: Gaussians, hbar: float) -> Array:
    """⟨g_l|g_r⟩ (T, L, R) between two sets of Gaussians, each set with a width of its own."""
    origin = np.median(left[0], axis=1, keepdims=True)  # keeps the exponents' rounding small
    inverse, log_height = np.linalg.inv(left[2] + right[2]), 0.0
    linear, constant = [], []
    for (q, p, gamma), i in (left, -1j), (right, 1j):
        # The factor in the integrand is exp((−xᵀγx/2 + b·x − b·q + qᵀγq/2)/ħ).
        pull = (q - origin) @ gamma
        linear.append(b := pull + i * p)
        constant.append((b @ inverse * b / 2 + (pull / 2 - b) * (q - origin)).sum(axis=2))
        log_height += np.linalg.slogdet(2 * gamma @ inverse)[1] / 4
    exponent = linear[0] @ inverse @ linear[1].mT + constant[0][..., None] + constant[1][:, None]
    return np.exp(exponent / hbar + log_height)
