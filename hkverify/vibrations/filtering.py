"""From a block's signals to its effective Hamiltonian.

For a trial state n, the damped transform of U(t)|n⟩ at its line is a *filtered state* φ_n: a
mixture of only the eigenstates under that line. If the block's φ span them, then

    A = ⟨bra|H|φ⟩ ⟨bra|φ⟩⁻¹

has their energies as its eigenvalues, however close they lie. All states are real, so the signal at
−t is the conjugate of that at t, and the transform over all times is the real part of that over
t ≥ 0.
"""

from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.observables.transform import damped_weights

#: The last axis of the signals: ⟨bra|U(t)|n⟩ with harmonic and with trial bras, and both with H.
PLAIN, TRIAL, PLAIN_H, TRIAL_H = range(4)


class Filter(NamedTuple):
    """Gaussian damping over the time τ, and a transform at one energy (B,) for each ket."""

    times: Array
    damping_time: float
    energies: Array
    hbar: float

    def weights(self) -> Array:
        """(T, B), by the trapezoid rule. A line of weight w gets the height w."""
        damping = damped_weights(self.times, self.damping_time)
        damping /= damping.sum()
        return damping[:, None] * np.exp(1j * np.outer(self.times, self.energies) / self.hbar)

    def __call__(self, signals: Array) -> Array:
        """(..., bras, kets) for signals (..., T, bras, kets)."""
        return np.einsum("tn,...tmn->...mn", self.weights(), signals).real

    def centred(self, signals: Array) -> "Filter":
        """Itself, moved to the lines of the signals (T, B, B, 4), by at most a width at a time."""
        width = self.hbar / self.damping_time
        moved = self
        for _ in range(8):  # one move would do for a line that is alone
            heights = np.diagonal(moved(signals[..., TRIAL]))
            moments = np.diagonal(moved(signals[..., TRIAL_H])) - moved.energies * heights
            move = np.clip(moments / np.abs(heights), -width, width)
            moved = moved._replace(energies=moved.energies + move)
        return moved

    def mixed(self, signals: Array, bra: int, bra_with_h: int) -> Array:
        """A (..., B, B) for signals (..., T, B, B, 4), with the exact H acting to the left."""
        with_h = self(signals[..., bra_with_h])
        return _effective(with_h, self(signals[..., bra]), self(signals[..., TRIAL]))

    def phase(self, signals: Array) -> Array:
        """A (B, B) with iħ d/dt in the place of H. By parts, that acts on the filter."""
        rate = 1j * self.hbar * self.times / self.damping_time**2
        factors = self.energies + rate[:, None]
        plain = signals[..., PLAIN]
        return _effective(self(plain * factors[:, None, :]), self(plain), self(signals[..., TRIAL]))


def _effective(with_h: Array, overlaps: Array, trial_overlaps: Array) -> Array:
    """A, for any bras in the basis of the trial states, so that all can be compared.

    It is not quite symmetric, as those are not orthogonal, and noise can make two equal eigenvalues
    a complex pair. So their real parts are put on the eigenvectors of its symmetric part.
    """
    matrix = trial_overlaps @ np.linalg.solve(overlaps, with_h) @ np.linalg.inv(trial_overlaps)
    energies = np.sort(np.linalg.eigvals(matrix).real, axis=-1)
    vectors = np.linalg.eigh(matrix + matrix.swapaxes(-1, -2))[1]
    return np.asarray(np.einsum("...mj,...j,...nj->...mn", vectors, energies, vectors))
