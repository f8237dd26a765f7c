"""What people read follows a study's units, and what programs read stays metric."""

import re
from functools import partial
from typing import get_args

import openpyxl
import pandas as pd
import pytest
from equipped_towns import town_needing
from fastapi.testclient import TestClient
from helpers import DATA, case, printed, random_study
from pydantic import BeforeValidator

import pipeledger as pl
from pipeledger.measures import METRIC, US
from pipeledger.reports.wording.shown_units import assumptions_in, setting_in
from pipeledger.reports.wording.words import miss
from pipeledger.scenarios.quantities import in_plain_units
from pipeledger.scenarios.resolve import keys_of
from pipeledger.scenarios.schema import Spec
from pipeledger.service.server import create_app
from pipeledger.store.events import Failure
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger

IN_US = {"results.units": "us"}
# From handbooks, so that the product's own factors are put to the test.
PSI_PER_M = 1.42233
FT_PER_M = 3.28084
GPM_PER_LPS = 15.8503
METRIC_UNIT = re.compile(r"[\d(] ?(m|mm|L/s|m/s|m/km)\b|\bmetre|\bin m\b")


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    """A ledger with one plan of the village, as "us" and as "metric"."""
    folder = tmp_path_factory.mktemp("planned")
    study = pl.init("example:village", folder / "village").path
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PIPELEDGER_CORES", "1")
        where = {"ledger": folder / "ledger"}
        us = pl.plan(study, effort=0, set=IN_US, name="us", **where)
        metric = pl.replay(us, set={"results.units": "metric"}, name="metric", **where)
    return {"study": study, "us": us, "metric": metric, **where}


@pytest.fixture
def village_runs(planned, monkeypatch):
    monkeypatch.setenv("PIPELEDGER_LEDGER", str(planned["ledger"]))
    return planned


@pytest.mark.usefixtures("quick_comparisons")
def test_no_metric_unit_is_left_in_what_a_planner_reads(village_runs):
    study = village_runs["study"]
    stricter = pl.replay("us", set={"limits.min_pressure": "60 psi"})
    pipes = pl.replay("us").pipes["pipe"]
    answers = [
        village_runs["us"],
        stricter,
        pl.check(study, set=IN_US),
        pl.replay("us", year=2035),
        pl.replay("us", step=0),
        pl.compare("us", stricter),
        pl.sweep(run="us", samples=2, fixed=True),
        *(pl.why("us", pipe) for pipe in pipes),
    ]
    report = pl.report("us", stricter, output="report.html").path.read_text(encoding="utf-8")
    report = re.sub(r'src="data:[^"]*"', "", report)  # a picture's bytes are no words
    texts = [
        *map(printed, answers),
        " ".join(pl.log("us")["summary"]),
        report[report.index("<main") : report.index("</main>")],
    ]
    for text in texts:
        assert re.search(r"psi|\bft\b", text)
        assert METRIC_UNIT.findall(text) == []
    assert METRIC_UNIT.search(printed(village_runs["metric"]))
    assert "<td>Least pressure</td><td>60 psi</td>" in report


def test_a_terminal_converts_the_numbers_under_its_headings(village_runs):
    plan = village_runs["us"]
    first = plan.years.iloc[0]
    demand = first["demand_lps"] * GPM_PER_LPS
    pressure = first["worst_pressure"] * PSI_PER_M
    assert re.search(rf"2027 .* {demand:.2f} +{pressure:.2f} ", printed(plan))


def test_what_programs_read_stays_metric(village_runs):
    us = village_runs["us"]
    metric = village_runs["metric"]
    pd.testing.assert_frame_equal(us.works, metric.works)
    pd.testing.assert_frame_equal(us.years, metric.years)
    assert pl.replay(us).to_dict() | {"run": "metric"} == pl.replay(metric).to_dict()
    assert "shown_in" not in us.to_dict()
    assert pl.export(us, "a.csv").path.read_bytes() == pl.export(metric, "b.csv").path.read_bytes()
    with TestClient(create_app(), base_url="http://127.0.0.1") as client:
        run = client.get("/api/runs/us").json()
    assert run["years"] == metric.to_dict()["years"]
    assert run["assumptions"]["limits.min_pressure"] == 32
    assert run["shown_assumptions"]["limits.min_pressure"] == "45.515 psi"
    assert run["shown_in"]["length"] == {"symbol": "ft", "size": 0.3048}


@pytest.mark.usefixtures("quick_comparisons")
def test_a_comparison_is_in_the_units_of_its_first_run(village_runs):
    higher = pl.replay("metric", set={"limits.min_pressure": 33})
    in_us = pl.compare("us", higher)
    assert re.search(r"Least pressure +45.515 psi +46.937 psi", printed(in_us))
    assert in_us.assumptions.iloc[0].tolist() == ["limits.min_pressure", "32.0", "33.0"]
    assert "psi" not in printed(pl.compare(higher, "us"))


def test_other_units_alone_make_no_other_future(village_runs):
    assert pl.compare("us", "metric").regret.empty


def test_a_run_from_before_there_were_units_is_metric():
    history = History.read(Ledger(DATA / "ledger-format-1"), "plan")
    assert "results.units" not in history.started.assumptions
    assert history.units.is_metric


def test_a_workbook_names_its_units_and_its_works_read_back():
    study = case("grande-setor")
    design = pl.design(study, split=True, set=IN_US, effort=0.1)
    assert design.works["pipe"].duplicated().any(), "a split pipe needs its lengths"
    path = pl.export(design, "design.xlsx").path
    sheets = pd.read_excel(path, sheet_name=None)
    state = pl.replay(design)
    for title, column, metric, factor in (
        ("Works", "length_ft", design.works["length_m"], FT_PER_M),
        ("Works", "diameter_in", design.works["diameter_mm"], 1 / 25.4),
        ("Years", "source_head_ft", design.years["source_head"], FT_PER_M),
        ("Nodes", "pressure_psi", state.nodes["pressure"], PSI_PER_M),
        ("Nodes", "elevation_ft", state.nodes["elevation"], FT_PER_M),
        ("Pipes", "flow_gpm", state.pipes["flow_lps"], GPM_PER_LPS),
        ("Pipes", "velocity_ft_per_s", state.pipes["velocity"], FT_PER_M),
        ("Pipes", "roughness", state.pipes["roughness"], 1),
    ):
        expected = pytest.approx(list(metric * factor), rel=1e-5, abs=1e-5)
        assert list(sheets[title][column]) == expected
    gradients = pl.sql("SELECT gradient FROM steps ORDER BY step")["gradient"].dropna()
    per_psi = sheets["Steps"]["gradient_per_psi"].dropna()
    assert list(per_psi) == pytest.approx(list(gradients / PSI_PER_M), rel=1e-5)
    summary = dict(openpyxl.load_workbook(path)["Summary"].values)
    assert summary["source_head_ft"] == pytest.approx(design.source_head * FT_PER_M)
    assert summary["head"] == design.head

    again = pl.evaluate(study, works=path)
    assert list(again.works["length_m"]) == pytest.approx(list(design.works["length_m"]))
    assert again.total == pytest.approx(design.total)


def test_a_roughness_height_is_in_millifeet(tmp_path):
    study = random_study(tmp_path / "town", seed=1, darcy=True)
    no_works = pd.DataFrame(columns=["pipe", "action"])
    run = pl.evaluate(study, works=no_works, set=IN_US)
    pipes = pd.read_excel(pl.export(run, "run.xlsx").path, sheet_name="Pipes")
    heights_mm = pl.replay(run).pipes["roughness"]
    assert list(pipes["roughness_millifeet"]) == pytest.approx(
        list(heights_mm * FT_PER_M), rel=1e-5
    )


@pytest.mark.parametrize(
    ("limit", "unit", "words"),
    [
        ("min_pressure", "m", "X falls 14.2 psi short"),
        ("pressure_class", "m", "X is 14.2 psi over its pressure class"),
        ("tank_reserve", "m", "tank X falls 32.8 ft into its reserve"),
        ("max_velocity", "m/s", "water in X runs 32.8 ft/s too fast"),
        ("max_unit_headloss", "m/km", "X loses 10.0 ft/1000 ft too much"),
        ("valve_capacity", "L/s", "valve X is asked for 158.5 gpm more than it lets through"),
        ("crews", "m", "the works are 32.81 ft more than the crews can lay"),
        ("budget", "m", "the works cost 10 more than the budget"),
        ("head_loss", "m", "X misses the limit 'head loss' by 32.8 ft"),
        ("water_age", "h", "X misses the limit 'water age' by 10.0 h"),
    ],
)
def test_a_shortfall_is_in_the_unit_of_its_limit(limit, unit, words):
    failure = Failure(year=0, limit=limit, places=["X"], shortfall=10, unit=unit)
    assert miss(failure, US, dated=False) == words


def kinds_of_quantity(annotations):
    """The kinds, such as "head", of the values that a key's type reads with their units."""
    for annotation in annotations:
        if isinstance(annotation, BeforeValidator) and isinstance(annotation.func, partial):
            yield from set(annotation.func.args) - {"number", "fraction"}
        yield from kinds_of_quantity(get_args(annotation))


def test_every_study_key_with_a_unit_is_shown_with_it():
    checked = []
    for path, field in keys_of(Spec):
        for kind in kinds_of_quantity([field.annotation, *field.metadata]):
            key = ".".join(path).replace("conditions.", "conditions.0.")
            is_by_node = field.default == {}
            key += ".J1" if is_by_node else ""
            shown = assumptions_in({key: 10.0}, US)[key]
            assert isinstance(shown, str), f"{key} is bare"
            if not shown.endswith("millifeet"):
                assert in_plain_units(kind, shown) == pytest.approx(10, rel=1e-4)
            checked.append(key)
    assert {"limits.max_pressure", "conditions.0.extra_demand.J1"} <= set(checked)


@pytest.mark.parametrize(
    ("action", "stored", "metric", "us"),
    [
        ("set_valve", "45", "45 m", "64.01 psi"),
        ("reducing_valve", "30.5", "30.5 m", f"{30.5 * PSI_PER_M:.2f} psi"),
        ("new_tank", "61", "61 m", f"{61 * FT_PER_M:.2f} ft"),
        ("set_levels", "1:3.048 2:4", "1:3.048 2:4 m", "3.28:10 6.56:13.12 ft"),
        ("generator", "10 335", "10 335", "10 335"),
        ("booster", None, None, None),
    ],
)
def test_a_setting_is_shown_with_its_unit(action, stored, metric, us):
    assert setting_in(action, stored, METRIC) == metric
    assert setting_in(action, stored, US) == us


@pytest.mark.parametrize(
    ("action", "asset", "stored", "shown"),
    [("set_valve", "V", "50", "71.12 psi"), ("set_levels", "PUMP", "1:3", "3.28:9.84 ft")],
)
def test_settings_are_in_us_units_wherever_they_are_read(action, asset, stored, shown):
    study, changes = town_needing(action)
    changes |= IN_US | {"horizon.years": 0}
    works = pd.DataFrame([{"asset": asset, "action": action, "setting": stored}])
    run = pl.evaluate(study, works, set=changes, name="run")
    report = pl.report(run, output="report.html").path.read_text(encoding="utf-8")
    assert f">{shown}</td>" in report
    for text in (printed(run), printed(pl.replay(run)), " ".join(pl.log(run)["summary"])):
        assert shown in text
    with TestClient(create_app(), base_url="http://127.0.0.1") as client:
        [work] = client.get("/api/runs/run").json()["works"]
    assert (work["setting"], work["shown_setting"]) == (stored, shown)
    assert list(run.works.setting) == list(pl.sql("SELECT setting FROM works").setting) == [stored]

    workbook = pl.export(run, "run.xlsx").path
    [in_sheet] = pd.read_excel(workbook).setting
    assert in_sheet.split()[-1] == shown.split()[-1]
    [read_back] = pl.evaluate(study, workbook, set=changes).works.setting
    assert _numbers_in(read_back) == pytest.approx(_numbers_in(stored), abs=1e-6)
    [pinned] = pl.branch(run, year=2027, pin=[f"{asset}={shown}"], effort=0).works.setting
    assert _numbers_in(pinned) == pytest.approx(_numbers_in(stored), abs=0.005)
    with pytest.raises(pl.InputError, match=shown.split()[-1]):
        pl.evaluate(study, works.assign(setting=f"{stored}00"), set=changes)


def _numbers_in(setting):
    return [float(number) for number in setting.split(":")]
