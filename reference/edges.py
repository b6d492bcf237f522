"""The warning of a solver whose grid or basis is too small."""


class EdgeWarning(UserWarning):
    """The state reached the edge of a grid or basis, so the result cannot be trusted."""
