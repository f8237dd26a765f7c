"""Equipment in closed streets, and plans that have more on offer."""

import pytest
from helpers import DATA, QUICK, beside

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


@pytest.mark.parametrize("seed", [0, 1])
def test_more_on_offer_is_no_dearer(seed):
    study = DATA / "faults" / "dearer-when-more-offered" / "study.toml"
    more = pl.plan(study, scenario="more", effort=0.1, seed=seed)
    assert more.feasible
    assert more.total <= 298_785
