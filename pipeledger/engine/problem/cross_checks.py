"""Checking a study's keys against its network and its catalog."""

from collections.abc import Iterable, Iterator

import numpy as np

from pipeledger.engine.problem.assets import Assets, find_node
from pipeledger.engine.problem.work_kinds import WORK_KINDS
from pipeledger.errors import Faults, listed, suggestion
from pipeledger.network.model import Network, NodeKind
from pipeledger.scenarios.ageing import LINED
from pipeledger.scenarios.study import Study
from pipeledger.store.terms import Action

# A year further than this from the horizon is a count of years taken for a calendar year, or the
# other way round.
_PLAUSIBLE_YEARS_AWAY = 200
# A catalog in inches ends at about 60, and far below the network's own sizes.
_WIDEST_IN_INCHES = 61
_LEAST_SHARE_OF_TYPICAL_BORE = 1 / 3
# Hazen-Williams C values lie above this, and roughness heights and Manning's n below it.
_LEAST_PLAUSIBLE_C = 20
_AGEING_MODELS_BY_FORMULA = {"H-W": ("sharp-walski", "linear"), "D-W": ("sharp-walski",), "C-M": ()}


def cross_check(study: Study, network: Network, assets: Assets, faults: Faults) -> list[str]:
    """Add what is wrong to `faults`, and give notices of what is only doubtful."""
    _check_source(study, network, faults)
    _check_tariff(study, network, faults)
    _check_developments(study, network, faults)
    _check_years(study, assets, faults)
    _check_ageing(study, network, assets, faults)
    _check_actions(study, faults)
    notices = list(_unused_laws(study, assets))
    if study.catalog:
        _check_catalog_sizes(study, network, assets, faults)
        notices += _check_catalog_roughness(study, network, faults)
    return notices


def _check_source(study: Study, network: Network, faults: Faults) -> None:
    spec = study.spec
    if spec.source is None:
        return
    place = study.place("source", "reservoir")
    node = find_node(network, spec.source.reservoir, place, faults)
    if node is not None and network.node_kind[node] != NodeKind.RESERVOIR:
        faults.add(place, f"'{spec.source.reservoir}' is no reservoir. Name one.")
    if spec.source.head_cost is None and not (spec.tariff.priced and spec.horizon.years):
        remedy = "Give source.head_cost, or tariff.energy_price and horizon.years."
        faults.add(study.place("source"), f"pumping would cost nothing. {remedy}")


def _check_tariff(study: Study, network: Network, faults: Faults) -> None:
    if not study.spec.tariff.from_network:
        return
    place = study.place("tariff", "from_network")
    if study.spec.source is not None:
        faults.add(place, "[ENERGY] has no price for the pumped source. Give tariff.energy_price.")
    elif not network.energy.price.any() and not network.energy.demand_charge:
        remedy = "Add a GLOBAL PRICE there, or give tariff.energy_price instead."
        faults.add(place, f"[ENERGY] of {network.inp.name} has no price for any pump. {remedy}")


def _check_developments(study: Study, network: Network, faults: Faults) -> None:
    for i, development in enumerate(study.spec.demand.developments):
        key = ("demand", "developments", i)
        node = find_node(network, development.node, study.place(*key, "node"), faults)
        if node is not None and not network.is_junction[node]:
            faults.add(study.place(*key), f"'{development.node}' is no junction. Name one.")


def _check_years(study: Study, assets: Assets, faults: Faults) -> None:
    spec = study.spec
    first = spec.horizon.start_year
    last = first + spec.horizon.years

    def check(table: str, key: str, years: Iterable[int], leeway: int) -> None:
        outside = [str(year) for year in years if not first - leeway <= year <= last + leeway]
        if outside:
            faults.add(
                study.place(table, key),
                f"{listed(outside)} is outside the horizon, {first} to {last}. "
                "Use calendar years, and check horizon.start_year.",
            )

    check("limits", "extended_period", spec.limits.extended_period, leeway=0)
    check("demand", "factors", spec.demand.factors, _PLAUSIBLE_YEARS_AWAY)
    development_years = [development.year for development in spec.demand.developments]
    check("demand", "developments", development_years, _PLAUSIBLE_YEARS_AWAY)
    check("tariff", "prices", spec.tariff.prices, _PLAUSIBLE_YEARS_AWAY)
    if isinstance(spec.horizon.budget, dict):
        check("horizon", "budget", spec.horizon.budget, _PLAUSIBLE_YEARS_AWAY)

    age_matters = spec.bursts or any(law.from_install_year for law in spec.ageing.values())
    if age_matters and np.nanmax(assets.install_year, initial=0) > last + _PLAUSIBLE_YEARS_AWAY:
        faults.add(
            study.place("horizon", "start_year"),
            f"pipes were installed long after {last}. "
            "Set horizon.start_year to the year that the network describes.",
        )


def _check_ageing(study: Study, network: Network, assets: Assets, faults: Faults) -> None:
    suited = (*_AGEING_MODELS_BY_FORMULA[network.formula], "table")
    for name, law in study.spec.ageing.items():
        if law.model not in (*suited, "none"):
            faults.add(
                study.place("ageing", name),
                f"{law.model} does not suit {network.formula}. Use {' or '.join(suited)}.",
            )
        if law.from_install_year and np.isnan(assets.install_year[network.is_pipe]).all():
            faults.add(
                study.place("ageing", name, "from_install_year"),
                "no pipe has an install_year. "
                "Add the column to the table of pipes, or set pipes.install_year.",
            )


def _check_actions(study: Study, faults: Faults) -> None:
    spec = study.spec
    place = study.place("pipes", "actions")
    renewals = [kind.name for kind in WORK_KINDS if kind.is_renewal]
    for action in spec.pipes.actions:
        if action not in renewals:
            faults.add(
                place,
                f"pipes.actions has '{action}', which cannot be done to an existing pipe."
                f"{suggestion(action, renewals)} Choose from {', '.join(renewals)}.",
            )
    prices_lining = any(item.line_cost is not None for item in study.catalog)
    if Action.LINE in spec.pipes.actions and study.catalog and not prices_lining:
        faults.add(place, f"{spec.catalog} has no line_cost_per_m. Add it, or drop 'line'.")


def _unused_laws(study: Study, assets: Assets) -> Iterator[str]:
    materials = [*assets.materials, *(item.material for item in study.catalog)]
    known = {"default", LINED, *(str(material).casefold() for material in materials)}
    for table, laws in (("ageing", study.spec.ageing), ("bursts", study.spec.bursts)):
        for name in laws:
            if name.casefold() not in known:
                place = study.place(table, name)
                yield f"{place}: no pipe or item is of '{name}'.{suggestion(name, known)}"


def _check_catalog_sizes(study: Study, network: Network, assets: Assets, faults: Faults) -> None:
    widest = study.catalog[-1]
    bores = network.diameter_mm[network.is_pipe & ~assets.is_new]
    typical = float(np.median(bores if len(bores) else network.diameter_mm))
    if widest.diameter_mm < min(typical * _LEAST_SHARE_OF_TYPICAL_BORE, _WIDEST_IN_INCHES):
        faults.add(
            widest.place,
            f"the widest item is {widest.diameter_mm:g} mm, where pipes are about "
            f"{typical:.0f} mm: that looks like the wrong unit. "
            "Give millimetres, or put the unit in the header, as in diameter_in.",
        )


def _check_catalog_roughness(study: Study, network: Network, faults: Faults) -> list[str]:
    highest = max(study.catalog, key=lambda item: item.roughness)
    value = f"a roughness of {highest.roughness:g}"
    if network.formula == "H-W" and highest.roughness < _LEAST_PLAUSIBLE_C:
        remedy = "Give Hazen-Williams C values, such as 140."
        faults.add(highest.place, f"{value} does not suit this network. {remedy}")
    if network.formula != "H-W" and highest.roughness > _LEAST_PLAUSIBLE_C:
        return [f"{highest.place}: {value} looks like C, but the network uses {network.formula}."]
    return []
