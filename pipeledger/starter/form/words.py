"""Each field's label, unit, range, hint and choices, and what leaving it blank means."""

import math
import re
from typing import Any

from pipeledger.engine.problem.equipment_kinds import EQUIPMENT_KINDS
from pipeledger.engine.problem.objective import OBJECTIVES
from pipeledger.engine.problem.work_kinds import WORK_KINDS
from pipeledger.measures import UnitSystem
from pipeledger.reports.wording.labels import has_label, label_of
from pipeledger.starter.form.shapes import ANY, SCENARIOS, Kind, Shape
from pipeledger.starter.form.typed import PERCENT, Typing, bare_key, number_text, unit_of

# Of what holds other fields: its title, and for a map or some entries what one of them is called.
_HOLDERS = {
    "pipes": ("Pipes", ""),
    "pipes.columns": ("Headers of the table of pipes", "column"),
    "catalog_columns": ("Headers of the price list", "column"),
    "streets": ("Closed streets, and streets that are dug anyway", "street or pipe"),
    "streets.*.discount": ("Discount when it is dug anyway", "year"),
    "practice": ("Rules of practice", ""),
    "costs": ("Mark-ups and escalation", ""),
    "costs.markups": ("Mark-ups", "mark-up"),
    "limits.columns": ("Headers of the table of nodes", "column"),
    "conditions": ("Conditions: runs, fires, power cuts and closures", "condition"),
    "conditions.*.extra_demand": ("Extra demand", "node"),
    "conditions.*.node_min_pressure": ("Least pressure by node", "node"),
    "fire": ("Fire flow at every hydrant", ""),
    "fire.columns": ("Headers of the table of hydrants", "column"),
    "fire.flows": ("Fire flows", "land use"),
    "storage": ("Storage in every zone", ""),
    "storage.shares": ("Shares of a day that are stored", "purpose"),
    "service": ("What counts as service", ""),
    "service.weights": ("Weights in service", "measure"),
    "sites": ("Equipment on offer", "offer"),
    "stations": ("Pumping stations, for generators", "station"),
    "stations.*": ("Rated power in kW", "pump"),
    "source": ("A pumped source", ""),
    "horizon.budget": ("Yearly budget", "year"),
    "demand.factors": ("Multiples of demand", "year"),
    "demand.zones": ("Growth by zone", "zone"),
    "demand.zones.*.factors": ("Multiples of demand", "year"),
    "demand.categories": ("Growth by category", "category"),
    "demand.categories.*.factors": ("Multiples of demand", "year"),
    "demand.developments": ("New developments", "development"),
    "ageing": ("Ageing", "material"),
    "ageing.*.table": ("Roughness by age", "age"),
    "bursts": ("Bursts", "material"),
    "records": ("Records of breaks", ""),
    "records.columns": ("Headers of the records", "column"),
    "records.only": ("Only some rows", "header"),
    "tariff.prices": ("Price of a kWh by year", "year"),
    "tariff.time_of_day": ("Hours at another price", "period"),
    "layout": ("Choice of layout", ""),
    "sweep": ("How uncertain the future is", ""),
    "plumbing.storeys": ("Heights of layers", "layer"),
    "plumbing.fixtures": ("Your own fixtures", "fixture"),
    SCENARIOS: ("Scenarios", "scenario"),
}
# Where a key's own label is of no use within its group.
_SHORT_LABELS = {
    "min": "Least",
    "max": "Greatest",
    "mode": "Likeliest",
    "streets.*.closed": "Years with no digging",
    "demand.zones.*.growth": "Demand growth",
    "demand.categories.*.growth": "Demand growth",
    "demand.developments.flow": "Flow",
    "demand.developments.node": "Node",
    "tariff.time_of_day.start": "From",
    "tariff.time_of_day.end": "Until",
    "tariff.time_of_day.price": "Price of a kWh",
    "plumbing.viscosity": "Viscosity in m²/s",
}
_CHOICE_LABELS = {
    "parallel": "lay a main beside",
    "mend": "is mended",
    "no-worse": "may stay, but get no worse",
    "cost": "the least cost",
    "service": "the most service that the budget buys",
    "us": "US customary",
    "demand": "those with demand",
    "new": "new, and to be sized",
    "existing": "existing, and may be renewed",
    "fixed": "not to be touched",
    "sharp-walski": "Sharp and Walski",
}
_DIGITS_TOLD = 4
_SMALL_WORDS = {"a", "the", "of", "per", "and", "for", "sale", "table", "value"}
_LEADING_UNIT = re.compile(r"^(?:m/km|m²/s|m/s|L/s|mm|m|years|a year)(?:$|[;,:] | (?=by|added))")


def title_of(shape: Shape) -> str:
    """Its label, within the group or the entry that it is shown in."""
    key = bare_key(shape)
    if own := _SHORT_LABELS.get(key) or _SHORT_LABELS.get(shape.name):
        return own
    if key in _HOLDERS:
        return _HOLDERS[key][0]
    label = label_of(key) if has_label(key) else shape.name.replace("_", " ")
    label = re.sub(rf"^Condition \{ANY}: |, \{ANY}$", "", label)
    return label[:1].upper() + label[1:]


def choices_of(shape: Shape) -> dict[str, str]:
    """The labels by what is typed. Actions and objectives are those that are registered now."""
    names = shape.note("names")
    if names == "equipment action":
        return {kind.name: kind.label or kind.noun for kind in EQUIPMENT_KINDS}
    values = list(shape.choices)
    if names == "pipe action":
        values = [kind.name for kind in WORK_KINDS if kind.is_renewal]
    if names == "objective":
        values = list(OBJECTIVES.names())
    return {str(value): _CHOICE_LABELS.get(value, value.replace("_", " ")) for value in values}


def range_of(shape: Shape, units: UnitSystem) -> str:
    """Such as "from 0 to 100", which follows "must be"; or "" if any number will do."""
    if shape.kind == Kind.LIST:
        shape = shape.member
    if shape.kind != Kind.NUMBER:
        return ""
    unit = unit_of(shape, units)
    bounds = shape.bounds
    least, most = (number_text(end, unit).replace("-", "−") for end in bounds[:2])
    upper = f"to under {most}" if bounds.most_open else f"to {most}"
    if math.isinf(bounds.least):
        return "" if math.isinf(bounds.most) else f"up {upper}"
    if math.isinf(bounds.most):
        return f"above {least}" if bounds.least_open else f"{least} or more"
    text = f"above {least}, up {upper}" if bounds.least_open else f"from {least} {upper}"
    text += "".join(f", or {other}" for other in bounds.also)
    return f"a percentage {text}" if unit.size == PERCENT.size else text


def described(shape: Shape, units: UnitSystem) -> dict[str, Any]:
    """A field as the page builds it, with all the fields that it holds."""
    choices = choices_of(shape)
    is_choice = choices and shape.kind == Kind.TEXT
    view: dict[str, Any] = {
        "kind": Kind.CHOICE if is_choice else shape.kind,
        "key": shape.key,
        "name": shape.name,
        "label": title_of(shape),
        "unit": _unit_symbol(shape, units),
        "range": range_of(shape, units),
        "hint": _hint_of(shape, units),
        "blank": _blank_of(shape, units),
        "choices": list(choices.items()),
        "names": shape.note("names"),
        "optional": shape.is_optional,
        "noun": _HOLDERS.get(bare_key(shape), ("", "entry"))[1],
        "parts": [described(part, units) for part in shape.parts.values()],
        "forms": [described(form, units) for form in shape.forms],
    }
    if shape.kind == Kind.CHOICES and not shape.declared.is_required():
        view["default"] = list(shape.declared.default)
    # A scenario's fields are the study's own.
    if shape.kind in (Kind.MAP, Kind.ENTRIES) and shape.key != SCENARIOS:
        view["inner"] = described(shape.member, units)
        view["choices"] = list(choices_of(shape.naming).items()) if shape.naming else []
    return {name: value for name, value in view.items() if value}


def _unit_symbol(shape: Shape, units: UnitSystem) -> str:
    number = shape.member if shape.kind == Kind.LIST else shape
    if number.kind != Kind.NUMBER:
        return ""
    symbol = unit_of(number, units).symbol
    if bare_key(shape).startswith("sites.settings") and not units.is_metric:
        return f"{symbol}, or {units.length.symbol} for a tank"
    return symbol


def _blank_of(shape: Shape, units: UnitSystem) -> str:
    """Words that follow "Blank:"."""
    if own := shape.note("blank"):
        return str(own)
    if shape.declared.is_required():
        return "" if shape.kind in (Kind.GROUP, Kind.MAP) else "needed"
    default = shape.declared.default
    if shape.kind == Kind.GROUP or shape.kind == Kind.CHOICES:
        return ""
    if default in (None, "", (), {}):
        return "none"
    is_number = shape.kind == Kind.NUMBER
    text = _about(default, shape, units) if is_number else Typing(units).shown(shape, default)
    return choices_of(shape).get(text) or f"{text} {_unit_symbol(shape, units)}".strip()


def _hint_of(shape: Shape, units: UnitSystem) -> str:
    """The key's description less its unit, which the label has, and less what blank means."""
    hint = shape.note("hint")
    if hint is None:
        hint = _LEADING_UNIT.sub("", shape.declared.description or "")
        hint = re.sub(r"(^|; )(by default|without it|uniform without)\b.*", "", hint)
        hint = re.sub(r"`([^`]*)`", lambda quoted: quoted[1].replace("_", " "), hint)
    if _words_in(hint) <= _words_in(title_of(shape)) | _SMALL_WORDS:
        return ""
    hint = re.sub(r"\{([\d.]+)\}", lambda plain: _about(float(plain[1]), shape, units), hint)
    return f"{hint[0].upper()}{hint[1:]}."


def _words_in(text: str) -> set[str]:
    return set(re.findall(r"\w+", text.casefold()))


def _about(stored: float, shape: Shape, units: UnitSystem) -> str:
    return f"{float(f'{unit_of(shape, units).of(stored):.{_DIGITS_TOLD}g}'):,.12g}"
