"""Standard normal points for a batch: pseudo-random, or scrambled Sobol.

Checkpoints rely on how a seed and a batch index become points: a change here needs a new
checkpoint format.
"""

import copy
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy import special

from hkverify import validate
from hkverify.arrays import Array

#: Takes a number of coordinates K and returns standard normal points (K, N).
NormalSource = Callable[[int], Array]

# SciPy skips ahead in a sequence point by point, so a scramble is replaced after this many.
_SCRAMBLE_LENGTH = 2**18
_BITS = 30


def _generator(seed: int, *key: int) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))


class Random:
    """Independent points. Each batch has its own stream."""

    groups = 1

    def sources(self, seed: int, batch: int, capacity: int, size: int) -> list[NormalSource]:
        """A source for each group, for a batch of `size` points that could hold `capacity`."""
        return [lambda k: _generator(seed, batch).standard_normal((size, k)).T.copy()]

    def describe(self) -> dict[str, Any]:
        return {"kind": "random"}


class Sobol:
    """Scrambled Sobol points, shared evenly among independent scrambles.

    Parameters
    ----------
    scrambles : 1, 2, 4, ... 64
        The error is estimated from the spread between scrambles. Fewer give a smaller true error
        and a rougher estimate of it. With one there is no spread, and the error reported is that
        of as many random points, which is usually far too large.
    """

    def __init__(self, scrambles: int = 8) -> None:
        self.groups = validate.count("scrambles", scrambles)
        if self.groups > 64 or self.groups.bit_count() != 1:
            raise ValueError(f"scrambles must be a power of two up to 64, got {self.groups}")

    def sources(self, seed: int, batch: int, capacity: int, size: int) -> list[NormalSource]:
        start = batch * capacity // self.groups
        return [
            partial(_sobol_normals, seed, group, start, len(range(group, size, self.groups)))
            for group in range(min(size, self.groups))
        ]

    def describe(self) -> dict[str, Any]:
        return {"kind": "sobol", "scrambles": self.groups}

    def __repr__(self) -> str:
        return f"Sobol({self.groups})"


@lru_cache(maxsize=64)
def _scrambled(coordinates: int, seed: int, group: int, scramble: int) -> Any:
    """A sequence at its start. In many dimensions scrambling costs more than a batch's points."""
    from scipy.stats import qmc  # slow to import

    return qmc.Sobol(coordinates, bits=_BITS, rng=_generator(seed, group, scramble))


def _sobol_normals(seed: int, group: int, start: int, size: int, coordinates: int) -> Array:
    scramble, offset = divmod(start, _SCRAMBLE_LENGTH)
    sequence = copy.deepcopy(_scrambled(coordinates, seed, group, scramble))
    if offset:
        sequence.fast_forward(offset)
    cells = sequence.random(1 << (size - 1).bit_length())[:size]
    return special.ndtri(np.ascontiguousarray(cells.T) + 0.5 ** (_BITS + 1))  # midpoints: never 0


def fingerprint(points: Random | Sobol) -> list[float]:
    """A few numbers that change if NumPy or SciPy changes the points that a seed gives."""
    normals = points.sources(0, 0, 2**14, 2**11)[0](4)
    return (normals * np.cos(np.arange(normals.shape[1]))).sum(axis=1).tolist()
