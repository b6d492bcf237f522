"""Sums over all pairs within blocks of trajectories, and the variance of such sums.

A block is dealt into G independent groups, and only trajectories of different groups are paired: a
trajectory with itself would add a bias, and so would two points of one Sobol scramble. With Sobol
points the groups are the scrambles.
"""

from collections.abc import Sequence

import numpy as np

from hkverify.arrays import Array
from hkverify.engines.interface import PAIRED, Form, padded
from hkverify.observables import elements
from hkverify.observables.observable import Snapshot
from hkverify.observables.operators import Operator, origin
from hkverify.observables.tally import Sums

#: The groups that random points are dealt into; as many as Sobol points have by default.
GROUPS = 8
#: The fewest groups that give a variance: it needs two pairs of them that share no group.
FEWEST = 4
#: Numbers that stand in memory at once, roughly. So many fit in a core's cache.
_ROOM = 2**17
#: The trajectories in a block. Larger blocks would cost more, and take little off the variance.
#: The small ones suffice for random points in up to two dimensions, where most pairs overlap.
_SMALL_BLOCK = 128
_LARGE_BLOCK = 512


def block_size(dimension: int, sobol: bool) -> int:
    return _SMALL_BLOCK if dimension <= 2 and not sobol else _LARGE_BLOCK


def pair_sums(operators: Sequence[Operator], snapshot: Snapshot) -> list[list[Sums]]:
    """By operator, what each frame adds, from one pass over the pairs.

    "sums" (2, G) are the operator's and the norm's, with each other group, over "pairs" (G,).
    "covariance" (2, 2, 2) is that of `covariances`, with the blocks taken as independent.
    """
    dealt = _deal(snapshot)
    counts = (dealt >= 0).sum(axis=2)  # (blocks, G)
    other_group = 1 - np.eye(counts.shape[1])
    pairs = counts[:, :, None] * counts[:, None, :] * other_group
    norm, *of_operators = _block_sums(operators, snapshot, dealt)
    return [_by_frame(np.array([own, norm]), pairs, snapshot) for own in of_operators]


def _by_frame(sums: Array, pairs: Array, snapshot: Snapshot) -> list[Sums]:
    """Shares `sums` (2, blocks, G, G) over `pairs` (blocks, G, G) among the frames."""
    group_sums = sums.sum(axis=1).swapaxes(0, 1)
    group_pairs = pairs.sum(axis=0)
    if snapshot.groups == 1:  # one frame holds all groups
        group_sums = group_sums.sum(axis=0)[None]
        group_pairs = group_pairs.sum(axis=0)[None]
    covariance = covariances(sums, pairs).sum(axis=-1)
    # It belongs to the whole batch, so only the first frame counts it.
    return [
        {"sums": group_sums[g], "pairs": group_pairs[g], "covariance": covariance * (g == 0)}
        for g in range(len(snapshot.frames))
    ]


def _deal(snapshot: Snapshot) -> Array:
    """The trajectories' numbers (blocks, G, size), with −1 where there is none."""
    counts = [len(frame.kept) for frame in snapshot.frames]
    numbers = np.arange(sum(counts))
    sobol = snapshot.groups > 1
    if sobol:
        counts += [0] * (snapshot.groups - len(counts))
        groups = np.split(numbers, np.cumsum(counts)[:-1])
    else:
        groups = [numbers[g::GROUPS] for g in range(GROUPS)]
    longest = padded(len(groups[0]), PAIRED)
    share_of_block = block_size(snapshot.problem.dimension, sobol) // len(groups)
    size = min(max(share_of_block, PAIRED), longest)
    dealt = np.full((len(groups), padded(longest, size)), -1)
    for row, group in zip(dealt, groups, strict=True):
        row[: len(group)] = group
    return dealt.reshape(len(groups), -1, size).transpose(1, 0, 2)


def _block_sums(operators: Sequence[Operator], snapshot: Snapshot, dealt: Array) -> Array:
    """The sums (1 + K, blocks, G, G) for the norm and for each operator, symmetric in G."""
    problem = snapshot.problem
    q, p, amplitude, phase = (
        np.concatenate([getattr(frame, name) for frame in snapshot.frames], axis=-1)
        for name in ("q", "p", "amplitude", "phase")
    )
    noise = None
    if any(operator.floor is not None for operator in operators):
        noise = np.concatenate(
            [elements.noise_of(frame.sample) for frame in snapshot.frames], axis=1
        )

    others = [operator for operator in operators if not operator.is_identity]
    numbers_each = 4 * problem.dimension + sum(len(x.symbol.terms) for x in others)
    chunks = min(1 + numbers_each * dealt.size // _ROOM, len(dealt))
    parts = []
    for blocks in np.array_split(dealt, chunks):
        snapshot.poll()
        chosen = blocks.ravel()
        gaussians = elements.Gaussians(
            problem,
            q.take(chosen, 1),
            p.take(chosen, 1),
            np.where(chosen < 0, 0, amplitude[chosen]),
            phase[chosen],
            None if noise is None else noise[:, chosen],
        )
        parts.append(_chunk_sums(others, gaussians, blocks.shape, snapshot))

    rows = [0, *(0 if x.is_identity else 1 + others.index(x) for x in operators)]
    sums = np.concatenate(parts, axis=1)[rows]
    return sums + sums.swapaxes(-1, -2)


def _chunk_sums(
    operators: Sequence[Operator],
    gaussians: elements.Gaussians,
    shape: tuple[int, ...],
    snapshot: Snapshot,
) -> Array:
    """The engine's sums (1 + K, blocks, G, G) over Gaussians that are dealt into that `shape`."""
    by_operator = [[gaussians.overlap()]]
    if operators:
        centre = gaussians.centre(origin(snapshot.problem))
        by_operator += [_forms(operator, gaussians, centre) for operator in operators]
    forms = [
        Form(form.kind, form.bra.reshape(-1, *shape), form.ket.reshape(-1, *shape))
        for own in by_operator
        for form in own
    ]
    first_forms = np.cumsum([0, *map(len, by_operator[:-1])])
    return np.add.reduceat(snapshot.engine.sum_pairs(forms), first_forms)


def _forms(operator: Operator, gaussians: elements.Gaussians, centre: Array) -> list[Form]:
    """Those whose terms add up to the operator's matrix elements."""
    element = elements.half_space if operator.half_space else elements.factor
    forms = [element(operator.symbol, gaussians.problem, centre)]
    if operator.floor is not None:
        forms.append(gaussians.sampled_potential(operator.floor))
    return forms


def covariances(sums: Array, pairs: Array) -> Array:
    """Of the totals of two kinds of `sums` (2, K, G, G) over `pairs` (K, G, G), as (2, 2, 2, K).

    The first is the unbiased estimate: two entries are correlated if they share a group. By chance
    it can be far too small, so the second is a floor: half of what the entries' own scatter gives.
    """
    number = np.maximum(pairs.sum(axis=(1, 2)), 1)[:, None, None]
    centred = sums - sums.sum(axis=(2, 3), keepdims=True) / number * pairs
    rows = centred.sum(axis=3)
    alone = np.einsum("akgh,bkgh->abk", centred, centred) / 2
    shared = np.einsum("akg,bkg->abk", rows, rows) - alone
    # Centring on the sample's own mean leaves this share. A total counts each pair twice.
    groups = pairs.any(axis=2).sum(axis=1)
    kept = np.maximum((groups - 2) * (groups - 3), 1) / np.maximum(groups * (groups - 1), 1)
    return 4 * np.array([shared / kept, alone / 2])
