"""A programme as the search holds it: one job for each decision, with its cost and its margins."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache, lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.evaluation.cost_term import works_value
from pipeledger.engine.evaluation.requirements.budget_and_crews import overrun_of
from pipeledger.engine.evaluation.timeline import MEANS_WITHIN, Timeline
from pipeledger.engine.problem.objective import Outcome, Score
from pipeledger.engine.problem.options import KEPT, NO_DECISION
from pipeledger.engine.problem.practice import Breach
from pipeledger.engine.problem.works import WHOLE_WITHIN_M, Work, by_asset, length_laid
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.margin_table import CaseScreen, MarginTable, OnPipe
from pipeledger.engine.search.timing.budget_and_crews import MeansLeft
from pipeledger.engine.search.timing.dated_options import DatedOption
from pipeledger.engine.search.timing.model import PlanModel

_JOBS_KEPT = 20_000
_DECIMALS_OF_LENGTH = 2  # as tables of works have them


class Job(NamedTuple):
    """An option of a decision, finished in year t.

    If it is built in `stages`, they have the years before t, each with its share of the length.
    """

    t: int
    decision: int
    option: int
    stages: tuple[tuple[int, float], ...] = ()

    @property
    def parts(self) -> tuple[tuple[int, float], ...]:
        """Every year in which some of it is built, with that share."""
        return (*self.stages, (self.t, 1 - sum(share for _, share in self.stages)))


Edit: TypeAlias = Mapping[int, Job | None]  # by decision: its new job, or none


class Programme(NamedTuple):
    """The jobs by decision. `on_pipe` has their works, and the committed ones."""

    jobs: Mapping[int, Job]
    on_pipe: OnPipe

    @property
    def works(self) -> list[Work]:
        """All of them."""
        return [work for pipe in sorted(self.on_pipe) for work in self.on_pipe[pipe]]

    def edit_to(self, other: "Programme") -> dict[int, Job | None]:
        """What makes this programme into the other."""
        decisions = sorted(self.jobs.keys() | other.jobs.keys())
        return {i: other.jobs.get(i) for i in decisions if self.jobs.get(i) != other.jobs.get(i)}


class Checked(NamedTuple):
    """A programme with its margins. Each breach of practice counts in the score's overrun."""

    programme: Programme
    table: MarginTable
    score: Score

    @property
    def jobs(self) -> Mapping[int, Job]:
        """The programme's."""
        return self.programme.jobs


class ProgrammeModel:
    """Prices and checks the programmes of a design space.

    Unless it `chooses_years`, all is built at once. The means count only while it `keeps_means`.
    """

    def __init__(self, space: DesignSpace, chooses_years: bool = True) -> None:
        self.space = space
        self.problem = problem = space.problem
        self.options = space.options
        self.practice = problem.practice
        self.years = space.years
        self.last = space.years[-1]
        self.plans = PlanModel(space)
        self.means = self.plans.budget_and_crews
        self.chooses_years = chooses_years
        self.keeps_means = True
        self.screen = CaseScreen(space.evaluator, space.years, is_cautious=False)
        space.active = dict.fromkeys(space.years, (0,))  # so that it keeps every year's options
        self.setup_values: list[float] = [
            problem.objective.weight * value for value in self.plans.shared.setup_values
        ]
        laying = {kind.name for kind in self.options.kinds.values() if kind.lays_pipe}
        laid = (option.item if option.action in laying else None for option in self.options.list)
        sizes = [self.practice.size_of(item.diameter_mm) if item else 0 for item in laid]
        self.option_sizes = np.array(sizes)  # along the catalog, or 0 if no pipe is laid
        self.values_in = cache(self._values_in)
        self.open_years = cache(self._open_years)
        self.touching = cache(self._touching)
        self.works_of = lru_cache(_JOBS_KEPT)(self._works_of)
        self.committed = by_asset(space.committed)
        self.empty = Programme({}, self.committed)
        self._share_left = self._shares_left()
        self.metres = np.outer(self.options.length, self.means.digs) * self._share_left
        self.prices_in = cache(lambda t: space.costs.price_in(t) * self._share_left)

    def __reduce__(self) -> tuple[object, ...]:
        return ProgrammeModel, (self.space, self.chooses_years)

    def programme_of(self, works: Iterable[Work]) -> Programme:
        """The nearest to some works. A pipe that has several gets the last, in the first's year."""
        jobs: dict[int, Job] = {}
        for t, decision, option in self.plans.plan_of(works):
            first = jobs[decision].t if decision in jobs else t
            first = self.latest_open(decision, first) or next(
                iter(self.open_years(decision)), first
            )
            jobs[decision] = Job(first, decision, option)
        return self.edited(self.empty, jobs)

    def edited(self, programme: Programme, edit: Edit) -> Programme:
        """The programme with other jobs on some decisions."""
        jobs = dict(programme.jobs)
        on_pipe = dict(programme.on_pipe)
        for decision, job in edit.items():
            jobs.pop(decision, None)
            works: Mapping[int, tuple[Work, ...]] = self.committed
            if job is not None:
                jobs[decision] = job
                works = self.works_of(job)
            for pipe in self.options.members[decision]:
                on_pipe.pop(pipe, None)
                if pipe in works:
                    on_pipe[pipe] = works[pipe]
        return Programme(jobs, on_pipe)

    def checked(self, programme: Programme, known: Checked | None = None) -> Checked:
        """A programme's margins and score, which are quicker found from those of one like it."""
        if known is None:
            return self.scored(programme, self.screen.table(programme.on_pipe))
        return self.scored(programme, self.screen.updated(known.table, programme.on_pipe))

    def if_better(self, current: Checked, edit: Edit) -> Checked | None:
        """The edited programme, if it scores better and no case lacks more service.

        What can refuse it most cheaply is looked at first.
        """
        may_save = self.extra_cost(current.programme, edit) < 0 or self.plans.has_running_costs
        programme = self.edited(current.programme, edit)
        may_gain = may_save or current.score.shortfall or current.score.overrun
        if not may_gain or self.new_breaches(current.programme, programme, edit):
            return None
        if self.overrun(programme) > current.score.overrun:
            return None
        table = self.screen.if_no_worse(current.table, programme.on_pipe)
        after = table and self.scored(programme, table)
        return after if after and after.score.beats(current.score) else None

    def scored(self, programme: Programme, table: MarginTable) -> Checked:
        """With a table that is the programme's own."""
        works = programme.works
        total = works_value(self.problem, works)
        if self.plans.has_running_costs:
            total += self.screen.running_cost(table)
        overrun = self.overrun(programme) + len(self.breaches(programme))
        outcome = Outcome(overrun, table.shortfall, total)
        return Checked(programme, table, self.problem.objective.score([outcome]))

    def score_of(self, works: Sequence[Work]) -> Score:
        """That of any works, such as a method's, of which one pipe may have several."""
        problem = self.problem
        table = self.screen.table(by_asset(works))
        total = works_value(problem, works) + self.screen.running_cost(table)
        overrun = overrun_of(Timeline(problem, works), self.years)
        return problem.objective.score([Outcome(overrun, table.shortfall, total)])

    def breaches(self, programme: Programme, edit: Iterable[int] | None = None) -> list[Breach]:
        """All of a programme's breaches of practice, or those around some decisions."""
        if not self.problem.has_practice:
            return []
        around = programme.on_pipe if edit is None else self.pipes_of(edit)
        return list(self.practice.breaches(programme.on_pipe, around))

    def new_breaches(self, before: Programme, after: Programme, edit: Edit) -> list[Breach]:
        """Those that an edit has brought about."""
        breaches = self.breaches(after, edit)
        known = self.breaches(before, edit) if breaches else []
        return [breach for breach in breaches if breach not in known]

    def pipes_of(self, decisions: Iterable[int]) -> list[int]:
        """The pipes of some decisions."""
        return [pipe for decision in decisions for pipe in self.options.members[decision]]

    def value_of(self, job: Job | None) -> float:
        """A job's present value without its setting up, as the objective weighs it."""
        if job is None:
            return 0.0
        return sum(share * self.values_in(t)[job.decision, job.option] for t, share in job.parts)

    def extra_cost(self, programme: Programme, edit: Edit) -> float:
        """What an edit adds to the works' present value, with the digs that it opens or spares."""
        jobs = programme.jobs
        extra = sum(self.value_of(job) - self.value_of(jobs.get(i)) for i, job in edit.items())
        if any(self.setup_values):
            nearby = self.plans.shared.with_neighbours(edit.keys())
            before = set(self.digs_of(map(jobs.get, nearby)))
            after = set(self.digs_of(edit.get(i, jobs.get(i)) for i in nearby))
            extra += sum(self.setup_values[t] for t, _ in after - before)
            extra -= sum(self.setup_values[t] for t, _ in before - after)
        return float(extra)

    def digs_of(self, jobs: Iterable[Job | None]) -> Iterator[tuple[int, str | int]]:
        """The year and the place of each dig that some jobs take."""
        for job in jobs:
            if job is not None and self.means.digs[job.option]:
                places = self.space.costs.places[job.decision]
                yield from ((t, place) for t, _ in job.parts for place in places)

    def spending(self, jobs: Iterable[Job]) -> MeansLeft:
        """The money and the metres that some jobs take in each year."""
        jobs = list(jobs)
        money, metres = np.zeros((2, self.problem.years + 1))
        for job in jobs:
            for t, share in job.parts:
                money[t] += share * self.prices_in(t)[job.decision, job.option]
                metres[t] += share * self.metres[job.decision, job.option]
        for t, _ in set(self.digs_of(jobs)):
            money[t] += self.problem.digging.setup_costs[t]
        return MeansLeft(money, metres)

    def room(self, jobs: Iterable[Job]) -> MeansLeft:
        """What each year could still take, beside some jobs."""
        money, metres = self.spending(jobs)
        return self.means.left_after(money, metres)

    def overrun(self, programme: Programme) -> float:
        """What a programme needs `beyond_means`, if that counts."""
        return self.beyond_means(programme) if self.keeps_means else 0.0

    def beyond_means(self, programme: Programme) -> float:
        """The money and the metres that a programme needs, and the study does not have."""
        if not self.means.limited:
            return 0.0
        lacking = -np.array(self.room(programme.jobs.values()))[:, self.years]
        return float(lacking[lacking > MEANS_WITHIN].sum())

    def near(self, decisions: Iterable[int]) -> list[int]:
        """The decisions that touch any of some."""
        return sorted({other for decision in decisions for other in self.touching(decision)})

    def latest_open(self, decision: int, by: int) -> int | None:
        """The last year up to `by` that a decision's job may have."""
        return max((t for t in self.open_years(decision) if t <= by), default=None)

    def _open_years(self, decision: int) -> list[int]:
        years = self.plans.open_years(DatedOption(0, decision, KEPT))
        is_dated = self.plans.dated[decision]
        open_years = [t for t in years if is_dated or not self.means.closed[t, decision]]
        return open_years if self.chooses_years else open_years[:1]

    def _touching(self, decision: int) -> list[int]:
        """The other decisions with which one shares a node."""
        pipes = (i for pipe in self.options.members[decision] for i in self.practice.touching[pipe])
        decisions = set(self.options.decision_of[list(pipes)].tolist())
        return sorted(other for other in decisions if other >= 0 and other != decision)

    def _shares_left(self) -> Floats:
        """By decision and option: what is still to build of a main that is begun in that size."""
        left = np.ones(self.space.price.shape)
        for pipe, works in self.committed.items():
            decision = self.options.decision_of[pipe]
            if decision == NO_DECISION or len(self.options.members[decision]) > 1:
                continue
            laid = np.zeros(len(self.options.list))
            for segment in self.problem.fold.standing(pipe, works).segments:
                if segment.laid_by and (option := self.options.find(segment.laid_by)):
                    laid[option] += segment.length
            whole = self.problem.network.length[pipe]
            left[decision] = np.where(laid < whole - WHOLE_WITHIN_M, 1 - laid / whole, 1.0)
        return left

    def _values_in(self, t: int) -> Floats:
        place_counts = [len(places) for places in self.space.costs.places]
        setting_up = self.setup_values[t] * np.outer(place_counts, self.means.digs)
        return (self.plans.costs_in(t) - setting_up) * self._share_left

    def _works_of(self, job: Job) -> dict[int, tuple[Work, ...]]:
        """With any committed works of its pipes. A stage is cut to a length that tables keep."""
        on_pipe = {}
        for pipe in self.options.members[job.decision]:
            whole = float(self.problem.network.length[pipe])
            whole *= float(self._share_left[job.decision, job.option])
            stages = [
                self.options.work(pipe, job.option, t, round(share * whole, _DECIMALS_OF_LENGTH))
                for t, share in job.stages
            ]
            last = self.options.work(pipe, job.option, job.t, whole - length_laid(stages))
            on_pipe[pipe] = by_asset([*self.committed.get(pipe, ()), *stages, last])[pipe]
        return on_pipe
