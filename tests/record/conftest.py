from datetime import date
from types import SimpleNamespace

import pytest


@pytest.fixture(autouse=True)
def in_2027(monkeypatch):
    """What is late depends on the day."""
    calendar = SimpleNamespace(today=lambda: date(2027, 1, 1))
    monkeypatch.setattr("pipeledger.store.record.progress.date", calendar)
