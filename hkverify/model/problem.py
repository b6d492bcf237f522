"""A propagation problem, checked once and then immutable."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array, is_diagonal
from hkverify.formula.arithmetic import ARRAYS
from hkverify.model.integrators import INTEGRATORS
from hkverify.model.potentials.harmonic import Harmonic
from hkverify.model.potentials.potential import Potential, Terms
from hkverify.model.potentials.python import PythonPotential
from hkverify.model.states.state import State, as_state
from hkverify.units import Units


class Differentiable(Protocol):
    """A user's own potential: three methods of positions (N, D)."""

    def value(self, q: Array, /) -> ArrayLike:
        """V, (N,)."""

    def gradient(self, q: Array, /) -> ArrayLike:
        """∇V, (N, D)."""

    def hessian(self, q: Array, /) -> ArrayLike:
        """∇²V, (N, D, D)."""


#: What may be given wherever a potential is asked for.
PotentialLike = Potential | Differentiable


@dataclass(frozen=True, eq=False)
class Problem:
    """The physics and its time grid. `mass` is (D,); `gamma` (D, D) is the frozen width."""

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

    @property
    def dimension(self) -> int:
        return self.state.dimension

    @cached_property
    def centres(self) -> Array:
        """The positions (D, K) around which the initial state sits.

        A smooth formula may be 0/0 just there, as cosh(√(x² + y²)) is. Then they lie beside it.
        """
        centres = np.array([cloud.q for cloud in self.state.clouds(2, self.gamma, self.hbar)]).T
        if self.terms(centres).finite():
            return centres
        step = 1e-4 * self.lengths[:, None]
        left, right = self.terms(centres - step), self.terms(centres + step)
        # At a kink or a pole the gradient jumps by far more than a Hessian's worth.
        wider = self.terms(centres + 100 * step).gradient_array() - right.gradient_array()
        jump = right.gradient_array() - left.gradient_array()
        with np.errstate(all="ignore"):
            smooth = np.abs(jump).max() <= np.abs(wider).max() / 10
        return centres + step if smooth and left.finite() else centres

    @cached_property
    def coupled(self) -> bool:
        """Whether the Hessian or γ ties coordinates together; if not, work is linear in D."""
        pairs = self.terms(self.centres).hessian
        return any(i != j for i, j in pairs) or not is_diagonal(self.gamma)

    @cached_property
    def quadratic(self) -> bool:
        """Whether the Hessian's formula is free of q. If so, Herman–Kluk is exact."""
        return not any(
            isinstance(entry, np.ndarray) for entry in self.terms(self.centres).hessian.values()
        )

    @cached_property
    def curvatures(self) -> Array:
        """The squared frequencies (K, D), rising, at the initial state's centres."""
        hessians = np.moveaxis(self.terms(self.centres).hessian_matrix(), -1, 0)
        return np.linalg.eigvalsh(hessians / np.sqrt(np.outer(self.mass, self.mass)))

    @property
    def phase_per_step(self) -> float:
        """ω·dt for the fastest vibration at the initial state's centres."""
        return self.dt * float(np.sqrt(max(self.curvatures.max(), 0.0)))

    @property
    def forgotten_mass(self) -> str:
        """If the mass is 1 and the state does not suit the potential, a sentence that says so."""
        omega = np.sqrt(np.abs(self.curvatures).max())
        widths = np.linalg.eigvalsh(self.state.gamma)
        # A forgotten mass is over 1800, and puts γ/ω off by its root. A pure wall has ω near 0.
        if (self.mass != 1).any() or omega * self.dt < 0.1 or 0.1 < widths.max() / omega < 10:
            return ""
        return (
            f"the mass is 1, an electron's in atomic units: was it left out? With it the potential "
            f"has ω = {self.units.energy(omega, 3)} at the initial state, whose width γ = mω suits "
            f"ω = {self.units.energy(widths.max(), 3)}. Give the mass"
        )

    def scatter(self, size: int) -> tuple[Array, Array]:
        """Fixed points q, p (D, size), spread like the Wigner functions of the state's packets."""
        packets = self.state.packets(self.hbar)
        normals = np.random.default_rng(0).standard_normal((2, self.dimension, size))
        borders = np.rint(size * np.cumsum([packet.share for packet in packets[:-1]])).astype(int)
        parts = []
        for packet, (x, y) in zip(packets, np.split(normals, borders, axis=2), strict=True):
            root, scale = np.linalg.cholesky(packet.gamma), np.sqrt(self.hbar / 2)
            q, p = np.linalg.solve(root.T, x), root @ y
            parts.append([packet.q[:, None] + scale * q, packet.p[:, None] + scale * p])
        q, p = np.concatenate(parts, axis=2)
        return q, p

    @cached_property
    def energy_range(self) -> Array:
        """The energies (2,) between which all but about a thousandth of the state lies."""
        q, p = self.scatter(4096)
        energies = self.potential.survey(q) + self.kinetic_energy(p)
        centres = self.potential.survey(self.centres)  # finite, even if nothing else is
        finite = np.append(energies[np.isfinite(energies)], centres)
        return np.quantile(finite, [5e-4, 1 - 1e-3])

    def terms(self, q: Array) -> Terms:
        """The potential at positions `q` (D, N). Overflow is left for the caller to find."""
        with np.errstate(all="ignore"):
            return self.potential.terms(list(q), ARRAYS)

    def kinetic_energy(self, p: Array) -> Array:
        return (p * p / (2 * self.mass[:, None])).sum(axis=0)

    def probes(self) -> Array:
        """A fixed scatter of positions (N, D) within a width of the state's centres."""
        spread = np.sin(np.outer(np.arange(1, 12) ** 2, np.arange(1, self.dimension + 1) ** 1.5))
        return np.concatenate([centre + spread * self.lengths for centre in self.centres.T])

    @property
    def lengths(self) -> Array:
        return np.sqrt(self.hbar / np.diagonal(self.state.gamma))

    def describe(self) -> dict[str, Any]:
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


def pose(
    potential: PotentialLike,
    state: Any,
    *,
    dt: float,
    steps: int,
    mass: ArrayLike | None,
    hbar: float,
    integrator: str,
    frozen_gamma: ArrayLike | None = None,
    discard_above: float | None = None,
    units: Units | None = None,
) -> Problem:
    """Check the arguments, each alone and against the others."""
    state = as_state(state)
    size = state.dimension
    if discard_above is not None and validate.number("discard_above", discard_above) <= 1:
        raise ValueError("discard_above must exceed 1, the prefactor at which trajectories start")
    potential = _as_potential(potential, size)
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
    )
    if integrator == "exact" and not isinstance(potential, Harmonic):
        raise ValueError("integrator 'exact' needs a Harmonic potential")
    state.check(problem.gamma, problem.hbar)
    _check_start(problem)
    return problem


def masses(potential: Potential, mass: ArrayLike | None, dimension: int) -> Array:
    """(D,): the potential's own, or else those given, or else 1."""
    if mass is None:
        mass = 1.0 if potential.masses is None else potential.masses
    found = validate.masses(mass, dimension)
    if potential.masses is not None and not np.allclose(found, potential.masses, 1e-6, 0):
        raise ValueError("a force field brings its own masses, 1/ω: leave mass out")
    return found if potential.masses is None else potential.masses.copy()


def _as_potential(potential: PotentialLike, dimension: int) -> Potential:
    if not isinstance(potential, Potential):
        try:
            return PythonPotential(potential.value, potential.gradient, potential.hessian)
        except AttributeError:
            raise TypeError(
                "potential must be one of hkverify's, such as an Expression, or have "
                f"methods value, gradient and hessian; got {potential!r:.60}"
            ) from None
    if potential.dimension not in (None, dimension):
        raise ValueError(
            f"the potential has dimension {potential.dimension}, but the state has {dimension}"
        )
    return potential


def _check_start(problem: Problem) -> None:
    if not problem.terms(problem.centres).finite():
        raise ValueError("the potential or a derivative is not finite at the initial state's q")
    if isinstance(problem.potential, PythonPotential):
        problem.potential.check_derivatives(problem.probes(), problem.lengths)
    # Verlet is unstable from ω·dt = 2. The compositions last a little longer, but are useless.
    if problem.steps and problem.integrator != "exact" and problem.phase_per_step >= 2:
        cause = problem.forgotten_mass and f"{problem.forgotten_mass}. As it is, "
        raise ValueError(
            f"{cause}dt = {problem.units.time(problem.dt)} is unstable: the fastest "
            f"vibration at the initial state has ω·dt = {problem.phase_per_step:.3g}. Try dt = "
            f"{problem.units.time(0.1 * problem.dt / problem.phase_per_step, 2)}"
        )
