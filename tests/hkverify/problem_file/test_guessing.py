"""What is guessed of another program's table: each guess on both sides of its limit."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import hkverify as hk
from hkverify.problem_file.theirs import headers, layouts, reading, trajectory
from hkverify.problem_file.theirs.columns import Column, LabelledArray
from hkverify.problem_file.theirs.trajectory import TrajectoryReader
from hkverify.units import Unit, Units
from tests.small import ABOVE, ANGSTROM, BELOW, EV, FS, UNITS, posed, same, states_numbers
from tests.support import HBAR, MASS, P, Q, packet

PROBLEM = posed(hk.Harmonic(1.3 * 2.0**2))  # ω = 2
T = 0.1 * np.arange(12)
C = np.exp(-1j * T - T)
X = np.linspace(-3, 4, 9)


def job_of(problem=PROBLEM, **observe):
    return SimpleNamespace(problem=problem, observe=observe, sampling=hk.Husimi())


def table(*columns):
    return np.column_stack(columns) + 0j


def roles(columns):
    return columns and " ".join(column.role or "-" for column in columns)


def kinds(axis, values, problem=PROBLEM):
    return [kind[0] for kind in layouts._readings(table(axis, values + 1e-9j), problem)]


def test_an_autocorrelation_starts_near_zero_and_large():
    assert [kinds(T + 0.15 * x, C) for x in (BELOW, ABOVE)] == [["a"], []]
    for top, least in (2, 0.4), (4, 0.5):
        values = [np.array([least * x, top, 0.1, top]) for x in (BELOW, ABOVE)]
        assert [kinds(T[:4], each) for each in values] == [[], ["a"]]
        assert kinds(T[1:5], values[0]) == ["a"]
    assert [kinds(T[:n], C[:n]) for n in (2, 3)] == [[], ["a"]]


def test_a_wavefunction_reaches_below_zero_or_is_small_at_both_ends():
    assert kinds(T - 0.01, C) == ["w"]
    assert kinds(T - 0.01, C, posed(state=hk.Gaussian(**packet(2)))) == []
    for step in 1, -1:
        values = [np.array([0.01, 3, 2, 0.6 * x])[::step] for x in (BELOW, ABOVE)]
        assert [kinds(T[5:9], each) for each in values] == [["w"], []]


def test_the_problems_observables_decide_between_two_readings():
    both = table(T[1:6], np.array([0.1, 2, 3, 2, 0.1]) * (1 + 1j))
    assert roles(layouts.infer_columns(both, job_of(c=hk.Autocorrelation()))) == "t value"
    assert roles(layouts.infer_columns(both, job_of(psi=hk.Wavefunction(X)))) == "q value"
    with pytest.raises(ValueError, match=r"2 columns could be .*autocorrelation or its wavef"):
        layouts.infer_columns(both, job_of(c=hk.Autocorrelation([0])))


def test_row_numbers_are_whole_and_rise_before_an_even_axis():
    def numbered(first, gap=0.4, more=(C[:3],)):
        return layouts._begins_with_row_numbers(table(first, [1, 1.4, 1.4 + gap], *more))

    assert numbered([4, 5, 7])
    assert not any([numbered([4, 5, 5]), numbered([4, 5, 6.5]), numbered([4, 5, 7], more=())])
    assert [numbered([1, 2, 3], 0.4 * 5 / 3 * x) for x in (BELOW, ABOVE)] == [True, False]
    assert not numbered([1, 2, 3], 0.4 + 0.01j)


def test_further_columns_repeat_the_value_or_are_small_errors():
    def found(*extra):
        return roles(layouts._as_values(table(2 * C.real, 2 * C.imag, *extra)))

    for repeated, top in (2 * abs(C), 2), (4 * abs(C) ** 2, 4):
        assert [found(repeated - 0.01 * top * x) for x in (BELOW, ABOVE)] == ["re im -", None]
    assert [found(-T - 0.01 * x) for x in (BELOW, ABOVE)] == ["re im -", None]
    assert [found(0 * T + 2 / 3 * x) for x in (BELOW, ABOVE)] == ["re im error", None]
    assert [found(*[T / 9] * n) for n in (2, 3)] == ["re im error error", None]
    assert found(T / 9 - 0.001) is None
    assert roles(layouts._as_values(table(C, T / 9))) == "value error"
    assert roles(layouts._as_values(table(C, C))) == "value value"
    assert layouts._as_values(table(T, C)) is None
    same(layouts._first_value(table(C.real, C.imag, T)), C)
    same(layouts._first_value(table(C, T)), C)


@pytest.mark.parametrize(
    ("first", "second", "first_is_outer", "expected"),
    [
        ([0, 1], [-1, 0, 1], True, "t q value"),
        ([-1, 0, 1], [0, 1], True, "q t value"),
        ([-0.5, 1], [0, 1], False, "q t value"),
        ([0, 1, 2], [0, 1], False, None),
        ([-1, 1], [0, 1, 2], False, None),
    ],
)
def test_which_of_two_axes_is_the_time(first, second, first_is_outer, expected):
    axes = [
        x.ravel() for x in np.meshgrid(first, second, indexing="ij" if first_is_outer else "xy")
    ]
    assert roles(layouts._as_stacked_wavefunctions(table(*axes, C[: len(axes[0])]))) == expected


def test_values_alone_get_the_problems_axes_only_if_one_observable_fits():
    psi = np.outer(C[1:3], np.exp(1j * X))
    one = job_of(psi=hk.Wavefunction(X, [4, 7]))
    for array in psi, psi.T:
        found = layouts.with_requested_axes(array, one).array
        same(found.T, [np.repeat([0.4, 0.7], 9), np.tile(X, 2), psi.ravel()])
    two = job_of(other=hk.Wavefunction(X, [4, 8]), **one.observe)
    assert layouts.with_requested_axes(psi, two) is None
    every_step = np.exp(1j * np.arange(31.0))[:, None]
    same(layouts.with_requested_axes(every_step, one).array[:, 0], 0.1 * np.arange(31))
    for array in every_step[1:], every_step.real + 0j:
        with pytest.raises(ValueError, match="needs a column of times"):
            layouts.with_requested_axes(array, one)


def test_a_trajectory_keeps_its_energy_to_a_twentieth():
    def conserves(drift):
        kinetic = np.array([3, 1 + 3 * drift, 2])
        q = np.sqrt(np.array([0, 2, 1]) / 2.6)
        return layouts._conserves_energy(table(T[:3], q, np.sqrt(2.6 * kinetic), T[:3]), PROBLEM)

    assert [conserves(0.05 * x) for x in (BELOW, ABOVE)] == [True, False]


def test_a_trajectory_leaves_the_centre_along_its_momentum():
    def leaves(centre=0.8, dq=0.0, dp=0.0, cosine=1.0):
        problem = posed(state=hk.Gaussian(centre, -0.5, 1.5))
        turned = np.arctan2(-3, -1) + np.arccos(cosine)  # from the direction of the mean momenta
        q = centre + dq + np.cumsum([0, np.cos(turned), np.sin(turned)])
        return layouts._leaves_the_centre(np.c_[T[:3], q, [0.5 + dp, -1.5, -1.5]], problem)

    width = (HBAR / 1.5) ** 0.5
    for factor in BELOW, ABOVE:
        assert leaves(dq=1e-3 * (0.8 + width) * factor) == (factor < 1)
        assert leaves(dp=1e-3 * (0.5 + HBAR / width) * factor) == (factor < 1)
        assert leaves(cosine=0.99 * factor) == (factor > 1)
        assert leaves(centre=1 + 0.3 * factor, cosine=0) == (factor > 1)


@pytest.mark.parametrize("by_columns", [False, True])
def test_a_bare_trajectory_in_two_dimensions(by_columns):
    problem = posed(hk.Harmonic(0.0), hk.Gaussian(**packet(2)), mass=MASS[:2])
    drift = np.diag(1 / MASS[:2], 2) - 0.9 * np.eye(4, k=-2)
    stability = np.eye(4) + T[:, None, None] * (drift.T if by_columns else drift)
    z = Q[:2] + np.outer(T, P[:2] / MASS[:2]), np.tile(P[:2], (12, 1))
    array = table(T, *z, stability.reshape(12, 16), T + 4e-7, C)
    columns = layouts._as_trajectory(array, problem)
    assert roles(columns) == "t q q p p " + "M " * 16 + "S value"
    same(array[-1, LabelledArray(array, columns).find("M")], (np.eye(4) + 1.1 * drift).ravel())
    assert [roles(layouts._as_trajectory(array[:, :n], problem)) for n in (4, 5)] == [
        None,
        "t q q p p",
    ]
    assert layouts._as_trajectory(array - 0.01 * np.eye(23)[0], problem) is None
    for rest in [T + 6e-7], [1j * T], [T + 1j * T, C], [1 + T, 1j * T]:
        with pytest.raises(ValueError, match="what follows p is unclear"):
            layouts._as_trajectory(table(T, *z, *rest), problem)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (["t[ fs ] q ( Å ) p (amu Å / fs)"], {"t": FS, "q": ANGSTROM, "p": "amu Å/fs"}),
        (["t q p", "(fs) (Å) (amu Å/fs)"], {"t": FS, "q": ANGSTROM, "p": "amu Å/fs"}),
        (["t;x;re;im", "fs;Å;-;1"], {"t": FS, "q": ANGSTROM, "re": None, "im": None}),
        (["t in fs  S/eV fs"], {"t": FS, "S": EV * FS}),
        (["t/fs S/kJ ps/mol"], {"t": FS, "S": "kJ ps/mol"}),
        (["time (fs)|x (Å)|p", "t = 1|2|3"], {"t": FS, "q": ANGSTROM, "p": None}),
    ],
)
def test_units_in_a_header_may_hold_spaces(lines, expected):
    columns = headers.read_header(lines, [False] * len(expected), PROBLEM)
    sizes = {role: hk.atomic(x) if isinstance(x, str) else x for role, x in expected.items()}
    assert {x.role: x.unit and x.unit.size for x in columns} == pytest.approx(sizes)


def test_spaces_part_nothing_within_brackets_that_close():
    assert headers._keep_spaces_in_brackets("a (b [c d] e) f").split() == [
        "a",
        "(b\0[c\0d]\0e)",
        "f",
    ]
    assert headers._keep_spaces_in_brackets("a (b c") == "a (b c"


def read(tmp_path, job, header, *columns):
    np.savetxt(tmp_path / "theirs", np.column_stack(columns), header=header)
    return reading.read_series(tmp_path / "theirs", job)


def test_bare_times_are_in_the_problems_unit_if_they_then_end_near_its_end(tmp_path):
    job = job_of(replace(PROBLEM, units=UNITS), c=hk.Autocorrelation([0, 10]))
    for end, logarithm in (3, 0.8), (1, -0.8):
        for factor in BELOW, ABOVE:
            last = end * np.exp(logarithm * factor) / FS
            series, notes = read(tmp_path, job, "t re im", T * last / 1.1, C.real, C.imag)
            same(series.times[-1], last * FS if factor < 1 else last)
            assert notes[-1].endswith("fs" if factor < 1 else "a.u.")


def test_bare_positions_are_in_the_problems_unit_if_they_then_span_its_grid(tmp_path):
    job = job_of(replace(PROBLEM, units=UNITS), psi=hk.Wavefunction(X * ANGSTROM))
    for factor, size in (BELOW, ANGSTROM), (ABOVE, 1):
        x, psi = X + 7 / 50 * factor, C[:9]
        series, _ = read(tmp_path, job, "x re im err", x, psi.real, psi.imag, abs(psi) / 9)
        same(series.columns, x * size)
        same([series.values[0], 9 * series.error[0]], np.array([psi, abs(psi)]) / size**0.5)


def test_one_error_for_all_positions_is_one_in_the_norm(tmp_path):
    errors = np.full(9, 0.03), np.full(9, 0.04)
    series, _ = read(tmp_path, job_of(), "x re im err_re err_im", X, C[:9].real, X, *errors)
    same(series.error, 0.05 * (1.5 / (np.pi * HBAR)) ** 0.25)
    with pytest.raises(ValueError, match="8 or more positions"):
        read(tmp_path, job_of(), "x re im", X[:7], X[:7], X[:7])
    assert read(tmp_path, job_of(), "x re im err", *[X[:8]] * 3, 0 * X[:8])[0].error is None


def test_a_time_in_a_comment_is_the_problems_if_it_agrees_to_its_few_digits(tmp_path):
    job = job_of(replace(PROBLEM, units=UNITS), psi=hk.Wavefunction(X, [7, 20]))
    for factor in BELOW, ABOVE:
        stated = 2 / (1 + 2e-3 * factor)
        series, notes = read(tmp_path, job, f"t = {stated / FS} fs\nx (bohr) re im", X, X, X)
        same(series.times, 2 if factor < 1 else stated)
        states_numbers(notes[-1], series.times[0] / FS, digits=4)
    same(read(tmp_path, job, f"t = {0.7001 / FS}\nx (bohr) re im", X, X, X)[0].times, 0.7)


def test_axes_that_are_even_but_for_their_printing_get_their_digits_back():
    counts, one = np.arange(3, 11), np.arange(8) == 4
    bump = one - counts * 7 / (counts @ counts)  # which no multiple of the counts explains
    for share, is_even in (0.99, True), (1.01, False):
        times = 0.3 * counts + share * 0.3 / 5 * bump / bump.max()
        same(reading._evened_times(times), 0.3 * counts if is_even else times)
        same(reading._evened_times(times[:7]), times[:7])
        x = X + share * 7 / 9 / 10 * (np.arange(9) == 4)
        same(reading._evened_positions(x), X if is_even else x)


def oscillation(t=T):
    """q, p, S and M of the trajectory from the centre."""
    q = 0.8 * np.cos(2 * t) - 0.5 / 2.6 * np.sin(2 * t)
    p = -0.5 * np.cos(2 * t) - 0.8 * 2.6 * np.sin(2 * t)
    stability = np.cos(2 * t), np.sin(2 * t) / 2.6, -2.6 * np.sin(2 * t), np.cos(2 * t)
    return q, p, (q * p - q[0] * p[0]) / 2, *stability


def labelled(*columns, names="q p S M M M M"):
    keys = iter(["qq", "qp", "pq", "pp"])
    found = [Column(x, next(keys) if x == "M" else "") for x in names.split()[: len(columns)]]
    return LabelledArray(table(*columns), found)


def test_a_unit_fits_a_column_that_then_agrees_to_a_tenth():
    reader, (q, p, action, *_) = TrajectoryReader(T[:6], job_of()), oscillation(t=T[:6])
    allowed = 0.1 * np.abs(action).max() + 1e-3 * HBAR
    for share in 0.998, 1.002:  # our own steps err by 1e-4
        data = labelled(q, p, action + share * allowed * (T[:6] > 0))
        readings = [data.with_unit("S", Unit("far", 9.0)), data.with_unit("S", Unit())]
        assert reader._first_that_fits(readings, "S") is readings[share < 1]


@pytest.mark.parametrize(
    ("length", "momentum", "action"),
    [
        ("Å", "amu*Å/fs", "amu*Å^2/fs"),
        ("nm", "eV*fs/nm", "eV*fs"),
        ("bohr", "amu*bohr/fs", "eV*fs"),
        ("Å", "hbar/Å", "hbar"),
        ("bohr", "hbar/bohr", "eV*fs"),
    ],
)
def test_a_bare_trajectory_in_a_system_of_units_reads_as_the_atomic_one(length, momentum, action):
    q, p, s = map(hk.atomic, (length, momentum, action))
    true = np.array(oscillation())
    reader = TrajectoryReader(T, job_of(replace(PROBLEM, units=Units().but(energy="eV"))))
    data = labelled(*true / np.c_[[q, p, s, 1, q / p, p / q, 1]])
    series = reader.series(reader.with_units(data, UNITS.time))
    order = np.argsort(series.columns)
    same(series.values.T[order], true)
    width = (HBAR / 1.5) ** 0.5
    same(series.floor[order], [width, HBAR / width, HBAR, 1, 1 / 1.5, 1.5, 1])


def test_a_trajectory_starts_at_the_centre_to_a_thousandth_or_else_where_it_says():
    reader = TrajectoryReader(T, job_of())
    slack = 1e-3 * (np.array([0.8, 0.5]) + reader.widths)
    for factor in BELOW, ABOVE:
        for k in 0, 1:
            z = np.array([0.8, 0.5]) + factor * slack * np.eye(2)[k]  # with p reversed
            same(reader._start(labelled(*z[:, None]))[:, 0], [0.8, -0.5] if factor < 1 else z)
    same(TrajectoryReader(T[1:], job_of())._start(labelled([9], [9]))[:, 0], [0.8, -0.5])


def test_unused_columns_are_named_if_they_could_be_untested_results():
    others = {
        "foo": T,
        "bar": 1 + T,
        "baz": T + 6e-7,
        "n": 10 * T.round(),
        "energy": T,
        "a": abs(C),
    }
    columns = [Column("value"), *(Column("", name=name) for name in others)]
    data = LabelledArray(table(C, *others.values()), columns)
    assert TrajectoryReader(T, job_of())._untested(data) == ("foo", "bar")
    assert TrajectoryReader(T + 1, job_of())._untested(data) == ("foo", "bar", "baz")


def test_a_compound_unit_gathers_its_factors():
    names = "(amu*Å/fs)*Å", "(eV*fs/Å)*Å", "hbar/(Å)"
    assert [trajectory._unit(x).name for x in names] == ["amu*Å^2/fs", "eV*fs", "hbar/Å"]


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ("t q S re im", "needs p"),
        ("q p S re im", "names no time"),
        ("t time re im foo", "two columns are named as the time"),
        ("x y re im foo", "one dimension only"),
        ("t q p S action", "two columns are named as the action"),
        ("t q p M1 M2", "name the stability matrix M_qq, M_qp, M_pq, M_pp"),
    ],
)
def test_a_header_that_makes_no_series_is_refused(tmp_path, header, words):
    with pytest.raises(ValueError, match=words):
        read(tmp_path, job_of(), header, *[T] * 5)


def test_columns_may_have_the_potentials_own_names_or_those_of_an_angle():
    plane = posed(hk.Expression("r^2 + s^2", ["s", "r"]), hk.Gaussian(**packet(2)))
    columns = headers.read_header(["t r s p_r ps"], [False] * 5, plane)
    assert [x.role + x.key for x in columns] == ["t", "q2", "q1", "p2", "p1"]
    bend = replace(PROBLEM, units=Units().but(length="deg"))
    assert roles(headers.read_header(["t theta (deg) p (hbar)"], [False] * 3, bend)) == "t q p"
    with pytest.raises(ValueError, match="no known unit of angle"):
        headers.read_header(["t theta (Å) p"], [False] * 3, bend)
