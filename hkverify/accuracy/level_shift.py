"""The energy by which one autocorrelation's levels lie above another's, on average."""

import numpy as np

from hkverify.arrays import Array

#: Times are weighted as in a spectrum, whose default damping time is this share of the run.
_DAMPING = 1 / 4
#: Each iteration climbs towards the top. This many reach it from a shift of some line widths.
_ITERATIONS = 50


def level_shift(ours: Array, true: Array, times: Array, hbar: float) -> float:
    """The E for which `ours` is most like `true` · exp(−iEt/ħ); each is (T,).

    That is the shift which lays the one spectrum best on the other. Single lines move by more or
    by less.
    """
    products = true.conj() * ours * np.exp(-((times / (_DAMPING * times.max())) ** 2))
    curvature = (times**2 * np.abs(products)).sum()
    if not curvature:
        return 0.0
    frequency = 0.0
    for _ in range(_ITERATIONS):
        frequency -= (times * (products * np.exp(1j * frequency * times)).imag).sum() / curvature
    return float(hbar * frequency)
