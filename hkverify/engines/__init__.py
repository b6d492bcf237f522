"""The hot operations, twice: in plain NumPy, which is the specification, and compiled.

Read `interface.py` first, then `plain/verlet.py` for q, p and the action, and `plain/tangent.py`
for the prefactor and its branch. docs/compiled-engine.md introduces `compiled/`.

Here an engine is found by its name, or by its work. The compiler is imported only when it is used.
"""

import importlib.util
import warnings
from collections.abc import Callable
from typing import TypeVar

from hkverify import validate
from hkverify.engines.interface import Engine
from hkverify.errors import EngineFailure, SpeedWarning
from hkverify.model.potentials.potential import Potential

INSTALL_HINT = 'install llvmlite, the extra "fast": pip install llvmlite'
#: "auto" compiles work that would take NumPy longer than this many seconds by `cost.py`. It is
#: about the time to compile a kernel.
_WORTH_COMPILING = 0.25

_T = TypeVar("_T")


def load(name: str) -> Engine:
    """The engine "numpy" or "numba". Raises an `EngineFailure` if the latter does not load."""
    if name == "numpy":
        from hkverify.engines import plain

        return plain.ENGINE
    try:
        from hkverify.engines import compiled
    except Exception as error:  # an llvmlite that does not fit this system fails in any way
        raise EngineFailure(f"engine 'numba' cannot be loaded ({error}); {INSTALL_HINT}") from None
    return compiled.ENGINE


def resolve(name: str, potential: Potential | None = None) -> str:
    """Check the engine's name. "auto" stays so if there is a choice, and else becomes "numpy"."""
    validate.choice("engine", name, ("auto", "numpy", "numba"))
    if potential and not potential.compiles:
        if name == "numba":
            raise ValueError(
                "engine 'numba' cannot run a Python potential; "
                "use engine 'numpy', or write the potential as an Expression"
            )
        return "numpy"
    if name == "numba":
        load(name)
    return "numpy" if name == "auto" and not importlib.util.find_spec("llvmlite") else name


def choose(name: str, plain_seconds: float) -> str:
    """What a resolved name stands for, given the seconds that the work would take NumPy.

    Those are reckoned, and never read from a clock, so that one call always gives the same bits.
    """
    if name != "auto":
        return name
    return "numba" if plain_seconds > _WORTH_COMPILING else "numpy"


def attempt(work: Callable[[str], _T], name: str, *, insist: bool, quietly: bool = False) -> _T:
    """work(name); or work("numpy"), with a warning, if the compiled engine fails.

    With `insist` the user has named the engine, and its failure is raised.
    """
    try:
        return work(name)
    except EngineFailure as failure:
        if insist:
            raise EngineFailure(f"{failure}. Use engine 'numpy'") from None
        if not quietly:
            instead = "This run uses the slower NumPy engine; engine 'numpy' asks for it outright"
            warnings.warn(f"{failure}. {instead}", SpeedWarning, stacklevel=2)
    return work("numpy")


def on_engine(name: str, plain_seconds: float, work: Callable[[Engine], _T]) -> _T:
    """work(engine), on the engine that a user's `name` stands for. See `choose` and `attempt`."""
    chosen = choose(resolve(name), plain_seconds)
    return attempt(lambda each: work(load(each)), chosen, insist=name != "auto")
