"""`hkverify run`: propagate the problem in a file."""

from argparse import Namespace
from functools import partial

from hkverify.cli.start_up import starting_up
from hkverify.problem_file.checked_file import read_problem


def run_command(arguments: Namespace) -> int:
    """Run the problem file, and return the exit status. A failure is raised."""
    with starting_up():
        problem = read_problem(arguments.file)
        from hkverify.cli.terminal import run_in_terminal
        from hkverify.problem_file.running import RunFlags, run_file

    flags = RunFlags(
        audit=not arguments.no_audit,
        quantum=arguments.quantum,
        overwrite=arguments.overwrite,
        checkpoint=not arguments.no_checkpoint,
    )
    return run_in_terminal(arguments, partial(run_file, problem, arguments.out, flags))
