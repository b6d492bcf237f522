"""Small pieces of text that every layer needs."""

import difflib
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

#: What defines an object, in JSON's types, as result files and checkpoints keep it.
Description = dict[str, Any]

#: The value of a setting that the run is to choose.
AUTO = "auto"

#: The one pattern for a number in a user's text: 2, 2., .5, 2.5e-3, and Fortran's 2.5D-3.
DIGITS = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)"
UNSIGNED_NUMBER = rf"{DIGITS}(?:[eEdD][-+]?[0-9]+)?"
NUMBER = rf"[-+]?{UNSIGNED_NUMBER}"

#: difflib's likeness from which two words count as one letter apart: 1 − 1/5, for five letters.
_ONE_LETTER_OFF = 0.8
#: A repr lists an array of fewer numbers than this, and a text of fewer characters; conventions.
_LISTED_NUMBERS = 20
_LISTED_CHARACTERS = 200


def to_float(number: str) -> float:
    """The value of a text that matches `NUMBER`."""
    return float(number.lower().replace("d", "e"))


def did_you_mean(word: str, known: Iterable[str], strict: bool = False) -> str:
    """A suggestion in brackets if `word` is a typing error for a known one, else nothing.

    A word that is only similar may be other physics: erfc is not erf, nor GHz THz. So a typing
    error is a letter doubled or left single, two letters swapped, or a plural. Unless `strict`, it
    is also any one letter off in a long word. The shorter a name, the fewer of these count.
    """

    def single(text: str) -> str:
        """With every run of one letter as a single letter."""
        return re.sub(r"([^\W\d])\1+", r"\1", text)

    typed = word.casefold()
    swaps = {typed[:k] + typed[k : k + 2][::-1] + typed[k + 2 :] for k in range(len(typed))}
    for name in known:
        right = name.casefold()
        close = difflib.SequenceMatcher(None, typed, right).ratio() > _ONE_LETTER_OFF
        if (
            single(typed) == single(right)
            or (len(right) > 2 and right in swaps)
            or (len(right) > 3 and typed == f"{right}s")
            or (len(right) > 4 and close and not strict)
        ):
            return f" (did you mean {name!r}?)"
    return ""


def short_repr(owner: object, **fields: object) -> str:
    """A repr in which a long array stands as its shape."""

    def short(value: object) -> str:
        if isinstance(value, np.ndarray):
            return str(value.tolist()) if value.size < _LISTED_NUMBERS else f"<array {value.shape}>"
        text = repr(value)
        return text if len(text) < _LISTED_CHARACTERS else f"{text:.60}…"

    listed = ", ".join(f"{name}={short(x)}" for name, x in fields.items() if name != "kind")
    return f"{type(owner).__name__}({listed})"
