import pytest

from hkverify.accuracy import evidence


@pytest.fixture
def estimated(monkeypatch):
    """Audits go without the whole problem's quantum solution, as they do in many dimensions."""
    monkeypatch.setattr(evidence, "WHOLE_DIMENSIONS", 0)


@pytest.fixture(params=["measured", "estimated"])
def measured(request):
    """Both ways in turn; true for the first."""
    if request.param == "estimated":
        request.getfixturevalue("estimated")
    return request.param == "measured"
