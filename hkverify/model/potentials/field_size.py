"""What the size of a force field's constants says about their coordinates.

In dimensionless coordinates a molecule's largest cubic or quartic derivative is a fair share of
its highest ħω. Mass-weighted constants differ from that by orders of magnitude. So a field is
refused if its size is no molecule's as it is stated, but an ordinary one when read in another way.
"""

from collections.abc import Mapping

import numpy as np

from hkverify.arrays import Array
from hkverify.units import atomic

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
