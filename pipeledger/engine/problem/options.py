"""What may be done to each pipe, at what price, and which pipes must be decided together."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pipeledger.arrays import Floats
from pipeledger.engine.evaluation.costs import bursts_ahead
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work
from pipeledger.scenarios.ageing import LINED
from pipeledger.scenarios.catalog import Item
from pipeledger.store.terms import Action

KEPT = 0


class Option(NamedTuple):
    action: str
    item: Item | None = None


class Options:
    """Every pipe shares one list of options, of which the first is to keep it as it is.

    A decision is a pipe or a group of pipes; `price[link, option]` is infinite where the option is not allowed.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        network, assets, catalog = problem.network, problem.assets, problem.study.catalog
        self.forbidden = np.isin(network.link_ids, list(problem.recipe.forbidden))
        actions = problem.spec.pipes.actions if assets.is_existing.any() else ()
        self.list = [Option(Action.KEEP)]
        self.list += [Option(Action.NEW, item) for item in catalog if assets.is_new.any()]
        self.list += [Option(Action.OMIT)] * bool(
            problem.spec.layout or (self.forbidden & assets.is_new).any()
        )
        self.list += [Option(Action.LINE)] * (Action.LINE in actions)
        self.list += [
            Option(action, item)
            for action in (Action.REPLACE, Action.PARALLEL)
            if action in actions
            for item in catalog
        ]
        self.actions = np.array([option.action for option in self.list])
        self._linings = [item for item in catalog if item.line_cost is not None]
        self._burst_changes: dict[int, Floats] = {}
        members: dict[object, list[int]] = {}
        for pipe in np.flatnonzero(assets.is_new | assets.is_existing).tolist():
            members.setdefault(assets.group.get(pipe, pipe), []).append(pipe)
        self.members = list(members.values())
        self.pipes = np.array([pipe for group in self.members for pipe in group], dtype=int)
        self.decision_of = np.full(len(network.link_ids), -1)
        self.decision_of[self.pipes] = np.repeat(
            np.arange(len(self.members)), [len(group) for group in self.members]
        )
        self.leader = np.array([group[0] for group in self.members], dtype=int)
        self.is_new = assets.is_new[self.leader]
        self._sum = csr_array(
            (np.ones(len(self.pipes)), (self.decision_of[self.pipes], self.pipes)),
            shape=(len(self.members), len(network.link_ids)),
        )

    def by_decision(self, by_link: Floats) -> Floats:
        """Sum rows of links into rows of decisions."""
        return by_link[self.pipes] if len(self.pipes) == len(self.members) else self._sum @ by_link

    @cached_property
    def length(self) -> Floats:
        return self.by_decision(self.problem.network.length)

    @cached_property
    def price(self) -> Floats:
        problem, network, assets = self.problem, self.problem.network, self.problem.assets
        price = np.full((len(network.link_ids), len(self.list)), np.inf)
        existing, new = assets.is_existing & ~self.forbidden, assets.is_new & ~self.forbidden
        metres = network.length * assets.cost_factor
        for column, (action, item) in enumerate(self.list):
            if item:
                allowed = {
                    Action.NEW: new,
                    Action.REPLACE: existing,
                    Action.PARALLEL: existing & problem.allows_parallel,
                }[Action(action)]
                price[allowed, column] = (
                    item.replace_cost if action == Action.REPLACE else item.cost
                ) * metres[allowed]
            elif action == Action.LINE:
                price[existing, column] = (self.lining[0] * metres)[existing]
            elif action == Action.OMIT:
                price[assets.is_new & (self.forbidden | bool(problem.spec.layout)), column] = 0.0
        price[~assets.is_new, KEPT] = 0.0
        if not problem.spec.pipes.allow_narrower:
            # In a snapshot, strangling a main that fills a tank raises pressure cheaply; over a day it does harm.
            widths = np.array(
                [
                    item.diameter_mm if action == Action.REPLACE and item else np.inf
                    for action, item in self.list
                ]
            )
            pinned = np.isin(network.link_ids, list(problem.recipe.pins))
            price[(widths < 0.9 * network.diameter_mm[:, None]) & ~pinned[:, None]] = np.inf
        for pipe, pin in problem.recipe.pins.items():
            link = network.link_number[pipe]
            price[
                link, [self.name_of(link, column) != pin.item for column in range(len(self.list))]
            ] = np.inf
            if len(same := np.flatnonzero(np.isfinite(price[link]))) > 1:
                # Lining is priced by catalog size too, but a pinned item means a pipe of it.
                price[link, same[self.actions[same] == Action.LINE]] = np.inf
        return price

    @cached_property
    def decision_price(self) -> Floats:
        return self.by_decision(self.price)

    @cached_property
    def lining(self) -> tuple[Floats, Floats, Floats]:
        """For each pipe: the price, the roughness and the position of the nearest size that can be lined."""
        sizes = np.array(
            [(i.diameter_mm, i.line_cost, i.line_roughness) for i in self._linings], dtype=float
        )
        nearest = np.abs(sizes[:, 0] - self.problem.network.diameter_mm[:, None]).argmin(axis=1)
        return sizes[nearest, 1], sizes[nearest, 2], nearest

    def burst_change(self, t: int) -> Floats:
        """The present value of the repairs that each option of year t adds; negative where it saves them."""
        problem, assets = self.problem, self.problem.assets
        if t not in self._burst_changes:
            old = np.zeros(len(assets.material))
            for index, material in enumerate(assets.materials):
                pipes = (assets.material == index) & assets.is_existing
                old[pipes] = bursts_ahead(problem, material, problem.age_at_start[pipes], t)
            fresh = {item.material for _, item in self.list if item}
            laid = {
                material: float(bursts_ahead(problem, material, np.array(-t), t))
                for material in fresh
            }
            added = np.array([laid[item.material] if item else 0.0 for _, item in self.list])
            saved = self.by_decision(old * problem.network.length)
            self._burst_changes[t] = np.outer(self.length, added) - np.outer(
                saved, self.actions == Action.REPLACE
            )
        return self._burst_changes[t]

    def name_of(self, pipe: int, option: int) -> str | None:
        action, item = self.list[option]
        return (
            self._linings[int(self.lining[2][pipe])].name
            if action == Action.LINE
            else item.name
            if item
            else None
        )

    def find(self, work: Work) -> int | None:
        """The option that a work stands for, if there is one."""
        for column, (action, item) in enumerate(self.list):
            if action == work.action and (item is None or item.name == work.item):
                return column
        return None

    def work(self, pipe: int, option: int, t: int, length: float | None = None) -> Work:
        (action, item), network = self.list[option], self.problem.network
        whole = float(network.length[pipe])
        length = whole if length is None else length
        if action == Action.OMIT:
            return Work(t, pipe, Action.OMIT, None, whole, 0.0, 0.0, 0.0)
        metres = length * float(self.problem.assets.cost_factor[pipe])
        if item is None:
            cost, roughness, diameter_mm = (
                float(v[pipe]) for v in (*self.lining[:2], network.diameter_mm)
            )
            return Work(
                t,
                pipe,
                Action.LINE,
                self.name_of(pipe, option),
                length,
                cost * metres,
                diameter_mm,
                roughness,
                LINED,
                math.inf,
            )
        cost = (item.replace_cost if action == Action.REPLACE else item.cost) * metres
        return Work(
            t,
            pipe,
            action,
            item.name,
            length,
            cost,
            item.diameter_mm,
            item.roughness,
            item.material,
            item.pressure_class,
        )

    def works(self, decision: int, option: int, t: int) -> Iterable[Work]:
        return (
            ()
            if option == KEPT
            else tuple(self.work(pipe, option, t) for pipe in self.members[decision])
        )
