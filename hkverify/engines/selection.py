"""Find an engine by its name, or by its work. The compiler is imported only when it is used."""

import importlib.util
import warnings
from functools import partial
from importlib import import_module

import numpy as np

from hkverify import validate
from hkverify.arrays import Array
from hkverify.engines.interface import Engine
from hkverify.engines.payoff import Crowd, Payoff, of_pairs
from hkverify.errors import EngineFailure, SpeedWarning
from hkverify.model.potentials.potential import Potential

INSTALL_HINT = 'install llvmlite, the extra "fast": pip install llvmlite'
#: A pilot or a side run is one of at least this many that share a kernel, since the search for a
#: step and an audit both compare a step with its half.
SIDE_PIECES = 2
_MODULES = {"numpy": "hkverify.engines.plain", "numba": "hkverify.engines.compiled"}


def load(name: str) -> Engine:
    """The engine "numpy" or "numba"."""
    engine: Engine = import_module(_MODULES[name]).ENGINE
    return engine


def resolve(name: str, potential: Potential) -> str:
    """Check the engine's name. "auto" stays so if there is a choice, and else becomes "numpy"."""
    if name == "numba" and not potential.compiles:
        raise ValueError(
            "engine 'numba' cannot run a Python potential; "
            "use engine 'numpy', or write the potential as an Expression"
        )
    name = _available(name)
    return name if potential.compiles else "numpy"


def _available(name: str) -> str:
    """`resolve`, for a potential that compiles."""
    validate.choice("engine", name, ("auto", *_MODULES))
    if name == "numba" and (error := loading_error()):
        raise ValueError(f"engine 'numba' is not available ({error}); {INSTALL_HINT}")
    return "numpy" if name == "auto" and not importlib.util.find_spec("llvmlite") else name


def loading_error() -> Exception | None:
    """Why the compiled engine does not load; None if it does."""
    try:
        load("numba")
    except Exception as error:  # an llvmlite that does not fit this system fails in any way
        return error
    return None


def choose(work: Payoff, *, quietly: bool = False) -> str:
    """What "auto" takes for that work: "numpy" or "numba". Warns if the latter does not load."""
    return compiled_if_it_loads(quietly=quietly) if work.pays else "numpy"


def compiled_if_it_loads(*, quietly: bool = False) -> str:
    """The name "numba"; or "numpy", with a warning, if that engine does not load."""
    error = loading_error()
    if error and not quietly:
        fall_back(f"engine 'numba' cannot be loaded ({error})")
    return "numpy" if error else "numba"


def for_sums(name: str, work: Payoff) -> Engine:
    """The engine that `name` stands for, for that work of `sum_on_lines` or `sum_pairs`.

    With "auto", NumPy takes over from a kernel that fails.
    """
    name = _available(name)
    if name != "auto":
        return load(name)
    engine = load(choose(work))

    def attempt(operation: str, *arguments: object) -> Array:
        nonlocal engine
        try:
            return np.asarray(getattr(engine, operation)(*arguments))
        except EngineFailure as failure:
            fall_back(str(failure))
            engine = load("numpy")
            return np.asarray(getattr(engine, operation)(*arguments))

    return Engine(engine.start, partial(attempt, "sum_on_lines"), partial(attempt, "sum_pairs"))


def for_overlaps(name: str, overlaps: float, dimension: int) -> Engine:
    """The engine that `name` stands for, to sum that many overlaps of pairs by `sum_pairs`."""
    return for_sums(name, of_pairs(Crowd(overlaps), dimension))


def fall_back(reason: str) -> None:
    """Warn that engine "auto" goes on with NumPy, and why."""
    message = (
        f"{reason}. This run uses the slower NumPy engine; engine 'numpy' asks for it outright"
    )
    warnings.warn(message, SpeedWarning, stacklevel=2)
