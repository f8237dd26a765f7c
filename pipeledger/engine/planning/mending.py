"""Adding to a plan, by the gradient: mend a year that fails, or relieve a pumped source."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools, Floats
from pipeledger.engine.optimisation.design_space import DesignSpace, Trial
from pipeledger.engine.optimisation.greedy import Stall, Step, critical_target
from pipeledger.engine.optimisation.screening import HASTY, THOROUGH, MoveFinder, Screener, Target
from pipeledger.engine.planning.model import DatedOption, Edit, Plan, PlanModel, edited
from pipeledger.engine.problem.options import KEPT
from pipeledger.engine.runtime.clock import Clock
from pipeledger.store.terms import Action


class Mended(NamedTuple):
    plan: Plan
    space: DesignSpace
    step: Step


@dataclass(frozen=True)
class Mender:
    """With `look_back`, earlier years' jobs may be enlarged, and earlier years' money used.

    `bias` multiplies each decision's cost, and `banned` options are not offered. With a `ceiling` on the
    cost of works, this is one of many tries: it looks less widely, and gives up above the ceiling.
    """

    model: PlanModel
    clock: Clock
    look_back: bool = True
    bias: Floats | None = None
    banned: Bools | None = None
    ceiling: float = np.inf

    def mend_year(self, plan: Plan, t: int, by: int | None = None) -> Iterator[Mended]:
        """Mend year t, with jobs that are in service by the year `by`, or by t itself."""
        stall, finder = Stall(), MoveFinder(True, THOROUGH if self.ceiling == np.inf else HASTY)
        while (
            self.model.works_cost(plan) <= self.ceiling
            and self.model.score(plan, t).shortfall
            and not self.clock.expired
        ):
            space, trial = self._standing(plan, t)
            offer = _Offer(self, plan, space, t if by is None else by)
            moves = (
                []
                if stall.reached(trial.shortfall)
                else finder.best(space, trial, Target(), offer.extra)
            )
            if not moves or (mended := offer.taken(moves[0].decision, moves[0].option)) == plan:
                return
            plan = mended
            yield Mended(plan, space, Step("mend", trial, moves[0].trial, moves))

    def mended(self, plan: Plan, from_the_end: bool = False) -> Plan:
        """Every year mended in turn. From the end, the last year goes first, so that jobs are sized to last."""
        model = self.model
        failing = (t for t in model.years if model.score(plan, t).shortfall)
        if from_the_end and (first := next(failing, None)) is not None:
            for step in self.mend_year(
                plan, model.last, by=max(first, int(model.space.built_in.max()))
            ):
                plan = step.plan
        for t in model.years:
            for step in self.mend_year(plan, t):
                plan = step.plan
        return plan

    def promising(self, plan: Plan, t: int, by: int, rank: int) -> Plan:
        """The plan with one more change: the one of that rank among those that raise year t's critical pressure."""
        space, trial = self._standing(plan, t)
        if (target := critical_target(trial)) is None:
            return plan
        offer = _Offer(self, plan, space, by)
        decisions, options, _ = Screener(space, trial, target).rank(offer.extra, 30)
        if not len(decisions):
            return plan
        return offer.taken(
            int(decisions[rank % len(decisions)]), int(options[rank % len(decisions)])
        )

    def _standing(self, plan: Plan, t: int) -> tuple[DesignSpace, Trial]:
        model = self.model
        space = DesignSpace.around(
            model.hydraulics,
            model.options,
            model.problem.pipework(model.works(plan), t),
            t,
            model.cases,
        )
        space.always_cold = model.cold
        return space, space.assess(np.full(len(model.options.members), KEPT))


class _Offer:
    """What it adds to a plan's present value to have each option of each decision in service by a year."""

    def __init__(self, mender: Mender, plan: Plan, standing: DesignSpace, by: int) -> None:
        self.model = model = mender.model
        self.plan, self.by, self.look_back = plan, by, mender.look_back
        earliest = np.where(
            model.dated,
            model.last + 1,
            model.space.built_in if mender.look_back else np.maximum(model.space.built_in, by),
        )
        self.year = model.latest_with_room(plan, by, earliest)
        self.extra = np.full(self.year.shape, np.inf)
        for t in np.unique(self.year[self.year >= 0]).tolist() if model.constrained else [by]:
            self.extra = np.where(self.year == t, model.job_costs(t), self.extra)
        offered = model.space.allowed.copy()
        offered[:, KEPT] = False
        if mender.banned is not None:
            offered &= ~mender.banned
        self._edits: dict[int, dict[int, Edit]] = {}
        own: dict[int, list[DatedOption]] = {}
        for job in plan:
            own.setdefault(job.decision, []).append(job)
        for decision, jobs in own.items():
            offered[decision] &= model.space.allowed[decision, jobs[0].option]
            key = (*jobs, by, standing.years[0], mender.look_back)
            if model.constrained or key not in model.offers:
                model.offers[key] = self._price_edits(decision, jobs, standing.years[0])
            self.extra[decision], self._edits[decision] = model.offers[key]
        self.extra = np.where(offered, self.extra, np.inf)
        if mender.bias is not None:
            self.extra *= mender.bias[:, None]

    def taken(self, decision: int, option: int) -> Plan:
        remove, add = self._edits.get(decision, {}).get(
            option, ([], [DatedOption(int(self.year[decision, option]), decision, option)])
        )
        return edited(self.plan, remove, add)

    def _price_edits(
        self, decision: int, jobs: list[DatedOption], t: int
    ) -> tuple[Floats, dict[int, Edit]]:
        """A pipe that already has jobs gets one more, or has its last made larger; later ones that add nothing go."""
        model, resistance = self.model, self.model.space.resistance[decision]
        now, actions = model.works_cost(jobs), model.options.actions
        built = [job for job in jobs if job.t <= t]
        extras, best = np.full(len(resistance), np.inf), dict[int, Edit]()
        narrowing = model.problem.spec.pipes.allow_narrower or model.options.is_new[decision]
        for option in (np.flatnonzero(model.space.allowed[decision, 1:]) + 1).tolist():
            parallel = actions[option] == Action.PARALLEL
            standing = [
                job for job in built if (actions[job.option] == Action.PARALLEL) == parallel
            ][-1:]
            if standing and (
                option == standing[0].option
                or (resistance[option] > resistance[standing[0].option] and not narrowing)
            ):
                continue
            spare = [
                j
                for j in jobs
                if j.t > t
                and (actions[j.option] == Action.PARALLEL) == parallel
                and resistance[j.option] >= resistance[option]
            ]
            edits = [([*spare], self.by)] if not standing or standing[0].t < self.by else []
            if standing and (self.look_back or standing[0].t == t):
                edits.append(
                    (
                        [*spare, *standing],
                        standing[0].t if model.dated[decision] else min(standing[0].t, self.by),
                    )
                )
            for remove, year in edits:
                add = self._with_room(remove, DatedOption(year, decision, option))
                after = edited(tuple(jobs), remove, add)
                if (
                    add
                    and model.admissible(after)
                    and (extra := model.works_cost(after) - now) < extras[option]
                ):
                    extras[option], best[option] = extra, (remove, add)
        return extras, best

    def _with_room(self, remove: list[DatedOption], job: DatedOption) -> list[DatedOption]:
        model = self.model
        if not model.constrained or model.dated[job.decision]:
            return [job]
        money, metres = model.room(other for other in self.plan if other not in remove)
        price, length = (
            model.space.price[job.decision, job.option],
            model.options.length[job.decision],
        )
        years = range(
            job.t, model.space.built_in[job.decision] - 1 if self.look_back else job.t - 1, -1
        )
        return [job._replace(t=t) for t in years if price <= money[t] and length <= metres[t]][:1]
