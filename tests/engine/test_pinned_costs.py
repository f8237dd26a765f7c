"""The cost that each search reaches on a small case, so that a worse search fails.

Lower a figure when a search gets better.
"""

from functools import partial

import pytest
from equipped_towns import study_of, town_needing
from helpers import case
from kinds_of_run import HURRIED, sample_few_futures

import pipeledger as pl

SEARCH = {"effort": 0.1, "seed": 1}
# Libraries may round or break a tie otherwise on another machine.
WITHIN = 1e-3


def designed(name, **options):
    return pl.design(case(name), **SEARCH, **options)


def village(**options):
    return pl.plan(pl.init("example:village", "village").path, **SEARCH, **options)


def over_time(decide):
    return decide(study_of("tower"), set={"horizon.years": 10, "demand.growth": 0.02}, **SEARCH)


def equipped(action):
    study, changes = town_needing(action)
    return pl.plan(study, set=changes, **SEARCH)


SEARCHES = {
    "new network": (partial(designed, "two-loop"), 419_000),
    "split pipes": (partial(designed, "two-loop", split=True), 403_560),
    "pumped source": (partial(designed, "setor-secundario"), 594_109),
    "renewal": (partial(designed, "two-loop-rehab"), 1_153_553),
    "least resilience": (
        partial(designed, "two-loop", set={"limits.min_resilience": 0.5}),
        539_000,
    ),
    "timeline": (village, 92_636),
    "budget": (partial(village, set={"horizon.budget": 50_000}), 112_804),
    "setting up": (partial(village, set={"pipes.cost_per_work": 5000}), 104_101),
    "reactive": (partial(village, policy="reactive"), 163_688),
    "across": (partial(village, across="new-estate"), 115_392),
    "reliable": (partial(village, reliability=0.8, set=HURRIED), 130_462),
    "adaptive": (partial(village, reliability=0.8, adaptive=True, set=HURRIED), 129_933),
    "design over time": (partial(over_time, pl.design), 172_800),
    "plan over time": (partial(over_time, pl.plan), 121_817),
    "twenty years over time": (lambda: pl.plan(study_of("tower"), effort=0.3), 184_190),
    "equipment or pipes": (lambda: pl.plan(study_of("hamlet"), **SEARCH), 75_674),
    "pump levels": (partial(equipped, "set_levels"), 212_417),
    "new tank": (partial(equipped, "new_tank"), 40_000),
}


@pytest.mark.parametrize("name", SEARCHES)
def test_a_search_is_no_worse_than_it_was(name, monkeypatch):
    sample_few_futures(monkeypatch)
    search, cost = SEARCHES[name]
    result = search()
    assert result.feasible
    assert result.total <= cost * (1 + WITHIN)
