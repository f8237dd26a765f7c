"""Choosing one option for each decision, so that the limits hold over some years."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.evaluation import costs
from pipeledger.engine.evaluation.hydraulics import Hydraulics
from pipeledger.engine.evaluation.snapshot import Snapshot, speed
from pipeledger.engine.optimisation.parallel_flow import PipePairs, divide_flow
from pipeledger.engine.problem.options import KEPT, Options
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work
from pipeledger.network.headloss import area, minor_loss
from pipeledger.network.state import Pipework, Section
from pipeledger.scenarios.ageing import LINED
from pipeledger.store.terms import Action

# For a split decision: its options, least head loss first, each with its share of the length.
Splits: TypeAlias = Mapping[int, tuple[tuple[int, float], ...]]
_ADDED_AT_ONCE = 3


class Table(NamedTuple):
    """What each link (rows) would physically be under each option (columns), in one year."""

    base: Pipework
    diameter_mm: Floats
    roughness: Floats
    parallel_mm: Floats
    parallel_roughness: Floats
    rating: Floats
    absent: Bools


@dataclass(frozen=True, eq=False)
class Trial:
    """A design solved in the active cases. `cost` is capital net of saved bursts and residual value."""

    choice: Ints
    states: list[Snapshot]
    capital: float
    cost: float
    energy: float
    shortfall: float
    splits: Splits = field(default_factory=dict)

    @property
    def total(self) -> float:
        return self.cost + self.energy

    def beats(self, other: "Trial | None") -> bool:
        if other is None:
            return True
        return is_better(self.shortfall, self.total, other.shortfall, other.total)


def is_better(shortfall: float, total: float, other_shortfall: float, other_total: float) -> bool:
    """Less shortfall wins, and at equal shortfall less cost. Differences within the solver's noise are none."""
    noise = 1e-5 * other_shortfall + 1e-4 * bool(shortfall and other_shortfall)
    if abs(shortfall - other_shortfall) > noise:
        return shortfall < other_shortfall
    return total < other_total - 1e-9 * abs(other_total) - 1e-6


class DesignSpace:
    """Works built in year `first` on top of `base`, that must hold in `years`.

    Only the `active` cases are solved for each trial; `activate` adds others when they turn out to bind.
    """

    def __init__(
        self,
        hydraulics: Hydraulics,
        options: Options,
        base: Sequence[Work],
        first: int,
        years: Sequence[int],
    ) -> None:
        self.hydraulics, self.options, self.base, self.first = (
            hydraulics,
            options,
            tuple(base),
            first,
        )
        self.problem = problem = hydraulics.problem
        self.network, self.headloss = problem.network, hydraulics.solver.headloss
        self.years = list(years)
        lead = min(max(first, problem.spec.horizon.lead_time), problem.years)
        self.built_in = np.where(
            options.is_new, np.maximum(problem.laid_in[options.leader], first), lead
        )
        for pipe, pin in problem.recipe.pins.items():
            if pin.t is not None:
                self.built_in[options.decision_of[self.network.link_number[pipe]]] = max(
                    pin.t, first
                )
        self._tables: dict[int, Table] = {}
        self.always_cold = False
        # Only a pumped source can trade works for energy; elsewhere the least cost is also the best fit.
        self.budget = np.inf if problem.source is None else float(problem.future.budgets[first])
        self._standing: Pipework | None = None
        self.active: dict[int, list[int]] = {t: [0] for t in (*self.lift_prices, self.years[-1])}

    def __reduce__(self) -> tuple[object, ...]:
        return DesignSpace.of, (self.problem, self.base, self.first, self.years)

    @staticmethod
    def of(
        problem: Problem, base: Sequence[Work], first: int, years: Sequence[int]
    ) -> "DesignSpace":
        return DesignSpace(Hydraulics(problem), Options(problem), base, first, years)

    @staticmethod
    def around(
        hydraulics: Hydraulics, options: Options, standing: Pipework, t: int, cases: list[int]
    ) -> "DesignSpace":
        """For weighing changes to the network as it stands in one year; the caller prices them."""
        space = DesignSpace(hydraulics, options, (), t, [t])
        space.built_in[:], space.active, space.budget, space._standing = (
            t,
            {t: cases},
            np.inf,
            standing,
        )
        space.price = space.cost = space.capital = np.zeros(options.decision_price.shape)
        return space

    @cached_property
    def price(self) -> Floats:
        """As paid. What the base has already done to a pipe rules some options out."""
        options = self.options
        price = options.decision_price.copy()
        for work in self.base:
            if (decision := options.decision_of[work.pipe]) >= 0:
                ruled_out = {
                    Action.PARALLEL: (Action.PARALLEL,),
                    Action.REPLACE: (Action.LINE,),
                    Action.LINE: (),
                }.get(Action(work.action), (Action.NEW, Action.OMIT))
                price[decision, np.isin(options.actions, ruled_out)] = np.inf
                if work.action in (Action.NEW, Action.OMIT):
                    price[decision, KEPT] = 0.0
        price[np.isinf(price).all(axis=1), KEPT] = 0.0
        return price

    @cached_property
    def capital(self) -> Floats:
        return self.price * self.problem.future.discount[self.built_in, None]

    @cached_property
    def cost(self) -> Floats:
        net = np.empty(self.price.shape)
        for t in np.unique(self.built_in).tolist():
            net[self.built_in == t] = self.cost_in(t)[self.built_in == t]
        return net

    def cost_in(self, t: int) -> Floats:
        """The present value of each option if built in year t, net of the bursts it saves and the value it leaves."""
        problem, allowed = self.problem, np.isfinite(self.price)
        net = np.where(allowed, self.price, 0.0) * (
            problem.future.discount[t] - costs.residual_share(problem, t)
        )
        return np.where(
            allowed, net + self.options.burst_change(t) if problem.spec.bursts else net, np.inf
        )

    @cached_property
    def allowed(self) -> Bools:
        """Omitting a pipe changes the layout, which no sizing move may do unless there is no other option."""
        allowed = np.isfinite(self.price)
        laid = allowed & (self.options.actions != Action.OMIT)
        return np.where(laid.any(axis=1, keepdims=True), laid, allowed)

    @cached_property
    def resistance(self) -> Floats:
        """Head loss at a common flow, which orders each decision's options."""
        links = np.arange(len(self.network.link_ids))
        flow = np.full(len(links), area(np.array(self.problem.study.catalog[0].diameter_mm)))
        return self.options.by_decision(self.losses(self.years[-1], flow, links)[0])

    @cached_property
    def lift_prices(self) -> dict[int, float]:
        """The present value of a metre of lift, gathered on a few years between which lift is interpolated."""
        problem = self.problem
        if problem.source is None:
            return {}
        years = range(self.years[0], self.years[-1] + 1)
        prices = np.array([costs.lift_price(problem, t, self._nominal_flow(t)).cost for t in years])
        prices *= problem.future.discount[years]
        paid = [t for t, price in zip(years, prices, strict=True) if price > 0] or [years[-1]]
        knots = (
            [paid[-1]]
            if self.same_every_year
            else sorted({paid[0], paid[len(paid) // 2], paid[-1]})
        )
        return {
            t: float(prices @ np.interp(years, knots, np.equal(knots, t).astype(float)))
            for t in knots
        }

    @property
    def money_per_metre(self) -> float:
        """What overspending weighs as much as a metre of shortfall."""
        return sum(self.lift_prices.values()) or 1.0

    def cheapest(self) -> Ints:
        """New pipes at their cheapest size, and the others as they are."""
        return np.where(self.allowed, self.price, np.inf).argmin(axis=1)

    def neighbours(self, choice: Ints) -> tuple[Ints, Ints]:
        """The next option up and the next down for each decision, or -1."""
        up, down = self._ladders
        return up[np.arange(len(choice)), choice], down[np.arange(len(choice)), choice]

    def beside_option(self, decision: int, option: int) -> tuple[int, int]:
        up, down = self._ladders
        return int(up[decision, option]), int(down[decision, option])

    def beside(self, choice: Ints, reach: int) -> Bools:
        """Each decision's option, those up to `reach` steps from it, and keeping the pipe as it is."""
        rows = np.arange(len(choice))
        offered = np.zeros(self.allowed.shape, dtype=bool)
        offered[:, KEPT] = self.allowed[:, KEPT]
        for ladder in self._ladders:
            edge = choice
            for _ in range(reach):
                edge = np.where(ladder[rows, edge] >= 0, ladder[rows, edge], edge)
                offered[rows, edge] = True
        offered &= self.allowed[rows, choice, None]
        offered[rows, choice] = True
        return offered

    def assess(self, choice: Ints, splits: Splits | None = None, cold: bool = False) -> Trial:
        splits, states, energy = splits or {}, [], 0.0
        for t, active in self.active.items():
            cases = self.problem.cases(t)
            solved = self.hydraulics.solve(
                self.pipework(choice, t, splits),
                t,
                [cases[i] for i in active],
                cold or self.always_cold,
            )
            energy += self.lift_price(solved[0]) * costs.lift_of(self.problem, solved[0])
            states += solved
        capital, cost = (
            self._sum(self.capital, choice, splits),
            self._sum(self.cost, choice, splits),
        )
        shortfall = sum(state.shortfall for state in states)
        if self.budget < np.inf:
            shortfall += (
                max(self._sum(self.price, choice, splits) - self.budget - 0.005, 0.0)
                / self.money_per_metre
            )
        return Trial(choice, states, capital, cost, energy, shortfall, splits)

    def lift_price(self, first: Snapshot) -> float:
        """Of the state's year, for the flow that the source really gives."""
        price, source = self.lift_prices.get(first.t, 0.0), self.problem.spec.source
        if not price or source is None or source.head_cost is not None or self.hydraulics.rigid:
            return price
        return (
            price * costs.source_flow(self.problem, first) / max(self._nominal_flow(first.t), 1e-12)
        )

    def activate(self, trial: Trial) -> bool:
        """Solve the other years and cases, and add those that fail or that set the source's head."""
        years = self.years[-1:] if self.same_every_year else self.years
        if len(years) == 1 and len(self.active[years[0]]) == len(self.problem.cases(years[0])):
            return False
        heads = {state.t: state.source_head for state in trial.states}
        # The last and the first year are nearly always the ones that bind, so the rest wait for them to pass.
        for t in dict.fromkeys([years[-1], *self.active, *years]):
            states = self.hydraulics.solve(
                self.pipework(trial.choice, t, trial.splits), t, self.problem.cases(t)
            )
            active = self.active.get(t, [])
            known = {state.case: state.shortfall for state in trial.states}
            binding = [
                i
                for i, s in enumerate(states)
                if s.shortfall > 1.001 * known.get(s.case, 0.0) and i not in active
            ]
            binding.sort(key=lambda i: -states[i].shortfall)
            if (head := heads.get(t)) is not None and (states[0].source_head or 0.0) > head + 1e-3:
                binding.insert(
                    0,
                    min(
                        range(len(states)), key=lambda i: states[i].low_margins.min(initial=np.inf)
                    ),
                )
            if set(binding) - set(active):
                self.active[t] = list(dict.fromkeys([*(active or [0]), *binding[:_ADDED_AT_ONCE]]))
                return True
        return False

    def pipework(self, choice: Ints, t: int, splits: Splits | None = None) -> Pipework:
        table, options = self.table(t), self.options
        column = np.zeros(len(self.network.link_ids), dtype=int)
        column[options.pipes] = choice[options.decision_of[options.pipes]]
        sections = {
            p: s
            for p, s in table.base.sections.items()
            if options.actions[column[p]] in (Action.KEEP, Action.PARALLEL)
        }
        for decision, parts in (splits or {}).items():
            for pipe in options.members[decision]:
                ordered = _works_first(parts)
                column[pipe] = ordered[0][0]
                sections[pipe] = tuple(
                    Section(s, table.diameter_mm[pipe, o], table.roughness[pipe, o])
                    for o, s in ordered
                )
        at = np.arange(len(column)) * len(options.list) + column
        diameter_mm, roughness, parallel_mm, parallel_roughness, rating, absent = (
            values.take(at) for values in table[1:]
        )
        for decision, parts in (splits or {}).items():
            pipes = options.members[decision]
            rating[pipes] = table.rating[np.ix_(pipes, [option for option, _ in parts])].min(axis=1)
        return Pipework(
            diameter_mm,
            roughness,
            table.base.length_factor,
            parallel_mm,
            parallel_roughness,
            rating,
            absent,
            sections,
        )

    def table(self, t: int) -> Table:
        """Kept for the active years. (A caching wrapper would tie a knot that keeps each space's arrays alive.)"""
        if t not in self._tables:
            self._tables = {
                year: table for year, table in self._tables.items() if year in self.active
            }
            self._tables[t] = self._table(t)
        return self._tables[t]

    def losses(self, t: int, flow: Floats, links: Ints) -> tuple[Floats, Floats, Floats]:
        """Head loss, friction per metre and velocity of some links under every option, at the given flows."""
        table, network, flow = self.table(t), self.network, np.abs(flow)[:, None]
        diameter_mm, parallel_mm = table.diameter_mm[links], table.parallel_mm[links]
        pairs = PipePairs(
            length_m=(network.length * table.base.length_factor)[links, None],
            minor_loss_coefficient=network.minor_loss[links, None],
            diameter_mm=diameter_mm,
            roughness=table.roughness[links],
            parallel_mm=parallel_mm,
            parallel_roughness=table.parallel_roughness[links],
        )
        friction, share = divide_flow(self.headloss, flow, pairs)
        loss = friction * pairs.length_m
        if table.base.sections:
            every = np.zeros(len(network.link_ids))
            every[links] = flow[:, 0]
            loss[:, KEPT] *= (
                self.hydraulics.solver.equivalent_length_factor(table.base, every)
                / table.base.length_factor
            )[links]
        if network.minor_loss.any():
            loss += minor_loss(network.minor_loss[links, None], flow * share, diameter_mm)
        return loss, friction, speed(flow * share, flow * (1 - share), diameter_mm, parallel_mm)

    def works_on(self, decision: int, choice: Ints, splits: Splits) -> Iterable[Work]:
        t, options = int(self.built_in[decision]), self.options
        if decision not in splits:
            return options.works(decision, int(choice[decision]), t)
        return [
            options.work(pipe, option, t, share * float(self.network.length[pipe]))
            for pipe in options.members[decision]
            for option, share in splits[decision]
            if option != KEPT
        ]

    def works(self, choice: Ints, splits: Splits | None = None) -> list[Work]:
        decided = sorted({*np.flatnonzero(choice).tolist(), *(splits or {})})
        return [
            *self.base,
            *(
                work
                for decision in decided
                for work in self.works_on(decision, choice, splits or {})
            ),
        ]

    def choice_of(self, works: Iterable[Work]) -> Ints:
        """The allowed whole-pipe design nearest to some works: of a split pipe, its first section."""
        choice, options = self.cheapest(), self.options
        own = [work for work in works if work not in self.base]
        for _, work in sorted(enumerate(own), key=lambda entry: (entry[1].t, -entry[0])):
            decision, option = options.decision_of[work.pipe], options.find(work)
            if decision >= 0 and option is not None and np.isfinite(self.price[decision, option]):
                choice[decision] = option
        return choice

    @cached_property
    def _ladders(self) -> tuple[Ints, Ints]:
        """From each option: the cheapest that loses less head, and the best that costs less."""
        up, down = np.full((2, *self.cost.shape), -1)
        for option in range(self.cost.shape[1]):
            better = self.allowed & (
                self.resistance < self.resistance[:, option, None] * (1 - 1e-9)
            )
            cheaper = self.allowed & (self.cost < self.cost[:, option, None])
            up[:, option] = np.where(
                better.any(axis=1), np.where(better, self.cost, np.inf).argmin(axis=1), -1
            )
            down[:, option] = np.where(
                cheaper.any(axis=1), np.where(cheaper, self.resistance, np.inf).argmin(axis=1), -1
            )
        return up, down

    @cached_property
    def same_every_year(self) -> bool:
        settled = (
            max([*self.built_in.tolist(), *(work.t for work in self.base)], default=0)
            <= self.years[0]
        )
        return self.problem.stationary and settled

    def _nominal_flow(self, t: int) -> float:
        loading = self.problem.loading(t, self.problem.cases(t)[0])
        return float(self.network.demand_at(loading.time) @ loading.scale) + sum(
            loading.extra.values()
        )

    @staticmethod
    def _sum(matrix: Floats, choice: Ints, splits: Splits) -> float:
        values = matrix[np.arange(len(choice)), choice]
        for decision, parts in splits.items():
            values[decision] = sum(share * matrix[decision, option] for option, share in parts)
        return float(values.sum())

    def _table(self, t: int) -> Table:
        problem, options, network = self.problem, self.options, self.network
        base = self._standing or problem.pipework(self.base, t)
        own = (
            base.diameter_mm,
            base.roughness,
            base.parallel_mm,
            base.parallel_roughness,
            base.rating,
            base.absent,
        )
        table = Table(
            base, *(np.repeat(values[:, None], len(options.list), axis=1) for values in own)
        )
        built_in = self.built_in[options.decision_of[options.pipes]]
        for built in np.unique(built_in[built_in <= t]).tolist():
            pipes = options.pipes[built_in == built]
            for column, (action, item) in enumerate(options.list):
                at = (pipes, column)
                if action == Action.LINE:
                    table.roughness[at] = problem.aged(
                        options.lining[1][pipes], network.diameter_mm[pipes], LINED, built, t
                    )
                elif action == Action.OMIT:
                    table.absent[at], table.diameter_mm[at] = (
                        True,
                        np.maximum(base.diameter_mm[pipes], 100.0),
                    )
                elif item:
                    roughness = problem.laid_roughness(
                        item.roughness, item.diameter_mm, item.material, built, t
                    )
                    if action == Action.PARALLEL:
                        table.parallel_mm[at], table.parallel_roughness[at] = (
                            item.diameter_mm,
                            roughness,
                        )
                    else:
                        table.diameter_mm[at], table.roughness[at], table.absent[at] = (
                            item.diameter_mm,
                            roughness,
                            False,
                        )
                    table.rating[at] = item.pressure_class
        return table


def _works_first(parts: tuple[tuple[int, float], ...]) -> list[tuple[int, float]]:
    """The order of `Problem.pipework`, in which a pipe's fittings stay with its first renewed section."""
    return sorted(parts, key=lambda part: part[0] == KEPT)
