"""A potential's well: its normal modes, and its Hamiltonian in them."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array
from hkverify.formula.polynomial import Polynomial, root_factorial
from hkverify.model.minimum import NO_CURVATURE, STATIONARY, Surface, Well
from hkverify.model.potentials.force_field import ForceField
from hkverify.model.potentials.harmonic import Harmonic
from hkverify.model.potentials.morse import Morse
from hkverify.model.potentials.potential import Potential
from hkverify.model.potentials.tabulated import Tabulated
from hkverify.molecules.molecule import Molecule
from hkverify.vibrations.hamiltonian import Hamiltonian

_NEAR = "near (in a problem file, q under [initial])"


class NormalModes(NamedTuple):
    """Dimensionless normal coordinates x, in which q = `centre` + `axes` · x.

    `axes` is (D, D), and `omega` (D,) has the frequencies. A mode's energy is ħω (x² + p²)/2.
    """

    centre: Array
    axes: Array
    omega: Array

    @classmethod
    def of(cls, potential: Potential, well: Well, hbar: float) -> "NormalModes":
        """Those of a `well`. Raises a ValueError if it is flat along some direction."""
        if well.is_flat:
            raise ValueError(
                f"there is no minimum with a frequency for every mode: at {_at(well.centre)} the "
                f"potential is flat along [{_softest(well)}], a zero mode. Take translations and "
                f"rotations out of the coordinates, or give a point in a well as {_NEAR}"
            )
        if isinstance(potential, ForceField | Molecule) and not well.centre.any():
            return cls(well.centre, hbar**0.5 * np.eye(len(well.centre)), potential.omega)
        return cls(well.centre, well.modes * np.sqrt(hbar / well.omega), well.omega)

    def positions(self, x: Array) -> Array:
        """q (D, N) for x (D, N)."""
        return self.centre[:, None] + np.einsum("ik,kn->in", self.axes, x)

    def gamma(self, hbar: float) -> Array:
        """The width (D, D) of the harmonic ground state."""
        inverse = np.linalg.inv(self.axes)
        return hbar * inverse.T @ inverse


def starting_point(potential: Potential, near: ArrayLike | None, dimension: int) -> Array:
    """(D,): `near`, or else where the potential is known to be lowest, or else the origin."""
    if near is not None:
        return np.broadcast_to(validate.vector("near", near), dimension)
    if isinstance(potential, Harmonic | Morse):
        return np.broadcast_to(potential.q_eq, dimension)
    if isinstance(potential, Tabulated):
        return potential.x[[potential.v.argmin()]]
    return np.zeros(dimension)


def find_well(potential: Potential, start: Array, mass: Array, hbar: float) -> Well:
    """The well downhill from `start` (D,), with its modes by rising frequency.

    A force field's well at its origin keeps the field's own modes, and so does a molecule's.
    Raises a ValueError if `start` is a saddle point, or if no minimum is found.
    """
    if isinstance(potential, ForceField | Molecule):
        own = Well(0 * start, potential.omega**2, np.diag(potential.omega**0.5))
        if isinstance(potential, Molecule) or not start.any():
            return own
    well = _minimum(Surface(potential, mass, hbar), start)
    if isinstance(potential, ForceField) and np.abs(well.centre).max() < STATIONARY * hbar**0.5:
        return own
    if potential.extent and not potential.extent[0] < well.centre[0] < potential.extent[1]:
        raise ValueError("the table has no minimum between its ends, and so no levels")
    return well


def _softest(well: Well) -> str:
    softest = well.modes[:, 0]
    return ", ".join(f"{x:.3g}" for x in softest / np.abs(softest).max() + 0.0)


def _minimum(surface: Surface, start: Array) -> Well:
    """The well downhill from `start`, if that ends in a minimum."""
    try:
        start_value = surface.terms(start)[0]
    except IndexError as error:  # a user's function, which expects more coordinates
        raise ValueError(
            f"the potential fails in dimension {len(start)} ({error}). Give near or mass with one "
            "entry for each coordinate"
        ) from None
    if not np.isfinite(start_value):
        raise ValueError(
            f"the potential or a derivative is not finite at {_at(start)}, where the search "
            f"for its minimum starts. Give a point in the well as {_NEAR}"
        )
    well = surface.downhill(start)
    q = well.centre
    if not (np.isfinite(surface.terms(q)[0]) and surface.newton_step(q)[1] < STATIONARY):
        raise ValueError(
            f"no minimum was found downhill from {_at(start)}: the potential falls without "
            f"end, or flattens into a zero mode. If it has a well, give a point in it as {_NEAR}"
        )
    if well.curvatures[0] < -NO_CURVATURE * np.abs(well.curvatures).max():
        raise ValueError(
            f"{_at(q)} is a saddle point or a summit, and no minimum: the potential falls "
            f"along [{_softest(well)}]. Give a point in the well that you mean as {_NEAR}"
        )
    return well


def _at(q: Array) -> str:
    return f"q = [{', '.join(f'{x:.6g}' for x in q + 0.0)}]"


# W(α) is the anharmonic part of the potential, averaged over the harmonic ground state. In
# dimensionless normal coordinates x, it is the mean of V − V_harmonic over a Gaussian of variance
# ½ at the complex centre α/√2. That average takes the Hermite polynomial H_n(x) to (√2 α)^n. So a
# potential's Hermite series is W's power series. A force field has it in closed form, and any other
# potential by Gauss–Hermite quadrature.

#: V − V_harmonic (N,) at dimensionless normal coordinates (D, N); NaN where it has no value.
Excess = Callable[[Array], Array]

#: Terms that join up to this many modes are found, which is all of a quartic field. In few
#: dimensions all are.
_JOINED = 4
_ALL_JOINED_UP_TO = 6
#: The most points for all terms that join one number of modes: about a second's work.
_POINTS = 200_000
#: The most points on an axis. They reach 6.4 standard deviations of the ground state.
_AXIS_POINTS = 15
#: The most terms that are kept. More would cost more than the trajectories do.
_TERMS = 4000
#: A term is dropped if its matrix element is below this share of the smallest quantum.
_NEGLIGIBLE = 1e-7


class Expansion(NamedTuple):
    """A well's Hamiltonian, counted from the potential's value `bottom` at the minimum."""

    hamiltonian: Hamiltonian
    bottom: float
    #: What its W stands for; None if that is exact.
    excess: Excess | None

    def misfit(self, states: Array) -> Array:
        """The error (K,) that the series may cause in the levels of harmonic `states` (K, D).

        It is ‖δV |n⟩‖, where δV is what the series leaves out. By the Cauchy–Schwarz inequality,
        that bounds ⟨n|δV|ψ⟩ for any normalised ψ. Points at which the potential has no value are
        left out: trajectories that go there are counted as lost.
        """
        if self.excess is None:
            return np.zeros(len(states))
        series = self.hamiltonian.anharmonicity
        size = states.shape[1]
        x = np.random.default_rng(0).standard_normal((size, 2048)) / math.sqrt(2)
        highest = int(max(series.powers.max(initial=0), states.max()))
        # H_n(x)/√2^n for each mode, degree and point.
        basis = hermite.hermvander(x, highest).transpose(0, 2, 1)
        basis /= 2 ** (np.arange(highest + 1)[:, None] / 2)

        def products(powers: Array) -> Array:
            values = np.ones((len(powers), x.shape[1]))
            for mode in range(size):
                values *= basis[mode, powers[:, mode]]
            return values

        kept = np.einsum("k,kn->n", series.coefficients, products(series.powers))
        left_out = self.excess(x) - kept
        known = np.isfinite(left_out)
        densities = products(states)[:, known] ** 2
        return np.sqrt((densities * left_out[known] ** 2).sum(axis=1) / densities.sum(axis=1))


def expand(
    potential: Potential, modes: NormalModes, hbar: float, moving: Array | None = None
) -> Expansion:
    """The potential around the minimum of its `modes`; or of those that are `moving` (D,) alone."""
    moving = np.ones(len(modes.omega), bool) if moving is None else moving
    modes = NormalModes(modes.centre, modes.axes[:, moving], modes.omega[moving])
    quanta = hbar * modes.omega
    if isinstance(potential, ForceField) and not modes.centre.any():
        series = closed_form(potential.anharmonicity.restricted(moving), hbar)
        return Expansion(Hamiltonian(quanta, series), 0.0, None)
    bottom = float(potential.survey(modes.centre[:, None])[0])

    def excess(x: Array) -> Array:
        parabola = np.einsum("k,kn->n", quanta, x * x) / 2
        return np.asarray(potential.survey(modes.positions(x)) - bottom - parabola)

    return Expansion(Hamiltonian(quanta, by_quadrature(excess, quanta)), bottom, excess)


def closed_form(anharmonicity: Polynomial, hbar: float) -> Polynomial:
    """W for a force field's well at the origin, where q = √(ħ/2) (a + a†)."""
    in_order = anharmonicity.stretched(math.sqrt(hbar / 2)).smoothed(1.0)
    return Polynomial(in_order.powers.astype(int), in_order.coefficients)


def by_quadrature(excess: Excess, quanta: Array) -> Polynomial:
    """W for any potential, as a sum of terms in one mode, in two modes, and so on.

    `quanta` (D,) are the modes' ħω. `Expansion.misfit` tells what the series leaves out.
    """
    size = len(quanta)
    parts = []
    for joined in range(1, (size if size <= _ALL_JOINED_UP_TO else _JOINED) + 1):
        affordable = (_POINTS / math.comb(size, joined)) ** (1 / joined)
        if affordable < 2:
            break
        points = int(np.clip(affordable, 3, _AXIS_POINTS))
        points -= 1 - points % 2  # an odd number, so that one is at the minimum
        for modes in itertools.combinations(range(size), joined):
            parts.append(_joint_term(excess, size, modes, points))
    series = Polynomial.sum_of(parts)
    elements = np.abs(series.coefficients) * root_factorial(series.powers)
    largest = np.sort(np.argsort(-elements, kind="stable")[:_TERMS])
    return series.select(largest[elements[largest] > _NEGLIGIBLE * quanta.min()])


def _joint_term(excess: Excess, size: int, modes: tuple[int, ...], points: int) -> Polynomial:
    """W for the part of the potential that vanishes unless all of these modes are displaced."""
    nodes, weights = hermite.hermgauss(points)
    places = np.indices([points] * len(modes)).reshape(len(modes), -1)
    x = np.zeros((size, places.shape[1]))
    x[list(modes)] = nodes[places]
    values = excess(x).reshape([points] * len(modes))
    if not np.isfinite(values).all():
        if points > 3:  # fewer points stay nearer to the minimum
            return _joint_term(excess, size, modes, points - 2)
        raise ValueError("the potential is not finite within the ground state of its well")

    degrees = np.arange(points)
    norms = math.sqrt(math.pi) * 2 ** (degrees / 2) * root_factorial(degrees[:, None]) ** 2
    projection = hermite.hermvander(nodes, points - 1).T * weights / norms[:, None]
    projection[0, points // 2] -= 1  # takes away the value with this mode at its minimum
    for _ in modes:  # each turn transforms the first axis, and makes it the last
        values = np.einsum("ka,a...->...k", projection, values)
    powers = np.zeros((places.shape[1], size), int)
    powers[:, list(modes)] = places.T
    return Polynomial(powers, values.ravel())
