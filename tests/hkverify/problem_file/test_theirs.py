"""Other programs' tables, in the layouts in which they are written."""

from functools import cache

import numpy as np
import pytest

import hkverify as hk
from hkverify.problem_file.check import load_problem
from hkverify.problem_file.their_table import read_series
from tests import programs
from tests.programs import FOLDER, job_of


@cache
def data(name, size=2000):
    return programs.run(job_of(name), size, 1)


def read(tmp_path, problem, header, *columns, **options):
    np.savetxt(tmp_path / "theirs", np.column_stack(columns), header=header, **options)
    return read_series(tmp_path / "theirs", job_of(problem))[0]


def job_with(tmp_path, text):
    (tmp_path / "problem.toml").write_text(text, encoding="utf-8")
    return load_problem(tmp_path / "problem.toml").job


@pytest.mark.parametrize(
    ("header", "layout"),
    [
        ("", "t re im"),
        ("", "t re im error"),
        ("", "t c"),
        ("Herman Kluk autocorrelation", "t re im"),
        ("t Re Im", "t re im"),
        ("t,im,re", "t im re"),
        (",time,real,imag", "step t re im"),
        ("time (a.u.)  Re C(t)  Im C(t)  |C(t)|", "t re im abs"),
        ("t [au] Re C(t) Im C(t) |C|^2", "t re im square"),
        ("t Re[C(t)] Im[C(t)] stderr", "t re im error"),
        ("t_au\tC_re\tC_im\tC_err", "t re im error"),
        ("t, Real part, Imaginary part", "t re im"),
        ("1:t 2:ReC 3:ImC", "t re im"),
        ("t re_c im_c re_exact im_exact", "t re im abs square"),
        ("t C(t)", "t c"),
        ("t Re Im", "t c"),
        ("t (fs), re, im", "fs re im"),
        ("t/fs re im", "fs re im"),
        ("time_fs re im", "fs re im"),
        ("t re im\n-------", "t re im"),
    ],
)
def test_an_autocorrelation(tmp_path, header, layout):
    t, _, rows = data("oscillator")
    c, error = rows[:, 0], rows[:, 1].real
    parts = {"t": t, "fs": t / hk.atomic("fs"), "step": np.rint(t / 0.02), "error": error}
    parts |= {"c": c, "re": c.real, "im": c.imag}
    parts |= {"abs": abs(c), "square": abs(c) ** 2, "phase": np.angle(c)}
    found = read(tmp_path, "oscillator", header, *(parts[key] for key in layout.split()))
    assert found.kind == "autocorrelation"
    np.testing.assert_allclose(found.times, t, 1e-13)
    np.testing.assert_array_equal(found.values[:, 0], c)
    np.testing.assert_array_equal(found.error, error[:, None] if "error" in layout else None)


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("unit", ["fs", "a.u."])
def test_even_times_get_their_digits_back(tmp_path, first, unit):
    t, _, rows = data("molecule")
    t, c = t[first:], rows[first:, 0]
    found = read(
        tmp_path, "molecule", f"t({unit}) re im", t / hk.atomic(unit), c.real, c.imag, fmt="%.3f"
    )
    assert found.kind == "autocorrelation"
    np.testing.assert_allclose(found.times, t, 0, 5e-4 * hk.atomic(unit))  # the printed digits


def test_arrays_of_numpy(tmp_path):
    t, _, rows = data("oscillator")
    c, file = rows[:, 0], tmp_path / "theirs.npy"
    named = np.rec.fromarrays([t, c], names="t,C")
    for array in np.c_[t, c], np.c_[t, c.real, c.imag], named:
        np.save(file, array)
        found = read_series(file, job_of("oscillator"))[0]
        np.testing.assert_allclose(np.c_[found.times, found.values], np.c_[t, c], 1e-13)


@pytest.mark.parametrize(
    ("layout", "named"),
    [
        *((x, named) for x in ("t x re im", "t x psi", "x re im", "x psi") for named in (0, 1)),
        ("x t re im", 1),
        ("t x re im density", 1),
    ],
)
def test_wavefunctions_one_after_another(tmp_path, layout, named):
    t, x, psi = data("morse")
    flat = psi.ravel()
    parts = {"t": np.repeat(t, len(x)), "x": np.tile(x, 3), "psi": flat}
    parts |= {"re": flat.real, "im": flat.imag, "density": abs(flat) ** 2}
    found = read(tmp_path, "morse", layout * named, *(parts[key] for key in layout.split()))
    assert found.kind == "wavefunction"
    np.testing.assert_array_equal(found.times, t)
    np.testing.assert_array_equal(found.columns, x)
    np.testing.assert_array_equal(found.values, psi)


def test_one_wavefunction_needs_its_time(tmp_path):
    t, x, psi = data("morse")
    columns = x, psi[1].real, psi[1].imag
    with pytest.raises(ValueError, match="but not which"):
        read(tmp_path, "morse", "", *columns)
    assert read(tmp_path, "morse", "dt = 0.02, t = 5.0\nx re im", *columns).times == t[1]
    assert read(tmp_path, "morse", "t = 5", *columns).times == t[1]
    assert read(tmp_path, "oscillator", "", *columns).times == 8  # the end of that problem


def test_one_error_for_all_positions_is_one_in_the_norm(tmp_path):
    _, x, psi = data("morse")
    columns = x, psi[1].real, psi[1].imag
    problem = job_of("morse").problem
    height = (problem.gamma.item() / (np.pi * problem.hbar)) ** 0.25
    for error, factor in (np.full(len(x), 0.01), height), (0.01 + x**2, 1):
        found = read(tmp_path, "morse", "t = 5\nx re im error", *columns, error)
        np.testing.assert_allclose(found.error[0], factor * error)


def test_a_wavefunction_in_angstrom_on_a_positive_grid(tmp_path):
    x, size = np.linspace(0, 3, 61), hk.atomic("Å")
    psi = np.exp(-20 * (x - 1.4) ** 2 + 1j * x)
    assert read(tmp_path, "molecule", "x (Å) re im", x, psi.real, psi.imag).columns[-1] == 3 * size
    found = read(tmp_path, "molecule", "x re im", x, psi.real, psi.imag)
    assert (found.kind, found.columns[-1]) == ("wavefunction", 3)


@pytest.mark.parametrize(
    ("header", "layout"),
    [
        ("", "q p"),
        ("", "q p S"),
        ("", "q p S re im"),
        ("", "q p S re im qq qp pq pp"),
        ("t x p action Re(C) Im(C)", "q p S re im"),
        ("time q(t) p(t) S(t) R(t)", "q p S R"),
        ("t p q energy Mqq Mpq Mqp Mpp", "p q S? qq pq qp pp"),
        ("t q p M_pp M_qq prefactor_re prefactor_im", "q p pp qq re im"),
    ],
)
def test_a_trajectory(tmp_path, header, layout):
    t, _, rows = data("morse", 1)
    places = dict(zip(["q", "p", "S", "R", "qq", "qp", "pq", "pp"], range(8), strict=True))
    parts = {key: rows[:, k].real for key, k in places.items()} | {"R": rows[:, 3], "S?": t}
    parts |= {"re": rows[:, 3].real, "im": rows[:, 3].imag}
    found = read(tmp_path, "morse", header, t, *(parts[key] for key in layout.split()))
    wanted = {places[key] for key in layout.replace("re", "R").split() if key in places}
    assert (found.kind, {*found.columns}) == ("trajectory", wanted)
    np.testing.assert_array_equal(found.values, rows[:, found.columns])


def test_a_trajectory_from_one_and_nought_needs_a_header(tmp_path):
    job = job_with(
        tmp_path,
        "[potential]\nomega = 1\n[initial]\nq = 1\ngamma = 1\n"
        "[propagation]\ndt = 0.1\nsteps = 60\ntrajectories = 100",
    )
    t = np.arange(61) / 10

    np.savetxt(tmp_path / "theirs", np.c_[t, np.cos(t), -np.sin(t)])
    with pytest.raises(ValueError, match="could be an autocorrelation or a trajectory"):
        read_series(tmp_path / "theirs", job)


def test_columns_may_have_the_names_of_the_potentials_variables(tmp_path):
    job = job_with(
        tmp_path,
        'potential = {expression = "x^2 + y^2", variables = ["y", "x"]}\n'
        "initial = {q = [1, 2], gamma = 1}\npropagation = {dt = 0.1, steps = 9, trajectories = 9}",
    )
    (tmp_path / "theirs").write_text("t x y p_x p_y\n0 2 1 4 3\n1 2 1 4 3\n2 2 1 4 3")
    assert read_series(tmp_path / "theirs", job)[0].values[0].tolist() == [1, 2, 3, 4]


def test_labels_and_remarks_have_their_names_in_the_header(tmp_path):
    (tmp_path / "theirs").write_text("run,t,im,re,note\na,0,0,1,ok\na,1,2,3\nb,2,4,5,late")
    found = read_series(tmp_path / "theirs", job_of("oscillator"))[0]
    assert found.values[:, 0].tolist() == [1, 3 + 2j, 5 + 4j]


def test_our_own_tables_are_read(tmp_path):
    result = hk.run(FOLDER / "morse.toml", trajectories=4096, audit=False, engine="numpy", seed=1)
    result["wavefunction"].to_dataframe().to_csv(tmp_path / "ours.csv", index=False)
    found = read_series(tmp_path / "ours.csv", job_of("morse"))[0]
    np.testing.assert_array_equal(found.values, result["wavefunction"].value)
    assert found.error is not None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 1\n0.1 0.9\n0.2 0.7", "2 columns are unclear"),
        ("t abs phase\n0 1 0\n0.1 0.9 -0.2\n0.2 0.7 -0.4", "no real and imaginary part"),
        ("0 1 0 -3\n0.1 0.9 -0.2 5\n0.2 0.7 -0.4 1", "4 columns are unclear"),
        ("t re im\n0 1 0\n0.1 NaN 0\n0.2 0.7 -0.4", "line 3: a value is not finite"),
        ("t re im\n0 1 0\n0.2 0.9 0.1\n0.1 0.7 -0.4", "line 4: .* later than the last"),
        ("t re im\n0 1 0\n0.2 0.9 0.1", "three or more times"),
        ("t re im\n-1 1 0\n0 0.9 0.1\n1 0.7 -0.4", "negative times"),
        ("t (ns), re, im\n0,1,0\n1,0.9,0.1\n2,0.7,-0.4", "no known unit of time"),
        ("t re1 im1 re2 im2\n0 1 0 1 0\n1 1 1 0 1\n2 1 1 1 0", "no real and imaginary part"),
        ("t q1 q2 p1 p2\n0 1 0 1 0\n1 1 1 0 1\n2 1 1 1 0", "needs 1 columns each"),
        ("0 1.2 0.7 5\n0.1 1.24 0.45 5\n0.2 1.26 0.2 5", "4 columns are unclear"),
        ("1\n2\n3", "unclear. Name the columns .* 't re im error'"),
        ("0 1 0 1\n0.1 0.9 -0.2 0.92\n0.2 0.7 -0.4 0.8", "4 columns are unclear"),
        ("0 0.4 0.5\n0.1 0.5 0.4\n0.2 0.6 0.3", "3 columns are unclear"),
        ("t im re abs\n0 0 1\n0.1 0.1 0.9\n0.2 0.2 0.8", "does not fit its 3 columns"),
        ("step re im\n0 1 0\n1 0.9 0.1\n2 0.8 0.2", "names no time"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, message):
    (tmp_path / "theirs").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_series(tmp_path / "theirs", job_of("oscillator"))


def saved(file, *arrays):
    with file.open("wb") as stream:
        for array in arrays:
            np.save(stream, array)
    return file


def test_appended_arrays_are_read_whole(tmp_path):
    t, _, rows = data("oscillator")
    c, file = rows[:, 0], tmp_path / "theirs.npy"
    table = np.c_[t, c.real, c.imag]
    named = np.rec.fromarrays([t, c], names="t,C")
    blocks = table[:30], table[30:]
    for arrays in blocks, table, table.T, (t, c), (t, table[:, 1:]), (named[:9], named[9:]):
        found = read_series(saved(file, *arrays), job_of("oscillator"))[0]
        np.testing.assert_allclose(np.c_[found.times, found.values], np.c_[t, c], 1e-13)
    with pytest.raises(ValueError, match=r"no table .* \(81, 3\), \(5,\)"):
        read_series(saved(file, table, np.ones(5)), job_of("oscillator"))


@pytest.mark.parametrize(
    "shape",
    [
        (10**12, 3),
        (2**32, 2**32),
        (10**30,),
        (-3, 3),
        (10**12, 0),
        (1,) * 99,
        (3, 3, 1),
        (4, 3),
        (),
    ],
)
def test_an_array_whose_shape_is_absurd_or_whose_data_are_cut_short(tmp_path, shape):
    with (tmp_path / "theirs.npy").open("wb") as stream:
        header = {"descr": "<f8", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(stream, header)
        stream.write(np.ones(9).tobytes())
    with pytest.raises(ValueError, match=r"theirs.npy is (damaged or cut short|no table)"):
        read_series(tmp_path / "theirs.npy", job_of("oscillator"))


def test_an_array_file_that_ends_anywhere_too_early_is_refused(tmp_path):
    table = np.array([[0, 1, 0], [0.1, 0.9, 0.1], [0.2, 0.8, 0.2]])
    whole = saved(tmp_path / "theirs.npy", table, table + 1).read_bytes()
    for length in set(range(7, len(whole), 9)) - {len(whole) // 2}:
        (tmp_path / "theirs.npy").write_bytes(whole[:length])
        with pytest.raises(ValueError, match="cut short"):
            read_series(tmp_path / "theirs.npy", job_of("oscillator"))
