"""A state's factor in each cut. It is exact for a product, and otherwise stands in for it."""

from collections.abc import Sequence

import numpy as np

from hkverify.accuracy.modes import Modes
from hkverify.model.states.eigenstate import HarmonicEigenstate
from hkverify.model.states.gaussian import Gaussian, Superposition
from hkverify.model.states.state import State


def factor(state: State, modes: Modes, chosen: Sequence[int], hbar: float) -> State:
    """The state in the `chosen` modes. Its widths along them are kept, and their tilt is not."""
    if isinstance(state, Superposition):
        return _of_superposition(state, modes, chosen, hbar)
    if isinstance(state, HarmonicEigenstate):
        return _of_eigenstate(state, modes, chosen)
    assert isinstance(state, Gaussian)
    return _of_gaussian(state, modes, chosen)


def _of_gaussian(state: Gaussian, modes: Modes, chosen: Sequence[int]) -> Gaussian:
    vectors = modes.vectors[:, chosen]
    q = modes.inverse[chosen, :] @ (state.q - modes.centre)
    return Gaussian(q, state.p @ vectors, np.diagonal(vectors.T @ state.gamma @ vectors))


def _of_eigenstate(state: HarmonicEigenstate, modes: Modes, chosen: Sequence[int]) -> State:
    """Each mode takes the quanta of the coordinate that it is most like."""
    from scipy import optimize  # slow to import

    likeness = modes.inverse * modes.vectors.T
    _, coordinates = optimize.linear_sum_assignment(likeness, maximize=True)
    described = state.describe()
    ground = _of_gaussian(Gaussian(described["q"], described["p"], state.gamma), modes, chosen)
    quanta = [state.quanta[coordinates[k]] for k in chosen]
    return HarmonicEigenstate(quanta, ground.q, ground.p, ground.gamma)


def _of_superposition(
    state: Superposition, modes: Modes, chosen: Sequence[int], hbar: float
) -> State:
    """What is left of it when the other modes are in the state of its largest Gaussian."""
    coefficients = state.coefficients
    if others := [k for k in range(state.dimension) if k not in chosen]:
        rests = [_of_gaussian(part, modes, others) for part in state.gaussians]
        bra = rests[np.abs(coefficients).argmax()]
        coefficients = coefficients * [ket.overlaps(bra.q, bra.p, bra.gamma, hbar) for ket in rests]
    parts = [_of_gaussian(part, modes, chosen) for part in state.gaussians]
    return Superposition(parts, coefficients)
