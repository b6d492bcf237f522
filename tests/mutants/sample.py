"""A seeded random sample of the mutants that Cosmic Ray makes of the code."""

import random
import re
from typing import NamedTuple

from cosmic_ray import plugins
from cosmic_ray.ast import ast_nodes, get_ast_from_path
from cosmic_ray.mutating import mutate_code

PACKAGES = "hkverify", "reproduce"
#: These operators would flatter the tests, as they only crash: bit operations in place of
#: arithmetic, identity in place of a comparison, and the reverse of each.
CRASHING = re.compile(
    r"Operator_(?!BitOr_BitAnd|BitAnd_BitOr|Is_IsNot|IsNot_Is)"
    r"(\w+_(Bit\w+|[LR]Shift|Is|IsNot|Invert)$|(Bit\w+|Is|IsNot)_)"
)
#: No operator acts on a name, a text or punctuation. To pass them over only saves time.
INERT = re.compile(r"name|f?string\w*|newline|atom_expr|trailer|[][(){},.:=]")


class Mutant(NamedTuple):
    """The whole lines `old`, from `line` of the file on, become `new`."""

    file: str
    line: int
    old: str
    new: str

    def line_in(self, code):
        """Where the lines stand in code that may have changed since the draw; None if nowhere."""
        places = re.finditer(f"(?m)^(?={re.escape(self.old)})", code)
        lines = [code.count("\n", 0, place.start()) + 1 for place in places]
        return min(lines, key=lambda line: abs(line - self.line), default=None)

    def applied(self, code):
        *before, rest = code.split("\n", self.line_in(code) - 1)
        return "\n".join([*before, self.new + rest.removeprefix(self.old)])

    def __str__(self):
        old, new = (" ".join(text.split()) for text in (self.old, self.new))
        return f"{self.file}:{self.line}\n  - {old}\n  + {new}"


def _in_annotation(node):
    while node.parent:
        before = node.get_previous_sibling()
        if before == "->" or (before == ":" and node.parent.type in ("tfpdef", "annassign")):
            return True
        node = node.parent
    return False


def _inert(node):
    return INERT.fullmatch(node.value if node.type == "operator" else node.type)


def population(root):
    """Each mutant as a file, an operator, and the number of its occurrence there."""
    kinds = {name: plugins.get_operator(name) for name in sorted(plugins.operator_names())}
    operators = [
        x() for name, x in kinds.items() if not x.arguments() and not CRASHING.search(name)
    ]
    for path in sorted(path for package in PACKAGES for path in (root / package).rglob("*.py")):
        nodes = [node for node in ast_nodes(get_ast_from_path(path)) if not _inert(node)]
        for operator in operators:
            places = (node for node in nodes for _ in operator.mutation_positions(node))
            for occurrence, node in enumerate(places):
                if not _in_annotation(node):
                    yield path, operator, occurrence


def _shared(left, right):
    """How many lines two texts have in common at the start."""
    pairs = enumerate(zip(left, right, strict=False))
    return next((k for k, (a, b) in pairs if a != b), min(len(left), len(right)))


def draw(root, seed, size):
    """`size` mutants, no two on one line so that all can be planted together; and of how many."""
    everything = list(population(root))
    chosen, taken = [], set()
    for path, operator, occurrence in random.Random(seed).sample(everything, len(everything)):
        code = path.read_text(encoding="utf-8")
        old = code.splitlines(keepends=True)
        new = mutate_code(code, operator, occurrence).splitlines(keepends=True)
        head = _shared(old, new)
        tail = _shared(old[head:][::-1], new[head:][::-1])
        lines = {(path, k) for k in range(head, len(old) - tail)}
        if lines and not lines & taken:
            taken |= lines
            texts = ("".join(text[head : len(text) - tail]) for text in (old, new))
            chosen.append(Mutant(path.relative_to(root).as_posix(), head + 1, *texts))
        if len(chosen) == size:
            break
    return chosen, len(everything)


def plant(root, mutants):
    for mutant in sorted(mutants, reverse=True):
        path = root / mutant.file
        path.write_text(mutant.applied(path.read_text(encoding="utf-8")), encoding="utf-8")
