"""The form by dotted key, for programs that read or set a few values over the API."""

from collections.abc import Iterator, Mapping
from typing import Any

from pipeledger.errors import InputError, suggestion
from pipeledger.reports.wording.labels import label_of
from pipeledger.scenarios.inputs import key_path
from pipeledger.scenarios.resolve import flattened
from pipeledger.starter.form.form import Form
from pipeledger.starter.form.layout import sections_of
from pipeledger.starter.form.shapes import SCENARIOS, Kind, Shape
from pipeledger.starter.form.typed import Typing
from pipeledger.starter.form.words import choices_of, described

Entries = Mapping[str, str | list[str]]  # what was typed or ticked, by dotted key

_SITES = "sites"  # here, the actions that are on offer wherever they help
_AGEING_RATE = "growth_mm_per_year"
_PRICE_LISTS = ("catalog", "equipment")
_SCENARIO_KEYS = ("demand.growth", "tariff.escalation", "horizon.budget", "limits.min_pressure")
_WITH_DEFAULT = ("ageing", "bursts", "fire.flows")  # maps whose `default` always has fields


def flat_view(form: Form) -> dict[str, Any]:
    """The fields that hold one value, by section; the scenarios'; and the price lists."""
    document = form.inputs.document
    sections = [
        (section, dict(pair for name in section.names for pair in _fields(form, (name,))))
        for section in sections_of(form.shape)
    ]
    of_scenarios = {
        key: shape
        for _, fields in sections
        for key, shape in fields.items()
        if key in _SCENARIO_KEYS or (key.endswith(_AGEING_RATE) and _written(document, key))
    }

    def shown(fields: Mapping[str, Shape], keys: Mapping[str, Any]) -> list[dict[str, Any]]:
        return [_field_view(form, key, shape, keys) for key, shape in fields.items()]

    return {
        "sections": [
            {"title": section.title, "folded": section.folded, "fields": shown(fields, document)}
            for section, fields in sections
        ],
        "blank_scenario": shown(of_scenarios, {}),
        "scenario_forms": [
            {
                "name": name,
                "fields": shown(of_scenarios, keys),
                "others": [label_of(key) for key in flattened(keys) if key not in of_scenarios],
            }
            for name, keys in document.get(SCENARIOS, {}).items()
        ],
        "price_lists": [
            {
                "key": key,
                "label": label_of(key),
                "titles": [column.title for column in grid.own],
                "rows": grid.cells,
            }
            for key, grid in form.grids.items()
            if key in _PRICE_LISTS and grid.file
        ],
    }


def with_entries(
    form: Form, typed: dict[str, Any], values: Entries, scenarios: Mapping[str, Entries | None]
) -> dict[str, Any]:
    """Set values in some typed keys, and in their scenarios. A scenario of None is dropped."""
    for key, entered in values.items():
        is_no_ageing = key.endswith(_AGEING_RATE) and not str(entered).strip()
        # A material whose rate was only taken out would age as any other does.
        _enter(form, typed, key, "0" if is_no_ageing else entered)
    by_name = dict(typed.get(SCENARIOS, ()))
    for name, entries in scenarios.items():
        own = by_name.setdefault(name, {})
        for key, entered in (entries or {}).items():
            _enter(form, own, key, entered)
        if entries is None:
            del by_name[name]
    return typed | {SCENARIOS: [list(pair) for pair in by_name.items()]}


def _fields(form: Form, path: tuple[str, ...]) -> Iterator[tuple[str, Shape]]:
    key = ".".join(path)
    shape = form.shape.at(path)
    assert shape is not None
    if shape.kind == Kind.EITHER:
        shape = shape.forms[shape.forms[1].kind == Kind.GROUP]
    names = list(shape.parts)
    if shape.kind == Kind.MAP:
        names = [
            *["default"] * (key in _WITH_DEFAULT),
            *(_written(form.inputs.document, key) or ()),
        ]
    for name in dict.fromkeys(names):
        if key_path(name) == (name,):
            yield from _fields(form, (*path, name))
    if key == _SITES:
        yield key, shape.member.parts["actions"]
    elif shape.kind not in (Kind.GROUP, Kind.MAP, Kind.ENTRIES):
        yield key, shape


def _written(keys: Any, key: str) -> Any:
    """A list of values stands for each end of its range too."""
    for part in key_path(key):
        keys = keys.get(part) if isinstance(keys, Mapping) else keys
    return keys


def _field_view(form: Form, key: str, shape: Shape, keys: Mapping[str, Any]) -> dict[str, Any]:
    """One whose value is a table or a list is `locked`."""
    view = described(shape, form.units)
    written = _written(keys, key)
    is_locked = shape.kind == Kind.NUMBER and isinstance(written, dict | list)
    if key == _SITES:
        written = [one for site in written or () if _is_anywhere(site) for one in site["actions"]]
    elif written is None and view["kind"] in (Kind.CHOICE, Kind.CHOICES):
        written = shape.declared.default
    is_blank = is_locked or written is None
    value = "" if is_blank else Typing(form.units).shown(shape, written)
    return {
        "key": key,
        "label": label_of(key) + (f" ({view['unit']})" if "unit" in view else ""),
        "kind": Kind.TEXT if shape.kind == Kind.LIST else view["kind"],
        "hint": view.get("hint", ""),
        "choices": list(choices_of(shape).items()),
        "value": value.replace(",", "") if shape.measures == "money" else value,
        "locked": is_locked,
    }


def _is_anywhere(site: Mapping[str, Any]) -> bool:
    return site.keys() == {"actions", "at"} and site["at"] == "all"


def _enter(form: Form, typed: dict[str, Any], key: str, entered: str | list[str]) -> None:
    if key == _SITES:
        kept = [site for site in typed.get(key, ()) if not _is_anywhere(site)]
        typed[key] = [*kept, *([{"actions": entered, "at": "all"}] if entered else [])]
        return
    path = key_path(key)
    shape = form.shape.at(path) if path else None
    if shape is None or shape.kind in (Kind.FILE, Kind.GROUP, Kind.MAP, Kind.ENTRIES):
        known = [key for name in form.shape.parts for key, _ in _fields(form, (name,))]
        advice = suggestion(key, set(known) - {key}) or " Change it in the study's `text`."
        raise InputError(f"The form has no such field as '{key}'.{advice}")
    _put(form.shape, typed, path, entered)


def _put(shape: Shape, holder: Any, path: tuple[str, ...], entered: Any) -> Any:
    """Give the typed value with an entry made in it; None if that leaves it blank."""
    if not path:
        return entered if isinstance(entered, list) or entered.strip() else None
    if shape.kind == Kind.EITHER:
        shape, holder = shape.forms[1], None if isinstance(holder, str) else holder
    is_map = shape.kind == Kind.MAP
    table = dict(holder or ()) if is_map or holder is None else holder
    name = path[0]
    inner = shape.inner if is_map else shape.parts.get(name)
    table[name] = inner and _put(inner, table.get(name), path[1:], entered)
    if table[name] is None:
        del table[name]
    elif name == _AGEING_RATE and table.get("model") == "none":
        table["model"] = "sharp-walski"
    return ([list(pair) for pair in table.items()] if is_map else table) or None
