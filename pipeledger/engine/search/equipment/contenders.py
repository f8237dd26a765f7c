"""Which of the search's finalists are worth a method's full effort on their pipes."""

from collections.abc import Generator, Iterator
from typing import NamedTuple

from pipeledger.engine.problem.equipment_kinds import Offer
from pipeledger.engine.problem.works import Work, equipment_by
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.engine.search.equipment.equipment_options import EquipmentOptions
from pipeledger.engine.search.equipment.scheme import Judged
from pipeledger.engine.search.equipment.search import Finalists
from pipeledger.engine.search.equipment.timing import Timer

# The search sizes pipes roughly, so pipes alone may still win if they are within this share of the
# best.
_PIPES_ALONE_WITHIN = 0.3


class _Entry(NamedTuple):
    works: tuple[Work, ...]
    merit: float
    shortfall: float


def contenders_among(
    finalists: Finalists, options: EquipmentOptions, timer: Timer | None, count: int, clock: Clock
) -> Generator[Progress, None, list[tuple[Work, ...]]]:
    """The plan that is best once the first `count` are timed, and then those that may yet beat it.

    With no `timer`, all is built at once.
    """
    evaluator = options.evaluator
    schemes = finalists.schemes[: count if timer else 1]
    others = finalists.schemes[len(schemes) :]
    schemes += [one for one in others if not one.scheme.equipment]
    if timer:
        schemes += [one for one in _crowded_out(finalists, options, count) if one not in schemes]
    entries: list[_Entry] = []

    def may_win(judged: Judged, works: tuple[Work, ...]) -> bool:
        """Whether it would if all its works could wait until the last year."""
        discount = evaluator.problem.future.discount
        saved = sum(work.cost * float(discount[work.t] - discount[-1]) for work in works)
        least = judged.merit(finalists.price) - saved
        return len(entries) <= count or least < min(entry.merit for entry in entries)

    for i, judged in enumerate(schemes):
        works = tuple(evaluator.works(judged.scheme))
        if timer is None:
            entries.append(_Entry(works, judged.merit(finalists.price), judged.shortfall))
        elif not entries or (not clock.expired and may_win(judged, works)):
            # The first is always timed to its end, which a cancel alone cuts short.
            timed = timer.timed(works, clock if entries else Clock(cancelled=clock.cancelled))
            shortfall = float(timed.shortfalls.max())
            merit = timed.score.cost + finalists.price * shortfall
            entries.append(_Entry(timed.plan, merit, shortfall))
        yield Progress("Timing equipment", i + 1, len(schemes))

    best = min(entries, key=lambda entry: entry.merit)
    chosen = [best]
    if best.shortfall > entries[0].shortfall:
        chosen.append(entries[0])  # in case no pipes make up for what the best still lacks
    committed = equipment_by(evaluator.committed)
    most = best.merit + _PIPES_ALONE_WITHIN * abs(best.merit)
    chosen += [one for one in entries if equipment_by(one.works) == committed and one.merit < most]
    by_equipment: dict[tuple[Work, ...], tuple[Work, ...]] = {}
    for entry in chosen:
        by_equipment.setdefault(equipment_by(entry.works), entry.works)
    return list(by_equipment.values())


def _crowded_out(finalists: Finalists, options: EquipmentOptions, count: int) -> Iterator[Judged]:
    """The schemes that would be among the first `count`, if only what they take up were on offer.

    They are ranked as if all were built at once, which timing can overturn. So to leave these out
    would make a plan dearer for having more on offer.
    """
    earlier: list[set[Offer | None]] = []
    for judged in finalists.schemes:
        offers = {options.offer_of(work) for work in judged.scheme.equipment}
        if sum(other <= offers for other in earlier) < count:
            yield judged
        earlier.append(offers)
