"""Giving a plan's later works triggers, one after the other, from how some futures unfold."""

from collections import Counter
from collections.abc import Generator, Sequence
from dataclasses import dataclass, field

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.evaluation.cost_term import has_running_costs
from pipeledger.engine.evaluation.costs.residual import net_share
from pipeledger.engine.evaluation.requirements.budget_and_crews import has_limited_means
from pipeledger.engine.evaluation.timeline import Timeline, years_to_deliver
from pipeledger.engine.evaluation.triggers import Reading, Strategy, Trigger
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.engine.search.futures.stages import stages_of
from pipeledger.engine.search.futures.thresholds import NEVER, Deadlines, Gauge, best_trigger
from pipeledger.engine.search.futures.trials import Outlook, Watch, Watched, Workers
from pipeledger.store.terms import Measure

_MOST_NODES_TRIED = 5


@dataclass
class _Unfolding:
    """One future under the triggers so far: when they fired and delivered, and what was read."""

    outlook: Outlook
    works: list[Work]
    ordered: list[int] = field(default_factory=list)
    delivered: list[int] = field(default_factory=list)
    readings: dict[int, Reading] = field(default_factory=dict)


class Adapter:
    """The works keep their order. Each trigger is the latest that is in time in all `outlooks`.

    It `was_cut_short` if time ran out before all the works had been tried for a trigger.
    """

    def __init__(self, problem: Problem, outlooks: Sequence[Outlook], workers: Workers) -> None:
        self._problem = problem
        self._outlooks = outlooks
        self._workers = workers
        self._first = problem.recipe.decided_in
        self._lead_time = years_to_deliver(problem, self._first)
        self.was_cut_short = False

    def adapted(
        self, works: Sequence[Work], committed: Sequence[Work], clock: Clock
    ) -> Generator[Progress, None, Strategy]:
        """Give triggers to the `works` of a plan that holds in all the futures.

        Once time is up, the rest keep their years, but wait for the triggers so far. Otherwise they
        would raise the pressures that those triggers watch, and keep them from firing.
        """
        dated, stages = stages_of(self._problem, works, committed)
        futures = [_Unfolding(outlook, list(dated)) for outlook in self._outlooks]
        triggers: list[Trigger] = []
        for number, stage in enumerate(stages, 1):
            trigger = None
            is_time_up = clock.expired
            self.was_cut_short |= is_time_up
            if futures and not is_time_up:
                asked = [(self._watch(future, stage), future.outlook) for future in futures]
                label = f"Setting trigger {number} of {len(stages)}"
                watched = yield from self._workers.gathered(asked, label, Clock())
                trigger = self._trigger_for(stage, futures, watched, bool(triggers))
            if trigger is not None:
                triggers.append(trigger)
            elif (is_time_up and triggers) or self._overtakes(stage, triggers):
                triggers.append(Trigger(stage, first=self._first, by=stage[0].t - self._lead_time))
                for future in futures:
                    future.ordered.append(max(future.ordered[-1], stage[0].t - self._lead_time))
            else:
                dated += stage
            for future in futures:
                self._deliver(future, dated, triggers)
            futures = [future for future in futures if NEVER not in future.delivered]
        return Strategy(tuple(dated), tuple(triggers))

    def _watch(self, future: _Unfolding, stage: tuple[Work, ...]) -> Watch:
        """The years before the last works came are as they were read."""
        last_came = future.delivered[-1] if future.delivered else self._first
        start = min(last_came, max(future.readings, default=self._first - 1) + 1)
        return Watch(tuple(future.works), start, soonest=max(last_came, stage[0].t))

    def _trigger_for(
        self,
        stage: tuple[Work, ...],
        futures: Sequence[_Unfolding],
        watched: Sequence[Watched],
        follows_another: bool,
    ) -> Trigger | None:
        """None if the works are better left in their year. Otherwise it is fired in each future."""
        for future, seen in zip(futures, watched, strict=True):
            kept = {t: one for t, one in future.readings.items() if t < min(seen.readings)}
            future.readings = kept | seen.readings
        needs = [seen.fails for seen in watched if seen.fails is not None]
        if not needs:
            return None
        # The plan has these works so many years sooner than any future needs them.
        early_by = min(needs) - stage[0].t
        if early_by and has_running_costs(self._problem):
            return None
        deadlines = self._deadlines(futures, watched, early_by * has_limited_means(self._problem))
        blank = Trigger(stage, first=self._first)
        gauges = self._gauges(futures, watched)
        trigger, ordered = best_trigger(blank, gauges, deadlines, self._cost_of_ordering())
        if trigger.measure == Measure.YEAR and not follows_another:
            return None
        for future, t in zip(futures, ordered.tolist(), strict=True):
            future.ordered.append(t)
        return trigger

    @staticmethod
    def _overtakes(stage: tuple[Work, ...], triggers: Sequence[Trigger]) -> bool:
        """Whether in its own year it could come before an earlier work on the same asset."""
        waiting = {work.asset for trigger in triggers for work in trigger.works}
        return any(work.asset in waiting for work in stage)

    def _deadlines(
        self, futures: Sequence[_Unfolding], watched: Sequence[Watched], spare_years: int
    ) -> Deadlines:
        may = np.array([max([self._first, *future.ordered]) for future in futures])
        in_time = np.array(
            [
                NEVER if one.fails is None else one.fails - self._lead_time - spare_years
                for one in watched
            ]
        )
        years = np.arange(self._problem.years + 1)
        delivered = np.array([future.delivered for future in futures], dtype=int)
        return Deadlines(
            may=may,
            must=np.maximum(in_time, may),
            share=np.where(in_time < may, 1.0, [one.share for one in watched]),
            on_order=(delivered[:, :, None] > years).sum(axis=1),
        )

    def _gauges(self, futures: Sequence[_Unfolding], watched: Sequence[Watched]) -> list[Gauge]:
        """Peak demand, and the pressure at each of the places that most often fail first."""
        network = self._problem.network
        counts = Counter(place for one in watched for place in one.places)
        nodes = [place for place, _ in counts.most_common() if place in network.node_number]
        nodes = nodes[:_MOST_NODES_TRIED]
        positions = [network.node_number[node] for node in nodes]
        read = np.full((1 + len(nodes), len(futures), self._problem.years + 1), np.nan)
        for row, future in enumerate(futures):
            for t, reading in future.readings.items():
                read[:, row, t] = [reading.demand, *reading.pressures[positions]]
        pressures = (Gauge(Measure.PRESSURE, *one) for one in zip(nodes, read[1:], strict=True))
        return [Gauge(Measure.DEMAND, None, read[0]), *pressures]

    def _cost_of_ordering(self) -> Floats:
        problem = self._problem
        years = range(self._lead_time, problem.years + 1)
        return np.array([net_share(problem, t) for t in years])

    def _deliver(self, future: _Unfolding, dated: list[Work], triggers: Sequence[Trigger]) -> None:
        """Play a future's orders out on the timeline, where they may wait for money and crews."""
        if NEVER in future.ordered:
            future.delivered.append(NEVER)
            return
        timeline = Timeline(self._problem, dated)
        fired = zip(triggers, future.ordered, strict=True)
        orders = [timeline.place(trigger.works, t) for trigger, t in fired]
        future.works = timeline.works_by(self._problem.years)
        future.delivered = [NEVER if one.delivered is None else one.delivered for one in orders]
