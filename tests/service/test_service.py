import io

import httpx
import openpyxl
import pytest
from fastapi.testclient import TestClient
from helpers import case, count, refusal, server, wait_for
from serving import ended, start, upload

import pipeledger as pl
from pipeledger.reports.exports import spreadsheets
from pipeledger.reports.wording.words import failure_summary
from pipeledger.service import guard, jobs
from pipeledger.service.server import create_app
from pipeledger.store.events import Failure

TOKEN = "0123456789abcdef"


@pytest.mark.long
def test_from_upload_to_export(client, village):
    study = upload(client, village).json()
    assert study["scenarios"] == ["new-estate"]
    assert not client.get(f"/api/studies/{study['id']}/check").json()["feasible"]
    planning = start(client, kind="plan", study=study["id"], name="a b?", effort=0)
    assert ended(client, planning)["result"]["feasible"]
    queued = [
        start(client, kind="branch", run="a b?", year=2035, set={"demand.growth": 0.03}, name="b"),
        start(client, kind="sweep", study_of="a b?", run="a b?", samples=3, fixed=True),
        start(client, kind="design", study=study["id"], method="nlp"),
    ]
    assert [ended(client, job)["status"] for job in queued] == ["finished", "finished", "failed"]
    assert "does not suit" in client.get(queued[2]).json()["error"]

    run = client.get("/api/runs/a%20b%3F").json()
    why = client.get("/api/runs/a%20b%3F/why", params={"pipe": run["works"][0]["pipe"]}).json()
    assert "is too late" in why["text"]
    assert client.get("/api/runs/b/state", params={"year": 2030}).json()["state"]["year"] == 2030
    node = client.get("/api/runs/b/node", params={"node": "J7"}).json()
    assert node["routes"][0]["nodes"][0] == "R1"
    assert client.get("/api/compare", params={"run": ["a b?", "b"]}).json()["forks"]
    workbook = client.get("/api/runs/b/export?format=xlsx").content
    assert "Works" in openpyxl.load_workbook(io.BytesIO(workbook))

    formula_as_csv = client.post("/api/sql", json={"query": "SELECT '=1' AS a", "format": "csv"})
    assert formula_as_csv.text.split() == ["a", "'=1"]
    assert client.post("/api/sql", json={"query": "FROM range(20000)"}).json()["truncated"]
    assert client.get("/api/verify").json()["ok"]

    assert client.get("/api/runs/nope").status_code == 404
    under_a_taken_name = {"kind": "plan", "study": study["id"], "name": "b"}
    assert client.post("/api/jobs", json=under_a_taken_name).status_code == 409
    documented_paths = set(client.get("/openapi.json").json()["paths"])
    assert {"/api/jobs", "/api/sql", "/api/studies"} <= documented_paths


def test_a_table_too_long_for_a_sheet_carries_on_in_further_ones(village, monkeypatch):
    plan = pl.plan(village, effort=0)
    whole = pl.export(plan, "whole.xlsx")
    monkeypatch.setattr(spreadsheets, "_MOST_SHEET_ROWS", 7)
    parted = pl.export(plan, "parted.xlsx")

    assert whole.notices == []
    notice = "Years has 21 rows, and a sheet takes 7. It carries on in Years 2, Years 3."
    assert notice in parted.notices
    parted_book = openpyxl.load_workbook(parted.path)
    for sheet in openpyxl.load_workbook(whole.path):
        if sheet.title.startswith("Project "):  # a page to read, and no table
            assert list(parted_book[sheet.title].values) == list(sheet.values)
            continue
        headings, *rows = sheet.values
        parts = [list(part.values) for part in parted_book if part.title.split()[0] == sheet.title]
        assert all(part[0] == headings and 1 <= len(part[1:]) <= 7 for part in parts)
        assert [row for part in parts for row in part[1:]] == rows


@pytest.mark.long
@pytest.mark.parametrize("named", [{}, {"study_of": "late", "set": {"demand.growth": 0.05}}])
def test_many_futures_of_a_branch_have_its_changes_from_the_fork(client, village, named):
    parent = pl.plan(village, effort=0)
    branch = pl.branch(parent, year=2040, set={"demand.growth": 0.05}, name="late")
    job = ended(client, start(client, kind="sweep", run="late", samples=2, fixed=True, **named))
    assert job["result"]["feasible"]
    assert job["result"]["total"] == pytest.approx(branch.total)


def test_cancelling_keeps_the_best_and_the_queue_has_a_limit(client, monkeypatch):
    monkeypatch.setattr(jobs, "MOST_WAITING", 1)
    request = {
        "kind": "design",
        "study": upload(client, case("morgan-goulter")).json()["id"],
        "effort": 100,
    }
    running = start(client, **request)
    wait_for(lambda: client.get(running).json()["stage"] == "Searching")
    waiting = start(client, **request)
    assert client.post("/api/jobs", json=request).status_code == 429
    assert client.delete(waiting).json()["status"] == "cancelled"
    client.delete(running)
    job = ended(client, running)
    assert (job["status"], job["result"]["feasible"]) == ("cancelled", True)


def long_design(client):
    """Start a search that would outlast the test, and give its URL once its process is there."""
    study = upload(client, case("morgan-goulter")).json()["id"]
    job_url = start(client, kind="design", study=study, effort=100, time_limit=20)
    wait_for(lambda: client.get(job_url).json()["status"] == "running")
    return job_url


def test_a_cancel_sent_as_a_job_starts_is_heard(client):
    job_url = long_design(client)
    assert client.delete(job_url).json()["stage"] is None
    job = ended(client, job_url)
    assert (job["status"], job["result"]["stopped"]) == ("cancelled", "cancelled")


def test_a_second_cancel_ends_the_process(client):
    job_url = long_design(client)
    client.delete(job_url)
    client.delete(job_url)
    job = ended(client, job_url)
    assert (job["status"], job["result"]) == ("cancelled", None)


@pytest.mark.long
def test_after_a_restart_the_ledger_shows_what_was_interrupted():
    with (
        server() as (process, address),
        httpx.Client(base_url=address, trust_env=False, timeout=60) as client,
    ):
        start(
            client,
            kind="design",
            study=upload(client, case("morgan-goulter")).json()["id"],
            effort=100,
        )
        wait_for(lambda: count("steps"))
        assert client.get("/api/runs").json()[0]["status"] == "running"
        process.kill()
    with TestClient(create_app(), base_url="http://localhost") as client:
        wait_for(lambda: client.get("/api/runs").json()[0]["status"] == "interrupted")
        assert client.get("/api/runs/design-1/state?step=1").json()["works"]


@pytest.mark.parametrize("name", ["../village/network.inp", "{folder}/network.inp", "network.inp"])
def test_an_upload_can_name_only_its_own_files(client, village, name, monkeypatch):
    monkeypatch.chdir(village.parent)
    village.write_text(
        village.read_text().replace("network.inp", name.format(folder=village.parent.as_posix()))
    )
    response = upload(client, village, "network.inp")
    assert (response.status_code, "not among the files" in response.text) == (400, True)


@pytest.mark.parametrize(
    "settings",
    [
        {"catalog": "village/catalog.csv"},
        {"pipes": {"table": "secret.csv"}},
        ['"catalog"=x/../secret.csv'],
    ],
)
def test_a_job_cannot_name_a_file_on_the_server(client, village, settings):
    pl.plan(village, effort=0, name="p")
    for request in ({"kind": "branch", "run": "p"}, {"kind": "plan", "study_of": "p"}):
        assert client.post("/api/jobs", json=request | {"set": settings}).status_code == 400


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "evil.example"},
        {"Origin": "http://evil.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
    ],
)
def test_a_foreign_host_or_origin_is_refused(client, headers):
    assert client.get("/api/runs", headers=headers).status_code == 403
    assert client.get("/api/runs", headers={"Origin": "http://127.0.0.1:8765"}).json() == []


def test_any_other_address_needs_a_token():
    assert "needs a token" in refusal(create_app, host="0.0.0.0")
    app = create_app(host="0.0.0.0", token=TOKEN, allow_host=["plans.example"])
    with TestClient(app, base_url="http://plans.example") as client:
        for path in ("/", "/api/runs", "/?token=wrong"):
            assert client.get(path).status_code == 401
        bearer = {"Authorization": f"Bearer {TOKEN}"}
        assert client.get("/api/runs", headers=bearer).status_code == 200
        # Opening the page with the token once leaves a cookie that serves from then on.
        assert client.get(f"/?token={TOKEN}").status_code == 200
        assert client.get("/api/runs").status_code == 200


def test_requests_have_a_size_limit(client, village, monkeypatch):
    body_of_undeclared_length = iter([bytes(2**20)] * 2)
    headers = {"Content-Type": "application/json"}
    response = client.post("/api/sql", content=body_of_undeclared_length, headers=headers)
    assert response.status_code == 413
    monkeypatch.setattr(guard, "MOST_UPLOAD_BYTES", 100)
    assert upload(client, village).status_code == 413


def test_the_page_gets_a_sentence_for_a_limit_that_has_no_words():
    failures = [
        Failure(year=2030, limit="water_age", places=["J7"], count=1),
        Failure(year=2031, limit="most_carbon"),
    ]
    assert failure_summary(failures, dated=True) == [
        "J7 misses the limit 'water age' in 2030.",
        "The plan misses the limit 'most carbon' in 2031.",
    ]
