"""Sorting a plan's works, in the year of a corrected model, into built, on order and to come."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from pipeledger.engine.problem.work_kinds import WORK_KINDS
from pipeledger.engine.runs.as_built import Found, ModelChanges, would_double
from pipeledger.engine.runs.recorded import dated_works
from pipeledger.store.events import WorkRecord
from pipeledger.store.history import History
from pipeledger.store.terms import ChangeReason, WorkStatus


@dataclass
class Stock:
    """A plan's works, sorted by whether they are built, on order or still open.

    `past` has the works that are built by the model's year, in their true years.

    `standing` has what is laid over the model for them. `committed` works are built or on order,
    and are yet to be paid for. The `open` ones are only planned, and some may be overdue.
    `reasons` says why some assets' works are not as they were. `renamed` has the sections of
    pipes that are links of their own in the model, each as it was planned and on that link.
    """

    past: list[WorkRecord] = field(default_factory=list)
    standing: list[WorkRecord] = field(default_factory=list)
    committed: list[WorkRecord] = field(default_factory=list)
    open: list[WorkRecord] = field(default_factory=list)
    reasons: dict[str, ChangeReason] = field(default_factory=dict)
    renamed: list[tuple[WorkRecord, WorkRecord]] = field(default_factory=list)

    def as_named_in_model(self, work: WorkRecord) -> WorkRecord:
        """A planned work, on the link that the model has for it."""
        return next((new for old, new in self.renamed if old is work), work)

    def add_past(self, work: WorkRecord, standing: Iterable[WorkRecord], year: int) -> None:
        """Note a work as built by the year of the model."""
        self.past.append(work)
        # Earlier releases did not record the true year of a past work.
        built_year = work.built_year if work.status == WorkStatus.PAST else min(work.year, year)
        paid_for = {
            "year": year,
            "built_year": built_year,
            "status": WorkStatus.PAST.value,
            "cost": 0.0,
            "list_price": None,
        }
        self.standing += [one.model_copy(update=paid_for) for one in standing]


def planned_works(parent: History, year: int) -> tuple[list[WorkRecord], list[WorkRecord]]:
    """A run's works that have their years by then, and those that still wait for a trigger.

    A trigger has given its works a year if, in the run's own future, it fired before that year
    or they were in service by then.
    """
    dated = dated_works(parent)
    waiting: list[WorkRecord] = []
    for trigger in parent.triggers:
        ordered = trigger.ordered
        in_service = trigger.in_service
        if (
            ordered is not None
            and in_service is not None
            and (ordered < year or in_service <= year)
        ):
            dated += [one.model_copy(update={"year": in_service}) for one in trigger.works]
        else:
            waiting += trigger.works
    return dated, waiting


def take_stock(
    model: ModelChanges,
    year: int,
    planned: Sequence[WorkRecord],
    table: Sequence[WorkRecord] | None,
    is_on_order: Callable[[WorkRecord], bool],
) -> Stock:
    """Sort a plan's works into those that are built, on order and still open.

    With a `table` of what was built or ordered, no other work is taken for either.
    """
    stock = Stock()
    works = list(planned)
    if table is not None:
        stock.reasons = dict.fromkeys((work.asset for work in table), ChangeReason.BUILT)
        works = [*_less_those_of(table, planned), *map(_committed, table)]
    # Two works can be alike in all, so each is known by its identity.
    in_model = {id(one.work): one for one in model.find(works)}
    for work in works:
        found = in_model.get(id(work))
        if found and _take_found(stock, found, year, has_table=table is not None):
            continue
        if work.status == WorkStatus.PAST or (
            work.year < year and (work.status or is_new_pipe(work))
        ):
            stock.add_past(work, [model.as_aged(work)], year)
            continue
        to_do = model.on_what_is_left(work)
        if to_do.asset != work.asset:
            stock.renamed.append((work, to_do))
        if work.status or (table is None and is_on_order(work)):
            stock.committed.append(_committed(to_do))
        else:
            stock.open.append(to_do)
    return stock


def _take_found(stock: Stock, found: Found, year: int, has_table: bool) -> bool:
    """False if the work is to be done in its year all the same, which then adds nothing."""
    work, standing = found
    if work.status == WorkStatus.COMMITTED and work.year >= year and not would_double(work):
        return False
    if is_new_pipe(work) and work.year >= year and not work.status:
        # A new pipe of the study is laid whatever size the model gives it.
        stock.open += standing
        stock.renamed += [(work, one) for one in standing if one.asset != work.asset]
        stock.reasons.setdefault(work.asset, ChangeReason.IN_MODEL)
    elif work.status or (work.year <= year and not has_table):
        stock.add_past(work, standing, year)
    else:
        # Nothing says that a pipe was renewed, and not just corrected, so it ages as before.
        stock.reasons.setdefault(work.asset, ChangeReason.IN_MODEL)
        if work.pipe is None:
            stock.add_past(work.model_copy(update={"year": year, "cost": 0.0}), standing, year)
    return True


def with_payments(
    planned: Sequence[WorkRecord], table: Sequence[WorkRecord]
) -> tuple[WorkRecord, ...]:
    """A plan's works, in which any that the table has paid for are as it has them.

    Those keep the project of the work that was planned there.
    """
    paid = [work for work in table if work.paid is not None]
    left = _less_those_of(paid, planned)
    kept = {id(work) for work in left}
    replaced = {_place_of(work): work for work in planned if id(work) not in kept}
    of_project = {"project_code", "project_name"}
    for work in paid:
        old = replaced.get(_place_of(work), work)
        left.append(work.model_copy(update={name: getattr(old, name) for name in of_project}))
    return tuple(left)


def _less_those_of(table: Sequence[WorkRecord], planned: Sequence[WorkRecord]) -> list[WorkRecord]:
    """Each year of an asset in the table takes the place of one that was planned for it.

    That is an earlier rebase's, if the table repeats its work, and otherwise the first to come.
    """
    left = sorted(planned, key=lambda work: work.year)
    for built in {(_place_of(work), work.year): work for work in table}.values():
        own = [work for work in left if _place_of(work) == _place_of(built)]
        repeated = (one for one in own if (one.action, one.item) == (built.action, built.item))
        replaced = [
            *(work for work in repeated if work.status),
            *(work for work in own if work.status != WorkStatus.PAST),
        ]
        if replaced:
            left = [work for work in left if work not in own or work.year != replaced[0].year]
    return left


def _place_of(work: WorkRecord) -> tuple[str, str | None]:
    """A site may have equipment of several kinds, and be a pipe too."""
    return work.asset, None if work.pipe else work.action


def _committed(work: WorkRecord) -> WorkRecord:
    return work.model_copy(update={"status": WorkStatus.COMMITTED.value})


def is_new_pipe(work: WorkRecord) -> bool:
    """Whether it lays or omits one of the study's new pipes, which have their own years."""
    return work.pipe is not None and not WORK_KINDS[work.action].is_renewal
