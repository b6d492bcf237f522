"""Triatomic molecules as ASE calculators, with their exact levels, intensities and spectra.

The parameters are made up to resemble the molecules, and are no fit to them. The atoms are in the
order (centre, end 1, end 2). Everything is in atomic units, except what passes through ASE.
"""

import itertools
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from ase import Atoms, units
from ase.calculators.calculator import Calculator, all_changes
from numpy.polynomial import chebyshev, polynomial
from scipy import optimize
from scipy.spatial.transform import Rotation

from reference import triatomic

WAVENUMBER = units.invcm / units.Hartree
DALTON = units._amu / units._me
MOST_LEVELS = 60


class Exact(NamedTuple):
    """By level: the energy above the minimum, the intensity in km/mol, and the parity.

    The parity is ±1 under the exchange of like ends, and +1 if the ends differ.
    """

    energies: np.ndarray
    intensities: np.ndarray
    parities: np.ndarray


class Bond(NamedTuple):
    """One bond's parameters, as in the formulas of `Model`."""

    length: float
    depth: float  # D
    decay: float  # a
    softening: float  # b
    to_angle: float  # g
    dipole: tuple  # (μ₀, μ₁, μ₂, μ_other, μ_angle)


def internal(positions):
    """The bonds' lengths (..., 2) and directions (..., 2, 3), and the cosine between them."""
    bonds = positions[..., 1:, :] - positions[..., :1, :]
    lengths = np.sqrt((bonds**2).sum(axis=-1))  # analytic, for the complex step
    directions = bonds / lengths[..., None]
    return lengths, directions, directions.prod(axis=-2).sum(axis=-1)


def cartesian(r_1, r_2, theta):
    return np.array([[0, 0, 0], [r_1, 0, 0], [r_2 * np.cos(theta), r_2 * np.sin(theta), 0]])


def summary(found, dipole, symmetric):
    """The `Exact` of some `triatomic.Levels`."""
    parities = np.ones(len(found.energies), int)
    if symmetric:
        parities = np.einsum("kija,kjia->k", found.states, found.states).round().astype(int)
    energies = found.energies - found.surface.bottom
    return Exact(energies, triatomic.intensities(found, dipole), parities)


@dataclass(frozen=True)
class Model:
    """With the stretches x = r − r_e, y = 1 − exp(−ax) and c = cos θ − cos θ_e,

        V = offset + Σ D y² + coupling · y₁y₂ + (Σₖ bendₖ cᵏ + c Σ g y) exp(−Σ b x),    k = 1, 2, …

    Along each bond lies the dipole (μ₀ + μ₁x + μ₂x² + μ_other x_other + μ_angle c) exp(−x²/4).
    """

    symbols: str
    daltons: tuple
    bonds: tuple
    degrees: float
    bend: tuple
    coupling: float
    offset: float = 0.0

    @property
    def masses(self):
        return np.array(self.daltons) * DALTON

    @property
    def minimum(self):
        return self.bonds[0].length, self.bonds[1].length, np.radians(self.degrees)

    @property
    def surface(self):
        return triatomic.Surface(self.potential, self.minimum)

    @property
    def symmetric(self):
        return self.bonds[0] == self.bonds[1] and self.daltons[1] == self.daltons[2]

    def potential(self, r_1, r_2, theta):
        return self._of_cosine(r_1, r_2, np.cos(theta))

    def _of_cosine(self, r_1, r_2, cosine):
        one, two = self.bonds
        x_1, x_2 = r_1 - one.length, r_2 - two.length
        y_1, y_2 = -np.expm1(-one.decay * x_1), -np.expm1(-two.decay * x_2)
        c = cosine - np.cos(self.minimum[2])
        stretch = one.depth * y_1**2 + two.depth * y_2**2 + self.coupling * y_1 * y_2
        bend = c * (polynomial.polyval(c, self.bend) + one.to_angle * y_1 + two.to_angle * y_2)
        return self.offset + stretch + bend * np.exp(-one.softening * x_1 - two.softening * x_2)

    def energy(self, positions):
        """The energies (...) of geometries (..., 3, 3)."""
        lengths, _, cosine = internal(positions)
        return self._of_cosine(lengths[..., 0], lengths[..., 1], cosine)

    def gradient(self, positions):
        """The gradient (3, 3) at one geometry, exact to rounding by a complex step."""
        steps = 1e-30j * np.eye(9).reshape(3, 3, 3, 3)
        return self.energy(positions + steps).imag / 1e-30

    def dipole(self, positions):
        """The dipoles (..., 3) of geometries (..., 3, 3). They do not depend on the origin."""
        lengths, directions, cosine = internal(positions)
        x = lengths - self.minimum[:2]
        c = cosine[..., None] - np.cos(self.minimum[2])
        constant, slope, curve, other, angle = np.transpose([bond.dipole for bond in self.bonds])
        sizes = constant + slope * x + curve * x**2 + other * x[..., ::-1] + angle * c
        return ((sizes * np.exp(-(x**2) / 4))[..., None] * directions).sum(axis=-2)

    def harmonic(self):
        """The rising harmonic frequencies. A linear molecule's bend is there twice."""
        centre, step = cartesian(*self.minimum), 1e-5
        shifts = step * np.eye(9).reshape(9, 3, 3)
        rows = [(self.gradient(centre + s) - self.gradient(centre - s)).ravel() for s in shifts]
        roots = np.sqrt(np.repeat(self.masses, 3))
        squares = np.linalg.eigvalsh(np.array(rows) / (2 * step) / np.outer(roots, roots))
        return np.sqrt(squares[5 if self.degrees == 180 else 6 :])

    def atoms(self, seed=0):
        """The molecule with its calculator: about 0.02 Å off the minimum, turned and moved."""
        rng = np.random.default_rng(seed)
        positions = cartesian(*self.minimum) * units.Bohr + rng.normal(0, 0.01, (3, 3))
        positions = Rotation.from_quat(rng.normal(size=4)).apply(positions) + rng.normal(size=3)
        return Atoms(self.symbols, positions, masses=self.daltons, calculator=self.calculator())

    def calculator(self):
        return ModelCalculator(self)

    @cache  # noqa: B019 (the models live as long as the tests do)
    def exact(self, safety=1.0):
        """The lowest levels with J = 0: as many as are harmonically within 2.2 of the largest
        quantum, and at most `MOST_LEVELS`."""
        omega = self.harmonic()
        # With l = 0, the two bends of a linear molecule are excited in pairs.
        quanta = omega if len(omega) == 3 else np.append(2 * omega[0], omega[2:])
        ladder = np.sort(np.array(list(itertools.product(range(20), repeat=3))) @ quanta)
        count = min(int((ladder < 2.2 * omega[-1]).sum()), MOST_LEVELS)
        ceiling = omega.sum() / 2 + 1.1 * ladder[count]
        found = triatomic.levels(
            self.surface, masses=self.masses, count=count, ceiling=ceiling, safety=safety
        )
        return summary(found, self.dipole, self.symmetric)


class ModelCalculator(Calculator):
    """A model in ASE's units. `calls` counts the geometries that it has computed."""

    implemented_properties = ("energy", "forces", "dipole")

    def __init__(self, model):
        super().__init__()
        self.model = model
        self.calls = 0

    def calculate(self, atoms=None, properties=("energy",), system_changes=all_changes):
        super().calculate(atoms, properties, system_changes)
        self.calls += 1
        positions = self.atoms.positions / units.Bohr
        self.results = {
            "energy": float(self.model.energy(positions)) * units.Hartree,
            "forces": -self.model.gradient(positions) * units.Hartree / units.Bohr,
            "dipole": self.model.dipole(positions) * units.Bohr,
        }


H, D, C, N, O, S, CL = 1.007825, 2.014102, 12.0, 14.003074, 15.994915, 31.972071, 34.968853  # noqa: E741

_OH = Bond(1.81, 0.198, 1.17, 0.22, -0.027, (0.60, 0.16, -0.05, -0.04, -0.13))
_SH = Bond(2.525, 0.158, 0.93, 0.17, -0.012, (0.28, -0.02, -0.03, 0.01, 0.09))
_SO = Bond(2.704, 0.27, 1.11, 0.35, -0.05, (-0.64, -0.62, -0.08, 0.10, 0.12))
_OH_OF_HOCL = Bond(1.822, 0.178, 1.21, 0.15, -0.008, (0.61, 0.21, -0.06, -0.03, -0.08))
_OCL = Bond(3.192, 0.112, 1.02, 0.55, -0.075, (0.04, -0.15, 0.03, 0.05, 0.02))
_CH = Bond(2.013, 0.209, 0.98, 0.30, -0.01, (0.42, 0.24, 0.02, 0.06, -0.05))
_CN = Bond(2.179, 0.395, 1.23, 0.45, -0.03, (-0.76, 0.02, 0.05, -0.03, 0.10))

WATER = Model("OHH", (O, H, H), (_OH, _OH), 104.5, (0, 0.085, 0.014, 0.018), -0.0047)
HOD = replace(WATER, daltons=(O, H, D))
H2S = Model("SHH", (S, H, H), (_SH, _SH), 92.1, (0, 0.087, 0.008, 0.02), -0.0012)
SO2 = Model("SOO", (S, O, O), (_SO, _SO), 119.3, (0, 0.255, -0.09, 0.12), 0.002)
HOCL = Model("OHCl", (O, H, CL), (_OH_OF_HOCL, _OCL), 102.5, (0, 0.096, 0.012, 0.02), -0.003)
HCN = Model("CHN", (C, H, N), (_CH, _CN), 180.0, (0.0595, 0.006), -0.011)
MODELS = {"H2O": WATER, "HOD": HOD, "H2S": H2S, "SO2": SO2, "HOCl": HOCL, "HCN": HCN}


def water_cation(lengthening=0.08, widening=5.0):
    """12.6 eV above `WATER`, with bonds longer by `lengthening` and wider by `widening` degrees."""
    bond = _OH._replace(length=_OH.length + lengthening, depth=0.19, decay=1.06, to_angle=-0.018)
    return replace(
        WATER,
        bonds=(bond, bond),
        degrees=WATER.degrees + widening,
        bend=(0, 0.075, 0.012, 0.016),
        coupling=0.003,
        offset=12.6 / units.Hartree,
    )


@cache
def exact_franck_condon(lower, upper, sigma=120 * WAVENUMBER, ceiling=0.125, safety=1.0):
    """The `triatomic.FranckCondon` of two models, for Gaussian lines of at least `sigma`.

    The default `ceiling` suits water. A heavier molecule needs less, and is far quicker with less.
    """
    if lower.daltons != upper.daltons:
        raise ValueError("the two models must have the same masses")
    options = {"ceiling": ceiling, "duration": 4.01 / sigma, "safety": safety}
    return triatomic.franck_condon(lower.surface, upper.surface, masses=lower.masses, **options)


@cache
def exact_xtb_water(nodes=18):
    """The lowest 15 levels of GFN2-xTB water with the masses of `WATER`, from a Chebyshev
    interpolant in (ln r₁, ln r₂, θ) that is constant outside its box."""
    from tblite.ase import TBLite

    low, high = np.array([[np.log(1.2)] * 2 + [0.85], [np.log(2.8)] * 2 + [np.pi]])
    points = chebyshev.chebpts1(nodes)
    calculator = TBLite(method="GFN2-xTB", accuracy=0.01, verbosity=0)
    # The energy, and the dipole as a sum of multiples of the two bonds' directions.
    table = np.zeros((nodes, nodes, nodes, 3))
    for i, j in itertools.combinations_with_replacement(range(nodes), 2):
        for k in range(nodes):
            *logarithms, theta = low + (high - low) * (points[[i, j, k]] + 1) / 2
            positions = cartesian(*np.exp(logarithms), theta)
            atoms = Atoms("OHH", positions * units.Bohr, calculator=calculator)
            energy = atoms.get_potential_energy() / units.Hartree
            sizes = np.linalg.lstsq(internal(positions)[1].T, atoms.get_dipole_moment())[0]
            table[i, j, k] = energy, *sizes / units.Bohr
            table[j, i, k] = table[i, j, k, [0, 2, 1]]
    inverse = np.linalg.inv(chebyshev.chebvander(points, nodes - 1))
    series = np.einsum("ai,bj,ck,ijkv->vabc", inverse, inverse, inverse, table, optimize=True)

    def interpolate(column, r_1, r_2, theta):
        x = 2 * (np.stack([np.log(r_1), np.log(r_2), theta], axis=-1) - low) / (high - low) - 1
        return chebyshev.chebval3d(*np.moveaxis(x.clip(-1, 1), -1, 0), series[column])

    def dipole(positions):
        lengths, directions, cosine = internal(positions)
        sizes = [interpolate(column, *lengths.T, np.arccos(cosine)) for column in (1, 2)]
        return np.einsum("bn,nbx->nx", sizes, directions)

    potential = partial(interpolate, 0)
    r, theta = optimize.fmin(lambda x: potential(*x[[0, 0, 1]]), [1.8, 1.8], xtol=1e-7, disp=False)
    surface = triatomic.Surface(potential, (r, r, theta))
    found = triatomic.levels(surface, masses=WATER.masses, count=15, ceiling=0.06)
    return summary(found, dipole, symmetric=True)
