"""A run's events as a table, with a line in words for each."""

from functools import singledispatch

import pandas as pd

from pipeledger.measures import UnitSystem
from pipeledger.reports.tables.calibrations import step_in_words
from pipeledger.reports.wording.words import choice_phrase, money, plural, work_phrase
from pipeledger.store import events as ev
from pipeledger.store.history import History


def log_frame(history: History) -> pd.DataFrame:
    """A row for each event, in order, with its author and hash."""
    units = history.units
    rows = [
        (row.seq, row.time, row.type, row.year, _summary(row.event, units), row.author, row.hash)
        for row in history.rows
    ]
    frame = pd.DataFrame(rows, columns=["seq", "time", "type", "year", "summary", "author", "hash"])
    if history.is_calibration:  # it checks no limit, and costs nothing
        frame.loc[frame["type"] == ev.RunFinished.__name__, "summary"] = ""
    return frame.astype({"year": "Int64"})


@singledispatch
def _summary(event: ev.Event, units: UnitSystem) -> str:
    """One line about an event. A type with no function below gets a blank."""
    return ""


@_summary.register
def _run_started(event: ev.RunStarted, units: UnitSystem) -> str:
    text = f"{event.kind} of {event.study}"
    if event.method:
        text += f" by {event.method}"
    if event.parent:
        text += f", from {event.parent}"
    return text


@_summary.register
def _network_recorded(event: ev.NetworkRecorded, units: UnitSystem) -> str:
    return f"{plural(len(event.nodes), 'node')}, {plural(len(event.links), 'link')}"


@_summary.register
def _design_started(event: ev.DesignStarted, units: UnitSystem) -> str:
    works = plural(len(event.works), "work")
    return f"step {event.step}: start with {works}, {money(event.capital)}"


@_summary.register
def _step_taken(event: ev.StepTaken, units: UnitSystem) -> str:
    if len(event.changed) == 1:
        change = f"{event.changed[0]}: {work_phrase(event.works, units) or 'no work'}"
    else:
        has_equipment = any(work.pipe is None for work in event.works)
        change = plural(len(event.changed), "asset" if has_equipment else "pipe")
    total = money(event.capital + event.energy)
    return f"step {event.step}, {event.kind}: {change}; total {total}"


@_summary.register
def _work_built(event: ev.WorkBuilt, units: UnitSystem) -> str:
    work = event.work
    return f"{work.asset}: {choice_phrase(work, units)}, {money(work.cost)}"


@_summary.register
def _state_solved(event: ev.StateSolved, units: UnitSystem) -> str:
    return event.condition


@_summary.register
def _cases_failed(event: ev.CasesFailed, units: UnitSystem) -> str:
    return plural(len(event.failures), "more failure")


@_summary.register
def _service_checked(event: ev.YearAssessed | ev.ExtendedPeriodChecked, units: UnitSystem) -> str:
    if event.worst_pressure is None:
        text = "solved"
    else:
        pressure = units.pressure.text(event.worst_pressure, ".2f")
        text = f"worst pressure {pressure} at {event.worst_node}"
    if event.failures:
        text += "; fails"
    return text


@_summary.register
def _work_explained(event: ev.WorkExplained, units: UnitSystem) -> str:
    return event.pipe


@_summary.register
def _timetables_followed(event: ev.TimetablesFollowed, units: UnitSystem) -> str:
    return plural(len(event.links), "timetable")


@_summary.register
def _water_ages_found(event: ev.WaterAgesFound, units: UnitSystem) -> str:
    return f"through {event.hours:g} h of {event.condition}"


@_summary.register
def _water_balanced(event: ev.WaterBalanced, units: UnitSystem) -> str:
    whole = event.zones[0]
    supplied, lost = (units.volume.text(m3, ",.0f") for m3 in (whole.supplied_m3, whole.lost_m3))
    return f"{supplied} supplied, {lost} lost"


@_summary.register
def _hydrants_checked(event: ev.HydrantsChecked, units: UnitSystem) -> str:
    return "a fire at each hydrant"


@_summary.register
def _zones_assessed(event: ev.ZonesAssessed, units: UnitSystem) -> str:
    return plural(len(event.zones), "zone")


@_summary.register
def _project_explained(event: ev.ProjectExplained, units: UnitSystem) -> str:
    return f"project {event.project}"


@_summary.register
def _rules_costed(event: ev.RulesCosted, units: UnitSystem) -> str:
    return f"{money(event.saving)} less with no rules of practice"


@_summary.register
def _backlog_found(event: ev.BacklogFound, units: UnitSystem) -> str:
    return f"{plural(len(event.works), 'work')}, {money(sum(work.cost for work in event.works))}"


@_summary.register
def _budgets_compared(event: ev.BudgetsCompared, units: UnitSystem) -> str:
    return plural(len(event.points), "budget")


@_summary.register
def _future_tried(event: ev.FutureTried, units: UnitSystem) -> str:
    text = f"future {event.future}: {money(event.total)}"
    if event.first_failure is not None:
        text += f", fails in {event.first_failure}"
    return text


@_summary.register
def _tipping_found(event: ev.TippingFound, units: UnitSystem) -> str:
    return event.assumption + ("" if event.value is None else f": fails from {event.value:g}")


@_summary.register
def _safety_assessed(event: ev.SafetyAssessed, units: UnitSystem) -> str:
    parts = [plural(len(event.scenarios), "scenario")] if event.scenarios else []
    if event.sample:
        parts.append(f"held in {event.sample.held:,} of {plural(event.sample.tested, 'future')}")
    return "; ".join(parts)


@_summary.register
def _trigger_set(event: ev.TriggerSet, units: UnitSystem) -> str:
    assets = ", ".join(dict.fromkeys(work.asset for work in event.works))
    return f"trigger {event.trigger}, by {event.measure}: {assets}"


@_summary.register
def _works_changed(event: ev.WorksChanged, units: UnitSystem) -> str:
    return f"{event.asset}: {event.reason}"


@_summary.register
def _calibration_stepped(event: ev.CalibrationStepped, units: UnitSystem) -> str:
    return f"step {event.step}: {step_in_words(event.kind, event.asset, event.error_m, units)}"


@_summary.register
def _readings_compared(event: ev.ReadingsCompared, units: UnitSystem) -> str:
    return plural(len(event.sensors), "sensor")


@_summary.register
def _model_calibrated(event: ev.ModelCalibrated, units: UnitSystem) -> str:
    return f"{plural(len(event.cohorts), 'cohort')}, {plural(len(event.suspects), 'suspect')}"


@_summary.register
def _doubt_weighed(event: ev.DoubtWeighed, units: UnitSystem) -> str:
    return f"{plural(len(event.works), 'work')} rated"


@_summary.register
def _segments_sized(event: ev.SegmentsSized, units: UnitSystem) -> str:
    return plural(len(event.rows), "pipe")


@_summary.register
def _run_finished(event: ev.RunFinished, units: UnitSystem) -> str:
    verdict = "feasible" if event.feasible else "not feasible"
    return f"{verdict}, total {money(event.total)}"
