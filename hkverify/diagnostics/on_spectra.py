"""The caveat on a spectrum that is not the one that was asked for."""

from hkverify.diagnostics.caveat import Caveat, Code
from hkverify.observables.spectrum import Spectrum

#: A run of this many damping times never rings.
_DAMPING_TIMES = 3


def ringing(spectrum: Spectrum) -> list[Caveat]:
    if spectrum.too_long is None:
        return []
    time = spectrum.units.time
    end = spectrum.transform.times[-1]
    text = (
        f"the damping time {time(spectrum.too_long)} would make each line ring with false ones, in "
        f"a run that ends at {time(end)}. So the spectrum has the default, "
        f"{time(spectrum.transform.tau)}. Take a damping_time of at most "
        f"{time(end / _DAMPING_TIMES)}, or run until {time(_DAMPING_TIMES * spectrum.too_long)}"
    )
    return [Caveat(Code.RINGING, text)]
