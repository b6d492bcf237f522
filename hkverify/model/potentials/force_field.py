"""An anharmonic force field in dimensionless normal coordinates."""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array
from hkverify.formula.arithmetic import (
    DENSE_SPEEDUP,
    Linear,
    Math,
    Network,
    Product,
    Products,
    Real,
    total,
)
from hkverify.model.potentials.potential import Potential, Terms
from hkverify.texts import Description
from hkverify.units import atomic

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: A monomial, as its sorted modes: (0, 1, 1) is q₀q₁².
Indices = tuple[int, ...]
#: An entry (i, j) of the Hessian, with i ≤ j.
Pair = tuple[int, int]
#: The coefficient of each monomial in each entry of the Hessian.
HessianTable = dict[tuple[Pair, Indices], float]

#: The highest order of a constant; a convention, well above that of published force fields.
MAX_ORDER = 12
#: `survey` holds about this many monomials at once, which is 2 MB; a convention.
_SURVEY_MONOMIALS = 2**18
#: The place of the number 1 among a network's values.
_ONE = 0


def _place_of(mode: int) -> int:
    """The place of a coordinate among a network's values."""
    return 1 + mode


class _Halves(NamedTuple):
    """The terms of one order, as Σ_lr (monomial l) · matrix[l, r] · (monomial r).

    `left` and `right` have a row of modes for each monomial.
    """

    left: Array
    matrix: "csr_array"
    right: Array


@lru_cache(maxsize=2**16)
def repeats(indices: Indices) -> int:
    """Π n! over the indices' multiplicities: a derivative φ over its monomial's coefficient."""
    return math.prod(math.factorial(indices.count(mode)) for mode in set(indices))


class ForceField(Potential):
    """V = Σ ω_i q_i²/2 + Σ φ_ijk q_i q_j q_k/3! + Σ φ_ijkl q_i q_j q_k q_l/4! + …

    The sums run over all indices. The coordinates are dimensionless: the masses are 1/ω, which the
    force field brings itself, and the harmonic ground state has γ = 1.

    Parameters
    ----------
    omega : array_like (D,)
        The harmonic frequencies; positive.
    constants : dict
        From tuples of 3 to 12 mode numbers, counted from 0, to the derivatives φ at q = 0. Give
        each set of indices once, in any order.
    check_size : bool, default True
        Refuse constants whose size shows that they are mass-weighted, or not in hartree. False
        lets a field through that merely looks so, such as one with a very weak anharmonicity.

    Raises
    ------
    TypeError
        If `constants` is no mapping, or a value is no real number.
    ValueError
        If a frequency is not positive, or a key is too short, too long, names no mode, or stands
        twice in different orders; or if the constants fail `check_size`.

    Examples
    --------
    >>> import hkverify as hk
    >>> hk.ForceField([1.0, 2.0], {(0, 1, 1): 0.2})(1.0, 1.0)
    array(1.6)
    """

    #: For messages: the number that the user gave the first mode.
    first_mode = 0

    def __init__(
        self, omega: ArrayLike, constants: Mapping[Indices, float], *, check_size: bool = True
    ) -> None:
        self.omega = np.atleast_1d(validate.vector("omega", omega, above_zero=True))
        self.dimension = validate.common_dimension(omega=self.omega)
        self.masses = 1 / self.omega
        if not isinstance(constants, Mapping):
            raise TypeError(
                "constants must map tuples of indices to numbers, like {(0, 0, 1): 0.1}"
            )
        given: dict[Indices, Indices] = {}  # from the sorted indices to the user's
        for indices in constants:
            key = self._checked(indices)
            if key in given:
                raise ValueError(
                    f"constants has both {given[key]} and {indices}: give each set of indices once"
                )
            given[key] = indices
        values = [constants[indices] for indices in given.values()]
        numbers = validate.vector("constants", values).tolist() if values else []
        self.constants = dict(sorted(zip(given, numbers, strict=True)))
        if check_size:
            check(self.omega, self.constants)

    def _checked(self, indices: object) -> Indices:
        """A key of `constants`, sorted; or a ValueError."""
        if not (
            isinstance(indices, tuple)
            and all(isinstance(k, int | np.integer) for k in indices)
            and 3 <= len(indices) <= MAX_ORDER
        ):
            raise ValueError(
                f"constants has the key {indices!r}, not 3 to {MAX_ORDER} mode numbers"
            )
        if min(indices) < 0 or max(indices) >= len(self.omega):
            raise ValueError(
                f"constants has the key {indices}, but modes count from 0 to {len(self.omega) - 1}"
            )
        return tuple(sorted(map(int, indices)))

    def terms(self, q: Sequence[Real], xp: Math) -> Terms:
        value, *derivatives = self.network(np.array(np.broadcast_arrays(*q)))
        gradient = derivatives[: len(q)]
        hessian = dict(zip(self.network.entries, derivatives[len(q) :], strict=True))
        return Terms(value, gradient, hessian)

    def height(self, q: Sequence[Real], xp: Math) -> Real:
        parts = [omega / 2 * x * x for omega, x in zip(self.omega.tolist(), q, strict=True)]
        for indices, phi in self.constants.items():
            parts.append(math.prod((q[k] for k in indices), start=phi / repeats(indices)))
        while len(parts) > 1:  # in pairs, as a sum of symbols costs their length
            parts = [total(parts[k : k + 2]) for k in range(0, len(parts), 2)]
        return parts[0]

    def survey(self, q: Array) -> Array:
        """Without the Hessian: each order is a matrix between its monomials' two halves."""
        value = self.omega @ q**2 / 2
        for left, matrix, right in self._halves:
            parts = 1 + len(right) * q.shape[1] // _SURVEY_MONOMIALS
            for some in np.array_split(np.arange(q.shape[1]), parts):
                x = q[:, some].copy()
                value[some] += (x[left].prod(axis=1) * (matrix @ x[right].prod(axis=1))).sum(axis=0)
        return value

    @cached_property
    def _halves(self) -> list[_Halves]:
        from scipy import sparse  # slow to import

        found = []
        for order in set(map(len, self.constants)):
            keys = [indices for indices in self.constants if len(indices) == order]
            first_half, second_half = np.split(np.array(keys), [order // 2], axis=1)
            left, rows = np.unique(first_half, axis=0, return_inverse=True)
            right, columns = np.unique(second_half, axis=0, return_inverse=True)
            coefficients = [self.constants[indices] / repeats(indices) for indices in keys]
            found.append(_Halves(left, sparse.csr_array((coefficients, (rows, columns))), right))
        return found

    @cached_property
    def network(self) -> Network:  # type: ignore[override]
        """Only the Hessians H_n of the orders n are summed over the constants.

        Euler's theorem gives the rest: a part of order n has the gradient g_n = H_n q/(n − 1), and
        the value q·g_n/n.
        """
        omega = self.omega.tolist()
        modes = range(len(omega))
        build = _Builder(len(omega))
        # By order: the places of the Hessian's entries, and of the gradient's first entry.
        hessians = {n: build.hessian(table) for n, table in self._hessian_tables().items()}
        gradients = {n: build.gradient(n, places) for n, places in hessians.items()}

        # The last stage adds up the orders, and the harmonic part.
        value = [(omega[k] / 2, _place_of(k), _place_of(k)) for k in modes]
        for n, first in gradients.items():
            value += [(1 / n, first + k, _place_of(k)) for k in modes]
        rows = [value]
        for k in modes:
            anharmonic = [(1.0, first + k, _ONE) for first in gradients.values()]
            rows.append([(omega[k], _place_of(k), _ONE), *anharmonic])
        entries = sorted({(k, k) for k in modes}.union(*hessians.values()))
        for i, j in entries:
            harmonic = [(omega[i], _ONE, _ONE)] if i == j else []
            anharmonic = [(1.0, h[i, j], _ONE) for h in hessians.values() if (i, j) in h]
            rows.append(harmonic + anharmonic)
        build.add(Products.of(rows))
        return Network(len(omega), tuple(build.stages), tuple(entries))

    def _hessian_tables(self) -> dict[int, HessianTable]:
        """A table for each order, the lowest first."""
        tables: dict[int, HessianTable] = defaultdict(dict)
        for indices, phi in self.constants.items():
            if not phi:
                continue
            for a, b in itertools.combinations(range(len(indices)), 2):
                rest = indices[:a] + indices[a + 1 : b] + indices[b + 1 :]
                tables[len(indices)][(indices[a], indices[b]), rest] = phi / repeats(rest)
        return dict(sorted(tables.items()))

    def describe(self) -> Description:
        return {
            "kind": "force field",
            "omega": self.omega.tolist(),
            "indices": [list(indices) for indices in self.constants],
            "constants": list(self.constants.values()),
        }


class _Builder:
    """The stages so far, and the places of the monomials among their values."""

    def __init__(self, dimension: int) -> None:
        self.stages: list[Products | Linear] = []
        self.dimension = dimension
        self.size = 1 + dimension
        self.places: dict[Indices, int] = {(): _ONE}
        self.places |= {(k,): _place_of(k) for k in range(dimension)}

    def add(self, stage: Products | Linear) -> int:
        """Append a stage. Returns the place of its first value."""
        self.stages.append(stage)
        self.size += len(stage)
        return self.size - len(stage)

    def monomials(self, wanted: Sequence[Indices]) -> int:
        """Append these, which have one degree, in a row. Returns the first one's place."""
        # Each is a monomial of one degree less, times its last coordinate.
        missing = sorted({monomial[:-1] for monomial in wanted} - self.places.keys())
        if missing:
            self.monomials(missing)
        rows = [[(1.0, self.places[m[:-1]], _place_of(m[-1]))] for m in wanted]
        first = self.add(Products.of(rows))
        self.places |= {monomial: first + k for k, monomial in enumerate(wanted)}
        return first

    def hessian(self, table: HessianTable) -> dict[Pair, int]:
        """Append the entries of one order's Hessian, and return their places."""
        pairs = sorted({pair for pair, _ in table})
        monomials = sorted({monomial for _, monomial in table})
        first = self.monomials(monomials)
        row = {pair: k for k, pair in enumerate(pairs)}
        column = {monomial: k for k, monomial in enumerate(monomials)}
        if DENSE_SPEEDUP * len(table) > len(pairs) * len(monomials):
            matrix = np.zeros((len(pairs), len(monomials)))
            for (pair, monomial), coefficient in table.items():
                matrix[row[pair], column[monomial]] = coefficient
            start = self.add(Linear(matrix, first))
        else:
            rows: list[list[Product]] = [[] for _ in pairs]
            for (pair, monomial), coefficient in table.items():
                rows[row[pair]].append((coefficient, first + column[monomial], _ONE))
            start = self.add(Products.of(rows))
        return {pair: start + k for pair, k in row.items()}

    def gradient(self, order: int, hessian: Mapping[Pair, int]) -> int:
        """Append H q/(order − 1), from the places of H's entries. Returns the first one's place."""
        rows: list[list[Product]] = [[] for _ in range(self.dimension)]
        for (i, j), place in hessian.items():
            for row, other in {(i, j), (j, i)}:
                rows[row].append((1 / (order - 1), place, _place_of(other)))
        return self.add(Products.of([sorted(row) for row in rows]))


# What the size of a force field's constants says about their coordinates.
#
# In dimensionless coordinates a molecule's largest cubic or quartic derivative is a fair share of
# its highest ħω. Mass-weighted constants differ from that by orders of magnitude. So a field is
# refused if its size is no molecule's as it is stated, but an ordinary one when read in another
# way.

#: No molecule vibrates faster than this, which is 6600 cm⁻¹. Above it the field is a model's.
_FASTEST = 0.03
#: Only modes with at least this share of the highest ω count: a torsion's constants may be huge.
_STIFF = 0.25
#: Higher derivatives do not count either, as they grow with the factorial of their order.
_QUARTIC = 4
#: The largest derivative over the highest ω. A Morse bond has 3√(2χ), from 0.2 for I₂ to 0.7 for
#: H₂. Mass-weighted constants in atomic units have less than 0.002, if taken as dimensionless.
_ORDINARY = (0.02, 1.2)
_POSSIBLE = (0.005, 10)

_WAY_THROUGH = "If the field is as you stated it, set check_size to false"


def weight(omega: Array, coordinates: str) -> float:
    """A derivative in those coordinates over the dimensionless one; `omega` has ω of each index."""
    if coordinates == "dimensionless":
        return 1.0
    mass = atomic("amu") if coordinates == "mass-weighted-amu" else 1.0
    return float(np.sqrt(mass * omega).prod())


def check(
    omega: Array,
    constants: Mapping[tuple[int, ...], float],
    stated: str = "dimensionless",
    unit: float | None = None,
) -> None:
    """Raise a ValueError if the constants' size shows other coordinates than the `stated` ones.

    `constants` have been made dimensionless and are in hartree. `unit` is the size of the unit of
    energy in which the user's numbers were taken, if that is known.
    """
    highest = omega.max()
    stiff = {
        indices: abs(phi)
        for indices, phi in constants.items()
        if phi and len(indices) <= _QUARTIC and omega[list(indices)].min() >= _STIFF * highest
    }
    if highest > _FASTEST or not stiff:
        return
    sizes = np.array([*stiff.values()]) / highest
    is_small = max(map(abs, constants.values())) < _POSSIBLE[0] * highest
    if not is_small and sizes.max() < _POSSIBLE[1]:
        return

    def weights(coordinates: str) -> Array:
        return np.array([weight(omega[list(indices)], coordinates) for indices in stiff])

    def is_ordinary(reading: Array) -> bool:
        return bool(_ORDINARY[0] < reading.max() < _ORDINARY[1])

    complaint = (
        f"the largest force constant comes out as {sizes.max():.2g} times the highest ħω, where a "
        f"molecule has {_ORDINARY[0]} to {_ORDINARY[1]}"
    )
    wavenumber = atomic("cm^-1")
    for taken_in in [unit] if unit else [1.0, wavenumber]:
        as_typed = sizes * weights(stated) / taken_in
        for other in "mass-weighted", "mass-weighted-amu":
            if is_ordinary(as_typed / weights(other)):
                mass = "amu·ω" if other.endswith("amu") else "ω"
                raise ValueError(
                    f'{complaint}. The numbers have the size of coordinates = "{other}": say so '
                    f"in a file, or in Python divide each by the root of {mass} for each of its "
                    f"indices. {_WAY_THROUGH}"
                )
        if is_ordinary(as_typed) or is_ordinary(as_typed * wavenumber):
            name = "hartree" if is_ordinary(as_typed) else "cm^-1"
            raise ValueError(
                f'{complaint}. The numbers have the size of coordinates = "dimensionless" with '
                f'units = "{name}": say so in a file, or in Python give hartree. {_WAY_THROUGH}'
            )
    # A quartic term may dwarf ħω, as in a puckering ring. A cubic one then leaves no well.
    cubic = sizes[[len(indices) < _QUARTIC for indices in stiff]]
    if cubic.max(initial=0) > _POSSIBLE[1]:
        raise ValueError(f"{complaint}. Check their units and coordinates. {_WAY_THROUGH}")
