"""What every event is, and the records of which payloads are made."""

from collections.abc import Callable
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, Field, model_serializer, model_validator

from pipeledger.errors import LedgerError

Payload = dict[str, Any]
_OF_EQUIPMENT = ("asset", "kind", "setting", "volume_m3", "curve", "efficiency", "power_kw")
_ONLY_IF_SET = (
    "list_price",
    "setup_cost",
    "street",
    "project",
    "project_name",
    "status",
    "built_year",
    "markups",
    "escalation",
    "project_code",
    "estimate",
    "paid",
)


class NewerEvent(LedgerError):
    """An event of a type or a version that only a later release knows."""


class Fact(BaseModel):
    """A frozen record: an event, or a part of an event's payload."""

    model_config = ConfigDict(frozen=True)


class Event(Fact):
    """Something that happened in a run.

    `year` and `series` are stored in columns of their own, and all other fields as the JSON
    payload. `series` holds long columns of numbers, which Parquet stores natively.
    """

    version: ClassVar[int] = 1
    year: int | None = Field(default=None, exclude=True)
    series: dict[str, Any] = Field(default={}, exclude=True)


class WorkRecord(Fact):
    """One action on one asset. `cost` is as paid in `year`, and `item` is a name in a price list.

    `pipe` is the asset again, unless the work is equipment. A split pipe has a record for each
    renewed length. A pump's `curve` has points of L/s and m.

    `cost` includes `setup_cost`, its share of setting up the site, and has any discount taken off
    the `list_price`. Of that cost, so much is `markups` and `escalation`. Only a run's final works
    have their `project` and its name. `status` is a `WorkStatus`. A past work is listed in a
    rebase's first `year`, and has its true one as `built_year`.

    The utility's own number for the project, its own `estimate` and what it really `paid` are kept
    from its tables. They are no part of `cost`.
    """

    year: int
    pipe: str | None
    action: str
    item: str | None
    length_m: float
    cost: float
    diameter_mm: float | None = None
    roughness: float | None = None
    material: str | None = None
    pressure_class: float | None = None
    asset: str = ""
    kind: str = "pipe"
    setting: str | None = None
    volume_m3: float | None = None
    curve: tuple[tuple[float, float], ...] | None = None
    efficiency: float | None = None
    power_kw: float | None = None
    list_price: float | None = None
    setup_cost: float | None = None
    street: str | None = None
    project: int | None = None
    status: str | None = None
    built_year: int | None = None
    project_name: str | None = None
    markups: float | None = None
    escalation: float | None = None
    project_code: str | None = None
    estimate: float | None = None
    paid: float | None = None

    @property
    def bare_cost(self) -> float:
        """The cost at the price list's prices."""
        return self.cost - (self.markups or 0.0) - (self.escalation or 0.0)

    def in_true_year(self) -> "WorkRecord":
        """With the year in which it was built as its `year`, if a rebase found it built."""
        if self.built_year is None:
            return self
        return self.model_copy(update={"year": self.built_year})

    @model_validator(mode="before")
    @classmethod
    def _pipe_is_its_asset(cls, fields: Any) -> Any:
        return {"asset": fields.get("pipe"), **fields} if isinstance(fields, dict) else fields

    @model_serializer(mode="wrap")
    def _briefly(self, serialize: Callable[["WorkRecord"], Payload]) -> Payload:
        """Without the fields that say nothing of this work."""
        fields = serialize(self)
        left_out = {name for name in _ONLY_IF_SET if fields.get(name) is None}
        if self.pipe is not None:
            left_out.update(_OF_EQUIPMENT)
        return {name: value for name, value in fields.items() if name not in left_out}


class Failure(Fact):
    """A limit that is not met.

    `shortfall` is in the limit's own `unit`. `places` lists the worst nodes or links first, and
    `count` is how many fail in all. In a run, `time` is when the worst place fails, in seconds.
    It names a `future` if that is not the run's own.
    """

    year: int
    limit: str
    condition: str | None = None
    places: list[str] = []
    count: int = 0
    shortfall: float = 0.0
    unit: str = "m"
    time: int | None = None
    future: str | None = None


class Candidate(Fact):
    """A change that was weighed. `gradient` is its cost per metre gained."""

    pipe: str
    action: str | None = None
    item: str | None = None
    cost: float | None = None
    gain: float | None = None
    gradient: float | None = None
    weight: float | None = None
    chosen: bool = False


class EraRecord(Fact):
    """Assumptions from year `first` of the horizon on, counted from 0."""

    first: int = 0
    scenario: str | None = None
    overrides: dict[str, Any] = {}
