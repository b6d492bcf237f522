"""Run chosen tests of a scratch copy, in a fork that has the slow imports behind it."""

import contextlib
import importlib
import math
import multiprocessing
import os
import re
import resource
import signal
import sys
import time

import coverage
import pytest

#: They read the source as text, so they would "catch" a mutant without running it.
READERS = "tests/test_faults.py", "tests/test_architecture.py"
#: Slow tests whose work is done in other processes, where coverage does not see it.
ELSEWHERE = re.compile("test_cluster|test_cache|generic_cpu|kill|compiled_once|surroundings")
#: A test that takes longer than this many seconds hangs.
PATIENCE = 180
PRELOADED = "matplotlib.figure numba pandas scipy.signal scipy.stats sympy"


class Reporter:
    """A pytest plugin. It keeps the chosen tests in their order, and sends what becomes of each."""

    def __init__(self, pipe, chosen, seconds, watcher):
        self.pipe, self.chosen, self.watcher = pipe, chosen, watcher
        self.deadline = time.monotonic() + seconds

    @pytest.hookimpl(trylast=True)
    def pytest_collection_modifyitems(self, items):
        self.pipe.send(("tests", [item.nodeid for item in items]))
        if self.watcher:
            items[:] = [item for item in items if not ELSEWHERE.search(item.nodeid)]
        if self.chosen:
            found = {item.nodeid: item for item in items}
            items[:] = [found[name] for name in self.chosen if name in found]

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item):
        began = time.monotonic()
        if began > self.deadline:
            pytest.exit("out of time", 0)
        self.pipe.send(("began", item.nodeid))
        if self.watcher:
            self.watcher.switch_context(item.nodeid)
        result = yield
        self.pipe.send(("took", time.monotonic() - began))
        return result


def _child(pipe, root, chosen, seconds, watch):
    os.setsid()
    os.chdir(root)
    for stream in 1, 2:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    resource.setrlimit(resource.RLIMIT_DATA, (2**33, 2**33))
    for name in [name for name in sys.modules if name.partition(".")[0] == "tests"]:
        del sys.modules[name]
    sys.path.insert(0, str(root))
    watcher = watch and coverage.Coverage(None, include=[f"{root}/{x}/*" for x in watch])
    if watcher:
        watcher.start()
    files = dict.fromkeys(name.partition("::")[0] for name in chosen)
    options = ["-xq", "--tb=no", "-pno:cacheprovider", *(f"--ignore={x}" for x in READERS)]
    status = pytest.main([*options, *files], [Reporter(pipe, chosen, seconds, watcher)])
    if watcher:
        watcher.stop()
        data = watcher.get_data()
        lines = {
            os.path.relpath(x, root): data.contexts_by_lineno(x) for x in data.measured_files()
        }
        pipe.send(("lines", lines))
    pipe.send(("status", int(status)))


class Run:
    """One run of the `chosen` tests, or of all, up to the first failure or for about `seconds`.

    `failure` names the test that failed, crashed or hung, or is None. `tests` are all that were
    found, and `seconds` has the time of each that ran.
    `lines` has the tests that ran each line of each file in the folders `watch`.
    """

    def __init__(self, root, chosen=(), seconds=math.inf, watch=()):
        for name in PRELOADED.split():
            with contextlib.suppress(ImportError):
                importlib.import_module(name)
        ours, theirs = multiprocessing.Pipe(duplex=False)
        arguments = theirs, root, chosen, seconds, watch
        process = multiprocessing.get_context("fork").Process(target=_child, args=arguments)
        process.start()
        theirs.close()
        self.failure, self.tests, self.seconds, self.lines = "collection", [], {}, {}
        try:
            with contextlib.suppress(EOFError):
                self._listen(ours)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.join()

    def _listen(self, pipe):
        while pipe.poll(PATIENCE):
            match pipe.recv():
                case "tests", tests:
                    self.tests = tests
                case "began", test:
                    self.failure = test
                case "took", seconds:
                    self.seconds[self.failure] = seconds
                case "lines", lines:
                    self.lines = lines
                case "status", status:
                    self.failure = self.failure if status else None
                    return
