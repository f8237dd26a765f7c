"""What a method is given."""

from dataclasses import dataclass

from pipeledger.arrays import Ints
from pipeledger.engine.optimisation.design_space import DesignSpace, Trial
from pipeledger.engine.optimisation.journal import Journal
from pipeledger.engine.runtime.clock import Clock
from pipeledger.store.events import DesignStarted


@dataclass(frozen=True)
class Task:
    """`start` is a design to carry on from. `screening` forces the fast path on or off.

    Once it has a first design, a search uses only `share_of_time` of what is left on the clock.
    """

    space: DesignSpace
    journal: Journal
    clock: Clock
    split: bool = False
    seed: int = 0
    effort: float = 1.0
    start: Ints | None = None
    screening: bool | None = None
    share_of_time: float = 1.0

    def begin(self, choice: Ints) -> tuple[Trial, DesignStarted]:
        trial = self.space.assess(choice, cold=True)
        return trial, self.journal.start(self.space.works(choice), trial.states[-1].source_head)
