"""A calibration finds a truth that EPANET alone has made."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import beside, case, extended, problem_of, refusal
from logged_towns import (
    EXAMPLE,
    FIRST_STATUS,
    FlowTest,
    Model,
    Truth,
    error_between,
    logged_town,
    measured_study,
)
from plain_epanet import plain_run

import pipeledger as pl
from pipeledger.engine.calibration.doubt import doubt_in
from pipeledger.engine.calibration.observations import observations_of
from pipeledger.engine.calibration.replaying import Replay
from pipeledger.engine.runs.calibrating import _predicts_better
from pipeledger.store.terms import Sensed

NETWORK = EXAMPLE / "network.inp"


def errors_at_unseen_hydrants(truth, fit):
    unseen = truth.random_tests(20, hour=0)
    files = (truth.network, pl.export(fit, "fit.inp").path)
    return [error_between(truth.model, one, unseen) for one in files]


def only_logged(study, text):
    beside(study, "readings.csv", text)
    study.write_text(study.read_text().replace('hydrant_tests = "tests.csv"\n', ""))
    return study


def test_the_example_has_its_valve_its_logger_and_its_iron():
    fit = pl.calibrate(logged_town(), name="fitted")
    assert dict(fit.suspects[["asset", "kind"]].values) == {
        "C2": "wrong datum",
        "P23": "shut valve",
    }
    assert fit.suspects.set_index("asset").datum_m["C2"] == pytest.approx(3, abs=0.3)
    cohorts = fit.cohorts.set_index("cohort")
    assert cohorts.least["CI 1920-1939"] < 0.61 < cohorts.most["CI 1920-1939"]
    assert list(cohorts.index[~cohorts.told]) == ["AC 1960-1979"]
    assert fit.error_m < fit.unseen_error_m < fit.error_before_m / 3
    assert "cohort CI 1920-1939" in pl.why(fit, "P3").text
    assert "may have a shut valve" in pl.why(fit, "P23").text
    assert list(pl.log(fit).type).count("CalibrationStepped") == 4
    assert list(pl.sql("SELECT asset FROM suspects WHERE run = 'fitted'").asset) == ["P23", "C2"]
    assert len(pl.sql("FROM residuals")) == len(fit.residuals)
    assert list(pl.sql("FROM cohorts").factor) == list(fit.cohorts.factor)
    assert pl.runs().feasible.isna().all()


def test_its_export_is_the_users_file_with_only_its_pipes_changed():
    fit = pl.calibrate(logged_town())
    path = pl.export(fit, "fit.inp").path
    given, written = (one.read_text().splitlines() for one in (NETWORK, path))
    changed = [line.split()[0] for line in given if line not in written]
    assert changed and all(re.fullmatch(r"P\d+", name) for name in changed)
    assert set(plain_run(path).flow["P23"]) == {0}
    with Model(path) as model:
        test = FlowTest("B2", 20, 9 * 3600)
        assert model.residuals([test])[test] == pytest.approx(34.8, abs=0.5)


@pytest.mark.parametrize("seed", range(4))
def test_a_sound_town_has_no_suspect_and_is_predicted_better(seed, tmp_path):
    truth = Truth(NETWORK, seed, shut_valve=False, wrong_datum=False)
    fit = pl.calibrate(measured_study(truth, tmp_path))
    before, after = errors_at_unseen_hydrants(truth, fit)
    assert fit.suspects.empty
    assert after < before / 2


def test_a_roughness_height_is_fitted_in_us_units(tmp_path):
    with Model(NETWORK) as model:
        model("setoption", 7, 1)  # Darcy-Weisbach
        for pipe in model.pipes:
            model("setlinkvalue", model.links[pipe], 2, 0.3)
        model("setflowunits", 1)  # gpm
        model("deletepattern", model("getpatternindex", "steady"))
        model("saveinpfile", str(tmp_path / "us.inp"))
    truth = Truth(tmp_path / "us.inp", 1, shut_valve=False, wrong_datum=True)
    fit = pl.calibrate(measured_study(truth, tmp_path / "study"), set={"results.units": "us"})
    before, after = errors_at_unseen_hydrants(truth, fit)
    assert after < before / 2
    assert list(fit.suspects.asset) == [truth.wrong_datum]
    assert not re.search(r"\d m\b", " ".join(fit.findings))


def test_a_meter_gives_the_factor_on_demand(tmp_path):
    text = NETWORK.read_text().replace("[OPTIONS]", "[OPTIONS]\n Demand Multiplier 1.25")
    (tmp_path / "true.inp").write_text(text)
    true = plain_run(tmp_path / "true.inp")
    rows = [
        (time / 3600, true.flow["PUMP"][i], true.flow["P2"][i], true.depth["TOWER"][i])
        for i, time in enumerate(true.times)
        if time % 3600 == 0
    ]
    table = pd.DataFrame(rows, columns=["time", "SPRING (L/s)", "P2 (L/s)", "TOWER"])
    fit = pl.calibrate(only_logged(logged_town(), table.to_csv(index=False)))
    assert fit.demands.factor[0] == pytest.approx(1.25, abs=0.02)
    exported = plain_run(pl.export(fit, "fit.inp").path)
    assert exported.demand["A1"][0] == pytest.approx(true.demand["A1"][0], rel=0.02)


def test_a_lone_logger_is_fitted():
    study = logged_town()
    table = pd.read_csv(study.with_name("readings.csv")).iloc[:, [0, 4, 6]]
    fit = pl.calibrate(only_logged(study, table.to_csv(index=False)))
    assert fit.error_m < fit.error_before_m / 2


def test_a_fit_to_tests_that_contradict_each_other_is_not_adopted():
    study = logged_town()
    study.write_text(study.read_text().replace('readings = "readings.csv"\n', ""))
    with Model(NETWORK) as model:
        residuals = model.residuals(
            FlowTest(one, 15, 0) for one in ("B5", "C5", "D5", "D4", "D3", "D2")
        )
    rows = [
        f"{one.hydrant},0:00,15,{m + (-1) ** i}" for i, (one, m) in enumerate(residuals.items())
    ]
    beside(study, "tests.csv", "\n".join(["hydrant,time,flow_lps,pressure_m", *rows]))
    fit = pl.calibrate(study)
    assert any("left as it was" in warning for warning in fit.warnings)
    assert list(fit.cohorts.factor) == pytest.approx([1] * 5)
    assert not fit.cohorts.told.any()
    assert (fit.pipes.roughness == 130).all()


@pytest.mark.parametrize(("tests_out_m", "is_better"), [(1.5, True), (3.0, False)])
def test_better_loggers_do_not_make_up_for_tests_that_end_far_out(tests_out_m, is_better):
    seen = observations_of(problem_of(logged_town()))
    is_test = seen.are(Sensed.TEST)
    fitted = seen.value + np.where(is_test, tests_out_m, 0.1)
    among = is_test | seen.are(Sensed.PRESSURE)
    assert _predicts_better(seen, fitted, seen.value + 1, among) == is_better


def test_a_valve_that_a_crew_found_open_is_no_suspect():
    fit = pl.calibrate(logged_town(), set={"measurements.known_open": ["P23"]})
    assert "P23" not in set(fit.suspects.asset)


def test_of_links_in_a_row_the_middle_one_is_shut_and_a_gauge_is_asked_for(tmp_path):
    """Two sources, 20 m apart in head, are joined by a street of 15 pipes that has no sensor."""
    street = ["HIGH", *(f"S{i}" for i in range(1, 15)), "LOW"]
    rows = [
        "[JUNCTIONS]\nHIGH 0 3\nLOW 0 3",
        *(f"{name} 0 0.001" for name in street[1:-1]),
        "[RESERVOIRS]\nA 70\nB 50\n[PIPES]\nPA A HIGH 900 200 130\nPB B LOW 900 200 130",
        *(f"P{i} {street[i]} {street[i + 1]} 20 200 130" for i in range(15)),
        "[OPTIONS]\nUnits LPS\n[COORDINATES]",
        *(f"{name} {i} 0" for i, name in enumerate(["A", *street, "B"])),
    ]
    network = tmp_path / "street.inp"
    network.write_text("\n".join(rows) + "\n[END]\n")
    truth = Truth(network, 0, shut_valve=False, wrong_datum=False)
    truth.model("setlinkvalue", truth.model.links["P13"], FIRST_STATUS, 0)
    truth.model.customers = ["HIGH", "LOW"]
    tests = [FlowTest(node, flow, 0) for node in truth.model.customers for flow in (10, 20, 30)]
    fit = pl.calibrate(truth.study(tmp_path / "street", truth.readings(2), truth.tested(tests)))
    assert set(fit.suspects.asset) == {f"P{i}" for i in range(15)}
    assert fit.suspects.asset[0] == "P7"
    assert re.search(r"changes the pressure at S\d+ by 20.\d m", fit.suspects.evidence[0])


def test_with_no_register_pipes_are_fitted_by_size():
    study = logged_town()
    study.write_text(study.read_text().replace('table = "pipes.csv"\n', ""))
    fit = pl.calibrate(study)
    assert list(fit.cohorts.cohort) == ["pipes up to 225 mm"]
    assert fit.error_m < fit.error_before_m / 2


def test_a_studys_own_leaks_stay_out_of_the_calibrated_file():
    study = extended(logged_town(), "[leakage]\nshare = 0.1")
    assert "[EMITTERS]" not in pl.export(pl.calibrate(study), "fit.inp").path.read_text()


def test_what_cannot_be_fitted_is_refused(village):
    assert "Give measurements.readings" in refusal(pl.calibrate, village)
    levels = only_logged(logged_town(), "time,TOWER\n0,3.5\n1,4\n")
    assert "Levels alone fit nothing" in refusal(pl.calibrate, levels)


def test_gradients_agree_with_differences_beyond_a_reducing_valve():
    study = logged_town()
    text = NETWORK.read_text().replace("[PUMPS]", "[VALVES]\n V WORKS D3 100 PRV 47\n\n[PUMPS]")
    beside(study, "network.inp", text)
    only_logged(study, "time,A4,D5,V (L/s),P5 (L/s),TOWER (L/s)\n0,1,1,1,1,1\n")
    problem = problem_of(study)
    replay = Replay(problem, observations_of(problem))
    linearised = replay.linearised(replay.unchanged)
    nudge = 0.02 * np.random.default_rng(0).standard_normal(len(replay.unchanged.logs))
    up, down = (replay.values(replay.unchanged._replace(logs=side * nudge)) for side in (1, -1))
    assert 1 < linearised.value[2] < 20  # it is neither shut nor wide open
    assert linearised.by_logs @ nudge == pytest.approx((up - down) / 2, rel=0.05, abs=0.003)


def test_draws_of_the_doubt_have_its_spread():
    doubt, _ = doubt_in(problem_of(logged_town(), **{"measurements.calibrated": True}))
    rng = np.random.default_rng(0)
    drawn = np.std([doubt.sample(rng) for _ in range(2000)], axis=0)
    assert drawn == pytest.approx(doubt.by_log(), rel=0.08)


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "gpkg", "geojson"])
def test_each_export_has_every_pipe(suffix):
    import pyogrio

    path = pl.export(pl.calibrate(logged_town()), f"fit.{suffix}").path
    counts = {
        "csv": lambda: len(pd.read_csv(path)),
        "xlsx": lambda: len(pd.read_excel(path, "Pipes")),
        "gpkg": lambda: pyogrio.read_info(path, "pipes")["features"],
        "geojson": lambda: path.read_text().count('"LineString"'),
    }
    assert counts[suffix]() == 29


@pytest.mark.long
def test_a_town_of_a_thousand_pipes_is_predicted_within_half_a_metre():
    study = case("calibration")
    known = json.loads(study.with_name("truth.json").read_text())
    fit = pl.calibrate(study)
    assert {known["shut"], known["wrong_datum"]} <= set(fit.suspects.asset)
    assert fit.suspects.instead_of.isna().sum() == 2
    unseen = [FlowTest(hydrant, 25, 0) for hydrant in known["unseen"]]
    with Model(study.with_name("truth.inp")) as true:
        assert error_between(true, Path(pl.export(fit, "fit.inp").path), unseen) <= 0.48
