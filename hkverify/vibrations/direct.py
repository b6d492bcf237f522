"""Levels without trajectories: on a grid in one or two modes, and else by diagonalisation.

A mode that leads into a hole of the polynomial, or that is floppy, is *held still* for the levels
that it would spoil. Its effect on them is then taken from perturbation theory, and counts as error.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.formula.polynomial import Polynomial, Quanta
from hkverify.model.minimum import Well
from hkverify.model.potentials.potential import Potential
from hkverify.molecules import kinetic
from hkverify.molecules.molecule import Molecule
from hkverify.observables.estimate import PARTS, LevelsEstimate
from hkverify.vibrations import molecular
from hkverify.vibrations.diagonalisation import Eigenstate, diagonalise
from hkverify.vibrations.ladder import Operator, keys_of, normal_symbol
from hkverify.vibrations.perturbation import Derivatives
from hkverify.vibrations.sinc_grid import solve_on_grid
from hkverify.vibrations.well import NormalModes, expand
from hkverify.vibrations.well_errors import with_well_errors

_METHOD, _RESONANCE, _POTENTIAL = map(PARTS.index, ("method", "resonance", "potential"))
#: A level is one of a resonance if others have this share of its state.
_RESONANT = 0.1
#: A held mode's quartic and cubic terms nearly cancel. A bare polynomial lacks the higher terms
#: that keep them so, so this share of the quartic ones is in doubt; a convention.
_NOT_CANCELLED = 0.1
#: A fundamental is vague if its error is above this share of ħω, which is most anharmonicities.
_VAGUE = 0.15
#: An energy is rounded to about this share of itself.
_ROUNDING = 1e-13


def _blank(states: Array, harmonic: Array, bottom: float, solver: str) -> LevelsEstimate:
    """Harmonic levels without any error, whose arrays a solver fills."""
    count = len(states)
    return LevelsEstimate(
        steps=np.zeros(0, int),
        times=np.zeros(0),
        value=harmonic.copy(),
        error=np.zeros(count),
        states=states,
        harmonic=harmonic,
        phase_estimate=np.full(count, np.nan),
        energy_parts=np.zeros((len(PARTS), count)),
        transition_parts=np.zeros((len(PARTS), count)),
        weight=np.ones(count),
        partners=np.full(states.shape, -1),
        other_energy=np.full(count, np.nan),
        other_weight=np.full(count, np.nan),
        bottom=bottom,
        lost=0.0,
        solver=np.array([solver] * count, "U16"),
    )


def on_grid(
    potential: Potential, well: Well, mass: Array, hbar: float, quanta: int
) -> tuple[LevelsEstimate, list[Quanta]]:
    """The bound levels in one or two modes, and the listed states that have none."""
    found = solve_on_grid(potential, well.centre, mass, hbar, quanta, well.modes)
    if not len(found.states) or found.states[0].any():
        raise ValueError("the well is too shallow to hold a level. Check the units and masses")
    bottom = float(potential.survey(well.centre[:, None])[0])
    harmonic = bottom + hbar * (found.states + 0.5) @ well.omega
    levels = _blank(found.states, harmonic, bottom, "grid")
    shifts = found.table_shifts
    levels.energy_parts[_METHOD] = found.errors
    levels.energy_parts[_POTENTIAL] = np.linalg.norm(shifts, axis=1)
    levels.transition_parts[_METHOD, 1:] = np.hypot(found.errors[1:], found.errors[0])
    levels.transition_parts[_POTENTIAL] = np.linalg.norm(shifts - shifts[0], axis=1)
    mixing = "weight", "partners", "other_energy", "other_weight"
    levels = replace(levels, value=found.energies, **{x: getattr(found, x) for x in mixing})
    return levels, found.unbound


def in_parabola(molecule: Molecule, listed: Array) -> LevelsEstimate:
    """The levels of a molecule of which only the Hessian is known. Their error is not."""
    levels = _blank(listed, (listed + 0.5) @ molecule.omega, 0.0, "harmonic")
    levels.energy_parts[_POTENTIAL] = np.inf
    levels.transition_parts[_POTENTIAL, 1:] = np.inf
    if not molecule.surfaces[0].dipole:
        return levels
    intensity = molecular.harmonic_intensities(molecule, listed)
    error = np.where(listed.any(axis=1), np.inf, 0)
    return replace(levels, intensity=intensity, intensity_total_error=error)


class Diagonalised(NamedTuple):
    levels: LevelsEstimate
    #: (D,): the modes that were held still for the ground level or a fundamental, or whose own
    #: fundamental is vague.
    floppy: Array


def by_diagonalisation(
    potential: Potential,
    modes: NormalModes,
    hbar: float,
    listed: Array,
    workers: int,
    progress: Callable[[int, int], object],
) -> Diagonalised:
    """The levels of the `listed` states (K, D).

    One with quanta in a held mode gets its place from perturbation theory, and an infinite error.
    """
    solver = _Solver(potential, modes, hbar, listed)
    moving = np.ones(len(modes.omega), bool)
    if isinstance(potential, Molecule):
        moving = potential.surfaces[0].coordinates.floppiness <= 1
    floppy = ~moving
    pending = np.ones(len(listed), bool)
    while True:
        rows = np.flatnonzero(pending & ~listed[:, ~moving].any(axis=1))
        if not len(rows) or not moving.any():
            break
        rows = np.union1d([0], rows)
        operator, misfit = solver.hamiltonian(moving)
        states = listed[np.ix_(rows, moving)]
        found = diagonalise(operator, hbar * modes.omega[moving], states, workers, progress)
        sound = [k for k, level in enumerate(found) if np.isfinite(level.error())]
        if sound:
            solver.enter(rows[sound], [found[k] for k in sound], moving, misfit(states[sound]))
            pending[rows[sound]] = False
        if len(sound) == len(rows):
            break
        # The way into a hole shows as quanta that the state did not have. Of two modes that share
        # it, the softer is to blame.
        gained = sum(level.gained_quanta() for k, level in enumerate(found) if k not in sound)
        culprit = np.flatnonzero(moving)[np.argmax(gained / modes.omega[moving])]
        moving[culprit] = False
        floppy[culprit] = listed[rows[pending[rows]]].sum(axis=1).min(initial=2) < 2
    if isinstance(potential, Molecule):  # whose derivatives are at hand
        potential = potential.with_own_parabola
    levels = with_well_errors(solver.finished(floppy), potential, modes, hbar, ~floppy)
    fundamentals = listed.sum(axis=1) == 1
    errors = levels.transition_total_error[fundamentals]
    is_vague = errors > _VAGUE * hbar * listed[fundamentals] @ modes.omega
    return Diagonalised(levels, floppy | listed[fundamentals][is_vague].any(axis=0))


class _Solver:
    """Collects the `levels`, which start as those of perturbation theory with unknown errors."""

    def __init__(
        self, potential: Potential, modes: NormalModes, hbar: float, listed: Array
    ) -> None:
        self.potential = potential
        self.modes = modes
        self.hbar = hbar
        self.derivatives = Derivatives.of(potential, modes, hbar)
        self.perturbed = self.derivatives.levels(listed, tamed=True)
        bottom = float(potential.survey(modes.centre[:, None])[0])
        harmonic = bottom + hbar * (listed + 0.5) @ modes.omega
        levels = _blank(listed, harmonic, bottom, "vpt2")
        levels.energy_parts[_METHOD] = levels.transition_parts[_METHOD, 1:] = np.inf
        #: The ground level, and each other one's distance from it and from its next level.
        self.ground = bottom + self.perturbed[0]
        self.transitions = self.perturbed - self.perturbed[0]
        self.splittings = np.full(len(listed), np.nan)
        if isinstance(potential, Molecule) and potential.surfaces[0].dipole:
            levels = replace(
                levels,
                intensity=molecular.harmonic_intensities(potential, listed),
                intensity_total_error=np.full(len(listed), np.inf),
                other_intensity=np.full(len(listed), np.nan),
            )
        self.levels = levels

    def hamiltonian(self, moving: Array) -> tuple[Operator, Callable[[Array], Array]]:
        """H in the `moving` modes, and the error that its series causes in some states (K, M)."""
        if isinstance(self.potential, Molecule):
            function = kinetic.hamiltonian(
                self.potential.equilibrium, self.potential.surfaces[0], moving
            )
            return Operator(normal_symbol(function)), lambda states: np.zeros(len(states))
        expansion = expand(self.potential, self.modes, self.hbar, moving)
        quanta, series = expansion.hamiltonian.quanta, expansion.hamiltonian.anharmonicity
        squares = 2 * np.eye(2 * len(quanta), dtype=np.int8)
        parabola = normal_symbol(Polynomial(squares, np.tile(quanta / 2, 2)))
        series = Polynomial(series.powers.astype(np.int8), series.coefficients)
        symbol = Polynomial.sum_of([parabola, series.joined(np.zeros(len(quanta), np.int8))])
        return Operator(symbol), expansion.misfit

    def enter(self, rows: Array, found: list[Eigenstate], moving: Array, misfit: Array) -> None:
        """Take these levels. The first is the ground level with the same modes `moving`."""
        levels, ground = self.levels, found[0]
        states = levels.states[np.ix_(rows, moving)]
        held = self.perturbed[rows] - self.derivatives.restricted(moving).levels(states, tamed=True)
        zero_point = self.derivatives.quanta[~moving].sum() / 2
        # (levels, causes): how far each cause of doubt moves each level. Common moves cancel.
        shifts = (held - zero_point)[:, None]
        if isinstance(self.potential, Molecule):
            doubts = molecular.Doubts(self.potential, found, moving)
            shifts = np.hstack([shifts, doubts.shifts])
        else:
            to_held = self.derivatives.quartic[moving][:, ~moving].sum(axis=1)
            first_order = (states + 0.5) @ to_held / 8
            shifts = np.column_stack([shifts, _NOT_CANCELLED * first_order, np.diag(misfit)])
        if levels.solver[0] == "vpt2":
            self.ground = levels.bottom + ground.energy() + held[0]
            levels.energy_parts[:, 0] = 0
            levels.energy_parts[_METHOD, 0] = ground.error() + _ROUNDING * abs(self.ground)
            levels.energy_parts[_POTENTIAL, 0] = np.linalg.norm(shifts[0])
            levels.weight[0] = ground.stages[-1].vectors[0, 0] ** 2
        levels.solver[rows] = "diagonalisation"

        for k, (row, level) in list(enumerate(zip(rows, found, strict=True)))[1:]:
            below = ground.energy(len(level.stages) - 1)
            self.transitions[row] = level.energy() - below + held[k] - held[0]
            parts = levels.transition_parts[:, row]
            parts[_METHOD] = level.error(ground) + _ROUNDING * self.transitions[row]
            parts[_POTENTIAL] = np.linalg.norm(shifts[k] - shifts[0])
            other = self._enter_mixing(row, level, moving)
            levels.energy_parts[:, row] = np.hypot(parts, levels.energy_parts[:, 0])
            if levels.intensity is not None:
                assert levels.intensity_total_error is not None
                assert levels.other_intensity is not None
                mixing = np.linalg.norm(parts) / self.splittings[row] if other else 0.0
                intensities = doubts.intensities(k, other, abs(self.transitions[row]), mixing)
                levels.intensity[row], levels.intensity_total_error[row] = intensities[:2]
                levels.other_intensity[row] = intensities[2]

    def _enter_mixing(self, row: int, level: Eigenstate, moving: Array) -> Eigenstate | None:
        """Enter its weight and its resonance. Returns the level with the state's next share."""
        levels, stage = self.levels, level.stages[-1]
        shares = stage.vectors[:, level.number] ** 2
        gaps = stage.energies - level.energy()
        error = float(np.linalg.norm(levels.transition_parts[:, row]))
        # Degenerate levels mix at random, so only their sum of a state has a meaning.
        unresolved = abs(level.correction()) + levels.transition_parts[_POTENTIAL, row]
        is_same = np.abs(gaps) <= unresolved + _ROUNDING * abs(level.energy())
        levels.weight[row] = shares[is_same].sum()
        if shares[~is_same].sum() < _RESONANT:
            return None
        other = int(np.where(is_same, 0, shares).argmax())
        exchange = np.abs(stage.vectors[level.number] * stage.vectors[other])
        exchange[level.number] = 0
        partner = np.zeros(len(moving), int)
        partner[moving] = stage.states[exchange.argmax()]
        levels.partners[row] = partner
        levels.other_weight[row] = shares[other]
        self.splittings[row] = gaps[other]
        # Two states that mix lie apart by the splitting, times the difference of their shares. If
        # that is within the errors, it is unclear which level has more of this one.
        own = shares[level.number]
        detuning = abs(gaps[other]) * (own - shares[other]) / (own + shares[other])
        if abs(detuning) < 3 * error and keys_of(partner[None]) not in keys_of(levels.states):
            levels.transition_parts[_RESONANCE, row] = abs(gaps[other])
        return Eigenstate(level.stages, other)

    def finished(self, floppy: Array) -> LevelsEstimate:
        value = self.ground + self.transitions
        levels = replace(self.levels, value=value, other_energy=value + self.splittings)
        if levels.intensity_total_error is not None:
            levels.intensity_total_error[0] = 0
        # A level that was found in a mode with a hole is no better than the series.
        in_held = levels.states[:, floppy].any(axis=1)
        doubt = in_held * np.abs(self.transitions - (self.perturbed - self.perturbed[0]))
        for parts in levels.energy_parts, levels.transition_parts:
            parts[_POTENTIAL] = np.hypot(parts[_POTENTIAL], doubt)
        return levels
