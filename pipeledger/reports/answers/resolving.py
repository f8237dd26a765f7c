"""Solving recorded runs again, to see that the record is true and not merely unedited."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pipeledger.engine.calibration.observations import observations_of
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.evaluation.rules import RULES, corrections_since
from pipeledger.engine.problem.pricing import recorded_works
from pipeledger.engine.problem.problem import Problem, build_problem
from pipeledger.engine.runs.calibrating import calibration_events
from pipeledger.engine.runs.recorded import recorded_inputs, recorded_recipe, recorded_strategy
from pipeledger.engine.runs.safety_events import failures_in, in_scenarios, unreliability
from pipeledger.engine.runs.year_events import state_events
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.futures.aim import Safety
from pipeledger.errors import InputError, LedgerError, listed
from pipeledger.records.forecast import forecast_events, load_forecast
from pipeledger.reports.answers.replaying import building_outcome
from pipeledger.reports.exports.calibration_files import calibrated_problem
from pipeledger.reports.exports.inp_file import model_of
from pipeledger.reports.tables.forecasts import expected_by_year
from pipeledger.reports.wording.words import in_year, miss, money, plural
from pipeledger.scratch import scratch_folder
from pipeledger.store.events import (
    BreaksExpected,
    Failure,
    ReadingsCompared,
    RunFinished,
    StateSolved,
)
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger
from pipeledger.store.terms import RunKind
from pipeledger.text import decode

AGREES_WITHIN_M = 0.01
# Totals agree within a cent and this share, which allows for the solver's noise in pump energy.
_TOTAL_WITHIN = 0.01
_TOTAL_WITHIN_SHARE = 1e-5
_FIT_WITHIN = 0.05  # m or L/s
_BREAKS_WITHIN_SHARE = 1e-3
_ACCURACY = 1e-5
_TRIALS = 200


class Resolved(NamedTuple):
    """How far today's solution is from the record, at most, over every year and condition.

    `epanet_22_m` is the same for a second opinion on the last year. The run was made under
    `rules`; `total_today` and `feasible_today` are what today's rules give. So many states are
    `unmatched`: only the record has them, or only today's solution, and so they are not compared.
    """

    run: str
    agrees: bool
    pressure_m: float | None
    total: float | None
    epanet_22_m: float | None = None
    note: str | None = None
    rules: int = RULES
    total_today: float | None = None
    feasible_today: bool | None = None
    unmatched: int = 0

    @property
    def is_damage(self) -> bool:
        """Under other rules than today's, a difference may be a correction, and so is no damage."""
        return not self.agrees and self.rules == RULES


class _Today(NamedTuple):
    """`states` has each that a run would now record, and any other that this run did."""

    states: list[StateSolved]
    total: float
    failures: Sequence[Failure]


class _Unmatched(NamedTuple):
    """The states of which there is nothing to compare with."""

    only_recorded: list[StateSolved]
    only_today: list[StateSolved]

    @classmethod
    def of(cls, today: Sequence[StateSolved], recorded: Sequence[StateSolved]) -> "_Unmatched":
        """Where a condition stands for many cases, the record may have any of them."""
        solved = {(state.year, state.condition) for state in today}
        # The first release recorded no families.
        family_of = {state.condition: state.family for state in today}
        families = {(one.year, one.family or family_of.get(one.condition)) for one in recorded}
        return cls(
            [state for state in recorded if (state.year, state.condition) not in solved],
            [state for state in today if (state.year, state.family) not in families],
        )

    def sentences(self) -> list[str]:
        """One for each side that has any."""
        sides = (
            (self.only_recorded, "of the record could not be compared, as solving again lacks"),
            (self.only_today, "of today's solution could not be compared, as the record lacks"),
        )
        return [
            f"{plural(len(states), 'state')} {what} {_conditions_of(states)}."
            for states, what in sides
            if states
        ]


def _conditions_of(states: Sequence[StateSolved]) -> str:
    names = listed([f"'{name}'" for name in dict.fromkeys(state.condition for state in states)])
    years = sorted({state.year or 0 for state in states})
    return f"{names}{in_year(years[0], 'in' if len(years) == 1 else 'from')}"


class _SecondOpinion(NamedTuple):
    difference_m: float | None = None
    note: str | None = None


def resolve_runs(ledger: Ledger) -> list[Resolved]:
    """Every finished run, oldest first."""
    resolved = []
    for stream in ledger.streams():
        history = History.read(ledger, stream.name)
        if history.finished:
            resolved.append(_resolve_run(ledger, history, history.finished))
    return resolved


def _fitted_again(ledger: Ledger, history: History) -> Resolved:
    """A forecast agrees if each main's breaks do, in each year."""
    started = history.started
    inputs = recorded_inputs(ledger, started)
    events = list(
        forecast_events(load_forecast(inputs, started.eras[-1], started.settings["until"]))
    )
    today = [one.series["expected"] for one in events if isinstance(one, BreaksExpected)]
    recorded = expected_by_year(history)
    is_alike = np.shape(today) == recorded.shape
    agrees = is_alike and np.allclose(today, recorded, rtol=_BREAKS_WITHIN_SHARE, atol=0.0)
    note = None if agrees else f"{_made_under(history.rules)} Fitting it again gives other breaks."
    return Resolved(history.name, bool(agrees), None, None, note=note, rules=history.rules)


def _calibrated_again(ledger: Ledger, history: History) -> Resolved:
    """A calibration agrees if fitting again gives the same values at its readings."""
    if history.endings[-1].stopped:
        note = "It was stopped, and so cannot be fitted again in the same way."
        return Resolved(history.name, True, None, None, note=note, rules=history.rules)
    problem = calibrated_problem(ledger, history)
    year = history.started.settings["year"]
    events = calibration_events(problem, observations_of(problem), year, Clock())
    today = next(one for one in events if isinstance(one, ReadingsCompared)).series["after"]
    recorded = history.readings[-1].series["after"]
    is_alike = len(today) == len(recorded)
    agrees = is_alike and np.allclose(today, recorded, 0.0, _FIT_WITHIN, equal_nan=True)
    fault = None if agrees else f"{_made_under(history.rules)} A new fit gives another model."
    return Resolved(history.name, bool(agrees), None, None, note=fault, rules=history.rules)


def _resolve_run(ledger: Ledger, history: History, ending: RunFinished) -> Resolved:
    """Judge a finished run's works again, from the inputs that the ledger holds."""
    rules = history.rules
    second_opinion = _SecondOpinion()
    try:
        if history.is_forecast:
            return _fitted_again(ledger, history)
        if history.is_calibration:
            return _calibrated_again(ledger, history)
        if history.started.kind == RunKind.PLUMBING:
            outcome = building_outcome(ledger, history, history.works)
            today = _Today([outcome.state()], outcome.tree.cost(outcome.items), outcome.failures)
        else:
            problem = build_problem(recorded_recipe(ledger, history))
            today = _judged_today(problem, history)
            second_opinion = _second_opinion(problem, history)
    except InputError as error:
        if rules == RULES or isinstance(error, LedgerError):
            raise
        refusal = f"{_made_under(rules)} Today's rules refuse its study: {error.problems[0]}"
        return Resolved(history.name, False, None, None, note=refusal, rules=rules)

    pressure_m = _largest_difference(today.states, history.states)
    unmatched = _Unmatched.of(today.states, history.states)
    total = abs(today.total - ending.total)
    agrees = (
        not any(unmatched)
        and (pressure_m or 0.0) <= AGREES_WITHIN_M
        and total <= _TOTAL_WITHIN + _TOTAL_WITHIN_SHARE * abs(today.total)
        and ending.feasible == (not today.failures)
    )
    sentences = unmatched.sentences()
    if not agrees and rules != RULES:
        sentences[:0] = [_made_under(rules), _what_today_gives(today, history, ending, pressure_m)]
    return Resolved(
        run=history.name,
        agrees=agrees,
        pressure_m=None if pressure_m is None else round(pressure_m, 5),
        total=round(total, 2),
        epanet_22_m=second_opinion.difference_m,
        note=" ".join(sentences) or second_opinion.note,
        rules=rules,
        total_today=round(today.total, 2),
        feasible_today=not today.failures,
        unmatched=sum(map(len, unmatched)),
    )


def _judged_today(problem: Problem, history: History) -> _Today:
    evaluator = Evaluator(problem)
    works = recorded_works(problem, history.works)
    recorded = {(state.year, state.condition) for state in history.states}
    states = []
    outcomes = []
    for year, outcome in evaluator.each_year(works):
        worst = state_events(problem, year.network.snapshots)
        states += worst
        # Between cases that are nearly as bad, another machine may have recorded the other.
        others = recorded - {(state.year, state.condition) for state in worst}
        for snapshot in year.network.snapshots:
            if (problem.start_year + year.t, snapshot.case.name) in others:
                states += state_events(problem, [snapshot])
        outcomes.append(outcome)
    evaluation = evaluator.summed(works, outcomes)
    failures = list(evaluation.failures)
    for assessed in history.safeties[-1:]:
        # The scenarios are solved again. The sample is taken as it was recorded.
        scenarios = Safety.recorded(history.started.settings).scenarios_of(problem)
        failures += failures_in(in_scenarios(recorded_strategy(problem, history), scenarios))
        failures += unreliability(assessed, problem)
    return _Today(states, evaluation.total, failures)


def _largest_difference(
    today: Sequence[StateSolved], recorded: Sequence[StateSolved]
) -> float | None:
    """In metres of pressure, or None if no state matches. A node that is cut off has none."""
    pressures = {(state.year, state.condition): state.series["pressure"] for state in recorded}
    differences = []
    for state in today:
        then = pressures.get((state.year, state.condition))
        if then is not None:
            difference = np.nan_to_num(state.series["pressure"]) - np.nan_to_num(then)
            differences.append(float(np.abs(difference).max()))
    return max(differences, default=None)


def notes_on(resolved: Sequence[Resolved]) -> list[str]:
    """What today's rules give each run that differs under them, and what has been corrected."""
    differing = [outcome for outcome in resolved if not (outcome.agrees or outcome.is_damage)]
    notes = [f"Run '{outcome.run}' is intact. {outcome.note}" for outcome in differing]
    notes += [f"Run '{one.run}': {one.note}" for one in resolved if one.is_damage and one.unmatched]
    oldest = min((outcome.rules for outcome in differing), default=RULES)
    if oldest < RULES:
        notes.append(f"Corrected since rules {oldest}: {'; '.join(corrections_since(oldest))}.")
    return notes


def _made_under(rules: int) -> str:
    return f"It was made under rules {rules}, and this program has rules {RULES}."


def _what_today_gives(
    today: _Today, history: History, ending: RunFinished, pressure_m: float | None
) -> str:
    verdict = "Under them it meets every limit."
    if today.failures:
        first_miss = miss(today.failures[0], history.units, dated=bool(history.started.years))
        verdict = f"Under them it fails: {first_miss}."
    pressures = "no pressures to compare with the record"
    if pressure_m is not None:
        difference = history.units.pressure.text(pressure_m, ".2f")
        pressures = f"pressures within {difference} of the record"
    return (
        f"Today's rules give a total of {money(today.total, history.started.currency)} "
        f"(recorded: {money(ending.total)}), and {pressures}. {verdict}"
    )


def _second_opinion(problem: Problem, history: History) -> _SecondOpinion:
    """WNTR's own reader and its EPANET 2.2, on the exported file. It is never taken for damage."""
    model = model_of(problem, history, None, "")
    assert model.at_time_zero is not None, "a condition that is named starts at time zero"
    network = model.at_time_zero.network
    solution = model.at_time_zero.solution
    supplied = ~solution.cut_off & network.is_junction
    try:
        text = decode(model.data, network.inp.encoding).text
        heads = _heads_by_wntr(text)[np.array(network.node_ids)[supplied]].to_numpy()
        difference = float(np.abs(heads - solution.head[supplied]).max())
    except Exception as error:  # WNTR's reader raises anything from KeyError to its own types
        return _SecondOpinion(note=f"WNTR cannot read or run the export ({type(error).__name__})")
    differs = "EPANET 2.2, as WNTR reads the export, differs"
    return _SecondOpinion(round(difference, 5), differs if difference > AGREES_WITHIN_M else None)


def _heads_by_wntr(inp: str) -> Any:
    """The heads at time zero, as a Series by node."""
    import wntr

    with (
        scratch_folder() as scratch,
        warnings.catch_warnings(action="ignore"),
    ):
        path = scratch / "export.inp"
        path.write_text(inp, encoding="utf-8", newline="")
        model = wntr.network.WaterNetworkModel(str(path))
        options = model.options
        options.time.duration = 0
        options.time.report_start = 0
        options.time.statistic = "NONE"
        options.quality.parameter = "NONE"
        options.hydraulic.accuracy = _ACCURACY
        options.hydraulic.trials = _TRIALS
        # A file must not make the simulator write anywhere but in the scratch folder.
        options.hydraulic.hydraulics = None
        options.report.report_filename = None
        results = wntr.sim.EpanetSimulator(model).run_sim(str(scratch / "run"))
        return results.node["head"].iloc[0]
