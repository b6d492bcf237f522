"""From one electronic state to another: the Gaussian that starts, and where it goes."""

import numpy as np

from hkverify.arrays import Array
from hkverify.formula.arithmetic import ARRAYS
from hkverify.model.potentials.potential import Potential
from hkverify.model.states.gaussian import Gaussian
from hkverify.molecules.curved import CurvedCoordinates, find_bonds
from hkverify.molecules.equilibrium import Equilibrium

#: The pairs of points over which a Gaussian's means are taken, and the most rounds of that.
_PAIRS = 512
_ROUNDS = 50
#: Two states have their atoms in one order if no bond is longer in the other by this factor.
_SAME_BOND = 1.5


def least_energy(potential: Potential, omega: Array) -> Gaussian:
    """The Gaussian in which the mean force vanishes, and γ ω γ is the mean Hessian.

    The potential has the masses 1/`omega` (D,). Its `doubt` is that of first-order perturbation
    theory: what V has beyond a parabola is mostly cubic, and so mixes in states of three quanta.
    """
    from scipy import linalg  # slow to import

    # Opposite pairs with the exact covariance, whose means are exact up to the third degree.
    half = np.linalg.qr(np.random.default_rng(0).standard_normal((_PAIRS, len(omega))))[0].T
    normal = np.hstack([half, -half]) * _PAIRS**0.5
    root = np.sqrt(np.outer(omega, omega))
    centre, gamma = 0 * omega, np.eye(len(omega))
    for _ in range(_ROUNDS):
        moves = linalg.sqrtm(np.linalg.inv(2 * gamma)) @ normal
        terms = potential.terms(list(centre[:, None] + moves), ARRAYS)
        hessian = terms.hessian_matrix().mean(axis=2)
        if not np.linalg.eigvalsh(hessian)[0] > 0:
            break
        step = np.linalg.solve(hessian, terms.gradient_array().mean(axis=1))
        change = linalg.sqrtm(hessian * root) / root - gamma
        centre, gamma = centre - step, gamma + (change + change.T) / 4
        if max(np.abs(step).max(), np.abs(change).max()) < 1e-4:
            state = Gaussian(centre, gamma=gamma)
            rest = terms.value - (moves * (hessian @ moves)).sum(axis=0) / 2
            state.doubt = min(float(rest.std() / (3 * omega.mean())), 1.0)
            return state
    raise ValueError("no Gaussian has the least energy: a mode is too floppy for the surface")


def moved(state: Gaussian, old: Equilibrium, new: Equilibrium) -> Gaussian:
    """A Gaussian at rest in `old` coordinates, in `new` ones, by Duschinsky's q′ = K + J q."""
    _check_same_molecule(old, new)
    step = 1e-3
    steps = step * np.eye(state.dimension)
    ahead, behind = (new.coordinates(old, state.q + shifts) for shifts in (steps, -steps))
    inverse = np.linalg.inv((ahead - behind).T / (2 * step))
    gamma = inverse.T @ state.gamma @ inverse
    found = Gaussian(new.coordinates(old, state.q[None])[0], gamma=(gamma + gamma.T) / 2)
    found.doubt = state.doubt
    return found


def _check_same_molecule(one: Equilibrium, other: Equilibrium) -> None:
    if not np.allclose(one.masses, other.masses, rtol=1e-3, atol=0):
        raise ValueError("the two states have different masses: give both the same")
    if len(one.omega) != len(other.omega):
        raise ValueError("only one of the two states is linear, so their modes do not match")
    bonds = np.vstack([find_bonds(one.positions), find_bonds(other.positions)])
    for first, second in bonds:
        lengths = [np.linalg.norm(x.positions[first] - x.positions[second]) for x in (one, other)]
        if np.max(lengths) > _SAME_BOND * np.min(lengths):
            raise ValueError(
                f"the atoms {first + 1} and {second + 1} are bonded in only one of the two states. "
                "Give the atoms of both in the same order"
            )


def visited(state: Gaussian, coordinates: CurvedCoordinates, count: int) -> Array:
    """Points s (count, D) to which the state goes. In s, each mode about keeps its energy."""
    rng = np.random.default_rng(0)
    q = rng.multivariate_normal(state.q, np.linalg.inv(state.gamma) / 2, count, method="cholesky")
    p = rng.multivariate_normal(state.p, state.gamma / 2, count, method="cholesky")
    angles = rng.uniform(0, 2 * np.pi, q.shape)
    return np.asarray(coordinates.curve(q) * np.cos(angles) + p * np.sin(angles))
