"""Tuning a scheme: many small changes of levels, settings and equipment, each kept if it gains.

The price of a missed metre starts low and rises, so that a change which saves energy is not refused
for a few centimetres that the next change would mend.
"""

import math
from collections import deque

import numpy as np

from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.engine.runtime.schedule import Patience
from pipeledger.engine.search.core.critical_cases import CriticalCases, merged
from pipeledger.engine.search.equipment import changes
from pipeledger.engine.search.equipment.attempts import AttemptOutcome, Tune
from pipeledger.engine.search.equipment.scheme import Change
from pipeledger.engine.search.equipment.standings import Findings, Standings

# The price of a metre in each stage, as a share of the total.
_PRICE_SHARES = np.geomspace(2e-3, 0.2, 5).tolist()
_STAGES_THAT_SCREEN = 3
_TIME_TO_SCREEN = 0.4  # of a stage. Screening only suggests, so alone it gains nothing
_SHORTLISTED = 12
_TRIALS_PER_ATTEMPT = 36
_TRIALS_TO_MEND = 10
_ATTEMPTS_TO_MEND = 6
_ATTEMPTS_WITHOUT_GAIN = 5  # after which a stage ends
_SURPRISES_KEPT = 10
_UNDER_WAY = 2


class Tuner:
    """Attempts run side by side, and the changes that one has kept are suggested to the next."""

    def __init__(self, standings: Standings) -> None:
        self._standings = standings
        self._attempts = 0
        self._suggested: list[Change] = []
        self._shortlist: list[Change] = []
        self._surprises: deque[tuple[int, int]] = deque(maxlen=_SURPRISES_KEPT)

    @property
    def trials(self) -> int:
        """How many trials the best scheme's settings call for."""
        standings = self._standings
        settable = changes.with_settings(standings.options, standings.best.scheme.equipment)
        count = sum(one.setting_count for one in standings.controls) + len(settable)
        return standings.budget.tuning_trials(count + bool(standings.best.running_cost))

    def tune(self, clock: Clock) -> Findings[None]:
        """Tune in stages. The first few begin with a screening, as does any whose scheme fails."""
        standings = self._standings
        shares = _PRICE_SHARES if standings.controls else _PRICE_SHARES[-1:]
        trials = math.ceil(self.trials / len(shares))
        for stage, share in enumerate(shares if trials else ()):
            standings.set_price(share)
            stage_clock = clock.share(1 / (len(shares) - stage))
            is_early = stage < _STAGES_THAT_SCREEN
            if is_early or standings.best.shortfall:
                yield from self._screen(stage_clock.share(_TIME_TO_SCREEN), is_early)
            attempts = max(math.ceil(trials / _TRIALS_PER_ATTEMPT), _UNDER_WAY)
            yield from self._attempt(attempts, math.ceil(trials / attempts), stage_clock)

    def mend(self, clock: Clock) -> Findings[None]:
        """A few short attempts at the present price, until the best scheme holds."""
        for _ in range(_ATTEMPTS_TO_MEND // _UNDER_WAY if self.trials else 0):
            if self._standings.best.shortfall:
                yield from self._attempt(_UNDER_WAY, _TRIALS_TO_MEND, clock)

    def prune(self, clock: Clock) -> Findings[None]:
        """Take out each work that the tuning has left needless, if the scheme then still holds."""
        standings = self._standings
        best = standings.best
        if not self.trials or best.shortfall or clock.expired:
            return
        removals = tuple(changes.removals(standings.options, best.scheme))
        attempt = Tune(best.scheme, self._watch(), standings.price, removals, 0, (), (0, 0))
        [pruned] = standings.worker(attempt, clock).found
        checked = pruned and standings.evaluator.checked(pruned.scheme, standings.evaluator.years)
        if checked and not checked.judged.shortfall:
            yield from standings.offer(checked.judged)

    def _screen(self, clock: Clock, is_early: bool) -> Findings[None]:
        """Suggest the changes that gain as they are, and shortlist the additions that are near.

        A late screening is for what was given up while a missed metre was cheap.
        """
        standings = self._standings
        base = standings.evaluator.solve(standings.best.scheme, standings.best.watch)
        assert base is not None, "it has been solved before"
        additions = changes.additions(standings.options, base, standings.budget.sites)
        revisions = changes.revisions(standings.options, base)
        policies = [change for one in standings.controls for change in one.changes_of_policy()]
        listed = [*revisions, *policies, *additions] if is_early else [*additions, *revisions]
        screened = yield from standings.screened(base, listed, clock)
        merits = {change: judged.merit(standings.price) for change, judged in screened.items()}
        ranked = sorted(merits, key=merits.__getitem__)
        self._suggested = [
            one for one in ranked if merits[one] < base.judged.merit(standings.price)
        ]
        self._shortlist = [one for one in ranked if one in additions][:_SHORTLISTED]

    def _attempt(self, count: int, trials: int, clock: Clock) -> Findings[None]:
        """At most `count` attempts, of so many trials each."""
        standings = self._standings
        patience = Patience(_ATTEMPTS_WITHOUT_GAIN, most=count)
        behind_best: tuple[Change, ...] = ()

        def next_attempt() -> Tune | None:
            if not patience.starts_another():
                return None
            self._attempts += 1
            suggested = tuple(self._suggested[:trials])
            del self._suggested[:trials]
            return Tune(
                scheme=standings.best.scheme,
                watch=self._watch(),
                price=standings.price,
                suggested=suggested,
                trials=trials - len(suggested),
                shortlist=tuple(self._shortlist),
                seed=(standings.seed, self._attempts),
            )

        for outcome in standings.outcomes(next_attempt, clock, _UNDER_WAY):
            if outcome:
                self._note_surprises(outcome)
                lacks_the_best = outcome.attempt.scheme != standings.best.scheme
                if has_gained := (yield from standings.offer(outcome.found[0])):
                    self._suggested += behind_best if lacks_the_best else ()
                    behind_best = outcome.kept
                else:
                    self._suggested += outcome.kept
                patience.note_result(has_gained)
            yield Progress("Tuning settings", self._attempts)

    def _note_surprises(self, outcome: AttemptOutcome) -> None:
        """The cases that an attempt did not watch, and that bind on its result if that fails."""
        [judged] = outcome.found
        for t, cases in judged.watch.items() if judged and judged.shortfall else ():
            watched = outcome.attempt.watch.get(t, ())
            self._surprises += [(t, case) for case in cases if case not in watched]

    def _watch(self) -> CriticalCases:
        """The best scheme's, and the latest surprises, so that no attempt repeats them."""
        watch = self._standings.best.watch
        for t, case in self._surprises:
            watch = merged(watch, {t: [case]})
        return watch
