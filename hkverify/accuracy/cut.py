"""One cut through a problem, solved both by Herman–Kluk and by quantum dynamics.

Both take the same Verlet step, so its error cancels in their difference. The trajectories move in
a table, on the NumPy engine: nothing is compiled, and the cost is the same for any potential.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hkverify.accuracy.findings import Allowance
from hkverify.accuracy.grid import (
    Axes,
    GridReader,
    cell_volume,
    overlap_reader,
    spacings,
    state_reader,
)
from hkverify.accuracy.modes import Modes
from hkverify.accuracy.side_runs import is_typical, sobol_sample
from hkverify.accuracy.solver import Box, QuantumProblem, energies_met, settle
from hkverify.arrays import Array
from hkverify.engines import cost, load
from hkverify.engines.interface import never_stop
from hkverify.formula.arithmetic import Math, Real
from hkverify.model.potentials.potential import Potential, Terms
from hkverify.model.problem import Problem
from hkverify.model.states.eigenstate import HarmonicEigenstate
from hkverify.model.states.gaussian import Gaussian, Superposition, normalisation
from hkverify.model.states.state import State
from hkverify.observables.wavefunction import MOST_POINTS
from hkverify.sampling.densities import GaussianDensity
from hkverify.texts import Description

#: The independent scrambles of Sobol points, whose spread tells noise from the method's error.
SCRAMBLES = 4
#: ω·dt for the sharpest curvature that the pilot met. Verlet's frequency is then off by 0.17%.
_PHASE_PER_STEP = 0.2
#: Nor may a typical trajectory cross more than this share of a cell of the grid in one step.
_CELL_PER_STEP = 0.5
#: Overlaps are taken at every this many steps, which is 15 times in a period or more.
_OVERLAP_EVERY = 2
#: The error allowed to the quantum solution: a third of the least error that a budget is judged by.
_TOLERANCE = 3e-3
#: The names of the quantum solver's readings of ψ and of the autocorrelation.
_PSI = "\0psi"
OWN = "\0own"


class CutRequest(NamedTuple):
    """Overlaps with the `bras` until `time`, and wavefunctions near the `snapshots` (S,)."""

    time: float
    bras: Mapping[str, State]
    snapshots: Array


class SolvedCut(NamedTuple):
    """The cut along the modes `chosen`. Its energies are counted from `zero`, near their mean.

    `overlaps` has an entry for each bra and for the state itself, `OWN`, at the `times`. `psi` is
    at the snapshots, on `axes`, and `escaped` is the probability that has left them by then.
    Each has 1 + SCRAMBLES rows: the quantum solution, and then Herman–Kluk from each scramble.
    """

    chosen: Sequence[int]
    zero: float
    times: Array
    overlaps: dict[str, Array]
    axes: Axes
    psi: Array
    escaped: Array


def negligible(modes: Modes, hbar: float) -> Array:
    """Which entries (D, D) of the modes' anharmonicity are only rounding, beside a quantum."""
    quanta = hbar * np.diagonal(modes.gamma)
    return modes.anharmonicity < 1e-7 * np.sqrt(np.outer(quanta, quanta))


class CutProblem:
    """The potential and the state along the `chosen` modes, in the mean field of the others."""

    def __init__(
        self, whole: Problem, modes: Modes, chosen: Sequence[int], request: CutRequest
    ) -> None:
        hbar = whole.hbar
        self.whole = whole
        self.chosen = chosen
        self.gamma = np.diagonal(modes.gamma)[chosen]
        state = state_factor(whole.state, modes, chosen, hbar)
        self.bras = {
            name: state_factor(bra, modes, chosen, hbar) for name, bra in request.bras.items()
        } | {OWN: state}

        couplings = ~negligible(modes, hbar)[chosen]
        #: Whether the method has any error in it.
        self.anharmonic = bool(couplings[:, chosen].any())
        coupled = np.delete(couplings, chosen, axis=1).any()
        others = modes.places[:, : 16 if coupled else 1]  # to average over, if they matter
        field = mean_field(whole.potential, modes, chosen, others)
        self._anchors = modes.centre[:, None] + modes.vectors @ others

        q, p = (x[chosen] for x in modes.paths)
        box = Box.around(q, p, np.sqrt(hbar / self.gamma), hbar)
        q, p = q[:, ::8], p[:, ::8]  # a few of the pilot's times give its energies
        potential = field(q.reshape(len(q), -1)).reshape(q[0].shape)
        kinetic = (p**2).sum(axis=0) / 2
        self.zero = float(np.nanmean(potential[0] + kinetic[0]))

        crossing = np.sqrt((p**2).mean(axis=(1, 2))) / box.spacing
        rate = max(modes.fastest(chosen) / _PHASE_PER_STEP, crossing.max() / _CELL_PER_STEP)
        # A spline joins the overlaps, and needs 8 of them.
        steps = _OVERLAP_EVERY * max(math.ceil(request.time * rate / _OVERLAP_EVERY), 8)
        self.problem = QuantumProblem(
            potential=lambda s: field(s) - self.zero,
            visited=box,
            energies=energies_met(potential - self.zero, kinetic),
            state=state,
            mass=np.ones(len(chosen)),
            hbar=hbar,
            dt=request.time / steps,
            steps=steps,
            point_seconds=others.shape[1] * cost.point_seconds(whole),
        )
        self.overlap_steps = np.arange(0, steps + 1, _OVERLAP_EVERY)
        self.snapshot_steps = np.rint(request.snapshots / self.problem.dt).astype(int)

    def background(self) -> float:
        """The whole potential's mean where the other modes are. Each cut's energy holds it once."""
        return float(np.nanmean(self.whole.potential.survey(self._anchors)))

    def seconds(self, trajectories: int) -> float:
        """The reckoned time for `solve`, if its first grid suffices."""
        box = self.problem.visited
        if not box.points <= MOST_POINTS:
            return math.inf
        quantum = 2 * self.problem.seconds(box, 1, self._readers(box))
        return quantum + self._semiclassical_seconds(box, trajectories)

    def _semiclassical_seconds(self, box: Box, trajectories: int) -> float:
        if not self.anharmonic:
            return 0.0
        size = len(self.chosen)
        table = TaylorTable.evaluations(box.points, size) * self.problem.point_seconds
        steps = self.problem.steps * size * (1 + len(self.bras)) / 2
        # A Gaussian's values at three points take as long as one operation of a step.
        sums = len(self.snapshot_steps) * size * box.points ** (1 / size) / 3
        return (
            table
            + cost.plain_seconds(steps, trajectories)
            + cost.seconds(sums * trajectories, "numpy")
        )

    def solve(self, trajectories: int, seed: int, allowance: Allowance) -> SolvedCut:
        """Both solutions. Raises `Unaffordable` if the grid would have to grow too much."""
        box, solution, _ = settle(
            self.problem, [1.0], self._readers, lambda *_: _TOLERANCE, allowance, {}
        )
        psi = solution.values.get(_PSI, np.empty((0, *solution.psi.shape)))
        left = (np.abs(psi) ** 2).sum(axis=tuple(range(1, psi.ndim))) * cell_volume(box.axes)
        if self.anharmonic:
            allowance.spend(self._semiclassical_seconds(box, trajectories))
            our_overlaps, our_psi, our_escaped = self._semiclassical(box, trajectories, seed)
        else:  # the method is exact
            our_overlaps, our_psi, our_escaped = solution.values, psi, 1 - left

        def rows(quantum: Array, ours: Array) -> Array:
            return np.array([quantum, *np.broadcast_to(ours, (SCRAMBLES, *quantum.shape))])

        return SolvedCut(
            chosen=self.chosen,
            zero=self.zero,
            times=self.overlap_steps * self.problem.dt,
            overlaps={name: rows(solution.values[name], our_overlaps[name]) for name in self.bras},
            axes=box.axes,
            psi=rows(psi, our_psi),
            escaped=rows(1 - left, our_escaped),
        )

    def _readers(self, box: Box) -> dict[str, GridReader]:
        hbar = self.problem.hbar
        readers = {
            name: overlap_reader(x, self.overlap_steps, hbar) for name, x in self.bras.items()
        }
        if len(self.snapshot_steps):
            # What escapes is counted apart, and need not be followed.
            readers[_PSI] = state_reader(self.snapshot_steps, box.axes)._replace(needs_all=False)
        return readers

    def _semiclassical(
        self, box: Box, size: int, seed: int
    ) -> tuple[dict[str, Array], Array, Array]:
        """A `SolvedCut`'s overlaps, ψ and escaped, from `size` trajectories; a row a scramble."""
        problem = replace(
            self.whole,
            potential=TaylorTable(self.problem.potential_on, box.axes),
            state=self.problem.state,
            dt=self.problem.dt,
            steps=self.problem.steps,
            mass=self.problem.mass,
            gamma=np.diag(self.gamma),
            integrator="verlet",
        )
        # Overlaps gain from a narrower density than wavefunctions do.
        density = GaussianDensity(4 if len(self.snapshot_steps) else 3)
        sample = sobol_sample(problem, density, size, SCRAMBLES, seed)
        dynamics = load("numpy").start(problem, sample, never_stop)
        first, last = (np.array([[axis[k]] for axis in box.axes]) for k in (0, -1))
        inside = np.ones(size, bool)
        psi = np.empty((SCRAMBLES, len(self.snapshot_steps), *map(len, box.axes)), complex)
        escaped = np.empty(psi.shape[:2])
        overlaps, waiting = [], []
        stops = np.union1d(self.overlap_steps, self.snapshot_steps)
        for step, gap in zip(stops.tolist(), np.diff(stops, prepend=0).tolist(), strict=True):
            dynamics.advance(gap)
            frame = dynamics.frame()
            inside &= ((frame.q > first) & (frame.q < last)).all(axis=0)  # as the layer absorbs
            counted = inside & is_typical(frame.prefactor)
            amplitude = np.where(counted, frame.amplitude, 0) * (SCRAMBLES / size)
            terms = _FrozenTerms(frame.q.copy(), frame.p.copy(), frame.phase, amplitude)
            if (now := self.snapshot_steps == step).any():
                psi[:, now] = self._on_grid(terms, box.axes)[:, None]
                lost = np.where(inside, 0, sample.probability).reshape(SCRAMBLES, -1)
                escaped[:, now] = lost.mean(axis=1, keepdims=True)
            if step % _OVERLAP_EVERY == 0:
                waiting.append(terms)
            if len(waiting) * size >= 2**15 or step == problem.steps:  # many terms at once
                overlaps.append(self._overlaps(waiting, problem.gamma))
                waiting = []
        by_name = dict(zip(self.bras, np.concatenate(overlaps, axis=-1), strict=True))
        return by_name, psi, escaped

    def _overlaps(self, series: Sequence["_FrozenTerms"], gamma: Array) -> Array:
        """(bras, SCRAMBLES, T) for the terms at T times."""
        q, p, phase, amplitude = (np.concatenate(x, axis=-1) for x in zip(*series, strict=True))
        hbar = self.problem.hbar
        terms = [
            amplitude * x.overlaps(q, p, gamma, hbar, phase).conj() for x in self.bras.values()
        ]
        sums = np.reshape(terms, (len(terms), len(series), SCRAMBLES, -1)).sum(axis=-1)
        return np.nan_to_num(sums.swapaxes(1, 2))

    def _on_grid(self, terms: "_FrozenTerms", axes: Axes) -> Array:
        """(SCRAMBLES, *grid). The width is diagonal, so each Gaussian is a product along axes."""
        hbar = self.problem.hbar
        weights = terms.amplitude * np.exp(1j * terms.phase)
        weights *= normalisation(np.diag(self.gamma), hbar)
        sums = []
        for own in np.split(np.arange(len(weights)), SCRAMBLES):
            along = zip(axes, terms.q[:, own], terms.p[:, own], self.gamma, strict=True)
            first, *second = (_gaussians(axis, q, p, gamma, hbar) for axis, q, p, gamma in along)
            first *= weights[own]
            sums.append(first @ second[0].T if second else first.sum(axis=1))
        return np.array(sums)


def _gaussians(axis: Array, q: Array, p: Array, gamma: float, hbar: float) -> Array:
    """Unnormalised Gaussians (X, N) with the centres q, p (N,), on an even axis.

    Their plane waves are geometric series, which spares a sine and a cosine at every point.
    """
    values = np.empty((len(axis), len(q)), complex)
    values[0] = np.exp(1j * p * (axis[0] - q) / hbar)
    ratio = np.exp(1j * p * spacings((axis,)) / hbar)
    for before, row in itertools.pairwise(values):
        np.multiply(before, ratio, out=row)
    values *= np.exp((axis[:, None] - q) ** 2 * (-gamma / (2 * hbar)))
    return values


class _FrozenTerms(NamedTuple):
    """The frozen Gaussians at one time, as in a `Frame`."""

    q: Array
    p: Array
    phase: Array
    amplitude: Array


# A state's factor in a cut. It is exact for a product, and otherwise stands in for it.


def state_factor(state: State, modes: Modes, chosen: Sequence[int], hbar: float) -> State:
    """The state in the `chosen` modes. Its widths along them are kept, and their tilt is not."""
    if isinstance(state, Superposition):
        return _of_superposition(state, modes, chosen, hbar)
    if isinstance(state, HarmonicEigenstate):
        return _of_eigenstate(state, modes, chosen)
    assert isinstance(state, Gaussian)
    return _of_gaussian(state, modes, chosen)


def _of_gaussian(state: Gaussian, modes: Modes, chosen: Sequence[int]) -> Gaussian:
    vectors = modes.vectors[:, chosen]
    q = modes.inverse[chosen, :] @ (state.q - modes.centre)
    return Gaussian(q, state.p @ vectors, np.diagonal(vectors.T @ state.gamma @ vectors))


def _of_eigenstate(state: HarmonicEigenstate, modes: Modes, chosen: Sequence[int]) -> State:
    """Each mode takes the quanta of the coordinate that it is most like."""
    from scipy import optimize  # slow to import

    likeness = modes.inverse * modes.vectors.T
    _, coordinates = optimize.linear_sum_assignment(likeness, maximize=True)
    described = state.describe()
    ground = _of_gaussian(Gaussian(described["q"], described["p"], state.gamma), modes, chosen)
    quanta = [state.quanta[coordinates[k]] for k in chosen]
    return HarmonicEigenstate(quanta, ground.q, ground.p, ground.gamma)


def _of_superposition(
    state: Superposition, modes: Modes, chosen: Sequence[int], hbar: float
) -> State:
    """What is left of it when the other modes are in the state of its largest Gaussian."""
    coefficients = state.coefficients
    if others := [k for k in range(state.dimension) if k not in chosen]:
        rests = [_of_gaussian(part, modes, others) for part in state.gaussians]
        bra = rests[np.abs(coefficients).argmax()]
        coefficients = coefficients * [ket.overlaps(bra.q, bra.p, bra.gamma, hbar) for ket in rests]
    parts = [_of_gaussian(part, modes, chosen) for part in state.gaussians]
    return Superposition(parts, coefficients)


# The potential along a cut, and a table of it for trajectories.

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
