"""Every kind of run, put through every command and route that takes a run.

Each works, unless it is listed here as refused, and then it is refused in one line.
"""

import json
import re

import pytest
from fastapi.testclient import TestClient
from kinds_of_run import (
    KINDS,
    LAST,
    MIDDLE,
    WITH_A_NETWORK,
    record_every_kind,
    sample_few_futures,
)
from typer.testing import CliRunner

import pipeledger as pl
from pipeledger.cli import app
from pipeledger.service.server import create_app

FORECAST = {"forecast"}
NO_WORKS = {"forecast", "calibration"}
NO_MODEL = {"forecast", "building"}
NO_WORKS_ON_A_MODEL = NO_WORKS | NO_MODEL
NO_PLAN = {*NO_WORKS_ON_A_MODEL, "sweep"}
QUICKLY = "--effort 0"
# Each command, and the kinds that it refuses. RUN is the run, and ASSET one that it has a work on.
# The mains of this forecast have no geometry to export.
READING = {
    "log RUN": set(),
    "why RUN ASSET": set(),
    "replay RUN": NO_WORKS,
    f"replay RUN --year {MIDDLE}": NO_WORKS_ON_A_MODEL,
    "replay RUN --step 0": NO_WORKS,
    "compare RUN OTHER": NO_WORKS,
    "report RUN -o RUN.html": set(),
    "export RUN -o RUN.csv": set(),
    "export RUN -o RUN.xlsx": set(),
    "export RUN -o RUN.inp": NO_MODEL,
    "export RUN -o RUN.geojson": FORECAST,
    "export RUN -o RUN.gpkg": FORECAST,
    "export RUN -o RUN.dxf": NO_WORKS,
    "export RUN -o RUN-point.csv --point 1": set(KINDS) - {"front"},
}
RECORDING = {
    "replay RUN --set demand.growth=0.07": NO_WORKS_ON_A_MODEL,
    f"branch RUN --year {MIDDLE} --set demand.growth=0.06 {QUICKLY}": NO_PLAN,
    f"branch RUN --step 0 --forbid ASSET {QUICKLY}": NO_PLAN,
    "sweep --run RUN --fixed --samples 2 --set sweep.growth={min=0,max=0.05}": NO_WORKS_ON_A_MODEL,
}
ROUTES = (
    "runs/RUN",
    "runs/RUN/log",
    "runs/RUN/network",
    "runs/RUN/state",
    f"runs/RUN/state?year={MIDDLE}",
    "runs/RUN/operation",
    "runs/RUN/why?pipe=ASSET",
    "runs/RUN/export?format=csv",
    "compare?run=RUN&run=OTHER",
)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("every-run")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setenv("PIPELEDGER_LEDGER", str(folder / "ledger"))
        patch.setenv("PIPELEDGER_CORES", "1")
        sample_few_futures(patch)
        yield record_every_kind()


@pytest.fixture(autouse=True)
def ledger(runs, quick_comparisons):
    """In place of a ledger for each test, they all use the one that has the runs."""


@pytest.fixture(scope="module")
def client(runs):
    with TestClient(create_app(), base_url="http://127.0.0.1:8765") as client:
        yield client


def filled_in(text, run):
    asset = {"forecast": "M1", "calibration": "P3"}.get(run.run) or run.works.asset.iloc[-1]
    other = "across" if run.run == "plan" else "plan"
    return text.replace("RUN", run.run).replace("ASSET", asset).replace("OTHER", other)


def answer_of(command):
    """What the terminal shows, or the refusal."""
    done = CliRunner().invoke(app, command.split())
    if isinstance(done.exception, pl.InputError):
        return done.exception
    if not isinstance(done.exception, SystemExit | None):
        raise done.exception
    assert done.exit_code in (0, 1), done.output
    return done.stdout


def assert_works_or_is_refused(command, is_refused):
    answer = answer_of(command)
    if is_refused:
        assert isinstance(answer, pl.InputError)
        assert len(str(answer).splitlines()) == 1
    else:
        assert isinstance(answer, str), answer
        assert answer.strip()
        assert not re.search(r"\b(nan|inf|None(?! of))\b|<NA>", answer), answer
    return answer


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_each_is_reviewed_adopted_and_audited_elsewhere(runs, kind, tmp_path, monkeypatch):
    run = runs[kind]
    bundle = pl.export(run, tmp_path / "run.ledger.zip")
    monkeypatch.setenv("PIPELEDGER_LEDGER", str(tmp_path / "elsewhere"))
    pl.merge(bundle)
    assert_works_or_is_refused(filled_in("note RUN Why? --asset ASSET", run), False)
    assert_works_or_is_refused(f"approve {run.run} --head {run.head}", False)
    is_no_programme = kind in (*NO_WORKS, "sweep")
    assert_works_or_is_refused(f"adopt {run.run}", is_no_programme)
    if kind not in NO_PLAN:
        pl.built(run.works[run.works.action != "omit"].tail(1))
    assert_works_or_is_refused("status", is_no_programme)
    for command in ("why RUN ASSET", "report RUN -o RUN.html", "export RUN -o RUN.xlsx"):
        assert_works_or_is_refused(filled_in(command, run), False)
    assert "Why?" in pl.why(run, filled_in("ASSET", run)).text
    assert pl.verify(head=run.head, resolve=True).ok


def test_each_is_listed_and_solves_again_as_it_was_recorded():
    assert set(KINDS) <= set(pl.runs().run)
    assert pl.verify(resolve=True).resolved.agrees.all()


@pytest.mark.parametrize("command", READING)
@pytest.mark.parametrize("kind", KINDS)
def test_a_question_is_answered_or_refused_and_the_same_each_time(runs, kind, command):
    typed = filled_in(command, runs[kind])
    answer = assert_works_or_is_refused(typed, kind in READING[command])
    if command.startswith(("why", "replay", "compare")):
        assert str(answer_of(typed)) == str(answer)


@pytest.mark.parametrize("command", RECORDING)
@pytest.mark.parametrize("kind", KINDS)
def test_a_run_is_made_from_it_or_refused(runs, kind, command):
    assert_works_or_is_refused(filled_in(command, runs[kind]), kind in RECORDING[command])


@pytest.mark.parametrize("kind", KINDS)
def test_the_service_answers_or_refuses(runs, client, kind):
    for route in ROUTES:
        response = client.get(filled_in(f"/api/{route}", runs[kind]))
        may_refuse = kind not in WITH_A_NETWORK and route != "runs/RUN"
        assert response.status_code in ((200, 400, 422) if may_refuse else (200,)), response.text


@pytest.mark.parametrize("kind", WITH_A_NETWORK)
def test_a_run_rebased_on_its_own_export_has_no_changes(runs, kind):
    run = runs[kind]
    model = pl.export(run, f"{kind}-{MIDDLE}.inp", year=MIDDLE).path
    rebased = pl.rebase(run, model, year=MIDDLE, effort=0)
    assert rebased.changes.empty
    assert list(rebased.years.year) == list(range(MIDDLE, LAST + 1))
    later = run.years[run.years.year >= MIDDLE]
    assert list(rebased.years.feasible) == list(later.feasible)
    assert rebased.feasible == later.feasible.all()
    assert list(rebased.years.worst_pressure) == pytest.approx(list(later.worst_pressure), abs=0.01)


@pytest.mark.parametrize("kind", sorted(NO_PLAN))
def test_what_has_no_plan_is_not_rebased(kind):
    assert_works_or_is_refused(f"rebase {kind} --network village/network.inp", is_refused=True)


@pytest.mark.parametrize("kind", ["plan", "triggers"])
def test_the_same_branch_twice_has_the_same_works_and_total(kind):
    command = f"branch {kind} --year {MIDDLE} --set demand.growth=0.07 {QUICKLY} --json"
    first, second = (json.loads(answer_of(command)) for _ in range(2))
    assert (first["works"], first["total"]) == (second["works"], second["total"])
