"""The kernel that takes Verlet steps, one block of trajectories at a time."""

from collections.abc import Sequence
from dataclasses import dataclass

from hkverify.engines.base import FAR, SUBSETS
from hkverify.engines.compiled.lanes import Lanes, Memory, Rows, loop, when
from hkverify.engines.compiled.tangent import CoupledTangent, ModeTangent
from hkverify.engines.compiled.tracing import Program
from hkverify.formula import multiply

#: The first rows of a swarm's state. Complex numbers take two. Then come q, p and the tangent.
ACTION, KEPT, WEIGHT, PREFACTOR, PHASE, COORDINATES = 0, 1, 2, 4, 6, 7
#: The columns of a schedule, which has one entry for each evaluation of the potential. After the
#: drift and the kick, an entry whose SLOT is not negative looks at the ensemble and kicks again.
DRIFT, DIRECTION, KICK, SLOT, RESUME, COLUMNS = range(6)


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
        # Several vectors in flight hide an operation's latency; too many leave the L1 cache.
        import os

        return int(os.environ.get("LANES", 8 if self.coupled else 16))

    def emit(self, arrays: Sequence[Memory], sizes: Sequence[Lanes]) -> None:
        state, work, schedule, *_ = arrays
        rows, columns, entries = sizes
        builder, block = state.builder, Rows(work, 0)
        with loop(builder, columns, step=self.lanes) as first:
            with loop(builder, rows) as row:
                block[row] = state.load(row * columns + first)
            with loop(builder, entries) as entry:
                self._entry(arrays, [schedule[entry * COLUMNS + k] for k in range(COLUMNS)], first)
            with loop(builder, rows) as row:
                state.store(row * columns + first, block[row])

    def _entry(self, arrays: Sequence[Memory], entry: Sequence[Lanes], first: Lanes) -> None:
        _, work, _, sums, scalars, inverse_mass, widths, parameters, state_parameters = arrays
        size, block = self.dimension, Rows(work, 0)
        q, p = Rows(work, COORDINATES), Rows(work, COORDINATES + size)
        kind = CoupledTangent if self.coupled else ModeTangent
        tangent = kind(size, work, COORDINATES + 2 * size, widths)

        for k in range(size):
            distance = entry[DRIFT] * inverse_mass[k] * p[k]
            q[k] += distance
            block[ACTION] += 0.5 * distance * p[k]
        tangent.drift(entry[DRIFT], entry[DIRECTION], inverse_mass)
        value, *derivatives = self.potential.replay([q[k] for k in range(size)], parameters)

        def kick(tau: Lanes) -> None:
            block[ACTION] -= tau * value
            for k in range(size):
                p[k] -= tau * derivatives[k]
            tangent.kick(tau, dict(zip(self.entries, derivatives[size:], strict=True)))

        kick(entry[KICK])
        with when(entry[SLOT] > -1.0):
            prefactor, phase = tangent.prefactor()
            block[PREFACTOR], block[PREFACTOR + 1] = prefactor
            block[PHASE] = phase + block[ACTION] * scalars[0]
            if self.overlap:
                at = entry[SLOT].to_int() * (3 * SUBSETS) + (first & (SUBSETS - 1))
                for k, part in enumerate(self._term(block, scalars[1], state_parameters)):
                    sums.add(at + k * SUBSETS, part)
            kick(entry[RESUME])

    def _term(self, block: Rows, limit: Lanes, parameters: Memory) -> tuple[Lanes, Lanes, Lanes]:
        """Each trajectory's term of the autocorrelation, and its squared modulus."""
        assert self.overlap
        point = [*(block[COORDINATES + k] for k in range(2 * self.dimension)), block[PHASE]]
        prefactor = block[PREFACTOR], block[PREFACTOR + 1]
        overlap = self.overlap.replay(point, parameters)
        amplitude = multiply((block[WEIGHT], block[WEIGHT + 1]), prefactor)
        real, imaginary = multiply(amplitude, (overlap[0], -overlap[1]))
        if self.discards:
            near = sum(map(abs, point[1:]), abs(point[0])) < FAR
            small = prefactor[0] * prefactor[0] + prefactor[1] * prefactor[1] <= limit * limit
            block[KEPT] = (near & small).select(block[KEPT], 0.0)
            real, imaginary = ((block[KEPT] > 0.0).select(x, 0.0) for x in (real, imaginary))
        return real, imaginary, real * real + imaginary * imaginary
