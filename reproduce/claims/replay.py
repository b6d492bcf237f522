"""Many full-length single runs, replayed from one pool of real trajectories.

Repeating a ladder of Table I that often would take 10¹² steps. But a run of N trajectories
differs from its limit only by how often it visits each part of phase space. So a pool of Sobol
points, drawn wide enough to hold the rare far ones, is propagated once. A replayed run draws N
times from the pool, with the probabilities of its own density: one multinomial draw for any N.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import hkverify as hk
from reproduce import number_basis, paper
from reproduce.number_basis import Array
from reproduce.study import Study

RUNS, POOL = 160, 4096
#: The full ladder, whatever the study's sizes: it is the paper's runs that are judged.
SIZES = np.array([*paper.FULL.ladder, 2 * paper.FULL.ladder[-1]])
_WIDE = {1: 12.0, 4: 7.0}
#: So many terms are added to the grid by one matrix product. Only the speed depends on it.
_NEIGHBOURS = 64


class Pool(NamedTuple):
    """`radius` is |α|² at the start; the limit is Σ coefficient·g; `square` is |coefficient|².

    `add_up` takes multiples (POOL, K) of the terms to their sums, as K real vectors.
    """

    dimension: int
    radius: Array
    square: Array
    add_up: Callable[[Array], Array]

    def probabilities(self, sampling: str) -> Array:
        ratio = np.exp(self.radius * (2 / _WIDE[self.dimension] - 2 / paper.SAMPLINGS[sampling].a))
        return ratio / ratio.sum()


def _on_coarse_grid(q: Array, p: Array, c: Array) -> Callable[[Array], Array]:
    # A third of a width apart, and out to six widths: norms are good to about 1e-6.
    sigma = 1 / math.sqrt(paper.MORSE_GAMMA)
    nodes = np.rint(3 * q / sigma).astype(int) + np.arange(-18, 19)[:, None]
    y = nodes * sigma / 3 - q
    values = c * np.exp(-0.5 * (y / sigma) ** 2 + 1j * p * y) / math.sqrt(3 * math.sqrt(math.pi))
    rows = np.unique(nodes, return_inverse=True)[1].reshape(nodes.shape)
    # Terms that lie side by side reach few nodes between them, and so make a small dense matrix.
    blocks = []
    for terms in np.argsort(q).reshape(-1, _NEIGHBOURS):
        reached = slice(rows[:, terms].min(), rows[:, terms].max() + 1)
        matrix = np.zeros((reached.stop - reached.start, _NEIGHBOURS), complex)
        matrix[rows[:, terms] - reached.start, np.arange(_NEIGHBOURS)] = values[:, terms]
        blocks.append((terms, reached, np.stack([matrix.real, matrix.imag])))

    def add_up(multiples: Array) -> Array:
        sums = np.zeros((2, rows.max() + 1, multiples.shape[1]))
        for terms, reached, parts in blocks:
            sums[:, reached] += parts @ multiples[terms]
        return sums.reshape(-1, multiples.shape[1])

    return add_up


def pools(study: Study) -> dict[str, Pool]:
    """A pool for each case of Table I. Those in one dimension share their initial points."""
    found = {}
    for case in paper.MORSE_CASES:
        terms = study.propagate(
            "replay",
            case.potential,
            paper.MORSE_STATE,
            dt=paper.DT,
            steps=case.steps[-1],
            trajectories=POOL,
            sampling=hk.GaussianDensity(_WIDE[1]),
            points=hk.Sobol(1),
            observe={"terms": hk.Ensemble([0, *case.steps])},
        )["terms"]
        radius = np.abs(number_basis.terms_of(terms, paper.MORSE_STATE).alpha[0]) ** 2
        # At t = 0 the error does not depend on the state's centre or width.
        names = "initial-d1", *map(case.name, paper.OSCILLATIONS)
        for name, q, p, c in zip(names, terms.q[..., 0], terms.p[..., 0], terms.value, strict=True):
            found[name] = Pool(1, radius, np.abs(c) ** 2, _on_coarse_grid(q, p, c))
    wide = {"sampling": hk.GaussianDensity(_WIDE[4]), "points": hk.Sobol(1)}
    alpha, weights = number_basis.draw(study, "replay", 4, POOL, **wide)
    square = np.abs(weights / POOL) ** 2
    # In four dimensions the terms are nearly orthogonal; their overlaps move a norm by about 2%.
    radius = (np.abs(alpha) ** 2).sum(axis=0)
    found["initial-d4"] = Pool(
        4, radius, square, lambda multiples: np.sqrt(square)[:, None] * multiples
    )
    return found


class Replay(NamedTuple):
    """`errors` (rungs + 1, RUNS) are ‖ψ_N − ψ‖; `fitted` (rungs, RUNS) is what the paper fits."""

    errors: Array
    fitted: Array

    def fits(self) -> tuple[Array, Array]:
        """ln c and s of each run."""
        slope, intercept = np.polyfit(np.log(SIZES[:-1]), np.log(self.fitted), 1)
        return intercept, -slope


def _replay(study: Study, sampling: str) -> dict[tuple[str, str], Replay]:
    cases = study.once(pools)
    generator = study.generator("replay", sampling)
    errors: dict[str, list[Array]] = {name: [] for name in cases}
    distances: dict[str, list[Array]] = {name: [] for name in cases}
    previous: dict[str, Array] = {}
    for dimension, size in itertools.product(paper.INITIAL_DIMENSIONS, SIZES):
        some = {name: pool for name, pool in cases.items() if pool.dimension == dimension}
        chance = next(iter(some.values())).probabilities(sampling)
        excess = (generator.multinomial(size, chance, RUNS) / (size * chance) - 1).T.copy()
        for name, pool in some.items():
            error = pool.add_up(excess)
            errors[name].append(np.linalg.norm(error, axis=0))
            if name in previous and name.startswith("morse"):
                distances[name].append(np.linalg.norm(error - previous[name], axis=0))
            previous[name] = error
    return {
        (name, sampling): Replay(np.array(ladder), np.array(distances[name] or ladder[:-1]))
        for name, ladder in errors.items()
    }


def replays(study: Study) -> dict[tuple[str, str], Replay]:
    """The replayed runs of each case and sampling."""
    first, second = study.map("replays", _replay, paper.SAMPLINGS)
    return first | second
