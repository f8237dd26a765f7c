import os

import pytest

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def ledger(tmp_path, monkeypatch):
    """Every test works in its own folder and ledger, on one core unless it says otherwise."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PIPELEDGER_LEDGER", str(tmp_path / "ledger"))
    monkeypatch.setenv("PIPELEDGER_CORES", "1")
    return tmp_path / "ledger"


@pytest.fixture
def village(tmp_path):
    import pipeledger

    return pipeledger.init("example:village", tmp_path / "village").path


@pytest.fixture
def client():
    from fastapi.testclient import TestClient

    from pipeledger.service.server import create_app

    with TestClient(create_app(), base_url="http://127.0.0.1:8765") as client:
        yield client


def pytest_addoption(parser):
    parser.addoption(
        "--update-docs", action="store_true", help="rewrite the reference tables in docs/"
    )


@pytest.fixture
def quick_comparisons(monkeypatch):
    """For tests that compare failing plans, and do not look at what putting them right costs."""
    monkeypatch.setattr("pipeledger.engine.runs.putting_right._EFFORT_IF_SMALL", 0.0)


@pytest.fixture
def as_released(monkeypatch):
    """Studies are read as those in a ledger are, and so may have a least pressure below zero."""
    monkeypatch.setattr("pipeledger.scenarios.resolve.NEWLY_WRITTEN", None)
