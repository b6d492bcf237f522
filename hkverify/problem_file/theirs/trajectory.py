"""Make a series of another program's single trajectory, and find the units of its bare columns."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hkverify.arrays import Array
from hkverify.checker.imitation import fastest_frequency
from hkverify.checker.judge import imitate
from hkverify.checker.series import TRAJECTORY, Series, action_column, trajectory_names
from hkverify.model.states.gaussian import Gaussian
from hkverify.problem_file.theirs.columns import LabelledArray
from hkverify.problem_file.theirs.layouts import AT_CENTRE, follows_from
from hkverify.runs.job import Job
from hkverify.units import MIXED, Unit, atomic, factors

#: Names of what a program may print beside a trajectory, and we do not test.
_BYSTANDERS = re.compile(
    r"energ|kin|pot|drift|det|norm|force|vel|acc|lagr|hamil|exact|analytic|quantum|(?<!p)ref"
    r"|^(d|delta|Δ)?[ehlktuvf](tot|total)?[\W_\dxyz]*($|[(\[/])",
    re.IGNORECASE,
)

# The numbers here are conventions.

#: A unit fits a column that then agrees with ours to this share, at so many times of the first
#: period. Units differ by more, and a right program's time steps cause less.
_UNIT_FITS = 0.1
_TIMES_TRIED = 8
#: A value is 0 or 1 to so many decimals.
_DECIMALS = 6


class TrajectoryReader:
    """Reads tables with the columns of q and p at these `times` (T,), which are atomic."""

    def __init__(self, times: Array, job: Job) -> None:
        self.times = times
        self.job = job
        self.problem = job.problem
        self.size = job.problem.dimension
        #: The initial state's widths (2D,) in q and then in p.
        self.widths = np.append(job.problem.lengths, job.problem.hbar / job.problem.lengths)

    def series(self, data: LabelledArray) -> Series:
        places = self._places(data)
        found = {index: data.real(place) for index, place in places.items()}
        unit_sizes = [data.unit(place).size for place in places.values()]
        for prefactor in data.complex_values():
            found[action_column(self.size) + 1] = prefactor
            unit_sizes.append(1.0)
        columns = np.array(list(found))
        values = np.column_stack(list(found.values())).astype(complex)
        z = self.widths
        natural_sizes = np.concatenate([z, [self.problem.hbar, 1], np.outer(z, 1 / z).ravel()])
        series = Series(TRAJECTORY, self.times, values, columns, start=self._start(data))
        return replace(
            series,
            floor=natural_sizes[columns],
            printed_in=np.array(unit_sizes),
            untested=self._untested(data) if len(columns) < len(natural_sizes) else (),
        )

    def _places(self, data: LabelledArray) -> dict[int, int]:
        """The column of each real quantity, by the quantity's index in `trajectory_names`."""
        q = data.find("q")
        p = data.find("p")
        if len(q) != self.size or len(p) != self.size:
            raise ValueError(
                f"a trajectory of this problem needs {self.size} columns each of q and p, but its "
                f"columns read as {data.describe()}"
            )
        if len(data.find("S")) > 1:
            raise ValueError("two columns are named as the action")
        places = dict(enumerate(q + p + data.find("S")))
        names = trajectory_names(self.size)
        first = action_column(self.size) + 2
        entries = data.find("M")
        for count, place in enumerate(entries):
            key = data.columns[place].key.replace("x", "q")
            if f"M_{key}" in names and names.index(f"M_{key}") not in places:
                places[names.index(f"M_{key}")] = place
            elif key.isdigit() and len(entries) == (2 * self.size) ** 2:
                places[first + count] = place
            else:
                raise ValueError(f"name the stability matrix {', '.join(names[first:][:4])}")
        return places

    def _untested(self, data: LabelledArray) -> tuple[str, ...]:
        """The unused columns that begin at 0 or 1, and so may be S, or a part of R or M."""
        names = []
        for place in data.find(""):
            name = data.columns[place].name
            numbers = data.array[:, place]
            may_be = self.times[0] != 0 or np.round(numbers[0], _DECIMALS) in (0, 1)
            counts = (numbers.real % 1 == 0).all()
            repeats = any(follows_from(each, numbers.real) for each in data.complex_values())
            if name and may_be and not (counts or repeats or _BYSTANDERS.search(name)):
                names.append(name)
        return tuple(names)

    def _first_point(self, data: LabelledArray) -> Array:
        """q and p in the first row, (2, D)."""
        return np.array([[data.real(place)[0] for place in data.find(role)] for role in "qp"])

    def at_centre(self, data: LabelledArray) -> Array:
        """Whether the first q is the state's, and whether the first p is; (2,)."""
        state = self.problem.state
        if not isinstance(state, Gaussian):
            return np.zeros(2, bool)
        if self.times[0] != 0:  # then there is no other start to take
            return np.ones(2, bool)
        centre = np.array([state.q, state.p])
        slack = AT_CENTRE * (np.abs(centre) + self.widths.reshape(2, -1))
        # A reversed p is a fault to be found, and no other start.
        centres = centre, np.array([state.q, -state.p])
        near = [(np.abs(self._first_point(data) - z) <= slack).all(axis=1) for z in centres]
        return np.any(near, axis=0)

    def _start(self, data: LabelledArray) -> Array:
        """Where our trajectory starts, (2, D): at the state's centre, unless theirs does not."""
        state = self.problem.state
        if isinstance(state, Gaussian) and self.at_centre(data).all():
            return np.array([state.q, state.p])
        if self.times[0] != 0:
            raise ValueError("a trajectory needs its row for t = 0, unless the state is a Gaussian")
        return self._first_point(data)

    def with_units(self, data: LabelledArray, time: Unit) -> LabelledArray:
        """With a unit for every column that has none. `time` is that of its times.

        A program prints in atomic units or in one system of its own, so there are few to try.
        """
        places = self._places(data)
        readings = [data.with_unit("q", unit) for unit in self._length_units(data, time)]
        readings = [each for each in readings if self.at_centre(each)[0]] or readings
        readings = [
            each.with_unit("p", unit)
            for each in readings
            for unit in self._momentum_units(each, time)
        ]
        data = self._first_that_fits(readings, "qp")

        readings = [data.with_unit("S", unit) for unit in self._action_units(data, time)]
        data = self._first_that_fits(readings, "S")

        z = np.array([data.unit(places[index]).size for index in range(2 * self.size)])
        ratios = np.outer(z, 1 / z).ravel()
        first = action_column(self.size) + 2
        own = {
            place: Unit("as q and p", ratios[index - first])
            for index, place in places.items()
            if index >= first and (z != 1).any()
        }
        readings = [data.with_units(own).with_unit("M", Unit()), data.with_unit("M", Unit())]
        return self._first_that_fits(readings, "M")

    def _length_units(self, data: LabelledArray, time: Unit) -> list[Unit]:
        own = self.problem.units.length
        if own == MIXED:
            return [Unit()]
        if own.is_angle:
            return [Unit("rad"), _unit("deg")]
        usual = [_unit("Å"), _unit("nm")] if time.size != 1 else []
        return [Unit(), *([own] if own.size != 1 else []), *usual]

    def _momentum_units(self, data: LabelledArray, time: Unit) -> list[Unit]:
        length = data.unit(data.find("q")[0])
        own = []
        if time.size != 1:
            per = "rad" if length.is_angle else length.name if length.size != 1 else "bohr"
            own.append(f"amu*Å^2/({time.name})" if length.is_angle else f"amu*{per}/({time.name})")
            own += [f"{action}/{per}" for action in self._energy_times(time)]
        if length.size == 1 or length.is_angle:
            return [Unit(), *map(_unit, own)]
        return [*map(_unit, own), Unit(), _unit(f"hbar/({length.name})")]

    def _action_units(self, data: LabelledArray, time: Unit) -> list[Unit]:
        length = data.unit(data.find("q")[0])
        momentum = data.unit(data.find("p")[0])
        others = [Unit(), *map(_unit, self._energy_times(time))]
        if momentum.size == 1:
            return others
        if length.is_angle:
            return [momentum, *others]
        return [_unit(f"({momentum.name})*{length.name if length.size != 1 else 'bohr'}"), *others]

    def _energy_times(self, time: Unit) -> list[str]:
        """The problem's unit of energy times theirs of time, unless that is atomic."""
        energy = self.problem.units.energy.name or "hartree"
        return [f"({energy})*({time.name})"] if time.size != 1 else []

    def _first_that_fits(self, readings: Sequence[LabelledArray], roles: str) -> LabelledArray:
        """The first whose columns of these roles begin as ours do; if none does, the very first."""
        distinct = list({tuple(each.columns): each for each in readings}.values())
        if len(distinct) == 1:
            return distinct[0]
        names = trajectory_names(self.size)
        until = max(2 * np.pi / fastest_frequency(self.problem), self.times[1])
        for reading in distinct:
            early = self.series(reading).thinned(_TIMES_TRIED, until)
            ours = imitate(self.problem, self.job.sampling, early).moments(()).value
            gap = np.abs(early.values[: len(ours)] - ours).max(axis=0)
            fits = gap <= _UNIT_FITS * np.abs(ours).max(axis=0) + AT_CENTRE * early.floor
            if fits[[names[column][0] in roles for column in early.columns]].all():
                return reading
        return distinct[0]


def _unit(text: str) -> Unit:
    """The unit of that compound name, with equal factors gathered."""
    powers: dict[str, float] = {}
    for factor in factors(text):
        powers[factor.name] = powers.get(factor.name, 0) + factor.power
    parts = [
        f"{'*' if power > 0 else '/'}{name}{f'^{abs(power):g}' if abs(power) != 1 else ''}"
        for name, power in sorted(powers.items(), key=lambda pair: pair[1] < 0)
        if power
    ]
    name = "".join(parts).lstrip("*").replace("_mol", "/mol").replace("wavenumber", "cm^-1")
    return Unit(name, atomic(text))
