"""A molecule's Hamiltonian in its curved coordinates, as a polynomial in s and their momenta p.

In q the kinetic energy is simple, and the potential has terms of all orders. In s it is the other
way round, and far fewer terms matter: a Morse bond is exactly ½ (1 − y)² p² + D y².

Let ½ pᵀ g p be Watson's kinetic energy in q, and J = ∂s/∂q. With G = J g Jᵀ, and a wavefunction
that is normalised in s,

    T = ½ pᵀ G p + ½ (∇ℓᵀ G ∇ℓ − ∇·G∇ℓ),    ℓ = ½ ln det J.

As a function on phase space in Weyl's sense, the first term has ⅛ Σ ∂ᵢ∂ⱼGᵢⱼ besides. G and the
rest are smooth, and are replaced by polynomials that fit them where the low states lie.
"""

import numpy as np

from hkverify.arrays import Array
from hkverify.formula.polynomial import Polynomial
from hkverify.molecules.equilibrium import Equilibrium
from hkverify.molecules.fitting import fit_values, terms
from hkverify.molecules.surface import Surface, scattered

#: G has the fourth degree in up to this many modes, and the second in more.
_QUARTIC_UP_TO = 6
#: The points of the fit: so many, and so many for each of its coefficients.
_POINTS = 2048
_POINTS_FOR_A_TERM = 4
#: A term is dropped if it is below this share of the largest quantum, which is the fit's noise.
_NEGLIGIBLE = 1e-6


def hamiltonian(equilibrium: Equilibrium, surface: Surface, moving: Array) -> Polynomial:
    """H(s, p) in the M modes that are `moving` (D,), with the others held at s = 0."""
    size = int(moving.sum())
    degree = 4 if size <= _QUARTIC_UP_TO else 2
    coordinates = surface.coordinates
    q, _ = scattered(coordinates, moving, _POINTS + _POINTS_FOR_A_TERM * terms(size, degree))
    s, jacobians = coordinates(q)
    coriolis, watson = equilibrium.rotation(q)
    metric = np.diag(equilibrium.omega) + coriolis
    slope = coordinates.volume_slope(q)[..., None] / 2  # ∂ℓ/∂q

    i, j = np.triu_indices(size)
    jacobians = jacobians[:, moving]
    functions = [
        watson[:, None] + (slope * (metric @ slope)).sum(axis=1) / 2,
        (jacobians @ metric @ slope)[..., 0],  # G∇ℓ
        (jacobians @ metric @ jacobians.swapaxes(1, 2))[:, i, j],
    ]
    powers, columns = fit_values(s[:, moving], np.hstack(functions), degree, np.ones(len(s)))
    scalar, *fits = (Polynomial(powers, column) for column in columns.T)

    unit = np.eye(size, dtype=np.int8)
    of_position = [surface.potential.restricted(moving), scalar]
    of_position += [fits[k].derivative(unit[k]).scaled(-1 / 2) for k in range(size)]
    of_momenta = []
    for entry, orders, count in zip(fits[size:], unit[i] + unit[j], 2 - (i == j), strict=True):
        entry = entry.select(np.abs(entry.coefficients) > _NEGLIGIBLE * equilibrium.omega.max())
        of_position.append(entry.derivative(orders).scaled(count / 8))
        of_momenta.append(entry.scaled(count / 2).joined(orders))
    return Polynomial.sum_of([Polynomial.sum_of(of_position).joined(0 * unit[0]), *of_momenta])
