from scripts.tools.interface import interface
from tests.paths import ROOT


def test_nothing_that_was_released_is_gone():
    released = (ROOT / "tests/data/interface.txt").read_text().splitlines()
    assert len(released) > 500
    assert sorted(set(released) - set(interface())) == []
