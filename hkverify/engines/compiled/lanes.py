"""SIMD vectors, memory and control flow for kernels, as thin wrappers of LLVM's builder.

The only fast-math flag is `contract`, which lets a product and a sum become one fused operation.
Infinities and NaN propagate as IEEE 754 says.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from llvmlite import ir

from hkverify.engines.compiled import compiler

FLOAT, INT = ir.DoubleType(), ir.IntType(64)


def register_lanes() -> int:
    """The floats in a vector register: 8 with AVX-512. Narrower ones than AVX2's count in pairs."""
    return 8 if "+avx512f" in compiler.target().features.split(",") else 4


def _element(kind: ir.Type) -> ir.Type:
    return kind.element if isinstance(kind, ir.VectorType) else kind


def _arithmetic(
    on_floats: str, on_ints: str, swap: bool = False
) -> Callable[[Lanes, Lanes | float], Lanes]:
    def operate(self: Lanes, other: Lanes | float) -> Lanes:
        left, right = self.align(other)[:: -1 if swap else 1]
        if self.is_float:
            return self.wrap(getattr(self.builder, on_floats)(left, right, flags=("contract",)))
        return self.wrap(getattr(self.builder, on_ints)(left, right))

    return operate


def _comparison(symbol: str) -> Callable[[Lanes, Lanes | float], Lanes]:
    def compare(self: Lanes, other: Lanes | float) -> Lanes:
        emit = self.builder.fcmp_ordered if self.is_float else self.builder.icmp_signed
        return self.wrap(emit(symbol, *self.align(other)))

    return compare


class Lanes:
    """A vector, or a scalar, of floats, integers or truth values. Scalars broadcast."""

    __array_ufunc__ = None

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value = builder, value
        self.is_float = _element(value.type) == FLOAT
        self.count = value.type.count if isinstance(value.type, ir.VectorType) else 0

    __add__ = __radd__ = _arithmetic("fadd", "add")
    __mul__ = __rmul__ = _arithmetic("fmul", "mul")
    __sub__, __rsub__ = _arithmetic("fsub", "sub"), _arithmetic("fsub", "sub", swap=True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv", ""), _arithmetic("fdiv", "", swap=True)
    __and__, __xor__ = _arithmetic("", "and_"), _arithmetic("", "xor")
    __lshift__, __rshift__ = _arithmetic("", "shl"), _arithmetic("", "lshr")
    __lt__, __le__, __gt__ = _comparison("<"), _comparison("<="), _comparison(">")

    def __neg__(self) -> Lanes:
        return self.wrap((self.builder.fneg if self.is_float else self.builder.neg)(self.value))

    def __invert__(self) -> Lanes:
        return self ^ 1

    def __abs__(self) -> Lanes:
        return self.intrinsic("fabs")

    def __bool__(self) -> bool:
        raise TypeError("a kernel cannot branch on a value in Python; use select or when")

    def __getitem__(self, lane: int | Lanes) -> Lanes:
        scalar = self.builder.extract_element(self.value, index(lane))
        return self.wrap(scalar if self.is_float else self.builder.sext(scalar, INT))

    def wrap(self, value: ir.Value) -> Lanes:
        return Lanes(self.builder, value)

    def _shaped(self, element: ir.Type) -> ir.Type:
        return ir.VectorType(element, self.count) if self.count else element

    def align(self, other: Lanes | float) -> tuple[ir.Value, ir.Value]:
        """Both operands as LLVM values of one shape."""
        if not isinstance(other, Lanes):
            other = self.wrap(ir.Constant(_element(self.value.type), other))
        count = max(self.count, other.count)
        return self.spread(count).value, other.spread(count).value

    def spread(self, count: int) -> Lanes:
        """A scalar copied to `count` lanes."""
        if self.count == count:
            return self
        blank = ir.Constant(ir.VectorType(self.value.type, count), ir.Undefined)
        first = self.builder.insert_element(blank, self.value, index(0))
        mask = ir.Constant(ir.VectorType(ir.IntType(32), count), None)
        return self.wrap(self.builder.shuffle_vector(first, blank, mask))

    def shuffle(self, other: Lanes, picks: list[int]) -> Lanes:
        """The picked lanes of this vector followed by `other`."""
        mask = ir.Constant(ir.VectorType(ir.IntType(32), len(picks)), picks)
        return self.wrap(self.builder.shuffle_vector(self.value, other.value, mask))

    def select(self, if_true: Lanes | float, if_false: Lanes | float) -> Lanes:
        """Choose lane by lane, by these truth values."""
        options = [
            (x if isinstance(x, Lanes) else self.wrap(ir.Constant(FLOAT, x))).spread(self.count)
            for x in (if_true, if_false)
        ]
        return self.wrap(self.builder.select(self.value, *(x.value for x in options)))

    def constant(self, value: float) -> Lanes:
        """That number in every lane."""
        return self.wrap(self.align(value)[1])

    def any(self) -> Lanes:
        packed = self.builder.bitcast(self.value, ir.IntType(self.count))
        return self.wrap(self.builder.icmp_unsigned("!=", packed, ir.Constant(packed.type, 0)))

    def bits(self) -> Lanes:
        """Floats read as integers, or integers read as floats."""
        other = self._shaped(INT if self.is_float else FLOAT)
        return self.wrap(self.builder.bitcast(self.value, other))

    def to_int(self) -> Lanes:
        """Whole parts, which must be below 2³¹: few CPUs convert a vector to wider integers."""
        narrow = self.builder.fptosi(self.value, self._shaped(ir.IntType(32)))
        return self.wrap(narrow if self.count else self.builder.sext(narrow, INT))

    def clip(self, low: Lanes | float, high: Lanes | float) -> Lanes:
        """The nearest value within the bounds. NaN stays NaN."""
        raised = (self < low).select(low, self)
        return (raised > high).select(high, raised)

    def intrinsic(self, name: str) -> Lanes:
        suffix = f"v{self.count}f64" if self.count else "f64"
        return self.wrap(_call(self.builder, f"llvm.{name}.{suffix}", [self.value]))

    def libm(self, name: str, *others: Lanes | float) -> Lanes:
        """A function of the C library, called for one lane after another."""
        arguments = [self, *(self.wrap(self.align(other)[1]) for other in others)]
        result = Variable(self)
        with loop(self.builder, self.count) as lane:
            scalar = _call(self.builder, name, [x[lane].value for x in arguments])
            result.set(
                self.wrap(self.builder.insert_element(result.get().value, scalar, lane.value))
            )
        return result.get()


def _call(builder: ir.IRBuilder, name: str, arguments: Sequence[ir.Value]) -> ir.Value:
    signature = ir.FunctionType(arguments[0].type, [x.type for x in arguments])
    function = builder.module.globals.get(name) or ir.Function(builder.module, signature, name)
    return builder.call(function, arguments)


def index(value: int | Lanes) -> ir.Value:
    return value.value if isinstance(value, Lanes) else ir.Constant(INT, value)


class Variable:
    """A value that may change inside a loop or a branch."""

    def __init__(self, initial: Lanes) -> None:
        self.builder = initial.builder
        with self.builder.goto_entry_block():
            self.slot = self.builder.alloca(initial.value.type)
        self.set(initial)

    def get(self) -> Lanes:
        return Lanes(self.builder, self.builder.load(self.slot))

    def set(self, value: Lanes) -> None:
        self.builder.store(value.value, self.slot)


class Memory:
    """An array of floats. `memory[i]` is a scalar; `load` and `store` move `count` lanes.

    Its `Rows` are `stride` floats apart. That is `count` too, unless it was `narrowed`.
    """

    def __init__(
        self, builder: ir.IRBuilder, pointer: ir.Value, count: int, stride: int | None = None
    ) -> None:
        self.builder = builder
        self.pointer = pointer
        self.count = count
        self.stride = stride or count

    def _address(self, offset: int | Lanes) -> ir.Value:
        return self.builder.gep(self.pointer, [index(offset)], inbounds=True)

    def _vector(self, offset: int | Lanes) -> ir.Value:
        kind = ir.VectorType(FLOAT, self.count).as_pointer()
        return self.builder.bitcast(self._address(offset), kind)

    def shifted(self, offset: int | Lanes) -> Memory:
        return type(self)(self.builder, self._address(offset), self.count, self.stride)

    def __getitem__(self, offset: int | Lanes) -> Lanes:
        return Lanes(self.builder, self.builder.load(self._address(offset)))

    def load(self, offset: int | Lanes) -> Lanes:
        return Lanes(self.builder, self.builder.load(self._vector(offset), align=8))

    def index(self, offset: int | Lanes) -> Lanes:
        """The integer whose bits stand at that place."""
        return self[offset].bits()

    def narrowed(self, count: int) -> Memory:
        """The first `count` lanes of each row."""
        return type(self)(self.builder, self.pointer, count, self.stride)

    def store(self, offset: int | Lanes, value: Lanes) -> None:
        self.builder.store(value.spread(self.count).value, self._vector(offset), align=8)

    def add(self, offset: int | Lanes, value: Lanes) -> None:
        self.store(offset, self.load(offset) + value)


class Constants(Memory):
    """Memory that the kernel never writes. Told so, LLVM lifts its loads out of loops."""

    def __getitem__(self, offset: int | Lanes) -> Lanes:
        scalar = super().__getitem__(offset)
        scalar.value.set_metadata("invariant.load", self.builder.module.add_metadata([]))
        return scalar


class Rows:
    """Consecutive vectors in a `Memory`, read and written like the items of a list."""

    def __init__(self, memory: Memory, first: int | Lanes) -> None:
        self.memory, self.first = memory, first

    def shifted(self, rows: int | Lanes) -> Rows:
        return Rows(self.memory.shifted((rows + self.first) * self.memory.stride), 0)

    def __getitem__(self, row: int | Lanes) -> Lanes:
        return self.memory.load((row + self.first) * self.memory.stride)

    def __setitem__(self, row: int | Lanes, value: Lanes) -> None:
        self.memory.store((row + self.first) * self.memory.stride, value)


@contextmanager
def loop(
    builder: ir.IRBuilder, stop: int | Lanes, start: int | Lanes = 0, step: int = 1
) -> Iterator[Lanes]:
    """The body runs for each index of range(start, stop, step), at run time."""
    before = builder.block
    test, body, after = (builder.append_basic_block(x) for x in ("test", "body", "after"))
    builder.branch(test)
    builder.position_at_end(test)
    counter = builder.phi(INT)
    counter.add_incoming(index(start), before)
    builder.cbranch(builder.icmp_signed("<", counter, index(stop)), body, after)
    builder.position_at_end(body)
    yield Lanes(builder, counter)
    counter.add_incoming(builder.add(counter, index(step), flags=["nsw"]), builder.block)
    builder.branch(test)
    builder.position_at_end(after)


@contextmanager
def when(condition: Lanes, likely: bool | None = None) -> Iterator[None]:
    with condition.builder.if_then(condition.value, likely=likely):
        yield


def indices(builder: ir.IRBuilder, count: int | Lanes, most: int) -> Iterator[int | Lanes]:
    """For a `for` loop over range(count), spelt out up to `most` turns and a loop beyond."""
    if isinstance(count, int) and count <= most:
        yield from range(count)
    else:
        with loop(builder, count) as k:
            yield k


def scratch(builder: ir.IRBuilder, rows: int, count: int) -> Rows:
    """Vectors on the stack."""
    with builder.goto_entry_block():
        pointer = builder.alloca(FLOAT, rows * count)
    pointer.align = 64
    return Rows(Memory(builder, pointer, count), 0)


def transpose(rows: list[Lanes]) -> list[Lanes]:
    """Interleaving the two halves log₂ n times transposes an n × n block."""
    half = len(rows) // 2
    picks = [[k // 2 + k % 2 * len(rows) + shift for k in range(len(rows))] for shift in (0, half)]
    for _ in range(half.bit_length()):
        rows = [rows[k].shuffle(rows[k + half], pick) for k in range(half) for pick in picks]
    return rows
