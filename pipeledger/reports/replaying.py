"""A run as it stood in a year, or after a step."""

from collections.abc import Sequence

from pipeledger.building.outcome import Outcome
from pipeledger.building.site import load_site
from pipeledger.engine.evaluation.hydraulics import Hydraulics
from pipeledger.engine.evaluation.timeline import Timeline
from pipeledger.engine.problem.given import recorded_works
from pipeledger.engine.problem.problem import Problem, build_problem
from pipeledger.engine.runs.recorded import recorded_inputs, recorded_recipe
from pipeledger.engine.runs.year_events import state_events
from pipeledger.errors import InputError
from pipeledger.reports import frames
from pipeledger.reports.results import State
from pipeledger.reports.words import failure_summary
from pipeledger.store.events import Failure, StateSolved, WorkRecord
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger


def state_in_year(history: History, year: int) -> State:
    """A pure fold: nothing is solved."""
    years = [event for event in history.years if (event.year or 0) <= history.check_year(year)]
    if not years or years[-1].year != year:
        raise InputError(
            f"Run '{history.name}' was interrupted before {year}. Replay it at a step instead."
        )
    built = [event for event in history.built if event.work.year <= year]
    capital, energy = (
        sum(event.present_value for event in built),
        sum(event.energy * event.discount for event in years),
    )
    works = [event.work for event in built]
    return _state(
        history,
        None,
        year,
        capital,
        energy,
        years[-1].failures,
        works,
        frames.states_in(history, year),
    )


def state_at_step(ledger: Ledger, history: History, step: int) -> State:
    """The works are folded from the steps, and then solved. The tables show the step's critical year."""
    seq = history.seq_after_step(step)
    then = History.of(history.name, (row for row in history.rows if row.seq <= seq))
    works = then.works_at(None)
    if history.started.kind == "plumbing":
        outcome = building_outcome(ledger, history, works)
        return _state(
            history,
            step,
            None,
            sum(work.cost for work in works),
            0.0,
            outcome.failures,
            works,
            [outcome.state()],
        )
    problem = build_problem(recorded_recipe(ledger, then))
    timeline = Timeline(Hydraulics(problem), recorded_works(problem, works))
    shown = critical_year(problem, then, step)
    states = [
        event for year in timeline.run() if year.t == shown for event in state_events(problem, year)
    ]
    totals = timeline.totals()
    return _state(
        history, step, None, totals.capital, totals.energy, totals.failures, works, states
    )


def building_outcome(ledger: Ledger, history: History, works: Sequence[WorkRecord]) -> Outcome:
    return Outcome.of_works(
        load_site(recorded_inputs(ledger, history.started), history.started.eras[0]), works
    )


def critical_year(problem: Problem, history: History, step: int) -> int:
    year = next((event.year for event in history.steps if event.step == step), None)
    return problem.years if year is None else min(year - problem.start_year, problem.years)


def _state(
    history: History,
    step: int | None,
    year: int | None,
    capital: float,
    energy: float,
    failures: Sequence[Failure],
    works: Sequence[WorkRecord],
    states: Sequence[StateSolved],
) -> State:
    return State(
        run=history.name,
        step=step,
        year=year,
        feasible=not failures,
        capital=capital,
        energy=energy,
        total=capital + energy,
        currency=history.started.currency,
        source_head=states[0].source_head if states else None,
        problems=failure_summary(failures, bool(history.started.years)),
        works=frames.works_frame(works),
        nodes=frames.nodes_frame(history.network, states),
        pipes=frames.pipes_frame(history.network, states),
    )
