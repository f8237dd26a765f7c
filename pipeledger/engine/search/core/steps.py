"""What a method tells of its progress. A run numbers these, prices them, and records them."""

from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias, TypeVar

from pipeledger.engine.problem.works import Work, by_asset
from pipeledger.engine.runtime.clock import Progress
from pipeledger.store.events import Candidate
from pipeledger.store.terms import StepKind


@dataclass(frozen=True)
class Start:
    """The works from which the steps that follow set out, and a pumped source's head then."""

    works: Sequence[Work]
    head: float | None = None


@dataclass(frozen=True)
class Step:
    """The plan becomes `works`. With `assets`, only those change, and `works` are only theirs.

    The rest is the step's reason, as far as the method has one. `node` has the least margin of
    pressure, in the year `t` and the case `condition`. `gain` is the metres gained and `gradient`
    their cost each. `energy` is a present value; pressures, `head` and `lift` are in metres.
    """

    kind: str
    works: Sequence[Work]
    assets: Sequence[int] | None = None
    note: str | None = None
    t: int | None = None
    energy: float = 0.0
    shortfall: float | None = None
    node: str | None = None
    condition: str | None = None
    pressure_before: float | None = None
    pressure_after: float | None = None
    head: float | None = None
    lift: float | None = None
    gain: float | None = None
    gradient: float | None = None
    candidates: Sequence[Candidate] = ()


class Difference(NamedTuple):
    """The assets whose works a step has changed, with all their works before and after it."""

    assets: list[int]
    removed: list[Work]
    added: list[Work]


class RunningPlan:
    """The works that a sequence of steps has led to."""

    def __init__(self, works: Iterable[Work] = ()) -> None:
        self._on_asset = by_asset(works)

    @property
    def works(self) -> list[Work]:
        """The works by asset, and then by year."""
        return [work for asset in sorted(self._on_asset) for work in self._on_asset[asset]]

    def take(self, step: Step) -> Difference:
        """Apply a step."""
        after = by_asset(step.works)
        touched = self._on_asset.keys() | after.keys() if step.assets is None else step.assets
        difference = Difference([], [], [])
        for asset in sorted(touched):
            if after.get(asset) == self._on_asset.get(asset):
                continue
            difference.assets.append(asset)
            difference.removed.extend(self._on_asset.pop(asset, ()))
            if asset in after:
                self._on_asset[asset] = after[asset]
                difference.added.extend(after[asset])
        return difference


Item = TypeVar("Item")
Other = TypeVar("Other")
Result = TypeVar("Result")
Update: TypeAlias = Start | Step | Progress
# Yields steps as it goes, and returns a result.
Steps: TypeAlias = Generator[Update, None, Result]


def relayed(
    steps: Generator[Item, None, Result], change: Callable[[Item], Iterable[Other]]
) -> Generator[Other, None, Result]:
    """Pass on what `change` makes of each item that a search yields, and return its result."""
    with closing(steps):
        while True:
            try:
                item = next(steps)
            except StopIteration as finished:
                result: Result = finished.value
                return result
            yield from change(item)


def continued(steps: Steps[Result], note: str) -> Steps[Result]:
    """The steps of a search that follows others, so that its start is one more step."""

    def as_step(item: Update) -> list[Update]:
        if isinstance(item, Start):
            return [Step(StepKind.START, item.works, note=note, head=item.head)]
        return [item]

    return relayed(steps, as_step)


def result_of(steps: Generator[object, None, Result]) -> Result:
    """Run to the end, with no record of the way there."""
    try:
        while True:
            next(steps)
    except StopIteration as finished:
        result: Result = finished.value
        return result
