"""From a study's TOML, a scenario and some overrides to one validated set of keys.

A scenario is laid over those that it extends, and they over the study. Overrides come last.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from pipeledger.errors import Code, Faults, Field, InputError, Place, suggestion
from pipeledger.scenarios.inputs import Inputs, KeyPath, key_path
from pipeledger.scenarios.key_errors import ANY_NAME, code_of, describe_error, errors_by_key
from pipeledger.scenarios.marks import NEWLY_WRITTEN
from pipeledger.scenarios.schema import Spec
from pipeledger.scenarios.setting_values import value_of

Model = TypeVar("Model", bound=BaseModel)


def scenario_names(inputs: Inputs) -> list[str]:
    """The study's scenarios, in the order written. Raises `InputError` if one is not a table."""
    scenarios = inputs.document.get("scenarios", {})
    if isinstance(scenarios, dict) and all(isinstance(keys, dict) for keys in scenarios.values()):
        return list(scenarios)
    raise InputError.at(
        inputs.place("scenarios"), "write each scenario as a table, [scenarios.NAME]."
    )


def ancestry(inputs: Inputs, scenario: str | None) -> tuple[str, ...]:
    """The scenario, then each that it extends.

    None is the study itself, and so is "base", unless a scenario has that name.
    """
    names = scenario_names(inputs)
    chain: list[str] = []
    named_at: str = Place.of(inputs.study, Field(option="scenario"))
    while scenario is not None:
        if scenario == "base" and scenario not in names:
            break
        if scenario in chain:
            raise _circle_error(inputs, chain[chain.index(scenario) :])
        if scenario not in names:
            all_names = f" The study has: {', '.join(names) or 'none'}."
            advice = suggestion(str(scenario), names) or all_names
            raise InputError.at(named_at, f"there is no scenario '{scenario}'.{advice}")
        chain.append(scenario)
        named_at = inputs.place("scenarios", scenario, "extends")
        scenario = inputs.document["scenarios"][scenario].get("extends")
    return tuple(chain)


def _circle_error(inputs: Inputs, circle: list[str]) -> InputError:
    """Begin at the first name in the alphabet, so that each of the scenarios gives one message."""
    first = min(circle)
    start = circle.index(first)
    way_round = " -> ".join([*circle[start:], *circle[:start], first])
    place = inputs.place("scenarios", first, "extends")
    return InputError.at(
        place, f"scenarios extend each other in a circle: {way_round}. Remove one `extends`."
    )


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Lay changes over a table. Inner tables merge key by key; any other value is replaced."""
    result = dict(base)
    for key, value in changes.items():
        if isinstance(value, dict) and isinstance(base.get(key), dict):
            result[key] = merged(base[key], value)
        else:
            result[key] = value
    return result


def parse_overrides(
    settings: Iterable[str] | Mapping[str, Any], model: type[BaseModel] = Spec
) -> dict[str, Any]:
    """KEY=VALUE strings, or a mapping, as dotted keys and values. `model` is the study's schema."""
    if isinstance(settings, Mapping):
        return dict(settings)
    if isinstance(settings, str):
        settings = [settings]
    overrides = {}
    for setting in settings:
        key, equals_sign, value = (part.strip() for part in _unwrapped(setting).partition("="))
        if not equals_sign or not key:
            raise InputError(f"--set {setting}: write KEY=VALUE, for example demand.growth=0.03.")
        overrides[key] = value_of(value, key, model)
    return overrides


def _unwrapped(setting: str) -> str:
    """Without single quotes around the whole, which cmd passes on as they are."""
    key = setting.partition("=")[0]
    is_wrapped = key.startswith("'") and key.count("'") == 1 and setting.endswith("'")
    return setting[1:-1] if is_wrapped else setting


def setting_place(key: str) -> Place:
    """A dotted key that an override sets."""
    return Place.of(f"--set {key}", Field(_override_path(key), option="set"))


def nested(overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Dotted keys as nested tables: {"a.b": 1} becomes {"a": {"b": 1}}."""
    result: dict[str, Any] = {}
    for key, value in overrides.items():
        for part in reversed(_override_path(key)):
            value = {part: value}
        result = merged(result, value)
    return result


def flattened(value: Any, prefix: str = "") -> dict[str, Any]:
    """Nested tables as dotted keys, without those that are None or an empty list."""
    if value is None or value == []:
        return {}
    if not isinstance(value, dict):
        return {prefix: value}
    result: dict[str, Any] = {}
    for key, inner in value.items():
        dotted = f"{prefix}.{key}" if prefix else key
        result |= flattened(inner, dotted)
    return result


def raw_keys(inputs: Inputs, scenario: str | None, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The study's keys under a scenario and overrides, before they are validated."""
    keys = _without(inputs.document, "scenarios")
    for name in reversed(ancestry(inputs, scenario)):
        changes = _without(inputs.document["scenarios"][name], "extends")
        keys = merged(keys, changes)
    for key, value in overrides.items():
        keys = _with_override(keys, _override_path(key), value)
    return keys


def _without(table: Mapping[str, Any], left_out: str) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key != left_out}


def _override_path(key: str) -> tuple[str, ...]:
    """A key with no parts, such as ".", is kept whole, so that it is reported as unknown."""
    return key_path(key) or (key,)


def _with_override(current: Any, path: tuple[str, ...], value: Any) -> Any:
    """A copy of `current` with a value set at a path. A number in the path may index a list."""
    if not path:
        if isinstance(current, dict) and isinstance(value, dict):
            return merged(current, value)
        return value
    part = path[0]
    if isinstance(current, list) and part.isdecimal() and int(part) < len(current):
        index = int(part)
        entries = list(current)
        entries[index] = _with_override(entries[index], path[1:], value)
        return entries
    table = current if isinstance(current, dict) else {}
    return table | {part: _with_override(table.get(part), path[1:], value)}


def resolve(
    model: type[Model], inputs: Inputs, scenario: str | None, overrides: Mapping[str, Any]
) -> Model:
    """The study's keys under a scenario and overrides, validated against a schema.

    One `InputError` lists every faulty key, each with the line or the `--set` that gave it.
    """
    keys = raw_keys(inputs, scenario, overrides)
    try:
        return model.model_validate(keys, context=None if inputs.is_recorded else NEWLY_WRITTEN)
    except ValidationError as error:
        known_keys = [key for key, _ in keys_of(model)]
        faults = Faults()
        for path, details in errors_by_key(error, keys).items():
            place = _place_of(path, inputs, scenario, overrides)
            faults.add(place, describe_error(path, details, known_keys), code_of(details))
        raise InputError(*faults.problems) from None


def check_plausible(inputs: Inputs, overrides: Mapping[str, Any]) -> None:
    """Refuse new values for a recorded study's keys that a newly written study could not have."""
    if not (overrides and inputs.is_recorded):
        return
    try:
        resolve(Spec, replace(inputs, recorded_pages=None), None, overrides)
    except InputError as error:
        # Whatever else is wrong is found under the run's own scenario and earlier changes.
        own = [one for one in error.faults if one.field.option and one.code == Code.OUT_OF_RANGE]
        if own:
            raise InputError(*own) from None


def _place_of(
    path: KeyPath, inputs: Inputs, scenario: str | None, overrides: Mapping[str, Any]
) -> str:
    """The first override that sets this key or one inside it, or else the key's line."""
    dotted = ".".join(map(str, path))
    overriding = (key for key in overrides if key == dotted or key.startswith(f"{dotted}."))
    if setting := next(overriding, None):
        return Place.of(f"--set {setting}", Field(path, option="set"))
    return inputs.place(*path, scenarios=ancestry(inputs, scenario))


def keys_of(
    model: type[BaseModel], prefix: tuple[str, ...] = ()
) -> Iterator[tuple[tuple[str, ...], FieldInfo]]:
    """Every key of a schema with its field; NAME stands for a name of the user's choosing."""
    for name, field in model.model_fields.items():
        key = (*prefix, name)
        yield key, field
        is_table_by_name = get_origin(field.annotation) is dict
        inner_prefix = (*key, ANY_NAME) if is_table_by_name else key
        for inner_model in _models_in(field.annotation):
            yield from keys_of(inner_model, inner_prefix)


def default_of(model: type[BaseModel], dotted: str) -> Any:
    """The default of a key as `flattened` writes it, or None if it has none or is unknown."""
    path = tuple(part for part in dotted.split(".") if not part.isdigit())
    field = dict(keys_of(model)).get(path)
    return None if field is None or field.is_required() else field.default


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    """The models that a type is or holds, as `Source` in `Source | None`."""
    if arguments := get_args(annotation):
        for argument in arguments:
            yield from _models_in(argument)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
