"""What each column, study key and limit measures, and so its unit when a person reads it.

Tables and assumptions stay metric until the moment at which they are shown. A new column, key or
limit that has a unit needs an entry here.
"""

import re
from collections.abc import Callable, Mapping
from fnmatch import fnmatchcase
from operator import attrgetter
from typing import Any

import pandas as pd

from pipeledger.engine.problem.equipment_kinds import EQUIPMENT_KINDS, FLOW_SUFFIX
from pipeledger.measures import METRIC, NO_UNIT, Unit, UnitSystem
from pipeledger.store.events import Failure
from pipeledger.store.terms import Limit

# A quantity picks its unit from a system.
_Quantity = Callable[[UnitSystem], Unit]
_PRESSURE: _Quantity = attrgetter("pressure")
_LENGTH: _Quantity = attrgetter("length")
_DIAMETER: _Quantity = attrgetter("diameter")
_FLOW: _Quantity = attrgetter("flow")
_VELOCITY: _Quantity = attrgetter("velocity")
_GRADIENT: _Quantity = attrgetter("gradient")
_ROUGHNESS: _Quantity = attrgetter("roughness")
_DISTANCE: _Quantity = attrgetter("distance")
_VOLUME: _Quantity = attrgetter("volume")


def _per(quantity: _Quantity) -> _Quantity:
    return lambda units: quantity(units).reciprocal()


_QUANTITY_OF_COLUMN: dict[str, _Quantity] = {
    "pressure": _PRESSURE,
    "min_pressure": _PRESSURE,
    "worst_pressure": _PRESSURE,
    "pressure_before": _PRESSURE,
    "pressure_after": _PRESSURE,
    "worst_margin": _PRESSURE,
    "margin_p5": _PRESSURE,
    "margin_p25": _PRESSURE,
    "margin_p50": _PRESSURE,
    "margin_p75": _PRESSURE,
    "margin_p95": _PRESSURE,
    "length_m": _LENGTH,
    "elevation": _LENGTH,
    "head": _LENGTH,
    "source_head": _LENGTH,
    "lift": _LENGTH,
    "headloss": _LENGTH,
    "loss_m": _LENGTH,
    "total_loss_m": _LENGTH,
    "worst_loss": _LENGTH,
    "diameter_mm": _DIAMETER,
    "old_diameter_mm": _DIAMETER,
    "parallel_mm": _DIAMETER,
    "demand_lps": _FLOW,
    "flow_lps": _FLOW,
    "summed_flow_lps": _FLOW,
    "design_flow_lps": _FLOW,
    "required_lps": _FLOW,
    "available_lps": _FLOW,
    "available_at_first_lps": _FLOW,
    "available_at_last_lps": _FLOW,
    "firm_lps": _FLOW,
    "firm_needed_lps": _FLOW,
    "storage_m3": _VOLUME,
    "storage_needed_m3": _VOLUME,
    "wanted_m3": _VOLUME,
    "supplied_m3": _VOLUME,
    "delivered_m3": _VOLUME,
    "lost_m3": _VOLUME,
    "lost_lps": _FLOW,
    "velocity": _VELOCITY,
    "roughness": _ROUGHNESS,
    "roughness_before": _ROUGHNESS,
    "datum_m": _PRESSURE,
    "shortfall_m": _PRESSURE,
    "doubt_m": _PRESSURE,
    "rate_per_km": _per(_DISTANCE),
    "growth_mm_per_year": _DIAMETER,
    "lower_quartile": _DIAMETER,
    "upper_quartile": _DIAMETER,
    "gradient": _per(_PRESSURE),  # a step's cost for the pressure that it gains
}
# A star stands for a name or a number. The first pattern that fits counts.
_QUANTITY_OF_KEY: dict[str, _Quantity] = {
    "limits.min_pressure": _PRESSURE,
    "limits.max_pressure": _PRESSURE,
    "limits.max_static_pressure": _PRESSURE,
    "limits.min_velocity": _VELOCITY,
    "limits.max_velocity": _VELOCITY,
    "limits.max_unit_headloss": _GRADIENT,
    "conditions.*.extra_demand.*": _FLOW,
    "conditions.*.node_min_pressure.*": _PRESSURE,
    "conditions.*.min_pressure": _PRESSURE,
    "conditions.*.max_velocity": _VELOCITY,
    "conditions.*.max_unit_headloss": _GRADIENT,
    "conditions.*.hydrant_flow": _FLOW,
    "conditions.*.each_closed_from": _DIAMETER,
    "limits.max_supply.*": _FLOW,
    "leakage.zones.*": _FLOW,
    "leakage.price_per_m3": _per(_VOLUME),
    "leakage.private_pipe": _LENGTH,
    "practice.min_length": _LENGTH,
    "practice.min_diameter": _DIAMETER,
    "fire.flows.*": _FLOW,
    "fire.max_flow": _FLOW,
    "fire.residual": _PRESSURE,
    "fire.within": _LENGTH,
    "sites.settings*": _PRESSURE,
    "sites.levels*": _LENGTH,
    "sites.length": _LENGTH,
    "records.within": _LENGTH,
    "source.suction_head": _LENGTH,
    "source.max_head": _LENGTH,
    "source.head_cost": _per(_LENGTH),
    "horizon.crew_km_per_year": _DISTANCE,
    "demand.developments.flow": _FLOW,
    "ageing.*.growth_mm_per_year": _DIAMETER,
    "ageing.*.table.*": _ROUGHNESS,
    "bursts.*.rate_per_km": _per(_DISTANCE),
    "bursts.*.outage_cost_per_m3": _per(_VOLUME),
}
# What a shortfall measures. Money, years and counts are the same in every system.
_QUANTITY_OF_LIMIT: dict[str, _Quantity] = {
    Limit.MIN_PRESSURE: _PRESSURE,
    Limit.MAX_PRESSURE: _PRESSURE,
    Limit.MAX_STATIC_PRESSURE: _PRESSURE,
    Limit.PRESSURE_CLASS: _PRESSURE,
    Limit.NEGATIVE_PRESSURE: _PRESSURE,
    Limit.PUMP_CURVE: _LENGTH,
    Limit.MAX_VELOCITY: _VELOCITY,
    Limit.MAX_UNIT_HEADLOSS: _GRADIENT,
    Limit.VALVE_CAPACITY: _FLOW,
    Limit.MAX_SUPPLY: _FLOW,
    Limit.CREWS: _LENGTH,
    Limit.TANK_RESERVE: _LENGTH,
    Limit.TANK_RECOVERY: _LENGTH,
    Limit.STORAGE: _VOLUME,
    Limit.FIRM_CAPACITY: _FLOW,
    Limit.MIN_LENGTH: _LENGTH,
    Limit.MIN_DIAMETER: _DIAMETER,
}
# A limit that someone has added is known only by the unit that its failures record.
_QUANTITY_OF_SYMBOL = {
    quantity(METRIC).symbol: quantity
    for quantity in (_LENGTH, _DIAMETER, _FLOW, _VELOCITY, _GRADIENT)
}

_METRIC_ENDINGS = ("_m", "_mm", "_lps", "_m3")
# The symbols that cannot end a column's name as they are.
_ENDING_FOR_SYMBOL = {"ft/s": "ft_per_s", "per psi": "per_psi", "per mi": "per_mi"}
_SHEET_DECIMALS = 6  # hides the binary error of converting, so that 203.2 mm is 8 in
_ASSUMPTION_DIGITS = 5
_SETTING_DECIMALS = 2
_NUMBER_IN_SETTING = re.compile(r"[^\s:]+")


def unit_of_column(column: str, units: UnitSystem) -> Unit:
    """The unit in which a column is shown; `NO_UNIT` if it has none."""
    quantity = _QUANTITY_OF_COLUMN.get(column)
    return quantity(units) if quantity else NO_UNIT


def unit_of_shortfall(failure: Failure, units: UnitSystem) -> Unit:
    """The unit in which a failure's shortfall is shown."""
    quantity = _QUANTITY_OF_LIMIT.get(failure.limit)
    if failure.limit not in list(Limit):
        quantity = _QUANTITY_OF_SYMBOL.get(failure.unit)
    return quantity(units) if quantity else Unit(failure.unit)


def setting_in(
    action: str, setting: str | None, units: UnitSystem, decimals: int = _SETTING_DECIMALS
) -> str | None:
    """The setting of a work on equipment with its unit, such as "42.67 psi" or "2:4.5 m"."""
    kind = EQUIPMENT_KINDS.get(action) if setting else None
    unit = kind.setting_unit(units) if kind else None
    if not setting or unit is None:
        return setting
    if setting.endswith(FLOW_SUFFIX):
        setting, unit = setting.removesuffix(FLOW_SUFFIX), units.flow

    def converted(number: re.Match[str]) -> str:
        return f"{round(unit.of(float(number[0])), decimals):.12g}"

    numbers = setting if units.is_metric else _NUMBER_IN_SETTING.sub(converted, setting)
    return f"{numbers} {unit.symbol}"


def with_settings_in(
    works: pd.DataFrame, units: UnitSystem, decimals: int = _SETTING_DECIMALS
) -> pd.DataFrame:
    """A table of works in which each setting has its unit."""
    settings = [
        setting_in(action, setting, units, decimals) if isinstance(setting, str) else None
        for action, setting in zip(works["action"], works["setting"], strict=True)
    ]
    return works.assign(setting=settings)


def without_unit(column: str) -> str:
    """A column's name less the metric unit that may end it: "length_m" becomes "length"."""
    return column.rpartition("_")[0] if column.endswith(_METRIC_ENDINGS) else column


def table_in(frame: pd.DataFrame, units: UnitSystem) -> pd.DataFrame:
    """A table for a spreadsheet. Each column that is converted names its unit, as `length_ft`."""
    if units.is_metric:
        return frame
    if "setting" in frame.columns:
        frame = with_settings_in(frame, units, _SHEET_DECIMALS)
    columns = {}
    for name in frame.columns:
        unit = unit_of_column(name, units)
        if unit == NO_UNIT:
            columns[name] = frame[name]
        else:
            values = frame[name].astype(float) / unit.size
            columns[_name_in(name, unit)] = values.round(_SHEET_DECIMALS)
    return pd.DataFrame(columns)


def figures_in(figures: Mapping[str, Any], units: UnitSystem) -> dict[str, Any]:
    """Single figures by name, converted and named as `table_in` does with columns."""
    shown = {}
    for name, value in figures.items():
        unit = unit_of_column(name, units)
        # A result's `head` is no height but its hash.
        if units.is_metric or unit == NO_UNIT or not isinstance(value, float):
            shown[name] = value
        else:
            shown[_name_in(name, unit)] = round(unit.of(value), _SHEET_DECIMALS)
    return shown


def _name_in(column: str, unit: Unit) -> str:
    stem = without_unit(column).removesuffix("_per_km")
    if "_mm_" in stem:
        return stem.replace("_mm_", f"_{unit.symbol}_")
    return f"{stem}_{_ENDING_FOR_SYMBOL.get(unit.symbol, unit.symbol)}"


def assumptions_in(assumptions: Mapping[str, Any], units: UnitSystem) -> dict[str, Any]:
    """Assumptions by dotted key. A study's plain numbers are metric, so others get their unit."""
    if units.is_metric:
        return dict(assumptions)
    return {key: _assumption_in(key, value, units) for key, value in assumptions.items()}


def _assumption_in(key: str, value: Any, units: UnitSystem) -> Any:
    if isinstance(value, list):
        return [_assumption_in(key, entry, units) for entry in value]
    if isinstance(value, dict):
        return {
            name: _assumption_in(key_within(key, name, value), part, units)
            for name, part in value.items()
        }
    unit = unit_of_key(key, units)
    if unit == NO_UNIT or not isinstance(value, int | float):
        return value
    rounded = float(f"{unit.of(value):.{_ASSUMPTION_DIGITS}g}")
    return f"{rounded:.12g} {unit.symbol}"


def key_within(key: str, name: str, table: Mapping[str, Any]) -> str:
    """That by which one of a table's values has its unit. A site's settings may be levels."""
    actions = table.get("actions")
    if key == "sites" and name == "settings" and isinstance(actions, list | tuple):
        kinds = [kind for kind in EQUIPMENT_KINDS if kind.name in actions]
        settings = [kind.head_setting for kind in kinds if kind.head_setting]
        if settings and not any(setting.is_pressure for setting in settings):
            return "sites.levels"
    return f"{key}.{name}"


def unit_of_key(key: str, units: UnitSystem) -> Unit:
    """The unit in which a study's key is shown; `NO_UNIT` if it has none."""
    for pattern, quantity in _QUANTITY_OF_KEY.items():
        if fnmatchcase(key, pattern):
            return quantity(units)
    return NO_UNIT
