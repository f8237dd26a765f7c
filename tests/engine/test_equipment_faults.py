"""Equipment in closed streets, and plans that have more on offer."""

import pytest
from equipped_towns import PEAK_HOURS, study_of
from helpers import DATA, QUICK, beside
from plain_epanet import exported

import pipeledger as pl

CLOSED_STREET = DATA / "faults" / "booster-in-closed-street" / "study.toml"
ONLY_ON_CLIMB = {"sites": [{"actions": ["booster"], "at": ["CLIMB"]}]}


def sites_and_years(plan):
    assert plan.feasible
    return list(zip(plan.works.asset, plan.works.year, strict=True))


@pytest.mark.parametrize("closed", ["2028-2033", "2027-2033"])
def test_a_booster_goes_to_a_street_that_is_open(closed):
    plan = pl.plan(CLOSED_STREET, set={"streets": {"CLIMB": {"closed": closed}}}, **QUICK)
    assert sites_and_years(plan) == [("LONG", 2030)]


def test_a_booster_with_one_site_is_built_before_its_street_closes():
    assert sites_and_years(pl.plan(CLOSED_STREET, set=ONLY_ON_CLIMB, **QUICK)) == [("CLIMB", 2027)]


def test_a_booster_in_a_closed_street_fails(tmp_path):
    rows = "year,asset,action,item\n2030,CLIMB,booster,large booster"
    run = pl.evaluate(CLOSED_STREET, beside(tmp_path / "study.toml", "works.csv", rows))
    assert run.first_failure == 2030
    assert "closed" in " ".join(run.problems)


@pytest.mark.long
@pytest.mark.parametrize("seed", [0, 1])
def test_more_on_offer_is_no_dearer(seed):
    study = DATA / "faults" / "dearer-when-more-offered" / "study.toml"
    more = pl.plan(study, scenario="more", effort=0.1, seed=seed)
    assert more.feasible
    assert more.total <= 298_785


@pytest.mark.parametrize(("levels", "is_running"), [("4:4.8 1:2", True), ("1:2 4:4.8", False)])
@pytest.mark.parametrize("status", ["Open", "Closed"])
def test_levels_by_the_time_of_day_hold_from_the_start_of_a_run(levels, is_running, status):
    study = study_of("tower", f"[STATUS]\nPUMP {status}\n")
    changes = {
        "horizon.years": 1,
        "tariff": {"energy_price": 0.1, "time_of_day": PEAK_HOURS},
        "sites": [{"actions": ["set_levels", "add_pump"], "at": "all"}],
    }
    rows = f"asset,action,item,setting\nPUMP,set_levels,,{levels}\nPUMP,add_pump,spare pump,"
    flows = exported(pl.evaluate(study, beside(study, "works.csv", rows), set=changes)).flow
    assert [flows[pump][0] > 0 for pump in ("PUMP", "PUMP_2")] == [is_running] * 2
