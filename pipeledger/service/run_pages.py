"""All that the page shows of a run, in the page's own words."""

from typing import Any

from pipeledger.api.futures import resuming
from pipeledger.engine.runs.recorded import recorded_inputs
from pipeledger.errors import LedgerError
from pipeledger.reports.pages import view_data
from pipeledger.reports.pages.calibration_data import calibration_view
from pipeledger.reports.record.standing import gist_as_tried, latest_sweep, rulings_in_words
from pipeledger.reports.record.status import record_of
from pipeledger.reports.tables.drivers import driver_findings
from pipeledger.reports.tables.safety import trigger_sentence
from pipeledger.reports.wording.gist import answers_of
from pipeledger.reports.wording.verdict import Verdict, verdict_of
from pipeledger.service.library import Library
from pipeledger.starter.form.page_words import remarks_on
from pipeledger.starter.samples import sample_warnings
from pipeledger.store.history import History
from pipeledger.store.record.journal import Journal
from pipeledger.store.terms import RunKind


def run_page(library: Library, history: History) -> dict[str, Any]:
    """Its view, with its `verdict`, its `remarks`, and the job by which to `carry_on` with it."""
    if history.is_forecast:
        view = view_data.forecast_view(history)
        return view | {"remarks": remarks_on(view, history.units)}
    ledger = library.ledger
    if history.is_calibration:
        view = calibration_view(history)
        is_running = ledger.is_running(ledger.folder(history.name))
        return view | {"remarks": remarks_on(view, history.units), "running": is_running}
    view = view_data.run_view(history)
    sweep = latest_sweep(ledger, history)
    if history.finished:
        view["answers"] = answers_of(gist_as_tried(history, sweep, []))
    # Triggers have a table of their own, and a sweep that was stopped tells what it has.
    in_table = {trigger_sentence(history, trigger) for trigger in history.triggers}
    findings = view["findings"] if history.finished else driver_findings(history)
    told = view | {"findings": [text for text in findings if text not in in_table]}
    inputs = recorded_inputs(ledger, history.started)
    is_running = ledger.is_running(ledger.folder(history.name))
    return view | {
        "verdict": (_as_built(library, history) or verdict_of(history, sweep))._asdict(),
        "remarks": remarks_on(told, history.units),
        "rulings": rulings_in_words(ledger, history),
        "samples": [text for _, text in sample_warnings(inputs)],
        "latest_sweep": sweep and sweep.name,
        "node_zones": library.node_zones(history.name) if history.zones else None,
        "running": is_running,
        "carry_on": None if is_running else _carrying_on(library, history),
    }


def _as_built(library: Library, history: History) -> Verdict | None:
    """The verdict of the programme of record. Damage to the journal is told under the review."""
    try:
        return record_of(Journal(library.ledger), history).verdict
    except LedgerError:
        return None


def _carrying_on(library: Library, history: History) -> dict[str, Any] | None:
    """The request for a job that takes up a run which was stopped."""
    started = history.started
    if started.kind == RunKind.SWEEP:
        arguments = resuming(library.ledger, history)
        return arguments and {"kind": RunKind.SWEEP, **arguments}
    was_stopped = not history.finished or history.finished.stopped
    can_branch = started.kind != RunKind.PLUMBING and history.networks and started.method
    return {"kind": RunKind.BRANCH, "run": history.name} if was_stopped and can_branch else None
