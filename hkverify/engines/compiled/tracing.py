"""Record a formula as a list of operations, and replay it inside a kernel.

Constants are kept apart from the operations, so one compiled kernel serves every value of a
formula's parameters.
"""

from __future__ import annotations

import operator
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.engines.compiled import data, elementary
from hkverify.engines.compiled.kernel import aligned
from hkverify.engines.compiled.lanes import Lanes, Memory, Rows, scratch
from hkverify.engines.interface import padded
from hkverify.formula.arithmetic import ARRAYS, Math, Pieces, Real

#: The floats in a cache line.
_CACHE_LINE = 8
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


class Program(NamedTuple):
    """Each operation is a name and the places of its operands among the earlier results.

    "dense" and "piece" have several results, which "part" picks. Their first numbers say where
    their data lie, and what shape they have.
    """

    operations: tuple[tuple[str, tuple[int, ...]], ...]
    outputs: tuple[int, ...]
    #: The data follow the single constants, from this place on.
    singles: int

    @property
    def names(self) -> set[str]:
        """The kinds of operation that it has."""
        return {name for name, _ in self.operations}

    def replay(self, inputs: Sequence[Lanes] | Rows, constants: Memory) -> list[Lanes]:
        results = dict(self._results(inputs, constants))
        return [results[k] for k in self.outputs]

    def replay_into(self, inputs: Rows, constants: Memory, outputs: Rows) -> None:
        """Each output is stored as soon as it is known, so that few values are alive at once."""
        rows = defaultdict(list)
        for row, place in enumerate(self.outputs):
            rows[place].append(row)
        for place, result in self._results(inputs, constants):
            for row in rows[place]:
                outputs[row] = result

    def _results(
        self, inputs: Sequence[Lanes] | Rows, constants: Memory
    ) -> Iterator[tuple[int, Lanes]]:
        """The outputs with their places. What lies in memory is loaded where it is used."""
        results: dict[int, Any] = {}  # `Lanes`, or several for "dense" and "piece"
        sincos: dict[int, tuple[Lanes, Lanes]] = {}
        wanted = set(self.outputs)

        def value(place: int) -> Lanes:
            name, places = self.operations[place]
            if name == "input":
                return inputs[places[0]]
            if name == "constant":
                return constants[places[0]].spread(constants.count)
            return results[places[0]][places[1]] if name == "part" else results[place]

        for place, (name, places) in enumerate(self.operations):
            if name == "piece":
                table = constants.shifted(self.singles + places[0])
                results[place] = data.piece(table, places[1], value(places[2]))
            elif name == "dense":
                offset, rows, *operands = places
                x = scratch(constants.builder, len(operands) + rows + data.TILE, constants.count)
                for k, operand in enumerate(operands):
                    x[k] = value(operand)
                results[place] = product = x.shifted(len(operands))
                data.dense(
                    constants.shifted(self.singles + offset), rows, len(operands), x, product
                )
            elif name in _OPERATORS:
                results[place] = _OPERATORS[name](*map(value, places))
            elif name in ("sin", "cos"):
                if places[0] not in sincos:
                    sincos[places[0]] = elementary.sincos(value(places[0]))
                results[place] = sincos[places[0]][name == "cos"]
            elif name == "exp":
                results[place] = elementary.exp(value(places[0]))
            elif name == "sqrt":
                results[place] = value(places[0]).intrinsic("sqrt")
            elif name not in ("input", "constant", "part"):
                results[place] = value(places[0]).libm(name, *map(value, places[1:]))
            if place in wanted:
                yield place, value(place)


def _operator(name: str, swap: bool = False) -> Callable[[_Placeholder, Real], _Placeholder]:
    def record(self: _Placeholder, other: Real) -> _Placeholder:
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

    def __neg__(self) -> _Placeholder:
        return self * -1.0


class _Tape:
    """The record, which also serves the formula as its namespace `xp`."""

    def __init__(self) -> None:
        self.places: dict[tuple[str, tuple[int, ...]], int] = {}
        self.constants: list[float] = []
        self.data: list[Array] = []
        for name in vars(ARRAYS).keys() - {"piece"}:
            setattr(self, name, partial(self._function, name))

    def _function(self, name: str, *operands: Real) -> Real:
        if any(isinstance(x, _Placeholder) for x in operands):
            return self.record(name, *operands)
        return float(getattr(ARRAYS, name)(*operands))

    def dense(self, matrix: Array, vector: Sequence[Real]) -> list[Real]:
        operands = tuple(map(self.place, vector))
        return self._with_data(
            "dense", data.pack_matrix(matrix), (len(matrix), *operands), len(matrix)
        )

    def piece(self, pieces: Pieces, x: Real) -> list[Real]:
        packed, steps = data.pack_pieces(pieces)
        return self._with_data("piece", packed, (steps, self.place(x)), 7)

    def _with_data(self, name: str, packed: Array, rest: tuple[int, ...], parts: int) -> list[Real]:
        whole = self.add(name, (sum(map(len, self.data)), *rest))
        self.data.append(packed)
        return [self.add("part", (whole.place, k)) for k in range(parts)]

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
    # The data start on a cache line, so that no piece of a table straddles two.
    singles = padded(len(tape.constants), _CACHE_LINE)
    constants = aligned(singles + sum(map(len, tape.data)))
    constants[: len(tape.constants)] = tape.constants
    constants[singles:] = np.concatenate([[], *tape.data])
    return Program(tuple(tape.places), outputs, singles), constants
