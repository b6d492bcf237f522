"""`--set`: the figures with other values than the paper's."""

import json
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import hkverify as hk
from reference import harmonic, split_operator, states
from reproduce import grids, paper, plots
from reproduce.__main__ import main
from reproduce.experiments import morse
from reproduce.figures import FIGURES
from reproduce.parameters import TAKES
from reproduce.resume import Lab
from reproduce.study import Study
from reproduce.variants import variant
from tests.reproduce.deliveries import COMMITTED, DIGITS, csv_name, morse_potential
from tests.support import doubts_expected

pytestmark = doubts_expected
SMALL = replace(paper.QUICK, rungs=5, repeats=2, dimensions=2, gram_trajectories=100)


def command(target, *assignments):
    return [target, "--quick", *(word for text in assignments for word in ("--set", text))]


def lab_with(figure, folder, seed, **changes):
    sizes, setup, _ = variant(figure, changes, SMALL)
    return Lab(Study(sizes, seed, setup=setup), folder, {})


def legends(figure):
    return {text.get_text() for axes in figure.axes for text in axes.get_legend().get_texts()}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        *((f"{target} chi=0.02", "one figure") for target in ("all", "table1", "verify", "list")),
        ("fig6 chi", "NAME=VALUE"),
        ("fig6 xi=0.02", "takes chi, gamma, dt, a"),
        ("fig4 dt=0.1", "takes gamma, a"),
        ("fig6 chi=0.02 chi=0.03", "twice"),
        *(
            (f"fig6 chi={x}", "chi must be")
            for x in ("", "0", "-1", "nan", "inf", "1/50", "exit()")
        ),
        *((f"fig3 dimension={x}", "whole number") for x in ("0", "2.5", "1000000")),
        ("fig2 a=2", "a must be"),
        ("fig6 chi=0.2", "too shallow"),
        ("fig7 gamma=0.3", "too shallow"),
        ("fig5 dt=500", "stable"),
        ("fig7 chi=0.03 dt=0.1", "too much work"),
        ("fig4 gamma=0.0001", "too far"),
    ],
)
def test_refusal_names_its_cause_and_writes_nothing(words, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(command(*words.split())) == 2
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "out", ["paper_outputs", "paper_outputs/new", "x/../paper_outputs", "link", "link/new", "mine"]
)
@pytest.mark.parametrize("is_link", [False, True])
def test_the_papers_folder_is_refused(out, is_link, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    kept = tmp_path / ("elsewhere" if is_link else "paper_outputs")
    kept.mkdir()
    if is_link:
        (tmp_path / "paper_outputs").symlink_to(kept)
    (tmp_path / "link").symlink_to(kept)
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "figures").symlink_to(kept)
    assert main([*command("fig4", "gamma=3"), "--out", out]) == 2
    assert "leads into paper_outputs" in capsys.readouterr().err
    assert not list(kept.iterdir())


def test_list_shows_what_each_figure_takes(capsys):
    main(["list"])
    lines = capsys.readouterr().out.splitlines()
    assert all(f"{name}    {', '.join(TAKES[name])}" in lines for name in FIGURES)


def test_changes_reach_the_workers_the_manifest_and_a_folder_of_their_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = command("fig5", "a=3", "chi=0.002", "dt=32")
    assert main([*words, "--workers", "2"]) == main([*words, "--workers", "1", "--out", "one"]) == 0
    (out,) = (tmp_path / "paper_variants").iterdir()
    manifest = json.loads((out / "manifest.json").read_bytes())
    assert out.name == "fig5_chi=0.002_dt=32_a=3_quick"
    assert manifest["changes"] == {"chi": 0.002, "dt": 32, "a": 3}
    assert {name.partition("/")[0] for name in manifest["files"]} == {"data", "figures"}
    assert manifest == json.loads((tmp_path / "one" / "manifest.json").read_bytes())
    data = pd.read_csv(out / csv_name("fig5"))
    assert (set(data["chi"]), set(data["sampling"])) == ({0.002}, {"a=3", "husimi"})


def test_picture_states_the_changes():
    drawn, data = [], pd.read_csv(COMMITTED / csv_name("fig4"))
    view = plots.View(changes=(("gamma", 0.5),))
    plots.render(lambda *x: drawn.append(plots.harmonic(*x)) or drawn[0], data, False, view)
    assert drawn[0].get_suptitle() == r"changed from the paper: $\gamma$ = 0.5"


def test_initial_theory_and_labels_follow_the_density_and_dimension(tmp_path, seed):
    data = FIGURES["fig2"].data(lab_with("fig2", tmp_path, seed, dimension=9, a=6.0))
    rows = data[data["sampling"] == "a=6"]
    assert set(rows["dimension"]) == {1, 9}
    expected = (4.5 ** rows["dimension"] - 1) / rows["trajectories"]
    np.testing.assert_allclose(rows["predicted"] ** 2, expected, DIGITS)
    labels = legends(plots.initial_ladder(data, plots.View("a=6")))
    assert "density $a=6$" in labels
    assert not [label for label in labels if "sqrt-Husimi" in label or "4^D" in label]


def test_harmonic_theory_follows_the_width_and_density(tmp_path, seed):
    data = FIGURES["fig4"].data(lab_with("fig4", tmp_path, seed, gamma=0.1, a=6.0))
    rows = data[data["sampling"] == "a=6"]
    variance = 4.5 * np.abs(harmonic.prefactor(rows["time"], gamma=0.1, omega=1.0)) ** 2 - 1
    np.testing.assert_allclose(rows["predicted"] ** 2 * rows["trajectories"], variance, DIGITS)


@pytest.mark.parametrize("gamma", [0.02, 50.0])
def test_harmonic_grid_gives_the_norm_of_the_gram_matrix(gamma, seed):
    grid, state = grids.harmonic_grid(gamma), hk.Gaussian(-1.0, 0.0, gamma)
    observe = {"psi": hk.Wavefunction(grid), "terms": hk.Ensemble()}
    run = {"dt": math.pi / 8, "steps": 4, "integrator": "exact", "trajectories": 400}
    result = Study(SMALL, seed).propagate("grid", hk.Harmonic(1.0), state, observe=observe, **run)
    # After a quarter of the period the terms are spread widest, or narrowest.
    on_grid = result["psi"].distance(states.gaussian(grid, q=-1.0, p=0.0, gamma=gamma))
    # A term beyond the grid has less than 1e-3 of a typical one's squared weight.
    assert on_grid == pytest.approx(result["terms"].distance(state), rel=1e-3)


def test_morse_grid_holds_the_terms_that_escape(seed):
    case = variant("fig6", {"chi": 0.03, "gamma": 0.01}, SMALL).setup.strong
    larger = np.arange(2 * case.grid_start, 2 * case.grid_end, case.spacing / 2)
    observe = {"ours": hk.Wavefunction(case.grid), "larger": hk.Wavefunction(larger)}
    result = morse.run(Study(SMALL, seed), "escape", case, 400, observe=observe)
    ours, truth = (states.norm(psi.value[0], psi.grid[0]) for psi in result.values())
    assert ours == pytest.approx(truth, rel=1e-3)


def test_the_papers_own_values_give_its_own_steps():
    for figure in "fig5", "fig6":
        for case in paper.MORSE_CASES:
            assert variant(figure, {"chi": case.chi}, SMALL).setup.strong.steps == case.steps
    assert variant("fig6", {"dt": 4.0}, SMALL).setup.strong.steps == (404, 4040)


def test_quantum_reference_is_refined_from_a_grid_that_will_not_do(monkeypatch):
    case = grids.timed(replace(paper.STRONG, chi=0.002, gamma=0.01, dt=32.0))
    poor = replace(case, grid_start=-48.0, grid_end=80.0, grid_points=17)
    monkeypatch.setattr(grids, "_covering", lambda *_: poor)
    case, shifts = grids.converged(case)
    assert case.grid_end > poor.grid_end
    assert case.spacing < poor.spacing
    x = case.grid_start + case.spacing / 2 * np.arange(-100, 2 * case.grid_points + 100)
    psi0 = states.gaussian(x, q=0.0, p=0.0, gamma=0.01)
    run = {"dt": 2.0, "steps": 16 * case.steps[-1]}
    truth = split_operator.solve(morse_potential(0.002)(x)[0], psi0, x, **run).psi[0, 100:-100:2]
    # An error of second order is 4/3 of what halving the step moves.
    allowed = shifts["box"] + shifts["spacing"] + 4 / 3 * shifts["step"]
    assert states.norm(morse.solve(case).psi[-1] - truth, case.grid) < allowed < 0.016


def test_quantum_lines_follow_the_anharmonicity(tmp_path, seed):
    data = FIGURES["fig1"].data(lab_with("fig1", tmp_path, seed, chi=0.003, dt=16.0, a=3.0))
    energy, spectrum = data.query("panel == 'spectrum'")[["abscissa", "exact"]].to_numpy().T
    for n in range(4):
        level = 0.1 + 0.0041 * (n + 0.5 - 0.003 * (n + 0.5) ** 2)
        near = np.abs(energy - level) < 0.0041 / 2
        # Half a spacing of the energies, and less from the step: (ω·dt)²/24 of 4ω is 7e-7.
        assert abs(energy[near][spectrum[near].argmax()] - level) < energy[1] - energy[0]
