"""What `--set` may change, and where such a run writes. It imports nothing slow."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple


class Parameter(NamedTuple):
    meaning: str
    #: How the picture writes it.
    symbol: str
    lowest: float
    highest: float
    kind: type[int] | type[float] = float

    @property
    def allowed(self) -> str:
        number = "a whole number" if self.kind is int else "a number"
        return f"{number} from {self.lowest:g} to {self.highest:g}"


#: The ranges shut out the absurd. Whether the values suit each other is for `variants` to say.
PARAMETERS = {
    "chi": Parameter("the Morse anharmonicity", r"\chi", 1e-6, 0.5),
    "gamma": Parameter("the Gaussians' width, as in exp(-gamma x^2/2)", r"\gamma", 1e-4, 100),
    "dt": Parameter("the time step in a.u.", r"\Delta t", 0.1, 1000),
    "dimension": Parameter("D of fig2's lower panel, or fig3's largest", "D", 1, 32, int),
    # At a = 2, which is Husimi's, the variance becomes infinite.
    "a": Parameter("the sampling density in place of sqrt-Husimi (a = 4)", "a", 2.01, 20),
}
_MORSE = ("chi", "gamma", "dt", "a")
#: The error at t = 0 does not depend on the width, and Fig. 4's trajectories are exact.
TAKES = {
    "fig1": _MORSE,
    "fig2": ("dimension", "a"),
    "fig3": ("dimension", "a"),
    "fig4": ("gamma", "a"),
    "fig5": _MORSE,
    "fig6": _MORSE,
    "fig7": _MORSE,
    "fig8": _MORSE,
}
PAPER_FOLDER = "paper_outputs"


def read_changes(target: str, assignments: Iterable[str]) -> dict[str, float]:
    """The values of the texts NAME=VALUE, by name, in the order of `PARAMETERS`."""
    changes: dict[str, float] = {}
    for assignment in assignments:
        if target not in TAKES:
            raise ValueError(
                f"--set redraws one figure, so it does not go with '{target}'. "
                "The table and the verdicts are about the paper's own values"
            )
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise ValueError(f"--set needs NAME=VALUE, got {assignment!r}")
        if name not in TAKES[target]:
            raise ValueError(f"{target} takes {', '.join(TAKES[target])}, but not {name!r}")
        if name in changes:
            raise ValueError(f"{name} is set twice")
        changes[name] = _value(name, text)
    return {name: changes[name] for name in PARAMETERS if name in changes}


def _value(name: str, text: str) -> float:
    parameter = PARAMETERS[name]
    try:
        value = parameter.kind(text)
    except ValueError:
        value = math.nan
    if not parameter.lowest <= value <= parameter.highest:
        raise ValueError(f"{name} must be {parameter.allowed}, got {text!r}")
    return value


def written(value: float) -> str:
    """The shortest text that gives the value back."""
    return str(value).removesuffix(".0")


def own_folder(target: str, changes: dict[str, float], quick: bool) -> Path:
    """For example paper_variants/fig6_chi=0.02."""
    words = [target, *(f"{name}={written(value)}" for name, value in changes.items())]
    return Path("paper_variants", "_".join(words) + "_quick" * quick)


def keep_out_of_the_paper(out: Path) -> None:
    """Refuse a folder through which a run would write into paper_outputs, by name or by a link."""
    homes = Path.cwd(), Path(__file__).parents[1]
    papers = [(home / PAPER_FOLDER).resolve() for home in homes]
    for folder in out, out / "data", out / "figures", out / ".resume":
        real = folder.resolve()
        # As written too, since a folder of that name may itself be a link.
        names = real.parts if ".." in folder.parts else (*real.parts, *folder.parts)
        if PAPER_FOLDER in map(str.lower, names) or any(map(real.is_relative_to, papers)):
            raise ValueError(
                f"{folder} leads into {PAPER_FOLDER}, which is kept for the paper's own values. "
                "Give a run with --set another --out"
            )
