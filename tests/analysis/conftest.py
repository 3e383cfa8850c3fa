import pytest

from etn.analysis import checking


@pytest.fixture
def no_elements(monkeypatch):
    """The check leaves out the elements' crystals, which tests of their own cover."""
    monkeypatch.setattr(checking, "of_elements", lambda *_: ([], {}))
