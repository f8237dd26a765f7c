"""A plan that was to have triggers says why it has none, or too few."""

import pytest
from kinds_of_run import HURRIED

import pipeledger as pl

ADAPTIVE = {"reliability": 0.8, "adaptive": True, "effort": 0, "set": HURRIED}


def test_no_time_for_triggers_is_said(village):
    plan = pl.plan(village, time_limit=1e-6, **ADAPTIVE)
    assert plan.triggers.empty
    assert "No trigger is set, since time ran out first" in " ".join(plan.findings)


@pytest.mark.long
@pytest.mark.parametrize(
    ("last_stage", "words"),
    [("Planning for harsh", "No trigger is set"), ("Setting trigger 1", "Not all the triggers")],
)
def test_a_search_that_is_cancelled_says_what_it_lacks(village, last_stage, words):
    plan = pl.plan(village, progress=lambda _, stage, *__: last_stage in stage, **ADAPTIVE)
    [finding] = [one for one in plan.findings if "since the search was cancelled" in one]
    assert finding.startswith(words)


def test_a_plan_with_nothing_to_wait_for_says_so(village):
    plan = pl.plan(village, **ADAPTIVE | {"set": HURRIED | {"horizon.years": 1}})
    assert "No trigger is set, since no work gains by waiting for one." in plan.findings
