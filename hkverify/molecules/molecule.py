"""`Molecule`: a real molecule as a potential, from a calculator or from another program's file."""

from __future__ import annotations

import copy
import hashlib
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from hkverify import validate
from hkverify.arrays import Array
from hkverify.formula.arithmetic import Math, Network, Real
from hkverify.formula.networks import polynomial_network
from hkverify.formula.polynomial import Polynomial, factors_of, root_factorial
from hkverify.formula.symbols import SYMBOLS, NotClosed
from hkverify.model.potentials.harmonic import Harmonic
from hkverify.model.potentials.potential import Potential, Terms
from hkverify.model.states.gaussian import Gaussian
from hkverify.molecules import record, surface, two_states
from hkverify.molecules.curved import CurvedCoordinates
from hkverify.molecules.equilibrium import Equilibrium
from hkverify.molecules.fitting import terms
from hkverify.molecules.surface import Surface
from hkverify.runs.archive import PathLike
from hkverify.runs.progress import ProgressBar
from hkverify.texts import Description
from hkverify.units import atomic

if TYPE_CHECKING:  # ASE is an extra
    from ase import Atoms
    from ase.vibrations import VibrationsData

    from hkverify.molecules.forces import Forces

#: An anharmonic surface has at most this many atoms. It then has 400,000 terms, from 24,000 forces.
MOST_ATOMS = 20
#: Masses are in daltons if the least is below this. No nucleus is so light in electron masses.
_DALTONS_BELOW = 500
#: The calculator may fail at this share of the fit's points, which are then left out.
_FAILURES = 0.05


class Molecule(Potential):
    """A molecule's potential, in its own dimensionless normal coordinates.

    The modes go by rising frequency, and positions and energies count from the minimum. As with a
    `ForceField`, the masses are 1/ω, and the harmonic ground state has γ = 1.

    Parameters
    ----------
    source : ase.Atoms, ase.vibrations.VibrationsData or path
        Atoms with a calculator, near a minimum: that is found, and a surface is fitted to forces.
        Or a Gaussian log or fchk file, or an ORCA .hess file. An anharmonic job gives a surface
        too. From a Hessian alone the molecule is harmonic.
    masses : array_like (N,), optional
        Those of the atoms, in daltons or in electron masses. By default the source's own.
    forces : int, optional
        How many to fit to, besides those for the minimum and its Hessian. By default three
        equations for each coefficient: 140 forces for a triatomic, and 455 for six atoms.
    checkpoint : str or path, optional
        A file that keeps each force as it comes. Those in it are not computed again.
    executor : concurrent.futures.Executor, optional
        Computes the forces, each with its own copy of the calculator.
    progress : callable, optional
        Is called with the numbers of forces (done, total). By default a `ProgressBar` shows them.

    Attributes
    ----------
    omega : (D,)
        The harmonic frequencies.
    energy : float
        The electronic energy at the minimum; NaN if the source has none.
    origin : {"forces", "field", "hessian"}
        What the surface was made from.
    forces : int
        How many it took in all, those for the minimum and those in the checkpoint included.

    Raises
    ------
    ValueError
        If a file cannot be read, there is no minimum, or the calculator fails.
    StorageError
        If the checkpoint cannot be used.

    Examples
    --------
    >>> import hkverify as hk
    >>> from ase.build import molecule
    >>> from tblite.ase import TBLite
    >>> atoms = molecule("H2O", calculator=TBLite(method="GFN2-xTB", verbosity=0))
    >>> water = hk.Molecule(atoms)
    >>> (water.omega / hk.atomic("cm^-1")).round(-1).tolist()
    [1540.0, 3640.0, 3650.0]
    """

    origin: Literal["forces", "field", "hessian"] = "hessian"
    energy = np.nan
    forces = 0

    def __init__(
        self,
        source: Atoms | VibrationsData | PathLike,
        *,
        masses: ArrayLike | None = None,
        forces: int | None = None,
        checkpoint: PathLike | None = None,
        executor: Executor | None = None,
        progress: Callable[[int, int], None] | None = None,
    ) -> None:
        validate.instance("checkpoint", checkpoint, str, os.PathLike)
        validate.instance("executor", executor, Executor)
        self._asked = None if forces is None else validate.count("forces", forces)
        self._progress = progress
        self._forces: Forces | None = None
        if isinstance(source, str | os.PathLike):
            self._take(record.read(os.fspath(source)), masses)
        elif isinstance(source, record.Record):
            self._take(source, masses)
        elif hasattr(source, "get_hessian_2d"):
            self._take(_record_of(source), masses)
        elif hasattr(source, "get_forces"):
            self._calculate(source, masses, checkpoint, executor)
        else:
            raise TypeError(
                "source must be ASE's Atoms or VibrationsData, or a file's path; "
                f"got {type(source).__name__}"
            )
        if forces is not None and self.origin != "forces":
            raise ValueError("forces counts those of a calculator, and this molecule has none")
        self.dimension = len(self.omega)
        self.masses = 1 / self.omega

    @property
    def omega(self) -> Array:
        return self.equilibrium.omega

    def _take(self, job: record.Record, masses: ArrayLike | None) -> None:
        """Be the molecule of a frequency job."""
        self.numbers = job.numbers
        self.energy = job.energy
        self.equilibrium = own = Equilibrium.of(job.positions, _masses(masses, job), job.hessian)
        self._digest = _digest(job.positions, job.hessian)
        self.origin = "field" if job.field else "hessian"
        if not job.field:
            self._step_to_minimum(job.gradient)
            coordinates = CurvedCoordinates(own)
            dipole = surface.dipole_series(coordinates, _dipole_slopes(job, own))
            self.surfaces = [Surface(coordinates, _harmonic_part(own.omega), dipole)]
            return

        _check_size(len(job.numbers))
        self._digest = _digest(
            job.positions, job.hessian, np.array([*job.field.constants.values()])
        )
        given = Equilibrium(job.positions, job.masses, job.field.modes, job.field.omega)
        dipole_derivatives = _dipole_slopes(job, given)
        if dipole_derivatives and job.field.dipole_curvatures is not None:
            dipole_derivatives.append(job.field.dipole_curvatures)
        self.surfaces = surface.carried(given, job.field, dipole_derivatives)
        if np.allclose(own.masses, given.masses, rtol=1e-6, atol=0):
            self.equilibrium = given
            return

        to_given = partial(given.coordinates, own)
        coordinates = CurvedCoordinates(own)
        q = self._points(coordinates, surface.count_of_forces(len(own.omega), None))
        dipole = surface.dipole_series(coordinates, _dipole_slopes(job, own))
        self.surfaces = [
            Surface(coordinates, surface.refitted(each, to_given, coordinates, q), dipole)
            for each in self.surfaces
        ]

    def _step_to_minimum(self, gradient: Array | None) -> None:
        """A Hessian may have been taken beside its minimum, as at another state's."""
        if gradient is not None:
            own = self.equilibrium
            q = -np.einsum("ai,aik->k", gradient.reshape(-1, 3), own.axes) / own.omega
            self.equilibrium = own._replace(positions=own.geometries(q[None])[0])
            self.energy -= float(own.omega @ q**2 / 2)

    def _calculate(
        self,
        atoms: Atoms,
        masses: ArrayLike | None,
        checkpoint: PathLike | None,
        executor: Executor | None,
    ) -> None:
        """Be the molecule of a calculator."""
        from hkverify.molecules.forces import Forces

        _check_size(len(atoms))
        self.numbers = atoms.numbers.copy()
        self.origin = "forces"
        masses = _checked_masses(atoms.get_masses() if masses is None else masses, len(atoms))
        likely = max(3 * len(atoms) - 6, 1)  # modes; a linear molecule has one more
        foreseen = surface.count_of_forces(likely, self._asked)
        self._forces = Forces(atoms, checkpoint, executor)
        with self._showing_progress(foreseen + 6 * len(atoms)) as forces:
            self.equilibrium, self.energy = forces.minimum(masses)
            coordinates = CurvedCoordinates(self.equilibrium)
            count = surface.count_of_forces(len(self.omega), self._asked)
            validate.fits_in_memory("forces", 24.0 * count * terms(len(self.omega), 3))
            self._fit(forces, self._points(coordinates, count))

    @contextmanager
    def _showing_progress(self, foreseen: int) -> Iterator[Forces]:
        assert self._forces is not None
        self._forces.foreseen = foreseen
        with ProgressBar("calculating", "forces") as bar:
            self._forces.progress = self._progress or bar
            yield self._forces

    def _points(self, coordinates: CurvedCoordinates, count: int) -> Array:
        """q (count, D) that cover the low states. A larger count begins with the same points."""
        # Drawn for the atoms, so that they do not depend on how degenerate modes are turned.
        noise = np.random.default_rng(0).standard_normal((2 * count, len(self.equilibrium.modes)))
        s = noise @ self.equilibrium.modes * surface.widths(coordinates)
        return surface.draw(coordinates, s, count)

    def _fit(self, forces: Forces, q: Array) -> None:
        """Make the surface that fits the calculator at q (n, D)."""
        own = self.equilibrium
        answers = forces(own.geometries(q), may_fail=int(_FAILURES * len(q)))
        gradients = np.einsum("nai,aik->nk", answers.gradients, own.axes)
        known = np.isfinite(gradients).all(axis=1)
        dipoles = answers.dipoles[known] if np.isfinite(answers.dipoles[known]).all() else None
        self.surfaces = surface.fitted(CurvedCoordinates(own), q[known], gradients[known], dipoles)
        self.forces = len(forces.answered)
        self._fitted_at = q
        self._digest = _digest(answers.gradients[known])
        for derived in "network", "with_own_parabola", "_least_energy":
            vars(self).pop(derived, None)

    def __getstate__(self) -> dict[str, Any]:
        """A worker needs the surface alone, and a calculator may not travel."""
        return vars(self) | {"_forces": None, "_progress": None}

    # As a potential.

    @cached_property
    def network(self) -> Network | None:  # type: ignore[override]
        if self.origin == "hessian":
            return None
        coordinates, potential, _ = self.surfaces[0]
        derivatives = potential.coefficients * root_factorial(potential.powers) ** 2
        rows = zip(factors_of(potential.powers).tolist(), potential.powers.sum(axis=1), strict=True)
        constants = dict(zip((tuple(row[:n]) for row, n in rows), derivatives, strict=True))
        return coordinates.network(polynomial_network(0 * self.omega, constants))

    @cached_property
    def parabola(self) -> Harmonic | None:
        """Itself, if it is harmonic. The engines then know its exact flow."""
        return Harmonic(self.omega) if self.origin == "hessian" else None

    def terms(self, q: Sequence[Real], xp: Math) -> Terms:
        if self.parabola:
            return self.parabola.terms(q, xp)
        assert self.network
        return Terms.of(self.network, q)

    def height(self, q: Sequence[Real], xp: Math) -> Real:
        if xp is SYMBOLS and not self.parabola:
            raise NotClosed("a bond's length has no closed mean over a Gaussian")
        return super().height(q, xp)

    def survey(self, q: Array) -> Array:
        if self.origin == "hessian":
            return np.asarray(self.omega @ q**2 / 2)
        with np.errstate(all="ignore"):
            return np.asarray(self.surfaces[0]._replace(dipole=())(q.T)[0])

    @cached_property
    def with_own_parabola(self) -> Molecule:
        """The same, but for the Hessian at the minimum, which is exactly that of `omega`.

        A fit bends the parabola a little to make up for the degrees that it lacks. That would undo
        the near cancellation of the large terms in a Taylor series.
        """
        best = self.surfaces[0]
        parabola = _harmonic_part(self.omega)
        rest = best.potential.select(best.potential.powers.sum(axis=1) > 2)
        other = copy.copy(self)
        other.surfaces = [best._replace(potential=Polynomial.sum_of([parabola, rest]))]
        vars(other).pop("network", None)
        return other

    def check(self, mass: Array, hbar: float) -> None:
        if hbar != 1:
            raise ValueError("a molecule is in atomic units: leave hbar out")

    def describe(self) -> Description:
        return {
            "kind": "molecule",
            "origin": self.origin,
            "numbers": self.numbers.tolist(),
            "masses": self.equilibrium.masses.tolist(),
            "data": self._digest,
        }

    # As the first of two electronic states.

    def ground_state(self, on: Molecule | None = None) -> Gaussian:
        """The Gaussian of least energy.

        Parameters
        ----------
        on : Molecule, optional
            Another electronic state, with the same atoms in the same order. The two are aligned,
            and the Gaussian is given in that one's coordinates. If it comes from a calculator, its
            surface is first fitted anew, with as many forces again where the Gaussian will go.

        Returns
        -------
        Gaussian
            An audit counts its distance from the true ground state as an error.

        Raises
        ------
        ValueError
            If the two are not the same molecule, or only one is linear.
        """
        state = self._least_energy
        if on is not None and validate.instance("on", on, Molecule) is not self:
            if not np.array_equal(self.numbers, on.numbers):
                raise ValueError("the two states must have the same atoms, in the same order")
            state = two_states.moved(state, self.equilibrium, on.equilibrium)
            on._follow(state)
        return state

    @cached_property
    def _least_energy(self) -> Gaussian:
        if self.origin == "hessian":
            return Gaussian(0 * self.omega, gamma=1.0)
        return two_states.least_energy(self, self.omega)

    def _follow(self, state: Gaussian) -> None:
        """Fit the surface also where that state goes."""
        if self._forces is None:
            return
        coordinates = self.surfaces[0].coordinates
        count = surface.count_of_forces(len(self.omega), self._asked)
        s = two_states.visited(state, coordinates, 4 * count)
        points = np.vstack([self._fitted_at[:count], surface.draw(coordinates, s, count)])
        if not np.array_equal(points, self._fitted_at):
            with self._showing_progress(len(points)) as forces:
                self._fit(forces, points)


def _harmonic_part(omega: Array) -> Polynomial:
    """Σ ω s²/2, for the frequencies (D,)."""
    return Polynomial(2 * np.eye(len(omega), dtype=np.int8), omega / 2)


def _check_size(atoms: int) -> None:
    if not 2 <= atoms <= MOST_ATOMS:
        raise ValueError(f"an anharmonic surface takes 2 to {MOST_ATOMS} atoms, got {atoms}")


def _checked_masses(masses: ArrayLike, count: int) -> Array:
    """(N,), in electron masses."""
    found = validate.vector("masses", masses, above_zero=True)
    if found.shape != (count,):
        raise ValueError(f"masses must have one entry for each of the {count} atoms")
    return found * atomic("amu") if found.min() < _DALTONS_BELOW else found


def _masses(masses: ArrayLike | None, job: record.Record) -> Array:
    return job.masses if masses is None else _checked_masses(masses, len(job.masses))


def _dipole_slopes(job: record.Record, equilibrium: Equilibrium) -> list[Array]:
    """The dipole's derivatives (D, 3) in q, alone in a list; or no entry if the job has none."""
    if job.dipole_derivatives is None:
        return []
    return [equilibrium.axes.reshape(len(job.hessian), -1).T @ job.dipole_derivatives]


def _record_of(vibrations: Any) -> record.Record:
    atoms = vibrations.get_atoms()
    if len(atoms) < 2 or len(vibrations.get_indices()) < len(atoms):
        raise ValueError("the Hessian must be that of all atoms, and of at least two")
    return record.Record(
        numbers=atoms.numbers,
        positions=atoms.positions * atomic("Å"),
        masses=atoms.get_masses() * atomic("amu"),
        hessian=vibrations.get_hessian_2d() * atomic("eV/Å^2"),
        energy=np.nan,
        gradient=None,
        dipole_derivatives=None,
        field=None,
    )


def _digest(*arrays: Array) -> str:
    """What tells these data from any others."""
    return hashlib.sha256(b"".join(x.astype("<f8").tobytes() for x in arrays)).hexdigest()
