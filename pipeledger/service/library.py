"""Runs kept ready in memory, so that moving a slider does not read the ledger again."""

import threading
from functools import lru_cache
from pathlib import Path
from typing import Any

from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.problem.pricing import recorded_works
from pipeledger.engine.problem.problem import build_problem
from pipeledger.engine.runs.recorded import recorded_recipe
from pipeledger.engine.runs.year_events import state_events
from pipeledger.errors import InputError
from pipeledger.reports.answers.operation import Operation
from pipeledger.reports.answers.replaying import building_outcome, critical_year
from pipeledger.reports.pages import view_data
from pipeledger.reports.pages.map_data import node_zones
from pipeledger.reports.tables import frames
from pipeledger.scenarios.quantities import moment
from pipeledger.store.events import StateSolved, WorkRecord
from pipeledger.store.folders import commit_files
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger
from pipeledger.store.terms import RunKind

_HISTORIES_KEPT = 8
_EVALUATORS_KEPT = 2  # each holds an open EPANET project
_OPERATIONS_KEPT = 2  # each holds every step of a run


class Library:
    """The runs of one ledger. It may be used from several threads."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self._history_with = lru_cache(_HISTORIES_KEPT)(self._read)
        self._evaluator = lru_cache(_EVALUATORS_KEPT)(self._new_evaluator)
        self._operation = lru_cache(_OPERATIONS_KEPT)(self._new_operation)
        self._solving = threading.RLock()
        self._namesakes: set[Path] = set()

    def history(self, run: str) -> History:
        """Files are never rewritten, so a run has changed only if it has more of them."""
        self._forget_if_renamed()
        return self._history_with(run, len(commit_files(self.ledger.folder(run))))

    def state(
        self, run: str, year: int | None, step: int | None, condition: str | None, hour: int | None
    ) -> dict[str, Any]:
        """The works and the hydraulics for the map. A step or an hour is solved again."""
        history = self.history(run)
        if step is None:
            state = self._state_in(run, year, condition)
            works = frames.works_by(history, year)
        else:
            works = history.works_at(history.check_step(step))
            state = view_data.chosen_state(self._solved(history, step, works, condition), condition)
        time = state.time if state and view_data.is_over_time(state) else None
        if state and hour is not None and step is None:
            with self._solving:
                state, time = self._operation(run, state.year, state.condition).state_at(hour)
        return {
            "step": step,
            "time": None if time is None else moment(time),
            "works": [work.model_dump() for work in works],
            "state": state and view_data.state_view(state),
        }

    def operation(self, run: str, year: int | None, condition: str | None) -> dict[str, Any]:
        """The tanks and the pumps in a year, by default the last."""
        history = self.history(run)
        history.check_has_works()
        state = self._state_in(run, year, condition)
        if state is None:
            raise InputError(f"Run '{run}' has not solved that year yet. Wait for it to finish.")
        with self._solving:
            return self._operation(run, state.year, state.condition).view

    def node_zones(self, run: str) -> list[str | None]:
        """Each node's pressure zone."""
        with self._solving:
            return node_zones(self._evaluator(run).problem)

    def _forget_if_renamed(self) -> None:
        """After a merge, a name may stand for another run."""
        namesakes = set(self.ledger.path.glob("namesakes/*"))
        if namesakes != self._namesakes:
            self._namesakes = namesakes
            for kept in (self._history_with, self._evaluator, self._operation):
                kept.cache_clear()

    def _new_operation(self, run: str, year: int | None, condition: str) -> Operation:
        state = self._state_in(run, year, condition)
        assert state is not None, "the caller has found it"
        return Operation(self._evaluator(run), self.history(run), state)

    def _state_in(self, run: str, year: int | None, condition: str | None) -> StateSolved | None:
        """A failing case that the ledger has no state of in that year is solved again."""
        history = self.history(run)
        states = frames.states_in(history, None if year is None else history.check_year(year))
        state = view_data.chosen_state(states, condition)
        if state is None or condition in (None, state.condition, view_data.family(state)):
            return state
        if condition not in view_data.failing_cases(history):
            return state
        with self._solving:
            evaluator = self._evaluator(run)
            problem = evaluator.problem
            t = (state.year or 0) - problem.start_year
            works = recorded_works(problem, frames.works_by(history, state.year))
            equipped = evaluator.equipped(works, t)
            cases = [case for case in equipped.problem.cases(t) if case.name == condition]
            pipework = equipped.problem.pipework(works, t)
            solved = equipped.hydraulics.at_head(pipework, t, cases, state.source_head, cold=True)
            return next(iter(state_events(problem, solved)), state)

    def _read(self, run: str, _file_count: int) -> History:
        return History.read(self.ledger, run)

    def _new_evaluator(self, run: str) -> Evaluator:
        return Evaluator(build_problem(recorded_recipe(self.ledger, self.history(run))))

    def _solved(
        self, history: History, step: int, works: list[WorkRecord], condition: str | None
    ) -> list[StateSolved]:
        if history.started.kind == RunKind.PLUMBING:
            return [building_outcome(self.ledger, history, works).state()]
        # A step that a branch inherits was taken under its parent's assumptions.
        seq = history.seq_after_step(step)
        taken_by = next(row.run for row in history.rows if row.seq == seq)
        with self._solving:
            evaluator = self._evaluator(taken_by)
            problem = evaluator.problem
            t = critical_year(problem, history, step)
            own = recorded_works(problem, works)
            equipped = evaluator.equipped(own, t)
            year = equipped.check(equipped.problem.pipework(own, t), t)
            states = year.network.snapshots
            named = [state for state in states if state.case.name == condition]
            return state_events(problem, named or states)
