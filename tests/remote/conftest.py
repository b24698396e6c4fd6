import pytest

from mdcw_archive.remote import transport


@pytest.fixture(autouse=True)
def _short_waits(monkeypatch):
    monkeypatch.setattr(transport, "WAITS", (0,) * len(transport.WAITS))
