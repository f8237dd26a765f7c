"""What a verdict, a comparison and an export say of themselves."""

import openpyxl
import pytest
from helpers import QUICK

import pipeledger as pl


def test_a_verdict_is_green_only_if_nothing_qualifies_it(client, village):
    def verdict(run):
        return client.get(f"/api/runs/{run.run}").json()["verdict"]

    plan = pl.plan(village, effort=0)
    assert verdict(plan) == {
        "tone": "good",
        "headline": "Meets every limit",
        "scope": "Every year from 2027 to 2047 was checked.",
    }
    for changes in ({"horizon.years": 0}, {"limits.exempt": ["J7"]}):
        assert verdict(pl.plan(village, effort=0, set=changes))["tone"] == "warn"

    sweep = pl.sweep(run=plan, samples=8, fixed=True)
    share = f"{100 * sweep.futures['first_failure'].notna().mean():.0f} % of 8 futures"
    assert (verdict(sweep)["tone"], verdict(sweep)["headline"]) == ("bad", f"Fails in {share}")
    assert verdict(plan)["headline"].endswith(f"but fails in {share}")
    assert "not been tried" not in str(client.get(f"/api/runs/{plan.run}").json()["answers"])
    assert "badge good" not in pl.report(plan, sweep, output="report.html").path.read_text()
    places = pl.sql("SELECT failing_at FROM futures WHERE first_failure IS NOT NULL")["failing_at"]
    assert f"it fails first at {places.mode()[0]}" in " ".join(sweep.findings)


def test_a_branch_tells_its_pins_and_their_cost(client, village):
    plan = pl.plan(village, effort=0, name="base")
    branch = pl.branch(plan, year=2028, pin=["P2=DN300@2030"], forbid=["P7"], name="b", **QUICK)
    assert client.get("/api/runs/b").json()["rulings"] == (
        "P7 is forbidden, P2 is pinned to DN300 in 2030. "
        f"That costs {branch.total - plan.total:,.0f} EUR more than base, in present value."
    )
    assert pl.why(branch, "P2").steps["work"].iloc[-1] == "pinned to DN300 in 2030"
    assert "forbidden" in list(pl.why(branch, "P7").steps["work"])

    comparison = pl.compare(plan, branch)
    assert comparison.advice.startswith("On cost, take base")
    assert "P2" in list(comparison.common["pipe"])
    assert "P2" not in list(comparison.same_works()["pipe"])


@pytest.mark.long
def test_advice_weighs_a_safe_plan_against_a_cheap_one(village):
    safe = pl.plan(village, effort=0, name="safe")
    cheap = pl.plan(village, effort=0, name="cheap", set={"demand.growth": 0.005})
    advice = pl.compare(cheap, safe).advice
    assert advice.startswith("Take safe to be safe: it holds in every future")
    assert "Or take cheap, if you will watch demand" in advice


@pytest.mark.long
def test_a_sweep_of_a_plan_with_triggers_keeps_its_findings(client, village):
    plan = pl.plan(village, effort=0, reliability=0.8, adaptive=True)
    sweep = pl.sweep(run=plan, samples=6, fixed=True, name="tried")
    told = client.get("/api/runs/tried").json()["remarks"]["findings"]
    assert len(sweep.triggers) > 0
    assert told == [text for text in sweep.findings if not text.startswith(("Order", "Then order"))]


def test_a_workbook_of_some_years_says_so(village):
    plan = pl.plan(village, effort=0)
    written = pl.export(plan, "part.xlsx", year=2035)
    count = (plan.works["year"] <= 2035).sum()
    assert f"up to 2035: {count} of the plan's {len(plan.works)}" in written.notices[0]
    assert openpyxl.load_workbook(written.path)["Summary"]["B2"].value == written.notices[0]


def test_fixtures_have_the_names_that_the_drawing_gives_them(client):
    pl.plumbing(pl.init("example:house", "house"), name="house")
    fixtures = client.get("/api/runs/house/network").json()["fixtures"]
    assert len(fixtures) == 10
    assert {"Sink", "Hose tap", "Shower"} <= set(fixtures.values())
