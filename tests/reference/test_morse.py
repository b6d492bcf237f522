import numpy as np
import pytest
from scipy.linalg import circulant

from reference import morse

EPS = np.finfo(float).eps
WELL = {"depth": 3.7, "decay": 0.6, "v_eq": -0.4}


def test_levels_are_all_bound_eigenvalues_on_a_grid():
    mass, hbar = 1.7, 0.8
    # The last state decays like exp(−0.53x), so the box shifts it by less than rounding.
    x = np.linspace(-5, 40, 450)
    k = 2 * np.pi * np.fft.fftfreq(x.size, x[1] - x[0])
    kinetic = circulant(np.fft.ifft((hbar * k) ** 2 / (2 * mass)).real)
    energies = np.linalg.eigvalsh(kinetic + np.diag(morse.potential(q_eq=0.3, **WELL)(x)[0]))
    bound = energies[energies < WELL["v_eq"] + WELL["depth"]]
    # A symmetric eigensolver errs by a small multiple of ε‖H‖.
    assert morse.levels(mass=mass, hbar=hbar, **WELL) == pytest.approx(
        bound, abs=10 * EPS * energies[-1]
    )


def test_a_shallow_well_binds_nothing():
    assert morse.levels(depth=0.1, decay=1.0).size == 0


def test_derivatives_match_central_differences():
    potential, x, h = morse.potential(q_eq=0.3, **WELL), np.linspace(-1, 6, 15), 1e-5
    differences = (np.array(potential(x + h)) - potential(x - h)) / (2 * h)
    # V and its first four derivatives stay below 40: truncation h²/6 and rounding ε/h.
    assert np.abs(differences[:2] - potential(x)[1:]).max() < 40 * (h**2 / 6 + EPS / h)


@pytest.mark.parametrize("function", [morse.levels, morse.potential])
@pytest.mark.parametrize(("name", "value"), [("depth", 0), ("decay", -1), ("v_eq", np.inf)])
def test_bad_arguments_are_named(function, name, value):
    with pytest.raises(ValueError, match=f"^{name} "):
        function(**{**WELL, name: value})
