"""What all of an audit's measurements share: what they may cost, and the form of their findings."""

from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from hkverify.arrays import Array
from hkverify.observables.estimate import SideSignals
from hkverify.runs.job import Job

_Distance = TypeVar("_Distance")


class Unaffordable(Exception):
    """A measurement would take more than is left of its allowance."""


class Allowance:
    """Seconds by the model of `engines/cost.py`, which work is paid from before it is done.

    They are reckoned and not read off a clock, so that one seed gives one budget.
    """

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds

    def require(self, seconds: float) -> None:
        """Raise `Unaffordable` unless that much is left."""
        if not seconds <= self.seconds:
            raise Unaffordable

    def spend(self, seconds: float) -> None:
        """Take that much, or raise `Unaffordable`."""
        self.require(seconds)
        self.seconds -= seconds


@dataclass(frozen=True)
class Finding(Generic[_Distance]):
    """By observable's name, distances and signals; and some numbers for the whole run."""

    distances: dict[str, _Distance] = field(default_factory=dict)
    signals: dict[str, SideSignals] = field(default_factory=dict)
    numbers: dict[str, float] = field(default_factory=dict)

    def joined(self, other: "Finding[_Distance]") -> "Finding[_Distance]":
        """Its own entries and the other's."""
        return Finding(
            self.distances | other.distances,
            self.signals | other.signals,
            self.numbers | other.numbers,
        )


class Gap(NamedTuple):
    """A distance (T,) with the noise taken out, and the least distance (T,) that could show."""

    size: Array
    resolution: Array


def uniform_gaps(job: Job, size: float) -> Finding[Gap]:
    """Gaps of that size in all of the job's observables, at all times."""
    pairs = zip(job.observe, map(len, job.steps), strict=True)
    return Finding({name: Gap(np.full(times, size), np.zeros(times)) for name, times in pairs})


def gap_of(gram: Array, steps: Array) -> Gap:
    """From ⟨d_g|d_h⟩ (T, G, G). For g ≠ h its mean is the true square, with no share of noise."""
    count = gram.shape[1]
    pairs = count * (count - 1)
    square = (gram.sum(axis=(1, 2)) - np.trace(gram, axis1=1, axis2=2)) / pairs
    # How `square` would scatter if there were noise alone. Only what exceeds twice that counts.
    centre = np.eye(count) - 1 / count
    noise = (centre @ gram @ centre) * (1 - np.eye(count))
    limit = 2 * running_maximum(np.sqrt(2 * (noise**2).sum(axis=(1, 2))) / pairs, steps)
    return Gap(running_maximum(np.sqrt(np.maximum(square - limit, 0)), steps), np.sqrt(limit))


def running_maximum(values: Array, steps: Array) -> Array:
    """The largest value up to each time, for steps in any order."""
    order, result = np.argsort(steps), np.empty(len(steps))
    result[order] = np.maximum.accumulate(values[order])
    return result


def beyond(distance: Array, others: Array, steps: Array) -> Array:
    """What is left of a distance (T,) without the `others`, in squares; the largest so far."""
    return running_maximum(np.sqrt(np.fmax(distance**2 - others**2, 0)), steps)


def some_of(steps: Array, most: int) -> Array:
    """At most so many of the steps, rising and evenly spread, with the first and the last."""
    steps = np.unique(steps)
    return steps[np.unique(np.linspace(0, len(steps) - 1, most).round().astype(int))]


def level_shift(ours: Array, true: Array, times: Array, hbar: float) -> float:
    """The E for which `ours` is most like `true` · exp(−iEt/ħ); each is (T,).

    That is the shift which lays the one spectrum best on the other. Single lines move by more or
    by less.
    """
    damping_time = times.max() / 4  # a spectrum's default
    products = true.conj() * ours * np.exp(-((times / damping_time) ** 2))
    curvature = (times**2 * np.abs(products)).sum()
    if not curvature:
        return 0.0
    frequency = 0.0
    for _ in range(50):  # each climbs towards the top; enough for a shift of some line widths
        frequency -= (times * (products * np.exp(1j * frequency * times)).imag).sum() / curvature
    return float(hbar * frequency)
