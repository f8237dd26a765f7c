"""Which field of the page each fault belongs beside, and how it reads there."""

import re
from collections.abc import Collection, Iterator
from typing import Any

from pipeledger.errors import MOST_LISTED, Code, Fault, InputError
from pipeledger.measures import UnitSystem
from pipeledger.scenarios.inputs import KeyPath, key_path, named_files
from pipeledger.starter.form.form import Form
from pipeledger.starter.form.grids import FIRST_ROW_LINE
from pipeledger.starter.form.page_words import in_page_words
from pipeledger.starter.form.shapes import SCENARIOS, Kind, Shape
from pipeledger.starter.form.typed import unit_of
from pipeledger.starter.form.words import range_of, title_of

_KEY_WITH_UNDERSCORE = re.compile(r"\b[a-z]+(?:_[a-z]+)+\b")
_VERBS = "must|has|is|needs|uses|asks|could"  # that follow a key in a message on its value
TEXT = "text"  # the option that holds a study's own text


class FormRefused(InputError):
    """An error whose `views` are already beside a form's fields."""

    def __init__(self, error: InputError, views: list[dict[str, Any]]) -> None:
        super().__init__(*error.problems)
        self.code = error.code
        self.views = views


def fault_views(
    error: InputError, form: Form | None = None, edited: Collection[str] = ()
) -> list[dict[str, Any]]:
    """Each fault with its `code`, its `path` or `option`, and its `message` in the page's words.

    With the `form` of the study at fault, one in a table has its `row` and `column` too. `edited`
    are the keys of the tables whose rows have just been written.
    """
    if isinstance(error, FormRefused):
        return error.views
    views = [_view_of(fault, form, edited) for fault in error.faults[:MOST_LISTED]]
    return [view for i, view in enumerate(views) if view not in views[:i]]


def view_at(path: KeyPath, message: str, code: Code, **others: Any) -> dict[str, Any]:
    """`key` and `scenario` say what `path` does, in other words."""
    is_of_scenario = path[:1] == (SCENARIOS,) and len(path) > 1
    within = path[2:] if is_of_scenario else path
    return {
        "code": code,
        "message": message[:1].upper() + message[1:],
        "path": list(path),
        "key": ".".join(map(str, within)) or None,
        "scenario": path[1] if is_of_scenario else None,
        "option": None,
        "row": None,
        "column": None,
    } | others


def _view_of(fault: Fault, form: Form | None, edited: Collection[str]) -> dict[str, Any]:
    field = fault.field
    in_files = _in_files(fault, form, edited) if form else iter(())
    if view := next(in_files, None):
        return view
    if field.file:
        return view_at((), in_page_words(fault), fault.code) | {"message": in_page_words(fault)}
    path, message = field.key, fault.message
    shape = form.shape.at(path) if form and path else None
    if form and shape:
        path, message = _beside_its_field(fault, shape, form.units)
    prefix = () if field.scenario is None else (SCENARIOS, field.scenario)
    return view_at((*prefix, *path), in_page_words(message), fault.code, option=field.option)


def _in_files(fault: Fault, form: Form, edited: Collection[str]) -> Iterator[dict[str, Any]]:
    field = fault.field
    if field.file == form.inputs.study:
        yield view_at((), f"Line {field.line}: {fault.message}", fault.code, option=TEXT)
    for key, name in named_files(form.inputs.document):
        grid = form.grids.get(key)
        if field.file == name and grid and field.line:
            is_listed = key not in edited and field.line in grid.lines
            row = grid.lines.index(field.line) if is_listed else field.line - FIRST_ROW_LINE
            message = in_page_words(fault.message)
            yield view_at(key_path(key), message, fault.code, row=row, column=field.column)
        if re.match(f"{re.escape(name)}[,:]", fault):
            message = in_page_words(fault)
            yield view_at(key_path(key), message, fault.code) | {"message": message}


def _beside_its_field(fault: Fault, shape: Shape, units: UnitSystem) -> tuple[KeyPath, str]:
    """Without the key, the value and the advice to correct it, which the field makes plain."""
    path = fault.field.key
    message = fault.message.removesuffix(" Correct it.")
    # What is said of a whole table belongs beside the first of its keys that it names.
    named = [word for word in _KEY_WITH_UNDERSCORE.findall(message) if word in shape.parts]
    if fault.code == Code.MISSING and message.startswith("'"):
        return (*path, *named[:1]), "This is needed."
    dotted = ".".join(part for part in path if isinstance(part, str))
    if own := re.fullmatch(rf"{re.escape(dotted)}(?: = .*?)? ((?:{_VERBS}) .*)", message):
        message = f"This {_predicate(own[1], fault.code, shape, units)}"
    for name in named:
        message = re.sub(rf"(?<!\.){name}", title_of(shape.parts[name]).lower(), message)
    return (*path, *named[:1]), message


def _predicate(text: str, code: Code, shape: Shape, units: UnitSystem) -> str:
    number = shape.forms[0] if shape.forms else shape
    allowed = range_of(number, units)
    symbol = unit_of(number, units).symbol if number.kind == Kind.NUMBER else ""
    if code == Code.OUT_OF_RANGE and allowed and text.startswith("must"):
        return f"must be {allowed}" + ("." if "%" in symbol else f" {symbol}".rstrip() + ".")
    return re.sub(r", with or without one of .*", ".", text)
