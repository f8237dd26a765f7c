"""The keys with which a study starts from a model of a later year, and doubts about that model."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pipeledger.engine.problem.cases import LITRES_PER_M3
from pipeledger.engine.problem.equipment_kinds import EQUIPMENT_KINDS
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.sites import ANYWHERE
from pipeledger.errors import listed
from pipeledger.network.grammar import PATTERN
from pipeledger.network.model import Network
from pipeledger.store.events import WorkRecord

_LEAKS_PER_KM = "leakage.per_km"
SAVINGS = "horizon.savings"
_SAME_WITHIN = 0.01
_SURPRISING_DEMAND = 0.1  # as a share of what the study foresaw


def savings_key(
    before: Problem, new: Problem, t: int, paid: Sequence[WorkRecord]
) -> dict[str, Any]:
    """What the budgets before year t have left to it, less what that year has itself `paid`."""
    spent = np.zeros(t + 1)
    for work in paid:
        spent[work.year - before.start_year] += work.cost if work.paid is None else work.paid
    inherited = before.future.spec_at(0).horizon.savings
    saved = 0.0 if t else inherited
    for year, budget in enumerate(np.nan_to_num(before.future.budgets[:t], posinf=0.0)):
        future = new.future if year + 1 == t else before.future
        carries_over = future.spec_at(year + 1).horizon.carry_over
        saved = max(saved + budget - spent[year], 0.0) if carries_over else 0.0
    has_budget = new.future.spec_at(t).horizon.budget is not None
    left = round(float(saved - spent[t]), 2) if has_budget else 0.0
    return {SAVINGS: left} if left or inherited else {}


def sites_key(before: Problem, new: Problem, fitted: Sequence[WorkRecord]) -> dict[str, Any]:
    """The study's sites, less those that have no use for an action since it is `fitted`."""
    taken = {
        (work.action, work.asset)
        for work in fitted
        if work.pipe is None
        and EQUIPMENT_KINDS[work.action].objection_to(
            work.asset, new.study, new.network, work.length_m
        )
    }
    if not taken:
        return {}
    sites = []
    for site in before.spec.sites:
        keys = site.model_dump(mode="json", exclude_defaults=True)
        if site.at == ANYWHERE or not any(action in site.actions for action, _ in taken):
            sites.append(keys)
            continue
        for action in site.actions:
            places = [place for place in site.at if (action, place) not in taken]
            sites += [keys | {"actions": [action], "at": places}] if places else []
    return {"sites": sites}


def leakage_key(before: Problem, t: int, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Losses that were measured before the works keep their leaks, unless measured anew."""
    leaks = before.assets_at(t).leaks
    if not (leaks and leaks.per_km) or _LEAKS_PER_KM in overrides:
        return {}
    is_measured = any(key.startswith(("leakage.share", "leakage.zones")) for key in overrides)
    return {_LEAKS_PER_KM: {} if is_measured else dict(leaks.per_km)}


def ageing_keys(problem: Problem) -> dict[str, Any]:
    """The keys that age a model from its present roughness, and not from that of new pipes."""
    return {
        f"ageing.{_quoted(material)}.from_install_year": False
        for era in problem.future.eras
        for material, law in era.study.spec.ageing.items()
        if law.from_install_year
    }


def developments_key(problem: Problem, year: int) -> dict[str, Any]:
    """Leaves out of the model any pattern whose demands are just the developments up to its year.

    They stay the study's, which neither grows them nor hides a scenario's own.
    """
    network = problem.network
    wanted = np.zeros(len(network.node_ids))
    for one in problem.spec.demand.developments:
        wanted[network.node_number[one.node]] += one.flow / LITRES_PER_M3 * (one.year <= year)
    demands = network.demands
    for position, name in enumerate(network.translation.ids[PATTERN], 1):
        flows = network.mean_demand(scale=demands.pattern == position)
        is_steady = np.ptp(demands.patterns[position]) == 0
        if wanted.any() and is_steady and np.allclose(flows, wanted, rtol=_SAME_WITHIN):
            return {f"demand.categories.{_quoted(name)}.factors": {str(year): 0}}
    return {}


def without_developments_key(overrides: Mapping[str, Any]) -> dict[str, Any]:
    """An earlier rebase's `developments_key` was about its own model."""
    return {
        key: value
        for key, value in overrides.items()
        if not (key.startswith('demand.categories."') and _is_left_out(value))
    }


def _is_left_out(factors: Any) -> bool:
    return isinstance(factors, dict) and list(factors.values()) == [0]


def _quoted(name: str) -> str:
    return json.dumps(name, ensure_ascii=False)


def doubts_of_model(before: Problem, problem: Problem, t: int) -> Iterator[str]:
    """Warnings where the first year of a rebased `problem` is far from year t of that `before`."""
    name = problem.spec.network
    foreseen = _mean_demand(before, t)
    ratio = _mean_demand(problem, 0) / foreseen if foreseen else 1.0
    if abs(ratio - 1) > _SURPRISING_DEMAND:
        text = (
            f"The demand of {name} is {100 * abs(ratio - 1):.0f} % "
            f"{'above' if ratio > 1 else 'below'} what the study foresaw for {problem.start_year}."
        )
        if before.spec.conditions:
            text += " It should have none of the demands of the study's conditions."
        yield text
    loss_factor = problem.spec.pipes.loss_factor
    if loss_factor != 1 and _are_lengthened(before.network, problem.network, loss_factor):
        yield (
            f"The pipes of {name} are {loss_factor:g} times as long as they were, as in an export. "
            "pipes.loss_factor comes on top of that, so give the model their true lengths."
        )


def notice_of_developments(problem: Problem) -> Iterator[str]:
    """A notice for a model that may already have the developments up to its year."""
    developments = problem.spec.demand.developments
    if past := [one.node for one in developments if one.year <= problem.start_year]:
        yield (
            f"The developments at {listed(past)} are still added to the model's demands. "
            "If it has them, take them out with --set demand.developments=..."
        )


def _mean_demand(problem: Problem, t: int) -> float:
    loading = problem.ordinary_loading(t)
    own = problem.network.mean_demand(loading.category_scale(problem.network))
    return float(own.sum()) + sum(loading.extra.values())


def _are_lengthened(old: Network, new: Network, factor: float) -> bool:
    ratios = [
        new.length[new.link_number[name]] / old.length[pipe]
        for pipe, name in enumerate(old.link_ids)
        if old.is_pipe[pipe] and name in new.link_number
    ]
    return bool(ratios) and bool(np.isclose(np.median(ratios), factor, rtol=_SAME_WITHIN))
