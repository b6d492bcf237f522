"""The forms of the faults `hessian` and `stability`, which leave q, p and S right."""

from collections.abc import Callable, Iterator

import numpy as np

from hkverify.checker.imitation import LOW_DIMENSION
from hkverify.checker.mistake import Mistake, Paths, Setup
from hkverify.checker.series import TRAJECTORY, Series
from hkverify.checker.stability import Blocks, Hessian, Moving, ScaledHessian, Variation, blocks_of
from hkverify.model.minimum import nearest_well
from hkverify.model.problem import Problem

#: Up to this ω·dt, Verlet's frequency is right to 0.04%.
_FOLLOWED = 0.1

# The Hessian in Eq. (15)


def _hessian(text: str, taken: Callable[[Hessian, Moving], Hessian]) -> Mistake:
    return Mistake("hessian", f"the Hessian {text}", setup=Setup(variation=Variation(taken)))


def _scaled(text: str, factor: Callable[[int, int], float]) -> Mistake:
    """Each entry times `factor(row, column)`."""
    return _hessian(text, ScaledHessian(factor))


def hessian_times(factor: float) -> Mistake:
    mistake = _scaled(f"is {factor:.4g} times that of V", lambda i, j: factor)
    return mistake._replace(value=factor)


def _lagging(text: str, lag: float) -> Mistake:
    def taken(right: Hessian, now: Moving) -> Hessian:
        return now.problem.terms(now.q - lag * now.p / now.problem.mass[:, None]).hessian

    return _hessian(f"is taken at the last step's position{text}", taken)


def hessians(problem: Problem, theirs: Series) -> Iterator[Mistake]:
    mass = problem.mass
    yield hessian_times(2.0)
    yield _scaled("has the wrong sign", lambda i, j: -1)
    yield _scaled("is left out", lambda i, j: 0)
    if (mass != 1).any():
        yield _scaled("is divided by the mass", lambda i, j: (mass[i] * mass[j]) ** -0.5)
        heavier = _scaled("is multiplied by the mass", lambda i, j: (mass[i] * mass[j]) ** 0.5)
        yield _sped_up_by_mass(heavier, problem)
    if problem.coupled:
        yield _scaled("lacks its off-diagonal entries", lambda i, j: float(i == j))
        yield _scaled("has off-diagonal entries of the wrong sign", lambda i, j: -1 if i < j else 1)
        yield _scaled("has off-diagonal entries that are doubled", lambda i, j: 2 if i < j else 1)
        yield _scaled("has off-diagonal entries that are halved", lambda i, j: 0.5 if i < j else 1)
    if problem.quadratic:
        return
    yield _lagging("", problem.dt)
    yield _lagging(" in one of the two half steps", problem.dt / 2)
    yield _hessian(
        "stays that at the trajectory's start",
        lambda right, now: now.problem.terms(now.sample.q).hessian,
    )
    if well := nearest_well(problem):
        at_minimum = problem.terms(well.centre[:, None]).hessian
        yield _hessian("is always that at the minimum", lambda right, now: at_minimum)


# The rest of Eq. (15), and the blocks of M in Eq. (13)


def _stability(text: str, variation: Variation) -> Mistake:
    return Mistake("stability", text, setup=Setup(variation=variation))


def inverse_mass_times(factor: float) -> Mistake:
    text = f"dM_q/dt is {factor:.4g} times M_p/m"
    return _stability(text, Variation(inverse_mass=factor))._replace(value=factor)


#: Ways to mix up the blocks, in R, in the columns of M, or in both.
_MIX_UPS: dict[str, Callable[[Blocks], Blocks]] = {
    "M is transposed": lambda m: m._replace(qp=m.pq, pq=m.qp).transposed(),
    "M_qp and M_pq are swapped": lambda m: m._replace(qp=m.pq, pq=m.qp),
    "M_qq and M_pp are swapped": lambda m: m._replace(qq=m.pp, pp=m.qq),
    "q and p are swapped in M": lambda m: Blocks(m.pp, m.pq, m.qp, m.qq),
    "M_qp has the wrong sign": lambda m: m._replace(qp=-m.qp),
    "M_pq has the wrong sign": lambda m: m._replace(pq=-m.pq),
    "M_qp and M_pq have the wrong sign": lambda m: m._replace(qp=-m.qp, pq=-m.pq),
    "M_qq stands for M_pp": lambda m: m._replace(pp=m.qq),
    "M_pp stands for M_qq": lambda m: m._replace(qq=m.pp),
}
_MIX_UPS_IF_COUPLED: dict[str, Callable[[Blocks], Blocks]] = {
    "each block of M is transposed": Blocks.transposed,
    "the steps' matrices are multiplied in the wrong order": (
        lambda m: m._replace(qq=m.pp, pp=m.qq).transposed()
    ),
    "the blocks of M lack their off-diagonal entries": (
        lambda m: Blocks(*(block * np.eye(block.shape[-1]) for block in m))
    ),
}


def stabilities(problem: Problem, theirs: Series) -> Iterator[Mistake]:
    yield inverse_mass_times(2.0)
    yield _stability("dM_q/dt has the wrong sign", Variation(inverse_mass=-1.0))
    if (problem.mass != 1).any():
        yield from _mass_misplaced(problem)
    if problem.dimension > LOW_DIMENSION and theirs.kind != TRAJECTORY:
        return  # the whole of M is too costly for many trajectories
    euler = Setup(step=problem.dt, variation=Variation(euler=True))
    yield Mistake("stability", "M is moved by Euler's method, which is of first order", setup=euler)
    for text, mix_up in (_MIX_UPS | (_MIX_UPS_IF_COUPLED if problem.coupled else {})).items():
        in_prefactor = _stability(f"in R, {text}", Variation(in_prefactor=mix_up))
        yield in_prefactor
        if theirs.kind == TRAJECTORY:
            yield Mistake("stability", f"in the file's columns, {text}", _in_columns(mix_up))
            yield in_prefactor._replace(text=text, edit=_in_columns(mix_up))
    if problem.coupled:
        gamma = problem.gamma
        inverse = np.linalg.inv(gamma)
        untransformed = Variation(in_prefactor=lambda m: m._replace(pp=gamma @ m.pp @ inverse))
        yield _stability("in R, M_pp stands for γ⁻¹M_pp γ", untransformed)


def _mass_misplaced(problem: Problem) -> Iterator[Mistake]:
    mass = problem.mass
    without = Variation(inverse_mass=tuple(mass))
    yield _sped_up_by_mass(_stability("dM_q/dt lacks the mass", without), problem)
    yield _stability("dM_q/dt is m·M_p", Variation(inverse_mass=tuple(mass**2)))
    weighted = _scaled("", lambda i, j: (mass[i] * mass[j]) ** -0.5).setup.variation
    text = "M is that of mass-weighted coordinates"
    yield _stability(text, without._replace(hessian=weighted.hessian))


def _sped_up_by_mass(mistake: Mistake, problem: Problem) -> Mistake:
    """M moves √m times too fast. If steps of dt cannot follow that, their error is part of it."""
    if problem.phase_per_step * problem.mass.max() ** 0.5 < _FOLLOWED:
        return mistake
    return mistake._replace(setup=mistake.setup._replace(step=problem.dt))


def _in_columns(mix_up: Callable[[Blocks], Blocks]) -> Callable[[Paths], Paths]:
    return lambda x: x._replace(stability=mix_up(blocks_of(x.stability)).matrix())
