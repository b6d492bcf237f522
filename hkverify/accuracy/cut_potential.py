"""The potential along one or two modes, and a table of it for trajectories."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from hkverify.accuracy.modes import Modes
from hkverify.accuracy.split_operator import Axes, spacings
from hkverify.arrays import Array
from hkverify.formula.arithmetic import Math, Real
from hkverify.model.potentials.potential import Potential, Terms
from hkverify.texts import Description

#: By the cut's dimension, how many times finer than the solver's grid the potential is evaluated,
#: and how many times finer its spline is tabulated. A cell of the table is then a fiftieth of a
#: width or a twentieth, and its parabola is off by 1e-6 or 1e-5 of the third derivative.
_EVALUATED = {1: 8, 2: 2}
_TABULATED = {1: 32, 2: 10}


def mean_field(
    potential: Potential, modes: Modes, chosen: Sequence[int], others: Array
) -> Callable[[Array], Array]:
    """V as a function of the `chosen` modes (d, N), averaged over places (D, M) of the others."""
    vectors = modes.vectors[:, chosen]
    anchors = modes.centre[:, None] + modes.vectors @ others - vectors @ others[chosen, :]

    def values(s: Array) -> Array:
        offsets = vectors @ s
        return np.mean([potential.survey(x[:, None] + offsets) for x in anchors.T], axis=0)

    return values


class TaylorTable(Potential):
    """A function on a fine grid with its derivatives, as the parabola about the nearest point.

    So a step costs one look-up, however costly the function is. `values_on` gives it on any axes.
    """

    compiles = False

    def __init__(self, values_on: Callable[[Axes], Array], axes: Axes) -> None:
        from scipy import interpolate  # slow to import

        size = self.dimension = len(axes)
        evaluated = _refined(axes, _EVALUATED[size])
        tabulated = _refined(axes, _TABULATED[size])
        values = values_on(evaluated)

        def derivative(*by: int) -> Array:
            found = values
            for k in range(size):
                spline = interpolate.make_interp_spline(evaluated[k], found, k=5, axis=k)
                found = spline(tabulated[k], nu=by.count(k))
            return found.ravel()

        self._pairs = list(itertools.combinations_with_replacement(range(size), 2))
        self._rows = np.column_stack(
            [derivative(), *map(derivative, range(size)), *(derivative(*x) for x in self._pairs)]
        )
        self._axes = tabulated
        self._spacings = spacings(tabulated)

    @staticmethod
    def evaluations(points: float, dimension: int) -> float:
        """How many values it takes, for axes with that many points."""
        return points * _EVALUATED[dimension] ** dimension

    def terms(self, q: Sequence[Real], xp: Math) -> Terms:
        row = np.zeros(np.shape(q[0]), int)
        offsets = []
        for x, axis, spacing in zip(q, self._axes, self._spacings, strict=True):
            x = np.minimum(np.maximum(x, axis[0]), axis[-1])
            nearest = ((x - axis[0]) / spacing + 0.5).astype(int)
            offsets.append(x - axis[0] - spacing * nearest)
            row = row * len(axis) + nearest
        value, *derivatives = self._rows.take(row, axis=0).T
        slopes = derivatives[: len(q)]
        hessian = dict(zip(self._pairs, derivatives[len(q) :], strict=True))
        gradient = list(slopes)
        for (i, j), entry in hessian.items():
            gradient[i] = gradient[i] + entry * offsets[j]
            if i != j:
                gradient[j] = gradient[j] + entry * offsets[i]
        for offset, there, here in zip(offsets, slopes, gradient, strict=True):
            value = value + offset * (there + here) / 2
        return Terms(value, gradient, hessian)

    def describe(self) -> Description:
        return {"kind": "cut"}


def _refined(axes: Axes, times: int) -> Axes:
    return tuple(np.linspace(x[0], x[-1], times * (len(x) - 1) + 1) for x in axes)
