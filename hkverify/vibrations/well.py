"""The minimum of a potential, and its normal modes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array
from hkverify.model.minimum import NO_CURVATURE, STATIONARY, Surface, Well
from hkverify.model.potentials.force_field import ForceField
from hkverify.model.potentials.harmonic import Harmonic
from hkverify.model.potentials.morse import Morse
from hkverify.model.potentials.potential import Potential
from hkverify.model.potentials.tabulated import Tabulated

_NEAR = "near (in a problem file, q under [initial])"


class NormalModes(NamedTuple):
    """Dimensionless normal coordinates x, in which q = `centre` + `axes` · x.

    `axes` is (D, D), and `omega` (D,) has the frequencies. A mode's energy is ħω (x² + p²)/2.
    """

    centre: Array
    axes: Array
    omega: Array

    def positions(self, x: Array) -> Array:
        """q (D, N) for x (D, N)."""
        return self.centre[:, None] + np.einsum("ik,kn->in", self.axes, x)

    def gamma(self, hbar: float) -> Array:
        """The width (D, D) of the harmonic ground state."""
        inverse = np.linalg.inv(self.axes)
        return hbar * inverse.T @ inverse


def starting_point(potential: Potential, near: ArrayLike | None, dimension: int) -> Array:
    """(D,): `near`, or else where the potential is known to be lowest, or else the origin."""
    if near is not None:
        return np.broadcast_to(validate.vector("near", near), dimension)
    if isinstance(potential, Harmonic | Morse):
        return np.broadcast_to(potential.q_eq, dimension)
    if isinstance(potential, Tabulated):
        return potential.x[[potential.v.argmin()]]
    return np.zeros(dimension)


def find_modes(potential: Potential, start: Array, mass: Array, hbar: float) -> NormalModes:
    """The modes of the well downhill from `start` (D,), by rising frequency.

    A force field's well at its origin keeps the field's own modes. Raises a ValueError if `start`
    is a saddle point, if no minimum is found, or if the minimum is flat along some direction.
    """
    centre, curvatures, modes = _minimum(Surface(potential, mass, hbar), start)
    size = len(start)
    if isinstance(potential, ForceField) and np.abs(centre).max() < STATIONARY * hbar**0.5:
        return NormalModes(np.zeros(size), hbar**0.5 * np.eye(size), potential.omega)
    if potential.extent and not potential.extent[0] < centre[0] < potential.extent[1]:
        raise ValueError("the table has no minimum between its ends, and so no levels")
    omega = np.sqrt(curvatures)
    return NormalModes(centre, modes * np.sqrt(hbar / omega), omega)


def _minimum(surface: Surface, start: Array) -> Well:
    """The well downhill from `start`, if it has a frequency for every mode."""
    try:
        start_value = surface.terms(start)[0]
    except IndexError as error:  # a user's function, which expects more coordinates
        raise ValueError(
            f"the potential fails in dimension {len(start)} ({error}). Give near or mass with one "
            "entry for each coordinate"
        ) from None
    if not np.isfinite(start_value):
        raise ValueError(
            f"the potential or a derivative is not finite at {_at(start)}, where the search "
            f"for its minimum starts. Give a point in the well as {_NEAR}"
        )
    well = surface.downhill(start)
    q = well.centre
    if not (np.isfinite(surface.terms(q)[0]) and surface.newton_step(q)[1] < STATIONARY):
        raise ValueError(
            f"no minimum was found downhill from {_at(start)}: the potential falls without "
            f"end, or flattens into a zero mode. If it has a well, give a point in it as {_NEAR}"
        )
    least = NO_CURVATURE * np.abs(well.curvatures).max()
    softest = well.modes[:, 0]
    along = ", ".join(f"{x:.3g}" for x in softest / np.abs(softest).max() + 0.0)
    if well.curvatures[0] < -least:
        raise ValueError(
            f"{_at(q)} is a saddle point or a summit, and no minimum: the potential falls "
            f"along [{along}]. Give a point in the well that you mean as {_NEAR}"
        )
    if not well.curvatures[0] > least:
        raise ValueError(
            f"there is no minimum with a frequency for every mode: at {_at(q)} the potential "
            f"is flat along [{along}], a zero mode. Take translations and rotations out of "
            f"the coordinates, or give a point in a well as {_NEAR}"
        )
    return well


def _at(q: Array) -> str:
    return f"q = [{', '.join(f'{x:.6g}' for x in q + 0.0)}]"
