"""A failing plan names what it lacks, and advises nothing that the study has already."""

import re

import pandas as pd
import pytest
from equipped_towns import town_needing
from helpers import problem_of

import pipeledger as pl
from pipeledger.engine.runs.advice import remedy_for
from pipeledger.engine.runs.causes import Blamed
from pipeledger.engine.runtime.clock import Clock

BUDGET = "horizon.budget"
CREWS = "horizon.crew_km_per_year"
NO_TIME = {"time_limit": 1e-6}


@pytest.fixture(autouse=True)
def advice_is_never_hurried(monkeypatch):
    for module in ("shortages", "equipment_advice"):
        monkeypatch.setattr(f"pipeledger.engine.runs.{module}.clock_for_advice", lambda _: Clock())


def advice_on(study, changes, **options):
    plan = pl.plan(study, set=changes, effort=0, **options)
    assert not plan.feasible
    return " ".join(plan.warnings)


@pytest.mark.parametrize("options", [{}, NO_TIME])
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({BUDGET: 5000, CREWS: 9}, "the budget."),
        ({BUDGET: 1e6, CREWS: 0.1}, "the crews."),
        ({BUDGET: {"2027": 100, "2040": 5000}, CREWS: 0.1}, "the budget and the crews."),
    ],
)
def test_the_means_that_lack_are_named_with_an_amount_that_is_enough(
    village, changes, cause, options
):
    advice = advice_on(village, changes, **options)
    assert f"The plan is held back by {cause}" in advice
    assert "Allow more" not in advice
    assert "carry_over" not in advice
    enough = re.findall(rf"--set ({BUDGET}|{CREWS})=([\d.]+)", advice)
    assert pl.plan(village, set=changes | {k: float(v) for k, v in enough}, effort=0).feasible


def test_carrying_over_is_advised_only_where_it_is_off_and_would_do(village):
    assert "or set horizon.carry_over" in advice_on(village, {BUDGET: 20_000})
    assert pl.plan(village, set={BUDGET: 20_000, "horizon.carry_over": True}, effort=0).feasible
    assert "carry_over" not in advice_on(village, {BUDGET: 2000, "horizon.carry_over": True})


def test_a_budget_that_is_enough_is_not_blamed(village):
    stopped = advice_on(village, {BUDGET: 1e6}, **NO_TIME)
    assert "Allow more time" in stopped
    too_soon = advice_on(village, {BUDGET: 1e6, "horizon.lead_time": 6})
    assert "lead time of 6 years" in too_soon
    assert "budget" not in stopped + too_soon


def test_lead_time_and_money_are_both_named_where_both_lack(village):
    advice = advice_on(village, {BUDGET: 5000, "horizon.lead_time": 6})
    assert "In part, the plan is held back by the budget" in advice
    assert "lead time of 6 years" in advice


def test_a_branch_names_the_budget(village):
    branch = pl.branch(pl.plan(village, effort=0), year=2035, set={BUDGET: 100}, effort=0)
    assert "held back by the budget" in branch.warnings[0]


def test_equipment_that_is_on_offer_is_never_advised_to_be_offered():
    study, changes = town_needing("booster")
    poor = advice_on(study, changes | {BUDGET: 3000})
    assert "held back by the budget. A quick plan with booster at CLIMB" in poor
    stopped = advice_on(study, changes, **NO_TIME)
    assert "That is on offer, but the search was stopped" in stopped
    assert "[[sites]]" not in poor + stopped
    assert "offer booster there" in advice_on(study, changes | {"sites": [], BUDGET: 1e6})


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({BUDGET: 100, CREWS: 9}, "the budget"),
        ({BUDGET: 1e6, CREWS: 0.1}, "the crews"),
        ({BUDGET: 1e6, "horizon.lead_time": 5}, "the lead time"),
        ({BUDGET: 1e6, "streets.P3.closed": 2031}, "closed streets"),
    ],
)
def test_a_work_that_waits_names_what_it_waits_for(village, changes, cause):
    works = pd.DataFrame([{"year": 2031, "pipe": "P3", "action": "replace", "item": "DN200"}])
    run = pl.evaluate(village, works, set=changes)
    assert f"Because of {cause}, these works would wait: P3" in " ".join(run.warnings)


def test_a_remedy_leaves_out_what_is_allowed_already(village):
    strict = problem_of(village, **{"pipes.actions": ["replace"]})
    assert "more actions" in remedy_for(Blamed.FRICTION, strict)
    assert "allow_narrower" in remedy_for(Blamed.HIGH_PRESSURE, strict)
    allowed = {"pipes.actions": ["line", "replace", "parallel"], "pipes.allow_narrower": True}
    free = problem_of(village, **allowed)
    assert "more actions" not in remedy_for(Blamed.FRICTION, free)
    assert remedy_for(Blamed.HIGH_PRESSURE, free) == "Consider a reducing valve."
