"""The kernel that takes Verlet steps.

A few blocks of trajectories are copied to a work space that fits the L1 cache, and go through all
steps there. A step is one or more passes over those blocks: in a short pass the CPU overlaps one
block's dependency chains with the next one's.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from hkverify.engines.compiled.data import TILE, Stage, run_network
from hkverify.engines.compiled.lanes import (
    Constants,
    Lanes,
    Memory,
    Rows,
    Variable,
    indices,
    loop,
    when,
)
from hkverify.engines.compiled.tangent import SPELT_OUT, CompiledCoupledTangent, CompiledModeTangent
from hkverify.engines.compiled.tracing import Program
from hkverify.engines.interface import FAR, SUBSETS
from hkverify.formula.arithmetic import multiply

#: The first rows of a dynamics's state. Complex numbers take two. Then come q, p and the tangent.
ACTION, KEPT, WEIGHT, PREFACTOR, PHASE, COORDINATES = 0, 1, 2, 4, 6, 7
#: The columns of a schedule, which has one entry for each evaluation of the potential. If SLOT is
#: not negative, the entry begins with the kick that ends a step, and observes the ensemble.
#: SHARED and the next column then have the prefactor, if all trajectories have the same.
SLOT, LAST_KICK, KICK, DRIFT, DIRECTION, SHARED, COLUMNS = *range(6), 7


@dataclass(frozen=True)
class StepKernel:
    """`potential` gives V, the gradient and the Hessian's entries; `overlap` gives each ⟨g|state⟩.

    The entries act at the `tangent`'s `places`. Where there are many, `places` is their number,
    and they stand in an array. Without a tangent, the schedule has the prefactor.
    """

    dimension: int
    tangent: type[CompiledCoupledTangent] | type[CompiledModeTangent] | None
    potential: Program | tuple[Stage, ...]
    places: tuple[int, ...] | int
    overlap: Program | None
    discards: bool

    @property
    def lanes(self) -> int:
        """Wide vectors hide an operation's latency, but a block's matrix should fit the L1 cache.

        The count must divide SUBSETS: a whole vector is added to the autocorrelation's sums.
        """
        if self.tangent is CompiledModeTangent:
            return 16 if self.dimension == 1 else 8
        return 16 if self.dimension <= 12 or not self.tangent else 8

    @property
    def blocks(self) -> int:
        return 8 if self.dimension == 1 else 32 // self.lanes if self.dimension <= 6 else 1

    @property
    def small(self) -> bool:
        """If so, constants and the potential's terms stay in registers between observations.

        A larger step would spill them, and only take longer to compile.
        """
        program = self.potential
        return (
            self.dimension <= 3 and isinstance(program, Program) and len(program.operations) <= 200
        )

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
        if self.small:
            constants = [Constants(x.builder, x.pointer, x.count) for x in constants]
        rows, columns, entries = sizes
        builder = state.builder

        @contextmanager
        def each_block() -> Iterator[tuple[_Block, Lanes]]:
            with loop(builder, self.blocks) as k:
                memory = work.shifted(k * (rows + self.extra_rows) * self.lanes)
                yield _Block(self, memory, *constants), first + k * self.lanes

        def in_one_pass(entry: list[Lanes]) -> None:
            with each_block() as (block, _):
                block.kick(entry[KICK], block.evaluate())
                block.drift(entry[DRIFT], entry[DIRECTION])

        def in_passes(entry: list[Lanes]) -> None:
            with each_block() as (block, _):
                block.store_terms()
            with when(entry[SLOT] > -1.0):
                with each_block() as (block, _):
                    block.kick(entry[LAST_KICK], block.terms)
                    block.observe(entry[SHARED], entry[SHARED + 1])
                if self.overlap:
                    bras = len(self.overlap.outputs) // 2
                    slot = sums.shifted(entry[SLOT].to_int() * (3 * bras * SUBSETS))
                    with each_block() as (block, column):
                        for k, part in enumerate(block.correlate(self.overlap)):
                            slot.add((column & (SUBSETS - 1)) + k * SUBSETS, part)
            with each_block() as (block, _):
                block.kick(entry[KICK], block.terms)
                block.drift(entry[DRIFT], entry[DIRECTION])

        with loop(builder, columns, step=self.lanes * self.blocks) as first:
            with each_block() as (block, column), loop(builder, rows) as row:
                block.state[row] = state.load(row * columns + column)
            with loop(builder, entries) as number:
                entry = [schedule[number * COLUMNS + k] for k in range(COLUMNS)]
                if self.small:
                    observes = entry[SLOT] > -1.0
                    with when(observes):
                        in_passes(entry)
                    with when(~observes):
                        in_one_pass(entry)
                else:
                    in_passes(entry)
            with each_block() as (block, column), loop(builder, rows) as row:
                state.store(row * columns + column, block.state[row])


class _Block:
    """One vector of trajectories: rows for the potential, the state's rows, and work space."""

    def __init__(
        self,
        kernel: StepKernel,
        memory: Memory,
        scalars: Memory,
        widths: Memory,
        parameters: Memory,
        state_parameters: Memory,
        places: Memory,
    ) -> None:
        self.kernel, self.size, self.builder = kernel, kernel.dimension, memory.builder
        self.parameters, self.state_parameters, self.places = parameters, state_parameters, places
        self.inverse_hbar, self.limit, self.inverse_mass = (
            scalars[0],
            scalars[1],
            scalars.shifted(2),
        )
        first = kernel.values + TILE
        self.values, self.terms = Rows(memory, 0), Rows(memory, kernel.values - kernel.outputs)
        self.state = Rows(memory, first)
        self.q, self.p = (Rows(memory, first + COORDINATES + k * self.size) for k in (0, 1))
        first += COORDINATES + 2 * self.size
        self.tangent = kernel.tangent(self.size, memory, first, widths) if kernel.tangent else None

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

    def kick(self, tau: Lanes, terms: Any) -> None:
        """`terms` are `Rows`, or a list in a small kernel, whose indices are all plain integers."""
        self.state[ACTION] -= tau * terms[0]
        for k in self._coordinates():
            self.p[k] -= tau * terms[1 + k]
        places, first = self.kernel.places, 1 + self.size
        if self.tangent and isinstance(places, int):
            with loop(self.builder, places) as k:
                self.tangent.kick(self.places.index(k), tau * terms[k + first])
        elif self.tangent and isinstance(places, tuple):
            for k, place in enumerate(places, first):
                self.tangent.kick(place, tau * terms[k])

    def drift(self, tau: Lanes, direction: Lanes) -> None:
        for k in self._coordinates():
            rate, p = tau * self.inverse_mass[k], self.p[k]
            self.q[k] += rate * p
            self.state[ACTION] += 0.5 * rate * p * p
        if self.tangent:
            self.tangent.drift(tau, direction, self.inverse_mass)

    def observe(self, *shared: Lanes) -> None:
        prefactor, phase = self.tangent.prefactor() if self.tangent else (shared, 0.0)
        self.state[PREFACTOR], self.state[PREFACTOR + 1] = prefactor
        self.state[PHASE] = phase + self.state[ACTION] * self.inverse_hbar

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
