"""The command line. It imports little, so that --help answers at once."""

import argparse
import importlib.util
import signal
import sys
from collections.abc import Sequence
from pathlib import Path

from reproduce import parameters

TARGETS = {
    "all": "every figure, the table, the claims and the report",
    "fig1": "Morse spectrum and density: quantum, Herman-Kluk, thawed Gaussian",
    "fig2": "error at t = 0 against N",
    "fig3": "error at t = 0 against D",
    "fig4": "error over one period of a harmonic oscillator",
    "fig5": "convergence in the Morse potential with chi = 0.005",
    "fig6": "convergence in the Morse potential with chi = 0.01",
    "fig7": "Morse densities from 800 trajectories",
    "fig8": "Morse densities, converged",
    "table1": "the power-law fits",
    "verify": "judge the paper's claims and our table; exit 1 if either is not as recorded",
    "list": "show this list",
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m reproduce",
        description="Reproduce 'Sampling strategies for the Herman-Kluk propagator of the "
        "wavefunction'. The same command resumes an interrupted run.",
    )
    add = parser.add_argument
    add("target", choices=TARGETS, help="what to make; 'list' describes each")
    add("--quick", action="store_true", help="small sizes, written to paper_outputs_quick")
    add("--out", type=Path, metavar="DIR", help="the folder to write (default: paper_outputs)")
    add(
        "--set",
        action="append",
        default=[],
        dest="changes",
        metavar="NAME=VALUE",
        help="redraw a figure with another value, into paper_variants; may be repeated; "
        "'list' shows the names",
    )
    add("--seed", type=int, default=0, metavar="S", help="the seed of all runs (default: 0)")
    add("--engine", choices=("auto", "numpy", "numba"), default="auto")
    add("--workers", type=int, metavar="W", help="runs at once (default: all usable cores)")
    add("--scheduler", metavar="ADDRESS", help="run trajectories on this Dask scheduler")
    return parser


def _listing() -> str:
    lines = [f"{name:8}{text}" for name, text in TARGETS.items()]
    lines += ["", "With --set NAME=VALUE, the figures take:"]
    lines += [f"{figure:8}{', '.join(names)}" for figure, names in parameters.TAKES.items()]
    lines += [""]
    lines += [f"{name:11}{x.meaning}; {x.allowed}" for name, x in parameters.PARAMETERS.items()]
    return "\n".join(lines)


def _folder(options: argparse.Namespace) -> Path:
    """Where to write. A run with changed values keeps out of the paper's folder."""
    if not options.changes:
        return options.out or Path(parameters.PAPER_FOLDER + "_quick" * options.quick)
    out = options.out or parameters.own_folder(options.target, options.changes, options.quick)
    parameters.keep_out_of_the_paper(out)
    return out


def _clash() -> str | None:
    """Python looks in the current folder first, where a user may have a `reference` too."""
    spec = importlib.util.find_spec("reference")
    folders = [Path(x) for x in spec.submodule_search_locations or []] if spec else []
    if not spec or any((folder / "limit_law.py").exists() for folder in folders):
        return None
    return (
        f"{folders[0] if folders else spec.origin} hides hkverify's own package 'reference'. "
        "Rename it, or run this command from another folder"
    )


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.seed < 0:
        parser.error("--seed must not be negative")
    if options.workers is not None and options.workers < 1:
        parser.error("--workers must be at least 1")
    try:
        options.changes = parameters.read_changes(options.target, options.changes)
        options.out = _folder(options)
    except (ValueError, OSError, RuntimeError) as error:  # the last is a loop of links
        print(f"error: {error}", file=sys.stderr)
        return 2
    if options.target == "list":
        print(_listing())
        return 0
    if clash := _clash():
        print(f"error: {clash}", file=sys.stderr)
        return 2
    try:
        import hkverify as hk
        from reproduce.build import build

        try:
            return build(**vars(options))
        except (ValueError, OSError, hk.ClusterError) as error:
            print(f"error: {error}", file=sys.stderr)
            return 2
    except KeyboardInterrupt:
        print("interrupted; the same command resumes", file=sys.stderr)
        return 130


if __name__ == "__main__":
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, signal.default_int_handler)
    sys.exit(main())
