"""What a rebase has changed in a plan, and why."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from pipeledger.engine.problem.digging import Bill
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runs.evidence import WorkExplainer
from pipeledger.store.events import Alternative, WorkRecord, WorksChanged
from pipeledger.store.terms import ChangeReason


class Carried(NamedTuple):
    """A plan as it `was`, and as far as it could be carried onto another model, as `works`.

    `reasons` says why some assets' works could not be carried as they were.
    """

    was: Sequence[WorkRecord]
    works: tuple[Work, ...]
    reasons: Mapping[str, ChangeReason]


def change_events(
    problem: Problem, carried: Carried, works: Sequence[Work]
) -> Iterator[WorksChanged]:
    """One for each asset whose action, item or year is not what it was, in order of year."""
    now = list(map(Bill(problem, works).record, works))
    explainer = WorkExplainer(problem, works)
    for asset in dict.fromkeys(one.asset for one in sorted([*carried.was, *now], key=_year)):
        before = [record for record in carried.was if record.asset == asset]
        after = [record for record in now if record.asset == asset]
        if _gist(before) == _gist(after):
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
    if not old and not first.fitting and explainer.problem.assets.is_new[first.asset]:
        return Alternative()
    as_before = tuple(work for work in old if work.asset == first.asset)
    return explainer.alternative(first.asset, first.t, as_before)


def _year(record: WorkRecord) -> int:
    return record.year


def _gist(records: Sequence[WorkRecord]) -> set[tuple[object, ...]]:
    return {(one.year, one.action, one.item, one.setting) for one in records}
