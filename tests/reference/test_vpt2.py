import numpy as np
import pytest

from reference import basis, vpt2


def test_it_is_exact_for_the_quartic_part_of_a_morse_curve():
    omega, chi = 1.3, 0.01
    decay = np.sqrt(2 * chi)
    constants = {(0, 0, 0): -3 * omega * decay, (0, 0, 0, 0): 7 * omega * decay**2}
    filling = np.arange(4) + 0.5
    found = vpt2.levels([(n,) for n in range(4)], omega=omega, constants=constants)
    np.testing.assert_allclose(found, omega * (filling - chi * filling**2), rtol=1e-13)


def test_its_distance_from_the_basis_solver_is_of_fourth_order():
    omega, states = [1.0, 1.57], [(0, 0), (1, 0), (0, 1), (1, 1)]

    def distances(size):
        constants = {(0, 0, 1): 2 * size, (1, 1, 1): -3 * size, (0, 0, 1, 1): 4 * size**2}
        terms = {(2, 1): size, (0, 3): -size / 2, (2, 2): size**2}
        energies, weights = basis.levels(omega=omega, terms=terms, cutoff=12)
        truth = [energies[weights[state].argmax()] for state in states]
        return vpt2.levels(states, omega=omega, constants=constants) - truth

    # The sixth order adds a share of about size² times a few hundred.
    np.testing.assert_allclose(distances(0.004) / distances(0.002), 16, rtol=0.01)


@pytest.mark.parametrize(
    ("states", "constants", "text"),
    [
        ([(0, 1)], {(0, 0, 1): 0.1}, "exact resonance"),
        ([(0, 0)], {(0, 0, 0, 0, 1): 0.1}, "cubic or quartic"),
        ([(0,)], {}, "2 numbers of quanta"),
    ],
)
def test_what_it_refuses(states, constants, text):
    with pytest.raises(ValueError, match=text):
        vpt2.levels(states, omega=[1.0, 2.0], constants=constants)
