"""What sampling and the autocorrelation ask of an initial state.

The Herman–Kluk integral, Eq. (8), knows the initial state ψ₀ only through ⟨g_z|ψ₀⟩, its overlap
with the frozen Gaussian g_z of Eq. (5) at the point z = (q, p) of phase space. So a state gives
that overlap, and says where in phase space it is large.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.formula.arithmetic import ARRAYS, Math, Real
from hkverify.texts import Description, short_repr


class Cloud(NamedTuple):
    """A normal distribution in phase space, and its share of a mixture.

    The means are (D,) and the covariances (D, D). q and p are independent.
    """

    share: float
    q: Array
    p: Array
    q_covariance: Array
    p_covariance: Array
    #: If given, (D,) numbers n. Each coordinate's normal e^(−u) then becomes the ring uⁿ e^(−u)/n!.
    quanta: Array | None = None


class Packet(NamedTuple):
    """A Gaussian wavepacket with q, p (D,) and γ (D, D), and its share of a mixture."""

    share: float
    q: Array
    p: Array
    gamma: Array


class State(ABC):
    """A normalised wavefunction ψ₀. A new kind of state implements the four abstract methods."""

    #: D, the number of coordinates.
    dimension: int
    #: The width (D, D) that frozen Gaussians take unless `frozen_gamma` is given.
    gamma: Array
    #: Its distance from the state that it stands for, if it is only an approximation.
    doubt = 0.0

    @abstractmethod
    def overlap(
        self, q: Sequence[Real], p: Sequence[Real], phase: Real, gamma: Array, hbar: float, xp: Math
    ) -> tuple[Real, Real]:
        """⟨e^(i·phase) g_z|ψ₀⟩, as a formula that runs on both engines.

        Parameters
        ----------
        q, p : sequence of D Real
            The centres z of the frozen Gaussians, coordinate by coordinate.
        phase : Real
            In radians. Taken here, it shares the overlap's own sine and cosine.
        gamma : ndarray (D, D)
            The frozen Gaussians' width.
        hbar : float
        xp : Math
            The functions that go with `q` and `p`; see `hkverify.formula.arithmetic`.

        Returns
        -------
        real, imaginary : Real
        """

    @abstractmethod
    def clouds(self, a: float, gamma: Array, hbar: float) -> list[Cloud]:
        """A mixture of normals that covers |⟨g_z|ψ₀⟩|^(4/a), with tails at least as heavy.

        Parameters
        ----------
        a : float
            The density's parameter in Eq. (41): 2 for Husimi, 4 for sqrt-Husimi.
        gamma : ndarray (D, D)
            The frozen Gaussians' width.
        hbar : float

        Returns
        -------
        list of Cloud
            The density that trajectories are drawn from. The shares add up to 1.
        """

    @abstractmethod
    def packets(self, hbar: float) -> list[Packet]:
        """An incoherent mixture with about the state's positions, and at least its energies.

        It stands for the state in rough estimates, such as the range of a spectrum. The shares
        add up to 1.
        """

    @abstractmethod
    def describe(self) -> Description:
        """What defines this state, in JSON's types."""

    def check(self, gamma: Array, hbar: float) -> None:  # noqa: B027 (most states need none)
        """Raise ValueError if the state cannot be used with this frozen width (D, D) and ħ."""

    def overlaps(self, q: Array, p: Array, gamma: Array, hbar: float, phase: Real = 0.0) -> Array:
        """`overlap` for NumPy arrays.

        Parameters
        ----------
        q, p : ndarray (D, N)
        gamma : ndarray (D, D)
        hbar : float
        phase : float or ndarray (N,), default 0

        Returns
        -------
        complex ndarray (N,)
            ⟨e^(i·phase) g_z|ψ₀⟩ for each z = (q, p).
        """
        real, imaginary = self.overlap(list(q), list(p), phase, gamma, hbar, ARRAYS)
        return np.asarray(real + 1j * imaginary)

    def __repr__(self) -> str:
        return short_repr(self, **self.describe())


def as_state(state: object) -> State:
    """The argument `state`, or a TypeError if it is none."""
    if not isinstance(state, State):
        raise TypeError(
            f"state must be a Gaussian, Superposition or HarmonicEigenstate, got {state!r:.60}"
        )
    return state
