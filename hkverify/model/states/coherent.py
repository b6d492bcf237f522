"""Frozen Gaussians of one width as standard coherent states, whose overlaps are simplest."""

import numpy as np

from hkverify.checks import Array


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
