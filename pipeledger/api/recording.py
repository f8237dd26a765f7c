"""Playing a story into the ledger, with progress shown and Ctrl-C heard."""

import itertools
import re
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from importlib.metadata import version
from typing import Any, TypeAlias

from pydantic import BaseModel
from threadpoolctl import threadpool_limits

from pipeledger.api.common import PathLike, fingerprint, ledger_path, open_ledger
from pipeledger.engine.optimisation.journal import EventStream
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.errors import InputError
from pipeledger.scenarios.inputs import Inputs
from pipeledger.scenarios.resolve import flattened
from pipeledger.store.events import RunStarted
from pipeledger.store.history import History
from pipeledger.store.ledger import check_name
from pipeledger.store.writer import NameTaken, Writer, digests_of, name_taken, store_inputs

# Called with the run's name, the stage, and how much of how much is done. A true answer stops the search.
Watcher: TypeAlias = bool | Callable[[str, str, float, float | None], bool | None]


def check_seed(seed: int) -> int:
    if not 0 <= seed < 2**63:
        raise InputError(f"--seed {seed}: give a whole number from 0 up.")
    return seed


def start_event(
    kind: str, inputs: Inputs, spec: BaseModel, settings: Mapping[str, Any], **facts: Any
) -> RunStarted:
    assumptions = spec.model_dump(mode="json")
    assumptions["conditions"] = dict(enumerate(assumptions.get("conditions", ())))
    return RunStarted(
        kind=kind,
        study=inputs.study,
        inputs=digests_of(inputs.files),
        assumptions=flattened(assumptions),
        settings={**settings, "places": [fingerprint(path) for path in inputs.paths]},
        currency=assumptions["currency"],
        program=version("pipeledger"),
        **facts,
    )


def started_on(
    problem: Problem, kind: str, settings: Mapping[str, Any], **facts: Any
) -> RunStarted:
    recipe = problem.recipe
    rules = {
        "forbid": sorted(recipe.forbidden),
        "pins": {pipe: list(pin) for pipe, pin in recipe.pins.items()},
    }
    return start_event(
        kind,
        recipe.inputs,
        problem.spec,
        {**settings, **rules, "formula": problem.network.formula},
        eras=list(recipe.eras),
        scenario=recipe.eras[-1].scenario,
        start_year=problem.start_year,
        years=problem.years,
        notices=problem.notices,
        **facts,
    )


class Recorder:
    """One run's way into the ledger. Its `clock` starts at once, so that reading the files counts too."""

    def __init__(
        self, ledger: PathLike | None, name: str | None, time_limit: float | None, watcher: Watcher
    ) -> None:
        if time_limit is not None and not time_limit > 0:
            raise InputError(f"--time-limit {time_limit:g}: give a number of seconds above zero.")
        self.path, self.name, self._watcher = (
            ledger_path(ledger),
            None if name is None else check_name(name),
            watcher,
        )
        self._cancelled = threading.Event()
        self.clock = Clock.of(time_limit, self._cancelled.is_set)
        self.recording_seconds = 0.0

    def refuse_taken_name(self) -> None:
        """For callers that have long work to do before they record."""
        if self.name and (ledger := open_ledger(self.path, create=True)).has(self.name):
            raise name_taken(ledger, self.name)

    def record(
        self, started: RunStarted, inputs: Inputs, story: EventStream, resume: bool = False
    ) -> History:
        ledger = open_ledger(self.path, create=True)
        store_inputs(ledger, inputs.files)
        with ExitStack() as stack:
            writer = stack.enter_context(
                Writer(ledger, self.name or "").resume() if resume else self._claim(started)
            )
            stack.enter_context(threadpool_limits(1))
            stack.enter_context(self._hearing_ctrl_c())
            report = stack.enter_context(_reporter(self._watcher, writer.run))
            for item in stack.enter_context(closing(story)):  # type: ignore[type-var]
                if isinstance(item, Progress):
                    writer.commit_if_due()
                    if report(item):
                        self._cancelled.set()
                else:
                    writer.append(item)
        self.recording_seconds = writer.seconds
        return History.read(ledger, writer.run)

    def _claim(self, started: RunStarted) -> Writer:
        ledger = open_ledger(self.path)
        if self.name:
            return Writer(ledger, self.name).start(started)
        stem = re.sub(r"[/\\]", "-", "-".join(filter(None, (started.kind, started.scenario))))[:80]
        for name in (f"{stem}-{number}" for number in itertools.count(1)):
            with suppress(NameTaken):
                return Writer(ledger, name).start(started)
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
    elif not (watcher and sys.stderr and sys.stderr.isatty()):
        yield lambda progress: None
    else:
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
                display.tasks[0].total = progress.total
                display.tasks[0].finished_time = None
                display.update(
                    task, description=f"{run}: {progress.stage}", completed=progress.done
                )

            yield show
