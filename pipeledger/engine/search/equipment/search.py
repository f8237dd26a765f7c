"""The search among schemes: equipment outside, the pipes sized inside it, and settings tuned last.

Throughout, a limit may be missed at a price for each metre, which is a share of the total.
"""

from collections.abc import Sequence
from typing import NamedTuple

from pipeledger.engine.problem.equipment_kinds import EQUIPMENT_KINDS
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runtime.attempt_pool import AttemptPool
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.method import Task
from pipeledger.engine.search.equipment import changes
from pipeledger.engine.search.equipment.attempts import Size, Worker
from pipeledger.engine.search.equipment.effort import EquipmentBudget
from pipeledger.engine.search.equipment.equipment_evaluator import EquipmentEvaluator
from pipeledger.engine.search.equipment.rounds import burden_of, play_rounds, size_each
from pipeledger.engine.search.equipment.scheme import Judged, Scheme
from pipeledger.engine.search.equipment.standings import Findings, Standings
from pipeledger.engine.search.equipment.tuning import Tuner

_POLICY_PRICE = 4e-3
_USUAL_PRICE = 0.2
_LAST_RESORT_PRICES = (5.0, 500.0)
# Where controls are tuned, rounds are played only if this share of the total is at stake in them.
_BURDEN_WORTH_ROUNDS = 0.2
# Shares of the time that is left.
_TIME_FOR_POLICIES = 0.2
_TIME_FOR_ROUNDS_BEFORE_CONTROLS = 0.4
_TIME_FOR_ROUNDS = 0.75
_TIME_TO_TUNE = 0.88


class Finalists(NamedTuple):
    """The schemes that were sized, best first, and the `price` at which to weigh their misses."""

    schemes: list[Judged]
    price: float


def search_schemes(
    evaluator: EquipmentEvaluator,
    starts: Sequence[Scheme],
    budget: EquipmentBudget,
    seed: int,
    clock: Clock,
    is_tuned: bool = False,
) -> Findings[Finalists]:
    """Search from the best of some schemes. The first must be one that EPANET takes.

    If that `is_tuned`, no other way of running the network is tried from scratch.
    """
    worker = Worker(evaluator, budget)
    pool = AttemptPool(worker, clock, lag=budget.lag)
    checked = (evaluator.checked(_with_pins(worker, scheme), ()) for scheme in starts)
    first, *others = (solved.judged for solved in checked if solved)
    standings = Standings(worker, pool, first, seed)
    standings.set_price(_USUAL_PRICE)
    yield first
    with pool.kept_open():
        best = yield from _searched(standings, others, is_tuned, clock)
    standings.set_price(_USUAL_PRICE)
    rivals = [judged for judged in standings.sized.values() if judged]
    rivals.sort(key=lambda judged: judged.merit(standings.price))
    by_equipment: dict[object, Judged] = {}
    for judged in (best, *rivals):
        by_equipment.setdefault(judged.scheme.equipment, judged)
    return Finalists(list(by_equipment.values()), standings.price)


def _searched(
    standings: Standings, others: Sequence[Judged], is_tuned: bool, clock: Clock
) -> Findings[Judged]:
    controls = standings.controls
    if others:
        # The first start is sized before another takes its place, so that it is a finalist too.
        yield from size_each(standings, [standings.best.scheme], clock)
    for judged in others:
        yield from standings.offer(judged)
    if controls and not is_tuned:
        yield from _choose_policy(standings, clock.share(_TIME_FOR_POLICIES))
    if not controls or _is_worth_rounds(standings):
        share = _TIME_FOR_ROUNDS_BEFORE_CONTROLS if controls else _TIME_FOR_ROUNDS
        yield from play_rounds(standings, _USUAL_PRICE, clock.share(share))
    tuner = Tuner(standings)
    yield from tuner.tune(clock.share(_TIME_TO_TUNE))
    return (yield from _settled(standings, tuner, clock))


def _is_worth_rounds(standings: Standings) -> bool:
    """Equipment shows its worth only once a timetable is made for it, as it is in a round."""
    offers = standings.options.offers
    is_retuned = any(EQUIPMENT_KINDS[offer.action].is_retuned for offer in offers)
    if is_retuned and any(offer.items for offer in offers):
        return True
    return burden_of(standings) > _BURDEN_WORTH_ROUNDS * abs(standings.best.total)


def least_works(task: Task, chooses_years: bool) -> list[Work]:
    """Those that are committed, and those that the planner has pinned."""
    problem = task.problem
    evaluator = EquipmentEvaluator(problem, task.committed, task.first, not chooses_years)
    budget = EquipmentBudget.for_problem(problem.solve_cost, len(problem.network.link_ids), 0.0)
    bare = Scheme((), tuple(evaluator.space.cheapest().tolist()))
    return evaluator.works(_with_pins(Worker(evaluator, budget), bare))


def _with_pins(worker: Worker, scheme: Scheme) -> Scheme:
    """Each pin is met in the first way that it can be. The search may then find a better."""
    options = worker.options
    solved = worker.evaluator.checked(scheme, ()) if options.problem.equipment_pins else None
    for ways in changes.pinned(options, solved) if solved else ():
        if not any(work in scheme.equipment for way in ways for work in way.add):
            met = (options.changed(scheme, way) for way in ways)
            scheme = next(
                (one for one in met if one and worker.evaluator.equipped(one.equipment)), scheme
            )
    return scheme


def _choose_policy(standings: Standings, clock: Clock) -> Findings[None]:
    """Size the pipes for each way of running the network, with every precaution taken.

    From a scheme that nearly holds, what is not needed is soon found. From one whose tanks run dry,
    any change seems to help.
    """
    options = standings.options
    standings.set_price(_POLICY_PRICE)
    start = standings.best.scheme
    start = options.changed(start, changes.precautions(options, start)) or start
    ways = (way for controls in standings.controls for way in controls.policies())
    schemes = [options.changed(start, way) or start for way in ways]
    yield from size_each(standings, [*schemes, start], clock)

    # Tuning passes through schemes that fail, so one that holds is kept to fall back on.
    nearest = min(
        filter(None, standings.sized.values()), key=lambda one: one.lack_of_service, default=None
    )
    if nearest and not standings.holding:
        price = standings.price * _LAST_RESORT_PRICES[0] / _POLICY_PRICE
        [judged] = standings.worker(Size(nearest.scheme, nearest.watch, price), clock).found
        yield from standings.offer(judged)


def _settled(standings: Standings, tuner: Tuner, clock: Clock) -> Findings[Judged]:
    """The best scheme, checked in every year. While it fails, the price of its misses rises."""
    evaluator = standings.evaluator
    standings.set_price(_USUAL_PRICE)
    yield from standings.offer(standings.holding)
    for share in (_USUAL_PRICE, *_LAST_RESORT_PRICES):
        checked = evaluator.checked(standings.best.scheme, evaluator.years)
        assert checked is not None, "it has been solved before"
        standings.best = checked.judged
        standings.set_price(share)
        if not checked.judged.shortfall:
            yield from tuner.prune(clock)
            return standings.best
        holding = standings.holding
        if holding and holding.scheme == checked.scheme and checked.judged.lack_of_service:
            standings.holding = None  # it fails in some other year
        if clock.expired:
            break
        again = Size(checked.scheme, checked.judged.watch, standings.price)
        yield from standings.offer(standings.worker(again, clock).found[0])
        yield from tuner.mend(clock)
        if standings.best.lack_of_service and standings.holding:
            standings.best = standings.holding
            yield standings.best
        elif standings.best.shortfall and share > _USUAL_PRICE:
            standings.sized = {key: one for key, one in standings.sized.items() if not key}
            yield from play_rounds(standings, share, clock)
    if standings.best.shortfall and standings.holding and standings.holding is not standings.best:
        yield standings.holding
        return standings.holding
    return standings.best
