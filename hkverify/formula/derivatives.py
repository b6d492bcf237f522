"""Differentiate a parsed formula with SymPy, and flatten the result to a list of operations."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import sympy

from hkverify.formula import functions
from hkverify.formula.parser import Parser


class Operation(NamedTuple):
    """One step of a formula: a function of `xp` or of the module `operator`, or "constant"."""

    name: str
    #: The places of its arguments among the earlier results.
    operands: tuple[int, ...] = ()
    #: The value of a "constant".
    constant: float = 0.0


class Derivation(NamedTuple):
    """A formula and its derivatives, as one list of operations.

    The results have places: the D variables come first, and then one for each operation.
    """

    operations: list[Operation]
    #: The places of V, of its gradient, and of the Hessian's nonzero entries with i ≤ j.
    value: int
    gradient: list[int]
    hessian: dict[tuple[int, int], int]
    #: The parameters and definitions that the formula never uses.
    unused: list[str]


class _SymbolicParser(Parser):
    """Builds the formula in SymPy."""

    def _symbol(self, name: str) -> sympy.Symbol:
        return sympy.Symbol(name)

    def _added(self, *terms: sympy.Expr) -> sympy.Expr:
        return sympy.Add(*terms)

    def _applied(self, name: str, *arguments: sympy.Expr) -> sympy.Expr:
        return functions.symbolic(name)(*arguments)

    def _is_undefined(self, value: sympy.Expr) -> bool:
        return bool(value.has(sympy.zoo, sympy.nan))

    def _highest_power(self, value: sympy.Expr) -> int:
        # SymPy merges powers of powers, and raises numerical factors to them.
        powers = [abs(x.exp) for x in value.atoms(sympy.Pow) if x.exp.is_Integer]
        digits = [n.bit_length() for r in value.atoms(sympy.Rational) for n in (r.p, r.q)]
        return int(max([0, *powers, *digits]))


def derive(text: str, variables: Sequence[str], parameters: Mapping[str, float]) -> Derivation:
    """Parse and differentiate, with the arguments of `Expression`; ValueError for a bad text."""
    parsed = _SymbolicParser(text, variables, parameters)
    q = parsed.variables
    gradient = [_derivative(parsed.formula, x) for x in q]
    hessian = {}
    for i, slope in enumerate(gradient):
        for j in range(i, len(q)):
            entry = _derivative(slope, q[j])
            if entry != 0:
                hessian[i, j] = entry

    # The value is placed first, so that it can be had without the derivatives.
    flat = _Flattener(parsed)
    value_place = flat.place(parsed.formula)
    gradient_places = [flat.place(slope) for slope in gradient]
    hessian_places = {pair: flat.place(entry) for pair, entry in hessian.items()}
    return Derivation(flat.operations, value_place, gradient_places, hessian_places, parsed.unused)


def _derivative(formula: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    """∂formula/∂x. Terms without x are skipped, which in many dimensions is most of them."""
    return sympy.Add(*(term.diff(x) for term in sympy.Add.make_args(formula) if term.has(x)))


class _Flattener:
    """Turns SymPy's trees into a list of operations, in which equal parts are computed once."""

    def __init__(self, parsed: Parser) -> None:
        self.operations: list[Operation] = []
        self.variables = set(parsed.variables)
        self.values = {symbol: value for value, symbol in parsed.constants.items()}
        self.node_places = {x: k for k, x in enumerate(parsed.variables)}
        self.operation_places: dict[Operation, int] = {}

    def place(self, node: sympy.Expr) -> int:
        """The place of the node's result. The operations that it still needs are appended."""
        if node not in self.node_places:
            self.node_places[node] = self._flatten(node)
        return self.node_places[node]

    def _add(self, name: str, *operands: int, constant: float = 0.0) -> int:
        """The place of this operation, which is appended if it is new."""
        operation = Operation(name, operands, constant)
        if operation not in self.operation_places:
            self.operation_places[operation] = len(self.variables) + len(self.operations)
            self.operations.append(operation)
        return self.operation_places[operation]

    def _flatten(self, node: sympy.Expr) -> int:
        if node.is_Atom:
            return self._add("constant", constant=float(self.values.get(node, node)))
        if node.is_Add or node.is_Mul:
            return self._sum_or_product(node)
        if node.is_Pow and node.exp.is_Integer:
            return self._integer_power(self.place(node.base), int(node.exp))
        name = type(node).__name__.lower()
        if name == "sech":  # the C library has none
            return self._integer_power(self._add("cosh", self.place(node.args[0])), -1)
        return self._add(name, *map(self.place, node.args))

    def _sum_or_product(self, node: sympy.Expr) -> int:
        # Constants come first, so that they combine before they meet an array.
        first, *rest = sorted(node.args, key=lambda part: bool(part.free_symbols & self.variables))
        result = self.place(first)
        for part in rest:
            if node.is_Mul:
                result = self._add("mul", result, self.place(part))
            elif part.is_Mul and part.args[0] == -1:  # SymPy writes a − b as a + (−1)·b
                result = self._add("sub", result, self.place(-part))
            else:
                result = self._add("add", result, self.place(part))
        return result

    def _integer_power(self, base: int, exponent: int) -> int:
        """The place of a nonzero power of the result at `base`, by repeated squaring."""
        if exponent < 0:
            one = self._add("constant", constant=1.0)
            return self._integer_power(self._add("truediv", one, base), -exponent)
        if exponent == 1:
            return base
        half = self._integer_power(base, exponent // 2)
        square = self._add("mul", half, half)
        return self._add("mul", square, base) if exponent % 2 else square
