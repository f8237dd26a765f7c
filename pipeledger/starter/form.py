"""The keys that most studies need, as a form whose fields read and write a planner's units."""

import math
from collections.abc import Iterator, Mapping
from enum import StrEnum
from typing import Any, NamedTuple

from pipeledger.engine.problem.equipment_kinds import EQUIPMENT_KINDS
from pipeledger.measures import METRIC, NO_UNIT, UNIT_SYSTEMS, Unit, UnitSystem
from pipeledger.reports.wording.labels import is_rate, label_of
from pipeledger.reports.wording.shown_units import unit_of_key
from pipeledger.scenarios.inputs import key_path
from pipeledger.scenarios.materials import DEFAULT
from pipeledger.scenarios.quantities import in_plain_units
from pipeledger.store.terms import Action

SITES = "sites"
AGEING_RATE = "growth_mm_per_year"
_PERCENT = Unit("% a year", 0.01)
_DIGITS_SHOWN = 6
_DIGITS_WRITTEN = 12  # hides the binary error of scaling by 100


class Kind(StrEnum):
    """What a field takes."""

    NUMBER = "number"
    TEXT = "text"
    CHOICE = "choice"
    CHOICES = "choices"
    FILE = "file"


class Field(NamedTuple):
    """`measures` is a kind of quantity that a study may give a unit of. `choices` have labels."""

    key: str
    kind: Kind = Kind.NUMBER
    measures: str = "number"
    hint: str = ""
    choices: Mapping[str, str] = {}
    default: Any = None


class Section(NamedTuple):
    """One that is `folded` is for those who ask."""

    title: str
    fields: list[Field]
    folded: bool = False


_PIPE_ACTIONS: dict[str, str] = {
    Action.REPLACE: "replace",
    Action.LINE: "line",
    Action.PARALLEL: "lay a main beside",
}
_GROWTH = Field("demand.growth", measures="fraction")
_TARIFF_RISE = Field("tariff.escalation", measures="fraction")
_BUDGET = Field("horizon.budget", hint="Blank for no limit.")
_LEAST_PRESSURE = Field("limits.min_pressure", measures="head")


def sections_of(document: Mapping[str, Any]) -> list[Section]:
    """The form of a study. A building's, or one of records alone, is only edited as text."""
    if "network" not in document:
        return []
    today = {"mend": "is mended", "no-worse": "may stay, but get no worse"}
    limits = [
        _LEAST_PRESSURE,
        Field("limits.max_pressure", measures="head"),
        Field("limits.max_velocity", measures="velocity"),
        Field("limits.max_starts"),
        Field("limits.failing_today", Kind.CHOICE, choices=today, default="mend"),
    ]
    horizon = [
        Field("horizon.start_year", hint="The year that the network file describes."),
        Field("horizon.years"),
        _GROWTH,
        Field("horizon.lead_time"),
    ]
    money = [
        Field("currency", Kind.TEXT),
        Field("horizon.interest_rate", measures="fraction"),
        _BUDGET,
        Field("pipes.cost_per_work"),
        Field("tariff.energy_price", hint="Blank leaves the pumps' energy out."),
        _TARIFF_RISE,
    ]
    return [
        Section("Limits", limits),
        Section("Horizon and growth", horizon),
        Section("Ageing", list(_ageing_fields(document))),
        Section("Money and tariff", money),
        *_folded_sections(),
    ]


def _equipment_actions() -> dict[str, str]:
    """Those that can be offered for anywhere with nothing more said, and their labels."""
    return {kind.name: kind.label for kind in EQUIPMENT_KINDS if kind.label}


def _folded_sections() -> Iterator[Section]:
    works = [
        Field("pipes.actions", Kind.CHOICES, choices=_PIPE_ACTIONS, default=[Action.REPLACE]),
        Field(SITES, Kind.CHOICES, hint="Wherever they help.", choices=_equipment_actions()),
    ]
    yield Section("What may be built", works, folded=True)
    practice = [
        Field("practice.min_length", measures="length", hint="Any of these is blank for no rule."),
        Field("practice.min_diameter", measures="diameter"),
        Field("practice.max_step"),
        Field("practice.dig_again_after"),
    ]
    yield Section("Rules of practice", practice, folded=True)
    aims = {"cost": "the least cost", "service": "the most service that the budget buys"}
    master_plan = [
        Field("objective", Kind.CHOICE, choices=aims, default="cost"),
        Field("fire.flows.default", measures="flow", hint="Blank for no fires."),
        Field("fire.residual", measures="head"),
        Field("fire.hydrants", Kind.FILE, hint="With none, every junction that has demand."),
        Field("costs.escalation", measures="fraction"),
    ]
    yield Section("Master plan", master_plan, folded=True)
    breaks = [
        Field("records.mains", Kind.FILE, hint="With both of these, each main has its own risk."),
        Field("records.breaks", Kind.FILE),
        Field("bursts.default.repair_cost"),
        Field("bursts.default.rate_per_km", hint="For each km. Not needed with records."),
    ]
    yield Section("Breaks", breaks, folded=True)
    futures = [
        Field("sweep.growth.min", hint="With all four blank, usual ranges are sampled."),
        Field("sweep.growth.max"),
        Field("sweep.ageing.min"),
        Field("sweep.ageing.max"),
    ]
    yield Section("How uncertain the future is", futures, folded=True)
    systems = {"metric": "metric", "us": "US customary"}
    others = [
        *(Field(key, Kind.FILE) for key in ("catalog", "equipment", "pipes.table", "limits.table")),
        Field("results.units", Kind.CHOICE, choices=systems, default=METRIC.name),
        Field("map.crs", Kind.TEXT, hint="Such as EPSG:31985; for a basemap and GIS exports."),
    ]
    yield Section("Your own tables, units and map", others, folded=True)


def scenario_fields(document: Mapping[str, Any]) -> list[Field]:
    """What the form lets a scenario change. Materials that never age are left out."""
    if "network" not in document:
        return []
    ageing = [field for field in _ageing_fields(document) if value_at(document, field.key)]
    fields = [_GROWTH, _TARIFF_RISE, _BUDGET, _LEAST_PRESSURE, *ageing]
    return [field._replace(hint="") for field in fields]


def _ageing_fields(document: Mapping[str, Any]) -> Iterator[Field]:
    """Other laws than growth of the roughness height are only edited as text."""
    hint = "Blank for none. Unlined iron: 0.025 is slight attack, 0.076 moderate, 0.25 strong."
    for material, law in {DEFAULT: {}, **document.get("ageing", {})}.items():
        if law.get("model") in (None, "none", "sharp-walski") and not set(material) & set(".\"'"):
            yield Field(f"ageing.{material}.{AGEING_RATE}", measures="diameter", hint=hint)
            hint = ""


def value_at(keys: Mapping[str, Any], dotted: str) -> Any:
    """What some keys hold at a dotted key, or None."""
    value: Any = keys
    for part in key_path(dotted):
        if not isinstance(value, Mapping):
            return value  # such as a list of values, where the field is one end of a range
        value = value.get(part)
    return value


def units_of(document: Mapping[str, Any]) -> UnitSystem:
    """Those in which a study's form is shown and typed."""
    return UNIT_SYSTEMS.get(value_at(document, "results.units"), METRIC)


def unit_of(field: Field, units: UnitSystem) -> Unit:
    """Roughness heights and rates of bursts are metric in every system, as studies write them."""
    if is_rate(field.key):
        return _PERCENT
    if field.key.endswith(AGEING_RATE):
        return METRIC.diameter
    return NO_UNIT if field.measures == "number" else unit_of_key(field.key, units)


def field_view(field: Field, keys: Mapping[str, Any], units: UnitSystem) -> dict[str, Any]:
    """A field as the page shows it. One whose value is a table or a list is `locked`."""
    written = value_at(keys, field.key)
    unit = unit_of(field, units) if field.kind == Kind.NUMBER else NO_UNIT
    label = label_of(field.key)
    is_locked = field.kind == Kind.NUMBER and isinstance(written, dict | list)
    return {
        "key": field.key,
        "label": f"{label} ({unit.symbol})" if unit.symbol else label,
        "kind": field.kind,
        "hint": "It has several values. Change them in the text." if is_locked else field.hint,
        "choices": list(field.choices.items()),
        "value": "" if is_locked else _shown(field, written, unit),
        "locked": is_locked,
    }


def _shown(field: Field, written: Any, unit: Unit) -> Any:
    if field.key == SITES:
        return [action for site in written or () if is_anywhere(site) for action in site["actions"]]
    if written is None:
        return field.default or ""
    if field.kind != Kind.NUMBER:
        return written
    number = unit.of(in_plain_units(field.measures, written))
    return f"{number:.{_DIGITS_WRITTEN if unit.size in (1, _PERCENT.size) else _DIGITS_SHOWN}g}"


def is_anywhere(site: Any) -> bool:
    """Whether an entry of [[sites]] is one that the form can show whole."""
    if not isinstance(site, Mapping) or site.keys() != {"actions", "at"} or site["at"] != "all":
        return False
    actions = site["actions"]
    return isinstance(actions, list) and all(str(one) in _equipment_actions() for one in actions)


def written_value(field: Field, entered: str | list[str], units: UnitSystem) -> Any:
    """What was entered, as a study writes it; None if it is blank.

    Text that is no plain number is passed on, for the study's own reader to take or to refuse.
    """
    if isinstance(entered, list):
        return entered
    text = entered.strip()
    if not text or field.kind != Kind.NUMBER:
        return text or None
    unit = unit_of(field, units)
    try:
        number = float(text)
    except ValueError:
        has_unit = not text[-1].isdigit()
        symbol = "%" if unit == _PERCENT else unit.symbol
        return text if has_unit or not symbol else f"{text} {symbol}"
    if not math.isfinite(number):
        return text
    if unit.size != 1 and unit != _PERCENT:
        return f"{text} {unit.symbol}"
    number = float(f"{number * unit.size:.{_DIGITS_WRITTEN}g}")
    return int(number) if number.is_integer() else number
