"""`hkverify levels`: a molecule's vibrational levels."""

from argparse import Namespace
from functools import partial

from hkverify.cli.run_command import run_in_terminal
from hkverify.problem_file.levels_file import levels_of_file
from hkverify.problem_file.running import RunFlags


def levels_command(arguments: Namespace) -> int:
    """Print the levels of the file's potential, and return the exit status. A failure is raised."""
    flags = RunFlags(
        audit=False,
        quantum=False,
        overwrite=arguments.overwrite,
        checkpoint=not arguments.no_checkpoint,
    )
    work = partial(levels_of_file, arguments.file, arguments.out, arguments.quanta, flags)
    return run_in_terminal(arguments, work)
