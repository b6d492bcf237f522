import gc
import importlib.util
import secrets
import zlib

import hypothesis
import numpy as np
import pytest
import scipy.linalg  # noqa: F401 (loads its BLAS, so that the limit below reaches it)
from threadpoolctl import threadpool_limits

hypothesis.settings.register_profile(
    "quick", max_examples=25, deadline=None, database=None, derandomize=True
)
hypothesis.settings.load_profile("quick")
threadpool_limits(1)  # the tests fill the cores already

#: By the worker, its share of the budget of false alarms.
BUDGET_SPENT = {}


def pytest_addoption(parser):
    parser.addoption("--seed", default="0", help="seed of the statistical tests, or 'fresh'")


def pytest_configure(config):
    if hasattr(config, "workerinput"):
        config.option.seed = config.workerinput["seed"]
    elif config.option.seed == "fresh":
        config.option.seed = str(secrets.randbits(32))


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node):
    node.workerinput["seed"] = node.config.option.seed


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """What is imported here lives to the end, so no garbage collection need ever look at it."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.hookimpl(optionalhook=True)
def pytest_testnodedown(node):
    if output := getattr(node, "workeroutput", None):  # a worker that crashed has none
        BUDGET_SPENT[node.gateway.id] = output["budget_spent"]


def pytest_sessionfinish(session):
    if hasattr(session.config, "workeroutput"):
        from tests import support  # slow to import, and only workers need it

        session.config.workeroutput["budget_spent"] = support.budget_spent()
    elif sum(BUDGET_SPENT.values()) > 1:
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


def pytest_terminal_summary(terminalreporter, config):
    terminalreporter.write_line(f"statistical tests ran with --seed {config.option.seed}")
    if spent := sum(BUDGET_SPENT.values()):
        text = f"they used {spent:.0%} of the budget of false alarms"
        terminalreporter.write_line(f"FAILED: {text}" if spent > 1 else text)


@pytest.fixture
def seed(request):
    """This test's own seed. Repeated runs may count up from it."""
    return (int(request.config.option.seed) << 32 | zlib.crc32(request.node.nodeid.encode())) << 20


@pytest.fixture
def rng(seed):
    return np.random.default_rng(seed)


@pytest.fixture(params=["numpy", "numba"])
def engine(request):
    if request.param == "numba" and not importlib.util.find_spec("llvmlite"):
        pytest.skip("llvmlite is not installed")
    return request.param
