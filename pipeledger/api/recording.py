"""Writing a run's events into the ledger, with progress shown and Ctrl-C heard."""

import itertools
import re
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from importlib.metadata import version
from typing import Any, NamedTuple, TypeAlias

from pydantic import BaseModel
from threadpoolctl import threadpool_limits

from pipeledger.api.common import PathLike, fingerprint, ledger_path, open_ledger
from pipeledger.engine.evaluation.rules import RULES
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.runtime.clock import Progress, TimeLimit
from pipeledger.engine.runtime.start_up import seconds_to_start
from pipeledger.engine.runtime.stream import EventStream
from pipeledger.errors import InputError, option_place
from pipeledger.scenarios.inputs import Inputs
from pipeledger.scenarios.resolve import flattened
from pipeledger.store.events import EraRecord, RunStarted
from pipeledger.store.history import History
from pipeledger.store.ledger import check_name
from pipeledger.store.rows import row_of
from pipeledger.store.terms import RunKind
from pipeledger.store.writer import NameTaken, Writer, digests_of, name_taken, store_inputs

# A function is called with the run's name, the stage, and how much of how much is done. A true
# answer stops the search. True shows a progress bar on a terminal.
Watcher: TypeAlias = bool | Callable[[str, str, float, float | None], bool | None]

_SEED_BELOW = 2**63  # what a 64-bit column can hold
_LONGEST_NAME_STEM = 80


class Origin(NamedTuple):
    """The run that a new one comes from and, for a branch, where it forks."""

    parent: str | None = None
    fork_seq: int | None = None
    fork_step: int | None = None
    fork_year: int | None = None


def check_seed(seed: int) -> int:
    """The seed, if it can be used."""
    if not 0 <= seed < _SEED_BELOW:
        raise InputError.at(option_place("seed", seed), "give a whole number from 0 up.")
    return seed


def start_event(
    kind: RunKind,
    inputs: Inputs,
    spec: BaseModel,
    settings: Mapping[str, Any],
    *,
    eras: Sequence[EraRecord],
    method: str | None = None,
    notices: Sequence[str] = (),
) -> RunStarted:
    """The first event of a run on any kind of study, whose last era has the keys of `spec`."""
    assumptions = spec.model_dump(mode="json")
    assumptions["conditions"] = dict(enumerate(assumptions.get("conditions", ())))
    if inputs.guessed_pages:
        # A later release might guess otherwise, and the run must keep its IDs.
        settings = {**settings, "code_pages": inputs.guessed_pages}
    return RunStarted(
        kind=kind,
        method=method,
        study=inputs.study,
        inputs=digests_of(inputs.files),
        eras=list(eras),
        scenario=eras[-1].scenario,
        assumptions=flattened(assumptions),
        settings={**settings, "places": [fingerprint(path) for path in inputs.paths]},
        currency=assumptions["currency"],
        notices=list(notices),
        program=version("pipeledger"),
        rules=RULES,
    )


def started_on(
    problem: Problem,
    kind: RunKind,
    settings: Mapping[str, Any] | None = None,
    *,
    method: str | None = None,
    origin: Origin | None = None,
    notices: Sequence[str] = (),
) -> RunStarted:
    """The first event of a run on a network. `notices` come after the problem's own."""
    recipe = problem.recipe
    settings = {
        **(settings or {}),
        "forbid": sorted(recipe.forbidden),
        "pins": {pipe: pin.recorded() for pipe, pin in recipe.pins.items()},
        "formula": problem.network.formula,
    }
    started = start_event(
        kind,
        recipe.inputs,
        problem.spec,
        settings,
        eras=recipe.eras,
        method=method,
        notices=[*problem.notices, *notices],
    )
    horizon = {"start_year": problem.start_year, "years": problem.years}
    return started.model_copy(update=horizon | (origin or Origin())._asdict())


def unrecorded(name: str, started: RunStarted, events: EventStream) -> History:
    """Play a run to its end, and keep it out of the ledger."""
    rows = [
        row_of(event, run=name, seq=0, author="", previous="")
        for event in (started, *events)
        if not isinstance(event, Progress)
    ]
    return History.of(name, rows)


class Recorder:
    """One run's way into the ledger. Its time starts at once, so that reading the files counts."""

    def __init__(
        self, ledger: PathLike | None, name: str | None, time_limit: float | None, watcher: Watcher
    ) -> None:
        if time_limit is not None and not time_limit > 0:
            raise InputError.at(
                option_place("time_limit", f"{time_limit:g}"),
                "give a number of seconds above zero.",
            )
        self.path = ledger_path(ledger)
        self.name = None if name is None else check_name(name)
        self.recording_seconds = 0.0
        self._watcher = watcher
        self._cancelled = threading.Event()
        self.time_limit = TimeLimit.of(time_limit, self._cancelled.is_set, seconds_to_start())

    def refuse_taken_name(self) -> None:
        """For callers that have long work to do before they record."""
        if self.name is None:
            return
        ledger = open_ledger(self.path, create=True)
        if ledger.has(self.name):
            raise name_taken(ledger, self.name)

    def record(
        self, started: RunStarted, inputs: Inputs, events: EventStream, resume: bool = False
    ) -> History:
        """Play a run to its end, and read it back. With `resume`, add to the run of this name."""
        ledger = open_ledger(self.path, create=True)
        store_inputs(ledger, inputs.files)
        writer = Writer(ledger, self.name or "").resume() if resume else self._claim(started)
        with ExitStack() as stack:
            stack.enter_context(writer)
            stack.enter_context(threadpool_limits(1))
            stack.enter_context(self._hearing_ctrl_c())
            report = stack.enter_context(_reporter(self._watcher, writer.run))
            stack.enter_context(closing(events))  # type: ignore[type-var]
            for item in events:
                if isinstance(item, Progress):
                    writer.commit_if_due()
                    if report(item):
                        self._cancelled.set()
                else:
                    writer.append(item)
        self.recording_seconds = writer.seconds
        return History.read(ledger, ledger.run_in(writer.folder))

    def _claim(self, started: RunStarted) -> Writer:
        """A run with no name takes the first free one of plan-1, plan-2 and so on."""
        ledger = open_ledger(self.path)
        if self.name:
            return Writer(ledger, self.name).start(started)
        stem = f"{started.kind}-{started.scenario}" if started.scenario else started.kind
        stem = re.sub(r"[/\\]", "-", stem)[:_LONGEST_NAME_STEM]
        for number in itertools.count(1):
            with suppress(NameTaken):
                return Writer(ledger, f"{stem}-{number}").start(started)
        raise AssertionError("the count has no end")

    @contextmanager
    def _hearing_ctrl_c(self) -> Iterator[None]:
        """The first Ctrl-C ends the search and keeps its best; a second one interrupts the run."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def hear(*_: object) -> None:
            if self._cancelled.is_set():
                raise KeyboardInterrupt
            self._cancelled.set()

        before = signal.signal(signal.SIGINT, hear)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, before or signal.default_int_handler)


@contextmanager
def _reporter(watcher: Watcher, run: str) -> Iterator[Callable[[Progress], bool | None]]:
    if callable(watcher):
        yield lambda progress: watcher(run, *progress)
    elif watcher and sys.stderr and sys.stderr.isatty():
        with _progress_bar(run) as show:
            yield show
    else:
        yield lambda progress: None


@contextmanager
def _progress_bar(run: str) -> Iterator[Callable[[Progress], None]]:
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
    )
    with bars.Progress(*columns, console=Console(stderr=True), transient=True) as display:
        task = display.add_task(run, total=None)

        def show(progress: Progress) -> None:
            # One bar serves every stage, so it must forget that the stage before had finished.
            display.tasks[0].total = progress.total
            display.tasks[0].finished_time = None
            display.update(task, description=f"{run}: {progress.stage}", completed=progress.done)

        yield show
