"""What a year's run shows of where water is short or lost, by which actions propose moves."""

from collections.abc import Callable, Iterator, Sequence, Set
from functools import cache, cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools, Floats
from pipeledger.engine.evaluation.extended_period import ExtendedPeriodResult
from pipeledger.engine.evaluation.requirements.source_limits import source_limits
from pipeledger.engine.evaluation.requirements.timetables import spare_flows
from pipeledger.engine.problem.cases import LITRES_PER_M3
from pipeledger.engine.problem.equipment_kinds import EquipmentKind, Offer
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.sites import equipment_work
from pipeledger.engine.problem.works import Work, equipment_asset, equipment_by, equipment_of
from pipeledger.engine.search.core.move_estimates import response_to_change
from pipeledger.network.adjoint import LinearisedRun, Worth
from pipeledger.network.graph import bridges
from pipeledger.network.pump_range import head_at, last_flow
from pipeledger.scenarios.catalog import Item
from pipeledger.scenarios.equipment import Machine

_SITES_TRIED = 12
_NEWTON_ROUNDS = 4
_WEIGHT_OF_LATER_YEARS = 0.75
_FED_FROM_SHARE = 0.3  # of the fall of head at a pipe's outlet
_FLOWS_TRIED = 200  # along a pump's curve
_SHARE_OF_SOURCE_LIMIT = 0.98  # the rest is for the other days, and for leaks that lie elsewhere
_STEPS_FOR_LEVERAGE = 4
_MOST_LEVERAGE = 1 - 1e-6
_MOST_LEVERAGE_IN_A_LOOP = 0.95
_ALIKE_WITHIN_SHARE = 0.15
_LEAST_FLOW_M3S = 1e-5


class Move(NamedTuple):
    """Works to try together, and about what they would gain. Some `ration` the water.

    One that `may_be_cut` is a stage of a main, which is as long as the year's means allow.
    """

    works: tuple[Work, ...]
    promise: float
    rations: bool = False
    may_be_cut: bool = False


class SupplySurvey:
    """For works of year t, on top of a `plan` that gives the `run`. Links are that run's.

    A work must gain `price_of_money` for each unit that it costs.
    """

    def __init__(
        self,
        problem: Problem,
        plan: Sequence[Work],
        t: int,
        run: ExtendedPeriodResult,
        linearised: LinearisedRun,
        worth: Worth,
    ) -> None:
        self.problem = problem
        self.plan = plan
        self.t = t
        self.run = run
        self.network = run.network
        self.trace = run.trace
        self.linearised = linearised
        self.worth = worth
        self.worth_when_ample = worth  # once the tanks lack nothing, as in later years
        self.price_of_money = 0.0
        self.committed: Set[Work] = frozenset()
        self.is_mending = False  # a pump's hours may then only be cut, so that the mending ends
        self._in_force = {work.asset: work for work in equipment_by(plan, t)}

    def work(self, offer: Offer, item: Machine | Item | None, setting: str | None = None) -> Work:
        """An offer as a work of the year."""
        return equipment_work(offer, item, setting, self.t, self.problem.network)

    def in_force(self, action: str, site: str) -> Work | None:
        """The plan's latest work of an action at a site."""
        return self._in_force.get(equipment_asset(action, site))

    def setting_at(self, offer: Offer) -> str | None:
        """That of the plan's latest such work."""
        work = self.in_force(offer.action, offer.at)
        return equipment_of(work).setting if work else None

    def flow(self, link: int) -> Floats:
        """By step, in m³/s."""
        return self.trace.flow[:, link]

    def lift(self, link: int) -> Floats:
        """By step, the rise of head from a link's start to its end."""
        return self._head[:, self.network.end[link]] - self._head[:, self.network.start[link]]

    @cached_property
    def _head(self) -> Floats:
        """EPANET's own means nothing where no water arrives."""
        return self.run.flows.pressure + self.network.elevation

    @cached_property
    def _drop(self) -> Floats:
        drop = np.abs(self._head[:, self.network.start] - self._head[:, self.network.end])
        return np.asarray(drop * np.abs(self._direction))

    def worth_of_flow(self, link: int) -> Floats:
        """By step, what 1 m³/s more from a link's start to its end would gain."""
        of_inflow = self.worth.of_inflow
        return of_inflow[:, self.network.end[link]] - of_inflow[:, self.network.start[link]]

    @cached_property
    def _direction(self) -> Floats:
        flow = self.trace.flow[:, : len(self.network.link_ids)]
        return np.sign(flow) * (np.abs(flow) > _LEAST_FLOW_M3S)

    @cached_property
    def worth_of_throttling(self) -> Floats:
        """By link, what a metre that is lost all through the run would gain."""
        return np.asarray((self.worth.of_loss * self._direction).sum(axis=0))

    @cached_property
    def worth_of_friction(self) -> Floats:
        """By link, what twice its own loss of head would gain, now and in later years alike."""
        of_loss = self.worth.of_loss + _WEIGHT_OF_LATER_YEARS * (
            self.worth_when_ample.of_loss - self.worth.of_loss
        )
        return np.asarray((of_loss * self._direction * self._drop).sum(axis=0))

    @cached_property
    def _typical_steps(self) -> list[int]:
        """Some in which most water is delivered."""
        flows = self.run.flows
        volumes = flows.weights * flows.taken.sum(axis=1)
        return sorted(self.linearised.steps, key=lambda step: -volumes[step])[:_STEPS_FOR_LEVERAGE]

    @cached_property
    def leverage(self) -> Floats:
        """By link, the share of an extra loss that shows across it. It is less than 1 in a loop."""
        by_step = [self.linearised.steps[step].leverages() for step in self._typical_steps]
        mean = np.mean(by_step or [np.ones(len(self.network.link_ids))], axis=0)
        return np.asarray(
            np.where(self.is_bridge, _MOST_LEVERAGE, mean.clip(max=_MOST_LEVERAGE_IN_A_LOOP))
        )

    @cached_property
    def is_bridge(self) -> Bools:
        """The links that some node cannot do without."""
        network = self.network
        return bridges(network.start, network.end, ~network.closed, network.sources)

    def friction_added(self, ratio: Floats) -> Floats:
        """For each link (rows), if it lost so many times as much head at the same flow.

        It is the loss that would do as much to the rest of the network, as a multiple of its own.
        """
        exponent = self.linearised.exponent
        ones = np.ones((len(ratio), 1))
        return response_to_change(
            flow=ones,
            drop=ones,
            loss=ratio,
            conductance=ones / exponent,
            leverage=self.leverage[:, None],
            exponent=exponent,
            rounds=_NEWTON_ROUNDS,
        ).equivalent_loss

    @cached_property
    def metres_to_shut(self) -> Floats:
        """By link, about the loss at which its water would all take other ways."""
        drop = self.run.flows.mean(self._drop)
        return np.asarray(self.linearised.exponent * drop / (1 - self.leverage))

    def sites(
        self, kind: EquipmentKind, offer: Offer, promise: Floats
    ) -> Iterator[tuple[int, Offer]]:
        """An offer at its own pipe or, if it is for anywhere, at the few that promise most."""
        problem = self.problem
        names = problem.network.link_ids
        pipes = (
            [problem.network.link_number[offer.site]] if offer.site else self._best_pipes(promise)
        )
        taken = {work.name(problem.network) for work in equipment_by(self.plan)}
        suited = (
            pipe
            for pipe in pipes
            if names[pipe] not in taken
            and not kind.objection_to(names[pipe], problem.study, problem.network)
        )
        return ((pipe, offer._replace(site=names[pipe])) for pipe in islice(suited, _SITES_TRIED))

    def _best_pipes(self, promise: Floats) -> Iterator[int]:
        """Those that promise anything, best first. Of pipes in a row, only the best."""
        flow = np.abs(self.run.flows.link_flow)
        seen: list[Floats] = []
        promise = np.where(self.network.is_pipe, promise, 0.0)[
            : int(self.problem.network.is_pipe.sum())
        ]
        for pipe in np.argsort(-promise, kind="stable")[: int((promise > 0).sum())].tolist():
            traits = np.array([flow[pipe], self.worth_of_throttling[pipe]])
            if not any(np.allclose(traits, other, _ALIKE_WITHIN_SHARE, 0.0) for other in seen):
                seen.append(traits)
                yield pipe

    def pressure_needed_after(self, pipe: int, outlet: int) -> float:
        """The least at a pipe's outlet with which all the customers that it feeds have theirs."""
        flows = self.run.flows
        least = self.run.limits.least_by_node(len(self.network.node_ids), np.nan)
        needed = 0.0
        for step in self._typical_steps:
            falls = (
                -self._direction[step, pipe]
                * self.linearised.steps[step].heads(np.array([pipe]))[:, 0]
            )
            is_fed = (
                (falls > _FED_FROM_SHARE * falls[outlet]) & np.isfinite(least) & (falls[outlet] > 0)
            )
            spare = (flows.pressure[step] - least)[is_fed].min(initial=flows.pressure[step, outlet])
            needed = max(needed, float(flows.pressure[step, outlet] - spare))
        return needed

    def flows_with(self, pump: int, curve: Floats) -> Floats:
        """By step, about what a pump of that curve would give, in m³/s, if it were on."""
        flows = np.linspace(0.0, last_flow(curve), _FLOWS_TRIED)
        resisting = self._stiffness(pump)[:, None] * (flows - self.flow(pump)[:, None])
        spare = head_at(curve, flows) - self.lift(pump)[:, None] - resisting
        return np.asarray(flows[(spare > 0).sum(axis=1).clip(max=len(flows) - 1)])

    def overdraws(self, link: int) -> bool:
        """Whether it ever takes more than its source may give."""
        return bool(self.flow(link).max() > self.most_from(link))

    def dead_headed(self, link: int) -> Bools:
        """The steps in which it is a pump that is on, and has nowhere for its water to go."""
        is_idle = spare_flows(self.trace, np.array([link]))[:, 0] < 0
        return is_idle & (self.trace.seconds > 0) & (link in self.network.pump_curves)

    def most_from(self, pump: int) -> float:
        """The m³/s to plan on from a pump, if it draws from a source that has a limit."""
        sources, limits = source_limits(self.problem, self.t)
        name = self.network.node_ids[self.network.start[pump]]
        own = limits[[self.problem.network.node_ids[source] == name for source in sources]]
        return _SHARE_OF_SOURCE_LIMIT * float(own.min(initial=np.inf)) / LITRES_PER_M3

    @cached_property
    def _stiffness(self) -> Callable[[int], Floats]:
        return cache(self.linearised.stiffness)
