"""The method's error in any dimension, from cuts along single modes and coupled pairs.

The cuts together are a separable model of the problem, whose state is the product of theirs. Its
error is known, and is the problem's own if that separates too. `Finding.numbers` says how much of
the anharmonicity the model leaves out.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from hkverify.accuracy import products
from hkverify.accuracy.allowance import Allowance, Unaffordable
from hkverify.accuracy.cut import OWN, CutProblem, CutRequest, SolvedCut, negligible
from hkverify.accuracy.findings import Finding
from hkverify.accuracy.level_shift import level_shift
from hkverify.accuracy.modes import Modes
from hkverify.accuracy.side_runs import Gap, gap_of, some_of
from hkverify.observables.estimate import SideSignals
from hkverify.observables.expectation import Expectation
from hkverify.runs.job import Job
from hkverify.runs.result import Result

#: Each cut has the most of these trajectories that can be afforded.
_SIZES = [2**k for k in range(14, 8, -1)]
#: They are planned to take this share of the allowance. The rest is for grids that must grow.
_PLANNED = 0.5
#: The cuts' wavefunctions are compared at this many times at most.
_SNAPSHOTS = 12


def measure(
    job: Job, result: Result, modes: Modes, names: Sequence[str], allowance: Allowance
) -> Finding:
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
            both = products.overlaps(solved, OWN if name in own else name, estimate.times)
            gaps[name] = products.overlap_gap(both, estimate)
            if len(solved) == len(cuts):
                energy = sum(cut.zero for cut in cuts) - (len(cuts) - 1) * cuts[0].background()
                pair = np.array([both.semiclassical.mean(axis=0), both.quantum])
                pair *= np.exp(-1j * energy * estimate.times / problem.hbar)
                signals[name] = SideSignals("method", pair, np.array([[1.0, -1.0]]))
            continue
        if isinstance(what, Expectation):
            gram = products.expectation_gram(solved, what, problem, modes, len(snapshots))
        else:
            gram = products.state_gram(solved, len(snapshots))
        gap = gap_of(gram, snapshots)
        gaps[name] = Gap(*(np.interp(estimate.steps, snapshots, row) for row in gap))

    shift = sum(_shift(cut, problem.hbar) for cut in solved)
    left_out = _left_out(modes, [cut.chosen for cut in solved])
    return Finding.of(
        gaps, signals, shift=shift, left_out=left_out, unsolved=len(cuts) - len(solved)
    )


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
            if sum(cut.seconds(size) for cut in cuts) <= _PLANNED * allowance.seconds:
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
    quantum, semiclassical = cut.overlaps[OWN]
    return level_shift(semiclassical.mean(axis=0), quantum, cut.times, hbar)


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
