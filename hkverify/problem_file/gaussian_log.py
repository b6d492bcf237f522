"""Force constants as the program Gaussian prints them after `Freq=Anharmonic`.

A row has its modes and three values. FI is the derivative in dimensionless coordinates, in cm⁻¹;
for two equal modes it is the frequency. The others are the same derivative in mass-weighted ones:
k in aJ, Å and amu, and K in hartree, bohr and amu.
"""

import re
from collections.abc import Sequence

import numpy as np

from hkverify.arrays import Array
from hkverify.units import atomic

_BANNER = re.compile(r"(QUADRATIC|CUBIC|QUARTIC) FORCE CONSTANTS IN NORMAL MODES", re.IGNORECASE)
#: Two or more modes, and the first digit or the asterisks of a value.
_ROW = re.compile(r"\s*(\d+\s+){2,}[-+]?(\d*\.\d|\*)")
#: A value that fills its field touches the one before it.
_TOUCHING = re.compile(r"(?<=\d)(?=-\d)")

_ATTOJOULES_PER_HARTREE = 4.359744722
#: The last printed digit of k and K.
_DIGIT = 1e-5
#: The program's constants of nature may differ from ours by this share, and far less.
_CONSTANTS = 1e-3
#: A value of K tells about the frequencies if it has three digits.
_TELLING = 100 * _DIGIT


def is_log(text: str) -> bool:
    """Whether the text has one of the banners, outside a comment."""
    starts = (text[text.rfind("\n", 0, x.start()) + 1 : x.start()] for x in _BANNER.finditer(text))
    return any(not start.strip(" :") for start in starts)


def blocks_only(text: str) -> str:
    """The text with all lines emptied but the rows under the banners; under the last of a kind."""
    lines = text.split("\n")
    blocks: dict[str, list[int]] = {}
    block = None
    for number, line in enumerate(lines):
        if banner := _BANNER.search(line):
            block = blocks[banner[1].upper()] = []
        elif block is not None and _ROW.match(line):
            block.append(number)
        elif "derivatives" in line or "====" in line:  # the count that closes a block, or a title
            block = None
    kept = {number for block in blocks.values() for number in block}
    return "\n".join(_TOUCHING.sub(" ", x) if k in kept else "" for k, x in enumerate(lines))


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
