"""The wavefunction on a grid, and the choice of a grid that holds it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array
from hkverify.engines.interface import FAR, Frame
from hkverify.engines.pilot import follow
from hkverify.model.problem import Problem
from hkverify.model.states.gaussian import normalisation
from hkverify.observables.estimate import CLEAR, Estimate
from hkverify.observables.observable import Observable, Snapshot, check_memory
from hkverify.observables.tally import Sums, Tally, independent_error, pooled, spread_error
from hkverify.sampling.densities import SqrtHusimi
from hkverify.texts import Description, short_repr

#: A grid holds the state if at most this share of the transported Husimi density lies beyond it,
#: in position or in momentum. It is a convention: the norm is then right to three digits.
MISSED = 1e-3


def _integral(values: Array, grid: Sequence[Array]) -> Array:
    """(T,), over the grid, of `values` (T, *grid)."""
    for axis in reversed(grid):
        values = (values * np.gradient(axis)).sum(axis=-1)
    return values


def squared_norm(psi: Array, grid: Sequence[Array]) -> Array:
    """∫|ψ|² dx (T,), for `psi` (T, *grid)."""
    return _integral(psi.real**2 + psi.imag**2, grid)


@dataclass(frozen=True, eq=False, repr=False)
class WavefunctionEstimate(Estimate):
    """`value` is (T, *grid shape), `error` is in the L² norm, and `grid` holds the axes."""

    grid: tuple[Array, ...]
    #: V on a one-dimensional grid, for pictures.
    potential: Array | None = None
    kind: str = field(default="wavefunction", kw_only=True)

    def norm(self) -> Array:
        """The L² norm (T,) on the grid. Herman–Kluk does not keep it at 1."""
        return np.sqrt(squared_norm(self.value, self.grid))

    def distance(self, other: "WavefunctionEstimate | ArrayLike") -> Array:
        """The L² distance to another wavefunction on this grid.

        Parameters
        ----------
        other : WavefunctionEstimate, or array (T, *grid shape) or (*grid shape)

        Returns
        -------
        (T,)

        Raises
        ------
        ValueError
            If `other` is on another grid, or has another shape.
        """
        if isinstance(other, WavefunctionEstimate):
            if [x.tolist() for x in self.grid] != [x.tolist() for x in other.grid]:
                raise ValueError("other is on another grid")
            other = other.value
        values = validate.numbers("other", other, complex)
        if values.shape not in (self.value.shape, self.value.shape[1:]):
            raise ValueError(f"other must have shape {self.value.shape}, got {values.shape}")
        return np.sqrt(squared_norm(self.value - values, self.grid))

    def least_error(self) -> Array:
        """The norm must stay 1. That shows only on a grid that holds and resolves the state."""
        return np.maximum(np.abs(self.norm() - 1) - CLEAR * self.error - MISSED, 0)

    def inner(self, other: Self) -> Array:
        return _integral((self.value.conj() * other.value).real, self.grid)


class Wavefunction(Observable):
    """ψ(x, t) of Eq. (22) on a grid, in 1 to 3 dimensions.

    Its estimate has a complex `value` (T, *grid shape), the axes `grid`, and the methods `norm`
    and `distance`.

    Parameters
    ----------
    grid : array, or tuple of arrays, optional
        Increasing points along each axis. The sum is much faster if the last axis is uniform and
        no coarser than the frozen Gaussians' width √(ħ/γ). By default, a grid that holds the state.
    at : list of int, optional
        Step numbers; by default the last.

    Raises
    ------
    ValueError
        For more than three axes, points that do not rise, or steps that are not whole numbers.

    Examples
    --------
    >>> import numpy as np
    >>> import hkverify as hk
    >>> psi = hk.propagate(
    ...     hk.Harmonic(1.0), hk.Gaussian(q=1.0, gamma=1.0), dt=0.1, steps=20, trajectories=4096,
    ...     seed=1, observe={"psi": hk.Wavefunction(np.linspace(-8, 8, 65), at=[0, 20])},
    ... )["psi"]
    >>> psi.value.shape, bool(psi.error.max() < 0.01)
    ((2, 65), True)
    """

    def __init__(
        self, grid: ArrayLike | Sequence[ArrayLike] | None = None, at: ArrayLike | None = None
    ) -> None:
        super().__init__(at)
        axes: Sequence[object] = [] if grid is None else [grid]
        if isinstance(grid, tuple | list) and any(np.ndim(x) for x in grid[:1]):
            axes = grid
        if len(axes) > 3:
            raise ValueError(f"grid has {len(axes)} axes; beyond 3, observe the Ensemble instead")
        self.grid = tuple(validate.numbers("grid", axis) for axis in axes)
        for axis in self.grid:
            if axis.ndim != 1 or len(axis) < 2 or (np.diff(axis) <= 0).any():
                raise ValueError("each axis of grid must be a 1-D array of 2 or more rising points")
        self._nyquist = [math.pi / np.diff(axis).max() for axis in self.grid]

    def fitted(self, problem: Problem) -> Self:
        if self.grid and len(self.grid) != problem.dimension:
            raise ValueError(
                f"grid has {len(self.grid)} axes, but the state has dimension {problem.dimension}"
            )
        if problem.dimension > 3:
            raise ValueError("a grid has at most 3 axes; beyond that, observe the Ensemble instead")
        return super().fitted(problem)

    def on_chosen_grid(self, axes: Sequence[ArrayLike]) -> "Wavefunction":
        """The same on these axes, which the program has chosen."""
        chosen = Wavefunction(tuple(axes), self.at)
        chosen.own_grid = True
        return chosen

    def memory(self, problem: Problem, trajectories: int, copies: int) -> float:
        return 16.0 * copies * len(self.steps(problem)) * math.prod(map(len, self.grid))

    def sums(self, frame: Frame, snapshot: Snapshot) -> Sums:
        """The terms' sum and squares, and the probability that the grid does not hold."""
        problem = snapshot.problem
        *outer, axis = self.grid
        lines = np.empty((1, 0))
        if outer:
            lines = np.stack(np.meshgrid(*outer, indexing="ij"), axis=-1).reshape(-1, len(outer))
        psi = snapshot.engine.sum_on_lines(problem, frame, lines, axis, snapshot.poll)

        outside = np.zeros(len(frame.kept), bool)
        aliased = np.zeros(len(frame.kept), bool)
        for x, nyquist, q, p in zip(self.grid, self._nyquist, frame.q, frame.p, strict=True):
            outside |= (q < x[0]) | (q > x[-1])
            aliased |= np.abs(p) > problem.hbar * nyquist
        probability = frame.sample.probability
        return {
            "total": psi.reshape([len(x) for x in self.grid]),
            "square": frame.square,
            "probability": probability.sum(),
            "outside": probability[outside & frame.kept].sum(),
            "aliased": probability[aliased & frame.kept].sum(),
        }

    def errors(self, problem: Problem, groups: Sequence[Tally]) -> Array:
        height = normalisation(problem.gamma, problem.hbar)

        def norm(psi: Array) -> Array:
            return height**2 * squared_norm(psi, self.grid)

        if len(groups) > 1:
            return spread_error([g["total"] for g in groups], [g.count for g in groups], norm)
        (total,) = groups
        # Where the grid fails, so does its norm. Leaving that out errs on the safe side.
        held = np.maximum(total["outside"], total["aliased"]) <= MISSED * total["probability"]
        squared_mean = np.where(held, norm(total["total"] / total.count), 0)
        return independent_error(total.count, total["square"], squared_mean)

    def mean(self, problem: Problem, total: Tally) -> Array:
        """ψ (T, *grid shape). The engines' sums lack the Gaussians' normalisation."""
        return total["total"] * (normalisation(problem.gamma, problem.hbar) / total.count)

    def estimate(self, problem: Problem, groups: Sequence[Tally], error: Array) -> Estimate:
        steps = self.steps(problem)
        return WavefunctionEstimate(
            steps=steps,
            times=steps * problem.dt,
            value=self.mean(problem, pooled(groups)),
            error=error,
            grid=self.grid,
            potential=problem.potential.survey(self.grid[0][None]) if len(self.grid) == 1 else None,
        )

    def describe(self) -> Description:
        return super().describe() | {"grid": [axis.tolist() for axis in self.grid]}

    def __repr__(self) -> str:
        if not self.grid:
            return super().__repr__()
        axes = [f"{len(x)} points from {x[0]:g} to {x[-1]:g}" for x in self.grid]
        return short_repr(self, grid=axes, at=self.at)


def lacks_grid(what: object) -> TypeGuard[Wavefunction]:
    """Whether it is an observable whose grid is yet to be chosen."""
    return isinstance(what, Wavefunction) and not what.grid


def with_grids(
    observe: Mapping[str, Observable], problem: Problem, engine: str
) -> dict[str, Observable]:
    """`observe`, in which each that lacks a grid has one that holds the state."""
    filled = dict(observe)
    for name, what in observe.items():
        if lacks_grid(what):
            finer = {1: 3, 2: 1.5, 3: 1}[problem.dimension]  # for a picture, where that is cheap
            try:
                # It is chosen from a small pilot, so it aims at a tenth of what it may miss.
                axes = fitting_grid(problem, engine, what.steps(problem), MISSED / 10, finer)
            except ValueError as error:
                raise ValueError(f"observe[{name!r}]: {error}") from None
            filled[name] = what.on_chosen_grid(axes)
    check_memory(filled, problem, 1, 1)
    return filled


# A grid that holds a state, found from where a pilot's trajectories go.

#: The most points of a grid that nobody asked for: 32 MiB for one wavefunction.
MOST_POINTS = 2**21
#: The Husimi density is already wider than the state. This many widths more cover its flanks.
_MARGIN = 2


def fitting_grid(
    problem: Problem, engine: str, steps: Array, missed: float, finer: float
) -> tuple[Array, ...]:
    """Even axes that hold, at those steps, all but the share `missed` of the probability.

    They are `finer` times as fine as its momenta need.
    """
    if steps.max() > 1e7:
        raise ValueError("grid must be given for a run of more than 1e+07 steps")
    extent = _extent(problem, engine, steps, missed)
    if not np.isfinite(extent).all():
        raise ValueError("grid cannot be chosen, because the trajectories overflow; give one")

    hbar = problem.hbar
    q_widths = np.sqrt(hbar * np.diagonal(np.linalg.inv(problem.gamma)))
    p_widths = np.sqrt(hbar * np.diagonal(problem.gamma))
    lowest, highest, largest_momentum = extent
    lows = lowest - _MARGIN * q_widths
    highs = highest + _MARGIN * q_widths
    nyquist = np.pi * hbar / (largest_momentum + _MARGIN * p_widths)
    # Within a Gaussian's width the engines can sum by their recurrence (`lines.even_spacing`).
    spacings = np.minimum(nyquist, 0.9 * hbar / p_widths) / finer

    axes = list(map(_rounded, lows, highs, spacings))
    points = math.prod(count for _, _, count in axes)
    if points > MOST_POINTS:
        raise ValueError(
            f"a grid that holds the state would have {points:.2g} points, as it spreads or "
            "escapes. Give a grid for the part that matters, or run for less time"
        )
    return tuple(np.linspace(*axis) for axis in axes)


def _extent(problem: Problem, engine: str, steps: Array, missed: float) -> Array:
    """(3, D): the lowest q, the highest q and the largest |p| at those steps.

    All but the share `missed` of the Husimi density keeps within them.
    """
    gamma, hbar = problem.gamma, problem.hbar
    random = np.random.default_rng(0)

    def normals(rows: int) -> Array:
        return random.standard_normal((rows, 2048))

    # The sqrt-Husimi density, Eq. (25), reaches further into the tails than the Husimi density.
    q, p, density = SqrtHusimi().draw(problem.state, gamma, hbar, normals)
    weights = np.abs(problem.state.overlaps(q, p, gamma, hbar)) ** 2 / density

    # For each axis and trajectory, the largest −q, q and |p| so far: (3, D, N).
    reach = np.full((3, *q.shape), -np.inf)
    for frame in follow(problem, engine, q, p, np.unique(steps)):
        now = np.array([-frame.q, frame.q, np.abs(frame.p)])
        counted = frame.kept & (np.abs(now) < FAR)
        reach = np.fmax(reach, np.where(counted, now, -np.inf))

    share_of_each = missed / len(reach) / problem.dimension
    below, above, momentum = _upper_quantile(reach, weights, share_of_each)
    return np.array([-below, above, momentum])


def _upper_quantile(values: Array, weights: Array, share: float) -> Array:
    """Of `values` (..., N), the one (...) above which lies less than that share of the weights."""
    falling = np.argsort(-values, axis=-1)
    within_share = weights[falling].cumsum(axis=-1) < share * weights.sum()
    rank = np.count_nonzero(within_share, axis=-1, keepdims=True)
    index = np.take_along_axis(falling, rank, axis=-1)
    return np.take_along_axis(values, index, axis=-1)[..., 0]


def _rounded(low: float, high: float, spacing: float) -> tuple[float, float, int]:
    """An axis's ends and points as round numbers, which another engine or CPU seldom changes."""
    from scipy import fft  # slow to import

    unit = 10.0 ** math.floor(math.log10((high - low) / 5))
    low = math.floor(low / unit) * unit
    high = math.ceil(high / unit) * unit
    points = 8 * math.ceil(((high - low) / spacing + 1) / 8)
    if points <= MOST_POINTS:  # a longer axis is refused, and may be too long to factorise
        points = fft.next_fast_len(points, real=True)
    return low, high, points
