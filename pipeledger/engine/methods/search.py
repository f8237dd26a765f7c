"""The default method: restarts of the split-pipe relaxation, each made whole and polished by a tabu search."""

from collections.abc import Generator

import numpy as np

from pipeledger.arrays import Ints
from pipeledger.engine.evaluation import costs
from pipeledger.engine.evaluation.snapshot import AIM
from pipeledger.engine.methods.attempts import SPLIT_SLACK, WALK_ALL_UP_TO, Attempts, Found, Order
from pipeledger.engine.methods.gradient import gradient_steps
from pipeledger.engine.methods.task import Task
from pipeledger.engine.optimisation.design_space import Trial
from pipeledger.engine.optimisation.greedy import Step
from pipeledger.engine.optimisation.journal import EventStream
from pipeledger.engine.optimisation.relaxation import Relaxation
from pipeledger.engine.optimisation.screening import LARGE_LINKS
from pipeledger.engine.optimisation.shares import design_of
from pipeledger.engine.runtime.attempt_pool import LAG, AttemptPool
from pipeledger.engine.runtime.clock import Progress
from pipeledger.network.headloss import area
from pipeledger.store.events import Event
from pipeledger.store.terms import Action

_ELITE = 5
_SMALL = 40
_TREE_NODES = 20_000


def search(task: Task) -> EventStream:
    return _Search(task).run()


class _Search:
    def __init__(self, task: Task) -> None:
        self.task, self.space = task, task.space
        self.attempts = Attempts(task.space, task.split)
        self.rng = np.random.default_rng(task.seed)
        self.best: Trial
        self.relaxed: list[tuple[float, Ints]] = []
        self.elite: list[tuple[float, Ints]] = []
        self.ordered = self.received = self.improved_at = 0
        decisions = len(task.space.options.members)
        self.small = decisions <= _SMALL
        in_play = decisions if task.space.options.is_new.all() else min(decisions, 150)
        self.patience = round(
            task.effort
            * (90 if in_play <= 15 else np.clip(in_play, 45, 140))
            * (3 if task.space.problem.spec.layout else 1)
        )
        self.most = round(max(2.2 * self.patience, task.effort * in_play / 10))

    def run(self) -> EventStream:
        task, space = self.task, self.space
        self.best, started = task.begin(space.cheapest() if task.start is None else task.start)
        yield started
        if not (space.allowed.sum(axis=1) > 1).any():
            return
        if (yield from self._solve_tree()):
            return
        yield from self._first_design()
        nothing_to_save = not self.best.total and not (space.cost < 0).any()
        if nothing_to_save and not self.best.shortfall:
            return
        # A city's renewals hang on a few trunk mains, so walks from a stale design seldom fit the newest.
        lag = (
            2
            if len(space.network.link_ids) > LARGE_LINKS and not space.options.is_new.all()
            else LAG
        )
        for found in AttemptPool(self.attempts, task.clock.share(task.share_of_time), lag=lag).run(
            self._next_order
        ):
            if found:
                yield from self._receive(found)
            yield Progress("Searching", self.received, self._rounds())
        if task.split and not task.clock.expired:
            yield from self._offer(
                self.attempts.with_splits(self.best, task.clock),
                "split",
                "the best design, with its pipes split",
            )

    def _rounds(self) -> int:
        """While no design meets the limits, there is likely none, and only a few rounds are spent looking."""
        if self.best.shortfall:
            return self.patience // 3 if self.small else min(self.patience // 8, 4)
        return min(self.most, self.improved_at + self.patience)

    def _first_design(self) -> EventStream:
        """Renewal starts from the gradient method's result; from nothing, the relaxation ends dearer."""
        task, space = self.task, self.space
        if space.options.is_new.all() and not self.small and task.start is None:
            trials = self._sized_by_flow()
            yield from self._offer(
                min(trials, key=lambda trial: (trial.shortfall, trial.total)),
                "start",
                "each pipe sized for its flow",
            )
            # Wide pipes let water run from one source to another, and the relaxation is slow to stop it.
            calmest = min(
                trials,
                key=lambda trial: (
                    space.network.length @ np.abs(trial.states[0].solution.flow) ** 0.8
                ),
            )
            first = Order(
                (task.seed, 0),
                calmest.choice,
                space.active,
                restart=True,
                hasty=len(calmest.choice) <= WALK_ALL_UP_TO,
            )
            yield from self._receive(self.attempts(first, task.clock))
        if self.best.shortfall or not self.received:
            whole = space.assess(self.best.choice)
            for step in gradient_steps(
                space, whole, task.clock, screening=None if self.small else True
            ):
                self.best = step.after
                yield task.journal.design_step(space, step)
                yield Progress("Finding a first design", task.journal.steps)
        self.best = space.assess(self.best.choice, self.best.splits, cold=True)
        self._remember(self.best)

    def _sized_by_flow(self) -> list[Trial]:
        """The smallest and largest sizes, and designs for one common velocity, each on the flows of the last."""
        space, options = self.space, self.space.options
        bore = np.where(
            space.allowed, area(space.table(space.years[-1]).diameter_mm[options.leader]), np.nan
        )
        trial = space.assess(np.nanargmax(bore, axis=1))
        trials = [space.assess(space.cheapest()), trial]
        for velocity in (0.3, 0.5, 0.7, 1.0, 1.3, 1.6, 2.0):
            flow = np.max(
                [np.abs(state.solution.flow[options.leader]) for state in trial.states], axis=0
            )
            wanted = np.minimum(flow / velocity, np.nanmax(bore, axis=1))
            trials.append(
                trial := space.assess(
                    np.where(bore >= wanted[:, None], space.cost, np.inf).argmin(axis=1)
                )
            )
        return trials

    def _solve_tree(self) -> Generator[Event | Progress, None, bool]:
        """On a tree the flows are fixed, so one integer program is the whole problem. True if that settled it."""
        task, space, problem = self.task, self.space, self.space.problem
        if not (space.network.is_tree and space.hydraulics.rigid) or problem.spec.layout:
            return False
        whole = (
            space.options.actions == Action.PARALLEL
            if task.split
            else np.ones(len(space.options.list), dtype=bool)
        )
        relaxation = Relaxation(
            space, space.allowed, task.clock, True, SPLIT_SLACK if task.split else 0.99 * AIM
        )
        nodes = _TREE_NODES if len(space.options.members) <= 150 else 200
        while True:
            states = space.assess(
                relaxation.offered.cumsum(axis=1).argmax(axis=1), cold=True
            ).states
            program, blocks = relaxation.program(states, 0.0, whole)
            if len(states) * len(space.options.members) > 4 * WALK_ALL_UP_TO and whole.any():
                return False
            answer = program.solve(
                task.clock.share(0.5), mip_rel_gap=0.0, mip_abs_gap=1e-7, mip_max_nodes=nodes
            )
            if answer is None:
                return False
            trial = space.assess(
                *design_of(space, relaxation.read(answer, states, blocks).shares), cold=True
            )
            if not space.activate(trial):
                break
        self.best = space.assess(self.best.choice)
        yield from self._offer(trial, "solve", "the tree's integer program")
        exact_energy = (
            problem.source is None or space.same_every_year or len(space.lift_prices) == 1
        )
        exact = exact_energy and not any(
            s.limits.rated or s.case.closed or costs.prices_own_pumps(problem, s.t) for s in states
        )
        task.journal.proven_optimal = bool(answer.optimal and exact and not trial.shortfall)
        return task.journal.proven_optimal

    def _next_order(self) -> Order | None:
        if self.ordered >= self._rounds():
            return None
        self.ordered += 1
        rng, space = self.rng, self.space
        seed, active = (self.task.seed, self.ordered), dict(space.active)
        if rng.random() >= self._restart_share():
            choice = (
                self.best.choice
                if rng.random() < 0.7 or not self.elite
                else self.elite[rng.integers(len(self.elite))][1]
            )
            return Order(seed, choice, active, restart=False)
        pool = self.relaxed if self._exploring or rng.random() < 0.7 else self.elite
        choice = (
            pool[min(rng.geometric(0.7 if self._exploring else 0.45), len(pool)) - 1][1]
            if pool
            else self.best.choice
        )
        if rng.random() < (0.5 if self.small and not space.problem.spec.layout else 0.1):
            choice = self._levelled(choice)
        return Order(
            seed, choice, active, True, float(rng.choice([0.7, 1.2, 2.0, 3.0])), self._worth()
        )

    @property
    def _agreed(self) -> bool:
        """Restarts keep finding the same flows."""
        return len(self.relaxed) == _ELITE and self.relaxed[-1][0] < self.relaxed[0][0] * (1 + 2e-4)

    @property
    def _exploring(self) -> bool:
        """Making a design whole costs several restarts, so at first few are, until the flows have had their turn."""
        return not (self.small or self._agreed) and self.ordered < 0.3 * self.most

    def _levelled(self, choice: Ints) -> Ints:
        """A design's smallest pipes cut its loops so firmly that no scaling moves the flows; this evens them out."""
        space, rows = self.space, np.arange(len(choice))
        laid = space.options.is_new & space.allowed[rows, choice]
        if not laid.any():
            return choice
        usual = int(np.quantile(choice[laid], self.rng.uniform(0.4, 0.9)))
        return np.where(
            laid
            & space.allowed[:, usual]
            & (self.rng.random(len(choice)) < self.rng.uniform(0.4, 1.3)),
            usual,
            choice,
        )

    def _restart_share(self) -> float:
        if len(self.space.network.link_ids) > LARGE_LINKS:
            return 0.0
        if self.task.split:
            return 1.0
        if self.small or self.space.problem.spec.layout:
            return 0.85
        return (
            0.1
            if self._agreed
            else 0.5
            if not (self._exploring and self.space.options.is_new.any())
            else 1.0
        )

    def _worth(self) -> float:
        """The relaxation's cost under which a restart is worth finishing."""
        if self.best.shortfall or not self.relaxed:
            return np.inf
        least = min(self.relaxed[0][0], self.best.total)
        if self.task.split:
            return max(self.best.total, least * 1.003)
        if self._exploring and self.ordered % 8 != 1 and self.space.options.is_new.any():
            return -np.inf
        return least + (self.best.total - least) * (
            1.0 if self.small and not self.space.problem.spec.layout else 0.5
        )

    def _receive(self, found: Found) -> EventStream:
        space = self.space
        self.received += 1
        if found.relaxed:
            if self.relaxed and found.relaxed[0] < self.relaxed[0][0] * (1 - 2e-4):
                self.improved_at = self.received
            self.relaxed = sorted([*self.relaxed, found.relaxed], key=lambda entry: entry[0])[
                :_ELITE
            ]
        if found.choice is None or (
            not found.order.restart and (found.choice == found.order.choice).all()
        ):
            return
        if any(
            set(cases) - set(space.active.get(t, ())) for t, cases in (found.active or {}).items()
        ):
            for t, cases in (found.active or {}).items():
                space.active[t] = list(dict.fromkeys([*space.active.get(t, ()), *cases]))
            self.best = space.assess(self.best.choice, self.best.splits, cold=True)
        trial = space.assess(found.choice, found.splits, cold=True)
        self._remember(trial)
        how = "a restart from new flows" if found.order.restart else "a walk through one region"
        if not found.order.restart and (found.order.choice != self.best.choice).any():
            # The best design has moved on since this walk set out, but its changes may still fit.
            merged = space.assess(
                np.where(found.choice != found.order.choice, found.choice, self.best.choice),
                cold=True,
            )
            if (
                merged.beats(trial)
                and merged.beats(self.best)
                and self._same_layout(found)
                and not space.activate(merged)
            ):
                trial = merged
        yield from self._offer(trial, "improve", f"attempt {found.order.seed[1]}: {how}")

    def _same_layout(self, found: Found) -> bool:
        rows, allowed = np.arange(len(self.best.choice)), self.space.allowed
        return bool((allowed[rows, found.order.choice] == allowed[rows, self.best.choice]).all())

    def _offer(self, trial: Trial, kind: str, note: str) -> EventStream:
        if trial.beats(self.best):
            if self.best.shortfall or trial.total < self.best.total * (1 - 2e-6):
                self.improved_at = self.received
            yield self.task.journal.design_step(
                self.space, Step(kind, self.best, trial, []), note=note
            )
            self.best = trial

    def _remember(self, trial: Trial) -> None:
        if not trial.shortfall and all(abs(total - trial.total) > 1e-6 for total, _ in self.elite):
            self.elite = sorted(
                [*self.elite, (trial.total, trial.choice)], key=lambda entry: entry[0]
            )[:_ELITE]
