"""The linearised flow, and from it the prefactor on its right branch.

The stability matrix M, with the blocks of Eq. (14), obeys the variational equation, Eq. (15).
Half of it is enough. With Q = M_qq − i M_qp γ and P = M_pq − i M_pp γ, Eq. (13) reads

    R² = det((Q + i γ⁻¹ P) / 2) = det Q · det((γ + W) / 2) / det γ,    W = i P Q⁻¹.

W is symmetric with a positive definite real part, so the second determinant has a canonical root.
A kick leaves Q alone. A drift of one coordinate turns det Q by less than π, clockwise if time runs
forward. Counting how often det Q crosses the real axis therefore gives the branch exactly, for any
D and any step.

So the branch is kept in the integer `half_turns`: `drift` counts it, and `root_near` uses it.
"""

import numpy as np

from hkverify.arrays import Array
from hkverify.model.potentials.potential import Terms

_EIGHTH_ROOTS = np.exp(0.25j * np.pi * np.arange(8))


def root_near(z: Array, half_turns: Array) -> Array:
    """The square root of z, given that arg z is within π of (half_turns + ½) π.

    z is turned back by that angle, where the principal root is right, and the root is turned
    forward by half of it.
    """
    eighths = (2 * half_turns + 1) % 8
    return np.sqrt(z * np.where(half_turns % 2, 1j, -1j)) * _EIGHTH_ROOTS[eighths]


def angle_near(z: Array, half_turns: Array) -> Array:
    """arg z, given that it is within π of (half_turns + ½) π."""
    middle = (half_turns + 0.5) * np.pi
    return middle + np.angle(z * np.exp(-1j * middle))


def half_turns_of(z: Array, angle: Array) -> Array:
    """The count for z, whose argument is about `angle`. It is odd if z is below the real axis."""
    below = z.imag < 0
    return 2 * np.rint((angle / np.pi - 0.5 - below) / 2).astype(int) + below


def _counted(half_turns: Array, crossed: Array, rate: float) -> Array:
    """The count after a drift. A crossing of the real axis is clockwise if time runs forward."""
    return half_turns - crossed if rate > 0 else half_turns + crossed


def accretive_root(matrix: Array) -> Array:
    """The canonical √det of symmetric matrices (D, D, N) with positive definite real parts.

    Every pivot of such a matrix lies in the right half plane, so each takes its principal root.
    """
    root = np.ones(matrix.shape[2:], complex)
    while len(matrix):
        pivot, column = matrix[0, 0], matrix[1:, 0]
        root *= np.sqrt(pivot)
        matrix = matrix[1:, 1:] - column[:, None] * (column / pivot)
    return root


class ModeTangent:
    """Uncoupled coordinates: Q and P are one complex number each, stored as (D, 2, N).

    Each coordinate has a branch of its own, and R is the product of their roots.
    """

    def __init__(self, gamma: Array, size: int) -> None:
        self.gamma = np.diagonal(gamma)[:, None]
        self.Q, self.P = np.zeros((2, len(gamma), 2, size))
        self.Q[:, 0], self.P[:, 1] = 1.0, -self.gamma  # Q = 1 and P = −iγ, since M starts as 1
        self.below = np.zeros((len(gamma), size), bool)  # whether Q is below the real axis
        self.half_turns = np.zeros((len(gamma), size), np.int32)

    def kick(self, tau: float, terms: Terms) -> None:
        for (k, _), curvature in terms.hessian.items():
            self.P[k] -= tau * curvature * self.Q[k]

    def drift(self, rates: Array) -> None:
        """Drift each coordinate by its rate τ/m; all rates have one sign."""
        self.Q += rates[:, None, None] * self.P
        below = self.Q[:, 1] < 0
        crossed = below != self.below
        self.half_turns = _counted(self.half_turns, crossed, rates[0])
        self.below = below

    def prefactor(self) -> Array:
        """R (N,), Eq. (13)."""
        Q = self.Q[:, 0] + 1j * self.Q[:, 1]
        P = self.P[:, 0] + 1j * self.P[:, 1]
        # This is Q times a number with a positive real part, so the count for Q serves it too.
        return root_near((Q + 1j * P / self.gamma) / 2, self.half_turns).prod(axis=0)

    def as_coupled(self) -> "CoupledTangent":
        """The same flow in the general form. The modes' Q multiply, and their angles add up."""
        Q = self.Q[:, 0] + 1j * self.Q[:, 1]
        P = self.P[:, 0] + 1j * self.P[:, 1]
        tangent = CoupledTangent(np.diag(self.gamma[:, 0]))
        tangent.W = np.eye(len(Q))[..., None] * (1j * P / Q)
        tangent.det_Q = Q.prod(axis=0)
        angle = angle_near(Q, self.half_turns).sum(axis=0)
        tangent.half_turns = half_turns_of(tangent.det_Q, angle)
        return tangent


class CoupledTangent:
    """The general case, as W (D, D, N) and det Q (N,).

    N stays 1 for as long as the Hessian is the same for all trajectories. Arrays are replaced,
    never changed, so a shallow copy is independent.
    """

    def __init__(self, gamma: Array) -> None:
        self.gamma = gamma
        self.W: Array = gamma[..., None].astype(complex)
        self.det_Q = np.ones(1, complex)
        self.half_turns = np.zeros(1, int)

    def kick(self, tau: float, terms: Terms) -> None:
        self.W = self.W - 1j * tau * terms.hessian_matrix()

    def drift(self, rates: Array) -> None:
        # Q ← (1 − i·rate·e_k e_kᵀ W) Q, which changes W by the Sherman–Morrison formula.
        for k, rate in enumerate(rates.tolist()):
            column = self.W[k]
            pivot = 1 - 1j * rate * column[k]
            self.W = self.W + column[:, None] * (column * (1j * rate / pivot))
            turned = self.det_Q * pivot
            crossed = (turned.imag < 0) != (self.det_Q.imag < 0)
            self.half_turns = _counted(self.half_turns, crossed, rate)
            self.det_Q = turned

    def prefactor(self) -> Array:
        """R (N,), Eq. (13)."""
        # Scaling by the diagonal keeps every pivot near 1, whatever the units and D.
        scale = np.sqrt(np.outer(np.diagonal(self.gamma), np.diagonal(self.gamma)))
        mean = (self.gamma[..., None] + self.W) / (2 * scale[..., None])
        ratio = accretive_root(mean) / np.sqrt(np.linalg.det(self.gamma / scale))
        return root_near(self.det_Q, self.half_turns) * ratio


def couples(terms: Terms) -> bool:
    """Whether the Hessian has an entry off its diagonal that is not zero at these positions."""
    return any(np.any(entry) for (i, j), entry in terms.hessian.items() if i != j)


class UncoupledSoFar:
    """For Python functions, which have no formula to show that they never couple coordinates.

    It is the cheaper `ModeTangent` until the first kick that does couple them.
    """

    def __init__(self, gamma: Array, size: int) -> None:
        self.form: ModeTangent | CoupledTangent = ModeTangent(gamma, size)

    def kick(self, tau: float, terms: Terms) -> None:
        if isinstance(self.form, ModeTangent):
            if couples(terms):
                self.form = self.form.as_coupled()
            else:
                diagonal = {(i, j): entry for (i, j), entry in terms.hessian.items() if i == j}
                terms = terms._replace(hessian=diagonal)
        self.form.kick(tau, terms)

    def drift(self, rates: Array) -> None:
        self.form.drift(rates)

    def prefactor(self) -> Array:
        """R (N,), Eq. (13)."""
        return self.form.prefactor()
