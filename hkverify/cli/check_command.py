"""`hkverify check`: what it prints, and its exit status."""

import json
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from hkverify.checker.outcome import Check
from hkverify.errors import TrajectoryOverflow
from hkverify.output.drawing import picture
from hkverify.output.folder import DPI
from hkverify.problem_file.theirs.check import check
from hkverify.units import Units

if TYPE_CHECKING:  # slow to import
    from matplotlib.axes import Axes

_STATUS = {"agrees": 0, "differs": 1, "inconclusive": 2}


def check_command(arguments: Namespace) -> int:
    """Judge the other program's output, and return the exit status. A failure is raised."""
    try:
        found = check(arguments.file, arguments.theirs, arguments.trajectories)
    except (OSError, ValueError, TrajectoryOverflow) as error:
        if arguments.json:  # a script that reads the output gets JSON in any case
            failure = {"verdict": "inconclusive", "faults": [], "error": str(error)}
            print(json.dumps(failure, indent=2))
        raise
    print(json.dumps(found.to_dict(), indent=2) if arguments.json else found, flush=True)
    if arguments.plot:
        _save_picture(found, arguments.plot)
    return _STATUS[found.verdict]


def _save_picture(found: Check, path: Path) -> None:
    def draw(ax: "Axes", _: Units) -> None:
        found.plot(ax)

    picture(draw, found.problem.units).savefig(path, dpi=DPI)
