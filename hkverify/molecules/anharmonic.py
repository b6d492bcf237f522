"""The normal modes of a frequency job, and the force field of an anharmonic one.

Such a job steps along each normal mode l_k and records T_k = ∂H/∂Q_k and U_k = ∂²H/∂Q_k². With
everything mass-weighted, the derivatives of the potential are

    V_ijk = l_i·T_k l_j,    V_ijkk = l_i·U_k l_j.

These need the very l_k of the steps. The Hessian leaves open their signs, and their orientation
among degenerate modes, and the modes that a log prints need not be those of the steps. But T_k
tells. When the molecule turns, its gradient g turns with it: H Gx = Gg for the generator G of any
rotation. The derivative of this along l_k is a linear equation for l_k:

    T_k Gx = (GH − HG) l_k.
"""

import itertools
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.molecules.contents import Contents
from hkverify.units import atomic

#: Closer modes may be mixed by the rounding of a file's masses and Hessian, so count as degenerate.
_DEGENERATE = 2 * atomic("cm^-1")
#: Two values of the same derivatives may differ by this share. Finite differences err far less,
#: and a wrong sign makes a difference of 2.
_NOISE = 0.1


class Field(NamedTuple):
    """A quartic force field in dimensionless normal coordinates q = √ω Q, in atomic units."""

    #: (3N, D): the orthonormal, mass-weighted modes to which the constants refer.
    modes: Array
    #: (D,), ascending.
    omega: Array
    #: From sorted mode indices to the derivatives. No quartic one has four different modes.
    constants: dict[tuple[int, ...], float]
    #: (D, D, 3): the second derivatives of the dipole, if the file has them.
    dipole_curvatures: Array | None


def normal_modes(job: Contents, count: int) -> tuple[Array, Array]:
    """The frequencies (count,), negative if imaginary, and the mass-weighted modes (3N, count)."""
    translations = np.kron(np.sqrt(job.masses), np.eye(3))
    rigid = np.vstack([translations, _generators(job) @ _weighted_positions(job)])
    # A linear molecule has a rotation that moves nothing; it comes last among the rigid motions.
    internal = np.linalg.svd(rigid)[2][-count:].T
    squares, vectors = np.linalg.eigh(internal.T @ _weighted(job, job.hessian) @ internal)
    return np.sign(squares) * np.sqrt(abs(squares)), internal @ vectors


def field_of(job: Contents) -> Field | None:
    """None for a harmonic job. Raises a ValueError if the derivatives contradict each other."""
    if job.hessian_slopes is None:
        return None
    derivatives = _weighted(job, job.hessian_slopes)
    omega, modes = normal_modes(job, derivatives.shape[1])
    if omega[0] <= 0:
        raise ValueError("it has an imaginary frequency, so its force field is not at a minimum")
    modes, order = _as_stepped(job, derivatives[0], omega, modes)
    third, fourth = derivatives[:, order]

    lengths = omega**-0.5  # Q per q
    steps = modes * lengths
    slopes = steps.T @ third @ steps * lengths[:, None, None]  # φ_kij
    quartic = steps.T @ fourth @ steps * lengths[:, None, None] ** 2  # φ_kkij
    # Each cubic constant is found three times, by a step along each of its modes.
    cubic = (slopes + slopes.transpose(1, 2, 0) + slopes.transpose(2, 0, 1)) / 3
    _check_agreement(slopes, cubic, "each other")
    _check_printed(job, omega, cubic)

    curvatures = None
    if job.dipole_slopes is not None:
        displacements = steps / np.sqrt(job.masses).repeat(3)[:, None]
        curvatures = displacements.T @ job.dipole_slopes[order] * lengths[:, None, None]
        curvatures = (curvatures + curvatures.swapaxes(0, 1)) / 2
    return Field(modes, omega, _constants(cubic, quartic), curvatures)


def _as_stepped(job: Contents, third: Array, omega: Array, modes: Array) -> tuple[Array, Array]:
    """The modes (3N, D) of the job's steps, and for each the number (D,) of its step.

    They are the given `modes`, but flipped, and turned within each degenerate set.
    """
    generators = _generators(job)
    hessian = _weighted(job, job.hessian)
    commutators = np.vstack(generators @ hessian - hessian @ generators)  # (9N, 3N)
    targets = np.vstack((generators @ _weighted_positions(job) @ third).transpose(1, 2, 0))
    shares = np.linalg.lstsq(commutators @ modes, targets)[0]  # of each mode in each step
    order = np.argsort(abs(shares).argmax(axis=0), kind="stable")

    # Only the mixing that the Hessian leaves open is taken from the noisier third derivatives.
    stepped = np.empty_like(modes)
    for group in np.split(range(len(omega)), np.flatnonzero(np.diff(omega) > _DEGENERATE) + 1):
        mixing = shares[np.ix_(group, order[group])]
        left, _, right = np.linalg.svd(mixing)
        turn = left @ right  # the nearest orthogonal matrix
        _check_agreement(mixing, turn, "the Hessian")
        stepped[:, group] = modes[:, group] @ turn
    return stepped, order


def _constants(cubic: Array, quartic: Array) -> dict[tuple[int, ...], float]:
    """By sorted indices, from φ_ijk and φ_kkij, each (D, D, D)."""
    indices = range(len(cubic))
    triples = itertools.combinations_with_replacement(indices, 3)
    constants: dict[tuple[int, ...], float] = {key: float(cubic[key]) for key in triples}
    pairs = itertools.combinations_with_replacement(indices, 2)
    for k, (i, j) in itertools.product(indices, pairs):
        # φ_kkii is found twice.
        value = (quartic[k, i, i] + quartic[i, k, k]) / 2 if i == j else quartic[k, i, j]
        constants[tuple(sorted((k, k, i, j)))] = float(value)
    return constants


def _check_printed(job: Contents, omega: Array, cubic: Array) -> None:
    """Compare with a log's own constants, where their modes are not degenerate."""
    pairs = []
    for frequencies, size in job.printed_cubic:
        places, modes = np.nonzero(abs(np.subtract.outer(frequencies, omega)) < _DEGENERATE)
        if places.tolist() == [0, 1, 2]:
            pairs.append((size, abs(cubic[tuple(modes)])))
    if pairs:
        printed, found = np.array(pairs).T
        _check_agreement(printed, found, "the cubic constants that it prints")


def _check_agreement(found: Array, expected: Array, other: str) -> None:
    if np.linalg.norm(found - expected) > _NOISE * np.linalg.norm(expected):
        raise ValueError(
            f"its third derivatives disagree with {other}: they are damaged, too noisy, or from "
            "other masses"
        )


def _generators(job: Contents) -> Array:
    """(3, 3N, 3N): G of the rotations about x, y and z."""
    crossing = np.cross(np.eye(3)[:, None], np.eye(3)).swapaxes(1, 2)
    return np.kron(np.eye(len(job.masses)), crossing)


def _weighted_positions(job: Contents) -> Array:
    """(3N,): √m x, from the centre of mass."""
    centred = job.positions - np.average(job.positions, axis=0, weights=job.masses)
    return (np.sqrt(job.masses)[:, None] * centred).ravel()


def _weighted(job: Contents, matrices: Array) -> Array:
    """Cartesian second derivatives (..., 3N, 3N) in mass-weighted coordinates."""
    roots = np.sqrt(job.masses).repeat(3)
    return matrices / np.outer(roots, roots)
