"""`hkverify check`: what it prints, and its exit status."""

from json import dumps
from pathlib import Path

from hkverify.errors import TrajectoryOverflow
from hkverify.output.drawing import picture
from hkverify.problem_file.checking import check as judged

_STATUS = {"agrees": 0, "differs": 1, "inconclusive": 2}


def check(
    file: Path, theirs: Path, *, trajectories: int | None, json: bool, plot: Path | None
) -> int:
    try:
        found = judged(file, theirs, trajectories)
    except (OSError, ValueError, TrajectoryOverflow) as error:
        if json:
            print(dumps({"verdict": "inconclusive", "faults": [], "error": str(error)}, indent=2))
        raise
    print(dumps(found.to_dict(), indent=2) if json else found, flush=True)
    if plot:
        picture(lambda ax, _: found.plot(ax), found.problem.units).savefig(plot, dpi=150)
    return _STATUS[found.verdict]
