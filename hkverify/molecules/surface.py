"""A molecule's potential and dipole as polynomials in curved coordinates, with their doubts.

Each way of making a surface also makes a few others that its data allow as well. Their distances
from it, the `doubts`, size its error.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.formula.polynomial import Polynomial, all_powers
from hkverify.molecules.curved import CurvedCoordinates, taylor_series
from hkverify.molecules.equilibrium import Equilibrium
from hkverify.molecules.fitting import SURPLUS, GradientFit, fit_values, terms
from hkverify.molecules.record import Field

#: Up to this many modes a surface has the sixth degree by default, and above it the fourth.
_SEXTIC_UP_TO = 6
#: The fewest forces by default. With the minimum and its Hessian, a triatomic then takes under 200.
_FEWEST_FORCES = 140
#: No force is taken where some |y| is larger. A bond then has a third of the energy to break.
_LONGEST = 0.6
#: A fit is repeated without each of so many parts of its points,
_FOLDS = 8
#: and its error is this many of their standard deviations: so that among a molecule's many levels
#: hardly any moves further when more forces come.
_DEVIATIONS = 2
#: Curved coordinates leave about this share of what a quartic field in q misses, as in ethylene.
_LEFT_BY_CURVING = 1 / 7


class Surface(NamedTuple):
    """V and the dipole's three components, if they are known, as polynomials in s."""

    coordinates: CurvedCoordinates
    potential: Polynomial
    dipole: tuple[Polynomial, ...]

    def __call__(self, q: Array) -> Array:
        """(1 or 4, n): V and the dipole, at q (n, D)."""
        s = self.coordinates.curve(q).T
        return np.array([each(s) for each in (self.potential, *self.dipole)])


def widths(coordinates: CurvedCoordinates, quanta: float = 1.5) -> Array:
    """(D,): the standard deviations of points that cover states with about that many `quanta`.

    A floppy mode goes half as far as one that is just not floppy, or it spoils the others' fit.
    """
    floppiness = coordinates.floppiness
    variance = 0.5 + quanta / max(len(floppiness), 3)
    return np.asarray(np.sqrt(variance) / np.where(floppiness > 1, 2 * floppiness, 1))


def draw(coordinates: CurvedCoordinates, s: Array, count: int) -> Array:
    """q (count, D) of the first of the points `s` (n, D) that have one."""
    _, q = coordinates.straightened(s[np.abs(s @ coordinates.slopes.T).max(axis=1) < _LONGEST])
    if len(q) < count:
        raise ValueError(
            "normal coordinates cannot describe this molecule: in most of its ground state, a bond "
            "is broken or has turned too far"
        )
    return q[:count]


def scattered(
    coordinates: CurvedCoordinates, moving: Array, count: int, quanta: float = 1.5
) -> tuple[Array, Array]:
    """q for about that many Gaussian points s with the `widths`, in the modes that are `moving`.

    With them come their weights (n,) in the harmonic ground state. They lie in opposite pairs, so
    that the terms of odd degree leave those of even degree alone.
    """
    half = np.random.default_rng(0).standard_normal((count // 2, len(moving))) * moving
    normal = np.vstack([half, -half])
    s = normal * widths(coordinates, quanta)
    found, q = coordinates.straightened(s)
    return q, np.exp((normal**2 / 2 - s**2).sum(axis=1))[found]


def count_of_forces(dimension: int, asked: int | None) -> int:
    """How many forces a fit takes. Raises a ValueError if those `asked` for are too few."""

    def needed(degree: int) -> int:
        return -(-SURPLUS * terms(dimension, degree) // dimension)

    if asked is None:
        return max(needed(6 if dimension <= _SEXTIC_UP_TO else 4), _FEWEST_FORCES)
    if asked < needed(4):
        raise ValueError(f"forces must be at least {needed(4)} for {dimension} modes, got {asked}")
    return asked


def fitted(
    coordinates: CurvedCoordinates, q: Array, gradients: Array, dipoles: Array | None
) -> list[Surface]:
    """The surface through ∂V/∂q (n, D) and the `dipoles` (n, 3) at q (n, D); and others.

    Those are fits without a part of the points, which show the noise; and one that favours the
    outer points, which shows the pull of the terms that the polynomial lacks.
    """
    s, jacobians = coordinates(q)
    slopes = np.linalg.solve(jacobians.swapaxes(1, 2), gradients[..., None])[..., 0]
    degree = 6 if SURPLUS * terms(s.shape[1], 6) <= s.size else 4
    dipole_degree = max(
        n for n in range(1, 5) if n == 1 or SURPLUS * terms(s.shape[1], n) <= len(s)
    )
    fit = GradientFit(s, degree)

    def polynomials(weights: Array) -> list[Polynomial]:
        found = [fit(slopes, weights)]
        if dipoles is not None:
            powers, coefficients = fit_values(s, dipoles, dipole_degree, weights)
            found += [Polynomial(powers, column) for column in coefficients.T]
        return found

    def surface(found: list[Polynomial]) -> Surface:
        return Surface(coordinates, found[0], tuple(found[1:]))

    best = polynomials(np.ones(len(s)))

    def doubt(weights: Array, scale: float) -> Surface:
        changed = [
            Polynomial(own.powers, own.coefficients + scale * (new.coefficients - own.coefficients))
            for own, new in zip(best, polynomials(weights), strict=True)
        ]
        return surface(changed)

    folds = np.arange(len(s)) % _FOLDS
    jackknife = [
        doubt(1.0 * (folds != fold), _DEVIATIONS * (1 - 1 / _FOLDS) ** 0.5)
        for fold in range(_FOLDS)
    ]
    ranks = np.linalg.norm(s / fit.widths, axis=1).argsort().argsort()
    return [surface(best), *jackknife, doubt(0.1 + (ranks / len(s)) ** 2, 1.0)]


def carried(equilibrium: Equilibrium, field: Field, dipole: list[Array]) -> list[Surface]:
    """The surface with a given Taylor series in q, and another.

    `dipole` has that one's derivatives (D, 3) and (D, D, 3), as far as they are known. The series
    does not tell how it goes on. The second surface is the series itself, in straight coordinates.
    """
    return [
        Surface(each, each.carried(field.constants), dipole_series(each, dipole))
        for each in (CurvedCoordinates(equilibrium), CurvedCoordinates(equilibrium, straight=True))
    ]


def doubts(surfaces: list[Surface], q: Array, is_fitted: bool) -> Array:
    """(C, 1 or 4, n): changes of V and of the dipole at q (n, D), from `fitted` or `carried` ones.

    The squares of what they do to a result add up to the square of its error.
    """
    best, *others = (each(q) for each in surfaces)
    changes = np.array(others) - best
    if is_fitted:
        return np.asarray(changes)
    # No bond tells how a torsion goes on. If the degrees fall as a geometric series, the next two
    # are V₃V₄/V₂ and V₄²/V₂. In a cosine, and in a Morse curve, they are about half of that.
    coordinates, potential, _ = surfaces[0]
    s, degrees = coordinates.curve(q).T, potential.powers.sum(axis=1)
    second, third, fourth = (potential.select(degrees == n)(s) for n in (2, 3, 4))
    continued = np.zeros((2, *best.shape))
    continued[:, 0] = np.array([third, fourth]) * fourth / second / 2
    return np.concatenate([_LEFT_BY_CURVING * changes, continued])


def dipole_series(
    coordinates: CurvedCoordinates, derivatives: list[Array]
) -> tuple[Polynomial, ...]:
    """The dipole in s, from none, one or two of its `derivatives` (D, 3) and (D, D, 3) in q."""
    if not derivatives:
        return ()
    first, *second = derivatives
    if second:
        bending = np.tensordot(coordinates.derivatives()[0], coordinates.inverse.T @ first, (0, 0))
        derivatives = [first, second[0] - bending]
    powers = all_powers(len(first), 2)
    return tuple(taylor_series(powers, [x[..., k] for x in derivatives]) for k in range(3))


def refitted(
    surface: Surface, to_old: Callable[[Array], Array], coordinates: CurvedCoordinates, q: Array
) -> Polynomial:
    """A surface's V in another isotope's `coordinates`, from its gradients at those q (n, D).

    `to_old` turns such points into the surface's own q.
    """
    step = 1e-4
    gradients = [
        surface(to_old(q + shift))[0] - surface(to_old(q - shift))[0]
        for shift in step * np.eye(q.shape[1])
    ]
    return fitted(coordinates, q, np.transpose(gradients) / (2 * step), None)[0].potential
