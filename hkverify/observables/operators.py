"""An operator, from its name or its formula; and its mean in a wavefunction on a grid."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hkverify import units
from hkverify.arrays import Array
from hkverify.errors import UnknownName
from hkverify.formula.arithmetic import total
from hkverify.formula.parser import tokenise
from hkverify.formula.symbols import SYMBOLS, NotClosed, Symbol, Term
from hkverify.model.potentials.expression import Expression
from hkverify.model.problem import Problem
from hkverify.observables.estimate import Display
from hkverify.texts import did_you_mean

NAMED = "norm", "energy", "kinetic", "potential"

_PROBABILITY = "probability", 1
_UNKNOWN_QUANTITY = "", 0


def origin(problem: Problem) -> Array:
    """The point (2D,) of phase space from which symbols are counted."""
    packet = problem.state.packets(problem.hbar)[0]
    return np.concatenate([packet.q, packet.p])


@dataclass(frozen=True, eq=False)
class Operator:
    """Its Weyl `symbol`; or, for a `half_space`, a linear one that is positive there.

    With a `floor`, V − floor is to be added: the potential has no closed Gaussian integral.
    """

    symbol: Symbol
    half_space: bool = False
    floor: float | None = None
    #: "energy", "length" or "probability", with its power; or "" if its unit is not known.
    quantity: tuple[str, int] = _UNKNOWN_QUANTITY

    @property
    def is_identity(self) -> bool:
        return self.symbol.is_one and not self.half_space and self.floor is None

    def spread(self, problem: Problem) -> float:
        """How much it varies over the initial state; 1 for a probability."""
        if self.quantity == _PROBABILITY:
            return 1.0
        q, p = problem.scatter(512)  # which give it to 3%
        values = self.classical(problem, q, p)
        return float(np.std(values, where=np.isfinite(values)))

    def classical(self, problem: Problem, q: Array, p: Array) -> Array:
        """Its values (N,) at the points q, p (D, N) of phase space."""
        with np.errstate(all="ignore"):
            values = self.symbol(np.concatenate([q, p]) - origin(problem)[:, None])
        if self.floor is not None:
            return values + problem.potential.survey(q) - self.floor
        return (values > 0).astype(float) if self.half_space else values


def parse(text: str, problem: Problem) -> Operator:
    """The operator that `Expectation` describes. Raises a ValueError if `text` is none."""
    z = Symbol.variables(origin(problem))  # the positions, and then the momenta
    name = text.strip().lower()
    if name == "norm":
        return Operator(Symbol.of(1), quantity=_PROBABILITY)
    if name in NAMED:
        return _energy(name, problem, z)
    pieces = re.split(r"([<>]=?|[≤≥])", text)
    if len(pieces) == 1:
        return Operator(_formula(text, problem, z), quantity=_quantity(text, problem))
    if len(pieces) > 3:
        raise ValueError(f"{text!r} is no half space: observe each side's, and subtract them")
    left, relation, right = pieces
    side = _formula(left, problem, z) - _bound(right, problem, z)
    if not side.linear or not any(term.factors for term in side.terms):
        raise ValueError(f"{text!r} is no half space: it must be linear, like 'q1 - q2 > 0.5'")
    greater = relation[0] in ">≥"
    return Operator(side if greater else -side, half_space=True, quantity=_PROBABILITY)


def _energy(name: str, problem: Problem, z: list[Symbol]) -> Operator:
    """The operator "energy", "kinetic" or "potential"."""
    q = z[: problem.dimension]
    p = z[problem.dimension :]
    symbol = Symbol.of(0)
    floor = None
    if name != "potential":
        symbol = total(x * x / (2 * m) for x, m in zip(p, problem.mass.tolist(), strict=True))
    if name != "kinetic":
        potential = None
        with suppress(NotClosed, OverflowError):
            potential = problem.potential.height(q, SYMBOLS) if problem.potential.compiles else None
        if potential is None:
            potential = floor = float(problem.potential.survey(problem.centres).min())
        symbol = symbol + potential
    return Operator(symbol, floor=floor, quantity=("energy", 1))


def _names(problem: Problem) -> dict[str, int]:
    """The places in phase space, by name. The potential's own names come before q1, p1, …"""
    size = problem.dimension
    numbered = {f"q{k + 1}": k for k in range(size)} | {f"p{k + 1}": size + k for k in range(size)}
    if size == 1:
        numbered |= {"q": 0, "p": 1}

    variables = list(problem.potential.variables or Display().axes(size))
    own = {f"{p}{x}": size + k for p in ("p", "p_") for k, x in enumerate(variables)}
    own |= {x: k for k, x in enumerate(variables)}

    # Where the potential counts q0, q1, …, our p1 would not belong to its q1.
    clash = any(numbered.get(x, k) != k or x == "q0" for k, x in enumerate(variables))
    names = own if clash else numbered | own
    parameters = problem.potential.parameters
    return {name: place for name, place in names.items() if name not in parameters}


def _formula(text: str, problem: Problem, z: list[Symbol]) -> Symbol:
    """The symbol of a formula in the coordinates, the momenta and the potential's parameters."""
    names = _names(problem)
    words = {token.text for token in tokenise(text)}
    used = [name for name in names if name in words] or [next(iter(names))]
    try:
        formula = Expression(text, used, problem.potential.parameters)
        return Symbol.of(formula.height([z[names[name]] for name in used], SYMBOLS))
    except (NotClosed, OverflowError) as error:
        raise ValueError(
            f"the operator {text!r} has no closed Gaussian integral: {error}"
        ) from None
    except UnknownName as error:
        first = [name for name, place in names.items() if place in (0, problem.dimension)]
        hint = did_you_mean(text.strip().lower(), NAMED)
        raise ValueError(
            f"{error}\nAn operator is one of {', '.join(NAMED)}, or a formula in the "
            f"{problem.dimension} coordinates and their momenta, such as {', '.join(first)}{hint}"
        ) from None


def _bound(text: str, problem: Problem, z: list[Symbol]) -> Symbol | float:
    """The right side of a half space, which may be a length or an angle with a unit."""
    if re.match(r"[^\W\d]|[°˚]", units.unit_of(text)):
        return units.quantity(text, "length", angles=True)
    return _formula(text, problem, z)


def _quantity(text: str, problem: Problem) -> tuple[str, int]:
    """A formula is a power of length if it has no parameter, and positions in one degree alone."""
    if set(re.findall(r"\w+", text)) & set(problem.potential.parameters):
        return _UNKNOWN_QUANTITY
    terms = _formula(text, problem, Symbol.variables(0 * origin(problem))).terms
    degrees = {len(term.factors) for term in terms}
    has_exponential = any(term.rates for term in terms)
    has_momentum = any(max(term.factors, default=0) >= problem.dimension for term in terms)
    if has_exponential or has_momentum or len(degrees) != 1 or 0 in degrees:
        return _UNKNOWN_QUANTITY
    return "length", min(degrees)


# An operator's mean in a wavefunction on an even grid, to compare with quantum dynamics.

Axes = tuple[Array, ...]

#: For a probability, the 1, 2 or 3 axes that cross its border are made this many times finer.
#: These are conventions, which keep the finer grid within 16 times the points.
_FINER = {1: 16, 2: 4, 3: 2}


def grid_mean(operator: Operator, problem: Problem, axes: Axes) -> Callable[[Array], float]:
    """The function from ψ on the even `axes` to ⟨ψ|operator|ψ⟩, if it `has_grid_mean`."""
    size = problem.dimension
    q_origin, p_origin = np.split(origin(problem), 2)
    if operator.half_space:
        return _probability(operator.symbol, q_origin, axes)

    points = _mesh(axes)
    momenta = [2 * np.pi * problem.hbar * np.fft.fftfreq(len(a), a[1] - a[0]) for a in axes]
    column = (size, *[1] * size)
    x = points - q_origin.reshape(column)
    p = _mesh(tuple(momenta)) - p_origin.reshape(column)
    potential = np.zeros(x[0].size)  # the part of the operator that its symbol does not hold
    if operator.floor is not None:
        potential = problem.potential.survey(points.reshape(size, -1)) - operator.floor
    volume = math.prod(axis[1] - axis[0] for axis in axes)

    def mean(psi: Array) -> float:
        of_symbol = sum(
            coefficient * np.vdot(psi, _applied(term, psi, x, p))
            for term, coefficient in operator.symbol.terms.items()
        )
        of_potential = np.nan_to_num(np.abs(psi.ravel()) ** 2 * potential).sum()
        return volume * float(np.real(of_symbol) + of_potential)

    return mean


def _mesh(axes: Axes) -> Array:
    """The grid's points, (D, *grid)."""
    return np.array(np.meshgrid(*axes, indexing="ij"))


def has_grid_mean(operator: Operator, size: int) -> bool:
    """False where momenta stand in a half space or an exponent. There are `size` coordinates."""
    # A symbol numbers its variables with the positions first, and then the momenta.
    for term in operator.symbol.terms:
        if any(variable >= size for variable, _ in term.rates):
            return False
        if operator.half_space and any(variable >= size for variable in term.factors):
            return False
    return True


def _applied(term: Term, psi: Array, x: Array, p: Array) -> Array:
    """The term's operator applied to ψ, on a grid with positions x and momenta p (D, *grid).

    In Weyl's order, p f becomes (p f + f p)/2, one momentum after another.
    """
    size = len(x)
    if not term.factors or term.factors[-1] < size:  # they are sorted, so all are positions
        exponent = sum((rate * x[i] for i, rate in term.rates), np.zeros(psi.shape))
        return np.exp(exponent) * x[list(term.factors)].prod(axis=0) * psi
    axis = term.factors[-1] - size
    rest = Term(term.factors[:-1], term.rates)

    def momentum(phi: Array) -> Array:
        return np.fft.ifft(p[axis] * np.fft.fft(phi, axis=axis), axis=axis)

    return (momentum(_applied(rest, psi, x, p)) + _applied(rest, momentum(psi), x, p)) / 2


def _probability(side: Symbol, centre: Array, axes: Axes) -> Callable[[Array], float]:
    """The function from ψ to the probability that the linear `side`, about `centre`, is positive.

    It sums on a finer grid, where a cell that the border cuts counts in part.
    """
    from scipy import signal  # slow to import

    size = len(axes)
    slopes = [side.terms.get(Term((i,)), 0).real for i in range(size)]
    finer = [_FINER[int(np.count_nonzero(slopes))] if slope else 1 for slope in slopes]
    fine_axes = tuple(
        x[0] + (x[1] - x[0]) / n * np.arange(n * len(x)) for x, n in zip(axes, finer, strict=True)
    )
    spacings = np.array([x[1] - x[0] for x in fine_axes])
    heights = side(_mesh(fine_axes).reshape(size, -1) - centre[:, None])
    rise_in_cell = np.abs(slopes * spacings).max()
    weights = np.clip(0.5 + heights / rise_in_cell, 0, 1) * spacings.prod()

    def probability(psi: Array) -> float:
        for k, axis in enumerate(fine_axes):
            psi = signal.resample(psi, len(axis), axis=k)
        return float((np.abs(psi.ravel()) ** 2 * weights).sum())

    return probability
