"""The paper's parameters and printed values. The printed values serve for comparison only."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import hkverify as hk
from reproduce.parameters import written

SAMPLINGS = {"sqrt-husimi": hk.SqrtHusimi(), "husimi": hk.Husimi()}

# Sections IV A and IV B: the initial error, and the harmonic oscillator with m = ω = 1.
Q0, P0, GAMMA = -1.0, 0.0, 2.0
INITIAL_DIMENSIONS = (1, 4)


def initial_state(dimension: int) -> hk.Gaussian:
    return hk.Gaussian(np.full(dimension, Q0), P0, GAMMA)


# Section IV C: the Morse potentials, in atomic units with m = 1.
OMEGA, Q_EQ, V_EQ, DT = 0.0041, 20.95, 0.1, 8.0
MORSE_GAMMA = 0.00456
MORSE_STATE = hk.Gaussian(0.0, 0.0, MORSE_GAMMA)
OSCILLATIONS = (1, 10)
FEW_TRAJECTORIES = 800


class Spectrum(NamedTuple):
    """A spectrum is made from C(t) at every `stride`-th step, at evenly spaced energies."""

    stride: int
    lowest: float
    highest: float
    points: int


@dataclass(frozen=True)
class MorseCase:
    chi: float
    #: The steps of one and of ten oscillations.
    steps: tuple[int, int]
    grid_end: float
    grid_points: int
    spectrum: Spectrum | None = None
    grid_start: float = -200.0
    gamma: float = MORSE_GAMMA
    dt: float = DT
    #: The quantum reference divides each step into this many.
    substeps: int = 1

    @property
    def state(self) -> hk.Gaussian:
        return hk.Gaussian(0.0, 0.0, self.gamma)

    @property
    def potential(self) -> hk.Morse:
        return hk.Morse.from_anharmonicity(OMEGA, self.chi, Q_EQ, V_EQ)

    @property
    def grid(self) -> NDArray[np.float64]:
        return np.linspace(self.grid_start, self.grid_end, self.grid_points)

    @property
    def spacing(self) -> float:
        return (self.grid_end - self.grid_start) / (self.grid_points - 1)

    @property
    def spectrum_steps(self) -> NDArray[np.int_]:
        assert self.spectrum
        return np.arange(0, self.steps[-1] + 1, self.spectrum.stride)

    @property
    def energies(self) -> NDArray[np.float64]:
        assert self.spectrum
        return np.linspace(self.spectrum.lowest, self.spectrum.highest, self.spectrum.points)

    def name(self, oscillations: int) -> str:
        return f"morse-{self.chi}-{oscillations}"


MILD = MorseCase(0.005, (196, 1960), 1500.0, 4096)
#: Its spectrum uses every tenth step of the ten oscillations, which resolves 19 quanta.
STRONG = MorseCase(
    0.01, (202, 2020), 10000.0, 16384, Spectrum(10, V_EQ - 0.002, V_EQ + 0.028, 1501)
)
MORSE_CASES = (MILD, STRONG)


@dataclass(frozen=True)
class Setup:
    """The problems that the figures solve. The defaults are the paper's, and `--set` has others."""

    #: Of the density that is compared with Husimi's.
    a: float = 4.0
    initial_dimensions: tuple[int, ...] = INITIAL_DIMENSIONS
    #: The width in the harmonic oscillator.
    gamma: float = GAMMA
    #: Its ends and points: five standard deviations of the sqrt-Husimi density each way. On it the
    #: error's norm is that of the Gram matrix to about 1e-3, far below its scatter between runs.
    harmonic_grid: tuple[float, float, int] = (-11.8, 11.8, 64)
    #: The Morse case of Fig. 5, and that of Figs. 1 and 6 to 8.
    mild: MorseCase = MILD
    strong: MorseCase = STRONG

    @property
    def rival(self) -> str:
        """The name of the density that is compared with Husimi's."""
        return "sqrt-husimi" if self.a == Setup.a else f"a={written(self.a)}"

    @property
    def samplings(self) -> dict[str, hk.GaussianDensity]:
        if self.rival in SAMPLINGS:
            return dict(SAMPLINGS)
        return {self.rival: hk.GaussianDensity(self.a), "husimi": SAMPLINGS["husimi"]}


#: Table I as printed: (c, s) of c·N^(−s). The sqrt-Husimi entries at t = 0 are predictions.
TABLE = {
    ("initial-d1", "sqrt-husimi"): (math.sqrt(3), 0.5),
    ("initial-d1", "husimi"): (2.56, 0.48),
    ("initial-d4", "sqrt-husimi"): (math.sqrt(255), 0.5),
    ("initial-d4", "husimi"): (19.3, 0.36),
    ("morse-0.005-1", "sqrt-husimi"): (2.19, 0.49),
    ("morse-0.005-1", "husimi"): (2.14, 0.41),
    ("morse-0.005-10", "sqrt-husimi"): (4.68, 0.51),
    ("morse-0.005-10", "husimi"): (3.24, 0.36),
    ("morse-0.01-1", "sqrt-husimi"): (3.35, 0.50),
    ("morse-0.01-1", "husimi"): (3.57, 0.42),
    ("morse-0.01-10", "sqrt-husimi"): (8.24, 0.50),
    ("morse-0.01-10", "husimi"): (8.59, 0.38),
}
#: Conversions as printed, each with the unit of its last significant digit.
GAMMA_WAVENUMBER, OMEGA_WAVENUMBER = (1000.0, 10.0), (900.0, 10.0)
DT_FEMTOSECONDS, END_FEMTOSECONDS = (0.194, 0.001), (392.0, 1.0)


def title(case: str) -> str:
    """A case of Table I, in words."""
    if case.startswith("initial"):
        return f"t = 0, D = {case.removeprefix('initial-d')}"
    _, chi, count = case.split("-")
    return f"Morse χ = {chi}, {count} oscillation{'s' * (count != '1')}"


@dataclass(frozen=True)
class Sizes:
    """How much is computed. Where the paper is silent, the choice is ours."""

    #: The ladder is N = 100·2^k for k < rungs. The converged Morse runs have twice its top.
    rungs: int
    #: The most runs whose errors are averaged on a rung; a power of two.
    repeats: int
    dimensions: int
    harmonic_trajectories: int
    harmonic_runs: int
    #: Over one period, with both ends; an odd number.
    harmonic_times: int
    #: The largest N whose error at t = 0 is also measured from the whole Gram matrix; a rung.
    gram_trajectories: int

    @property
    def ladder(self) -> list[int]:
        return [100 * 2**k for k in range(self.rungs)]


FULL = Sizes(14, 16, 8, 2**16, 100, 49, 12800)
QUICK = Sizes(7, 4, 8, 2**11, 10, 49, 400)
