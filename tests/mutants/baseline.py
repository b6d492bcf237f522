"""What the tests do without any mutant: how long each takes, and which lines it runs."""

import ast
import json
import re
from collections import Counter
from pathlib import Path

from tests.mutants.sample import PACKAGES
from tests.mutants.suite import READERS, Run

#: These folders are no part of `make test`.
APART = "tests/benchmarks", "tests/site"
#: A claim's committed entry is compared with the trial just made, and so runs no line itself.
ENTRY_OF_TRIAL = "test_verdict_is_the_recorded_one", "test_committed_entry_is_current"
#: A test in the folder of the mutant's own layer is tried as if it were this many times quicker.
OWN_LAYER = 4
#: Seconds that pytest spends on any test.
OVERHEAD = 0.02


def file_of(test):
    return test.partition("::")[0]


def folder_of(test):
    return Path(file_of(test)).parent.as_posix()


def files_by_folder(root):
    """The test files of each folder. They share fixtures, and so run in one process."""
    folders = {}
    for path in sorted(root.glob("tests/**/test_*.py"), reverse=True):
        file = path.relative_to(root).as_posix()
        if file not in READERS and folder_of(file) not in APART:
            folders.setdefault(folder_of(file), []).insert(0, file)
    return folders


def measure(root, files, record):
    """Write the baseline of one folder's test files to the file `record`, unless it is there."""
    if record.exists():
        return
    run = Run(root, files, traced=PACKAGES)
    if run.failed and not run.lines:
        raise SystemExit(f"{run.failed[-1]} crashes without any mutant")
    for test in run.failed:
        print(f"{test} fails without any mutant, and is left out", flush=True)
    seconds = {test: x for test, x in run.seconds.items() if test not in run.failed}
    partial = record.with_suffix(".partial")
    partial.write_text(json.dumps({"seconds": seconds, "lines": run.lines}), encoding="utf-8")
    partial.replace(record)
    print(f"{folder_of(files[0])}: {len(seconds)} tests, {sum(seconds.values()):.0f} s", flush=True)


class Baseline:
    """`seconds` has the time of each test, and `lines` the tests of each line of each file."""

    def __init__(self, root, records):
        self.root, self.seconds, self.lines = root, {}, {}
        for record in records:
            stored = json.loads(record.read_text(encoding="utf-8"))
            self.seconds |= stored["seconds"]
            for file, lines in stored["lines"].items():
                for line, tests in lines.items():
                    known = self.lines.setdefault(file, {}).setdefault(int(line), set())
                    known.update(test for test in tests if test in self.seconds)

    def _running(self, file, numbers):
        return {test for k in numbers for test in self.lines.get(file, {}).get(k, ())}

    def reaching(self, mutant):
        """The tests that run the mutant's line or, if it runs on import, the lines that use it."""
        code = ast.parse((self.root / mutant.file).read_text(encoding="utf-8"))
        line = mutant.line + mutant.old.count("\n") - 1  # a decorator goes with the lines above it
        around = [x for x in ast.walk(code) if line in _span(x)]  # the outermost first
        functions = [x for x in around if isinstance(x, ast.FunctionDef)]
        if "lambda" in mutant.old or (functions and line >= functions[0].body[0].lineno):
            own = self._running(mutant.file, [line])
            return own or self._running(mutant.file, _span(around[-1]))
        tests = self._running(mutant.file, _span(around[-1]))
        named = [x for x in ast.walk(around[-1]) if isinstance(x, ast.Name)]
        names = {x.id for x in named if isinstance(x.ctx, ast.Store)}
        for file in self.lines:
            text = (self.root / file).read_text(encoding="utf-8")
            if file == mutant.file or Path(mutant.file).stem in text:
                rows = enumerate(text.splitlines(), 1)
                uses = [k for k, row in rows if names & set(re.findall(r"\w+", row))]
                tests |= self._running(file, uses)
        return tests

    def likeliest(self, mutant, seconds):
        """About `seconds` of the tests that reach the mutant; quick ones and unlike ones first."""
        layer = f"tests/{Path(mutant.file).parent.as_posix()}/"
        siblings, cost = Counter(), {}
        for test in sorted(self.reaching(mutant), key=lambda test: (self.seconds[test], test)):
            function = test.partition("[")[0]
            siblings[function] += 1
            cost[test] = siblings[function] * (self.seconds[test] + OVERHEAD)
            if layer.startswith(f"{folder_of(test)}/"):
                cost[test] /= OWN_LAYER
        chosen = []
        for test in sorted(cost, key=cost.get):
            seconds -= self.seconds[test] + OVERHEAD
            if chosen and seconds < 0:
                break
            chosen += [test, test.replace(*ENTRY_OF_TRIAL)]
        return [test for test in dict.fromkeys(chosen) if test in self.seconds]


def _span(node):
    """The lines of a statement, with its decorators; none for another node."""
    if not isinstance(node, ast.stmt):
        return range(0)
    first = min(x.lineno for x in [node, *getattr(node, "decorator_list", [])])
    return range(first, node.end_lineno + 1)
