"""What fails without each whole project, and how much of its cost is for growth."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.problem.bill import Bill
from pipeledger.engine.problem.pricing import one_item_down
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.work_kinds import WORK_KINDS
from pipeledger.engine.problem.works import Work, equipment_by, on_pipes
from pipeledger.engine.runs.evidence import WorkExplainer
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.programme.model import ProgrammeModel
from pipeledger.engine.search.programme.trimming import trimmed
from pipeledger.store.events import ProjectExplained

_DECIMALS_OF_SHARE = 4


def projects_explained(
    problem: Problem, works: Sequence[Work], projects: Mapping[int, Sequence[Work]]
) -> list[ProjectExplained]:
    """An event for each of some `projects`, which are by number."""
    explainer = WorkExplainer(problem, works)
    needed_today = _shares_needed_today(problem, works)
    paid = Bill(problem, works).paid
    events = []
    for number, own in projects.items():
        rest = [work for work in works if work not in own]
        rest += [one for work in on_pipes(own) for one in WORK_KINDS[work.action].instead_of(work)]
        cost = sum(map(paid, own))
        for_growth = sum(paid(work) * (1 - needed_today.get(work, 1.0)) for work in own)
        events.append(
            ProjectExplained(
                year=problem.start_year + own[0].t,
                project=number,
                without=explainer.outcome_of(rest, own[0].t),
                hydrants=explainer.hydrants_lost(rest),
                growth_share=round(for_growth / cost, _DECIMALS_OF_SHARE) if cost else None,
            )
        )
    return events


def _shares_needed_today(problem: Problem, works: Sequence[Work]) -> dict[Work, float]:
    """Of each work's price, what is left when the plan is cut back to the first year's demand.

    The pipes still age to the last year, since that is not owed to growth. The latest works are cut
    first, lest one seem needed only because it stands in for an earlier one. The rules of practice
    hold throughout.
    """
    last = problem.years
    first_case = problem.cases(last)[0]
    demands = (problem.loading(t, first_case).demand(problem.network) for t in (0, last))
    if (next(demands) >= next(demands)).all():
        return {}
    recipe = replace(problem.recipe, has_todays_demand=True, decided_in=0, pins={})
    today = problem.with_recipe(recipe)
    shares, equipment = _of_equipment(today, works)
    evaluator = Evaluator(today).equipped(equipment, last)
    model = ProgrammeModel(DesignSpace(evaluator, years=[last], keeps_budget=False))
    model.keeps_means = False
    planned = model.checked(model.programme_of(on_pipes(works)))
    year_of = {int(model.options.decision_of[work.asset]): work.t for work in on_pipes(works)}
    left = planned
    for t in sorted(set(year_of.values()), reverse=True):
        of_year = [decision for decision in planned.jobs if year_of.get(decision) == t]
        left = trimmed(model, left, of_year, Clock(), defers=False)
    price = model.options.decision_price
    for work in on_pipes(works):
        job = planned.jobs.get(int(model.options.decision_of[work.asset]))
        if job and price[job.decision, job.option]:
            now = left.jobs.get(job.decision)
            needed = price[job.decision, now.option] if now else 0.0
            shares[work] = min(float(needed / price[job.decision, job.option]), 1.0)
    return shares


def _of_equipment(today: Problem, works: Sequence[Work]) -> tuple[dict[Work, float], list[Work]]:
    """The shares of the equipment, and what is left of it."""
    explainer = WorkExplainer(today, works)
    shares = {}
    for work in sorted(equipment_by(works), key=lambda work: (-work.t, -work.cost)):
        rest = list(explainer.works)
        rest.remove(work)
        lesser: list[Work] = [work]
        while smaller := one_item_down(today, lesser[-1]):
            lesser.append(smaller)
        for kept in ([], *([one] for one in lesser[:0:-1])):
            if work.cost and not explainer.outcome_of([*rest, *kept], today.years).failure:
                shares[work] = sum(one.cost for one in kept) / work.cost
                explainer = explainer.for_other_works([*rest, *kept])
                break
    return shares, list(equipment_by(explainer.works))
