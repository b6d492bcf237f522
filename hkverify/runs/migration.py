"""What results of release 0.1 lack, worked out again from the problem that they record."""

from hkverify.arrays import Array
from hkverify.model.descriptions import potential_from, state_from
from hkverify.model.problem import pose
from hkverify.texts import Description


def energy_range(stored: Description) -> Array | None:
    """That of a described problem; None for a Python potential, whose code is not stored."""
    potential = potential_from(stored["potential"])
    if potential is None:
        return None
    problem = pose(
        potential,
        state_from(stored["state"]),
        dt=stored["dt"],
        steps=0,
        mass=stored["mass"],
        hbar=stored["hbar"],
        integrator="verlet",
        frozen_gamma=stored["frozen_gamma"],
    )
    return problem.energy_range
