"""The sampling error at t = 0, against N (Fig. 2) and against D (Fig. 3)."""

import math
from functools import partial

import numpy as np
import pandas as pd

import hkverify as hk
from reproduce import number_basis, paper
from reproduce.number_basis import Array
from reproduce.study import Study

#: Large runs are drawn in this many pieces, which bounds their memory.
_PIECES = 16


def _piece(dimension: int, sampling: str, study: Study, index: int) -> Array:
    label, size = ("initial", dimension, sampling, index), study.sizes.ladder[-1] // _PIECES
    terms = number_basis.draw(study, label, dimension, size, sampling=paper.SAMPLINGS[sampling])
    return number_basis.block_sums(terms, 100)


def _sums(study: Study, dimension: int, sampling: str, runs: int) -> Array:
    """The sums over each 100 terms of that many runs at the top of the ladder."""
    piece = partial(_piece, dimension, sampling)
    return np.concatenate(study.map(f"t = 0, D = {dimension}", piece, range(runs * _PIECES)))


def _row(dimension: int, sampling: str, size: int, sums: Array) -> dict[str, object]:
    squares = number_basis.squared_errors(sums, size)
    variance = hk.initial_variance(dimension, paper.SAMPLINGS[sampling].a)
    return {
        "dimension": dimension,
        "sampling": sampling,
        "trajectories": size,
        "repeats": len(squares),
        "error": math.sqrt(squares.mean()),
        "single_run": math.sqrt(squares[0]),
        "predicted": math.sqrt(variance / size),
    }


def initial_errors(study: Study) -> dict[str, pd.DataFrame]:
    """A pool of samples is cut into as many disjoint runs as it holds, up to `repeats` a rung."""
    sizes, ladder, by_dimension = study.sizes, [], []
    for dimension in range(1, sizes.dimensions + 1):
        for sampling in paper.SAMPLINGS:
            sums = _sums(study, dimension, sampling, runs=4 if dimension == 1 else 1)
            for size in sizes.ladder:
                runs = sums.reshape(-1, size // 100, sums.shape[1])[: sizes.repeats].sum(axis=1)
                if dimension in paper.INITIAL_DIMENSIONS:
                    ladder.append(_row(dimension, sampling, size, runs))
            by_dimension.append(_row(dimension, sampling, size, runs[:1]))
    frames = {"ladder": pd.DataFrame(ladder), "dimensions": pd.DataFrame(by_dimension)}
    frames["dimensions"] = frames["dimensions"].drop(columns=["repeats", "single_run"])
    return frames
