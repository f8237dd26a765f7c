"""The year in which replacing a main pays for itself in repairs (Shamir and Howard 1979).

That is the first year in which the repairs that a new main would spare cost more than a year's
interest on it, and its writing off if the study gives a service life.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.measures import METRES_PER_KM
from pipeledger.records.mains import material_of
from pipeledger.records.rates import BreakModel
from pipeledger.scenarios.catalog import Item
from pipeledger.scenarios.materials import law_for
from pipeledger.scenarios.schema import Bursts, Horizon

_LEAST_SHARE_OF_BORE = 0.9  # as for the replacements of a plan
_LIFE_WITHOUT_INTEREST = 100  # years; with neither, any saving at all would pay at once
_AGE_OF_NEW_MAIN = 10  # at which its own breaks are counted


class Renewals(NamedTuple):
    """By main. Costs are as paid, and `pays_in` is NaN if no year of the forecast is the one."""

    items: list[str | None]
    cost: Floats
    yearly_cost: Floats
    repair_cost: Floats
    pays_in: Floats


def renewals(
    model: BreakModel,
    years: range,
    expected: Floats,
    catalog: Sequence[Item],
    laws: Mapping[str, Bursts],
    horizon: Horizon,
    cost_per_work: float,
) -> Renewals:
    """`expected` has each main's (columns) breaks in each of the `years`."""
    mains = model.mains
    repair_cost = np.array([_repair_cost(laws, material) for material in mains.material])
    if not catalog:
        nothing = np.full(len(mains.ids), np.nan)
        return Renewals([None] * len(mains.ids), nothing, nothing, repair_cost, nothing)

    chosen = _like_for_like(mains.diameter_mm, catalog)
    cost = np.array([item.replace_cost for item in catalog])[chosen] * mains.length + cost_per_work
    repairs_of_new = np.zeros(len(cost))
    for position in np.unique(chosen).tolist():
        item = catalog[position]
        length = mains.length[chosen == position]
        diameter_mm = np.full(len(length), item.diameter_mm)
        rates = model.rates_of_new(
            material_of(item.material), diameter_mm, length, _AGE_OF_NEW_MAIN
        )
        repairs = rates * length / METRES_PER_KM * _repair_cost(laws, item.material)
        repairs_of_new[chosen == position] = repairs
    yearly_cost = cost * _yearly_share(horizon) + repairs_of_new
    pays = (expected * repair_cost > yearly_cost) & (np.array(years)[:, None] >= horizon.start_year)
    pays_in = np.where(pays.any(axis=0), years[0] + pays.argmax(axis=0), np.nan)
    return Renewals([catalog[i].name for i in chosen], cost, yearly_cost, repair_cost, pays_in)


def _repair_cost(laws: Mapping[str, Bursts], material: str | None) -> float:
    law = law_for(laws, material)
    return law.repair_cost if law else 0.0


def _like_for_like(diameter_mm: Floats, catalog: Sequence[Item]) -> Ints:
    """The position of the cheapest item that is wide enough, or else of the widest."""
    bores = np.array([item.diameter_mm for item in catalog])
    prices = np.array([item.replace_cost for item in catalog])
    needed = np.minimum(_LEAST_SHARE_OF_BORE * diameter_mm, bores.max())
    return np.where(bores >= needed[:, None], prices, np.inf).argmin(axis=1)


def _yearly_share(horizon: Horizon) -> float:
    """Of a work's cost: the annuity that repays it over its life."""
    rate = horizon.interest_rate
    life = horizon.service_life
    if rate <= 0:
        return 1 / (life or _LIFE_WITHOUT_INTEREST)
    return rate if life is None else float(rate / (1 - (1 + rate) ** -life))
