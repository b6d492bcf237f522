"""Sums over all pairs within blocks of trajectories, and the variance of such sums.

A block is dealt into independent groups, and only trajectories of different groups are paired: a
trajectory with itself would add a bias, and so would two points of one Sobol scramble. With Sobol
points the groups are the scrambles.
"""

from collections.abc import Sequence

import numpy as np

from hkverify.arrays import Array
from hkverify.engines.interface import PAIRED, Form
from hkverify.observables import elements
from hkverify.observables.observable import Halt
from hkverify.observables.operators import Operator, origin
from hkverify.observables.tally import Sums

#: The groups that random points are dealt into, and the fewest that give a variance.
GROUPS, FEWEST = 8, 4
#: Numbers that stand in memory at once, roughly.
_ROOM = 2**17


def block_size(dimension: int, sobol: bool) -> int:
    """Larger blocks would cost more, and take little off the variance."""
    return 128 if dimension <= 2 and not sobol else 512


def _deal(halt: Halt) -> Array:
    """The trajectories' numbers (blocks, groups, size), with −1 where there is none."""
    counts, sobol = [len(frame.kept) for frame in halt.frames], halt.groups > 1
    numbers = np.arange(sum(counts))
    if sobol:
        groups = np.split(numbers, np.cumsum(counts + [0] * (halt.groups - len(counts)))[:-1])
    else:
        groups = [numbers[g::GROUPS] for g in range(GROUPS)]
    longest = len(groups[0]) + -len(groups[0]) % PAIRED
    size = min(max(block_size(halt.problem.dimension, sobol) // len(groups), PAIRED), longest)
    dealt = np.full((len(groups), longest + -longest % size), -1)
    for row, group in zip(dealt, groups, strict=True):
        row[: len(group)] = group
    return dealt.reshape(len(groups), -1, size).transpose(1, 0, 2)


def _forms(operator: Operator, some: elements.Gaussians, w: Array) -> list[Form]:
    element = elements.half_space if operator.half_space else elements.factor
    forms = [element(operator.symbol, some.problem, w)]
    return forms if operator.floor is None else [*forms, some.sampled_potential(operator.floor)]


def _sums(operators: Sequence[Operator], halt: Halt, dealt: Array) -> Array:
    """The sums (1 + K, blocks, G, G) for the norm and for each operator, symmetric in G."""
    problem = halt.problem
    q, p, amplitude, phase = (
        np.concatenate([getattr(frame, name) for frame in halt.frames], axis=-1)
        for name in ("q", "p", "amplitude", "phase")
    )
    noise = None
    if any(operator.floor is not None for operator in operators):
        noise = np.concatenate([elements.noise(frame.sample) for frame in halt.frames], axis=1)
    others = [x for x in operators if x.half_space or x.floor is not None or not x.symbol.is_one]
    rows = 4 * problem.dimension + sum(len(x.symbol.terms) for x in others)
    parts = []
    for blocks in np.array_split(dealt, min(1 + rows * dealt.size // _ROOM, len(dealt))):
        halt.poll()
        at = blocks.ravel()
        weights, xi = np.where(at < 0, 0, amplitude[at]), None if noise is None else noise[:, at]
        some = elements.Gaussians(problem, q.take(at, 1), p.take(at, 1), weights, phase[at], xi)
        w = some.centre(origin(problem)) if others else np.empty(0)
        own = [[some.overlap()], *(_forms(operator, some, w) for operator in others)]
        shape = -1, *blocks.shape
        forms = [Form(x.kind, x.bra.reshape(shape), x.ket.reshape(shape)) for y in own for x in y]
        firsts = np.cumsum([0, *map(len, own[:-1])])
        parts.append(np.add.reduceat(halt.engine.sum_pairs(forms), firsts))
    picks = [0, *(1 + others.index(x) if x in others else 0 for x in operators)]
    sums = np.concatenate(parts, axis=1)[picks]
    return sums + sums.swapaxes(-1, -2)


def look(operators: Sequence[Operator], halt: Halt) -> list[list[Sums]]:
    """What each frame adds for each operator, from one pass over the pairs.

    `sums` (2, G) are the operator's and the norm's, with each other group, over `pairs` (G,).
    `covariance` (2, 2, 2) is that of `covariances`, with the blocks taken as independent.
    """
    dealt = _deal(halt)
    counts = (dealt >= 0).sum(axis=2)
    pairs = counts[:, :, None] * counts[:, None, :] * (1 - np.eye(counts.shape[1]))
    norm, *each = _sums(operators, halt, dealt)
    found = []
    for own in each:
        sums = np.array([own, norm])
        rows, numbers = sums.sum(axis=1).swapaxes(0, 1), pairs.sum(axis=0)
        if halt.groups == 1:
            rows, numbers = rows.sum(axis=0)[None], numbers.sum(axis=0)[None]
        covariance = covariances(sums, pairs).sum(axis=-1)
        found.append(
            [
                {"sums": rows[g], "pairs": numbers[g], "covariance": covariance * (g == 0)}
                for g in range(len(halt.frames))
            ]
        )
    return found


def covariances(sums: Array, pairs: Array) -> Array:
    """Of the totals of two kinds of `sums` (2, K, G, G) over `pairs` (K, G, G), as (2, 2, 2, K).

    The first is the unbiased estimate: two entries are correlated if they share a group. By chance
    it can be far too small, so the second is a floor: half of what the entries' own scatter gives.
    """
    number = np.maximum(pairs.sum(axis=(1, 2)), 1)[:, None, None]
    centred = sums - sums.sum(axis=(2, 3), keepdims=True) / number * pairs
    rows, groups = centred.sum(axis=3), pairs.any(axis=2).sum(axis=1)
    alone = np.einsum("akgh,bkgh->abk", centred, centred) / 2
    shared = np.einsum("akg,bkg->abk", rows, rows) - alone
    # Centring on the sample's own mean takes away this much. A total counts each pair twice.
    kept = np.maximum((groups - 2) * (groups - 3), 1) / np.maximum(groups * (groups - 1), 1)
    return 4 * np.array([shared / kept, alone / 2])
