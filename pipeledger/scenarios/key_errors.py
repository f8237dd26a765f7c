"""Pydantic's validation errors, in the words of someone who writes a study."""

from collections.abc import Sequence
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from pipeledger.errors import Code, suggestion
from pipeledger.scenarios.inputs import KeyPath
from pipeledger.scenarios.marks import OUT_OF_RANGE

# In the keys of a schema, this stands for a name of the user's choosing.
ANY_NAME = "NAME"

_MOST_SHOWN_CHARACTERS = 60  # of a faulty value
_TOML_WORDING = {
    "tuple_type": "must be a list, in [ ]",
    "model_type": "must be a table",
    "dict_type": "must be a table",
    **dict.fromkeys(("int_parsing", "int_from_float", "int_type"), "must be a whole number"),
    **dict.fromkeys(("bool_parsing", "bool_type"), "must be true or false"),
    "string_type": "must be text, in quotes",
}


def errors_by_key(error: ValidationError, keys: Any) -> dict[KeyPath, ErrorDetails]:
    """One error for each faulty key among the `keys` that were validated.

    Pydantic gives one for each form that a key may take. The first is kept, and none for a table
    that has an error further in.
    """
    by_path: dict[KeyPath, ErrorDetails] = {}
    for details in error.errors():
        by_path.setdefault(_path_in_study(details, keys), details)
    return {
        path: details
        for path, details in by_path.items()
        if not any(_is_inside(other, path) for other in by_path)
    }


def code_of(details: ErrorDetails) -> Code:
    """The kind of an error that pydantic found."""
    if details["type"].startswith(("greater_than", "less_than", OUT_OF_RANGE)):
        return Code.OUT_OF_RANGE
    codes = {"missing": Code.MISSING, "extra_forbidden": Code.UNKNOWN_KEY}
    return codes.get(details["type"], Code.INVALID)


def predicate_of(details: ErrorDetails) -> str:
    """Such as "must be a whole number"."""
    own = details["msg"].removeprefix("Value error, ").replace("Input should", "must")
    return _TOML_WORDING.get(details["type"], own)


def describe_error(
    path: KeyPath, details: ErrorDetails, known_keys: Sequence[tuple[str, ...]]
) -> str:
    """What is wrong with a key, and the remedy. `known_keys` are all those of the schema."""
    dotted = ".".join(_names_in(path))
    error_type = details["type"]
    if error_type == "extra_forbidden":
        return f"unknown key '{dotted}'.{_advice_for_unknown(path, known_keys)}"
    if error_type == "missing":
        # Name the one key that the table needs, since adding the table alone would fail again.
        missing = "limits.min_pressure" if dotted == "limits" else dotted
        return f"'{missing}' is missing. Add it."

    message = predicate_of(details)
    if dotted == "horizon.years" and error_type == "less_than_equal":
        message += " (the limit on a horizon)"
    value = details["input"]
    shown = "" if isinstance(value, dict) else f" = {value!r}"
    return f"{dotted}{shown[:_MOST_SHOWN_CHARACTERS]} {message}. Correct it."


def _path_in_study(details: ErrorDetails, keys: Any) -> KeyPath:
    """An error's location, without the labels that pydantic adds for the forms of a key."""
    path: list[str | int] = []
    value = keys
    for part in details["loc"]:
        if isinstance(value, list) and isinstance(part, int):
            if part < len(value):
                path.append(part)
                value = value[part]
        elif isinstance(value, dict) and part in value:
            path.append(part)
            value = value[part]
        elif details["type"] == "missing" and part == details["loc"][-1]:
            path.append(part)
    return tuple(path)


def _is_inside(path: KeyPath, table: KeyPath) -> bool:
    return len(path) > len(table) and path[: len(table)] == table


def _names_in(path: KeyPath) -> list[str]:
    """A path without its positions in lists."""
    return [part for part in path if isinstance(part, str)]


def _advice_for_unknown(path: KeyPath, known_keys: Sequence[tuple[str, ...]]) -> str:
    """Offer a like key of the same table, or else the same key in another, or else list them."""
    name = path[-1]
    table = _names_in(path[:-1])
    siblings = [key[-1] for key in known_keys if _is_in_table(key, table)]
    if advice := suggestion(str(name), siblings):
        return advice
    for key in known_keys:
        if key[-1] == name:
            return f" Did you mean '{'.'.join(key)}'?"
    return f" Known here: {', '.join(siblings)}."


def _is_in_table(key: tuple[str, ...], table: list[str]) -> bool:
    own_table = key[:-1]
    if len(own_table) != len(table):
        return False
    return all(own in (name, ANY_NAME) for own, name in zip(own_table, table, strict=True))
