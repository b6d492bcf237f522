"""The table of faults. Each entry says how to redo our result with that fault.

To add a fault, add an entry to `FAULTS`, and its row to docs/checking.md. The search and the list
of what could not have shown both work from this table.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from hkverify.checker import stability_faults
from hkverify.checker.imitation import fastest_frequency
from hkverify.checker.mistake import Mistake, Paths, Setup
from hkverify.checker.series import AUTOCORRELATION, Series
from hkverify.model.problem import Problem
from hkverify.units import atomic


class Fault(NamedTuple):
    #: The line of physics to check.
    advice: str
    #: Its usual form. If that stays within the allowance, the fault could not have shown.
    usual: Mistake
    #: Its other forms in which nothing is fitted.
    forms: Callable[[Problem, Series], Iterable[Mistake]] = lambda problem, theirs: ()
    #: Its forms with a factor, which `fits.scan` finds.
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
            usual=stability_faults.hessian_times(0.5),
            forms=stability_faults.hessians,
            scanned=(stability_faults.hessian_times,),
        ),
        "stability": Fault(
            "M_qp = ∂q(t)/∂p(0) and so on, with dM_q/dt = M_p/m and dM_p/dt = −∇²V M_q; "
            "R² = det((M_qq + γ⁻¹M_pp γ − iM_qp γ + iγ⁻¹M_pq)/2)",
            usual=stability_faults.inverse_mass_times(0.5),
            forms=stability_faults.stabilities,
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


FAULTS = _table()


def usual_forms() -> list[Mistake]:
    """The usual form of each fault that needs a run of its own."""
    return [fault.usual for fault in FAULTS.values() if not fault.is_fitted]


def fixed_forms(problem: Problem, theirs: Series) -> Iterator[Mistake]:
    """All forms in which nothing is fitted. Of two with equal values, the first is named."""
    yield from usual_forms()
    for fault in FAULTS.values():
        yield from fault.forms(problem, theirs)
