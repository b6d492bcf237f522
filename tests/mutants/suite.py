"""Run chosen tests of a copy of the project, in a fork that has the slow imports behind it."""

import contextlib
import gc
import importlib
import math
import multiprocessing
import os
import resource
import signal
import sys
import tempfile
import time

import coverage
import psutil
import pytest

#: They read the source as text, so they would "catch" a mutant without running it.
READERS = "tests/test_faults.py", "tests/test_architecture.py"
PRELOADED = (
    "filelock hypothesis.strategies loky matplotlib.backends.backend_agg matplotlib.figure "
    "pandas pydantic.main scipy.signal scipy.stats threadpoolctl tqdm"
)
#: Bytes that a mutant may allocate.
MEMORY = 2**33
#: Processes that use less than this share of a core are waiting, and not just short of cores.
IDLE = 0.03
#: Stands for a test's name while none has begun.
COLLECTION = "collection"


def preload():
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    os.environ.update(PYTEST_DISABLE_PLUGIN_AUTOLOAD="1")
    for name in PRELOADED.split():
        with contextlib.suppress(ImportError):
            importlib.import_module(name)
    gc.freeze()  # or each run would search all of that for garbage


class Reporter:
    """A pytest plugin. It keeps the chosen tests in their order, and sends what becomes of each."""

    def __init__(self, pipe, chosen, tracer):
        self.pipe, self.chosen, self.tracer = pipe, chosen, tracer

    @pytest.hookimpl(trylast=True)
    def pytest_collection_modifyitems(self, items):
        if all("::" in name for name in self.chosen):
            found = {item.nodeid: item for item in items}
            items[:] = [found[name] for name in self.chosen if name in found]

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item):
        began = time.monotonic()
        self.pipe.send(("began", item.nodeid))
        if self.tracer:
            self.tracer.switch_context(item.nodeid)
        result = yield
        self.pipe.send(("took", time.monotonic() - began))
        return result

    def pytest_runtest_logreport(self, report):
        if report.failed:
            self.pipe.send(("failed", report.nodeid))


def _confine(root, temporary):
    """Keep this process and those that it starts to the copy and its temporary folder."""
    os.setsid()
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    os.chdir(root)
    for stream in 1, 2:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))
    for name in "NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "PYTHONDONTWRITEBYTECODE":
        os.environ.pop(name, None)
    (root / ".home").mkdir(exist_ok=True)
    os.environ.update(HOME=str(root / ".home"), TMPDIR=temporary, PYTHONPATH=str(root))
    tempfile.tempdir = None
    sys.dont_write_bytecode = False
    for name in [name for name in sys.modules if name.partition(".")[0] == "tests"]:
        del sys.modules[name]
    sys.path.insert(0, str(root))


def _child(far_end, pipe, root, temporary, chosen, traced):
    far_end.close()  # so that this process ends at its next message, if its parent is killed
    _confine(root, temporary)
    tracer = traced and coverage.Coverage(None, include=[f"{root}/{x}/*" for x in traced])
    if tracer:
        tracer.start()
    files = dict.fromkeys(name.partition("::")[0] for name in chosen)
    options = ["-q", "--tb=no", "-pno:cacheprovider", *(f"--ignore={x}" for x in READERS)]
    options += [] if tracer else ["-x"]
    status = pytest.main([*options, *files], [Reporter(pipe, chosen, tracer)])
    if tracer:
        tracer.stop()
        data = tracer.get_data()
        lines = {
            os.path.relpath(x, root): data.contexts_by_lineno(x) for x in data.measured_files()
        }
        pipe.send(("lines", lines))
    pipe.send(("ended", status in (pytest.ExitCode.OK, pytest.ExitCode.NO_TESTS_COLLECTED)))


def _cpu_seconds(pid):
    """Of a process and all that it has started."""
    total = 0.0
    with contextlib.suppress(psutil.Error):
        parent = psutil.Process(pid)
        for process in parent, *parent.children(recursive=True):
            with contextlib.suppress(psutil.Error):
                total += sum(process.cpu_times()[:4])
    return total


class Run:
    """One run of the `chosen` tests or files, up to the first failure.

    `failed` names the test that failed or crashed, or that `hung`: it took more seconds than
    `patience(test)`, not counting those in which it waited for a core.
    `seconds` has the time of each test that ran.
    With packages to be `traced`, the run goes on after failures, and `lines` has the tests
    that ran each line of each of their files.
    """

    def __init__(self, root, chosen, patience=lambda test: math.inf, traced=()):
        self.failed, self.hung, self.seconds, self.lines = [], False, {}, {}
        ours, theirs = multiprocessing.Pipe(duplex=False)
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as temporary:
            arguments = ours, theirs, root, temporary, chosen, traced
            process = multiprocessing.get_context("fork").Process(target=_child, args=arguments)
            process.start()
            theirs.close()
            try:
                self._listen(ours, process.pid, patience)
            finally:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                process.join()

    def _listen(self, pipe, pid, patience):
        test = COLLECTION
        while _answers(pipe, pid, patience(test)):
            try:
                message = pipe.recv()
            except EOFError:
                message = "ended", False
            match message:
                case "began", name:
                    test = name
                case "took", seconds:
                    self.seconds[test] = seconds
                case "failed", name:
                    self.failed.append(name)
                case "lines", lines:
                    self.lines = lines
                case "ended", passed:
                    if not passed and not self.failed:
                        self.failed.append(test)
                    return
        self.hung = not self.failed
        self.failed.append(test)


def _answers(pipe, pid, seconds):
    """Whether a message comes before the process has computed or slept for so many seconds."""
    before = None
    while not pipe.poll(1):
        now = _cpu_seconds(pid)
        if before is not None:
            seconds -= now - before if now - before > IDLE else 1
        before = now
        if seconds < 0:
            return False
    return True
