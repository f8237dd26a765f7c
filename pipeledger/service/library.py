"""Runs kept ready in memory, so that moving a slider does not read the ledger again."""

import threading
from functools import lru_cache
from typing import Any

from pipeledger.engine.evaluation.hydraulics import Hydraulics
from pipeledger.engine.evaluation.timeline import Year
from pipeledger.engine.problem.given import recorded_works
from pipeledger.engine.problem.problem import build_problem
from pipeledger.engine.runs.recorded import recorded_recipe
from pipeledger.engine.runs.year_events import state_events
from pipeledger.reports import frames, viewdata
from pipeledger.reports.replaying import building_outcome, critical_year
from pipeledger.store.events import StateSolved, WorkRecord
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger, commit_files


class Library:
    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self._read = lru_cache(8)(lambda run, _files: History.read(ledger, run))
        self._hydraulics = lru_cache(2)(
            lambda run: Hydraulics(build_problem(recorded_recipe(ledger, self.history(run))))
        )
        self._solving = threading.Lock()

    def history(self, run: str) -> History:
        """Files are never rewritten, so a run has changed only if it has more of them."""
        return self._read(run, len(commit_files(self.ledger.folder(run))))

    def state(
        self, run: str, year: int | None, step: int | None, condition: str | None
    ) -> dict[str, Any]:
        history = self.history(run)
        if step is None:
            states = frames.states_in(history, None if year is None else history.check_year(year))
            works = [work for work in history.works if year is None or work.year <= year]
        else:
            works = history.works_at(history.check_step(step))
            states = self._solved(history, step, works)
        state = viewdata.chosen_state(states, condition)
        return {
            "step": step,
            "works": [work.model_dump() for work in works],
            "state": state and viewdata.state_view(state),
        }

    def _solved(self, history: History, step: int, works: list[WorkRecord]) -> list[StateSolved]:
        if history.started.kind == "plumbing":
            return [building_outcome(self.ledger, history, works).state()]
        seq = history.seq_after_step(step)
        with self._solving:
            # A step that a branch inherits was taken under its parent's assumptions.
            hydraulics = self._hydraulics(next(row.run for row in history.rows if row.seq == seq))
            problem = hydraulics.problem
            t = critical_year(problem, history, step)
            states = hydraulics.solve(
                problem.pipework(recorded_works(problem, works), t), t, problem.cases(t), cold=True
            )
            return state_events(problem, Year(t, states=states))
