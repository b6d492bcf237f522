"""A reason to doubt a result, as a record."""

from enum import StrEnum, auto
from typing import NamedTuple


class Code(StrEnum):
    """Which reason it is. A value is its name in lower case; results store it, so it stays."""

    # health.py
    STEP_PHASE = auto()
    TUNNELLING = auto()
    TABLE_NOISY = auto()
    TABLE_JUMP = auto()
    TABLE_UNCERTAIN = auto()
    STEP_TOO_LONG = auto()
    ENERGY_DRIFT = auto()
    PREFACTOR_GROWTH = auto()
    FEW_EFFECTIVE = auto()
    DISCARDED_WEIGHT = auto()
    # on_values.py
    TOLERANCE_MISSED = auto()
    OTHER_POINTS = auto()
    OVERLAP_ABOVE_ONE = auto()
    NORM_NOT_ONE = auto()
    NORM_IN_NOISE = auto()
    FEW_PAIRS = auto()
    GRID_TOO_NARROW = auto()
    GRID_TOO_COARSE = auto()
    GRID_LOSES_NORM = auto()
    RINGING = auto()
    VAGUE_LEVEL = auto()
    UNBOUND_STATE = auto()
    FLOPPY_MODE = auto()
    ONLY_HARMONIC = auto()
    SIDE_RUN_FAILED = auto()
    SIDE_RUN_NOISY = auto()
    QUANTUM_GRID = auto()

    #: In a result of release 0.1 or 0.2, which stored only the texts.
    UNRECORDED = auto()


class Caveat(NamedTuple):
    """A reason to doubt a result. Its `text` names the cause and the remedy."""

    #: A `Code`; or in a stored result, that of a warning which its release still gave.
    code: str
    text: str

    def about(self, *names: str) -> "Caveat":
        """The same, said of the observables with these names."""
        return Caveat(self.code, f"{', '.join(names)}: {self.text}")
