"""From a study's TOML, a scenario and some overrides to one validated set of keys."""

import tomllib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from pipeledger.errors import Faults, InputError, suggestion
from pipeledger.scenarios.inputs import Inputs, key_path

Model = TypeVar("Model", bound=BaseModel)


def scenario_names(inputs: Inputs) -> list[str]:
    scenarios = inputs.document.get("scenarios", {})
    if not isinstance(scenarios, dict) or not all(
        isinstance(part, dict) for part in scenarios.values()
    ):
        raise InputError(
            f"{inputs.place('scenarios')}: write each scenario as a table, [scenarios.NAME]."
        )
    return list(scenarios)


def ancestry(inputs: Inputs, scenario: str | None) -> tuple[str, ...]:
    """The scenario, then each that it extends. "base" is the study itself, unless a scenario has that name."""
    names, chain, place = scenario_names(inputs), list[str](), inputs.study
    while scenario is not None and (scenario != "base" or scenario in names):
        if scenario in chain:
            loop = chain[chain.index(scenario) :]
            first = loop.index(min(loop))
            circle = " -> ".join([*loop[first:], *loop[: first + 1]])
            place = inputs.place("scenarios", min(loop), "extends")
            raise InputError(
                f"{place}: scenarios extend each other in a circle: {circle}. Remove one `extends`."
            )
        if scenario not in names:
            advice = (
                suggestion(str(scenario), names) or f" The study has: {', '.join(names) or 'none'}."
            )
            raise InputError(f"{place}: there is no scenario '{scenario}'.{advice}")
        chain.append(scenario)
        place = inputs.place("scenarios", scenario, "extends")
        scenario = inputs.document["scenarios"][scenario].get("extends")
    return tuple(chain)


def merged(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(base)
    for key, value in over.items():
        both = isinstance(value, dict) and isinstance(base.get(key), dict)
        result[key] = merged(base[key], value) if both else value
    return result


def parse_overrides(settings: Iterable[str] | Mapping[str, Any]) -> dict[str, Any]:
    """KEY=VALUE strings, or a mapping, as dotted keys and values. A value that is not TOML is text."""
    if isinstance(settings, Mapping):
        return dict(settings)
    overrides = {}
    for setting in [settings] if isinstance(settings, str) else settings:
        key, equals, value = (part.strip() for part in setting.partition("="))
        if not equals or not key:
            raise InputError(f"--set {setting}: write KEY=VALUE, for example demand.growth=0.03.")
        try:
            overrides[key] = tomllib.loads(f"value = {value}")["value"]
        except tomllib.TOMLDecodeError:
            overrides[key] = value
    return overrides


def nested(overrides: Mapping[str, Any]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in overrides.items():
        for step in reversed(key_path(key) or (key,)):
            value = {step: value}
        result = merged(result, value)
    return result


def flattened(value: Any, prefix: str = "") -> dict[str, Any]:
    """Nested tables as dotted keys, without those that are unset."""
    if not isinstance(value, dict):
        return {} if value is None or value == [] else {prefix: value}
    parts = (flattened(part, f"{prefix}.{key}" if prefix else key) for key, part in value.items())
    return {key: leaf for part in parts for key, leaf in part.items()}


def raw_keys(inputs: Inputs, scenario: str | None, overrides: Mapping[str, Any]) -> dict[str, Any]:
    raw = {key: value for key, value in inputs.document.items() if key != "scenarios"}
    for name in reversed(ancestry(inputs, scenario)):
        raw = merged(
            raw,
            {
                key: value
                for key, value in inputs.document["scenarios"][name].items()
                if key != "extends"
            },
        )
    for key, value in overrides.items():
        raw = _with_override(raw, key_path(key) or (key,), value)
    return raw


def _with_override(raw: Any, path: tuple[str, ...], value: Any) -> Any:
    if not path:
        return merged(raw, value) if isinstance(raw, dict) and isinstance(value, dict) else value
    if isinstance(raw, list) and path[0].isdecimal() and int(path[0]) < len(raw):
        return [
            _with_override(part, path[1:], value) if i == int(path[0]) else part
            for i, part in enumerate(raw)
        ]
    table = raw if isinstance(raw, dict) else {}
    return table | {path[0]: _with_override(table.get(path[0]), path[1:], value)}


def resolve(
    model: type[Model], inputs: Inputs, scenario: str | None, overrides: Mapping[str, Any]
) -> Model:
    raw = raw_keys(inputs, scenario, overrides)
    try:
        return model.model_validate(raw)
    except ValidationError as error:
        faults = Faults()
        for path, details in _by_key(error, raw).items():
            dotted = ".".join(map(str, path))
            setting = next((key for key in overrides if f"{key}.".startswith(f"{dotted}.")), None)
            place = (
                f"--set {setting}"
                if setting
                else inputs.place(*path, scenarios=ancestry(inputs, scenario))
            )
            faults.add(place, _describe(model, path, details))
        raise InputError(*faults.problems) from None


def _by_key(error: ValidationError, raw: Any) -> dict[tuple[str | int, ...], ErrorDetails]:
    """One error for each key: pydantic gives one for each form that a key may take, and labels it in the path."""
    found: dict[tuple[str | int, ...], ErrorDetails] = {}
    for details in error.errors():
        path, value = [], raw
        for step in details["loc"]:
            if (isinstance(value, dict) and step in value) or (
                isinstance(value, list) and isinstance(step, int)
            ):
                if isinstance(value, dict) or int(step) < len(value):
                    path.append(step)
                    value = value[step]  # type: ignore[index]
            elif details["type"] == "missing" and step == details["loc"][-1]:
                path.append(step)
        found.setdefault(tuple(path), details)
    return {
        path: d
        for path, d in found.items()
        if not any(other[: len(path)] == path != other for other in found)
    }


def _describe(model: type[BaseModel], path: tuple[str | int, ...], details: ErrorDetails) -> str:
    dotted = ".".join(str(step) for step in path if isinstance(step, str))
    if details["type"] == "extra_forbidden":
        homes = [".".join(key) for key, _ in keys_of(model) if key[-1] == path[-1]]
        siblings = [key[-1] for key, _ in keys_of(model) if _same_table(key, path)]
        advice = suggestion(str(path[-1]), siblings) or (
            f" Did you mean '{homes[0]}'?" if homes else ""
        )
        return f"unknown key '{dotted}'.{advice or ' Known here: ' + ', '.join(siblings) + '.'}"
    if details["type"] == "missing":
        return f"'{dotted}{'.min_pressure' * (dotted == 'limits')}' is missing. Add it."
    message = details["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if details["type"] in ("tuple_type", "model_type", "dict_type"):
        message = "must be a list, in [ ]" if details["type"] == "tuple_type" else "must be a table"
    if dotted == "horizon.years" and details["type"] == "less_than_equal":
        message += " (the limit on a horizon)"
    shown = "" if isinstance(details["input"], dict) else f" = {details['input']!r}"
    return f"{dotted}{shown[:60]} {message}. Correct it."


def _same_table(key: tuple[str, ...], path: tuple[str | int, ...]) -> bool:
    steps = [step for step in path[:-1] if isinstance(step, str)]
    return len(steps) == len(key) - 1 and all(
        a in (b, "NAME") for a, b in zip(key, steps, strict=False)
    )


def keys_of(
    model: type[BaseModel], prefix: tuple[str, ...] = ()
) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Every key of a schema with its field; NAME stands for a name of the user's choosing."""
    for name, field in model.model_fields.items():
        yield (*prefix, name), field
        named = ("NAME",) if getattr(field.annotation, "__origin__", None) is dict else ()
        for part in _models_in(field.annotation):
            yield from keys_of(part, (*prefix, name, *named))


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    if (
        isinstance(annotation, type)
        and not get_args(annotation)
        and issubclass(annotation, BaseModel)
    ):
        return [annotation]
    return [model for argument in get_args(annotation) for model in _models_in(argument)]
