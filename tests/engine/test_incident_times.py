"""When an incident comes, when a run starts and ends, and which failing cases can be seen."""

import shutil
from pathlib import Path

import pytest
from helpers import DATA, QUICK
from plain_epanet import exported

import pipeledger as pl

PSI = 0.70307  # metres
NO_WORKS = DATA / "faults" / "clock-controls" / "none.csv"


def fault(folder):
    return Path(shutil.copytree(DATA / "faults" / folder, folder)) / "study.toml"


def test_a_fire_comes_at_its_own_worst_hour():
    study = fault("fire-hour")
    [failure] = pl.check(study).failures
    [at_six] = pl.check(study.with_name("at18.toml")).failures
    assert failure.shortfall / PSI == pytest.approx(53.4, abs=0.1)
    assert (failure.shortfall, failure.time) == (at_six.shortfall, at_six.time)


def test_a_design_holds_at_every_hour_of_a_fire():
    study = fault("fire-hour")
    design = pl.design(study, **QUICK)
    assert design.feasible
    study.write_text(study.read_text() + 'time = "any"\n')
    assert pl.evaluate(study, pl.export(design, "works.csv")).feasible


@pytest.mark.parametrize("network", ["net.inp", "fine.inp"])
def test_an_incident_from_half_past_sees_its_patterns_on_time(network):
    run = pl.evaluate(fault("half-hour-start-lags-patterns"), NO_WORKS, set={"network": network})
    dry = next(failure for failure in run.failures if failure.limit == "tank_empty")
    assert dry.time // 60 == 87
    plain = exported(run)
    emptied = next(
        t for t, depth in zip(plain.times, plain.depth["T"], strict=True) if depth < 1e-3
    )
    assert emptied + 1800 == pytest.approx(dry.time, abs=1)


@pytest.mark.parametrize(("start", "hours"), [("0:07", 0.4), ("0:20", 0.75), ("2:00", 1.01)])
def test_a_run_starts_and_ends_when_the_study_says(start, hours):
    cut = {"name": "cut", "time": start, "hours": hours, "power_cut": True}
    pl.evaluate(fault("half-hour-start-lags-patterns"), NO_WORKS, set={"conditions": [cut]})
    steps = pl.sql("SELECT time, level FROM tank_states ORDER BY time")
    first = 3600 * int(start[0]) + 60 * int(start[2:])
    last = first + round(3600 * hours)
    assert (steps.time.iloc[0], steps.time.iloc[-1]) == (first, last)

    drawn_m3 = sum(0.05 if 3600 <= second < 7200 else 0.002 for second in range(first, last))
    assert steps.level.iloc[-1] == pytest.approx(3 - drawn_m3 / 28.274, abs=0.001)


def test_the_peak_hour_is_that_of_the_whole_week():
    check = pl.check(fault("weekly-pattern-peak-unseen"))
    assert check.checked == ["peak hour, a snapshot at 127:00."]
    assert check.years.worst_pressure[0] == pytest.approx(4.7, abs=0.05)


def test_a_greatest_pressure_is_checked_when_least_is_drawn():
    study = fault("weekly-pattern-peak-unseen")
    today = {"horizon.years": 0, "limits.min_pressure": 1}
    run = pl.evaluate(study, NO_WORKS, set=today)
    highest = max(max(exported(run, keep_times=True).pressure[node]) for node in "BCDE")

    [failure] = pl.check(study, set=today | {"limits.max_pressure": highest - 1}).failures
    assert (failure.limit, failure.condition) == ("max_pressure", "quietest hour")
    assert failure.shortfall == pytest.approx(1, abs=0.01)


def weekly_town_with_a_tank():
    study = fault("weekly-pattern-peak-unseen")
    network = study.with_name("net.inp")
    tank = "[TANKS]\nT 50 2 0 4 6 0\n[PIPES]\nRISER T A 100 100 120\n[END]"
    network.write_text(network.read_text().replace("[END]", tank))
    return study


def test_the_networks_own_run_covers_its_longest_pattern():
    check = pl.check(weekly_town_with_a_tank(), set={"horizon.years": 0})
    assert "a run of 168 h" in check.checked[0]
    assert check.failures[0].time // 86400 == 5


def test_a_shorter_run_says_what_it_leaves_unread():
    changes = {"horizon.years": 0, "conditions": [{"name": "day", "hours": 24}]}
    [checked] = pl.check(weekly_town_with_a_tank(), set=changes).checked
    assert "the patterns last 168 h" in checked


def test_a_pump_keeps_its_speed_on_a_generator():
    study = fault("generator-full-speed")
    assert pl.evaluate(study, study.with_name("works.csv")).feasible
    pressures = pl.sql("SELECT pressure FROM node_states WHERE node = 'B'").pressure
    assert list(pressures) == pytest.approx([47.1, 47.1], abs=0.05)


# Failing cases


def two_failing_fires(**options):
    return pl.evaluate(fault("fire-case-hidden"), NO_WORKS, name="fires", **options)


def test_each_case_that_a_verdict_names_is_stored():
    two_failing_fires()
    pressures = pl.sql("SELECT condition, pressure FROM node_states WHERE node = 'H2'")
    assert list(pressures.condition) == ["fire (at H1)", "fire (at H2)"]
    assert pressures.pressure[1] / PSI == pytest.approx(16.4, abs=0.05)


def test_every_failing_case_is_listed_and_can_be_mapped_even_with_no_room_to_store_it(
    client, monkeypatch
):
    monkeypatch.setattr("pipeledger.engine.runs.year_events._LINKS_OF_FAILING_STATES", 0)
    fires = {"name": "fire", "each_hydrant": ["H1", "H2", "H3"], "hydrant_flow": "1400 gpm"}
    run = two_failing_fires(set={"conditions": [fires | {"min_pressure": "45 psi"}]})
    listed = pl.sql("SELECT * FROM failures WHERE missed = 'min_pressure' ORDER BY condition")
    assert list(listed.condition) == ["fire (at H1)", "fire (at H2)", "fire (at H3)"]
    assert listed.shortfall.max() == run.failures[0].shortfall
    assert pl.sql("SELECT count(DISTINCT condition) FROM node_states").iloc[0, 0] < 3

    assert sorted(client.get("/api/runs/fires").json()["failing_cases"]) == list(listed.condition)
    nodes = list(pl.sql("SELECT node FROM nodes").node)
    for failure in listed.itertuples():
        asked = {"condition": failure.condition}
        state = client.get("/api/runs/fires/state", params=asked).json()["state"]
        node = nodes.index(failure.place)
        lack = state["min_pressure"][node] - state["pressure"][node]
        assert state["condition"] == failure.condition
        assert lack == pytest.approx(failure.shortfall, abs=0.02)
