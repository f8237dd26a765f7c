"""A study with what was changed in its form. Its comments and its other keys stay."""

import copy
import tomllib
from collections.abc import Mapping, MutableMapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import Any

import tomlkit

from pipeledger.errors import Faults, InputError, suggestion
from pipeledger.measures import UnitSystem
from pipeledger.scenarios.catalog import read_catalog
from pipeledger.scenarios.companions import companions_of
from pipeledger.scenarios.inputs import Inputs, gather, key_path, named_files
from pipeledger.scenarios.resolve import resolve
from pipeledger.scenarios.schema import Spec
from pipeledger.starter import form
from pipeledger.starter.price_lists import grid_of

Entries = Mapping[str, str | list[str]]  # what was typed or ticked, by a field's key
_Change = tuple[tuple[str, ...], Any]  # a value of None takes the key out
_Table = MutableMapping[str, Any]
_SCENARIOS = "scenarios"


@dataclass(frozen=True)
class Edit:
    """A scenario of None is dropped. `files` has, by key, a table's file and any that go with it.

    `text` takes the place of the study's own, before the rest is changed.
    """

    values: Entries = field(default_factory=dict)
    scenarios: Mapping[str, Entries | None] = field(default_factory=dict)
    price_lists: Mapping[str, Sequence[Sequence[str]]] = field(default_factory=dict)
    files: Mapping[str, Mapping[str, bytes]] = field(default_factory=dict)
    text: str | None = None


def edited(inputs: Inputs, edit: Edit) -> Inputs:
    """The study's text and all files at hand. Nothing is checked but that the text is TOML."""
    document = inputs.document
    units = form.units_of(document)
    fields = [one for section in form.sections_of(document) for one in section.fields]
    start = inputs
    if edit.text is not None:
        start = Inputs(inputs.study, {inputs.study: edit.text.encode()})
    values = _with_no_ageing_as_zero(edit.values)
    changes = _changes(values, fields, start.document, units)
    for name, entries in edit.scenarios.items():
        prefix = (_SCENARIOS, name)
        if entries is None:
            changes.append((prefix, None))
            continue
        own = _changes(entries, form.scenario_fields(document), start.document, units)
        changes += [(prefix, {}), *((prefix + path, value) for path, value in own)]

    files = dict(inputs.files)
    for key, rows in edit.price_lists.items():
        if grid := grid_of(inputs, key):
            name, content = grid.written(rows)
            files[name] = content
            changes.append(((key,), name))
    for key, attached in edit.files.items():
        _field_for(key, [one for one in fields if one.kind == form.Kind.FILE])
        files |= attached
        changes.append((key_path(key), max(attached, key=lambda one: len(companions_of(one)))))
    files[inputs.study] = _text_with(start, changes).encode()
    return Inputs(inputs.study, files)


def check_every_scenario(inputs: Inputs, scenarios: list[str]) -> None:
    """An upload is only read as the study itself, but the form writes its scenarios too."""
    faults = Faults()
    for scenario in (None, *scenarios) if "network" in inputs.document else ():
        try:
            resolve(Spec, inputs, scenario, {})
        except InputError as error:
            faults.absorb(error)
    catalog = str(inputs.document.get("catalog"))
    if faults.problems and catalog in inputs.files and "catalog_columns" not in inputs.document:
        # So that the price list's faults are told along with those of the keys.
        with suppress(InputError):
            read_catalog(catalog, inputs.content(catalog), faults, [])
    faults.raise_if_any()


def portable(inputs: Inputs) -> Inputs:
    """A study that names its files without their folders, and so can be put anywhere."""
    document = inputs.document
    tables: list[tuple[tuple[str, ...], Any]] = [((), document)]
    tables += [((_SCENARIOS, name), keys) for name, keys in document.get(_SCENARIOS, {}).items()]
    files = {name: data for name, data in inputs.files.items() if _last_part(name) == name}
    changes = []
    for prefix, keys in tables:
        for key, name in named_files(keys):
            plain = _last_part(name)
            if plain == name:
                continue
            while files.get(plain, inputs.files[name]) != inputs.files[name]:
                plain = f"other-{plain}"
            files[plain] = inputs.files[name]
            for old, new in zip(companions_of(name), companions_of(plain), strict=True):
                if old.name in inputs.files:
                    files[new.name] = inputs.files[old.name]
            changes.append(((*prefix, *key_path(key)), plain))
    text = _text_with(inputs, changes).encode() if changes else inputs.files[inputs.study]
    return gather(inputs.study, text, None, files)


def _with_no_ageing_as_zero(entries: Entries) -> Entries:
    """A material whose rate was only taken out would age as any other does."""
    return {
        key: "0" if key.endswith(form.AGEING_RATE) and not str(entered).strip() else entered
        for key, entered in entries.items()
    }


def _last_part(name: str) -> str:
    return PurePosixPath(name.replace("\\", "/")).name


def _field_for(key: str, fields: Sequence[form.Field]) -> form.Field:
    by_key = {one.key: one for one in fields}
    if key not in by_key:
        advice = suggestion(key, by_key) or " Change it in the study's `text`."
        raise InputError(f"The form has no such field as '{key}'.{advice}")
    return by_key[key]


def _changes(
    entries: Entries, fields: Sequence[form.Field], document: Mapping[str, Any], units: UnitSystem
) -> list[_Change]:
    changes: list[_Change] = []
    for key, entered in entries.items():
        path = key_path(key)
        value = form.written_value(_field_for(key, fields), entered, units)
        if key == form.SITES:
            sites = document.get(key, [])
            sites = sites if isinstance(sites, list) else [sites]
            kept = [site for site in sites if not form.is_anywhere(site)]
            value = [*kept, *([{"actions": value, "at": "all"}] if value else [])] or None
        elif path[-1] == form.AGEING_RATE and value is not None:
            law = path[:-1]
            if form.value_at(document, ".".join([*law, "model"])) == "none":
                changes.append(((*law, "model"), "sharp-walski"))
        changes.append((path, value))
    return changes


def _text_with(inputs: Inputs, changes: Sequence[_Change]) -> str:
    """Some ways of writing tables cannot be edited in place. The study is then written anew."""
    expected = copy.deepcopy(inputs.document)
    for path, value in changes:
        _change(expected, path, copy.deepcopy(value))
    with suppress(tomlkit.exceptions.TOMLKitError, tomllib.TOMLDecodeError, ValueError):
        in_place = tomlkit.parse(inputs.text + "\n")
        for path, value in changes:
            _change(in_place, path, value)
        text = in_place.as_string()
        if tomllib.loads(text) == expected:
            return text
    return tomlkit.dumps(expected)


def _change(document: _Table, path: tuple[str, ...], value: Any) -> None:
    """A change within a scenario is made to its own table, which stays even if it is left empty."""
    table = document
    if path[0] == _SCENARIOS and (within := path[2:]):
        table = document[_SCENARIOS][path[1]]
        path = within
    if value is None:
        _take_out(table, path)
    else:
        _put_in(table, path, value)


def _take_out(table: _Table, path: tuple[str, ...]) -> None:
    """A table that loses its last key goes too."""
    name = path[0]
    if len(path) == 1:
        table.pop(name, None)
    elif isinstance(inner := table.get(name), MutableMapping):
        _take_out(inner, path[1:])
        if not inner:
            del table[name]


def _put_in(table: _Table, path: tuple[str, ...], value: Any) -> None:
    """A value that is already so is left as it was written. {} only makes sure of a table."""
    *outer, name = path
    for part in outer:
        if not isinstance(table.get(part), Mapping):
            table[part] = {}
        table = table[part]
    is_as_asked = name in table if value == {} else table.get(name) == value
    if not is_as_asked:
        table[name] = value
