"""Standard normal points for a batch: pseudo-random, or scrambled Sobol.

Checkpoints rely on how a seed and a batch index become points: a change here needs a new
checkpoint format.
"""

import copy
from collections.abc import Callable
from functools import lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np

from hkverify import validate
from hkverify.arrays import Array
from hkverify.texts import AUTO, Description

if TYPE_CHECKING:  # slow to import
    from scipy.stats import qmc

#: Takes a number of coordinates K and returns standard normal points (K, N).
NormalSource = Callable[[int], Array]

#: SciPy skips ahead in a sequence point by point, so a scramble is replaced after this many.
_SCRAMBLE_LENGTH = 2**18
#: The binary digits of a Sobol coordinate; SciPy's default.
_BITS = 30
#: The most scrambles; a convention. More would leave each too few points of a batch to gain by.
_MAX_SCRAMBLES = 64


def _generator(seed: int, *key: int) -> np.random.Generator:
    """A stream of its own for each key."""
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))


class Random:
    """Independent points, as Eqs. (22) and (36) assume. Each batch has its own stream."""

    #: The number of sets of points whose means are kept apart, to estimate an error from them.
    groups = 1

    def sources(self, seed: int, batch: int, capacity: int, size: int) -> list[NormalSource]:
        """A source of points for each group in one batch.

        Parameters
        ----------
        seed : int
            The run's seed.
        batch : int
            The batch's index.
        capacity, size : int
            How many points a full batch has, and how many this one has.

        Returns
        -------
        list of NormalSource
            Together they give `size` points.
        """
        return [lambda k: _generator(seed, batch).standard_normal((size, k)).T.copy()]

    def describe(self) -> Description:
        return {"kind": "random"}


class Sobol:
    """Scrambled Sobol points, shared evenly among independent scrambles.

    They fill phase space more evenly than random points, so in a few dimensions the error falls
    faster than the 1/√N of Eq. (36). `points="sobol"` is `Sobol()`, and is what a run takes by
    default wherever it helps.

    Parameters
    ----------
    scrambles : {1, 2, 4, 8, 16, 32, 64}, default 8
        The error is estimated from the spread between scrambles. Fewer give a smaller true error
        and a rougher estimate of it. With one there is no spread, and the error reported is that
        of as many random points, which is usually far too large.

    Raises
    ------
    ValueError
        If `scrambles` is not a power of two up to 64.

    Examples
    --------
    >>> import hkverify as hk
    >>> def error(points):
    ...     result = hk.propagate(
    ...         hk.Harmonic(1.0), hk.Gaussian(q=1.0, gamma=1.0), dt=0.05, steps=10,
    ...         trajectories=4096, observe={"c": hk.Autocorrelation()}, seed=1, points=points,
    ...     )
    ...     return float(result["c"].error[-1])
    >>> error(hk.Sobol(scrambles=16)) < error("random")
    True
    """

    def __init__(self, scrambles: int = 8) -> None:
        self.groups = validate.count("scrambles", scrambles)
        if self.groups > _MAX_SCRAMBLES or self.groups.bit_count() != 1:
            raise ValueError(
                f"scrambles must be a power of two up to {_MAX_SCRAMBLES}, got {self.groups}"
            )

    def sources(self, seed: int, batch: int, capacity: int, size: int) -> list[NormalSource]:
        """As `Random.sources`. Each scramble goes on where the batch before left it."""
        start = batch * capacity // self.groups
        sources: list[NormalSource] = []
        for group in range(min(size, self.groups)):
            share = len(range(group, size, self.groups))  # the points are dealt out in turn
            sources.append(partial(_sobol_normals, seed, group, start, share))
        return sources

    def describe(self) -> Description:
        """What defines these points, in JSON's types."""
        return {"kind": "sobol", "scrambles": self.groups}

    def __repr__(self) -> str:
        return f"Sobol({self.groups})"


@lru_cache(maxsize=_MAX_SCRAMBLES)
def _scrambled(coordinates: int, seed: int, group: int, scramble: int) -> "qmc.Sobol":
    """A sequence at its start. In many dimensions scrambling costs more than a batch's points."""
    from scipy.stats import qmc  # slow to import

    return qmc.Sobol(coordinates, bits=_BITS, rng=_generator(seed, group, scramble))


def _digits(sequence: "qmc.Sobol", start: int, size: int) -> Array:
    """`size` points from number `start` on, as integers (coordinates, size) of `_BITS` bits."""
    sequence = copy.deepcopy(sequence)
    if start:
        sequence.fast_forward(start)
    power_of_two = 1 << (size - 1).bit_length()  # SciPy warns of any other count
    return (sequence.random(power_of_two)[:size].T * 2**_BITS).astype(np.uint32, order="C")


@lru_cache(maxsize=_MAX_SCRAMBLES * _SCRAMBLE_LENGTH.bit_length())
def _flips(coordinates: int, seed: int, group: int, scramble: int, number: int) -> Array:
    """The digits (coordinates, 1) in which the point of that number differs from the first."""
    sequence = _scrambled(coordinates, seed, group, scramble)
    return _digits(sequence, number, 1) ^ _digits(sequence, 0, 1)


def _sobol_normals(seed: int, group: int, start: int, size: int, coordinates: int) -> Array:
    """Standard normal points (coordinates, size), from point `start` of a group's sequence on.

    `start` is a multiple of a power of two that is at least `size`.
    """
    from scipy import special  # slow to import

    scramble, offset = divmod(start, _SCRAMBLE_LENGTH)
    digits = _digits(_scrambled(coordinates, seed, group, scramble), 0, size)
    # SciPy skips ahead point by point. But a point's digits are linear in those of its number: each
    # binary digit of the offset flips the same digits of every point.
    for k in range(offset.bit_length()):
        if offset >> k & 1:
            digits ^= _flips(coordinates, seed, group, scramble, 2**k)
    # A cell's corner may be 0, whose normal quantile is −∞. Its midpoint never is.
    return special.ndtri((digits + 0.5) / 2**_BITS)


def points_of(value: object) -> Random | Sobol | None:
    """The points that an argument `points` is or names. None for "auto"."""
    if isinstance(value, Random | Sobol):
        return value
    name = validate.choice("points", value, (AUTO, "random", "sobol"))
    return {AUTO: None, "random": Random(), "sobol": Sobol()}[name]


def points_from(description: Description) -> Random | Sobol:
    """The points whose `describe()` is `description`."""
    return Sobol(description["scrambles"]) if description["kind"] == "sobol" else Random()


def fingerprint(points: Random | Sobol) -> list[float]:
    """A few numbers that change if NumPy or SciPy changes the points that a seed gives."""
    # The sizes are arbitrary, but checkpoints hold the result. The cosines make the order count.
    source = points.sources(seed=0, batch=0, capacity=2**14, size=2**11)[0]
    normals = source(4)
    return (normals * np.cos(np.arange(normals.shape[1]))).sum(axis=1).tolist()
