"""What the functions of the programme of record return."""

from dataclasses import dataclass, field
from datetime import datetime

import pandas as pd

from pipeledger.reports.tables.results import Answer


@dataclass(frozen=True, eq=False)
class Recorded(Answer):
    """An entry of the journal, which `text` tells of. It has no `id` if nothing was new."""

    run: str
    id: str | None
    author: str
    time: datetime | None
    text: str
    notices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True, eq=False)
class Status(Answer):
    """The programme of record against what was built by a `year`. Amounts are as paid.

    `works` is as the view `programme`. `changes` are against the run `since`, and `prices` sets
    what was paid against the catalog. `late`, `over_estimate` and `not_in_plan` count works.
    """

    run: str
    year: int
    currency: str
    estimate: float
    paid: float
    late: int
    over_estimate: int
    not_in_plan: int
    since: str | None
    head: str = field(repr=False)
    verdict: dict[str, str] = field(repr=False)
    findings: list[str] = field(repr=False)
    warnings: list[str] = field(repr=False)
    works: pd.DataFrame = field(repr=False)
    projects: pd.DataFrame = field(repr=False)
    prices: pd.DataFrame = field(repr=False)
    changes: pd.DataFrame = field(repr=False)
    adoptions: pd.DataFrame = field(repr=False)


@dataclass(frozen=True, eq=False)
class Merged(Answer):
    """The `runs` and the number of `entries` that a merge has brought, and the new `head`.

    `renamed` has what each run is now called, by its name before, if that has changed.
    """

    runs: list[str]
    entries: int
    renamed: dict[str, str]
    head: str
    text: str
    notices: list[str]
    warnings: list[str]

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True, eq=False)
class User(Answer):
    """Someone who may use the service. A new `token` is given this once, and is not kept."""

    name: str
    role: str | None
    token: str | None = field(repr=False)
    text: str = field(repr=False)

    def __str__(self) -> str:
        return self.text
