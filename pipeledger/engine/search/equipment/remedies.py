"""Which equipment would mend what a plan leaves failing, found by trying made-up items."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from pipeledger.engine.problem.equipment_kinds import EQUIPMENT_KINDS
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work, equipment_by
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.equipment.action import action_named
from pipeledger.engine.search.equipment.effort import trials_for_remedies
from pipeledger.engine.search.equipment.equipment_evaluator import EquipmentEvaluator, Solved
from pipeledger.engine.search.equipment.equipment_options import EquipmentOptions
from pipeledger.engine.search.equipment.scheme import Scheme
from pipeledger.engine.search.equipment.survey import Survey

_MOST_REMEDIES = 3
_SITES_TRIED = 4
_LEAST_SHARE_MENDED = 0.2  # of what is left, by each remedy


class Remedies(NamedTuple):
    """Works that together remove a `share` of the shortfall, which is 1 only if none is left."""

    works: tuple[Work, ...]
    share: float


def remedies_for(problem: Problem, works: Sequence[Work], t: int, clock: Clock) -> Remedies:
    """The equipment that would mend a plan that fails in year t, and in its last year."""
    unpinned = problem.with_recipe(replace(problem.recipe, pins={}))
    evaluator = EquipmentEvaluator(unpinned.for_search(), works, first=0, built_at_once=False)
    solved = evaluator.checked(Scheme((), tuple(evaluator.space.cheapest().tolist())), [t])
    assert solved is not None, "the plan has been solved"
    at_first = solved.judged.shortfall
    trials = trials_for_remedies(problem.solve_cost, len(problem.network.link_ids))
    for _ in range(_MOST_REMEDIES):
        if not solved.judged.shortfall or clock.expired:
            break
        best = _best_remedy(evaluator, solved, trials, clock)
        checked = evaluator.checked(best, [t]) if best else None
        most_left = (1 - _LEAST_SHARE_MENDED) * solved.judged.shortfall
        if checked is None or checked.judged.shortfall > most_left:
            break
        solved = checked
    share = 1 - solved.judged.shortfall / at_first if at_first else 0.0
    return Remedies(solved.scheme.equipment, share)


def _best_remedy(
    evaluator: EquipmentEvaluator, solved: Solved, trials: int, clock: Clock
) -> Scheme | None:
    """The first that mends everything, or else the one that mends most."""
    best = None
    least = solved.judged.shortfall
    taken = {work.asset for work in (*evaluator.committed, *solved.scheme.equipment)}
    unused = (one for one in _made_up(evaluator, solved) if one[0].asset not in taken)
    for works in itertools.islice(unused, trials):
        if clock.expired or not least:
            break
        scheme = solved.scheme._replace(equipment=equipment_by([*solved.scheme.equipment, *works]))
        after = evaluator.solve(scheme, solved.judged.watch)
        if after is not None and after.judged.shortfall < least:
            best = scheme
            least = after.judged.shortfall
    return best


def _made_up(evaluator: EquipmentEvaluator, solved: Solved) -> Iterator[tuple[Work, ...]]:
    """Each action's likeliest remedy, and then each one's next."""
    survey = Survey(EquipmentOptions(evaluator, offers=()), solved, _SITES_TRIED)
    by_action = [action_named(name).remedies(survey) for name in EQUIPMENT_KINDS.names()]
    for of_each_action in itertools.zip_longest(*by_action):
        yield from filter(None, of_each_action)
