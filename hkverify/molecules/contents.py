"""What a reader finds in another program's file, and how it reads an array."""

import re
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array


class Contents(NamedTuple):
    """The arrays of a frequency job, in one frame and in atomic units. A `Record` is made of them.

    An anharmonic job steps along each of its D mass-weighted normal coordinates Q, in an order
    of its own, and differentiates the Cartesian Hessian H and dipole derivatives P.
    """

    numbers: Array
    positions: Array
    masses: Array
    hessian: Array
    energy: float
    gradient: Array | None
    dipole_derivatives: Array | None
    #: (2, D, 3N, 3N): ∂H/∂Q and ∂²H/∂Q².
    hessian_slopes: Array | None = None
    #: (D, 3N, 3): ∂P/∂Q.
    dipole_slopes: Array | None = None
    #: (D,): the frequencies that the program found, negative if they are imaginary.
    printed_omega: Array | None = None
    #: The sizes |φ_ijk| of the cubic constants that it printed, by the frequencies of their modes.
    printed_cubic: tuple[tuple[list[float], float], ...] = ()


def array_of(text: str, name: str, size: int | None = None) -> Array:
    """The numbers in a text, between spaces or commas. `name` is for messages.

    Raises a ValueError unless they are finite, and as many as `size`.
    """
    # Fortran drops the E before an exponent of three digits.
    words = re.sub(r"(?<=\d)(?=[-+]\d{3}\b(?!\.))", "E", text).replace(",", " ").split()
    try:
        values = np.array(words, float)
    except ValueError as error:
        raise ValueError(f"the array of {name} is damaged or cut short: {error!s:.80}") from None
    if not np.isfinite(values).all():
        raise ValueError(f"the array of {name} is damaged: a number is not finite")
    if size is not None and len(values) != size:
        raise ValueError(
            f"the array of {name} is damaged or cut short: it has {len(values)} numbers, not {size}"
        )
    return values
