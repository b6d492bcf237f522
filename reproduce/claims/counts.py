"""Appendix B: how many trajectories are needed. The case is D = 1 at t = 0, where V = 3."""

import math

import numpy as np
from scipy import special

import hkverify as hk
from reference import limit_law
from reproduce import number_basis
from reproduce.claims.evidence import Check, agrees, share_is
from reproduce.claims.ledger import CONSISTENT, CORRECTED, Trial, claim
from reproduce.number_basis import Array
from reproduce.study import Study

TOLERANCE, PROBABILITY, VARIANCE = 0.05, 0.05, hk.initial_variance(1)
_UNIT = VARIANCE / TOLERANCE**2
PRINTED = _UNIT / 2 * special.erfcinv(2 * PROBABILITY) ** 2
_RUNS, _TOGETHER, _BLOCK = 1200, 40, 20
_REFERENCE = f"{_RUNS} repeated runs at t = 0, with ε = p = 0.05"


def _some_sums(study: Study, index: int) -> Array:
    blocks = math.ceil(4 * PRINTED / _BLOCK)
    terms = number_basis.draw(study, ("counts", index), 1, _TOGETHER * blocks * _BLOCK)
    return number_basis.block_sums(terms, _BLOCK).reshape(_TOGETHER, blocks, -1).cumsum(axis=1)


def _sums(study: Study) -> Array:
    """Running sums (runs, blocks, states + 1): a run of any size up to 4·PRINTED is a prefix."""
    return np.concatenate(study.map("Appendix B", _some_sums, range(_RUNS // _TOGETHER)))


def squares(study: Study, size: float) -> Array:
    """‖error‖² of each run, with `size` rounded up to whole blocks."""
    blocks = math.ceil(size / _BLOCK)
    return number_basis.squared_errors(study.once(_sums)[:, blocks - 1], blocks * _BLOCK)


def _misses(study: Study, size: float, low: float = PROBABILITY) -> Check:
    missed = squares(study, size) >= TOLERANCE**2
    return share_is(f"share of runs of {size:.0f} that miss ε", missed, low, PROBABILITY)


def _sharp() -> float:
    return limit_law.quantile(1 - PROBABILITY, 1) / TOLERANCE**2


@claim(
    "chebyshev",
    "Appendix B",
    "The chance of an error beyond ε is at most V/(Nε²).",
    _REFERENCE,
    remark="The runs lie so far below the bound that a smaller one would pass too.",
    strength=CONSISTENT,
)
def _chebyshev(study: Study) -> Trial:
    size = 800
    ratios = size * squares(study, size) / VARIANCE
    return Trial(
        [
            share_is(f"share beyond the bound for p = {p}", ratios >= 1 / p, 0, p)
            for p in (0.5, 0.05)
        ]
    )


@claim(
    "chebyshev-necessary",
    "Appendix B",
    "To miss ε with probability p at most, N must be at least V/(pε²).",
    _REFERENCE,
    CORRECTED,
    "That many suffice. In the case tried, about 3200 do far better, where it asks for 24000.",
)
def _necessary(study: Study) -> Trial:
    # If 24000 were needed, fewer would miss more often than p.
    fewer = squares(study, 4 * PRINTED) >= TOLERANCE**2
    needed = share_is(f"share of runs of {4 * PRINTED:.0f} that miss ε", fewer, PROBABILITY, 1.0)
    return Trial([needed], [_misses(study, 4 * PRINTED, low=0.0)])


@claim(
    "count-algebra",
    "Appendix B",
    "Solving the normal tail for N gives V/(2ε²)·[erfc⁻¹(2p)]².",
    "putting N back into the tail; repeated runs",
    CORRECTED,
    "It gives 2V/ε²·[erfc⁻¹(2p)]², four times as many. The printed N misses 76% of the time.",
)
def _algebra(study: Study) -> Trial:
    printed, mended = (
        agrees("the tail at that N, and p", special.ndtr(-math.sqrt(n / _UNIT)), PROBABILITY)
        for n in (PRINTED, 4 * PRINTED)
    )
    return Trial([_misses(study, PRINTED), printed], [mended, _misses(study, 4 * PRINTED, low=0.0)])


@claim(
    "count-tail",
    "Appendix B",
    "The chance that the error's norm exceeds ε is one tail of the normal law.",
    f"{_RUNS} repeated runs at t = 0, in the one real component ⟨ψ₀|error⟩",
    CORRECTED,
    "A norm has both tails, so erfc⁻¹(2p) becomes erfc⁻¹(p): 4610 trajectories in place of 3247.",
)
def _tail(study: Study) -> Trial:
    # The paper's model is exact for this component, whose variance is the law's first eigenvalue.
    sums = study.once(_sums)
    size, variance = sums.shape[1] * _BLOCK, limit_law.eigenvalues(1)[0][0]
    normal = (sums[:, -1, 0].real / size - 1) * math.sqrt(size / variance)
    beyond, one_tail = np.abs(normal) >= 1, special.ndtr(-1)
    printed, mended = (share_is("share beyond one σ", beyond, k * one_tail) for k in (1, 2))
    count = hk.trajectories_needed(VARIANCE, tolerance=TOLERANCE, probability=PROBABILITY).estimated
    both = math.ceil(2 * _UNIT * special.erfcinv(PROBABILITY) ** 2)
    return Trial([printed], [mended], [agrees("`trajectories_needed` for V alone", count, both)])


@claim(
    "count-model",
    "Appendix B",
    "For large N the error behaves like one standard normal variable.",
    _REFERENCE,
    CORRECTED,
    "N‖error‖² is a weighted sum of χ² variables. `trajectories_needed` uses that law.",
)
def _model(study: Study) -> Trial:
    return Trial([_misses(study, 4 * PRINTED)], [_misses(study, _sharp())])
