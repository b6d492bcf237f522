"""What sampling and the autocorrelation ask of an initial state."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.formula.arithmetic import ARRAYS, Math, Real
from hkverify.texts import short_repr


class Cloud(NamedTuple):
    """A normal distribution in phase space, and its share of a mixture."""

    share: float
    q: Array
    p: Array
    q_covariance: Array
    p_covariance: Array


class Packet(NamedTuple):
    """A Gaussian wavepacket, and its share of a mixture."""

    share: float
    q: Array
    p: Array
    gamma: Array


class State(ABC):
    dimension: int
    #: The width (D, D) that frozen Gaussians take unless `frozen_gamma` is given.
    gamma: Array

    @abstractmethod
    def overlap(
        self, q: Sequence[Real], p: Sequence[Real], phase: Real, gamma: Array, hbar: float, xp: Math
    ) -> tuple[Real, Real]:
        """Real and imaginary part of ⟨e^(i·phase) g_z|ψ₀⟩, where g_z has the width `gamma`."""

    @abstractmethod
    def clouds(self, a: float, gamma: Array, hbar: float) -> list[Cloud]:
        """A mixture of normals that covers |⟨g_z|ψ₀⟩|^(4/a), with tails at least as heavy."""

    @abstractmethod
    def packets(self, hbar: float) -> list[Packet]:
        """An incoherent mixture with about the state's positions, and at least its energies."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """What defines this state, in JSON's types."""

    def check(self, gamma: Array, hbar: float) -> None:  # noqa: B027 (most states need none)
        """Raise if the state cannot be used with this frozen width and ħ."""

    def overlaps(self, q: Array, p: Array, gamma: Array, hbar: float, phase: Real = 0.0) -> Array:
        """`overlap` as a complex array (N,), for `q` and `p` of shape (D, N)."""
        real, imaginary = self.overlap(list(q), list(p), phase, gamma, hbar, ARRAYS)
        return np.asarray(real + 1j * imaginary)

    def __repr__(self) -> str:
        return short_repr(self, **self.describe())


def as_state(state: Any) -> State:
    if not isinstance(state, State):
        raise TypeError(
            f"state must be a Gaussian, Superposition or HarmonicEigenstate, got {state!r:.60}"
        )
    return state
