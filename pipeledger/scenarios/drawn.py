"""A study's assumptions in one drawn future."""

from dataclasses import replace
from typing import NamedTuple

from pipeledger.scenarios.future import Era, Future
from pipeledger.scenarios.schema import Ageing, Growth, Spec, Tariff

_SLOWEST_AGEING = 1e-6  # a table's ages are divided by the multiple


class Draw(NamedTuple):
    """One future: its number, three yearly rates, and the multiple of every ageing rate.

    If growth wanders, `wander` has each year's demand as a multiple of its trend. The eras that
    begin before the year `since` are the past, and stay as they were. Where a calibration has left
    doubt, `roughness` has a factor on today's for each of the first links.
    """

    future: int
    growth: float
    ageing: float
    tariff: float
    interest: float
    wander: tuple[float, ...] = ()
    since: int = 0
    roughness: tuple[float, ...] = ()

    @classmethod
    def own(cls, spec: Spec, since: int = 0) -> "Draw":
        """The one that changes nothing."""
        rates = (spec.demand.growth, 1.0, spec.tariff.escalation, spec.horizon.interest_rate)
        return cls(0, *rates, since=since)


def drawn_future(future: Future, draw: Draw) -> Future:
    """A future under the rates of a draw."""
    last = future.study.spec
    eras = tuple(
        Era(first, study)
        if first < draw.since
        else Era(first, replace(study, spec=_shifted(study.spec, last, draw)))
        for first, study in future.eras
    )
    return Future(eras, draw.wander)


def _shifted(spec: Spec, last: Spec, draw: Draw) -> Spec:
    """One era's assumptions in a future.

    Rates shift by as much as the draw differs from the `last` era's, so that zones and eras keep
    their differences.
    """
    start_year = spec.horizon.start_year
    faster = draw.growth - last.demand.growth
    zones = {name: _grown(zone, faster, start_year) for name, zone in spec.demand.zones.items()}
    # A category that does not grow, such as leakage, does not in any future.
    categories = {
        name: _grown(law, faster, start_year) if law.growth or law.factors else law
        for name, law in spec.demand.categories.items()
    }
    own_growth = {"zones": zones, "categories": categories}
    demand = _grown(spec.demand, faster, start_year).model_copy(update=own_growth)
    interest = spec.horizon.interest_rate + (draw.interest - last.horizon.interest_rate)
    return spec.model_copy(
        update={
            "demand": demand,
            "ageing": {name: _hastened(law, draw.ageing) for name, law in spec.ageing.items()},
            "leakage": spec.leakage.model_copy(
                update={"growth": spec.leakage.growth * draw.ageing}
            ),
            "tariff": _escalated(spec.tariff, draw.tariff - last.tariff.escalation, start_year),
            "horizon": spec.horizon.model_copy(update={"interest_rate": interest}),
        }
    )


def _grown(growth: Growth, faster: float, start_year: int) -> Growth:
    factors = {
        year: factor * (1 + faster) ** (year - start_year)
        for year, factor in growth.factors.items()
    }
    return growth.model_copy(update={"growth": growth.growth + faster, "factors": factors})


def _hastened(law: Ageing, multiple: float) -> Ageing:
    table = {age / max(multiple, _SLOWEST_AGEING): value for age, value in law.table.items()}
    return law.model_copy(
        update={
            "growth_mm_per_year": law.growth_mm_per_year and law.growth_mm_per_year * multiple,
            "loss_per_year": law.loss_per_year and law.loss_per_year * multiple,
            "table": table,
        }
    )


def _escalated(tariff: Tariff, dearer: float, start_year: int) -> Tariff:
    """The first year that is paid for has the tariff's own price."""
    prices = {
        year: price * (1 + dearer) ** max(year - start_year - 1, 0)
        for year, price in tariff.prices.items()
    }
    return tariff.model_copy(update={"escalation": tariff.escalation + dearer, "prices": prices})
