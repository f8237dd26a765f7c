"""Named users, and the routes of the programme of record."""

import json
from pathlib import Path

import pytest
from fastapi.testclient import TestClient
from helpers import cli, refusal, wait_for
from programmes import PROGRAMME, own_programme, ssh_key

import pipeledger as pl
from pipeledger.service.server import create_app

NAMES = {"read": "bo", "plan": "ana", "approve": "cy"}
ROLES = tuple(NAMES)
# The least role for each route that is not a GET. A new route must be given one here.
LEAST_ROLE = {
    "POST /api/sql": "read",
    "POST /api/verify": "read",
    "POST /api/runs/{run}/form": "read",
    "POST /api/studies": "plan",
    "POST /api/files": "plan",
    "POST /api/examples/{example}": "plan",
    "POST /api/runs/{run}/study": "plan",
    "POST /api/studies/{study}/edit": "plan",
    "POST /api/studies/{study}/draft": "plan",
    "POST /api/jobs": "plan",
    "DELETE /api/jobs/{job}": "plan",
    "POST /api/runs/{run}/notes": "plan",
    "POST /api/runs/{run}/archive": "plan",
    "POST /api/built": "plan",
    "POST /api/runs/{run}/approve": "approve",
    "POST /api/runs/{run}/adopt": "approve",
    "POST /api/merge": "approve",
}


@pytest.fixture
def tokens():
    return {role: pl.user(NAMES[role], role=role, users="users.toml").token for role in ROLES}


@pytest.fixture
def service(tokens):
    with TestClient(create_app(users="users.toml"), base_url="http://127.0.0.1:8765") as client:
        yield client


def bearing(token):
    return {"Authorization": f"Bearer {token}"}


def upload(client, name, text, **options):
    return client.post("/api/files", files={"files": (name, text)}, **options).json()[0]


def test_each_route_for_each_role(service, tokens):
    paths = service.get("/openapi.json", headers=bearing(tokens["read"])).json()["paths"]
    routes = [(method.upper(), path) for path, methods in paths.items() for method in methods]
    assert {f"{method} {path}" for method, path in routes if method != "GET"} == set(LEAST_ROLE)
    files = ["/openapi.json", "/plotly.js", "/service/static/app.js", "/reports/assets/dom.js"]
    for method, path in [*routes, *(("GET", path) for path in files)]:
        least = ROLES.index(LEAST_ROLE.get(f"{method} {path}", "read"))
        url = path.replace("{", "").replace("}", "")
        for stranger in ({}, bearing("guess"), bearing("")):
            assert service.request(method, url, headers=stranger).status_code == 401, path
        for rank, role in enumerate(ROLES):
            status = service.request(method, url, headers=bearing(tokens[role])).status_code
            assert status == 403 if rank < least else status not in (401, 403), (role, path)


def test_the_file_holds_no_token_and_a_change_to_it_counts_at_once(service, tokens):
    def me(token):
        return service.get("/api/me", headers=bearing(token))

    text = Path("users.toml").read_text()
    assert not any(token in text for token in tokens.values())
    assert me(tokens["plan"]).json() == {"name": "ana", "may": ["read", "plan"]}
    renewed = json.loads(cli("user", "ana", "--users", "users.toml", "--json").stdout)
    pl.user("bo", remove=True, users="users.toml")
    assert [me(tokens[role]).status_code for role in ROLES] == [401, 401, 200]
    assert me(renewed["token"]).json()["may"] == ["read", "plan"]
    Path("users.toml").write_text("[users")
    assert me(tokens["approve"]).status_code == 401


def test_a_faulty_file_of_users_is_refused_and_left_as_it_is(village):
    study = village.read_bytes()
    assert "is no file of users" in refusal(pl.user, "ana", users=village)
    assert village.read_bytes() == study
    assert "read, plan or approve" in refusal(pl.user, "ana", role="admin", users="users.toml")
    assert "pipeledger user" in refusal(create_app, users="absent.toml")
    pl.user('Zoë "Z" O.', users="users.toml")
    assert "Drop --token" in refusal(create_app, users="users.toml", token="x" * 20)
    path = Path("users.toml")
    path.write_text(path.read_text("utf-8").replace('"read"', '"boss"'), "utf-8")
    assert "user 'Zoë \"Z\" O.': the role" in refusal(create_app, users=path)


def test_a_browser_signs_in_and_out(service, tokens):
    assert "Sign in to Pipeledger" in service.get("/").text
    assert service.post("/sign-in", data={"token": "guess"}).url.path == "/sign-in"
    foreign = {"Origin": "http://elsewhere.example"}
    signing_in = {"url": "/sign-in", "data": {"token": tokens["read"]}}
    assert service.post(**signing_in, headers=foreign).status_code == 403
    assert "app.js" in service.post(**signing_in).text
    assert service.get("/api/me").json()["name"] == "bo"
    service.post("/sign-out")
    assert service.get("/api/me").status_code == 401


@pytest.mark.long
def test_runs_and_entries_are_in_the_name_of_whoever_asked(service, tokens):
    planner, approver = bearing(tokens["plan"]), bearing(tokens["approve"])
    study = service.post("/api/examples/village", headers=planner).json()["id"]
    works = upload(service, "cip.csv", PROGRAMME, headers=planner)
    request = {"kind": "evaluate", "study": study, "works": works, "name": "cip"}
    job = f"/api/jobs/{service.post('/api/jobs', json=request, headers=planner).json()['id']}"
    wait_for(lambda: service.get(job, headers=planner).json()["status"] in ("finished", "failed"))
    assert list(pl.runs().author) == ["ana"]
    assert list(pl.sql("SELECT code FROM projects").code) == ["W-101", "W-102", "W-103"]
    as_another = service.post("/api/runs/cip/approve", json={"author": "di"}, headers=approver)
    assert as_another.status_code == 422
    service.post("/api/runs/cip/approve", json={}, headers=approver)
    assert list(pl.sql("SELECT author FROM approvals").author) == ["cy"]


def test_a_year_over_http_with_no_users(client, village):
    assert client.get("/api/me").json() == {"name": None, "may": list(ROLES)}
    theirs = own_programme(village, ledger="theirs")
    ours = own_programme(village)
    assert client.get("/api/runs/cip").json()["head"] == ours.head
    key, public = ssh_key("cy")
    pl.approve("cip", key=key, author="cy", ledger="theirs")
    bundle = pl.export("cip", "cip.ledger.zip", ledger="theirs").path.read_bytes()
    renamed = client.post("/api/merge", files={"files": ("cip.zip", bundle)}).json()["renamed"]
    assert client.get("/api/runs/cip").json()["head"] == theirs.head
    assert client.post("/api/runs/cip/adopt", json={"head": ours.head}).status_code == 400

    assert client.get("/api/status").status_code == 404
    client.post("/api/runs/cip/notes", json={"text": "Use --set `x`", "asset": "P3"})
    client.post("/api/runs/cip/adopt", json={"head": theirs.head})
    client.post(f"/api/runs/{renamed['cip']}/archive", json={})
    built = upload(client, "built.csv", "year,pipe,action,item,cost\n2027,P3,replace,DN200,95000")
    assert client.post("/api/built", json={"table": built}).status_code == 201

    assert [run["run"] for run in client.get("/api/runs").json()] == ["cip"]
    assert client.get("/api/status?year=2031").json()["late"] == 2
    assert client.get("/api/runs/cip/review").json()["approvals"][0]["signed"]
    story = client.get("/api/runs/cip/why?pipe=P3").json()["story"]
    assert any("Use --set `x`" in episode["text"] for episode in story)
    audit = client.post("/api/verify", json={"signers": f"cy {public}"}).json()
    assert audit["ok"] and audit["signatures"][0]["finding"] == "good"
    Path("back.zip").write_bytes(client.get("/api/runs/cip/bundle").content)
    assert pl.merge("back.zip", ledger="theirs").entries == 3
