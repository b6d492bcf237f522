"""A force field against its definition, and large potentials on both engines."""

import itertools
import math

import numpy as np
import pytest

import hkverify as hk
from reference import quadratic
from reproduce.claims.evidence import ROUNDING, near_in_norm
from tests.support import HBAR, doubts_expected, holds, needs_numba

OMEGA = np.array([0.7, 1.1, 1.6])
SPARSE = {(0, 0, 0): 0.1, (2, 0, 1): -0.07, (1, 1, 2, 2): 0.05, (0, 0, 0, 1, 1, 2): 0.02}


def dense(rng, size, orders):
    sets = (itertools.combinations_with_replacement(range(size), n) for n in orders)
    return {indices: 0.1 / size * rng.normal() for indices in itertools.chain(*sets)}


def formula(omega, constants):
    """The sums over all indices, each order of them a term of its own."""
    terms = [f"{w}*q{k}^2/2" for k, w in enumerate(omega)]
    for indices, phi in constants.items():
        orders = len(set(itertools.permutations(indices)))
        product = "*".join(f"q{k}" for k in indices)
        terms.append(f"({phi})*{orders}*{product}/{math.factorial(len(indices))}")
    return hk.Expression("+".join(terms), [f"q{k}" for k in range(len(omega))])


def correlation(potential, size, gamma=1.0, **options):
    state = hk.Gaussian(np.cos(np.arange(size)) / size**0.5, 0.1, gamma)
    defaults = {"dt": 0.1, "steps": 12, "trajectories": 37, "seed": 2, "hbar": HBAR}
    observe = {"c": hk.Autocorrelation(options.pop("at", None))}
    return hk.propagate(potential, state, observe=observe, **defaults | options)["c"]


@pytest.mark.parametrize("kind", ["sparse", "dense", "empty"])
def test_it_is_the_formula_with_the_masses_of_its_frequencies(rng, engine, kind):
    constants = {"sparse": SPARSE, "dense": dense(rng, 3, (3, 4)), "empty": {}}[kind]
    field, typed = hk.ForceField(OMEGA, constants), formula(OMEGA, constants)
    exact = correlation(typed, 3, mass=1 / OMEGA, engine="numpy").value
    np.testing.assert_allclose(correlation(field, 3, engine=engine).value, exact, atol=ROUNDING)
    q = rng.normal(size=(3, 20))
    np.testing.assert_allclose([field(*q), field.survey(q)], [typed(*q)] * 2, atol=ROUNDING)


def test_its_potential_energy_is_the_formulas():
    options = {"dt": 0.1, "steps": 3, "trajectories": 200, "seed": 2, "mass": 1 / OMEGA}
    options["observe"] = {"v": hk.Expectation("potential", [3])}
    field, typed = (
        hk.propagate(kind(OMEGA, SPARSE), hk.Gaussian([0.5, -0.2, 0.3], 0.1, 1), **options)["v"]
        for kind in (hk.ForceField, formula)
    )
    np.testing.assert_allclose(field.value, typed.value, atol=ROUNDING)


def rotated(rng, values):
    modes = np.linalg.qr(rng.normal(size=(len(values),) * 2))[0]
    return modes * values @ modes.T


@needs_numba
@doubts_expected
@pytest.mark.parametrize("size", [7, 9, 14])
def test_engines_agree_on_a_dense_field(rng, size):
    field = hk.ForceField(np.linspace(0.6, 1.5, size), dense(rng, size, (3, 4)))
    options = {"sampling": "husimi", "gamma": rotated(rng, np.linspace(0.8, 1.3, size))}
    left, right = (correlation(field, size, engine=x, **options) for x in ("numpy", "numba"))
    np.testing.assert_allclose(left.value, right.value, atol=size * ROUNDING)


@needs_numba
@pytest.mark.parametrize("integrator", ["order4", "exact"])
def test_engines_agree_where_all_share_one_prefactor(rng, integrator):
    size, at = 13, [0, *range(2, 300), 700]
    potential = hk.Harmonic(rotated(rng, np.linspace(0.5, 2, size)), rng.normal(size=size) / 5, 0.3)
    options = {
        "gamma": rotated(rng, np.linspace(0.8, 1.3, size)),
        "mass": rng.uniform(0.8, 1.2, size),
    }
    options |= {"sampling": "husimi", "integrator": integrator, "steps": 700, "at": at}
    left, right = (correlation(potential, size, engine=x, **options) for x in ("numpy", "numba"))
    np.testing.assert_allclose(left.value, right.value, atol=700 * ROUNDING)
    np.testing.assert_allclose(left.error[1:], right.error[1:], atol=700 * ROUNDING)


def test_many_modes_get_the_closed_form(rng, seed):
    size = 24
    hessian = rotated(rng, np.linspace(0.8, 1.25, size))
    options = {"trajectories": 4096, "seed": seed, "integrator": "exact", "at": [12]}
    c = correlation(hk.Harmonic(hessian), size, points="random", **options)
    packet = {"q": np.cos(np.arange(size)) / size**0.5, "p": 0.1, "gamma": 1.0}
    exact = quadratic.autocorrelation(c.times, hessian=hessian, hbar=HBAR, **packet)
    holds(near_in_norm("C", abs(c.value[0] - exact[0]) / c.error[0]))


@pytest.mark.parametrize(
    ("constants", "message"),
    [
        ({(0, 0, 1): 1, (0, 1, 0): 1}, "each set of indices once"),
        ({(1, 2, 3): 1}, "count from 0 to 2"),
        ({(0, 1): 1}, "3 to 12 mode numbers"),
        ({(0, 1, 1): math.nan}, "constants"),
    ],
)
def test_bad_constants_are_refused(constants, message):
    with pytest.raises(ValueError, match=message):
        hk.ForceField(OMEGA, constants)


def test_other_masses_are_refused():
    with pytest.raises(ValueError, match="its own masses"):
        correlation(hk.ForceField(OMEGA, SPARSE), 3, mass=1.0)
