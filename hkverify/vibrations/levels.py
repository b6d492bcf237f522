"""`levels`: a molecule's vibrational levels from one run, and the observable that it sums."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from hkverify import engines, validate
from hkverify.arrays import Array
from hkverify.diagnostics import on_values
from hkverify.engines.interface import SUBSETS, Frame, padded, subset_counts
from hkverify.formula.polynomial import Polynomial, PolynomialTable, root_factorial
from hkverify.model.potentials.potential import Potential
from hkverify.model.problem import PotentialLike, Problem, as_potential, masses, pose
from hkverify.model.states.gaussian import Gaussian
from hkverify.observables.estimate import Display, LevelsEstimate
from hkverify.observables.observable import Observable, Snapshot
from hkverify.observables.tally import Sums, Tally, pooled
from hkverify.runs.archive import PathLike
from hkverify.runs.checkpoint import earlier_run
from hkverify.runs.choices import EarlierRun, Request
from hkverify.runs.driver import warn
from hkverify.runs.result import Result
from hkverify.runs.run import ProgressFunction, Run, RunOptions
from hkverify.texts import Description
from hkverify.units import Units
from hkverify.vibrations.estimator import ListedStates, Signals, estimate_levels
from hkverify.vibrations.hamiltonian import Hamiltonian, Projector
from hkverify.vibrations.settings import INTEGRATOR, Settings, choose_settings, listed_states
from hkverify.vibrations.well import Expansion, NormalModes, expand, find_modes, starting_point
from hkverify.vibrations.well_errors import with_well_errors

if TYPE_CHECKING:  # both are slow to import
    import pandas as pd
    from matplotlib.axes import Axes

#: The estimate's name in a result, and that of its files.
NAME = "levels"
#: The most levels in one run, and the most quanta. The sums of more would take gigabytes, and a
#: higher state is too far from the ground state, around which the trajectories start.
_MOST_LEVELS = 500
_MOST_QUANTA = 8
#: A well is refused if its anharmonicity shifts a fundamental, to first order, by this many of its
#: quanta. In x²/2 + λx⁴ that is λ = 4/3, where the level is over twice the harmonic one.
_MOST_ANHARMONICITY = 4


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


def levels(
    potential: PotentialLike,
    *,
    quanta: int = 1,
    mass: ArrayLike | None = None,
    hbar: float = 1.0,
    near: ArrayLike | None = None,
    trajectories: int | None = None,
    tolerance: float | None = None,
    seed: int | None = None,
    engine: str = "auto",
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    checkpoint_every: float | None = None,
    progress: ProgressFunction | None = None,
) -> LevelsResult:
    """The vibrational levels of a well, each with its sampling error and its total error.

    The minimum and its normal modes are found, and the time step, the length of the signal, its
    damping and what to discard are chosen. One set of trajectories gives all levels.

    Parameters
    ----------
    potential : ForceField, Expression, Tabulated, Morse, Harmonic or PythonPotential
        As for `propagate`. One that fits any dimension takes it from `near` or `mass`, or has 1.
    quanta : int, default 1
        The most quanta in a listed state: 0 gives the ground state, 1 adds the fundamentals, and 2
        the overtones and combinations.
    mass : float or (D,) array_like, optional
        By default 1, or a force field's own.
    hbar : float, default 1
        Planck's constant ħ.
    near : float or (D,) array_like, optional
        The well is the one downhill from this point. By default that is the potential's `q_eq`, a
        table's lowest point, or the origin.
    trajectories : int, optional
        How many to run; with `tolerance`, how many at most. By default 8192 to 32768, as their
        cost allows, or 64 times that with `tolerance`.
    tolerance : float, optional
        Stop after the first batch that brings the sampling error of every energy and transition
        below it. It is an energy.
    seed, engine, workers, executor, checkpoint, checkpoint_every, progress : optional
        As for `propagate`. A run that resumes takes all choices from its checkpoint.

    Returns
    -------
    Result
        With the methods `to_dataframe` and `plot`. Modes are in a force field's own order, and
        else by rising frequency. `result["levels"]` has the arrays.

    Raises
    ------
    ValueError, TypeError
        For a bad argument; if the search starts on a saddle point or finds no minimum; or if the
        well has a zero mode, or is nothing like its parabola.
    StorageError, ClusterError
        As `propagate` does.

    Warns
    -----
    AccuracyWarning
        For each reason not to trust a level; `result.warnings` keeps them.

    Examples
    --------
    The levels of this Morse oscillator are 0.4975 and 1.4775:

    >>> import hkverify as hk
    >>> morse = hk.Morse.from_anharmonicity(omega=1.0, chi=0.01)
    >>> table = hk.levels(morse, trajectories=4096, seed=1).to_dataframe()
    >>> table["state"].tolist()
    [(0,), (1,)]
    >>> bool((abs(table["energy"] - [0.4975, 1.4775]) < 3 * table["energy_total_error"]).all())
    True
    """
    options = RunOptions(
        trajectories=1 if trajectories is None else trajectories,
        seed=seed,
        tolerance=tolerance,
        engine=engine,
        workers=workers,
        executor=executor,
        checkpoint=checkpoint,
        checkpoint_every=checkpoint_every,
        progress=progress,
    ).checked()
    wanted = LevelsProblem(potential, mass, hbar, near, quanta, Units())
    earlier = None if checkpoint is None else earlier_run(checkpoint)
    run = wanted.run(options, trajectories is not None, [earlier] if earlier else [])
    result = execute(run)
    warn(result.warnings)
    return result


def execute(run: Run) -> LevelsResult:
    """The result of a `LevelsProblem.run`. Its warnings are kept in it, and not issued."""
    result = run.execute()
    problem = run.job.problem
    observable = run.job.observe[NAME]
    assert isinstance(observable, Levels)
    estimate = replace(result[NAME], display=Display(units=problem.units))
    modes = observable.settings.modes
    estimate = with_well_errors(estimate, problem.potential, modes, problem.hbar)
    caveats = on_values.of_levels(estimate, result.caveats)
    entries = {field.name: getattr(result, field.name) for field in fields(result)}
    return replace(LevelsResult(**entries), estimates={NAME: estimate}, caveats=tuple(caveats))


class LevelsProblem:
    """The arguments of `levels` that say what to compute, checked, with the well's `modes`."""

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
        self.quanta = _checked_quanta(quanta, size)
        self.units = units
        start = starting_point(self.potential, near, size)
        self.modes = find_modes(self.potential, start, self.mass, self.hbar)

    def run(self, options: RunOptions, counted: bool, earlier_runs: Iterable[EarlierRun]) -> Run:
        """The run. Unless the trajectories are `counted` by the user, their number is chosen.

        The first of the `earlier_runs` that is of this very problem supplies all choices.
        """
        posed = next(filter(None, map(self._continuing, earlier_runs)), None)
        problem, observable = posed or self._afresh(options.engine)
        if not counted:
            factor = 1 if options.tolerance is None else 64  # room to reach the tolerance
            options = replace(options, trajectories=factor * observable.settings.trajectories)
        return Run.of(problem, {NAME: observable}, observable.settings.sampling, "random", options)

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
        if stored["kind"] != NAME or stored["quanta"] != self.quanta:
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
            unit_mass = (self.mass == 1).all() and self.potential.masses is None
            quantum = self.units.energy(hamiltonian.quanta[mode])
            remedy = "Was the mass left out? It is 1" if unit_mass else "Check the units and masses"
            raise ValueError(
                "the well is nothing like its parabola, so its levels cannot be assigned to "
                f"harmonic states: the mode with ħω = {quantum} "
                f"has an anharmonicity of {ratios[mode]:.2g} times that. It is almost a zero mode, "
                f"or the well is too shallow. {remedy}"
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


# The observable: blocks of the matrices ⟨bra|U(t)|n⟩ and ⟨bra|H U(t)|n⟩. Each trajectory's term of
# ⟨0|U(t)|0⟩ gives its term of ⟨m|U(t)|n⟩, if it is multiplied by α(t)^m conj α(0)^n/√(m! n!). So
# one set of trajectories serves all harmonic states, and sums of them. The kets are trial states,
# and the bras are trial states and harmonic ones.

#: The jackknife needs a few trajectories in each of its subsets.
_FEWEST_TRAJECTORIES = 8 * SUBSETS
#: Gaussians are projected so many at a time that their numbers are about this many, which stay in
#: the cache; but at least `_FEWEST_AT_ONCE`, or calls into NumPy would cost more than their work.
_NUMBERS_AT_ONCE = 2**17
_FEWEST_AT_ONCE = 16


def _in_subsets(values: Array) -> Array:
    """(..., SUBSETS, n) for (..., N), filled up with zeros. Trajectory j is in j mod SUBSETS."""
    *shape, size = values.shape
    filled = np.zeros((*shape, padded(size, SUBSETS)), complex)
    filled[..., :size] = values
    return filled.reshape(*shape, -1, SUBSETS).swapaxes(-1, -2).copy()


class Levels(Observable):
    """The sums for a well's levels with up to that many `quanta`."""

    is_state = False

    def __init__(self, settings: Settings, expansion: Expansion, quanta: int) -> None:
        super().__init__()
        self.settings = settings
        self.quanta = quanta
        listed = np.array(listed_states(len(settings.modes.omega), quanta))
        harmonic = expansion.hamiltonian.harmonic(listed)
        self._listed = ListedStates(listed, harmonic, expansion.misfit(listed), expansion.bottom)
        self._to_modes = np.linalg.inv(settings.modes.axes)

        states = [trial.states[0] for trial in settings.trials]
        plain = [Polynomial.of({state: 1.0}) for state in states]
        trials = [trial.polynomial() for trial in settings.trials]
        self._kets = PolynomialTable([ket.scaled(1 / root_factorial(ket.powers)) for ket in trials])
        self.projector = Projector(expansion.hamiltonian, [*plain, *trials])

        # Blocks overlap, so each pair of a ket and a bra is summed once.
        number = {state: index for index, state in enumerate(states)}
        blocks = [[number[state] for state in block.states] for block in settings.blocks]
        pairs = sorted({(ket, bra) for block in blocks for ket in block for bra in block})
        kets, bras = np.transpose(pairs)
        self._bras_of_ket = np.split(bras, np.flatnonzero(np.diff(kets)) + 1)
        place = {pair: index for index, pair in enumerate(pairs)}
        #: For each block, the pair (bras, kets) of each of its entries.
        self._places = [
            np.array([[place[ket, bra] for ket in block] for bra in block]) for block in blocks
        ]
        self.pairs = len(pairs)

    def steps(self, problem: Problem) -> Array:
        return np.arange(0, problem.steps + 1, self.settings.stride)

    def check_points(self, trajectories: int, scrambles: int | None) -> None:
        if trajectories < _FEWEST_TRAJECTORIES:
            raise ValueError(
                f"trajectories must be at least {_FEWEST_TRAJECTORIES} for levels, "
                f"got {trajectories}"
            )

    def memory(self, problem: Problem, trajectories: int, copies: int) -> float:
        return 16.0 * copies * len(self.steps(problem)) * SUBSETS * self.pairs * 4

    def _amplitudes(self, q: Array, p: Array, hbar: float) -> Array:
        """α (D, N) of the Gaussians at q, p (D, N)."""
        modes = self.settings.modes
        x = np.einsum("ki,in->kn", self._to_modes, q - modes.centre[:, None])
        momenta = np.einsum("ik,in->kn", modes.axes, p) / hbar
        return (x + 1j * momenta) / np.sqrt(2)

    def sums(self, frame: Frame, snapshot: Snapshot) -> Sums:
        problem = snapshot.problem
        overlaps = problem.state.overlaps(
            frame.q, frame.p, problem.gamma, problem.hbar, frame.phase
        )
        terms = frame.amplitude * overlaps.conj()
        start = self._amplitudes(frame.sample.q, frame.sample.p, problem.hbar)
        # Far out, the overlap is zero, but a power of α might overflow.
        now = np.where(terms == 0, 0, self._amplitudes(frame.q, frame.p, problem.hbar))

        size = len(terms)
        terms, start, now = map(_in_subsets, (terms, start, now))
        numbers = 4 * len(self.settings.trials) * terms.shape[-1]
        at_once = max(_NUMBERS_AT_ONCE // numbers, 1)
        matrices = []
        for first in range(0, SUBSETS, at_once):
            snapshot.poll()
            some = slice(first, first + at_once)
            kets = self._kets(start[:, some].reshape(problem.dimension, -1)).conj()
            kets = kets.reshape(-1, *terms[some].shape) * terms[some]
            bras = self._bras(now[:, some].reshape(problem.dimension, -1))
            matrices.append(self._sum_pairs(bras.reshape(-1, 4, *terms[some].shape), kets))
        return {
            "matrix": np.concatenate(matrices),
            "counts": subset_counts(size),
            "probability": frame.sample.probability.sum(),
            "lost": frame.sample.probability[~frame.kept].sum(),
        }

    def _bras(self, alpha: Array) -> Array:
        """(states, 4, N): the harmonic and the trial state, and then both with H."""
        states = len(self.settings.trials)
        found = np.empty((states, 4, alpha.shape[1]), complex)
        size = max(_NUMBERS_AT_ONCE // self.projector.width, _FEWEST_AT_ONCE)
        for first in range(0, alpha.shape[1], size):
            some = slice(first, first + size)
            found[..., some] = self.projector(alpha[:, some]).reshape(4, states, -1).swapaxes(0, 1)
        return found

    def _sum_pairs(self, bras: Array, kets: Array) -> Array:
        """Σ bra · ket (subsets, pairs, 4), for `bras` (states, 4, subsets, n) and `kets` alike."""
        # As real dot products, which einsum does several times as fast as complex ones.
        parts = np.stack([kets.conj(), 1j * kets.conj()], axis=1).view(float)
        sums = [
            np.einsum("bksn,csn->sbkc", bras.view(float)[rows], part, order="C")
            for rows, part in zip(self._bras_of_ket, parts, strict=True)
        ]
        return np.concatenate(sums, axis=1).view(complex)[..., 0]

    def _levels(self, problem: Problem, groups: Sequence[Tally]) -> LevelsEstimate:
        total = pooled(groups)
        signals = Signals(
            steps=self.steps(problem),
            sums=total["matrix"],
            counts=total["counts"][0],
            places=self._places,
            lost=total["lost"] / total["probability"],
        )
        return estimate_levels(signals, self.settings, self._listed, problem.hbar)

    def errors(self, problem: Problem, groups: Sequence[Tally]) -> Array:
        """For each level, the larger of the sampling errors of its energy and its transition."""
        levels = self._levels(problem, groups)
        return np.maximum(levels.error, levels.transition_error)

    def estimate(self, problem: Problem, groups: Sequence[Tally], error: Array) -> LevelsEstimate:
        return self._levels(problem, groups)

    def describe(self) -> Description:
        return {"kind": "levels", "quanta": self.quanta} | self.settings.describe()
