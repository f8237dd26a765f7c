"""Which attempt `search` makes next, from what earlier ones found, and when it stops.

The probabilities here are tuned choices. Those that depend on the size of the problem are blended
by its `Scope`.
"""

import numpy as np

from pipeledger.arrays import Ints
from pipeledger.engine.runtime import effort
from pipeledger.engine.runtime.run_effort import search_budget_for_runs
from pipeledger.engine.runtime.schedule import Patience
from pipeledger.engine.search.core.trial import Trial
from pipeledger.engine.search.core.workspace import Workspace
from pipeledger.engine.search.sizing.attempts import Attempt, AttemptResult, CostedChoice
from pipeledger.engine.search.sizing.fresh_starts import levelled
from pipeledger.engine.search.sizing.growth import can_grow
from pipeledger.engine.search.sizing.layout import Layouts
from pipeledger.engine.search.sizing.layout_neighbours import LayoutNeighbours

# So many of the cheapest designs, and of the cheapest relaxations, are kept to set out from.
_BEST_KEPT = 5
# Designs whose totals differ by no more than this much money are the same design.
_SAME_TOTAL = 1e-6
# Relaxations whose costs differ by no more than this share have the same flows.
_SAME_RELAXATION = 2e-4

# The share of the attempts that go to exploring flows. One in so many of those is made whole.
_EXPLORING_SHARE = 0.3
_EXPLORATIONS_PER_FINISH = 8

# The chance that an attempt is a restart.
_RESTART_IF_AMPLE = 0.85
_RESTART_IF_LAYOUT = 0.96
_RESTART_IF_AGREED = 0.1
_RESTART_OTHERWISE = 0.5
# The chance that a walk sets out from the best design, and not from any of those kept.
_WALK_FROM_BEST = 0.7
# The chance that a restart sets out from a relaxation, and not from a design.
_RESTART_FROM_RELAXATION = 0.7
# Going down the list from the cheapest, the chance that a restart stops at each.
_TAKE_WHILE_EXPLORING = 0.7
_TAKE_OTHERWISE = 0.45
# The chance that a restart tries a neighbour of a good layout, and not a random change.
_NEIGHBOURING_LAYOUT_CHANCE = 0.85
# The σ of the log-normal factors on a restart's resistances is one of these.
_SPREADS = (0.7, 1.2, 2.0, 3.0)

# Where restarts cost too much: how many attempts grow a design at first, the chance that a later
# one does, and the noises to draw from.
_FIRST_GROWTHS = 4
_LATER_GROWTH_CHANCE = 0.06
_GROWTH_NOISES = (0.0, 0.1, 0.2, 0.3)

# The chance that a restart first levels its sizes.
_LEVEL_IF_AMPLE = 0.5
_LEVEL_OTHERWISE = 0.1

# With split pipes, a restart is finished if it is within this factor of the least cost seen.
_FINISH_SPLIT_WITHIN = 1.003
# With whole pipes, if it is within this share of the way from there to the best design's cost.
_FINISH_IF_AMPLE = 1.0
_FINISH_OTHERWISE = 0.5


class AttemptSchedule:
    """Draws the attempts of one search. `best` is always the search's best design so far."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._space = space = workspace.space
        self._rng = np.random.default_rng(workspace.seed)
        self._has_layout = bool(space.problem.spec.layout)
        self._scope = space.scope
        self.budget = effort.search_budget(
            space.scope,
            decision_count=len(space.options.members),
            new_count=int(space.options.is_new.sum()),
            has_layout=self._has_layout,
            effort=workspace.effort,
        )
        if space.problem.has_runs:
            self.budget = search_budget_for_runs(
                self.budget,
                solve_cost=space.problem.solve_cost,
                decision_count=len(space.options.members),
                effort=workspace.effort,
            )
        network = space.network
        loop_count = len(network.link_ids) - int(network.is_junction.sum())
        self.relaxation_share = 1.0
        if can_grow(space):
            self.relaxation_share = effort.relaxation_share(len(network.link_ids), loop_count)
        self._growths = 0
        layouts = Layouts.of(space)
        self._neighbours = LayoutNeighbours(layouts, self._rng) if layouts else None
        affordable = effort.neighbours_share(len(space.options.members))
        self._neighbour_chance = _NEIGHBOURING_LAYOUT_CHANCE * affordable
        self._relaxations: list[CostedChoice] = []
        self._designs: list[CostedChoice] = []
        self.patience = Patience(0)

    def next_attempt(self, best: Trial) -> Attempt | None:
        """The next attempt, or None once patience has run out. A later gain can renew that."""
        self.budget.fit(self.patience, bool(best.shortfall), self._workspace.iteration_multiplier)
        if not self.patience.starts_another():
            return None
        number = self.patience.started
        attempt = Attempt(self._workspace.seed, number, best.choice, dict(self._space.active))
        can_relax = self.relaxation_share == 1 or self._rng.random() < self.relaxation_share
        if not can_relax and self._is_turn_to_grow():
            return attempt._replace(grows=True, spread=float(self._rng.choice(_GROWTH_NOISES)))
        if not can_relax or self._rng.random() >= self._restart_chance():
            return attempt._replace(restart=False, choice=self._start_of_walk(best))
        if self._neighbours and self._rng.random() < self._neighbour_chance:
            choice, keeps_layout = self._neighbours.next_start(number, best.choice)
        else:
            choice, keeps_layout = self._start_of_restart(best), False
        return attempt._replace(
            choice=choice,
            spread=0.0 if keeps_layout else float(self._rng.choice(_SPREADS)),
            finish_below=self._finish_below(best),
            keeps_layout=keeps_layout,
        )

    def note_relaxation(self, result: AttemptResult) -> bool:
        """Keep a finished attempt's relaxation, if it has one. True if it is a new cheapest."""
        relaxed = result.relaxed
        if relaxed is None:
            return False
        if self._neighbours:
            self._neighbours.note(result.attempt.number, relaxed)
        before = self._relaxations
        self._relaxations = self._cheapest([*before, relaxed])
        return bool(before) and relaxed.cost < before[0].cost * (1 - _SAME_RELAXATION)

    def note_design(self, trial: Trial) -> None:
        """Keep a design to set out from, if it holds and is new."""
        is_new = all(abs(kept.cost - trial.total) > _SAME_TOTAL for kept in self._designs)
        if is_new and not trial.shortfall:
            design = CostedChoice(trial.total, trial.choice)
            self._designs = self._cheapest([*self._designs, design])

    @property
    def _agreed(self) -> bool:
        """Whether restarts keep finding the same flows."""
        kept = self._relaxations
        return len(kept) == _BEST_KEPT and kept[-1].cost < kept[0].cost * (1 + _SAME_RELAXATION)

    @property
    def _exploring(self) -> bool:
        """Making a design whole costs several restarts, so at first the flows have their turn."""
        share = _EXPLORING_SHARE * (1 - self._scope.every_pair)
        if self.relaxation_share < 1:
            return False  # growth has found the flows
        return not self._agreed and self.patience.started < share * self.budget.most

    @property
    def _exploring_new_pipes(self) -> bool:
        return self._exploring and bool(self._space.options.is_new.any())

    def _is_turn_to_grow(self) -> bool:
        """A few growths come first, so that walks are spent on a good one."""
        is_turn = self._growths < _FIRST_GROWTHS or self._rng.random() < _LATER_GROWTH_CHANCE
        self._growths += is_turn
        return is_turn

    def _restart_chance(self) -> float:
        """A restart is a linear program over every pipe, so where that is too dear, none."""
        if self._workspace.split:
            return self._scope.every_pipe
        if self._has_layout:
            return _RESTART_IF_LAYOUT * self._scope.every_pipe
        if self._agreed:
            usual = _RESTART_IF_AGREED
        elif self._exploring_new_pipes:
            usual = 1.0
        else:
            usual = _RESTART_OTHERWISE
        return self._scope.choose(tight=0.0, usual=usual, ample=_RESTART_IF_AMPLE)

    def _generous_if_ample(self, usual: float, ample: float) -> float:
        """A layout has so many more designs that its attempts are never cheap enough for that."""
        if self._has_layout:
            return usual
        return self._scope.choose(tight=usual, usual=usual, ample=ample)

    def _start_of_walk(self, best: Trial) -> Ints:
        if self._rng.random() < _WALK_FROM_BEST or not self._designs:
            return best.choice
        return self._designs[self._rng.integers(len(self._designs))].choice

    def _start_of_restart(self, best: Trial) -> Ints:
        rng = self._rng
        from_relaxation = self._exploring or rng.random() < _RESTART_FROM_RELAXATION
        kept = self._relaxations if from_relaxation else self._designs
        choice = best.choice
        if kept:
            rank = rng.geometric(_TAKE_WHILE_EXPLORING if self._exploring else _TAKE_OTHERWISE)
            choice = kept[min(rank, len(kept)) - 1].choice
        level_chance = self._generous_if_ample(_LEVEL_OTHERWISE, _LEVEL_IF_AMPLE)
        if rng.random() < level_chance:
            return levelled(self._space, choice, rng)
        return choice

    def _finish_below(self, best: Trial) -> float:
        """The cost of its relaxation up to which a restart is worth finishing."""
        if best.shortfall or not self._relaxations:
            return np.inf
        least = min(self._relaxations[0].cost, best.total)
        if self._workspace.split:
            return max(best.total, least * _FINISH_SPLIT_WITHIN)
        # Good flows are come back to later, but a good layout may never be seen again.
        can_wait = self._exploring_new_pipes and not self._has_layout
        if can_wait and self.patience.started % _EXPLORATIONS_PER_FINISH != 1:
            return -np.inf
        share = self._generous_if_ample(_FINISH_OTHERWISE, _FINISH_IF_AMPLE)
        return least + (best.total - least) * share

    def _cheapest(self, choices: list[CostedChoice]) -> list[CostedChoice]:
        """Each layout is kept once, or the best of them would soon crowd out all the others."""
        ranked = sorted(choices, key=lambda kept: kept.cost)
        if self._has_layout:
            best_of: dict[bytes, CostedChoice] = {}
            for kept in ranked:
                best_of.setdefault(self._space.laid(kept.choice).tobytes(), kept)
            ranked = list(best_of.values())
        return ranked[:_BEST_KEPT]
