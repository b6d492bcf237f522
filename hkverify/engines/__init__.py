"""The hot operations, twice: in plain NumPy, which is the specification, and compiled.

Read `interface.py` first, then `plain/verlet.py` for q, p and the action, and `plain/tangent.py`
for the prefactor and its branch. docs/compiled-engine.md introduces `compiled/`.
"""

from hkverify.engines.selection import (
    INSTALL_HINT,
    choose,
    fall_back,
    for_overlaps,
    for_sums,
    load,
    loading_error,
    resolve,
)

__all__ = [
    "INSTALL_HINT",
    "choose",
    "fall_back",
    "for_overlaps",
    "for_sums",
    "load",
    "loading_error",
    "resolve",
]
