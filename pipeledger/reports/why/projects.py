"""A sheet for each project: what it is, what it costs, and what fails without it."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from pipeledger.engine.problem.practice import PRACTICE_LIMITS
from pipeledger.errors import listed
from pipeledger.measures import size
from pipeledger.reports.tables import frames
from pipeledger.reports.why.evidence import failing
from pipeledger.reports.why.practice import rule_broken
from pipeledger.reports.why.water import water_of_project
from pipeledger.reports.wording.gist import works_in_words
from pipeledger.reports.wording.shown_units import with_settings_in
from pipeledger.reports.wording.words import in_year, is_fire_flow, money, percent, plural
from pipeledger.store.events import Alternative, Failure, WorkExplained, WorkRecord
from pipeledger.store.history import History
from pipeledger.store.terms import FIRE_FLOW, Limit, RunKind, WorkStatus

MOST_SHEETS = 250  # a spreadsheet with many more is slow to open
_MOST_PLACES_NAMED = 12
_LEAST_AMOUNT_TOLD = 0.5
_WORK_COLUMNS = ["asset", "street", "action", "item", "setting", "old_diameter_mm", "diameter_mm"]
_NEEDS: dict[str, str] = {
    Limit.MIN_PRESSURE: "pressure",
    Limit.NEGATIVE_PRESSURE: "pressure",
    Limit.CUT_OFF: "supply",
    Limit.MAX_PRESSURE: "lower pressure",
    Limit.MAX_STATIC_PRESSURE: "lower pressure",
    Limit.MAX_VELOCITY: "lower velocity",
    Limit.MAX_UNIT_HEADLOSS: "less head loss",
    Limit.TANK_EMPTY: "water in the tanks",
    Limit.TANK_RESERVE: "water in the tanks",
    Limit.TANK_RECOVERY: "water in the tanks",
    Limit.MAX_WATER_AGE: "fresher water",
    Limit.MAX_CARBON: "less carbon",
    Limit.MAX_SUPPLY: "a source's limit",
    Limit.STORAGE: "a zone's storage",
    Limit.FIRM_CAPACITY: "a zone's firm pumping",
}


class ProjectSheet(NamedTuple):
    """`facts` are sentences by their label. `at_stake` are the nodes that fail without it."""

    project: int
    name: str
    year: int
    facts: dict[str, str]
    works: pd.DataFrame
    at_stake: list[str]

    @property
    def title(self) -> str:
        """Its number and its name."""
        return f"Project {self.project}: {self.name}"


def project_sheets(history: History, until: int | None = None) -> list[ProjectSheet]:
    """Those of the first `MOST_SHEETS` projects that are still to be built, up to a year."""
    if history.started.kind == RunKind.PLUMBING or not history.finished:
        return []
    works = (work for work in frames.works_by(history, until) if work.status != WorkStatus.PAST)
    writer = _SheetWriter(history)
    return [writer.sheet(own) for own in list(frames.by_project(works).values())[:MOST_SHEETS]]


def sheet_called(history: History, name: str) -> ProjectSheet | None:
    """By a project's name, or as in "project 3"."""
    for number, works in frames.by_project(history.works).items():
        names = (f"project {number}", works[0].project_name, works[0].project_code)
        if name.casefold() in (one.casefold() for one in names if one):
            sheet = _SheetWriter(history).sheet(works)
            return sheet._replace(facts={f"Project {number}": sheet.name} | sheet.facts)
    return None


class _SheetWriter:
    def __init__(self, history: History) -> None:
        self.history = history
        self.units = history.units
        self.currency = history.started.currency
        self.is_dated = bool(history.started.years)
        self.built = {(one.work.asset, one.work.year): one for one in history.built}
        self.evidence = {(one.pipe, one.year or 0): one for one in history.evidence}
        self.explained = {one.project: one for one in history.project_evidence}
        self.discounts = {year.year: year.discount for year in history.years}

    def sheet(self, works: Sequence[WorkRecord]) -> ProjectSheet:
        first = works[0]
        number = first.project or 0
        explained = self.explained.get(number)
        hydrants = explained.hydrants if explained else []
        without, subject = self._without(works)
        what = works_in_words(self.history, works)
        facts = {
            "Number": first.project_code or "",
            "Works": f"{what[0].upper()}{what[1:]}.",
            "Streets": ", ".join(dict.fromkeys(work.street for work in works if work.street)),
            "Sizes": self._sizes(works),
            "Year": self._year(works),
            "Cost": self._cost(works),
            "Estimate": self._estimate(works),
            "Shares": self._shares(works, explained.growth_share if explained else None),
            "Reason": self._reason(without),
            "Water": water_of_project(self.history, self._evidence_of(works)),
            f"Without {subject}": self._outcome(without, hydrants),
            "Rules of practice": self._rules(works),
        }
        places = without.failure.places if without and without.failure else []
        return ProjectSheet(
            project=number,
            name=first.project_name or first.asset,
            year=first.year,
            facts={label: text for label, text in facts.items() if text},
            works=self._table(works),
            at_stake=hydrants or places,
        )

    def _evidence_of(self, works: Sequence[WorkRecord]) -> list[WorkExplained]:
        """The dearest work's first."""
        keys = ((work.asset, work.year) for work in sorted(works, key=lambda work: -work.cost))
        return [self.evidence[key] for key in dict.fromkeys(keys) if key in self.evidence]

    def _without(self, works: Sequence[WorkRecord]) -> tuple[Alternative | None, str]:
        """Only a master plan tries a whole project. Otherwise one of its works speaks for it."""
        if explained := self.explained.get(works[0].project or 0):
            return explained.without, "it"
        tried = [one for one in self._evidence_of(works) if one.without]
        needed = [one for one in tried if one.without and one.without.failure]
        if not tried:
            return None, "it"
        evidence = (needed or tried)[0]
        return evidence.without, evidence.pipe if len(tried) > 1 else "it"

    def _sizes(self, works: Sequence[WorkRecord]) -> str:
        lengths: defaultdict[float, float] = defaultdict(float)
        for work in works:
            if work.diameter_mm and work.length_m:
                lengths[work.diameter_mm] += work.length_m
        symbol = self.units.diameter.symbol
        return ", ".join(
            f"{self.units.length.text(length, ',.0f')} of {size(mm, self.units)} {symbol}"
            for mm, length in sorted(lengths.items())
        )

    def _year(self, works: Sequence[WorkRecord]) -> str:
        year = works[0].year
        if not self.is_dated:
            return ""
        built = (self.built.get((work.asset, year)) for work in works)
        ordered = min((one.order_year for one in built if one), default=year)
        text = f"In service{in_year(year)}"
        if ordered < year:
            text += f", and ordered{in_year(ordered)}"
        assets = {work.asset for work in works if work.pipe}
        if years := sorted({when for asset, when in self.built if asset in assets} - {year}):
            text += f". Other works on its pipes come in {listed(list(map(str, years)))}"
        return f"{text}."

    def _cost(self, works: Sequence[WorkRecord]) -> str:
        cost = sum(work.cost for work in works)
        parts = {
            "at list prices": sum(work.bare_cost for work in works),
            "of mark-ups": sum(work.markups or 0.0 for work in works),
            "of escalation": sum(work.escalation or 0.0 for work in works),
        }
        told = [f"{money(amount)} {name}" for name, amount in parts.items() if amount]
        text = money(cost, self.currency) + (f" ({', '.join(told)})" if len(told) > 1 else "")
        value = cost * self.discounts.get(works[0].year, 1.0)
        if abs(value - cost) >= _LEAST_AMOUNT_TOLD:
            text += f". Its present value is {money(value)}"
        return f"{text}."

    def _estimate(self, works: Sequence[WorkRecord]) -> str:
        estimates = [work.estimate for work in works if work.estimate is not None]
        if not estimates:
            return ""
        part = "" if len(estimates) == len(works) else f", for {len(estimates)} of its works"
        return f"The utility's own is {money(sum(estimates), self.currency)}{part}."

    def _shares(self, works: Sequence[WorkRecord], growth_share: float | None) -> str:
        if growth_share is None:
            return ""
        if growth_share in (0, 1):
            return "It is all for growth." if growth_share else "It is all for today's customers."
        cost = sum(work.cost for work in works)
        return (
            f"{money(cost * growth_share)} ({percent(growth_share)}) is for growth, "
            f"and {money(cost * (1 - growth_share))} for today's customers."
        )

    def _reason(self, without: Alternative | None) -> str:
        if without is None:
            return ""
        if without.failure is None:
            is_given = self.history.started.method is None
            return "It is one of the works that were given." if is_given else "No limit needs it."
        since = in_year(without.failure.year, "from") if self.is_dated else ""
        return f"It is needed for {_need(without.failure)}{since}."

    def _outcome(self, without: Alternative | None, hydrants: list[str]) -> str:
        if without is None:
            return ""
        if without.failure is None:
            dearer = without.cost_change or 0.0
            rise = f", but the total rises by {money(dearer)}" if dearer > 0 else ""
            return f"Nothing more fails{rise}."
        at_end = None if hydrants else without.at_end
        text = failing(without.failure, at_end, self.units, self.is_dated)
        if not (without.failure.places and text.startswith(without.failure.places[0])):
            text = text[0].upper() + text[1:]
        if hydrants:
            started = self.history.started
            when = in_year(started.start_year + started.years, "By") if self.is_dated else " In all"
            lack = "lacks its" if len(hydrants) == 1 else "lack their"
            names = listed(hydrants, _MOST_PLACES_NAMED)
            text += f".{when}, {plural(len(hydrants), 'hydrant')} {lack} fire flow: {names}"
        return f"{text}."

    def _rules(self, works: Sequence[WorkRecord]) -> str:
        sentences = []
        for evidence in self._evidence_of(works):
            changes = {"left out": evidence.without, "narrower": evidence.smaller}
            for change, other in changes.items():
                if other and other.failure and other.failure.limit in PRACTICE_LIMITS:
                    rule = rule_broken(self.history, other.failure)
                    sentences.append(f"{evidence.pipe} could be {change}, but {rule}.")
                    break
        return " ".join(sentences)

    def _table(self, works: Sequence[WorkRecord]) -> pd.DataFrame:
        built = (self.built.get((work.asset, work.year)) for work in works)
        old_sizes = [one.old_diameter_mm if one else None for one in built]
        table = frames.works_frame(works).assign(old_diameter_mm=pd.Series(old_sizes, dtype=float))
        table = with_settings_in(table, self.units)[[*_WORK_COLUMNS, "length_m", "cost"]]
        return table.dropna(axis=1, how="all")


def _need(failure: Failure) -> str:
    if is_fire_flow(failure):
        return FIRE_FLOW
    return _NEEDS.get(failure.limit) or f"the limit '{failure.limit.replace('_', ' ')}'"
