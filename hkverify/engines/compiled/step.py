"""The kernel that takes Verlet steps.

A block of trajectories is copied to a work space that fits the L1 cache, and goes through all steps
there. A step is one or more passes over the block, a vector at a time: in a short pass the CPU
overlaps one vector's dependency chains with the next one's.
"""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

from hkverify.engines.compiled.lanes import (
    Constants,
    Lanes,
    Memory,
    Rows,
    Variable,
    indices,
    loop,
    register_lanes,
    when,
)
from hkverify.engines.compiled.tangent import (
    SPELT_OUT,
    CompiledModeTangent,
    Drift,
    Index,
    Kick,
    Tangent,
)
from hkverify.engines.compiled.tracing import TILE, Program, Stage, run_network
from hkverify.engines.interface import FAR, SUBSETS
from hkverify.formula.arithmetic import multiply

#: The first rows of a dynamics's state. Complex numbers take two. Then come q, p and the tangent.
TWICE_ACTION, KEPT, WEIGHT, PREFACTOR, PHASE, COORDINATES = 0, 1, 2, 4, 6, 7
#: The columns of a schedule, which has one entry for each evaluation of the potential. If SLOT is
#: not negative, the entry begins with the kick that ends a step, and observes the ensemble.
#: SHARED and the next column then have the prefactor, if all trajectories have the same.
SLOT, LAST_KICK, KICK, DRIFT, DIRECTION, SHARED, COLUMNS = *range(6), 7


#: The operations of a polynomial. Its terms are independent, so it has no long chains.
_POLYNOMIAL = {"input", "constant", "+", "-", "*"}
#: A potential of up to so many operations, or six Morse modes, has too few independent ones to
#: keep the CPU busy, and so takes the widest vectors.
_SHORT = 120
#: A potential of more operations is evaluated in a pass of its own. A second copy of it would
#: lengthen the compilation, and gain little.
_FUSED = 400
#: In wide vectors, the terms of only so many modes fit the registers.
_FUSED_MODES = 3


@dataclass(frozen=True)
class StepKernel:
    """`potential` gives V, the gradient and the Hessian's entries; `overlap` gives each ⟨g|state⟩.

    The entries act at the `tangent`'s `places`. Where there are many, `places` is their number,
    and they stand in an array. Without a tangent, the schedule has the prefactor.
    """

    dimension: int
    tangent: type[Tangent] | None
    potential: Program | tuple[Stage, ...]
    places: tuple[int, ...] | int
    overlap: Program | None
    discards: bool

    @property
    def lanes(self) -> int:
        """The trajectories in a block, whose rows should fit the L1 cache."""
        if self.dimension <= 6:
            return 128 if self.dimension == 1 else 32
        return 16 if self.dimension <= 12 or not self.tangent else 8

    @property
    def coupled(self) -> bool:
        return self.tangent not in (CompiledModeTangent, None)

    def _at_most(self, operations: int) -> bool:
        """Whether the potential is a formula of at most so many operations."""
        return isinstance(self.potential, Program) and len(self.potential.operations) <= operations

    @property
    def move_registers(self) -> int:
        """The registers to a vector, in a kick and a drift.

        More of them hide an operation's latency, but leave room for fewer values.
        """
        if self.coupled:
            return 1
        return 4 if self._at_most(_SHORT) else 2

    @property
    def potential_registers(self) -> int:
        """The same, in the potential."""
        if not isinstance(self.potential, Program) or "dense" in self.potential.names:
            return register_lanes() // 4  # a tile's sums then take half of all registers
        if self.coupled and self.potential.names <= _POLYNOMIAL:
            return 1
        return 4 if self._at_most(_SHORT) else 2

    @property
    def fused(self) -> bool:
        """If so, the potential's terms stay in registers for the kick, between observations."""
        registers = self.move_registers
        fits = self.dimension <= (SPELT_OUT if registers == 1 else _FUSED_MODES)
        return registers == self.potential_registers and fits and self._at_most(_FUSED)

    @property
    def outputs(self) -> int:
        return (
            1 + self.dimension + (self.places if isinstance(self.places, int) else len(self.places))
        )

    @property
    def values(self) -> int:
        """Rows for the potential, of which the last are its outputs."""
        if isinstance(self.potential, Program):
            return self.outputs
        return 1 + self.dimension + sum(stage.rows for stage in self.potential)

    @property
    def extra_rows(self) -> int:
        """A block's rows besides those of the state."""
        return self.values + TILE + (self.tangent.room(self.dimension) if self.tangent else 0)

    def emit(self, arrays: Sequence[Memory], sizes: Sequence[Lanes]) -> None:
        state, work, schedule, sums, *constants = arrays
        rows, columns, entries = sizes
        builder = state.builder
        block = _Block(self, work, constants)
        with loop(builder, columns, step=self.lanes) as first:
            with loop(builder, rows) as row:
                for vector in block.each(1):
                    vector.state[row] = vector.part_of(state).load(row * columns + first)
            with loop(builder, entries) as number:
                entry = [schedule[number * COLUMNS + k] for k in range(COLUMNS)]
                block.step(entry, sums, first)
            with loop(builder, rows) as row:
                for vector in block.each(1):
                    vector.part_of(state).store(row * columns + first, vector.state[row])


class _Block:
    """The trajectories in the work space, and the passes over them."""

    def __init__(self, kernel: StepKernel, work: Memory, constants: list[Memory]) -> None:
        self.kernel, self.work = kernel, work
        if kernel.fused:  # a longer step has no registers to spare for constants
            constants = [Constants(x.builder, x.pointer, x.count) for x in constants]
        self.constants = constants
        self.inverse_mass = constants[0].shifted(2)

    def each(self, registers: int) -> Iterator["_Vector"]:
        """For a `for` loop that is one pass, in vectors of so many registers."""
        width = min(registers * register_lanes(), self.kernel.lanes)
        constants = [x.narrowed(width) for x in self.constants]
        with loop(self.work.builder, self.kernel.lanes, step=width) as lane:
            yield _Vector(self.kernel, self.work.narrowed(width), lane, *constants)

    def _tangents(self, registers: int) -> Iterator[Tangent]:
        return (vector.tangent for vector in self.each(registers) if vector.tangent)

    def step(self, entry: list[Lanes], sums: Memory, first: Lanes) -> None:
        """Follow one entry of the schedule. `first` is the block's first column in the state."""
        kernel = self.kernel
        observes = entry[SLOT] > -1.0
        moves = abs(entry[DRIFT]) > 0.0  # all but the last entry
        drift = Drift(entry[DRIFT], entry[DIRECTION], self.inverse_mass)
        # The short move of a few modes costs next to nothing beside an overlap's long chains.
        beside_overlaps = kernel.fused and kernel.overlap and not kernel.coupled

        if kernel.fused:
            with when(~observes):
                for vector in self.each(kernel.move_registers):
                    vector.move(entry[KICK], vector.evaluate(), drift)
        with when(observes) if kernel.fused else nullcontext():
            for vector in self.each(kernel.potential_registers):
                vector.store_terms()
            with when(observes):
                for vector in self._observed(entry, sums, first):
                    if beside_overlaps:
                        with when(moves):
                            vector.move(entry[KICK], vector.terms, drift)
            if not beside_overlaps:
                with when(moves):
                    for vector in self.each(kernel.move_registers):
                        vector.move(entry[KICK], vector.terms, drift)
        if kernel.tangent:
            with when(moves):
                kernel.tangent.finish_drift(kernel.dimension, self._tangents, drift)

    def _observed(self, entry: list[Lanes], sums: Memory, first: Lanes) -> Iterator["_Vector"]:
        """End a step and observe it. The `for` loop's body joins the pass for any overlaps."""
        # The prefactor's roots and divisions make a long chain.
        for vector in self.each(max(2, self.kernel.move_registers)):
            vector.move(entry[LAST_KICK], vector.terms, None)
            vector.observe(entry[SHARED], entry[SHARED + 1])
        if overlap := self.kernel.overlap:
            bras = len(overlap.outputs) // 2
            slot = sums.shifted(entry[SLOT].to_int() * (3 * bras * SUBSETS))
            # A vector's lanes are subsets, so it can be no wider than this.
            for vector in self.each(SUBSETS // register_lanes()):
                subsets = slot.shifted((first + vector.lane) & (SUBSETS - 1)).narrowed(vector.width)
                for k, part in enumerate(vector.correlate(overlap)):
                    subsets.add(k * SUBSETS, part)
                yield vector


class _Vector:
    """One vector of trajectories: rows for the potential, the state's rows, and work space."""

    def __init__(
        self,
        kernel: StepKernel,
        work: Memory,
        lane: Lanes,
        scalars: Memory,
        widths: Memory,
        parameters: Memory,
        state_parameters: Memory,
        places: Memory,
    ) -> None:
        memory = work.shifted(lane)
        self.lane, self.width = lane, work.count
        self.kernel, self.size, self.builder = kernel, kernel.dimension, memory.builder
        self.parameters, self.state_parameters, self.places = parameters, state_parameters, places
        self.inverse_hbar, self.limit = scalars[0], scalars[1]
        first = kernel.values + TILE
        self.values, self.terms = Rows(memory, 0), Rows(memory, kernel.values - kernel.outputs)
        self.state = Rows(memory, first)
        self.q, self.p = (Rows(memory, first + COORDINATES + k * self.size) for k in (0, 1))
        first += COORDINATES + 2 * self.size
        self.tangent = (
            kernel.tangent(self.size, Rows(memory, first), widths) if kernel.tangent else None
        )

    def part_of(self, block: Memory) -> Memory:
        """This vector's lanes, in memory that has those of the whole block."""
        return block.shifted(self.lane).narrowed(self.width)

    def _coordinates(self) -> Iterator[int | Lanes]:
        return indices(self.builder, self.size, SPELT_OUT)

    def evaluate(self) -> list[Lanes]:
        assert isinstance(self.kernel.potential, Program)
        return self.kernel.potential.replay([self.q[k] for k in range(self.size)], self.parameters)

    def store_terms(self) -> None:
        if isinstance(self.kernel.potential, Program):
            self.kernel.potential.replay_into(self.q, self.parameters, self.terms)
            return
        self.values[0] = self.q[0].constant(1.0)
        for k in self._coordinates():
            self.values[k + 1] = self.q[k]
        run_network(self.kernel.potential, self.parameters, self.values, 1 + self.size)

    def move(self, tau: Lanes, terms: Any, drift: Drift | None) -> None:
        """A kick for the time τ, and then the drift if there is one.

        `terms` are a list only in a fused kernel, whose indices are all plain integers.
        """
        action = Variable(self.state[TWICE_ACTION] - (2.0 * tau) * terms[0])
        for k in self._coordinates():
            self.p[k] = p = self.p[k] - tau * terms[1 + k]
            if drift:
                distance = drift.rate(k) * p
                self.q[k] += distance
                action.set(action.get() + distance * p)
        self.state[TWICE_ACTION] = action.get()
        if self.tangent:
            self.tangent.move(Kick(tau, self._hessian(terms)), drift)

    def _hessian(self, terms: Any) -> Iterator[tuple[Index, Lanes]]:
        places, first = self.kernel.places, 1 + self.size
        if isinstance(places, int):
            with loop(self.builder, places) as k:
                yield self.places.index(k), terms[k + first]
        else:
            for row, place in enumerate(places, first):
                yield place, terms[row]

    def observe(self, *shared: Lanes) -> None:
        prefactor, phase = self.tangent.prefactor() if self.tangent else (shared, 0.0)
        self.state[PREFACTOR], self.state[PREFACTOR + 1] = prefactor
        self.state[PHASE] = phase + self.state[TWICE_ACTION] * (0.5 * self.inverse_hbar)

    def correlate(self, overlap: Program) -> list[Lanes]:
        """For each state, the two parts of each trajectory's term, and its squared modulus."""
        state = self.state
        # The phase stands just before q and p.
        overlaps = overlap.replay(point := state.shifted(PHASE), self.state_parameters)
        prefactor = state[PREFACTOR], state[PREFACTOR + 1]
        amplitude = multiply((state[WEIGHT], state[WEIGHT + 1]), prefactor)
        if self.kernel.discards:
            distance = Variable(abs(point[0]))
            for k in indices(self.builder, 2 * self.size, 2 * SPELT_OUT):
                distance.set(distance.get() + abs(point[k + 1]))
            near = distance.get() < FAR
            square = prefactor[0] * prefactor[0] + prefactor[1] * prefactor[1]
            state[KEPT] = (near & (square <= self.limit * self.limit)).select(state[KEPT], 0.0)
        parts = []
        for real, imaginary in zip(overlaps[::2], overlaps[1::2], strict=True):
            real, imaginary = multiply(amplitude, (real, -imaginary))
            if self.kernel.discards:
                real, imaginary = ((state[KEPT] > 0.0).select(x, 0.0) for x in (real, imaginary))
            parts += [real, imaginary, real * real + imaginary * imaginary]
        return parts
