"""What the paper finds in the Morse potentials."""

import math
from typing import Any

import numpy as np

import hkverify as hk
from reference import states
from reproduce import paper
from reproduce.claims.evidence import Check, agrees, median_between, mostly, within
from reproduce.claims.ledger import READING, Trial, claim
from reproduce.claims.morse_setup import levels, maxima
from reproduce.claims.replay import replays
from reproduce.experiments import morse
from reproduce.number_basis import Array
from reproduce.paper import MILD, STRONG
from reproduce.study import Study


def precise(study: Study) -> hk.Result:
    """Herman–Kluk for χ = 0.01, with a sampling error well below the method's own."""
    observe = {"psi": hk.Wavefunction(STRONG.grid), "c": hk.Autocorrelation(STRONG.spectrum_steps)}
    options: dict[str, Any] = {"sampling": hk.GaussianDensity(6), "points": "sobol"}
    return morse.run(study, "precise", STRONG, 2**16, observe=observe, **options)


def _peaks(spectrum: Array) -> Array:
    """The energies of the five lowest lines. A Gaussian line's logarithm is a parabola."""
    at = maxima(spectrum, height=0.05 * spectrum.max())[:5]
    left, middle, right = (np.log(spectrum[at + k]) for k in (-1, 0, 1))
    shift = (left - right) / (2 * (left - 2 * middle + right))
    return STRONG.energies[at] + shift * (STRONG.energies[1] - STRONG.energies[0])


def _spectrum_trial(study: Study, result: hk.Result, low: float, high: float) -> Trial:
    """`low` and `high` bracket the lines' largest miss, as the remark gives it."""
    spectrum = morse.spectrum(study, result["c"].value)
    exact = study.once(morse.quantum, STRONG).autocorrelation[STRONG.spectrum_steps]
    miss = np.abs(_peaks(spectrum) - levels(STRONG.chi, 5)).max() / paper.OMEGA
    # A line's intensity is the area within half a spacing of its level.
    near = np.abs(STRONG.energies - levels(STRONG.chi, 5)[:, None]) < paper.OMEGA / 2
    areas = near @ (spectrum - morse.spectrum(study, exact)) * np.diff(STRONG.energies)[0]
    quantity = "largest miss of a line, over the spacing"
    return Trial(
        [
            within(quantity, miss, 0, 0.25, "the reading"),
            agrees("the lines' shares of the intensity", areas, 0, 0.05, "the reading"),
        ],
        remarked=[within(quantity, miss, low, high, "the remark")],
    )


_ACCURATE = (
    "the Morse levels and the quantum spectrum; 'accurate' is read at low resolution, as five "
    "lines within a quarter of their spacing and 5% of the total intensity"
)


@claim(
    "spectrum",
    "Fig. 1",
    "Herman–Kluk gives an accurate spectrum.",
    _ACCURATE,
    remark="The lines miss the levels by under 1% of their spacing.",
    strength=READING,
)
def _spectrum(study: Study) -> Trial:
    return _spectrum_trial(study, study.once(precise), 0, 0.01)


@claim(
    "thawed-spectrum",
    "Fig. 1",
    "The thawed Gaussian gives an accurate spectrum too.",
    _ACCURATE,
    remark="The lines miss the levels by up to 8% of their spacing, which our Fig. 1 resolves.",
    strength=READING,
)
def _thawed_spectrum(study: Study) -> Trial:
    return _spectrum_trial(study, study.once(morse.thawed), 0.075, 0.085)


def _method_error(study: Study) -> float:
    """‖ψ_HK − ψ‖ after ten oscillations, with the sampling noise taken out."""
    psi = study.once(precise)["psi"]
    distance, noise = psi.distance(study.once(morse.quantum, STRONG).psi[-1])[0], psi.error[0]
    return math.sqrt(max(distance**2 - noise**2, 0.0))


def _fringes(density: Array) -> Array:
    """Where the density has a maximum that stands out by a fortieth of the highest."""
    return STRONG.grid[maxima(density, prominence=density.max() / 40)]


def _same_fringes(ours: Array, exact: Array) -> Check:
    """Each fringe of either has its nearest in the other within a quarter of their spacing."""
    apart = np.abs(ours - exact[:, None])
    miss = max(apart.min(axis=0).max(), apart.min(axis=1).max()) / np.diff(exact).min()
    return within("Herman–Kluk's fringes: miss over spacing", miss, 0, 0.25, "the reading")


@claim(
    "interference",
    "Figs. 1 and 8",
    "After ten oscillations Herman–Kluk follows the density and its fringes; the thawed Gaussian "
    "has none.",
    "the split-operator solver; 'follows' is read as having the same maxima, and misplacing under "
    "5% of the probability",
    strength=READING,
)
def _interference(study: Study) -> Trial:
    exact, psi = np.abs(study.once(morse.quantum, STRONG).psi[-1]) ** 2, study.once(precise)["psi"]
    ours, thawed = (np.abs(x.value[0]) ** 2 for x in (psi, study.once(morse.thawed)["psi"]))
    little, much = (
        states.norm(np.sqrt(np.abs(density - exact) / 2), STRONG.grid) ** 2
        for density in (ours, thawed)
    )
    misplaced = "probability misplaced by"
    return Trial(
        [
            within(f"{misplaced} Herman–Kluk", little, 0, 0.05, "the reading", psi.error[0]),
            within(f"{misplaced} the thawed Gaussian", much, 0.05, 1, "the reading"),
            within("maxima of the quantum density", len(_fringes(exact)), 2, math.inf, "a count"),
            within("maxima of the thawed Gaussian", len(_fringes(thawed)), 1, 1, "a count"),
            _same_fringes(_fringes(ours), _fringes(exact)),
        ]
    )


@claim(
    "converged-at-full-size",
    "Sec. IV C, Fig. 8",
    "With 1.6 million trajectories, what is left for both samplings is the error of the method.",
    "replayed runs, against the distance of Herman–Kluk from the split-operator solution; read as: "
    "the method's error is the larger",
    remark="Sampling still adds 0.005 for sqrt-Husimi and 0.02 for Husimi to the method's 0.05.",
    strength=READING,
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
