"""A pin has its action, its item or setting, and its year."""

import pandas as pd
import pytest
from equipped_towns import town_needing
from helpers import cli, refusal, wait_for
from kinds_of_run import HURRIED

import pipeledger as pl


@pytest.fixture
def plan(village):
    actions = {"pipes.actions": ["line", "replace", "parallel"]}
    works = [(2027, "P3", "replace", "DN200"), (2031, "P2", "line", None)]
    table = pd.DataFrame(works, columns=["year", "pipe", "action", "item"])
    return pl.branch(pl.evaluate(village, table, set=HURRIED | actions), year=2032, effort=0)


def works_on(run, asset, *columns):
    own = run.works[run.works.asset == asset]
    return [tuple(row) for row in own[list(columns or ("year", "action", "item"))].to_numpy()]


@pytest.mark.parametrize(
    ("pin", "action"),
    [
        ("line:DN200", "line"),
        ("line", "line"),
        ("replace:DN200", "replace"),
        ("parallel:DN200", "parallel"),
    ],
)
def test_a_pin_has_its_action(plan, pin, action):
    pinned = pl.branch(plan, year=2028, pin={"P2": f"{pin}@2030"})
    assert works_on(pinned, "P2") == [(2030, action, "DN200")]
    assert "pinned by the planner" in pl.why(pinned, "P2").text
    assert not pinned.notices


def test_an_item_alone_is_still_a_new_pipe_and_says_so_of_a_lining(plan):
    pinned = pl.branch(plan, year=2028, pin=["P2=DN200@2030"])
    assert works_on(pinned, "P2") == [(2030, "parallel", "DN200")]
    assert "pin P2=line:DN200" in pinned.notices[0]


def test_a_pins_action_is_inherited_and_rebased(village, plan):
    cli("branch", plan.run, "--year", 2028, "--pin", "P4=line:DN150@2031", "--name", "pinned")
    lined = [(2031, "line", "DN150")]
    assert works_on(pl.branch("pinned", year=2029), "P4") == lined
    assert works_on(pl.branch("pinned", year=2032), "P4") == lined
    model = pl.export("pinned", "2029.inp", year=2029).path
    assert works_on(pl.rebase("pinned", model, year=2029), "P4") == lined
    assert "P4 to DN150 in 2031 (line)" in pl.report("pinned", output="r.html").path.read_text(
        "utf-8"
    )


def test_the_service_takes_a_pin_with_its_action(plan, client):
    request = {"kind": "branch", "run": plan.run, "year": 2028, "pin": ["P2=line:DN200@2029"]}
    job = client.post("/api/jobs", json=request | {"name": "dragged"}).json()["id"]
    wait_for(lambda: client.get(f"/api/jobs/{job}").json()["status"] not in ("queued", "running"))
    assert works_on(pl.replay("dragged"), "P2") == [(2029, "line", "DN200")]


def test_a_pin_that_cannot_be_met_is_refused(plan):
    for pin, words in {
        "P2=lien:DN200": "Did you mean 'line'?",
        "P2=line:DN250": "Write line:DN200.",
        "P2=replace": "name an item too",
        "P2=replace:DN1": "no such item",
        "P2=new:DN200": "does not allow new",
        "P2=booster:big": "allows no booster there",
        "P3=line": "cannot follow the pipe's being replaced in 2027",
        "P2=line:DN200@2050": "choose a year from 2028 to 2032",
    }.items():
        assert words in refusal(pl.branch, plan, year=2028, pin=[pin])


@pytest.mark.parametrize(
    ("pin", "setting"),
    [("30", 30), ("reducing_valve:30.0", 30), ("50 psi", pytest.approx(35.15, abs=0.02))],
)
def test_a_reducing_valve_is_pinned_at_a_setting(pin, setting):
    study, changes = town_needing("reducing_valve")
    site = {"actions": ["reducing_valve"], "at": ["P7"], "settings": {"min": 20, "max": 40}}
    snapshot = {"conditions": [{"name": "peak"}], "horizon.years": 2, "sites": [site]}
    plan = pl.plan(study, set=changes | snapshot, effort=0)
    pinned = pl.branch(plan, year=2027, pin=[f"P7={pin}"])
    [(action, item, metres)] = works_on(pinned, "P7", "action", "item", "setting")
    assert (action, item, float(metres)) == ("reducing_valve", "valve 100", setting)
    assert works_on(pl.branch(pinned, year=2029), "P7", "setting") == [(metres,)]
    assert "outside the site's 20 to 40" in refusal(pl.branch, plan, pin=["P7=60"])
    assert "can take valve 100, a setting" in refusal(pl.branch, plan, pin=["P7=gate"])
