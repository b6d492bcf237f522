"""The minimum downhill from a point, and the normal modes there."""

from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.formula.arithmetic import ARRAYS
from hkverify.model.potentials.potential import Potential
from hkverify.model.problem import Problem

#: A point is stationary if Newton's step from it is below this many of each mode's own widths.
STATIONARY = 1e-6
#: A curvature below this share of the largest is zero: its frequency is 10⁴ times lower.
NO_CURVATURE = 1e-8


class Well(NamedTuple):
    """q = `centre` + `modes` · s, where each s has unit mass. `curvatures` (D,) are ω², rising."""

    centre: Array
    curvatures: Array
    modes: Array

    @property
    def omega(self) -> Array:
        """The frequencies (D,); 0 where the curvature is not positive."""
        return np.sqrt(self.curvatures.clip(min=0))

    @property
    def is_flat(self) -> bool:
        """Whether some mode has no frequency."""
        return not self.curvatures.min() > NO_CURVATURE * self.curvatures.max()


def normal_modes(hessian: Array, mass: Array) -> tuple[Array, Array]:
    """The rising ω² (D,) of a Hessian (D, D), and as columns their displacements of unit mass."""
    root_mass = np.sqrt(mass)
    weighted = hessian / np.outer(root_mass, root_mass)
    # A coupling so small is rounding, and would turn degenerate modes at random.
    weighted[np.abs(weighted) < 1e-11 * np.abs(weighted).max()] = 0
    curvatures, vectors = np.linalg.eigh(weighted)
    return curvatures, vectors / root_mass[:, None]


def hessians(problem: Problem, q: Array) -> Array:
    """(D, D, N) at positions (D, N), also where the Hessian is constant."""
    return problem.terms(q).hessian_matrix() + np.zeros(q.shape[1])


class Surface(NamedTuple):
    """A potential, with the masses (D,) and the ħ that give its wells their widths."""

    potential: Potential
    mass: Array
    hbar: float

    def terms(self, q: Array) -> tuple[float, Array, Array]:
        """V, its gradient (D,) and its Hessian (D, D). V is infinite where one has no value."""
        with np.errstate(all="ignore"):
            terms = self.potential.terms(list(q[:, None]), ARRAYS)
        if not terms.finite():
            return np.inf, np.zeros(len(q)), np.zeros((len(q), len(q)))
        value = float(np.ravel(terms.value)[0])
        return value, terms.gradient_array()[:, 0], terms.hessian_matrix()[..., 0]

    def newton_step(self, q: Array) -> tuple[Array, float]:
        """The step (D,) to a stationary point, and its length in the modes' own widths."""
        _, gradient, hessian = self.terms(q)
        curvatures, modes = normal_modes(hessian, self.mass)
        least = max(NO_CURVATURE * np.abs(curvatures).max(), np.finfo(float).tiny)
        curvatures = np.where(np.abs(curvatures) > least, curvatures, least)
        with np.errstate(all="ignore"):
            along_modes = -(gradient @ modes) / curvatures
            widths = (self.hbar**2 / np.abs(curvatures)) ** 0.25
            return modes @ along_modes, float(np.abs(along_modes / widths).max())

    def downhill(self, start: Array) -> Well:
        """Where the way down from `start` (D,) ends. The caller judges whether that is a well."""
        q = start
        if not self.newton_step(q)[1] < STATIONARY:
            with np.errstate(all="ignore"):
                q = self._searched(q)
        # Each of Newton's steps doubles the digits, which the search cannot do once the energy no
        # longer changes but for rounding.
        # Where the curvature vanishes, they only shorten the way by a third, and more are needed.
        for count in range(12):
            step, length = self.newton_step(q)
            if length < 1 and (count < 3 or length >= STATIONARY / 2):
                q = q + step
            elif count >= 3:
                break
        return Well(q, *normal_modes(self.terms(q)[2], self.mass))

    def _searched(self, start: Array) -> Array:
        """It counts lengths in the stiffest mode's width at `start`, and energies in its quantum.

        Steps start short, and grow while they succeed. One that would cross a barrier fails.
        """
        from scipy import optimize  # slow to import

        start_value, gradient, hessian = self.terms(start)
        # On a straight slope, the frequency of a bouncing ball takes the place of a mode's.
        bouncing = (gradient**2 @ (1 / self.mass) / self.hbar) ** (1 / 3)
        omega = max(np.abs(normal_modes(hessian, self.mass)[0]).max() ** 0.5, bouncing)
        lengths = np.sqrt(self.hbar / (omega * self.mass))
        energy = self.hbar * omega

        reached = start.copy()

        def note(x: Array) -> None:
            reached[:] = start + lengths * x

        def value_and_gradient(x: Array) -> tuple[float, Array]:
            q = start + lengths * x
            value, gradient, _ = self.terms(q)
            way = (self.potential.survey(np.linspace(reached, q, 32).T) - start_value) / energy
            rise = np.inf if _has_barrier(way) else (value - start_value) / energy
            return rise, gradient * lengths / energy

        def curvature(x: Array) -> Array:
            return self.terms(start + lengths * x)[2] * np.outer(lengths, lengths) / energy

        limits = {"initial_trust_radius": 0.5, "max_trust_radius": 1e6, "maxiter": 500}
        found = optimize.minimize(
            value_and_gradient,
            np.zeros(len(start)),
            jac=True,
            hess=curvature,
            method="trust-ncg",
            tol=1e-10,
            callback=note,
            options=limits,
        )
        return np.asarray(start + lengths * found.x)


def _has_barrier(heights: Array) -> bool:
    """Whether the `heights` (N,), in quanta, rise and fall again by more than rounding does."""
    lowest_before = np.minimum.accumulate(heights)
    lowest_after = np.minimum.accumulate(heights[::-1])[::-1]
    return not (heights - np.maximum(lowest_before, lowest_after)).max() < 1e-3


def nearest_well(problem: Problem) -> Well | None:
    """The well downhill from the state's largest packet, or None if there is none."""
    centre = max(problem.state.packets(problem.hbar), key=lambda packet: packet.share).q
    # That may be a summit, so the search starts a little aside, along no axis or diagonal.
    start = centre + 1e-3 * problem.lengths * np.cos(np.arange(len(centre)))
    well = Surface(problem.potential, problem.mass, problem.hbar).downhill(start)
    return well if _is_walled(problem, well) else None


def _is_walled(problem: Problem, well: Well) -> bool:
    """Whether V rises before it falls, both ways along each mode, within a hundred widths.

    The foot of a barrier or of a wall is flat and curves upwards too, but is open on one side.
    """
    steps = well.modes / np.linalg.norm(well.modes / problem.lengths[:, None], axis=0)
    open_ways = np.hstack([steps, -steps])  # (D, ways), each one of the state's widths long
    bottom = problem.potential.survey(well.centre[:, None])[0]
    if not np.isfinite(bottom):
        return False
    quantum = (problem.hbar**2 / (problem.mass * problem.lengths**2)).min()  # the state's own
    for distance in np.geomspace(1e-2, 1e2, 14):
        rise = problem.potential.survey(well.centre[:, None] + distance * open_ways) - bottom
        flat = 1e-5 * distance * quantum  # a slope too small to count
        if (rise < -flat).any():
            return False
        open_ways = open_ways[:, ~(rise > flat)]
        if not open_ways.size:
            return True
    return False
