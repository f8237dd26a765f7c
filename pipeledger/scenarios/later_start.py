"""The keys that change when a study starts in a later year, on a model of that year."""

from typing import Any, TypeVar

import numpy as np

from pipeledger.scenarios.schema import Growth, Spec

_Law = TypeVar("_Law", bound=Growth)


def keys_from(spec: Spec, year: int) -> dict[str, Any]:
    """The base year stays, and the price of energy has risen.

    Factors of demand are not among the keys, which would then hide those of a scenario.
    """
    start = spec.horizon.start_year
    base_year = spec.horizon.base_year
    keys: dict[str, Any] = {"horizon.base_year": start if base_year is None else base_year}
    tariff = spec.tariff
    risen = (1 + tariff.escalation) ** (year - start)
    if risen != 1 and not tariff.prices:
        if tariff.energy_price:
            keys["tariff.energy_price"] = tariff.energy_price * risen
        if tariff.demand_charge:
            keys["tariff.demand_charge"] = tariff.demand_charge * risen
        if tariff.time_of_day:
            keys["tariff.time_of_day"] = [
                period.model_dump(mode="json", exclude_defaults=True)
                | {"price": period.price * risen}
                for period in tariff.time_of_day
            ]
    if spec.limits.extended_period:
        keys["limits.extended_period"] = [one for one in spec.limits.extended_period if one >= year]
    return keys


def with_factors_from_start(spec: Spec) -> Spec:
    """With factors of demand as multiples of the first year's, and not of the base year's."""
    start = spec.horizon.start_year
    base = spec.horizon.base_year
    if base is None or base >= start:
        return spec
    demand = spec.demand
    by_table = {
        table: {name: _counted_from(law, base, start) for name, law in laws.items()}
        for table, laws in (("zones", demand.zones), ("categories", demand.categories))
    }
    demand = _counted_from(demand, base, start).model_copy(update=by_table)
    return spec.model_copy(update={"demand": demand})


def _counted_from(growth: _Law, base: int, start: int) -> _Law:
    if not growth.factors:
        return growth
    factors = dict(sorted(({base: 1.0} | growth.factors).items()))
    then = float(np.interp(start, list(factors), list(factors.values())))
    if not then:
        return growth
    later = {year: factor / then for year, factor in growth.factors.items() if year > start}
    return growth.model_copy(update={"factors": {start: 1.0} | later})
