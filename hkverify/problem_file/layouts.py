"""Tell from its numbers what a table without a header holds, if only one reading fits them."""

import itertools
from collections.abc import Iterator

import numpy as np

from hkverify.arrays import Array
from hkverify.checker.output import AUTOCORRELATION, TRAJECTORY, WAVEFUNCTION
from hkverify.model.problem import Problem
from hkverify.problem_file.headers import Column
from hkverify.runs.batch import Job

HEADERS = (
    "Name the columns in a first line, like 't re im error' for an autocorrelation, "
    "'t x re im' for a wavefunction, or 't q p S re im Mqq Mqp Mpq Mpp' for a trajectory"
)


def observed(job: Job, kind: str) -> list[tuple[Array, Array]]:
    """The times and the first axis, if any, of each of the problem's observables of that kind."""
    return [
        (what.steps(job.problem) * job.problem.dt, np.array(told.get("grid", [[0.0]])[0]))
        for what in job.observe.values()
        if (told := what.describe())["kind"] == kind
    ]


def bare(array: Array, job: Job) -> tuple[Array, list[Column]] | None:
    """A table of values alone, with the problem's times and positions put before them."""
    if array.shape[1] == 2 and not array.imag.any() and (np.diff(array[:, 0].real) < 0).any():
        array = array[:, :1] + 1j * array[:, 1:]
    if not (array.imag[:, 0].any() and array.imag[0].any()) and array.shape[1] > 1:
        return None
    asked = observed(job, AUTOCORRELATION) + observed(job, WAVEFUNCTION)
    if len(array) == job.problem.steps + 1:
        asked += [(np.arange(len(array)) * job.problem.dt, np.zeros(1))]
    fits = {
        (tuple(t), tuple(x)): values
        for t, x in asked
        for values in (array.T, array)
        if values.shape == (len(t), len(x))
    }
    if len(fits) != 1 or not array.imag.any():
        if array.shape[1] > 1:
            return None
        raise ValueError(f"it needs a column of times or positions, and complex values. {HEADERS}")
    (((t, x), values),) = fits.items()
    columns = [Column("t", unit=1.0), Column("q" if len(x) > 1 else "", unit=1.0), Column("value")]
    return np.column_stack([np.repeat(t, len(x)), np.tile(x, len(t)), values.ravel()]), columns


def infer(array: Array, job: Job) -> list[Column]:
    first, lead = array[:, 0].real, []
    if array.shape[1] > 2 and (first % 1 == 0).all() and (np.diff(first) > 0).all():
        gaps = np.diff(array[:, 1])
        if np.ptp(gaps.real) < gaps.real.mean() / 2 and not gaps.imag.any():  # a count of the rows
            array, lead = array[:, 1:], [Column("")]
    readings = dict(_readings(array, job.problem))
    if len(readings) > 1 and TRAJECTORY not in readings:
        asked = [kind for kind in readings if any(t.any() for t, _ in observed(job, kind))]
        readings = {kind: readings[kind] for kind in asked} or readings
    if len(readings) != 1:
        doubt = (
            f"could be this problem's {' or its '.join(readings)}" if readings else "are unclear"
        )
        raise ValueError(f"without a header, its {array.shape[1]} columns {doubt}. {HEADERS}")
    return lead + readings.popitem()[1]


def _readings(array: Array, problem: Problem) -> Iterator[tuple[str, list[Column]]]:
    if len(array) < 3 or array.shape[1] < 2 or array[:, 0].imag.any():
        return
    axis, t, x = array[:, 0].real, Column("t"), Column("q")
    if len(np.unique(axis)) < len(axis):  # several wavefunctions, or one with its time
        second = array[:, 1].real
        axes = [len(np.unique(column)) for column in (axis, second)]
        if np.prod(axes) == len(array) and (rest := _values(array[:, 2:])):
            slow, fast = axis[1] == axis[0], axes[0] < axes[1]
            if slow or (not fast and axis.min() < 0) or axes[1] == 1:
                yield WAVEFUNCTION, [t, x, *rest] if slow and axis.min() >= 0 else [x, t, *rest]
        elif rest := _values(array[:, 1:]):
            yield WAVEFUNCTION, [x, *rest]
        return
    moves = _trajectory(array, problem)
    if moves:
        yield TRAJECTORY, moves
    rest = _values(array[:, 1:])
    if not rest or (moves and _conserves_energy(array, problem)):
        return
    size = np.abs(array[:, 1] + (1j * array[:, 2] if rest[0].role == "re" else 0))
    # C(t) is largest at the start, and a wavefunction's grid reaches beyond it on both sides.
    from_zero = 0 <= axis[0] <= 1.5 * (axis[1] - axis[0])
    if from_zero and (axis[0] > 0 or size[0] > min(0.2 * size.max(), 0.5)):
        yield AUTOCORRELATION, [t, *rest]
    if problem.dimension == 1 and (axis.min() < 0 or size[[0, -1]].max() < 0.2 * size.max()):
        yield WAVEFUNCTION, [x, *rest]


def _values(array: Array) -> list[Column] | None:
    """A complex number; then perhaps its modulus, its square, its phase, and an error."""
    if array.shape[1] and array.imag.any(axis=0).all():
        return [Column("value", str(k)) for k in range(array.shape[1])]
    if array.shape[1] < 2 or array[:, 1:].imag.any():
        return None
    columns = [Column("value")] if array[:, 0].imag.any() else [Column("re"), Column("im")]
    value = array[:, 0] + (1j * array[:, 1] if len(columns) == 2 else 0)
    size, extras = np.abs(value), array[:, len(columns) :].real.T
    for extra in extras:
        if any(np.allclose(extra, x, 0, 0.01 * np.abs(x).max()) for x in (size, size**2)) or (
            np.allclose(size * np.exp(1j * extra), value, 0, 0.01 * size.max())
        ):
            columns.append(Column(""))
        elif extra.min() >= 0 and np.median(extra) < size.max() / 3:
            columns.append(Column("error"))
        else:
            return None
    return columns if columns.count(Column("error")) <= 2 else None


def _trajectory(array: Array, problem: Problem) -> list[Column] | None:
    """t, q and p; then S, R and M in any order, told apart by their values 0, 1 and 1 at t = 0."""
    size, real = problem.dimension, array.real
    if array.shape[1] <= 2 * size or array[:, : 1 + 2 * size].imag.any() or real[0, 0] < 0:
        return None
    (packet, *_), (q, p) = (
        problem.state.packets(problem.hbar),
        real[0, 1 : 1 + 2 * size].reshape(2, -1),
    )
    centred = np.allclose(q, packet.q, 1e-3, 1e-3 * problem.lengths.min())
    centred &= np.allclose(
        np.abs(p), np.abs(packet.p), 1e-3, 1e-3 * problem.hbar / problem.lengths.max()
    )
    # C(0) = 1 looks like q = 1 and p = 0, but in a trajectory dq/dt is a multiple of p.
    pace, momentum = np.diff(real[:, 1]), real[1:, 1 + size] + real[:-1, 1 + size]
    follows = abs(pace @ momentum) >= 0.99 * np.linalg.norm(pace) * np.linalg.norm(momentum)
    if not (_conserves_energy(array, problem) or (centred and (follows or abs(q[0] - 1) > 0.3))):
        return None
    columns = [Column("t"), *(Column(role, str(k)) for role in "qp" for k in range(size))]
    rest = array[:, 1 + 2 * size :]
    if not rest.size:
        return columns
    unit = np.eye(2 * size)
    order = np.arange(unit.size).reshape(unit.shape)
    parts = [
        ([0.0], [Column("S")]),
        ([1.0], [Column("value")])
        if rest.imag.any()
        else ([1.0, 0.0], [Column("re"), Column("im")]),
        (unit.ravel().tolist(), [Column("M", str(k)) for k in order.ravel()]),
    ]
    fits = [
        [column for _, names in chosen for column in names]
        for count in (1, 2, 3)
        for chosen in itertools.permutations(parts, count)
        if [x for start, _ in chosen for x in start] == np.round(rest[0], 6).tolist()
    ]
    fits = [
        fit for fit in fits if [x.role == "value" for x in fit] == rest.imag.any(axis=0).tolist()
    ]
    if len(fits) != 1:
        raise ValueError(f"it looks like a trajectory, but what follows p is unclear. {HEADERS}")
    if Column("M", "0") in fits[0]:  # by rows or by columns? M_qp starts as t/m
        at = fits[0].index(Column("M", "0"))
        by_rows, by_columns = (
            rest[1, at + k].real * problem.mass[0] / real[1, 0] for k in (size, 2 * size**2)
        )
        if abs(by_columns - 1) < abs(by_rows - 1):
            fits[0][at : at + unit.size] = [Column("M", str(k)) for k in order.T.ravel()]
    return columns + fits[0]


def _conserves_energy(array: Array, problem: Problem) -> bool:
    q, p = np.split(array[:, 1 : 1 + 2 * problem.dimension].real.T, 2)
    kinetic = problem.kinetic_energy(p)
    with np.errstate(all="ignore"):
        return bool(np.ptp(kinetic + problem.potential.survey(q)) < 0.05 * kinetic.max())
