"""A problem of levels: its well, the solver that suits it, and the result of that."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hkverify import engines, validate
from hkverify.arrays import Array
from hkverify.diagnostics import on_values
from hkverify.diagnostics.caveat import Caveat
from hkverify.diagnostics.health import Diagnostics, of_potential
from hkverify.model.potentials.force_field import ForceField
from hkverify.model.potentials.potential import Potential, PythonPotential
from hkverify.model.problem import PotentialLike, Problem, as_potential, masses, pose, probes
from hkverify.model.states.gaussian import Gaussian
from hkverify.molecules.molecule import Molecule
from hkverify.observables.estimate import PARTS, Display, LevelsEstimate
from hkverify.runs.choices import EarlierRun, Request
from hkverify.runs.result import Result, provenance
from hkverify.runs.run import Run, RunOptions
from hkverify.texts import Description
from hkverify.units import Units
from hkverify.vibrations import diagonalisation, direct
from hkverify.vibrations.hamiltonian import Hamiltonian
from hkverify.vibrations.perturbation import Derivatives
from hkverify.vibrations.settings import INTEGRATOR, Settings, choose_settings, listed_states
from hkverify.vibrations.signals import Levels
from hkverify.vibrations.well import Expansion, NormalModes, expand, find_well, starting_point
from hkverify.vibrations.well_errors import widened, with_well_errors

if TYPE_CHECKING:  # both are slow to import
    import pandas as pd
    from matplotlib.axes import Axes

#: The estimate's name in a result, and that of its files.
NAME = "levels"
#: The most levels in one run, and the most quanta. The sums of more would take gigabytes, and a
#: higher state is too far from the ground state, around which the trajectories start.
_MOST_LEVELS = 500
_MOST_QUANTA = 8
#: The most modes of an anharmonic well. The work for each level grows as their fourth power.
_MOST_MODES = 60
#: Trajectories refuse a well if its anharmonicity shifts a fundamental, to first order, by this
#: many quanta. In x²/2 + λx⁴ that is λ = 4/3, where the level is over twice the harmonic one.
_MOST_ANHARMONICITY = 4
_MASS_LEFT_OUT = "Was the mass left out? It is 1"


@dataclass(frozen=True, eq=False, repr=False)
class LevelsResult(Result):
    """A `Result` whose one estimate, `result["levels"]`, has the levels. Printing it lists them."""

    kinds: ClassVar = (NAME,)

    def to_dataframe(self, **units: str) -> pd.DataFrame:
        """The table: one row for each state, the ground state first.

        Parameters
        ----------
        **units
            Such as `energy="cm^-1"`; by default atomic units.

        Returns
        -------
        pandas.DataFrame
            docs/levels.md explains the columns. A converted one has its unit in its name.
        """
        return self.estimates[NAME].to_dataframe(**units)

    def plot(self, ax: Axes | None = None, **units: str) -> Axes:
        """Draw the levels beside the harmonic ones.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default new ones.
        **units
            Such as `energy="cm^-1"`; by default the problem file's, or atomic units.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return self.estimates[NAME].plot(ax, **units)


class DirectRun(NamedTuple):
    """Stands in the place of a `Run` if no trajectories are needed."""

    potential: Potential
    #: What defines the problem, as its result stores it.
    description: Description
    options: RunOptions


class LevelsProblem:
    """The arguments of `levels` that say what to compute, checked, with the `well`."""

    def __init__(
        self,
        potential: PotentialLike,
        mass: ArrayLike | None,
        hbar: float,
        near: ArrayLike | None,
        quanta: int,
        units: Units,
    ) -> None:
        self.potential = as_potential(potential)
        size = _dimension(self.potential, mass, near)
        self.mass = masses(self.potential, mass, size)
        self.hbar = validate.positive("hbar", hbar)
        self.potential.check(self.mass, self.hbar)
        self.quanta = _checked_quanta(quanta, size)
        self.listed = np.array(listed_states(size, self.quanta))
        self.units = units
        self.molecule = self.potential if isinstance(self.potential, Molecule) else None
        if self.molecule:
            self.solver = "harmonic" if self.molecule.origin == "hessian" else "diagonalisation"
        else:
            self.solver = "grid" if size <= 2 else "diagonalisation"
        if size > _MOST_MODES and self.solver != "harmonic":
            raise ValueError(f"levels take at most {_MOST_MODES} modes, and the well has {size}")
        start = starting_point(self.potential, near, size)
        self.well = find_well(self.potential, start, self.mass, self.hbar)

    @cached_property
    def modes(self) -> NormalModes:
        """Raises a ValueError if the well has a zero mode, which only the grid can take."""
        return NormalModes.of(self.potential, self.well, self.hbar)

    @property
    def lengths(self) -> Array:
        """(D,): the stiffest mode's width along each coordinate, which a flat well has too."""
        return np.sqrt(self.hbar / (self.mass * (self.well.omega.max() or 1)))

    def run(
        self, options: RunOptions, counted: bool, earlier_runs: Iterable[EarlierRun]
    ) -> Run | DirectRun:
        """The run: of trajectories if the user has `counted` them, or if it continues another.

        The first of the `earlier_runs` that is of this very problem supplies all choices.
        """
        posed = next(filter(None, map(self._continuing, earlier_runs)), None)
        if not (posed or counted):
            engines.resolve(options.engine, self.potential)  # only to check it
            return DirectRun(self.potential, self._describe(), options)
        return self._run_of(posed or self._afresh(options.engine), options, counted)

    def _run_of(self, posed: tuple[Problem, Levels], options: RunOptions, counted: bool) -> Run:
        problem, observable = posed
        if not counted:
            factor = 1 if options.tolerance is None else 64  # room to reach the tolerance
            options = replace(options, trajectories=factor * observable.settings.trajectories)
        return Run.of(problem, {NAME: observable}, observable.settings.sampling, "random", options)

    def _describe(self) -> Description:
        place = [*self.well.centre.round(9) + 0.0, *self.well.omega]
        potential = self.potential.describe()
        if isinstance(self.potential, PythonPotential):
            points = probes(self.well.centre[:, None], self.lengths)
            self.potential.check_derivatives(points, self.lengths)
            potential["values"] = [f"{value:.10e}" for value in self.potential(*points.T)]
        return {
            "potential": potential,
            "mass": self.mass.tolist(),
            "hbar": self.hbar,
            "well": [float(f"{x:.6g}") for x in place],
            "observe": [{"name": NAME, "kind": NAME, "quanta": self.quanta}],
        }

    def most_seconds(self, workers: int) -> float:
        """About the longest that a run without trajectories takes."""
        if self.solver != "diagonalisation":
            return 0.0
        return diagonalisation.most_seconds(len(self.listed), len(self.mass), workers)

    def execute(self, run: Run | DirectRun) -> LevelsResult:
        """The result of a `run`. Its warnings are kept in it, and not issued."""
        if isinstance(run, DirectRun):
            result, estimate, caveats = self._by_the_best_solver(run)
        else:
            result = run.execute()
            estimate, caveats = self._from_trajectories(run, result)
        estimate = replace(_above_ground(estimate), display=Display(units=self.units))
        estimate = replace(estimate, vpt2=self._vpt2(estimate.states))
        caveats += on_values.of_levels(estimate, result.caveats, explained=bool(caveats))
        entries = {field.name: getattr(result, field.name) for field in fields(result)}
        return replace(LevelsResult(**entries), estimates={NAME: estimate}, caveats=tuple(caveats))

    def _by_the_best_solver(self, run: DirectRun) -> tuple[Result, LevelsEstimate, list[Caveat]]:
        """The result without its estimate, the estimate, and the caveats on that."""
        seed = run.options.seed or 0
        result = Result(
            estimates={},
            trajectories=0,
            converged=None if run.options.tolerance is None else True,
            diagnostics=Diagnostics(1.0, 1.0, 0.0, 0.0, 0, 0.0),
            caveats=tuple(of_potential(self.potential, self.units)),
            problem=run.description | {"seed": seed},
            provenance=provenance("numpy"),
        )
        estimate, caveats = self._directly(run.options)
        # A polynomial's holes are its own, and trajectories fall into them too. Another potential's
        # may be those of its series, which trajectories need only near the minimum.
        is_series = not isinstance(self.potential, ForceField | Molecule)
        if not (caveats and is_series and self.solver == "diagonalisation"):
            return result, estimate, caveats
        try:
            options = replace(run.options, seed=seed, checkpoint=None, progress=None)
            second = self._run_of(self._afresh(options.engine), options, counted=False)
        except ValueError:  # the well is beyond them too
            return result, estimate, caveats
        ran = second.execute()
        estimate = _better_rows(estimate, self._from_trajectories(second, ran)[0])
        if "trajectories" not in estimate.solver:
            return result, estimate, caveats
        return replace(ran, problem=result.problem), estimate, []

    def _directly(self, options: RunOptions) -> tuple[LevelsEstimate, list[Caveat]]:
        if self.molecule and self.solver == "harmonic":
            return direct.in_parabola(self.molecule, self.listed), [on_values.only_harmonic()]
        if self.solver == "grid":
            found = direct.on_grid(self.potential, self.well, self.mass, self.hbar, self.quanta)
            estimate, caveats = found[0], on_values.unbound(found[1])
        else:
            progress = options.progress or (lambda done, total: None)
            progress(0, len(self.listed))
            estimate, floppy = direct.by_diagonalisation(
                self.potential, self.modes, self.hbar, self.listed, options.worker_count(), progress
            )
            caveats = on_values.floppy(floppy, self.hbar * self.modes.omega, self.units.energy)
        if self._has_unit_mass and not np.isfinite(estimate.total_error[1:]).any():
            caveats = [x._replace(text=f"{x.text}. {_MASS_LEFT_OUT}") for x in caveats]
        return estimate, caveats

    @property
    def _has_unit_mass(self) -> bool:
        return bool((self.mass == 1).all() and self.potential.masses is None)

    def _from_trajectories(self, run: Run, result: Result) -> tuple[LevelsEstimate, list[Caveat]]:
        observable = run.job.observe[NAME]
        assert isinstance(observable, Levels)
        modes = observable.settings.modes
        estimate = with_well_errors(result[NAME], self.potential, modes, self.hbar)
        if not self.molecule:
            return estimate, []
        solved, caveats = self._directly(replace(run, progress=None))
        return _of_molecule(estimate, self.molecule, solved), caveats

    def _vpt2(self, states: Array) -> Array:
        """The transitions (K,) by perturbation theory; NaN if that has no harmonic start."""
        if self.well.is_flat:
            return np.full(len(states), np.nan)
        energies = Derivatives.of(self.potential, self.modes, self.hbar).levels(states)
        if self.molecule and self.solver != "harmonic":
            energies += self.molecule.equilibrium.rotation_shifts(states)
        return energies - energies[0]

    def _afresh(self, engine: str) -> tuple[Problem, Levels]:
        expansion = expand(self.potential, self.modes, self.hbar)
        self._check_parabola(expansion.hamiltonian)
        engine = engines.resolve(engine, self.potential)
        problem_with = partial(self._problem, self.modes)
        settings = choose_settings(
            problem_with, engine, self.modes, expansion.hamiltonian, self.quanta
        )
        return self._posed(settings, expansion)

    def _continuing(self, earlier: EarlierRun) -> tuple[Problem, Levels] | None:
        """With the choices of an earlier run; None unless that makes it the same problem."""
        stored = earlier.problem["observe"][0]
        if stored["kind"] != NAME or stored["quanta"] != self.quanta or "modes" not in stored:
            return None
        settings = Settings.from_description(stored)
        if not _same_well(settings.modes, self.modes):
            return None
        expansion = expand(self.potential, settings.modes, self.hbar)
        problem, observable = self._posed(settings, expansion)
        request = Request.of(problem, {NAME: observable}, settings.sampling, "random")
        # Another seed is refused later.
        return (problem, observable) if earlier.is_of(request, seed=None) else None

    def _posed(self, settings: Settings, expansion: Expansion) -> tuple[Problem, Levels]:
        problem = self._problem(settings.modes, settings.dt, settings.steps, settings.discard_above)
        return problem, Levels(settings, expansion, self.quanta)

    def _problem(self, modes: NormalModes, dt: float, steps: int, limit: float | None) -> Problem:
        return pose(
            self.potential,
            Gaussian(modes.centre, gamma=modes.gamma(self.hbar)),
            dt=dt,
            steps=steps,
            mass=self.mass,
            hbar=self.hbar,
            integrator=INTEGRATOR,
            discard_above=limit,
            units=self.units,
        )

    def _check_parabola(self, hamiltonian: Hamiltonian) -> None:
        """Raise if a mode is too anharmonic for harmonic states to be a starting point."""
        means = [hamiltonian.matrix([state])[0, 0] for state in listed_states(len(self.mass), 1)]
        ratios = np.abs(np.subtract(means[1:], means[0]) / hamiltonian.quanta - 1)
        mode = int(ratios.argmax())
        if not ratios[mode] < _MOST_ANHARMONICITY:
            quantum = self.units.energy(hamiltonian.quanta[mode])
            remedy = _MASS_LEFT_OUT if self._has_unit_mass else "Check the units and masses"
            raise ValueError(
                "the well is nothing like its parabola, so its levels cannot be assigned to "
                f"harmonic states: the mode with ħω = {quantum} "
                f"has an anharmonicity of {ratios[mode]:.2g} times that. It is almost a zero mode, "
                f"or the well is too shallow. {remedy}"
            )


def _of_molecule(
    levels: LevelsEstimate, molecule: Molecule, solved: LevelsEstimate
) -> LevelsEstimate:
    """The levels of trajectories, with what only the levels `solved` without them have.

    That is the intensities and the surface's error. Trajectories lack the Coriolis and Watson terms
    too. They are added to first order, which misses by up to an eighth.
    """
    shifts = molecule.equilibrium.rotation_shifts(levels.states) * (molecule.origin != "hessian")
    row = PARTS.index("potential")
    of_energies = np.hypot(shifts / 8, solved.energy_parts[row])
    of_transitions = np.hypot((shifts - shifts[0]) / 8, solved.transition_parts[row])
    return replace(
        widened(levels, "potential", of_energies, of_transitions),
        value=levels.value + shifts,
        other_energy=levels.other_energy + shifts,
        intensity=solved.intensity,
        intensity_total_error=solved.intensity_total_error,
        other_intensity=solved.other_intensity,
    )


def _better_rows(first: LevelsEstimate, second: LevelsEstimate) -> LevelsEstimate:
    """The `second`, with each row from the `first` whose transition has the smaller error there."""
    is_first = first.transition_total_error <= second.transition_total_error
    is_first[0] = first.total_error[0] < second.total_error[0]
    ground = np.where(is_first, first.value, second.value)[0]
    first, second = (
        replace(x, value=x.transition + ground, other_energy=x.other_energy - x.value[0] + ground)
        for x in (first, second)
    )
    names = ["value", "error", "energy_parts", "transition_parts", "phase_estimate", "solver"]
    names += ["weight", "other_energy", "other_weight"]
    rows = {x: np.where(is_first, getattr(first, x), getattr(second, x)) for x in names}
    rows["partners"] = np.where(is_first[:, None], first.partners, second.partners)
    return replace(second, **rows)


def _above_ground(levels: LevelsEstimate) -> LevelsEstimate:
    """A level below the ground level is no answer. Its harmonic transition takes its place."""
    below = ~(levels.transition > 0) & levels.states.any(axis=1)
    unknown = np.where(below, np.inf, 0)
    harmonic = levels.value[0] + levels.harmonic - levels.harmonic[0]
    return replace(
        widened(levels, "method", unknown, unknown),
        value=np.where(below, harmonic, levels.value),
        solver=np.where(below, "harmonic", levels.solver),
    )


def _dimension(potential: Potential, mass: ArrayLike | None, near: ArrayLike | None) -> int:
    """The potential's own, or else that of `mass` or `near`, or else 1."""
    given = {"mass": mass, "near": near}
    vectors = {name: validate.vector(name, x) for name, x in given.items() if x is not None}
    size = validate.common_dimension(**vectors)
    if size and potential.dimension not in (None, size):
        name = next(name for name, vector in vectors.items() if vector.ndim)
        raise ValueError(
            f"{name} has {size} entries, but the potential has dimension {potential.dimension}"
        )
    return potential.dimension or size or 1


def _checked_quanta(quanta: int, dimension: int) -> int:
    quanta = validate.count("quanta", quanta, minimum=0)
    if quanta > _MOST_QUANTA:
        raise ValueError(f"quanta must be at most {_MOST_QUANTA}, got {quanta}")
    if (count := math.comb(dimension + quanta, quanta)) > _MOST_LEVELS:
        raise ValueError(
            f"quanta = {quanta} makes {count} levels in {dimension} modes, and a run takes at most "
            f"{_MOST_LEVELS}. Ask for fewer quanta"
        )
    return quanta


def _same_well(stored: NormalModes, found: NormalModes) -> bool:
    """Whether they agree to a ten-thousandth of the widths and of the frequencies."""
    if stored.omega.shape != found.omega.shape:
        return False
    distance = np.abs(np.linalg.solve(found.axes, stored.centre - found.centre)).max()
    return bool(distance < 1e-4) and np.allclose(stored.omega, found.omega, 1e-4, 0)
