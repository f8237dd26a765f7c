"""A run as it stood in a year, or after a step."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import NamedTuple

from pipeledger.building.outcome import Outcome
from pipeledger.building.site import load_site
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.problem.pricing import recorded_works
from pipeledger.engine.problem.problem import Problem, build_problem
from pipeledger.engine.runs.recorded import recorded_inputs, recorded_recipe
from pipeledger.engine.runs.year_events import state_events
from pipeledger.errors import InputError
from pipeledger.reports.tables import frames
from pipeledger.reports.tables.results import State
from pipeledger.reports.wording.older_rules import rules_warnings
from pipeledger.reports.wording.words import failure_summary
from pipeledger.store.events import Failure, StateSolved, WorkRecord
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger
from pipeledger.store.terms import RunKind


class _Costs(NamedTuple):
    """Present values."""

    capital: float
    energy: float = 0.0
    bursts: float = 0.0
    residual: float = 0.0
    others: Mapping[str, float] = MappingProxyType({})


def final_state(ledger: Ledger, history: History) -> State:
    """A finished run's last year, with the verdict of all its years; or else its last step."""
    if history.finished is None:
        return state_at_step(ledger, history, history.last_step)
    state = state_in_year(history, history.started.start_year + history.started.years)
    problems = _problems(history, history.finished.failures)
    return replace(state, feasible=history.finished.feasible, problems=problems)


def state_in_year(history: History, year: int) -> State:
    """A fold over the events: nothing is solved. The verdict is that year's.

    The costs are those up to the year. The value left counts only at the horizon's end.
    """
    history.check_year(year)
    years = [event for event in history.years if (event.year or 0) <= year]
    if not years or years[-1].year != year:
        raise InputError(
            f"Run '{history.name}' was interrupted before {year}. Replay it at a step instead."
        )
    built = [event for event in history.built if event.work.year <= year]
    costs = _Costs(
        capital=sum(event.present_value for event in built),
        energy=sum(event.energy * event.discount for event in years),
        bursts=sum(event.burst_cost * event.discount for event in years),
    )
    ending = history.finished
    if ending is not None and len(years) == len(history.years):
        costs = _Costs(ending.capital, ending.energy, ending.bursts, ending.residual)
    costs = costs._replace(others=history.other_costs(until=year))
    works = [event.work for event in built]
    states = frames.states_in(history, year)
    state = _state(history, costs, history.failures_in(year), works, states)
    return replace(state, year=year, warnings=rules_warnings(history))


def state_at_step(ledger: Ledger, history: History, step: int) -> State:
    """The works are folded from the steps, and then judged again, under today's rules.

    The tables show the step's critical year.
    """
    last_seq = history.seq_after_step(step)
    then = History.of(history.name, (row for row in history.rows if row.seq <= last_seq))
    records = then.works_at(None)
    if history.started.kind == RunKind.PLUMBING:
        outcome = building_outcome(ledger, history, records)
        costs = _Costs(capital=sum(work.cost for work in records))
        state = _state(history, costs, outcome.failures, records, [outcome.state()])
        return replace(state, step=step)

    problem = build_problem(recorded_recipe(ledger, then))
    evaluator = Evaluator(problem)
    works = recorded_works(problem, records)
    shown = critical_year(problem, then, step)
    states: list[StateSolved] = []
    outcomes = []
    for year, year_outcome in evaluator.each_year(works):
        outcomes.append(year_outcome)
        if year.t == shown:
            states = state_events(problem, year.network.snapshots)
    evaluation = evaluator.summed(works, outcomes)
    costs = _Costs(
        evaluation.capital,
        evaluation.energy,
        evaluation.bursts,
        evaluation.residual,
        evaluation.other_costs,
    )
    return replace(_state(history, costs, evaluation.failures, records, states), step=step)


def building_outcome(ledger: Ledger, history: History, works: Sequence[WorkRecord]) -> Outcome:
    """A building's run, calculated again with these works."""
    site = load_site(recorded_inputs(ledger, history.started), history.started.eras[0])
    return Outcome.of_works(site, works)


def critical_year(problem: Problem, history: History, step: int) -> int:
    """The year that a step was taken for, counted from 0; or else the last."""
    year = next((event.year for event in history.steps if event.step == step), None)
    return problem.years if year is None else min(year - problem.start_year, problem.years)


def _problems(history: History, failures: Sequence[Failure]) -> list[str]:
    return failure_summary(failures, dated=bool(history.started.years), units=history.units)


def _state(
    history: History,
    costs: _Costs,
    failures: Sequence[Failure],
    works: Sequence[WorkRecord],
    states: Sequence[StateSolved],
) -> State:
    return State(
        run=history.name,
        step=None,
        year=None,
        feasible=not failures,
        capital=costs.capital,
        energy=costs.energy,
        bursts=costs.bursts,
        residual=costs.residual,
        total=costs.capital
        + costs.energy
        + costs.bursts
        - costs.residual
        + sum(costs.others.values()),
        other_costs=dict(costs.others),
        currency=history.started.currency,
        source_head=states[0].source_head if states else None,
        problems=_problems(history, failures),
        works=frames.works_frame(history.in_projects(list(works))),
        nodes=frames.nodes_frame(history.network, states),
        pipes=frames.pipes_frame(history.network, states),
        shown_in=history.units,
    )
