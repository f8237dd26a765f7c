"""Leaving new pipes out, while every demand node keeps its paths to the sources."""

from collections.abc import Iterable

import numpy as np

from pipeledger.arrays import Ints
from pipeledger.engine.evaluation.requirements.paths import Paths
from pipeledger.engine.runtime import effort
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.sizing.split_program import Relaxed, padded_flow
from pipeledger.store.terms import Action

# The most omitted pipes that are laid again at once.
_MOST_RESTORED = 5
# The σ of the log-normal factors that vary the order in which pipes are omitted.
_PRICE_NOISE = 0.4
_IDLENESS_NOISE = 0.3


class Layouts:
    """Omits decisions of a space that has a layout.

    `omit` is the option of leaving a pipe out, and `optional` marks the decisions that may be
    either laid or left out.
    """

    def __init__(self, space: DesignSpace) -> None:
        self.space = space
        self.paths = Paths(space.problem)
        self.omit = int(np.flatnonzero(space.options.actions == Action.OMIT)[0])
        may_be_omitted = np.isfinite(space.price[:, self.omit])
        must_be_omitted = space.allowed[:, self.omit]
        self.optional = may_be_omitted & ~must_be_omitted

    @classmethod
    def of(cls, space: DesignSpace) -> "Layouts | None":
        """The layouts of a space, or None if no pipe may be left out."""
        if space.problem.spec.layout and Action.OMIT in space.options.actions:
            return cls(space)
        return None

    def without(self, choice: Ints, decision: int) -> Ints | None:
        """The choice with one more decision omitted, or None if the paths do not allow it."""
        if not self.optional[decision]:
            return None
        absent = self.space.pipework(choice, self.space.years[-1]).absent
        if not self.paths.survive(absent, self.space.options.members[decision]):
            return None
        fewer = choice.copy()
        fewer[decision] = self.omit
        return fewer

    def varied(self, choice: Ints, rng: np.random.Generator) -> Ints:
        """Lay a few omitted pipes again, and omit up to one more than as many others.

        They come back at the second size. Those that go are the cheapest per metre, roughly.
        """
        space = self.space
        omitted = rng.permutation(np.flatnonzero((choice == self.omit) & self.optional))
        restored = omitted[: rng.integers(1, _MOST_RESTORED + 1)]
        smallest = space.cheapest()
        next_up, _ = space.neighbours(smallest)
        choice = choice.copy()
        choice[restored] = np.maximum(next_up[restored], smallest[restored])

        count = int(rng.integers(0, len(restored) + 2))
        price_per_m = space.price[np.arange(len(choice)), choice] / space.options.length
        cheapest_first = np.argsort(price_per_m * rng.lognormal(0, _PRICE_NOISE, len(choice)))
        others = (decision for decision in cheapest_first.tolist() if decision not in restored)
        fewer = self._with_omissions(choice, others, count)
        return choice if fewer is None else fewer

    def without_idle_pipes(self, relaxed: Relaxed, rng: np.random.Generator) -> Ints | None:
        """A relaxed design's main options, less some pipes that carry little for their length.

        The busiest third is never omitted. Gives None if the paths allow no omission.
        """
        options = self.space.options
        choice = relaxed.shares.argmax(axis=1)
        flows = [np.abs(state.solution.flow[options.leader]) for state in relaxed.states]
        idleness = options.length / padded_flow(np.max(flows, axis=0))
        idleness = idleness * rng.lognormal(0, _IDLENESS_NOISE, len(choice))
        idlest = np.argsort(-idleness)[: len(choice) * 2 // 3]
        return self._with_omissions(choice, idlest.tolist(), effort.omissions_at_once(len(choice)))

    def _with_omissions(self, choice: Ints, decisions: Iterable[int], count: int) -> Ints | None:
        """Omit the first `count` of the decisions that the paths allow. None if none went."""
        omissions = 0
        for decision in decisions:
            if omissions == count:
                break
            if choice[decision] == self.omit:
                continue
            fewer = self.without(choice, decision)
            if fewer is not None:
                choice = fewer
                omissions += 1
        return choice if omissions else None
