"""How much work a measurement may take. It is reckoned, so that one seed gives one budget."""


class Unaffordable(Exception):
    """A measurement would take more than is left of its allowance."""


class Allowance:
    """Seconds by the model of `engines/cost.py`, which work is paid from before it is done."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds

    def require(self, seconds: float) -> None:
        """Raise `Unaffordable` unless that much is left."""
        if not seconds <= self.seconds:
            raise Unaffordable

    def spend(self, seconds: float) -> None:
        """Take that much, or raise `Unaffordable`."""
        self.require(seconds)
        self.seconds -= seconds
