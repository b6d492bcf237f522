"""The paper's figures: for each, the data that it shows, how it is drawn, and our caption."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

import hkverify as hk
from reproduce import paper, plots
from reproduce.experiments import morse
from reproduce.experiments.harmonic import harmonic_errors
from reproduce.experiments.initial import initial_errors
from reproduce.resume import Lab


class Figure(NamedTuple):
    stem: str
    data: Callable[[Lab], pd.DataFrame]
    #: Takes the data, and a `plots.View` if that is not the paper's.
    draw: Callable[..., Any]
    caption: str


def _with_fit(ladder: pd.DataFrame, *keys: str) -> pd.DataFrame:
    """The ladder with the power law fitted to each of its curves."""
    parts = []
    for _, part in ladder.groupby([*keys, "sampling"], sort=False):
        c, s = hk.fit_power_law(part["trajectories"], part["error"])
        parts.append(part.assign(c=c, s=s, fit=c * part["trajectories"] ** -s))
    return pd.concat(parts, ignore_index=True)


def _initial_ladder(lab: Lab) -> pd.DataFrame:
    return _with_fit(lab.frames(initial_errors)["ladder"], "dimension")


def _morse_ladder(lab: Lab, case: paper.MorseCase) -> pd.DataFrame:
    return _with_fit(lab.frames(morse.morse_errors, case)["ladder"], "oscillations")


def _overview(lab: Lab) -> pd.DataFrame:
    case, rival = lab.study.setup.strong, lab.study.setup.rival
    others, ours = lab.frames(morse.other_methods), lab.frames(morse.morse_errors, case)
    correlation = ours["autocorrelation"].to_numpy() @ [1, 1j]
    spectra = others["spectra"].assign(
        panel="spectrum",
        abscissa=case.energies,
        herman_kluk=morse.spectrum(lab.study, correlation),
    )
    densities = others["densities"].assign(
        panel="density", abscissa=case.grid, herman_kluk=ours["densities"][rival]
    )
    both = pd.concat([spectra, densities], ignore_index=True)
    return both[["panel", "abscissa", "exact", "herman_kluk", "thawed"]]


def _densities(lab: Lab, converged: bool) -> pd.DataFrame:
    setup = lab.study.setup
    if converged:
        frames, size = lab.frames(morse.morse_errors, setup.strong), 2 * lab.study.sizes.ladder[-1]
    else:
        frames, size = lab.frames(morse.few_trajectories), paper.FEW_TRAJECTORIES
    frame = frames["densities"].assign(exact=lab.frames(morse.other_methods)["densities"]["exact"])
    errors = {f"{name}_error": (frame[name] - frame["exact"]).abs() for name in setup.samplings}
    return frame.assign(**errors, trajectories=size)


_LADDER = (
    "Distance between independent runs of N and 2N trajectories in the Morse potential with "
    "χ = {}, after one and ten oscillations. Markers are root mean squares over repeats, lines "
    "are fits, and the dotted lines are √(3V/2N) with the variance V measured from the samples."
)
FIGURES = {
    "fig1": Figure(
        "fig1_spectrum_and_density",
        _overview,
        plots.overview,
        "The Morse potential with χ = 0.01, by three methods. Herman–Kluk places the lines "
        "of the spectrum well, and the thawed Gaussian roughly. After ten oscillations, only "
        "Herman–Kluk follows the fringes of the density.",
    ),
    "fig2": Figure(
        "fig2_initial_error",
        _initial_ladder,
        plots.initial_ladder,
        "How well N sampled Gaussians rebuild the initial state, in one and four dimensions. "
        "Sqrt-Husimi follows √((4^D − 1)/N); Husimi falls more slowly. Filled markers are root "
        "mean squares over repeats, and assume that the samples are independent: for D = 4, two "
        "thirds of the squared sqrt-Husimi error rests on that. Open markers assume nothing: they "
        "are single runs, measured from the overlaps of all pairs (the Gram matrix).",
    ),
    "fig3": Figure(
        "fig3_error_against_dimension",
        lambda lab: lab.frames(initial_errors)["dimensions"],
        plots.dimensions,
        "The same error in one run, against the dimension. Each further dimension doubles it for "
        "sqrt-Husimi, and costs more than that for Husimi. The top panel has the largest N. Its "
        "points assume independent samples, and from D = 6 on that assumption is 98% or more of "
        "the squared sqrt-Husimi error. The bottom panel has a smaller N and assumes nothing. "
        "One rare point can lift a Husimi run far above its neighbours.",
    ),
    "fig4": Figure(
        "fig4_harmonic_error",
        lambda lab: lab.frames(harmonic_errors)["errors"],
        plots.harmonic,
        "The error over one period of a harmonic oscillator, where sampling is its only source: "
        "one run, and the root mean square of many. Both densities swing a little with the "
        "prefactor. Each run's error repeats exactly after half a period, so the second half is a "
        "copy of the first.",
    ),
    "fig5": Figure(
        "fig5_morse_convergence_chi0005",
        lambda lab: _morse_ladder(lab, lab.study.setup.mild),
        plots.morse_ladder,
        _LADDER.format(paper.MILD.chi),
    ),
    "fig6": Figure(
        "fig6_morse_convergence_chi001",
        lambda lab: _morse_ladder(lab, lab.study.setup.strong),
        plots.morse_ladder,
        _LADDER.format(paper.STRONG.chi),
    ),
    "fig7": Figure(
        "fig7_density_few_trajectories",
        partial(_densities, converged=False),
        plots.densities,
        "The density after ten oscillations (χ = 0.01) from one run of 800 trajectories, and its "
        "distance from the quantum density. Sampling noise dominates.",
    ),
    "fig8": Figure(
        "fig8_density_converged",
        partial(_densities, converged=True),
        plots.densities,
        "The same at the largest N. At full size the two samplings nearly coincide, and what is "
        "left is mostly the error of the Herman–Kluk approximation itself.",
    ),
}
