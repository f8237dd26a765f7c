"""Adding the reaches that mend most for their money, one failing case at a time."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from pipeledger.arrays import Bools, Floats
from pipeledger.engine.evaluation.snapshot import AIM, Snapshot
from pipeledger.engine.problem.options import KEPT
from pipeledger.engine.problem.practice import Breach
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.critical_cases import row_weights
from pipeledger.engine.search.core.run_estimates import estimator_of, gains_by_decision
from pipeledger.engine.search.programme.model import Checked, Edit, Job, Programme, ProgrammeModel
from pipeledger.engine.search.programme.reaches import conformed

_MOST_PASSES = 6  # mending one case can break another
_SHORTLIST = 5  # of moves that are made into reaches, at each step
_MOST_TRIED = 40
_MOST_MISJUDGED = 4  # reaches that were solved and gained nothing
_LEAST_SHARE_OF_SHORTFALL = 1e-3  # that a move must gain
_LEAST_COST = 1.0
# Of the move's own price for a metre gained: what a metre is worth when its reach is completed.
_WORTH_OF_GAIN = 0.7


@dataclass(frozen=True)
class Mender:
    """It knows nothing of money and crews. `bias` multiplies what each decision seems to cost."""

    model: ProgrammeModel
    clock: Clock
    bias: Floats | None = None

    def mended(self, checked: Checked, wanted: Bools) -> Checked:
        """A programme that holds in the `wanted` cases, by year and case, as far as it can."""
        for _ in range(_MOST_PASSES):
            programme = checked.programme
            for programme in self.steps(checked, wanted):  # noqa: B007
                pass
            if programme.jobs == checked.jobs:
                break
            checked = self.model.checked(programme, checked)
        return checked

    def steps(self, checked: Checked, wanted: Bools) -> Iterator[Programme]:
        """One pass, which yields after each case. Those that fail first and worst come first."""
        table = checked.table
        failing = (table.unserved > 0) & wanted
        columns = np.flatnonzero(failing.any(axis=0))
        first_years = failing[:, columns].argmax(axis=0)
        programme = checked.programme
        tolerated = set(self.model.breaches(programme))
        for column in columns[np.lexsort((table.high[first_years, columns], first_years))].tolist():
            if self.clock.expired:
                return
            years = np.flatnonzero(failing[:, column]).tolist()
            programme = self._case_mended(programme, column, years, tolerated)
            yield programme

    def _case_mended(
        self, programme: Programme, column: int, years: list[int], tolerated: Collection[Breach]
    ) -> Programme:
        """Works are sized for the last year that fails, and built by the first."""
        for t in dict.fromkeys([years[-1], years[0]]):
            state = self._solved(programme, t, column)
            if not state.shortfall:
                continue
            by = self._first_failing(programme, column, [one for one in years if one <= t])
            start = programme
            while state.shortfall and not self.clock.expired:
                if (step := self._step(programme, state, column, by, tolerated)) is None:
                    break
                programme, state = step
            # What only brings a failure nearer to its limit is not bought.
            if state.case.hydrant is not None and state.shortfall:
                programme = start
        return programme

    def _first_failing(self, programme: Programme, column: int, years: list[int]) -> int:
        """By bisection, among some years of which the last fails."""
        holds, fails = -1, len(years) - 1
        middle = 0  # the first is the likeliest
        while fails - holds > 1:
            if self._solved(programme, years[middle], column).shortfall:
                fails = middle
            else:
                holds = middle
            middle = (holds + fails) // 2
        return years[fails]

    def _step(
        self,
        programme: Programme,
        state: Snapshot,
        column: int,
        by: int,
        tolerated: Collection[Breach],
    ) -> tuple[Programme, Snapshot] | None:
        """The programme with the best reach that does gain, and the case solved under it."""
        if not state.is_solved:
            return None
        misjudged = 0
        for edit in self._ranked_edits(programme, state, by, tolerated):
            after = self.model.edited(programme, edit)
            solved = self._solved(after, state.t, column)
            if solved.shortfall < (1 - _LEAST_SHARE_OF_SHORTFALL) * state.shortfall:
                return after, solved
            if (misjudged := misjudged + 1) == _MOST_MISJUDGED:
                break
        return None

    def _ranked_edits(
        self, programme: Programme, state: Snapshot, by: int, tolerated: Collection[Breach]
    ) -> Iterator[Edit]:
        """Moves are ranked by estimate, and then a few at a time again as whole reaches."""
        model = self.model
        weights = (state.margins < -AIM) * row_weights(state)
        lacking = float(weights @ np.maximum(-state.margins, 0.0))
        least = _LEAST_SHARE_OF_SHORTFALL * lacking
        rough = estimator_of(model.space, state).rough_gains(weights, least)
        gains = gains_by_decision(model.space, [rough])
        moves = self._moves(programme, np.minimum(gains, lacking) * (gains > least), state.t, by)

        def gain_of(edit: Edit) -> float:
            built = (job for job in edit.values() if job and job.t <= state.t)
            return min(sum(gains[job.decision, job.option] for job in built), lacking)

        ranked = sorted(moves, key=moves.__getitem__)[:_MOST_TRIED]
        for start in range(0, len(ranked), _SHORTLIST):
            edits = []
            for job in ranked[start : start + _SHORTLIST]:
                worth = _WORTH_OF_GAIN * moves[job]
                edit = conformed(
                    model,
                    programme,
                    {job.decision: job},
                    tolerated,
                    credit=lambda edit, worth=worth: worth * gain_of(edit),  # type: ignore[misc]
                )
                if edit and gain_of(edit) > 0:
                    cost = max(model.extra_cost(programme, edit), _LEAST_COST)
                    edits.append((cost * self._bias_on(job.decision) / gain_of(edit), edit))
            yield from (edit for _, edit in sorted(edits, key=lambda pair: pair[0]))

    def _moves(self, programme: Programme, gains: Floats, t: int, by: int) -> Mapping[Job, float]:
        """Each job that gains, and is no narrower than the one before, with its cost a metre."""
        model = self.model
        space = model.space
        gains = np.where(space.allowed, gains, 0.0)
        gains[:, KEPT] = 0.0
        moves = {}
        for decision in np.flatnonzero(gains.max(axis=1) > 0).tolist():
            old = programme.jobs.get(decision)
            year = model.latest_open(decision, min(by, old.t) if old else by)
            if year is None:
                year = next((one for one in model.open_years(decision) if one <= t), None)
            if year is None:
                continue
            gain = gains[decision]
            cost = model.values_in(year)[decision] + model.setup_values[year] * (old is None)
            if old is not None:
                resistance = space.resistance[decision]
                gain = gain * (resistance <= resistance[old.option])
                gain = gain * space.allowed[decision, old.option]  # an omitted pipe stays so
                cost = cost - model.value_of(old)
            options = np.flatnonzero(gain > 0)
            per_metre = np.maximum(cost[options], _LEAST_COST) / gain[options]
            for i in np.argsort(per_metre, kind="stable")[:2].tolist():
                job = Job(year, decision, int(options[i]))
                if job != old:
                    moves[job] = float(per_metre[i]) * self._bias_on(decision)
        return moves

    def _bias_on(self, decision: int) -> float:
        return 1.0 if self.bias is None else float(self.bias[decision])

    def _solved(self, programme: Programme, t: int, column: int) -> Snapshot:
        return self.model.screen.solved(programme.on_pipe, t, [column])[0]
