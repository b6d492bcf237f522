"""The Morse potential: its parameters, and what the paper finds there."""

import math
from typing import Any

import numpy as np
from scipy import constants, linalg, signal

import hkverify as hk
from reference import morse as morse_reference
from reference import states
from reproduce import paper
from reproduce.claims.evidence import Check, agrees, median_between, mostly, within
from reproduce.claims.ledger import CORRECTED, Trial, claim
from reproduce.claims.replay import replays
from reproduce.experiments import morse
from reproduce.number_basis import Array
from reproduce.paper import MILD, STRONG
from reproduce.study import Study

_WAVENUMBER = constants.value("hartree-inverse meter relationship") / 100
_FEMTOSECOND = constants.value("atomic unit of time") / constants.femto


def _levels(chi: float, count: int) -> Array:
    n = np.arange(count) + 0.5
    return paper.V_EQ + paper.OMEGA * (n - chi * n**2)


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
        potential, levels = case.potential, _levels(case.chi, 6)
        grid = np.linalg.eigvalsh(kinetic + np.diag(potential(x)))
        textbook = morse_reference.levels(
            depth=float(potential.depth), decay=float(potential.decay), v_eq=paper.V_EQ
        )
        checks.append(agrees(f"levels for χ = {case.chi}", [grid[:6], textbook[:6]], levels))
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
    "CODATA constants",
    CORRECTED,
    "They are 391 fs. The rounded step, 0.194 fs, gives 392.",
)
def _final_time(study: Study) -> Trial:
    time = STRONG.steps[-1] * paper.DT * _FEMTOSECOND
    return Trial(
        [_rounds_to("time in fs", time, paper.END_FEMTOSECONDS)],
        [_rounds_to("time in fs", time, (391.0, 1.0))],
    )


@claim(
    "oscillation-period",
    "Sec. IV C",
    "One oscillation takes about 196 steps for χ = 0.005, and 202 for χ = 0.01.",
    "the first recurrence of the split-operator autocorrelation",
)
def _period(study: Study) -> Trial:
    checks = []
    for case in paper.MORSE_CASES:
        modulus = np.abs(study.once(morse.quantum, case).autocorrelation)
        step, printed = signal.find_peaks(modulus, height=0.5)[0][0], case.steps[0]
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


def precise(study: Study) -> hk.Result:
    """Herman–Kluk for χ = 0.01, with a sampling error well below the method's own."""
    observe = {"psi": hk.Wavefunction(STRONG.grid), "c": hk.Autocorrelation(morse.SPECTRUM_STEPS)}
    options: dict[str, Any] = {"sampling": hk.GaussianDensity(6), "points": "sobol"}
    return morse.run(study, "precise", STRONG, 2**16, observe=observe, **options)


def _peaks(spectrum: Array) -> Array:
    """The energies of the five lowest lines. A Gaussian line's logarithm is a parabola."""
    at = signal.find_peaks(spectrum, height=0.05 * spectrum.max())[0][:5]
    left, middle, right = (np.log(spectrum[at + k]) for k in (-1, 0, 1))
    shift = (left - right) / (2 * (left - 2 * middle + right))
    return morse.ENERGIES[at] + shift * (morse.ENERGIES[1] - morse.ENERGIES[0])


def _lines_at_levels(study: Study, result: hk.Result, allowance: float, basis: str) -> list[Check]:
    peaks = _peaks(morse.spectrum(study, result["c"].value))
    return [agrees("peaks and levels", peaks, _levels(STRONG.chi, 5), allowance, basis)]


_LINE_WIDTH = 4 / (STRONG.steps[-1] * paper.DT), "the lines' width ħ/τ"
_ACCURATE = "the Morse levels; 'accurate' is read as within the width of a line in our Fig. 1"


@claim("spectrum", "Fig. 1", "Herman–Kluk gives an accurate spectrum.", _ACCURATE)
def _spectrum(study: Study) -> Trial:
    return Trial(_lines_at_levels(study, study.once(precise), *_LINE_WIDTH))


@claim(
    "thawed-spectrum",
    "Fig. 1",
    "The thawed Gaussian gives an accurate spectrum too.",
    _ACCURATE,
    CORRECTED,
    "At low resolution. Its five lowest lines miss the levels by up to 8% of their spacing; "
    "the paper does not state its resolution.",
)
def _thawed_spectrum(study: Study) -> Trial:
    result = study.once(morse.thawed)
    return Trial(
        _lines_at_levels(study, result, *_LINE_WIDTH),
        _lines_at_levels(study, result, paper.OMEGA / 4, "no doubt which level a line belongs to"),
    )


def _method_error(study: Study) -> float:
    """‖ψ_HK − ψ‖ after ten oscillations, with the sampling noise taken out."""
    psi = study.once(precise)["psi"]
    distance, noise = psi.distance(study.once(morse.quantum, STRONG).psi[-1])[0], psi.error[0]
    return math.sqrt(max(distance**2 - noise**2, 0.0))


@claim(
    "interference",
    "Figs. 1 and 8",
    "Herman–Kluk follows the density after ten oscillations; the thawed Gaussian has no fringes.",
    "the split-operator solver; 'follows' is read as misplacing under 5% of the probability",
)
def _interference(study: Study) -> Trial:
    exact, x = np.abs(study.once(morse.quantum, STRONG).psi[-1]), STRONG.grid
    ours, thawed = (
        states.norm(np.sqrt(np.abs(np.abs(result["psi"].value[0]) ** 2 - exact**2) / 2), x) ** 2
        for result in (study.once(precise), study.once(morse.thawed))
    )
    noise = study.once(precise)["psi"].error[0]
    return Trial(
        [
            within("probability that Herman–Kluk misplaces", ours, 0, 0.05, "the reading", noise),
            within(
                "probability that the thawed Gaussian misplaces", thawed, 0.05, 1, "the reading"
            ),
        ]
    )


@claim(
    "converged-at-full-size",
    "Sec. IV C, Fig. 8",
    "With 1.6 million trajectories, what is left for both samplings is the error of the method.",
    "replayed runs, against the distance of Herman–Kluk from the split-operator solution",
    remark="Sampling still adds 0.005 for sqrt-Husimi and 0.02 for Husimi to the method's 0.05.",
)
def _converged(study: Study) -> Trial:
    error = _method_error(study)
    last = {name: study.once(replays)[STRONG.name(10), name].errors[-1] for name in paper.SAMPLINGS}
    return Trial(
        [
            median_between(f"{name} sampling error over the method's", errors / error, 0, 1)
            for name, errors in last.items()
        ]
    )


@claim(
    "error-grows",
    "Sec. IV C, Figs. 5 and 6",
    "The sampling error grows with time and with anharmonicity.",
    "replayed runs",
)
def _grows(study: Study) -> Trial:
    pairs = [(case.name(1), case.name(10)) for case in paper.MORSE_CASES]
    pairs += [(MILD.name(count), STRONG.name(count)) for count in paper.OSCILLATIONS]
    level = {key: np.log(runs.fitted).mean(axis=0) for key, runs in study.once(replays).items()}
    return Trial(
        [
            mostly(
                f"share with {later} above {earlier}, {name}",
                level[later, name] > level[earlier, name],
            )
            for earlier, later in pairs
            for name in paper.SAMPLINGS
        ]
    )
