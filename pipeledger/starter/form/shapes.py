"""The schema of a study as a tree of shapes, of which each is one kind of field."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

from pydantic import BaseModel, BeforeValidator
from pydantic.fields import FieldInfo

from pipeledger.building.schema import BuildingSpec
from pipeledger.scenarios.inputs import FILE_KEYS, KeyPath
from pipeledger.scenarios.marks import Measures, Plausible
from pipeledger.scenarios.quantities import LOWEST_RATE, RATE_LIMIT, WEEKDAYS
from pipeledger.scenarios.schema import RecordsSpec, Spec

SCENARIOS = "scenarios"
ANY = "*"  # in a key, for a name of the user's choosing or a position in a list


class Kind(StrEnum):
    """What a field takes. The last five hold other fields."""

    NUMBER = "number"
    TEXT = "text"
    CHOICE = "choice"
    CHOICES = "choices"
    FILE = "file"
    LIST = "list"  # of numbers or names, typed in one line
    GROUP = "group"
    MAP = "map"  # by name or by year
    ENTRIES = "entries"  # a list of groups
    EITHER = "either"  # one line, or else a group or a map


class Bounds(NamedTuple):
    """In the plain unit. An end that is `open` is not itself allowed."""

    least: float = -math.inf
    most: float = math.inf
    least_open: bool = False
    most_open: bool = False
    also: tuple[int, ...] = ()


@dataclass(frozen=True)
class Shape:
    """One key. `inner` is what a list, a map or some entries hold, and `naming` a map's names.

    `words` are those that a list takes in place of its members, such as "all". `as_table` makes a
    group of the bare value that a study may give for it.
    """

    kind: Kind
    key: str
    declared: FieldInfo = field(default_factory=FieldInfo)
    is_optional: bool = False
    measures: str = "number"
    is_whole: bool = False
    bounds: Bounds = Bounds()  # noqa: RUF009 (it is a tuple)
    choices: Mapping[str, Any] = field(default_factory=dict)
    words: tuple[str, ...] = ()
    takes_pairs: bool = False
    parts: Mapping[str, "Shape"] = field(default_factory=dict)
    inner: "Shape | None" = None
    naming: "Shape | None" = None
    forms: tuple["Shape", ...] = ()
    as_table: Callable[..., Any] | None = None

    @property
    def name(self) -> str:
        """The last part of its key."""
        return self.key.rpartition(".")[2]

    @property
    def member(self) -> "Shape":
        """The `inner` of one that has it."""
        assert self.inner is not None
        return self.inner

    def note(self, name: str) -> Any:
        """The `blank`, `names` or `hint` with which its key was declared, or None."""
        notes = self.declared.json_schema_extra
        return notes.get(name) if isinstance(notes, dict) else None

    def at(self, path: KeyPath) -> "Shape | None":
        """The shape of what a study writes at a path within this one."""
        if not path or self.kind == Kind.LIST:
            return self
        if self.kind == Kind.EITHER:
            return self.forms[1].at(path) or self.forms[0]
        inner = self.parts.get(str(path[0])) if self.kind == Kind.GROUP else self.inner
        return inner and inner.at(path[1:])


def model_of(document: Mapping[str, Any]) -> type[BaseModel]:
    """The schema that a study is read by."""
    if "drawing" in document:
        return BuildingSpec
    return RecordsSpec if "records" in document and "network" not in document else Spec


@cache
def study_shape(model: type[BaseModel]) -> Shape:
    """All of a study's keys, and its scenarios, of which each may change any of them."""
    keys = _shape_of(model, "", FieldInfo(), ())
    scenario = replace(keys, parts={"extends": Shape(Kind.TEXT, "extends"), **keys.parts})
    scenarios = Shape(Kind.MAP, SCENARIOS, inner=scenario, naming=Shape(Kind.TEXT, SCENARIOS))
    return replace(keys, parts={**keys.parts, SCENARIOS: scenarios})


def _shape_of(annotation: Any, key: str, declared: FieldInfo, marks: Sequence[Any]) -> Shape:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _shape_of(arguments[0], key, declared, (*arguments[1:], *marks))
    if origin in (Union, UnionType):
        return _of_union(arguments, key, declared, marks)
    shape = Shape(Kind.TEXT, key, declared)
    if origin is Literal:
        return replace(shape, kind=Kind.CHOICE, choices={choice: choice for choice in arguments})
    if origin is dict:
        inner = _shape_of(arguments[1], f"{key}.{ANY}", FieldInfo(), ())
        naming = _shape_of(arguments[0], key, FieldInfo(), ())
        return replace(shape, kind=Kind.MAP, inner=inner, naming=naming)
    if origin is tuple:
        return _of_tuple(arguments[0], shape, marks)
    if issubclass(annotation, BaseModel):
        return _of_model(annotation, shape, marks)
    return _of_value(annotation, shape, marks)


def _of_model(model: type[BaseModel], shape: Shape, marks: Sequence[Any]) -> Shape:
    parts = {
        name: _shape_of(one.annotation, f"{shape.key}.{name}".lstrip("."), one, one.metadata)
        for name, one in model.model_fields.items()
    }
    as_table = next((mark.func for mark in marks if isinstance(mark, BeforeValidator)), None)
    return replace(shape, kind=Kind.GROUP, parts=parts, as_table=as_table)


def _of_value(annotation: type, shape: Shape, marks: Sequence[Any]) -> Shape:
    measures = _measured_by(marks)
    if annotation is bool:
        return replace(shape, kind=Kind.CHOICE, choices={"yes": True, "no": False})
    if annotation is str:
        kind = Kind.FILE if shape.key in FILE_KEYS else Kind.TEXT
        return replace(shape, kind=kind, measures=measures)
    bounds = Bounds(LOWEST_RATE, RATE_LIMIT, most_open=True) if measures == "rate" else Bounds()
    for mark in marks:
        for constraint in mark.metadata if isinstance(mark, FieldInfo) else [mark]:
            bounds = _narrowed(bounds, constraint)
    return replace(
        shape, kind=Kind.NUMBER, measures=measures, is_whole=annotation is int, bounds=bounds
    )


def _measured_by(marks: Sequence[Any]) -> str:
    return next((mark.kind for mark in marks if isinstance(mark, Measures)), "number")


def _narrowed(bounds: Bounds, constraint: Any) -> Bounds:
    if isinstance(constraint, Plausible):
        return Bounds(constraint.least, constraint.most, also=constraint.also)
    if bounds.also:
        return bounds  # what is plausible lies within what is possible
    for name in ("ge", "gt"):
        least = getattr(constraint, name, None)
        if least is not None and (least, name == "gt") > (bounds.least, bounds.least_open):
            bounds = bounds._replace(least=least, least_open=name == "gt")
    for name in ("le", "lt"):
        if (most := getattr(constraint, name, math.inf)) < bounds.most:
            bounds = bounds._replace(most=most, most_open=name == "lt")
    return bounds


def _of_tuple(member: Any, shape: Shape, marks: Sequence[Any]) -> Shape:
    if isinstance(member, type) and issubclass(member, BaseModel):
        entry = _shape_of(member, f"{shape.key}.{ANY}", FieldInfo(), ())
        return replace(shape, kind=Kind.ENTRIES, inner=entry)
    takes_years = _measured_by(marks) == "years"  # and their ranges, which are text
    inner = _shape_of(str if takes_years else member, shape.key, shape.declared, ())
    if inner.measures == "weekday":
        return replace(shape, kind=Kind.CHOICES, choices={day: day for day in WEEKDAYS})
    if str(shape.note("names")).endswith(" action"):
        return replace(shape, kind=Kind.CHOICES)
    if inner.kind == Kind.LIST:
        return replace(inner, takes_pairs=True)
    return replace(shape, kind=Kind.LIST, inner=inner)


def _of_union(members: Sequence[Any], key: str, declared: FieldInfo, marks: Sequence[Any]) -> Shape:
    shapes = [_shape_of(one, key, declared, marks) for one in members if one is not NoneType]
    first, last = shapes[0], shapes[-1]
    if last is first:
        shape = first
    elif last.kind == Kind.CHOICE:
        shape = replace(first, words=tuple(last.choices))
    elif last.kind == Kind.LIST:
        shape = last  # one value is a list of one
    else:
        shape = Shape(Kind.EITHER, key, declared, forms=(first, last))
    return replace(shape, is_optional=NoneType in members)
