"""From the summed signals to levels and their errors.

For a trial state n, the damped transform of U(t)|n⟩ at its line is a *filtered state* φ_n: a
mixture of only the eigenstates under that line. If the block's φ span them, then

    A = ⟨bra|H|φ⟩ ⟨bra|φ⟩⁻¹

has their energies as its eigenvalues, however close they lie. All states are real, so the signal at
−t is the conjugate of that at t, and the transform over all times is the real part of that over
t ≥ 0.

A level is an eigenvalue of its block's A, with trial states as bras. Each error comes from making A
in another way, and seeing how far that moves the level.
"""

from typing import NamedTuple, Self

import numpy as np

from hkverify.arrays import Array
from hkverify.formula.polynomial import Quanta
from hkverify.observables.estimate import PARTS, LevelsEstimate
from hkverify.observables.transform import damped_weights
from hkverify.vibrations.settings import Settings, StateBlock

#: The last axis of the signals: ⟨bra|U(t)|n⟩ with harmonic and with trial bras, and both with H.
PLAIN, TRIAL, PLAIN_H, TRIAL_H = range(4)


class Filter(NamedTuple):
    """Gaussian damping over the time τ, and a transform at one energy (B,) for each ket."""

    times: Array
    damping_time: float
    energies: Array
    hbar: float

    def weights(self) -> Array:
        """(T, B), by the trapezoid rule. A line of weight w gets the height w."""
        damping = damped_weights(self.times, self.damping_time)
        damping /= damping.sum()
        return damping[:, None] * np.exp(1j * np.outer(self.times, self.energies) / self.hbar)

    def __call__(self, signals: Array) -> Array:
        """(..., bras, kets) for signals (..., T, bras, kets)."""
        return np.einsum("tn,...tmn->...mn", self.weights(), signals).real

    def centred(self, signals: Array) -> "Filter":
        """Itself, moved to the lines of the signals (T, B, B, 4), by at most a width at a time."""
        width = self.hbar / self.damping_time
        moved = self
        for _ in range(8):  # one move would do for a line that is alone
            heights = np.diagonal(moved(signals[..., TRIAL]))
            moments = np.diagonal(moved(signals[..., TRIAL_H])) - moved.energies * heights
            move = np.clip(moments / np.abs(heights), -width, width)
            moved = moved._replace(energies=moved.energies + move)
        return moved

    def mixed(self, signals: Array, bra: int, bra_with_h: int) -> Array:
        """A (..., B, B) for signals (..., T, B, B, 4), with the exact H acting to the left."""
        with_h = self(signals[..., bra_with_h])
        return _effective(with_h, self(signals[..., bra]), self(signals[..., TRIAL]))

    def phase(self, signals: Array) -> Array:
        """A (B, B) with iħ d/dt in the place of H. By parts, that acts on the filter."""
        rate = 1j * self.hbar * self.times / self.damping_time**2
        factors = self.energies + rate[:, None]
        plain = signals[..., PLAIN]
        return _effective(self(plain * factors[:, None, :]), self(plain), self(signals[..., TRIAL]))


def _effective(with_h: Array, overlaps: Array, trial_overlaps: Array) -> Array:
    """A, for any bras in the basis of the trial states, so that all can be compared.

    It is not quite symmetric, as those are not orthogonal, and noise can make two equal eigenvalues
    a complex pair. So their real parts are put on the eigenvectors of its symmetric part.
    """
    matrix = trial_overlaps @ np.linalg.solve(overlaps, with_h) @ np.linalg.inv(trial_overlaps)
    energies = np.sort(np.linalg.eigvals(matrix).real, axis=-1)
    vectors = np.linalg.eigh(matrix + matrix.swapaxes(-1, -2))[1]
    return np.asarray(np.einsum("...mj,...j,...nj->...mn", vectors, energies, vectors))


#: An energy is rounded to about this share of itself. In a harmonic well that is its whole error.
_ROUNDING = 1e-13
#: A level is one of a resonance if another has this share of its state: a usual mark of strong
#: mixing, at which a coupling is over a third of the gap and perturbation theory is 10% off.
_RESONANT = 0.1
#: Eigenvalues are one degenerate level if they lie within this many sampling errors.
_DEGENERATE = 4
#: The errors hold while a transition lies between these multiples of the harmonic one. Below, the
#: state reaches out to where the Hermite series is a guess; above, it is no longer near its trial
#: state. In wells of five shapes, errors beyond these limits were up to 40 times too small.
_SOFTEST = 0.8
_STIFFEST = 1.5


class Signals(NamedTuple):
    """The sums at T `steps`, in G independent subsets of `counts` (G,) trajectories."""

    steps: Array
    #: (T, G, pairs, 4). The last axis is `PLAIN`, `TRIAL`, `PLAIN_H`, `TRIAL_H`.
    sums: Array
    counts: Array
    #: For each block, the pair (B, B) of each bra and ket.
    places: list[Array]
    #: (T,): the share of the ground state's trajectories that were discarded.
    lost: Array


class ListedStates(NamedTuple):
    """What is known of the K listed `states` (K, D) before the run."""

    states: Array
    #: (K,), above the potential's value `bottom` at the minimum.
    harmonic: Array
    #: (K,): the error from what the Hamiltonian leaves out of the potential.
    misfit: Array
    bottom: float


class Variants(NamedTuple):
    """One quantity, found in several ways. The jackknife's have a first axis, of the subsets."""

    mixed: Array
    #: Without each subset in turn.
    jackknife: Array
    #: With less damping time.
    shorter: Array
    #: From the phase alone.
    phase: Array
    #: With the harmonic states as bras.
    plain: Array
    plain_jackknife: Array

    def mean_in(self, vector: Array) -> Self:
        """For matrices, their mean values in a unit vector."""
        return type(self)(*(matrix @ vector @ vector for matrix in self))

    def above(self, other: Self) -> Self:
        return type(self)(*(own - theirs for own, theirs in zip(self, other, strict=True)))

    def sampling_error(self) -> float:
        return _jackknife_error(self.jackknife)

    def residual(self) -> float:
        """The share of a harmonic bra's error that is left in the trial state.

        The noise measures it: a mixed estimate's noise is in proportion to ‖(H − E)|bra⟩‖.
        """
        plain_noise = _jackknife_error(self.plain_jackknife) + _ROUNDING * abs(float(self.mixed))
        return min(self.sampling_error() / plain_noise, 1.0)

    def method_error(self, residual: float) -> float:
        """What the filtered state's own faults cause, those from lost trajectories among them.

        If it were exact, the three estimates would agree. The other two feel its faults in full,
        and either can agree with the mixed one by chance. That feels only the share `residual`.
        """
        return residual * float(np.hypot(self.phase - self.mixed, self.plain - self.mixed))

    def damping_error(self) -> float:
        return abs(float(self.shorter - self.mixed))


def _jackknife_error(values: Array) -> float:
    return float(np.sqrt((len(values) - 1) * values.var()))


class Level(NamedTuple):
    """One listed state's level. `LevelsEstimate` explains the fields."""

    energy: Variants
    resonance_error: float
    weight: float
    partner: Quanta
    other_energy: float
    other_weight: float


def estimate_levels(
    signals: Signals, settings: Settings, listed: ListedStates, hbar: float
) -> LevelsEstimate:
    times = signals.steps * settings.dt
    # The action holds the potential's value at the minimum, and H does not.
    from_bottom = np.exp(1j * listed.bottom * times / hbar)[:, None, None, None]
    solved: dict[Quanta, Level] = {}
    for block, places in zip(settings.blocks, signals.places, strict=True):
        sums = np.moveaxis(signals.sums[:, :, places], 1, 0) * from_bottom
        matrices, areas = _matrices(sums, signals.counts, times, settings.damping_time, hbar)
        solved |= zip(block.states, _solve(block, matrices, areas), strict=False)
    found = [solved[state] for state in map(tuple, listed.states.tolist())]

    energies = listed.bottom + np.array([level.energy.mixed for level in found])
    energy_parts, transition_parts = _error_parts(found, settings.step_error, listed.misfit)
    rounding = _ROUNDING * (abs(listed.bottom) + listed.harmonic)
    energy_parts[0] += rounding
    transition_parts[0, 1:] += rounding[1:]
    vague = _vague(listed, energies)
    for parts in energy_parts, transition_parts:
        parts[PARTS.index("method"), vague] = np.inf
    return LevelsEstimate(
        steps=signals.steps,
        times=times,
        value=energies,
        error=energy_parts[0],
        states=listed.states,
        harmonic=listed.bottom + listed.harmonic,
        phase_estimate=listed.bottom + np.array([level.energy.phase for level in found]),
        energy_parts=energy_parts,
        transition_parts=transition_parts,
        weight=np.array([level.weight for level in found]),
        partners=np.array([level.partner for level in found]),
        other_energy=listed.bottom + np.array([level.other_energy for level in found]),
        other_weight=np.array([level.other_weight for level in found]),
        bottom=listed.bottom,
        lost=float(np.average(signals.lost, weights=damped_weights(times, settings.damping_time))),
    )


def _vague(listed: ListedStates, energies: Array) -> Array:
    """Which levels (K,) are too far from their harmonic states for the method's error to show."""
    transitions = energies - energies[0]
    harmonic = listed.harmonic - listed.harmonic[0]
    far = (transitions < _SOFTEST * harmonic) | (transitions > _STIFFEST * harmonic)
    # A state with more quanta in the same modes may seem near, by taking another's level.
    return np.all(listed.states[:, None] >= listed.states[far], axis=2).any(axis=1)


def _matrices(
    sums: Array, counts: Array, times: Array, damping_time: float, hbar: float
) -> tuple[Variants, Array]:
    """A block's A in all its variants, from its sums (G, T, B, B, 4).

    With it comes the weight (B,) that each state has under its own line. It is the square of
    ⟨harmonic state|φ⟩/⟨trial state|φ⟩, in which the loss of trajectories cancels.
    """
    total = sums.sum(axis=0)
    signals = total / counts.sum()
    without_each = total - sums  # A is a ratio, so these need no dividing
    at_start = np.diagonal(signals[0, ..., TRIAL_H]) / np.diagonal(signals[0, ..., TRIAL])
    filtered = Filter(times, damping_time, at_start.real, hbar).centred(signals)
    shorter = filtered._replace(damping_time=0.5**0.5 * damping_time)  # which halves τ²
    matrices = Variants(
        mixed=filtered.mixed(signals, TRIAL, TRIAL_H),
        jackknife=filtered.mixed(without_each, TRIAL, TRIAL_H),
        shorter=shorter.mixed(signals, TRIAL, TRIAL_H),
        phase=filtered.phase(signals),
        plain=filtered.mixed(signals, PLAIN, PLAIN_H),
        plain_jackknife=filtered.mixed(without_each, PLAIN, PLAIN_H),
    )
    areas = np.diagonal(filtered(signals[..., PLAIN])) / np.diagonal(filtered(signals[..., TRIAL]))
    return matrices, np.minimum(areas**2, 1)


def _assigned(vectors: Array, listed: int) -> Array:
    """A column of its own (listed,) for each of the first states, with the most weight in all."""
    from scipy import optimize  # slow to import

    return np.asarray(optimize.linear_sum_assignment(vectors[:listed] ** 2, maximize=True)[1])


def _solve(block: StateBlock, matrices: Variants, areas: Array) -> list[Level]:
    """The levels of a block's listed states."""
    energies, vectors = np.linalg.eigh(matrices.mixed)
    eigenvalues = [matrices.mean_in(vector) for vector in vectors.T]
    columns = _assigned(vectors, len(block.omitted))
    mixing_errors = _mixing_errors(matrices, vectors[:, columns])
    found = []
    for row, column in enumerate(columns):
        gaps = [each.above(eigenvalues[column]) for each in eigenvalues]
        same = np.array([abs(gap.mixed) <= _DEGENERATE * gap.sampling_error() for gap in gaps])
        shares = vectors[row] ** 2
        level = Level(
            energy=eigenvalues[column],
            resonance_error=float(np.hypot(mixing_errors[row], block.omitted[row])),
            weight=float(areas[row] * shares[same].sum()),
            partner=(-1,) * len(block.states[0]),
            other_energy=np.nan,
            other_weight=np.nan,
        )
        other = np.where(same, 0, shares).argmax()
        if shares[~same].sum() >= _RESONANT:
            exchange = np.abs(vectors[:, column] * vectors[:, other])  # large for what both share
            exchange[row] = 0
            level = level._replace(
                partner=block.states[exchange.argmax()],
                other_energy=energies[other],
                other_weight=areas[row] * shares[other],
            )
        found.append(level)
    return found


def _mixing_errors(matrices: Variants, vectors: Array) -> Array:
    """The error (L,) in the listed levels, with those `vectors` (B, L), from how the states mix.

    The other errors hold the vectors fixed. But the gaps between a block's states have errors too,
    and may even give a state's larger part to another level. Then this covers the splitting.
    """
    size, listed = vectors.shape
    diagonal = [matrices.mean_in(unit) for unit in np.eye(size)]
    errors = []
    for own in diagonal:
        gap = own.above(diagonal[0])
        parts = gap.sampling_error(), gap.method_error(own.residual()), gap.damping_error()
        errors.append(np.linalg.norm(parts))
    # The block is solved many times, with its diagonal shifted at random within those errors.
    shifts = np.random.default_rng(0).standard_normal((200, size)) * errors
    shifted = matrices.mixed + shifts[:, None] * np.eye(size)
    drawn = [
        energies[_assigned(turned, listed)]
        for energies, turned in zip(*np.linalg.eigh(shifted), strict=True)
    ]
    with_fixed_vectors = np.einsum("ml,dmn,nl->dl", vectors, shifted, vectors)
    return np.sqrt(((drawn - with_fixed_vectors) ** 2).mean(axis=0))


def _error_parts(found: list[Level], step_error: float, misfit: Array) -> tuple[Array, Array]:
    """The parts (6, K) of the errors of the energies, and those of the transitions."""
    ground = found[0]
    of_energies = []
    of_transitions = []
    for level, own_misfit in zip(found, misfit, strict=True):
        residual = level.energy.residual()
        # These do not cancel in a transition, as far as anything tells.
        own = level.resonance_error, residual * step_error, own_misfit
        of_energies.append([*_measured_parts(level.energy, residual), *own])
        transition = level.energy.above(ground.energy)
        with_ground = np.hypot(own, of_energies[0][-len(own) :])
        of_transitions.append([*_measured_parts(transition, residual), *with_ground])
    of_transitions[0] = [0.0] * len(of_transitions[0])
    return np.transpose(of_energies), np.transpose(of_transitions)


def _measured_parts(variants: Variants, residual: float) -> list[float]:
    return [variants.sampling_error(), variants.method_error(residual), variants.damping_error()]
