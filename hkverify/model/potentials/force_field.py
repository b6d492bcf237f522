"""An anharmonic force field in dimensionless normal coordinates."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array
from hkverify.formula.arithmetic import Math, Network, Real, total
from hkverify.formula.networks import Indices, polynomial_network, repeats
from hkverify.formula.polynomial import Polynomial, powers_of
from hkverify.model.potentials.potential import Potential, Terms
from hkverify.texts import Description
from hkverify.units import atomic

#: The highest order of a constant; a convention, well above that of published force fields.
MAX_ORDER = 12


class ForceField(Potential):
    """V = Σ ω_i q_i²/2 + Σ φ_ijk q_i q_j q_k/3! + Σ φ_ijkl q_i q_j q_k q_l/4! + …

    The sums run over all indices. The coordinates are dimensionless: the masses are 1/ω, which the
    force field brings itself, and the harmonic ground state has γ = 1.

    Parameters
    ----------
    omega : array_like (D,)
        The harmonic frequencies; positive.
    constants : dict
        From tuples of 3 to 12 mode numbers, counted from 0, to the derivatives φ at q = 0. Give
        each set of indices once, in any order.
    check_size : bool, default True
        Refuse constants whose size shows that they are mass-weighted, or not in hartree. False
        lets a field through that merely looks so, such as one with a very weak anharmonicity.

    Raises
    ------
    TypeError
        If `constants` is no mapping, or a value is no real number.
    ValueError
        If a frequency is not positive, or a key is too short, too long, names no mode, or stands
        twice in different orders; or if the constants fail `check_size`.

    Examples
    --------
    >>> import hkverify as hk
    >>> hk.ForceField([1.0, 2.0], {(0, 1, 1): 0.2})(1.0, 1.0)
    array(1.6)
    """

    #: For messages: the number that the user gave the first mode.
    first_mode = 0

    def __init__(
        self, omega: ArrayLike, constants: Mapping[Indices, float], *, check_size: bool = True
    ) -> None:
        self.omega = np.atleast_1d(validate.vector("omega", omega, above_zero=True))
        self.dimension = validate.common_dimension(omega=self.omega)
        self.masses = 1 / self.omega
        if not isinstance(constants, Mapping):
            raise TypeError(
                "constants must map tuples of indices to numbers, like {(0, 0, 1): 0.1}"
            )
        given: dict[Indices, Indices] = {}  # from the sorted indices to the user's
        for indices in constants:
            key = self._checked(indices)
            if key in given:
                raise ValueError(
                    f"constants has both {given[key]} and {indices}: give each set of indices once"
                )
            given[key] = indices
        values = [constants[indices] for indices in given.values()]
        numbers = validate.vector("constants", values).tolist() if values else []
        self.constants = dict(sorted(zip(given, numbers, strict=True)))
        if check_size:
            check(self.omega, self.constants)

    def _checked(self, indices: object) -> Indices:
        """A key of `constants`, sorted; or a ValueError."""
        if not (
            isinstance(indices, tuple)
            and all(isinstance(k, int | np.integer) for k in indices)
            and 3 <= len(indices) <= MAX_ORDER
        ):
            raise ValueError(
                f"constants has the key {indices!r}, not 3 to {MAX_ORDER} mode numbers"
            )
        if min(indices) < 0 or max(indices) >= len(self.omega):
            raise ValueError(
                f"constants has the key {indices}, but modes count from 0 to {len(self.omega) - 1}"
            )
        return tuple(sorted(map(int, indices)))

    def terms(self, q: Sequence[Real], xp: Math) -> Terms:
        return Terms.of(self.network, q)

    def height(self, q: Sequence[Real], xp: Math) -> Real:
        parts = [omega / 2 * x * x for omega, x in zip(self.omega.tolist(), q, strict=True)]
        for indices, phi in self.constants.items():
            parts.append(math.prod((q[k] for k in indices), start=phi / repeats(indices)))
        while len(parts) > 1:  # in pairs, as a sum of symbols costs their length
            parts = [total(parts[k : k + 2]) for k in range(0, len(parts), 2)]
        return parts[0]

    def survey(self, q: Array) -> Array:
        return np.asarray(self.omega @ q**2 / 2 + self.anharmonicity(q))

    @cached_property
    def anharmonicity(self) -> Polynomial:
        """V less its harmonic part."""
        coefficients = [phi / repeats(indices) for indices, phi in self.constants.items()]
        return Polynomial(powers_of([*self.constants], len(self.omega)), np.array(coefficients))

    @cached_property
    def network(self) -> Network:  # type: ignore[override]
        return polynomial_network(self.omega, self.constants)

    def describe(self) -> Description:
        return {
            "kind": "force field",
            "omega": self.omega.tolist(),
            "indices": [list(indices) for indices in self.constants],
            "constants": list(self.constants.values()),
        }


# What the size of a force field's constants says about their coordinates.
#
# In dimensionless coordinates a molecule's largest cubic or quartic derivative is a fair share of
# its highest ħω. Mass-weighted constants differ from that by orders of magnitude. So a field is
# refused if its size is no molecule's as it is stated, but an ordinary one when read in another
# way.

#: No molecule vibrates faster than this, which is 6600 cm⁻¹. Above it the field is a model's.
_FASTEST = 0.03
#: Only modes with at least this share of the highest ω count: a torsion's constants may be huge.
_STIFF = 0.25
#: Higher derivatives do not count either, as they grow with the factorial of their order.
_QUARTIC = 4
#: The largest derivative over the highest ω. A Morse bond has 3√(2χ), from 0.2 for I₂ to 0.7 for
#: H₂. Mass-weighted constants in atomic units have less than 0.002, if taken as dimensionless.
_ORDINARY = (0.02, 1.2)
_POSSIBLE = (0.005, 10)

_WAY_THROUGH = "If the field is as you stated it, set check_size to false"


def weight(omega: Array, coordinates: str) -> float:
    """A derivative in those coordinates over the dimensionless one; `omega` has ω of each index."""
    if coordinates == "dimensionless":
        return 1.0
    mass = atomic("amu") if coordinates == "mass-weighted-amu" else 1.0
    return float(np.sqrt(mass * omega).prod())


def check(
    omega: Array,
    constants: Mapping[tuple[int, ...], float],
    stated: str = "dimensionless",
    unit: float | None = None,
) -> None:
    """Raise a ValueError if the constants' size shows other coordinates than the `stated` ones.

    `constants` have been made dimensionless and are in hartree. `unit` is the size of the unit of
    energy in which the user's numbers were taken, if that is known.
    """
    highest = omega.max()
    stiff = {
        indices: abs(phi)
        for indices, phi in constants.items()
        if phi and len(indices) <= _QUARTIC and omega[list(indices)].min() >= _STIFF * highest
    }
    if highest > _FASTEST or not stiff:
        return
    sizes = np.array([*stiff.values()]) / highest
    is_small = max(map(abs, constants.values())) < _POSSIBLE[0] * highest
    if not is_small and sizes.max() < _POSSIBLE[1]:
        return

    def weights(coordinates: str) -> Array:
        return np.array([weight(omega[list(indices)], coordinates) for indices in stiff])

    def is_ordinary(reading: Array) -> bool:
        return bool(_ORDINARY[0] < reading.max() < _ORDINARY[1])

    complaint = (
        f"the largest force constant comes out as {sizes.max():.2g} times the highest ħω, where a "
        f"molecule has {_ORDINARY[0]} to {_ORDINARY[1]}"
    )
    wavenumber = atomic("cm^-1")
    for taken_in in [unit] if unit else [1.0, wavenumber]:
        as_typed = sizes * weights(stated) / taken_in
        for other in "mass-weighted", "mass-weighted-amu":
            if is_ordinary(as_typed / weights(other)):
                mass = "amu·ω" if other.endswith("amu") else "ω"
                raise ValueError(
                    f'{complaint}. The numbers have the size of coordinates = "{other}": say so '
                    f"in a file, or in Python divide each by the root of {mass} for each of its "
                    f"indices. {_WAY_THROUGH}"
                )
        if is_ordinary(as_typed) or is_ordinary(as_typed * wavenumber):
            name = "hartree" if is_ordinary(as_typed) else "cm^-1"
            raise ValueError(
                f'{complaint}. The numbers have the size of coordinates = "dimensionless" with '
                f'units = "{name}": say so in a file, or in Python give hartree. {_WAY_THROUGH}'
            )
    # A quartic term may dwarf ħω, as in a puckering ring. A cubic one then leaves no well.
    cubic = sizes[[len(indices) < _QUARTIC for indices in stiff]]
    if cubic.max(initial=0) > _POSSIBLE[1]:
        raise ValueError(f"{complaint}. Check their units and coordinates. {_WAY_THROUGH}")
