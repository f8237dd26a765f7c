"""The cost of setting up a site, closed and discounted streets, and projects."""

import itertools
import json
from pathlib import Path

import ezdxf
import pandas as pd
import pytest
from helpers import GROWING, QUICK, beside, extended, problem_of, random_study, refusal

import pipeledger as pl
from pipeledger.engine.evaluation.evaluator import Evaluator

# P1 to P3 run from the reservoir in a line, and P5 and P8 do not touch them.
STREETS = "id,street\nP1,Hill Road\nP2,hill  road\nP3,Hill Road\nP8,Hill Road\nP4,=Mill Lane"
WORKS = """year,pipe,action,item
2030,P1,replace,DN300
2030,P2,replace,DN250
2030,P4,replace,DN200
2030,P8,replace,DN100
2033,P3,replace,DN200
2033,P5,replace,DN150
"""
PRICES = [600 * 228, 400 * 178, 500 * 131, 300 * 70, 450 * 131, 420 * 96]


@pytest.fixture
def town(village):
    beside(village, "pipes.csv", STREETS)
    keys = '[pipes]\ntable = "pipes.csv"\ncost_per_work = 6000'
    village.write_text(village.read_text().replace("[pipes]", keys))
    return village


def evaluated(study, **keys):
    return pl.evaluate(study, beside(study, "works.csv", WORKS), set=keys)


def test_a_site_is_set_up_once_for_a_street_and_year(town):
    run = evaluated(town, **{"streets.P5.discount.2033": "25 %", "horizon.service_life": 50})
    setups = [2000, 2000, 6000, 2000, 6000, 6000]
    prices = [*PRICES[:5], 0.75 * PRICES[5]]
    assert list(run.works.cost) == pytest.approx([*map(sum, zip(prices, setups, strict=True))])
    assert list(pl.sql("SELECT setup_cost FROM works").setup_cost) == setups
    spent = run.years.set_index("year").spending
    assert spent[2030] == pytest.approx(sum(prices[:4]) + 12_000)
    assert run.capital == pytest.approx(spent[2030] / 1.06**3 + spent[2033] / 1.06**6)
    left = sum(prices[:4]) * (1 - 17 / 50) + sum(prices[4:]) * (1 - 14 / 50)
    assert run.residual == pytest.approx(left / 1.06**20)
    assert "saves 10,080" in pl.why(run, "P5").text
    assert "2,000 is for setting up the site in Hill Road" in pl.why(run, "P2").text
    assert pl.replay(run, step=0).total == pytest.approx(run.total)
    assert pl.verify(resolve=True).resolved.agrees.all()


def test_a_split_pipe_is_set_up_once(town):
    halves = "year,pipe,action,item,length_m\n2030,P7,replace,DN150,100\n2030,P7,line,,250"
    run = pl.evaluate(town, beside(town, "works.csv", halves))
    assert run.works.cost.sum() == pytest.approx(100 * 96 + 250 * 42 + 6000)


def test_the_budget_must_cover_the_setting_up(town):
    needed = sum(PRICES[:4]) + 12_000
    for budget, misses in ((needed, set()), (needed - 1, {"budget"})):
        run = evaluated(town, **{"horizon.budget": budget, "limits.min_pressure": 0})
        assert {failure.limit for failure in run.failures} == misses


def test_a_work_in_a_closed_street_fails_until_it_opens(town):
    run = evaluated(town, **{'streets."HILL ROAD".closed': "2032-2034", "limits.min_pressure": 0})
    assert [(miss.year, miss.limit, miss.places) for miss in run.failures] == [
        (2033, "closed_street", ["P3"]),
        (2034, "closed_street", ["P3"]),
    ]
    assert "P3 is dug while its street is closed in 2033" in run.problems[0]
    assert "P3 from 2033 until 2035" in " ".join(run.warnings)


def test_works_that_touch_or_share_a_street_are_one_project_everywhere(town):
    run = evaluated(town)
    projects = [["P1", "P2", "P4", "P8"], ["P3"], ["P5"]]
    assert list(run.projects.assets) == projects
    assert run.projects.cost.sum() == pytest.approx(run.works.cost.sum())
    assert [list(one) for one in pl.sql("SELECT assets FROM projects").assets] == projects
    assert "project 1, with P1, P4, P8" in pl.why(run, "P2").text
    numbers = [1, 1, 1, 1, 2, 3]
    assert list(pl.replay(run, step=0).works.project) == numbers
    table = pd.read_csv(pl.export(run, "works.csv"))
    assert list(table.project) == numbers and table.street[2] == "'=Mill Lane"
    assert pd.read_excel(pl.export(run, "run.xlsx"), "Projects").assets[0] == "P1, P2, P4, P8"
    features = json.loads(Path(pl.export(run, "run.geojson")).read_text())["features"]
    assert {one["properties"]["id"]: one["properties"].get("project") for one in features}[
        "P5"
    ] == 3
    labels = [text.dxf.text for text in ezdxf.readfile(pl.export(run, "a.dxf")).query("TEXT")]
    assert "P3 DN200 2033 (project 2)" in labels
    assert "; Project 1 in 2030: P1, P2, P4, P8" in Path(pl.export(run, "a.inp")).read_text()
    assert "P1, P2, P4, P8" in Path(pl.report(run, output="report.html")).read_text()
    assert pl.evaluate(town, "works.csv").total == pytest.approx(run.total)


@pytest.mark.parametrize("policy", ["optimal", "reactive"])
def test_a_plan_keeps_out_of_closed_streets(town, policy):
    free = pl.plan(town, policy=policy, **QUICK).works.iloc[-1]
    street = free.street if isinstance(free.street, str) else free["pipe"]
    closed = {"streets": {street: {"closed": f"{free.year - 1}-{free.year + 3}"}}}
    plan = pl.plan(town, policy=policy, set=closed, **QUICK)
    assert plan.feasible
    own = plan.works[(plan.works["pipe"] == free["pipe"]) | (plan.works.street == street)]
    assert not own.year.between(free.year - 1, free.year + 3).any()


def test_a_design_waits_for_a_street_to_open_or_does_without_it(town):
    closed = {"streets": {"Hill Road": {"closed": "2027-2028"}, "P5": {"closed": "2027-2047"}}}
    design = pl.design(town, set=closed, **QUICK)
    assert design.feasible and not design.proven_optimal
    assert "P5" not in set(design.works["pipe"])
    assert set(design.works.year[design.works.street == "Hill Road"]) <= {2029}


def cheapest_by_trying_all(problem):
    """Each of three pipes is kept, or replaced in any size and year."""
    evaluator = Evaluator(problem)
    options = evaluator.options
    choices = [
        [(), *((options.work(pipe, option, t),) for option in (1, 2) for t in range(5))]
        for pipe in range(3)
    ]
    judged = (evaluator.evaluate(sum(works, ())) for works in itertools.product(*choices))
    return min(one.total for one in judged if one.feasible)


@pytest.mark.long
@pytest.mark.parametrize(
    "keys",
    [
        {"pipes.cost_per_work": 15_000},
        {"pipes.cost_per_work": 3000, "streets.A.discount.2031": 0.3, "streets.P2.closed": 2032},
        {"pipes.cost_per_work": 15_000, "horizon.budget": 85_000, "streets.A.closed": 2033},
    ],
)
def test_the_plan_is_the_cheapest_there_is(tmp_path, keys):
    study = random_study(tmp_path, 0, study=GROWING)
    pipes = [f"P{i} N{i} N{i + 1} {300 + 60 * i} 100 110" for i in range(3)]
    nodes = ["[JUNCTIONS]", "N1 0 1", "N2 0 1", "N3 0 5", "[RESERVOIRS]", "N0 37"]
    beside(study, "network.inp", "\n".join([*nodes, "[PIPES]", *pipes, "[OPTIONS]", "Units LPS"]))
    catalog = "name,diameter_mm,roughness,cost_per_m\nD100,100,140,50\nD150,150,140,75"
    beside(study, "catalog.csv", catalog)
    beside(study, "pipes.csv", "id,street\nP0,A\nP1,A\nP2,A")
    study.write_text(study.read_text().replace("[pipes]", '[pipes]\ntable = "pipes.csv"'))
    keys = keys | {"pipes.actions": ["replace"]}
    keys |= {"horizon.years": 4, "demand.growth": 0.2}
    plan = pl.plan(study, set=keys, **QUICK)
    assert plan.feasible and len(plan.works) > 1
    assert plan.total == pytest.approx(cheapest_by_trying_all(problem_of(study, **keys)))


def test_a_service_life_does_not_have_every_pipe_replaced_in_the_last_year(village):
    plan = pl.plan(village, set={"horizon.service_life": 60}, **QUICK)
    for pipe in plan.works["pipe"][plan.works.year == 2047]:
        [evidence] = [one for one in pl.why(plan, pipe).evidence if one["year"] == 2047]
        assert evidence["without"]["failure"]
    assert len(plan.works) < 7


def test_renewals_that_pay_take_only_the_money_that_capacity_leaves(tmp_path):
    study = random_study(tmp_path, 3, nodes=25, study=GROWING)
    beside(study, "pipes.csv", "id,street\n" + "\n".join(f"P{i},S{i // 3}" for i in range(28)))
    keys = {
        "limits.min_pressure": 25,
        "conditions": [{"demand_factor": 0.08}],
        "demand.growth": 0.12,
        "pipes.table": "pipes.csv",
        "pipes.cost_per_work": 4000,
        "pipes.install_year": 1950,
        "bursts.default": {"rate_per_km": 0.1, "growth": 0.04, "repair_cost": 9000},
        "horizon.budget": 70_000,
    }
    plan = pl.plan(study, set=keys, effort=0)
    assert plan.feasible
    assert plan.years.spending.max() <= 70_000 and plan.years.spending[:4].min() > 50_000
    assert plan.total < 0.9 * pl.plan(study, set=keys, policy="reactive").total


@pytest.mark.parametrize(
    ("line", "told"),
    [
        ('"Hil Road" = { closed = 2030 }', "Did you mean 'Hill Road'"),
        ('P1 = { closed = "2035-2030" }', "ranges of years"),
        ("P1 = { discount = { 2030 = 30 } }", "less than 1"),
    ],
)
def test_a_fault_in_the_streets_names_its_line(town, line, told):
    extended(town, f"[streets]\n{line}")
    message = refusal(pl.plan, town)
    assert told in message and f"line {len(town.read_text().splitlines())}" in message


def test_a_pin_in_a_closed_year_is_refused(town):
    plan = pl.plan(town, set={"streets.P5.closed": 2040}, effort=0)
    assert "closed" in refusal(pl.branch, plan, year=2030, pin=["P5=DN150@2040"])
