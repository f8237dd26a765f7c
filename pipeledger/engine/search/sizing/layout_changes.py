"""The random changes of layout that `search` tries: laying pipes again, and omitting others."""

from collections.abc import Iterable

import numpy as np

from pipeledger.arrays import Ints
from pipeledger.engine.runtime import effort
from pipeledger.engine.search.sizing.layout import Layouts
from pipeledger.engine.search.sizing.split_program import Relaxed, padded_flow

# The most omitted pipes that are laid again at once.
_MOST_RESTORED = 5
# The σ of the log-normal factors that vary the order in which pipes are omitted.
_PRICE_NOISE = 0.4
_IDLENESS_NOISE = 0.3


def other_layout(layouts: Layouts, choice: Ints, rng: np.random.Generator) -> Ints:
    """Lay a few omitted pipes again, and omit up to one more than as many others.

    They come back at the second size. Those that go are the cheapest per metre, roughly.
    """
    space = layouts.space
    omitted = rng.permutation(np.flatnonzero((choice == layouts.omit) & layouts.optional))
    restored = omitted[: rng.integers(1, _MOST_RESTORED + 1)]
    smallest = space.cheapest()
    next_up, _ = space.neighbours(smallest)
    choice = choice.copy()
    choice[restored] = np.maximum(next_up[restored], smallest[restored])

    count = int(rng.integers(0, len(restored) + 2))
    price_per_m = space.price[np.arange(len(choice)), choice] / space.options.length
    cheapest_first = np.argsort(price_per_m * rng.lognormal(0, _PRICE_NOISE, len(choice)))
    others = (decision for decision in cheapest_first.tolist() if decision not in restored)
    fewer = _with_omissions(layouts, choice, others, count)
    return choice if fewer is None else fewer


def without_idle_pipes(layouts: Layouts, relaxed: Relaxed, rng: np.random.Generator) -> Ints | None:
    """A relaxed design's main options, less some pipes that carry little for their length.

    The busiest third is never omitted. Gives None if the paths allow no omission.
    """
    options = layouts.space.options
    choice = relaxed.shares.argmax(axis=1)
    flows = [np.abs(state.solution.flow[options.leader]) for state in relaxed.states]
    idleness = options.length / padded_flow(np.max(flows, axis=0))
    idleness = idleness * rng.lognormal(0, _IDLENESS_NOISE, len(choice))
    idlest = np.argsort(-idleness)[: len(choice) * 2 // 3]
    return _with_omissions(layouts, choice, idlest.tolist(), effort.omissions_at_once(len(choice)))


def _with_omissions(
    layouts: Layouts, choice: Ints, decisions: Iterable[int], count: int
) -> Ints | None:
    """Omit the first `count` of the decisions that the paths allow. None if none was omitted."""
    omissions = 0
    for decision in decisions:
        if omissions == count:
            break
        if choice[decision] == layouts.omit:
            continue
        fewer = layouts.without(choice, decision)
        if fewer is not None:
            choice = fewer
            omissions += 1
    return choice if omissions else None
