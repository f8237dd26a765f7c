"""A method's steps as events, whose fold is always the method's current works."""

from collections.abc import Generator, Iterable, Iterator, Sequence
from operator import attrgetter

from pipeledger.engine.problem.bill import Bill
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.work_kinds import WORK_KINDS, Effect, is_renewal
from pipeledger.engine.problem.works import Work, by_asset
from pipeledger.engine.runtime.clock import Progress
from pipeledger.engine.search.core.steps import (
    Result,
    RunningPlan,
    Start,
    Step,
    Steps,
    Update,
    relayed,
)
from pipeledger.store.events import DesignStarted, Event, StepTaken, WorkRecord
from pipeledger.store.terms import StepKind

_DECIMALS_RECORDED = 6  # a running sum would otherwise show its rounding errors
_SAME_BORE_RATIO = 1.02  # such as 4 inches to 100 mm


class StepRecorder:
    """Numbers and prices steps. A branch carries on from its parent's count of `steps`."""

    def __init__(self, problem: Problem, method: str, steps: int = 0) -> None:
        self.problem = problem
        self.method = method
        self.steps = steps
        self.energy = 0.0  # its present value at the last step
        self._plan: RunningPlan | None = None
        self._bill = Bill(problem)
        self._capital = 0.0

    @property
    def works(self) -> list[Work]:
        """The works as they stand after the last step."""
        return self._plan.works if self._plan else []

    def follow(self, steps: Steps[Result]) -> Generator[Event | Progress, None, Result]:
        """Record a search as it runs, and return its result. It need not yield a start."""
        return relayed(steps, self._events_of)

    def arrive_at(self, works: Sequence[Work], note: str) -> Iterator[Event]:
        """Whatever the steps were, the events end at these works."""
        if self._plan is None:
            yield self.start(())
        if self._plan is not None and by_asset(self._plan.works) != by_asset(works):
            yield self.step(Step(StepKind.ADOPT, works, note=note))

    def start(self, works: Sequence[Work], head: float | None = None) -> DesignStarted:
        """Set out from some works."""
        self._plan = RunningPlan(works)
        works = self._plan.works
        self._bill = Bill(self.problem)
        self._capital = self._bill.amend((), works)
        records = self._records(works)
        return DesignStarted(works=records, step=self.steps, capital=self._capital, head=head)

    def step(self, step: Step) -> StepTaken:
        """The next step, with only the works that it changes."""
        assert self._plan is not None, "a start comes first"
        problem = self.problem
        _, removed, added = self._plan.take(step)
        kind = self._kind_of(step, removed, added)
        cost = self._bill.amend(removed, added)
        self._capital += cost
        changed = sorted([*removed, *added], key=attrgetter("asset"))
        names = dict.fromkeys(work.name(problem.network) for work in changed)
        if problem.offers or any(work.equipment for work in changed):
            # Events know an asset by its ID, which may have works of several kinds.
            added = [work for work in self._plan.works if work.name(problem.network) in names]
        self.steps += 1
        self.energy = step.energy
        return StepTaken(
            step=self.steps,
            method=self.method,
            kind=kind,
            changed=list(names),
            works=self._records(added),
            capital=round(self._capital, _DECIMALS_RECORDED),
            cost=round(cost, _DECIMALS_RECORDED),
            year=None if step.t is None else problem.start_year + step.t,
            energy=step.energy,
            gain=step.gain,
            gradient=step.gradient,
            node=step.node,
            condition=step.condition,
            pressure_before=step.pressure_before,
            pressure_after=step.pressure_after,
            shortfall=step.shortfall,
            head=step.head,
            lift=step.lift,
            note=step.note,
            candidates=list(step.candidates),
        )

    def _kind_of(self, step: Step, removed: Sequence[Work], added: Sequence[Work]) -> str:
        """A search calls a step by its cost. A first work on an old pipe is called by its size."""
        is_first_work = bool(added) and not removed
        if step.kind not in (StepKind.UPSIZE, StepKind.DOWNSIZE) or not is_first_work:
            return step.kind
        if not all(map(is_renewal, added)):
            return step.kind
        old_mm = self.problem.network.diameter_mm
        widens = any(
            WORK_KINDS[work.action].effect is Effect.PARALLEL_MAIN
            or work.diameter_mm > _SAME_BORE_RATIO * old_mm[work.asset]
            for work in added
        )
        return StepKind.UPSIZE if widens else StepKind.RENEW

    def _events_of(self, item: Update) -> Iterator[Event | Progress]:
        if isinstance(item, Start):
            yield self.start(item.works, item.head)
        elif isinstance(item, Step):
            if self._plan is None:
                yield self.start(())
            yield self.step(item)
        else:
            yield item

    def _records(self, works: Iterable[Work]) -> list[WorkRecord]:
        return [self._bill.record(work) for work in works]
