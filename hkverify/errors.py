"""The exceptions and warnings that hkverify issues."""


class TrajectoryOverflow(FloatingPointError):
    """A trajectory, or a sum over trajectories, became infinite or NaN.

    A smaller `dt` may help. Unless `discard_above` is None, such trajectories are dropped.
    """


class StorageError(ValueError):
    """A result or checkpoint cannot be used: damaged, too new, foreign, locked or unwritable."""


class ClusterError(RuntimeError):
    """A scheduler or worker cannot take part in the run."""


class EngineFailure(ValueError):
    """A kernel could not be compiled, or does not compute what the NumPy engine does."""


class UnknownName(ValueError):
    """A formula has a name that is no variable, parameter or function."""


class AccuracyWarning(UserWarning):
    """The run finished, but its result may be wrong, for a reason that the text names.

    The same texts are kept in `result.warnings`.
    """


class SpeedWarning(UserWarning):
    """A run uses NumPy: the compiled engine fails or is absent, or the checkpoint is NumPy's."""
