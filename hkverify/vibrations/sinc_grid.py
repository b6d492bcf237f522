"""The levels of a well with one or two modes, from its Hamiltonian on a grid.

Each mode is counted in its own width, and energies from the minimum, so that

    H = −Σ (quantum/2) ∂²/∂x² + V(x).

1. A wide survey of V, in `landscape.py`, tells the well from other wells and from holes.
2. H is diagonalised on a sinc grid. That is done for the well alone, whose levels are named, and
   then with the other wells, where each of those levels may split into tunnelling partners.
3. The grid is made finer and wider until two agree. Their difference is its error.
"""

import itertools
import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.formula.polynomial import Quanta
from hkverify.model.potentials.potential import Potential
from hkverify.model.potentials.tabulated import Tabulated
from hkverify.vibrations.landscape import (
    EFFORT,
    HUGE,
    WALL,
    Effort,
    Landscape,
    cut,
    mesh,
    own_widths,
    survey_landscape,
)
from hkverify.vibrations.settings import listed_states


class GridLevels(NamedTuple):
    """K levels. Tunnelling partners are consecutive rows with the same state, the lower first."""

    #: (K, D): the quanta in this well after which each row is named.
    states: Array
    #: (K,), on the potential's own scale.
    energies: Array
    #: (K,): from the grid's spacing and box, and from what lies behind a filled barrier.
    errors: Array
    #: (K, C): the first-order shifts under each of a table's doubts.
    table_shifts: Array
    #: (K,): the share of the harmonic state. A mode without curvature has its own states instead.
    weight: Array
    #: In a resonance: the state (K, D) that mixes in, and the energy (K,) and the weight (K,) of
    #: the level with the next largest share. Else −1 and NaN.
    partners: Array
    other_energy: Array
    other_weight: Array
    #: The listed states that have no bound level, and so no row.
    unbound: list[Quanta]


#: A level that holds this share of a state is a tunnelling partner, or in resonance with it.
_SHARE = 0.1


def solve_on_grid(
    potential: Potential, centre: Array, mass: Array, hbar: float, quanta: int, axes: Array
) -> GridLevels:
    """The bound levels with up to that many `quanta` in the well whose minimum is `centre` (D,).

    The columns of `axes` (D, D) are the modes, of unit mass for the `mass` (D,). D is 1 or 2.
    """
    effort = EFFORT[len(centre)]
    axes = axes / np.sqrt(mass @ axes**2)
    bottom = float(potential.survey(centre[:, None])[0])

    def rise(s: Array) -> Array:
        with np.errstate(all="ignore"):
            values = potential.survey(centre[:, None] + axes @ s) - bottom
        return np.nan_to_num(values, nan=HUGE).clip(-HUGE, HUGE)

    widths = own_widths(rise, len(centre), hbar)
    unit = (hbar / widths.max()) ** 2
    land = survey_landscape(
        lambda x: rise(widths[:, None] * x) / unit, (widths.max() / widths) ** 2, quanta
    )
    found, errors = _converged(land, quanta, effort)

    energies = found.energies[found.levels]
    shifts = np.zeros((len(energies), 0))
    bound = np.ones(len(energies), bool)
    if isinstance(potential, Tabulated):
        q = centre + axes[0] * widths * found.x[0]
        shifts = found.densities @ potential.doubts(q).T
        bound = bottom + unit * energies < _asymptote(potential, centre[0])

    listed = listed_states(len(centre), quanta)
    return GridLevels(
        states=np.array(listed)[found.names[bound]],
        energies=bottom + unit * energies[bound],
        errors=unit * errors[bound] + 4 * np.spacing(abs(bottom)),
        table_shifts=shifts[bound],
        weight=found.weight[bound],
        partners=found.partners[bound],
        other_energy=bottom + unit * found.other_energy[bound],
        other_weight=found.other_weight[bound],
        unbound=[state for name, state in enumerate(listed) if name not in found.names[bound]],
    )


def _asymptote(curve: Tabulated, centre: float) -> float:
    """The lowest height at which a table levels off. Above it, only a guess would hold a state.

    An end has levelled off if its slope is below half of the mean slope from the minimum.
    """
    heights = [np.inf]
    for way in (1, -1):
        x, v = way * (curve.x[::way] - centre), curve.v[::way]
        if (v[-1] - v[-2]) / (x[-1] - x[-2]) < (v[-1] - curve(centre)) / x[-1] / 2:
            heights.append(v[x > 0].max())
    return float(min(heights))


class _Line(NamedTuple):
    """One mode's points `x` (n,), their spacings `dx` (n,), and −½ ∂²/∂x² (n, n) on them."""

    x: Array
    dx: Array
    kinetic: Array


def _line(land: Landscape, k: int, floor: Array, fineness: float) -> _Line:
    """The points of mode k, along which the lowest V is `floor` (P,).

    They are x = middle + scale · sinh(u/scale) for even u, so that a long tail takes few of them.
    A point is kept if a state decays on the way to it by less than exp(−5 · fineness).
    """
    from scipy import ndimage  # slow to import

    x, tail = land.x, EFFORT[len(land.quantum)].tail * fineness**2
    low, high = x[(floor < 0.9 * min(land.tops[k], land.escape)) | (np.abs(x) < 1)][[0, -1]]
    floor, top = floor / land.quantum[k], land.tops[k] / land.quantum[k]
    action = np.cumsum(np.sqrt(2 * np.maximum(floor - top, 0)) * np.gradient(x))
    allowed = floor <= top
    from_left = action - np.maximum.accumulate(np.where(allowed, action, -np.inf))
    from_right = np.minimum.accumulate(np.where(allowed, action, np.inf)[::-1])[::-1] - action
    near = ndimage.binary_dilation(np.minimum(from_left, from_right) < 5 * fineness, iterations=2)
    near &= (low - tail < x) & (x < high + tail)

    middle, scale = (low + high) / 2, high - low + 2
    du = np.pi / (fineness * (np.sqrt(2 * (top - floor.min())) + 2.5))
    first, last = np.arcsinh((x[near][[0, -1]] - middle) / scale) * scale / du
    u = np.arange(math.floor(first), math.ceil(last) + 1)
    u = u[np.interp(middle + scale * np.sinh(u * du / scale), x, near) > 0]
    dx = du * np.cosh(u * du / scale)
    # The energy is ½ ∫ ψ′² dx. Slopes are taken between the points, where a zigzag has one too.
    between = np.unique(u[:, None] + np.arange(-8, 8)) + 0.5
    offsets = between[:, None] - u
    slopes = np.sin(np.pi * offsets) / (np.pi * offsets**2)
    slopes /= np.sqrt(np.outer(du * np.cosh(between * du / scale), dx))
    return _Line(middle + scale * np.sinh(u * du / scale), dx, slopes.T @ slopes / 2)


class _Grid(NamedTuple):
    """The N points that are kept of the product of the `lines`, at their `places` (D, N)."""

    lines: list[_Line]
    places: Array
    v: Array  # (N,)
    own: Array  # (N,), as in the landscape
    brim: Array  # (N,), as in the landscape
    at_wall: Array  # (N,): whether V has no value at a neighbour


def _grid(land: Landscape, fineness: float) -> _Grid:
    """Its spacing falls and its box grows with the `fineness`."""
    from scipy import ndimage  # slow to import

    size = len(land.quantum)
    by_mode, heights = {}, land.filled
    for k in np.argsort(land.quantum):  # a stiff mode follows the valley as far as a soft one goes
        floor = np.moveaxis(heights, k, 0).reshape(len(land.x), -1).min(axis=1)
        by_mode[k] = line = _line(land, k, floor, fineness)
        heights = heights.compress((line.x[0] <= land.x) & (land.x <= line.x[-1]), axis=k)
    lines = [by_mode[k] for k in range(size)]

    shape = [len(line.x) for line in lines]
    midway = (land.x[1:] + land.x[:-1]) / 2
    nearest = np.ix_(*(np.searchsorted(midway, line.x) for line in lines))
    wall = WALL * land.quantum.max()
    v = land.height(mesh([line.x for line in lines])).reshape(shape)
    v = np.maximum(v, land.brim[nearest])
    # A step in V far above the grid's largest kinetic energy is as good as a wall.
    kinetic = max(land.quantum * [line.kinetic.max() for line in lines])
    kept = (v < land.tops.max() + 3 * kinetic) & (v > land.filled.min() - EFFORT[size].depth)
    kept &= ndimage.binary_dilation(land.filled < wall, iterations=2)[nearest]
    at_wall = ndimage.binary_dilation(v >= wall)
    maps = (v, land.own[nearest], land.brim[nearest], at_wall)
    return _Grid(lines, np.array(np.nonzero(kept)), *(values[kept] for values in maps))


def _eigenstates(grid: _Grid, quantum: Array, among: Array) -> tuple[Array, Array]:
    """The rising energies (M,) and the states (N, M) that vanish but `among` (N,) M points."""
    from scipy import linalg  # slow to import

    places = grid.places[:, among]
    matrix = np.diag(grid.v[among])
    for k, line in enumerate(grid.lines):
        others = np.delete(places, k, axis=0).sum(axis=0)
        i, j = np.nonzero(others[:, None] == others)
        matrix[i, j] += quantum[k] * line.kinetic[places[k, i], places[k, j]]
    energies, vectors = linalg.eigh(matrix, overwrite_a=True, driver="evd")
    states = np.zeros((len(among), len(energies)))
    states[among] = vectors
    return energies, states


def _curvature(land: Landscape, k: int) -> float:
    """That of the minimum along mode k, in the mode's quantum."""
    heights = land.height(np.outer(np.eye(len(land.quantum))[k], [-0.01, 0.01]))
    return max(float(heights.sum() / (0.01**2 * land.quantum[k])), 0.0)


def _mode_states(land: Landscape, grid: _Grid, k: int, count: int) -> tuple[Array, Array]:
    """Mode k's lowest states (count, n) in the well's cut along it, and in its parabola."""
    from scipy import linalg, special  # slow to import

    line, way = grid.lines[k], np.eye(len(grid.lines))[k]
    nearest = np.searchsorted((land.x[1:] + land.x[:-1]) / 2, line.x)
    v = np.maximum(land.height(np.outer(way, line.x)), cut(land.brim, k)[nearest])
    v = np.where(cut(land.own, k)[nearest], np.clip(v / land.quantum[k], -WALL, WALL), WALL)
    states = np.zeros((count, len(v)))
    states[: len(v)] = linalg.eigh(line.kinetic + np.diag(v), driver="evd")[1].T[:count]

    curvature = _curvature(land, k)
    if not 0.01 < curvature < WALL:
        return states, states
    n, y = np.arange(count)[:, None], curvature**0.25 * line.x
    norms = np.sqrt(curvature**0.25 * line.dx / (np.sqrt(np.pi) * 2.0**n * special.factorial(n)))
    return states, norms * special.eval_hermite(n, y) * np.exp(-(y**2) / 2)


class _Solution(NamedTuple):
    """One grid's M `energies`, of which K `levels` have the `names` of listed states (indices)."""

    energies: Array  # (M,)
    shares: Array  # (listed states, M)
    names: Array
    levels: Array
    x: Array  # (D, N)
    densities: Array  # (K, N)
    leak: Array  # (K,): how far what lies behind a filled barrier may move or widen a level
    wall_shift: Array  # (K,): how far it moves if a wall moves by one spacing
    weight: Array
    partners: Array
    other_energy: Array
    other_weight: Array


def _solve(land: Landscape, grid: _Grid, quanta: int) -> _Solution:
    """The levels on one grid, with their names."""
    from scipy import optimize  # slow to import

    size = len(grid.lines)
    tolerance = EFFORT[size].tolerance
    listed = listed_states(size, quanta)
    # States that are not listed compete for the levels too.
    count = 2 * quanta + 4
    rivals = [state for state in itertools.product(range(count), repeat=size) if sum(state) < count]
    labels = np.array(listed + [state for state in rivals if state not in listed])
    modes = [np.array(_mode_states(land, grid, k, count)) for k in range(size)]
    factors = (mode[:, labels[:, k]][..., grid.places[k]] for k, mode in enumerate(modes))
    products, harmonic = reduce(np.multiply, factors)  # each (labels, N)

    energies, states = own_energies, own_states = _eigenstates(grid, land.quantum, grid.own)
    own_shares = (products @ own_states) ** 2
    own_shares[0, 0] += len(labels)  # the lowest level is the ground state, whatever it looks like
    named, own_levels = optimize.linear_sum_assignment(own_shares, maximize=True)
    own_shares[0, 0] -= len(labels)
    families = [[level] for level in own_levels]
    if not grid.own.all():
        energies, states = _eigenstates(grid, land.quantum, np.ones_like(grid.own))
        families = _families((own_states[:, own_levels].T @ states) ** 2, energies, tolerance)
    # The zero-point energy across the way out is a parabola's, and as much too high as the well's.
    parabolas = [_curvature(land, k) ** 0.5 * land.quantum[k] / 2 for k in range(size)]
    across = min(land.threshold - land.escape, max(parabolas))
    threshold = land.escape + across * own_energies[0] / max(sum(parabolas), own_energies[0])
    rows = [
        (name, level, own_level)
        for name, own_level, family in zip(named, own_levels, families, strict=True)
        for level in sorted(family)
        if name < len(listed) and energies[level] < (threshold if name else land.threshold)
    ]
    names, levels, parents = np.array(rows, int).reshape(-1, 3).T

    # Degenerate levels mix at random, so only their sum of a state has a meaning.
    weights = _pooled((harmonic[: len(listed)] @ states) ** 2, energies, tolerance)[0]
    twins = (names[:, None] == names) & (abs(energies[levels, None] - energies[levels]) < tolerance)
    own_shares = _pooled(own_shares, own_energies, tolerance)[0]
    partners = np.full((len(rows), size), -1)
    other_energy, other_weight = np.full((2, len(rows)), np.nan)
    for row, (name, parent) in enumerate(zip(names, parents, strict=True)):
        if size > 1 and own_shares[name, parent] <= 1 - _SHARE:
            apart = np.abs(own_energies - own_energies[parent]) > tolerance
            other = (own_shares[name] * apart).argmax()
            exchange = own_shares[:, parent] * own_shares[:, other]
            exchange[name] = -1
            level = np.abs(own_states[:, other] @ states).argmax()
            partners[row] = labels[exchange.argmax()]
            other_energy[row], other_weight[row] = energies[level], weights[name, level]

    densities = states[:, levels].T ** 2
    # A state that decays as exp(−κx) into a filled hole has the share ψ²/2κ there. Between a node
    # and no slope on top of the barrier, its level moves by ±κψ². Near the top, a quantum is left.
    gaps = np.where(np.isfinite(grid.brim), 2 * np.abs(grid.brim - energies[levels, None]) + 1, 0)
    hops = sum(land.quantum[k] / line.dx[grid.places[k]] ** 2 for k, line in enumerate(grid.lines))
    shares, sizes = _pooled((products[: len(listed)] @ states) ** 2, energies, tolerance)
    return _Solution(
        energies=energies,
        shares=shares / sizes,
        names=names,
        levels=levels,
        x=np.array([line.x[places] for line, places in zip(grid.lines, grid.places, strict=True)]),
        densities=densities,
        leak=(densities * gaps).sum(axis=1),
        wall_shift=densities @ (grid.at_wall * hops / 2),
        weight=np.minimum(weights[names, levels] / twins.sum(axis=1), 1),
        partners=partners,
        other_energy=other_energy,
        other_weight=other_weight,
    )


def _pooled(shares: Array, energies: Array, tolerance: float) -> tuple[Array, Array]:
    """The `shares` (S, M) summed over the levels within the `tolerance` of each; and how many."""
    first, last = np.searchsorted(energies, [energies - tolerance, energies + tolerance])
    sums = np.pad(shares.cumsum(axis=1), [(0, 0), (1, 0)])
    return sums[:, last] - sums[:, first], last - first


def _families(shares: Array, energies: Array, tolerance: float) -> list[list[int]]:
    """For each of the lone well's levels, those of the M `energies` into which it splits.

    `shares` (S, M) are theirs in each other. Levels too close for the grid to tell apart share
    alike: its least unevenness would confine each of two tunnelling partners to one well.
    """
    from scipy import optimize  # slow to import

    sums, sizes = _pooled(shares, energies, tolerance)
    shares = sums / sizes
    _, firsts = optimize.linear_sum_assignment(shares, maximize=True)
    families = [[level] for level in firsts]
    for level in np.setdiff1d(np.flatnonzero(shares.max(axis=0) >= _SHARE), firsts):
        claims = np.where(shares[:, level] >= _SHARE, shares[:, level], 0)
        families[(claims / list(map(len, families))).argmax()].append(level)
    return families


def _converged(land: Landscape, quanta: int, effort: Effort) -> tuple[_Solution, Array]:
    """The solution on the first grid that agrees with the one before, and its errors (K,)."""
    fineness = effort.fineness
    while len((grid := _grid(land, fineness * effort.step)).v) > effort.points:
        fineness /= effort.step
    solutions = [_solve(land, _grid(land, fineness), quanta)]
    fineness *= effort.step
    while len(grid.v) <= effort.points:
        solutions.append(found := _solve(land, grid, quanta))
        change = _change(found, solutions[-2])
        if (change < effort.tolerance + found.leak / 3).all():
            break
        fineness *= effort.step
        grid = _grid(land, fineness)
    else:
        # Slow convergence leaves more than its last step, and two grids may agree by chance.
        change = np.maximum(2 * change, _change(found, solutions[-3:][0]) / 2)
        change[change > 0.3] = np.inf
    return found, change + found.leak + found.wall_shift + effort.tolerance / 30


def _change(fine: _Solution, coarse: _Solution) -> Array:
    """(K,): each row's distance from the nearest `coarse` level with a like share of its state.

    Names would not do: in an even mixture they change places from grid to grid.
    """
    alike = coarse.shares[fine.names] >= fine.shares[fine.names, fine.levels, None] / 3
    distances = np.abs(fine.energies[fine.levels, None] - coarse.energies)
    return np.asarray(np.where(alike, distances, np.inf).min(axis=1))
