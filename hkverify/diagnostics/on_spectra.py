"""The caveat on a spectrum that is not the one that was asked for."""

from hkverify.diagnostics.caveat import Caveat, Code
from hkverify.observables.spectrum import Spectrum


def ringing(spectrum: Spectrum) -> list[Caveat]:
    """For a spectrum that has another damping time than was asked for."""
    if spectrum.too_long is None:
        return []
    time = spectrum.units.time
    end = spectrum.transform.times[-1]
    # A run of three damping times never rings.
    text = (
        f"the damping time {time(spectrum.too_long)} would make each line ring with false ones, in "
        f"a run that ends at {time(end)}. So the spectrum has the default, "
        f"{time(spectrum.transform.tau)}. Take a damping_time of at most "
        f"{time(end / 3)}, or run until {time(3 * spectrum.too_long)}"
    )
    return [Caveat(Code.RINGING, text)]
