"""Random problems whose quantum solution is within reach, drawn from a seed.

A problem is a sum of independent blocks of one to six coordinates, perhaps in a rotated frame, so
that its truth is the product of the blocks' solutions. Masses and ħ are 1.
"""

import itertools
from typing import NamedTuple

import numpy as np

import hkverify as hk
from hkverify.formula.arithmetic import apply, total
from hkverify.model.potentials.potential import Potential, Terms

DT = 0.05


class Rotated(Potential):
    """V(rotation · q). Written out as an `Expression`, it would be too long."""

    def __init__(self, inner, rotation):
        self.inner, self.rotation, self.dimension = inner, rotation, len(rotation)

    def height(self, q, xp):
        return self.inner.height(apply(self.rotation, q), xp)

    def terms(self, q, xp):
        value, gradient, inner = self.inner.terms(apply(self.rotation, q), xp)
        inner = inner | {(b, a): entry for (a, b), entry in inner.items()}
        rows, hessian = self.rotation.tolist(), {}
        for i, j in itertools.combinations_with_replacement(range(self.dimension), 2):
            weights = {(a, b): rows[a][i] * rows[b][j] for a, b in inner}
            if parts := [weight * inner[ab] for ab, weight in weights.items() if weight]:
                hessian[i, j] = total(parts)
        return Terms(value, apply(self.rotation.T, gradient), hessian)

    def describe(self):
        return self.inner.describe() | {"rotation": self.rotation.tolist()}


class Block(NamedTuple):
    """A Gaussian in `formula`, whose coordinates are {0}, {1} and so on."""

    name: str
    formula: str
    q: tuple
    p: tuple
    gamma: tuple
    #: The truth's grid: (first, last, points) for each coordinate.
    axes: tuple
    #: For the basis solver, in place of a grid: the formula as {exponents: coefficient}.
    terms: dict | None = None


class Case(NamedTuple):
    """The blocks' coordinates are `rotation` times the problem's."""

    family: str
    blocks: tuple
    rotation: np.ndarray
    steps: int

    @property
    def dimension(self):
        return len(self.rotation)

    @property
    def name(self):
        return ", ".join(block.name for block in self.blocks)

    @property
    def has_grid(self):
        return self.dimension <= 3 and np.array_equal(self.rotation, np.eye(self.dimension))

    @property
    def potential(self):
        names = [f"x{k + 1}" for k in range(self.dimension)]
        left = iter(names)
        parts = (x.formula.format(*itertools.islice(left, len(x.q))) for x in self.blocks)
        own = hk.Expression(" + ".join(parts), names)
        return own if self.has_grid else Rotated(own, self.rotation)

    @property
    def packet(self):
        q, p, gamma = (
            np.concatenate([getattr(block, name) for block in self.blocks])
            for name in ("q", "p", "gamma")
        )
        gamma = self.rotation.T @ np.diag(gamma) @ self.rotation
        return q @ self.rotation, p @ self.rotation, (gamma + gamma.T) / 2


def between(rng, low, high):
    """Even in the logarithm, with three digits."""
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")


def signed(rng, low, high):
    return between(rng, low, high) * float(rng.choice([-1, 1]))


def random_rotation(rng, size):
    """Uniform over all rotations. SciPy's own draws change with its version."""
    q, r = np.linalg.qr(rng.normal(size=(size, size)))
    q *= np.sign(np.diagonal(r))
    q[0] *= np.sign(np.linalg.det(q))
    return q


def bound(rng, name, extra, omega, reach, axis=(-10, 10, 256), harmonic=True):
    """An oscillator with an `extra` term, and a packet up to `reach` widths from its middle."""
    formula = f"{omega**2 / 2}*{{0}}^2 + {extra}" if harmonic else extra
    q = round(rng.uniform(0, reach) / omega**0.5, 2)
    return Block(name, formula, (q,), (0.0,), (omega * between(rng, 0.85, 1.2),), (axis,))


def oscillator(rng, reach):
    return bound(rng, "oscillator", "0", between(rng, 0.8, 1.8), reach / 2, (-6.5, 6.5, 28))


def well(rng, reach):
    omega, kind = between(rng, 0.8, 1.8), rng.integers(4)
    if kind == 0:
        return bound(rng, "quartic", f"{between(rng, 0.002, 0.06)}*{{0}}^4", omega, reach)
    if kind == 1:
        return bound(rng, "sextic", f"{between(rng, 0.0002, 0.003)}*{{0}}^6", omega, reach)
    depth = between(rng, 15, 50) * omega
    rate = omega / (2 * depth) ** 0.5
    if kind == 2:
        morse = f"{depth}*(1 - exp(-{rate}*{{0}}))^2"
        return bound(rng, "Morse", morse, omega, reach, (-8, 40, 384), harmonic=False)
    soft = f"{depth}*(1 - exp(-({rate}*{{0}})^2))"
    return bound(rng, "Gaussian well", soft, omega, reach, (-24, 24, 384), harmonic=False)


def hump(rng, reach):
    place = round(rng.uniform(-1, 1), 2)
    extra = f"{signed(rng, 0.02, 0.3)}*exp(-{between(rng, 0.7, 10)}*({{0}} - {place})^2)"
    return bound(rng, "hump", extra, between(rng, 0.8, 1.8), reach)


def ledge(rng, reach):
    place = round(rng.uniform(-1, 1), 2)
    extra = f"{signed(rng, 0.03, 0.4)}*tanh({between(rng, 1, 4)}*({{0}} - {place}))"
    return bound(rng, "step in a well", extra, between(rng, 0.8, 1.8), reach)


def double_well(rng, reach):
    omega = between(rng, 0.9, 1.6)
    height = between(rng, 1.2, 6) * omega
    middle = (8 * height) ** 0.5 / omega
    block = bound(
        rng, "double well", f"{height}*(({{0}}/{middle})^2 - 1)^2", omega, reach / 2, harmonic=False
    )
    return block._replace(q=(middle + block.q[0],), axes=((-13, 13, 384),))


def free(rng, reach):
    """A packet that meets a step or a barrier."""
    p, gamma, rate = between(rng, 1, 2), between(rng, 0.15, 0.4), between(rng, 0.5, 2)
    if rng.integers(2):
        name, formula = "step", f"{signed(rng, 0.1, 0.6) * p**2 / 2}*tanh({rate}*{{0}})"
    else:
        name, formula = "barrier", f"{signed(rng, 0.4, 1.4) * p**2 / 2}*sech({rate}*{{0}})^2"
    return Block(name, formula, (-10.0,), (p,), (gamma,), ((-64, 64, 448),))


def polynomial(rng, size, reach):
    """Oscillators with cubic and quartic couplings, and half of the time a resonance."""
    basis = size > 3  # the basis solver needs γ = 1, and frequencies near it
    omega = np.array([between(rng, 0.85, 1.25 if basis else 1.8) for _ in range(size)])
    name, unit, terms = "coupled", np.eye(size, dtype=int), {}
    resonance = rng.integers(4)
    if resonance == 0:
        name, omega[1] = "1:1 resonance", omega[0] * between(rng, 0.98, 1.02)
    elif resonance == 1 and not basis:
        omega[0] = between(rng, 0.8, 1)
        name, omega[1] = "2:1 resonance", 2 * omega[0] * between(rng, 0.98, 1.02)
    weak = 0.4 if basis else 1
    for k in range(size):
        terms[tuple(2 * unit[k])] = omega[k] ** 2 / 2
        terms[tuple(4 * unit[k])] = weak * between(rng, 0.002, 0.012)
    for i, j in itertools.combinations(range(size), 2):
        if j == i + 1 or rng.integers(2):
            terms[tuple(2 * unit[i] + unit[j])] = weak * signed(rng, 0.01, 0.08)
            terms[tuple(2 * unit[i] + 2 * unit[j])] = weak * between(rng, 0.002, 0.04)
    for k in range(size - 2):
        terms[tuple(unit[k : k + 3].sum(axis=0))] = weak * signed(rng, 0.01, 0.1)
    formula = " + ".join(
        "*".join([str(c), *(f"{{{k}}}^{n}" for k, n in enumerate(powers) if n)])
        for powers, c in terms.items()
    )
    q = tuple((rng.uniform(0, reach, size) / (omega * size) ** 0.5).round(2).tolist())
    gamma = (1.0,) * size if basis else tuple(omega.tolist())
    axes = () if basis else ((-7.5, 7.5, 64 if size == 2 else 36),) * size
    return Block(name, formula, q, (0.0,) * size, gamma, axes, terms if basis else None)


def rough(rng, size, reach):
    """Oscillators with a hump that no choice of coordinates separates: a knoll or a ridge."""
    omega = np.array([between(rng, 0.8, 1.6) for _ in range(size)])
    height, rate = signed(rng, 0.05, 0.3), between(rng, 0.5, 2.5)
    if rng.integers(2):
        name, square = "knoll", " + ".join(f"{{{k}}}^2" for k in range(size))
    else:
        across = random_rotation(rng, size)[0]
        name = "ridge"
        square = "(" + " + ".join(f"{c}*{{{k}}}" for k, c in enumerate(across)) + ")^2"
    formula = " + ".join(f"{w**2 / 2}*{{{k}}}^2" for k, w in enumerate(omega))
    formula += f" + {height}*exp(-{rate}*({square}))"
    q = tuple((rng.uniform(0, reach, size) / (omega * size) ** 0.5).round(2).tolist())
    axes = ((-7, 7, 64 if size == 2 else 40),) * size
    return Block(name, formula, q, (0.0,) * size, tuple(omega.tolist()), axes)


def triple(rng, reach):
    """Three oscillators with a term that vanishes, or nearly, unless all three are displaced."""
    omega = np.array([between(rng, 0.8, 1.6) for _ in range(3)])
    x, y, z = (f"({between(rng, 0.7, 1.2) * w**0.5:.3g}*{{{k}}})" for k, w in enumerate(omega))
    kind = rng.integers(4)
    if kind == 0:
        name, term = "sin·sin·sin", f"{signed(rng, 0.25, 0.7)}*sin{x}*sin{y}*sin{z}"
    elif kind == 1:
        name, term = "tanh·tanh·tanh", f"{signed(rng, 0.25, 0.7)}*tanh{x}*tanh{y}*tanh{z}"
    elif kind == 2:
        walls = f"{between(rng, 0.0002, 0.001)}*({x}^6 + {y}^6 + {z}^6)"
        name, term = "x·y·z", f"{signed(rng, 0.05, 0.2)}*{x}*{y}*{z} + {walls}"
    else:
        bell = f"exp(-{between(rng, 0.15, 0.6)}*({x}^2 + {y}^2 + {z}^2))"
        name, term = "x·y·z·bell", f"{signed(rng, 0.3, 1)}*{x}*{y}*{z}*{bell}"
    formula = " + ".join([*(f"{w**2 / 2}*{{{k}}}^2" for k, w in enumerate(omega)), term])
    q = tuple((rng.uniform(0, reach, 3) / (3 * omega) ** 0.5).round(2).tolist())
    return Block(name, formula, q, (0.0,) * 3, tuple(omega.tolist()), ((-7, 7, 36),) * 3)


def chaotic(rng, size):
    """Oscillators coupled by their squares, and a packet with the energy to move chaotically."""
    omega = np.array([between(rng, 0.9, 1.2) for _ in range(size)])
    terms = [f"{w**2 / 2}*{{{k}}}^2" for k, w in enumerate(omega)]
    for i, j in itertools.combinations(range(size), 2):
        terms.append(f"{between(rng, 0.15, 0.45) / (size - 1)}*{{{i}}}^2*{{{j}}}^2")
    # The packet lies this far from the middle of phase space, in any direction.
    z = between(rng, 2.6, 3.6) * random_rotation(rng, 2 * size)[0]
    q, p = (z[:size] / omega**0.5).round(2), (z[size:] * omega**0.5).round(2)
    axes = ((-13, 13, 144) if size == 2 else (-8.5, 8.5, 48),) * size
    return Block("chaos", " + ".join(terms), *(tuple(x.tolist()) for x in (q, p, omega)), axes)


def one_of(rng, *makers):
    return makers[rng.integers(len(makers))]


def line(rng):
    return [one_of(rng, well, hump, ledge, double_well, free)(rng, 2.5)]


def plane(rng):
    if rng.integers(4) == 0:
        return [*line(rng), oscillator(rng, 2)]
    return [one_of(rng, polynomial, polynomial, rough)(rng, 2, 2.5)]


def space(rng):
    if rng.integers(4) == 0:
        return [*line(rng), oscillator(rng, 2), oscillator(rng, 2)]
    return [one_of(rng, polynomial, polynomial, rough)(rng, 3, 2.5)]


def basis(rng):
    return [polynomial(rng, int(rng.integers(4, 7)), 1.8)]


def product(rng):
    """Blocks of one to three coordinates. Few are far displaced, or C(t) would never return."""
    blocks, left = [], int(rng.integers(3, 13))
    while left:
        reach = 0.7 if blocks else 2.0
        size = min(int(rng.choice([1, 2, 3], p=[0.75, 0.2, 0.05])), left)
        if size == 1:
            makers = well, hump, ledge, double_well, *[oscillator] * (3 if blocks else 0)
            blocks.append(one_of(rng, *makers)(rng, reach))
        else:
            blocks.append(one_of(rng, polynomial, polynomial, rough)(rng, size, reach))
        left -= size
    return blocks


def among_oscillators(rng, block):
    """The block alone, or half of the time with oscillators that make up to 12 coordinates."""
    others = int(rng.integers(1, 13 - len(block.q))) if rng.integers(2) else 0
    return [block, *(oscillator(rng, 0.7) for _ in range(others))]


def three_modes(rng):
    blocks = among_oscillators(rng, triple(rng, 2.5))
    if len(blocks) > 4 and rng.integers(2):
        blocks[-3:] = [triple(rng, 0.7)]
    return blocks


def chaos(rng):
    return among_oscillators(rng, chaotic(rng, int(rng.integers(2, 4))))


#: The families take turns in this order.
FAMILIES = line, plane, product, space, line, product, basis, product, three_modes, chaos
#: The families that are also judged by themselves, with their names in the manual.
KINDS = {"three_modes": "three modes at once", "chaos": "bound chaos"}


def draw(seed, index):
    """Problem number `index` of that seed."""
    rng = np.random.default_rng([seed, index])
    family = FAMILIES[index % len(FAMILIES)]
    blocks = tuple(family(rng))
    size = sum(len(block.q) for block in blocks)
    rotation = np.eye(size)
    if family in (product, basis) or size > 3:
        # At most six coordinates are mixed with each other, which keeps the code short to compile.
        for rows in np.array_split(rng.permutation(size), -(-size // 6)):
            rotation[np.ix_(rows, rows)] = random_rotation(rng, len(rows))
    # A free packet has passed its obstacle by t = 15.
    is_free = any(block.name in ("step", "barrier") for block in blocks)
    time = 15 if is_free else between(rng, 15, 50 if size < 3 else 30)
    return Case(family.__name__, blocks, rotation, 6 * round(time / DT / 6))
