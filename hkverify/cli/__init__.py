"""The `hkverify` command. This module imports little, so that --help answers at once."""

import argparse
import atexit
import gc
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from hkverify._version import __version__
from hkverify.errors import ClusterError, TrajectoryOverflow

#: Exit statuses: argparse's own for a bad command, and the shell's for Ctrl-C.
_FAILED = 2
_INTERRUPTED = 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="hkverify", description="Herman-Kluk with error bars.")
    parser.add_argument("--version", action="version", version=f"hkverify {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND", dest="command")
    parser.set_defaults(quanta=None, quantum=False, no_audit=False)  # for a command without them

    text = "Propagate the problem in a TOML file. The same command resumes an interrupted run."
    add = commands.add_parser("run", help=text, description=text).add_argument
    add("file", type=Path, metavar="problem.toml")
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    add("--quantum", action="store_true", help="compare with the split-operator solution (D <= 3)")
    add("--no-audit", action="store_true", help="skip the estimate of the whole error")
    _add_running_flags(add)

    text = "Find the vibrational levels of a molecule or a potential, each with its error."
    add = commands.add_parser("levels", help=text, description=text).add_argument
    text = "a problem file, a Gaussian log or fchk, an ORCA .hess, or a geometry for --calculator"
    add("file", type=Path, metavar="FILE", help=text)
    add("--out", type=Path, metavar="DIR", help="a folder for levels.csv and a picture")
    text = "the most quanta in a state: 1 (default) for fundamentals, 2 for overtones too"
    add("--quanta", type=int, default=1, metavar="N", help=text)
    _add_running_flags(add)

    text = "Judge another Herman-Kluk program's output for that problem, and name its fault."
    add = commands.add_parser("check", help=text, description=text).add_argument
    add("file", type=Path, metavar="problem.toml")
    text = "an autocorrelation, a 1-D wavefunction or one trajectory, as text or .npy"
    add("theirs", type=Path, metavar="THEIRS.csv", help=text)
    add("--trajectories", type=float, metavar="N", help="how many trajectories that program ran")
    add("--json", action="store_true", help="print JSON in place of text")
    add("--plot", type=Path, metavar="FILE.png", help="draw theirs, ours and the explanation")

    text = "List the examples, or write one with its tables into the current folder."
    add = commands.add_parser("example", help=text, description=text).add_argument
    add("name", nargs="?", metavar="NAME", help="the example to write")
    return parser


def _add_running_flags(add: Callable[..., object]) -> None:
    add("--calculator", metavar="NAME", help="for a geometry: GFN2-xTB, or one of ASE's")
    add("--overwrite", action="store_true", help="replace another problem's results in DIR")
    add("--no-checkpoint", action="store_true", help="neither save progress nor resume")
    add("--engine", choices=("auto", "numpy", "numba"), help="in place of the file's")
    add("--workers", type=int, metavar="W", help="in place of the file's")
    add("--scheduler", metavar="ADDRESS", help="run trajectories on this Dask scheduler")


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 0 on success, 2 for a problem that cannot be run, and 130 if interrupted.

    A check returns 1 for an output that differs, and 2 for one that cannot be judged.
    """
    if arguments is None:  # the process is the command's own
        atexit.register(gc.freeze)  # spares it a last, slow search for garbage
    parsed = _parser().parse_args(arguments)
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):  # a legacy code page cannot print Greek letters
            stream.reconfigure(errors="replace")
    with _signals_interrupt():
        try:
            return _dispatch(parsed)
        except OSError as error:
            where = f"{error.filename}: " if error.filename else ""
            return _fail(f"{where}{error.strerror or error}")
        except (ValueError, TypeError, TrajectoryOverflow, ClusterError) as error:
            return _fail(str(error))
        except MemoryError:
            return _fail("out of memory; use fewer grid points, times, energies or workers")
        except KeyboardInterrupt:
            resumes = getattr(parsed, "out", None) and not parsed.no_checkpoint
            hint = "; the same command resumes" if resumes else ""
            print(f"interrupted{hint}", file=sys.stderr)
            return _INTERRUPTED


def _dispatch(arguments: argparse.Namespace) -> int:
    if arguments.command == "example":
        from hkverify.cli.example_command import example_command

        return example_command(arguments)
    if arguments.command == "check":
        from hkverify.cli.check_command import check_command

        return check_command(arguments)
    from hkverify.problem_file.checked_file import read_for_levels, read_problem

    # In this order, a file with a mistake is refused before the work's modules are loaded.
    checked = (read_for_levels if arguments.command == "levels" else read_problem)(arguments.file)
    from hkverify.cli.terminal import run_in_terminal

    return run_in_terminal(checked, arguments)


def _fail(message: str) -> int:
    print(f"error: {message}", file=sys.stderr)
    return _FAILED


@contextmanager
def _signals_interrupt() -> Iterator[None]:
    """Let Ctrl-C and a job scheduler's SIGTERM raise `KeyboardInterrupt`, so that a run saves."""
    # Only the main thread may handle signals.
    on_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if on_main else ()
    previous = {number: signal.signal(number, signal.default_int_handler) for number in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
