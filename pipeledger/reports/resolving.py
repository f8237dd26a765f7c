"""Solving recorded runs again, to see that the record is true and not merely unedited."""

import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pipeledger.engine.evaluation.hydraulics import Hydraulics
from pipeledger.engine.evaluation.timeline import Timeline
from pipeledger.engine.problem.given import recorded_works
from pipeledger.engine.problem.problem import Problem, build_problem
from pipeledger.engine.runs.recorded import recorded_recipe
from pipeledger.engine.runs.year_events import state_events
from pipeledger.reports.model_export import model_of
from pipeledger.reports.replaying import building_outcome
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger
from pipeledger.text import decode

AGREES_WITHIN_M = 0.01


class Resolved(NamedTuple):
    """Differences are the largest over every year and condition; the second opinion's, over the last year."""

    run: str
    agrees: bool
    pressure_m: float
    total: float
    epanet_22_m: float | None = None
    note: str | None = None


def resolve_run(ledger: Ledger, history: History) -> Resolved:
    recorded = {(state.year, state.condition): state.series["pressure"] for state in history.states}
    second_opinion: tuple[float | None, str | None] = (None, None)
    if history.started.kind == "plumbing":
        outcome = building_outcome(ledger, history, history.works)
        states, total, failures = (
            [outcome.state()],
            outcome.tree.cost(outcome.items),
            outcome.failures,
        )
    else:
        problem = build_problem(recorded_recipe(ledger, history))
        timeline = Timeline(Hydraulics(problem), recorded_works(problem, history.works))
        states = [event for year in timeline.run() for event in state_events(problem, year)]
        total, failures, second_opinion = (
            timeline.totals().total,
            timeline.totals().failures,
            _second_opinion(problem, history),
        )
    pairs = (
        (state.series["pressure"], recorded.get((state.year, state.condition))) for state in states
    )
    worst = max(
        (
            float(np.abs(np.nan_to_num(now) - np.nan_to_num(then)).max())
            for now, then in pairs
            if then is not None
        ),
        default=0.0,
    )
    off = abs(total - history.finished.total) if history.finished else 0.0
    false_claim = bool(history.finished and history.finished.feasible and failures)
    agrees = worst <= AGREES_WITHIN_M and off <= 0.01 + 1e-5 * abs(total) and not false_claim
    return Resolved(history.name, agrees, round(worst, 5), round(off, 2), *second_opinion)


def _second_opinion(problem: Problem, history: History) -> tuple[float | None, str | None]:
    """WNTR's own reader and its EPANET 2.2, on the exported file. It informs, and is never taken for damage."""
    import wntr

    model = model_of(problem, history, None, problem.cases(problem.years)[0].name)
    with (
        tempfile.TemporaryDirectory(prefix="pipeledger-", ignore_cleanup_errors=True) as scratch,
        warnings.catch_warnings(action="ignore"),
    ):
        path = Path(scratch) / "export.inp"
        path.write_text(decode(model.data).text, encoding="utf-8", newline="")
        try:
            theirs = wntr.network.WaterNetworkModel(str(path))
            theirs.options.time.duration = theirs.options.time.report_start = 0
            theirs.options.time.statistic, theirs.options.quality.parameter = "NONE", "NONE"
            theirs.options.hydraulic.accuracy, theirs.options.hydraulic.trials = 1e-5, 200
            theirs.options.hydraulic.hydraulics = theirs.options.report.report_filename = None
            heads = (
                wntr.sim.EpanetSimulator(theirs)
                .run_sim(str(Path(scratch) / "run"))
                .node["head"]
                .iloc[0]
            )
            fed = ~model.state.solution.cut_off & problem.network.is_junction
            names = np.array(problem.network.node_ids)[fed]
            difference = float(
                np.abs(heads[names].to_numpy() - model.state.solution.head[fed]).max()
            )
        except Exception as error:  # WNTR's reader raises anything from KeyError to its own types
            return None, f"WNTR cannot read or run the export ({type(error).__name__})"
    return round(
        difference, 5
    ), None if difference <= AGREES_WITHIN_M else "EPANET 2.2, as WNTR reads the export, differs"
