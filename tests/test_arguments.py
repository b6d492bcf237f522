"""Where an argument stops being accepted, a word being a typing error, and a repr a listing."""

import numpy as np
import pytest

from hkverify import machine, texts, validate
from tests.small import ABOVE, BELOW, same, states_numbers


def test_a_matrix_is_symmetric_to_rounding_and_then_exactly():
    for sign in 1, -1:
        found = validate.symmetric("it", [[-30, 0.2], [0.2 + sign * 2.9e-11, 1]])
        assert found[0, 1] == found[1, 0]
        same(found[0, 1] - 0.2, sign * 1.45e-11, 1e-4)
        with pytest.raises(ValueError, match="must be symmetric"):
            validate.symmetric("it", [[-30, 0.2], [0.2 + sign * 3.1e-11, 1]])
    for shape in (2, 3), (3, 2), (2, 2, 2):
        with pytest.raises(ValueError, match="square matrix"):
            validate.symmetric("it", np.ones(shape))


@pytest.mark.parametrize(
    ("what", "limit"), [("dimensions", 2000), ("steps", 10**13), ("energies", 10**6)]
)
def test_a_size_may_reach_its_limit(what, limit):
    assert validate.within_limit("it", limit, what) == limit
    with pytest.raises(ValueError, match=what):
        validate.within_limit("it", limit + 1, what)


def test_memory_may_be_filled_and_a_refusal_names_both_sizes(monkeypatch):
    monkeypatch.setattr(machine, "usable_memory", lambda: 2.5e9)
    validate.fits_in_memory("it", 2.5e9 * BELOW)
    for size in 2.5 * ABOVE, 70:
        with pytest.raises(ValueError, match="memory") as refusal:
            validate.fits_in_memory("it", size * 1e9)
        states_numbers(str(refusal.value), size, 2.5, digits=3)


def test_lengths_that_are_too_short_or_too_long_are_refused_alike():
    for masses in [1, 2], [1, 2, 3, 4]:
        with pytest.raises(ValueError, match=f"{len(masses)} coordinates, but the state has 3"):
            validate.masses(masses, 3)
    same(validate.masses(1e-9, 3), [1e-9] * 3)


@pytest.mark.parametrize(
    ("typed", "name", "suggested"),
    [
        ("eVV", "eV", True),
        ("sf", "fs", False),
        ("aum", "amu", True),
        ("mau", "amu", True),
        ("amus", "amu", False),
        ("bohrs", "bohr", True),
        ("bohx", "bohr", False),
        ("gama1", "gamma", False),
        ("omegax", "omega", True),
        ("omegx", "omega", False),
        ("enxrgy", "energy", True),
    ],
)
def test_the_shorter_a_name_the_fewer_slips_count_as_typing_errors(typed, name, suggested):
    assert bool(texts.did_you_mean(typed, [name])) == suggested


def test_a_repr_lists_short_arrays_and_texts():
    def shown(value):
        return texts.short_repr(1, kind="hidden", x=value).removeprefix("int(x=")[:-1]

    assert [shown(np.zeros(n, int)) for n in (19, 20)] == [str([0] * 19), "<array (20,)>"]
    assert [len(shown("a" * n)) for n in (197, 198)] == [199, 61]
