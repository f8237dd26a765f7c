"""The service that any timing of some packages would give, estimated with no solve.

Each place that fails with no works has a share of its cure in each package:

    it holds in year t  if  Σ share × built by t  ≥  need in year t,

where a need of 1 takes all the packages. Shares are the mean of two linear estimates, one with no
works and one with all. Needs are put right wherever a solved timing shows them to be wrong.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.evaluation.service_measures import unserved
from pipeledger.engine.evaluation.snapshot import AIM, Snapshot
from pipeledger.engine.problem.options import KEPT
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.move_program import Linearised
from pipeledger.engine.search.programme.model import Checked, ProgrammeModel
from pipeledger.engine.search.programme.packages import Package

_LEAST_GAIN_M = 1e-3
_LEAST_SHARE = 1e-4
_ROUNDING = 1e-5


class _Places(NamedTuple):
    """Those of one case. Arrays are by place and then by each of its two `rows` of margins.

    A hydrant is one place, whose rows are the worst with no works and the tightest with all. In
    another case each row is a place. `gain` is what all the packages add, in metres, by year.
    """

    rows: Ints
    share: Floats
    need: Floats
    gain: Floats
    weight: Floats


class ServiceEstimate:
    """For the `packages` that could be added to a `bare` programme."""

    def __init__(
        self, model: ProgrammeModel, bare: Checked, packages: Sequence[Package], clock: Clock
    ) -> None:
        self._model = model
        self._bare = bare
        jobs = [job for package in packages for job in package.jobs]
        self._decisions, self._options = np.array([job[1:3] for job in jobs]).T
        self._first_jobs = np.cumsum([0, *(len(package.jobs) for package in packages[:-1])])
        self._years = np.arange(model.problem.years + 1)
        at_once = {job.decision: job._replace(t=model.years[0], stages=()) for job in jobs}
        ends = (bare.programme.works, model.edited(bare.programme, at_once).works)
        self._pipeworks = cache(lambda t: [model.problem.pipework(works, t) for works in ends])
        found = {}
        for column in np.flatnonzero(bare.table.fails.any(axis=0)).tolist():
            if not clock.cancelled() and (places := self._places_of(column)):
                found[column] = places
        self.is_empty = not found
        if found:
            counts = [len(places.rows) for places in found.values()]
            self._column = np.repeat(list(found), counts)
            self._places = _Places(*map(np.concatenate, zip(*found.values(), strict=True)))
            self._share = self._places.share.reshape(-1, len(packages)).astype(np.float32)
            self._need = self._places.need.reshape(len(self._share), -1).astype(np.float32)

    def unserved(self, finished: Ints) -> float:
        """The service that lacks if each package is `finished` in some year, or after the last."""
        fails = self._achieved(finished) < self._need
        return float(self._places.weight @ (fails[::2] | fails[1::2]).sum(axis=1))

    @property
    def typical_weight(self) -> float:
        """The service of one place in one year."""
        return float(np.median(self._places.weight))

    def cure_of(self, place: int, t: int, prices: Floats) -> list[int]:
        """The packages that would serve a place in a year, the best value for money first."""
        cure: dict[int, None] = {}
        for share, need in zip(self._places.share[place], self._places.need[place], strict=True):
            useful = np.flatnonzero(share > _LEAST_SHARE)
            best_first = useful[np.argsort(-share[useful] / prices[useful], kind="stable")]
            before_each = np.cumsum(share[best_first]) - share[best_first]
            cure |= dict.fromkeys(best_first[before_each < need[t]].tolist())
        return list(cure)

    def failing(self, finished: Ints) -> tuple[Ints, Ints]:
        """Each place and year that fails under a timing."""
        fails = self._achieved(finished) < self._need
        places, years = np.nonzero(fails[::2] | fails[1::2])
        return places, years

    def learn(self, finished: Ints, checked: Checked) -> None:
        """Put the needs right, from the cases that a timing has shown to be misjudged."""
        screen = self._model.screen
        achieved = self._achieved(finished)
        fails = achieved < self._need
        fails = fails[::2] | fails[1::2]
        is_wrong = fails != checked.table.fails[:, self._column].T
        is_wrong |= ~screen.is_screened[self._column, None]
        places, years = np.nonzero(is_wrong & screen.applies[:, self._column].T)
        for t, column in sorted(
            set(zip(years.tolist(), self._column[places].tolist(), strict=True))
        ):
            [state] = screen.solved(checked.table.on_pipe, t, [column])
            own = np.flatnonzero(self._column == column)
            margins = state.margins[self._places.rows[own]] + AIM
            if state.case.hydrant is not None and state.shortfall and margins.min() >= 0:
                margins[:, 1] = min(state.margins.min() + AIM, -_LEAST_GAIN_M)
            rows = 2 * own[:, None] + np.arange(2)
            spare = margins / self._places.gain[own, :, t]
            self._need[rows, t] = achieved[rows, t] - spare - _ROUNDING * np.sign(spare)

    def _achieved(self, finished: Ints) -> Floats:
        return self._share @ (finished[:, None] <= self._years).astype(np.float32)

    def _places_of(self, column: int) -> _Places | None:
        """From the first and last years in which a case fails. Those between are interpolated."""
        probe = self._model.space.evaluator.probe
        case = self._model.screen.cases[column]
        fails = self._bare.table.fails[:, column]
        ends = sorted({*np.flatnonzero(fails)[[0, -1]].tolist()})
        bare, full = (
            [probe(self._pipeworks(t)[end], t, [case]).network.snapshots[0] for t in ends]
            for end in range(2)
        )
        failing = np.flatnonzero(np.min([state.margins for state in bare], axis=0) < -AIM)
        if not len(failing) or not all(state.is_solved for state in (*bare, *full)):
            return None
        rows = np.column_stack([failing, failing])
        if bare[-1].case.hydrant is not None:
            rows = failing[[[state.margins[failing].argmin() for state in (bare[-1], full[-1])]]]

        def by_year(states: Sequence[Snapshot]) -> Floats:
            first, last = (state.margins[rows, None] + AIM for state in (states[0], states[-1]))
            return first + (last - first) * (self._years - ends[0]) / max(ends[-1] - ends[0], 1)

        gain = np.maximum(by_year(full) - by_year(bare), _LEAST_GAIN_M)
        need = np.where(fails, -by_year(bare) / gain - _ROUNDING, -np.inf)
        added = self._shares(bare[-1], self._options, rows, sign=1)
        lost = self._shares(full[-1], np.full(len(self._options), KEPT), rows, sign=-1)
        weight = np.full(len(rows), unserved(self._model.problem, bare[-1]) / len(rows))
        return _Places(rows, _as_shares(added + lost), need, gain, weight)

    def _shares(self, state: Snapshot, options: Ints, rows: Ints, sign: int) -> Floats:
        """By package, from what a change of each job's option does to some rows."""
        linearised = Linearised.of(self._model.space, state)
        # A run has several troughs for a row, of which the lowest counts.
        lowest_last = np.argsort(-linearised.margins, kind="stable")
        position = np.zeros(len(state.margins), dtype=int)
        position[linearised.rows[lowest_last]] = lowest_last
        effects = linearised.effects(self._decisions, options)[position[rows]]
        return _as_shares(sign * np.add.reduceat(effects, self._first_jobs, axis=-1))


def _as_shares(effects: Floats) -> Floats:
    """They add up to 1, unless what is lost nearly cancels what is gained."""
    gained = np.maximum(effects, 0.0).sum(axis=-1, keepdims=True)
    total = np.maximum(effects.sum(axis=-1, keepdims=True), gained / 2)
    return effects / np.maximum(total, _LEAST_GAIN_M)
