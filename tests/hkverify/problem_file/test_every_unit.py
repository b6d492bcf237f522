"""Each unit that has a name, against SciPy's constants."""

import math

import pytest
from scipy import constants as si

from hkverify import units

MOLE = si.Avogadro
IN_SI = {
    "energy": {
        "hartree": si.value("Hartree energy"),
        "mEh": si.value("Hartree energy") * si.milli,
        "eV": si.eV,
        "meV": si.milli * si.eV,
        "cm^-1": si.value("inverse meter-joule relationship") / si.centi,
        "K": si.Boltzmann,
        "kJ/mol": si.kilo / MOLE,
        "kcal/mol": si.kilo * si.calorie / MOLE,
        "J/mol": 1 / MOLE,
        "J": 1,
        "aJ": si.atto,
    },
    "length": {
        "bohr": si.value("Bohr radius"),
        "Å": si.angstrom,
        "nm": si.nano,
        "pm": si.pico,
        "cm": si.centi,
        "m": 1,
    },
    "time": {"as": si.atto, "fs": si.femto, "ps": si.pico, "s": 1},
    "mass": {
        "me": si.m_e,
        "amu": si.atomic_mass,
        "g/mol": si.gram / MOLE,
        "kg/mol": 1 / MOLE,
        "g": si.gram,
        "kg": 1,
    },
    "force": {"N": 1, "mdyn": si.milli * si.dyne},
    "action": {"hbar": si.hbar, "Js": 1},
}
OTHERS = {
    "THz": 2 * math.pi * si.tera * si.value("atomic unit of time"),
    "rad": 1,
    "deg": si.degree,
}
#: Editions of the CODATA table differ by about a tenth of this.
EDITIONS = 2e-8


@pytest.mark.parametrize("kind", IN_SI)
def test_each_unit_has_its_size_and_its_kind(kind):
    found = {name: units.quantity(f"1 {name}", kind) for name in IN_SI[kind]}
    atomic = si.value(f"atomic unit of {kind}")
    expected = {name: size / atomic for name, size in IN_SI[kind].items()}
    assert found == pytest.approx(expected, rel=EDITIONS, abs=0)


def test_the_other_units_and_that_none_is_left_out():
    assert {name: units.atomic(name) for name in OTHERS} == pytest.approx(OTHERS, rel=EDITIONS)
    assert len({*units._UNITS.values()}) == len(OTHERS) + sum(map(len, IN_SI.values()))
