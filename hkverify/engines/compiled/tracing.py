"""Record a formula as a list of operations, and replay it inside a kernel.

Constants are kept apart from the operations, so one compiled kernel serves every value of a
formula's parameters.
"""

from __future__ import annotations

import math
import operator
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.engines.compiled import elementary
from hkverify.engines.compiled.kernel import aligned
from hkverify.engines.compiled.lanes import (
    Lanes,
    Memory,
    Rows,
    Variable,
    loop,
    register_lanes,
    scratch,
)
from hkverify.engines.interface import padded
from hkverify.formula.arithmetic import ARRAYS, Function, Linear, Math, Network, Pieces, Real

# Loops over data in a kernel's constants: dense matrices, networks, and piecewise polynomials.
#
# Each has a function that packs the data into floats, and one that emits the loop which reads them.
# Integers are packed as their bits.

#: Rows of a dense product that are summed at once, in registers.
TILE = 8
#: The most cells in the table that leads from a position to its piece.
_CELLS = 2**14
#: Knots count as even if they miss an even grid by at most this many ulp of the largest. A position
#: so near a knot may get the next piece, which there has the same value and slope.
_EVEN_ULP = 8
#: The floats of a piece: its origin, its six coefficients, and its end.
_PIECE = 8


def _bits(integers: Array | list[int]) -> Array:
    return np.asarray(integers, np.int64).view(float)


def pack_matrix(matrix: Array) -> Array:
    """Tile after tile, and column by column in each. Rows of zeros fill the last tile."""
    padded = np.pad(matrix, [(0, -len(matrix) % TILE), (0, 0)])
    return padded.reshape(-1, TILE, matrix.shape[1]).transpose(0, 2, 1).ravel()


def dense(packed: Memory, rows: int, columns: int, x: Rows, result: Rows) -> None:
    """result = matrix · x. It may write up to TILE − 1 rows beyond its end."""
    with loop(packed.builder, rows, step=TILE) as first:
        tile, zero = packed.shifted(first * columns), x[0].constant(0.0)
        sums = [Variable(zero) for _ in range(TILE)]
        with loop(packed.builder, columns) as j:
            value = x[j]
            for k, total in enumerate(sums):
                total.set(total.get() + value * tile[j * TILE + k])
        for k, total in enumerate(sums):
            result[first + k] = total.get()


class Stage(NamedTuple):
    """The shape of a network's stage. Without `columns` or a `function`, it is one of products."""

    offset: int
    rows: int
    first: int = 0
    columns: int = 0
    function: str = ""


def pack_network(network: Network, lanes: int) -> tuple[tuple[Stage, ...], Array]:
    stages, parts = [], list[Array]()
    for stage in network.stages:
        offset = sum(map(len, parts))
        if isinstance(stage, Linear):
            stages.append(Stage(offset, len(stage), stage.first, stage.matrix.shape[1]))
            parts.append(pack_matrix(stage.matrix))
        elif isinstance(stage, Function):
            stages.append(Stage(offset, len(stage), stage.first, function=stage.name))
        else:
            stages.append(Stage(offset, len(stage)))
            terms = stage.weights, _bits(stage.left * lanes), _bits(stage.right * lanes)
            parts += [_bits(3 * stage.starts + len(stage.starts)), np.column_stack(terms).ravel()]
    return tuple(stages), np.concatenate(parts)


def run_network(stages: tuple[Stage, ...], constants: Memory, x: Rows, filled: int) -> None:
    """Append every stage's values to the first `filled` rows of x."""
    values = x.shifted(0).memory
    for offset, rows, first, columns, function in stages:
        data = constants.shifted(offset)
        if columns:
            dense(data, rows, columns, x.shifted(first), x.shifted(filled))
        elif function:
            with loop(data.builder, rows) as row:
                value = x[row + first]
                x[row + filled] = (
                    elementary.exp(value) if function == "exp" else value.libm(function)
                )
        else:
            with loop(data.builder, rows) as row:
                total = Variable(x[0].constant(0.0))
                with loop(data.builder, data.index(row + 1), data.index(row), 3) as at:
                    left, right = (values.load(data.index(at + k)) for k in (1, 2))
                    total.set(total.get() + data[at] * left * right)
                x[row + filled] = total.get()
        filled += rows


def pack_pieces(pieces: Pieces) -> tuple[Array, int]:
    """The data, and the steps of bisection that remain once a position's cell is known.

    Cells are even. The data begin with the first one's start, their density, and the last one's
    number. Between even knots the cells are the pieces themselves, which follow. Otherwise there
    follows for each cell the place of the piece at its start, and then the pieces.
    """
    knots = pieces.knots
    span = knots[-1] - knots[0]
    table = np.column_stack([pieces.origins, pieces.coefficients, np.append(knots, np.nan)])
    even, spacing = np.linspace(knots[0], knots[-1], len(knots), retstep=True)
    if np.abs(knots - even).max() <= _EVEN_ULP * np.spacing(np.abs(knots).max()):
        return np.concatenate(
            [_head(knots[0] - spacing, 1 / spacing, len(knots)), table.ravel()]
        ), 0

    cells = min(math.ceil(1.01 * span / np.diff(knots).min()), _CELLS)
    # A cell begins a little early, so that rounding cannot put a position before its piece.
    firsts = np.searchsorted(
        knots, knots[0] + span * (np.arange(cells + 1) - 1e-3) / cells, "right"
    )
    lasts = np.searchsorted(
        knots, knots[0] + span * (np.arange(cells + 1) + 1.001) / cells, "right"
    )
    steps = int((lasts - firsts).max()).bit_length()
    table = np.concatenate([table, np.tile(table[-1], (2**steps, 1))])
    firsts = np.pad(firsts, (0, -len(firsts) % _PIECE))  # so that the pieces stay aligned
    places = _bits(_PIECE * firsts + len(firsts))
    return np.concatenate([_head(knots[0], cells / span, cells), places, table.ravel()]), steps


def _head(start: float, density: float, last: int) -> Array:
    """As long as a piece, so that those after it stay aligned."""
    return np.pad([start, density, last], (0, _PIECE - 3))


def piece(data: Memory, steps: int, x: Lanes) -> list[Lanes]:
    """`formula`'s function of that name."""
    place = (x - data[0]) * data[1]
    place = (place > 0.0).select(place, 0.0)  # NaN goes to the first cell
    cell = (place < data[2]).select(place, data[2]).to_int()
    body = data.shifted(_PIECE)
    count = register_lanes()
    pieces = []  # for each lane, in parts of one register
    for lane in range(x.count):
        at = body.index(cell[lane]) if steps else cell[lane] * _PIECE
        for stride in (_PIECE << k for k in reversed(range(steps))):
            at = (body[at + (stride - 1)] <= x[lane]).select(at + stride, at)
        pieces.append([body.narrowed(count).load(at + k) for k in range(0, _PIECE, count)])
    origin, *coefficients, _ = (f for part in zip(*pieces, strict=True) for f in _fields(part))
    return [x - origin, *coefficients]


def _fields(records: Sequence[Lanes]) -> list[Lanes]:
    """For each float of a record, a vector with a lane for each record.

    This beats a gather. Square blocks are put side by side, and shuffles transpose them all.
    """
    lanes, count = len(records), records[0].count
    rows = [_joined(records[k::count]) for k in range(count)]
    for bit in (1 << n for n in range(count.bit_length() - 1)):
        # Entries trade places if this bit is set in their row or in their column, but not both.
        picks = [lane + lanes - bit if lane & bit else lane for lane in range(lanes)]
        for k in (k for k in range(count) if not k & bit):
            upper, lower = rows[k], rows[k + bit]
            rows[k] = upper.shuffle(lower, picks)
            rows[k + bit] = upper.shuffle(lower, [pick + bit for pick in picks])
    return rows


def _joined(vectors: Sequence[Lanes]) -> Lanes:
    """End to end. Their number is a power of two."""
    if len(vectors) == 1:
        return vectors[0]
    half = len(vectors) // 2
    left, right = _joined(vectors[:half]), _joined(vectors[half:])
    return left.shuffle(right, list(range(2 * left.count)))


# Recording and replaying.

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
                results[place] = piece(table, places[1], value(places[2]))
            elif name == "dense":
                offset, rows, *operands = places
                x = scratch(constants.builder, len(operands) + rows + TILE, constants.count)
                for k, operand in enumerate(operands):
                    x[k] = value(operand)
                results[place] = product = x.shifted(len(operands))
                dense(constants.shifted(self.singles + offset), rows, len(operands), x, product)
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
        return self._with_data("dense", pack_matrix(matrix), (len(matrix), *operands), len(matrix))

    def piece(self, pieces: Pieces, x: Real) -> list[Real]:
        packed, steps = pack_pieces(pieces)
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
