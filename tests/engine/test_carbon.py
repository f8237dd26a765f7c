"""Carbon in materials and in pumping: counted, priced and capped."""

import itertools

import pytest
from helpers import QUICK, beside, refusal
from running_towns import ONE_YEAR, TWO_MATERIALS, given, river_town, stale_town

import pipeledger as pl

SNAPSHOT = {"conditions": [{"name": "peak"}]}
# The narrowest that hold are 150 mm for the 900 m main, and 80 mm for the 1,200 m spur.
KG = {"steel": (900 * 120, 1200 * 60), "PE": (900 * 25, 1200 * 10)}
COST = {"steel": (900 * 85, 1200 * 50), "PE": (900 * 99, 1200 * 56)}


@pytest.fixture
def estate():
    return stale_town(role="new")


def test_pumping_follows_the_grid_and_works_count_in_their_year():
    grid = {
        "carbon.kg_per_kwh": {"2027": 0.4, "2028": 0.4, "2030": 0.2, "2035": 0.2},
        "carbon.price_per_tonne": 100,
    }
    changes = ONE_YEAR | grid | {"horizon.years": 4}
    works = given(("P7", "replace", "DN150", None)).assign(year=2029)
    result = pl.evaluate(river_town(), works, set=changes | {"pipes.actions": ["replace"]})
    years = result.years
    in_pipe = [0, 0, 550 * 39, 0, 0]
    assert years.embodied_kg.tolist() == pytest.approx(in_pipe)
    by_pumping = years.energy_kwh * [0.4, 0.4, 0.3, 0.2, 0.2]
    assert years.carbon_kg.tolist() == pytest.approx((by_pumping + in_pipe).tolist())
    assert result.carbon_kg == pytest.approx(pl.sql("SELECT sum(carbon_kg) FROM years").iloc[0, 0])
    assert pl.sql("SELECT carbon_kg FROM works").carbon_kg.tolist() == [550 * 39]
    assert sum(result.other_costs.values()) == pytest.approx(0.1 * years.carbon_kg @ years.discount)
    assert result.total == pytest.approx(
        result.capital + result.energy + sum(result.other_costs.values())
    )


def test_a_price_changes_the_material_where_it_pays_and_why_says_so(estate):
    free = pl.design(estate, set=SNAPSHOT, **QUICK)
    assert free.works["item"].tolist() == ["steel 150", "steel 80"]
    assert free.carbon_kg == sum(KG["steel"])
    assert "decided" not in str(pl.why(free, "SPUR"))
    # PE pays from 120 a tonne on the spur, and from 147 on the main.
    priced = pl.design(estate, set=SNAPSHOT | {"carbon.price_per_tonne": 130}, **QUICK)
    assert priced.works["item"].tolist() == ["steel 150", "PE 80"]
    text = str(pl.why(priced, "SPUR"))
    assert "The price of carbon decided its " in text
    assert "7,200 is saved, but 60.0 t more is emitted, which is priced at 7,800" in text
    assert "carbon (kg)" in pl.compare(free, priced).summary_grid().iloc[:, 0].tolist()


@pytest.mark.parametrize("command", [pl.design, pl.plan])
@pytest.mark.parametrize("cap", [200_000, 125_000, 100_000, 40_000])
@pytest.mark.parametrize("held", [SNAPSHOT, {}], ids=["a snapshot", "a run"])
def test_a_cap_is_met_at_the_least_cost(estate, command, cap, held):
    result = command(estate, set=held | {"limits.max_carbon": cap}, **QUICK)
    within = [
        COST[main][0] + COST[spur][1]
        for main, spur in itertools.product(KG, repeat=2)
        if KG[main][0] + KG[spur][1] <= cap
    ]
    assert result.feasible
    assert result.carbon_kg <= cap
    assert result.total == pytest.approx(min(within))
    reasons = " ".join(str(pl.why(result, pipe)) for pipe in ("MAIN", "SPUR"))
    assert ("The cap on carbon decided" in reasons) == (cap < sum(KG["steel"]))


def test_a_cap_out_of_reach_fails_from_the_year_in_which_it_is_passed(estate):
    design = pl.design(estate, set=SNAPSHOT | {"limits.max_carbon": 30_000}, **QUICK)
    assert design.problems == ["The plan has emitted 4,500 kg more than limits.max_carbon."]
    assert any("front --against carbon" in text for text in design.warnings)
    changes = ONE_YEAR | {"horizon.years": 4, "limits.max_carbon": 100_000}
    assert [one.year for one in pl.check(river_town(), set=changes).failures] == [2030, 2031]


def test_a_work_that_only_saves_carbon_is_kept_under_a_cap():
    study = river_town(**{"1200  250": "1200  150"})
    changes = {"pipes.actions": ["replace"], "sites": [], "conditions": [{"hours": 24}]}
    changes |= {"carbon.kg_per_kwh": 1, "demand.growth": 0, "tariff.energy_price": 0.01}
    changes |= {"tariff.time_of_day": [], "horizon.years": 10}
    free = pl.plan(study, set=changes, **QUICK)
    assert free.works.empty
    capped = pl.plan(study, set=changes | {"limits.max_carbon": 0.96 * free.carbon_kg}, **QUICK)
    assert capped.feasible
    assert "The cap on carbon decided this work." in str(pl.why(capped, "P1"))


def test_a_blank_is_no_way_round_a_price(estate):
    beside(estate, "catalog.csv", TWO_MATERIALS.replace("50,60", "50,"))
    assert "steel 80 has no carbon_kg_per_m" in pl.check(estate).notices[0]
    assert "Fill it in" in refusal(pl.design, estate, set={"carbon.price_per_tonne": 50})
    assert "Fill it in" in refusal(pl.front, estate, against="carbon")


def test_a_cap_on_nothing_is_refused(village):
    assert "nothing emits any carbon" in refusal(pl.plan, village, set={"limits.max_carbon": 5})
    assert "--against carbon" in refusal(pl.front, village, against="carbon")
    assert pl.check(village).carbon_kg is None
