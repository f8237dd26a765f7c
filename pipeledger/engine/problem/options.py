"""Every work that a method may choose for each pipe, as matrices of pipes by options."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.problem.practice import is_too_narrow
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.recipe import Pin
from pipeledger.engine.problem.work_kinds import WORK_KINDS, Effect, Quote, WorkKind
from pipeledger.engine.problem.works import Work
from pipeledger.scenarios.catalog import Item
from pipeledger.store.terms import Action

KEPT = 0  # the option of leaving a pipe as it is
NO_DECISION = -1  # in `decision_of`, for a link to which nothing may be done


class Option(NamedTuple):
    """A kind of work, by its name, with one of its items."""

    action: str
    item: Item | None = None


class Options:
    """Every pipe shares one `list` of options, of which the first is to keep it as it is.

    A decision is a pipe, or a group of pipes that get the same option. `members` has each
    decision's links, `leader` the first of them, and `pipes` all of them in order.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.list = [Option(Action.KEEP.value)]
        self.kinds: dict[int, WorkKind] = {}  # of every option but the first
        for kind in WORK_KINDS:
            for item in kind.items(problem) if kind.is_offered(problem) else ():
                self.kinds[len(self.list)] = kind
                self.list.append(Option(kind.name, item))
        self.actions = np.array([option.action for option in self.list])
        self._having = {
            effect: np.array([False, *(kind.effect is effect for kind in self.kinds.values())])
            for effect in Effect
        }

        link_count = len(problem.network.link_ids)
        self.members = _decisions(problem)
        self.leader = np.array([group[0] for group in self.members], dtype=int)
        self.pipes = np.array([pipe for group in self.members for pipe in group], dtype=int)
        self.is_new = problem.assets.is_new[self.leader]
        sizes = [len(group) for group in self.members]
        self.decision_of = np.full(link_count, NO_DECISION)
        self.decision_of[self.pipes] = np.repeat(np.arange(len(self.members)), sizes)
        self._membership = csr_array(
            (np.ones(len(self.pipes)), (self.decision_of[self.pipes], self.pipes)),
            shape=(len(self.members), link_count),
        )
        # A quote depends on a pipe only through its bore, and a network has few different bores.
        self._bores, self.bore_of = np.unique(problem.network.diameter_mm, return_inverse=True)

    def by_decision(self, by_link: Floats) -> Floats:
        """Sum rows of links into rows of decisions."""
        if len(self.pipes) == len(self.members):
            return by_link[self.pipes]
        return self._membership @ by_link

    def having(self, effect: Effect) -> Bools:
        """Which options have this effect."""
        return self._having[effect]

    @cached_property
    def length(self) -> Floats:
        """The metres of pipe in each decision."""
        return self.by_decision(self.problem.network.length)

    @cached_property
    def quotes(self) -> dict[int, tuple[Quote, ...]]:
        """Each option's quotes in the order of `bore_of`, or just one if all bores get the same."""
        quotes = {}
        for option, kind in self.kinds.items():
            item = self.list[option].item
            by_bore = tuple(kind.quote(self.problem, item, bore) for bore in self._bores.tolist())
            quotes[option] = by_bore[:1] if len(set(by_bore)) == 1 else by_bore
        return quotes

    @cached_property
    def price(self) -> Floats:
        """What each option (columns) costs on each link (rows); infinite if it is not allowed."""
        problem = self.problem
        price = np.full((len(problem.network.link_ids), len(self.list)), np.inf)
        price[~problem.assets.is_new, KEPT] = 0.0
        priced_metres = problem.network.length * problem.assets.cost_factor
        for option, kind in self.kinds.items():
            per_metre = np.array([quote.price_per_m for quote in self.quotes[option]])
            if len(per_metre) > 1:
                per_metre = per_metre[self.bore_of]
            item = self.list[option].item
            sites = kind.sites(problem, item)
            if kind.lays_pipe and item and is_too_narrow(item.diameter_mm, problem.spec.practice):
                sites = sites & problem.pinned
            price[sites, option] = (per_metre * priced_metres)[sites]
        for pipe, pin in problem.pipe_pins.items():
            link = problem.network.link_number[pipe]
            price[link, ~self._meeting_pin(link, pin, np.isfinite(price[link]))] = np.inf
        return price

    @cached_property
    def decision_price(self) -> Floats:
        """The list price of each option (columns) for each decision (rows)."""
        return self.by_decision(self.price)

    @cached_property
    def conflicts(self) -> dict[str, Bools]:
        """For each action, the options that may not follow it on the same pipe."""
        return {
            earlier.name: np.array(
                [False, *(kind.conflicts_with(earlier) for kind in self.kinds.values())]
            )
            for earlier in WORK_KINDS
        }

    def material_of(self, option: int) -> str | None:
        """The material by which an option's work ages."""
        return None if option == KEPT else self.quotes[option][0].material

    def name_of(self, pipe: int, option: int) -> str | None:
        """The catalog item that prices an option on a pipe."""
        return None if option == KEPT else self._quote(pipe, option).item

    def find(self, work: Work) -> int | None:
        """The option that a work stands for, if there is one."""
        for option, (action, item) in enumerate(self.list):
            if action == work.action and (item is None or item.name == work.item):
                return option
        return None

    def work(self, pipe: int, option: int, t: int, length: float | None = None) -> Work:
        """An option as a work of year t, by default on the whole pipe."""
        quote = self._quote(pipe, option)
        if length is None:
            length = float(self.problem.network.length[pipe])
        return quoted_work(self.problem, self.list[option].action, quote, pipe, t, length)

    def works(self, decision: int, option: int, t: int) -> Iterable[Work]:
        """An option as a work on each pipe of a decision."""
        if option == KEPT:
            return ()
        return tuple(self.work(pipe, option, t) for pipe in self.members[decision])

    def _quote(self, pipe: int, option: int) -> Quote:
        quotes = self.quotes[option]
        return quotes[0] if len(quotes) == 1 else quotes[self.bore_of[pipe]]

    def _meeting_pin(self, link: int, pin: Pin, allowed: Bools) -> Bools:
        """Lining is priced by catalog size too, but an item alone means a pipe of it if it can."""
        is_named = [
            pin.names(action, self.name_of(link, option))
            for option, (action, _) in enumerate(self.list)
        ]
        meeting = allowed & np.array(is_named)
        laying = meeting & ~self.having(Effect.NEW_SURFACE)
        return laying if laying.any() else meeting


def quoted_work(
    problem: Problem, action: str, quote: Quote, pipe: int, t: int, length: float
) -> Work:
    """A work whose cost is the quote's price × its length × the pipe's `cost_factor`."""
    priced_metres = length * float(problem.assets.cost_factor[pipe])
    return Work(
        t=t,
        asset=pipe,
        action=action,
        item=quote.item,
        length=length,
        cost=quote.price_per_m * priced_metres,
        diameter_mm=quote.diameter_mm,
        roughness=quote.roughness,
        material=quote.material,
        rating=quote.rating,
    )


def new_pipes_at_their_widest(problem: Problem) -> list[Work]:
    """Works that lay every new pipe at its widest, at no cost, to let the water through."""
    kind = WORK_KINDS[Action.NEW]
    widest = kind.quote(problem, problem.study.catalog[-1], bore_mm=0.0)._replace(price_per_m=0.0)
    works = []
    for pipe in np.flatnonzero(problem.assets.is_new).tolist():
        t = int(problem.laid_in[pipe])
        length = float(problem.network.length[pipe])
        works.append(quoted_work(problem, kind.name, widest, pipe, t, length))
    return works


def _decisions(problem: Problem) -> list[list[int]]:
    assets = problem.assets
    members: dict[int | str, list[int]] = {}
    pipes: Ints = np.flatnonzero(assets.is_new | assets.is_existing)
    for pipe in pipes.tolist():
        members.setdefault(assets.group.get(pipe, pipe), []).append(pipe)
    return list(members.values())
