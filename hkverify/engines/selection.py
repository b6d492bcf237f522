"""Find an engine by its name. The compiler is imported only when its engine is asked for."""

import importlib.util
import warnings
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder

from hkverify import validate
from hkverify.arrays import Array
from hkverify.engines import cost
from hkverify.engines.interface import Engine, Form
from hkverify.errors import EngineFailure, SpeedWarning
from hkverify.model.potentials.potential import Potential

INSTALL_HINT = 'install Numba, the extra "fast": pip install numba'
_MODULES = {"numpy": "hkverify.engines.plain", "numba": "hkverify.engines.compiled"}


def load(name: str) -> Engine:
    """The engine "numpy" or "numba"."""
    if name == "numba":
        _require_numba()
    engine: Engine = import_module(_MODULES[name]).ENGINE
    return engine


@cache
def _require_numba() -> None:
    """Raise unless Numba is installed. Only its compiler is used, so its slow import is spared."""
    found = importlib.util.find_spec("numba")
    folders = found.submodule_search_locations if found else None
    if not folders or not PathFinder.find_spec("core", folders):
        import_module("numba")  # which says what is wrong


def resolve(name: str, potential: Potential) -> str:
    """The engine that `name` stands for on this machine: "numpy" or "numba"."""
    validate.choice("engine", name, ("auto", *_MODULES))
    if name == "numba" and not potential.compiles:
        raise ValueError(
            "engine 'numba' cannot run a Python potential; "
            "use engine 'numpy', or write the potential as an Expression"
        )
    if name == "numpy" or not potential.compiles:
        return "numpy"
    return _compiled_if_possible(name)


def for_overlaps(name: str, overlaps: float, dimension: int) -> Engine:
    """The engine that `name` stands for, to sum that many overlaps of pairs by `sum_pairs`."""
    validate.choice("engine", name, ("auto", *_MODULES))
    if name == "numpy" or (name == "auto" and not cost.pairs_repay_compiling(overlaps, dimension)):
        return load("numpy")
    engine = load(_compiled_if_possible(name))

    def sum_pairs(forms: Sequence[Form]) -> Array:
        nonlocal engine
        try:
            return engine.sum_pairs(forms)
        except EngineFailure as failure:
            fall_back(str(failure))
            engine = load("numpy")
            return engine.sum_pairs(forms)

    return engine._replace(sum_pairs=sum_pairs) if name == "auto" else engine


def _compiled_if_possible(name: str) -> str:
    """The engine for "numba" or "auto", where the work is worth compiling."""
    try:
        load("numba")
    except Exception as error:  # a Numba that does not fit this Python or NumPy fails in any way
        if name == "numba":
            raise ValueError(f"engine 'numba' is not available ({error}); {INSTALL_HINT}") from None
        if importlib.util.find_spec("numba"):
            fall_back(f"engine 'numba' cannot be loaded ({error})")
        return "numpy"
    return "numba"


def fall_back(reason: str) -> None:
    """Warn that engine "auto" goes on with NumPy, and why."""
    message = (
        f"{reason}. This run uses the slower NumPy engine; engine 'numpy' asks for it outright"
    )
    warnings.warn(message, SpeedWarning, stacklevel=2)
