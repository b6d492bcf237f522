"""The Herman–Kluk propagator and its time integration."""

import math
from typing import Any

import numpy as np

import hkverify as hk
from reference import harmonic, phase_space, quadratic, quadrature, split_operator, states
from reproduce.claims.evidence import ROUNDING, Check, agrees, within
from reproduce.claims.ledger import Trial, claim
from reproduce.study import Study

#: A coupled problem in which nothing commutes.
HESSIAN = np.array([[1.1, 0.3, -0.2], [0.3, 0.7, 0.1], [-0.2, 0.1, 1.9]])
WIDTH = np.array([[1.6, -0.4, 0.2], [-0.4, 0.9, 0.3], [0.2, 0.3, 2.4]])
MASS = np.array([1.0, 2.5, 0.7])


def anharmonic_trajectory(dt: float, steps: int, integrator: str = "verlet") -> Any:
    return hk.trajectory(
        hk.Morse([6.0, 4.0, 9.0], [0.3, 0.4, 0.25]),
        hk.Gaussian([0.9, -0.4, 0.5], [0.2, 0.6, -0.5], WIDTH),
        dt=dt,
        steps=steps,
        mass=MASS,
        integrator=integrator,
    )


@claim(
    "prefactor-formula",
    "Sec. II A",
    "The prefactor is the continuous root of the stated determinant of M's blocks.",
    "the matrix exponential, with the branch followed in small steps",
)
def _prefactor(study: Study) -> Trial:
    state = hk.Gaussian([0.0] * 3, 0.0, WIDTH)
    ours = hk.trajectory(
        hk.Harmonic(HESSIAN), state, dt=19.0, steps=1, mass=MASS, integrator="exact"
    )
    exact = quadratic.prefactor(19.0, hessian=HESSIAN, gamma=WIDTH, mass=MASS)
    return Trial([agrees("R", ours.prefactor[-1], exact)])


@claim(
    "exact-for-quadratic",
    "Sec. II A",
    "Herman–Kluk is exact in a quadratic potential.",
    "the phase-space integral by mpmath, against the closed-form solution",
)
def _exact(study: Study) -> Trial:
    problem: dict[str, Any] = {
        "q": 0.8,
        "p": -0.5,
        "gamma": 1.7,
        "omega": 0.9,
        "mass": 1.4,
        "hbar": 0.6,
    }
    integral = complex(quadrature.herman_kluk_harmonic(0.3, 5.1, digits=16, **problem))
    return Trial([agrees("ψ(x, t)", integral, harmonic.wavefunction(0.3, 5.1, **problem))])


def _quartic(x: Any) -> tuple[Any, Any, Any]:
    return x**2 / 2 + x**4 / 10, x + 0.4 * x**3, 1 + 1.2 * x**2


def _semiclassical_error(hbar: float) -> float:
    x = np.linspace(-2.5, 2.5, 1024)
    start: dict[str, Any] = {"q": 0.7, "p": 0.0, "gamma": 1.0, "hbar": hbar}
    ours = phase_space.herman_kluk(_quartic, x, dt=0.02, steps=150, spacing=0.3, **start).psi
    psi0 = states.gaussian(x, **start)
    exact = split_operator.solve(_quartic(x)[0], psi0, x, dt=0.02, steps=150, hbar=hbar).psi[0]
    return states.norm(ours - exact, x)


@claim(
    "error-of-order-hbar",
    "Sec. II A",
    "In an anharmonic potential the error of Herman–Kluk falls like ħ.",
    "the split-operator solver, against a lattice sum over phase space, in a quartic well",
)
def _order_in_hbar(study: Study) -> Trial:
    order = math.log2(_semiclassical_error(0.01) / _semiclassical_error(0.005))
    return Trial([within("order in ħ", order, 0.9, 1.1, "the next term is smaller by √ħ = 0.1")])


def integrator_order(integrator: str, order: int) -> Check:
    """The order that each of q, p, S, M and R shows along a path, from three steps that halve."""
    paths = []
    for steps in 16, 32, 64:
        path = anharmonic_trajectory(3.2 / steps, steps, integrator)
        paths.append([values[:: steps // 16] for values in path[1:]])
    coarse, fine = (
        np.array([np.linalg.norm(a - b) for a, b in zip(*pair, strict=True)])
        for pair in (paths[:2], paths[1:])
    )
    basis = "the next term is smaller by (ω·dt)² ≈ 0.1"
    return agrees(f"order of {integrator}", np.log2(coarse / fine), order, 0.1, basis)


@claim(
    "integrators",
    "Sec. II C",
    "Störmer–Verlet is symplectic and of second order, and compositions raise the order.",
    "halving the step; the identity MᵀJM = J",
)
def _integrators(study: Study) -> Trial:
    stability = anharmonic_trajectory(0.1, 200).stability[-1]
    form = np.kron([[0, 1], [-1, 0]], np.eye(3))
    allowance = ROUNDING * np.linalg.norm(stability, 2) ** 2
    orders = {"verlet": 2, "order4": 4, "order6": 6}
    symplectic = agrees("MᵀJM", stability.T @ form @ stability, form, allowance)
    return Trial([*(integrator_order(*item) for item in orders.items()), symplectic])
