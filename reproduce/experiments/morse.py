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
from reproduce.paper import STRONG, MorseCase
from reproduce.study import Study

#: The spectrum uses every tenth step of the ten oscillations. That resolves 19 vibrational quanta.
SPECTRUM_STEPS = np.arange(0, STRONG.steps[-1] + 1, 10)
ENERGIES = np.linspace(paper.V_EQ - 0.002, paper.V_EQ + 0.028, 1501)


def run(study: Study, label: object, case: MorseCase, size: int, **options: Any) -> hk.Result:
    if "observe" not in options:
        options["observe"] = {"psi": hk.Wavefunction(case.grid, at=case.steps)}
    return study.propagate(
        (label, case.chi),
        case.potential,
        paper.MORSE_STATE,
        dt=paper.DT,
        steps=case.steps[-1],
        trajectories=size,
        **options,
    )


def quantum(study: Study, case: MorseCase) -> Any:
    """The split-operator solution on the paper's grid, at the same dt."""
    psi0 = states.gaussian(case.grid, q=0.0, p=0.0, gamma=paper.MORSE_GAMMA)
    values = case.potential(case.grid)
    return split_operator.solve(
        values, psi0, case.grid, dt=paper.DT, steps=case.steps[-1], at=list(case.steps)
    )


def thawed(study: Study) -> hk.Result:
    observe = {"psi": hk.Wavefunction(STRONG.grid), "c": hk.Autocorrelation(SPECTRUM_STEPS)}
    return hk.thawed_gaussian(
        STRONG.potential, paper.MORSE_STATE, dt=paper.DT, steps=STRONG.steps[-1], observe=observe
    )


def spectrum(study: Study, autocorrelation: NDArray[Any]) -> NDArray[Any]:
    """The spectrum of any method's values at `SPECTRUM_STEPS`, damped the same way for all."""
    estimate = dataclasses.replace(study.once(thawed)["c"], value=autocorrelation)
    return np.asarray(estimate.spectrum(ENERGIES).value)


def _pool_run(
    case: MorseCase, sampling: str, study: Study, item: tuple[int, int]
) -> dict[str, Any]:
    observe: dict[str, Any] = {"psi": hk.Wavefunction(case.grid, at=case.steps)}
    if (case, sampling) == (STRONG, "husimi"):
        observe["c"] = hk.Autocorrelation(SPECTRUM_STEPS)
    options = {"sampling": paper.SAMPLINGS[sampling], "observe": observe}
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
    for sampling in paper.SAMPLINGS:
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
    columns = {"x": STRONG.grid}
    for sampling, density in paper.SAMPLINGS.items():
        result = run(study, ("few", sampling), STRONG, paper.FEW_TRAJECTORIES, sampling=density)
        columns[sampling] = np.abs(result["psi"].value[-1]) ** 2
    return {"densities": pd.DataFrame(columns)}


def other_methods(study: Study) -> dict[str, pd.DataFrame]:
    exact, tga = study.once(quantum, STRONG), study.once(thawed)
    densities = {"exact": np.abs(exact.psi[-1]) ** 2, "thawed": np.abs(tga["psi"].value[-1]) ** 2}
    spectra = {
        "exact": spectrum(study, exact.autocorrelation[SPECTRUM_STEPS]),
        "thawed": spectrum(study, tga["c"].value),
    }
    return {"densities": pd.DataFrame(densities), "spectra": pd.DataFrame(spectra)}
