"""A molecule at its minimum: its normal modes, and how they couple to its rotation.

The atoms lie at x = x₀ + L Q/√m, where the columns of L are the orthonormal modes. In
dimensionless coordinates q = √ω Q, a molecule without angular momentum has Watson's Hamiltonian

    H = ½ Σ ω p² + ½ πᵀ μ π − ⅛ tr μ + V.

π is the angular momentum of the vibrations, and μ about the inverse of the moments of inertia. A
linear molecule turns about two axes only, and lacks the term tr μ.
"""

from typing import NamedTuple, Self

import numpy as np

from hkverify.arrays import Array
from hkverify.units import atomic

#: A molecule is linear if its atoms lie within this many bohr of a line, in the mean square.
_LINEAR = 0.01
#: A mode below this many cm⁻¹ has no frequency: it is the error of a Hessian.
_SLOWEST = 1.0


class NoMinimum(ValueError):
    """The geometry is a saddle point. The potential falls along the `direction` (N, 3)."""

    direction: Array


def _centred(positions: Array, masses: Array) -> Array:
    """Geometries (..., N, 3), each about its centre of mass."""
    return np.asarray(positions - (masses @ positions / masses.sum())[..., None, :])


def _inertia(masses: Array, first: Array, second: Array) -> Array:
    """Σ m (first · second − first ⊗ second) (..., 3, 3): for one geometry twice, its inertia."""
    outer = np.einsum("a,...ai,...aj->...ij", masses, first, second)
    return np.asarray(np.einsum("...ii,jk->...jk", outer, np.eye(3)) - outer)


def _rotation_axes(positions: Array, masses: Array) -> Array:
    """The principal axes as columns (3, 3); or for a linear molecule those across it, (3, 2)."""
    centred = _centred(positions, masses)
    moments, axes = np.linalg.eigh(_inertia(masses, centred, centred))
    return np.asarray(axes[:, moments > _LINEAR**2 * masses.sum()])


def _rigid_motions(positions: Array, masses: Array, axes: Array) -> Array:
    """The shifts, and the turns about the `axes`, as columns (..., 3N, 5 or 6)."""
    turns = np.cross(axes.T[:, None], _centred(positions, masses)[..., None, :, :])
    shifts = np.broadcast_to(np.eye(3)[:, None], (*turns.shape[:-3], 3, len(masses), 3))
    motions = np.concatenate([shifts, turns], axis=-3)
    return motions.reshape(*motions.shape[:-2], -1).swapaxes(-1, -2)


def _nearest_turn(matrices: Array) -> Array:
    """The orthogonal matrices (..., 3, 3) that are nearest to these."""
    left, _, right = np.linalg.svd(matrices)
    return np.asarray(left @ right)


class Equilibrium(NamedTuple):
    """The `positions` (N, 3) and `masses` (N,), the `modes` L (3N, D) and their `omega` (D,)."""

    positions: Array
    masses: Array
    modes: Array
    omega: Array

    @classmethod
    def of(cls, positions: Array, masses: Array, hessian: Array) -> Self:
        """From the Hessian (3N, 3N), by rising frequency. Raises `NoMinimum`."""
        from scipy import linalg  # slow to import

        root_mass = np.sqrt(masses).repeat(3)
        rigid = _rigid_motions(positions, masses, _rotation_axes(positions, masses))
        internal = linalg.null_space(rigid.T * root_mass)
        weighted = (hessian + hessian.T) / 2 / np.outer(root_mass, root_mass)
        curvatures, turn = np.linalg.eigh(internal.T @ weighted @ internal)
        modes = internal @ turn
        # A sign is fixed along a direction that no symmetry favours, so that all machines agree.
        modes *= np.sign(np.cos(np.arange(len(modes))) @ modes)
        lowest = np.sqrt(abs(curvatures[0])) / atomic("cm^-1")
        if curvatures[0] < 0 or lowest < _SLOWEST:
            error = NoMinimum(
                f"the geometry is no minimum: its lowest frequency is "
                f"{lowest:.1f}{'i' if curvatures[0] < 0 else ''} cm^-1"
            )
            error.direction = (modes[:, 0] / root_mass).reshape(-1, 3)
            raise error
        return cls(positions, masses, modes, np.sqrt(curvatures))

    @property
    def axes(self) -> Array:
        """∂x/∂q (N, 3, D)."""
        modes = self.modes.reshape(len(self.masses), 3, -1)
        return np.asarray(modes / np.sqrt(self.masses[:, None, None] * self.omega))

    def geometries(self, q: Array) -> Array:
        """(n, N, 3) for q (n, D)."""
        return np.asarray(self.positions + np.einsum("aik,nk->nai", self.axes, q))

    def coordinates(self, other: "Equilibrium", q: Array) -> Array:
        """Its own q (n, D) for the geometries that have those q in `other`, which may lie anyhow.

        Each is turned as near to the minimum as it can get, which is Eckart's frame. It may be
        mirrored too, as that changes no energy.
        """
        own = _centred(self.positions, self.masses)
        given = _centred(other.geometries(np.vstack([0 * q[0], q])), self.masses)
        overlaps = np.einsum("a,nai,aj->nij", self.masses, given, own)
        # A plane fits on both its sides, and a line at any angle. All take the minimum's choice.
        tie_break = 1e-5 * np.linalg.norm(overlaps[0]) * _nearest_turn(overlaps[0])
        moves = given[1:] @ _nearest_turn(overlaps[1:] + tie_break) - own
        return np.einsum("a,nai,aik->nk", self.masses, moves, self.axes, optimize=True) * self.omega

    def rotation(self, q: Array) -> tuple[Array, Array]:
        """At q (n, D): the matrix g (n, D, D) in πᵀ μ π = pᵀ g p, and −⅛ tr μ (n,)."""
        axes = _rotation_axes(self.positions, self.masses)
        rest = _centred(self.positions, self.masses)
        moves = self.geometries(q) - self.positions
        at_rest = axes.T @ _inertia(self.masses, rest, rest) @ axes
        inverse = np.linalg.inv(axes.T @ _inertia(self.masses, rest, rest + moves) @ axes)
        mu = inverse @ at_rest @ inverse
        # π = Σ m Δx × velocity, and a mode's p gives the atoms the velocities ω p ∂x/∂q.
        torques = np.cross(np.eye(3)[:, None, None], np.moveaxis(self.axes, 2, 0))
        arms = np.einsum("nai,a,ikaj->njk", moves, self.masses, torques, optimize=True)
        arms = axes.T @ arms * self.omega
        watson = -np.einsum("nii->n", mu) / 8 * (len(at_rest) == 3)
        return arms.swapaxes(1, 2) @ mu @ arms, watson

    def rotation_shifts(self, states: Array) -> Array:
        """(K,): how far those two terms move the harmonic `states` (K, D), to first order."""
        step = 1e-3  # so short that μ is that of the minimum
        metrics, watson = self.rotation(step * np.eye(len(self.omega)))
        # π = Σ (c_kl q_k p_l + c_lk q_l p_k) over the pairs, and c_kl/c_lk = −ω_l/ω_k.
        squares = np.einsum("kll->kl", metrics) / step**2
        means = np.einsum("nk,kl,nl->n", states + 0.5, squares, states + 0.5)
        return np.asarray((means - np.sqrt(squares * squares.T).sum() / 4) / 2 + watson.mean())
