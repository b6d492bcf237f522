"""The table of faults. Each entry says how to redo our result with that fault.

To add a fault, add an entry to `FAULTS`, and its row to docs/checking.md. The search and the list
of what could not have shown both work from this table.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from hkverify.checker.imitation import LOW_DIMENSION, fastest_frequency
from hkverify.checker.mistake import (
    Blocks,
    Hessian,
    Mistake,
    Moving,
    Paths,
    ScaledHessian,
    Setup,
    Variation,
    blocks_of,
)
from hkverify.checker.series import AUTOCORRELATION, TRAJECTORY, Series
from hkverify.model.minimum import nearest_well
from hkverify.model.problem import Problem
from hkverify.units import atomic


class Fault(NamedTuple):
    #: The line of physics to check.
    advice: str
    #: Its usual form. If that stays within the allowance, the fault could not have shown.
    usual: Mistake
    #: Its other forms in which nothing is fitted.
    forms: Callable[[Problem, Series], Iterable[Mistake]] = lambda problem, theirs: ()
    #: Its forms with a factor, which `search.scan` finds.
    scanned: tuple[Callable[[float], Mistake], ...] = ()
    #: Whether it is found by a fit to their values, so that `usual` needs no try of its own.
    is_fitted: bool = False
    #: The kinds of series in which its usual form cannot show.
    invisible_in: tuple[str, ...] = ()


def _table() -> dict[str, Fault]:
    """In a function, so that the table can stand above the forms that it names."""
    return {
        "branch": Fault(
            "R = √det(…) must be continuous in time: take the root nearer to the last step's",
            usual=Mistake("branch", "R is the principal root", _principal_root),
        ),
        "conjugate": Fault(
            "C = ⟨ψ₀|ψ(t)⟩, w ∝ ⟨g_z|ψ₀⟩ and R² = det((M_qq + M_pp − iγM_qp + iM_pq/γ)/2)",
            usual=Mistake("conjugate", "the result is the complex conjugate", edit_result=np.conj),
            forms=_conjugates,
            is_fitted=True,
        ),
        "width": Fault(
            "g ∝ exp(−γ(x − q)²/2ħ), with the same γ in the overlaps, the density and R",
            usual=_width_times(2.0),
            forms=_widths,
            scanned=(_width_times, _width_in_prefactor_times),
        ),
        "momentum-sign": Fault(
            "the phase of a Gaussian is exp(+ip·(x − q)/ħ)",
            usual=Mistake(
                "momentum-sign", "the initial momentum is reversed", setup=Setup(momentum=-1.0)
            ),
            forms=_momentum_signs,
            invisible_in=(AUTOCORRELATION,),  # by time reversal
        ),
        "normalisation": Fault(
            "ψ is the mean of w R e^(iS/ħ) g, with w = ⟨g_z|ψ₀⟩/ρ and dν = dq dp/(2πħ)^D",
            usual=prefactor_times(2**0.5),
            is_fitted=True,
        ),
        "energy-zero": Fault(
            "a constant E in V multiplies ψ by exp(−iEt/ħ): compare the zeros of V",
            usual=Mistake("energy-zero", "V is raised by a constant", _raised_potential),
            is_fitted=True,
        ),
        "no-prefactor": Fault(
            "each term carries the complex prefactor R(t) = √det(…)",
            usual=Mistake("no-prefactor", "R is left out", _without_prefactor),
            forms=_prefactors,
        ),
        "action": Fault(
            "each term carries exp(+iS/ħ), with S = ∫(T − V) dt and T = p²/2m",
            usual=_action("S has the wrong sign", kinetic=-1, potential=1),
            forms=_actions,
        ),
        "mass": Fault(
            "dq/dt = p/m and T = p²/2m; in atomic units 1 amu is 1822.9",
            usual=_mass_times(2.0),
            forms=_masses,
            scanned=(_mass_times, _mass_and_width_times),
        ),
        "time-unit": Fault(
            "row k holds the time k·dt; in atomic units 1 fs is 41.341. "
            "If only the column has another unit, name it in the header: t (fs)",
            usual=_pace(0.5),
            forms=_time_units,
            scanned=(_pace,),
        ),
        "unit": Fault(
            "a column is in atomic units, unless the header names another: q (Å)",
            usual=Mistake("unit", "positions are in Å", lambda x: x._replace(q=x.q / atomic("Å"))),
            is_fitted=True,
            invisible_in=(AUTOCORRELATION,),
        ),
        "hessian": Fault(
            "dM_p/dt = −∇²V M_q, with all second derivatives of V at the present q",
            usual=_hessian_times(0.5),
            forms=_hessians,
            scanned=(_hessian_times,),
        ),
        "stability": Fault(
            "M_qp = ∂q(t)/∂p(0) and so on, with dM_q/dt = M_p/m and dM_p/dt = −∇²V M_q; "
            "R² = det((M_qq + γ⁻¹M_pp γ − iM_qp γ + iγ⁻¹M_pq)/2)",
            usual=_inverse_mass_times(0.5),
            forms=_stabilities,
        ),
    }


# The prefactor, Eq. (13)


def _principal_root(x: Paths) -> Paths:
    return x._replace(prefactor=np.sqrt(x.prefactor**2))


def _without_prefactor(x: Paths) -> Paths:
    kept = x.prefactor != 0  # a discarded trajectory stays so
    return x._replace(prefactor=kept.astype(complex))


def prefactor_times(factor: complex) -> Mistake:
    text = f"R is {factor:.4g} times ours"
    return Mistake("normalisation", text, lambda x: x._replace(prefactor=factor * x.prefactor))


def _prefactors(problem: Problem, theirs: Series) -> Iterator[Mistake]:
    fault = "no-prefactor"
    yield Mistake(fault, "|R| stands for R", lambda x: x._replace(prefactor=abs(x.prefactor) + 0j))
    yield Mistake(fault, "R² stands for R", lambda x: x._replace(prefactor=x.prefactor**2))


# The phase of a Gaussian, Eq. (5)


def _conjugates(problem: Problem, theirs: Series) -> Iterator[Mistake]:
    def at_time_t(x: Paths) -> Paths:
        return x._replace(mirrored=True)

    def at_start(x: Paths) -> Paths:
        return x._replace(weight=x.weight.conj())

    def throughout(x: Paths) -> Paths:
        return at_time_t(at_start(x))

    yield Mistake(
        "conjugate", "R is conjugated", lambda x: x._replace(prefactor=x.prefactor.conj())
    )
    # To conjugate a Gaussian is to reverse its p. In ψ(x) the sign of p is the nearer cause.
    names = ["conjugate", "momentum-sign"]
    if theirs.kind != AUTOCORRELATION:
        names.reverse()
    for fault in names:
        yield Mistake(fault, "the Gaussians at time t have the phase −ip·(x − q)", at_time_t)
        yield Mistake(fault, "the weights hold ⟨ψ₀|g_z⟩ in place of ⟨g_z|ψ₀⟩", at_start)
        yield Mistake(fault, "all Gaussians have the phase −ip·(x − q)", throughout)


def _momentum_signs(problem: Problem, theirs: Series) -> Iterator[Mistake]:
    yield Mistake("momentum-sign", "p is reversed at time t", lambda x: x._replace(p=-x.p))


# The action, Eq. (11)

#: The usual error in the zero of energy, in quanta ħω of the fastest motion: a convention.
_USUAL_OFFSET = 0.3


def _raised_potential(x: Paths) -> Paths:
    energy = x.problem.hbar * _USUAL_OFFSET * fastest_frequency(x.problem)
    return x._replace(action=x.action - energy * x.times[:, None])


def _action(text: str, kinetic: float, potential: float, fault: str = "action") -> Mistake:
    """S becomes kinetic·∫T dt + potential·∫V dt. The two integrals are (Et ± S)/2."""
    a = (kinetic - potential) / 2
    b = (kinetic + potential) / 2

    def edit(x: Paths) -> Paths:
        energy = x.problem.kinetic_energy(x.start.p) + x.problem.terms(x.start.q).value
        return x._replace(action=a * x.action + b * np.outer(x.times, energy))

    return Mistake(fault, text, edit)


def _actions(problem: Problem, theirs: Series) -> Iterator[Mistake]:
    yield _action("S is left out", 0, 0)
    yield _action("S is ∫(T + V) dt", 1, 1)
    yield _action("S is −∫(T + V) dt", -1, -1)
    yield _action("S is ∫p dq", 2, 0)
    yield _action("S is ∫T dt", 1, 0)
    yield _action("S is −∫V dt", 0, -1)
    yield _action("S is ∫(2T − V) dt", 2, -1)
    yield _action("S is not divided by ħ", problem.hbar, -problem.hbar)
    for fault in "mass", "action":
        yield _action("T in the action lacks the mass", problem.mass.mean(), -1, fault)


# The width γ


def _width_times(factor: float) -> Mistake:
    text = f"γ is {factor:.4g} times the problem's"
    return Mistake("width", text, setup=Setup(width=factor), value=factor)


def _width_in_prefactor_times(factor: float) -> Mistake:
    text = f"γ in R alone is {factor:.4g} times the problem's"
    return Mistake("width", text, setup=Setup(prefactor_width=factor), value=factor)


def _values_of_hbar(problem: Problem) -> list[float]:
    """The numbers that ħ may have in their program, which may work in the problem file's units."""
    energy, time, length = problem.units
    actions = [1.0]
    if energy.name and time.name:
        actions.append(energy.size * time.size)
    if length.name and time.name:
        actions.append(atomic("amu") * length.size**2 / time.size)
    return [problem.hbar / action for action in actions]


def _half_variance(density: str, power: int) -> Mistake:
    """The density drawn from, over the one divided by, is 2^D·|⟨g_z|ψ₀⟩|^power."""

    def edit(x: Paths) -> Paths:
        return x._replace(weight=x.weight * x.overlap_modulus**power * 2**x.problem.dimension)

    return Mistake("width", f"the points have half the variance that {density} weights need", edit)


def _widths(problem: Problem, theirs: Series) -> Iterator[Mistake]:
    yield _width_times(0.5)
    yield _width_in_prefactor_times(2.0)
    yield _width_in_prefactor_times(0.5)
    for hbar in _values_of_hbar(problem):
        for form in _width_times, _width_in_prefactor_times:
            for factor, name in (hbar, "ħγ"), (1 / hbar, "γ/ħ"):
                mistake = form(factor)
                yield mistake._replace(text=f"{mistake.text}: it is {name}, with ħ = {hbar:.4g}")
    inverting = tuple(np.diagonal(problem.gamma) ** -2.0)
    yield Mistake("width", "γ and 1/γ are swapped in R", setup=Setup(prefactor_width=inverting))
    yield _half_variance("sqrt-Husimi", power=1)
    yield _half_variance("Husimi", power=2)


# The mass


def _mass_times(factor: float) -> Mistake:
    text = f"the mass is {factor:.4g} times the problem's"
    return Mistake("mass", text, setup=Setup(mass=factor), value=factor)


def _mass_and_width_times(factor: float) -> Mistake:
    """For a program that takes γ = mω."""
    text = f"the mass and γ are {factor:.4g} times the problem's"
    return Mistake("mass", text, setup=Setup(mass=factor, width=factor), value=factor)


def _masses(problem: Problem, theirs: Series) -> Iterator[Mistake]:
    yield Mistake("mass", "the mass is left out", setup=Setup(mass=tuple(1 / problem.mass)))
    for factor in 0.5, atomic("amu"), 1 / atomic("amu"):
        yield _mass_times(factor)
        yield _mass_and_width_times(factor)


# The time


def _pace(factor: float) -> Mistake:
    text = f"the row for t holds the state at {factor:.5g}·t"
    return Mistake("time-unit", text, setup=Setup(pace=factor), value=factor)


def _time_units(problem: Problem, theirs: Series) -> Iterator[Mistake]:
    for factor in atomic("fs"), atomic("ps"), 2 * np.pi, 2.0, 1 / problem.dt, problem.hbar:
        yield _pace(factor)
        yield _pace(1 / factor)
    one_step_or_row = {problem.dt, *np.diff(theirs.times[:2]).tolist()}
    for shift in one_step_or_row:
        for delay in shift, -shift:
            text = f"the row for t holds the state at t{delay:+.4g} a.u."
            yield Mistake("time-unit", text, setup=Setup(delay=delay), value=delay)


# The Hessian in Eq. (15). This fault and the next leave q, p and S right.

#: Up to this ω·dt, Verlet's frequency is right to 0.04%.
_FOLLOWED = 0.1


def _hessian(text: str, taken: Callable[[Hessian, Moving], Hessian]) -> Mistake:
    return Mistake("hessian", f"the Hessian {text}", setup=Setup(variation=Variation(taken)))


def _scaled(text: str, factor: Callable[[int, int], float]) -> Mistake:
    """Each entry times `factor(row, column)`."""
    return _hessian(text, ScaledHessian(factor))


def _hessian_times(factor: float) -> Mistake:
    mistake = _scaled(f"is {factor:.4g} times that of V", lambda i, j: factor)
    return mistake._replace(value=factor)


def _lagging(text: str, lag: float) -> Mistake:
    def taken(right: Hessian, now: Moving) -> Hessian:
        return now.problem.terms(now.q - lag * now.p / now.problem.mass[:, None]).hessian

    return _hessian(f"is taken at the last step's position{text}", taken)


def _hessians(problem: Problem, theirs: Series) -> Iterator[Mistake]:
    mass = problem.mass
    yield _hessian_times(2.0)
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


def _inverse_mass_times(factor: float) -> Mistake:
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


def _stabilities(problem: Problem, theirs: Series) -> Iterator[Mistake]:
    yield _inverse_mass_times(2.0)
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


FAULTS = _table()


def usual_forms() -> list[Mistake]:
    """The usual form of each fault that needs a run of its own."""
    return [fault.usual for fault in FAULTS.values() if not fault.is_fitted]


def fixed_forms(problem: Problem, theirs: Series) -> Iterator[Mistake]:
    """All forms in which nothing is fitted. Of two with equal values, the first is named."""
    yield from usual_forms()
    for fault in FAULTS.values():
        yield from fault.forms(problem, theirs)
