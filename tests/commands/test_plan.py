import math

import numpy as np
import pandas as pd
import pytest
from helpers import (
    GROWING,
    QUICK,
    beside,
    case,
    extended,
    problem_of,
    random_study,
    refusal,
    simulated,
    space_of,
)

import pipeledger as pl

TIMELINE = "two-loop-timeline"


@pytest.mark.long
@pytest.mark.parametrize(
    ("scenario", "exact"), [(None, 112_649), ("dear-money", 61_300), ("no-growth", 31_061)]
)
def test_plan_finds_the_exact_optima(scenario, exact):
    result = pl.plan(case(TIMELINE), scenario=scenario, effort=0.3)
    assert (result.feasible, result.total) == (True, pytest.approx(exact, rel=0.005))


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_plan_is_never_dearer_than_design_or_reactive(tmp_path, seed):
    study = random_study(tmp_path, seed, study=GROWING, darcy=seed == 2)
    plan, design, reactive = (
        pl.plan(study, **QUICK),
        pl.design(study, **QUICK),
        pl.plan(study, policy="reactive"),
    )
    assert (plan.feasible, design.feasible, reactive.feasible) == (True, True, True)
    assert plan.total <= min(design.total, reactive.total) + 1e-6


def test_a_real_town_is_planned_and_every_work_is_needed_when_it_comes():
    result = pl.plan(case("ky4"), effort=0)
    assert result.feasible
    assert result.total < 1.03 * 558_567
    assert pl.sql("SELECT bool_and(without_limit IS NOT NULL) FROM evidence").iloc[0, 0]


def test_all_plans_the_study_and_each_scenario(village):
    assert [result.run for result in pl.plan(village, all=True, name="v", effort=0)] == [
        "v",
        "v-new-estate",
    ]


@pytest.mark.parametrize(
    ("key", "limit", "column", "most"),
    [
        ("horizon.budget", 60_000, "spending", 60_000),
        ("horizon.crew_km_per_year", 0.5, "length_m", 500),
    ],
)
def test_money_and_crews_are_kept_to(village, key, limit, column, most):
    estate = {"demand.developments": [{"node": "J6", "flow": 6, "year": 2030}]}
    unlimited = pl.plan(village, set=estate, **QUICK)
    result = pl.plan(village, set=estate | {key: limit}, **QUICK)
    assert result.feasible
    assert result.years[column].max() <= most < unlimited.years[column].max()


@pytest.mark.long
def test_carry_over_saves_up_for_a_dear_work():
    poor = {"horizon.budget": 20_000}
    without, saving = (
        pl.plan(case(TIMELINE), set=poor, **QUICK),
        pl.plan(case(TIMELINE), set=poor | {"horizon.carry_over": True}, **QUICK),
    )
    assert (without.feasible, saving.feasible) == (False, True)
    assert without.years.spending.max() <= 20_000
    assert f"short in {without.first_failure}" in without.problems[0]
    assert "budget" in without.warnings[0]
    assert (saving.years.spending.cumsum() <= 20_000 * np.arange(1, 22)).all()


def test_a_budget_by_year_brings_works_forward():
    result = pl.plan(
        case(TIMELINE), set={"horizon.budget": {"2027": 0, "2029": 200_000, "2031": 0}}, **QUICK
    )
    assert result.feasible
    assert set(result.works.year) <= {2029, 2030}


def test_nothing_comes_sooner_than_the_lead_time():
    result = pl.plan(case(TIMELINE), set={"horizon.lead_time": 9}, **QUICK)
    assert (result.feasible, result.works.year.min()) == (False, 2036)
    assert result.years.set_index("year").feasible[2036:].all()
    assert "lead time" in result.warnings[0]
    assert pl.sql("SELECT min(order_year) FROM works").iloc[0, 0] == 2027


def test_demand_by_zone_and_by_table(village):
    nodes = beside(village, "nodes.csv", "id,zone\nJ2,north\nJ3,south")
    zones = {"north": 0.1, "south": {"factors": {"2029": 2}}}
    pl.evaluate(
        village,
        pd.DataFrame(columns=["pipe", "action"]),
        set={"limits.table": nodes, "demand.zones": zones},
    )
    demand = (
        pl.sql("SELECT node, demand_lps FROM node_states WHERE year = 2028")
        .set_index("node")
        .demand_lps
    )
    assert list(demand[["J2", "J3", "J4"]]) == pytest.approx(
        [6 * 1.1, 9 * 1.5, 7.5 * 1.015], rel=1e-4
    )


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        ({"growth_mm_per_year": 0.25}, 18 - 37.2 * math.log10(10 ** (-112 / 37.2) + 2.5 / 250)),
        ({"model": "linear", "loss_per_year": 2}, 110),
        ({"model": "linear", "loss_per_year": 50}, 30),
        ({"model": "table", "table": {"0": 140, "10": 130, "30": 90}}, 110),
        ({"model": "linear", "loss_per_year": 1, "from_install_year": True}, 93),
        ({"model": "table", "table": {"0": 140, "100": 40}, "from_install_year": True}, 103),
    ],
)
def test_ageing_laws(village, law, expected):
    beside(village, "pipes.csv", "id,material,install_year\nP1,iron,2000")
    village.write_text(village.read_text().replace("[pipes]", '[pipes]\ntable = "pipes.csv"'))
    assert problem_of(village, **{"ageing.Iron": law}).pipework((), 10).roughness[
        0
    ] == pytest.approx(expected)


def test_bursts_alone_make_replacement_pay_at_the_textbook_age(tmp_path):
    (tmp_path / "n.inp").write_text(
        "[JUNCTIONS]\nJ 0 1\n[RESERVOIRS]\nR 50\n[PIPES]\nP R J 1000 100 100\n[OPTIONS]\nUnits LPS"
    )
    (tmp_path / "c.csv").write_text(
        "name,material,diameter_mm,roughness,cost_per_m\nD,PE,100,140,50"
    )
    (tmp_path / "s.toml").write_text(
        'network = "n.inp"\ncatalog = "c.csv"\nlimits.min_pressure = 10\n'
        'pipes = { install_year = 1930, material = "iron" }\n'
        "horizon = { start_year = 2000, years = 60, interest_rate = 0.1 }\n"
        "bursts.iron = { rate_per_km = 0.1, growth = 0.05, repair_cost = 1000 }"
    )
    result = pl.plan("s.toml", **QUICK)
    assert result.works.year[0] - 1930 == pytest.approx(77.3, abs=1)
    assert result.years.expected_bursts[1] == pytest.approx(0.1 * math.exp(0.05 * 71))


def test_residual_value_is_written_off_evenly(village):
    works = pd.DataFrame({"year": [2037], "pipe": ["P2"], "action": ["replace"], "item": ["DN250"]})
    result = pl.evaluate(village, works, set={"horizon.service_life": 50})
    assert result.capital == pytest.approx(178 * 400 / 1.06**10)
    assert result.residual == pytest.approx(178 * 400 * 0.8 / 1.06**20)
    assert result.total == pytest.approx(result.capital + result.bursts - result.residual)


def test_a_metre_of_lift_has_its_published_worth():
    space = space_of(case("grande-setor"))
    problem = space.problem
    assert sum(space.lift_prices.values()) == pytest.approx(89_324.72, abs=0.01)
    prices = np.array([rates.price for rates in problem.future.tariffs])
    assert (prices * problem.future.discount)[1:].sum() / 0.2 == pytest.approx(11.1254, abs=1e-4)


PUMPED = '[source]\nreservoir = "R1"\nsuction_head = 60\n[tariff]\nenergy_price = 0.05\n'


@pytest.mark.long
def test_a_dearer_tariff_changes_the_plan(village):
    extended(village, PUMPED)
    cheap, dear = (
        pl.plan(village, set={"tariff.escalation": rise, "bursts": {}}, **QUICK)
        for rise in (0, 0.2)
    )
    assert dear.capital > cheap.capital
    assert dear.source_head < cheap.source_head
    assert dear.total < pl.replay(cheap, set={"tariff.escalation": 0.2}).total


def test_prices_by_year_by_hour_and_by_demand(village):
    extended(village, PUMPED)
    flat = pl.check(village).years.set_index("year")
    listed = pl.check(village, set={"tariff.prices": {"2030": 0.1, "2032": 0.3}}).years.set_index(
        "year"
    )
    assert listed.energy[2031] == pytest.approx(4 * flat.energy[2031])
    peak = pl.check(
        village, set={"tariff.time_of_day": [{"start": "12:00", "end": "18:00", "price": 0.15}]}
    )
    assert peak.years.energy[1] == pytest.approx(flat.energy[2028] * (1 + 2 * 1.5 / 4.2))
    charged = pl.check(village, set={"tariff.demand_charge": 10})
    assert charged.years.energy[1] - flat.energy[2028] == pytest.approx(
        120 * flat.energy_kwh[2028] / 8760
    )


def test_the_networks_own_pumps_are_priced_from_an_extended_period(tmp_path):
    (tmp_path / "n.inp").write_text(
        "[JUNCTIONS]\nA 0 0\nB 0 30\n[RESERVOIRS]\nR 0\n[PIPES]\nP A B 100 300 140\n"
        "[PUMPS]\nU R A POWER 9\n"
        "[ENERGY]\nGlobal Efficiency 75\n[OPTIONS]\nUnits LPS"
    )
    night = [{"start": "22:00", "end": "04:00", "price": 0.02}]
    year = pl.check(
        pl.init("n.inp"), set={"tariff.energy_price": 0.1, "tariff.time_of_day": night}
    ).years.iloc[1]
    assert year.energy_kwh == pytest.approx(12 * 8760, rel=1e-3)
    assert year.energy == pytest.approx(year.energy_kwh * 0.08)


def test_an_extended_period_finds_the_tank_that_drains():
    study = pl.init("wntr:Net1", "net1")
    doubled = {"demand.growth": 0.05, "horizon.start_year": 2030, "conditions": [{"name": "peak"}]}
    assert pl.plan(study, set=doubled, effort=0).feasible
    result = pl.plan(study, set=doubled, extended_period=[2030, 2050], effort=0)
    assert result.first_failure == 2050
    assert "tank 2 runs dry" in " ".join(result.problems).lower()


def test_resilience_is_todinis_as_wntr_computes_it():
    import wntr

    result = pl.design(case("two-loop"), method="gradient")
    model, run = simulated(pl.export(result, "out.inp"))
    theirs = wntr.metrics.todini_index(
        run.node["head"], run.node["pressure"], run.node["demand"], run.link["flowrate"], model, 30
    )
    assert result.years.resilience[0] == pytest.approx(theirs.iloc[0], abs=1e-3)


def test_a_new_pipe_is_laid_when_its_development_comes(village):
    network = village.with_name("network.inp")
    network.write_text(
        network.read_text()
        .replace("[RESERVOIRS]", " J8 50 0\n[RESERVOIRS]")
        .replace("[PATTERNS]", " P10 J4 J8 300 1 140\n[PATTERNS]")
    )
    table = beside(village, "pipes.csv", "id,role,install_year\nP10,new,2033")
    result = pl.plan(
        village,
        set={
            "pipes.table": table,
            "demand.developments": [{"node": "J8", "flow": 9, "year": 2033}],
        },
        **QUICK,
    )
    assert result.feasible
    assert result.works.set_index("pipe").year["P10"] == 2033


def test_evaluate_lists_all_that_is_wrong_with_the_works(village):
    works = beside(
        village,
        "works.csv",
        "year,pipe,action,item,length_m\n2099,P1,replace,DN300,\n"
        "2030,P2,parallel,DN100,\n2030,P3,replace,DN9,\n2030,P4,line,,900",
    )
    message = refusal(pl.evaluate, village, works)
    for expected in (
        "line 2: 2099",
        "line 3: pipe 'P2' is existing",
        "line 4: there is no item 'DN9'",
        "line 5: pipe 'P4' is 500.00 m long",
    ):
        assert expected in message
