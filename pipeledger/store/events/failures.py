"""The event of the cases that fail, beside the worst of their condition."""

from pipeledger.store.events.parts import Event, Failure


class CasesFailed(Event):
    """A year's `failures` that its `YearAssessed` leaves out.

    Of a condition that stands for many cases, that has only the worst failure of each limit.
    """

    failures: list[Failure]
