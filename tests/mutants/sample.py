"""A seeded random sample of the mutants that Cosmic Ray makes of the code."""

import random
import re
from contextlib import contextmanager
from importlib.util import cache_from_source
from pathlib import Path
from typing import NamedTuple

from cosmic_ray import plugins
from cosmic_ray.ast import ast_nodes, get_ast_from_path
from cosmic_ray.mutating import mutate_code

#: The numerical code, the units and the reproduction.
TARGETS = [
    *(f"hkverify/{folder}/**/*.py" for folder in ("model", "sampling", "engines", "observables")),
    *(f"hkverify/runs/{name}.py" for name in ("batch", "classical", "diagnostics", "thawed")),
    *(f"hkverify/runs/{name}.py" for name in ("driver", "report", "run", "signs", "step_bias")),
    "hkverify/accuracy/*.py",
    "hkverify/units.py",
    "reproduce/**/*.py",
]
#: In their folders, but not numerical.
LEFT_OUT = {"parser", "tokens", "drawing", "density_plots", "advice", "kernel", "cache", "proof"}
#: These operators would flatter the tests: on floats and arrays they only crash.
CRASHING = re.compile(r"Operator_\w+_(Bit\w+|[LR]Shift|Is|IsNot|Invert)$|Operator_BitOr_|Exception")


class Mutant(NamedTuple):
    """The characters from `start` to `stop` of the file become `text`."""

    file: str
    line: int
    start: int
    stop: int
    text: str

    def applied(self, code):
        return code[: self.start] + self.text + code[self.stop :]

    def describe(self, root):
        code = (root / self.file).read_text(encoding="utf-8")
        old, new = (text.splitlines()[self.line - 1].strip() for text in (code, self.applied(code)))
        return f"{self.file}:{self.line}\n  - {old}\n  + {new}"


def population(root):
    """Each mutant as a file, an operator, and the number of its occurrence there."""
    kinds = {name: plugins.get_operator(name) for name in sorted(plugins.operator_names())}
    operators = [
        x() for name, x in kinds.items() if not x.arguments() and not CRASHING.search(name)
    ]
    for path in sorted(path for pattern in TARGETS for path in root.glob(pattern)):
        nodes = [] if path.stem in LEFT_OUT else list(ast_nodes(get_ast_from_path(path)))
        for operator in operators:
            count = sum(1 for node in nodes for _ in operator.mutation_positions(node))
            yield from ((path, operator, occurrence) for occurrence in range(count))


def _shared(left, right):
    """How many characters two texts have in common at the start."""
    pairs = enumerate(zip(left, right, strict=False))
    return next((k for k, (a, b) in pairs if a != b), min(len(left), len(right)))


def draw(root, seed, size):
    """`size` mutants, no two on one line so that all can be planted together; and of how many."""
    everything, chosen = list(population(root)), {}
    for path, operator, occurrence in random.Random(seed).sample(everything, len(everything)):
        old = path.read_text(encoding="utf-8")
        new = mutate_code(old, operator, occurrence)
        start = _shared(old, new)
        tail = _shared(old[start:][::-1], new[start:][::-1])
        place = path.relative_to(root).as_posix(), old.count("\n", 0, start) + 1
        chosen.setdefault(
            place, Mutant(*place, start, len(old) - tail, new[start : len(new) - tail])
        )
        if len(chosen) == size:
            break
    return list(chosen.values()), len(everything)


def _write(path, code):
    path.write_text(code, encoding="utf-8")
    Path(cache_from_source(path)).unlink(missing_ok=True)  # it may have the same size and time


@contextmanager
def planted(root, mutants):
    originals = {root / x.file: (root / x.file).read_text(encoding="utf-8") for x in mutants}
    for mutant in sorted(mutants, key=lambda x: -x.start):
        _write(root / mutant.file, mutant.applied((root / mutant.file).read_text(encoding="utf-8")))
    try:
        yield
    finally:
        for path, code in originals.items():
            _write(path, code)
