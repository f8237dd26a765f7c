"""Checking a study's keys against its network and its catalog."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from pipeledger.engine.problem.assets import Assets, find_node
from pipeledger.engine.problem.carbon import check_carbon
from pipeledger.engine.problem.equipment_kinds import EQUIPMENT_KINDS
from pipeledger.engine.problem.objective import OBJECTIVES
from pipeledger.engine.problem.practice import is_too_narrow
from pipeledger.engine.problem.work_kinds import WORK_KINDS
from pipeledger.errors import Faults, listed, suggestion
from pipeledger.measures import US
from pipeledger.network.model import Network, NodeKind
from pipeledger.scenarios.ageing import LINED
from pipeledger.scenarios.materials import DEFAULT, name_of_law
from pipeledger.scenarios.resolve import raw_keys
from pipeledger.scenarios.study import Study
from pipeledger.store.terms import Action

# A year further than this from the horizon is a count of years taken for a calendar year, or the
# other way round.
_PLAUSIBLE_YEARS_AWAY = 200
_OLDEST_PIPE_YEARS = 400
# A catalog in inches ends at about 60, and far below the network's own sizes.
_WIDEST_IN_INCHES = 61
_LEAST_SHARE_OF_TYPICAL_BORE = 1 / 3
# By formula: the roughness that a new pipe can have, and what to give instead of any other.
_ROUGHNESS_OF_NEW_PIPES = {
    "H-W": (20, math.inf, "Hazen-Williams C values, such as 140"),
    "D-W": (0, 20, "Darcy-Weisbach roughness heights in mm, such as 0.01 for plastic"),
    "C-M": (0, 0.1, "values of Manning's n, such as 0.009 for plastic"),
}
_AGEING_MODELS_BY_FORMULA = {"H-W": ("sharp-walski", "linear"), "D-W": ("sharp-walski",), "C-M": ()}


def cross_check(study: Study, network: Network, assets: Assets, faults: Faults) -> list[str]:
    """Add what is wrong to `faults`, and give notices of what is only doubtful."""
    _check_source(study, network, faults)
    _check_tariff(study, network, faults)
    _check_developments(study, network, faults)
    _check_years(study, assets, faults)
    _check_ageing(study, network, assets, faults)
    _check_actions(study, faults)
    _check_objective(study, faults)
    _check_stored_fire(study, faults)
    _check_source_limits(study, network, faults)
    notices = [*_notices_on_laws(study, network, assets), *_plain_metres_in_us_study(study)]
    notices += [*_free_pumping(study, network), *_unused_service_life(study)]
    may_lay_pipes = bool(assets.is_new.any() or assets.is_existing.any())
    notices += check_carbon(study, network, may_lay_pipes, faults)
    if study.catalog:
        _check_catalog_sizes(study, network, assets, faults)
        _check_catalog_roughness(study, network, faults)
        _check_least_size(study, faults)
    return notices


def _free_pumping(study: Study, network: Network) -> Iterator[str]:
    """Notices of pumps, on offer or in the file, whose kWh have no price."""
    tariff = study.spec.tariff
    actions = {action for site in study.spec.sites for action in site.actions}
    offers_pumps = any(kind.puts_in == "pump" for kind in EQUIPMENT_KINDS if kind.name in actions)
    if tariff.from_network:
        prices_kwh = bool(network.energy.price.any() or network.energy.global_price)
    else:
        prices_kwh = bool(tariff.energy_price or tariff.prices or tariff.time_of_day)
    if offers_pumps and not (prices_kwh and study.spec.horizon.years):
        yield (
            f"{study.place('sites')}: pumps are on offer, but their energy costs nothing, which "
            "favours them over pipes. Give tariff.energy_price and horizon.years."
        )
    elif tariff.from_network and not network.energy.price.all():
        free = [network.link_ids[pump] for pump in network.pumps[network.energy.price == 0]]
        yield (
            f"{study.place('tariff', 'from_network')}: [ENERGY] of {network.inp.name} has no price "
            f"for pump {listed(free)}. Its energy costs nothing, as would that of a pump beside it "
            "or in its place. Add a GLOBAL PRICE there."
        )


def _unused_service_life(study: Study) -> Iterator[str]:
    horizon = study.spec.horizon
    if horizon.service_life and not horizon.years:
        yield (
            f"{study.place('horizon', 'service_life')}: a study of no years credits no residual "
            "value, so works count at their whole price. Give horizon.years to write them off."
        )


def _check_least_size(study: Study, faults: Faults) -> None:
    widest = study.catalog[-1]
    if is_too_narrow(widest.diameter_mm, study.spec.practice):
        faults.add(
            study.place("practice", "min_diameter"),
            f"even {widest.name}, the widest of {study.spec.catalog}, is narrower. Lower it.",
        )


def _check_stored_fire(study: Study, faults: Faults) -> None:
    storage = study.spec.storage
    if storage is not None and storage.fire_hours and study.spec.fire is None:
        place = study.place("storage", "fire_hours")
        faults.add(place, "there is no fire flow to store. Add [fire], or drop this.")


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
    energy = network.energy
    if study.spec.source is not None:
        faults.add(place, "[ENERGY] has no price for the pumped source. Give tariff.energy_price.")
    elif not (energy.price.any() or energy.global_price or energy.demand_charge):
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
    for key, by_year in spec.carbon:
        if isinstance(by_year, dict):
            check("carbon", key, by_year, _PLAUSIBLE_YEARS_AWAY)

    age_matters = spec.bursts or any(law.from_install_year for law in spec.ageing.values())
    if age_matters and np.nanmax(assets.install_year, initial=0) > last + _PLAUSIBLE_YEARS_AWAY:
        faults.add(
            study.place("horizon", "start_year"),
            f"pipes were installed long after {last}. "
            "Set horizon.start_year to the year that the network describes.",
        )
    laid = spec.pipes.install_year
    age = 0 if laid is None else spec.horizon.start_year - laid
    if age_matters and age > _OLDEST_PIPE_YEARS:
        faults.add(
            study.place("pipes", "install_year"),
            f"pipes.install_year is {laid}, which makes pipes {age:,} years old at the start. "
            "Give the year in which they were laid, counted as horizon.start_year is.",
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


def _check_source_limits(study: Study, network: Network, faults: Faults) -> None:
    reservoirs = [network.node_ids[node] for node in network.reservoirs]
    for name in study.spec.limits.max_supply.keys() - reservoirs:
        advice = suggestion(name, reservoirs) or f" There are: {listed(reservoirs) or 'none'}."
        place = study.place("limits", "max_supply", name)
        faults.add(place, f"'{name}' is no reservoir of {network.inp.name}.{advice}")


def _check_objective(study: Study, faults: Faults) -> None:
    if (name := study.spec.objective) not in OBJECTIVES:
        known = ", ".join(OBJECTIVES.names())
        faults.add(study.place("objective"), f"'{name}' is no objective. Choose from {known}.")


def _notices_on_laws(study: Study, network: Network, assets: Assets) -> Iterator[str]:
    """Laws that nothing follows, and materials that have no law of their own."""
    standing = assets.material[network.is_pipe & ~assets.is_new].tolist()
    pipe_counts = Counter(assets.materials[material] for material in standing)
    of_items = dict.fromkeys(item.material for item in study.catalog)
    materials = [material for material in {**pipe_counts, **of_items} if material]
    for table, laws in (("ageing", study.spec.ageing), ("bursts", study.spec.bursts)):
        followed = {material: name_of_law(tuple(laws), material) for material in materials}
        for name in laws:
            if name not in followed.values() and name.casefold() not in (DEFAULT, LINED):
                place = study.place(table, name)
                yield f"{place}: no pipe or item is of '{name}'.{suggestion(name, materials)}"

        lawless = [
            _with_count(material, pipe_counts[material])
            for material, name in followed.items()
            if (name or DEFAULT).casefold() == DEFAULT
        ]
        # One rate of bursts for all is a usual start, but plastic does not age as iron does.
        is_one_for_all = table == "bursts" and [name.casefold() for name in laws] == [DEFAULT]
        if laws and lawless and not is_one_for_all:
            has_default = name_of_law(tuple(laws), None) is not None
            outcome = f"[{table}.default] applies" if has_default else "none applies"
            yield f"[{table}] has no law for {listed(lawless)}, so {outcome}."


def _with_count(material: str, pipe_count: int) -> str:
    if not pipe_count:
        return f"{material} (in the catalog)"
    return f"{material} ({pipe_count:,} of the pipes)"


def _plain_metres_in_us_study(study: Study) -> Iterator[str]:
    """Whoever writes a study for US units may well mean psi."""
    keys = raw_keys(study.inputs, study.scenario, {})
    written = keys.get("limits", {}).get("min_pressure")
    is_us = keys.get("results", {}).get("units") == US.name
    if is_us and written and written == study.spec.limits.min_pressure:
        yield (
            f"{study.place('limits', 'min_pressure')}: a plain {written:g} is in metres, which is "
            f'{US.pressure.text(written)}. For psi, write "{written:g} psi".'
        )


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


def _check_catalog_roughness(study: Study, network: Network, faults: Faults) -> None:
    """Only the first item that is wrong is named, since the whole column will be."""
    least, most, wanted = _ROUGHNESS_OF_NEW_PIPES[network.formula]
    for item in study.catalog:
        for roughness in filter(None, (item.roughness, item.line_roughness)):
            if not least <= roughness <= most:
                faults.add(
                    item.place,
                    f"a roughness of {roughness:g} does not suit this network, which uses "
                    f"{network.formula}. Give {wanted}.",
                )
                return
