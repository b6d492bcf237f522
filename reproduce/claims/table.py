"""Table I. Each fitted entry is one noisy fit, so it is judged against the spread of such fits."""

import math
from functools import partial

import numpy as np

from reference import quadrature
from reproduce import paper
from reproduce.claims.evidence import Check, agrees, follows_limit_law, within
from reproduce.claims.ledger import CONSISTENT, Trial, claim
from reproduce.claims.replay import RUNS, SIZES, replays
from reproduce.claims.variance import INITIAL_SIZE, initial_squares
from reproduce.number_basis import Array
from reproduce.study import Study

_SPREADS = 3.3  # a true entry lies further out about once in a thousand
_MIDDLE = float(np.log(SIZES[:-1]).mean())


def _among(quantity: str, printed: float, fits: Array, rounding: float) -> Check:
    """`measured` is our fits' mean; it must lie close enough to the printed value."""
    allowance = _SPREADS * fits.std() + rounding
    basis = f"{_SPREADS} standard deviations of {RUNS} single fits, and the last printed digit"
    return within(
        quantity, fits.mean(), printed - allowance, printed + allowance, basis, fits.std()
    )


def _fitted(case: str, sampling: str, study: Study) -> Trial:
    (c, s), (log_c, exponents) = (
        paper.TABLE[case, sampling],
        study.once(replays)[case, sampling].fits(),
    )
    # c and s scatter together. The fit's height in the middle of the ladder is the sharper test.
    height = math.log(c) - s * _MIDDLE, log_c - exponents * _MIDDLE
    return Trial(
        [
            _among("s", s, exponents, 0.005),
            _among("ln c", math.log(c), log_c, 0.005),
            _among("ln error in the middle of the ladder", *height, 0.005 * (1 + _MIDDLE)),
        ]
    )


def _predicted(case: str, study: Study) -> Trial:
    (c, s), dimension = paper.TABLE[case, "sqrt-husimi"], int(case[-1])
    variance = float(quadrature.initial_variance(4, dimension, digits=16))
    # The integral fixes c, and then the errors at one N fix s.
    scale = variance / (c**2 * INITIAL_SIZE ** (1 - 2 * s))
    squares = scale * study.once(initial_squares, dimension)
    return Trial(
        [
            follows_limit_law("V·‖error‖² over the printed error²", squares, dimension),
            agrees("c² over the variance integral", c**2 / variance, 1),
        ]
    )


def claim_id(case: str, sampling: str) -> str:
    return f"table-{case}-{sampling}"


def _enter(case: str, sampling: str) -> None:
    c, s = paper.TABLE[case, sampling]
    text = f"{paper.title(case)}, {sampling.replace('h', 'H')}: the error is {c:.3g}·N^(−{s:.2f})."
    enter = partial(claim, claim_id(case, sampling), "Table I", text)
    replayed = "the spread of such fits over replayed runs"
    if sampling == "husimi":
        remark = "One fit cannot tell this exponent from ½."
        enter(replayed, remark=remark, strength=CONSISTENT)(partial(_fitted, case, sampling))
    elif case.startswith("initial"):
        reference = "measured errors, against their exact limit law; mpmath quadrature"
        enter(reference)(partial(_predicted, case))
    else:
        enter(replayed)(partial(_fitted, case, sampling))


for _entry in paper.TABLE:
    _enter(*_entry)
