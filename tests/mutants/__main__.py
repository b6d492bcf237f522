"""Plant a random sample of Cosmic Ray's mutants in scratch copies, and list those that survive.

python -m tests.mutants --seed S [--size 150] [--workers 1]    needs the extra "mutants"
python -m tests.mutants --seed S --retry TEST_FILE ...         the survivors, in today's code

Each mutant first meets the tests that run its line, for a few seconds. Those that are left are
planted together and meet the whole suite; a failure there is traced to one mutant, planted alone.
A mutant counts as caught only if the test fails with it and, in the same order, passes without it.

The project as it was at the draw, the baseline and each verdict are kept in .mutants/, so the
same command resumes an interrupted sample. Delete the sample's folder there to draw it anew.
"""

import argparse
import json
import math
import multiprocessing
import os
import shutil
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tests.mutants.baseline import Baseline, file_of, files_by_folder, folder_of, measure
from tests.mutants.sample import Mutant, draw, plant
from tests.mutants.suite import COLLECTION, Run, preload

ROOT = Path(__file__).parents[2]
NOT_COPIED = ".venv*", ".git", ".mutants", ".*_cache", "__pycache__"
FIRST_SECONDS = 8
#: A test hangs once it has taken this many seconds, and this many times its own time besides.
GRACE, SLOWER = 20, 3
#: Tests so named compare with the committed outputs, not with a reference.
SNAPSHOT = "_is_current"
HANG = " (hangs)"


class Sample:
    """The folder of one sample: the project, the mutants, the baseline and a journal."""

    def __init__(self, seed, size):
        self.folder = ROOT / ".mutants" / f"seed-{seed}-size-{size}"
        self.project = self.folder / "project"
        self.journal = self.folder / "journal.jsonl"
        drawn = self.folder / "mutants.json"
        if not drawn.exists():
            shutil.rmtree(self.folder, ignore_errors=True)
            shutil.copytree(ROOT, self.project, ignore=shutil.ignore_patterns(*NOT_COPIED))
            self.journal.touch()
            drawn.write_text(json.dumps(draw(self.project, seed, size)), encoding="utf-8")
        mutants, self.population = json.loads(drawn.read_text(encoding="utf-8"))
        self.mutants = [Mutant(*fields) for fields in mutants]

    def record_of(self, test_folder):
        return self.folder / f"baseline-{test_folder.replace('/', '-')}.json"

    def note(self, kind, key, value=None):
        with self.journal.open("a", encoding="utf-8") as file:
            file.write(json.dumps([kind, key, value]) + "\n")

    def noted(self, kind):
        entries = map(json.loads, self.journal.read_text(encoding="utf-8").splitlines())
        return {key: value for its_kind, key, value in entries if its_kind == kind}

    def caught(self, mutant, test):
        self.note("caught", self.mutants.index(mutant), test)
        print(f"{mutant}\n  caught by {test}", flush=True)

    def left(self):
        caught = self.noted("caught")
        return [mutant for k, mutant in enumerate(self.mutants) if k not in caught]


def patience(seconds, test):
    return GRACE + SLOWER * seconds.get(test, GRACE)


def run_planted(project, mutants, tests, seconds):
    """A run in a scratch copy, which brings the baseline's byte code and compiled kernels."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        root = Path(folder).resolve() / "project"
        shutil.copytree(project, root)
        plant(root, mutants)
        return Run(root, tests, lambda test: patience(seconds, test))


def failure(project, mutants, tests, seconds):
    """The first of the tests that fails or hangs with the mutants planted, or None."""
    return next(iter(run_planted(project, mutants, tests, seconds).failed), None)


def catching(project, mutant, tests, seconds):
    """The first of the tests that fails or hangs with this mutant, and passes without it."""
    run = run_planted(project, [mutant], tests, seconds)
    if not run.failed:
        return None
    test = run.failed[0]
    # In this order a test may fail by itself, or do work that others did for it in the baseline.
    reached = tests if test == COLLECTION else tests[: tests.index(test) + 1]
    control = run_planted(project, [], reached, dict.fromkeys(reached, math.inf))
    if control.failed:
        print(f"{control.failed[0]} fails out of its order, and is left out", flush=True)
        others = [x for x in tests if control.failed[0] not in (x, COLLECTION)]
        return catching(project, mutant, others, seconds) if others else None
    if run.hung and SLOWER * control.seconds.get(test, 0) > patience(seconds, test):
        return catching(project, mutant, tests, seconds | {test: control.seconds[test]})
    return test + HANG if run.hung else test


def first_round(sample, baseline, mutant):
    tests = baseline.likeliest(mutant, FIRST_SECONDS)
    if tests and (test := catching(sample.project, mutant, tests, baseline.seconds)):
        sample.caught(mutant, test)
    else:
        sample.note("tried", sample.mutants.index(mutant), len(tests))
        print(f"{mutant}\n  passes its first {len(tests)} tests", flush=True)


def culprit(sample, baseline, mutants, test):
    """The mutant that fails the test by itself and its failure, if halving finds one."""

    def remoteness(mutant):
        reaching = baseline.reaching(mutant)
        return sum(part(test) not in map(part, reaching) for part in (str, file_of, folder_of))

    def fails(some):
        return failure(sample.project, some, [test], baseline.seconds)

    def catches(mutant):
        return catching(sample.project, mutant, [test], baseline.seconds)

    ranks = {mutant: remoteness(mutant) for mutant in mutants}
    while len(mutants) > 1:
        nearest = min(ranks[x] for x in mutants)
        half = [x for x in mutants if ranks[x] == nearest]
        if len(half) == len(mutants):
            half = mutants[: len(mutants) // 2]
        if len(half) == 1 and (found := catches(half[0])):
            return half[0], found
        mutants = half if len(half) > 1 and fails(half) else [x for x in mutants if x not in half]
    found = catches(mutants[0])
    return (mutants[0], found) if found else None


def second_round(sample, baseline, test_folder):
    tests = [test for test in baseline.seconds if folder_of(test) == test_folder]
    while tests and (left := sample.left()):
        if not (test := failure(sample.project, left, tests, baseline.seconds)):
            break
        test = tests[0] if test == COLLECTION else test
        tests = tests[tests.index(test) :]
        if found := culprit(sample, baseline, left, test):
            sample.caught(*found)
        else:
            print(f"{tests.pop(0)} failed, but for no single mutant", flush=True)
    sample.note("passed", test_folder)
    print(f"{len(sample.left())} mutants are left after {test_folder}", flush=True)


_task = None


def _do(item):
    _task(item)


def for_each(phase, items, task, workers):
    """Forked workers inherit the task, with the baseline that it holds."""
    global _task
    _task = task
    began, before = time.monotonic(), os.times()
    with ProcessPoolExecutor(workers, multiprocessing.get_context("fork")) as pool:
        list(pool.map(_do, items))
    seconds, cpu = time.monotonic() - began, sum(os.times()[:4]) - sum(before[:4])
    print(f"{phase}: {seconds:.0f} s, and {cpu:.0f} s of CPU time", flush=True)


def judge(sample, workers):
    files = files_by_folder(sample.project)

    def measure_folder(folder):
        measure(sample.project, files[folder], sample.record_of(folder))

    for_each("baseline", files, measure_folder, workers)
    baseline = Baseline(sample.project, map(sample.record_of, files))
    tried = sample.noted("tried")
    untried = [x for x in sample.left() if sample.mutants.index(x) not in tried]
    for_each("first round", untried, lambda x: first_round(sample, baseline, x), workers)
    folders = [x for x in files if x not in sample.noted("passed")]
    for_each("second round", folders, lambda x: second_round(sample, baseline, x), workers)

    for mutant in sorted(sample.left()):
        print(f"{mutant}\n  SURVIVED")
    tests = sample.noted("caught").values()
    print(
        f"{len(tests)} of {len(sample.mutants)} caught: {sum(SNAPSHOT in x for x in tests)}"
        f" by the committed outputs, and {sum(x.endswith(HANG) for x in tests)} by a hang"
    )


def retry(sample, files, workers):
    """Each survivor, alone in today's code, meets these test files. The journal stays as it is."""
    with tempfile.TemporaryDirectory() as folder:
        project, record = Path(folder).resolve() / "project", Path(folder, "baseline.json")
        shutil.copytree(ROOT, project, ignore=shutil.ignore_patterns(*NOT_COPIED))
        measure(project, files, record)
        baseline = Baseline(project, [record])

        def again(mutant):
            path = project / mutant.file
            code = path.read_text(encoding="utf-8") if path.exists() else ""
            if (line := mutant.line_in(code)) is None:
                verdict = "its line is gone"
            else:
                reached = set(map(file_of, baseline.reaching(mutant._replace(line=line))))
                tests = [x for x in baseline.seconds if file_of(x) in reached]
                test = tests and catching(project, mutant, tests, baseline.seconds)
                verdict = f"caught by {test}" if test else "SURVIVED"
            print(f"{mutant}\n  {verdict}", flush=True)

        for_each("retry", sorted(sample.left()), again, workers)


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--seed", type=int, required=True)
    parser.add_argument("--size", type=int, default=150)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--retry", nargs="+", metavar="TEST_FILE")
    options = parser.parse_args()
    preload()
    sample = Sample(options.seed, options.size)
    print(f"{len(sample.mutants)} of {sample.population} mutants, seed {options.seed}", flush=True)
    if options.retry:
        retry(sample, options.retry, options.workers)
    else:
        judge(sample, options.workers)


if __name__ == "__main__":
    main()
