"""A formula as a graph of operations, and its derivatives by the chain rule.

Equal parts are one node, so a part that is used many times is computed, and differentiated, once.
The gradient takes one sweep from the result back to the variables, and each row of the Hessian
another. So the work is at most proportional to the formula's length times its variables.

Numerical factors are carried beside the nodes, and cost an operation only where they must.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

#: Whole and half powers up to this are multiplied out, which is faster than the function `pow`.
_MULTIPLIED_OUT = 1024


class Operation(NamedTuple):
    """One step of a formula: a function of `xp` or of the module `operator`, or "constant".

    A `Graph` also has "variable", "sech" and "power", which `Graph.derive` spells out.
    """

    name: str
    #: The places of its arguments among the earlier results.
    operands: tuple[int, ...] = ()
    #: The value of a "constant", the exponent of a "power", or the index of a "variable".
    number: float = 0.0


class Part(NamedTuple):
    """A part of a formula: `factor` times the node at `place`, or else that number alone."""

    factor: float
    place: int | None = None

    def times(self, number: float) -> "Part":
        factor = self.factor * number
        return Part(factor, self.place) if factor else Part(0.0)


class Derivation(NamedTuple):
    """A formula and its derivatives, as one list of operations.

    The results have places: the D variables come first, and then one for each operation.
    """

    operations: list[Operation]
    #: The places of V, of its gradient, and of the Hessian's nonzero entries with i ≤ j.
    value: int
    gradient: list[int]
    hessian: dict[tuple[int, int], int]


_ONE = Part(1.0)
_ERF_SLOPE = 2 / math.sqrt(math.pi)

#: The functions of one argument. Each gives f′(x) in the graph g, from x and f = f(x).
SLOPES: dict[str, Callable[["Graph", Part, Part], Part]] = {
    "exp": lambda g, x, f: f,
    "log": lambda g, x, f: g.power(x, -1),
    "sin": lambda g, x, f: g.call("cos", x),
    "cos": lambda g, x, f: g.call("sin", x).times(-1),
    "tan": lambda g, x, f: g.sum(_ONE, g.power(f, 2)),
    "asin": lambda g, x, f: g.power(g.sum(_ONE, g.power(x, 2).times(-1)), -0.5),
    "acos": lambda g, x, f: SLOPES["asin"](g, x, f).times(-1),
    "atan": lambda g, x, f: g.power(g.sum(_ONE, g.power(x, 2)), -1),
    "sinh": lambda g, x, f: g.call("cosh", x),
    "cosh": lambda g, x, f: g.call("sinh", x),
    "tanh": lambda g, x, f: g.sum(_ONE, g.power(f, 2).times(-1)),
    "sech": lambda g, x, f: g.product(f, g.call("tanh", x)).times(-1),
    "asinh": lambda g, x, f: g.power(g.sum(_ONE, g.power(x, 2)), -0.5),
    "erf": lambda g, x, f: g.call("exp", g.power(x, 2).times(-1)).times(_ERF_SLOPE),
    "erfc": lambda g, x, f: SLOPES["erf"](g, x, f).times(-1),
}


class Graph:
    """The nodes of formulas in that many variables. Each comes after its operands.

    What has no variable is worked out at once, and may raise an ArithmeticError or a ValueError.
    """

    def __init__(self, dimension: int) -> None:
        self.nodes: list[Operation] = []
        self._places: dict[Operation, int] = {}
        self.variables = [Part(1.0, self._node("variable", number=k)) for k in range(dimension)]

    # Building a formula.

    def sum(self, *terms: Part) -> Part:
        """Like terms are merged, and those with factors of one size share a multiplication."""
        constant = math.fsum(term.factor for term in terms if term.place is None)
        factors: dict[int, float] = defaultdict(float)
        for factor, place in terms:
            if place is not None:
                factors[place] += factor
        by_size = defaultdict(list)
        for place, factor in sorted(factors.items()):
            if factor:
                by_size[abs(factor)].append(Part(math.copysign(1, factor), place))
        groups = [self._added(signed).times(size) for size, signed in by_size.items()]
        return self._added([*groups, Part(constant)] if constant or not groups else groups)

    def product(self, *factors: Part) -> Part:
        """Powers of one base are merged."""
        exponents: dict[int, float] = defaultdict(float)
        for _, place in factors:
            if place is not None:
                base, exponent = self._as_power(place)
                exponents[base] += exponent
        result = None
        for base, exponent in exponents.items():
            if exponent:
                place = self._raised(base, exponent)
                result = place if result is None else self._node("mul", *sorted((result, place)))
        return Part(1.0, result).times(math.prod(factor for factor, _ in factors))

    def power(self, part: Part, exponent: float) -> Part:
        if part.place is None or not exponent:
            return Part(math.pow(part.factor, exponent))
        if exponent % 1:  # neither a sign nor an even power may be taken out of a root
            return Part(1.0, self._raised(self._place(part), exponent))
        base, inner = self._as_power(part.place)
        return Part(1.0, self._raised(base, inner * exponent)).times(part.factor**exponent)

    def call(self, name: str, *arguments: Part) -> Part:
        """One of the functions in `SLOPES`, or atan2."""
        if any(argument.place is not None for argument in arguments):
            return Part(1.0, self._node(name, *map(self._place, arguments)))
        numbers = [argument.factor for argument in arguments]
        return Part(1 / math.cosh(*numbers) if name == "sech" else getattr(math, name)(*numbers))

    def _node(self, name: str, *operands: int, number: float = 0.0) -> int:
        """The place of this operation, which is appended if it is new."""
        node = Operation(name, operands, number)
        if node not in self._places:
            self._places[node] = len(self.nodes)
            self.nodes.append(node)
        return self._places[node]

    def _place(self, part: Part) -> int:
        """The place of a node that equals the part, with its factor."""
        if part.place is None:
            return self._node("constant", number=part.factor)
        if part.factor == 1:
            return part.place
        name, operands, _ = self.nodes[part.place]
        if part.factor == -1 and name == "sub":
            return self._node("sub", *reversed(operands))
        return self._node("mul", self._place(Part(part.factor)), part.place)

    def _part(self, place: int) -> Part:
        name, _, number = self.nodes[place]
        return Part(number) if name == "constant" else Part(1.0, place)

    def _added(self, terms: Sequence[Part]) -> Part:
        """Their sum as it stands. The first one's sign becomes the factor."""
        if len(terms) == 1:
            return terms[0]
        sign = math.copysign(1, terms[0].factor)
        result, *others = (self._place(Part(abs(factor), place)) for factor, place in terms)
        for term, place in zip(terms[1:], others, strict=True):
            result = self._node("add" if sign * term.factor > 0 else "sub", result, place)
        return Part(sign, result)

    def _as_power(self, place: int) -> tuple[int, float]:
        """The base and the exponent of a node; if it is no power, itself and 1."""
        name, operands, number = self.nodes[place]
        return (operands[0], number) if name == "power" else (place, 1)

    def _raised(self, base: int, exponent: float) -> int:
        if exponent == 1:
            return base
        if exponent % 0.5 or abs(exponent) > _MULTIPLIED_OUT:
            return self._node("pow", base, self._place(Part(exponent)))
        return self._node("power", base, number=exponent)

    # Its derivatives.

    def derive(self, formula: Part) -> Derivation:
        """The operations for the formula, its gradient and its Hessian, in that order."""
        slopes = self._gradient(formula)
        gradient = [slopes.get(i, Part(0.0)) for i in range(len(self.variables))]
        hessian = {
            (i, j): entry
            for i, slope in enumerate(gradient)
            for j, entry in sorted(self._gradient(slope).items())
            if i <= j and entry.factor
        }
        operations, (value, *places) = self._program([formula, *gradient, *hessian.values()])
        entries = dict(zip(hessian, places[len(gradient) :], strict=True))
        return Derivation(operations, value, places[: len(gradient)], entries)

    def _gradient(self, formula: Part) -> dict[int, Part]:
        """The derivatives by the variables that the formula has.

        That by a node x is the sum of ∂formula/∂f · ∂f/∂x over the nodes f that use x. Those come
        later than x, so the nodes are visited from the last to the first.
        """
        if formula.place is None:
            return {}
        gradient = {}
        terms = {formula.place: [Part(formula.factor)]}
        waiting = [-formula.place]  # a heap gives its least entry first
        while waiting:
            place = -heapq.heappop(waiting)
            by_node = self.sum(*terms.pop(place))
            if self.nodes[place].name == "variable":
                gradient[place] = by_node
            for operand, slope in self._slopes(place):
                if operand not in terms:
                    heapq.heappush(waiting, -operand)
                terms.setdefault(operand, []).append(self.product(by_node, slope))
        return gradient

    def _slopes(self, place: int) -> list[tuple[int, Part]]:
        """A node's operands that are not constant, each with the node's derivative by it."""
        name, operands, number = self.nodes[place]
        f = Part(1.0, place)
        match name, [self._part(k) for k in operands]:
            case "add", _:
                slopes = [_ONE, _ONE]
            case "sub", _:
                slopes = [_ONE, _ONE.times(-1)]
            case "mul", [x, y]:
                slopes = [y, x]
            case "power", _:
                slopes = [Part(number, self._raised(operands[0], number - 1))]
            case "pow", [x, exponent]:
                slopes = [self.product(exponent, f, self.power(x, -1)), Part(0.0)]
            case "atan2", [y, x]:
                weight = self.power(self.sum(self.power(x, 2), self.power(y, 2)), -1)
                slopes = [self.product(x, weight), self.product(y, weight).times(-1)]
            case _, [x]:
                slopes = [SLOPES[name](self, x, f)]
            case _:
                slopes = []
        pairs = zip(operands, slopes, strict=True)
        return [(k, slope) for k, slope in pairs if self.nodes[k].name != "constant"]

    # The operations that compute them.

    def _program(self, results: Iterable[Part]) -> tuple[list[Operation], list[int]]:
        """The operations that the `results` need, for one after the other, and their places."""
        plain = Graph(len(self.variables))
        known = {k: k for k in range(len(self.variables))}
        places = []
        for result in map(self._place, results):
            waiting = [result]
            while waiting:
                name, operands, number = self.nodes[waiting[-1]]
                if missing := [k for k in operands if k not in known]:
                    waiting += missing
                else:
                    known[waiting.pop()] = plain._spelt(name, [known[k] for k in operands], number)
            places.append(known[result])
        return plain.nodes[len(self.variables) :], places

    def _spelt(self, name: str, operands: list[int], number: float) -> int:
        """The place of an operation, in terms of those that the engines have."""
        if name == "sech":  # the C library has none
            return self._whole_power(self._node("cosh", *operands), -1)
        if name == "power" and number % 1:
            return self._whole_power(self._node("sqrt", *operands), int(2 * number))
        if name == "power":
            return self._whole_power(operands[0], int(number))
        return self._node(name, *operands, number=number)

    def _whole_power(self, base: int, exponent: int) -> int:
        """The place of a nonzero power of the node at `base`, by repeated squaring."""
        if exponent < 0:
            return self._whole_power(self._node("truediv", self._place(_ONE), base), -exponent)
        if exponent == 1:
            return base
        half = self._whole_power(base, exponent // 2)
        square = self._node("mul", half, half)
        return self._node("mul", base, square) if exponent % 2 else square
