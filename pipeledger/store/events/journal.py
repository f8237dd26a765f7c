"""The events of the journal: what people said and decided about runs, and what was built."""

from pipeledger.store.events.parts import Event, Fact


class AboutRun(Event):
    """`run_id` is the hash of the run's `RunStarted`, which tells it from any namesake."""

    run_id: str


class NoteAdded(AboutRun):
    """A remark on a run or on one `asset`. An answer has the hash of the note that it `answers`."""

    text: str
    asset: str | None = None
    answers: str | None = None


class DecisionMade(AboutRun):
    """An approval or a rejection of the run that ends in `head`.

    A `signature` is OpenSSH's, of the decision's statement.
    """

    head: str
    approved: bool
    text: str = ""
    signature: str | None = None


class ProgrammeAdopted(AboutRun):
    """The run that ends in `head` is the programme of record, until another is."""

    head: str
    text: str = ""


class RunArchived(AboutRun):
    """The run is hidden from lists, or is shown again."""

    archived: bool = True


class BuiltWork(Fact):
    """A work as it was really done. Only one on a part of a pipe, or a new main, has a length.

    `catalog_cost` is what the study would have charged for it in that year.
    """

    year: int
    asset: str
    action: str
    is_equipment: bool = False
    item: str | None = None
    setting: str | None = None
    length_m: float | None = None
    paid: float | None = None
    date: str | None = None
    catalog_cost: float | None = None


class Withdrawal(Fact):
    """What was recorded on an asset, in a year or in any, was not built."""

    asset: str
    year: int | None = None


class WorksReported(AboutRun):
    """What was really built, as read on the run's study from a `table` with the hash `digest`."""

    table: str | None = None
    digest: str | None = None
    works: list[BuiltWork] = []
    withdrawn: list[Withdrawal] = []
