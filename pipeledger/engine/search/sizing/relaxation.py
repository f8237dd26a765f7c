"""The split-pipe problem as a sequence of linear programs.

With flows fixed it is an LP (see `split_program`). Letting the flows move a little as well, within
a trust region, and checking each move with the flows fixed again, walks downhill to a local
optimum.
"""

from contextlib import suppress
from typing import Any

from pipeledger.arrays import Bools
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.programs import SolverError
from pipeledger.engine.search.core.resilience_estimates import FlowWorth
from pipeledger.engine.search.sizing.shares import solve_shares
from pipeledger.engine.search.sizing.split_program import Relaxed, ShareColumns, SplitProgram

# Split lengths are aimed this far inside the limits, so that rounding them cannot break anything.
SPLIT_SPARE_M = 0.0001

# The trust region is the share of itself by which a flow may move in one round.
_FIRST_TRUST = 0.3
_LEAST_TRUST = 1e-4
_GREATEST_TRUST = 2.0
# It grows after a round that gains more than the good share of what the program promised, and
# shrinks after one that gains no more than the poor share.
_GOOD_SHARE = 0.6
_POOR_SHARE = 0.2
_TRUST_GROWTH = 2
_TRUST_SHRINKAGE = 3
# HiGHS's code for Devex pricing in the dual simplex method.
_DEVEX = 1


class Relaxation:
    """Finds the cheapest shares of the `offered` options.

    With `strict`, an option is out if its section would break a link's limit; otherwise the
    shares' mean counts. The `worth` of resilience counts against the cost.
    """

    def __init__(
        self,
        space: DesignSpace,
        offered: Bools,
        clock: Clock,
        strict: bool,
        worth: FlowWorth | None = None,
    ) -> None:
        self.space = space
        self.clock = clock
        self.strict = strict
        self._worth = worth
        self._columns = ShareColumns(space, offered)
        # The last basis of each kind of program, by whether its flows move, starts the next.
        self._bases: dict[bool, Any] = {}

    def descend(self, states: list[Snapshot], most_rounds: int, within: float) -> Relaxed | None:
        """A local optimum, from the flows of `states`; None if even those cannot be solved.

        It ends when a round promises to save less than the share `within` of the cost.
        """
        best = self.at_flows(states)
        if best is None:
            return None
        trust = _FIRST_TRUST
        for _ in range(most_rounds):
            if trust <= _LEAST_TRUST or self.clock.expired:
                break
            proposal = self._solve(best.states, trust)
            if proposal is None:
                break
            promised = best.value - proposal.value
            if promised < within * abs(best.value):
                break
            checked = self.at_flows(solve_shares(self.space, proposal.shares, proposal.states))
            gained = best.value - checked.value if checked else 0.0
            trust = _next_trust(trust, gained, promised)
            if checked and gained > 0:
                best = checked
        return best

    def at_flows(self, states: list[Snapshot]) -> Relaxed | None:
        """The cheapest shares that carry exactly these flows."""
        return self._solve(states, trust=0.0)

    def _solve(self, states: list[Snapshot], trust: float) -> Relaxed | None:
        if not all(state.solution.converged for state in states):
            return None
        split = SplitProgram(
            self._columns,
            states,
            trust=trust,
            strict=self.strict,
            spare_m=SPLIT_SPARE_M,
            worth=self._worth,
        )
        flows_move = trust > 0
        basis = self._bases.get(flows_move, self._bases.get(False))
        answer = None
        # A solve that fails from an old basis gets one more try from nothing.
        with suppress(SolverError):
            answer = split.program.solve(
                self.clock, basis, simplex_dual_edge_weight_strategy=_DEVEX
            )
        if answer is None:
            answer = split.program.solve_or_warn(self.clock)
        if answer is None:
            return None
        self._bases[flows_move] = answer.basis
        return split.read(answer)


def _next_trust(trust: float, gained: float, promised: float) -> float:
    if gained > _GOOD_SHARE * promised:
        return min(_TRUST_GROWTH * trust, _GREATEST_TRUST)
    if gained > _POOR_SHARE * promised:
        return trust
    return trust / _TRUST_SHRINKAGE
