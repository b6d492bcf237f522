"""Whether two descriptions are of one problem. Another CPU may round its numbers differently."""

import numpy as np

from hkverify.arrays import Array

#: Relative to an array's largest entry, as the errors of an eigensolver are.
_ROUNDING = 1e-12
#: A Python potential is known by values that are stored as text with eleven digits.
_DIGITS = 2e-10
#: Lists under these keys are steps and names, which must be equal exactly.
_EXACT_KEYS = ("at", "variables")


def same(stored: object, own: object, key: str = "") -> bool:
    """Whether two values in JSON's types agree but for rounding. `key` is where they stand."""
    if stored == own:
        return True
    if isinstance(stored, dict) and isinstance(own, dict):
        return stored.keys() == own.keys() and all(same(stored[k], own[k], k) for k in own)
    if isinstance(stored, float) and isinstance(own, float):
        return _close(np.array(stored), np.array(own), _ROUNDING)
    if isinstance(stored, list) and isinstance(own, list):
        return key not in _EXACT_KEYS and _same_lists(stored, own, key)
    return False


def _same_lists(stored: list[object], own: list[object], key: str) -> bool:
    if len(stored) != len(own):
        return False
    try:
        stored_array = np.array(stored, float)
        own_array = np.array(own, float)
    except (ValueError, TypeError):  # a list of tables, or of axes with different lengths
        return all(map(same, stored, own))
    return _close(stored_array, own_array, _DIGITS if key == "values" else _ROUNDING)


def _close(stored: Array, own: Array, share: float) -> bool:
    """Whether they differ by at most that share of the largest finite entry."""
    if stored.shape != own.shape:
        return False
    allowed = share * np.abs(own[np.isfinite(own)]).max(initial=0)
    return np.allclose(stored, own, rtol=0, atol=allowed, equal_nan=True)
