"""Break rates from records: a Poisson regression, with each main's length as its exposure.

    log(breaks per km and year) = Σ coefficient × term

Each year of each main is a row, whose terms use only what was known before that year.
"""

from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeledger.arrays import Floats, Ints
from pipeledger.measures import METRES_PER_KM
from pipeledger.records.breaks import Log
from pipeledger.records.mains import Mains
from pipeledger.text import one_spelling

RECENT_YEARS = 5
# Terms are counted from a typical main, and scaled so that one penalty suits them all.
_AGE_SCALE = 50.0
_TYPICAL_DIAMETER_MM = 150.0
_TYPICAL_LENGTH_M = 100.0
_SHORTEST_M = 5.0  # a shorter piece is a fitting, and says nothing of length's effect
_TREND_SCALE = 20.0
# As a normal prior with a variance of 1. It keeps a rare material near the rest.
_PENALTY = 1.0
_WEIGHT_KEPT_A_YEAR = 0.9  # older years count for less, since the network and its upkeep change
_TREND_KEPT_A_YEAR = 0.8  # a drift of the whole level is taken to die away
_MOST_MATERIALS = 10  # that have terms of their own
_MOST_ROWS = 600_000  # beyond this, the years without a break are sampled
_OLDEST_QUANTILE = 0.995  # beyond that age the records show nothing, and rates stay level
_TOLERANCE = 1e-7
# A main is no safer for having broken. A fit may say so by this factor, which is only noise.
_LEAST_FACTOR_FOR_BREAKS = 0.9


class Cause(StrEnum):
    """The groups of terms."""

    AGE = "material and age"
    SIZE = "diameter and length"
    OWN_BREAKS = "own breaks"
    STREET = "street's breaks"


class Term(NamedTuple):
    """A column of the regression."""

    name: str
    cause: Cause
    values: Floats


class Past(NamedTuple):
    """Each main's breaks: `ever`, in the `recent` years, and elsewhere on its street."""

    ever: Floats
    recent: Floats
    on_street: Floats

    @classmethod
    def of(cls, mains: Mains, log: Log) -> "Past":
        """At the log's end."""
        ever = log.counts.sum(axis=1).astype(float)
        streets = [one_spelling(name) for name in mains.street]
        street, _ = pd.factorize(np.array(streets, dtype=object))
        by_street = np.bincount(street + 1, ever)
        on_street = np.where(street >= 0, by_street[street + 1] - ever, 0.0)
        return cls(ever, log.counts[:, -RECENT_YEARS:].sum(axis=1).astype(float), on_street)

    @classmethod
    def none(cls, count: int) -> "Past":
        """That of so many new mains."""
        return cls(*np.zeros((3, count)))


class Traits(NamedTuple):
    """What the regression knows of some mains, but for their age."""

    material: Ints  # positions in `BreakModel.materials`; any other has no terms of its own
    diameter_mm: Floats
    length: Floats
    past: Past


def _terms(traits: Traits, age: Floats, materials: list[str]) -> list[Term]:
    age = age / _AGE_SCALE - 1
    past = traits.past
    length = np.maximum(traits.length, _SHORTEST_M)
    terms = [
        Term("age", Cause.AGE, age),
        Term("age squared", Cause.AGE, age**2),
        Term("log diameter", Cause.SIZE, np.log(traits.diameter_mm / _TYPICAL_DIAMETER_MM)),
        Term("log length", Cause.SIZE, np.log(length / _TYPICAL_LENGTH_M)),
        Term("breaks ever", Cause.OWN_BREAKS, np.log1p(past.ever)),
        Term("recent breaks", Cause.OWN_BREAKS, np.log1p(past.recent)),
        Term("breaks on its street", Cause.STREET, np.log1p(past.on_street)),
    ]
    for i, material in enumerate(materials):
        is_of_it = (traits.material == i).astype(float)
        terms.append(Term(material, Cause.AGE, is_of_it))
        terms.append(Term(f"{material} by age", Cause.AGE, is_of_it * age))
    return terms


def _matrix(terms: list[Term]) -> Floats:
    return np.column_stack([term.values for term in terms])


@dataclass(frozen=True)
class BreakModel:
    """`coefficients` are those of the terms, then the trend, and the level in the log's last year.

    `errors` are their standard errors. No rate changes beyond the `oldest` age.
    """

    mains: Mains
    log: Log
    materials: list[str]
    coefficients: Floats
    errors: Floats
    oldest: float

    @cached_property
    def traits(self) -> Traits:
        """Of the register's mains, at the log's end."""
        return _traits_of(self.mains, self.log, self.materials)

    @property
    def term_names(self) -> list[str]:
        """One for each coefficient."""
        terms = _terms(self.traits, np.zeros(len(self.mains.ids)), self.materials)
        return [*(term.name for term in terms), "trend", "level"]

    def rates(self, years: range) -> Floats:
        """Breaks per km of each main (columns) in each year after the log (rows), if it is kept.

        A main that is not yet laid has none.
        """
        ages = np.array(years)[:, None] - self.mains.laid
        at_end = self.log.until - self.mains.laid
        by_age = [self._log_rates(self.traits, age) for age in (at_end, *ages)]
        # Very old mains seem to break less, as the worst are gone. None gets better by waiting.
        log_rates = np.maximum.accumulate(by_age)[1:] + self.levels(years)[:, None]
        return np.where((ages > 0) | ~self.mains.is_dated, np.exp(log_rates), 0.0)

    def rates_of_new(
        self, material: str, diameter_mm: Floats, length: Floats, age: float
    ) -> Floats:
        """Breaks per km and year of mains that have never broken, at the level a few years on."""
        position = self.materials.index(material) if material in self.materials else -1
        traits = Traits(np.full(len(length), position), diameter_mm, length, Past.none(len(length)))
        level = self.levels(range(self.log.until, self.log.until + RECENT_YEARS + 1))[-1]
        return np.exp(self._log_rates(traits, np.full(len(length), age)) + level)

    def levels(self, years: range) -> Floats:
        """The log rate that all mains share."""
        *_, trend, level = self.coefficients
        ahead = np.array(years) - self.log.until
        kept = _TREND_KEPT_A_YEAR
        return level + trend / _TREND_SCALE * kept * (1 - kept**ahead) / (1 - kept)

    def factors(self, year: int) -> dict[Cause, Floats]:
        """By what each cause multiplies each main's rate.

        Breaks count against having none, and the rest against the register's mean.
        """
        age = np.clip(year - self.mains.laid, 0, self.oldest)
        logs = {cause: np.zeros(len(age)) for cause in Cause}
        for term, coefficient in zip(
            _terms(self.traits, age, self.materials), self.coefficients, strict=False
        ):
            logs[term.cause] += coefficient * term.values
        factors = {cause: np.exp(values) for cause, values in logs.items()}
        for cause in (Cause.AGE, Cause.SIZE):
            factors[cause] /= np.average(factors[cause], weights=self.mains.length)
        return factors

    def _log_rates(self, traits: Traits, age: Floats) -> Floats:
        terms = _terms(traits, np.clip(age, 0, self.oldest), self.materials)
        return _matrix(terms) @ self.coefficients[: len(terms)]


def _traits_of(mains: Mains, log: Log, materials: list[str]) -> Traits:
    position = {material: i for i, material in enumerate(materials)}
    of_main = np.array([position.get(material, -1) for material in mains.material])
    return Traits(of_main, mains.diameter_mm, mains.length, Past.of(mains, log))


def fitted(mains: Mains, log: Log) -> BreakModel:
    """The log must have a break. Mains that were laid after it change nothing."""
    is_there = (mains.laid < log.until) | ~mains.is_dated
    metres = pd.Series(mains.length[is_there]).groupby(np.array(mains.material)[is_there]).sum()
    materials = sorted(metres.nlargest(_MOST_MATERIALS).index)
    rows = _Rows.of(mains, log, materials)
    coefficients, rows = _plausible_fit(rows, _traits_of(mains, log, materials), materials, log)

    with_level = np.column_stack([rows.terms, np.ones(len(rows.terms))])
    expected = np.exp(with_level @ coefficients) * rows.weights
    information = (with_level.T * expected) @ with_level
    information[np.diag_indices(rows.terms.shape[1])] += _PENALTY
    return BreakModel(
        mains=mains,
        log=log,
        materials=materials,
        coefficients=coefficients,
        errors=np.sqrt(np.diag(np.linalg.inv(information))),
        oldest=float(np.quantile(log.until - mains.laid[is_there], _OLDEST_QUANTILE)),
    )


def _plausible_fit(
    rows: "_Rows", traits: Traits, materials: list[str], log: Log
) -> tuple[Floats, "_Rows"]:
    """The coefficients, and the rows without the terms that were held at zero.

    Those are the terms of past breaks, if the log does not have them all, and any by which a main
    would be safer for its own breaks.
    """
    terms = _terms(traits, np.zeros(len(traits.length)), materials)
    own = [i for i, term in enumerate(terms) if term.cause == Cause.OWN_BREAKS]
    if log.has_last_only:
        rows = rows.without(own + [i for i, term in enumerate(terms) if term.cause == Cause.STREET])
    while True:
        coefficients = rows.coefficients()
        log_factors = _matrix(terms)[:, own] @ coefficients[own]
        if np.exp(log_factors.min()) >= _LEAST_FACTOR_FOR_BREAKS:
            return coefficients, rows
        rows = rows.without([min(own, key=coefficients.__getitem__)])


class _Rows(NamedTuple):
    """Each row's terms, its breaks per km, and its weight in km."""

    terms: Floats
    rates: Floats
    weights: Floats

    def without(self, positions: list[int]) -> "_Rows":
        """With some terms at zero, which the penalty then gives a coefficient of zero."""
        terms = self.terms.copy()
        terms[:, positions] = 0.0
        return self._replace(terms=terms)

    def coefficients(self) -> Floats:
        """Those of the terms, and then the level."""
        from sklearn.linear_model import PoissonRegressor

        regression = PoissonRegressor(
            alpha=_PENALTY / self.weights.sum(), solver="newton-cholesky", tol=_TOLERANCE
        ).fit(self.terms, self.rates, sample_weight=self.weights)
        return np.append(regression.coef_, regression.intercept_)

    @classmethod
    def of(cls, mains: Mains, log: Log, materials: list[str]) -> "_Rows":
        """The log's first year has no past, so it is only that of the rest, if there are any."""
        years = range(log.since + 1, log.until + 1)
        if not log.counts[:, 1:].any():
            years = range(log.since, log.until + 1)
        km = mains.length / METRES_PER_KM
        share = min(_MOST_ROWS / (len(years) * (mains.laid < log.until).sum() + 1), 1.0)
        rng = np.random.default_rng(0)
        parts = []
        for year in years:
            breaks = log.counts[:, year - log.since]
            there = np.flatnonzero(((mains.laid < year) | ~mains.is_dated) & log.is_logged(year))
            kept = there[(breaks[there] > 0) | (rng.random(len(there)) < share)]
            traits = _traits_of(mains, log.up_to(year - 1), materials)
            terms = _matrix(_terms(traits, np.maximum(year - mains.laid, 0), materials))[kept]
            trend = np.full(len(kept), (year - log.until) / _TREND_SCALE)
            weights = km * _WEIGHT_KEPT_A_YEAR ** (log.until - year) / np.where(breaks, 1.0, share)
            parts.append((np.column_stack([terms, trend]), (breaks / km)[kept], weights[kept]))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))
