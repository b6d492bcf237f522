"""Units, and files as people save them."""

import re
import tomllib

import pytest

import hkverify as hk
from hkverify import units
from hkverify.problem_file import schema
from hkverify.problem_file.decoding import parse_toml

TEXT = """\
[potential]  # H–Cl, roughly
depth = "4.6 eV"
decay = "1.9 1/Å"
[initial]
q = [-0.1]
omega = "2990 cm^-1"
[propagation]
dt = "0.2 fs"
steps = 10
trajectories = 1000000
sampling = "husimi"
[observe.autocorrelation]
"""
SAVED = {
    "utf-8 with a mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 without a mark": TEXT.encode("utf-16-be"),
    "utf-32": TEXT.encode("utf-32"),
    "windows-1252": TEXT.encode("cp1252"),
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "cr": TEXT.replace("\n", "\r").encode(),
    "upper case": TEXT.upper().encode(),
    "count as a float": TEXT.replace("1000000", "1e6").encode(),
    "typographic minus": TEXT.replace("-", "−").encode(),
    "curly quotes": re.sub('"(.*)"', r"“\1”", TEXT).encode(),
    "no-break spaces": TEXT.replace(" ", "\u00a0").encode(),
    "decomposed Å": TEXT.replace("Å", "A\u030a").encode(),
}


@pytest.mark.parametrize("name", SAVED)
def test_saved_differently_reads_the_same(tmp_path, name):
    def read(data):
        return schema.parse(parse_toml(data, tmp_path / "file"))

    assert read(SAVED[name]) == read(TEXT.encode())


def test_with_unit_mass_a_width_may_be_a_frequency():
    by_width, by_frequency = (
        schema.parse(tomllib.loads(TEXT.replace("omega", key))).initial
        for key in ("gamma", "omega")
    )
    assert by_width.gamma == by_frequency.omega


@pytest.mark.parametrize(
    ("text", "kind", "value"),
    [
        *[(f"219474.63 {unit}", "energy", 1) for unit in ("cm^-1", "cm-1", "1/cm", "cm⁻¹", "/cm")],
        ("27.211386 eV", "energy", 1),
        ("27211.386meV", "frequency", 1),
        ("627.50947 kcal/mol", "energy", 1),
        ("2625.4996 kJ mol^-1", "energy", 1),
        ("6579.6839 THz", "frequency", 1),
        ("0.024188843 fs", "time", 1),
        ("−0.52917721 Å", "length", -1),
        ("52.917721 pm", "length", 1),
        ("1 amu", "mass", 1822.8885),
        ("1 Å^-1", "inverse length", 0.52917721),
        ("1 eV/Å²", "force constant", 0.52917721**2 / 27.211386),
        ("1 cm^-1/A^2", "force constant", 0.52917721**2 / 219474.63),
        ("1 amu*Å/fs", "momentum", 1822.8885 * 0.024188843 / 0.52917721),
        ("2 a.u.", "time", 2),
        ("315775.02 K", "energy", 1),
        ("1 g/mol", "mass", 1822.8885),
        ("1d-3 kg mol^-1", "mass", 1822.8885),
        ("2.4188843D-2fs", "time", 1),
        ("2e-1", "mass", 0.2),
    ],
)
def test_units(text, kind, value):
    assert units.quantity(text, kind) == pytest.approx(value, rel=2e-7)  # eight digits are given


@pytest.mark.parametrize(
    "text", ["1 MeV", "1 fs", "1 eV/Å", "1,5 eV", "eV", "1 eV 2", "1 eV^22", "1 THz"]
)
def test_no_energy(text):
    with pytest.raises(ValueError, match=r"unit|comma|quantity"):
        units.quantity(text, "energy")


def test_units_do_not_follow_scipys_constants():
    # Stored checkpoints hold these very numbers.
    found = [hk.atomic(text) for text in ("1 eV", "1 Å", "1 fs", "1 amu", "1 cm^-1")]
    assert found == [
        0.03674932217566422,
        1.8897261259077824,
        41.341373335170154,
        1822.8884862827601,
        4.556335252913159e-06,
    ]


def test_atomic_takes_a_quantity_or_a_unit_alone():
    assert hk.atomic("0.2 fs") == pytest.approx(0.2 * hk.atomic("fs"))
    assert hk.atomic("1/cm") == hk.atomic("cm⁻¹") == pytest.approx(1 / 219474.63)
    assert hk.atomic("1/Å") == pytest.approx(0.52917721)
    for wrong in "", "furlong", 0.2:
        with pytest.raises((ValueError, TypeError)):
            hk.atomic(wrong)


@pytest.mark.parametrize("text", ["1 MeV", "1 GHz", "1 keV", "1 kJ", "1 ms", "1 mp"])
def test_no_hint_leads_to_another_unit(text):
    with pytest.raises(ValueError, match=r"unknown unit '\w+'$"):
        hk.atomic(text)
