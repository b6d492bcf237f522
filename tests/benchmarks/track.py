"""Run the benchmarks, save the run, compare it with the baseline, and plot all saved runs.

python -m tests.benchmarks.track             exit 1 on a regression
python -m tests.benchmarks.track --accept    make this run the baseline
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

from matplotlib.figure import Figure

HERE = Path(__file__).parent
BASELINE, SAVED = HERE / "baseline.json", HERE.parents[1] / ".benchmarks"
#: Half way to twice the time, on a logarithmic scale.
REGRESSION = 2**0.5
#: The name of a case starts with its engine, or with "job" if it is a whole task of a user.
GROUPS = "numpy", "numba", "job"


def figures(run, key):
    return {case["param"]: case["extra_info"][key] for case in run["benchmarks"]}


def plot(runs, baseline):
    figure = Figure(figsize=(12, 5), layout="constrained")
    times = [figures(run, "calibrated_time") for run in runs]
    for axes, group in zip(figure.subplots(1, len(GROUPS), sharey=True), GROUPS, strict=True):
        for name in (name for name in baseline if name.startswith(group)):
            ratios = [run.get(name, float("nan")) / baseline[name] for run in times]
            axes.plot(range(1, len(runs) + 1), ratios, "o-", label=name.partition("-")[2])
        axes.axhline(REGRESSION, color="k", linestyle=":", label="regression")
        axes.set(title=group, xlabel="saved run", ylabel="calibrated time / baseline")
        axes.xaxis.get_major_locator().set_params(integer=True)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=3, fontsize="small")
    figure.savefig(SAVED / "history.png", dpi=130)


def slow_cases(accept):
    """Makes one run, and returns the names of the cases beyond the limit."""
    flags = ["--benchmark-autosave", f"--benchmark-storage={SAVED}", "--benchmark-quiet"]
    if subprocess.run([sys.executable, "-m", "pytest", "-q", HERE, *flags]).returncode:
        sys.exit(2)
    runs = [json.loads(path.read_bytes()) for path in SAVED.glob("*/*.json")]
    runs.sort(key=lambda run: run["datetime"])
    now, speeds = (figures(runs[-1], key) for key in ("calibrated_time", "speed"))
    if accept:
        content = {"cpu": runs[-1]["machine_info"]["cpu"].get("brand_raw"), "calibrated_time": now}
        BASELINE.write_text(json.dumps(content, indent=2) + "\n")
    baseline = json.loads(BASELINE.read_bytes())["calibrated_time"]
    ratios = {name: now[name] / baseline.get(name, now[name]) for name in now}
    print(f"{'case':24}{'speed':>32}{'time / baseline':>18}")
    for name, ratio in ratios.items():
        print(f"{name:24}{speeds[name]:>32}{ratio:18.2f}{'  SLOW' * (ratio > REGRESSION)}")
    plot(runs, baseline)
    print(f"saved runs are plotted in {SAVED / 'history.png'}")
    return {name for name, ratio in ratios.items() if ratio > REGRESSION}


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--accept", action="store_true")
    if slow := slow_cases(parser.parse_args().accept):
        print("running again, because a busy machine can slow one run this much", flush=True)
        slow &= slow_cases(accept=False)
    print(f"REGRESSION in {', '.join(sorted(slow))}" if slow else "no regression")
    return 1 if slow else 0


if __name__ == "__main__":
    sys.exit(main())
