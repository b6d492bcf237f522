"""A formula's Hessian has only the entries that it needs: they decide how work grows with D."""

import numpy as np

import hkverify as hk


def test_zeros_are_left_out_and_nothing_else():
    potential = hk.Expression("x^4 + y^2 + z^2 - y*z", ["x", "y", "z"])
    hessian = potential.terms(list(np.ones((3, 1))), np).hessian
    found = {pair: np.ravel(entry).item() for pair, entry in hessian.items()}
    assert found == {(0, 0): 12, (1, 1): 2, (1, 2): -1, (2, 2): 2}
