"""What a molecule's levels have beyond a bare potential's: intensities, and the surface's error.

To first order, another surface that the data allow moves a level by its mean distance in that
state. Such means are taken over random points, since they need only one digit.
"""

import numpy as np

from hkverify.arrays import Array
from hkverify.formula.polynomial import Polynomial, root_factorial
from hkverify.molecules.molecule import Molecule
from hkverify.molecules.surface import doubts, scattered
from hkverify.units import KM_PER_MOL
from hkverify.vibrations.diagonalisation import Eigenstate
from hkverify.vibrations.ladder import Operator, keys_of, normal_symbol

#: The points of a mean, and the largest harmonic states of a level that count in it.
_POINTS = 8192
_LARGEST = 60
#: A term of the dipole is left out if it adds less than this share of the largest to a moment.
_NEGLIGIBLE = 1e-5
#: The degrees that a linear dipole lacks change a moment by about this share of the largest, as
#: in water. Each further degree leaves this share of that.
_BEYOND_LINEAR = 0.05
_FALL = 0.25


def _slopes(molecule: Molecule) -> Array:
    """∂μ/∂q (D, 3) at the minimum."""
    dipole = molecule.surfaces[0].dipole
    linear = [each.select(each.powers.sum(axis=1) == 1) for each in dipole]
    return np.transpose([each.coefficients @ each.powers for each in linear])


def harmonic_intensities(molecule: Molecule, states: Array) -> Array:
    """(K,), in km/mol, for `states` (K, D) of a parabola with a linear dipole."""
    of_modes = KM_PER_MOL * molecule.omega * (_slopes(molecule) ** 2).sum(axis=1) / 2
    return np.where(states.sum(axis=1) == 1, states @ of_modes, 0)


def _values(level: Eigenstate, s: Array) -> Array:
    """ψ (n,) at s (M, n), over the harmonic ground state."""
    psi = level.wavefunction()
    psi = psi.select(np.argsort(-np.abs(psi.coefficients), kind="stable")[:_LARGEST])
    return psi.scaled(1 / root_factorial(psi.powers)).smoothed(-1.0)(np.sqrt(2) * s)


class Doubts:
    """For K `levels` in the modes that are `moving`, the first of which is the ground level."""

    def __init__(self, molecule: Molecule, levels: list[Eigenstate], moving: Array) -> None:
        self.levels = levels
        surface = molecule.surfaces[0]
        quanta = max(int(level.wavefunction().powers[level.number].sum()) for level in levels)
        q, weights = scattered(surface.coordinates, moving, _POINTS, quanta + 0.5)
        s = surface.coordinates.curve(q).T[moving]
        psi = np.array([_values(level, s) for level in levels]) * np.sqrt(weights)
        psi /= np.linalg.norm(psi, axis=1, keepdims=True)
        changes = doubts(molecule.surfaces, q, molecule.origin == "forces")  # (C, 1 or 4, n)
        #: (K, C): how far each other surface moves each level.
        self.shifts = psi**2 @ changes[:, 0].T
        if not surface.dipole:
            return

        # μ|0⟩ at each threshold, as the keys of its states and their amplitudes.
        self.acted: list[list[tuple[Array, Array]]] = []
        self.largest = float(np.linalg.norm(_slopes(molecule), axis=1).max()) / 2**0.5
        for component in surface.dipole:
            function = component.restricted(moving).joined(np.zeros(moving.sum(), np.int8))
            operator = Operator(normal_symbol(function))
            stages = range(len(levels[0].stages))
            self.acted.append([self._act(operator, levels[0].wavefunction(k)) for k in stages])

        # A moment is in doubt by the other dipoles, by the degrees that the dipole lacks, and by
        # the other potentials, which mix the states by about their spread over a quantum.
        by_dipoles = np.linalg.norm(changes[:, 1:].reshape(-1, len(q)) @ (psi * psi[0]).T, axis=0)
        degree = int(surface.dipole[0].powers.sum(axis=1).max())
        spreads = (psi**2 @ changes[:, 0].T ** 2 - self.shifts**2).sum(axis=1).clip(min=0) ** 0.5
        lacking = _BEYOND_LINEAR * _FALL ** (degree - 1)
        mixing = spreads / molecule.omega.max() / 2
        self.moment_errors = np.hypot(by_dipoles, self.largest * np.hypot(lacking, mixing))

    def _act(self, operator: Operator, psi: Polynomial) -> tuple[Array, Array]:
        least = _NEGLIGIBLE * self.largest / np.abs(psi.coefficients).clip(min=1e-12)
        coupled = operator.couplings(psi.powers, least)
        amplitudes = coupled.elements * psi.coefficients[coupled.sources]
        return coupled.keys, np.bincount(coupled.targets, amplitudes)

    def _moment(self, level: Eigenstate, stage: int) -> float:
        """|⟨level|μ|0⟩| at that threshold."""
        psi = level.wavefunction(stage)
        own = keys_of(psi.powers)
        components = []
        for keys, amplitudes in (acted[stage] for acted in self.acted):
            _, left, right = np.intersect1d(own, keys, return_indices=True)
            components.append(psi.coefficients[left] @ amplitudes[right])
        return float(np.linalg.norm(components))

    def intensities(
        self, number: int, other: Eigenstate | None, transition: float, mixing: float
    ) -> tuple[float, float, float]:
        """In km/mol: a level's intensity, its error, and that of the `other` in a resonance.

        `mixing` is the level's error over its distance from that one.
        """
        level = self.levels[number]
        last = len(level.stages) - 1
        moment = self._moment(level, last)
        others = self._moment(other, last) if other else np.nan
        turned = min(abs(mixing), 1) * others / 2 if other else 0.0
        parts = moment - self._moment(level, last - 1), self.moment_errors[number], turned
        error = float(np.linalg.norm(parts))
        scale = KM_PER_MOL * transition
        return scale * moment**2, scale * error * (2 * moment + error), scale * others**2
