"""Tell from its numbers what a table without a header holds, if only one reading fits them."""

import itertools
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.checker.series import AUTOCORRELATION, TRAJECTORY, WAVEFUNCTION
from hkverify.model.problem import Problem
from hkverify.problem_file.theirs.columns import UNUSED, Column, LabelledArray
from hkverify.runs.job import Job
from hkverify.units import Unit

ASK_FOR_HEADER = (
    "Name the columns in a first line, like 't re im error' for an autocorrelation, "
    "'t x re im' for a wavefunction, or 't q p S re im Mqq Mqp Mpq Mpp' for a trajectory"
)
_T = Column("t")
_X = Column("q")

# The numbers here are conventions, which leave room for few printed digits and for a faulty run.

#: Times begin within so many of their spacings from 0.
_FIRST_TIME = 1.5
#: A modulus is small below this share of the largest; but C(0) is not if it exceeds half of 1.
_SMALL = 0.2
_LARGE_AT_START = 0.5
#: A column repeats a modulus or a phase if it agrees to this share.
_REPEATS = 0.01
#: A column of errors has a median below the largest modulus over this. There are at most two.
_ERRORS_BELOW = 3
_MOST_ERRORS = 2
#: A point is the state's centre if it agrees to this share of its own size and the state's width.
AT_CENTRE = 1e-3
#: Columns are q and p if dq/dt and p have this cosine, or if the energy keeps to this share of the
#: largest kinetic energy.
_PARALLEL = 0.99
_ENERGY_DRIFT = 0.05
#: A first value this far from 1 is no C(0).
_NOT_ONE = 0.3
#: S, R and M begin at 0 or 1 to so many decimals.
_START_DECIMALS = 6


class Requested(NamedTuple):
    """The times of one of the problem's observables, and its first axis, which is [0] if none."""

    times: Array
    x: Array


def requested(job: Job, kind: str) -> list[Requested]:
    """What the problem's observables of that kind ask for."""
    found = []
    for observable in job.observe.values():
        description = observable.describe()
        if description["kind"] == kind:
            times = observable.steps(job.problem) * job.problem.dt
            found.append(Requested(times, np.array(description.get("grid", [[0.0]])[0])))
    return found


def with_requested_axes(array: Array, job: Job) -> LabelledArray | None:
    """A table of values alone, with the problem's times and positions put before them.

    None if the table may hold an axis of its own.
    """
    two_real_columns = array.shape[1] == 2 and not array.imag.any()
    if two_real_columns and (np.diff(array[:, 0].real) < 0).any():  # the first is no axis
        array = array[:, :1] + 1j * array[:, 1:]
    several_columns = array.shape[1] > 1
    if several_columns and not (array.imag[:, 0].any() and array.imag[0].any()):
        return None
    candidates = requested(job, AUTOCORRELATION) + requested(job, WAVEFUNCTION)
    if len(array) == job.problem.steps + 1:
        candidates.append(Requested(np.arange(len(array)) * job.problem.dt, np.zeros(1)))
    fitting = {}
    for times, x in candidates:
        for values in array.T, array:
            if values.shape == (len(times), len(x)):
                fitting[tuple(times), tuple(x)] = values
    if len(fitting) != 1 or not array.imag.any():
        if several_columns:
            return None
        raise ValueError(
            f"it needs a column of times or positions, and complex values. {ASK_FOR_HEADER}"
        )
    (ts, xs), values = fitting.popitem()
    return LabelledArray(
        np.column_stack([np.repeat(ts, len(xs)), np.tile(xs, len(ts)), values.ravel()]),
        [
            Column("t", unit=Unit()),
            Column("q" if len(xs) > 1 else "", unit=Unit()),
            Column("value"),
        ],
    )


def infer_columns(array: Array, job: Job) -> list[Column]:
    """The columns of `array` (rows, K). Raises ValueError unless exactly one reading fits."""
    counter = []
    if _begins_with_row_numbers(array):
        counter = [UNUSED]
        array = array[:, 1:]
    readings = _readings(array, job.problem)
    if len(readings) > 1 and TRAJECTORY not in readings:
        asked = [kind for kind in readings if any(x.times.any() for x in requested(job, kind))]
        readings = {kind: readings[kind] for kind in asked} or readings
    if len(readings) != 1:
        why = f"could be this problem's {' or its '.join(readings)}" if readings else "are unclear"
        raise ValueError(f"without a header, its {array.shape[1]} columns {why}. {ASK_FOR_HEADER}")
    (columns,) = readings.values()
    return counter + columns


def _begins_with_row_numbers(array: Array) -> bool:
    """Whether rising whole numbers come before a column that is about evenly spaced."""
    first = array[:, 0].real
    if array.shape[1] <= 2 or not ((first % 1 == 0).all() and (np.diff(first) > 0).all()):
        return False
    gaps = np.diff(array[:, 1])
    return bool(np.ptp(gaps.real) < gaps.real.mean() / 2 and not gaps.imag.any())


def _readings(array: Array, problem: Problem) -> dict[str, list[Column]]:
    """The columns, for each kind of series that the numbers could be."""
    if len(array) < 3 or array.shape[1] < 2 or array[:, 0].imag.any():
        return {}
    axis = array[:, 0].real
    if len(np.unique(axis)) < len(axis):
        columns = _as_stacked_wavefunctions(array)
        return {WAVEFUNCTION: columns} if columns else {}
    trajectory = _as_trajectory(array, problem)
    readings = {TRAJECTORY: trajectory} if trajectory else {}
    values = _as_values(array[:, 1:])
    if not values or (trajectory and _conserves_energy(array, problem)):
        return readings
    # C(t) is largest at the start, and a wavefunction's grid reaches beyond it on both sides.
    modulus = np.abs(_first_value(array[:, 1:]))
    small = _SMALL * modulus.max()
    from_zero = 0 <= axis[0] <= _FIRST_TIME * (axis[1] - axis[0])
    if from_zero and (axis[0] > 0 or modulus[0] > min(small, _LARGE_AT_START)):
        readings[AUTOCORRELATION] = [_T, *values]
    if problem.dimension == 1 and (axis.min() < 0 or modulus[[0, -1]].max() < small):
        readings[WAVEFUNCTION] = [_X, *values]
    return readings


def _as_stacked_wavefunctions(array: Array) -> list[Column] | None:
    """For a first column that repeats: several wavefunctions, or one with its time."""
    first = array[:, 0].real
    firsts = len(np.unique(first))
    seconds = len(np.unique(array[:, 1].real))
    values = _as_values(array[:, 2:]) if firsts * seconds == len(array) else None
    if not values:  # x is the only axis
        values = _as_values(array[:, 1:])
        return [_X, *values] if values else None
    first_is_outer = first[1] == first[0]
    if first_is_outer and first.min() >= 0:
        return [_T, _X, *values]
    if first_is_outer or seconds == 1 or (firsts >= seconds and first.min() < 0):
        return [_X, _T, *values]
    return None


def _first_value(array: Array) -> Array:
    """The complex number with which each row begins, in one column or in two."""
    return array[:, 0] if array[:, 0].imag.any() else array[:, 0] + 1j * array[:, 1]


def _as_values(array: Array) -> list[Column] | None:
    """A complex number; then perhaps its modulus, its square, its phase, and an error."""
    if array.shape[1] and array.imag.any(axis=0).all():
        return [Column("value", str(k)) for k in range(array.shape[1])]
    if array.shape[1] < 2 or array[:, 1:].imag.any():
        return None
    columns = [Column("value")] if array[:, 0].imag.any() else [Column("re"), Column("im")]
    value = _first_value(array)
    for extra in array[:, len(columns) :].real.T:
        if follows_from(value, extra):
            columns.append(UNUSED)
        elif extra.min() >= 0 and np.median(extra) < np.abs(value).max() / _ERRORS_BELOW:
            columns.append(Column("error"))
        else:
            return None
    return columns if columns.count(Column("error")) <= _MOST_ERRORS else None


def follows_from(value: Array, extra: Array) -> bool:
    """Whether `extra` is the modulus of `value`, the square of that, or its phase."""

    def close(found: Array, wanted: Array) -> bool:
        return np.allclose(found, wanted, rtol=0, atol=_REPEATS * np.abs(wanted).max())

    modulus = np.abs(value)
    as_phase = modulus * np.exp(1j * extra)
    return close(extra, modulus) or close(extra, modulus**2) or close(as_phase, value)


def _as_trajectory(array: Array, problem: Problem) -> list[Column] | None:
    """t, q and p; then any of S, R and M."""
    size = problem.dimension
    width = 1 + 2 * size
    if array.shape[1] < width or array[:, :width].imag.any() or array[0, 0].real < 0:
        return None
    if not (_conserves_energy(array, problem) or _leaves_the_centre(array.real, problem)):
        return None
    columns = [_T, *(Column(role, str(k)) for role in "qp" for k in range(size))]
    if array.shape[1] > width:
        columns += _after_momenta(array[:, width:], array[1, 0].real, problem)
    return columns


def _conserves_energy(array: Array, problem: Problem) -> bool:
    """Whether the columns after the first do, if they are taken as q and p."""
    q, p = np.split(array[:, 1 : 1 + 2 * problem.dimension].real.T, 2)
    kinetic = problem.kinetic_energy(p)
    with np.errstate(all="ignore"):
        return bool(np.ptp(kinetic + problem.potential.survey(q)) < _ENERGY_DRIFT * kinetic.max())


def _leaves_the_centre(array: Array, problem: Problem) -> bool:
    """Whether the columns after the first begin at the state's centre, and move as q and p do."""
    q, p = np.split(array[:, 1 : 1 + 2 * problem.dimension].T, 2)
    centre = problem.state.packets(problem.hbar)[0]
    q_slack = AT_CENTRE * problem.lengths.min()
    p_slack = AT_CENTRE * problem.hbar / problem.lengths.max()
    at_q = np.allclose(q[:, 0], centre.q, AT_CENTRE, q_slack)
    at_p = np.allclose(np.abs(p[:, 0]), np.abs(centre.p), AT_CENTRE, p_slack)
    # C(0) = 1 looks like q = 1 and p = 0, but in a trajectory dq/dt is a multiple of p.
    moves = np.diff(q[0])
    momenta = p[0, 1:] + p[0, :-1]
    parallel = abs(moves @ momenta) >= _PARALLEL * np.linalg.norm(moves) * np.linalg.norm(momenta)
    return bool(at_q and at_p and (parallel or abs(q[0, 0] - 1) > _NOT_ONE))


def _after_momenta(array: Array, second_time: float, problem: Problem) -> list[Column]:
    """S, R and M in any order, told apart by their values 0, 1 and the unit matrix at t = 0."""
    size = problem.dimension
    identity = np.eye(2 * size)
    # Each quantity maps its columns to their values at t = 0.
    action = {Column("S"): 0.0}
    prefactor = {Column("value"): 1.0} if array.imag.any() else {Column("re"): 1.0, Column("im"): 0}
    stability = {Column("M", str(k)): float(entry) for k, entry in enumerate(identity.flat)}

    first_row = np.round(array[0], _START_DECIMALS).tolist()
    is_complex = array.imag.any(axis=0).tolist()
    fitting = []
    for count in 1, 2, 3:
        for quantities in itertools.permutations([action, prefactor, stability], count):
            starts = {column: x for quantity in quantities for column, x in quantity.items()}
            would_be_complex = [column.role == "value" for column in starts]
            if list(starts.values()) == first_row and would_be_complex == is_complex:
                fitting.append(list(starts))
    if len(fitting) != 1:
        raise ValueError(
            f"it looks like a trajectory, but what follows p is unclear. {ASK_FOR_HEADER}"
        )
    (columns,) = fitting

    if Column("M", "0") in columns:  # by rows or by columns? M_qp starts as t/m
        first = columns.index(Column("M", "0"))
        entries = slice(first, first + identity.size)
        scaled = array[1, entries].real.reshape(identity.shape) * problem.mass[0] / second_time
        if abs(scaled[size, 0] - 1) < abs(scaled[0, size] - 1):
            transposed = np.arange(identity.size).reshape(identity.shape).T
            columns[entries] = [Column("M", str(k)) for k in transposed.flat]
    return columns
