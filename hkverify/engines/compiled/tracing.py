"""Record a formula as a list of operations, and replay it inside a kernel.

Constants are kept apart from the operations, so one compiled kernel serves every value of a
formula's parameters.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hkverify.checks import Array
from hkverify.engines.compiled import elementary
from hkverify.engines.compiled.lanes import Lanes, Memory
from hkverify.model.formula import ARRAYS, Math, Real

_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


class Program(NamedTuple):
    """Each operation is a name and the places of its operands among the earlier results."""

    operations: tuple[tuple[str, tuple[int, ...]], ...]
    outputs: tuple[int, ...]

    def replay(self, inputs: Sequence[Lanes], constants: Memory) -> list[Lanes]:
        results: list[Lanes] = []
        sincos: dict[int, tuple[Lanes, Lanes]] = {}
        for name, places in self.operations:
            if name == "input":
                result = inputs[places[0]]
            elif name == "constant":
                result = constants[places[0]].spread(constants.count)
            elif name in _OPERATORS:
                result = _OPERATORS[name](*(results[k] for k in places))
            elif name in ("sin", "cos"):
                if places[0] not in sincos:
                    sincos[places[0]] = elementary.sincos(results[places[0]])
                result = sincos[places[0]][name == "cos"]
            elif name == "exp":
                result = elementary.exp(results[places[0]])
            elif name == "sqrt":
                result = results[places[0]].intrinsic("sqrt")
            else:
                result = results[places[0]].libm(name, *(results[k] for k in places[1:]))
            results.append(result)
        return [results[k] for k in self.outputs]


def _operator(name: str, swap: bool = False) -> Callable[[_Placeholder, Any], Any]:
    def record(self: _Placeholder, other: Any) -> Any:
        if not isinstance(other, _Placeholder):
            neutral = 0 if name in "+-" else 1
            if other == neutral and not (swap and name in "-/"):
                return self
        return self.tape.record(name, *(self, other)[:: -1 if swap else 1])

    return record


class _Placeholder:
    __array_ufunc__ = None

    def __init__(self, tape: _Tape, place: int) -> None:
        self.tape, self.place = tape, place

    __add__ = __radd__ = _operator("+")
    __mul__ = __rmul__ = _operator("*")
    __sub__, __rsub__ = _operator("-"), _operator("-", swap=True)
    __truediv__, __rtruediv__ = _operator("/"), _operator("/", swap=True)

    def __neg__(self) -> Any:
        return self * -1.0


class _Tape:
    """The record, which also serves the formula as its namespace `xp`."""

    def __init__(self) -> None:
        self.places: dict[tuple[str, tuple[int, ...]], int] = {}
        self.constants: list[float] = []
        for name in vars(ARRAYS):
            setattr(self, name, partial(self._function, name))

    def _function(self, name: str, *operands: Real) -> Real:
        if any(isinstance(x, _Placeholder) for x in operands):
            return self.record(name, *operands)
        return float(getattr(ARRAYS, name)(*operands))

    def add(self, name: str, places: tuple[int, ...]) -> _Placeholder:
        return _Placeholder(self, self.places.setdefault((name, places), len(self.places)))

    def record(self, name: str, *operands: Real) -> _Placeholder:
        return self.add(name, tuple(map(self.place, operands)))

    def place(self, operand: Real) -> int:
        if isinstance(operand, _Placeholder):
            return operand.place
        self.constants.append(float(operand))
        return self.add("constant", (len(self.constants) - 1,)).place


def trace(
    formula: Callable[[list[Real], Math], Iterable[Real]], inputs: int
) -> tuple[Program, Array]:
    """The program of `formula(values, xp)`, and its constants."""
    tape = _Tape()
    values = [tape.add("input", (k,)) for k in range(inputs)]
    outputs = tuple(map(tape.place, formula(values, tape)))
    return Program(tuple(tape.places), outputs), np.array(tape.constants, float)
