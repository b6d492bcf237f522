"""A claim, and how its verdict follows from the evidence."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from reproduce.claims.evidence import Check
from reproduce.study import Study

CONFIRMED, CORRECTED, NOT_REPRODUCED = "confirmed", "corrected", "not-reproduced"
#: A verdict's strength. Decisive: the trial tells the claim from its rivals. Consistent: it does
#: not contradict the claim, but a rival would pass too. Reading: it rests on how we read a word.
DECISIVE, CONSISTENT, READING = "decisive", "consistent", "reading"


class Trial(NamedTuple):
    """Checks of the claim as printed and, if we offer one, of its mended form.

    `remarked` are the checks behind our own remark. They have no say in the verdict.
    """

    printed: Sequence[Check]
    mended: Sequence[Check] = ()
    remarked: Sequence[Check] = ()

    @property
    def verdict(self) -> str:
        if all(check.passed for check in self.printed):
            return CONFIRMED
        if self.mended and all(check.passed for check in self.mended):
            return CORRECTED
        return NOT_REPRODUCED


class Claim(NamedTuple):
    """`recorded` is the verdict on record. It is compared with the one found, and never sets it."""

    id: str
    where: str
    text: str
    reference: str
    recorded: str
    remark: str
    strength: str
    trial: Callable[[Study], Trial]

    def judge(self, study: Study) -> dict[str, Any]:
        trial = self.trial(study)
        deciding = next((check for check in trial.printed if not check.passed), trial.printed[0])
        return {
            "id": self.id,
            "claim": self.text,
            "where": self.where,
            "reference": self.reference,
            **{key: deciding.as_json()[key] for key in ("quantity", "measured", "uncertainty")},
            "verdict": trial.verdict,
            "strength": self.strength,
            "recorded": self.recorded,
            "remark": self.remark,
            "as_printed": [check.as_json() for check in trial.printed],
            "mended": [check.as_json() for check in trial.mended],
            "remarked": [check.as_json() for check in trial.remarked],
        }


LEDGER: list[Claim] = []


def claim(
    id: str,
    where: str,
    text: str,
    reference: str,
    recorded: str = CONFIRMED,
    remark: str = "",
    strength: str = DECISIVE,
) -> Callable[[Callable[[Study], Trial]], Callable[[Study], Trial]]:
    """Enter the decorated trial in the ledger."""

    def enter(trial: Callable[[Study], Trial]) -> Callable[[Study], Trial]:
        LEDGER.append(Claim(id, where, text, reference, recorded, remark, strength, trial))
        return trial

    return enter
