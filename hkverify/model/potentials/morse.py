"""The Morse potential."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array
from hkverify.formula.arithmetic import Math, Real
from hkverify.model.potentials.potential import Potential, Terms, per_mode
from hkverify.texts import Description


class Morse(Potential):
    """V(q) = v_eq + Σ_k depth_k (1 − exp(−decay_k (q_k − q_eq,k)))².

    Each mode is the potential of Eq. (61). A single number stands for all modes.

    Parameters
    ----------
    depth : float or array_like (D,)
        The dissociation energy, counted from the minimum; positive.
    decay : float or array_like (D,)
        An inverse length; positive.
    q_eq : float or array_like (D,), default 0
        The position of the minimum.
    v_eq : float or array_like (D,), default 0
        The energy of the minimum; one number per mode is summed.

    Raises
    ------
    TypeError
        If an argument does not hold real numbers.
    ValueError
        If `depth` or `decay` is not positive, the lengths differ, or a number is not finite.

    Examples
    --------
    >>> import hkverify as hk
    >>> hk.Morse(depth=10.0, decay=0.5, q_eq=1.0)([1.0, 100.0]).tolist()
    [0.0, 10.0]
    """

    #: Which of "mass" and "hbar" were taken as 1, unasked, to work out its constants.
    _assumed: tuple[str, ...] = ()

    def __init__(
        self, depth: ArrayLike, decay: ArrayLike, q_eq: ArrayLike = 0.0, v_eq: ArrayLike = 0.0
    ) -> None:
        self.depth = validate.vector("depth", depth, above_zero=True)
        self.decay = validate.vector("decay", decay, above_zero=True)
        self.q_eq = validate.vector("q_eq", q_eq)
        offsets = validate.vector("v_eq", v_eq)
        self.v_eq = float(offsets.sum())
        self.dimension = validate.common_dimension(
            depth=self.depth, decay=self.decay, q_eq=self.q_eq, v_eq=offsets
        )

    @classmethod
    def from_anharmonicity(
        cls,
        omega: ArrayLike,
        chi: ArrayLike,
        q_eq: ArrayLike = 0.0,
        v_eq: ArrayLike = 0.0,
        *,
        mass: ArrayLike | None = None,
        hbar: float | None = None,
    ) -> Self:
        """The Morse potential with levels v_eq + ħω [(n + ½) − χ (n + ½)²], Eq. (64).

        The depth and the decay follow from Eq. (65), with the mass put in.

        Parameters
        ----------
        omega : float or array_like (D,)
            The angular frequency ω at the minimum; positive.
        chi : float or array_like (D,)
            The dimensionless anharmonicity χ; positive.
        q_eq, v_eq : float or array_like (D,), default 0
            As for `Morse`.
        mass : float or array_like (D,), optional
        hbar : float, optional
            Those with which the levels are as stated. A run may have others, as for an isotope.
            One that is left out is 1, and a run with another value is then refused.

        Returns
        -------
        Morse

        Raises
        ------
        ValueError
            If `omega`, `chi`, `mass` or `hbar` is not positive, or the lengths differ.

        Examples
        --------
        >>> import hkverify as hk
        >>> float(hk.Morse.from_anharmonicity(omega=1.0, chi=0.01).depth)
        25.0
        """
        omega = validate.vector("omega", omega, above_zero=True)
        chi = validate.vector("chi", chi, above_zero=True)
        assumed = tuple(name for name, x in (("mass", mass), ("hbar", hbar)) if x is None)
        mass = validate.vector("mass", 1.0 if mass is None else mass, above_zero=True)
        hbar = validate.positive("hbar", 1.0 if hbar is None else hbar)
        validate.common_dimension(omega=omega, chi=chi, mass=mass)
        depth = hbar * omega / (4 * chi)
        decay = np.sqrt(2 * mass * omega * chi / hbar)
        morse = cls(depth, decay, q_eq, v_eq)
        morse._assumed = assumed
        return morse

    def check(self, mass: Array, hbar: float) -> None:
        for name, value in ("mass", mass), ("hbar", hbar):
            if name in self._assumed and np.any(value != 1):
                raise ValueError(
                    f"Morse.from_anharmonicity was given no {name} and took 1, but this run has "
                    f"{name} = {np.squeeze(value).tolist()}. Its levels would not be those asked "
                    f"for: give it the {name} too"
                )

    def terms(self, q: Sequence[Real], xp: Math) -> Terms:
        modes = [per_mode(a, len(q)) for a in (self.depth, self.decay, self.q_eq)]
        value = self.v_eq
        gradient = []
        hessian = {}
        for k, (depth, decay, q_eq) in enumerate(zip(*modes, strict=True)):
            # V = depth · u², with u = 1 − e and du/dq = decay · e.
            e = xp.exp(decay * (q_eq - q[k]))
            u = 1.0 - e
            slope = 2 * depth * decay * e
            value = value + depth * u * u
            gradient.append(slope * u)
            hessian[k, k] = decay * slope * (e - u)
        return Terms(value, gradient, hessian)

    def describe(self) -> Description:
        return {
            "kind": "morse",
            "depth": self.depth.tolist(),
            "decay": self.decay.tolist(),
            "q_eq": self.q_eq.tolist(),
            "v_eq": self.v_eq,
        }
