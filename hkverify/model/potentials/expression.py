"""A potential given as a formula."""

import operator
from collections.abc import Mapping, Sequence

import numpy as np

from hkverify import validate
from hkverify.formula.arithmetic import ARRAYS, Math, Real
from hkverify.formula.parser import Parser
from hkverify.model.potentials.potential import Potential, Terms
from hkverify.texts import Description

#: The operations that are not functions of `xp`.
_OPERATORS = {name: f for name, f in vars(operator).items() if not hasattr(ARRAYS, name)}


class Expression(Potential):
    """A smooth formula. Its gradient and Hessian are derived, and it runs on both engines.

    Parameters
    ----------
    text : str
        Numbers, names, `pi`, `+ - * /`, `^` or `**`, parentheses, the usual smooth functions, and
        definitions such as `r = sqrt(x^2 + y^2);`. Spellings of Fortran, NumPy and MATLAB are
        read too; docs/problem-files.md has the list. It is parsed, never evaluated.
    variables : list of str
        The coordinates' names, in order.
    parameters : dict, optional
        Values for the other names.

    Raises
    ------
    TypeError
        If `text` is no string, or `parameters` no mapping to real numbers.
    ValueError
        If a name is invalid or stands twice; or if the text cannot be read, is not smooth or is
        too large. The message then points at the character.

    Examples
    --------
    >>> import hkverify as hk
    >>> hk.Expression("0.5*(x^2 + y^2) + k*x^2*y", ["x", "y"], {"k": 0.1})(1.0, 2.0)
    array(2.7)
    """

    def __init__(
        self, text: str, variables: Sequence[str], parameters: Mapping[str, float] | None = None
    ) -> None:
        if not isinstance(text, str):
            raise TypeError(f"text must be a string, got {text!r:.60}")
        if isinstance(variables, str):
            variables = variables.replace(",", " ").split()
        if not isinstance(variables, Sequence) or not variables:
            raise ValueError('variables must be a list of names, like ["x", "y"]')
        validate.within_limit("variables", len(variables), "dimensions")
        given = validate.instance("parameters", parameters, Mapping) or {}
        names = [*variables, *given]
        for name in names:
            if not isinstance(name, str) or not name.isidentifier():
                raise ValueError(f"{name!r} is no valid name for variables or parameters")
            if names.count(name) > 1:
                raise ValueError(f"{name!r} stands twice among the variables and parameters")
        self.text = text
        self.variables = tuple(variables)
        self.dimension = len(variables)
        self.parameters = {
            name: validate.number(f"parameters[{name!r}]", given[name]) for name in given
        }
        parsed = Parser(text, self.variables, self.parameters)
        self.unused = parsed.unused
        self._derivation = parsed.graph.derive(parsed.formula)

    def _results(self, q: Sequence[Real], xp: Math, count: int | None = None) -> list[Real]:
        """The coordinates, followed by the results of the first `count` operations, or of all."""
        results = list(q)
        for name, operands, constant in self._derivation.operations[:count]:
            if name == "constant":
                results.append(np.float64(constant))  # overflows like an array, without raising
                continue
            function = _OPERATORS.get(name) or getattr(xp, name)
            if len(operands) == 1:
                results.append(function(results[operands[0]]))
            else:
                left, right = operands
                results.append(function(results[left], results[right]))
        return results

    def height(self, q: Sequence[Real], xp: Math) -> Real:
        place = self._derivation.value  # the derivatives come after it
        return self._results(q, xp, max(place + 1 - len(q), 0))[place]

    def terms(self, q: Sequence[Real], xp: Math) -> Terms:
        places = self._derivation
        results = self._results(q, xp)
        return Terms(
            results[places.value],
            [results[k] for k in places.gradient],
            {pair: results[k] for pair, k in places.hessian.items()},
        )

    def describe(self) -> Description:
        return {
            "kind": "expression",
            "text": self.text,
            "variables": list(self.variables),
            "parameters": self.parameters,
        }
