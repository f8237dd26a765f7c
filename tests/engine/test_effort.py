"""Effort follows from the model of cost, so one more pipe never changes it by much."""

from itertools import pairwise

import pytest

from pipeledger.engine.runtime.effort import ALLOWANCE, Scope, affordable, search_budget
from pipeledger.engine.search.timing.effort import PlanBudget

OPTIONS_PER_PIPE = 8


def test_what_costs_more_is_done_less_and_at_last_not_at_all():
    multiples = (0.5, 1, 10**0.5, 10, 50)
    shares = [affordable(multiple * ALLOWANCE) for multiple in multiples]
    assert shares == pytest.approx([1, 1, 0.5, 0, 0])


def work_for(pipes):
    scope = Scope.of(pipes, OPTIONS_PER_PIPE * pipes)
    search = search_budget(
        scope, decision_count=pipes, new_count=pipes, has_layout=False, effort=10
    )
    plan = PlanBudget.for_problem(scope, link_count=pipes, effort=10)
    rounds = (plan.rounds.most, plan.rounds.without_gain, plan.solves_per_round)
    return (*search[:2], *rounds)


def test_no_size_of_network_is_a_cliff():
    for smaller, larger in pairwise(map(work_for, range(1, 20_000))):
        assert larger == pytest.approx(smaller, rel=0.1)
