"""Table I. Each fitted entry is one noisy fit, so it is judged against the spread of such fits."""

import math
from functools import partial

import numpy as np

from reproduce import paper
from reproduce.claims.evidence import Check, within
from reproduce.claims.ledger import Trial, claim
from reproduce.claims.replay import RUNS, SIZES, replays
from reproduce.claims.variance import initial_variance_check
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


def _predicted(dimension: int, study: Study) -> Trial:
    return Trial([initial_variance_check(study, dimension)])


def _enter(case: str, sampling: str) -> None:
    c, s = paper.TABLE[case, sampling]
    text = f"{paper.title(case)}, {sampling.replace('h', 'H')}: the error is {c:.3g}·N^(−{s:.2f})."
    name = f"table-{case}-{sampling}"
    if case.startswith("initial") and sampling == "sqrt-husimi":
        trial = partial(_predicted, int(case[-1]))
        claim(name, "Table I", text, "measured errors, against their exact limit law")(trial)
    else:
        reference = "the spread of such fits over replayed runs"
        claim(name, "Table I", text, reference)(partial(_fitted, case, sampling))


for _entry in paper.TABLE:
    _enter(*_entry)
