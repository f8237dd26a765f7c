"""Fitting cohorts, then looking for shut valves and wrong datums, and last fitting single pipes.

Roughness alone would hide a shut valve, and predict no better for it. So a suspect is judged by
the misfit that is left once the cohorts, and the scatter among pipes, have explained all they can.
"""

import math
from collections.abc import Generator, Iterable
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats, largest
from pipeledger.engine.calibration.closures import (
    AS_LIKELY_WITHIN,
    alike_among,
    in_row_with_last,
    may_be_shut,
    misfits_if_shut,
)
from pipeledger.engine.calibration.cohorts import prior_of
from pipeledger.engine.calibration.posterior import Posterior, Regression, Spreads, instrument_noise
from pipeledger.engine.calibration.replaying import Changes, Linearised, Replay
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.errors import InputError
from pipeledger.store.terms import CalibrationStep, Sensed

_MOST_ITERATIONS = 8
_LONGEST_STEP = 0.5  # in the logarithm of C
_SETTLED_WITHIN = 0.01
_MOST_SETTLINGS = 3
_MOST_SUSPECTS = 12
_CLOSURES_SOLVED = 40
_CLOSURES_FITTED = 4
_SHARE_OF_GAIN_TO_SOLVE = 0.15  # of that needed, by a first-order estimate
_DATUMS_FITTED = 3
# Among n innocent places, the likeliest gains about 2 ln n by chance. A suspect needs this more.
_GAIN_BEYOND_CHANCE = 8.0
_CAUTION_OF_SHUTTING = 2  # since a link that is wrongly shut spoils a model more than one missed
_LEAST_WRONG_DATUM_M = 0.75
_NO_WEIGHT = 1e-12


class Fit(NamedTuple):
    """A model, and what its linearisation makes of the readings."""

    changes: Changes
    linearised: Linearised
    posterior: Posterior


class Finding(NamedTuple):
    """A step, and the fit after it. The link or sensor at `place` lowers the misfit by `gain`.

    The readings cannot tell a shut link from those that are `alike`.
    """

    kind: CalibrationStep
    fit: Fit
    place: int | None = None
    gain: float = 0.0
    alike: tuple[int, ...] = ()


class Fitter:
    """Fits one replay."""

    def __init__(self, replay: Replay) -> None:
        self.replay = replay
        self._observations = observations = replay.observations
        has_flows = bool(observations.are(Sensed.FLOW).any())
        self._needed_to_shut = _CAUTION_OF_SHUTTING * _needed(replay.link_count)
        self._usual_noise = instrument_noise(observations)
        self.prior = prior_of(replay.problem, replay.roughness, has_flows)

    def findings(self, clock: Clock) -> Generator[Finding | Progress, None, Fit]:
        """Each step. The `clock` ends only the search for suspects."""
        yield Progress("Fitting cohorts", 0)
        fit = self._settled(self.fitted(self.replay.unchanged))
        yield Finding(CalibrationStep.COHORTS, fit)
        for count in range(_MOST_SUSPECTS):
            if clock.expired:
                break
            yield Progress("Looking for shut valves and wrong datums", count)
            # A shut valve can look like a datum, so the one that explains more is taken first.
            found = filter(None, (self._wrong_datum(fit), self._shut_valve(fit, clock)))
            finding = max(found, key=lambda one: one.gain, default=None)
            if finding is None:
                break
            fit = self._settled(finding.fit)
            yield finding._replace(fit=fit)
            while cleared := self._cleared(fit, finding):
                fit = cleared.fit
                yield cleared
        by_pipe = self.fitted(fit.changes, fit.posterior, by_pipe=True)
        # Where valves switch, the steps need not settle.
        if self._loss(by_pipe) < self._loss(fit):
            fit = by_pipe
            yield Finding(CalibrationStep.PIPES, fit)
        return fit

    def unfitted(self) -> Fit:
        """The model as it was given, with all the doubt that it had."""
        changes = self.replay.unchanged
        self.replay.settle_statuses(changes)
        linearised, regression, errors = self._linearised(changes)
        unheeded = np.full(len(errors), _NO_WEIGHT)
        posterior = regression.solved(errors, Spreads(), (), unheeded, rounds=0)
        return Fit(changes, linearised, posterior)

    def as_it_stands(self) -> Fit:
        """Of a model that is fitted already, with any datum that is wrong set free."""
        changes = self.replay.unchanged
        self.replay.settle_statuses(changes)
        linearised, regression, errors = self._linearised(changes)
        posterior = regression.tuned(regression.solved(errors, Spreads(), ()))
        for _ in range(_MOST_SUSPECTS):
            if (freed := self._with_wrong_datum(posterior)) is None:
                break
            posterior = regression.tuned(freed)
        return Fit(changes, linearised, posterior)

    def fitted(self, changes: Changes, like: Posterior | None = None, by_pipe: bool = False) -> Fit:
        """By Gauss and Newton, from the spreads, the datums and the weights of one `like` it.

        Unless `by_pipe`, pipes' own departures from their cohorts are allowed for, but not made.
        """
        prior = self.prior
        longest = _LONGEST_STEP * max(float(prior.own.max()), 1.0)
        spreads, wrong = (like.spreads, like.wrong) if like else (Spreads(), ())
        weights = like.weights if like else None
        for left in range(_MOST_ITERATIONS, -1, -1):
            linearised, regression, errors = self._linearised(changes)
            posterior = regression.solved(errors, spreads, wrong, weights)
            weights = posterior.weights
            best = posterior.logs if by_pipe else posterior.shared_logs
            step = best.clip(prior.least, prior.most) - changes.logs
            size = float(np.abs(step).max())
            if size < _SETTLED_WITHIN * longest / _LONGEST_STEP or not left:
                break
            # The last steps are shorter, in case a valve's switching keeps it from settling.
            share = min(longest / size, 1.0) * min(2 * left / _MOST_ITERATIONS, 1.0)
            changes = changes._replace(logs=changes.logs + share * step)
        return Fit(changes, linearised, regression.tuned(posterior))

    def _settled(self, fit: Fit) -> Fit:
        """A better model shows more clearly how pumps and tanks stood."""
        for _ in range(_MOST_SETTLINGS):
            if not self.replay.settle_statuses(fit.changes):
                break
            fit = self.fitted(fit.changes, fit.posterior)
        return fit

    def _squares_left(self, fit: Fit) -> Floats:
        """Of the real model's errors, and not its linearisation's, against the usual noise."""
        posterior = fit.posterior
        regression = posterior.regression
        errors = (self._observations.value - fit.linearised.value)[regression.rows]
        for sensor in posterior.wrong:
            errors[regression.sensor == sensor] -= posterior.datum_of(sensor)
        return np.asarray((errors / self._usual_noise[regression.rows]) ** 2)

    def _loss(self, fit: Fit) -> float:
        return float(np.log1p(self._squares_left(fit)).mean())

    def _bears_out(self, closed: Fit, before: Fit) -> bool:
        """A closure must leave every reading with water, and lessen both usual and large errors."""
        new, old = map(self._squares_left, (closed, before))
        is_whole = len(new) == len(old)
        return is_whole and new.sum() < old.sum() and self._loss(closed) < self._loss(before)

    def _cleared(self, fit: Fit, latest: Finding) -> Finding | None:
        """An earlier suspect that only stood in for the latest, or for one before it."""
        now = fit.posterior
        for sensor in now.wrong:
            others = tuple(one for one in now.wrong if one != sensor)
            sound = now.regression.solved(now.errors, now.spreads, others)
            is_small = abs(now.datum_of(sensor)) < _LEAST_WRONG_DATUM_M
            if is_small or sound.misfit - now.misfit < _needed(len(self._observations.sensors)):
                return Finding(CalibrationStep.SOUND_DATUM, self.fitted(fit.changes, sound), sensor)
        is_latest_shut = latest.kind == CalibrationStep.SHUT_VALVE
        for link in fit.changes.shut[:-1] if is_latest_shut else fit.changes.shut:
            others = tuple(one for one in fit.changes.shut if one != link)
            opened = self.fitted(fit.changes._replace(shut=others), now)
            if opened.posterior.misfit - now.misfit < self._needed_to_shut:
                return Finding(CalibrationStep.OPEN_VALVE, opened, link)
        return None

    def _linearised(self, changes: Changes) -> tuple[Linearised, Regression, Floats]:
        linearised = self.replay.linearised(changes)
        regression = Regression(self._observations, self.prior, linearised)
        if not len(regression.rows):
            raise InputError.at(
                self.replay.problem.study.place("measurements"),
                "the model gives no pressure or flow that was measured. Levels alone fit nothing: "
                "add loggers, meters or hydrant tests, at places that have water.",
            )
        return linearised, regression, self._errors(regression, linearised.value, changes)

    def _errors(self, regression: Regression, values: Floats, changes: Changes) -> Floats:
        """Those that the unchanged roughness and demand would leave, to first order."""
        errors = (self._observations.value - values)[regression.rows]
        return np.asarray(errors + regression.gradients @ changes.logs)

    def _wrong_datum(self, fit: Fit) -> Finding | None:
        posterior = self._with_wrong_datum(fit.posterior)
        if posterior is None:
            return None
        gain = fit.posterior.misfit - posterior.misfit
        fit = self.fitted(fit.changes, posterior)
        return Finding(CalibrationStep.WRONG_DATUM, fit, posterior.wrong[-1], gain)

    def _with_wrong_datum(self, now: Posterior) -> Posterior | None:
        """One reading cannot show whether its error changes with the flow, so it takes two."""
        regression = now.regression
        sensors, counts = np.unique(regression.sensor, return_counts=True)
        is_gauge = [self._observations.sensors[one].kind != Sensed.FLOW for one in sensors]
        sensors = np.setdiff1d(sensors[(counts > 1) & is_gauge], now.wrong)
        if not len(sensors):
            return None
        gains, amounts = now.gains(1.0 * (regression.sensor[:, None] == sensors))
        ranked = np.argsort(-gains * (np.abs(amounts) > _LEAST_WRONG_DATUM_M))[:_DATUMS_FITTED]
        trials = (
            regression.solved(now.errors, now.spreads, (*now.wrong, int(sensor)))
            for sensor in sensors[ranked]
        )
        best = min(trials, key=lambda trial: trial.misfit)
        is_large = abs(best.datum_of(best.wrong[-1])) > _LEAST_WRONG_DATUM_M
        is_clear = now.misfit - best.misfit > _needed(len(self._observations.sensors))
        return best if is_large and is_clear else None

    def _shut_valve(self, fit: Fit, clock: Clock) -> Finding | None:
        now = fit.posterior
        links = self._pointed_at(fit)
        if not links:
            return None
        # The spreads may have been widened to hide the very valve.
        usual = now.regression.solved(now.errors, Spreads(), now.wrong)
        ranked = misfits_if_shut(self.replay, fit.changes, usual, links, clock)
        in_time = takewhile(lambda _: not clock.expired, list(ranked)[:_CLOSURES_FITTED])
        trials = (self._with_shut(link, fit.changes, usual) for link in in_time)
        borne_out = (trial for trial in trials if self._bears_out(trial, fit))
        best = min(borne_out, key=lambda trial: trial.posterior.misfit, default=fit)
        if now.misfit - best.posterior.misfit < self._needed_to_shut:
            return None
        best, alike = self._among_rivals(fit, best, ranked, clock)
        gain = now.misfit - best.posterior.misfit
        return Finding(CalibrationStep.SHUT_VALVE, best, best.changes.shut[-1], gain, alike)

    def _among_rivals(
        self, before: Fit, closed: Fit, others: Iterable[int], clock: Clock
    ) -> tuple[Fit, tuple[int, ...]]:
        """The closure to keep, and the links that fit as well in its place.

        With a valve shut nearby the gradients are nearly true, so no rival needs a fit to be rated.
        """
        found = closed.changes.shut[-1]
        in_row = in_row_with_last(self.replay, closed.changes.shut)[:_CLOSURES_SOLVED].tolist()
        reopened = closed.changes._replace(shut=before.changes.shut)
        rivals = sorted({*in_row, *others} - {found})
        misfits = misfits_if_shut(self.replay, reopened, closed.posterior, rivals, clock)
        misfits[found] = closed.posterior.misfit
        alike = alike_among(self.replay, reopened, misfits)
        if alike[0] != found:
            other = self._with_shut(alike[0], reopened, closed.posterior)
            is_as_good = other.posterior.misfit < closed.posterior.misfit + AS_LIKELY_WITHIN
            if is_as_good and self._bears_out(other, before):
                closed = other
        return closed, tuple(link for link in alike if link != closed.changes.shut[-1])

    def _pointed_at(self, fit: Fit) -> list[int]:
        """The links whose throttling would, to first order, explain most of what is left."""
        links = may_be_shut(self.replay, fit.changes.shut)
        if not len(links):
            return []
        now = fit.posterior
        gains, amounts = now.gains(fit.linearised.by_closing[now.regression.rows][:, links])
        is_likely = (amounts > 0) & (gains > _SHARE_OF_GAIN_TO_SOLVE * self._needed_to_shut)
        return links[largest(gains * is_likely, _CLOSURES_SOLVED)].tolist()

    def _with_shut(self, link: int, changes: Changes, like: Posterior) -> Fit:
        return self.fitted(changes._replace(shut=(*changes.shut, link)), like)


def _needed(places: int) -> float:
    return 2 * math.log(places) + _GAIN_BEYOND_CHANCE
