"""Readings and hydrant tests, as loggers, SCADA systems and crews save them."""

from datetime import datetime, timedelta

import pandas as pd
import pytest
from helpers import beside, refusal
from logged_towns import logged_town

import pipeledger as pl

NOW = {"horizon.years": 0, "fire.flows": {"default": 1}}
PSI, FOOT, GPM = 0.70307, 0.3048, 0.0630902


@pytest.fixture
def study():
    return logged_town()


def check_of(study, readings=None, tests=None, **keys):
    for name, text in (("readings.csv", readings), ("tests.csv", tests)):
        if text:
            beside(study, name, text)
    keys = {f"measurements.{name}": value for name, value in keys.items()}
    return pl.check(study, set=NOW | keys)


def logged(check):
    rows = check.residuals[check.residuals.kind != "hydrant test"]
    return {(one.asset, one.time / 3600): one.measured for one in rows.itertuples()}


@pytest.mark.parametrize(
    "text",
    [
        "id,time,pressure_m,level_m\nA1,6:00,50,\nA1,7:00,49,\nTOWER,6:00,,4\n",
        "time,A1,TOWER\n6,50,4\n7,49,\n",
        "time,A1,TOWER\n6,50,4\n7,49,\n8,-25,\n",
        "Data;Hora;A1 pressão (mca);TOWER nível (m)\n16/03/2027;06h00;50,0;4,0\n"
        "16/03/2027;07h00;49,0;\n",
        f"Timestamp,A1 (psi),TOWER (ft)\n3/16/2027 6:00 AM,{50 / PSI},{4 / FOOT}\n"
        f"3/16/2027 7:00 AM,{49 / PSI},-9999\n",
        "Tag,DateTime,Value,Units\nA1,2027-03-16T06:00:00,4.9033,bar\n"
        "A1,2027-03-16T07:00:00,480.53,kPa\nTOWER,2027-03-16T06:00:00,4,m\n"
        "A1,2027-03-16T08:00:00,Bad,bar\n",
        "date,time,a1,Tower\n46462,6:00,50,4\n46462,7:00,49,\n,Average,49.5,4\n",
        "time,A1,TOWER\n46462.25,50,4\n46462.2916666667,49,\n",
    ],
)
def test_every_layout_gives_the_same_readings(study, text):
    expected = {("A1", 6): 50, ("A1", 7): 49, ("TOWER", 6): 4}
    assert logged(check_of(study, text)) == pytest.approx(expected, abs=0.02)


def test_a_workbook_with_dates_in_its_cells_is_read(study):
    times = [datetime(2027, 3, 16, 6), datetime(2027, 3, 16, 7)]
    pd.DataFrame({"Time": times, "A1": [50, 49]}).to_excel(study.parent / "log.xlsx", index=False)
    check = check_of(study, readings=None)
    assert len(logged(check)) == 144
    keys = NOW | {"measurements.readings": str(study.parent / "log.xlsx")}
    assert logged(pl.check(study, set=keys)) == {("A1", 6): 50, ("A1", 7): 49}


def test_a_spike_among_frequent_readings_is_lost_in_their_median(study):
    start = datetime(2027, 3, 16, 6)
    values = [50, 50.2, 90, 49.8]
    rows = (f"{start + timedelta(minutes=15 * i)},{one}" for i, one in enumerate(values))
    assert list(logged(check_of(study, "\n".join(["time,A1", *rows]))).values()) == [50.1]


def test_an_hour_that_repeats_when_the_clocks_go_back_counts_once(study):
    text = "time,A1\n2027-10-31 01:00,50\n2027-10-31 01:00,52\n2027-10-31 02:00,49\n"
    check = check_of(study, text, "hydrant,time,flow_lps,pressure_m\nB2,9:00,20,35\n")
    assert logged(check) == {("A1", 1): 51, ("A1", 2): 49}
    assert any("when the clocks go back" in notice for notice in check.notices)


def test_a_log_in_utc_follows_the_towns_clock_across_its_change(study):
    text = "time,A1\n2027-03-28 00:00,50\n2027-03-28 01:00,49\n"
    check = check_of(study, text, time_zone="Europe/Lisbon", logged_in="UTC")
    assert logged(check) == {("A1", 0): 50, ("A1", 2): 49}


def test_a_reading_at_an_unknown_place_is_named_and_can_be_placed(study):
    text = "id,time,pressure_m\nA1,6:00,50\nLogger 7,6:00,41\n"
    check = check_of(study, text)
    assert any("'Logger 7' (readings.csv, line 3)" in notice for notice in check.notices)
    assert logged(check_of(study, text, sensors={"Logger 7": "D5"}))["D5", 6] == 41


def test_a_tank_logged_by_its_waters_elevation_is_brought_to_its_floor(study):
    assert logged(check_of(study, "time,A1,TOWER\n6,50,64\n"))["TOWER", 6] == 4


def test_a_crews_sheet_gives_its_flow_by_pitot_and_both_pressures(study):
    text = (
        "Flow hydrant,Residual hydrant,Time,Pitot (psi),Outlet (in),Static (psi),Residual (psi)\n"
        "B2,B3,9:30,16,2.5,68,50\n"
    )
    residuals = check_of(study, tests=text).residuals
    test = residuals[residuals.kind == "hydrant test"].sort_values("flow_lps")
    assert list(test.asset) == ["B3", "B3"]
    assert list(test.flow_lps) == pytest.approx([0, 671 * GPM], rel=0.005)
    assert list(test.measured) == pytest.approx([68 * PSI, 50 * PSI], abs=0.05)


@pytest.mark.parametrize(
    ("files", "fragments"),
    [
        ({"readings": "id,time,pressure_m\nA1,soon,50\n"}, ("line 2", "'soon' is no time")),
        ({"readings": "id,pressure_m\nA1,50\n"}, ("line 1", "no column for time")),
        ({"readings": "id,time,value,units\nA1,6:00,50,kg\n"}, ("line 2", "cannot be in kg")),
        ({"tests": "hydrant,time,pressure_m\nB2,9:00,35\n"}, ("line 2", "no flow")),
        (
            {"tests": "hydrant,time,flow_lps,static_m,pressure_m\nB2,9:00,20,30,35\n"},
            ("line 2", "Swap them"),
        ),
    ],
)
def test_a_fault_names_its_file_its_line_and_a_remedy(study, files, fragments):
    message = refusal(check_of, study, **files)
    assert all(one in message for one in (f"{next(iter(files))}.csv", *fragments))


def test_a_check_says_how_far_the_model_is_out(study):
    check = pl.check(study, set=NOW)
    assert any("4.50 m out" in finding and "at C4" in finding for finding in check.findings)
    assert any("misses the usual tolerances" in finding for finding in check.findings)
    assert "C2" in check.health.set_index("topic").ids["readings"]
