"""Whether two descriptions are of one problem. Another CPU may round its numbers differently."""

from typing import Any

import numpy as np

from hkverify.arrays import Array

#: Relative to an array's largest entry, as the errors of an eigensolver are.
_ROUNDING = 1e-12
#: A Python potential is known by values that are stored as text with eleven digits.
_DIGITS = 2e-10


def same(stored: Any, own: Any, key: str = "") -> bool:
    if stored == own:
        return True
    if isinstance(stored, dict) and isinstance(own, dict):
        return stored.keys() == own.keys() and all(same(stored[k], own[k], k) for k in own)
    if isinstance(stored, float) and isinstance(own, float):
        return _close(np.array(stored), np.array(own), _ROUNDING)
    if not isinstance(stored, list) or not isinstance(own, list) or len(stored) != len(own):
        return False
    if key in ("at", "variables"):  # steps and names are exact
        return False
    try:
        left, right = np.array(stored, float), np.array(own, float)
    except (ValueError, TypeError):  # a list of tables, or of axes with different lengths
        return all(map(same, stored, own))
    return _close(left, right, _DIGITS if key == "values" else _ROUNDING)


def _close(left: Array, right: Array, share: float) -> bool:
    allowed = share * np.abs(right[np.isfinite(right)]).max(initial=0)
    return left.shape == right.shape and np.allclose(left, right, 0, allowed, equal_nan=True)
