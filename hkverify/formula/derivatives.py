"""Differentiate a parsed formula with SymPy, and flatten the result to a list of operations."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import sympy

from hkverify.formula.parser import Parser

#: A name, and its operands' places among the earlier results; for "constant", the value.
Operation = tuple[str, tuple[Any, ...]]


class Derivation(NamedTuple):
    """Results are numbered with the variables first. The next three fields are such numbers."""

    operations: list[Operation]
    value: int
    gradient: list[int]
    hessian: dict[tuple[int, int], int]
    #: The parameters and definitions that the formula never uses.
    unused: list[str]


def derive(text: str, variables: Sequence[str], parameters: Mapping[str, float]) -> Derivation:
    parsed = Parser(text, variables, parameters)
    q, flat = parsed.variables, _Flattener(parsed)
    gradient = [_derivative(parsed.formula, x) for x in q]
    hessian = {
        (i, j): entry
        for i, slope in enumerate(gradient)
        for j in range(i, len(q))
        if (entry := _derivative(slope, q[j])) != 0
    }
    return Derivation(
        flat.operations,
        flat.place(parsed.formula),
        [flat.place(slope) for slope in gradient],
        {pair: flat.place(entry) for pair, entry in hessian.items()},
        parsed.unused,
    )


def _derivative(formula: Any, x: Any) -> Any:
    return sympy.Add(*(term.diff(x) for term in sympy.Add.make_args(formula) if term.has(x)))


class _Flattener:
    """Equal parts are computed once."""

    def __init__(self, parsed: Parser) -> None:
        self.operations: list[Operation] = []
        self.variables = set(parsed.variables)
        self.values = {symbol: value for value, symbol in parsed.constants.items()}
        self.places: dict[Any, int] = {x: k for k, x in enumerate(parsed.variables)}

    def _add(self, name: str, *operands: Any) -> int:
        if (name, operands) not in self.places:
            self.places[name, operands] = len(self.variables) + len(self.operations)
            self.operations.append((name, operands))
        return self.places[name, operands]

    def place(self, node: Any) -> int:
        if node not in self.places:
            self.places[node] = self._flatten(node)
        return self.places[node]

    def _flatten(self, node: Any) -> int:
        if node.is_Atom:
            return self._add("constant", float(self.values.get(node, node)))
        if node.is_Add or node.is_Mul:
            # Constants come first, so that they combine before they meet an array.
            parts = sorted(node.args, key=lambda part: bool(part.free_symbols & self.variables))
            result = self.place(parts[0])
            for part in parts[1:]:
                if node.is_Add and part.is_Mul and part.args[0] == -1:
                    result = self._add("sub", result, self.place(-part))
                else:
                    result = self._add("add" if node.is_Add else "mul", result, self.place(part))
            return result
        if node.is_Pow and node.exp.is_Integer:
            return self._integer_power(self.place(node.base), int(node.exp))
        if type(node).__name__ == "sech":
            return self._integer_power(self._add("cosh", self.place(node.args[0])), -1)
        return self._add(type(node).__name__.lower(), *map(self.place, node.args))

    def _integer_power(self, base: int, exponent: int) -> int:
        if exponent < 0:
            return self._integer_power(
                self._add("truediv", self._add("constant", 1.0), base), -exponent
            )
        if exponent == 1:
            return base
        half = self._integer_power(base, exponent // 2)
        square = self._add("mul", half, half)
        return self._add("mul", square, base) if exponent % 2 else square
