"""Rules of practice: what they forbid, and that the search finds the best plan under them."""

import pytest
from helpers import DATA, QUICK, ROOT, refusal
from master_plans import small_town, works_file

import pipeledger as pl
from pipeledger.engine.problem.practice import PRACTICE_LIMITS

STUB = DATA / "faults" / "stub-sizes" / "study.toml"


def breaches(result):
    broken = (one for one in result.failures if one.limit in PRACTICE_LIMITS)
    return {(one.limit, one.year, *one.places) for one in broken}


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (["2030,P3,DN150"], {("min_length", 2030, "P3")}),
        (["2030,P3,DN150", "2030,P6,DN150"], set()),
        (["2030,P3,DN150", "2031,P6,DN150"], {("min_length", 2030, "P3")}),
        (["2030,P3,DN200", "2030,P6,DN150"], {("min_length", 2030, "P3")}),
        (["2030,P6,DN125"], {("min_diameter", 2030, "P6")}),
        (["2030,P5,DN200"], {("max_step", 2030, "P5")}),
        (["2030,P2,DN250"], set()),  # one size over the main that it leaves
        (["2030,P6,DN200", "2035,P2,DN150", "2035,P3,DN150"], set()),  # as it is in the last year
        (["2030,P4,DN150", "2033,P5,DN150"], {("dig_again_after", 2033, "P5")}),
    ],
)
def test_a_planners_own_works_are_held_to_each_rule(rows, expected):
    assert breaches(pl.evaluate(small_town(), works_file(*rows))) == expected


def test_a_reach_at_a_source_may_have_any_size():
    result = pl.evaluate(small_town(), works_file("2030,P1,DN250"), set={"practice.max_step": 0})
    assert breaches(result) == set()


def test_a_short_piece_of_a_far_wider_main_is_barred():
    unruled = pl.plan(STUB, **QUICK)
    assert unruled.works.length_m.max() < 20
    ruled = pl.plan(STUB, set={"practice": {"min_length": "400 ft", "max_step": 1}}, **QUICK)
    assert ruled.feasible
    assert ruled.works.length_m.min() > 120
    assert ruled.cost_of_practice == pytest.approx(ruled.total - unruled.total)
    assert pl.sql("SELECT max(cost_of_practice) FROM runs").iloc[0, 0] == ruled.cost_of_practice


@pytest.mark.parametrize("screens", [False, True])
@pytest.mark.parametrize("seed", [0, 4, 14, 23, 30])
def test_a_small_towns_plan_is_the_best_of_all_programmes(tmp_path, monkeypatch, seed, screens):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    from programme_enumeration import least_total, ruled_town

    if screens:
        monkeypatch.setattr("pipeledger.engine.search.core.margin_table._FEWEST_WORTH_SCREENING", 0)
    town = ruled_town(tmp_path / "town", seed)
    plan = pl.plan(town.study, effort=0.4)
    assert plan.feasible
    assert plan.total == pytest.approx(least_total(town))


def test_why_names_the_rule_that_holds_a_work():
    plan = pl.plan(small_town(), **QUICK)
    reasons = " ".join(pl.why(plan, pipe).text for pipe in plan.works["pipe"])
    assert "but that is under the least size (practice.min_diameter is 150 mm)" in reasons
    short = pl.evaluate(
        small_town("other"),
        works_file("2030,P3,DN150", "2030,P6,DN150"),
        set={"fire.flows.shops": 5},
    )
    assert (
        "the reach of P3 would be too short (practice.min_length is 120 m)"
        in pl.why(short, "P6").text
    )


@pytest.mark.parametrize(
    "options", [{"method": "search"}, {"method": "gradient"}, {"method": "search", "split": True}]
)
def test_a_design_keeps_to_the_rules_by_any_method(options):
    assert pl.design(small_town(), **options, **QUICK).feasible


def test_the_reactive_policy_keeps_to_the_rules():
    assert pl.plan(small_town(), policy="reactive").feasible


def test_a_branch_does_not_dig_again_what_its_parent_has_dug():
    parent = pl.evaluate(
        small_town(), works_file("2030,P2,DN150", "2030,P3,DN150", "2030,P6,DN150")
    )
    branch = pl.branch(parent, year=2032, set={"fire.flows.shops": 40}, **QUICK)
    assert breaches(branch) == set()
    assert set(branch.works.query("year > 2030")["pipe"]).isdisjoint({"P2", "P3", "P6"})


def test_a_least_size_beyond_the_catalog_is_refused():
    message = refusal(pl.check, small_town(), set={"practice.min_diameter": 900})
    assert "DN250, the widest" in message


def test_init_writes_rules_and_says_so():
    study = pl.init(small_town().with_name("network.inp"), "first")
    assert "min_length = 100" in study.path.read_text()
    assert any("rules of practice" in sentence for sentence in study.assumed)


@pytest.mark.parametrize("method", ["lp", "nlp", "search"])
def test_a_new_network_has_no_pipe_under_the_least_size(method):
    design = pl.design(small_town(), method=method, set={"pipes.role": "new"}, **QUICK)
    assert design.feasible
    assert design.works.diameter_mm.min() == 150


def test_hydrants_are_served_by_a_pumped_sources_head_too():
    keys = {"source": {"reservoir": "R", "suction_head": 0}, "tariff.energy_price": 0.1}
    plan = pl.plan(small_town(), set=keys, **QUICK)
    assert plan.feasible
    assert (plan.fire_flows.available_lps > 0.999 * plan.fire_flows.required_lps).all()
