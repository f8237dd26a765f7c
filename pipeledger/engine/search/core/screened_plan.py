"""Any plan's hydrants, year by year, without solving most of them. It may have equipment."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeledger.engine.evaluation.cost_term import works_value
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.evaluation.service_measures import share_served
from pipeledger.engine.problem.cases import Case
from pipeledger.engine.problem.works import Work, by_asset, equipment_by, on_pipes
from pipeledger.engine.search.core.margin_table import CaseScreen, MarginTable


class _Span(NamedTuple):
    """Some years in a row that have the same equipment."""

    screen: CaseScreen
    table: MarginTable


class ScreenedPlan:
    """The margins of some `works`. They are found sooner from those of a plan that is `like` it."""

    def __init__(
        self,
        evaluator: Evaluator,
        works: Sequence[Work],
        like: "ScreenedPlan | None" = None,
        is_cautious: bool = True,
    ) -> None:
        self.evaluator = evaluator
        self.works = works
        self._is_cautious = is_cautious
        self._on_pipe = by_asset(on_pipes(works))
        self._spans: dict[tuple[object, ...], _Span] = {}
        self._known: dict[tuple[object, ...], _Span] = like._known | like._spans if like else {}

    def cases_that_may_fail(self, t: int) -> list[Case]:
        """All of year t's cases but the hydrants that hold."""
        screen, table = self._span(t)
        counts = screen.applies[t] & (~screen.is_screened | table.fails[t])
        return [screen.cases[column] for column in np.flatnonzero(counts)]

    def unscreened_cases(self, t: int) -> list[Case]:
        """Those of year t that are always solved."""
        screen, _ = self._span(t)
        return [screen.cases[i] for i in np.flatnonzero(screen.applies[t] & ~screen.is_screened)]

    def hydrants_lacking(self, t: int) -> set[str]:
        """The names of year t's cases of `[fire]` that fail."""
        screen, table = self._span(t)
        failing = (screen.cases[column] for column in np.flatnonzero(table.fails[t]))
        return {case.name for case in failing if case.hydrant is not None}

    def hydrants_at_risk(self, works: Sequence[Work], t: int) -> list[Case]:
        """Those that hold in year t, and might not under other works; the likeliest first."""
        screen, table = self._span(t)
        if equipment_by(works, t) == equipment_by(self.works, t):
            columns = screen.at_risk(table, t, by_asset(on_pipes(works)))
            return [screen.cases[column] for column in columns]
        holds = np.flatnonzero(screen.applies[t] & screen.is_screened & ~table.fails[t])
        tightest_first = holds[np.argsort(table.low[t, holds], kind="stable")]
        other = self.evaluator.equipped(works, t).problem
        return [other.case_named(screen.cases[column].name) for column in tightest_first]

    def service_in(self, t: int) -> float:
        """The weighted mean of year t's measures of service, from 0 to 1."""
        _, table = self._span(t)
        return share_served(self.evaluator.problem, t, float(table.unserved[t].sum()))

    def holds_in(self, t: int) -> bool:
        """Whether year t meets the limits that steer a search."""
        _, table = self._span(t)
        return not (table.fails[t].any() or table.unseen[t])

    @property
    def total(self) -> float:
        """The plan's present value."""
        problem = self.evaluator.problem
        spans = {id(span): span for span in map(self._span, range(problem.years + 1))}
        running = sum(screen.running_cost(table) for screen, table in spans.values())
        return works_value(problem, self.works) + running

    def _span(self, t: int) -> _Span:
        problem = self.evaluator.problem

        def setting(year: int) -> tuple[object, ...]:
            equipment = equipment_by(self.works, year)
            return equipment, problem.future.era_at(year) if equipment else 0

        key = setting(t)
        if key not in self._spans:
            years = [year for year in range(problem.years + 1) if setting(year) == key]
            known = self._known.pop(key, None)
            if known is not None and known.screen.years == years:
                table = known.screen.updated(known.table, self._on_pipe)
                self._spans[key] = known._replace(table=table)
            else:
                screen = CaseScreen(
                    self.evaluator.equipped(self.works, t), years, self._is_cautious
                )
                self._spans[key] = _Span(screen, screen.table(self._on_pipe))
        return self._spans[key]
