"""The levels of a well with one or two modes, from its Hamiltonian on a grid.

Each mode is counted in its own width, and energies from the minimum, so that

    H = −Σ (quantum/2) ∂²/∂x² + V(x).

1. A wide survey of V tells the well from other wells, and from *holes*, into which it drains. A
   hole is filled up to its barrier, so that no state lives there.
2. H is diagonalised on a sinc grid. That is done for the well alone, whose levels are named, and
   then with the other wells, where each of those levels may split into tunnelling partners.
3. The grid is made finer and wider until two agree. Their difference is its error.
"""

import itertools
import math
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.formula.polynomial import Quanta
from hkverify.model.potentials.potential import Potential
from hkverify.model.potentials.tabulated import Tabulated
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


class _Effort(NamedTuple):
    """What is affordable. Lengths are in widths, and energies in the softest mode's quantum."""

    reach: float  # of the survey, to each side
    survey_points: int  # on an axis
    depth: float  # a well that lies lower by more counts as a hole
    tail: float  # how far the first grid follows a valley that stays open
    fineness: float  # of the first grid
    step: float  # from one grid's fineness to the next
    points: int  # of the largest grid
    tolerance: float


_EFFORT = {
    1: _Effort(1e4, 4001, 300, 1e4, 1.5, 1.3, 1200, 1e-6),
    2: _Effort(70, 201, 30, 8, 1.0, 1.15, 2600, 1e-4),
}
#: V is cut off here, so that no change of units overflows.
_HUGE = 1e150
#: This many of the stiffest mode's quanta are a wall, behind which nothing counts.
_WALL = 1e5
#: A dip behind a summit is a well if it is this many quanta deep, which a table's noise is not.
_DESCENT = 0.1
#: More wells than this, behind barriers that lead out of the survey, are a lattice.
_MOST_WELLS = 4
#: A level that holds this share of a state is a tunnelling partner, or in resonance with it.
_SHARE = 0.1


def solve_on_grid(
    potential: Potential, centre: Array, mass: Array, hbar: float, quanta: int, axes: Array
) -> GridLevels:
    """The bound levels with up to that many `quanta` in the well whose minimum is `centre` (D,).

    The columns of `axes` (D, D) are the modes, of unit mass for the `mass` (D,). D is 1 or 2.
    """
    effort = _EFFORT[len(centre)]
    axes = axes / np.sqrt(mass @ axes**2)
    bottom = float(potential.survey(centre[:, None])[0])

    def rise(s: Array) -> Array:
        with np.errstate(all="ignore"):
            values = potential.survey(centre[:, None] + axes @ s) - bottom
        return np.nan_to_num(values, nan=_HUGE).clip(-_HUGE, _HUGE)

    widths = _widths(rise, len(centre), hbar)
    unit = (hbar / widths.max()) ** 2
    land = _survey(lambda x: rise(widths[:, None] * x) / unit, (widths.max() / widths) ** 2, quanta)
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


def _widths(rise: Callable[[Array], Array], size: int, hbar: float) -> Array:
    """(D,): the distance s at which V has risen by ħ²/2s². In a parabola that is √(ħ/ω)."""
    s = np.geomspace(1e-15, 1e15, 1001)
    heights = [np.maximum(rise(np.outer(way, s)), rise(np.outer(way, -s))) for way in np.eye(size)]
    confined = np.array(heights) > (hbar / s) ** 2 / 2
    if not confined.any(axis=1).all():
        raise ValueError("the potential does not rise along one of its modes, and so has no well")
    return s[confined.argmax(axis=1)]


class _Landscape(NamedTuple):
    """What the survey found. Its maps have an axis for each mode, at the positions `x` (P,)."""

    height: Callable[[Array], Array]  # V (N,) at x (D, N)
    quantum: Array  # (D,)
    x: Array
    filled: Array  # V with its holes filled; a wall where it cannot be reached
    brim: Array  # the height to which a hole is filled; −∞ elsewhere
    own: Array  # whether a point belongs to the well, or to a hole
    escape: float  # the height of the lowest way out
    threshold: float  # that and the zero-point energy across it; no level above is bound
    tops: Array  # (D,): the most energy that a listed state may put into each mode


def _survey(height: Callable[[Array], Array], quantum: Array, quanta: int) -> _Landscape:
    """The landscape around a minimum at x = 0, for states with up to that many `quanta`."""
    from scipy import ndimage  # slow to import

    size = len(quantum)
    effort = _EFFORT[size]
    x = 15 * np.sinh(np.linspace(-1, 1, effort.survey_points) * np.arcsinh(effort.reach / 15))
    wall = _WALL * quantum.max()
    v = height(_mesh([x] * size)).reshape([len(x)] * size).clip(-wall, wall)
    # What doubles from point to point far up is a pole, such as that of r⁻¹² with its mirror image.
    v[v > np.maximum(2 * ndimage.minimum_filter(v, 3), 100 * quantum.max())] = wall
    passes, drains = _flood(v)
    v[passes >= wall] = wall

    exits = ~ndimage.binary_erosion(np.ones(v.shape)) | (v < -effort.depth)
    escape = passes[exits].min()
    # Between the points, a narrow valley's floor is lower by a part of the second difference.
    roughness = np.abs(ndimage.laplace(v)) / 4
    # A lake is what lies below the pass that leads to it. One that reaches an exit is a hole.
    lakes, count = ndimage.label(passes - v > _DESCENT + roughness, np.ones([3] * size))
    lakes = lakes.ravel()[drains]  # each with all that drains into it
    holes = np.isin(lakes, lakes[exits & (drains == np.arange(v.size).reshape(v.shape))])
    holes |= np.isin(lakes, lakes[v < -effort.depth])
    brim = passes.ravel()[drains]
    if count > _MOST_WELLS:
        holes |= brim > escape - _DESCENT
    holes &= lakes > 0
    parts, _ = ndimage.label(lakes == 0)
    own = parts == parts.flat[v.size // 2]

    tops = np.zeros(size)
    for k, unit in enumerate(quantum):
        inside = _cut(own, k)
        tops[k] = unit * _top(_cut(v, k)[inside] / unit, np.gradient(x)[inside], quanta)
    # A hole that stays above all levels takes none of them, and is left as it is.
    holes &= np.isin(lakes, lakes[v < tops.sum()])
    escape = min(escape, v[exits & ~holes].min(initial=wall))
    across = _zero_point(v, np.where(passes <= escape, passes, -np.inf), x, quantum)
    brim = np.where(holes, brim + across, -np.inf)
    # In a resonance a mode takes up a stiffer one's energy, seldom at over three quanta for one.
    tops = np.minimum(np.minimum(tops.max(), 3 * tops), escape + across)
    filled = np.maximum(v, brim)
    return _Landscape(height, quantum, x, filled, brim, own | holes, escape, escape + across, tops)


def _mesh(lines: list[Array]) -> Array:
    """(D, N): all combinations of the positions on D lines."""
    return np.reshape(np.meshgrid(*lines, indexing="ij"), (len(lines), -1))


def _cut(values: Array, k: int) -> Array:
    """(P,): a map's values along mode k, through the minimum."""
    return values if values.ndim == 1 else values.take(len(values) // 2, axis=1 - k)


def _flood(v: Array) -> tuple[Array, Array]:
    """The passes and the drains of the heights `v`, both of its shape.

    A point's pass is the height to which one must climb to get there from the middle. Its drain is
    the flat index at which the way downhill from it ends.
    """
    from scipy import sparse  # slow to import
    from scipy.sparse import csgraph

    flat, index = v.ravel(), np.arange(v.size)
    padded = np.pad(index.reshape(v.shape), 1, mode="edge")
    around = np.lib.stride_tricks.sliding_window_view(padded, [3] * v.ndim).reshape(v.size, -1)
    drains = around[index, flat[around].argmin(axis=1)]
    # The way over the lowest pass follows the spanning tree of the lowest steps.
    ends = around[:, : 3**v.ndim // 2]
    starts = np.broadcast_to(index[:, None], ends.shape)
    ranks = 1.0 + flat.argsort().argsort()
    steps = np.maximum(ranks[starts], ranks[ends])
    rows = np.arange(0, ends.size + 1, ends.shape[1])
    graph = sparse.csr_matrix((steps.ravel(), ends.ravel(), rows), shape=(v.size, v.size))
    tree = csgraph.minimum_spanning_tree(graph)
    _, before = csgraph.breadth_first_order(tree, v.size // 2, directed=False)
    before[v.size // 2] = v.size // 2
    passes = flat
    for _ in range(v.size.bit_length()):  # each turn doubles the way that has been followed
        passes, before, drains = np.maximum(passes, passes[before]), before[before], drains[drains]
    return passes.reshape(v.shape), drains.reshape(v.shape)


def _top(v: Array, dx: Array, quanta: int) -> float:
    """The energy of the first level that is not listed, by Bohr's rule in a cut `v` (P,)."""
    from scipy import optimize  # slow to import

    def excess(energy: float) -> float:
        return float(np.sqrt(2 * np.maximum(energy - v, 0)) @ dx / np.pi - quanta - 1.5)

    return float(optimize.brentq(excess, v.min(), 1e3 * _WALL, xtol=1e-3))


def _zero_point(v: Array, way_out: Array, x: Array, quantum: Array) -> float:
    """The zero-point energy across the valley, where `v` reaches the top of the `way_out`."""
    if len(quantum) == 1:
        return 0.0
    place = np.where(v == way_out, v, -np.inf).argmax()
    hessian = np.array([np.gradient(slope, x, x) for slope in np.gradient(v, x, x)])
    hessian = hessian.reshape(2, 2, -1)[..., place]
    squares = np.linalg.eigvalsh(hessian * np.sqrt(np.outer(quantum, quantum)))
    # Beside a wall the differences mean nothing; no more is granted than the well itself has.
    return float(np.sqrt(squares[-1].clip(0, quantum.max() ** 2)) / 2)


class _Line(NamedTuple):
    """One mode's points `x` (n,), their spacings `dx` (n,), and −½ ∂²/∂x² (n, n) on them."""

    x: Array
    dx: Array
    kinetic: Array


def _line(land: _Landscape, k: int, floor: Array, fineness: float) -> _Line:
    """The points of mode k, along which the lowest V is `floor` (P,).

    They are x = middle + scale · sinh(u/scale) for even u, so that a long tail takes few of them.
    A point is kept if a state decays on the way to it by less than exp(−5 · fineness).
    """
    from scipy import ndimage  # slow to import

    x, tail = land.x, _EFFORT[len(land.quantum)].tail * fineness**2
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


def _grid(land: _Landscape, fineness: float) -> _Grid:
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
    wall = _WALL * land.quantum.max()
    v = land.height(_mesh([line.x for line in lines])).reshape(shape)
    v = np.maximum(v, land.brim[nearest])
    # A step in V far above the grid's largest kinetic energy is as good as a wall.
    kinetic = max(land.quantum * [line.kinetic.max() for line in lines])
    kept = (v < land.tops.max() + 3 * kinetic) & (v > land.filled.min() - _EFFORT[size].depth)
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


def _mode_states(land: _Landscape, grid: _Grid, k: int, count: int) -> tuple[Array, Array]:
    """Mode k's lowest states (count, n) in the well's cut along it, and in its parabola."""
    from scipy import linalg, special  # slow to import

    line, way = grid.lines[k], np.eye(len(grid.lines))[k]
    nearest = np.searchsorted((land.x[1:] + land.x[:-1]) / 2, line.x)
    v = np.maximum(land.height(np.outer(way, line.x)), _cut(land.brim, k)[nearest])
    v = np.where(_cut(land.own, k)[nearest], np.clip(v / land.quantum[k], -_WALL, _WALL), _WALL)
    states = np.zeros((count, len(v)))
    states[: len(v)] = linalg.eigh(line.kinetic + np.diag(v), driver="evd")[1].T[:count]

    curvature = land.height(np.outer(way, [-0.01, 0.01])).sum() / (0.01**2 * land.quantum[k])
    if not 0.01 < curvature < _WALL:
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


def _solve(land: _Landscape, grid: _Grid, quanta: int) -> _Solution:
    """The levels on one grid, with their names."""
    from scipy import optimize  # slow to import

    size = len(grid.lines)
    tolerance = _EFFORT[size].tolerance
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
    rows = [
        (name, level, own_level)
        for name, own_level, family in zip(named, own_levels, families, strict=True)
        for level in sorted(family)
        if name < len(listed) and energies[level] < land.threshold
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


def _converged(land: _Landscape, quanta: int, effort: _Effort) -> tuple[_Solution, Array]:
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
