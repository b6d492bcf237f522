"""The method's error in any number of coupled modes, from how far it misses Schrödinger's equation.

Each frozen Gaussian misses the equation by a known factor. With u = x − q and K = γm⁻¹γ,

    (iħ ∂/∂t − H) R e^(iS/ħ) g = r(x) R e^(iS/ħ) g,
    r(x) = iħ Ṙ/R − ħ Tr(γm⁻¹)/2 + u·Ku/2 + V(q) + ∇V(q)·u − V(x).

Their sum ψ therefore has the complex energy ε = ⟨χ|iħ ∂/∂t − H|ψ⟩ / ⟨χ|ψ⟩ too much, and is off by
about the factor exp(−iεt/ħ). The real part of ε is the shift of the levels, and the imaginary part
a drift of the norm. Neither depends on the frozen width, so other widths cannot show them.

The bra χ is a Gaussian that follows the packet's middle. That needs no pairs of trajectories, and
no model of the potential. An error that leaves χ's part of ψ alone is not seen.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e

from hkverify.accuracy.findings import Allowance, Finding, Gap, gap_of, running_maximum
from hkverify.accuracy.modes import Modes
from hkverify.accuracy.side_runs import is_typical, sobol_sample
from hkverify.arrays import Array
from hkverify.engines import cost
from hkverify.engines.pilot import follow
from hkverify.engines.step_error import scattered_steps
from hkverify.model.minimum import hessians, nearest_well
from hkverify.model.problem import Problem
from hkverify.model.states.gaussian import Gaussian
from hkverify.model.states.state import Packet
from hkverify.observables.estimate import SideSignals
from hkverify.runs.job import Job
from hkverify.runs.result import Result
from hkverify.sampling.densities import Husimi

#: ω·dt for the fastest vibration. In the fourth order, the step then adds 1e-6 of the energy to ε.
_PHASE_PER_STEP = 0.2
#: γ is changed by at most this factor. It matters to narrow features, and free modes suit none.
_MOST_CHANGE = 2
#: ε hardly changes with time, so it is taken from this many steps at most: about 20 periods.
_MOST_STEPS = 600
#: It is averaged over this many times. Its noise comes from the trajectories, and not from these.
_TIMES = 24
#: The most of these trajectories that can be afforded. 2048 typically fix ε to a seventh.
_SIZES = [2**k for k in range(13, 7, -1)]
_SCRAMBLES = 8
#: The values of V for one mean over a Gaussian. That mean is exact for a quartic potential.
_NODES = 5


class _Terms(NamedTuple):
    """The frozen Gaussians at one time: q and p (D, N), R e^(iS/ħ) (N,), and iħ Ṙ/R (N,)."""

    q: Array
    p: Array
    factor: Array
    rate: Array


def measure(
    job: Job, result: Result, modes: Modes, cuts: Finding[Gap], allowance: Allowance
) -> Finding[Gap]:
    """A `Gap` for each of the job's observables, and the number "shift", the real part of ε.

    ε is that of the state's largest packet. It holds the error of the `cuts` too, and the signals
    have only what goes beyond theirs.
    """
    problem = job.problem
    left_out, known = cuts.numbers["left_out"], cuts.numbers["shift"]
    packet = max(problem.state.packets(problem.hbar), key=lambda x: x.share)
    starts = [(packet.q, packet.p), *_bottom_of_well(job, packet)]
    seconds = allowance.seconds / len(starts)
    found = [_without_noise(_energies(_probe(job, modes, *z), job, seconds)) for z in starts]
    # What the noise could hide counts as error, as far as no cut has looked there.
    shifts = [math.hypot(energy.real, left_out * noise) for energy, noise in found]
    energy, _ = found[0]

    gaps, signals = {}, {}
    for name, what in job.observe.items():
        estimate = result[name]
        times = estimate.times / problem.hbar
        if estimate.has_phase:
            modulus = np.sqrt(np.clip(estimate.inner(estimate), 0, 1))
            error = modulus * _parted(shifts[0], abs(energy.imag), times)
        else:
            # A common phase cancels here. The differences between the levels' shifts do not.
            error = estimate.scale * left_out * _parted(_beyond(shifts[0], known), 0, times)
        gaps[name] = Gap(running_maximum(error, estimate.steps), 0 * error)
        if what.bra(problem):
            shift = _beyond(max(shifts), known if name in cuts.signals else 0)
            pair = np.array([estimate.value, estimate.value * np.exp(1j * shift * times)])
            signals[name] = SideSignals("method", pair, np.array([[1.0, -1.0]]))
    return Finding(gaps, signals, {"shift": energy.real})


def _bottom_of_well(job: Job, packet: Packet) -> list[tuple[Array, Array]]:
    """Its q and p, if a spectrum's lowest lines may have another shift than the `packet`."""
    problem = job.problem
    well = nearest_well(problem) if job.bras else None
    if well is None:
        return []
    q, p = well.centre, np.zeros(problem.dimension)
    state = Gaussian(packet.q, packet.p, packet.gamma)
    weight = abs(state.overlaps(q[:, None], p[:, None], packet.gamma, problem.hbar).item()) ** 2
    return [(q, p)] if weight < 0.8 else []  # else the packet's own probe will do


def _beyond(whole: float, part: float) -> float:
    """What must be added in squares to the `part` to reach the `whole`."""
    return math.sqrt(max(whole**2 - part**2, 0))


def _parted(shift: float, growth: float, times: Array) -> Array:
    """How far 1 is from a number whose phase and modulus drift at those rates; at most 2."""
    return np.abs(1 - np.exp(1j * np.minimum(shift * times, np.pi) - growth * times))


def _without_noise(energies: Array) -> tuple[complex, float]:
    """The scrambles' mean, shrunk by its noise; and the least modulus that could show."""
    products = np.outer(energies.conj(), energies).real
    size, resolution = gap_of(products[None], np.zeros(1))
    return complex(size.item() * np.sign(energies.mean())), resolution.item()


def _energies(problem: Problem, job: Job, seconds: float) -> Array:
    """ε from each of some independent scrambles. A time counts with the weight |⟨χ|ψ⟩|²."""
    size = next((n for n in _SIZES if _seconds(problem, job, n) <= seconds), _SIZES[-1])
    sample = sobol_sample(problem, Husimi(), size, _SCRAMBLES, job.seed)
    rng = np.random.default_rng(job.seed)
    overlaps, residuals = [], []
    for terms in _follow(problem, job.engine, sample.q, sample.p):
        counted = is_typical(terms.factor) & np.isfinite(terms.rate)
        if not counted.any():
            break
        terms = _Terms(*(x[..., counted] for x in terms))
        shares = sample.probability[counted] / sample.probability[counted].sum()
        bra = Gaussian(terms.q @ shares, terms.p @ shares, problem.gamma)
        own, missed = np.zeros((2, size), complex)
        own[counted] = sample.weight[counted] * terms.factor
        own[counted] *= bra.overlaps(terms.q, terms.p, problem.gamma, problem.hbar).conj()
        missed[counted] = own[counted] * _mean_residual(problem, terms, bra, rng)
        overlaps.append(own.mean())
        residuals.append(np.nan_to_num(missed).reshape(_SCRAMBLES, -1).mean(axis=1))
    return np.conj(overlaps) @ np.array(residuals) / np.linalg.norm(overlaps) ** 2


def _probe(job: Job, modes: Modes, q: Array, p: Array) -> Problem:
    """The problem with the frozen Gaussian at q, p as its state, and a step that adds no error.

    Its width suits the modes. Then r vanishes in those that are harmonic, and they add no noise
    however many there are.
    """
    problem = job.problem
    own = np.diagonal(modes.gamma)
    suited = np.sqrt(np.abs(modes.curvatures.mean(axis=1)))
    suited = np.clip(suited, own / _MOST_CHANGE, own * _MOST_CHANGE)
    gamma = modes.inverse.T * suited @ modes.inverse
    gamma = (gamma + gamma.T) / 2
    frequency = max(modes.fastest(range(problem.dimension)), suited.max())
    time = job.last_step * problem.dt
    steps = max(math.ceil(time * frequency / _PHASE_PER_STEP), 3 * _TIMES)
    return replace(
        problem,
        state=Gaussian(q, p, gamma),
        gamma=gamma,
        dt=time / steps,
        steps=min(steps, _MOST_STEPS),
        integrator="order4",
    )


def _seconds(problem: Problem, job: Job, size: int) -> float:
    """The reckoned time for that many trajectories."""
    moving = cost.seconds(problem.steps * cost.step_operations(problem), job.engine)
    values = _TIMES * (3 + _NODES + 3)  # the derivatives take as long as three values
    return size * (moving + values * cost.point_seconds(problem))


def _follow(problem: Problem, engine: str, q: Array, p: Array) -> Iterator[_Terms]:
    """The terms at scattered times. Ṙ/R is the change from the step before to the step after."""
    middles = 1 + 3 * scattered_steps(problem.steps // 3, _TIMES)
    frames = follow(problem, engine, q, p, np.add.outer(middles, [-1, 0, 1]).ravel())
    copies = ((x.q.copy(), x.p.copy(), x.prefactor * np.exp(1j * x.phase)) for x in frames)
    zero_point = _zero_point(problem)
    for three in zip(copies, copies, copies, strict=True):
        qs, ps, factors = zip(*three, strict=True)
        kinetic = np.array([problem.kinetic_energy(x) for x in ps])
        potential = np.array([problem.potential.survey(x) for x in qs])
        lagrangian = np.array([1, 4, 1]) / 6 @ (kinetic - potential)  # Simpson's rule
        # Without the action and a harmonic R, the phase turns too little to wrap around.
        expected = np.exp(2j * problem.dt * (lagrangian - zero_point) / problem.hbar)
        change = np.log(factors[2] / (factors[0] * expected))
        rate = zero_point + 1j * problem.hbar * change / (2 * problem.dt)
        yield _Terms(qs[1], ps[1], factors[1], rate)


def _zero_point(problem: Problem) -> float:
    """ħ Tr(γm⁻¹)/2."""
    return problem.hbar / 2 * float((np.diagonal(problem.gamma) / problem.mass).sum())


def _mean_residual(
    problem: Problem, terms: _Terms, bra: Gaussian, rng: np.random.Generator
) -> Array:
    """⟨χ|r|g⟩ / ⟨χ|g⟩ (N,), without bias but with noise.

    χ* g is a normal distribution with a complex mean: u = middle + root · (ξ + iη), where ξ is
    standard normal. The quadratic part of r has a closed form. The rest is drawn at one ξ across
    η, and along η it is continued to the complex mean by a polynomial.
    """
    root = np.linalg.cholesky(problem.hbar / 2 * np.linalg.inv(problem.gamma))
    middle = (bra.q[:, None] - terms.q) / 2
    eta = root.T @ (terms.p - bra.p[:, None]) / problem.hbar
    here = problem.terms(terms.q)
    gradient = here.gradient_array()
    hessian = hessians(problem, terms.q[:, :64]).mean(axis=-1)  # of the parabola taken out of V

    mismatch = problem.gamma / problem.mass @ problem.gamma - hessian
    mean = middle + 1j * root @ eta
    quadratic = ((mean * (mismatch @ mean)).sum(axis=0) + np.trace(root.T @ mismatch @ root)) / 2

    length = np.linalg.norm(eta, axis=0)
    along = eta / length
    across = rng.standard_normal(eta.shape)
    across -= along * (along * across).sum(axis=0)
    rest = np.zeros(len(length), complex)
    for node, weight in zip(*_complex_quadrature(length), strict=True):
        u = middle + root @ (across + node * along)
        parabola = here.value + (u * (gradient + hessian @ u / 2)).sum(axis=0)
        rest += weight * (parabola - problem.potential.survey(terms.q + u))
    return terms.rate - _zero_point(problem) + quadratic + rest


def _complex_quadrature(shifts: Array) -> tuple[Array, Array]:
    """Real nodes (K,) and weights (K, N) for the means of f(ξ + i·shift), with ξ standard normal.

    f is expanded in the Hermite polynomials Heₙ, and the mean of each is (i·shift)ⁿ.
    """
    nodes, weights = hermite_e.hermegauss(_NODES)
    polynomials = hermite_e.hermevander(nodes, _NODES - 1)
    projections = weights[:, None] * polynomials / (weights @ polynomials**2)
    return nodes, projections @ np.vander(1j * shifts, _NODES, increasing=True).T
