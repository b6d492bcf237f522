"""The landscape around a well in one or two modes: its other wells, its holes and its way out.

A *hole* is where the well drains to without end. It is filled up to its barrier, so that no state
lives there. Each mode is counted in its own width, and energies from the minimum.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array


class Effort(NamedTuple):
    """What is affordable. Lengths are in widths, and energies in the softest mode's quantum."""

    reach: float  # of the survey, to each side
    survey_points: int  # on an axis
    depth: float  # a well that lies lower by more counts as a hole
    tail: float  # how far the first grid follows a valley that stays open
    fineness: float  # of the first grid
    step: float  # from one grid's fineness to the next
    points: int  # of the largest grid
    tolerance: float


EFFORT = {
    1: Effort(1e4, 4001, 300, 1e4, 1.5, 1.3, 1200, 1e-6),
    2: Effort(70, 201, 30, 8, 1.0, 1.15, 2600, 1e-4),
}
#: V is cut off here, so that no change of units overflows.
HUGE = 1e150
#: This many of the stiffest mode's quanta are a wall, behind which nothing counts.
WALL = 1e5
#: A dip behind a summit is a well if it is this many quanta deep, which a table's noise is not.
_DESCENT = 0.1
#: More wells than this, behind barriers that lead out of the survey, are a lattice.
_MOST_WELLS = 4


def own_widths(rise: Callable[[Array], Array], size: int, hbar: float) -> Array:
    """(D,): the distance s at which V has risen by ħ²/2s². In a parabola that is √(ħ/ω)."""
    s = np.geomspace(1e-15, 1e15, 1001)
    heights = [np.maximum(rise(np.outer(way, s)), rise(np.outer(way, -s))) for way in np.eye(size)]
    confined = np.array(heights) > (hbar / s) ** 2 / 2
    if not confined.any(axis=1).all():
        raise ValueError("the potential does not rise along one of its modes, and so has no well")
    return s[confined.argmax(axis=1)]


class Landscape(NamedTuple):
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


def survey_landscape(height: Callable[[Array], Array], quantum: Array, quanta: int) -> Landscape:
    """The landscape around a minimum at x = 0, for states with up to that many `quanta`."""
    from scipy import ndimage  # slow to import

    size = len(quantum)
    effort = EFFORT[size]
    x = 15 * np.sinh(np.linspace(-1, 1, effort.survey_points) * np.arcsinh(effort.reach / 15))
    wall = WALL * quantum.max()
    v = height(mesh([x] * size)).reshape([len(x)] * size).clip(-wall, wall)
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
        inside = cut(own, k)
        tops[k] = unit * _top(cut(v, k)[inside] / unit, np.gradient(x)[inside], quanta)
    # A hole that stays above all levels takes none of them, and is left as it is.
    holes &= np.isin(lakes, lakes[v < tops.sum()])
    escape = min(escape, v[exits & ~holes].min(initial=wall))
    across = _zero_point(v, np.where(passes <= escape, passes, -np.inf), x, quantum)
    brim = np.where(holes, brim + across, -np.inf)
    # In a resonance a mode takes up a stiffer one's energy, seldom at over three quanta for one.
    tops = np.minimum(np.minimum(tops.max(), 3 * tops), escape + across)
    filled = np.maximum(v, brim)
    return Landscape(height, quantum, x, filled, brim, own | holes, escape, escape + across, tops)


def mesh(lines: list[Array]) -> Array:
    """(D, N): all combinations of the positions on D lines."""
    return np.reshape(np.meshgrid(*lines, indexing="ij"), (len(lines), -1))


def cut(values: Array, k: int) -> Array:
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

    return float(optimize.brentq(excess, v.min(), 1e3 * WALL, xtol=1e-3))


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
