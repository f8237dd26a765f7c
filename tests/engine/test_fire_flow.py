"""Hydrants: how they are read, what each can give, and that every one steers the plan."""

import json
import warnings
from pathlib import Path

import pandas as pd
import pytest
from helpers import GROWING, QUICK, beside, problem_of, random_study, refusal
from master_plans import small_town

import pipeledger as pl
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.search.core.screened_plan import ScreenedPlan


def least_pressure_in_wntr(network, hydrant, flow_lps):
    """At the customers and the hydrant, by a solver that shares no code with the product."""
    import wntr

    with warnings.catch_warnings(action="ignore"):
        model = wntr.network.WaterNetworkModel(str(network))
        watched = [name for name, node in model.junctions() if node.base_demand or name == hydrant]
        model.get_node(hydrant).add_demand(flow_lps / 1000, None)
        pressures = wntr.sim.EpanetSimulator(model).run_sim("wntr-run").node["pressure"]
    return pressures.loc[0, watched].agg(["min", "idxmin"])


def test_the_available_flow_leaves_just_the_residual_at_the_node_that_limits_it():
    study = small_town()
    flows = pl.check(study).fire_flows
    assert sorted(set(flows.year)) == [2030, 2036]
    today = flows[flows.year == 2030]
    assert dict(zip(today.node, today.required_lps, strict=True)) == {
        "B": 8,
        "E": 8,
        "F": 25,
        "D": 8,
    }
    assert today.set_index("node").limited_by["D"] == "E"
    for row in today.itertuples():
        least = least_pressure_in_wntr(study.with_name("network.inp"), row.node, row.available_lps)
        assert (least["min"], least["idxmin"]) == (pytest.approx(14, abs=0.1), row.limited_by)


def test_available_flow_is_sought_no_further_than_its_cap():
    flows = pl.check(
        small_town(), set={"fire.hydrants": "all", "fire.max_flow": 30, "fire.flows.default": 5}
    ).fire_flows
    at_main = flows[flows.node == "A"].iloc[0]
    assert at_main.available_lps == 30
    assert pd.isna(at_main.limited_by)
    assert "F" not in set(flows.node)  # it has no demand


def test_every_hydrant_has_its_flow_under_the_plan_in_python_and_in_sql():
    plan = pl.plan(small_town(), **QUICK)
    assert plan.feasible
    assert (plan.fire_flows.available_lps >= plan.fire_flows.required_lps).all()
    assert (plan.years.fire_cover == 1).all()
    in_sql = pl.sql("SELECT * EXCLUDE (run) FROM fire_flows")
    pd.testing.assert_frame_equal(in_sql, plan.fire_flows, check_dtype=False)
    assert pl.sql("SELECT count(*), min(margin) > -0.001 FROM hydrants").iloc[0].tolist() == [
        28,
        True,
    ]


def test_a_fire_in_a_run_comes_at_its_worst_hour():
    study = pl.init("example:tower", "tower").path
    keys = {"horizon.years": 0, "fire.flows.default": 10}
    in_run = pl.check(study, set=keys).fire_flows
    at_start = pl.check(study, set=keys | {"conditions": [{"time": "00:00"}]}).fire_flows
    assert (in_run.available_lps < at_start.available_lps).all()


@pytest.mark.parametrize("seed", range(4))
def test_the_screen_finds_the_hydrants_that_solving_every_one_does(tmp_path, seed):
    fire = "[fire]\nflows = { default = 6 }\nresidual = 5\n"
    study = random_study(tmp_path, seed, nodes=16, loops=7, study=GROWING + fire)
    evaluator = Evaluator(problem := problem_of(study))
    widest = max(
        (i for i, one in enumerate(evaluator.options.list) if one.action == "replace"),
        key=lambda i: evaluator.options.list[i].item.diameter_mm,
    )
    works = [evaluator.options.work(pipe, widest, (pipe * 3 + seed) % 9) for pipe in range(14)]
    screened = ScreenedPlan(evaluator, works)
    for t in range(problem.years + 1):
        fires = evaluator.year(works, t).network.snapshots[1:]
        assert screened.hydrants_lacking(t) == {one.case.name for one in fires if one.shortfall}


def test_a_row_may_have_its_own_flow_in_any_unit_and_the_greatest_at_a_junction_counts():
    study = small_town()
    beside(
        study,
        "hydrants.csv",
        "Hydrant;Junction;Fire flow (gpm);Land use\nH1;B;500;\nH2;B;;Homes\nH3;E;;SHOPS",
    )
    flows = pl.check(study).fire_flows.groupby("node").required_lps.max()
    assert flows.to_dict() == {"B": pytest.approx(31.545, abs=0.001), "E": 25}


def layer_of(*points):
    features = [
        {
            "type": "Feature",
            "properties": {"id": f"H{i}", "land_use": "homes"},
            "geometry": {"type": "Point", "coordinates": point},
        }
        for i, point in enumerate(points)
    ]
    crs = {"type": "name", "properties": {"name": "EPSG:32617"}}
    return json.dumps({"type": "FeatureCollection", "crs": crs, "features": features})


def test_a_layers_points_go_to_their_nearest_junctions_unless_they_are_too_far():
    study = small_town()
    keys = {"fire.hydrants": "hydrants.geojson", "map.crs": "EPSG:32617"}
    beside(study, "hydrants.geojson", layer_of([500790, 4000440], [501080, 4000020]))
    assert set(pl.check(study, set=keys).fire_flows.node) == {"E", "F"}
    beside(study, "hydrants.geojson", layer_of([500790, 4000440], [503090, 4000000]))
    assert "is 2,00" in refusal(pl.check, study, set=keys)


@pytest.mark.parametrize(
    ("table", "keys", "words"),
    [
        ("id,land_use\nB,homes\nZ9,homes", {}, "line 3: there is no junction 'Z9'"),
        ("id,land_use\nR,homes", {}, "'R' is a source"),
        ("id,land_use\nB,hoems", {}, "no land use 'hoems'. Did you mean 'homes'"),
        ("", {}, "hydrants.csv: it is empty"),
        ("id\nB", {}, "no flow and no land use"),
        ("id,flow\nB,1500", {}, "If the column is in gpm"),
        ("id,land_use\nB,homes", {"fire.during": "noon"}, "no condition 'noon'"),
        ("id,land_use\nB,homes", {"fire.hydrants": "all"}, "Give one flow"),
    ],
)
def test_a_hydrant_that_cannot_be_checked_is_refused(table, keys, words):
    study = small_town()
    beside(study, "hydrants.csv", table)
    assert words in refusal(pl.check, study, set=keys)


def test_check_writes_its_map_and_its_tables_but_never_over_an_input():
    study = small_town()
    flows = pl.check(study, output="fire.geojson").fire_flows.query("year == 2030")
    features = json.loads(Path("fire.geojson").read_text())["features"]
    properties = [one["properties"] for one in features]
    mapped = {one["id"]: one["available_lps"] for one in properties if one.get("required_lps")}
    assert mapped == dict(zip(flows.node, flows.available_lps, strict=True))
    pl.check(study, output="fire.gpkg")
    pl.check(study, output="fire.xlsx")
    assert len(pd.read_excel("fire.xlsx", "Fire flows")) == 8
    assert ".gpkg" in refusal(pl.check, study, output="fire.inp")

    table = study.with_name("hydrants.xlsx")
    pd.read_csv(study.with_name("hydrants.csv")).to_excel(table, index=False)
    keys = {"fire.hydrants": "hydrants.xlsx"}
    assert "never overwritten" in refusal(pl.check, study, set=keys, output=table)
