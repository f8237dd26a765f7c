"""Putting works that no method chose, a planner's own or another run's, to a problem's prices."""

from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter

import numpy as np

from pipeledger.engine.problem.equipment_kinds import EQUIPMENT_KINDS
from pipeledger.engine.problem.options import quoted_work
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.sites import equipment_work
from pipeledger.engine.problem.work_kinds import WORK_KINDS, Effect, WorkKind
from pipeledger.engine.problem.works import WHOLE_WITHIN_M, Work, equipment_of, on_pipes
from pipeledger.errors import InputError, listed
from pipeledger.scenarios.catalog import Item
from pipeledger.store.events import WorkRecord


class Pricer:
    """Prices works in order of year, each for the pipe as those before it have left it."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._on_pipe: dict[int, tuple[Work, ...]] = {}
        self._markets: dict[int, Problem] = {}

    def market_of(self, t: int) -> Problem:
        """The problem as it stood when a work of year t is ordered, whose prices that work pays."""
        if t not in self._markets:
            self._markets[t] = self.problem.as_of(max(self.problem.order_year(t), 0))
        return self._markets[t]

    def price(
        self, kind: WorkKind, item: Item | None, pipe: int, t: int, length: float
    ) -> list[Work]:
        """One work; or, for a new surface over lengths of several bores, one for each bore."""
        standing = self.problem.fold.standing(pipe, self._on_pipe.get(pipe, ()))
        covered = standing.next_in_line(length) or standing.segments
        length_by_bore: dict[float, float] = {}
        for segment in covered:
            before = length_by_bore.get(segment.diameter_mm, 0.0)
            length_by_bore[segment.diameter_mm] = before + segment.length
        if kind.effect is not Effect.NEW_SURFACE or len(length_by_bore) == 1:
            length_by_bore = {covered[0].diameter_mm: length}
        market = self.market_of(t)
        works = []
        for bore_mm, metres in length_by_bore.items():
            quote = kind.quote(market, item, bore_mm)
            works.append(quoted_work(market, kind.name, quote, pipe, t, metres))
        return self.keep(*works)

    def keep(self, *works: Work) -> list[Work]:
        """Take works at the price that they have."""
        for work in works:
            self._on_pipe[work.asset] = (*self._on_pipe.get(work.asset, ()), work)
        return list(works)


def recorded_works(
    problem: Problem, records: Iterable[WorkRecord], reprice: bool = False
) -> list[Work]:
    """A run's works, less those beyond this problem's horizon.

    With `reprice`, each work that the problem offers takes that problem's price and item.
    """
    works = [work_in(problem, record) for record in records]
    works = [work for work in works if work.t <= problem.years]
    return repriced(problem, works) if reprice else works


def work_in(problem: Problem, record: WorkRecord) -> Work:
    """Raises an error if it does not fit the problem."""
    network = problem.network
    if record.pipe is None:
        kind = EQUIPMENT_KINDS[record.action]
        if objection := kind.objection_to(record.asset, problem.study, network, record.length_m):
            raise InputError(f"These works do not fit {network.inp.name}: {objection}")
    elif record.pipe not in network.link_number:
        raise InputError(
            f"{network.inp.name} has no pipe '{record.pipe}', so these works do not fit it."
        )
    work = Work.of(record, network, problem.start_year)
    if is_barred_parallel(problem, record):
        raise InputError(
            f"This future allows no parallel main beside '{record.pipe}'. Add it to pipes.actions."
        )
    if work.t < 0:
        raise InputError(
            f"The work on '{record.asset}' is from {record.year}, before this horizon starts."
        )
    return work


def is_barred_parallel(problem: Problem, record: WorkRecord) -> bool:
    """Whether it is a parallel main beside a pipe where the problem allows none."""
    if record.pipe is None or WORK_KINDS[record.action].effect is not Effect.PARALLEL_MAIN:
        return False
    return not problem.allows_parallel[problem.network.link_number[record.pipe]]


def check_works_fit(problem: Problem, works: Sequence[Work]) -> None:
    """Raise an error if works that were made for another problem are no whole plan for this."""
    network = problem.network
    works = on_pipes(works)
    for work in works:
        length = float(network.length[work.asset])
        if work.length > length + WHOLE_WITHIN_M:
            unit = problem.units.length
            raise InputError(
                f"'{network.link_ids[work.asset]}' is {unit.text(length)} long in "
                f"{network.inp.name}, so a work of {unit.text(work.length)} does not fit it."
            )
    is_unsized = problem.assets.is_new.copy()
    is_unsized[[work.asset for work in works]] = False
    if is_unsized.any():
        names = listed([network.link_ids[pipe] for pipe in np.flatnonzero(is_unsized)])
        raise InputError(f"This future has new pipes for which the plan has no size: {names}.")


def _with_each_item(problem: Problem, work: Work) -> Iterator[Work]:
    """Some equipment with each item that is on offer for it, at the problem's prices."""
    spec = equipment_of(work)
    for offer in problem.offers_at(spec.site, work.action):
        same_route = offer._replace(length=work.length)
        for item in offer.items or [None]:
            yield equipment_work(same_route, item, spec.setting, work.t, problem.network)


def repriced(problem: Problem, works: Sequence[Work]) -> list[Work]:
    """Each work that the problem offers, at that problem's price and with its item.

    One that is already built or ordered keeps its own.
    """
    pricer = Pricer(problem)
    priced = []
    for work in sorted(works, key=attrgetter("t")):
        market = pricer.market_of(work.t)
        if work.status:
            priced += pricer.keep(work)
            continue
        if work.equipment:
            on_offer = (one for one in _with_each_item(market, work) if one.item == work.item)
            priced.append(next(on_offer, work))
            continue
        kind = WORK_KINDS[work.action]
        items = kind.items(market) if kind.is_offered(market) else ()
        same_item = [item for item in items if item is None or item.name == work.item]
        if same_item:
            priced += pricer.price(kind, same_item[0], work.asset, work.t, work.length)
        else:
            priced += pricer.keep(work)
    return priced


def one_item_down(problem: Problem, work: Work) -> Work | None:
    """Some equipment with the dearest item on offer that is cheaper than its own, if any is."""
    cheaper = (one for one in _with_each_item(problem, work) if one.cost < work.cost)
    return max(cheaper, key=attrgetter("cost"), default=None)
