"""One trajectory, with its steps side by side, against the ensemble's engine, step by step."""

import numpy as np
import pytest

import hkverify as hk
from hkverify.engines.interface import Sample, never_stop
from hkverify.engines.plain import single
from hkverify.engines.plain.verlet import VerletDynamics
from hkverify.errors import TrajectoryOverflow
from hkverify.model.problem import pose
from reproduce.claims.evidence import ROUNDING
from tests.support import HBAR, packet

KNOTS = np.linspace(-6, 6, 81)
POTENTIALS = {
    "formula": (hk.Expression("(x^2 + 2*y^2 + z^2)/2 + 0.1*sin(x*y*z)", "x y z"), 3),
    "uncoupled": (hk.Morse(9.0, 0.25), 2),
    "table": (hk.Tabulated(KNOTS, np.cosh(KNOTS / 2)), 1),
    "network": (hk.ForceField([1.0, 1.3], {(0, 0, 1): 0.1, (1, 1, 1, 1): 0.2}), 2),
    "python": (hk.PythonPotential(lambda q: np.cosh(q).sum(axis=1), np.sinh), 2),
}


@pytest.mark.parametrize("integrator", ["verlet", "order6"])
@pytest.mark.parametrize("name", POTENTIALS)
def test_legs_join_into_the_engines_trajectory(name, integrator, monkeypatch):
    potential, dimension = POTENTIALS[name]
    monkeypatch.setattr(single, "_LEG_NUMBERS", 23 * dimension**2)
    state = hk.Gaussian(**packet(dimension))
    options = {"dt": 0.15, "steps": 70, "mass": None, "hbar": HBAR, "integrator": integrator}
    path = hk.trajectory(potential, state, **options)
    sample = Sample.unweighted(state.q[:, None], state.p[:, None])
    dynamics = VerletDynamics(pose(potential, state, **options), sample, never_stop)
    for step in range(71):
        q, p, prefactor, phase = dynamics.coordinates()
        found = [*path.q[step], *path.p[step], path.prefactor[step], path.action[step] / HBAR]
        expected = np.concatenate([q[:, 0], p[:, 0], prefactor, phase])
        np.testing.assert_allclose(found, expected, rtol=0, atol=70 * ROUNDING)
        dynamics.advance(1)


@pytest.mark.parametrize("integrator", ["verlet", "order4"])
def test_python_functions_may_couple_the_coordinates_only_later(integrator):
    # The slow x reaches the coupling beyond x = 1 after y has turned a few times.
    def beyond(q):
        return np.maximum(q[:, 0] - 1, 0)

    def gradient(q):
        u, y = beyond(q), q[:, 1]
        return np.column_stack([0.01 * q[:, 0] + 4 * u**3 * y, 4 * y + u**4])

    potential = hk.PythonPotential(lambda q: q**2 @ [0.005, 2] + beyond(q) ** 4 * q[:, 1], gradient)
    state = hk.Gaussian([-1.0, 0.3], [0.2, 0.1], [1.0, 3.0])
    options = {"dt": 0.1, "steps": 110, "mass": 1.0, "hbar": 0.1, "integrator": integrator}
    path = hk.trajectory(potential, state, **options)
    assert path.q[60, 0] < 1 < path.q[-1, 0]
    sample = Sample.unweighted(state.q[:, None], state.p[:, None])
    dynamics = VerletDynamics(pose(potential, state, **options), sample, never_stop)
    for expected in path.prefactor:
        assert abs(dynamics.coordinates().prefactor[0] - expected) < 110 * ROUNDING
        dynamics.advance(1)


def test_a_steep_barrier_does_not_swamp_the_mode_beside_it():
    # M grows to 1e100. With γ = 1 the problem separates into normal modes.
    turn, curvatures = np.array([[0.8, -0.6], [0.6, 0.8]]), [-25.0, 1.0]
    options = {"dt": 0.1, "steps": 470, "mass": 1.0}
    hessian = turn @ np.diag(curvatures) @ turn.T
    both = hk.trajectory(hk.Harmonic(hessian), hk.Gaussian([0, 0], 0, 1), **options)
    a, b = (hk.trajectory(hk.Harmonic(k), hk.Gaussian(0, 0, 1), **options) for k in curvatures)
    np.testing.assert_allclose(both.prefactor, a.prefactor * b.prefactor, rtol=470 * ROUNDING)


@pytest.mark.parametrize(("text", "start"), [("-(x + y)^4", 1.0), ("-9*(x + y)^2", 0.0)])
def test_a_path_or_a_tangent_that_runs_away_is_reported(text, start):
    given = hk.Expression(text, "x y"), hk.Gaussian([start, 0.0], 0, 1)
    options = {"dt": 0.1, "steps": 3000, "mass": 1.0}
    with pytest.raises(TrajectoryOverflow, match="overflowed at step"):
        hk.trajectory(*given, **options)
    with pytest.raises(TrajectoryOverflow, match="overflowed"):
        hk.thawed_gaussian(*given, observe={"c": hk.Autocorrelation([3000])}, **options)
