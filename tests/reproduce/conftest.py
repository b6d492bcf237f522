import pytest

from tests.reproduce.deliveries import Committed, Quick


@pytest.fixture(scope="session")
def quick(request, tmp_path_factory):
    return Quick(int(request.config.option.seed), tmp_path_factory.mktemp("quick"))


@pytest.fixture(scope="session")
def committed():
    return Committed()


@pytest.fixture(params=["quick", "committed"])
def delivery(request):
    return request.getfixturevalue(request.param)
