"""A propagation problem, checked once and then immutable."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array, is_diagonal
from hkverify.formula.arithmetic import ARRAYS
from hkverify.model.integrators import INTEGRATORS
from hkverify.model.potentials.harmonic import parabola_of
from hkverify.model.potentials.potential import Potential, PythonPotential, Terms
from hkverify.model.states.state import State, as_state
from hkverify.texts import AUTO, Description
from hkverify.units import Units

#: Verlet is unstable from this ω·dt. The compositions last a little longer, but are useless.
_UNSTABLE = 2
#: The ω·dt that is proposed instead; a convention, at which Verlet's ω is off by 0.04%.
_PROPOSED = 0.1

#: A state suits the potential if its γ/mω is within this factor of 1. A forgotten mass is over
#: 1800, and puts the ratio off by its root, over 40.
_SUITABLE = 10
#: With such a state and no mass, a step is too long from this ω·dt: where Verlet's ω is 1% off, and
#: for a composition at half the limit of stability.
_TOO_LONG = {"verlet": 0.5, "composition": 1.0}

#: A centre at which the formula fails is moved by this share of the state's width; a convention.
_BESIDE = 1e-4
#: The gradient's change across that centre is compared with its change out to this many times as
#: far. In a smooth potential the first is 2/99 of the second; up to 1/_SMOOTH passes.
_FARTHER = 100
_SMOOTH = 10

#: The state's range of energies runs between these quantiles of this many points. They are
#: conventions, which leave two points below and four above.
_ENERGY_QUANTILES = (5e-4, 1 - 1e-3)
_ENERGY_POINTS = 4096

#: The positions for each centre at which a Python potential is checked and recognised. Their
#: values are stored in checkpoints, so this must not change.
_PROBES = 11
#: Given masses may differ from a force field's by this share, as after typing seven digits.
_SAME_MASS = 1e-6


class Differentiable(Protocol):
    """A user's own potential: methods of positions (N, D). A `hessian`, (N, D, D), is optional."""

    def value(self, q: Array, /) -> ArrayLike:
        """V, (N,)."""

    def gradient(self, q: Array, /) -> ArrayLike:
        """∇V, (N, D)."""


#: What may be given wherever a potential is asked for.
PotentialLike = Potential | Differentiable


@dataclass(frozen=True, eq=False)
class Problem:
    """The physics and its time grid. `pose` makes one.

    `mass` is (D,), and `gamma` (D, D) is the width of the frozen Gaussians, Eq. (5).
    """

    potential: Potential
    state: State
    dt: float
    steps: int
    mass: Array
    hbar: float
    gamma: Array
    integrator: str
    discard_above: float | None
    #: For messages; no part of the physics.
    units: Units
    #: Whether `discard_above` is yet to be chosen.
    open_limit: bool = False

    @property
    def dimension(self) -> int:
        return self.state.dimension

    @cached_property
    def centres(self) -> Array:
        """The positions (D, K) around which the initial state sits.

        A smooth formula may be 0/0 just there, as cosh(√(x² + y²)) is. Then they lie beside it.
        """
        clouds = self.state.clouds(2, self.gamma, self.hbar)  # those of the Husimi density
        centres = np.array([cloud.q for cloud in clouds]).T
        if self.terms(centres).finite():
            return centres
        step = _BESIDE * self.lengths[:, None]
        return centres + step if self._smooth_across(centres, step) else centres

    @cached_property
    def at_centres(self) -> Terms:
        """The potential at `centres`."""
        return self.terms(self.centres)

    def _smooth_across(self, q: Array, step: Array) -> bool:
        """False at a kink or a pole, where the gradient jumps by more than a Hessian explains."""
        left = self.terms(q - step)
        right = self.terms(q + step)
        farther = self.terms(q + _FARTHER * step)
        jump = right.gradient_array() - left.gradient_array()
        change = farther.gradient_array() - right.gradient_array()
        with np.errstate(all="ignore"):
            smooth = np.abs(jump).max() <= np.abs(change).max() / _SMOOTH
        return bool(smooth) and left.finite()

    @cached_property
    def coupled(self) -> bool:
        """Whether the Hessian or γ ties coordinates together; if not, work is linear in D."""
        pairs = self.at_centres.hessian
        return any(i != j for i, j in pairs) or not is_diagonal(self.gamma)

    @cached_property
    def quadratic(self) -> bool:
        """Whether the Hessian's formula is free of q. If so, Herman–Kluk is exact."""
        entries = self.at_centres.hessian.values()
        return not any(isinstance(entry, np.ndarray) for entry in entries)

    @cached_property
    def curvatures(self) -> Array:
        """The squared frequencies (K, D), rising, at the initial state's centres."""
        hessians = np.moveaxis(self.at_centres.hessian_matrix(), -1, 0)
        return np.linalg.eigvalsh(hessians / np.sqrt(np.outer(self.mass, self.mass)))

    @property
    def phase_per_step(self) -> float:
        """ω·dt for the fastest vibration at the initial state's centres."""
        return self.dt * float(np.sqrt(max(self.curvatures.max(), 0.0)))

    def scatter(self, size: int) -> tuple[Array, Array]:
        """Fixed points q, p (D, size), spread like the Wigner functions of the state's packets."""
        packets = self.state.packets(self.hbar)
        normals = _fixed_normals(self.dimension, size)
        shares = [packet.share for packet in packets]
        borders = np.rint(size * np.cumsum(shares[:-1])).astype(int)
        scale = np.sqrt(self.hbar / 2)
        parts = []
        for packet, (x, y) in zip(packets, np.split(normals, borders, axis=2), strict=True):
            # The covariances are ħγ⁻¹/2 for q and ħγ/2 for p.
            root = np.linalg.cholesky(packet.gamma)
            q = packet.q[:, None] + scale * np.linalg.solve(root.T, x)
            p = packet.p[:, None] + scale * (root @ y)
            parts.append([q, p])
        q, p = np.concatenate(parts, axis=2)
        return q, p

    @cached_property
    def energy_range(self) -> Array:
        """The energies (2,) between which all but about a thousandth of the state lies."""
        q, p = self.scatter(_ENERGY_POINTS)
        energies = self.potential.survey(q) + self.kinetic_energy(p)
        at_centres = self.potential.survey(self.centres)  # finite, even if nothing else is
        finite = np.append(energies[np.isfinite(energies)], at_centres)
        return np.quantile(finite, _ENERGY_QUANTILES)

    def terms(self, q: Array) -> Terms:
        """The potential at positions `q` (D, N). Overflow is left for the caller to find."""
        with np.errstate(all="ignore"):
            return self.potential.terms(list(q), ARRAYS)

    def kinetic_energy(self, p: Array) -> Array:
        """(N,) for momenta (D, N)."""
        return (p * p / (2 * self.mass[:, None])).sum(axis=0)

    def probes(self) -> Array:
        """A fixed scatter of positions (N, D) within a width of the state's centres."""
        return probes(self.centres, self.lengths)

    @property
    def lengths(self) -> Array:
        """The state's widths √(ħ/γ) along the axes, (D,)."""
        return np.sqrt(self.hbar / np.diagonal(self.state.gamma))

    def describe(self) -> Description:
        """What defines the problem, as results and checkpoints store it."""
        potential = self.potential.describe()
        if not self.potential.compiles:
            # Code cannot be stored or compared, so its values stand for it.
            values = self.potential(*self.probes().T)
            potential["values"] = [f"{value:.10e}" for value in values]
        return {
            "potential": potential,
            "state": self.state.describe(),
            "dt": self.dt,
            "steps": self.steps,
            "mass": self.mass.tolist(),
            "hbar": self.hbar,
            "frozen_gamma": self.gamma.tolist(),
            "integrator": self.integrator,
            "discard_above": self.discard_above,
        }


def probes(centres: Array, lengths: Array) -> Array:
    """A fixed scatter of positions (N, D) within the `lengths` (D,) of the `centres` (D, K)."""
    # Sines of unrelated angles pass for random, and depend on no generator's version.
    probe = np.arange(1, _PROBES + 1)
    axis = np.arange(1, len(lengths) + 1)
    spread = np.sin(np.outer(probe**2, axis**1.5))
    return np.concatenate([centre + spread * lengths for centre in centres.T])


def pose(
    potential: PotentialLike,
    state: object,
    *,
    dt: float,
    steps: int,
    mass: ArrayLike | None,
    hbar: float,
    integrator: str,
    frozen_gamma: ArrayLike | None = None,
    discard_above: float | str | None = None,
    units: Units | None = None,
) -> Problem:
    """Check the arguments, each alone and against the others."""
    state = as_state(state)
    size = state.dimension
    open_limit = isinstance(discard_above, str)
    if open_limit:
        if discard_above != AUTO:
            raise ValueError(
                f'discard_above must be a number, None or "auto"; got {discard_above!r}'
            )
        discard_above = None
    if discard_above is not None and validate.number("discard_above", discard_above) <= 1:
        raise ValueError("discard_above must exceed 1, the prefactor at which trajectories start")
    potential = as_potential(potential, size)
    problem = Problem(
        potential=potential,
        state=state,
        dt=validate.positive("dt", dt),
        steps=validate.within_limit("steps", validate.count("steps", steps, minimum=0), "steps"),
        mass=masses(potential, mass, size),
        hbar=validate.positive("hbar", hbar),
        gamma=(
            state.gamma
            if frozen_gamma is None
            else validate.width("frozen_gamma", frozen_gamma, size)
        ),
        integrator=validate.choice("integrator", integrator, INTEGRATORS),
        discard_above=None if discard_above is None else float(discard_above),
        units=units or Units(),
        open_limit=open_limit,
    )
    if isinstance(potential, PythonPotential):
        problem = replace(problem, potential=potential.with_lengths(problem.lengths))
    if integrator == "exact" and not parabola_of(potential):
        raise ValueError("integrator 'exact' needs a Harmonic potential")
    state.check(problem.gamma, problem.hbar)
    potential.check(problem.mass, problem.hbar)
    if mass is None and potential.masses is None:
        _check_unit_mass(problem)
    _check_start(problem)
    return problem


def masses(potential: Potential, mass: ArrayLike | None, dimension: int) -> Array:
    """(D,): the potential's own, or else those given, or else 1."""
    if mass is None:
        mass = 1.0 if potential.masses is None else potential.masses
    found = validate.masses(mass, dimension)
    if potential.masses is None:
        return found
    if not np.allclose(found, potential.masses, rtol=_SAME_MASS, atol=0):
        raise ValueError("a force field brings its own masses, 1/ω: leave mass out")
    return potential.masses.copy()


def as_potential(potential: PotentialLike, dimension: int | None = None) -> Potential:
    """The argument `potential`, checked, also against the `dimension` if that is known."""
    if not isinstance(potential, Potential):
        try:
            hessian = getattr(potential, "hessian", None)
            return PythonPotential(potential.value, potential.gradient, hessian)
        except AttributeError:
            raise TypeError(
                "potential must be one of hkverify's, such as an Expression, or have "
                f"methods value and gradient; got {potential!r:.60}"
            ) from None
    if dimension and potential.dimension not in (None, dimension):
        raise ValueError(
            f"the potential has dimension {potential.dimension}, but the state has {dimension}"
        )
    return potential


@lru_cache(maxsize=4)
def _fixed_normals(dimension: int, size: int) -> Array:
    """Standard normal numbers (2, D, size). They are kept, as a small run would notice the draw."""
    normals = np.random.default_rng(0).standard_normal((2, dimension, size))
    normals.flags.writeable = False
    return normals


def _check_start(problem: Problem) -> None:
    """Raise unless the potential is sound at the initial state, and dt is stable there."""
    if not problem.at_centres.finite():
        raise ValueError("the potential or a derivative is not finite at the initial state's q")
    if isinstance(problem.potential, PythonPotential):
        problem.potential.check_derivatives(problem.probes(), problem.lengths)
    if problem.steps and problem.integrator != "exact" and problem.phase_per_step >= _UNSTABLE:
        proposed = _PROPOSED * problem.dt / problem.phase_per_step
        text = (
            f"dt = {problem.units.time(problem.dt)} is unstable: the fastest vibration at the "
            f"initial state has ω·dt = {problem.phase_per_step:.3g}. "
            f"Try dt = {problem.units.time(proposed, 2)}"
        )
        raise ValueError(text)


def _check_unit_mass(problem: Problem) -> None:
    """Raise if the mass of 1, which nobody gave, suits neither the state nor the step."""
    if not problem.steps or problem.integrator == "exact" or not problem.at_centres.finite():
        return
    omega = np.sqrt(np.abs(problem.curvatures).max())
    suited_omega = np.linalg.eigvalsh(problem.state.gamma).max()
    too_long = _TOO_LONG["verlet" if problem.integrator == "verlet" else "composition"]
    if omega * problem.dt < too_long or 1 / _SUITABLE < suited_omega / omega < _SUITABLE:
        return
    energy = problem.units.energy
    raise ValueError(
        "the mass was left out, and so is 1, an electron's in atomic units. With it the potential "
        f"has ω = {energy(omega, 3)} at the initial state, whose width γ = mω suits ω = "
        f"{energy(suited_omega, 3)}, and dt is too long: ω·dt = {omega * problem.dt:.2g}. "
        "Give the mass, even if it is 1"
    )
