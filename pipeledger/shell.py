"""Writing the commands that we suggest, so that they work as typed in any shell.

POSIX shells, cmd and PowerShell agree on one form: double quotes around a whole argument, with
none inside it. cmd does not know single quotes, and Windows PowerShell 5.1 drops inner double ones.
"""

import re
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

_NEEDS_NO_QUOTES = re.compile(r"[\w./:=+-]+")
# What some shell acts on even between double quotes. PowerShell takes curly quotes for straight.
_ACTIVE_IN_QUOTES = '"$`%!\u201c\u201d\u201e'
# What cannot stand between single quotes in a value of `--set`.
_NEEDS_ESCAPE = re.compile(rf"[{_ACTIVE_IN_QUOTES}'\\\x00-\x1f]")
_NOT_IN_BARE_WORD = re.compile(rf"{_NEEDS_ESCAPE.pattern}|[\s,=\[\]{{}}]")
_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")


def quoted(argument: str) -> str:
    """One argument of a command.

    For text such as a file's name with a $ in it there is no form that every shell takes. It gets
    single quotes, which serve in POSIX shells and PowerShell.
    """
    if _NEEDS_NO_QUOTES.fullmatch(argument):
        return argument
    if set(argument).isdisjoint(_ACTIVE_IN_QUOTES):
        return f'"{argument}"'
    return shlex.quote(argument)


def set_option(key: str, value: Any) -> str:
    """The option that gives a study's key a value: a number, a list or a table."""
    return f"--set {quoted(f'{key}={_written(value)}')}"


def _written(value: Any) -> str:
    """As TOML, or as `setting_values` reads it where TOML would need double quotes."""
    if isinstance(value, str):
        if _NEEDS_ESCAPE.search(value):
            return _NOT_IN_BARE_WORD.sub(lambda match: f"\\u{ord(match[0]):04x}", value)
        return f"'{value}'"
    if isinstance(value, Mapping):
        pairs = (f"{_written_key(key)}={_written(inner)}" for key, inner in value.items())
        return f"{{{','.join(pairs)}}}"
    if isinstance(value, Sequence):
        return f"[{','.join(map(_written, value))}]"
    return str(value).lower()


def _written_key(key: str) -> str:
    return key if _BARE_KEY.fullmatch(key) else _written(key)
