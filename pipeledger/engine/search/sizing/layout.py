"""Which new pipes may be left out, while every demand node keeps its paths to the sources."""

import numpy as np

from pipeledger.arrays import Ints
from pipeledger.engine.evaluation.requirements.paths import Paths
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.store.terms import Action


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
