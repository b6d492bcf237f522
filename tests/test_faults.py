import pytest

from tests.faults import FAULTS, ROOT, SLOWDOWN


@pytest.mark.parametrize(
    ("file", "old", "new"), [*FAULTS.values(), SLOWDOWN], ids=[*FAULTS, "slow"]
)
def test_fault_can_still_be_planted(file, old, new):
    text = (ROOT / file).read_text(encoding="utf-8")
    assert text.count(old) == 1
    compile(text.replace(old, new), file, "exec")
