"""The C(t) of an audit's side runs, in which a spectrum's lines are found again."""

from typing import NamedTuple

from hkverify.arrays import Array


class SideSignals(NamedTuple):
    """C(t) under S settings, and how their differences measure one part of the error.

    Whatever is read off a signal, such as a line's energy, has S values x. Its error from this
    part is the length of the vector `stencils @ x`.
    """

    #: The name of a budget's part; or "quantum" for the true C(t), which has no stencil.
    part: str
    #: (S, T), complex, at the estimate's own times.
    signals: Array
    #: (K, S). Each row sums to zero.
    stencils: Array
