"""Changing a study's keys in its text. Its comments, and the way it writes the rest, stay."""

import copy
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import PurePosixPath
from typing import Any

import tomlkit

from pipeledger.scenarios.companions import companions_of
from pipeledger.scenarios.inputs import Inputs, KeyPath, gather, key_path, named_files

Change = tuple[KeyPath, Any]  # a value of None takes the key out


def changes_between(before: Any, after: Any, document: Any, path: KeyPath = ()) -> Iterator[Change]:
    """The fewest changes to a `document` whose keys are read as `before`, to make them `after`."""
    if before == after:
        return
    trio = (before, after, document)
    if all(isinstance(one, Mapping) for one in trio):
        for name in {**before, **after}:
            old, new, own = (one.get(name) for one in trio)
            yield from changes_between(old, new, own, (*path, name))
    elif all(isinstance(one, list) for one in trio) and len(set(map(len, trio))) == 1:
        for i, (old, new, own) in enumerate(zip(*trio, strict=True)):
            yield from changes_between(old, new, own, (*path, i))
    else:
        yield path, after


def text_with(inputs: Inputs, changes: Sequence[Change]) -> str:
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


def with_changes(inputs: Inputs, changes: Sequence[Change]) -> Inputs:
    """The same files, with another text for the study if there are any changes."""
    if not changes:
        return inputs
    return Inputs(inputs.study, {**inputs.files, inputs.study: text_with(inputs, changes).encode()})


def _change(table: Any, path: KeyPath, value: Any) -> None:
    *outer, name = path
    for part in outer:
        if isinstance(part, str) and not isinstance(table.get(part), Mapping | list):
            if value is None:
                return
            table[part] = {}
        table = table[part]
    if value is None:
        table.pop(name, None)
    else:
        table[name] = value


def portable(inputs: Inputs) -> Inputs:
    """A study that names its files without their folders, and so can be put anywhere."""
    document = inputs.document
    tables: list[tuple[tuple[str, ...], Any]] = [((), document)]
    tables += [(("scenarios", name), keys) for name, keys in document.get("scenarios", {}).items()]
    files = {name: data for name, data in inputs.files.items() if _last_part(name) == name}
    changes: list[Change] = []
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
    text = text_with(inputs, changes).encode() if changes else inputs.files[inputs.study]
    return gather(inputs.study, text, None, files)


def _last_part(name: str) -> str:
    return PurePosixPath(name.replace("\\", "/")).name
