"""Build a state or a potential again from what its `describe` gave, as a stored file keeps it."""

from collections.abc import Callable

from hkverify.model.potentials.expression import Expression
from hkverify.model.potentials.harmonic import Harmonic
from hkverify.model.potentials.morse import Morse
from hkverify.model.potentials.potential import Potential
from hkverify.model.states.eigenstate import HarmonicEigenstate
from hkverify.model.states.gaussian import Gaussian, Superposition
from hkverify.model.states.state import State
from hkverify.texts import Description

#: The potentials of release 0.1, whose stored results are the ones that need this.
_POTENTIALS: dict[str, Callable[..., Potential]] = {
    "expression": Expression,
    "harmonic": Harmonic,
    "morse": Morse,
}


def state_from(description: Description) -> State:
    """The state whose `describe()` is `description`.

    To vary a state, as the checker does, edit its description and build it here.
    """
    if description["kind"] == "superposition":
        gaussians = [Gaussian(**_arguments(part)) for part in description["gaussians"]]
        coefficients = [complex(*parts) for parts in description["coefficients"]]
        return Superposition(gaussians, coefficients)
    if description["kind"] == "eigenstate":
        return HarmonicEigenstate(**_arguments(description))
    return Gaussian(**_arguments(description))


def potential_from(description: Description) -> Potential | None:
    """The potential whose `describe()` is `description`; None for a kind that is not rebuilt."""
    build = _POTENTIALS.get(description["kind"])
    return build(**_arguments(description)) if build else None


def _arguments(description: Description) -> Description:
    return {key: value for key, value in description.items() if key != "kind"}
