"""Which new pipes may be left out, while every demand node keeps its paths to the sources."""

import numpy as np

from pipeledger.arrays import Ints
from pipeledger.engine.evaluation.paths import Paths
from pipeledger.engine.optimisation.design_space import DesignSpace
from pipeledger.store.terms import Action


class Layouts:
    """Omitting and restoring decisions of a space."""

    def __init__(self, space: DesignSpace) -> None:
        self.space, self.paths = space, Paths(space.problem)
        self.omit = int(np.flatnonzero(space.options.actions == Action.OMIT)[0])
        self.optional = np.isfinite(space.price[:, self.omit]) & ~space.allowed[:, self.omit]

    def without(self, choice: Ints, decision: int) -> Ints | None:
        """The choice with one more decision omitted, if the paths allow it."""
        absent = self.space.pipework(choice, self.space.years[-1]).absent
        if not self.optional[decision] or not self.paths.survive(
            absent, self.space.options.members[decision]
        ):
            return None
        return np.where(np.arange(len(choice)) == decision, self.omit, choice)
