"""Overlaps between many frozen Gaussians, pair by pair.

The overlap of two Gaussians, Eq. (27), is written in two ways, for two kinds of work.

- Many Gaussians with one state: `Gaussian.overlap`. It takes the differences q − q₀ and p − p₀
  first, so it keeps its digits far from the origin, and it is real arithmetic, which compiles.
  The other states, the weights, the correlations and the checker all build on it.
- Many with many: this module. There are N² pairs, so the square in the exponent is multiplied
  out, into a term for each Gaussian and one matrix product. That is far cheaper, but it cancels
  digits far from the origin. `overlaps` is for one common width, where the points can be turned
  into labels once and cut into blocks; `mixed_overlaps` is for two widths.

Expectation values leave the exponent of `overlaps` unevaluated, for an engine to sum. A thawed
Gaussian has a complex width, and so a square root with a branch, which no formula here has.
"""

from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array

#: Centres q and p, each (T, N, D), and the width that they share.
Gaussians = tuple[Array, Array, Array]


def coherent(q: Array, p: Array, weights: Array, gamma: Array, hbar: float) -> tuple[Array, Array]:
    """Rewrite weighted frozen Gaussians as standard coherent states: weight · g_z = c · |α⟩.

    Parameters
    ----------
    q, p : ndarray (N, D)
    weights : complex ndarray (N,)
    gamma : ndarray (D, D)
    hbar : float

    Returns
    -------
    alpha : complex ndarray (N, D)
        (Lᵀq + iL⁻¹p)/√(2ħ), where γ = LLᵀ.
    c : complex ndarray (N,)
    """
    root = np.linalg.cholesky(gamma)
    position = np.einsum("ni,ij->nj", q, root)
    momentum = np.einsum("ni,ji->nj", p, np.linalg.inv(root))
    phase = np.exp(-0.5j / hbar * (q * p).sum(axis=1))
    return (position + 1j * momentum) / np.sqrt(2 * hbar), weights * phase


def overlaps(left: Array, right: Array) -> Array:
    """⟨α|β⟩ = exp(ᾱ·β − |α|²/2 − |β|²/2) as (L, R), for labels α (L, D) and β (R, D)."""
    exponent = np.einsum("ld,rd->lr", left.conj(), right)
    exponent -= 0.5 * (np.abs(left) ** 2).sum(axis=1)[:, None]
    exponent -= 0.5 * (np.abs(right) ** 2).sum(axis=1)
    return np.exp(exponent, out=exponent)


def mixed_overlaps(left: Gaussians, right: Gaussians, hbar: float) -> Array:
    """⟨g_l|g_r⟩ (T, L, R) between two sets of Gaussians, each set with a width of its own."""
    left_q, _, left_gamma = left
    _, _, right_gamma = right
    origin = np.median(left_q, axis=1, keepdims=True)  # keeps the exponents' rounding small
    inverse = np.linalg.inv(left_gamma + right_gamma)
    bra = _prepared(left, -1j, origin, inverse)
    ket = _prepared(right, 1j, origin, inverse)
    exponent = bra.linear @ inverse @ ket.linear.mT + bra.own[..., None] + ket.own[:, None]
    return np.exp(exponent / hbar + (bra.log_height + ket.log_height))


class _BrasOrKets(NamedTuple):
    """What the bras, or the kets, bring to the integral."""

    #: b (T, N, D), the coefficient of x in the exponent.
    linear: Array
    #: (T, N): the part of ħ · ln(overlap) that does not depend on the partner.
    own: Array
    log_height: float


def _prepared(gaussians: Gaussians, i: complex, origin: Array, inverse: Array) -> _BrasOrKets:
    """Each Gaussian is exp((−xᵀγx/2 + b·x − b·q + qᵀγq/2)/ħ), with b = γq + ip.

    `i` is −1j for bras. `inverse` is that of the two widths' sum.
    """
    q, p, gamma = gaussians
    q = q - origin
    gamma_q = q @ gamma
    b = gamma_q + i * p
    own = (b @ inverse * b / 2 + (gamma_q / 2 - b) * q).sum(axis=2)
    return _BrasOrKets(b, own, np.linalg.slogdet(2 * gamma @ inverse)[1] / 4)
