"""A quantum solution on a grid that is shown to suffice, for bound and free packets alike.

The grid fills a box, with a layer around it that absorbs what leaves. Two things can be wrong with
it, and `settle` measures both. If it is too short, the layer takes probability. If it is too coarse
for the state or for the potential, the solution changes when all points are moved by half a cell,
since that turns the sign of what is aliased.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from hkverify.accuracy.findings import Allowance, Unaffordable
from hkverify.accuracy.grid import (
    Axes,
    GridReader,
    SplitOperator,
    cell_volume,
    grid_points,
    on_grid,
    spacings,
)
from hkverify.arrays import Array
from hkverify.engines import cost
from hkverify.model.states.state import State
from hkverify.observables.wavefunction import MOST_POINTS

# The first box is only a guess, which `settle` tests and enlarges. So these are conventions.
#: It holds this share of a pilot's trajectories; the rest may have escaped.
_HELD = 0.98
#: It reaches this many of the frozen Gaussians' widths beyond them, in position and in momentum.
_MARGIN = 2.5
#: The fastest wave on the grid loses this many e-folds of amplitude in the layers at both ends.
_ATTENUATION = 4


@dataclass(frozen=True, eq=False)
class Box:
    """From `low` to `high`, with points at most `spacing` apart and a `layer` beyond; each (D,)."""

    low: Array
    high: Array
    spacing: Array
    layer: Array

    @classmethod
    def around(cls, q: Array, p: Array, widths: Array, hbar: float) -> Self:
        """The box for trajectories q, p (D, times, N) of Gaussians with the `widths` (D,) in q."""
        low = np.quantile(q.min(axis=1), 1 - _HELD, axis=1) - _MARGIN * widths
        high = np.quantile(q.max(axis=1), _HELD, axis=1) + _MARGIN * widths
        momentum = np.quantile(np.abs(p).max(axis=1), _HELD, axis=1) + _MARGIN * hbar / widths
        spacing = np.pi * hbar / momentum
        return cls(low, high, spacing, layer=np.maximum(2 * widths, 5 * spacing))

    @property
    def points(self) -> float:
        """About how many there are. It costs nothing to ask, however many."""
        return math.prod(((self.high - self.low + 2 * self.layer) / self.spacing + 1).tolist())

    @cached_property
    def axes(self) -> Axes:
        """Even axes through the box and its layer, of lengths that suit the Fourier transform."""
        from scipy import fft  # slow to import

        ends = zip(self.low - self.layer, self.high + self.layer, self.spacing, strict=True)
        return tuple(
            np.linspace(first, last, fft.next_fast_len(math.ceil((last - first) / spacing) + 1))
            for first, last, spacing in ends
        )

    @property
    def shifted_axes(self) -> Axes:
        """The points halfway between those of `axes`."""
        return tuple(x + h / 2 for x, h in zip(self.axes, spacings(self.axes), strict=True))

    def absorption(self, axes: Axes, mass: Array, hbar: float) -> Array:
        """The rate (*grid) at which ψ decays: nought inside, and rising as a parabola outside."""
        fastest = np.pi * hbar / self.spacing / mass
        peaks = 1.5 * _ATTENUATION * fastest / self.layer  # a parabola's mean is a third of this
        rate = np.zeros([len(x) for x in axes])
        for k, x in enumerate(np.ix_(*axes)):
            depth = np.maximum(np.maximum(self.low[k] - x, x - self.high[k]), 0) / self.layer[k]
            rate += peaks[k] * depth**2
        return rate

    def longer(self, absorbed: Array) -> Self:
        """Grown by half at each end that took much of the density `absorbed`, on `axes`."""
        taken = np.zeros((2, len(self.axes)))
        for k, x in enumerate(np.ix_(*self.axes)):
            taken[0, k] = absorbed.sum(where=x < self.low[k])
            taken[1, k] = absorbed.sum(where=x > self.high[k])
        below, above = (taken >= 0.1 * taken.max()) * (self.high - self.low) / 2
        return replace(self, low=self.low - below, high=self.high + above)

    def finer(self) -> Self:
        """The same region, with more points."""
        return replace(self, spacing=self.spacing / 1.5)


class Solution(NamedTuple):
    """The readers' values; the last ψ; the probability absorbed, and about where (*grid)."""

    values: dict[str, Array]
    psi: Array
    lost: float
    absorbed: Array


@dataclass(frozen=True, eq=False)
class QuantumProblem:
    """`state` in the `potential`, a function of positions (D, N), for `steps` of `dt`.

    Classically it stays in the box `visited`, where its total and potential energies lie between
    the two `energies`.
    """

    potential: Callable[[Array], Array]
    visited: Box
    energies: tuple[float, float]
    state: State
    mass: Array
    hbar: float
    dt: float
    steps: int
    #: The reckoned time for one value of the potential.
    point_seconds: float

    @property
    def ceiling(self) -> float:
        """An energy far above the state's, at which the potential ends."""
        low, high = self.energies
        return high + 20 * (high - low)

    def potential_on(self, axes: Axes) -> Array:
        """Its values (*grid), cut off far above the state, and on cliffs beyond its reach."""
        low, high = self.energies
        points = grid_points(axes)
        values = self.potential(points.reshape(-1, len(axes)).T.copy()).reshape(points.shape[:-1])
        values = np.where(np.isfinite(values), np.minimum(values, self.ceiling), self.ceiling)
        beyond = ((points < self.visited.low) | (points > self.visited.high)).any(axis=-1)
        # A cliff levels off well below the state's energies, and gently, or it would reflect.
        brink = np.min(values, where=~beyond, initial=low - (high - low))
        depth = np.maximum(brink - values, 0)
        return np.maximum(values, brink) - (high - low) * np.tanh(depth / (high - low))

    def probability_on_cliffs(self, psi: Array, axes: Axes) -> float:
        """How much of ψ lies where `potential_on` has levelled off, and so moves too slowly."""
        true = self.potential(grid_points(axes).reshape(-1, len(axes)).T.copy())
        levelled = self.potential_on(axes).ravel() > true
        return float(np.linalg.norm(psi.ravel()[levelled]) ** 2) * cell_volume(axes)

    def seconds(self, box: Box, stages: int, readers: Mapping[str, GridReader]) -> float:
        """The reckoned time for one solution with that many stages in a step."""
        readings = sum(len(reader.steps) for reader in readers.values() if reader.costly)
        # A costly reading, such as ψ on another grid, takes about as long as 30 steps.
        steps = (self.steps + 1) * stages + 30 * readings
        return cost.grid_seconds(steps, box.points) + box.points * self.point_seconds

    def solve(
        self, box: Box, axes: Axes, stages: Sequence[float], readers: Mapping[str, GridReader]
    ) -> Solution:
        """Solve on axes through the box. `stages` are the Strang steps' shares of dt."""
        propagator = SplitOperator(self.potential_on(axes), axes, self.mass, self.hbar)
        rate = box.absorption(axes, self.mass, self.hbar)
        start = on_grid(self.state, axes, self.hbar)
        times = [share * self.dt for share in stages]
        functions = {name: reader.on(axes) for name, reader in readers.items()}
        found: dict[str, dict[int, ArrayLike]] = {
            name: dict.fromkeys(reader.steps.tolist(), 0.0) for name, reader in readers.items()
        }
        # What seeps under the ceiling is next to nothing, but an operator may be huge there.
        reachable = propagator.potential < self.ceiling
        density = np.zeros(rate.shape)
        walk = propagator.walk(start, times, self.steps, absorber=np.exp(-rate * self.dt))
        for step, psi in enumerate(walk):
            for name, function in functions.items():
                if step in found[name]:
                    found[name][step] = function(psi * reachable if readers[name].costly else psi)
            if step % 8 == 0:  # often enough to tell where the layer absorbs
                density += np.abs(psi) ** 2
        values = {
            name: np.array([found[name][step] for step in reader.steps.tolist()])
            for name, reader in readers.items()
        }
        lost = float(np.linalg.norm(start) ** 2 - np.linalg.norm(psi) ** 2) * cell_volume(axes)
        return Solution(values, psi, max(lost, 0.0), density * rate)


def settle(
    problem: QuantumProblem,
    stages: Sequence[float],
    readers_in: Callable[[Box], Mapping[str, GridReader]],
    tolerance: Callable[[str, GridReader, Array], float],
    allowance: Allowance,
    scales: Mapping[str, float],
) -> tuple[Box, Solution, dict[str, float]]:
    """The first box that is long and fine enough, the solution in it, and each reader's error.

    `tolerance(name, reader, values)` is the error allowed to a reader, in the measure of its
    `size`. `scales` has the size of those readers' values that are not about 1.
    Raises `Unaffordable` if the allowance runs out first, or the grid would be too large.
    """
    box = problem.visited
    losses = [np.inf, np.inf]
    while True:
        allowance.require(2 * problem.seconds(box, len(stages), {}))  # before any array is made
        if not box.points <= MOST_POINTS:
            raise Unaffordable
        readers = readers_in(box)
        seconds = problem.seconds(box, len(stages), readers)
        allowance.spend(seconds)
        found = problem.solve(box, box.axes, stages, readers)
        allowed = {name: tolerance(name, x, found.values[name]) for name, x in readers.items()}

        # Probability has left for good if a box grew twice, and still absorbs half as much.
        may_return = 0.0 if found.lost > 0.5 * losses[-2] else found.lost
        too_short = {
            name: scales.get(name, 1) * (found.lost**0.5 if reader.needs_all else may_return)
            for name, reader in readers.items()
        }
        if any(too_short[name] > allowed[name] for name in readers):
            losses.append(found.lost)
            box = box.longer(found.absorbed)
            continue

        allowance.spend(seconds)
        shifted = problem.solve(box, box.shifted_axes, stages, readers)
        # The two err in opposite ways, each by half their difference.
        too_coarse = {
            name: reader.size(found.values[name] - shifted.values[name]).max() / 2
            for name, reader in readers.items()
        }
        if all(too_coarse[name] <= allowed[name] for name in readers):
            return box, found, {x: math.hypot(too_short[x], too_coarse[x]) for x in readers}
        box = box.finer()


def energies_met(potential: Array, kinetic: Array) -> tuple[float, float]:
    """`QuantumProblem.energies`, from the two energies (times, N) along a pilot."""
    return float(np.nanmin(potential)), float(np.nanmax(potential[0] + kinetic[0]))
