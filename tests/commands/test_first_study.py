"""From a network file to a first plan: what `init` assumes, and what `check` finds."""

import re
import shlex
import tomllib
from pathlib import Path

import pandas as pd
import pyogrio.raw
import pytest
from helpers import DATA, INPUTS, QUICK, cli, extended, problem_of, refusal
from plain_epanet import exported

import pipeledger as pl

FAULTS = DATA / "faults"
CLEAN = (INPUTS / "clean.inp").read_text()
TOWER = """
[JUNCTIONS]
S 0 0
A 10 {demand}
[RESERVOIRS]
R 0
[TANKS]
T 40 3 0 4 12 0
[PIPES]
P1 S T 300 150 120
P2 T A 300 150 120
[PUMPS]
PU R S HEAD c
[CURVES]
c 10 44
[TIMES]
Duration {hours}
[OPTIONS]
Units LPS
"""


def started(text):
    Path("net.inp").write_text(text, encoding="utf-8")
    return pl.init("net.inp")


def table(name):
    return pd.read_csv(name, dtype={"id": str}).set_index("id")


def findings(study, topic):
    health = pl.check(study, set={"horizon.years": 0}).health
    return health[health.topic == topic]


def next_options(result):
    return shlex.split(re.search(r"`(--[^`]+)`", result.warnings[-1])[1])[1::2]


def test_one_low_node_does_not_lower_the_limit_for_all():
    study = pl.init(FAULTS / "starter-limit-zero" / "net.inp", "own")
    assert tomllib.loads(study.path.read_text())["limits"]["min_pressure"] == 15
    assert list(table("own/nodes.csv").index) == ["GATE"]
    assert re.search("LOWER limit.*GATE", " ".join(study.assumed))

    plan = pl.plan(study, **QUICK)
    assert plan.feasible
    assert len(plan.works)
    assert "less than 15 m is asked of GATE" in " ".join(plan.checked)
    assert min(exported(plan).pressure["B"]) >= 14.999


def test_a_node_that_pipes_can_mend_keeps_the_limit():
    study = started(CLEAN.replace("P9  J6  J7  250  75", "P9  J6  J7  250  25"))
    nodes = table("nodes.csv")
    assert list(nodes.index) == ["J7"]
    assert nodes[["min_pressure", "exempt"]].isna().all(axis=None)
    assert "P9" in set(pl.plan(study, effort=0).works["pipe"])


def test_a_node_behind_closed_links_is_exempt():
    study = pl.init(INPUTS / "closed-off-demand.inp", "own")
    assert table("own/nodes.csv").exempt["J7"] == "yes"
    assert pl.plan(study, effort=0).feasible


def test_plastic_does_not_age_as_iron():
    plan = pl.plan(pl.init(FAULTS / "starter-ages-plastic" / "net.inp", "own"), effort=0)
    assert (plan.feasible, plan.total) == (True, 0)


def test_materials_and_years_come_from_tags_descriptions_or_roughness():
    descriptions = {
        "P1": "Ductile iron main, laid 1988",
        "P2": "1950 St Andrews Dr",
        "P3": "FoFo DN1900",
        "P4": "PEAD",
    }
    text = CLEAN.replace("[END]", "[TAGS]\nLINK P4 AC_1972\nLINK P5 2003\nLINK P6 Trunk")
    for pipe, description in descriptions.items():
        text = re.sub(rf"( {pipe}  .*Open)", rf"\1 ;{description}", text)
    study = started(text)
    pipes = table("pipes.csv")
    assert list(pipes.material) == [
        "DI",
        "iron",
        "CI",
        "AC",
        *["iron"] * 2,
        "lined",
        *["plastic"] * 2,
    ]
    assert pipes.install_year.dropna().to_dict() == {"P1": 1988, "P4": 1972, "P5": 2003}
    assert "guessed from roughness" in " ".join(study.assumed)
    assert not [notice for notice in problem_of(study.path).notices if "no law" in notice]


def test_a_us_model_gets_inches_and_psi():
    printed = cli("init", "wntr:Net1").stdout
    assert "must have 35 psi" in printed
    assert "Edit first" in printed
    assert "6in,PVC,6," in Path("catalog.csv").read_text()
    problem = problem_of("study.toml")
    assert problem.spec.limits.min_pressure == pytest.approx(24.6, abs=0.01)
    assert problem.study.catalog[3].diameter_mm == 152.4
    assert problem.units.name == "us"


def test_a_plain_number_in_a_us_study_is_said_to_be_metres(village):
    notices = problem_of(extended(village, '[results]\nunits = "us"')).notices
    assert "a plain 32 is in metres, which is 45.5 psi" in " ".join(notices)


def test_a_steady_file_that_cannot_last_a_day_is_planned_at_its_peak_and_says_so():
    study = started(TOWER.format(demand=20, hours=0))
    assert re.search("PEAK HOUR ONLY.*run dry: T", " ".join(study.assumed))
    plan = pl.plan(study, effort=0)
    assert plan.feasible
    assert "tank T runs dry" in " ".join(plan.warnings)


@pytest.mark.parametrize("demand", [13, 20])
def test_the_next_step_of_a_plan_that_fails_gives_one_that_holds(demand):
    study = started(TOWER.format(demand=demand, hours=24))
    plan = pl.plan(study, effort=0)
    assert "Tank T runs dry" in plan.problems[0]
    assert pl.plan(study, effort=0, set=next_options(plan)).feasible


def test_an_export_keeps_a_tank_that_nothing_fills_as_a_source():
    text = TOWER.format(demand=20, hours=24)
    text = re.sub(r"(S 0 0|R 0|P1 S T.*|PU R S.*)\n", "", text)
    plan = pl.plan(started(text), effort=0)
    assert "nothing fills T" in plan.checked[0]
    assert exported(plan).least_pressure == pytest.approx(plan.years.worst_pressure.iloc[-1], 1e-4)


def test_the_next_step_for_a_model_whose_tank_starts_empty():
    study = started(TOWER.format(demand=20, hours=24).replace("T 40 3", "T 40 0"))
    assert findings(study, "tanks").finding.iloc[0].startswith("Empty at the start: T")
    options = next_options(pl.plan(study, effort=0))
    assert options == ["conditions=[{tanks_start_at=0.5}]"]
    again = pl.plan(study, effort=0, set=options)
    assert again.feasible
    assert exported(again).depth["T"][0] == pytest.approx(2)


def test_the_next_step_can_be_to_exempt_a_node():
    study = FAULTS / "unreachable-node-overbuild" / "study.toml"
    options = next_options(pl.plan(study, effort=0))
    assert options == ["limits.exempt=['HILL']"]
    again = pl.plan(study, effort=0, set=options)
    assert again.feasible
    assert "no limit holds at HILL" in " ".join(again.checked)


def test_leakage_need_not_grow_with_the_town():
    demands = "[DEMANDS]\nJ2 4 DAY ;Homes\nJ2 2 FLAT ;Leakage\n[PATTERNS]\nFLAT 1"
    study = started(CLEAN.replace("[END]", demands))
    assert "do not grow: Leakage" in " ".join(study.assumed)
    plan = pl.plan(study, set={"demand.growth": 0.02}, effort=0)
    expected = 4 * 1.5 * 1.02**20 + 2
    assert pl.replay(plan).nodes.set_index("node").demand_lps["J2"] == pytest.approx(expected, 1e-4)
    assert max(exported(plan).demand["J2"]) == pytest.approx(expected, 1e-4)


def test_a_category_is_also_known_by_its_pattern_and_an_unknown_one_is_refused(village):
    steady = pl.check(village, set={"demand.categories.day": 0})
    assert steady.years.demand_lps.nunique() == 1
    assert "There are: DAY" in refusal(pl.check, village, set={"demand.categories.leak": 0})


def test_check_finds_a_tank_that_drains_before_it_runs_dry():
    study = started(TOWER.format(demand=12, hours=24))
    assert pl.check(study, set={"horizon.years": 0}).feasible
    [finding] = findings(study, "tanks").finding
    assert re.match(r"T ends the run 1\.\d m lower.*pump PU is at its capacity", finding)


def test_check_says_what_fails_today_and_why():
    printed = cli("check", started(TOWER.format(demand=20, hours=24)).path).stdout
    assert "Failing today: A, since tank T cannot refill: pump PU is at its capacity" in printed
    assert "Tanks: T runs dry at" in printed


@pytest.mark.parametrize(
    ("curve", "expected"),
    [("c 10 30", "delivers nothing"), ("c 100 33", "middle of its curve")],
)
def test_check_finds_a_pump_off_its_curve(curve, expected):
    study = started(TOWER.format(demand=5, hours=24).replace("c 10 44", curve))
    assert expected in " ".join(findings(study, "pumps").finding)


def test_check_finds_a_pump_past_its_curve():
    [finding] = findings(FAULTS / "pump-beyond-curve" / "study.toml", "pumps").finding
    assert "past the end of its curve" in finding


def test_check_finds_stubs_and_implausible_roughness_and_passes_a_sound_model(village):
    text = CLEAN.replace("P9  J6  J7  250", "P9  J6  J7  0.1").replace("75  140", "75  0.1", 1)
    assert list(findings(started(text), "pipes").ids) == [["P9"], ["P8"]]
    assert pl.check(village).health.empty


def test_a_modelling_stub_gets_no_work():
    plan = pl.plan(FAULTS / "dummy-stub-replaced" / "study.toml", effort=0)
    assert (plan.feasible, len(plan.works)) == (True, 0)
    assert "modelling stubs STUB" in " ".join(plan.checked)


def test_flows_too_small_to_balance_are_named_and_get_no_evidence():
    study = FAULTS / "slow-evidence-low-flow" / "study.toml"
    design = pl.design(study, effort=0, set={"horizon.years": 0})
    assert "lost in EPANET's rounding" in design.warnings[0]
    assert "no alternative can be judged" in pl.why(design, "P1").text


def test_a_geopackage_has_pipes_nodes_and_works_and_reads_back(village):
    plan = pl.plan(village, set={"map.crs": "EPSG:31985"}, effort=0)
    path = pl.export(plan, "plan.gpkg").path
    assert pyogrio.list_layers(path)[:, 0].tolist() == ["pipes", "nodes", "works"]
    about, _, shapes, columns = pyogrio.raw.read(path, layer="works")
    works = dict(zip(about["fields"], columns, strict=True))
    assert about["crs"] == "EPSG:31985"
    assert list(works["pipe"]) == list(plan.works["pipe"])
    assert works["cost"].sum() == pytest.approx(plan.works.cost.sum())
    assert len(shapes) == len(plan.works)
    assert pyogrio.read_info(path, layer="nodes")["total_bounds"] == (0, -400, 1850, 0)
    assert "9 of the model's 9" in pl.check(village, set={"pipes.table": str(path)}).notices[0]
    assert pl.export(plan, "first.gpkg", year=2027).path.exists()
