"""Find the lines of a signal: fit the highest tops, and look again at what the fit leaves.

The fit is of a sum of oscillations, by least squares. Time u is counted in units of the damping
time, and so energy x in units of a line's width. Each term of the sum is

    area · exp(−i · x · u − broadening · u²/2).

The broadening is 0 for a sharp level, and is the variance of x for a group of levels that are too
close to tell apart. With a real area, a term's spectrum is a Gaussian, so that terms more than a
few widths apart do not disturb each other. A term alone is fitted to its top, height and curvature.
"""

import copy
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hkverify.arrays import Array
from hkverify.observables.transform import Transform

#: A term may grow, but by at most half of what the damping takes away, so that it stays damped.
_LEAST_BROADENING = -0.5
#: Marquardt's damping of a step is at least this, which keeps the equations solvable.
_LEAST_DAMPING = 1e-10


class Oscillations(NamedTuple):
    """The terms of the sum. Each field is (L,), or (L, G) for the changes of G signals."""

    area: Array
    energy: Array
    broadening: Array

    @property
    def heights(self) -> Array:
        """Of their spectra's tops, without the sign. A sharp line is as high as its area."""
        return np.abs(self.area) / np.sqrt(1 + self.broadening)

    def pick(self, which: Array) -> "Oscillations":
        return Oscillations._make(field[which] for field in self)

    def join(self, other: "Oscillations") -> "Oscillations":
        return Oscillations._make(np.concatenate([self, other], axis=1))


@dataclass(frozen=True, eq=False)
class Fitter:
    """Least squares at the `times` (T,), with the spectrum's own window as the `weights` (T,)."""

    times: Array
    weights: Array

    def signal(self, terms: Oscillations) -> Array:
        """Their sum, (T,)."""
        return self._waves(terms) @ terms.area

    def fit(self, start: Oscillations, signal: Array) -> Oscillations:
        """The terms near `start` that fit `signal` (T,) best, by Levenberg and Marquardt's rule.

        SciPy's `least_squares` finds the same terms. But it does not use the normal equations, and
        so takes from 1.5 to 5 times as long for a crowded spectrum, which is seconds.
        """
        terms = start
        waves = self._waves(terms)
        misfit = self._misfit(signal - waves @ terms.area)
        damping = 1e-3
        for _ in range(40):
            slopes = self._slopes(waves, terms.area)
            normal, gradient = self._normal_equations(slopes, signal - waves @ terms.area)
            # A broadening at its limit takes no part in a step that would pass the limit.
            held = np.zeros((3, len(terms.area)), bool)
            held[-1] = (terms.broadening <= _LEAST_BROADENING) & (gradient.reshape(3, -1)[-1] < 0)
            normal[held.ravel()] = normal[:, held.ravel()] = gradient[held.ravel()] = 0
            while True:
                trial = _moved(terms, _solve(normal, gradient, damping))
                with np.errstate(over="ignore", invalid="ignore"):  # a wild step only fails
                    waves = self._waves(trial)
                    trial_misfit = self._misfit(signal - waves @ trial.area)
                if trial_misfit < misfit:
                    break
                damping *= 10
                if damping > 1e4:  # no step helps any more
                    return terms
            # So small a gain moves no parameter by more than a tenth of its error.
            if misfit - trial_misfit < 1e-4 * misfit:
                return trial
            terms = trial
            misfit = trial_misfit
            damping = max(damping / 10, _LEAST_DAMPING)
        return terms

    def response(self, terms: Oscillations, changes: Array) -> tuple[Oscillations, Array]:
        """To first order, what `changes` (T, G) of the signal do to the terms and the residual."""
        slopes = self._slopes(self._waves(terms), terms.area)
        steps = _solve(*self._normal_equations(slopes, changes), _LEAST_DAMPING)
        shape = 3, len(terms.area), changes.shape[1]
        return Oscillations._make(steps.reshape(shape)), changes - slopes @ steps

    def start_angles(self, terms: Oscillations, changes: Array) -> Array:
        """To first order, the angles (L, G) by which `changes` (T, G) turn the areas, if free."""
        waves = self._waves(terms)
        slopes = np.hstack([1j * waves * terms.area, self._slopes(waves, terms.area)])
        return _solve(*self._normal_equations(slopes, changes), _LEAST_DAMPING)[: len(terms.area)]

    def _waves(self, terms: Oscillations) -> Array:
        """The terms (T, L) without their areas."""
        u = self.times[:, None]
        return np.exp(-1j * terms.energy * u - terms.broadening * u**2 / 2)

    def _slopes(self, waves: Array, area: Array) -> Array:
        """The sum's derivatives (T, 3L) by all parameters, in the order of the fields."""
        u = self.times[:, None]
        each = waves * area
        return np.hstack([waves, -1j * u * each, -(u**2) / 2 * each])

    def _misfit(self, residual: Array) -> float:
        return float(self.weights @ np.abs(residual) ** 2)

    def _normal_equations(self, slopes: Array, residual: Array) -> tuple[Array, Array]:
        """The matrix (3L, 3L) and the right side (3L, …) for real parameters."""
        root = np.sqrt(np.tile(self.weights, 2))[:, None]
        weighted = root * np.vstack([slopes.real, slopes.imag])
        parts = np.concatenate([residual.real, residual.imag])
        return weighted.T @ weighted, (root * weighted).T @ parts


def _solve(normal: Array, right: Array, damping: float) -> Array:
    """The step for normal equations whose diagonal is enlarged by the share `damping`."""
    scale = np.sqrt(np.diagonal(normal))
    scale[scale == 0] = 1
    scaled = normal / np.outer(scale, scale) + damping * np.eye(len(scale))
    return (np.linalg.solve(scaled, (right.T / scale).T).T / scale).T


def _moved(terms: Oscillations, step: Array) -> Oscillations:
    moved = Oscillations._make(np.array(terms) + step.reshape(3, -1))
    return moved._replace(broadening=np.maximum(moved.broadening, _LEAST_BROADENING))


# The search.

#: A line of less weight is not looked for. If lines could fold, neither is one of the second: the
#: state's range of energies leaves out so much.
_LEAST_WEIGHT = 1e-4
_FOLDED_WEIGHT = 1e-3
#: Two equal Gaussians that are closer than this many widths have one top. They stay one line.
_RESOLVED = 2
#: A line's area must exceed so many of its errors, or else the fit cannot tell it from its
#: neighbours. One that just passes the noise by its height has about four.
_AREA_ERRORS = 4
#: A level lasts. A pair that is too close to be resolved has about this broadening. A term with
#: more dies early, as those do that the method's early errors leave, a few percent high. So it
#: stays in the fit only above the share `_BAND` of the highest; that is a convention.
_LASTING = (_RESOLVED / 2) ** 2
_BAND = 0.05
#: A term below this share of the highest may be the method's error, even if it lasts.
_FAINT = 0.02
#: A term is one sharp level below this broadening, which a resonance has if it is about as wide as
#: a line. A broader one is a group of levels if it beats: around these times its amplitude rises
#: again, to this share of its area, as it does with up to 16 equal levels. A band only dies.
_SHARP = 0.5
_LATE = np.array([1.5, 2.0, 2.5, 3.0])
_RECURS = 0.25
#: A line stands on a band if what the lines leave, blurred over this many widths, is over the share
#: `_BAND` of its height.
_BLUR = 3
#: Such a line is sought after one damping time, by which a band of four widths has died. The times
#: before fade in between these two, since a sudden start would ring.
_FADING_IN = (0.7, 1.3)
#: A line's area is real to within this angle. The slow tail from a band's edge is off by π/4.
_IN_PHASE = math.pi / 8
#: A round takes the tops above this share of the highest. No ripple is so high: those of a signal
#: that is cut off without any damping reach 0.22.
_ROUND = 0.3
#: Without the early times a line has ripples of a third, and those of two lines may add.
_LATE_ROUND = 0.7


class Found(NamedTuple):
    """A signal's lines, rising in energy, and what each of G noises does to them."""

    #: (L,). The `spread` is that of the levels within a line, if it is broader than one level.
    energy: Array
    area: Array
    spread: Array
    #: (L, G)
    energy_noise: Array
    area_noise: Array


class LineSearch:
    """The search in signals (T,) under one transform. If `signed`, lines may be negative."""

    def __init__(self, transform: Transform, ends: tuple[float, float], signed: bool) -> None:
        """Lines are looked for over one period of energies, which holds the `ends` if it can."""
        self.signed = signed
        self.rows = _needed_rows(transform)
        self.transform = replace(
            transform,
            steps=transform.steps[self.rows],
            times=transform.times[self.rows],
            damping_time=transform.tau,
        )
        self.start = self.transform.band[0]
        low, high = transform.occupied
        if high - low > transform.period and ends[1] > self.start + transform.period:
            self.start = max(self.start, ends[0])
        window = self.transform.window
        times = self.transform.times
        duration = math.sqrt(np.average(times**2, weights=window))
        #: A line's width. It is ħ/τ, unless the run ends before the damping does.
        self.width = transform.hbar / max(duration, times[1])
        self.fitter = Fitter(times * self.width / transform.hbar, window)
        #: (T,): the share of the window's weight that each time has in the fit.
        self.seen = np.ones(len(times))
        #: The shares of the highest above which a dying term stays, and a round takes a top.
        self.band = _BAND
        self.round = _ROUND
        tight = transform.period < 2 * (high - low)
        self.least_weight = _FOLDED_WEIGHT if tight else _LEAST_WEIGHT

    def mean(self, values: Array) -> float:
        """That of `values` (T,) over the times, weighted as they count for a line."""
        return float(np.average(values[self.rows], weights=self.fitter.weights))

    def find(self, signal: Array, noises: Array) -> Found:
        """The lines of `signal` (T,). The squares of the `noises` (T, G) add up to its variance.

        A sharp term with nothing beneath it is a line. Any other may be a smooth band, a line on
        one, or a group of close levels, and the late times tell which.
        """
        shift = np.exp(1j * self.transform.zero * self.transform.times / self.transform.hbar)
        signal = signal[self.rows] * shift
        noises = noises[self.rows] * shift[:, None]
        terms, changes = self._lasting_terms(signal, noises)
        sharp = _below(terms.broadening, changes.broadening, _SHARP)
        clear = sharp & ~self._on_band(terms, sharp, signal, noises)
        listed = self._are_lines(terms, changes)
        doubtful = sharp & _may_be_false(terms, changes)
        if clear.all():
            listed &= ~doubtful
            terms, changes = terms.pick(listed), changes.pick(listed)
        else:
            late, late_changes = self._late_lines(signal, noises)
            new = _apart(late, terms.pick(listed & clear))
            lasts, beats = self._lasts_and_beats(terms, signal, noises)
            groups = lasts & np.where(sharp, self._in_phase(terms, signal, noises), beats)
            listed &= clear | (groups & _apart(terms, late.pick(new)))
            listed &= ~doubtful
            terms = terms.pick(listed).join(late.pick(new))
            changes = changes.pick(listed).join(late_changes.pick(new))
        rising = np.argsort(terms.energy)
        terms, changes = terms.pick(rising), changes.pick(rising)
        return Found(
            energy=terms.energy * self.width,
            area=terms.area,
            spread=np.sqrt(np.maximum(terms.broadening, 0)) * self.width,
            energy_noise=changes.energy * self.width,
            area_noise=changes.area,
        )

    def _lasting_terms(self, signal: Array, noises: Array) -> tuple[Oscillations, Oscillations]:
        """The signal's lines and bands, and what the noises do to them."""
        terms = self._decompose(signal, noises)
        # A background has served to keep the search from it. Without it, a line that stands alone
        # lies at the top of the spectrum.
        while True:
            changes, _ = self.fitter.response(terms, noises)
            lasting = _lasting(terms, changes, self.band)
            if lasting.all():
                return terms, changes
            terms = self._fit(terms.pick(lasting), signal)

    def _on_band(self, terms: Oscillations, sharp: Array, signal: Array, noises: Array) -> Array:
        """Which terms (L,) stand on a pedestal that the `sharp` ones (L,) do not explain."""
        u, weights = self.fitter.times, self.fitter.weights
        blurred = weights * np.exp(-((_BLUR * u) ** 2) / 2) / weights.sum()
        at_terms = blurred * np.exp(1j * np.outer(terms.energy, u))
        pedestals = (at_terms @ (signal - self.fitter.signal(terms.pick(sharp)))).real
        pedestals *= np.sign(terms.area)
        return ~_below(pedestals, (at_terms @ noises).real, _BAND * terms.heights)

    def _lasts_and_beats(
        self, terms: Oscillations, signal: Array, noises: Array
    ) -> tuple[Array, Array]:
        """Which terms (L,) keep a good share of their area until late, and which rise again.

        On the flank of a higher top that share would be the top's, so those do not count.
        """
        u = self.fitter.times
        windows = np.cos(np.clip(u[:, None] - _LATE, -1, 1) * math.pi / 2) ** 2
        windows /= np.maximum(windows.sum(axis=0), 1)
        turned = np.exp(1j * np.outer(terms.energy, u))
        own = terms.area[:, None] * np.exp(-np.outer(terms.broadening, u**2) / 2)
        amplitudes = np.abs((own + turned * (signal - self.fitter.signal(terms))) @ windows)
        errors = np.linalg.norm([(turned * noise) @ windows for noise in noises.T], axis=0)
        least = np.maximum(_RECURS * np.abs(terms.area[:, None]), _AREA_ERRORS * errors)
        beside = np.exp(1j * np.outer(u, [-1, 0, 1]))
        around = ((turned * signal * self.fitter.weights) @ beside).real * terms.area[:, None]
        lasts = (amplitudes > least)[:, 1:].any(axis=1) & (around.argmax(axis=1) == 1)
        rises = amplitudes - np.minimum.accumulate(amplitudes, axis=1)
        return lasts, (rises > 2 * errors).any(axis=1)

    def _in_phase(self, terms: Oscillations, signal: Array, noises: Array) -> Array:
        """Which terms (L,) would keep a real area, if the fit allowed any other."""
        residual = signal - self.fitter.signal(terms)
        angles = self.fitter.start_angles(terms, np.column_stack([residual, noises]))
        return _below(np.abs(angles[:, 0]), angles[:, 1:], _IN_PHASE)

    def _late_lines(self, signal: Array, noises: Array) -> tuple[Oscillations, Oscillations]:
        """The sharp lines and their changes, from the late times alone.

        A band may have any shape, which a few terms cannot fit. But only lines outlast it.
        """
        late = copy.copy(self)
        late.seen = np.sin(np.interp(self.fitter.times, _FADING_IN, [0, math.pi / 2])) ** 2
        late.fitter = replace(self.fitter, weights=self.fitter.weights * late.seen)
        late.band = 1.0  # none stays, as the late times do not fix its area
        late.round = _LATE_ROUND
        terms, changes = late._lasting_terms(signal, noises)
        residual = signal - late.fitter.signal(terms)
        # What is left of the bands makes small ripples.
        left = math.sqrt(np.average(np.abs(residual) ** 2, weights=late.fitter.weights))
        listed = late._are_lines(terms, changes) & (terms.heights > _BAND * left)
        listed &= _below(terms.broadening, changes.broadening, _SHARP)
        listed &= late._in_phase(terms, signal, noises)
        return terms.pick(listed), changes.pick(listed)

    def _decompose(self, signal: Array, noises: Array) -> Oscillations:
        """Terms whose sum leaves no top of the signal's spectrum above the noise."""
        terms = Oscillations(np.empty(0), np.empty(0), np.empty(0))
        tried = np.empty(0)
        for _ in range(16):  # so many rounds reach the least weight twice over
            _, noise_left = self.fitter.response(terms, noises)
            new = self._tops(
                signal - self.fitter.signal(terms), noise_left, [*terms.energy, *tried]
            )
            if not len(new.energy):
                break
            tried = np.append(tried, new.energy)
            terms = self._fit(terms.join(new), signal)
        return terms

    def _fit(self, start: Oscillations, signal: Array) -> Oscillations:
        """The best fit from `start` whose terms are all resolved."""
        terms = self.fitter.fit(start, signal)
        while (merged := _merged(terms)) is not None:
            terms = self.fitter.fit(merged, signal)
        return terms

    def _tops(self, residual: Array, noises: Array, taken: list[float]) -> Oscillations:
        """The highest tops of a residual's spectrum that are no noise, and not yet `taken`."""
        from scipy import ndimage, special  # slow to import

        counted = replace(self.transform, zero=0.0)
        signals = np.column_stack([residual, noises]) * self.seen[:, None]
        energies, spectra = counted.scan(signals, self.start)
        spectra /= self.fitter.weights.sum()  # so that a sharp line is as high as its area
        x = energies / self.width
        heights = np.abs(spectra[:, 0]) if self.signed else spectra[:, 0]

        # From few groups the noise is rough. A mean over six widths doubles its degrees of freedom.
        points = int(6 / (x[1] - x[0])) + 1
        variance = ndimage.uniform_filter1d(np.square(spectra[:, 1:]).sum(axis=1), points)
        degrees = 2 * max(noises.shape[1] - 1, 1)
        # Noise alone passes for a line once in 100000 widths.
        noise = -special.stdtrit(degrees, 1e-5) * np.sqrt(np.abs(variance))

        is_top = (heights > np.roll(heights, 1)) & (heights >= np.roll(heights, -1))
        tops = np.flatnonzero(is_top & (heights > noise + self.least_weight))
        tops = tops[np.abs(x[tops, None] - taken).min(axis=1, initial=np.inf) > _RESOLVED]
        tops = tops[heights[tops] > self.round * heights[tops].max(initial=0)]
        # A Gaussian's height over its curvature is its variance.
        bends = 2 * heights - np.roll(heights, 1) - np.roll(heights, -1)
        variance = np.maximum(heights[tops] / bends[tops] * (x[1] - x[0]) ** 2, 1)
        return Oscillations(spectra[tops, 0] * np.sqrt(variance), x[tops], variance - 1)

    def _are_lines(self, terms: Oscillations, changes: Oscillations) -> Array:
        """Which terms (L,) are lines. The others only describe a line's skirts."""
        variance = 1 + terms.broadening
        heights = terms.heights
        gaps = terms.energy[:, None] - terms.energy
        from_others = (heights * np.exp(-(gaps**2) / (2 * variance))).sum(axis=1) - heights
        stands_out = heights > from_others

        size = np.abs(terms.area) if self.signed else terms.area
        fixed = size > _AREA_ERRORS * np.linalg.norm(changes.area, axis=1)
        possible = terms.energy * self.width >= self.transform.occupied[0]
        return stands_out & fixed & possible


def _needed_rows(transform: Transform) -> slice:
    """The times that resolve three times the state's energies, until the window is e⁻¹⁸."""
    low, high = transform.occupied
    stride = max(int(transform.period / (3 * (high - low))), 1)
    end = int(np.searchsorted(transform.times, 6 * transform.tau))
    return slice(0, max(end, 2 * stride), stride)


def _may_be_false(terms: Oscillations, changes: Oscillations) -> Array:
    """Which terms (L,) are faint, and not shown by two errors to be as steady as a level.

    The method's own errors leave tops of about a percent of the highest, which swell or fade.
    """
    drift = np.abs(terms.broadening) + 2 * np.linalg.norm(changes.broadening, axis=1)
    return (terms.heights < _FAINT * terms.heights.max(initial=0)) & (drift > _SHARP / 2)


def _lasting(terms: Oscillations, changes: Oscillations, band: float = _BAND) -> Array:
    """Which terms (L,) are shown to last, by two errors, or are bands. The rest is background."""
    at_most = terms.broadening + 2 * np.linalg.norm(changes.broadening, axis=1)
    return (at_most < _LASTING) | (terms.heights > band * terms.heights.max(initial=0))


def _below(values: Array, changes: Array, limit: Array | float) -> Array:
    """Which `values` (L,) may be below the limit, by two of the errors from `changes` (L, G)."""
    return values - 2 * np.linalg.norm(changes, axis=1) < limit


def _apart(terms: Oscillations, others: Oscillations) -> Array:
    """Which terms (L,) are resolved from all the others."""
    return (np.abs(terms.energy[:, None] - others.energy) > _RESOLVED).all(axis=1)


def _merged(terms: Oscillations) -> Oscillations | None:
    """The terms, with those that are not resolved made one; None if all are resolved."""
    terms = terms.pick(np.argsort(terms.energy))
    close = np.flatnonzero(np.diff(terms.energy) < _RESOLVED)
    if not len(close):
        return None
    close = close[np.diff(close, prepend=-2) > 1]  # no term is in two pairs
    sizes = np.abs(terms.area)
    kept = close + (sizes[close + 1] > sizes[close])
    dropped = 2 * close + 1 - kept
    terms.area[kept] += terms.area[dropped]
    return terms.pick(np.delete(np.arange(len(sizes)), dropped))
