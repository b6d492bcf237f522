"""The method's integrals, evaluated numerically in arbitrary precision.

Every function returns an mpmath number that is good to `digits` digits; for an oscillating
integrand they count from the integral of its modulus. Floats are taken at their exact binary
value, and mpmath's global precision is left alone. D = 1 unless there is a `dimension`.
"""

import math

import mpmath as mp

from reference._arguments import require_count, require_positive, require_real
from reference._integrate import gaussian_integral, line_integral

_GUARD_DIGITS = 10


def overlap(
    bra: tuple[float, float, float],
    ket: tuple[float, float, float],
    *,
    hbar: float = 1.0,
    digits: int = 30,
) -> mp.mpc:
    """Return ⟨bra|ket⟩ of two Gaussians, each given as (q, p, γ), by integrating over x."""
    require_positive(hbar=hbar)
    for name, state in (("bra", bra), ("ket", ket)):
        if len(state) != 3:
            raise ValueError(f"{name} must be (q, p, gamma), got {state!r}")
        require_real(**{f"q of {name}": state[0], f"p of {name}": state[1]})
        require_positive(**{f"gamma of {name}": state[2]})
    with _precision(digits):
        left, right = _exact(*bra, hbar), _exact(*ket, hbar)

        def exponent(x: mp.mpf) -> mp.mpc:
            return mp.conj(_log_gaussian(x, *left)) + _log_gaussian(x, *right)

        return mp.mpc(gaussian_integral(exponent, 1, digits))


def density_norm(a: float, *, gamma: float, hbar: float = 1.0, digits: int = 30) -> mp.mpf:
    """Return ∫ρ_a dq dp for ρ_a = exp(−(γq² + p²/γ)/aħ)/(aπħ); the measure is dz, not dν."""
    require_positive(a=a, gamma=gamma, hbar=hbar)
    with _precision(digits):
        a, gamma, hbar = _exact(a, gamma, hbar)
        over_q = gaussian_integral(lambda q: -gamma * q**2 / (a * hbar), 1, digits)
        over_p = gaussian_integral(lambda p: -(p**2) / (gamma * a * hbar), 1, digits)
        return over_q * over_p / (a * mp.pi * hbar)


def overlap_moment(
    power: float, *, gamma: float, hbar: float = 1.0, radius: float = math.inf, digits: int = 30
) -> mp.mpf:
    """Return ∫|⟨g_z|g_z₀⟩|^power dν over |α| ≤ radius, or infinity where that diverges.

    Power 1 normalises the sqrt-Husimi density, 2 the Husimi density, and 0 gives the second
    moment of the Husimi weight.
    """
    require_real(power=power)
    require_positive(gamma=gamma, hbar=hbar)
    if radius != math.inf:
        require_positive(radius=radius)
    with _precision(digits):
        if radius == math.inf and power <= 0:
            return mp.inf
        power, gamma, hbar, radius = _exact(power, gamma, hbar, radius)
        q_unit, p_unit = mp.sqrt(2 * hbar / gamma), mp.sqrt(2 * hbar * gamma)

        def ring(r: mp.mpf) -> mp.mpf:
            # The overlap is constant on the ellipse |α| = r, of area π·q_unit·p_unit·r².
            modulus = mp.exp(_log_overlap(r * q_unit, 0, 0, 0, gamma, hbar).real)
            return modulus**power * q_unit * p_unit * r / hbar

        bulk = min(radius / 2, 4 / mp.sqrt(power)) if power > 0 else radius / 2
        return line_integral(ring, [0, bulk, radius], digits)


def initial_variance(a: float, dimension: int, *, digits: int = 30) -> mp.mpf:
    """Return the variance ∫|⟨g_z|g_z₀⟩|²/ρ_a dν − 1 at t = 0, which is infinite for a ≤ 2."""
    require_positive(a=a)
    require_count(1, dimension=dimension)
    with _precision(digits):
        if a <= 2:
            return mp.inf
        (a,) = _exact(a)
        peak = dimension * a / (a - 2)

        def shell(scaled: mp.mpf) -> mp.mpf:
            # With u = |α|², dν = u^(D−1) du/(D−1)!.
            u = peak * scaled
            density = (2 / a) ** dimension * mp.exp(-2 * u / a)
            return mp.exp(-u) / density * u ** (dimension - 1) / mp.factorial(dimension - 1)

        return peak * line_integral(shell, [0, 1, 4, mp.inf], digits) - 1


def harmonic_variance(
    t: float, *, gamma: float, omega: float, mass: float = 1.0, digits: int = 30
) -> mp.mpf:
    """Return the sqrt-Husimi variance ∫|R|²|⟨g_z|g_z₀⟩|²/ρ dν − 1 in V = mω²x²/2."""
    require_real(t=t)
    require_positive(gamma=gamma, omega=omega, mass=mass)
    # ρ is the modulus of the overlap over this integral, and R does not depend on z.
    total = overlap_moment(1, gamma=gamma, digits=digits)
    with _precision(digits):
        t, gamma, omega, mass = _exact(t, gamma, omega, mass)
        return abs(_prefactor(omega * t, gamma, mass * omega)) ** 2 * total**2 - 1


def herman_kluk_harmonic(
    x: float,
    t: float,
    *,
    q: float,
    p: float,
    gamma: float,
    omega: float,
    mass: float = 1.0,
    hbar: float = 1.0,
    digits: int = 30,
) -> mp.mpc:
    """Return ∫R·exp(iS/ħ)·⟨g_z|g_z₀⟩·g_z(t)(x) dν in V = mω²x²/2, with z₀ = (q, p)."""
    require_real(x=x, t=t, q=q, p=p)
    require_positive(gamma=gamma, omega=omega, mass=mass, hbar=hbar)
    with _precision(digits):
        x, t, q, p, gamma, omega, mass, hbar = _exact(x, t, q, p, gamma, omega, mass, hbar)
        cos, sin, b = mp.cos(omega * t), mp.sin(omega * t), mass * omega

        def exponent(q_0: mp.mpf, p_0: mp.mpf) -> mp.mpc:
            q_t, p_t = q_0 * cos + p_0 * sin / b, p_0 * cos - b * q_0 * sin
            phase = mp.mpc(0, (q_t * p_t - q_0 * p_0) / (2 * hbar))
            weight = _log_overlap(q_0, p_0, q, p, gamma, hbar)
            return phase + weight + _log_gaussian(x, q_t, p_t, gamma, hbar)

        integral = gaussian_integral(exponent, 2, digits) / (2 * mp.pi * hbar)
        return _prefactor(omega * t, gamma, b) * integral


def _precision(digits: int) -> mp.ctx_mp.PrecisionManager:
    require_count(1, digits=digits)
    return mp.workdps(digits + _GUARD_DIGITS)


def _exact(*values: float) -> list[mp.mpf]:
    return [mp.mpmathify(value) for value in values]


def _log_gaussian(x: mp.mpf, q: mp.mpf, p: mp.mpf, gamma: mp.mpf, hbar: mp.mpf) -> mp.mpc:
    y = x - q
    return mp.mpc(mp.log(gamma / (mp.pi * hbar)) / 4 - gamma * y**2 / (2 * hbar), p * y / hbar)


def _log_overlap(
    q: mp.mpf, p: mp.mpf, q_0: mp.mpf, p_0: mp.mpf, gamma: mp.mpf, hbar: mp.mpf
) -> mp.mpc:
    """Return log ⟨g_z|g_z₀⟩ for equal widths."""
    distance = gamma * (q - q_0) ** 2 + (p - p_0) ** 2 / gamma
    return mp.mpc(-distance / (4 * hbar), (p + p_0) * (q - q_0) / (2 * hbar))


def _prefactor(angle: mp.mpf, gamma: mp.mpf, b: mp.mpf) -> mp.mpc:
    """Return R from the determinant formula, for ωt = angle and mω = b."""
    m_qq = m_pp = mp.cos(angle)
    m_qp, m_pq = mp.sin(angle) / b, -b * mp.sin(angle)
    determinant = mp.mpc(m_qq + m_pp, m_pq / gamma - m_qp * gamma) / 2
    # The determinant stays within a quarter turn of e^(−iωt), which fixes the branch.
    return mp.sqrt(determinant * mp.expj(angle)) * mp.expj(-angle / 2)
