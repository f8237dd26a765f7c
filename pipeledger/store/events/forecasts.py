"""The events of a forecast of breaks."""

from pipeledger.store.events.parts import Event, Fact


class RowsNoted(Fact):
    """Rows of a table that were left out, or were `used` with a guess. `rows` names the first."""

    table: str
    reason: str
    used: bool
    count: int
    rows: list[str]


class FittedTerm(Fact):
    """A term of the regression of breaks, with its coefficient's standard error."""

    term: str
    coefficient: float
    error: float


class Backtest(Fact):
    """A fit on the years before `first`, tried on those up to `last`.

    `caught` has, for each way to rank the mains, the share of breaks on each worst share of length.
    """

    first: int
    last: int
    breaks: int
    expected: float
    shares_of_length: list[float]
    caught: dict[str, list[float]]


class AgeingRate(Fact):
    """A material's median growth of roughness height, over pipes of so many `roughnesses`."""

    material: str
    pipes: int
    roughnesses: int
    growth_mm_per_year: float
    lower_quartile: float
    upper_quartile: float


class BreaksFitted(Event):
    """What a forecast found in the records of the years from `since` to `until`."""

    since: int
    until: int
    breaks_by_year: list[int]
    terms: list[FittedTerm]
    backtest: Backtest | None
    noted: list[RowsNoted]
    ageing: list[AgeingRate]


class MainsRecorded(Event):
    """The mains of a forecast. Its lists give the order of every series in the run.

    Series: length, diameter, laid; breaks, recent_breaks, street_breaks; the factors on its rate
    by_age, by_size, by_own_breaks and by_street; and renewal_cost, yearly_cost (of owning the new
    main), repair_cost and pays_in.
    """

    pipes: list[str]
    materials: list[str]
    streets: list[str | None]
    items: list[str | None]


class BreaksExpected(Event):
    """One year of a forecast. Its series `expected` has each main's breaks, if it is kept."""
