"""Each form of the compiled step against the NumPy engine, trajectory by trajectory."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("llvmlite")

import hkverify as hk
from hkverify.engines import plain
from hkverify.engines.compiled import dynamics, kernel, tracing
from hkverify.engines.compiled.lanes import loop
from hkverify.engines.compiled.tracing import Program
from hkverify.engines.interface import Sample, never_stop
from hkverify.formula.arithmetic import ARRAYS, Pieces
from hkverify.model.integrators import STAGES
from hkverify.model.problem import pose
from reproduce.claims.evidence import ROUNDING
from tests.support import HBAR

#: Minors in 2 and 3 dimensions. Beyond, coordinates drift in groups of 2 + 2 + 1, of 2 + 2 + 2,
#: and, with loops at run time, of 4 + 4 + 2.
DIMENSIONS = [2, 3, 5, 6, 10]
#: ω² from the lowest to the highest, dt, and the integrator.
MOTIONS = {
    "a quarter period a step": (0.5, 1.0, 1.4, "verlet"),
    "stiff": (1e-6, 1e4, 0.019, "verlet"),
    "an unstable step": (0.5, 9.0, 0.7, "verlet"),
    "long backward stages": (0.2, 2.0, 0.9, "order4"),
    "a saddle": (-0.3, 2.0, 0.3, "order6"),
    "a summit": (-0.2, -0.1, 0.3, "order4"),
    "tiny steps": (0.5, 2.0, 1e-9, "order4"),
}


def with_spectrum(eigenvalues, rng):
    turn = np.linalg.qr(rng.normal(size=(len(eigenvalues),) * 2))[0]
    matrix = turn * eigenvalues @ turn.T
    return (matrix + matrix.T) / 2


def twins(potential, q, p, gamma, dt, **physics):
    """The NumPy engine's dynamics and the compiled one's, from the points q and p (D, N)."""
    state = hk.Gaussian(q[:, 0], p[:, 0], gamma)
    problem = pose(potential, state, dt=1e-3, steps=1, hbar=HBAR, **physics)
    problem = replace(problem, dt=dt)  # `pose` refuses a step that is unstable from the start
    sample = Sample(q, p, np.ones(q.shape[1], complex), np.ones(q.shape[1]))
    return [
        start(problem, sample, never_stop) for start in (plain.start, dynamics.CompiledDynamics)
    ]


def factor_after(steps, moving):
    """R e^(iS/ħ) (N,)."""
    moving.advance(steps)
    coordinates = moving.coordinates()
    return coordinates.prefactor * np.exp(1j * coordinates.phase)


@pytest.fixture(autouse=True)
def unshared(monkeypatch):
    """In a quadratic potential too, each trajectory follows its own prefactor."""
    monkeypatch.setattr(dynamics, "_SHARED", np.inf)


def at_rest(size, lowest, highest, dt, integrator, rng):
    """The origin of a quadratic potential, where only the prefactor moves."""
    mass = rng.permutation(np.geomspace(0.1, 30, size))
    weights = np.sqrt(np.outer(mass, mass))
    hessian = weights * with_spectrum(np.linspace(lowest, highest, size), rng)
    gamma = weights * with_spectrum(np.geomspace(0.1, 10, size), rng)
    origin = np.zeros((size, 1))
    return twins(
        hk.Harmonic(hessian), origin, origin, gamma, dt=dt, mass=mass, integrator=integrator
    )


@pytest.mark.parametrize("motion", MOTIONS)
@pytest.mark.parametrize("size", DIMENSIONS)
def test_the_prefactor_keeps_its_branch_and_its_digits(size, motion, rng):
    pair = at_rest(size, *MOTIONS[motion], rng)
    stages = 0
    for steps in 0, 1, 1, 1, 2, 5, 13, 37:
        stages += steps * len(STAGES[MOTIONS[motion][-1]])
        specified, compiled = (factor_after(steps, moving) for moving in pair)
        np.testing.assert_allclose(compiled, specified, rtol=(1 + stages) * ROUNDING)


@pytest.mark.parametrize("size", DIMENSIONS)
def test_a_growing_prefactor_is_right_until_it_is_not_finite(size, rng):
    pair = at_rest(size, -4.0, 0.2, 1.5, "verlet", rng)
    largest = 0.0
    for stages in range(2, 200, 2):
        with np.errstate(all="ignore"):
            specified, compiled = (factor_after(2, moving)[0] for moving in pair)
        if not np.isfinite(compiled):
            break
        assert abs(compiled / specified - 1) < stages * ROUNDING
        largest = abs(compiled)
    assert not np.isfinite(compiled)
    assert abs(specified) > 1e75  # the range of `complex_sqrt`
    assert largest > 1e65


@pytest.mark.parametrize("size", [3, 6])
def test_the_step_may_change_between_calls(size, rng):
    pair = at_rest(size, 0.5, 2.0, 0.3, "verlet", rng)
    for dt in 0.3, 1e-4, -0.7, 0.9:
        for moving in pair:
            moving.problem = replace(moving.problem, dt=dt)
        specified, compiled = (factor_after(9, moving) for moving in pair)
        np.testing.assert_allclose(compiled, specified, rtol=36 * ROUNDING)


@pytest.mark.parametrize(("size", "spelt_out"), [(2, True), (3, True), (4, True), (7, False)])
def test_chaotic_trajectories_in_a_force_field(size, spelt_out, rng):
    constants = {
        indices: rng.normal() * 0.02
        for order in (3, 4)
        for indices in itertools.combinations_with_replacement(range(size), order)
    }
    constants |= {(i, i, j, j): 3.0 for i in range(size) for j in range(i, size)}
    field = hk.ForceField(np.linspace(0.3, 0.6, size), constants)
    q, p = rng.normal(size=(2, size, 70))  # two blocks and a part of one
    gamma = with_spectrum(np.geomspace(0.3, 3, size), rng)
    specified, compiled = twins(field, q, p, gamma, dt=0.1, mass=None, integrator="order4")
    assert isinstance(compiled.kernel.potential, Program) == spelt_out

    steps = 100
    expected = factor_after(steps, specified)
    assert np.abs(expected).max() > 10
    # Chaos magnifies rounding by the size of the stability matrix, which is at most about R².
    allowed = steps * ROUNDING * np.abs(expected) ** 2
    assert (np.abs(factor_after(steps, compiled) / expected - 1) < allowed).all()
    assert (np.abs(compiled.coordinates().q - specified.q) < allowed).all()
    assert (np.abs(compiled.action - specified.action) < allowed).all()


class LookUp:
    """A kernel that finds each position's piece."""

    lanes = 8

    def __init__(self, steps):
        self.steps = steps

    def emit(self, arrays, sizes):
        table, x, found = arrays
        with loop(x.builder, sizes[0], step=self.lanes) as k:
            for row, part in enumerate(tracing.piece(table, self.steps, x.load(k))):
                found.store(row * sizes[0] + k, part)


@pytest.mark.parametrize(
    ("knots", "even"),
    [
        (np.linspace(-1.0, 9.0, 41), True),
        (1e6 + 0.1 * np.arange(41), True),
        (np.linspace(-1.0, 9.0, 41) + 1e-9 * np.sin(np.arange(41)), False),
        (np.geomspace(1e-6, 1e3, 41), False),
    ],
    ids=["even", "even and far away", "nearly even", "crowded"],
)
def test_every_position_finds_its_piece(knots, even, rng):
    pieces = Pieces(knots, np.append(knots[0], knots), rng.normal(size=(len(knots) + 1, 6)))
    table, steps = tracing.pack_pieces(pieces)
    assert (steps == 0) == even
    # Within a few ulp of an even knot, either piece may be taken.
    margin = 16 * np.spacing(np.abs(knots).max()) if even else 0.0
    below = np.nextafter(knots - margin, -np.inf)
    between = rng.uniform(knots[0] - 1, knots[-1] + 1, 104)
    x = np.concatenate([knots + margin, below, between, [-np.inf, -1e300, 3e9, 1e300, np.inf]])
    x = np.append(x, np.nan)
    found = np.empty((7, len(x)))
    kernel.run(LookUp(steps), [table, x, found], [len(x)])
    np.testing.assert_array_equal(found[:, :-1], ARRAYS.piece(pieces, x[:-1]))
    assert np.isnan(found[0, -1])
