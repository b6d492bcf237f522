"""Where a packet goes, and the coordinates in which its potential comes nearest to separating."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.engines.interface import FAR
from hkverify.engines.pilot import follow
from hkverify.engines.step_error import scattered_steps
from hkverify.model.minimum import hessians
from hkverify.model.problem import Problem

# The sizes are conventions: cheap beside any run, and enough for one digit.
#: The pilot's trajectories, and the times at which they are noted.
_TRAJECTORIES = 128
_TIMES = 64


class PilotPaths(NamedTuple):
    """Positions and momenta (D, times, N) of trajectories that start spread like the state."""

    q: Array
    p: Array


class Modes(NamedTuple):
    """Coordinates s of unit mass, with q = `centre` + `vectors` · s; and a pilot in them.

    They are the normal modes of the Hessian's mean over the pilot. In a nearly harmonic well those
    are the usual ones. If the potential separates in any frame, every Hessian is diagonal in it,
    and so it is found; and a packet that sits in no well has them too.
    """

    centre: Array
    vectors: Array
    #: The inverse of `vectors`.
    inverse: Array
    paths: PilotPaths
    #: Some of the pilot's positions s (D, S), and there the Hessians' diagonals (D, S).
    places: Array
    curvatures: Array
    #: (D, D): how much each entry of the Hessian varies, as an energy across the frozen widths.
    anharmonicity: Array
    #: The frozen Gaussians' γ, (D, D).
    gamma: Array

    def fastest(self, chosen: Sequence[int]) -> float:
        """The frequency of the sharpest curvature along those modes, but for the rarest."""
        return float(np.quantile(np.abs(self.curvatures[list(chosen)]), 0.99, axis=1).max()) ** 0.5


def pilot_paths(problem: Problem, engine: str, last_step: int) -> PilotPaths:
    """The paths until that step, without those that escape.

    Those with a large prefactor stay. The quantum state goes there, though the run discards them.
    """
    if problem.discard_above is not None:
        problem = replace(problem, discard_above=FAR)
    steps = np.unique([0, *scattered_steps(last_step, _TIMES), last_step])
    frames = follow(problem, engine, *problem.scatter(_TRAJECTORIES), steps)
    q, p = np.stack([np.where(x.kept, [x.q, x.p], np.nan) for x in frames], axis=2)
    reach = np.abs((q - q[:, :1]) / problem.lengths[:, None, None]).max(axis=(0, 1))
    finite = (reach < FAR) & np.isfinite(p).all(axis=(0, 1))
    if not finite.any():
        raise ValueError("all trajectories of a pilot escape")
    # Those that go three times as far as nine in ten do have escaped.
    stayed = finite & (reach <= 3 * np.quantile(reach[finite], 0.9))
    return PilotPaths(q[..., stayed], p[..., stayed])


def find_modes(problem: Problem, paths: PilotPaths) -> Modes:
    """The modes of the region through which the paths go."""
    size = problem.dimension
    root_mass = np.sqrt(problem.mass)
    weighting = np.outer(root_mass, root_mass)
    everywhere = paths.q.reshape(size, -1)
    count = min(1024, max(2**22 // size**2, 2))  # fewer Hessians if they are large
    places = np.random.default_rng(0).permutation(everywhere, axis=1)[:, :count]
    curvature = _hessians(problem, places) / weighting

    rotation = np.eye(size)
    if problem.coupled:
        gamma = problem.gamma / weighting
        # Between modes of one frequency the state's width decides. Its weight is far above
        # rounding, and far below any curvature that matters.
        rotation = np.linalg.eigh(curvature.mean(axis=0) + 1e-8 * gamma @ gamma)[1]
        curvature = rotation.T @ curvature @ rotation
    vectors = rotation / root_mass[:, None]
    inverse = rotation.T * root_mass
    centre = everywhere.mean(axis=1)
    gamma = vectors.T @ problem.gamma @ vectors
    widths = np.sqrt(problem.hbar / np.diagonal(gamma))
    return Modes(
        centre=centre,
        vectors=vectors,
        inverse=inverse,
        paths=PilotPaths(
            np.tensordot(inverse, paths.q - centre[:, None, None], 1),
            np.tensordot(vectors.T, paths.p, 1),
        ),
        places=inverse @ (places - centre[:, None]),
        curvatures=np.diagonal(curvature, axis1=1, axis2=2).T,
        anharmonicity=curvature.std(axis=0) * np.outer(widths, widths),
        gamma=gamma,
    )


def _hessians(problem: Problem, q: Array) -> Array:
    """(S, D, D) at the positions (D, S); nought where there is none."""
    return np.nan_to_num(np.moveaxis(hessians(problem, q), -1, 0), posinf=0, neginf=0)


def has_levels(problem: Problem, modes: Modes) -> bool:
    """Whether walls hold the packet on both sides along every mode."""
    start = modes.centre + modes.vectors @ modes.paths.q[:, 0].mean(axis=1)
    here = problem.potential.survey(start[:, None])[0]
    kinetic = np.median(modes.paths.p[:, 0] ** 2, axis=1) / 2
    widths = np.sqrt(problem.hbar / np.diagonal(modes.gamma))
    distances = np.outer([-1, 1], np.geomspace(0.1, 1e4, 120))  # in the state's widths
    for some in np.array_split(np.arange(len(start)), 1 + len(start) // 32):  # to bound the memory
        offsets = np.multiply.outer(modes.vectors[:, some] * widths[some], distances)
        heights = problem.potential.survey(start[:, None] + offsets.reshape(len(start), -1))
        passable = heights.reshape(offsets.shape[1:]) <= (here + kinetic[some])[:, None, None]
        if passable.all(axis=-1).any():
            return False
    return True
