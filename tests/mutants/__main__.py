"""Plant a random sample of Cosmic Ray's mutants in a scratch copy, and list those that survive.

python -m tests.mutants --seed S [--size 150]    needs the extra "mutants"

Each mutant first meets the tests that run its line, for a few seconds. Those that are left are
planted together and meet the whole suite; a failure there is traced to one mutant, planted alone.
"""

import argparse
import ast
import re
import shutil
import sys
import tempfile
from collections import Counter
from pathlib import Path

from tests.mutants.sample import draw, planted
from tests.mutants.suite import Run

ROOT = Path(__file__).parents[2]
FIRST_SECONDS = 7
#: Tests so named compare with the committed outputs, not with a reference.
SNAPSHOT = "_is_current"
ENTRY_OF_TRIAL = "test_verdict_is_the_recorded_one", "test_committed_entry_is_current"


def reaching(root, mutant, baseline):
    """The tests that run the mutant's line or, if it defines a constant, the lines that use it."""
    if tests := set(baseline.lines.get(mutant.file, {}).get(mutant.line, ())) - {""}:
        return tests
    code = ast.parse((root / mutant.file).read_text(encoding="utf-8"))
    (statement,) = [x for x in code.body if x.end_lineno >= mutant.line][:1]
    names = {
        x.id for y in getattr(statement, "targets", []) for x in ast.walk(y) if hasattr(x, "id")
    }
    for file, lines in baseline.lines.items():
        text = (root / file).read_text(encoding="utf-8").splitlines()
        if file == mutant.file or Path(mutant.file).stem in "".join(text):
            uses = (k for k in lines if names & set(re.findall(r"\w+", "".join(text[k - 1 : k]))))
            tests.update(test for k in uses for test in lines[k] if test)
    return tests


def likeliest(root, mutant, baseline):
    """The tests that reach the mutant, then its file; quick ones and unlike ones first."""
    direct, seconds = reaching(root, mutant, baseline), baseline.seconds
    near = {test for some in baseline.lines.get(mutant.file, {}).values() for test in some if test}
    siblings, cost = Counter(), {}
    for test in sorted(direct | near, key=lambda test: (test not in direct, seconds[test], test)):
        function = test.partition("[")[0]
        siblings[function] += 1
        cost[test] = test not in direct, siblings[function] * (seconds[test] + 0.02)
    # A claim's committed entry is compared with the trial just made, and so runs no line itself.
    pairs = ((x, x.replace(*ENTRY_OF_TRIAL)) for x in sorted(cost, key=cost.get))
    return list(dict.fromkeys(test for pair in pairs for test in pair))


def failure(root, mutants, tests, **options):
    with planted(root, mutants):
        return Run(root, tests, **options).failure


def culprit(root, mutants, test, baseline):
    """The mutant that fails the test by itself, if halving finds one. Suspects are tried first."""
    file = test.partition("::")[0]
    half = [x for x in mutants if any(y.startswith(file) for y in reaching(root, x, baseline))]
    while len(mutants) > 1:
        half = half if 0 < len(half) < len(mutants) else mutants[: len(mutants) // 2]
        others = [x for x in mutants if x not in half]
        mutants, half = half if failure(root, half, [test]) else others, []
    alone = failure(root, mutants, [test]) and (
        test in baseline.seconds or not failure(root, [], [test])
    )
    return mutants[0] if alone else None


def catches(root, mutants, baseline):
    """Pairs of a mutant and the test that catches it."""
    left = []
    for mutant in mutants:
        tests = likeliest(root, mutant, baseline) or list(baseline.seconds)
        if test := failure(root, [mutant], tests, seconds=FIRST_SECONDS):
            yield mutant, test
        else:
            left.append(mutant)
    print(f"{len(left)} mutants go on to the whole suite", flush=True)
    tests = list(baseline.tests)
    while left and tests and (test := failure(root, left, tests)):
        test = test if test in tests else tests[0]
        if mutant := culprit(root, left, test, baseline):
            left.remove(mutant)
            yield mutant, test
        tests = tests[tests.index(test) + (not mutant) :]


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--seed", type=int, required=True)
    parser.add_argument("--size", type=int, default=150)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder).resolve() / "copy"
        shutil.copytree(ROOT, root, ignore=shutil.ignore_patterns(".venv*", ".git", "__pycache__"))
        mutants, population = draw(root, options.seed, options.size)
        print(f"{len(mutants)} of {population} mutants, seed {options.seed}", flush=True)
        baseline = Run(root, watch=("hkverify", "reproduce"))
        if baseline.failure:
            sys.exit(f"{baseline.failure} fails without any mutant")
        caught = {}
        for mutant, test in catches(root, mutants, baseline):
            caught[mutant] = test
            print(f"{mutant.describe(root)}\n  caught by {test}", flush=True)
        for mutant in sorted(set(mutants) - caught.keys()):
            print(f"{mutant.describe(root)}\n  SURVIVED")
    snapshots = sum(SNAPSHOT in test for test in caught.values())
    print(f"{len(caught)} of {len(mutants)} caught, {snapshots} of them by the committed outputs")


if __name__ == "__main__":
    main()
