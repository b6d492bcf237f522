"""The Morse runs behind Figs. 1 and 5 to 8. Each trajectory is run once and shared."""

import dataclasses
import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import hkverify as hk
from reference import split_operator, states
from reproduce import paper
from reproduce.paper import MorseCase
from reproduce.study import Study


def run(study: Study, label: object, case: MorseCase, size: int, **options: Any) -> hk.Result:
    if "observe" not in options:
        options["observe"] = {"psi": hk.Wavefunction(case.grid, at=case.steps)}
    return study.propagate(
        (label, case.chi),
        case.potential,
        case.state,
        dt=case.dt,
        steps=case.steps[-1],
        trajectories=size,
        **options,
    )


def solve(case: MorseCase) -> split_operator.Solution:
    """The split-operator solution on the case's grid. In the paper's cases it has the same dt."""
    psi0 = states.gaussian(case.grid, q=0.0, p=0.0, gamma=case.gamma)
    values, at = case.potential(case.grid), [step * case.substeps for step in case.steps]
    solution = split_operator.solve(
        values, psi0, case.grid, dt=case.dt / case.substeps, steps=at[-1], at=at
    )
    return dataclasses.replace(solution, autocorrelation=solution.autocorrelation[:: case.substeps])


def quantum(study: Study, case: MorseCase) -> Any:
    """`solve`, in the form that `Study.once` takes."""
    return solve(case)


def thawed(study: Study) -> hk.Result:
    case = study.setup.strong
    observe: dict[str, Any] = {"psi": hk.Wavefunction(case.grid)}
    if case.spectrum:
        observe["c"] = hk.Autocorrelation(case.spectrum_steps)
    return hk.thawed_gaussian(
        case.potential, case.state, dt=case.dt, steps=case.steps[-1], observe=observe
    )


def spectrum(study: Study, autocorrelation: NDArray[Any]) -> NDArray[Any]:
    """The spectrum of any method's values at `spectrum_steps`, damped the same way for all."""
    estimate = dataclasses.replace(study.once(thawed)["c"], value=autocorrelation)
    return np.asarray(estimate.spectrum(study.setup.strong.energies).value)


def _pool_run(
    case: MorseCase, sampling: str, study: Study, item: tuple[int, int]
) -> dict[str, Any]:
    observe: dict[str, Any] = {"psi": hk.Wavefunction(case.grid, at=case.steps)}
    if case.spectrum and sampling == "husimi":
        observe["c"] = hk.Autocorrelation(case.spectrum_steps)
    options = {"sampling": study.setup.samplings[sampling], "observe": observe}
    return dict(run(study, ("pool", sampling, item), case, item[0], **options))


def _pool(study: Study, case: MorseCase, sampling: str) -> dict[int, list[dict[str, Any]]]:
    """Estimates of independent runs, by size: 3·repeats of the first, half as many of each next."""
    sizes = study.sizes
    rungs = sizes.ladder[: sizes.rungs - int(math.log2(sizes.repeats))]
    plan = [(n, k) for n in rungs for k in range(3 * sizes.repeats // (1 if n == rungs[0] else 2))]
    label = f"Morse χ = {case.chi}, {sampling}"
    results = list(
        zip(plan, study.map(label, partial(_pool_run, case, sampling), plan), strict=True)
    )
    return {size: [result for (n, _), result in results if n == size] for size in rungs}


def morse_errors(study: Study, case: MorseCase) -> dict[str, pd.DataFrame]:
    """‖ψ_N − ψ_2N‖ on each rung, and what the first 2N runs of the top rung give together.

    On a rung the pool is cut into disjoint runs of N. Of each three, one is ψ_N and the mean of
    the other two is ψ_2N, so the two are independent. Joining runs in pairs makes the next rung.
    """
    rows, density, correlation = [], {"x": case.grid}, {}
    for sampling in study.setup.samplings:
        pool = _pool(study, case, sampling)
        estimates = [(n, result["psi"]) for n, rung in pool.items() for result in rung]
        variance = np.average(
            [n * psi.error**2 for n, psi in estimates], axis=0, weights=[n for n, _ in estimates]
        )
        runs: dict[str, list[Any]] = {name: [] for name in pool[min(pool)][0]}
        for size in study.sizes.ladder:
            for name, values in runs.items():
                joined = [(a + b) / 2 for a, b in zip(values[::2], values[1::2], strict=True)]
                runs[name] = joined + [result[name].value for result in pool.get(size, [])]
            psi = np.array(runs["psi"])
            differences = psi[::3] - (psi[1::3] + psi[2::3]) / 2
            squares = (np.abs(differences) ** 2).sum(axis=-1) * (case.grid[1] - case.grid[0])
            rows += [
                {
                    "chi": case.chi,
                    "oscillations": oscillations,
                    "sampling": sampling,
                    "trajectories": size,
                    "repeats": len(squares),
                    "error": math.sqrt(squares[:, k].mean()),
                    "single_run": math.sqrt(squares[0, k]),
                    "predicted": math.sqrt(1.5 * variance[k] / size),
                }
                for k, oscillations in enumerate(paper.OSCILLATIONS)
            ]
        density[sampling] = np.abs(psi[:2, -1].mean(axis=0)) ** 2
        if "c" in runs:
            mean = np.mean(runs["c"][:2], axis=0)
            correlation = {"real": mean.real, "imaginary": mean.imag}
    return {
        "ladder": pd.DataFrame(rows),
        "densities": pd.DataFrame(density),
        "autocorrelation": pd.DataFrame(correlation),
    }


def few_trajectories(study: Study) -> dict[str, pd.DataFrame]:
    case = study.setup.strong
    columns = {"x": case.grid}
    for sampling, density in study.setup.samplings.items():
        result = run(study, ("few", sampling), case, paper.FEW_TRAJECTORIES, sampling=density)
        columns[sampling] = np.abs(result["psi"].value[-1]) ** 2
    return {"densities": pd.DataFrame(columns)}


def other_methods(study: Study) -> dict[str, pd.DataFrame]:
    case, spectra = study.setup.strong, {}
    exact, tga = study.once(quantum, case), study.once(thawed)
    densities = {"exact": np.abs(exact.psi[-1]) ** 2, "thawed": np.abs(tga["psi"].value[-1]) ** 2}
    if case.spectrum:
        spectra["exact"] = spectrum(study, exact.autocorrelation[case.spectrum_steps])
        spectra["thawed"] = spectrum(study, tga["c"].value)
    return {"densities": pd.DataFrame(densities), "spectra": pd.DataFrame(spectra)}
