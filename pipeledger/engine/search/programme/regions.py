"""Choosing and timing the reaches of one region together, by an integer program.

The region's jobs, and some pipes that might do better, are the moves. The cases that depend on them
are linearised in a few years. What the program proposes is solved, and the cases that fail are
linearised again, until a proposal holds.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.evaluation.snapshot import AIM, Snapshot
from pipeledger.engine.problem.options import KEPT
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.margin_table import least_margin
from pipeledger.engine.search.core.move_program import (
    Estimate,
    Linearised,
    MoveProgram,
    SolveLimits,
    through,
    typical_cost,
)
from pipeledger.engine.search.core.programs import PLAIN_BRANCHING
from pipeledger.engine.search.programme.model import Checked, Job, Programme, ProgrammeModel
from pipeledger.engine.search.programme.offers import offered_moves
from pipeledger.engine.search.programme.reaches import wholly_conformed
from pipeledger.engine.search.programme.rule_rows import RuleRows

_MOST_PROPOSALS = 4
_SOLVE_LIMITS = SolveLimits(
    relaxed=2,
    whole=2,
    rows_at_once=2,
    branching=PLAIN_BRANCHING | {"mip_max_nodes": 100, "mip_rel_gap": 2e-3},
    starts_warm=True,
)
_YEARS_IN_PLAY = 5  # of which all but one may be those of the region's own jobs
_YEARS_OF_LIKELY_WAIT = 0.6  # so that a year just after a job's is drawn more than one just before
_STATES_PER_PERIOD = 6
_FAILING_CASES_SOLVED = 12  # of each period, from which those are chosen
_CRITICAL_CASES_PER_JOB = 2
_LEAST_LOSS_M = 0.02
_SLACK_M = 0.5  # added to margins, so that those near zero are ranked by what they would lose
_SPARE_M = 0.002


class Experience(NamedTuple):
    """What a search has learnt: the cases that have sunk a proposal, and the options of rivals."""

    is_critical: Bools
    is_promising: Bools

    @classmethod
    def none(cls, model: ProgrammeModel) -> "Experience":
        """That of a search that has yet to start."""
        cases, options = len(model.screen.cases), model.space.allowed.shape
        return cls(np.zeros(cases, dtype=bool), np.zeros(options, dtype=bool))

    def joined(self, other: "Experience") -> "Experience":
        """All that either has learnt."""
        return Experience(*(own | more for own, more in zip(self, other, strict=True)))


class Region:
    """The `free` jobs may change, and no place may lose service. It adds to the `experience`."""

    def __init__(
        self,
        model: ProgrammeModel,
        current: Checked,
        free: Sequence[Job],
        experience: Experience,
        rng: np.random.Generator,
    ) -> None:
        self._model = model
        self._current = current
        self._is_critical = experience.is_critical
        self._holds = model.screen.applies & ~current.table.fails
        self._years = _years_in_play(model, free, rng)
        free = [
            job
            for job in free
            if job.t in self._years
            and not job.stages
            and model.space.allowed[job.decision, job.option]  # an omitted pipe stays so
        ]
        self._fixed = model.edited(current.programme, dict.fromkeys(job.decision for job in free))
        self._states = self._dependent_states(free) if free else []
        offered = offered_moves(model, current, free, self._states, experience.is_promising, rng)
        self._decisions, self._options = np.nonzero(offered)
        self._start = self._as_made(current.programme)

    def replanned(self, clock: Clock) -> Checked:
        """The last proposal. It may be no better, and may even fail."""
        model = self._model
        checked = current = self._current
        if not len(self._decisions):
            return checked
        program = self._program()
        states = self._states
        estimates = {}
        for _ in range(_MOST_PROPOSALS):
            stands = self._as_made(checked.programme)
            for state in (state for state in states if state.is_solved):
                estimates[state.t, state.case] = self._estimate(state, stands)
            program.estimates = list(estimates.values())
            made = program.cheapest(clock)
            if made is None:
                break
            programme = wholly_conformed(model, self._programme_of(made))
            saves = model.extra_cost(current.programme, current.programme.edit_to(programme)) < 0
            may_gain = saves or current.score.overrun or model.plans.has_running_costs
            if programme.jobs == checked.jobs or not may_gain:
                break
            checked = model.checked(programme, current)
            states = self._worst_failing(checked)
            if not states:
                break
            self._is_critical[[model.screen.column_of[state.case] for state in states]] = True
        return checked

    def _period_of(self, t: int) -> int:
        """-1 for a year before any move can be built."""
        return int(np.searchsorted(self._years, t, side="right")) - 1

    def _dependent_states(self, free: Sequence[Job]) -> list[Snapshot]:
        """The tightest plain cases of each period's last year, and the fires that need the jobs."""
        model = self._model
        screen = model.screen
        table = self._current.table
        states = []
        for period, t in enumerate([*(t - 1 for t in self._years[1:]), model.last]):
            plain = np.flatnonzero(screen.applies[t] & ~screen.is_screened)
            tightest = sorted(screen.solved(table.on_pipe, t, plain), key=least_margin)
            states += tightest[:_STATES_PER_PERIOD]
            built = [job for job in free if job.t <= t]
            for column in self._fires_that_need(built, t) if built else ():
                own = [one for one in range(self._years[period], t + 1) if self._holds[one, column]]
                states += screen.solved(table.on_pipe, own[-1], [column]) if own else []
        return states

    def _fires_that_need(self, jobs: Sequence[Job], t: int) -> list[int]:
        """Those that would fail worst or soonest without each job, or without them all."""
        model = self._model
        screen = model.screen
        table = self._current.table
        pipes = [model.options.members[job.decision] for job in jobs]
        lost = screen.lost_without(table, t, self._fixed.on_pipe, pipes)
        lost *= self._holds[t] & screen.is_screened
        spare_at_end = np.maximum(table.low[model.last], 0.0)
        columns: set[int] = set()
        for of_job in (*lost, lost.sum(axis=0)):
            fails = np.flatnonzero(of_job > np.maximum(table.low[t], 0.0) + _LEAST_LOSS_M)
            if len(fails):
                soonest = fails[np.argsort((spare_at_end[fails] + _SLACK_M) / of_job[fails])]
                worst = fails[np.argmax(of_job[fails] - spare_at_end[fails])]
                known = soonest[self._is_critical[soonest]][:_CRITICAL_CASES_PER_JOB]
                columns.update(map(int, (worst, soonest[0], *known)))
        return sorted(columns)

    def _worst_failing(self, checked: Checked) -> list[Snapshot]:
        """Of each period, a few of the cases that have lost service, each in its worst year."""
        table = checked.table
        lost = table.unserved > self._current.table.unserved
        states = []
        for period in range(len(self._years)):
            years = [t for t in self._model.years if self._period_of(t) == period]
            margins = np.where(lost[years], table.high[years], np.inf)
            columns = np.flatnonzero(lost[years].any(axis=0))
            worst_first = columns[np.argsort(margins[:, columns].min(axis=0), kind="stable")]
            solved = []
            for column in worst_first[:_FAILING_CASES_SOLVED]:
                t = years[int(margins[:, column].argmin())]
                solved += self._model.screen.solved(table.on_pipe, t, [column])
            states += _unlike(solved)[:_STATES_PER_PERIOD]
        return states

    def _program(self) -> MoveProgram:
        model = self._model
        moves = (self._decisions, self._options)
        cost = np.array([model.values_in(t)[moves] for t in self._years])
        scale = typical_cost(cost)
        rules = RuleRows(model, self._fixed, self._years, *moves, scale)
        return MoveProgram(
            self._decisions,
            cost,
            _SOLVE_LIMITS,
            scale,
            start=self._start,
            closed=rules.closed(),
            required=model.plans.required[self._decisions],
            side_rows=rules,
        )

    def _estimate(self, state: Snapshot, stands: Bools) -> Estimate:
        """A state's margins with no move, and the moves' effects. A failing place is free."""
        period = max(self._period_of(state.t), 0)
        built = stands[period]
        linearised = Linearised.of(self._model.space, state)
        effects = self._effects(linearised, built)
        now = linearised.margins + AIM
        may_fail = now + np.minimum(effects, 0.0).sum(axis=1) - effects @ built < 0
        counts = may_fail & self._rows_that_hold(state)[linearised.rows]
        now, effects = now[counts], effects[counts]
        way_back = self._start[period] * 1.0 - built
        if way_back.any():
            now = now - _SPARE_M
            effects = through(now, effects, way_back)
        margins = now - effects @ built
        watched = np.unique([np.argmin(one) for one in (now, margins) if len(one)]).astype(int)
        return Estimate(margins, effects, period, watched=watched)

    def _effects(self, linearised: Linearised, built: Bools) -> Floats:
        """Each move's, from having no job. A new pipe's count from the size that it has."""
        distinct, of_move = np.unique(self._decisions, return_inverse=True)
        origins = np.full(len(distinct), KEPT)
        is_required = built & self._model.plans.required[self._decisions]
        origins[of_move[is_required]] = self._options[is_required]
        effects = linearised.effects(
            np.concatenate([self._decisions, distinct]), np.concatenate([self._options, origins])
        )
        of_moves, of_origins = np.hsplit(effects, [len(built)])
        return of_moves - of_origins[:, of_move]

    def _rows_that_hold(self, state: Snapshot) -> Bools:
        """Those of a state's case and year, under the current programme."""
        column = self._model.screen.column_of[state.case]
        if self._holds[state.t, column]:
            return np.ones(len(state.margins), dtype=bool)
        [now] = self._model.screen.solved(self._current.table.on_pipe, state.t, [column])
        return now.margins >= -AIM

    def _as_made(self, programme: Programme) -> Bools:
        """A programme as the integer program sees it."""
        jobs = map(programme.jobs.get, self._decisions.tolist())
        moves = zip(jobs, self._options.tolist(), strict=True)
        years_built = [job.t if job and job.option == option else np.inf for job, option in moves]
        return np.array(self._years)[:, None] >= np.array(years_built)

    def _programme_of(self, made: Bools) -> Programme:
        years = np.array(self._years)[made.argmax(axis=0)]
        moves: Ints = np.column_stack([years, self._decisions, self._options])[made[-1]]
        jobs = (Job(t, decision, option) for t, decision, option in moves.tolist())
        return self._model.edited(self._fixed, {job.decision: job for job in jobs})


def _years_in_play(
    model: ProgrammeModel, free: Sequence[Job], rng: np.random.Generator
) -> list[int]:
    """Those of the nearest jobs, and a few others near to them."""
    years = list(dict.fromkeys(job.t for job in free))[: _YEARS_IN_PLAY - 1]
    open_to_some = {t for job in free for t in model.open_years(job.decision)}
    if others := sorted(open_to_some.difference(years)):
        apart = np.abs(np.subtract.outer(others, years) - _YEARS_OF_LIKELY_WAIT).min(axis=1)
        chance = 1 / (1 + apart)
        count = min(len(others), _YEARS_IN_PLAY - len(years))
        years += rng.choice(others, count, replace=False, p=chance / chance.sum()).tolist()
    return sorted(years)


def _unlike(states: Sequence[Snapshot]) -> list[Snapshot]:
    """With those last whose critical place an earlier one has."""
    seen = set()
    first: list[Snapshot] = []
    again: list[Snapshot] = []
    for state in states:
        row = int(state.margins.argmin()) if len(state.margins) else 0
        (again if row in seen else first).append(state)
        seen.add(row)
    return [*first, *again]
