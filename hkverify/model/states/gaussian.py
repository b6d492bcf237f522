"""Gaussian wavepackets: one, a sum of several, and the overlaps of many."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array
from hkverify.formula.arithmetic import Math, Real, apply, dot, multiply, total
from hkverify.model.states.state import Cloud, Packet, State
from hkverify.texts import Description

# The Gaussian wavepacket.


def normalisation(gamma: Array, hbar: float) -> float:
    """The height det(γ/πħ)^(1/4) of the normalised Gaussian of Eq. (5), for γ (D, D)."""
    return math.exp(np.linalg.slogdet(gamma / (math.pi * hbar))[1] / 4)


class Gaussian(State):
    """The normalised state ∝ exp(−(x − q)ᵀ γ (x − q) / 2ħ + i p·(x − q) / ħ).

    This is the Gaussian of Eq. (5), but with the sign of p that makes the mean momentum +p. The
    paper prints the other sign there, and uses this one in its overlap, Eq. (27).

    Parameters
    ----------
    q : float or array_like (D,)
        The mean position. A single number stands for all coordinates.
    p : float or array_like (D,), default 0
        The mean momentum.
    gamma : float, array_like (D,) or (D, D)
        The width γ, which must be given: a multiple of the identity, a diagonal, or a symmetric
        positive definite matrix. The ground state of an oscillator has γ = mω.

    Attributes
    ----------
    q, p : ndarray (D,)
    gamma : ndarray (D, D)

    Raises
    ------
    TypeError
        If `gamma` is missing, or an argument does not hold real numbers.
    ValueError
        If the lengths differ, a number is not finite, or γ is not symmetric positive definite.

    Examples
    --------
    >>> import hkverify as hk
    >>> state = hk.Gaussian(q=[1.0, 0.0], gamma=2.0)
    >>> state.p.tolist(), state.gamma.tolist()
    ([0.0, 0.0], [[2.0, 0.0], [0.0, 2.0]])
    """

    def __init__(self, q: ArrayLike, p: ArrayLike = 0.0, gamma: ArrayLike | None = None) -> None:
        if gamma is None:
            raise TypeError("gamma is missing: write Gaussian(q, p, gamma) or Gaussian(q, gamma=…)")
        q = validate.vector("q", q)
        p = validate.vector("p", p)
        gamma = validate.symmetric("gamma", gamma)
        self.dimension = validate.common_dimension(q=q, p=p, gamma=gamma) or 1
        self.q = np.broadcast_to(q, self.dimension)
        self.p = np.broadcast_to(p, self.dimension)
        self.gamma = validate.width("gamma", gamma, self.dimension)

    def overlap(
        self, q: Sequence[Real], p: Sequence[Real], phase: Real, gamma: Array, hbar: float, xp: Math
    ) -> tuple[Real, Real]:
        """Eq. (27), for a frozen width γ that may differ from the state's own, Γ.

        With d = q − q₀, k = p − p₀ and S = (γ + Γ)⁻¹, the overlap is

            peak · exp(−dᵀγSΓd / 2ħ − kᵀSk / 2ħ + i (p − γSk)·d / ħ).

        For γ = Γ the peak is 1, and p − γSk is (p + p₀)/2.
        """
        d = [x - x0 for x, x0 in zip(q, self.q.tolist(), strict=True)]
        k = [x - x0 for x, x0 in zip(p, self.p.tolist(), strict=True)]
        inverse = np.linalg.inv(gamma + self.gamma)
        exponent = (
            self._log_peak(gamma)
            - dot(d, apply(gamma @ inverse @ self.gamma / (2 * hbar), d))
            - dot(k, apply(inverse / (2 * hbar), k))
        )
        mean_momentum = [x - y for x, y in zip(p, apply(gamma @ inverse, k), strict=True)]
        angle = dot(mean_momentum, d) * (1 / hbar) - phase
        modulus = xp.exp(exponent)
        return modulus * xp.cos(angle), modulus * xp.sin(angle)

    def _log_peak(self, gamma: Array) -> float:
        """ln |⟨g_z|ψ₀⟩| at z = z₀, from the log-determinants of the two widths and their mean."""
        own, frozen, mean = np.linalg.slogdet([self.gamma, gamma, (gamma + self.gamma) / 2])[1]
        return float((own + frozen) / 4 - mean / 2)

    def clouds(self, a: float, gamma: Array, hbar: float) -> list[Cloud]:
        """One cloud, which is |⟨g_z|ψ₀⟩|^(4/a) exactly: Eq. (41) if the two widths are equal."""
        spread = a * hbar / 4
        q_covariance = spread * (np.linalg.inv(gamma) + np.linalg.inv(self.gamma))
        p_covariance = spread * (gamma + self.gamma)
        return [Cloud(1.0, self.q, self.p, q_covariance, p_covariance)]

    def packets(self, hbar: float) -> list[Packet]:
        return [Packet(1.0, self.q, self.p, self.gamma)]

    def describe(self) -> Description:
        return {
            "kind": "gaussian",
            "q": self.q.tolist(),
            "p": self.p.tolist(),
            "gamma": self.gamma.tolist(),
        }


# A linear combination of Gaussians.

#: The least norm, as a share of Σ|coefficients|. The squared norm is known to about 1e-16, so
#: here it has four digits left.
_LEAST_NORM = 1e-6


class Superposition(State):
    """The state ∝ Σ_k coefficients[k] · gaussians[k], normalised to 1.

    Parameters
    ----------
    gaussians : sequence of Gaussian
        Their widths may differ. Frozen Gaussians take the first one's by default.
    coefficients : complex array_like (K,), optional
        One for each Gaussian. Only their ratios matter. All are 1 by default.

    Raises
    ------
    TypeError
        If `gaussians` is not a list of `Gaussian`.
    ValueError
        If it is empty, its dimensions differ, or the number of coefficients is not K. A run
        refuses Gaussians that cancel each other, since the norm depends on its ħ.

    Examples
    --------
    An odd cat state:

    >>> import hkverify as hk
    >>> left, right = hk.Gaussian(q=-2.0, gamma=1.0), hk.Gaussian(q=2.0, gamma=1.0)
    >>> hk.Superposition([left, right], [1, -1]).coefficients.tolist()
    [(1+0j), (-1+0j)]
    """

    def __init__(
        self, gaussians: Sequence[Gaussian], coefficients: ArrayLike | None = None
    ) -> None:
        if not isinstance(gaussians, Sequence) or not all(
            isinstance(g, Gaussian) for g in gaussians
        ):
            raise TypeError("gaussians must be a list of Gaussian")
        if len({g.dimension for g in gaussians}) != 1:
            raise ValueError("gaussians must be one or more Gaussians of the same dimension")
        self.gaussians = tuple(gaussians)
        if coefficients is None:
            coefficients = np.ones(len(gaussians))
        self.coefficients = validate.numbers("coefficients", coefficients, complex)
        if self.coefficients.shape != (len(gaussians),):
            raise ValueError(f"coefficients must be {len(gaussians)} numbers, one per Gaussian")
        self.dimension = gaussians[0].dimension
        self.gamma = gaussians[0].gamma

    def _norm(self, hbar: float) -> float:
        """‖Σ_k c_k g_k‖, from the Gaussians' overlaps with each other."""
        gram = [
            [ket.overlaps(bra.q, bra.p, bra.gamma, hbar) for ket in self.gaussians]
            for bra in self.gaussians
        ]
        return float(np.sqrt(abs(self.coefficients.conj() @ np.array(gram) @ self.coefficients)))

    def check(self, gamma: Array, hbar: float) -> None:
        if self._norm(hbar) <= _LEAST_NORM * np.abs(self.coefficients).sum():
            raise ValueError("the coefficients make the Gaussians cancel: the state has no norm")

    def overlap(
        self, q: Sequence[Real], p: Sequence[Real], phase: Real, gamma: Array, hbar: float, xp: Math
    ) -> tuple[Real, Real]:
        """The linear combination of the Gaussians' overlaps."""
        coefficients = (self.coefficients / self._norm(hbar)).tolist()
        parts = [
            multiply((c.real, c.imag), g.overlap(q, p, phase, gamma, hbar, xp))
            for c, g in zip(coefficients, self.gaussians, strict=True)
        ]
        real, imaginary = zip(*parts, strict=True)
        return total(real), total(imaginary)

    def clouds(self, a: float, gamma: Array, hbar: float) -> list[Cloud]:
        """Each Gaussian's cloud, with a share in proportion to |coefficient|.

        For a = 4 the mixture bounds |⟨g_z|ψ₀⟩| from above, so the weights of Eq. (21) are bounded.
        """
        shares = np.abs(self.coefficients) / np.abs(self.coefficients).sum()
        return [
            g.clouds(a, gamma, hbar)[0]._replace(share=share)
            for share, g in zip(shares.tolist(), self.gaussians, strict=True)
            if share > 0
        ]

    def packets(self, hbar: float) -> list[Packet]:
        """The Gaussians without their interference."""
        shares = np.abs(self.coefficients / np.linalg.norm(self.coefficients)) ** 2
        pairs = zip(shares.tolist(), self.gaussians, strict=True)
        return [Packet(share, g.q, g.p, g.gamma) for share, g in pairs if share > 0]

    def describe(self) -> Description:
        return {
            "kind": "superposition",
            "gaussians": [g.describe() for g in self.gaussians],
            "coefficients": [[c.real, c.imag] for c in self.coefficients.tolist()],
        }


# Overlaps between many frozen Gaussians, pair by pair.
#
# The overlap of two Gaussians, Eq. (27), is written in two ways, for two kinds of work.
#
# - Many Gaussians with one state: `Gaussian.overlap`. It takes the differences q − q₀ and p − p₀
#   first, so it keeps its digits far from the origin, and it is real arithmetic, which compiles.
#   The other states, the weights, the correlations and the checker all build on it.
# - Many with many: this module. There are N² pairs, so the square in the exponent is multiplied
#   out, into a term for each Gaussian and one matrix product. That is far cheaper, but it cancels
#   digits far from the origin. `overlaps` is for one common width, where the points can be turned
#   into labels once and cut into blocks; `mixed_overlaps` is for two widths.
#
# Expectation values leave the exponent of `overlaps` unevaluated, for an engine to sum. A thawed
# Gaussian has a complex width, and so a square root with a branch, which no formula here has.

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
