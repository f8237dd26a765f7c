"""Some runs' projects on one axis of years, as the page and the report draw them."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from pipeledger.reports.tables.safety import ordering_in, trigger_sentence
from pipeledger.reports.wording.gist import builds_at_once, works_in_words
from pipeledger.store.events import TriggerSet, WorkRecord
from pipeledger.store.history import History
from pipeledger.store.terms import Action, WorkStatus


class _Placed(NamedTuple):
    """A work of the run at some position. One that is not `built` waits for a trigger in vain."""

    run: int
    work: WorkRecord
    trigger: TriggerSet | None
    built: bool = True

    @property
    def package(self) -> tuple[int, int, int, int]:
        """The same for works that are ordered together."""
        if self.trigger:
            return self.run, self.work.year, 0, self.trigger.trigger
        return self.run, self.work.year, self.work.project or 0, 0


def timeline_view(histories: Sequence[History]) -> dict[str, Any] | None:
    """None unless some run chooses years.

    A row has the assets that are in the same project as each other in every run, so a work that
    moves between runs stays in its row. It has a mark for each of those projects.
    """
    dated = [history for history in histories if history.started.years]
    if all(map(builds_at_once, dated)):
        return None
    by_asset: dict[str, list[_Placed]] = {}
    for position, history in enumerate(dated):
        for placed in _works_of(position, history):
            by_asset.setdefault(placed.work.asset, []).append(placed)
    groups: dict[frozenset[object], list[_Placed]] = {}
    for own in by_asset.values():
        groups.setdefault(frozenset(placed.package for placed in own), []).extend(own)
    rows = [_row_of(dated, group) for group in groups.values()]
    return {
        "first_year": min(history.started.start_year for history in dated),
        "last_year": max(history.started.start_year + history.started.years for history in dated),
        "runs": [_money_of(history) for history in dated],
        "rows": sorted(rows, key=lambda row: (row["marks"][0]["year"], -row["cost"])),
    }


def _works_of(position: int, history: History) -> Iterator[_Placed]:
    fired = {(work.asset, one.in_service): one for one in history.triggers for work in one.works}
    for work in history.works:
        if work.action != Action.OMIT:
            yield _Placed(position, work, fired.get((work.asset, work.year)))
    for trigger in history.triggers:
        if trigger.in_service is None:
            yield from (_Placed(position, work, trigger, built=False) for work in trigger.works)


def _row_of(histories: Sequence[History], group: Sequence[_Placed]) -> dict[str, Any]:
    packages: dict[tuple[int, ...], list[_Placed]] = {}
    for placed in group:
        packages.setdefault(placed.package, []).append(placed)
    marks = [_mark_of(histories[key[0]], packages[key]) for key in sorted(packages)]
    dearest_first = sorted(group, key=lambda placed: -placed.work.cost)
    return {
        "assets": list(dict.fromkeys(placed.work.asset for placed in dearest_first)),
        "street": next((one.work.street for one in dearest_first if one.work.street), None),
        "cost": max(mark["cost"] for mark in marks),
        "marks": marks,
    }


def _mark_of(history: History, package: Sequence[_Placed]) -> dict[str, Any]:
    run, first_work, trigger, built = package[0]
    works = sorted((placed.work for placed in package), key=lambda work: -work.cost)
    ordering = ordering_in(history, trigger) if trigger else None
    has_range = ordering is not None and ordering.likeliest is not None
    return {
        "run": run,
        "year": first_work.year if built or not ordering else ordering.likeliest or first_work.year,
        "built": built,
        "past": first_work.year < (history.started.decided_in or 0)
        or first_work.status == WorkStatus.PAST,
        "cost": sum(work.cost for work in works),
        "text": works_in_words(history, works) + _when_built(works),
        "works": [
            {"asset": work.asset, "action": work.action, "choice": work.item or work.setting}
            for work in works
        ],
        "trigger": trigger and trigger_sentence(history, trigger),
        "ordered": [ordering.earliest, ordering.latest] if ordering and has_range else None,
    }


def _when_built(works: Sequence[WorkRecord]) -> str:
    """A rebase draws in its first year the works that it found built."""
    years = sorted({str(work.built_year) for work in works if work.built_year})
    return f", built in {' and '.join(years)}" if years else ""


def _money_of(history: History) -> dict[str, Any]:
    return {
        "run": history.name,
        "currency": history.started.currency,
        "years": [
            {
                "year": year.year,
                "spending": year.spending,
                "budget": year.budget,
                "fails": bool(history.failures_in(year.year or 0)),
            }
            for year in history.years
        ],
    }
