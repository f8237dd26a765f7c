"""A break also costs the demand that its repair cuts off."""

import numpy as np
import pytest
from helpers import QUICK, beside, random_study, refusal, space_of

import pipeledger as pl
from pipeledger.engine.evaluation.cost_term import works_value
from pipeledger.network.graph import reached_from

OUTAGES = {"bursts.default": {"rate_per_km": 0.3, "repair_cost": 1000, "outage_cost_per_m3": 20}}
NO_GROWTH = {"demand.growth": 0, "horizon.years": 2}


def cut_off_by_pipe(study, **changes):
    run = pl.evaluate(
        study, beside(study, "none.csv", "pipe,action"), set=OUTAGES | NO_GROWTH | changes
    )
    query = "SELECT pipe, cut_off_lps FROM criticality WHERE run = ?"
    return run, dict(pl.sql(query, [run.run]).itertuples(index=False))


def test_a_break_cuts_off_all_that_lies_beyond_it():
    run, cut_off = cut_off_by_pipe(pl.init("example:hamlet", "hamlet").path)
    assert cut_off == {"TRUNK": 27, "VALLEY": 9, "LONG": 7, "CLIMB": 6, "STREET": 3, "LANE": 1}
    km = {"TRUNK": 0.9, "VALLEY": 2.6, "LONG": 3.4, "CLIMB": 0.6, "STREET": 0.3, "LANE": 0.25}
    m3_per_lps = 8 * 3.6
    cost = sum(0.3 * km[pipe] * (1000 + 20 * m3_per_lps * cut_off[pipe]) for pipe in km)
    assert run.years.burst_cost.tolist() == pytest.approx([0, cost, cost])


def test_a_tank_and_a_loop_keep_the_water_on_unless_the_valves_are_few():
    study = pl.init("example:tower", "tower").path
    _, by_pipe = cut_off_by_pipe(study)
    assert {pipe: flow for pipe, flow in by_pipe.items() if flow} == {"P7": pytest.approx(2)}

    valves = beside(study, "valves.csv", "Pipe ID;Junction\nP2;MARKET\nP4;\nP99;X")
    run, by_segment = cut_off_by_pipe(study, **{"pipes.valves": valves})
    # MILL and FARM are shut together, and so are MARKET, SCHOOL and CHURCH.
    expected = {"P1": 5, "P2": 5, "P7": 5, "P3": 14, "P5": 14, "P6": 14, "P4": 0}
    assert by_segment == pytest.approx(expected)
    assert any("passed over: P99 (line 4)" in notice for notice in run.notices)

    beside(study, "valves.csv", "pipe,node\nP2,FARM")
    message = refusal(pl.check, study, set={"pipes.valves": valves})
    assert "valves.csv, line 2: 'FARM' is no end of P2. Give MILL or MARKET." in message


@pytest.mark.parametrize("seed", range(4))
def test_it_is_what_closing_each_pipe_cuts_off(tmp_path, seed):
    problem = space_of(random_study(tmp_path, seed, nodes=14)).problem
    network = problem.network
    demand = network.mean_demand()
    for pipe, lost in enumerate(problem.bursting.cut_off(0)):
        rest = np.arange(len(network.link_ids)) != pipe
        fed = reached_from(len(demand), network.start[rest], network.end[rest], network.sources)
        assert lost == pytest.approx(demand[~fed].sum())


def test_the_main_that_cuts_off_most_is_renewed_first(village):
    old = {"limits.min_pressure": 5, "pipes.install_year": 1990, "bursts.default.growth": 0.05}
    assert pl.plan(village, set=old, **QUICK).works.empty
    plan = pl.plan(village, set=old | {"bursts.default.outage_cost_per_m3": 15}, **QUICK)
    assert plan.works["pipe"].tolist() == ["P1"]


def test_the_searchs_costs_of_outages_are_the_evaluators(village):
    space = space_of(village, **OUTAGES, **{"pipes.actions": ["replace", "line", "parallel"]})
    problem = space.problem
    untouched = works_value(problem, [])
    for decision, option in np.argwhere(np.isfinite(space.price))[::3].tolist():
        added = works_value(problem, list(space.options.works(decision, option, 7))) - untouched
        assert space.costs.in_year(7)[decision, option] == pytest.approx(added, abs=1e-6)


def test_equipment_changes_no_pipes_bursts_or_outages():
    study = pl.init("example:hamlet", "hamlet").path
    aged = OUTAGES | {"pipes.install_year": 1980, "bursts.default.growth": 0.03}
    aged |= {"pipes.actions": []}
    boosted = pl.plan(study, set=aged, **QUICK)
    untouched = pl.evaluate(study, beside(study, "none.csv", "pipe,action"), set=aged)
    assert "booster" in boosted.works.action.tolist()
    assert boosted.years.burst_cost.tolist() == pytest.approx(untouched.years.burst_cost.tolist())
