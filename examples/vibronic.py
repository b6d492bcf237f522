"""The Franck–Condon spectrum of a model molecule with 30 modes, against its closed form.

Run it with `python vibronic.py`; it writes vibronic.png. Light lifts the lower surface's
vibrational ground state onto the upper surface, and the absorption bands are the spectrum of its
autocorrelation there. Both surfaces are harmonic. The upper one has other frequencies, a shifted
minimum, and normal modes that are mixtures of the lower one's: a Duschinsky rotation.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.linalg import expm

import hkverify as hk

MODES, CM, FS = 30, hk.atomic("cm^-1"), hk.atomic("fs")

# The model is made up. Coordinates are the lower surface's mass-weighted normal modes.
random = np.random.default_rng(0)
lower = np.geomspace(400, 3100, MODES) * CM
upper = lower * random.uniform(0.88, 1.02, MODES)
angles = np.diag(random.normal(0, 0.3, MODES - 1), 1)  # neighbouring modes mix
duschinsky = expm(angles - angles.T)
hessian = duschinsky @ np.diag(upper**2) @ duschinsky.T
# A mode's Huang–Rhys factor is the mean number of quanta that its shift alone would excite.
huang_rhys = np.full(MODES, 0.005)
huang_rhys[[4, 13, 19]] = 0.4, 0.3, 0.7
shift = np.sqrt(2 * huang_rhys / lower)


def closed_form(times: np.ndarray) -> np.ndarray:
    """C(t), from Mehler's propagator for each upper mode and two Gaussian integrals.

    With z = exp(−iωt), the widths Γ and Ω of the two ground states, and the centre d, all in the
    upper modes: C = exp(−iΣωt/2 − dᵀΓ A⁻¹ (1 − z) Ω d) / √det(A B / 4ΓΩ), where A = (1 + z)Γ +
    (1 − z)Ω and B = (1 − z)Γ + (1 + z)Ω.
    """
    gamma, omega = duschinsky.T @ np.diag(lower) @ duschinsky, np.diag(upper)
    centre = duschinsky.T @ shift
    exponents, determinants = [], []
    for t in times:
        z = np.diag(np.exp(-1j * upper * t))
        a = gamma + omega + z @ (gamma - omega)
        b = gamma + omega - z @ (gamma - omega)
        exponents.append(centre @ gamma @ np.linalg.solve(a, (omega - z @ omega) @ centre))
        determinants.append(np.linalg.det(np.linalg.solve(4 * gamma @ omega, a @ b)))
    # The root must be continuous in time.
    logarithm = np.log(np.abs(determinants)) + 1j * np.unwrap(np.angle(determinants))
    return np.exp(-0.5j * upper.sum() * times - np.array(exponents) - logarithm / 2)


def correlations(trajectories: int, seed: int) -> tuple[Any, Any]:
    """C(t) over 400 fs from Herman–Kluk, and the same estimate with the exact values."""
    estimate = hk.propagate(
        hk.Harmonic(hessian, q_eq=shift),
        hk.Gaussian(q=np.zeros(MODES), gamma=lower),
        dt=1 * FS,
        steps=400,
        integrator="exact",
        trajectories=trajectories,
        seed=seed,
        observe={"c": hk.Autocorrelation()},
    )["c"]
    return estimate, replace(estimate, value=closed_form(estimate.times))


def picture(estimate: Any, exact: Any) -> Figure:
    energies = np.linspace(-500, 6500, 1401) * CM
    ours, true = (x.spectrum(energies, zero=upper.sum() / 2) for x in (estimate, exact))
    figure = Figure(figsize=(8, 5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    x = energies / CM
    top.plot(x, ours.value * CM, label="Herman–Kluk")
    top.plot(x, true.value * CM, "k:", label="closed form")
    top.set(ylabel="intensity (per cm⁻¹)")
    bottom.fill_between(x, -2 * ours.error * CM, 2 * ours.error * CM, alpha=0.3, label="± 2 errors")
    bottom.plot(x, (ours.value - true.value) * CM, "k", linewidth=0.8)
    bottom.set(xlabel="energy above the 0–0 line (cm⁻¹)", ylabel="difference")
    top.legend()
    bottom.legend(loc="upper right")
    return figure


if __name__ == "__main__":
    found, truth = correlations(2**14, seed=1)
    distance, error = found.distance(truth.value).max(), found.error.max()
    print(f"C(t) is within {distance:.2g} of the closed form, with a sampling error of {error:.2g}")
    picture(found, truth).savefig("vibronic.png", dpi=130)
