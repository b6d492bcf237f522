"""`hkverify levels` on a geometry, on a program's file, and on a log named by `table`."""

import ase.build
import numpy as np
import pandas as pd
import pytest

import hkverify as hk
from hkverify.cli import main
from tests import program_files
from tests.real_molecules import job_of, matched
from tests.triatomics import WATER, WAVENUMBER

pytestmark = pytest.mark.usefixtures("unrendered")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def exact_transitions(table):
    exact = WATER.exact()
    true = matched(table["transition (cm^-1)"].to_numpy() * WAVENUMBER, exact)
    return (exact.energies - exact.energies[0])[true] / WAVENUMBER


def test_a_geometry_gives_its_table_its_spectrum_and_its_forces(tmp_path, capsys, rendered):
    ase.build.molecule("H2O").write("water.xyz")
    command = ["levels", "water.xyz", "--calculator", "GFN2-xTB", "--out", "out"]
    assert main(command) == 0
    assert "km/mol" in capsys.readouterr().out
    table = pd.read_csv("out/levels.csv")
    spectrum = pd.read_csv("out/levels_spectrum.csv").to_numpy()
    assert np.trapezoid(spectrum[:, 1], spectrum[:, 0]) == pytest.approx(table["intensity"].sum())
    assert (tmp_path / "out/levels_spectrum.png").read_bytes().startswith(b"\x89PNG")
    stored = hk.load("out/result.npz").to_dataframe()
    np.testing.assert_allclose(stored["intensity_total_error"], table["intensity_total_error"])

    forces = (tmp_path / "out/forces.sqlite").read_bytes()
    assert main(command) == main([*command, "--quanta", "0", "--overwrite"]) == 0
    assert (tmp_path / "out/forces.sqlite").read_bytes() == forces


@pytest.mark.parametrize("name", ["water.log", "water.out", "water.fchk"])
def test_an_anharmonic_job_gives_the_molecules_levels(name, tmp_path):
    write = program_files.fchk_text if name.endswith("fchk") else program_files.log_text
    (tmp_path / name).write_text(write(job_of(WATER)))
    assert main(["levels", name, "--out", "out"]) == main(["levels", "out/input.toml"]) == 0
    table = pd.read_csv("out/levels.csv")
    np.testing.assert_allclose(table["transition (cm^-1)"], exact_transitions(table), atol=5)


def test_a_whole_log_named_by_table_is_the_molecule_in_the_logs_own_order(tmp_path, capsys):
    text = program_files.log_text(job_of(WATER))
    (tmp_path / "water.log").write_text(text)
    (tmp_path / "bare.log").write_text(text[text.index("QUADRATIC FORCE") - 20 :].lstrip(": \n"))
    for name in "water", "bare":
        problem = f'[potential]\ntable = "{name}.log"\nconvention = "derivatives"\n'
        (tmp_path / f"{name}.toml").write_text(problem)
        assert main(["levels", f"{name}.toml", "--out", name]) == 0
        assert ("solved as given" in capsys.readouterr().out) == (name == "bare")
    whole, bare = (pd.read_csv(f"{name}/levels.csv") for name in ("water", "bare"))
    np.testing.assert_allclose(whole["transition (cm^-1)"], exact_transitions(whole), atol=5)
    assert np.abs(bare["transition (cm^-1)"] - exact_transitions(bare)).max() > 10
    harmonic = [table["harmonic (cm^-1)"] for table in (whole, bare)]
    np.testing.assert_allclose(*harmonic, atol=0.1)


@pytest.mark.parametrize(
    ("file", "flags", "complaint"),
    [
        ("water.xyz", [], "name a calculator"),
        ("water.xyz", ["--calculator", "os.system"], "no calculator is named"),
        ("notes.txt", ["--calculator", "xtb"], "ASE cannot read a geometry"),
        ("named.toml", [], "unknown key 'calculator'"),
        ("well.toml", ["--calculator", "xtb"], "a calculator needs a geometry"),
    ],
)
def test_a_mistake_is_named(file, flags, complaint, tmp_path, capsys):
    ase.build.molecule("H2O").write("water.xyz")
    (tmp_path / "notes.txt").write_text("water, one mole\n")
    (tmp_path / "named.toml").write_text(
        '[potential]\nmolecule = "water.xyz"\ncalculator = "xtb"\n'
    )
    (tmp_path / "well.toml").write_text("[potential]\nomega = 1\n")
    assert main(["levels", file, "--out", "out", *flags]) == 2
    assert complaint in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
