"""Pumps, tanks, valves, generators and new mains as works."""

import json

import pandas as pd
import pytest
from equipped_towns import (
    FIRST,
    LAST,
    LONG_CUT,
    PEAK_HOURS,
    THREE_DAYS,
    TOWNS,
    study_of,
    town_needing,
)
from helpers import QUICK, beside, extended, refusal, simulated
from plain_epanet import exported

import pipeledger as pl

SPARE_M = 0.01


def rows(result, *columns):
    return list(result.works[list(columns)].itertuples(index=False, name=None))


@pytest.mark.long
@pytest.mark.parametrize("action", TOWNS)
def test_each_action_is_chosen_where_it_is_needed_and_holds_in_epanet(action):
    study, changes = town_needing(action)
    plan = pl.plan(study, set=changes, **QUICK)
    assert plan.feasible
    assert set(plan.works.action) == {action}
    assert plan.works["pipe"].isna().all()

    conditions = [one["name"] for one in changes.get("conditions", [])] or [None]
    for condition in conditions:
        run = exported(plan, year=LAST, condition=condition)
        assert run.settled
        assert run.least_pressure > TOWNS[action].least_pressure - SPARE_M
        assert run.least_spare_depth() > 0
    _, by_epanet_22 = simulated(pl.export(plan, "last.inp").path)
    assert by_epanet_22.node["pressure"].notna().all().all()

    again = pl.evaluate(study, pl.export(plan, "works.csv").path, set=changes)
    assert (again.feasible, again.total) == (True, pytest.approx(plan.total))
    assert pl.verify(resolve=True).ok
    assert "Without it" in str(pl.why(plan, plan.works.asset.iloc[0]))
    assert "equip" in " ".join(pl.log(plan).summary) or action.startswith("set_")


@pytest.mark.parametrize("action", ["booster", "add_pump", "new_main"])
def test_equipment_comes_in_the_last_year_that_will_do(action):
    study, changes = town_needing(action)
    plan = pl.plan(study, set=changes, **QUICK)
    first_failure = min(failure.year for failure in pl.check(study, set=changes).failures)
    assert rows(plan, "year") == [(first_failure,)]
    assert first_failure > FIRST


def test_a_design_builds_its_equipment_at_once_by_any_method():
    study, changes = town_needing("booster")
    for method in ("search", "gradient"):
        design = pl.design(study, set=changes, method=method, **QUICK)
        assert design.feasible
        assert rows(design, "year", "action") == [(FIRST, "booster")]
        assert not design.proven_optimal
    assert pl.plan(study, set=changes, policy="reactive", **QUICK).feasible


@pytest.mark.long
def test_a_booster_beats_the_long_main_unless_its_energy_is_dear():
    study = pl.init("example:hamlet", "hamlet").path
    pipes = pl.plan(study, scenario="pipes-only", **QUICK)
    boosted = pl.plan(study, **QUICK)
    assert boosted.feasible
    assert "booster" in set(boosted.works.action)
    assert boosted.total < pipes.total / 2
    dear = pl.plan(study, set={"tariff.energy_price": 50}, **QUICK)
    assert dear.feasible
    assert dear.total <= pipes.total * 1.0001

    assert "booster" in pl.compare(boosted, pipes).works.to_csv()
    for suffix in ("csv", "geojson", "dxf"):
        assert "booster" in pl.export(boosted, f"plan.{suffix}").path.read_text().lower()
    sheets = pd.read_excel(pl.export(boosted, "plan.xlsx").path, sheet_name=None)
    [quantities] = [sheet for name, sheet in sheets.items() if "quantities" in name.lower()]
    assert "booster" in quantities.to_csv()
    assert "booster" in pl.report(boosted, output="report.html").path.read_text(encoding="utf-8")


@pytest.mark.long
def test_a_dearer_peak_moves_the_levels_and_then_pays_for_storage():
    study = study_of("tower")
    sites = [{"actions": ["set_levels", "enlarge_tank", "add_pump"], "at": "all"}]

    def planned(peak_price):
        tariff = {"energy_price": 0.1, "time_of_day": [PEAK_HOURS[0] | {"price": peak_price}]}
        changes = {"pipes.role": "fixed", "horizon.years": 4, "demand.growth": -0.01}
        return pl.design(study, set=changes | {"sites": sites, "tariff": tariff}, effort=0.3)

    def share_pumped_at_peak(design):
        run = exported(design)
        steps = list(zip(run.times, run.times[1:], strict=False))
        kwh = [
            ((end - start) * sum(kw[i] for kw in run.kw.values()), 6 <= start / 3600 % 24 < 14)
            for i, (start, end) in enumerate(steps)
        ]
        return sum(used for used, is_peak in kwh if is_peak) / sum(used for used, _ in kwh)

    flat, dear, dearest = map(planned, (0.1, 0.2, 3.0))
    assert flat.feasible
    assert dear.feasible
    assert dearest.feasible
    assert "set_levels" in set(dear.works.action)
    assert "enlarge_tank" not in {*flat.works.action, *dear.works.action}
    assert "enlarge_tank" in set(dearest.works.action)
    assert share_pumped_at_peak(flat) > share_pumped_at_peak(dear) > share_pumped_at_peak(dearest)


def test_equipment_keeps_to_the_budget_and_the_lead_time():
    study, changes = town_needing("booster")
    saved_for = pl.plan(
        study, set=changes | {"horizon.budget": 15_000, "horizon.carry_over": True}, **QUICK
    )
    assert saved_for.feasible
    assert rows(saved_for, "year", "item") == [(2029, "small booster")]

    too_poor = pl.plan(study, set=changes | {"horizon.budget": 15_000}, **QUICK)
    assert too_poor.works.empty
    assert {failure.limit for failure in too_poor.failures} == {"min_pressure"}

    too_late = pl.plan(study, set=changes | {"horizon.lead_time": 3}, **QUICK)
    assert rows(too_late, "year") == [(2030,)]
    assert {failure.year for failure in too_late.failures} == {2029}


def test_a_branch_keeps_forbids_and_pins_equipment():
    study, changes = town_needing("booster")
    plan = pl.plan(study, set=changes, **QUICK)
    [(year, site)] = rows(plan, "year", "asset")

    faster = pl.branch(plan, year=year + 1, set={"demand.growth": 0.08})
    assert faster.feasible
    assert rows(faster, "year", "asset")[0] == (year, site)
    assert len(faster.works) > 1

    elsewhere = pl.branch(plan, year=FIRST, forbid=[site])
    assert set(elsewhere.works.action) == {"booster"}
    assert site not in set(elsewhere.works.asset)

    pinned = pl.branch(plan, year=FIRST, pin=["LONG=large booster@2028"])
    assert rows(pinned, "year", "asset", "item") == [(2028, "LONG", "large booster")]
    assert "pinned" in str(pl.why(pinned, "LONG"))

    no_more_offers = pl.branch(plan, year=year + 1, set={"sites": []})
    assert rows(no_more_offers, "year", "asset") == [(year, site)]
    assert no_more_offers.total == pytest.approx(plan.total)
    assert pl.branch(plan, step=1).total == pytest.approx(plan.total)


def test_replay_and_sweep_take_equipment():
    study, changes = town_needing("booster")
    plan = pl.plan(study, set=changes | {"sweep.growth": [0.0, 0.04, 0.07]}, **QUICK)
    assert not pl.replay(plan, set={"demand.growth": 0.07}).feasible
    assert pl.replay(plan, step=1).works.action.tolist() == ["booster"]
    futures = pl.sweep(run=plan).futures.sort_values("growth")
    assert futures.first_failure.isna().tolist() == [True, True, False]
    assert futures.replanned_feasible.all()
    assert futures.replanned_total.is_monotonic_increasing


@pytest.mark.long
def test_the_result_does_not_depend_on_the_cores(monkeypatch):
    study, changes = town_needing("set_levels")
    alone = pl.design(study, set=changes, **QUICK)
    monkeypatch.setenv("PIPELEDGER_CORES", "2")
    monkeypatch.setattr("pipeledger.engine.runtime.attempt_pool.WORKER_START_SECONDS", 0.0)
    pd.testing.assert_frame_equal(pl.design(study, set=changes, **QUICK).works, alone.works)


@pytest.mark.parametrize(
    ("action", "advice"),
    [
        ("booster", "a booster on pipe CLIMB that lifts 8 L/s by 15 m"),
        ("add_pump", "another pump beside PUMP"),
        ("generator", "a generator for pump PUMP"),
        ("reducing_valve", "a reducing valve on pipe P7 set to 35.9 m"),
        ("set_valve", "valve V set to"),
    ],
)
def test_a_plan_that_pipes_cannot_mend_says_which_equipment_would(action, advice):
    study, changes = town_needing(action)
    plan = pl.plan(study, set=changes | {"sites": []}, effort=0)
    assert not plan.feasible
    [told] = [text for text in plan.warnings if text.startswith("Equipment would mend this")]
    assert advice in told


@pytest.mark.long
def test_nothing_is_bought_for_a_failure_that_it_cannot_mend():
    study, changes = town_needing("booster")
    beside(study, "nodes.csv", "id,min_pressure\nTOWN,200")
    usual = pl.plan(study, set=changes, **QUICK)
    plan = pl.plan(study, set=changes | {"limits.table": "nodes.csv"}, **QUICK)
    assert {place for failure in plan.failures for place in failure.places} == {"TOWN"}
    assert rows(plan, "year", "asset", "item") == rows(usual, "year", "asset", "item")


def test_pumps_whose_energy_is_free_get_a_notice():
    study = pl.init("example:hamlet", "hamlet").path
    assert not pl.check(study).notices
    [notice] = pl.check(study, set={"horizon.years": 0}).notices
    assert "their energy costs nothing" in notice


def test_a_new_tank_is_no_free_source():
    study, changes = town_needing("new_tank")
    too_high = pd.DataFrame(
        [{"asset": "TOP", "action": "new_tank", "item": "tank 600", "setting": 120, "year": FIRST}]
    )
    assert "tank_recovery" in {
        one.limit for one in pl.evaluate(study, too_high, set=changes).failures
    }
    message = refusal(pl.plan, study, set=changes | {"conditions": [{"name": "peak"}]})
    assert "Add a condition with `hours`" in message


def test_a_generator_feeds_a_pump_that_is_added_after_it():
    study = study_of("tower")
    changes = {
        "horizon.years": 3,
        "conditions": [THREE_DAYS, LONG_CUT],
        "stations": {"WELL": {"PUMP": 35}},
        "sites": [{"actions": ["generator", "add_pump"], "at": "all"}],
    }
    works = "year,asset,action,item,setting\n2029,PUMP,add_pump,big pump,\n"
    works += "2027,WELL,generator,{},PUMP PUMP_2"
    table = beside(study, "works.csv", works.format("generator 120"))
    run = exported(pl.evaluate(study, table, set=changes), year=2030, condition="cut")
    assert max(run.flow["PUMP_2"]) > 0
    table = beside(study, "works.csv", works.format("generator 50"))
    assert "line 3: its pumps take 95 kW" in refusal(pl.evaluate, study, table, set=changes)


def test_the_sample_table_of_a_first_study_can_be_planned_with():
    network = pl.init("example:hamlet", "hamlet").path.with_name("network.inp")
    study = pl.init(network, "first").path
    assert set(pd.read_csv(study.with_name("equipment.csv")).kind) == {
        "pump",
        "tank",
        "valve",
        "generator",
    }
    changes = {"demand.growth": 0.03, "horizon.years": 8}
    pipes = pl.plan(study, set=changes, **QUICK)
    extended(study, '[[sites]]\nactions = ["booster", "add_pump", "enlarge_tank"]\nat = "all"')
    equipped = pl.plan(study, set=changes, **QUICK)
    assert equipped.feasible
    assert equipped.total < pipes.total


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("p,pump,1,,0:30 10:35 20:10,,,", "line 11: the curve rises"),
        ("p,pump,1,,20:30 10:20,,,", "line 11: the curve has 10 L/s after 20"),
        ("p,pump,1,,flat,,,", "line 11: 'flat' is not a curve"),
        ("p,pump,1,,10:20,0.01,,", "line 11: the efficiency '0.01'"),
        ("t,tank,1,,,,,", "line 11: a tank needs its volume_m3"),
        ("w,windmill,1,,,,,", "line 11: 'windmill' is no kind of equipment"),
        ("tank 200,tank,1,5,,,,", "line 11"),
    ],
)
def test_a_bad_row_of_equipment_is_named(row, words):
    study = study_of("tower")
    beside(study, "equipment.csv", study.with_name("equipment.csv").read_text() + row)
    assert f"equipment.csv, {words}" in refusal(pl.check, study)


@pytest.mark.parametrize(
    ("action", "rest", "words"),
    [
        ("enlarge_tank", 'at = ["P1"]', "'P1' is a pipe, but enlarge_tank needs a tank"),
        ("booster", 'at = ["PUMP"]', "'PUMP' is a pump, but booster needs a pipe"),
        ("add_pump", 'at = ["PUMPS"]', "there is no 'PUMPS'"),
        ("add_pumps", 'at = "all"', "'add_pumps' is no action on equipment"),
        ("set_valve", 'at = "all"', "set_valve needs `settings`"),
        ("generator", 'at = ["S9"]', "generator needs a station"),
        ("new_main", 'at = [["MILL", "MOON"]]', "is not two nodes"),
        ("booster", 'at = "all"\nitems = ["tiny"]', "there is no item 'tiny'"),
        ("booster", 'at = "all"\nitems = ["tank 200"]', "needs an item of the kind 'pump'"),
    ],
)
def test_a_bad_site_is_named(action, rest, words):
    study = extended(study_of("tower"), f"[[sites]]\nactions = {json.dumps([action])}\n{rest}")
    message = refusal(pl.check, study)
    assert "study.toml, line" in message
    assert words in message
