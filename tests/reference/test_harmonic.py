import numpy as np
import pytest
from scipy.integrate import solve_ivp

from reference import harmonic, states

OMEGA, MASS, HBAR, GAMMA = 1.3, 0.8, 0.6, 2.9
OSCILLATOR = {"omega": OMEGA, "mass": MASS}
STATE = {"q": 0.7, "p": -0.9, "gamma": GAMMA, "hbar": HBAR}
X = np.linspace(-12, 12, 512, endpoint=False)
# Twelve periods, with every half period: a wrong branch would jump there.
TIMES = np.arange(-8, 89) * np.pi / (4 * OMEGA)
# ωt reaches 70 and the exponents 10; both multiply the rounding error.
ROUNDING = 1e3 * np.finfo(float).eps


def test_classical_forms_solve_their_equations_of_motion():
    def rate(_, y):
        q, p, _, qq, qp, pq, pp = y
        k = MASS * OMEGA**2
        lagrangian = p**2 / (2 * MASS) - k * q**2 / 2
        return p / MASS, -k * q, lagrangian, pq / MASS, pp / MASS, -k * qq, -k * qp

    t = np.linspace(0, 40, 23)
    run = solve_ivp(rate, (0, 40), [0.7, -0.9, 0, 1, 0, 0, 1], "DOP853", t, rtol=1e-12, atol=1e-12)
    closed = [
        *harmonic.trajectory(t, q=0.7, p=-0.9, **OSCILLATOR),
        harmonic.action(t, q=0.7, p=-0.9, **OSCILLATOR),
        *harmonic.stability(t, **OSCILLATOR).reshape(-1, 4).T,
    ]
    # The local tolerance adds up over the evaluations.
    assert np.abs(closed - run.y).max() < 1e-12 * run.nfev


def test_wavefunction_starts_as_the_gaussian():
    psi = harmonic.wavefunction(X, 0.0, **STATE, **OSCILLATOR)
    assert np.abs(psi - states.gaussian(X, **STATE)).max() < ROUNDING


def test_wavefunction_solves_the_schrodinger_equation():
    k, h = 2 * np.pi * np.fft.fftfreq(X.size, X[1] - X[0]), 1e-5

    def generator(psi):
        kinetic = np.fft.ifft((HBAR * k) ** 2 / (2 * MASS) * np.fft.fft(psi))
        return (kinetic + MASS * OMEGA**2 * X**2 / 2 * psi) / (1j * HBAR)

    for t in TIMES:
        before, psi, after = (
            harmonic.wavefunction(X, t + shift, **STATE, **OSCILLATOR) for shift in (-h, 0, h)
        )
        residual = (after - before) / (2 * h) - generator(psi)
        # A central difference errs by h²ψ‴/6, and by rounding over h.
        third = states.norm(generator(generator(generator(psi))), X)
        assert states.norm(residual, X) < h**2 * third / 6 + ROUNDING / h


def test_autocorrelation_is_the_overlap_of_the_wavefunctions():
    psi = np.array([harmonic.wavefunction(X, t, **STATE, **OSCILLATOR) for t in TIMES])
    overlaps = psi @ states.gaussian(X, **STATE).conj() * (X[1] - X[0])
    closed = harmonic.autocorrelation(TIMES, **STATE, **OSCILLATOR)
    assert np.abs(closed - overlaps).max() < ROUNDING


def test_prefactor_is_the_unwrapped_root_of_the_determinant():
    t = np.linspace(0, 50, 2001)
    (qq, qp), (pq, pp) = harmonic.stability(t, **OSCILLATOR).transpose(1, 2, 0)
    determinant = (qq + pp - 1j * qp * GAMMA + 1j * pq / GAMMA) / 2
    root = np.sqrt(np.abs(determinant)) * np.exp(0.5j * np.unwrap(np.angle(determinant)))
    assert np.abs(harmonic.prefactor(t, gamma=GAMMA, **OSCILLATOR) - root).max() < ROUNDING


@pytest.mark.parametrize(
    ("name", "value"),
    [("omega", 0), ("mass", -1), ("gamma", np.nan), ("hbar", 0), ("t", [1, 2]), ("p", 1j)],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises(ValueError, match=f"^{name} "):
        harmonic.wavefunction(X, **{"t": 1.0, **STATE, **OSCILLATOR, name: value})
