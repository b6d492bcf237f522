"""Energy flows along a chain of six coupled oscillators, which no grid could hold.

Run it with `python chain_energy.py`; it writes chain_energy.png. The first oscillator
starts displaced, and the others at rest. A mode's energy is (q² + p²)/2, which is 1/2 at rest.
"""

import itertools

from matplotlib.figure import Figure

import hkverify as hk

NAMES = [f"x{k}" for k in range(1, 7)]
WELLS = [f"{x}^2/2 + 0.0005*{x}^4" for x in NAMES]
SPRINGS = [f"0.1*{x}*{y}" for x, y in itertools.pairwise(NAMES)]


def energies(trajectories: int, seed: int) -> hk.Result:
    at = range(0, 1401, 35)
    return hk.propagate(
        hk.Expression(" + ".join(WELLS + SPRINGS), NAMES),
        hk.Gaussian(q=[2, 0, 0, 0, 0, 0], gamma=1),
        dt=0.05,
        steps=at[-1],
        trajectories=trajectories,
        seed=seed,
        observe={x: hk.Expectation(f"({x}^2 + p_{x}^2)/2", at) for x in NAMES},
    )


def picture(result: hk.Result) -> Figure:
    figure = Figure(figsize=(8, 4), layout="constrained")
    ax = figure.subplots()
    for name, estimate in result.items():
        times, value, error = estimate.times, estimate.value, estimate.error
        ax.plot(times, value, label=name)
        ax.fill_between(times, value - 2 * error, value + 2 * error, alpha=0.3)
    ax.set(xlabel="time", ylabel="the mode's energy, ± 2 sampling errors")
    figure.legend(loc="outside right center", frameon=False)
    return figure


if __name__ == "__main__":
    picture(energies(2**16, seed=1)).savefig("chain_energy.png", dpi=130)
