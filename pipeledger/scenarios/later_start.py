"""The keys that change when a study starts in a later year, on a model of that year."""

from typing import Any

import numpy as np

from pipeledger.scenarios.schema import Growth, Spec


def keys_from(spec: Spec, year: int) -> dict[str, Any]:
    """Factors of demand become multiples of that year's, and the price of energy has risen."""
    demand = spec.demand
    start = spec.horizon.start_year
    keys: dict[str, Any] = {}
    if demand.factors:
        keys["demand.factors"] = _factors_from(demand, start, year)
    for table, laws in (("zones", demand.zones), ("categories", demand.categories)):
        by_name = {
            name: {"factors": _factors_from(law, start, year)}
            for name, law in laws.items()
            if law.factors
        }
        if by_name:
            keys[f"demand.{table}"] = by_name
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


def _factors_from(growth: Growth, start: int, year: int) -> dict[str, float]:
    factors = dict(sorted(({start: 1.0} | growth.factors).items()))
    then = float(np.interp(year, list(factors), list(factors.values()))) or 1.0
    later = {str(listed): factor / then for listed, factor in growth.factors.items()}
    return later | {str(year): 1.0}
