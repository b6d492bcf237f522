"""An operator, from its name or its formula."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from hkverify import units
from hkverify.arrays import Array
from hkverify.formula.arithmetic import total
from hkverify.formula.symbols import SYMBOLS, NotClosed, Symbol
from hkverify.model.potentials.expression import Expression
from hkverify.model.problem import Problem
from hkverify.observables.view import View
from hkverify.texts import did_you_mean

NAMED = "norm", "energy", "kinetic", "potential"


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
    quantity: tuple[str, int] = ("", 0)

    def spread(self, problem: Problem) -> float:
        """How much it varies over the initial state; 1 for a probability."""
        if self.quantity[0] == "probability":
            return 1.0
        q, p = problem.scatter(512)
        with np.errstate(all="ignore"):
            values = self.symbol(np.concatenate([q, p]) - origin(problem)[:, None])
        if self.floor is not None:
            values = values + problem.potential.survey(q)
        return float(np.std(values, where=np.isfinite(values)))


def parse(text: str, problem: Problem) -> Operator:
    z, name = Symbol.variables(origin(problem)), text.strip().lower()
    if name == "norm":
        return Operator(Symbol.of(1), quantity=("probability", 1))
    if name in NAMED:
        return _energy(name, problem, z)
    left, *rest = re.split(r"([<>]=?|[≤≥])", text)
    if not rest:
        return Operator(_formula(text, problem, z), quantity=_quantity(text, problem))
    if len(rest) > 2:
        raise ValueError(f"{text!r} is no half space: observe each side's, and subtract them")
    side = _formula(left, problem, z) - _bound(rest[1], problem, z)
    if not side.linear or not any(term.factors for term in side.terms):
        raise ValueError(f"{text!r} is no half space: it must be linear, like 'q1 - q2 > 0.5'")
    return Operator(side if rest[0][0] in ">≥" else -side, True, quantity=("probability", 1))


def _energy(name: str, problem: Problem, z: list[Symbol]) -> Operator:
    q, p, floor = z[: problem.dimension], z[problem.dimension :], None
    symbol = Symbol.of(0)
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
    """The places in phase space, by name. The potential's own names come before ours."""
    size = problem.dimension
    own = list(getattr(problem.potential, "variables", ()) or View().axes(size))
    ours = {f"{x}{k + 1}": k + size * (x == "p") for x in "qp" for k in range(size)}
    ours |= {"q": 0, "p": 1} if size == 1 else {}
    theirs = {f"{p}{x}": size + k for p in ("p", "p_") for k, x in enumerate(own)}
    theirs |= {x: k for k, x in enumerate(own)}
    # Where the potential counts q0, q1, ..., our p1 would not belong to its q1.
    clash = any(ours.get(x, k) != k or x == "q0" for k, x in enumerate(own))
    parameters = getattr(problem.potential, "parameters", {})
    return {x: k for x, k in (({} if clash else ours) | theirs).items() if x not in parameters}


def _formula(text: str, problem: Problem, z: list[Symbol]) -> Symbol:
    from hkverify.formula.tokens import tokenise

    names, words = _names(problem), {token.text for token in tokenise(text)}
    used = [name for name in names if name in words] or [next(iter(names))]
    try:
        formula = Expression(text, used, getattr(problem.potential, "parameters", None))
        return Symbol.of(formula.height([z[names[name]] for name in used], SYMBOLS))
    except (NotClosed, OverflowError) as error:
        raise ValueError(
            f"the operator {text!r} has no closed Gaussian integral: {error}"
        ) from None
    except ValueError as error:
        if "unknown name" not in str(error):
            raise
        first = [name for name, k in names.items() if k in (0, problem.dimension)]
        hint = did_you_mean(text.strip().lower(), NAMED)
        raise ValueError(
            f"{error}\nAn operator is one of {', '.join(NAMED)}, or a formula in the "
            f"{problem.dimension} coordinates and their momenta, such as {', '.join(first)}{hint}"
        ) from None


def _bound(text: str, problem: Problem, z: list[Symbol]) -> Any:
    """The right side of a half space may be a length with a unit."""
    if units.unit_of(text)[:1].isalpha():
        return units.quantity(text, "length")
    return _formula(text, problem, z)


def _quantity(text: str, problem: Problem) -> tuple[str, int]:
    """A formula is a power of length if it has no parameter, and positions in one degree alone."""
    if set(re.findall(r"\w+", text)) & set(getattr(problem.potential, "parameters", ())):
        return "", 0
    terms = _formula(text, problem, Symbol.variables(0 * origin(problem))).terms
    degrees = {len(term.factors) for term in terms}
    others = any(term.rates or max(term.factors, default=0) >= problem.dimension for term in terms)
    return ("", 0) if others or len(degrees) != 1 or 0 in degrees else ("length", min(degrees))
