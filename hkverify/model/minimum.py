"""The minimum nearest to a state, and its normal modes."""

from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.model.problem import Problem


class Well(NamedTuple):
    """q = `centre` + `modes` · s, where each s has unit mass. `curvatures` (D,) are ω², rising."""

    centre: Array
    curvatures: Array
    modes: Array


def nearest_well(problem: Problem) -> Well | None:
    with np.errstate(all="ignore"):
        if (centre := _minimum(problem)) is None:
            return None
    root = np.sqrt(problem.mass)
    hessian = hessians(problem, centre[:, None])[..., 0] / np.outer(root, root)
    curvatures, vectors = np.linalg.eigh(np.nan_to_num(hessian))
    return Well(centre, curvatures, vectors / root[:, None])


def hessians(problem: Problem, q: Array) -> Array:
    """(D, D, N) at positions (D, N)."""
    return problem.terms(q).hessian_matrix() + np.zeros(q.shape[1])


def _minimum(problem: Problem) -> Array | None:
    """The minimum downhill from the state's largest packet."""
    from scipy import optimize  # slow to import

    start = max(problem.state.packets(problem.hbar), key=lambda packet: packet.share).q
    lengths, scale = problem.lengths, np.ptp(problem.energy_range)
    floor = problem.potential.survey(start[:, None])[0]

    def height(x: Array) -> tuple[float, Array]:
        terms = problem.terms((start + lengths * x)[:, None])
        value = np.nan_to_num(np.ravel(terms.value)[0] - floor, nan=np.inf)
        return value / scale, np.nan_to_num(terms.gradient_array()[:, 0] * lengths / scale)

    def curvature(x: Array) -> Array:
        hessian = hessians(problem, (start + lengths * x)[:, None])[..., 0]
        return np.nan_to_num(hessian * np.outer(lengths, lengths) / scale)

    # Short steps, so that no barrier is jumped; and a nudge off a summit.
    options = {"gtol": 1e-9, "max_trust_radius": 2.0, "initial_trust_radius": 0.5, "maxiter": 300}
    nudge = 1e-3 * np.cos(np.arange(len(start)))
    found = optimize.minimize(
        height, nudge, jac=True, hess=curvature, method="trust-ncg", options=options
    )
    return start + lengths * found.x if np.abs(found.jac).max() < 1e-5 else None
