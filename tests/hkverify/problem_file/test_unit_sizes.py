"""Every unit has its size and its kind, by values typed from the CODATA table."""

import math

import pytest

from hkverify import units

HARTREE_IN_EV, BOHR_IN_PM, TIME_IN_AS = 27.211386, 52.917721, 24.188843
#: How many of each unit make one atomic unit.
SIZES = {
    "energy": {
        "hartree Eh Ha": 1,
        "eV": HARTREE_IN_EV,
        "meV": 1e3 * HARTREE_IN_EV,
        "cm^-1": 219474.63,
        "kJ/mol": 2625.4996,
        "kcal/mol": 627.50947,
    },
    "length": {
        "bohr a0": 1,
        "pm": BOHR_IN_PM,
        "Å A Ang angstrom ångström": BOHR_IN_PM / 100,
        "nm": BOHR_IN_PM / 1000,
    },
    "time": {"as": TIME_IN_AS, "fs": TIME_IN_AS / 1e3, "ps": TIME_IN_AS / 1e6},
    "mass": {"me": 1, "amu u Da": 5.4857991e-4},
    "frequency": {"THz": 1e6 / (2 * math.pi * TIME_IN_AS)},
}
#: A product of atomic units for each kind.
PRODUCTS = {
    "pure number": "bohr/a0",
    "inverse length": "/bohr",
    "frequency": "Eh/me/bohr^2*fs",
    "momentum": "me*bohr/fs",
    "force constant": "Eh/bohr^2",
    "width (mass times frequency)": "me/fs",
    "action": "Eh*fs",
}


@pytest.mark.parametrize("kind", SIZES)
def test_sizes(kind):
    sizes = {name: size for names, size in SIZES[kind].items() for name in names.split()}
    found = {name: units.quantity(f"{size!r} {name}", kind) for name, size in sizes.items()}
    assert found == pytest.approx(dict.fromkeys(sizes, 1), rel=5e-8)  # eight digits are given


@pytest.mark.parametrize("kind", PRODUCTS)
def test_a_product_of_units_is_of_one_kind_only(kind):
    assert units.quantity(f"1 {PRODUCTS[kind]}", kind) > 0
    for other in units.KINDS.keys() - {kind}:
        with pytest.raises(ValueError, match="has a unit of"):
            units.quantity(f"1 {PRODUCTS[kind]}", other)
