"""One pass of the Granados method: the curve of investment against head, at fixed flows.

It starts at the head that serves every node with the pipes as they are. A pipe's next option has
the exchange gradient Δcost / Δloss, in money per metre. Each step takes the cheapest set of pipes
that lies on every path to a node with no spare pressure, and lowers the head until one of them is
used up or another node runs out.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools, Floats
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.classical.flow_tree import Cut, flow_tree
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.sizing.shares import hull
from pipeledger.store.events import Candidate

# Less head than this is none, and an option with less loss than this left to save is used up.
_NO_SPARE_M = 1e-7
_USED_UP_M = 1e-10
# Keeps the losses of an idle pipe's options apart.
_LEAST_FLOW_M3S = 1e-9
# So much of the budget is left unspent, so that rounding cannot exceed it. Less than the least
# money is none.
_BUDGET_RESERVE = 0.5
_LEAST_MONEY = 1e-6
# A step lists so many potential pipes, or all that it takes if they are more.
_CANDIDATES_LISTED = 30


class Lowering(NamedTuple):
    """One step down the curve, at the summed `gradient` of the pipes taken.

    `node` had the least spare pressure. The `candidates` are the potential pipes: those on a path
    to a node with none to spare.
    """

    drop_m: float
    gradient: float
    node: str
    candidates: list[Candidate]


class CurvePoint(NamedTuple):
    """Each decision's position on its ladder, the head that suffices, and the step to there."""

    positions: Floats
    head: float
    lowering: Lowering | None


class Curve:
    """The fixed flows of one state, and each decision's ladder of options at those flows.

    `lift_price` is Ge, the present value of a metre of lift. `loss[decision, option]` is in metres.
    """

    def __init__(self, space: DesignSpace, state: Snapshot, first_pass: bool) -> None:
        self.space = space
        self.state = state
        self.lift_price = sum(space.lift_prices.values())
        self.source = space.problem.future.spec_at(state.t).source
        self.tree = flow_tree(state)
        self.decision_of_branch = space.options.decision_of[self.tree.links]
        self._present_head = float(state.solution.head[space.network.sources[0]])
        self._required_head = self._required_heads()[self.tree.nodes]

        pipes = space.options.leader
        flow = np.maximum(np.abs(state.solution.flow[pipes]), _LEAST_FLOW_M3S)
        self.loss = space.losses(state.t, flow, pipes).total
        pressure = self._static_pressures() if first_pass else state.link_pressure
        fitting = self._fitting_options(pressure)
        self.ladders = list(map(hull, space.cost, self.loss, fitting))

    def points(self, head_offset_m: float, clock: Clock) -> Iterator[CurvePoint]:
        """The curve from its highest head down.

        A fixed source's ends at its head plus `head_offset_m`. A pumped source's ends when the
        gradient reaches Ge or the budget is spent, but not above its greatest head.
        """
        if self.source:
            lowest = self.source.suction_head
            highest = np.inf if self.source.max_head is None else self.source.max_head
        else:
            lowest = highest = self._present_head + head_offset_m
        needed_head = self._required_head + self.tree.summed_from_source(self._first_losses())
        descent = _Descent(self, needed_head, lowest, highest)
        yield CurvePoint(descent.positions.copy(), descent.head, None)
        while descent.head > lowest + _NO_SPARE_M and not clock.expired:
            lowering = descent.lower()
            if lowering is None:
                return
            yield CurvePoint(descent.positions.copy(), descent.head, lowering)

    def _required_heads(self) -> Floats:
        network = self.space.network
        limits = self.state.limits
        required = np.full(len(network.node_ids), -np.inf)
        required[limits.low_nodes] = network.elevation[limits.low_nodes] + limits.low
        return required

    def _static_pressures(self) -> Floats:
        """Each link's pressure with no loss, at the least useful head.

        Classes are chosen for these before there is a design.
        """
        network = self.space.network
        head = self._present_head
        if self.source:
            head = max(float(self._required_head.max(initial=0.0)), self.source.suction_head)
        return head - np.minimum(network.elevation[network.start], network.elevation[network.end])

    def _fitting_options(self, pressure: Floats) -> Bools:
        """The options within the limits on links; for a pipe that has none, its largest."""
        space = self.space
        pipes = space.options.leader
        fitting = space.allowed & (space.link_margins(self.state, pipes, pressure) >= 0)
        largest = np.where(space.allowed, space.resistance, np.inf).argmin(axis=1)
        fitting[np.arange(len(pipes)), largest] |= ~fitting.any(axis=1)
        return fitting

    def _first_losses(self) -> Floats:
        """Each branch's loss at the foot of its ladder, or as solved if it has no options."""
        network = self.space.network
        links, _, nodes = self.tree
        head = self.state.solution.head
        start = network.start[links]
        other_ends = np.where(start == nodes, network.end[links], start)
        loss = head[other_ends] - head[nodes]
        for branch, decision in enumerate(self.decision_of_branch.tolist()):
            if decision >= 0:
                loss[branch] = self.loss[decision, self.ladders[decision][0]]
        return loss


class _Descent:
    """The state of a pass as the head comes down.

    For each branch: `spare_m` is the pressure to spare at its end, `gradients` the cost per metre
    of its next option, and `savable_m` the loss that this option can still save.
    """

    def __init__(self, curve: Curve, needed_head: Floats, lowest: float, highest: float) -> None:
        self.curve = curve
        self.space = space = curve.space
        self.lowest = lowest
        self.highest = highest
        self.positions = np.zeros(len(curve.ladders))
        self.head = max(float(needed_head.max(initial=-np.inf)), lowest)
        self.spare_m = self.head - needed_head
        first_price = sum(
            space.price[decision, ladder[0]] for decision, ladder in enumerate(curve.ladders)
        )
        self.money_left = space.budget - _BUDGET_RESERVE - first_price
        self.gradients = np.empty(len(needed_head))
        self.savable_m = np.empty(len(needed_head))
        for branch in range(len(needed_head)):
            self._price_next_option(branch)

    def lower(self) -> Lowering | None:
        """Take one step. None if no step is possible, or if one neither pays nor is needed."""
        curve = self.curve
        critical = self.spare_m <= _NO_SPARE_M
        cut = curve.tree.cheapest_cut(self.gradients, critical)
        saves_energy = curve.source is not None and cut.gradient < curve.lift_price
        pays = saves_energy and self.money_left > _LEAST_MONEY
        too_high = self.head > self.highest + _NO_SPARE_M
        if not np.isfinite(cut.gradient) or not (pays or too_high):
            return None

        price_per_m = sum(self._per_metre_saved(self.space.price, b) for b in cut.branches)
        drop_m = min(
            self.head - (self.lowest if pays else self.highest),
            self.savable_m[cut.branches].min(initial=np.inf),
            self.spare_m[~cut.relieved].min(initial=np.inf),
        )
        if pays and price_per_m > 0:
            drop_m = min(drop_m, self.money_left / price_per_m)
        node = self.space.network.node_ids[curve.tree.nodes[self.spare_m.argmin()]]
        lowering = Lowering(drop_m, cut.gradient, node, self._candidates(cut, critical, drop_m))

        self.head -= drop_m
        self.money_left -= drop_m * price_per_m
        self.spare_m[~cut.relieved] -= drop_m
        for branch in cut.branches:
            self._save_loss(branch, drop_m)
        return lowering

    def _save_loss(self, branch: int, drop_m: float) -> None:
        """Give as much more of a pipe to its next option as saves `drop_m`."""
        decision = self.curve.decision_of_branch[branch]
        position = self.positions[decision]
        next_rung = int(position) + 1
        if drop_m >= self.savable_m[branch] - _USED_UP_M:
            self.positions[decision] = next_rung
        else:
            self.positions[decision] += (next_rung - position) * drop_m / self.savable_m[branch]
        self._price_next_option(branch)

    def _price_next_option(self, branch: int) -> None:
        curve = self.curve
        decision = curve.decision_of_branch[branch]
        if decision < 0 or int(self.positions[decision]) + 1 >= len(curve.ladders[decision]):
            self.gradients[branch] = np.inf
            self.savable_m[branch] = 0.0
            return
        position = self.positions[decision]
        present, following = self._options_at(decision)
        whole_saving_m = curve.loss[decision, present] - curve.loss[decision, following]
        self.gradients[branch] = self._per_metre_saved(self.space.cost, branch)
        self.savable_m[branch] = whole_saving_m * (int(position) + 1 - position)

    def _per_metre_saved(self, money: Floats, branch: int) -> float:
        """Δmoney / Δloss of a branch's next option, for a table of costs or of prices as paid."""
        decision = self.curve.decision_of_branch[branch]
        present, following = self._options_at(decision)
        loss = self.curve.loss[decision]
        extra = money[decision, following] - money[decision, present]
        return float(extra / (loss[present] - loss[following]))

    def _options_at(self, decision: int) -> tuple[int, int]:
        """The two options between which a decision stands."""
        rung = int(self.positions[decision])
        ladder = self.curve.ladders[decision]
        return ladder[rung], ladder[rung + 1]

    def _candidates(self, cut: Cut, critical: Bools, drop_m: float) -> list[Candidate]:
        """The potential pipes: those taken first, and then by rising gradient."""
        space = self.space
        tree = self.curve.tree
        taken = set(cut.branches)
        potential = np.flatnonzero(tree.on_paths_to(critical) & np.isfinite(self.gradients))
        ranked = sorted(
            potential.tolist(), key=lambda branch: (branch not in taken, self.gradients[branch])
        )
        candidates = []
        for branch in ranked[: max(len(taken), _CANDIDATES_LISTED)]:
            pipe = int(tree.links[branch])
            _, option = self._options_at(self.curve.decision_of_branch[branch])
            candidates.append(
                Candidate(
                    pipe=space.network.link_ids[pipe],
                    action=space.options.list[option].action,
                    item=space.options.name_of(pipe, option),
                    cost=self.gradients[branch] * drop_m,
                    gain=drop_m,
                    gradient=self.gradients[branch],
                    chosen=branch in taken,
                )
            )
        return candidates
