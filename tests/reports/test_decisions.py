"""What a run tells a board, and what the page reads of its timeline, tanks and pumps."""

import json
import shutil

import numpy as np
import pytest
from generated_records import random_breaks, random_mains, study_with
from helpers import ROOT, beside, cli, refusal
from serving import ended, start, upload

import pipeledger as pl
from pipeledger.reports.answers.operation import _drawn_curve
from pipeledger.service.server import create_app

OWN_WORKS = "year,pipe,action,item\n"


def evaluated(study, name, works, **options):
    return pl.evaluate(study, beside(study, f"{name}.csv", OWN_WORKS + works), name=name, **options)


def test_the_gist_has_what_check_finds(village):
    plan = pl.plan(village, effort=0)
    check = pl.check(village)
    assert plan.gist["no_works"].startswith(check.problems[0])
    assert f"By 2047, {check.years.nodes_below.iloc[-1]} nodes lack" in plan.gist["no_works"]
    assert plan.gist["build"].startswith("From 2027 to 2031: replace P3 (450 m) in 2031. The next")
    assert f"{plan.works.cost.sum():,.0f} EUR up to 2047, of which 58,950" in plan.gist["cost"]
    assert "has not been tried" in plan.gist["confidence"]
    assert not any(check.gist.values())

    # A branch's past is built, whatever is done from then on.
    branch = pl.branch(plan, year=2033)
    past = plan.works[plan.works.year < 2033]
    assert branch.gist["no_works"].startswith(pl.evaluate(village, past).problems[0][:30])
    assert branch.gist["build"].startswith("From 2033 to 2037")


def test_what_a_rebase_was_told_of_is_not_to_be_built(village):
    plan = pl.plan(village, effort=0)
    built = beside(village, "built.csv", OWN_WORKS + "2028,P3,replace,DN200\n")
    later = pl.rebase(plan, village.with_name("network.inp"), built=built, year=2033)
    assert "P3" not in later.gist["build"]
    assert (
        later.gist["no_works"]
        != pl.rebase(plan, village.with_name("network.inp"), year=2033).gist["no_works"]
    )


def test_the_gist_never_flatters(village):
    late = evaluated(village, "late", "2040,P3,replace,DN200\n")
    assert late.gist["confidence"].startswith("It does NOT meet every limit: J6 falls 0.36 m")
    assert "in 2031" in late.gist["no_works"]
    needless = evaluated(village, "x", "2027,P3,replace,DN200\n", set={"limits.min_pressure": 1})
    saving = needless.total - pl.check(village).total
    assert needless.gist["no_works"].endswith(f"at a present value of {saving:,.0f} EUR less.")
    tower = pl.init("example:tower", "tower").path
    snapshot = evaluated(tower, "peak", "", set={"conditions": [{}], "horizon.years": 1})
    assert "not whether the tanks last" in snapshot.gist["confidence"]


def test_the_terminal_leads_with_the_answer(village):
    lines = cli("plan", village, "--effort", 0).stdout.splitlines()
    questions = [line.partition(":")[0] for line in lines[1:5]]
    assert questions == ["Present value", "What to build", "If nothing is done", "How sure this is"]


def test_runs_differ_in_sentences_and_on_one_timeline(client, village):
    evaluated(village, "a", "2031,P3,replace,DN200\n2031,P2,line,DN200\n2040,P9,line,DN100\n")
    works = "2028,P3,replace,DN250\n2028,P2,line,DN200\n2035,P7,replace,DN150\n"
    evaluated(village, "b", works, set={"horizon.budget": 150_000})
    comparison = client.get("/api/compare?run=a&run=b").json()
    assert comparison["findings"][0].startswith("b (yearly budget: 150,000) costs ")
    assert (
        "It adds works on P7; does without those on P9; chooses otherwise for P3; "
        "brings P3, P2 forward by 3 years."
    ) in comparison["findings"][0]
    assert comparison["findings"][1].startswith("a does NOT meet every limit from 20")
    rows = comparison["timeline"]["rows"]
    marks = [(row["assets"], [(one["run"], one["year"]) for one in row["marks"]]) for row in rows]
    assert marks == [
        (["P3", "P2"], [(0, 2031), (1, 2028)]),
        (["P7"], [(1, 2035)]),
        (["P9"], [(0, 2040)]),
    ]
    assert comparison["timeline"]["runs"][1]["years"][0]["budget"] == 150_000


def test_tanks_pumps_and_hours_are_those_of_the_ledger(client):
    tower = pl.init("example:tower", "tower").path
    evaluated(tower, "wide", "2027,P1,replace,DN250\n", set={"horizon.years": 1})
    evaluated(tower, "none", "", set={"horizon.years": 1})
    operation = client.get("/api/runs/wide/operation").json()
    [tank], [pump] = operation["tanks"], operation["pumps"]
    for side, run in (("with", "wide"), ("without", "none")):
        recorded = "SELECT * FROM {} WHERE run = ? AND year = 2028 ORDER BY time"
        assert tank[side]["levels"] == pytest.approx(
            list(pl.sql(recorded.format("tank_states"), [run]).level), abs=2e-3
        )
        on_curve = np.interp(
            pump[side]["flows"], pump[side]["curve_flows"], pump[side]["curve_lifts"]
        )
        assert pump[side]["lifts"] == pytest.approx(list(on_curve), abs=0.1)
    assert tank["with"]["levels"] != tank["without"]["levels"]

    assert client.get("/api/runs/wide").json()["hours"] == {"three days": 72}
    node = client.get("/api/runs/wide/network").json()["nodes"].index("TOWER")
    at_hour = client.get("/api/runs/wide/state?hour=30").json()
    assert at_hour["time"] == "06:00 on the second day"
    level = tank["with"]["levels"][tank["with"]["hours"].index(30)]
    assert at_hour["state"]["pressure"][node] == pytest.approx(level, abs=0.01)


def test_a_curve_of_one_point_is_drawn_as_epanet_takes_it():
    curve = _drawn_curve(np.array([[0.1, 30.0]]))
    assert curve[:, 1] == pytest.approx(40 - 1000 * curve[:, 0] ** 2, abs=1e-6)


def test_equipment_is_on_the_map_with_its_duty(client):
    plan = pl.plan(pl.init("example:hamlet", "hamlet").path, effort=0, name="base")
    [booster] = client.get("/api/runs/base/network").json()["equipment"]
    assert (booster["action"], booster["kind"], booster["site"]) == ("booster", "link", "CLIMB")
    [pump] = client.get("/api/runs/base/operation").json()["pumps"]
    assert (pump["site"], pump["without"], len(pump["with"]["flows"])) == ("CLIMB", None, 1)
    assert not client.get("/api/runs/base/operation?year=2027").json()["pumps"]
    at_end = client.get(f"/api/runs/base/state?step={plan.steps}").json()["state"]
    pairs = zip(at_end["pressure"], at_end["min_pressure"], strict=True)
    assert all(limit is None or pressure > limit - 0.02 for pressure, limit in pairs)


@pytest.mark.long
def test_a_front_a_point_a_rebase_and_a_forecast_are_jobs(client, village):
    study = upload(client, village).json()["id"]
    pl.plan(village, effort=0, name="base")
    model = village.with_name("network.inp").read_bytes().replace(b" P9 ", b" P99 ")
    files = [
        ("files", ("new.inp", model)),
        ("files", ("b.csv", OWN_WORKS + "2028,P3,replace,DN250")),
    ]
    network, built = client.post("/api/files", files=files).json()
    mains = random_mains(300)
    records = upload(client, study_with(mains, random_breaks(mains))).json()["id"]
    jobs = [
        start(client, kind="front", study=study, effort=0, set={"horizon.years": 0}, name="front"),
        start(client, kind="rebase", run="base", network=network, built=built, name="next"),
        start(client, kind="forecast", study=records, name="breaks"),
    ]
    assert [ended(client, job)["error"] for job in jobs] == [None] * 3
    ended(client, start(client, kind="replay", run="front", point=2, name="point"))
    point = client.get("/api/runs/front").json()["front"][1]
    assert client.get("/api/runs/point").json()["total"] == pytest.approx(point["cost"])
    assert (
        client.get("/api/runs/front/export?format=csv&point=2").text.count("\n")
        == point["work_count"] + 1
    )
    assert {"P3", "P9"} <= {one["asset"] for one in client.get("/api/runs/next").json()["changes"]}
    assert client.get("/api/runs/breaks").json()["worst"][0]["expected_in_5_years"] > 0
    lost = {"kind": "rebase", "run": "base", "network": network | {"id": "0" * 64}}
    assert client.post("/api/jobs", json=lost).status_code == 404
    notices = client.get("/api/runs/base/export?format=gpkg").headers["Pipeledger-Notices"]
    assert "no map.crs" in json.loads(notices)[0]


@pytest.mark.parametrize("address", ["x", "https://a.example/{z}/{x}", "https://a;b/{z}/{x}/{y}"])
def test_a_faulty_tile_address_is_refused(address):
    assert "give an address with {z}" in refusal(create_app, tiles=address)


def test_a_ledger_of_the_first_release_has_a_boards_page(ledger):
    shutil.copytree(ROOT / "tests" / "data" / "ledger-format-1", ledger)
    for runs in (["plan", "branch"], ["house"], ["sweep"], ["design"]):
        page = pl.report(runs, output=f"{runs[0]}.html").path.read_text(encoding="utf-8")
        assert page.index("What to build") < page.index("Appendix: ")


def test_the_reasons_of_a_failing_plan_never_say_that_the_limits_hold(village):
    out_of_reach = {"horizon.years": 1, "conditions": [{"node_min_pressure": {"J2": 90}}]}
    evaluated(village, "short", "2027,P9,replace,DN100\n", set=out_of_reach)
    text = pl.why("short", "P9").text
    assert "nothing more fails" in text
    assert "hold" not in text
