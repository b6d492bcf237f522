"""Exact vibrations of a triatomic molecule with J = 0, in atomic units.

The atoms are in the order (centre, end 1, end 2). Radau's vectors lead to the two ends from a
point between the centre and the ends' centre of mass, chosen so that the kinetic energy has no
cross term. With their lengths R₁ and R₂, the angle Θ between them and the masses of the ends,

    H = Σᵢ (−∂²/∂Rᵢ² + j²/Rᵢ²)/2mᵢ + V,    j² = −(1/sin Θ) ∂/∂Θ sin Θ ∂/∂Θ,

with the measure dR₁ dR₂ d(cos Θ). Each length has a sinc grid, and the angle has Gauss–Legendre
points. Linear geometries need no special care. A linear molecule has only its states with l = 0.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import constants, linalg, optimize, special
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

from reference import _arguments
from reference._arguments import on_grid, real_array, require_count, require_positive, vector
from reference.edges import EdgeWarning

__all__ = ["FranckCondon", "Grid", "Levels", "Surface", "franck_condon", "intensities", "levels"]

# The grid ends where a state at the ceiling has decayed by this many e-folds under the barrier.
_DECAY = 7.0
# It holds momenta that pass the classical ones by this many √(mω).
_MOMENTUM_TAIL = 4.0
# The potential is cut off at this many ceilings. No state gets there, and H has a smaller range.
_WALL = 10.0
# A well that is wider than this many grid points is taken to be open.
_MOST_POINTS = 200
# The degree of the polynomial of H that the eigensolver sees. It changes the speed alone.
_FILTER_DEGREE = 16
# Lanczos takes this many steps more than its asymptotic need, for the sake of short durations.
_EXTRA_STEPS = 50
# A Gaussian falls to 3e-4 within this many standard deviations.
_GAUSSIAN_REACH = 4.0


class Surface(NamedTuple):
    """A vectorised `potential`(r₁, r₂, θ) of the two bonds and their angle, and its `minimum`."""

    potential: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
    minimum: tuple[float, float, float]

    @property
    def bottom(self) -> float:
        """The potential at the minimum."""
        return float(self.potential(*np.array(self.minimum)))


class Grid:
    """A product grid in (R₁, R₂, Θ) for all states up to `ceiling` above each surface's bottom.

    `safety` scales the margins beyond the classical positions and momenta. A state is an array of
    the grid's `shape`, with the weights of the quadrature in it, so that its squares sum to 1.
    """

    def __init__(
        self, surfaces: Sequence[Surface], masses: ArrayLike, ceiling: float, safety: float
    ) -> None:
        require_positive(ceiling=ceiling, safety=safety)
        self.masses = _arguments.masses(masses, 3)
        self._wall = safety * _WALL * ceiling
        extents = np.array([_extent(each, self.masses, ceiling, safety) for each in surfaces])
        low = extents[:, 0].min(axis=0)
        high, momentum = extents[:, 1:].max(axis=0)

        length_1, self._radial_1 = _sinc_axis(low[0], high[0], momentum[0])
        length_2, self._radial_2 = _sinc_axis(low[1], high[1], momentum[1])
        angle, self._angular = _legendre_axis(low[2], high[2], momentum[2])
        self._radial_1 /= 2 * self.masses[1]
        self._radial_2 /= 2 * self.masses[2]
        self.axes = length_1, length_2, angle
        self.shape = length_1.size, length_2.size, angle.size

        points = np.stack(np.meshgrid(*self.axes, indexing="ij"), axis=-1)
        self._rotor = (0.5 / (self.masses[1:] * points[..., :2] ** 2)).sum(axis=-1)
        #: Each atom's place in the molecule's plane as x + iy, with the shape (*shape, 3).
        self.places = _places(points, self.masses)

    def hamiltonian(self, surface: Surface) -> tuple[Callable[[np.ndarray], np.ndarray], float]:
        """Return H as a function of a flattened state, and an upper bound on its eigenvalues."""
        potential = on_grid("potential", surface.potential(*_valence(self.places)), self.axes)
        potential = np.minimum(potential, surface.bottom + self._wall)

        def apply(state: np.ndarray) -> np.ndarray:
            psi = state.reshape(self.shape)
            result = (psi.reshape(-1, self.shape[2]) @ self._angular).reshape(self.shape)
            result *= self._rotor
            result += (self._radial_1 @ psi.reshape(self.shape[0], -1)).reshape(self.shape)
            result += self._radial_2 @ psi
            result += potential * psi
            return result.ravel()

        radial = linalg.norm(self._radial_1, 2) + linalg.norm(self._radial_2, 2)
        return apply, radial + (self._rotor * linalg.norm(self._angular, 2) + potential).max()


class Levels(NamedTuple):
    """Rising `energies` (K,), on the potential's own zero, and their `states` (K, *grid.shape)."""

    energies: np.ndarray
    states: np.ndarray
    grid: Grid
    surface: Surface


class FranckCondon(NamedTuple):
    """The lower surface's `ground` level, and that state's `weights` at the upper `energies`.

    These lines are a Gauss quadrature of the spectrum that holds for times up to `duration`.
    A line that so long a time does not resolve need not be a level. Each surface keeps its zero.
    """

    ground: float
    energies: np.ndarray
    weights: np.ndarray
    duration: float

    def autocorrelation(self, times: ArrayLike) -> np.ndarray:
        """Return C(t) = ⟨ψ₀|exp(−iH₂t)|ψ₀⟩, with the shape of `times`."""
        times = real_array("times", times)
        if (np.abs(times) > self.duration).any():
            raise ValueError(f"times must be within the duration {self.duration}")
        return np.exp(-1j * times[..., None] * self.energies) @ self.weights

    def spectrum(self, photons: ArrayLike, sigma: float) -> np.ndarray:
        """Return the density, of area 1, at photon energies E − `ground`.

        Each line is a Gaussian with the standard deviation `sigma`.
        """
        require_positive(sigma=sigma)
        if sigma * self.duration < _GAUSSIAN_REACH:
            raise ValueError(f"sigma = {sigma} needs a duration of {_GAUSSIAN_REACH / sigma:.0f}")
        offsets = real_array("photons", photons)[..., None] - (self.energies - self.ground)
        return np.exp(-0.5 * (offsets / sigma) ** 2) @ self.weights / (sigma * math.sqrt(math.tau))


def levels(
    surface: Surface, *, masses: ArrayLike, count: int, ceiling: float, safety: float = 1.0
) -> Levels:
    """Return the lowest `count` levels.

    Parameters
    ----------
    masses
        Of the centre and the two ends.
    ceiling
        An energy above the surface's bottom that none of these levels reaches, and that is below
        dissociation. The grid is made for it.
    safety
        Scales the grid's margins. Raise it to test convergence.
    """
    require_count(1, count=count)
    return _lowest(Grid([surface], masses, ceiling, safety), surface, count, ceiling)


def intensities(found: Levels, dipole: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Return each level's infrared intensity from the ground level in km/mol, shape (K,).

        A = 2π N_A ΔE |⟨v|μ|0⟩|²/3c²

    `dipole` takes geometries (N, 3, 3), by atom and then by axis, and returns (N, 3). It is given
    them in the Eckart frame of the surface's minimum, with the centre of mass at the origin.
    """
    masses = found.grid.masses
    r_1, r_2, theta = found.surface.minimum
    reference = _centred(np.array([0, r_1, r_2 * np.exp(1j * theta)]), masses)
    places = _centred(found.grid.places.reshape(-1, 3), masses)
    # Eckart's condition, Σ m reference × place = 0, asks that Σ m reference* place be real.
    places *= np.exp(-1j * np.angle(places @ (masses * reference.conj())))[:, None]

    values = real_array("dipole", dipole(np.stack([places.real, places.imag, 0 * places.real], -1)))
    if values.shape != places.shape:
        raise ValueError(f"dipole must return the shape {places.shape}, got {values.shape}")
    if math.isclose(theta, math.pi):
        # The molecule lies along x. With l = 0 it bends every way alike, and the rest averages out.
        values = values[:, :1]

    states = found.states.reshape(len(found.states), -1)
    strengths = ((states @ (states[0][:, None] * values)) ** 2).sum(axis=1)
    km_per_mole = constants.value("Bohr radius") / constants.kilo * constants.N_A
    gaps = found.energies - found.energies[0]
    return math.tau / 3 * constants.alpha**2 * gaps * strengths * km_per_mole


def franck_condon(
    lower: Surface,
    upper: Surface,
    *,
    masses: ArrayLike,
    ceiling: float,
    duration: float,
    safety: float = 1.0,
    edge_tolerance: float = 1e-2,
) -> FranckCondon:
    """Return the spectrum of the `lower` surface's ground state on the `upper` surface.

    The grid holds both surfaces up to `ceiling` above their bottoms; see `levels`. The result
    serves times up to `duration`, and so Gaussian lines with σ ≥ 4/`duration`.

    Warns
    -----
    EdgeWarning
        If the weight above the ceiling passes `edge_tolerance`. The margins of the grid hold most
        of that weight too, so the error is far smaller than it.
    """
    require_positive(duration=duration, edge_tolerance=edge_tolerance)
    grid = Grid([lower, upper], masses, ceiling, safety)
    ground = _lowest(grid, lower, 1, ceiling)
    hamiltonian, top = grid.hamiltonian(upper)

    # After n steps, the lines at E above the bottom are at most about π√(E · range of H)/n apart,
    # like Chebyshev's points. They stand for the true spectrum until t = 2π/that distance.
    steps = math.ceil(safety * math.sqrt(ceiling * (top - upper.bottom)) * duration / 2)
    steps += _EXTRA_STEPS
    energies, weights = _lanczos_lines(hamiltonian, ground.states.ravel(), steps)

    beyond = weights[energies > upper.bottom + ceiling].sum()
    if beyond > edge_tolerance:
        message = f"weight {beyond:.1e} lies above the energies of the grid: raise ceiling"
        warnings.warn(message, EdgeWarning, stacklevel=2)
    return FranckCondon(float(ground.energies[0]), energies, weights, duration)


def _lowest(grid: Grid, surface: Surface, count: int, ceiling: float) -> Levels:
    """Find the lowest levels as the highest of a Chebyshev polynomial of H.

    The polynomial stays within ±1 above the ceiling and rises steeply below it. So the eigensolver
    needs few vectors, whose orthogonalisation costs far more than H does.
    """
    hamiltonian, top = grid.hamiltonian(surface)
    limit = surface.bottom + ceiling
    middle, half_range = (top + limit) / 2, (top - limit) / 2

    def scaled(state: np.ndarray) -> np.ndarray:
        return (middle * state - hamiltonian(state)) / half_range

    def polynomial(state: np.ndarray) -> np.ndarray:
        previous, current = state, scaled(state)
        for _ in range(_FILTER_DEGREE - 1):
            previous, current = current, 2 * scaled(current) - previous
        return current

    size = math.prod(grid.shape)
    # A random start has a part of every symmetry.
    start = np.random.default_rng(0).normal(size=size)
    operator = LinearOperator((size, size), polynomial, dtype=float)
    too_low = f"fewer than {count} levels were found below ceiling = {ceiling}: raise it"
    try:
        heights, vectors = eigsh(operator, count, which="LA", v0=start, tol=1e-10, maxiter=40)
    except ArpackNoConvergence:
        raise ValueError(too_low) from None
    if heights.min() <= 1:
        raise ValueError(too_low)
    states = vectors.T[np.argsort(-heights)]
    energies = np.array([state @ hamiltonian(state) for state in states])
    return Levels(energies, states.reshape(count, *grid.shape), grid, surface)


def _lanczos_lines(
    hamiltonian: Callable[[np.ndarray], np.ndarray], state: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the energies and weights of the Gauss quadrature of a state's spectrum.

    Lost orthogonality splits a line into copies, which share its weight and do no harm.
    """
    diagonal, beside = np.zeros((2, steps))
    previous = np.zeros_like(state)
    for step in range(steps):
        rest = hamiltonian(state) - beside[step - 1] * previous
        diagonal[step] = state @ rest
        rest -= diagonal[step] * state
        beside[step] = np.linalg.norm(rest)
        previous, state = state, rest / beside[step]
    energies, vectors = linalg.eigh_tridiagonal(diagonal, beside[:-1])
    return energies, vectors[0] ** 2


def _sinc_axis(low: float, high: float, momentum: float) -> tuple[np.ndarray, np.ndarray]:
    """Return evenly spaced points that hold momenta up to the given one, and −∂²/∂R² on them."""
    spacing = math.pi / momentum
    points = low + spacing * np.arange(round((high - low) / spacing) + 1)
    distance = np.arange(1, points.size)
    row = np.append(math.pi**2 / 3, 2 * (-1.0) ** distance / distance**2)
    return points, linalg.toeplitz(row) / spacing**2


def _legendre_axis(low: float, high: float, momentum: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the Gauss–Legendre angles in a range, for j up to `momentum`, and j² on them."""
    j = np.arange(math.ceil(momentum) + 1)
    cosines, weights = special.roots_legendre(j.size)
    angles = np.arccos(cosines)
    kept = (low <= angles) & (angles <= high)
    functions = special.eval_legendre(j, cosines[kept, None]) * np.sqrt(j + 0.5)
    functions *= np.sqrt(weights[kept, None])
    return angles[kept], (functions * j * (j + 1)) @ functions.T


def _extent(surface: Surface, masses: np.ndarray, ceiling: float, safety: float) -> np.ndarray:
    """Return the lowest value, the highest value and the largest momentum of (R₁, R₂, Θ)."""
    r_1, r_2, theta = vector("minimum", surface.minimum, 3)
    if min(r_1, r_2, theta) <= 0 or theta > math.pi:
        raise ValueError(f"minimum must have positive bonds and 0 < θ ≤ π, got {surface.minimum}")
    centre = _radau(r_1, r_2, theta, masses)
    inertia = np.append(masses[1:], 1 / (1 / (masses[1:] * centre[:2] ** 2)).sum())
    bottom = surface.bottom

    def height(points: np.ndarray) -> np.ndarray:
        return surface.potential(*_valence(_places(points, masses))) - bottom

    classical = np.sqrt(2 * inertia * ceiling)
    shifts = np.diag(0.1 / classical)
    curvature = (height(centre + shifts) + height(centre - shifts)) / shifts.diagonal() ** 2
    if not (curvature > 0).all():
        raise ValueError(f"potential does not curve upwards at the minimum {surface.minimum}")
    momentum = classical + safety * _MOMENTUM_TAIL * (inertia * curvature) ** 0.25
    spacing = math.pi / momentum

    def moved(steps: np.ndarray, point: np.ndarray, directions: np.ndarray) -> np.ndarray:
        return height(point + steps @ directions) / ceiling

    def edge(axis: int, direction: int) -> float:
        """Walk along the valley's floor until the WKB exponent ∫√(2m(V − E)) is large enough."""
        others = np.delete(np.diag(spacing), axis, axis=0)
        point, decay = centre.copy(), 0.0
        for _ in range(_MOST_POINTS):
            point[axis] += direction * spacing[axis]
            if axis == 2 and not 0 < point[axis] < math.pi:
                return point[axis]
            floor = optimize.minimize(moved, np.zeros(2), args=(point, others), tol=1e-3)
            point += floor.x @ others
            decay += classical[axis] * math.sqrt(max(floor.fun - 1, 0)) * spacing[axis]
            if point[:2].min() <= 0:
                break
            if decay > safety * _DECAY:
                return point[axis]
        raise ValueError(f"potential does not confine states at ceiling = {ceiling}")

    low, high = ([edge(axis, direction) for axis in range(3)] for direction in (-1, 1))
    return np.array([low, high, momentum])


def _places(points: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """Return the atoms (..., 3) as x + iy, seen from Radau's point, from (R₁, R₂, Θ) (..., 3).

    That point is α · centre + (1 − α) · the ends' centre of mass, with α² = m_centre/m_total.
    """
    end_1, end_2 = points[..., 0], points[..., 1] * np.exp(1j * points[..., 2])
    between = (masses[1] * end_1 + masses[2] * end_2) / masses[1:].sum()
    alpha = math.sqrt(masses[0] / masses.sum())
    return np.stack([(1 - 1 / alpha) * between, end_1, end_2], axis=-1)


def _radau(r_1: float, r_2: float, theta: float, masses: np.ndarray) -> np.ndarray:
    """Return (R₁, R₂, Θ) from the bonds and their angle."""
    ends = np.array([r_1, r_2 * np.exp(1j * theta)])
    alpha = math.sqrt(masses[0] / masses.sum())
    ends -= (1 - alpha) * np.average(ends, weights=masses[1:])
    return np.append(np.abs(ends), abs(np.angle(ends[1] / ends[0])))


def _valence(places: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the two bonds and their angle, from the atoms (..., 3) as x + iy."""
    bond_1, bond_2 = places[..., 1] - places[..., 0], places[..., 2] - places[..., 0]
    return np.abs(bond_1), np.abs(bond_2), np.abs(np.angle(bond_2 / bond_1))


def _centred(places: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """Return the atoms (..., 3) with their centre of mass at the origin."""
    return places - np.average(places, axis=-1, weights=masses, keepdims=True)
