"""Pressure zones: their storage and firm pumping, and the equipment that is planned for them."""

import pytest
from equipped_towns import study_of
from helpers import QUICK, beside, refusal

import pipeledger as pl

# A source is pumped to a low zone with a tank. That is pumped to a hill, and lets down to a valley.
THREE_ZONES = """[JUNCTIONS]
LOW 10 10
HILL 50 4
VALLEY 0 2
[RESERVOIRS]
WELL 0
[TANKS]
T1 45 3 1 5 10 0
T2 85 2 0 4 6 0
[PIPES]
P1 LOW T1 100 200 120
P2 HILL T2 100 150 120
[PUMPS]
A1 WELL LOW HEAD BIG
A2 WELL LOW HEAD SMALL
B1 LOW HILL HEAD LIFT
[VALVES]
V LOW VALLEY 100 PRV 25 0
[CURVES]
BIG 30 50
SMALL 12 50
LIFT 6 40
[OPTIONS]
Units LPS
[END]
"""
STORAGE = {"storage.shares": {"equalising": 0.25}, "horizon.years": 8, "demand.growth": 0.02}
M3_A_DAY_PER_LPS = 86.4


def test_each_zone_has_its_need_and_that_of_the_zones_that_depend_on_it():
    study = study_of("tower")
    beside(study, "network.inp", THREE_ZONES)
    keys = {
        "conditions": [{"name": "maximum day", "demand_factor": 1.5}],
        "storage": {"shares": {"equalising": 0.2, "emergency": 0.1}, "fire_hours": 2},
        "fire.flows.default": 5,
        "limits.firm_capacity": True,
        "horizon.years": 0,
    }
    check = pl.check(study, set=keys)
    zones = check.zones.set_index("zone")
    assert zones.demand_lps.to_dict() == {"T1": 15, "T2": 6, "V": 3}
    assert zones.storage_m3["T1"] == pytest.approx(314.16, abs=0.01)
    assert zones.storage_needed_m3["T1"] == pytest.approx(0.3 * 18 * M3_A_DAY_PER_LPS + 36)
    assert zones.storage_needed_m3["T2"] == pytest.approx(0.3 * 6 * M3_A_DAY_PER_LPS + 36)
    assert zones.loc["T1", ["firm_lps", "firm_needed_lps"]].tolist() == [12, 24]
    assert zones.loc["T2", ["firm_lps", "firm_needed_lps"]].tolist() == [0, 6]
    assert zones.loc["V", ["storage_needed_m3", "firm_lps"]].isna().all()
    failing = {one.limit: set(one.places) for one in check.failures}
    assert failing["storage"] == failing["firm_capacity"] == {"T1", "T2"}


@pytest.mark.parametrize("action", ["enlarge_tank", "new_tank"])
def test_a_tank_is_planned_for_the_year_in_which_storage_runs_short(action):
    keys = STORAGE | {"storage.shares.equalising": 0.28, "horizon.years": 4, "demand.growth": 0.01}
    study = study_of("tower")
    short_from = pl.check(study, set=keys).first_failure
    plan = pl.plan(study, set=keys | {"sites": [{"actions": [action], "at": "all"}]}, **QUICK)
    assert plan.feasible
    assert plan.works[["year", "action"]].values.tolist() == [[short_from, action]]
    assert "m³ of storage" in pl.why(plan, plan.works.asset[0]).text
    zones = pl.sql("SELECT * FROM zones")
    assert (zones.storage_m3 >= zones.storage_needed_m3).all()


def test_a_pump_that_cannot_give_the_lift_is_no_standby():
    study = study_of("tower")
    pumps = "name,kind,cost,curve\nweak,pump,1000,60:20\nstrong,pump,30000,34:74\n"
    beside(study, "equipment.csv", pumps)
    sites = [{"actions": ["add_pump"], "at": "all"}]
    keys = {"limits.firm_capacity": True, "horizon.years": 1, "sites": sites}
    works = beside(study, "works.csv", "year,asset,action,item\n2027,PUMP,add_pump,weak")
    assert pl.evaluate(study, works, set=keys).zones.firm_lps.max() == 0
    plan = pl.plan(study, set=keys, **QUICK)
    assert plan.feasible
    assert plan.works["item"].tolist() == ["strong"]


@pytest.mark.parametrize("seen_in_full", [30, 0])
def test_equipment_and_pipes_together_serve_the_zone_and_every_hydrant(monkeypatch, seen_in_full):
    most = "pipeledger.engine.search.equipment.hydrants._MOST_SEEN_IN_FULL"
    monkeypatch.setattr(most, seen_in_full)
    keys = {
        "conditions": [{"name": "maximum day", "time": "18:00"}],
        "storage": {"shares": {"equalising": 0.25}, "fire_hours": 2},
        "fire.flows.default": 12,
        "limits.firm_capacity": True,
        "horizon.years": 2,
        "sites": [{"actions": ["enlarge_tank", "add_pump"], "at": "all"}],
    }
    plan = pl.plan(study_of("tower"), set=keys, **QUICK)
    assert plan.feasible
    assert set(plan.works.action) == {"replace", "enlarge_tank", "add_pump"}


def test_no_pipe_is_bought_for_a_zone_and_the_result_says_what_to_offer():
    keys = {"limits.firm_capacity": True, "horizon.years": 2}
    plan = pl.plan(study_of("tower"), set=keys, **QUICK)
    assert plan.works.empty
    assert not plan.feasible
    assert any("offer add_pump or replace_pump" in text for text in plan.warnings)


def test_a_fire_cannot_be_stored_without_hydrants():
    assert "Add [fire]" in refusal(pl.check, study_of("tower"), set={"storage.fire_hours": 2})
