"""An estimate's whole error, part by part."""

from typing import NamedTuple

from hkverify.arrays import Array


class Budget(NamedTuple):
    """The errors of an estimate, each (T,) and in the measure of its `error`.

    A part that could not be measured is infinite, and so is the total then.

    Attributes
    ----------
    sampling
        The estimate's own `error`.
    time_step, method, discarded
        The errors from dt, of Herman–Kluk itself, and from `discard_above`, each the largest up to
        that time. None is a bound.
    table : (T,) or None
        For a `Tabulated` potential, the same from its gaps, its noise and the guess beyond it.
    total
        The root of the sum of their squares.
    level_shift : float
        By how much the state's levels lie above the true ones on average; 0 if it has none.
    advice : str
        The largest part, what would shrink it, and until when the estimate can be trusted.
    measured : bool
        Whether `method` and `time_step` were measured against the whole problem's quantum
        solution. If not, they are estimates.
    """

    sampling: Array
    time_step: Array
    method: Array
    discarded: Array
    total: Array
    level_shift: float
    #: Those of `advice`.
    sentences: tuple[str, ...] = ()
    measured: bool = False
    table: Array | None = None

    @property
    def advice(self) -> str:
        return " ".join(self.sentences)

    @property
    def parts(self) -> dict[str, Array]:
        parts = {
            "sampling": self.sampling,
            "time_step": self.time_step,
            "method": self.method,
            "discarded": self.discarded,
        }
        return parts if self.table is None else parts | {"table": self.table}

    def __repr__(self) -> str:
        from hkverify.output.wording import budget_text

        return budget_text(self)
