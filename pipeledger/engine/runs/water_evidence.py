"""The water that each work saves, net of what then leaks elsewhere.

A plan for a leaking city has a thousand works, which cannot each be run without. Their water is
estimated from the plan's own run, and its equipment is tried on one day.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.evaluation.day import Day, runs_are_slow
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.evaluation.extended_period import ExtendedPeriodResult
from pipeledger.engine.evaluation.margins import Blame
from pipeledger.engine.evaluation.supply_rates import rate_of_deliveries, rate_of_losses
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work, equipment_of
from pipeledger.engine.search.equipment.supply.planner import seeks_service
from pipeledger.engine.search.equipment.supply_survey import SupplySurvey
from pipeledger.network.adjoint import LinearisedRun
from pipeledger.network.headloss import HeadLoss
from pipeledger.network.outflows import Leaking
from pipeledger.scenarios.quantities import SECONDS_A_YEAR
from pipeledger.store.events import Alternative, WaterSaved, WorkExplained
from pipeledger.store.terms import Action

_MOST_REPAIRS_SOLVED = 40
_DAYS_AHEAD = 3  # for which stored water counts
_LEAST_FLOW_M3S = 1e-6
_STEPS_IF_TANKS_EMPTY = 100
_LEAST_SHARE_DELIVERED = 1e-4  # of the demand; less is no reason for a work
FOR_SERVICE = "chosen for the service that it gives"


class Water(NamedTuple):
    """A run's means, in m³/s."""

    lost_by_link: Floats
    delivered: float

    @classmethod
    def of(cls, run: ExtendedPeriodResult) -> "Water":
        """That which customers take is delivered."""
        flows = run.flows
        lost = flows.leaking.lost_by_link(flows.pressure, flows.weights[:, None])
        return cls(lost, float(flows.mean(flows.taken).sum()))

    def saved_against(self, without: "Water", pipe: int | None) -> WaterSaved:
        """By a work, which ends leaks only if it has a `pipe`."""
        ended = 0.0 if pipe is None else without.lost_by_link[pipe] - self.lost_by_link[pipe]
        saved = without.lost_by_link.sum() - self.lost_by_link.sum()
        return _in_a_year(max(ended, 0.0), saved, self.delivered - without.delivered)


def _in_a_year(ended: float, saved: float, delivered: float, estimated: bool = False) -> WaterSaved:
    ended, saved, delivered = (
        round(SECONDS_A_YEAR * float(one), 1) for one in (ended, saved, delivered)
    )
    return WaterSaved(ended_m3=ended, saved_m3=saved, delivered_m3=delivered, estimated=estimated)


def pipe_of(work: Work, problem: Problem) -> int | None:
    """That whose leaks a work may end."""
    if work.equipment is None:
        return work.asset
    is_repair = work.action == Action.REPAIR_LEAK
    return problem.network.link_number.get(work.equipment.setting or "") if is_repair else None


def with_water(
    problem: Problem, found: WorkExplained, planned: Water, water: WaterSaved
) -> WorkExplained:
    """A work that brings customers water is not needless, even if no limit fails without it."""
    gives_service = water.delivered_m3 > _LEAST_SHARE_DELIVERED * SECONDS_A_YEAR * planned.delivered
    is_held = found.note or (found.without and found.without.failure)
    note = FOR_SERVICE if seeks_service(problem) and gives_service and not is_held else found.note
    return found.model_copy(update={"water": water, "note": note})


def estimates_everything(problem: Problem) -> bool:
    """Whether no work of a plan can be run without in whole."""
    return seeks_service(problem) and runs_are_slow(problem) and problem.source is None


class WaterEstimator:
    """For the works of one plan."""

    def __init__(self, evaluator: Evaluator, works: Sequence[Work]) -> None:
        self._evaluator = evaluator
        self._problem = evaluator.problem
        self._works = works
        self._year = lru_cache(1)(lambda t: _Year(evaluator, works, t))
        repairs = sum(work.action == Action.REPAIR_LEAK for work in works)
        self._has_many_repairs = repairs > _MOST_REPAIRS_SOLVED or runs_are_slow(self._problem)

    def suits(self, work: Work) -> bool:
        """Whether a work is explained here, and not by running the plan without it."""
        is_repair = work.action == Action.REPAIR_LEAK
        return estimates_everything(self._problem) or (is_repair and self._has_many_repairs)

    def explained(self, work: Work, plan_without: Callable[[], Sequence[Work]]) -> WorkExplained:
        """In its own year."""
        problem = self._problem
        year = self._year(work.t)
        name = work.name(problem.network)
        without = None
        if pipe_of(work, problem) is None:
            without, water = year.tried_without(plan_without())
        else:
            water = year.of_repair(work) if work.equipment else year.of_renewal(work)
        note = FOR_SERVICE if seeks_service(problem) else None
        return WorkExplained(
            year=problem.start_year + work.t,
            pipe=name,
            action=work.action if work.equipment else None,
            without=without,
            water=water,
            note="pinned by the planner" if name in problem.recipe.pins else note,
        )


class _Year:
    """A year of the plan: its busiest day if its run is slow, and otherwise all that run."""

    def __init__(self, evaluator: Evaluator, works: Sequence[Work], t: int) -> None:
        self._evaluator = evaluator
        self._works = works
        self._t = t
        self._planned = evaluator.year(works, t)
        self._day = None
        if runs_are_slow(evaluator.problem) and evaluator.problem.source is None:
            self._day = Day.busiest(self._planned.network.ordinary_run)
            self._planned = self._day.of_year(evaluator, works, t)
        self._run = self._planned.network.ordinary_run

    def tried_without(self, works: Sequence[Work]) -> tuple[Alternative | None, WaterSaved | None]:
        """What fails on that day under other works, and the water. Nothing if it cannot be run."""
        assert self._day is not None, "only a slow run is cut short"
        year = self._day._replace(steps=self._day.steps + _STEPS_IF_TANKS_EMPTY).of_year(
            self._evaluator, works, self._t
        )
        run = year.network.ordinary_run
        if not run.is_solved:
            return None, None
        failure = year.failure_beyond(self._planned.known_misses(), Blame.NEW_PLACES)
        water = Water.of(self._run).saved_against(Water.of(run), None)
        without = None if failure is None else Alternative(failure=failure)
        return without, water.model_copy(update={"estimated": True})

    def of_repair(self, work: Work) -> WaterSaved | None:
        """None if the study no longer lists the leak."""
        problem = self._planned.network.problem
        leaks = problem.assets_at(self._t).leaks
        leak = leaks and leaks.known and leaks.known.table.number.get(equipment_of(work).site)
        if leaks is None or leaks.known is None or not isinstance(leak, int):
            return None
        pipe = leaks.known.pipe[leak]
        ends = [problem.network.start[pipe], problem.network.end[pipe]]
        coefficients = leaks.known.at_ends[leak] * problem.fold.leak_growth(self._t)[0]
        ended, saved, delivered = (coefficients @ one[ends] for one in self._per_coefficient)
        return _in_a_year(ended, saved, delivered, estimated=True)

    def of_renewal(self, work: Work) -> WaterSaved:
        """By the leaks that it ends, and by its other loss of head."""
        ended, saved, delivered = (one[work.asset] for one in self._by_pipe)
        return _in_a_year(ended, saved, delivered, estimated=True)

    @cached_property
    def _surveys(self) -> list[SupplySurvey]:
        """For the losses that are saved, and for the water that is delivered."""
        run = self._run
        linearised = LinearisedRun(run.trace, run.flows)
        times = _DAYS_AHEAD if self._day else 1
        rates = (rate_of_losses(linearised), rate_of_deliveries(linearised))
        worths = (linearised.worth_if_repeated(rate, times) for rate in rates)
        problem = self._evaluator.problem
        return [SupplySurvey(problem, self._works, self._t, run, linearised, one) for one in worths]

    @property
    def _weights(self) -> list[Floats]:
        """Of a leak in each step, for the three figures of `WaterSaved`."""
        return [self._run.flows.weights[:, None], *(one.worth.of_leak for one in self._surveys)]

    @cached_property
    def _per_coefficient(self) -> list[Floats]:
        flows = self._run.flows
        given = np.maximum(flows.pressure, 0.0) ** flows.leaking.exponent
        return [(weights * given).sum(axis=0) for weights in self._weights]

    @cached_property
    def _by_pipe(self) -> list[Floats]:
        """Against the pipes as they were before the year's works."""
        run = self._run
        network = run.network
        before = self._planned.network.problem.pipework(
            [one for one in self._works if one.t < self._t], self._t
        )
        leaking = Leaking(network, before)
        figures = [
            leaking.lost_by_link(run.flows.pressure, weights)
            - run.flows.leaking.lost_by_link(run.flows.pressure, weights)
            for weights in self._weights
        ]
        flow = np.maximum(np.add(*run.hardest_flows), _LEAST_FLOW_M3S)
        per_metre = HeadLoss(network.formula, network.viscosity).per_metre
        now = run.pipework
        own_flow = np.maximum(run.hardest_flows[0], _LEAST_FLOW_M3S)
        ratio = per_metre(flow, before.diameter_mm, before.roughness) / per_metre(
            own_flow, now.diameter_mm, now.roughness
        )
        most = run.flows.mean(np.abs(run.trace.flow[:, : len(flow)]))
        for figure, survey in zip(figures[1:], self._surveys, strict=True):
            lost_without = survey.worth_of_friction * survey.friction_added(ratio[:, None])[:, 0]
            figure -= lost_without.clip(-most, most)
        return figures
