"""Least squares with a prior and a robust loss, on a linearised model.

With J the readings' gradients and P the prior's covariance, the errors r have the covariance
K = J P Jᵀ + nuisance + noise. The best logs are then P Jᵀ K⁻¹ r, and nothing is larger than K.
The nuisance is allowed for, and not fitted: each sensor's datum, each junction's own demand, and
that all customers may at any moment draw more or less than their patterns say.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.calibration.cohorts import Prior
from pipeledger.engine.calibration.observations import Observations
from pipeledger.engine.calibration.replaying import Linearised
from pipeledger.store.terms import Sensed

# Standard deviations of a reading: from its instrument, in m or L/s, and from what is drawn at that
# moment being other than is thought, as a share.
_INSTRUMENT = {Sensed.PRESSURE: 0.1, Sensed.TEST: 0.2, Sensed.FLOW: 0.2}
_SHARE_DRAWN = 0.02
_SHARE_OF_FLOW = 0.02
_SOUND_DATUM_M = 0.15  # how far a sound gauge, or its junction's elevation, may be out
_WRONG_DATUM_M = 30.0
_DEGREES_OF_FREEDOM = 4  # of Student's t, by which a wild reading counts for little
_REWEIGHTINGS = 3
# Each spread is tried at these multiples of its usual value, whose logarithm has this doubt.
_MULTIPLES_OF_SPREAD = tuple(2 ** (step / 2) for step in range(-4, 5))
_DOUBT_OF_SPREAD = 0.5


def instrument_noise(observations: Observations) -> Floats:
    """Each reading's standard deviation, from its gauge or its meter alone."""
    fixed = np.select(list(map(observations.are, _INSTRUMENT)), list(_INSTRUMENT.values()))
    return np.asarray(fixed + _metered_noise(observations))


def _metered_noise(observations: Observations) -> Floats:
    return np.asarray(_SHARE_OF_FLOW * np.abs(observations.value) * observations.are(Sensed.FLOW))


def noise_of_test(by_drawn: Floats) -> Floats:
    """In m, as it is before the readings have shown more or less."""
    return np.hypot(_INSTRUMENT[Sensed.TEST], _SHARE_DRAWN * by_drawn)


class Spreads(NamedTuple):
    """Standard deviations: of the logarithm of C among a material's `cohorts`, and as a `scatter`
    within each; and of each junction's `demand` and each hour of its `pattern`, as shares.

    The rest are multiples of the usual noise.
    """

    cohorts: float = 0.06
    scatter: float = 0.08
    demand: float = 0.1
    pattern: float = 0.03
    pressure: float = 1.0
    test: float = 1.0
    flow: float = 1.0

    @property
    def misfit(self) -> float:
        """Readings that say little of a spread leave it near its usual value."""
        return float((np.log(np.divide(self, Spreads())) ** 2).sum()) / _DOUBT_OF_SPREAD**2


class Regression:
    """The readings that a linearised model gives, which are its `rows`."""

    def __init__(self, observations: Observations, prior: Prior, linearised: Linearised) -> None:
        self.prior = prior
        self.rows: Ints = np.flatnonzero(np.isfinite(linearised.value))
        self.gradients = linearised.by_logs[self.rows]
        self.sensor = observations.sensor[self.rows]
        self._is = {kind: observations.are(kind)[self.rows] for kind in _INSTRUMENT}
        instrument = instrument_noise(observations)[self.rows]
        self._noise = np.hypot(instrument, _SHARE_DRAWN * linearised.by_drawn[self.rows])
        metered = _metered_noise(observations)[self.rows]
        self._sound_datum = np.where(self._is[Sensed.FLOW], metered, _SOUND_DATUM_M)
        by_cohort, by_material = np.hsplit(self.gradients @ prior.shared, [len(prior.cohorts)])
        by_own = self.gradients * prior.own
        self._of_cohorts = by_cohort @ by_cohort.T
        self._of_materials = by_material @ by_material.T
        self._of_own = by_own @ by_own.T
        by_customers = linearised.by_customers[self.rows].astype(float)
        self._of_customers = by_customers @ by_customers.T
        times, by_all = observations.times[self.rows], by_customers.sum(axis=1)
        self._of_pattern = (times[:, None] == times) * np.outer(by_all, by_all)
        self._is_same_sensor = self.sensor[:, None] == self.sensor

    def noise(self, spreads: Spreads) -> Floats:
        """Each reading's standard deviation."""
        multiples = [getattr(spreads, kind.name.lower()) for kind in self._is]
        return np.asarray(self._noise * np.select(list(self._is.values()), multiples))

    def of_datums(self, wrong: tuple[int, ...]) -> Floats:
        """The covariance that comes of each sensor's own datum, of which some are `wrong`."""
        datum = np.where(np.isin(self.sensor, wrong), _WRONG_DATUM_M, self._sound_datum)
        return np.asarray(self._is_same_sensor * np.outer(datum, datum))

    def of_demands(self, spreads: Spreads) -> Floats:
        """The covariance that comes of customers' drawing other than the model has it."""
        return spreads.demand**2 * self._of_customers + spreads.pattern**2 * self._of_pattern

    def nuisance(self, spreads: Spreads, wrong: tuple[int, ...]) -> Floats:
        """That of the datums and the demands together."""
        return self.of_datums(wrong) + self.of_demands(spreads)

    def solved(
        self,
        errors: Floats,
        spreads: Spreads,
        wrong: tuple[int, ...],
        weights: Floats | None = None,
        rounds: int = _REWEIGHTINGS,
    ) -> "Posterior":
        """For the `errors` of the unchanged model, after `rounds` of mending any `weights`."""
        signal = self._of_materials + self.nuisance(spreads, wrong)
        signal += spreads.cohorts**2 * self._of_cohorts + spreads.scatter**2 * self._of_own
        noise = self.noise(spreads)
        if weights is None or len(weights) != len(noise):
            weights = np.ones(len(noise))
        while True:
            factor = cholesky(signal + np.diag(noise**2 / weights), lower=True, check_finite=False)
            posterior = Posterior(self, errors, spreads, wrong, weights, factor)
            if not rounds:
                return posterior
            weights = np.minimum(
                (_DEGREES_OF_FREEDOM + 1) / (_DEGREES_OF_FREEDOM + posterior.z2), 1
            )
            rounds -= 1

    def tuned(self, best: "Posterior") -> "Posterior":
        """With the spreads under which the readings are likeliest, each a step at a time."""
        errors, wrong = best.errors, best.wrong
        present = [kind.name.lower() for kind, rows in self._is.items() if rows.any()]
        for name in (*present, "scatter", "cohorts", "demand", "pattern"):
            values = [multiple * getattr(Spreads(), name) for multiple in _MULTIPLES_OF_SPREAD]
            at = values.index(getattr(best.spreads, name))
            for onwards in (values[at + 1 :], values[:at][::-1]):
                for value in onwards:
                    other = best.spreads._replace(**{name: value})
                    trial = self.solved(errors, other, wrong, best.weights, rounds=0)
                    if trial.misfit >= best.misfit:
                        break
                    best = trial
        return self.solved(errors, best.spreads, wrong, best.weights)


@dataclass(frozen=True, eq=False)
class Posterior:
    """`factor` is the lower Cholesky factor of K, in which each reading's noise has its weight."""

    regression: Regression
    errors: Floats
    spreads: Spreads
    wrong: tuple[int, ...]
    weights: Floats
    factor: Floats

    def whitened(self, columns: Floats) -> Floats:
        """So that their products are those under K⁻¹."""
        return np.asarray(solve_triangular(self.factor, columns, lower=True, check_finite=False))

    @cached_property
    def _pull(self) -> Floats:
        return np.asarray(cho_solve((self.factor, True), self.errors, check_finite=False))

    @cached_property
    def z2(self) -> Floats:
        """The square of what is left of each error, in standard deviations of its noise."""
        return (self._pull * self.regression.noise(self.spreads) / self.weights) ** 2

    @cached_property
    def misfit(self) -> float:
        """About −2 log likelihood. A difference of 10 makes one account 150 times as likely."""
        of_prior = self.errors @ self._pull - self.z2 @ self.weights
        of_noise = (_DEGREES_OF_FREEDOM + 1) * np.log1p(self.z2 / _DEGREES_OF_FREEDOM).sum()
        of_freedom = 2 * np.log(self.factor.diagonal()).sum() + np.log(self.weights).sum()
        return float(of_prior + of_noise + of_freedom + self.spreads.misfit)

    @cached_property
    def prior(self) -> Prior:
        """With its spreads."""
        return self.regression.prior.spread(self.spreads.cohorts, self.spreads.scatter)

    @cached_property
    def shared_logs(self) -> Floats:
        """The part of the best logs that cohorts and zones have in common."""
        shared = self.prior.shared
        return shared @ (self._pull @ self.regression.gradients @ shared)

    @cached_property
    def logs(self) -> Floats:
        """With each pipe's own departure from its cohort."""
        return self.prior.covariance(self._pull @ self.regression.gradients)

    def doubt_of_shared(self, rows: Floats) -> Floats:
        """The standard deviation of some `rows` of the prior's `shared`, after the readings."""
        told = self.whitened(self.regression.gradients @ (self.prior.shared @ rows.T))
        return np.sqrt(np.maximum((rows**2).sum(axis=1) - (told**2).sum(axis=0), 0.0))

    def datum_of(self, sensor: int) -> float:
        """By how much it reads high."""
        rows = self.regression.sensor == sensor
        return float((self.regression.of_datums(self.wrong)[rows] @ self._pull).mean())

    def gains(self, directions: Floats) -> tuple[Floats, Floats]:
        """For each effect (column), the misfit that its best amount removes, and that amount."""
        whitened = self.whitened(directions)
        along = self.whitened(self.errors) @ whitened
        amount = along / np.maximum((whitened**2).sum(axis=0), np.finfo(float).tiny)
        return along * amount, amount

    def unseen_errors(self, groups: Ints) -> Floats:
        """Each reading's, had none of its group been fitted."""
        inverse = cho_solve((self.factor, True), np.eye(len(self.errors)), check_finite=False)
        of_demands = self.regression.of_demands(self.spreads)
        errors = np.empty(len(groups))
        for group in np.unique(groups):
            rows = np.flatnonzero(groups == group)
            left = np.linalg.solve(inverse[np.ix_(rows, rows)], self._pull[rows])
            # What the others show of those demands is in no model.
            errors[rows] = left + of_demands[rows] @ (self._pull - inverse[:, rows] @ left)
        return errors
