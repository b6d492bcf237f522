"""Caveats on a spectrum: the ways in which it could show a false line, or miss the true ones."""

import math
from dataclasses import replace

import numpy as np

from hkverify.arrays import Array
from hkverify.diagnostics.caveat import Caveat, Code
from hkverify.model.problem import Problem
from hkverify.observables.autocorrelation import Autocorrelation
from hkverify.observables.expectation import CLEAR
from hkverify.observables.observable import Observable
from hkverify.observables.spectrum import Spectrum
from hkverify.observables.transform import Signal, Transform, has_spectrum
from hkverify.presentation import Display
from hkverify.units import Units


def of_spectrum(spectrum: Spectrum) -> list[Caveat]:
    """All of this module's, for a spectrum that a user has asked for."""
    transform = spectrum.transform
    return [
        *folding(transform, spectrum.asked, spectrum.units),
        *emptiness(transform, spectrum.asked, spectrum.units),
        *ringing(transform, spectrum.signal.value, spectrum.signal.error, spectrum.units),
        *complex_weights(spectrum.signal),
    ]


def of_planned_spectrum(observable: Observable, problem: Problem, display: Display) -> list[Caveat]:
    """What is known before the run of the spectrum that an output folder is to have.

    Raises a ValueError if `display` asks for one that cannot be had.
    """
    if not isinstance(observable, Autocorrelation):
        return []
    steps = observable.steps(problem)
    asked_for = display.span or display.damping_time or display.zero or display.spectrum_first
    if not (asked_for or has_spectrum(steps)):
        return []
    times = steps * problem.dt
    transform = Transform(
        steps, times, problem.hbar, problem.energy_range, display.damping_time, display.zero
    )
    if display.energies is not None:
        transform.check_span(display.energies, display.units.energy)
    folded = folding(transform, display.energies, display.units)
    if folded:
        return [Caveat(code, f"no spectrum is written. {text}") for code, text in folded]
    return emptiness(transform, display.energies, display.units)


#: The spacing that is proposed has three digits. This keeps its rounding on the safe side.
_ROUNDED_DOWN = 0.995


def folding(transform: Transform, energies: Array | None, units: Units) -> list[Caveat]:
    """If lines from a period away could show among the energies, which by default are all.

    The lines lie within `Problem.energy_range`, widened to `Transform.occupied`.
    """
    period = transform.period
    if transform.energy_range is None:
        text = (
            "this result does not know its state's range of energies, so lines may show a "
            f"multiple of {units.energy(period)} from where they are. Run it again to be sure"
        )
        return [Caveat(Code.UNKNOWN_ENERGIES, text)]
    low, high = transform.occupied
    shown = np.array([low, high]) if energies is None else energies
    shown = shown[(low <= shown) & (shown <= high)]
    if not ((shown + period < high) | (shown - period > low)).any():
        return []
    spacing = 2 * math.pi * transform.hbar / (high - low)
    every = int(spacing / transform.times[1] * transform.steps[1])
    remedy = f"every = {every} steps" if every else "which needs a shorter dt"
    text = (
        f"C(t) is observed too rarely: the state's energies span {units.energy(high - low)}, but a "
        f"spacing of {units.time(transform.times[1])} resolves only {units.energy(period)}, so "
        f"lines would fold to energies where there are none. Take a spacing of at most "
        f"{units.time(_ROUNDED_DOWN * spacing, 3)} ({remedy})"
    )
    return [Caveat(Code.FOLDING, text)]


def emptiness(transform: Transform, energies: Array | None, units: Units) -> list[Caveat]:
    """If the energies miss all the lines."""
    low, high = transform.occupied
    if energies is None or (energies.max() >= low and energies.min() <= high):
        return []
    first, last, lowest, highest = (
        units.energy(x, 6) for x in (energies.min(), energies.max(), low, high)
    )
    text = (
        f"the spectrum is empty from {first} to {last}: the state's lines lie between {lowest} "
        f"and {highest}. Ask for those, leave energies out, or count them from another zero"
    )
    return [Caveat(Code.EMPTY_SPECTRUM, text)]


#: The damped C(t) may end this high, which leaves ripples of up to 0.3% of a line's height. A run
#: of `_DAMPING_TIMES` times τ ends just below it.
_CUT_OFF = 0.012
_DAMPING_TIMES = 3


def ringing(transform: Transform, correlation: Array, error: Array, units: Units) -> list[Caveat]:
    """If the `correlation` (T,) is cut off before the damping has ended it."""
    # Between recurrences C is small, so the whole second half stands for its end.
    late = slice(len(correlation) // 2, None)
    height = min((np.abs(correlation) - CLEAR * error)[late].max(), 1)
    if height * transform.final_damping <= _CUT_OFF:
        return []
    time = units.time
    end = transform.times[-1]
    text = (
        f"the damping time {time(transform.tau)} is too long for a run that ends at {time(end)}, "
        f"so each line would ring with false ones. Take a damping_time of at most "
        f"{time(end / _DAMPING_TIMES)}, or run until {time(_DAMPING_TIMES * transform.tau)}"
    )
    return [Caveat(Code.RINGING, text)]


def ringing_avoided(transform: Transform, signal: Signal, units: Units) -> list[Caveat]:
    """`ringing`, for an output folder, whose spectrum then takes the default damping time."""
    default = units.time(replace(transform, damping_time=None).tau)
    found = ringing(transform, signal.value, signal.error, units)
    return [
        Caveat(code, f"{text}. The spectrum has the default, {default}") for code, text in found
    ]


def complex_weights(signal: Signal) -> list[Caveat]:
    if signal.real_weights:
        return []
    text = (
        "one of the two states is not a real function, so the lines' weights may be complex. "
        "Their imaginary parts then give lopsided lines, whose tops are not at the levels. For "
        "levels, take states without momentum and with real coefficients, or an autocorrelation"
    )
    return [Caveat(Code.COMPLEX_WEIGHTS, text)]
