"""Fit a sum of oscillations to a signal, by least squares.

Here time u is counted in units of the damping time, and so energy x in units of a line's width.
Each term of the sum is

    area · exp(−i · x · u − broadening · u²/2).

The broadening is 0 for a sharp level, and is the variance of x for a group of levels that are too
close to tell apart. With a real area, a term's spectrum is a Gaussian, so that terms more than a
few widths apart do not disturb each other. A term alone is fitted to its top, height and curvature.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array

#: A term may grow, but by at most half of what the damping takes away, so that it stays damped.
_LEAST_BROADENING = -0.5
#: Marquardt's damping of a step is at least this, which keeps the equations solvable.
_LEAST_DAMPING = 1e-10


class Oscillations(NamedTuple):
    """The terms of the sum. Each field is (L,), or (L, G) for the changes of G signals."""

    area: Array
    energy: Array
    broadening: Array

    @property
    def heights(self) -> Array:
        """Of their spectra's tops, without the sign. A sharp line is as high as its area."""
        return np.abs(self.area) / np.sqrt(1 + self.broadening)

    def pick(self, which: Array) -> "Oscillations":
        return Oscillations._make(field[which] for field in self)

    def join(self, other: "Oscillations") -> "Oscillations":
        return Oscillations._make(np.concatenate([self, other], axis=1))


@dataclass(frozen=True, eq=False)
class Fitter:
    """Least squares at the `times` (T,), with the spectrum's own window as the `weights` (T,)."""

    times: Array
    weights: Array

    def signal(self, terms: Oscillations) -> Array:
        """Their sum, (T,)."""
        return self._waves(terms) @ terms.area

    def fit(self, start: Oscillations, signal: Array) -> Oscillations:
        """The terms near `start` that fit `signal` (T,) best, by Levenberg and Marquardt's rule.

        SciPy's `least_squares` finds the same terms. But it does not use the normal equations, and
        so takes from 1.5 to 5 times as long for a crowded spectrum, which is seconds.
        """
        terms = start
        waves = self._waves(terms)
        misfit = self._misfit(signal - waves @ terms.area)
        damping = 1e-3
        for _ in range(40):
            slopes = self._slopes(waves, terms.area)
            normal, gradient = self._normal_equations(slopes, signal - waves @ terms.area)
            # A broadening at its limit takes no part in a step that would pass the limit.
            held = np.zeros((3, len(terms.area)), bool)
            held[-1] = (terms.broadening <= _LEAST_BROADENING) & (gradient.reshape(3, -1)[-1] < 0)
            normal[held.ravel()] = normal[:, held.ravel()] = gradient[held.ravel()] = 0
            while True:
                trial = _moved(terms, _solve(normal, gradient, damping))
                waves = self._waves(trial)
                trial_misfit = self._misfit(signal - waves @ trial.area)
                if trial_misfit < misfit:
                    break
                damping *= 10
                if damping > 1e4:  # no step helps any more
                    return terms
            # So small a gain moves no parameter by more than a tenth of its error.
            if misfit - trial_misfit < 1e-4 * misfit:
                return trial
            terms = trial
            misfit = trial_misfit
            damping = max(damping / 10, _LEAST_DAMPING)
        return terms

    def response(self, terms: Oscillations, changes: Array) -> tuple[Oscillations, Array]:
        """To first order, what `changes` (T, G) of the signal do to the terms and the residual."""
        slopes = self._slopes(self._waves(terms), terms.area)
        steps = _solve(*self._normal_equations(slopes, changes), _LEAST_DAMPING)
        shape = 3, len(terms.area), changes.shape[1]
        return Oscillations._make(steps.reshape(shape)), changes - slopes @ steps

    def start_angles(self, terms: Oscillations, changes: Array) -> Array:
        """To first order, the angles (L, G) by which `changes` (T, G) turn the areas, if free."""
        waves = self._waves(terms)
        slopes = np.hstack([1j * waves * terms.area, self._slopes(waves, terms.area)])
        return _solve(*self._normal_equations(slopes, changes), _LEAST_DAMPING)[: len(terms.area)]

    def _waves(self, terms: Oscillations) -> Array:
        """The terms (T, L) without their areas."""
        u = self.times[:, None]
        return np.exp(-1j * terms.energy * u - terms.broadening * u**2 / 2)

    def _slopes(self, waves: Array, area: Array) -> Array:
        """The sum's derivatives (T, 3L) by all parameters, in the order of the fields."""
        u = self.times[:, None]
        each = waves * area
        return np.hstack([waves, -1j * u * each, -(u**2) / 2 * each])

    def _misfit(self, residual: Array) -> float:
        return float(self.weights @ np.abs(residual) ** 2)

    def _normal_equations(self, slopes: Array, residual: Array) -> tuple[Array, Array]:
        """The matrix (3L, 3L) and the right side (3L, …) for real parameters."""
        root = np.sqrt(np.tile(self.weights, 2))[:, None]
        weighted = root * np.vstack([slopes.real, slopes.imag])
        parts = np.concatenate([residual.real, residual.imag])
        return weighted.T @ weighted, (root * weighted).T @ parts


def _solve(normal: Array, right: Array, damping: float) -> Array:
    """The step for normal equations whose diagonal is enlarged by the share `damping`."""
    scale = np.sqrt(np.diagonal(normal))
    scale[scale == 0] = 1
    scaled = normal / np.outer(scale, scale) + damping * np.eye(len(scale))
    return (np.linalg.solve(scaled, (right.T / scale).T).T / scale).T


def _moved(terms: Oscillations, step: Array) -> Oscillations:
    moved = Oscillations._make(np.array(terms) + step.reshape(3, -1))
    return moved._replace(broadening=np.maximum(moved.broadening, _LEAST_BROADENING))
