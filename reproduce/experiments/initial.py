"""The sampling error at t = 0, against N (Fig. 2) and against D (Fig. 3)."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import hkverify as hk
from reproduce import number_basis, paper
from reproduce.number_basis import Array
from reproduce.study import Study

#: Large runs are drawn in this many pieces, which bounds their memory.
_PIECES = 16


def piece(study: Study, dimension: int, sampling: str, index: int) -> Any:
    """One stretch of the pool of samples, as an ensemble."""
    label, size = ("initial", dimension, sampling, index), study.sizes.ladder[-1] // _PIECES
    density = study.setup.samplings[sampling]
    return number_basis.initial_ensemble(study, label, dimension, size, sampling=density)


def _piece_sums(dimension: int, sampling: str, study: Study, index: int) -> Array:
    ensemble, state = piece(study, dimension, sampling, index), paper.initial_state(dimension)
    return number_basis.block_sums(number_basis.terms_of(ensemble, state), 100)


def _sums(study: Study, dimension: int, sampling: str, runs: int) -> Array:
    """The sums over each 100 terms of that many runs at the top of the ladder."""
    sums = partial(_piece_sums, dimension, sampling)
    return np.concatenate(study.map(f"t = 0, D = {dimension}", sums, range(runs * _PIECES)))


def _gram_errors(study: Study, curve: tuple[int, str]) -> dict[int, float]:
    """The first run's error from the overlaps of all its pairs, at each size that is shown."""
    (dimension, sampling), largest = curve, study.sizes.gram_trajectories
    ensemble, state = piece(study, dimension, sampling, 0), paper.initial_state(dimension)
    sizes = study.sizes.ladder if dimension in study.setup.initial_dimensions else [largest]
    return {
        size: _first(ensemble, size).distance(state, engine=study.engine)[0]
        for size in sizes
        if size <= largest
    }


def _first(ensemble: Any, size: int) -> Any:
    """The run that the ensemble's first `size` terms make by themselves."""
    weights = ensemble.value[:, :size] * (ensemble.value.shape[1] / size)
    return replace(ensemble, q=ensemble.q[:, :size], p=ensemble.p[:, :size], value=weights)


def _predicted(study: Study, dimension: int, sampling: str, size: int) -> float:
    return math.sqrt(hk.initial_variance(dimension, study.setup.samplings[sampling].a) / size)


def _row(study: Study, dimension: int, sampling: str, size: int, sums: Array) -> dict[str, object]:
    squares = number_basis.squared_errors(sums, size)
    return {
        "dimension": dimension,
        "sampling": sampling,
        "trajectories": size,
        "repeats": len(squares),
        "error": math.sqrt(squares.mean()),
        "single_run": math.sqrt(squares[0]),
        "predicted": _predicted(study, dimension, sampling, size),
        "assumed_share": number_basis.assumed_squares(sums, size).mean() / squares.mean(),
    }


def initial_errors(study: Study) -> dict[str, pd.DataFrame]:
    """A pool of samples is cut into as many disjoint runs as it holds, up to `repeats` a rung."""
    sizes, ladder, by_dimension = study.sizes, [], []
    dimensions = sorted({*range(1, sizes.dimensions + 1), *study.setup.initial_dimensions})
    curves = [(d, name) for d in dimensions for name in study.setup.samplings]
    grams = study.map("Gram matrices", _gram_errors, curves)
    for (dimension, sampling), paired in zip(curves, grams, strict=True):
        sums = _sums(study, dimension, sampling, runs=4 if dimension == 1 else 1)
        for size in sizes.ladder:
            runs = sums.reshape(-1, size // 100, sums.shape[1])[: sizes.repeats].sum(axis=1)
            if dimension in study.setup.initial_dimensions:
                row = _row(study, dimension, sampling, size, runs)
                ladder.append(row | {"gram_error": paired.get(size, math.nan)})
        whole = {
            "gram_trajectories": sizes.gram_trajectories,
            "gram_error": paired[sizes.gram_trajectories],
            "gram_predicted": _predicted(study, dimension, sampling, sizes.gram_trajectories),
        }
        by_dimension.append(_row(study, dimension, sampling, size, runs[:1]) | whole)
    shown = [row for row in by_dimension if row["dimension"] in range(sizes.dimensions + 1)]
    single = pd.DataFrame(shown).drop(columns=["repeats", "single_run"])
    return {"ladder": pd.DataFrame(ladder), "dimensions": single}
