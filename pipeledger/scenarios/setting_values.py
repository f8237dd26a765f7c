"""The VALUE of `--set KEY=VALUE`: TOML, or what is left of it once a shell has taken its quotes.

Windows PowerShell 5.1 passes `["B", "Main St"]` on as `[B, Main St]`. So text needs no quotes, and
under a key that holds text, such as a list of IDs, `1.10` and `007` stay as they were typed.
"""

import re
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from typing import Annotated, Any, get_args, get_origin

from pydantic import BaseModel

from pipeledger.scenarios.inputs import key_path
from pipeledger.scenarios.quantities import toml_float

_QUOTED = r"""'[^']*'|"(?:\\.|[^"\\])*\""""
_SCALAR = re.compile(rf"\s*(?:(?P<quoted>{_QUOTED})|(?P<bare>[^\s,\[\]{{}}'\"][^,\[\]{{}}\n]*))")
_KEY = re.compile(rf"\s*(?P<key>(?:{_QUOTED}|[^,=\[\]{{}}'\"])+)=")
_ESCAPE = re.compile(r"\\u([0-9a-fA-F]{4})")


def value_of(text: str, key: str, model: type[BaseModel]) -> Any:
    """The value for a dotted key of a schema.

    What is neither a list, a table nor TOML is text, so that `40 psi` needs no quotes.
    """
    expected: Any = model
    for part in key_path(key):
        expected = _type_at(expected, part)
    if text.startswith(("[", "{")):
        with suppress(ValueError, RecursionError):
            return _ValueReader(text).whole(expected)
    elif _holds_text(expected) and not text.startswith(("'", '"')):
        return text
    return _toml_or_text(text)


def _toml_or_text(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}", parse_float=toml_float)["value"]
    except (ValueError, RecursionError):
        return text


class _ValueReader:
    """Reads lists and tables in which text may be bare. Bad syntax raises `ValueError`."""

    def __init__(self, text: str) -> None:
        self._rest = text

    def whole(self, expected: Any) -> Any:
        value = self._value(expected)
        if self._rest.strip():
            raise ValueError("there is more after the value")
        return value

    def _value(self, expected: Any) -> Any:
        if self._skip("["):
            return [self._value(expected) for _ in self._entries_until("]")]
        if self._skip("{"):
            table: dict[str, Any] = {}
            for _ in self._entries_until("}"):
                self._add_pair(table, expected)
            return table
        scalar = self._take(_SCALAR)
        if scalar["quoted"]:
            return _toml_or_text(scalar["quoted"])
        word = _unescaped(scalar["bare"].strip())
        return word if _holds_text(expected) else _toml_or_text(word)

    def _add_pair(self, table: dict[str, Any], expected: Any) -> None:
        key = self._take(_KEY)["key"].strip()
        is_one_name = _is_table_of_values(expected) and not key.startswith(("'", '"'))
        *outer, name = map(_unescaped, [key] if is_one_name else key_path(key))
        for part in outer:
            expected = _type_at(expected, part)
            table = table.setdefault(part, {})
            if not isinstance(table, dict):
                raise ValueError("a value is used as a table")
        expected = _type_at(expected, name)
        # Nothing is what is left of "".
        is_empty_text = _holds_text(expected) and self._rest.lstrip().startswith((",", "}"))
        table[name] = "" if is_empty_text else self._value(expected)

    def _entries_until(self, closing: str) -> Iterator[None]:
        """Yields whenever an entry comes next."""
        while not self._skip(closing):
            yield
            if not self._skip(",") and not self._rest.lstrip().startswith(closing):
                raise ValueError("a comma is missing")

    def _skip(self, mark: str) -> bool:
        rest = self._rest.lstrip()
        self._rest = rest.removeprefix(mark)
        return rest.startswith(mark)

    def _take(self, pattern: re.Pattern[str]) -> re.Match[str]:
        match = pattern.match(self._rest)
        if match is None:
            raise ValueError("a key or a value is missing")
        self._rest = self._rest[match.end() :]
        return match


def _unescaped(word: str) -> str:
    """`shell.set_option` writes so the characters that a shell would act on."""
    return _ESCAPE.sub(lambda match: chr(int(match[1], 16)), word)


def _forms_of(annotation: Any) -> Iterator[Any]:
    """The types that a key's value, or each entry of its list, may have."""
    origin = get_origin(annotation)
    if origin is None or origin is dict:
        yield annotation
        return
    arguments = get_args(annotation)
    for argument in arguments[:1] if origin is Annotated else arguments:
        yield from _forms_of(argument)


def _type_at(table: Any, name: str) -> Any:
    """The type of a key within a table's type. A position in a list leaves the type as it is."""
    for form in _forms_of(table):
        if get_origin(form) is dict:
            return get_args(form)[1]
        if _is_model(form) and name in form.model_fields:
            return form.model_fields[name].annotation
    return table if name.isdecimal() else None


def _is_model(form: Any) -> bool:
    return isinstance(form, type) and issubclass(form, BaseModel)


def _holds_text(annotation: Any) -> bool:
    return str in _forms_of(annotation)


def _is_table_of_values(annotation: Any) -> bool:
    """In such a table, a dot in a key is part of a name, as of the node 1.10."""
    tables = (form for form in _forms_of(annotation) if get_origin(form) is dict)
    return any(not any(map(_is_model, _forms_of(get_args(table)[1]))) for table in tables)
