"""What a rebase has changed in a plan, and why."""

from collections.abc import Iterator, Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.evaluation.triggers import Strategy
from pipeledger.engine.problem.bill import Bill
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runs.evidence import WorkExplainer
from pipeledger.engine.runs.year_events import state_events
from pipeledger.store.events import Alternative, WorkRecord, WorksChanged
from pipeledger.store.history import History
from pipeledger.store.terms import ChangeReason, WorkStatus

_SAME_PRESSURE_WITHIN_M = 0.01


class Carried(NamedTuple):
    """A plan as it `was`, and as far as it could be carried onto another model, as `works`.

    `reasons` says why some assets' works could not be carried as they were. `past` has those that
    are built by the model's year. The works on the `waiting` assets had triggers, and so no years.
    If the model is just what the plan foresaw, `as_foreseen` has the works with their triggers.
    """

    was: Sequence[WorkRecord]
    works: tuple[Work, ...]
    reasons: Mapping[str, ChangeReason]
    past: Sequence[WorkRecord] = ()
    waiting: frozenset[str] = frozenset()
    as_foreseen: Strategy | None = None


def gives_recorded_pressures(problem: Problem, works: Sequence[Work], parent: History) -> bool:
    """Whether a problem's first year is as another run has that year, in each of its conditions."""
    year, _ = next(Evaluator(problem).each_year(works))
    today = {state.condition: state for state in state_events(problem, year.network.snapshots)}
    recorded = [state for state in parent.states if state.year == problem.start_year]
    nodes = [problem.network.node_number.get(name) for name in parent.network.nodes]
    if None in nodes or not recorded:
        return False
    return all(
        state.condition in today
        and np.allclose(
            today[state.condition].series["pressure"][nodes],
            state.series["pressure"],
            rtol=0.0,
            atol=_SAME_PRESSURE_WITHIN_M,
            equal_nan=True,
        )
        for state in recorded
    )


def change_events(
    problem: Problem, carried: Carried, works: Sequence[Work]
) -> Iterator[WorksChanged]:
    """An event for each asset whose action, item or year has changed, in order of year.

    A work that was built as planned is no change.
    """
    to_pay = [work for work in works if work.status != WorkStatus.PAST]
    now = [*map(WorkRecord.in_true_year, carried.past), *map(Bill(problem, works).record, to_pay)]
    was = list(map(WorkRecord.in_true_year, carried.was))
    explainer = WorkExplainer(problem, works)
    for asset in dict.fromkeys(one.asset for one in sorted([*was, *now], key=attrgetter("year"))):
        before = [record for record in was if record.asset == asset]
        after = [record for record in now if record.asset == asset]
        is_dated = asset not in carried.waiting
        if _gist(before, is_dated) == _gist(after, is_dated):
            continue
        if reason := carried.reasons.get(asset):
            yield WorksChanged(asset=asset, was=before, now=after, reason=reason)
            continue
        undone = _undone(explainer, carried, asset)
        yield WorksChanged(
            asset=asset,
            was=before,
            now=after,
            reason=ChangeReason.CHEAPER if undone.cost_change else ChangeReason.NEEDED,
            failure=undone.failure,
            saving=undone.cost_change,
        )


def _undone(explainer: WorkExplainer, carried: Carried, name: str) -> Alternative:
    """The new plan with one asset's works as they were. A site may have several kinds."""
    network = explainer.problem.network
    old = [work for work in carried.works if work.name(network) == name]
    new = [work for work in explainer.works if work.name(network) == name]
    differing = sorted(set(old) ^ set(new), key=lambda work: (work.t, work.asset))
    if not differing:
        return Alternative()
    first = differing[0]
    if not old and not first.equipment and explainer.problem.assets.is_new[first.asset]:
        return Alternative()
    as_before = tuple(work for work in old if work.asset == first.asset)
    return explainer.alternative(first.asset, first.t, as_before)


def _gist(records: Sequence[WorkRecord], is_dated: bool) -> set[tuple[object, ...]]:
    return {(one.year if is_dated else None, one.action, one.item, one.setting) for one in records}
