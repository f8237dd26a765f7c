"""A study's keys and values in a planner's words. A new key needs an entry here."""

import re
from collections.abc import Mapping
from functools import cache
from typing import Any

from pipeledger.measures import NO_UNIT, UnitSystem
from pipeledger.reports.wording.shown_units import key_within, unit_of_key

FINGERPRINT = "Fingerprint of"
# A star stands for a name or a number, and {0} and {1} for what the stars matched. The first
# pattern that fits counts.
_LABELS = {
    "network": "Network file",
    "encoding": "Code page of the files",
    "catalog": "Price list of pipes",
    "catalog_columns.*": "Price list's header for {0}",
    "equipment": "Price list of equipment",
    "currency": "Currency",
    "objective": "Objective",
    "drawing": "Drawing",
    "pipes.role": "The pipes are",
    "pipes.actions": "What may be done to pipes",
    "pipes.allow_narrower": "Narrower replacements allowed",
    "pipes.table": "Table of pipes",
    "pipes.layer": "Layer of the table of pipes",
    "pipes.columns.*": "Pipe table's header for {0}",
    "pipes.valves": "Table of isolation valves",
    "pipes.cost_per_work": "Cost of setting up each site",
    "pipes.loss_factor": "Allowance for fittings",
    "pipes.material": "Material where none is known",
    "pipes.install_year": "Year laid where none is known",
    "streets.*.closed": "Years with no digging in {0}",
    "streets.*.discount.*": "Discount in {0} in {1}",
    "practice.min_length": "Least length of a reach",
    "practice.min_diameter": "Least size of new pipe",
    "practice.max_step": "Sizes by which a reach may outgrow its neighbours",
    "practice.dig_again_after": "Years before a street is dug again",
    "costs.markups.*": "Mark-up for {0}",
    "costs.escalation": "Rise of construction prices",
    "fire.hydrants": "Hydrants",
    "fire.layer": "Layer of the hydrants",
    "fire.columns.*": "Hydrant table's header for {0}",
    "fire.within": "Farthest that a hydrant lies from its junction",
    "fire.flows.default": "Fire flow",
    "fire.flows.*": "Fire flow, {0}",
    "fire.residual": "Least pressure in a fire",
    "fire.during": "Fires happen during",
    "fire.max_flow": "Available flow is sought up to",
    "storage.during": "Storage is for the demand of",
    "storage.shares.*": "Share of a day stored, {0}",
    "storage.fire_hours": "Hours of fire flow stored",
    "service.weights.*": "Weight in service of {0}",
    "limits.firm_capacity": "Pumps must suffice with the largest out",
    "limits.standard": "Standard",
    "limits.min_pressure": "Least pressure",
    "limits.max_pressure": "Greatest pressure",
    "limits.max_static_pressure": "Greatest static pressure",
    "limits.max_velocity": "Greatest velocity",
    "limits.min_velocity": "Least velocity",
    "limits.max_unit_headloss": "Greatest head loss",
    "limits.max_starts": "Most starts of a pump in a day",
    "limits.max_water_age": "Greatest age of water",
    "limits.max_carbon": "Most carbon",
    "carbon.kg_per_kwh": "Carbon of a kWh, in kg",
    "carbon.kg_per_kwh.*": "Carbon of a kWh in {0}, in kg",
    "carbon.price_per_tonne": "Price of a tonne of carbon",
    "carbon.price_per_tonne.*": "Price of a tonne of carbon in {0}",
    "results.water_age": "Find the age of water",
    "limits.max_supply.*": "Most that {0} supplies",
    "measurements.readings": "Table of logged readings",
    "measurements.hydrant_tests": "Table of hydrant tests",
    "measurements.columns.*": "Measurements' header for {0}",
    "measurements.sensors.*": "Place of sensor {0}",
    "measurements.start": "Date on which the model's run begins",
    "measurements.time_zone": "Time zone of the town",
    "measurements.logged_in": "Time zone of the loggers",
    "measurements.known_open": "Known to be open",
    "measurements.calibrated": "The network is calibrated to these",
    "leakage.table": "Table of leaks",
    "leakage.layer": "Layer of the table of leaks",
    "leakage.columns.*": "Leak table's header for {0}",
    "leakage.share": "Losses, as a share of the supply",
    "leakage.zones.*": "Losses in zone {0}",
    "leakage.per_km.*": "Leaks by length of main in {0}",
    "leakage.emitters": "The file's emitters are leaks",
    "leakage.exponent": "Exponent of pressure in leaks",
    "leakage.growth": "Growth of leaks",
    "leakage.price_per_m3": "Price of lost water",
    "leakage.connections": "Service connections",
    "leakage.private_pipe": "Private pipe for each connection",
    "demand.pressure_driven": "Customers take what the pressure allows",
    "limits.min_resilience": "Least network resilience",
    "limits.pressure_at": "Junctions whose pressure is checked",
    "limits.table": "Table of nodes",
    "limits.layer": "Layer of the table of nodes",
    "limits.columns.*": "Node table's header for {0}",
    "limits.exempt": "Exempt from the limits",
    "limits.extended_period": "Years also run over time",
    "limits.failing_today": "What fails today",
    "conditions.*.name": "Condition {0}: name",
    "conditions.*.hours": "Condition {0}: hours run",
    "conditions.*.tank_reserve": "Condition {0}: reserve in tanks",
    "conditions.*.tanks_recover": "Condition {0}: tanks must recover",
    "conditions.*.tanks_start_at": "Condition {0}: tanks start at",
    "conditions.*.during": "Condition {0}: happens during",
    "conditions.*.time": "Condition {0}: time",
    "conditions.*.demand_factor": "Condition {0}: multiple of demand",
    "conditions.*.extra_demand.*": "Condition {0}: extra demand at {1}",
    "conditions.*.node_min_pressure.*": "Condition {0}: least pressure at {1}",
    "conditions.*.min_pressure": "Condition {0}: least pressure",
    "conditions.*.max_velocity": "Condition {0}: greatest velocity",
    "conditions.*.max_unit_headloss": "Condition {0}: greatest head loss",
    "conditions.*.closed": "Condition {0}: out of service",
    "conditions.*.each_hydrant": "Condition {0}: hydrants, each in turn",
    "conditions.*.hydrant_flow": "Condition {0}: fire flow",
    "conditions.*.each_closed": "Condition {0}: out of service in turn",
    "conditions.*.each_closed_from": "Condition {0}: pipes closed in turn, from",
    "conditions.*.power_cut": "Condition {0}: power cut",
    "conditions.*.allow_cut_off": "Condition {0}: nodes may be cut off",
    "sites": "Equipment on offer",
    "sites.actions": "What may be built",
    "sites.at": "Where",
    "sites.items": "Only these items",
    "stations.*.*": "Station {0}: rated kW of pump {1}",
    "source.reservoir": "Pumped source",
    "source.suction_head": "Head before the source's pump",
    "source.efficiency": "Efficiency of the source's pump",
    "source.hours_per_year": "Hours of pumping a year",
    "source.max_head": "Greatest head at the source",
    "source.head_cost": "Present value of lift",
    "horizon.start_year": "First year",
    "horizon.years": "Years after the first",
    "horizon.interest_rate": "Interest",
    "horizon.budget": "Yearly budget",
    "horizon.budget.*": "Yearly budget from {0}",
    "horizon.carry_over": "Unspent budget is kept",
    "horizon.savings": "Saved before the first year",
    "horizon.base_year": "Year from which demand and ages count",
    "horizon.crew_km_per_year": "What crews lay in a year",
    "horizon.lead_time": "Years from order to service",
    "horizon.service_life": "Years that a work lasts",
    "demand.growth": "Demand growth",
    "demand.factors.*": "Multiple of demand in {0}",
    "demand.zones.*.growth": "Demand growth in zone {0}",
    "demand.zones.*.factors.*": "Multiple of demand in zone {0} in {1}",
    "demand.categories.*.growth": "Growth of {0}",
    "demand.categories.*.factors.*": "Multiple of {0} in {1}",
    "demand.developments": "New developments",
    "demand.developments.year": "First year",
    "demand.grow_inflows": "Inflows grow with demand",
    "ageing.*.model": "Law of ageing, {0}",
    "ageing.*.growth_mm_per_year": "Roughening a year, {0}",
    "ageing.*.loss_per_year": "C lost a year, {0}",
    "ageing.*.table.*": "Roughness at age {1}, {0}",
    "ageing.*.from_install_year": "Aged from the year laid, {0}",
    "bursts.*.rate_per_km": "Bursts a year when new, {0}",
    "bursts.*.growth": "Growth of bursts with age, {0}",
    "bursts.*.repair_cost": "Cost of a repair, {0}",
    "bursts.*.repair_hours": "Hours of a repair, {0}",
    "bursts.*.outage_cost_per_m3": "Cost of water not supplied, {0}",
    "records.mains": "Register of mains",
    "records.breaks": "Records of breaks",
    "records.mains_layer": "Layer of the register of mains",
    "records.breaks_layer": "Layer of the records of breaks",
    "records.columns.*": "Records' header for {0}",
    "records.since": "Breaks fully logged since",
    "records.only.*": "Only records whose {0} is",
    "records.within": "Farthest that a break lies from its main",
    "tariff.energy_price": "Price of a kWh",
    "tariff.demand_charge": "Charge for a kW a month",
    "tariff.escalation": "Tariff rise",
    "tariff.prices.*": "Price of a kWh in {0}",
    "tariff.time_of_day": "Hours at another price",
    "tariff.load_factor": "An average day's share of the modelled energy",
    "tariff.from_network": "Prices from the network file",
    "layout.paths": "Paths to a source that each node keeps",
    "layout.drop_below": "Share of inflow under which a pipe is omitted",
    "sweep.growth": "Sampled growth",
    "sweep.growth.*": "Sampled growth, {0}",
    "sweep.ageing": "Sampled multiple of ageing",
    "sweep.ageing.*": "Sampled multiple of ageing, {0}",
    "sweep.tariff": "Sampled tariff rise",
    "sweep.tariff.*": "Sampled tariff rise, {0}",
    "sweep.interest": "Sampled interest",
    "sweep.interest.*": "Sampled interest, {0}",
    "sweep.wander": "Wandering of growth from year to year",
    "sweep.repair_crews": "Repair crews",
    "map.crs": "Coordinate system",
    "map.background": "Background image",
    "map.extent": "Extent of the background",
    "results.units": "Units",
    "plumbing.single_fixture": "Flow of a pipe to one fixture",
    "plumbing.max_velocity": "Greatest velocity",
    "plumbing.min_velocity": "Least velocity",
    "plumbing.loss_factor": "Allowance for fittings",
    "plumbing.min_pressure": "Least pressure",
    "plumbing.max_pressure": "Greatest pressure",
    "plumbing.units": "Unit of the drawing",
    "plumbing.snap": "Gap that is joined",
    "forbid": "Forbidden assets",
    "pins": "Pinned works",
    "file *": f"{FINGERPRINT} {{0}}",
}
_RATES = (
    *("horizon.interest_rate", "tariff.escalation", "costs.escalation", "sweep.wander"),
    "leakage.growth",
    *("demand.growth", "demand.zones.*.growth", "demand.categories.*.growth"),
    *("sweep.growth*", "sweep.tariff*", "sweep.interest*"),
)
_SHARES = (
    *("streets.*.discount.*", "conditions.*.tank_reserve", "conditions.*.tanks_start_at"),
    *("source.efficiency", "tariff.load_factor", "layout.drop_below"),
    *("costs.markups.*", "storage.shares.*", "leakage.share"),
)
_WORDS_FOR_NAMES = {
    "default": "any other material",
    "lined": "lined pipes",
    "min": "least",
    "max": "greatest",
    "mode": "likeliest",
}
_DIGITS = 5
_WHOLE_FROM = 10_000  # so that a year is never written with a comma


def label_of(key: str) -> str:
    """Such as "Roughening a year, PVC". A key that has no entry is spelt out."""
    for pattern, label in _LABELS.items():
        if match := _expression(pattern).fullmatch(key):
            names = [_WORDS_FOR_NAMES.get(name, name) for name in match.groups()]
            if pattern.startswith("conditions.") and names[0].isdecimal():
                names[0] = str(int(names[0]) + 1)
            return label.format(*names)
    return key.replace("_", " ").replace(".", ": ").capitalize()


def has_label(key: str) -> bool:
    """Whether it has an entry of its own."""
    return _fits_any(key, tuple(_LABELS))


def is_rate(key: str) -> bool:
    """Whether its value is a fraction a year, which is shown as a percentage."""
    return _fits_any(key, _RATES)


def is_percentage(key: str) -> bool:
    """Whether its value is a rate or a share."""
    return is_rate(key) or _fits_any(key, _SHARES)


def value_in_words(key: str, value: Any, units: UnitSystem) -> str:
    """A metric value with its unit, such as "1.5 % a year" or "40 psi"."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Mapping):
        parts = (
            f"{name.replace('_', ' ')} {value_in_words(key_within(key, name, value), part, units)}"
            for name, part in value.items()
            if part not in (None, [])
        )
        return ", ".join(parts)
    if isinstance(value, list):
        joint = "; " if any(isinstance(entry, Mapping) for entry in value) else ", "
        return joint.join(value_in_words(key, entry, units) for entry in value)
    if not isinstance(value, int | float):
        return "" if value is None else str(value)
    if is_percentage(key):
        return f"{100 * value:.{_DIGITS}g} %" + " a year" * is_rate(key)
    unit = unit_of_key(key, units)
    number = unit.of(value)
    digits = f"{number:,.0f}" if abs(number) >= _WHOLE_FROM else f"{number:.{_DIGITS}g}"
    return digits if unit == NO_UNIT else f"{digits} {unit.symbol}"


def labelled(assumptions: Mapping[str, Any], units: UnitSystem) -> list[dict[str, str]]:
    """A row for each that says anything, with the `key` by which a study sets it."""
    return [
        {"assumption": label_of(key), "value": text, "key": key}
        for key, value in assumptions.items()
        if (text := value_in_words(key, value, units))
    ]


def _fits_any(key: str, patterns: tuple[str, ...]) -> bool:
    return any(_expression(pattern).fullmatch(key) for pattern in patterns)


@cache
def _expression(pattern: str) -> re.Pattern[str]:
    return re.compile(re.escape(pattern).replace(r"\*", "(.*?)"), re.DOTALL)
