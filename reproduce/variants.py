"""Turn the values of `--set` into the problem that a figure then solves."""

from dataclasses import replace
from typing import Any, NamedTuple

from reproduce import grids, paper
from reproduce.parameters import TAKES
from reproduce.workers import say


class Variant(NamedTuple):
    sizes: paper.Sizes
    setup: paper.Setup
    #: For the manifest: the steps and grids that follow from the changes, and their checks.
    derived: dict[str, Any]


def variant(figure: str, changes: dict[str, float], sizes: paper.Sizes) -> Variant:
    """Raises ValueError if the values do not suit each other, before any trajectory is run."""
    setup = paper.Setup(a=changes.get("a", paper.Setup.a))
    derived: dict[str, Any] = {}
    if "chi" in TAKES[figure]:
        case, derived = _morse(figure, changes)
        setup = replace(setup, mild=case, strong=case)
    elif figure == "fig4":
        gamma = changes.get("gamma", paper.GAMMA)
        grid = grids.harmonic_grid(gamma)
        derived = {"grid": {"start": grid[0], "end": grid[-1], "points": len(grid)}}
        setup = replace(setup, gamma=gamma, harmonic_grid=(grid[0], grid[-1], len(grid)))
    elif figure == "fig2" and "dimension" in changes:
        setup = replace(setup, initial_dimensions=(1, int(changes["dimension"])))
    elif figure == "fig3" and "dimension" in changes:
        sizes = replace(sizes, dimensions=int(changes["dimension"]))
    return Variant(sizes, setup, derived)


def _morse(figure: str, changes: dict[str, float]) -> tuple[paper.MorseCase, dict[str, Any]]:
    case = paper.MILD if figure == "fig5" else paper.STRONG
    values: dict[str, Any] = {name: value for name, value in changes.items() if name != "a"}
    case = grids.timed(replace(case, spectrum=None, **values))
    derived: dict[str, Any] = {"steps": list(case.steps)}
    if figure in ("fig5", "fig6"):  # these compare two runs, and have no quantum reference
        case = grids.holding_the_terms(case)
    else:
        case, shifts = grids.converged(case)
        rounded = {name: float(f"{shift:.1e}") for name, shift in shifts.items()}
        derived["quantum_reference"] = {"dt": case.dt / case.substeps, "moved_by_refining": rounded}
        moves = ", ".join(f"{shift:.1e} ({name})" for name, shift in shifts.items())
        say(f"the quantum reference has converged: refining it moves psi by {moves}")
    derived["grid"] = {"start": case.grid_start, "end": case.grid_end, "points": case.grid_points}
    return grids.with_spectrum(case) if figure == "fig1" else case, derived
