"""Random changes to a plan: taking a part of it apart, mending it, and pruning the result.

The probabilities here are tuned choices. A noise is the σ of a log-normal factor.
"""

import numpy as np

from pipeledger.arrays import Bools
from pipeledger.engine.problem.plan import Plan
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.distances import distances_to_decisions
from pipeledger.engine.search.timing.dated_options import DatedOption, OptionAppraisal, OptionPlan
from pipeledger.engine.search.timing.deferring import within_means
from pipeledger.engine.search.timing.effort import WORKS_IN_NEIGHBOURHOOD, leeway_factor
from pipeledger.engine.search.timing.mending import Mender
from pipeledger.engine.search.timing.model import PlanModel
from pipeledger.engine.search.timing.pruning import pruned, pruned_dearest_first

# A neighbourhood. Distances count links, plus a few so that the noise also moves the nearest.
_EXTRA_HOPS = 2
_DISTANCE_NOISE = 0.6
# Gives a work that costs nothing a chance to be its centre.
_LEAST_COST = 1e-9

# A fresh plan sees every cost with noise, and some of the old plan's pipes as several times dearer.
_FRESH_COST_NOISE = 0.4
_AVOID_CHANCE = 0.6
_AVOIDED_COST_FACTOR = 4
_FRESH_FROM_THE_END_CHANCE = 0.6

# The chance that a change removes works. Otherwise it adds one.
_REMOVE_CHANCE = 0.5
# Removing: how many works at most, and, going outwards, the chance of stopping at each. One draw
# for each then bans every option of its pipe, or only its own option, or nothing.
_MOST_REMOVED = 4
_REMOVE_NEAREST_CHANCE = 0.3
_BAN_PIPE_BELOW = 0.5
_BAN_OPTION_BELOW = 0.75
# Adding: the chance of a year in which a nearby work is built, and, going down the ranking, the
# chance of stopping at each move.
_NEARBY_YEAR_CHANCE = 0.6
_TAKE_RANKED_CHANCE = 0.15

# Mending sees costs with one of these noises. It may overshoot by this share of the cost of the
# neighbourhood.
_COST_NOISES = (0.05, 0.25, 0.5)
_FROM_THE_END_CHANCE = 0.4
_LEEWAY = 0.25
# Pruning goes dearest first, but for this noise.
_PRUNING_NOISE = 0.7


def neighbourhood(
    model: PlanModel, plan: OptionPlan, rng: np.random.Generator
) -> list[DatedOption]:
    """A work drawn at random, and then those nearest to it along the pipes.

    A work's chance of being the first goes with the square root of its cost.
    """
    if not plan:
        return []
    weights = np.sqrt([abs(model.works_cost([planned])) + _LEAST_COST for planned in plan])
    centre = plan[rng.choice(len(plan), p=weights / weights.sum())]

    node = int(model.space.network.start[model.options.leader[centre.decision]])
    hops = distances_to_decisions(model.space, node)
    distance = {
        planned: (hops[planned.decision] + _EXTRA_HOPS) * rng.lognormal(0, _DISTANCE_NOISE)
        for planned in plan
    }
    nearest_first = sorted(plan, key=lambda planned: (planned != centre, distance[planned]))
    return nearest_first[:WORKS_IN_NEIGHBOURHOOD]


def built_afresh(
    model: PlanModel, plan: OptionPlan, rng: np.random.Generator, clock: Clock
) -> OptionAppraisal:
    """A plan made anew, in which some of this one's pipes seem dear, so that it takes other routes.

    Only the works that every plan must have, and those that pay for themselves, are kept.
    """
    bias = rng.lognormal(0, _FRESH_COST_NOISE, len(model.options.members))
    avoided = [planned.decision for planned in plan if rng.random() < _AVOID_CHANCE]
    bias[avoided] *= _AVOIDED_COST_FACTOR
    kept = Plan(
        planned
        for planned in plan
        if model.required[planned.decision] or model.works_cost([planned]) < 0
    )
    from_the_end = rng.random() < _FRESH_FROM_THE_END_CHANCE
    fresh = Mender(model, clock, bias=bias).mended(kept, from_the_end)
    return pruned_dearest_first(model, fresh, clock)


def partly_rebuilt(
    model: PlanModel, current: OptionAppraisal, rng: np.random.Generator, clock: Clock
) -> OptionAppraisal:
    """A plan with one random change in a neighbourhood, mended and pruned. It may be worse.

    If mending undoes the change or costs too much, it is the current plan.
    """
    near = neighbourhood(model, current.plan, rng)
    ceiling = _cost_ceiling(model, current, near)
    bias = rng.lognormal(0, rng.choice(_COST_NOISES), len(model.options.members))
    removable = [planned for planned in near if not model.required[planned.decision]]
    banned = None
    if rng.random() < _REMOVE_CHANCE and removable:
        removed = _drawn_nearest(removable, rng)
        banned = _bans_on(model, removed, rng)
        changed = current.plan.edited(removed)
    else:
        changed = _with_work_added(Mender(model, clock, bias=bias), current.plan, near, rng)

    mender = Mender(model, clock, bias=bias, banned=banned, ceiling=ceiling)
    from_the_end = rng.random() < _FROM_THE_END_CHANCE
    mended = mender.mended(within_means(model, changed), from_the_end)
    if mended == current.plan or model.works_cost(mended) > ceiling:
        return current

    touched = _with_new_works(mended, current.plan) | {planned.decision for planned in near}
    weight = {
        planned.decision: model.works_cost([planned]) * rng.lognormal(0, _PRUNING_NOISE)
        for planned in mended
        if planned.decision in touched
    }
    # The change itself is pruned last, or it would simply be undone.
    forced = _with_new_works(changed, current.plan)
    decisions = sorted(weight, key=lambda decision: (decision in forced, -weight[decision]))
    return pruned(model, model.appraise(mended), decisions, clock)


def _with_new_works(plan: OptionPlan, before: OptionPlan) -> set[int]:
    """The decisions on which a plan has a work that it did not have before."""
    return {planned.decision for planned in set(plan) - set(before)}


def _cost_ceiling(model: PlanModel, current: OptionAppraisal, near: list[DatedOption]) -> float:
    """Mending overshoots, and pruning wins some of that back, but not without limit."""
    if current.shortfall:
        return np.inf
    near_cost = sum(abs(model.works_cost([planned])) for planned in near)
    leeway = _LEEWAY * near_cost + current.running_cost
    return current.works_cost + leeway * leeway_factor(len(near))


def _drawn_nearest(works: list[DatedOption], rng: np.random.Generator) -> list[DatedOption]:
    """One or a few of some works, the first ones most often."""
    count = rng.integers(1, _MOST_REMOVED + 1)
    places = np.minimum(rng.geometric(_REMOVE_NEAREST_CHANCE, count) - 1, len(works) - 1)
    return [works[place] for place in np.unique(places)]


def _bans_on(model: PlanModel, removed: list[DatedOption], rng: np.random.Generator) -> Bools:
    """Options that mending may not use, so that it does not just put the same works back."""
    banned = np.zeros(model.space.price.shape, dtype=bool)
    for planned in removed:
        draw = rng.random()
        if draw < _BAN_PIPE_BELOW:
            banned[planned.decision] = True
        elif draw < _BAN_OPTION_BELOW:
            banned[planned.decision, planned.option] = True
    return banned


def _with_work_added(
    mender: Mender, plan: OptionPlan, near: list[DatedOption], rng: np.random.Generator
) -> OptionPlan:
    """One more work in a random year, which helps that year or a later one."""
    model = mender.model
    years = model.years
    if rng.random() < _NEARBY_YEAR_CHANCE and near:
        years = [planned.t for planned in near]
    by = int(rng.choice(years))
    later = int(rng.integers(by, model.last + 1))
    t = int(rng.choice([by, later]))
    rank = int(rng.geometric(_TAKE_RANKED_CHANCE)) - 1
    return mender.promising(plan, t, by, rank)
