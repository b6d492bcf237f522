"""The kernel that takes Verlet steps.

A few blocks of trajectories are copied to a work space that fits the L1 cache, and go through all
steps there. A step is one or more passes over those blocks: in a short pass the CPU overlaps one
block's dependency chains with the next one's.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from hkverify.engines.base import FAR, SUBSETS
from hkverify.engines.compiled.lanes import Constants, Lanes, Memory, Rows, loop, when
from hkverify.engines.compiled.tangent import CoupledTangent, ModeTangent
from hkverify.engines.compiled.tracing import Program
from hkverify.model.formula import multiply

#: The first rows of a swarm's state. Complex numbers take two. Then come q, p and the tangent.
ACTION, KEPT, WEIGHT, PREFACTOR, PHASE, COORDINATES = 0, 1, 2, 4, 6, 7
#: The columns of a schedule, which has one entry for each evaluation of the potential. If SLOT is
#: not negative, the entry begins with the kick that ends a step, and looks at the ensemble.
SLOT, LAST_KICK, KICK, DRIFT, DIRECTION, COLUMNS = range(6)


@dataclass(frozen=True)
class StepKernel:
    """`potential` gives V, the gradient and the Hessian's `entries`; `overlap` gives ⟨g|ψ₀⟩."""

    dimension: int
    coupled: bool
    potential: Program
    entries: tuple[tuple[int, int], ...]
    overlap: Program | None
    discards: bool

    @property
    def lanes(self) -> int:
        """Wide vectors hide an operation's latency, but a block's matrix must fit the L1 cache.

        The count must divide SUBSETS: a whole vector is added to the autocorrelation's sums.
        """
        if not self.coupled:
            return 16 if self.dimension == 1 else 8
        return 16 if self.dimension <= 8 else 8 if self.dimension <= 18 else 4

    @property
    def blocks(self) -> int:
        return 8 if self.dimension == 1 else 32 // self.lanes if self.dimension <= 6 else 1

    @property
    def small(self) -> bool:
        """If so, constants and the potential's terms stay in registers between looks.

        A larger step would spill them, and only take longer to compile.
        """
        return self.dimension <= 3 and len(self.potential.operations) <= 200

    def emit(self, arrays: Sequence[Memory], sizes: Sequence[Lanes]) -> None:
        state, work, schedule, sums, *constants = arrays
        if self.small:
            constants = [Constants(x.builder, x.pointer, x.count) for x in constants]
        rows, columns, entries = sizes
        builder = state.builder

        @contextmanager
        def each_block() -> Iterator[tuple[_Block, Lanes]]:
            with loop(builder, self.blocks) as k:
                memory = work.shifted(k * (rows + len(self.potential.outputs)) * self.lanes)
                yield _Block(self, memory, *constants), first + k * self.lanes

        def in_one_pass(entry: list[Lanes]) -> None:
            with each_block() as (block, _):
                block.kick(entry[KICK], block.evaluate())
                block.drift(entry[DRIFT], entry[DIRECTION])

        def in_passes(entry: list[Lanes]) -> None:
            with each_block() as (block, _):
                for k, term in enumerate(block.evaluate()):
                    block.terms[k] = term
            with when(entry[SLOT] > -1.0):
                with each_block() as (block, _):
                    block.kick(entry[LAST_KICK], block.terms)
                    block.look()
                if self.overlap:
                    slot = sums.shifted(entry[SLOT].to_int() * (3 * SUBSETS))
                    with each_block() as (block, column):
                        for k, part in enumerate(block.term(self.overlap)):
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
                    looks = entry[SLOT] > -1.0
                    with when(looks):
                        in_passes(entry)
                    with when(~looks):
                        in_one_pass(entry)
                else:
                    in_passes(entry)
            with each_block() as (block, column), loop(builder, rows) as row:
                state.store(row * columns + column, block.state[row])


class _Block:
    """One vector of trajectories: rows for the potential's terms, then the state's rows."""

    def __init__(
        self,
        kernel: StepKernel,
        memory: Memory,
        scalars: Memory,
        widths: Memory,
        parameters: Memory,
        state_parameters: Memory,
    ) -> None:
        self.kernel, self.size = kernel, kernel.dimension
        self.parameters, self.state_parameters = parameters, state_parameters
        self.inverse_hbar, self.limit, self.inverse_mass = (
            scalars[0],
            scalars[1],
            scalars.shifted(2),
        )
        first = len(kernel.potential.outputs)
        self.terms, self.state = Rows(memory, 0), Rows(memory, first)
        self.q, self.p = (Rows(memory, first + COORDINATES + k * self.size) for k in (0, 1))
        kind = CoupledTangent if kernel.coupled else ModeTangent
        self.tangent = kind(self.size, memory, first + COORDINATES + 2 * self.size, widths)

    def evaluate(self) -> list[Lanes]:
        q = [self.q[k] for k in range(self.size)]
        return self.kernel.potential.replay(q, self.parameters)

    def kick(self, tau: Lanes, terms: list[Lanes] | Rows) -> None:
        self.state[ACTION] -= tau * terms[0]
        for k in range(self.size):
            self.p[k] -= tau * terms[1 + k]
        for k, (i, j) in enumerate(self.kernel.entries, 1 + self.size):
            self.tangent.kick(i, j, tau * terms[k])

    def drift(self, tau: Lanes, direction: Lanes) -> None:
        for k in range(self.size):
            rate, p = tau * self.inverse_mass[k], self.p[k]
            self.q[k] += rate * p
            self.state[ACTION] += 0.5 * rate * p * p
        self.tangent.drift(tau, direction, self.inverse_mass)

    def look(self) -> None:
        prefactor, phase = self.tangent.prefactor()
        self.state[PREFACTOR], self.state[PREFACTOR + 1] = prefactor
        self.state[PHASE] = phase + self.state[ACTION] * self.inverse_hbar

    def term(self, overlap: Program) -> tuple[Lanes, Lanes, Lanes]:
        """Each trajectory's term of the autocorrelation, and its squared modulus."""
        state = self.state
        point = [*(state[COORDINATES + k] for k in range(2 * self.size)), state[PHASE]]
        real, imaginary = overlap.replay(point, self.state_parameters)
        prefactor = state[PREFACTOR], state[PREFACTOR + 1]
        amplitude = multiply((state[WEIGHT], state[WEIGHT + 1]), prefactor)
        real, imaginary = multiply(amplitude, (real, -imaginary))
        if self.kernel.discards:
            near = sum(map(abs, point[1:]), abs(point[0])) < FAR
            square = prefactor[0] * prefactor[0] + prefactor[1] * prefactor[1]
            state[KEPT] = (near & (square <= self.limit * self.limit)).select(state[KEPT], 0.0)
            real, imaginary = ((state[KEPT] > 0.0).select(x, 0.0) for x in (real, imaginary))
        return real, imaginary, real * real + imaginary * imaginary
