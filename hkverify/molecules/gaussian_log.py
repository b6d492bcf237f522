"""Force constants as the program Gaussian prints them after `Freq=Anharmonic`.

A row has its modes and three values. FI is the derivative in dimensionless coordinates, in cm⁻¹;
for two equal modes it is the frequency. The others are the same derivative in mass-weighted ones:
k in aJ, Å and amu, and K in hartree, bohr and amu.

The rows of each order form a block, between a banner and a line that counts them. Gaussian 16
gives degenerate modes one number and a letter each, as in 3a and 3b.
"""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from string import ascii_lowercase
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.texts import to_float
from hkverify.units import atomic

_ORDERS = {"QUADRATIC": 2, "CUBIC": 3, "QUARTIC": 4}
_BANNER = re.compile(
    r"^[ \t:]*(QUADRATIC|CUBIC|QUARTIC) FORCE CONSTANTS IN NORMAL MODES",
    re.IGNORECASE | re.MULTILINE,
)
#: How every log begins.
_OPENING = re.compile(r"^ *Entering (Gaussian System|Link 1)", re.MULTILINE)
#: The count in the line that closes a block, as Gaussian 09 and Gaussian 16 word it.
_COUNT = re.compile(r"(\d+) +\d(?:nd|rd|th) derivatives|derivatives.*: *(\d+) +over")

_VALUE = r"[-+]?\d*\.\d+(?:[DEde][-+]?\d+)?"
#: The modes, the values, and perhaps a remark. A value that fills its field touches the one before.
_ROW = re.compile(rf"\s*((?:\d+[a-z]?\s+){{2,}})((?:{_VALUE}(?:\s+|(?=-)|$))+)(?:[A-Za-z]\D*)?")
#: What a row has even if it is damaged, and a legend or a header has not.
_LIKE_A_ROW = re.compile(r"^\s*\d|\d\.\d")
#: The start of a cubic or quartic row in which a mode has a letter.
_LETTERED = re.compile(
    r"^(?=[\d \t]*\d[a-z][ \t])[ \t]*(\d+[a-z]?[ \t]+){3,}-?\d*\.\d", re.MULTILINE
)

_ATTOJOULES_PER_HARTREE = 4.359744722
#: The last printed digit of k and K.
_DIGIT = 1e-5
#: The program's constants of nature may differ from ours by this share, and far less.
_CONSTANTS = 1e-3
#: A value of K tells about the frequencies if it has three digits.
_TELLING = 100 * _DIGIT


class Row(NamedTuple):
    """A force constant: the number of its line, its modes' labels, and its values."""

    line: int
    labels: list[str]
    values: list[float]


def is_log(text: str) -> bool:
    """Whether the text is a log, or a part of one that is no plain table of numbers."""
    return any(sign.search(text) for sign in (_OPENING, _BANNER, _LETTERED))


def read_rows(text: str, path: Path) -> list[Row]:
    """All force constants in a text that `is_log`. Raises a ValueError unless they are whole."""
    lines = list(enumerate(text.split("\n"), 1))
    banners = [(number, x[1].upper()) for number, line in lines if (x := _BANNER.match(line))]
    if not banners and _OPENING.search(text):
        raise ValueError(
            f"{path} has no force constants: it is cut short, or not from Freq=Anharmonic"
        )
    if not banners:  # rows that were cut out of their blocks
        rows = (x for x in lines if _LIKE_A_ROW.search(x[1]) and "derivatives" not in x[1])
        return [_row(number, line, path) for number, line in rows]

    blocks: dict[str, list[Row]] = {}
    for number, name in banners:
        block = _block(name, lines[number:], path)
        if _contents(blocks.setdefault(name, block)) != _contents(block):
            raise ValueError(
                f"{path} holds several anharmonic jobs: the {name.lower()} constants from line "
                f"{number} on differ from the first. Copy the job that you mean into its own file"
            )
    return [row for block in blocks.values() for row in block]


def _contents(block: list[Row]) -> list[tuple[list[str], list[float]]]:
    return [(row.labels, row.values) for row in block]


def _block(name: str, lines: list[tuple[int, str]], path: Path) -> list[Row]:
    """The rows of one block, from the numbered `lines` that follow its banner."""
    end = next((k for k, (_, line) in enumerate(lines) if "derivatives" in line), None)
    if end is None or any(_BANNER.match(line) for _, line in lines[:end]):
        raise ValueError(
            f"{path} is cut short: a block of {name.lower()} constants lacks the line that "
            "closes it with their number"
        )
    rows = [_row(number, line, path) for number, line in lines[:end] if _LIKE_A_ROW.search(line)]
    for row in rows:
        if len(row.labels) != _ORDERS[name]:
            raise ValueError(f"{path}, line {row.line}: expected {_ORDERS[name]} modes")
    number, closing = lines[end]
    if (count := _COUNT.search(closing)) and int(count[1] or count[2]) != len(rows):
        raise ValueError(
            f"{path}, line {number}: it counts {count[1] or count[2]} {name.lower()} constants, "
            f"but the block has {len(rows)}"
        )
    return rows


def _row(number: int, line: str, path: Path) -> Row:
    match = _ROW.fullmatch(line)
    if not match:
        raise ValueError(f"{path}, line {number}: expected modes and values, got {line.strip()!r}")
    values = [to_float(value) for value in re.findall(_VALUE, match[2])]
    return Row(number, match[1].split(), values)


def check_all_blocks(texts: Iterable[str]) -> None:
    """Refuse a field's files if they have some of the blocks, but not both anharmonic ones."""
    found = {name.upper() for text in texts for name in _BANNER.findall(text)}
    for name in "CUBIC", "QUARTIC":
        if found and name not in found:
            raise ValueError(f"the log is cut short: it has no block of {name.lower()} constants")


def mode_numbers(labels: Iterable[str]) -> dict[str, int]:
    """The number of each mode. With letters, all are counted anew: 1, 2a, 2b, 3 become 1 to 4."""
    distinct = set(labels)
    if all(label.isdigit() for label in distinct):
        return {label: int(label) for label in distinct}
    ordered = sorted(distinct, key=lambda label: (int(label.rstrip(ascii_lowercase)), label))
    return {label: number for number, label in enumerate(ordered, 1)}


def are_its_values(order: int, values: Sequence[float]) -> bool:
    """Whether these are FI, k and K of a derivative of that order: then k/K is a ratio of units."""
    if len(values) != 3:
        return False
    ratio = _ATTOJOULES_PER_HARTREE * atomic("Å") ** order
    return abs(values[1] - ratio * values[2]) <= ratio * _DIGIT + _CONSTANTS * abs(values[1])


def implied_frequencies(
    omega: Array, modes: Sequence[Sequence[int]], values: Sequence[Sequence[float]]
) -> Array:
    """(D,): those with which FI follows from K, and `omega` where the rows do not tell.

    Each row has its `modes`, counted from 0, and its three `values`. K/FI is the root of the
    product of the modes' frequencies, so the logarithms solve a linear system.
    """
    counts = []
    misses = []
    for indices, (reduced, _, weighted) in zip(modes, values, strict=True):
        if abs(weighted) >= _TELLING and reduced:
            expected = np.sqrt(atomic("amu") * omega[list(indices)]).prod()
            found = abs(weighted / (reduced * atomic("cm^-1")))
            counts.append(np.bincount(indices, minlength=len(omega)) / 2)
            misses.append(np.log(found / expected))
    if not counts:
        return omega
    return omega * np.exp(np.linalg.lstsq(counts, misses)[0])
