"""The one-page implementation, and both engines on its points."""

import re

import numpy as np
import pytest

import hkverify as hk
from examples import algorithm1 as page
from reproduce.claims.evidence import ROUNDING, mean_is, near_in_norm
from tests.support import HBAR, HESSIAN, MASS, PLAIN, doubts_expected, holds, packet


def anharmonic(size):
    """qᵀKq/2 + 0.3 cos(Σq), as the page wants it and as a formula."""
    matrix, names = HESSIAN[:size, :size], [f"x{k}" for k in range(size)]

    def potential(q):
        angle = q.sum(axis=1)
        return (
            (q @ matrix * q).sum(axis=1) / 2 + 0.3 * np.cos(angle),
            q @ matrix - 0.3 * np.sin(angle)[:, None],
            matrix - 0.3 * np.cos(angle)[:, None, None],
        )

    terms = [f"{k / 2}*x{i}*x{j}" for (i, j), k in np.ndenumerate(matrix)]
    return potential, hk.Expression("+".join([*terms, f"0.3*cos({'+'.join(names)})"]), names)


@doubts_expected
@pytest.mark.parametrize("size", [1, 2, 3])
def test_engines_agree_with_it_to_rounding(engine, size):
    (potential, formula), (q0, p0, gamma) = anharmonic(size), packet(size).values()
    axes, dt, steps = (np.linspace(-2, 2, 9),) * size, 0.07, 300  # R² circles 0 several times
    observe = {"e": hk.Ensemble([0, steps]), "psi": hk.Wavefunction(axes)}
    result = hk.propagate(
        formula,
        hk.Gaussian(q0, p0, gamma),
        dt=dt,
        steps=steps,
        trajectories=40,
        observe=observe | {"c": hk.Autocorrelation([steps])},
        mass=MASS[:size],
        hbar=HBAR,
        seed=1,
        engine=engine,
        **PLAIN,
    )
    start = result["e"].q[0], result["e"].p[0]
    q, p, action, prefactor = page.propagate(potential, *start, gamma, MASS[:size], dt, steps)
    c = page.weights(*start, q0, p0, gamma, HBAR) * prefactor * np.exp(1j * action / HBAR)
    x = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, size)
    for theirs, ours in (
        (result["e"].q[1], q),
        (result["e"].p[1], p),
        (result["e"].value[1] * len(c), c),
        (result["psi"].value.ravel(), page.wavefunction(x, c, q, p, gamma, HBAR)),
        (result["c"].value, np.mean(c * page.overlap(q, p, q0, p0, gamma, HBAR).conj())),
    ):
        np.testing.assert_allclose(theirs, ours, rtol=0, atol=steps * ROUNDING * np.abs(c).max())


def test_its_points_and_weights_rebuild_the_state(rng):
    state = *packet(3).values(), HBAR
    points = page.sample(100_000, *state, rng)
    terms = page.weights(*points, *state) * page.overlap(*points, *state).conj()
    holds(mean_is("⟨ψ₀|ψ₀⟩", terms.real, 1.0))


def test_its_demonstration_finds_the_minus_sign(capsys):
    page.main()
    found = re.search(r"L2 error (\S+); expected (\S+)", capsys.readouterr().out)
    holds(near_in_norm("error over its root mean square", float(found[1]) / float(found[2])))
