"""Every unit has its size and its kind, by values typed from the CODATA table."""

import math

import pytest

from hkverify import units
from hkverify.units import KINDS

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
    for other in KINDS.keys() - {kind}:
        with pytest.raises(ValueError, match="has a unit of"):
            units.quantity(f"1 {PRODUCTS[kind]}", other)


#: Spellings of one unit each, and its size by the CODATA table.
SPELLINGS = {
    "kJ*ps/mol, kJ ps mol^-1, ps kJ/mol, kJ/mol*ps, (kJ/mol) ps, kJ·ps·mol⁻¹, kJ.ps.mol-1, "
    "mol^-1 ps kJ, kJ ps per mole, kJmol-1 ps, kilojoules/mole picoseconds, g nm^2/(mol ps), "
    "amu-nm**2/ps, kJ/(mol/ps), kJ [mol ps^{-1}]^{-1}": 1e6 / TIME_IN_AS / 2625.4996,
    "g*nm/ps/mol, nm g/(ps mol), daltons nanometers per picosecond, u nm ps-1": (
        TIME_IN_AS / 1e3 / BOHR_IN_PM / 5.4857991e-4
    ),
    "J s, Js, joule seconds, kg m^2/s, N m s": 1 / 1.0545718e-34,
    "hbar, ħ, ℏ, hartrees hbar/E_h, bohrs/a_0, radians, atomic units, a.u": 1,
    "deg, degrees, °, º, Degrees": math.pi / 180,
    "mdyn/Å, aJ/Angstroms^2": 100 / 1556.8931,
    "sqrt(amu), amu^(1/2), amu^0.5, amu^1/2, 1/amu^-0.5": 5.4857991e-4**-0.5,
    "wavenumbers, (cm-1), (1/cm), cm^(-1), per cm": 1 / 219474.63,
}


@pytest.mark.parametrize("spellings", SPELLINGS)
def test_a_compound_unit_in_any_order_and_spelling(spellings):
    found = {name: units.atomic(name) for name in spellings.split(", ")}
    assert found == pytest.approx(dict.fromkeys(found, SPELLINGS[spellings]), rel=1e-7)


def test_released_compound_units_keep_their_bits():
    # Stored checkpoints hold these very numbers.
    texts = "2000 kJ/mol/nm^2", "1.008 g/mol", "3 kcal mol^-1 Å^-3", "7 1/cm/A^2", "2 amu*Å/fs"
    assert [units.atomic(text) for text in texts] == [
        0.0021331446094936804,
        1837.471592240814,
        0.0007084421062735334,
        8.931326727554996e-06,
        166.64951931891812,
    ]


@pytest.mark.parametrize(
    "text",
    ["eVs", "eV/mol", "kJ*mol", "(eV", "eV)", "()", "eV/", "eV//fs", "-eV", "(m^9)^9", "MeVs"],
)
def test_what_is_no_unit(text):
    with pytest.raises(ValueError, match=r"unit|not finite"):
        units.atomic(f"1 {text}")
