"""Symmetric compositions of the Störmer–Verlet step. `engines/plain/verlet.py` takes them."""

# The coefficients of the two schemes that are cited below.
_SUZUKI = 1 / (4 - 4 ** (1 / 3))
_KAHAN_LI = (0.39216144400731414, 0.33259913678935944, -0.70624617255763936, 0.08221359629355080)

#: A step is one Verlet stage for each of these fractions of dt. Some run backwards in time.
STAGES: dict[str, tuple[float, ...]] = {
    "verlet": (1.0,),
    # Suzuki, Phys. Lett. A 146, 319 (1990).
    "order4": (_SUZUKI, _SUZUKI, 1 - 4 * _SUZUKI, _SUZUKI, _SUZUKI),
    # Kahan and Li, Math. Comp. 66, 1089 (1997), the scheme s9odr6a.
    "order6": (*_KAHAN_LI, 1 - 2 * sum(_KAHAN_LI), *_KAHAN_LI[::-1]),
}
#: The error over a given time falls as dt to this power; see `engines/step_error.py`.
ORDERS = {"verlet": 2, "order4": 4, "order6": 6}
#: "exact" is the closed form for a harmonic potential, which has neither stages nor an order.
INTEGRATORS = (*STAGES, "exact")
