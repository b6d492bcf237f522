"""The minimum of a potential, and its normal modes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array
from hkverify.formula.arithmetic import ARRAYS
from hkverify.model.potentials.force_field import ForceField
from hkverify.model.potentials.harmonic import Harmonic
from hkverify.model.potentials.morse import Morse
from hkverify.model.potentials.potential import Potential
from hkverify.model.potentials.tabulated import Tabulated

# The search counts lengths in the width of the stiffest mode's ground state, where it starts, and
# energies in that mode's quantum. In those units the following numbers are conventions.
#: The first step is short, and steps grow only while the potential is like its parabola, so that
#: no barrier is jumped.
_SEARCH = {"gtol": 1e-10, "initial_trust_radius": 0.5, "max_trust_radius": 1e6, "maxiter": 500}
#: A point is stationary if Newton's step from it is below this many of each mode's own widths.
_STATIONARY = 1e-6
#: Newton's steps after the search. Each doubles the digits, which the search cannot do once the
#: energy no longer changes but for rounding.
_POLISHING_STEPS = 3
#: A curvature below this share of the largest is zero: its frequency is 10⁴ times lower.
_NO_CURVATURE = 1e-8
#: A coupling below this share of the largest curvature is rounding, and would turn degenerate
#: modes at random.
_NO_COUPLING = 1e-11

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
    surface = _Surface(potential, mass, hbar)
    with np.errstate(all="ignore"):
        centre = surface.minimum(start)
    size = len(start)
    if isinstance(potential, ForceField) and np.abs(centre).max() < _STATIONARY * hbar**0.5:
        return NormalModes(np.zeros(size), hbar**0.5 * np.eye(size), potential.omega)
    if potential.extent and not potential.extent[0] < centre[0] < potential.extent[1]:
        raise ValueError("the table has no minimum between its ends, and so no levels")
    curvatures, vectors = surface.curvatures(centre)
    omega = np.sqrt(curvatures)
    return NormalModes(centre, vectors / np.sqrt(np.outer(mass, omega) / hbar), omega)


def _at(q: Array) -> str:
    return f"q = [{', '.join(f'{x:.6g}' for x in q + 0.0)}]"


class _Surface:
    """A potential with its derivatives by mass-weighted coordinates."""

    def __init__(self, potential: Potential, mass: Array, hbar: float) -> None:
        self.potential = potential
        self.root_mass = np.sqrt(mass)
        self.hbar = hbar

    def terms(self, q: Array) -> tuple[float, Array, Array]:
        """V, its gradient (D,) and its Hessian (D, D). V is infinite where one has no value."""
        try:
            terms = self.potential.terms(list(q[:, None]), ARRAYS)
        except IndexError as error:  # a user's function, which expects more coordinates
            raise ValueError(
                f"the potential fails in dimension {len(q)} ({error}). Give near or mass with one "
                "entry for each coordinate"
            ) from None
        if not terms.finite():
            return np.inf, np.zeros(len(q)), np.zeros((len(q), len(q)))
        gradient = terms.gradient_array()[:, 0] / self.root_mass
        hessian = terms.hessian_matrix()[..., 0] / np.outer(self.root_mass, self.root_mass)
        return float(np.ravel(terms.value)[0]), gradient, hessian

    def curvatures(self, q: Array) -> tuple[Array, Array]:
        """The squared frequencies (D,), rising, and their directions as columns."""
        hessian = self.terms(q)[2]
        hessian[np.abs(hessian) < _NO_COUPLING * np.abs(hessian).max()] = 0
        curvatures, vectors = np.linalg.eigh(hessian)
        return curvatures, vectors

    def newton_step(self, q: Array) -> tuple[Array, float]:
        """The step (D,) to a stationary point, and its length in the modes' own widths."""
        curvatures, vectors = self.curvatures(q)
        least = max(_NO_CURVATURE * np.abs(curvatures).max(), np.finfo(float).tiny)
        curvatures = np.where(np.abs(curvatures) > least, curvatures, least)
        along_modes = -(self.terms(q)[1] @ vectors) / curvatures
        widths = (self.hbar**2 / np.abs(curvatures)) ** 0.25
        return vectors @ along_modes / self.root_mass, float(np.abs(along_modes / widths).max())

    def minimum(self, start: Array) -> Array:
        """The position (D,) of the minimum downhill from `start`."""
        if not np.isfinite(self.terms(start)[0]):
            raise ValueError(
                f"the potential or a derivative is not finite at {_at(start)}, where the search "
                f"for its minimum starts. Give a point in the well as {_NEAR}"
            )
        q = start
        if not self.newton_step(q)[1] < _STATIONARY:
            q = self._downhill(q)
        for _ in range(_POLISHING_STEPS):
            step, length = self.newton_step(q)
            if length < 1:
                q = q + step
        if not (np.isfinite(self.terms(q)[0]) and self.newton_step(q)[1] < _STATIONARY):
            raise ValueError(
                f"no minimum was found downhill from {_at(start)}: the potential falls without "
                "end, or flattens into a zero mode. If it has a well, give a point in it as "
                f"{_NEAR}"
            )
        self._check_curvatures(q)
        return q

    def _downhill(self, start: Array) -> Array:
        from scipy import optimize  # slow to import

        start_value, gradient, hessian = self.terms(start)
        # On a straight slope, the frequency of a bouncing ball takes the place of a mode's.
        bouncing = (gradient @ gradient / self.hbar) ** (1 / 3)
        omega = np.abs(np.linalg.eigvalsh(hessian)).max() ** 0.5 or bouncing
        length = (self.hbar / omega) ** 0.5
        energy = self.hbar * omega

        def position(x: Array) -> Array:
            return start + length * x / self.root_mass

        def value_and_gradient(x: Array) -> tuple[float, Array]:
            value, gradient, _ = self.terms(position(x))
            return (value - start_value) / energy, gradient * length / energy

        def curvature(x: Array) -> Array:
            return self.terms(position(x))[2] * length**2 / energy

        found = optimize.minimize(
            value_and_gradient,
            np.zeros(len(start)),
            jac=True,
            hess=curvature,
            method="trust-ncg",
            options=_SEARCH,
        )
        return position(found.x)

    def _check_curvatures(self, q: Array) -> None:
        curvatures, vectors = self.curvatures(q)
        least = _NO_CURVATURE * np.abs(curvatures).max()
        direction = vectors[:, 0] / self.root_mass
        along = ", ".join(f"{x:.3g}" for x in direction / np.abs(direction).max() + 0.0)
        if curvatures[0] < -least:
            raise ValueError(
                f"{_at(q)} is a saddle point or a summit, and no minimum: the potential falls "
                f"along [{along}]. Give a point in the well that you mean as {_NEAR}"
            )
        if not curvatures[0] > least:
            raise ValueError(
                f"there is no minimum with a frequency for every mode: at {_at(q)} the potential "
                f"is flat along [{along}], a zero mode. Take translations and rotations out of "
                f"the coordinates, or give a point in a well as {_NEAR}"
            )
