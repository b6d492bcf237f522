"""Every column of Figs. 2 and 3, against the limit law and against the same points summed anew."""

import dataclasses
import math

import numpy as np
import pytest
from scipy import special

from reference import limit_law
from reproduce import laws, number_basis, paper
from reproduce.claims.delivered import errors_follow_law
from reproduce.claims.evidence import FALSE_ALARM, all_within
from reproduce.experiments import initial
from reproduce.study import Study
from tests.reproduce.deliveries import DIGITS, WIDTHS, offsets
from tests.support import doubts_expected, holds

pytestmark = doubts_expected
CURVES = [(dimension, sampling) for dimension in (1, 4) for sampling in WIDTHS]


def curve(delivery, dimension, sampling):
    return delivery.read("fig2").query("dimension == @dimension and sampling == @sampling")


def points(delivery, dimension, sampling, count):
    """α (count, D) at the start of the pool."""
    pieces = range(math.ceil(16 * count / delivery.ladder[-1]))
    ensembles = (initial.piece(delivery.study, dimension, sampling, k) for k in pieces)
    return np.concatenate([offsets(ensemble, -1.0, 2.0) for ensemble in ensembles])[:count]


def squared_error(alpha, a, quanta=None):
    """‖ψ_N − ψ₀‖² from all pairs of points, and its assumed part if states end at `quanta`."""
    size, dimension = alpha.shape
    radius, products = np.square(np.abs(alpha)).sum(axis=1), alpha.conj() @ alpha.T
    vacuum = (a / 2) ** dimension * np.exp((2 / a - 1) * radius) / size
    kernel, assumed = np.exp(products), 0.0
    if quanta is not None:
        kernel = np.polynomial.polynomial.polyval(
            products, 1 / special.factorial(range(quanta + 1))
        )
        assumed = vacuum**2 @ (np.exp(radius) - kernel.diagonal().real)
    return (vacuum @ kernel @ vacuum).real + assumed - 2 * vacuum.sum() + 1, assumed


def predicted(rows, sizes):
    variance = [laws.law(f"initial-d{dimension}").variance for dimension in rows["dimension"]]
    return np.where(rows["sampling"] == "husimi", np.inf, np.sqrt(variance / sizes))


def by_dimension(rows, prefix, sampling, rate):
    """One check of a column of Fig. 3, whose rows share the false-alarm rate."""
    rows = rows[rows["sampling"] == sampling]
    size = int(rows[f"{prefix}trajectories"].iloc[0])
    laws_ = [laws.law(f"initial-d{dimension}") for dimension in rows["dimension"]]
    limits = np.log([law.limits(sampling, size, 1, rate / len(rows)) for law in laws_])
    found = np.log(size * rows[f"{prefix}error"] ** 2)
    return all_within(f"ln(N·{prefix}error²)", found, *limits.T, "the limit law")


def test_rows_and_predictions(delivery):
    ladder, dimensions = delivery.read("fig2"), delivery.read("fig3")
    top = delivery.ladder[-1]
    assert ladder.iloc[:, :4].to_numpy().tolist() == [
        [
            dimension,
            sampling,
            size,
            min(delivery.repeats, (4 if dimension == 1 else 1) * top // size),
        ]
        for dimension, sampling in CURVES
        for size in delivery.ladder
    ]
    assert dimensions.drop(columns=dimensions.select_dtypes(float)).to_numpy().tolist() == [
        [dimension, sampling, top, delivery.gram]
        for dimension in range(1, 9)
        for sampling in WIDTHS
    ]
    assert (ladder["gram_error"].notna() == (ladder["trajectories"] <= delivery.gram)).all()
    for rows, prefix in (ladder, ""), (dimensions, ""), (dimensions, "gram_"):
        expected = predicted(rows, rows[f"{prefix}trajectories"].to_numpy())
        np.testing.assert_allclose(rows[f"{prefix}predicted"], expected, DIGITS)


@pytest.mark.parametrize(("dimension", "sampling"), CURVES)
def test_ladder_follows_the_limit_law(delivery, dimension, sampling):
    rows, rate = curve(delivery, dimension, sampling), delivery.rate(sampling)
    columns = {"error": rows, "single_run": rows, "gram_error": rows.dropna()}
    case = f"initial-d{dimension}"
    delivery.holds(
        *(errors_follow_law(case, sampling, x, name, rate) for name, x in columns.items())
    )


@pytest.mark.parametrize(("dimension", "sampling"), CURVES)
def test_lowest_rungs_are_the_errors_of_their_points(delivery, dimension, sampling):
    rows = curve(delivery, dimension, sampling)
    alpha = points(delivery, dimension, sampling, 200 * delivery.repeats)
    for row in rows[:2].itertuples():
        runs = alpha.reshape(-1, row.trajectories, dimension)[: row.repeats]
        quanta = number_basis.cutoff(dimension)
        squares, assumed = np.transpose([squared_error(x, WIDTHS[sampling], quanta) for x in runs])
        whole, _ = squared_error(runs[0], WIDTHS[sampling])
        found = row.error**2, row.single_run**2, row.gram_error**2, row.assumed_share
        expected = squares.mean(), squares[0], whole, assumed.sum() / squares.sum()
        np.testing.assert_allclose(found, expected, DIGITS, 1e-12)


@pytest.mark.parametrize("sampling", WIDTHS)
@pytest.mark.parametrize("prefix", ["", "gram_"])
def test_errors_against_dimension_follow_the_limit_law(delivery, prefix, sampling):
    delivery.holds(by_dimension(delivery.read("fig3"), prefix, sampling, delivery.rate(sampling)))


def test_errors_against_dimension_are_those_of_their_points(quick):
    for row in quick.read("fig3").itertuples():
        alpha, a = (
            points(quick, row.dimension, row.sampling, row.trajectories),
            WIDTHS[row.sampling],
        )
        whole, _ = squared_error(alpha[: row.gram_trajectories], a)
        radius = np.square(np.abs(alpha)).sum(axis=1)
        squares = (a / 2) ** (2 * row.dimension) * np.exp((4 / a - 1) * radius)
        above = special.gammainc(number_basis.cutoff(row.dimension) + 1, radius)
        found = row.gram_error**2, row.assumed_share * (row.error * row.trajectories) ** 2
        np.testing.assert_allclose(found, [whole, squares @ above], DIGITS)


def test_the_two_figures_show_the_same_runs(delivery):
    dimensions = delivery.read("fig3").set_index(["dimension", "sampling"])
    for key in CURVES:
        rows, row = curve(delivery, *key), dimensions.loc[key]
        assert row["error"] == rows["single_run"].iloc[-1]
        assert row["gram_error"] == rows["gram_error"].dropna().iloc[-1]


def test_assumed_part_is_the_variance_above_the_cutoff(delivery):
    ladder, dimensions = delivery.read("fig2"), delivery.read("fig3").assign(repeats=1)
    checks = []
    for rows in ladder.query("sampling != 'husimi'"), dimensions.query("sampling != 'husimi'"):
        sizes, whole = rows["trajectories"].to_numpy(), 4.0 ** rows["dimension"].to_numpy()
        shells = [np.multiply(*limit_law.eigenvalues(d)) for d in rows["dimension"]]
        cutoffs = map(number_basis.cutoff, rows["dimension"])
        mean = np.array([x[k + 1 :].sum() for x, k in zip(shells, cutoffs, strict=True)]) / whole
        found = rows["assumed_share"] * sizes * rows["error"] ** 2 / whole
        # Bernstein's inequality, for the mean of independent numbers between 0 and 1.
        unit = math.log(2 * len(rows) / FALSE_ALARM) / (sizes * rows["repeats"])
        reach = np.sqrt(2 * mean * (1 - mean) * unit) + 2 * unit / 3
        checks.append(all_within("assumed part", found, mean - reach, mean + reach, "Bernstein"))
    delivery.holds(*checks)


def test_captions_give_the_assumed_share(committed):
    share = committed.read("fig3").query("sampling != 'husimi'").set_index("dimension")
    assert 0.6 < share["assumed_share"][4] < 0.7
    assert (share["assumed_share"].loc[6:].round(2) >= 0.98).all()


def test_only_the_gram_matrix_sees_that_a_sample_repeats_itself(seed, monkeypatch):
    def sixteen_copies(study, dimension, sampling, index):
        ensemble = honest(study, dimension, sampling, 0)
        size = ensemble.value.size
        again = np.arange(size) % (size // 16)
        fields = {name: getattr(ensemble, name)[:, again] for name in ("q", "p", "value")}
        return dataclasses.replace(ensemble, **fields)

    honest = initial.piece
    monkeypatch.setattr(initial, "piece", sixteen_copies)
    monkeypatch.setattr(paper, "SAMPLINGS", {"sqrt-husimi": paper.SAMPLINGS["sqrt-husimi"]})
    rows = initial.initial_errors(Study(paper.QUICK, seed))["dimensions"]
    for dimension in 4, 5, 6, 7, 8:
        row = rows[rows["dimension"] == dimension]
        assert not by_dimension(row, "gram_", "sqrt-husimi", FALSE_ALARM).passed
    # In eight dimensions the Gram matrix finds the error of the 25 distinct points, four times the
    # prediction. The number basis finds little more than the prediction, for a true factor of 16.
    distinct = by_dimension(row.assign(gram_trajectories=25), "gram_", "sqrt-husimi", FALSE_ALARM)
    holds(distinct)
    assert (row["error"] < row["gram_error"] / 8).all()
