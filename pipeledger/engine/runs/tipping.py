"""From what value of an assumption a plan fails, if the others stay as in the study."""

from collections.abc import Iterator, Set

from pipeledger.engine.problem.sampling import spreads_of, value_at
from pipeledger.engine.runs.sweep import FutureTrier
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.scenarios.drawn import Draw
from pipeledger.store.events import TippingFound

# Tariff and interest change what a plan costs, and never whether it holds.
CAN_FAIL_A_PLAN = ("growth", "ageing")
_HALVINGS = 7
_DECIMALS_RECORDED = 6


def tipping_points(
    trier: FutureTrier, since: int, found: Set[str], clock: Clock
) -> Iterator[TippingFound | Progress]:
    """Where the plan begins to fail, for each assumption not yet `found`, by bisection."""
    spreads = spreads_of(trier.problem)
    own = Draw.own(trier.problem.spec, since)
    for done, assumption in enumerate(CAN_FAIL_A_PLAN):
        least = value_at(spreads[assumption], 0.0)
        most = value_at(spreads[assumption], 1.0)
        if least < most and assumption not in found and not clock.expired:
            yield Progress("Finding where the plan fails", done, len(CAN_FAIL_A_PLAN))
            yield _tipping_point(trier, own, assumption, least, most)


def _tipping_point(
    trier: FutureTrier, own: Draw, assumption: str, least: float, most: float
) -> TippingFound:
    def holds_at(value: float) -> bool:
        return trier.holds_in(own._replace(**{assumption: value}))  # type: ignore[arg-type]

    own_value = getattr(own, assumption)
    anchors = [own_value] if least < own_value < most else []
    verdicts = {value: holds_at(value) for value in (*anchors, least, most)}
    holding = next((value for value, holds in verdicts.items() if holds), None)
    failing = max((value for value, holds in verdicts.items() if not holds), default=None)
    if holding is None or failing is None:
        holds = failing is None
        return TippingFound(
            assumption=assumption, own=own_value, value=None, rising=True, holds=holds
        )
    for _ in range(_HALVINGS):
        middle = (holding + failing) / 2
        if holds_at(middle):
            holding = middle
        else:
            failing = middle
    return TippingFound(
        assumption=assumption,
        own=own_value,
        value=round(failing, _DECIMALS_RECORDED),
        rising=failing > holding,
        holds=False,
    )
