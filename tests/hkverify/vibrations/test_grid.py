"""Levels on a grid, against closed forms, an oscillator basis and a plain, very fine grid."""

import numpy as np
import pytest
from scipy import linalg, special

import hkverify as hk
from hkverify.model.minimum import Surface
from hkverify.vibrations.settings import listed_states
from hkverify.vibrations.sinc_grid import solve_on_grid
from reference import basis


def solve(potential, centre, quanta, mass=1.0, hbar=1.0, axes=None):
    centre = np.atleast_1d(centre).astype(float)
    if isinstance(potential, str):
        potential = hk.Expression(potential, ["x", "y"][: len(centre)])
    mass = mass * np.ones(len(centre))
    axes = np.diag(mass**-0.5) if axes is None else axes
    return solve_on_grid(potential, centre, mass, hbar, quanta, axes)


def assert_levels(found, exact, largest_error):
    assert len(found.energies) == len(exact)
    assert (np.abs(found.energies - exact) <= 3 * found.errors).all()
    assert ((found.errors > 0) & (found.errors < largest_error)).all()


def plain_grid(potential, x, mass=1.0):
    """The energies and the states at the even points x, by the textbook sinc matrix."""
    steps = np.arange(1, len(x))
    kinetic = linalg.toeplitz([np.pi**2 / 6, *((-1.0) ** steps / steps**2)]) / (x[1] - x[0]) ** 2
    return linalg.eigh(kinetic / mass + np.diag(potential(x)))


def morse_levels(depth, quantum, n):
    return quantum * (n + 0.5) - (quantum * (n + 0.5)) ** 2 / (4 * depth)


@pytest.mark.parametrize(
    ("mass", "hbar", "zero"), [(1, 1, 0), (1e6, 1e-3, 0), (1, 10, 0), (2e4, 1, -460)]
)
def test_a_morse_well_has_its_bound_levels_and_no_more_in_any_units(mass, hbar, zero):
    quantum = hbar / mass**0.5
    depth = 2.8 * quantum  # the last level, n = 5, is bound by a thousandth of a quantum
    morse = hk.Morse(depth=depth, decay=(2 * depth) ** -0.5, q_eq=3.0, v_eq=zero)
    found = solve(morse, 3.0, 8, mass, hbar)
    assert_levels(found, zero + morse_levels(depth, quantum, np.arange(6)), 3e-6 * quantum)
    assert found.unbound == [(6,), (7,), (8,)]
    assert found.table_shifts.shape == (6, 0)
    assert (found.partners == -1).all()


@pytest.mark.parametrize("strength", [0.3, 2.05, 6.5])
def test_poeschl_teller_wells(strength):
    found = solve(f"-{strength * (strength + 1) / 2}/cosh(x)^2", 0, 8)
    assert_levels(found, -((strength - np.arange(np.ceil(strength))) ** 2) / 2, 3e-6 * strength)


def test_a_well_without_curvature():
    exact, _ = basis.levels(omega=[1.0], terms={(2,): -0.5, (4,): 0.25}, cutoff=200)
    found = solve("x^4/4", 0, 8)
    assert_levels(found, exact[:9], 3e-6)
    assert found.weight == pytest.approx(1)


def test_a_lennard_jones_well_has_no_partners_in_its_mirror_image():
    well = hk.Expression("4*(x^-12 - x^-6)", ["x"])
    found = solve(well, 2 ** (1 / 6), 8, mass=70)
    exact, _ = plain_grid(well, np.linspace(0.7, 16, 900), mass=70)
    assert_levels(found, exact[exact < 0], 3e-6)


def test_a_wall_of_missing_values_has_an_honest_error():
    # The wall stands at the first node of the oscillator's state n = 2, which keeps its energy.
    found = solve(f"x^2/2 + 1e-30*sqrt(x + {0.5**0.5})", 0, 1)
    assert abs(found.energies[1] - 2.5) < 3 * found.errors[1] < 0.3


def test_both_tunnelling_partners_get_a_row_also_above_the_barrier():
    well = hk.Expression("2*(1 - x^2/16)^2", ["x"])
    found = solve(well, 4, 4)
    assert_levels(found, plain_grid(well, np.linspace(-11, 11, 200))[0][:10], 3e-6)
    assert found.states[:, 0].tolist() == np.repeat(range(5), 2).tolist()
    assert found.weight[:2] == pytest.approx(0.5, abs=0.05)


def test_partners_whose_splitting_is_below_rounding():
    well = hk.Expression("(1 - x^2)^2", ["x"])
    found = solve(well, 1, 2, hbar=1e-3)
    one_side, _ = plain_grid(well, np.linspace(0.8, 1.2, 100), mass=1e6)
    assert_levels(found, np.repeat(one_side[:3], 2), 1e-8)
    assert found.weight == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("seed", range(12))
def test_random_double_wells_give_the_levels_that_live_in_the_well(seed):
    rng = np.random.default_rng(seed)
    a, tilt = rng.uniform(5, 7), rng.choice([-1, 1]) * 10 ** rng.uniform(-5, -0.8)
    well = hk.Expression(f"(x^2 - {a * a})^2/{8 * a * a} + ({tilt})*x", ["x"])
    centre = Surface(well, np.ones(1), 1.0).downhill(np.array([a])).centre
    found = solve(well, centre, 1)
    x = np.linspace(-14, 14, 250)
    exact, states = plain_grid(well, x)
    here = np.flatnonzero((states[x > 0] ** 2).sum(axis=0) > 0.1)
    assert_levels(found, exact[here[: len(found.energies)]], 3e-6)
    assert set(found.states[:, 0]) == {0, 1}


@pytest.mark.parametrize("cubic", [0.06, 0.08, 0.11])
def test_levels_before_a_hole_cover_their_widths(cubic):
    found = solve(f"x^2/2 - {cubic}*x^3", 0, 8)
    # On a line that is turned into the complex plane, a resonance is an eigenvalue E − iΓ/2.
    turn = np.exp(0.25j)
    x = np.linspace(-12, 14, 200)
    free, waves = plain_grid(np.zeros_like, x)
    v = (turn * x) ** 2 / 2 - cubic * (turn * x) ** 3
    poles = linalg.eigvals((waves * free) @ waves.T / turn**2 + np.diag(v))
    narrowest = poles[np.abs(poles) < 10]
    narrowest = narrowest[np.argsort(-narrowest.imag)][: len(found.energies)]
    assert (np.abs(found.energies - narrowest) < 3 * found.errors).all()
    barrier = 1 / (54 * cubic**2)
    assert barrier - 1 < found.energies[-1] < barrier
    assert (found.errors[found.energies < barrier - 2] < 0.01).all()
    assert len(found.energies) + len(found.unbound) == 9


def test_the_error_in_a_lattice_covers_the_band():
    found = solve("3*(1 - cos(x))", 0, 2)
    n = np.arange(3)
    edges = 3 + np.array([special.mathieu_a(n, 12), special.mathieu_b(n + 1, 12)]) / 8
    assert (np.abs(found.energies - edges) < 3 * found.errors).all()
    assert (found.errors < 3 * (edges[1] - edges[0])).all()


def test_a_table_gives_shifts_and_no_level_above_its_flat_end():
    x = np.linspace(-2.5, 14, 30)
    curve = hk.Tabulated(x, 8 * (1 - np.exp(-x / 2)) ** 2)
    found = solve(curve, Surface(curve, np.ones(1), 1.0).downhill(np.zeros(1)).centre, 8)
    assert found.unbound == [(8,)]
    errors = np.hypot(found.errors, np.linalg.norm(found.table_shifts, axis=1))
    assert (np.abs(found.energies - morse_levels(8, 2, np.arange(8))) < 3 * errors).all()


@pytest.mark.parametrize("ratio", [1, 2, 20])
def test_each_harmonic_state_gets_a_level_of_its_own(ratio):
    found = solve(f"{ratio**2}*x^2/2 + y^2/2", [0, 0], 3)
    assert list(map(tuple, found.states)) == listed_states(2, 3)
    assert_levels(found, (found.states + 0.5) @ [ratio, 1], 1e-4)
    assert found.weight == pytest.approx(1, abs=1e-4)
    assert np.isnan(found.other_energy).all()


def test_a_fermi_resonance():
    found = solve("x^2/2 + 2*y^2 + 0.1*x^2*y + 0.01*x^4", [0, 0], 1)
    terms = {(2, 1): 0.1 / 2**0.5, (4, 0): 0.01}
    exact, weights = basis.levels(omega=[1, 2], terms=terms, cutoff=24)
    levels = [weights[state].argmax() for state in listed_states(2, 1)]
    assert_levels(found, exact[levels], 1e-4)
    other, own = weights[0, 1].argsort()[-2:]
    assert found.partners.tolist() == [[-1, -1], [-1, -1], [2, 0]]
    assert found.other_energy[2] == pytest.approx(exact[other], abs=1e-4)
    shares = [found.weight[2], found.other_weight[2]]
    assert shares == pytest.approx(weights[0, 1][[own, other]], abs=1e-3)


def test_a_level_is_bound_up_to_the_asymptote_with_the_other_modes_zero_point():
    found = solve("2*(1 - exp(-x/2))^2 + 18*y^2", [0, 0], 1)
    assert found.unbound == [(0, 1)]
    assert_levels(found, 3 + morse_levels(2, 1, np.arange(2)), 3e-4)


def test_a_double_well_across_the_coordinates():
    text = "2*(1 - (0.6*x + 0.8*y)^2/16)^2 + 4.5*(0.8*x - 0.6*y)^2"
    found = solve(text, [2.4, 3.2], 1, axes=np.array([[0.6, 0.8], [0.8, -0.6]]))
    along, _ = plain_grid(lambda x: 2 * (1 - x**2 / 16) ** 2, np.linspace(-11, 11, 200))
    assert_levels(found, np.append(along[:4] + 1.5, along[:2] + 4.5), 3e-4)
    assert found.states.tolist() == [[0, 0], [0, 0], [1, 0], [1, 0], [0, 1], [0, 1]]


@pytest.mark.parametrize("seed", range(3))
def test_random_quartic_fields(seed):
    rng = np.random.default_rng(seed)
    omega = np.array([1, rng.uniform(1, 3)])
    terms = {(3 - k, k): rng.normal(0, 0.03) for k in range(4)}
    terms |= {(4 - k, k): rng.uniform(0.005, 0.02) for k in (0, 2, 4)}
    text = " + ".join(f"({c})*x^{i}*y^{j}" for (i, j), c in terms.items())
    found = solve(f"x^2/2 + {omega[1]}*y^2/2 + {text}", [0, 0], 2, mass=1 / omega)
    exact, weights = basis.levels(omega=omega, terms=terms, cutoff=30)
    levels = np.abs(found.energies[:, None] - exact).argmin(axis=1)
    assert len(set(levels)) == 6
    assert_levels(found, exact[levels], 3e-4)
    shares = [weights[tuple(n)][level] for n, level in zip(found.states, levels, strict=True)]
    assert found.weight == pytest.approx(shares, abs=0.01)


def test_a_flat_mode_is_refused():
    with pytest.raises(ValueError, match="does not rise"):
        solve("x^2 + 0*y", [0, 0], 1)


def test_two_bonds_that_break_across_the_modes():
    text = "3*(1 - exp(-x/sqrt(6)))^2 + 3*(1 - exp(-y/sqrt(6)))^2"
    found = solve(text, [0, 0], 3, axes=np.array([[1, 1], [1, -1]]) / 2**0.5)
    bond = morse_levels(3, 1, np.arange(6))
    exact = np.add.outer(bond, bond).ravel()
    assert (np.abs(found.energies[:, None] - exact).min(axis=1) < 3 * found.errors).all()
    assert (found.errors[:6] < 1e-3).all()
    assert found.energies.max() < 3 + bond[0]
