import numpy as np
import pytest

from reference import harmonic, quadratic, split_operator, states
from reference.edges import EdgeWarning

EPS = np.finfo(float).eps
X = np.linspace(-12, 12, 256)
STATE = {"q": 0.7, "p": -0.9, "gamma": 1.9, "hbar": 0.6}
WELL = 0.8 * 1.3**2 * X**2 / 2
PSI0 = states.gaussian(X, **STATE)


def solve(**arguments):
    return split_operator.solve(WELL, PSI0, X, mass=0.8, hbar=0.6, **arguments)


def test_error_is_of_second_order():
    exact = harmonic.wavefunction(X, 20.0, omega=1.3, mass=0.8, **STATE)
    coarse, fine = (states.norm(solve(dt=20 / n, steps=n).psi[0] - exact, X) for n in (1000, 2000))
    # The next order changes the ratio by about (ω·dt)².
    assert coarse / fine == pytest.approx(4, rel=(1.3 * 0.02) ** 2)


def test_free_motion_in_three_dimensions_is_exact():
    axes = (np.linspace(-8, 8, 64), np.linspace(-8, 8, 60), np.linspace(-8, 8, 54))
    gamma = np.array([[1.5, 0.3, -0.2], [0.3, 1.1, 0.1], [-0.2, 0.1, 0.9]])
    state = {"q": [0.4, -0.3, 0.2], "p": [0.5, -0.7, 0.2], "gamma": gamma, "hbar": 0.6}
    psi0, mass = states.gaussian(axes, **state), [0.8, 1.7, 1.2]
    run = split_operator.solve(0 * psi0.real, psi0, axes, dt=0.2, steps=3, mass=mass, hbar=0.6)
    exact = quadratic.autocorrelation(0.2 * np.arange(4), hessian=[0, 0, 0], mass=mass, **state)
    # Rounding in a sum of n terms grows like √n.
    assert np.abs(run.autocorrelation - exact).max() < EPS * np.sqrt(psi0.size)


def test_steps_are_kept_in_the_order_asked_for():
    run = solve(dt=0.1, steps=9, at=[4, 0, 4])
    np.testing.assert_array_equal(run.psi[1], PSI0)
    np.testing.assert_array_equal(run.psi[[0, 2]], [solve(dt=0.1, steps=4).psi[0]] * 2)
    assert run.autocorrelation.shape == (10,)


def test_position_edge_is_seen_in_passing():
    # The packet goes once round the periodic second axis and ends where it began.
    axes = (np.linspace(-8, 8, 32), X)
    psi0 = states.gaussian(axes, q=0, p=[0, 20], gamma=1.0)
    with pytest.warns(EdgeWarning, match="position grid") as caught:
        run = split_operator.solve(0 * psi0.real, psi0, axes, dt=0.03, steps=40)
    assert len(caught) == 1
    assert run.momentum_edge < 1e-6 < run.position_edge


def test_momentum_edge_is_seen_in_passing():
    # A constant force takes the packet once round the periodic momentum grid.
    force = 2 * np.pi / (X[1] - X[0])
    with pytest.warns(EdgeWarning, match="momentum grid") as caught:
        run = split_operator.solve(-force * X, PSI0, X, dt=0.02, steps=50, mass=100.0)
    assert len(caught) == 1
    assert run.position_edge < 1e-6 < run.momentum_edge


def test_edges_are_shares_of_the_probability():
    # A spike is flat in momentum; the edge is three points at each end of 256.
    spike = 5.0 * (X[0] == X)
    run = split_operator.solve(WELL, spike, X, dt=0.1, steps=0, edge_tolerance=2.0)
    assert (run.position_edge, run.momentum_edge) == pytest.approx((1, 6 / 256), abs=4 * EPS)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("potential_values", WELL[1:]),
        ("potential_values", WELL * 1j),
        ("psi0", PSI0 * np.nan),
        ("psi0", PSI0 * 0),
        ("axes", X**3),
        ("steps", 2.5),
        ("at", [4]),
        ("at", [-1]),
        ("at", 2),
        ("mass", 0),
    ],
)
def test_bad_arguments_are_named(name, value):
    good = {"potential_values": WELL, "psi0": PSI0, "axes": X, "dt": 0.1, "steps": 3}
    with pytest.raises(ValueError, match=f"^{name} "):
        split_operator.solve(**{**good, name: value})
