"""The method's error in any dimension, from cuts along single modes and coupled pairs.

The cuts together are a separable model of the problem, whose state is the product of theirs. Its
error is known, and is the problem's own if that separates too. `Finding.numbers` says how much of
the anharmonicity the model leaves out.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from hkverify.accuracy.cut import (
    OWN,
    SCRAMBLES,
    CutProblem,
    CutRequest,
    SolvedCut,
    negligible,
)
from hkverify.accuracy.findings import (
    Allowance,
    Finding,
    Gap,
    Unaffordable,
    gap_of,
    level_shift,
    some_of,
)
from hkverify.accuracy.grid import Axes, cell_volume, grid_points, momentum_axes
from hkverify.accuracy.modes import Modes
from hkverify.arrays import Array
from hkverify.model.problem import Problem
from hkverify.observables.estimate import Estimate, SideSignals
from hkverify.observables.expectation import Expectation
from hkverify.runs.job import Job
from hkverify.runs.result import Result

#: Each cut has the most of these trajectories that can be afforded.
_SIZES = [2**k for k in range(14, 8, -1)]
#: The cuts' wavefunctions are compared at this many times at most.
_SNAPSHOTS = 12


def measure(
    job: Job, result: Result, modes: Modes, names: Sequence[str], allowance: Allowance
) -> Finding[Gap]:
    """A `Gap` for each of the observables with those `names`, and these numbers:

    - "shift": the energy by which the method raises the levels
    - "left_out": the share of the anharmonicity that lies in no solved cut
    - "unsolved": the number of cuts that were too costly
    """
    problem = job.problem
    bras = {name: bra for name in names if (bra := job.observe[name].bra(problem))}
    others = [result[name].steps for name in names if name not in bras]
    snapshots = some_of(np.concatenate(others), _SNAPSHOTS) if others else np.empty(0, int)
    own = {name for name, bra in bras.items() if bra is problem.state}
    request = CutRequest(
        time=job.last_step * problem.dt,
        bras={name: bra for name, bra in bras.items() if name not in own},
        snapshots=snapshots * problem.dt,
    )
    cuts, size = _planned(job, modes, request, allowance)
    solved = []
    for number, cut in enumerate(cuts):
        with suppress(Unaffordable):
            allowance.require(cut.seconds(size))
            solved.append(cut.solve(size, job.seed + number, allowance))

    gaps, signals = {}, {}
    for name in names:
        estimate, what = result[name], job.observe[name]
        if name in bras:
            model = overlaps(solved, OWN if name in own else name, estimate.times)
            gaps[name] = overlap_gap(model, estimate)
            if len(solved) == len(cuts):
                energy = sum(cut.zero for cut in cuts) - (len(cuts) - 1) * cuts[0].background()
                pair = np.array([model[1:].mean(axis=0), model[0]])
                pair *= np.exp(-1j * energy * estimate.times / problem.hbar)
                signals[name] = SideSignals("method", pair, np.array([[1.0, -1.0]]))
            continue
        if isinstance(what, Expectation):
            gram = expectation_gram(solved, what, problem, modes, len(snapshots))
        else:
            gram = state_gram(solved, len(snapshots))
        gap = gap_of(gram, snapshots)
        gaps[name] = Gap(*(np.interp(estimate.steps, snapshots, row) for row in gap))

    shift = sum(_shift(cut, problem.hbar) for cut in solved)
    left_out = _left_out(modes, [cut.chosen for cut in solved])
    numbers = {"shift": shift, "left_out": left_out, "unsolved": len(cuts) - len(solved)}
    return Finding(gaps, signals, numbers)


def _planned(
    job: Job, modes: Modes, request: CutRequest, allowance: Allowance
) -> tuple[list[CutProblem], int]:
    """The cuts, the most anharmonic first, and the trajectories for each. Pairs go if they must."""
    singles = [[k] for k in range(job.problem.dimension)]
    paired = _paired(modes, job.problem.hbar)
    for groups in [singles] if paired == singles else [paired, singles]:
        groups.sort(key=lambda x: -np.linalg.norm(modes.anharmonicity[np.ix_(x, x)]))
        cuts = [CutProblem(job.problem, modes, chosen, request) for chosen in groups]
        for size in _SIZES:
            # Half of the allowance is left for grids that must grow.
            if sum(cut.seconds(size) for cut in cuts) <= 0.5 * allowance.seconds:
                return cuts, size
        if sum(cut.seconds(_SIZES[-1]) for cut in cuts) <= allowance.seconds:
            break
    return cuts, _SIZES[-1]


def _paired(modes: Modes, hbar: float) -> list[list[int]]:
    """The modes in groups: again and again the most strongly coupled pair, and then the rest."""
    coupling = np.triu(np.where(negligible(modes, hbar), 0, modes.anharmonicity), 1)
    groups = []
    while coupling.any():
        pair = list(divmod(int(coupling.argmax()), len(coupling)))
        coupling[pair, :] = coupling[:, pair] = 0
        groups.append(pair)
    taken = {k for pair in groups for k in pair}
    return groups + [[k] for k in range(len(coupling)) if k not in taken]


def _shift(cut: SolvedCut, hbar: float) -> float:
    quantum, *scrambles = cut.overlaps[OWN]
    return level_shift(np.mean(scrambles, axis=0), quantum, cut.times, hbar)


def _left_out(modes: Modes, solved: Sequence[Sequence[int]]) -> float:
    """The share of the anharmonicity that lies in none of those groups of modes.

    An entry a counts as a²/ω, as it does in a level's shift of the second order.
    """
    frequencies = np.diagonal(modes.gamma)
    shifts = modes.anharmonicity**2 / np.sqrt(np.outer(frequencies, frequencies))
    total = shifts.sum() or 1.0
    for chosen in solved:
        shifts[np.ix_(chosen, chosen)] = 0
    return float(shifts.sum() / total)


# The error of a product of cuts: in an overlap, in the state, and in an expectation value. Each
# comes as the inner products (T, G, G) of the errors d_g of G independent scrambles, from which
# `gap_of` takes the noise out.

#: The points of phase space for an expectation value. They fix its error to about 2% of the
#: operator's spread times the state's error.
_POINTS = 4096
#: This many of them give a mean derivative.
_FEW = 256


def overlaps(cuts: Sequence[SolvedCut], name: str, times: Array) -> Array:
    """The product (1 + G, T) of the cuts' overlaps with the bra of that name, at those times."""
    from scipy.interpolate import make_interp_spline  # slow to import

    product = np.ones((1 + SCRAMBLES, len(times)), complex)
    for cut in cuts:
        product *= make_interp_spline(cut.times, cut.overlaps[name], k=5, axis=1)(times)
    return product


def overlap_gap(model: Array, estimate: Estimate) -> Gap:
    """The model's error, scaled down where couplings make the run's own overlap the smaller."""
    from scipy.ndimage import uniform_filter1d  # slow to import

    order = np.argsort(estimate.steps)
    squares = np.abs([estimate.value, model[1:].mean(axis=0)]) ** 2
    window = max(round(len(order) / 4), 1)  # so long that the zeros of C do not matter
    own, modelled = np.maximum(uniform_filter1d(squares[:, order], window), 0)
    ratio = np.ones(len(order))
    ratio[order] = np.divide(own, modelled, out=np.ones(len(order)), where=own < modelled)
    errors = (model[1:] - model[0]) * np.sqrt(ratio)
    return gap_of(np.einsum("gt,ht->tgh", errors.conj(), errors).real, estimate.steps)


def state_gram(cuts: Sequence[SolvedCut], snapshots: int) -> Array:
    """For the state. Inner products of products are products of inner products."""
    inner = np.ones((snapshots, 1 + SCRAMBLES, 1 + SCRAMBLES), complex)
    for cut in cuts:
        psi = cut.psi.reshape(1 + SCRAMBLES, snapshots, -1)
        # What has escaped counts as one more component, alike in all but its size.
        escaped = np.sqrt(np.maximum(cut.escaped, 0))
        on_grid = np.einsum("gsx,hsx->sgh", psi.conj(), psi) * cell_volume(cut.axes)
        inner *= on_grid + np.einsum("gs,hs->sgh", escaped, escaped)
    differences = np.column_stack([-np.ones(SCRAMBLES), np.eye(SCRAMBLES)])
    return differences @ inner.real @ differences.T


def expectation_gram(
    cuts: Sequence[SolvedCut], what: Expectation, problem: Problem, modes: Modes, snapshots: int
) -> Array:
    """For an expectation value, as the operator's mean over the densities in q and in p.

    That is exact for a function of q plus one of p. Their correlation adds ⟨∂²A/∂q∂p⟩ times their
    covariance, which makes it exact for q·p too.
    """

    def operator(s: Array, k: Array) -> Array:
        q = modes.centre[:, None] + modes.vectors @ s
        return what.parsed.classical(problem, q, modes.inverse.T @ k)

    rng = np.random.default_rng(0)
    errors = np.empty((snapshots, SCRAMBLES))
    for snapshot in range(snapshots):
        # Modes that are in no cut keep the pilot's places, for both solutions alike.
        s, k = (rng.choice(x.reshape(len(x), -1), _POINTS, axis=1) for x in modes.paths)
        weights = np.ones((1 + SCRAMBLES, _POINTS))
        norms = np.ones(1 + SCRAMBLES)
        covariances: dict[tuple[int, int], Array] = {}
        for cut in cuts:
            psi = cut.psi[:, snapshot]
            covariances |= _covariances(psi, cut, problem.hbar)
            densities = _densities(psi)
            in_momentum = _densities(np.fft.fftn(psi, axes=range(1, psi.ndim)))
            s[cut.chosen, :], by_q = _draw(densities, cut.axes, rng)
            k[cut.chosen, :], by_p = _draw(in_momentum, momentum_axes(cut.axes, problem.hbar), rng)
            weights *= by_q * by_p
            norms *= densities.sum(axis=1) * cell_volume(cut.axes)
        values = operator(s, k)
        finite = np.isfinite(values)
        means = (weights * values).sum(axis=1, where=finite) / weights.sum(axis=1, where=finite)
        for (i, j), covariance in covariances.items():
            means += covariance * _mixed_derivative(operator, s[:, :_FEW], k[:, :_FEW], i, j)
        if not what.normalise:
            means *= norms
        errors[snapshot] = means[1:] - means[0]
    return np.einsum("sg,sh->sgh", errors, errors)


def _covariances(psi: Array, cut: SolvedCut, hbar: float) -> dict[tuple[int, int], Array]:
    """By the modes i and j, the covariance (1 + G,) of qᵢ and pⱼ in Weyl's order, for each ψ."""
    on_grid = range(1, psi.ndim)
    densities = _densities(psi)
    norms = densities.sum(axis=1)
    positions = grid_points(cut.axes).reshape(-1, len(cut.axes)).T
    momenta = np.ix_(*momentum_axes(cut.axes, hbar))
    found = {}
    for j, p in zip(cut.chosen, momenta, strict=True):
        currents = _densities(psi, np.fft.ifftn(p * np.fft.fftn(psi, axes=on_grid), axes=on_grid))
        for i, q in zip(cut.chosen, positions, strict=True):
            offsets = q - (densities @ q / norms)[:, None]
            found[i, j] = (offsets * currents).sum(axis=1) / norms
    return found


def _mixed_derivative(
    operator: Callable[[Array, Array], Array], s: Array, k: Array, i: int, j: int
) -> float:
    """The mean of ∂²/∂sᵢ∂kⱼ at the points s, k (D, M). Across their spread, it suits a step."""
    ds, dk = np.zeros((2, len(s), 1))
    ds[i], dk[j] = s[i].std(), k[j].std()
    above = operator(s + ds, k + dk) - operator(s + ds, k - dk)
    below = operator(s - ds, k + dk) - operator(s - ds, k - dk)
    change = np.nan_to_num(above - below, posinf=0, neginf=0)
    return float(change.mean() / (4 * ds[i, 0] * dk[j, 0]))


def _densities(psi: Array, applied: Array | None = None) -> Array:
    """Re ψ* Aψ (1 + G, points) of the quantum state and of each scramble, from ψ (1 + G, *grid).

    `applied` is Aψ, by default ψ itself. A scramble's own square would have its noise in it. So it
    is the jackknife's pseudo-value of the mean product of two different scrambles.
    """
    bras = psi.reshape(len(psi), -1).conj()
    kets = (psi if applied is None else applied).reshape(bras.shape)
    own = (bras * kets).real

    def from_pairs(rows: Array) -> Array:
        every = (bras[rows].sum(axis=0) * kets[rows].sum(axis=0)).real
        return (every - own[rows].sum(axis=0)) / (len(rows) * (len(rows) - 1))

    scrambles = 1 + np.arange(SCRAMBLES)
    without = np.array([from_pairs(np.delete(scrambles, g)) for g in range(SCRAMBLES)])
    pseudo = SCRAMBLES * from_pairs(scrambles) - (SCRAMBLES - 1) * without
    return np.vstack([own[0], pseudo])


def _draw(densities: Array, axes: Axes, rng: np.random.Generator) -> tuple[Array, Array]:
    """Points (d, M) that cover all the `densities`, and their weights (1 + G, M) for each."""
    cover = np.abs(densities).mean(axis=0)
    evenly = (rng.permutation(_POINTS) + 0.5) / _POINTS
    cells = np.searchsorted(np.cumsum(cover), evenly * cover.sum())
    sides = np.array([axis[1] - axis[0] for axis in axes])
    points = grid_points(axes).reshape(-1, len(axes))[cells]
    points += sides * rng.uniform(-0.5, 0.5, points.shape)
    return points.T, densities[:, cells] / cover[cells]
