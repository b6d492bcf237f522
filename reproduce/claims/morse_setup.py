"""The Morse problem as the paper sets it up: parameters, units, grids and the time step."""

import math
from typing import Any

import numpy as np
from scipy import constants, linalg

import hkverify as hk
from reference import morse as morse_reference
from reference import states
from reproduce import laws, paper
from reproduce.claims.evidence import Check, agrees, within
from reproduce.claims.ledger import READING, Trial, claim
from reproduce.experiments import morse
from reproduce.number_basis import Array
from reproduce.paper import MILD, STRONG
from reproduce.study import Study

_WAVENUMBER = constants.value("hartree-inverse meter relationship") / 100
_FEMTOSECOND = constants.value("atomic unit of time") / constants.femto


def levels(chi: float, count: int) -> Array:
    n = np.arange(count) + 0.5
    return paper.V_EQ + paper.OMEGA * (n - chi * n**2)


def maxima(curve: Array, **least: float) -> Array:
    """The indices of a curve's maxima that have at least this `height` or `prominence`."""
    from scipy.signal import find_peaks  # slow to import, and the experiments would wait for it

    return np.asarray(find_peaks(curve, **least)[0])


@claim(
    "morse-levels",
    "Sec. IV C",
    "With the stated depth and decay, the levels are ħω[(n + ½) − χ(n + ½)²] above the minimum.",
    "diagonalisation on a grid; the textbook levels",
)
def _morse_levels(study: Study) -> Trial:
    x, checks = np.arange(-120.0, 260.0, 2.0), []
    k = np.arange(1, len(x))
    kinetic = linalg.toeplitz([math.pi**2 / 6, *((-1.0) ** k / k**2)]) / 2.0**2  # sinc basis
    for case in paper.MORSE_CASES:
        potential, formula = case.potential, levels(case.chi, 6)
        grid = np.linalg.eigvalsh(kinetic + np.diag(potential(x)))
        textbook = morse_reference.levels(
            depth=float(potential.depth), decay=float(potential.decay), v_eq=paper.V_EQ
        )
        checks.append(agrees(f"levels for χ = {case.chi}", [grid[:6], textbook[:6]], formula))
    return Trial(checks)


def _rounds_to(quantity: str, value: float, printed: tuple[float, float]) -> Check:
    number, unit = printed
    return within(quantity, value, number - unit / 2, number + unit / 2, "the last printed digit")


@claim(
    "unit-conversions",
    "Sec. IV C",
    "γ is about 1000 cm⁻¹, ω about 900 cm⁻¹, and the step about 0.194 fs.",
    "CODATA constants",
)
def _units(study: Study) -> Trial:
    return Trial(
        [
            _rounds_to("γ in cm⁻¹", paper.MORSE_GAMMA * _WAVENUMBER, paper.GAMMA_WAVENUMBER),
            _rounds_to("ω in cm⁻¹", paper.OMEGA * _WAVENUMBER, paper.OMEGA_WAVENUMBER),
            _rounds_to("dt in fs", paper.DT * _FEMTOSECOND, paper.DT_FEMTOSECONDS),
        ]
    )


@claim(
    "final-time",
    "Figs. 1 and 7",
    "2020 steps are about 392 fs.",
    "CODATA constants; 'about' is read as allowing for the rounded step",
    remark="They are 391 fs. The rounded step, 0.194 fs, gives 392.",
    strength=READING,
)
def _final_time(study: Study) -> Trial:
    time = STRONG.steps[-1] * paper.DT * _FEMTOSECOND
    (printed, digit), (_, step_digit) = paper.END_FEMTOSECONDS, paper.DT_FEMTOSECONDS
    return Trial(
        [_rounds_to("time in fs", time, (printed, digit + STRONG.steps[-1] * step_digit))],
        remarked=[_rounds_to("time in fs", time, (391.0, 1.0))],
    )


@claim(
    "oscillation-period",
    "Sec. IV C",
    "One oscillation takes about 196 steps for χ = 0.005, and 202 for χ = 0.01.",
    "the first recurrence of the split-operator autocorrelation; 'about' is read as within 2χ",
    strength=READING,
)
def _period(study: Study) -> Trial:
    checks = []
    for case in paper.MORSE_CASES:
        modulus = np.abs(study.once(morse.quantum, case).autocorrelation)
        step, printed = maxima(modulus, height=0.5)[0], case.steps[0]
        # Neighbouring levels' periods differ by 2χ, so a packet's period is no sharper than that.
        low, high = printed * (1 - 2 * case.chi), printed * (1 + 2 * case.chi)
        checks.append(within(f"step for χ = {case.chi}", step, low, high, "a share 2χ", 0.5))
    return Trial(checks)


@claim(
    "grids-suffice",
    "Sec. IV C",
    "The stated grids hold the quantum wavefunctions.",
    "the split-operator solver's watch on the edges of both its grids",
)
def _grids(study: Study) -> Trial:
    solutions = {case.chi: study.once(morse.quantum, case) for case in paper.MORSE_CASES}
    return Trial(
        [
            within(f"probability at an edge, χ = {chi}", edge, 0, 1e-6, "an amplitude of 1e-3")
            for chi, solution in solutions.items()
            for edge in [max(solution.position_edge, solution.momentum_edge)]
        ]
    )


@claim(
    "larger-grid-needed",
    "Sec. IV C",
    "For χ = 0.01 the larger grid is required to capture the wavefunction's tail.",
    "the split-operator solver; 'tail' is read as an amplitude of 1e-6 or more",
    remark="The tail beyond the smaller grid holds a probability of 6e-9, which no figure shows.",
    strength=READING,
)
def _larger_grid(study: Study) -> Trial:
    x, psi = STRONG.grid, study.once(morse.quantum, STRONG).psi[-1]
    tail = states.norm(psi * (x > MILD.grid_end), x) ** 2
    edge, quantity = study.once(morse.quantum, MILD).position_edge, "probability beyond the smaller"
    return Trial(
        [
            within(f"{quantity} grid, χ = 0.01", tail, 1e-12, 1, "the reading"),
            within("probability at its edge, χ = 0.005", edge, 0, 1e-12, "the reading"),
        ],
        remarked=[_rounds_to(f"{quantity} grid", tail, (6e-9, 1e-9))],
    )


def _step_errors(study: Study, case: paper.MorseCase) -> Array:
    """How far a fourth-order step moves ψ. The points are the same, so most noise cancels."""
    options: dict[str, Any] = {"sampling": hk.GaussianDensity(6), "points": hk.Sobol(1)}
    verlet, finer = (
        morse.run(study, "time step", case, 2**14, integrator=name, **options)["psi"]
        for name in ("verlet", "order4")
    )
    return np.asarray(verlet.distance(finer))


@claim(
    "sampling-dominates",
    "Sec. II C",
    "The sampling error usually dominates that of the time step.",
    "Verlet against a fourth-order step; 'usually' is read as on most rungs of Figs. 5 and 6",
    remark="After ten oscillations the step's error overtakes it, on the top few rungs.",
    strength=READING,
)
def _dominates(study: Study) -> Trial:
    ladder, checks, remarked = paper.FULL.ladder, [], []
    for case in paper.MORSE_CASES:
        for count, error in zip(paper.OSCILLATIONS, _step_errors(study, case), strict=True):
            # Sqrt-Husimi has the smaller sampling error, so it is the harder case.
            size = laws.law(case.name(count)).variance / error**2
            quantity = f"N at which the step's error overtakes, {case.name(count)}"
            checks.append(within(quantity, size, ladder[len(ladder) // 2], math.inf, "the reading"))
            low, high = (ladder[-1], math.inf) if count == 1 else (ladder[-5], ladder[-1])
            remarked.append(within(quantity, size, low, high, "the remark"))
    return Trial(checks, remarked=remarked)
