"""`hkverify check`: what it prints, and its exit status."""

import json
import sys
from argparse import Namespace

from hkverify.errors import TrajectoryOverflow
from hkverify.problem_file.checked_file import read_problem

_STATUS = {"agrees": 0, "differs": 1, "inconclusive": 2}


def check_command(arguments: Namespace) -> int:
    """Judge the other program's output, and return the exit status. A failure is raised."""
    try:
        problem = read_problem(arguments.file, must_observe=False)
        from hkverify.output.drawing import DPI, default_settings, picture
        from hkverify.problem_file.check import check_against

        found = check_against(problem, arguments.theirs, arguments.trajectories)
    except (OSError, ValueError, TrajectoryOverflow) as error:
        if arguments.json:  # a script that reads the output gets JSON in any case
            failure = {"verdict": "inconclusive", "faults": [], "error": str(error)}
            print(json.dumps(failure, indent=2))
        raise
    print(json.dumps(found.to_dict(), indent=2) if arguments.json else found, flush=True)
    if arguments.plot:
        try:
            with default_settings():
                drawing = picture(found.plot)
                drawing().savefig(arguments.plot, dpi=DPI)
        except Exception as error:  # whatever it is, the status stays the verdict's
            print(f"note: {arguments.plot} could not be drawn: {error}", file=sys.stderr)
    return _STATUS[found.verdict]
