"""Where leaks come from, what ends them, and what the plan does about them."""

import pytest
from helpers import QUICK, printed, refusal
from leaking_towns import (
    M3_A_YEAR_PER_LPS,
    ONE_MAIN,
    TWO_STREETS,
    lost_lps,
    small_study,
    works_of,
)
from plain_epanet import exported

import pipeledger as pl

FILES_OWN = "[LEAKAGE]\nP1 10 0"
ZONES = "A,north,100\nB,north,100\nC,south,50"
TEN_YEARS = "horizon = { start_year = 2030, years = 10, interest_rate = 0.05 }\n"
RENEWAL = (0, "P1", "replace", "DN150")


def test_check_tells_of_a_network_that_loses_39_percent():
    check = pl.check(small_study(ONE_MAIN, more=FILES_OWN))
    assert "Leaks lose 39% of the supply" in printed(check)
    assert "Nothing is amiss" not in printed(check)
    assert lost_lps(check) == pytest.approx(3.87, abs=0.01)


@pytest.mark.parametrize(
    "given",
    [
        {"more": FILES_OWN},
        {"more": "[EMITTERS]\nA 0.5", "keys": "leakage.emitters = true"},
        {"keys": 'leakage.share = "30 %"'},
        {"leaks": "K1,P1,500,0.05,100"},
    ],
    ids=["leakage", "emitters", "share", "table"],
)
def test_a_new_pipe_does_not_leak_here_or_in_epanet(given):
    study = small_study(ONE_MAIN, **given)
    before = pl.evaluate(study, works_of())
    assert lost_lps(before) > 2
    assert exported(before).flow["P1"][0] == pytest.approx(6 + lost_lps(before), abs=0.01)
    renewed = pl.evaluate(study, works_of(RENEWAL))
    assert lost_lps(renewed) == 0
    assert exported(renewed).flow["P1"][0] == pytest.approx(6, abs=0.001)


def test_emitters_are_demand_unless_the_study_calls_them_leaks():
    study = small_study(ONE_MAIN, more="[EMITTERS]\nA 0.5")
    assert "set leakage.emitters" in printed(pl.check(study))
    assert exported(pl.evaluate(study, works_of(RENEWAL))).flow["P1"][0] > 9


@pytest.mark.parametrize(("exponent", "flow"), [(1, 0.7), (0.5, 0.01 * 70**0.5)])
def test_a_leak_follows_the_pressure(exponent, flow):
    study = small_study(TWO_STREETS, f"leakage.exponent = {exponent}", leaks="K1,P1,100,0.01,")
    assert lost_lps(pl.check(study)) == pytest.approx(flow, rel=0.002)


def test_leaks_grow_until_they_are_repaired():
    leaks = "K1,P1,100,0.01,900\nK2,P2,100,0.02,900"
    study = small_study(TWO_STREETS, TEN_YEARS + "leakage.growth = 0.05", leaks=leaks)
    result = pl.evaluate(study, works_of((2035, "K2", "repair_leak")))
    assert lost_lps(result, 4) == pytest.approx(2.1 * 1.05**4, rel=0.005)
    assert lost_lps(result, 5) == pytest.approx(0.7 * 1.05**5, rel=0.005)
    assert result.works.cost.tolist() == [900]
    run = exported(result, year=2035)
    assert run.flow["MAIN"][0] == pytest.approx(3 + lost_lps(result, 5), abs=0.005)


def test_a_share_includes_the_known_leaks():
    study = small_study(TWO_STREETS, 'leakage.share = "38 %"', leaks="K1,P1,100,0.01,900")
    [year] = pl.check(study).years.itertuples()
    assert year.lost_m3 / year.supplied_m3 == pytest.approx(0.38, abs=0.001)


def test_each_zone_loses_what_was_measured_and_the_balance_closes():
    keys = 'leakage.zones = { north = "2 L/s", south = 0.5 }'
    balance = pl.check(small_study(TWO_STREETS, keys, nodes=ZONES)).water_balance
    by_zone = balance.fillna({"zone": "all"}).set_index("zone")
    lost = (by_zone.lost_m3 / M3_A_YEAR_PER_LPS).to_dict()
    assert lost == pytest.approx({"all": 2.5, "north": 2, "south": 0.5}, rel=0.005)
    outgoing = balance.delivered_m3 + balance.lost_m3
    assert balance.supplied_m3.tolist() == pytest.approx(outgoing.tolist(), rel=1e-4)
    unavoidable_litres_a_day = (18 * 1.1 + 0.8 * 250) * 70
    index = 2.5 * 86_400 / unavoidable_litres_a_day
    assert by_zone.leakage_index["all"] == pytest.approx(index, rel=0.01)


def test_a_network_that_does_not_leak_has_a_balance_too():
    check = pl.check(small_study(TWO_STREETS))
    [year] = check.years.itertuples()
    assert year.supplied_m3 == year.delivered_m3 == pytest.approx(3 * M3_A_YEAR_PER_LPS, rel=1e-3)
    assert year.lost_m3 == 0
    assert "Water balance" not in printed(check)


def test_an_export_read_back_with_its_study_does_not_leak_twice():
    study = small_study(TWO_STREETS, leaks="K1,P1,100,0.01,900")
    result = pl.evaluate(study, works_of())
    pl.export(result, "next.inp")
    again = pl.check(study, set={"network": "next.inp"})
    assert lost_lps(again) == pytest.approx(lost_lps(result), rel=1e-3)


MANY_DEAR = "\n".join(f"K{i},P1,{40 * i},0.005,9000" for i in range(1, 11))
VALVE_ON_OFFER = '[[sites]]\nactions = ["reducing_valve"]\nat = ["MAIN"]\n'


@pytest.mark.parametrize(
    ("leaks", "price", "sites", "chosen"),
    [
        ("K1,P1,100,0.01,2000", 0.001, "", []),
        ("K1,P1,100,0.01,2000\nK2,P2,100,0.00001,2000", 0.4, "", [("K1", "repair_leak")]),
        (MANY_DEAR, 0.4, "", [("P1", "replace")]),
        ("K1,P1,100,0.01,\nK2,P2,100,0.01,", 0.25, VALVE_ON_OFFER, [("MAIN", "reducing_valve")]),
    ],
    ids=["nothing", "repair", "renewal", "lower pressure"],
)
def test_the_plan_does_what_the_water_pays_for(leaks, price, sites, chosen):
    keys = f"{TEN_YEARS}leakage.price_per_m3 = {price}\n{sites}"
    study = small_study(TWO_STREETS, keys, leaks=leaks)
    plan = pl.plan(study, **QUICK)
    assert plan.feasible
    assert list(zip(plan.works.asset, plan.works.action, strict=True)) == chosen
    assert plan.total <= pl.check(study).total
    assert "did not find" not in "".join(str(pl.why(plan, asset)) for asset, _ in chosen)


def test_lost_water_is_paid_for_from_the_second_year():
    keys = f"{TEN_YEARS}leakage.price_per_m3 = 0.4"
    check = pl.check(small_study(TWO_STREETS, keys, leaks="K1,P1,100,0.01,"))
    annuity = sum(1.05**-t for t in range(1, 11))
    paid = 0.4 * 0.7 * M3_A_YEAR_PER_LPS * annuity
    assert check.other_costs == {"lost water": pytest.approx(paid, rel=0.003)}


def test_a_growing_leak_is_repaired_in_the_year_that_costs_least():
    keys = f"{TEN_YEARS}leakage.price_per_m3 = 0.4\nleakage.growth = 0.6"
    study = small_study(TWO_STREETS, keys, leaks="K1,P1,100,0.0001,9000")
    plan = pl.plan(study, **QUICK)
    repairs = (works_of((year, "K1", "repair_leak")) for year in range(2032, 2038))
    assert plan.total == pytest.approx(min(pl.evaluate(study, one).total for one in repairs))


def test_why_gives_the_water_net_of_what_then_leaks_elsewhere():
    study = small_study(ONE_MAIN, leaks="K1,P1,2000,0.1,500\nK2,P1,2000,0.1,500")
    before = pl.check(study).years.lost_m3[0]
    result = pl.evaluate(study, works_of((0, "K1", "repair_leak")))
    [(ended, saved)] = pl.sql("SELECT ended_m3, saved_m3 FROM evidence").itertuples(index=False)
    assert saved == pytest.approx(before - result.years.lost_m3[0], abs=1)
    assert saved < 0.95 * before / 2
    assert ended >= saved
    assert f"{saved:,.0f} m³ a year" in str(pl.why(result, "K1"))
    assert "Leaks on it are repaired: K1." in str(pl.why(result, "P1"))


def test_the_estimate_for_many_repairs_is_near_what_solving_finds():
    leaks = "\n".join(f"K{i},P1,2000,0.003,500" for i in range(100))
    study = small_study(ONE_MAIN, leaks=leaks)
    repairs = [(0, f"K{i}", "repair_leak") for i in range(50)]
    result = pl.evaluate(study, works_of(*repairs), name="all")
    one_less = pl.evaluate(study, works_of(*repairs[1:]))
    [saved] = pl.sql("SELECT saved_m3 FROM evidence WHERE run = 'all' AND pipe = 'K0'").saved_m3
    assert saved == pytest.approx(one_less.years.lost_m3[0] - result.years.lost_m3[0], rel=0.02)
    assert "about" in str(pl.why(result, "K0"))


@pytest.mark.parametrize(
    ("given", "told"),
    [
        ({"leaks": "K1,P9,1,0.01,"}, "leaks.csv, line 2"),
        ({"leaks": "K1,P1,900,0.01,"}, "is shorter than position_m"),
        ({"leaks": "K1,P1,1,0.01,\nK1,P2,1,0.01,"}, "leaks.csv, line 3"),
        ({"leaks": "K1,P1,1,-0.01,"}, "leaks.csv, line 2"),
        ({"keys": "leakage.zones.west = 1", "nodes": ZONES}, "no node is in the zone 'west'"),
        ({"keys": "leakage.emitters = true"}, "has no emitters"),
        ({"keys": "leakage.share = 38"}, "leakage.share"),
        ({"keys": "limits.max_supply.A = 3"}, "line 5: 'A' is no reservoir"),
    ],
)
def test_bad_input_is_refused_with_its_place(given, told):
    assert told in refusal(pl.check, small_study(TWO_STREETS, **given))


def test_a_leak_that_is_not_listed_cannot_be_repaired():
    study = small_study(TWO_STREETS, leaks="K1,P1,100,0.01,900")
    told = refusal(pl.evaluate, study, works_of((0, "K7", "repair_leak")))
    assert "there is no leak 'K7' in leaks.csv" in told
