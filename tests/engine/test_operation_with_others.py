"""Timetables, carbon and the age of water together with the product's other features."""

import re

import pytest
from helpers import QUICK, extended, printed
from kinds_of_run import sample_few_futures
from plain_epanet import exported, oldest_water
from running_towns import CHEAP_MORNINGS, ONE_YEAR, river_town, stale_town
from serving import ended, start, upload

import pipeledger as pl

DEAR_DAYS = ONE_YEAR | CHEAP_MORNINGS
LEVELS_AT_PUMP = {"at": ["PUMP"], "actions": ["set_levels"]}
BOTH_AT_PUMP = {"at": ["PUMP"], "actions": ["set_levels", "set_timetable"]}


def test_us_units_leave_no_metre_in_what_is_told():
    changes = DEAR_DAYS | {"results.units": "us", "limits.max_water_age": 30}
    result = pl.design(river_town(), set=changes, **QUICK)
    assert result.works.action.tolist() == ["set_timetable"]
    told = printed(result) + str(pl.why(result, "PUMP"))
    assert "psi" in told
    assert not re.search(r"[\d(] ?(m|mm|L/s|m³)\b", told)
    assert result.total == pytest.approx(pl.replay(result, set={"results.units": "metric"}).total)


def test_one_timetable_holds_across_scenarios():
    study = extended(river_town(), "[scenarios.busier]\ndemand.growth = 0.03")
    changes = {key: value for key, value in DEAR_DAYS.items() if key != "demand.growth"}
    result = pl.plan(study, across="busier", set=changes, **QUICK)
    assert result.feasible
    assert "set_timetable" in result.works.action.tolist()
    assert pl.replay(result, scenario="busier").feasible


@pytest.mark.long
def test_a_reliable_plan_with_timetables_on_offer_holds_as_often_as_it_says(monkeypatch):
    sample_few_futures(monkeypatch)
    changes = DEAR_DAYS | {"sweep.growth": {"min": 0.0, "mode": 0.01, "max": 0.03}}
    result = pl.plan(river_town(), reliability=0.8, set=changes, effort=0)
    assert result.feasible
    swept = pl.sweep(run=result, samples=20, fixed=True)
    assert swept.futures.first_failure.isna().mean() >= 0.7


@pytest.mark.long
def test_offering_timetables_beside_levels_costs_no_more():
    study = river_town()
    levels = pl.design(study, set=DEAR_DAYS | {"sites": [LEVELS_AT_PUMP]}, **QUICK)
    both = pl.design(study, set=DEAR_DAYS | {"sites": [BOTH_AT_PUMP]}, **QUICK)
    assert both.feasible
    assert len(both.works) == 1
    assert both.total <= 1.005 * levels.total


def test_a_timetable_holds_through_a_week_with_weekend_prices():
    weekend = {"days": ["sat", "sun"], "start": "00:00", "end": "23:00", "price": 0.02}
    prices = [*CHEAP_MORNINGS["tariff.time_of_day"], weekend]
    changes = ONE_YEAR | {"conditions": [{"hours": 168}], "tariff.time_of_day": prices}
    study = river_town()
    result = pl.design(study, set=changes, **QUICK)
    assert result.feasible
    assert result.total <= pl.check(study, set=changes).total
    run = exported(result)
    assert run.times[-1] == 168 * 3600
    assert run.least_pressure >= 25 - 0.001
    assert run.least_spare_depth() > 0


def test_a_limit_on_age_lowers_a_tanks_levels():
    study = river_town(**{"5 16 0": "5 24 0"})
    changes = ONE_YEAR | {"conditions": [{"hours": 240}], "sites": [LEVELS_AT_PUMP]}
    as_it_is = pl.check(study, set=changes | {"results.water_age": True}).years.water_age_h.max()
    limit = 0.8 * as_it_is
    result = pl.design(study, set=changes | {"limits.max_water_age": limit}, **QUICK)
    assert result.feasible
    assert result.works.action.tolist() == ["set_levels"]
    assert max(oldest_water(pl.export(result, "young.inp").path).values()) <= 1.01 * limit


@pytest.mark.long
def test_a_front_of_carbon_is_traced_over_http(client):
    study = upload(client, stale_town(role="new")).json()["id"]
    job = start(client, kind="front", study=study, against="carbon", effort=0.15, name="f")
    assert ended(client, job)["status"] == "finished"
    values = [point["value"] for point in client.get("/api/runs/f").json()["front"]]
    assert len(values) > 1
    assert values == sorted(values, reverse=True)
