"""Slips in a problem file get their own complaint, and near misses a note."""

from pathlib import Path

import numpy as np
import pytest

import hkverify as hk
from hkverify.molecules import gaussian_log
from hkverify.problem_file import values
from hkverify.problem_file.building import StepCounter
from hkverify.problem_file.check import load_problem
from hkverify.problem_file.decoding import parse_toml
from hkverify.text_files import plain_text
from tests.small import ABOVE, ANGSTROM, BELOW, FS, UNITS, same, states_numbers

TABLES = {
    "potential": "{omega = 1}",
    "initial": "{q = 1, gamma = 1}",
    "propagation": "{dt = 0.1, steps = 9, trajectories = 8}",
    "observe": "{autocorrelation = {}}",
}


def load(tmp_path, **changes):
    text = "\n".join(f"{name} = {table}" for name, table in (TABLES | changes).items())
    (tmp_path / "problem.toml").write_text(text, encoding="utf-8")
    return load_problem(tmp_path / "problem.toml")


@pytest.mark.parametrize(
    ("name", "table", "words"),
    [
        ("potential", "3", "expected a table"),
        ("potential", "{omega = 1, Omega = 2}", "'omega' stands twice"),
        ("potential", "{depth = 1}", "'decay' is missing"),
        ("potential", '{omega = 1, kind = "morse"}', "keys are those of 'harmonic'"),
        ("initial", '{q = 1, gamma = "2 1/Å"}', "an inverse length"),
        ("initial", "{gaussians = [{q = 1, gamma = 1, coefficient = [1, 2, 3]}]}", "real part"),
        ("propagation", "{dt = 0.1, trajectories = 8}", "'steps' or 'time' is missing"),
        (
            "propagation",
            '{time = 1, trajectories = 8, scrambles = 4, points = "random"}',
            "scrambles needs",
        ),
        ("observe", "{c = {}}", "'c' is no kind"),
        ("observe", '{"a/b" = {kind = "ensemble"}}', "cannot name a file"),
        ("observe", "{spectrum = {}, Spectrum = {}}", "stands twice"),
        ("observe", "{ensemble = {normalise = true}}", "'normalise' does not go with"),
        ("observe", "{correlation = {}}", "'state' is missing"),
        ("observe", "{ensemble = {at = 3, every = 2}}", "not both"),
        ("observe", '{ensemble = {at = "-0.1 a.u."}}', "is negative"),
    ],
)
def test_a_slip_has_its_own_complaint(tmp_path, name, table, words):
    with pytest.raises(ValueError, match=words):
        load(tmp_path, **{name: table})


def test_an_eigenstate_a_long_seed_and_every_few_steps(tmp_path):
    run = load(
        tmp_path,
        initial="{q = 1, p = 0.3, gamma = 1.5, quanta = 2}",
        propagation=f'{{dt = 0.1, steps = 9, trajectories = 8, seed = "{10**20 + 1}"}}',
        observe="{ensemble = {every = 3}, autocorrelation = {every = 5}}",
    )
    assert run.job.problem.state.describe() == hk.HarmonicEigenstate(2, 1, 0.3, 1.5).describe()
    assert run.seed == 10**20 + 1
    assert [x.tolist() for x in run.job.steps] == [[0, 3, 6, 9], [0, 5]]


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("dt = 0,5  # half", "no thousands separator."),
        ("dt = .5", "as in 0.5 and 1.0."),
        ("dt = 0.2 fs", '"0.2 fs".'),
        ('dt = "0.2 fs" .5', '" .5'),
    ],
)
def test_a_line_that_is_no_toml_is_quoted_with_advice(line, advice):
    with pytest.raises(ValueError, match="not valid TOML") as refusal:
        parse_toml(f"a = 1\n{line}\nb = 2\n".encode(), Path("file"))
    assert f"\n    {line}" in str(refusal.value)
    assert str(refusal.value).endswith(advice)


def test_text_is_decoded_without_a_mark_or_else_refused():
    for encoding in "utf-16-le", "utf-16-be", "cp1252":
        assert plain_text("q = 1 Å".encode(encoding), Path("file")) == "q = 1 Å"
    with pytest.raises(ValueError, match="known encoding"):
        plain_text(b"q \x81", Path("file"))


def test_a_time_that_misses_a_step_by_over_a_millionth_gets_a_note():
    counter = StepCounter(0.3 * FS, UNITS.time)
    assert counter.steps("at", [21 * FS * (1 + x) for x in (0.9e-6, -0.9e-6)]) == [70, 70]
    assert not counter.notes
    assert counter.steps("at", [21 * FS * (1 + 1.1e-6), 0.46 * FS]) == [70, 2]
    states_numbers(" ".join(counter.notes), 21, 21, 0.46, 0.6, digits=6)


@pytest.mark.parametrize("order", [2, 4])
def test_gaussians_two_last_values_are_one_derivative_in_two_units(order):
    ratio = 4.3597447 * ANGSTROM**order  # attojoules per hartree, and bohrs per ångström
    for factor in 0.99, 1.01:
        assert gaussian_log.are_its_values(order, [7, 0, 1e-5 * factor]) == (factor < 1)
        far = 900 / ratio * (1 - 1e-3 * factor) - 1e-5
        assert gaussian_log.are_its_values(order, [7, 900, far]) == (factor < 1)
    assert not any(gaussian_log.are_its_values(order, [0] * n) for n in (2, 4))


def test_rows_with_three_digits_imply_the_frequencies():
    omega, true = np.array([0.01, 0.02, 0.03]), np.array([0.012, 0.017, 0.03])

    def row(modes, weighted):
        root = np.sqrt(hk.atomic("amu") * true[modes]).prod()
        return [weighted / root / hk.atomic("cm^-1"), 0, weighted]

    modes = [[0, 0, 1], [1, 1, 1], [2, 2, 2]]
    rows = [row(modes[0], -0.3), row(modes[1], 1e-3 * ABOVE), [99, 0, 1e-3 * BELOW]]
    same(gaussian_log.implied_frequencies(omega, modes, rows), true)


def test_a_span_rises_and_has_two_points_or_more():
    assert values.span("length", [-1, 0.5, 2]) == (-1, 0.5, 2)
    for wrong in [1, 1, 2], [2, 1, 2], [0, 1, 1], [0, 1], [0, 1, 2, 3]:
        with pytest.raises(ValueError, match="first, last"):
            values.span("length", wrong)
    assert [values.moment(x) for x in ("0 fs", "0.5 a.u.", 0, 3.0)] == [0, 0.5, 0, 3]
