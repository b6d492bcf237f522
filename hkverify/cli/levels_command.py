"""`hkverify levels`: a molecule's vibrational levels."""

from argparse import Namespace
from functools import partial

from hkverify.cli.start_up import starting_up
from hkverify.problem_file.checked_file import read_molecule


def levels_command(arguments: Namespace) -> int:
    """Print the levels of the file's potential, and return the exit status. A failure is raised."""
    with starting_up():
        molecule = read_molecule(arguments.file)
        from hkverify.cli.terminal import run_in_terminal
        from hkverify.problem_file.levels_file import levels_of_file
        from hkverify.problem_file.running import RunFlags

    flags = RunFlags(
        audit=False,
        quantum=False,
        overwrite=arguments.overwrite,
        checkpoint=not arguments.no_checkpoint,
    )
    work = partial(levels_of_file, molecule, arguments.out, arguments.quanta, flags)
    return run_in_terminal(arguments, work)
