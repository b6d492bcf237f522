"""What the results of earlier releases lack, worked out again from what they record."""

import numpy as np

from hkverify.arrays import Array
from hkverify.model.descriptions import potential_from, state_from
from hkverify.model.problem import pose
from hkverify.texts import Description


def completed(entries: dict[str, Array], header: Description) -> dict[str, Array]:
    """An estimate's stored entries, with those that this release would have written too."""
    missing = {}
    if header["provenance"]["hkverify"] == "0.1.0" and "subtotals" in entries:
        energies = _energy_range(header["problem"])
        if energies is not None:
            missing["energy_range"] = energies
    if "budget/advice" in entries:  # 0.2 stored it only as a whole
        missing["budget/sentences"] = np.array([entries["budget/advice"]])
    return missing | entries


def _energy_range(stored: Description) -> Array | None:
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
