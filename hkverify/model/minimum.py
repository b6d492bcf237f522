"""The minimum nearest to a state, and its normal modes."""

from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.model.problem import Problem

# The search counts lengths in the state's widths, and energies in its range of energies. In those
# units the following numbers are conventions.
#: Steps are short, so that no barrier is jumped.
_SEARCH = {"gtol": 1e-9, "max_trust_radius": 2.0, "initial_trust_radius": 0.5, "maxiter": 300}
#: The search starts this far from the state's centre, which may be a summit.
_NUDGE = 1e-3
#: It has found a minimum if the slope is below this. Rounding may keep it from reaching "gtol".
_FLAT = 1e-5
#: The distances from a flat place at which the walls of its well are looked for.
_OUTWARDS = np.geomspace(1e-2, 1e2, 14)


class Well(NamedTuple):
    """q = `centre` + `modes` · s, where each s has unit mass. `curvatures` (D,) are ω², rising."""

    centre: Array
    curvatures: Array
    modes: Array


def nearest_well(problem: Problem) -> Well | None:
    """The well downhill from the initial state, or None if no minimum is found there."""
    with np.errstate(all="ignore"):
        centre = _minimum(problem)
    if centre is None:
        return None
    root_mass = np.sqrt(problem.mass)
    hessian = hessians(problem, centre[:, None])[..., 0] / np.outer(root_mass, root_mass)
    curvatures, vectors = np.linalg.eigh(np.nan_to_num(hessian))
    well = Well(centre, curvatures, vectors / root_mass[:, None])
    return well if _is_walled(problem, well) else None


def _is_walled(problem: Problem, well: Well) -> bool:
    """Whether V rises before it falls, both ways along each mode.

    The foot of a barrier or of a wall is flat and curves upwards too, but is open on one side.
    """
    steps = well.modes / np.linalg.norm(well.modes / problem.lengths[:, None], axis=0)
    open_ways = np.hstack([steps, -steps])  # (D, ways), each one width long
    bottom = problem.potential.survey(well.centre[:, None])[0]
    for distance in _OUTWARDS:
        rise = problem.potential.survey(well.centre[:, None] + distance * open_ways) - bottom
        flat = _FLAT * distance * np.ptp(problem.energy_range)
        if (rise < -flat).any():
            return False
        open_ways = open_ways[:, ~(rise > flat)]
        if not open_ways.size:
            return True
    return False


def hessians(problem: Problem, q: Array) -> Array:
    """(D, D, N) at positions (D, N), also where the Hessian is constant."""
    return problem.terms(q).hessian_matrix() + np.zeros(q.shape[1])


def _minimum(problem: Problem) -> Array | None:
    """The position (D,) of the minimum downhill from the state's largest packet."""
    from scipy import optimize  # slow to import

    start = max(problem.state.packets(problem.hbar), key=lambda packet: packet.share).q
    start_value = problem.potential.survey(start[:, None])[0]
    lengths = problem.lengths
    energy = np.ptp(problem.energy_range)

    def position(x: Array) -> Array:
        return start + lengths * x

    def value_and_gradient(x: Array) -> tuple[float, Array]:
        terms = problem.terms(position(x)[:, None])
        value = np.nan_to_num(np.ravel(terms.value)[0] - start_value, nan=np.inf)
        gradient = terms.gradient_array()[:, 0]
        return value / energy, np.nan_to_num(gradient * lengths / energy)

    def curvature(x: Array) -> Array:
        hessian = hessians(problem, position(x)[:, None])[..., 0]
        return np.nan_to_num(hessian * np.outer(lengths, lengths) / energy)

    nudge = _NUDGE * np.cos(np.arange(len(start)))  # along no axis or diagonal
    found = optimize.minimize(
        value_and_gradient, nudge, jac=True, hess=curvature, method="trust-ncg", options=_SEARCH
    )
    return position(found.x) if np.abs(found.jac).max() < _FLAT else None
