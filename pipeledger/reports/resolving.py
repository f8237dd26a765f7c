"""Solving recorded runs again, to see that the record is true and not merely unedited."""

import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pipeledger.engine.given import recorded_works
from pipeledger.engine.hydraulics import Hydraulics
from pipeledger.engine.problem import Problem, build_problem
from pipeledger.engine.recall import recorded_recipe
from pipeledger.engine.snapshots import state_series
from pipeledger.engine.timeline import Timeline
from pipeledger.reports.model_export import model_of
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
    problem, finished = build_problem(recorded_recipe(ledger, history)), history.finished
    recorded = {(state.year, state.condition): state.series["pressure"] for state in history.states}
    timeline, worst = Timeline(Hydraulics(problem), recorded_works(problem, history.works)), 0.0
    for year in timeline.run():
        for state in year.states:
            if (before := recorded.get((problem.start_year + year.t, state.case.name))) is not None:
                worst = max(worst, float(np.abs(np.nan_to_num(state_series(state)["pressure"]) - np.nan_to_num(before)).max()))
    totals = timeline.totals()
    off = abs(totals.total - finished.total) if finished else 0.0
    claims = bool(finished and finished.feasible and totals.failures)
    agrees = worst <= AGREES_WITHIN_M and off <= 0.01 + 1e-5 * abs(totals.total) and not claims
    return Resolved(history.name, agrees, round(worst, 5), round(off, 2), *_second_opinion(problem, history))


def _second_opinion(problem: Problem, history: History) -> tuple[float | None, str | None]:
    """WNTR's own reader and its EPANET 2.2, on the exported file. It informs, and is never taken for damage."""
    import wntr

    model = model_of(problem, history, None, problem.cases(problem.years)[0].name)
    with tempfile.TemporaryDirectory(prefix="pipeledger-", ignore_cleanup_errors=True) as scratch, warnings.catch_warnings(action="ignore"):
        path = Path(scratch) / "export.inp"
        path.write_text(decode(model.data).text, encoding="utf-8", newline="")
        try:
            theirs = wntr.network.WaterNetworkModel(str(path))
            theirs.options.time.duration = theirs.options.time.report_start = 0
            theirs.options.time.statistic, theirs.options.quality.parameter = "NONE", "NONE"
            theirs.options.hydraulic.accuracy, theirs.options.hydraulic.trials = 1e-5, 200
            theirs.options.hydraulic.hydraulics = theirs.options.report.report_filename = None
            heads = wntr.sim.EpanetSimulator(theirs).run_sim(str(Path(scratch) / "run")).node["head"].iloc[0]
            fed = ~model.state.solution.cut_off & problem.network.is_junction
            names = np.array(problem.network.node_ids)[fed]
            difference = float(np.abs(heads[names].to_numpy() - model.state.solution.head[fed]).max())
        except Exception as error:  # WNTR's reader raises anything from KeyError to its own types
            return None, f"WNTR cannot read or run the export ({type(error).__name__})"
    return round(difference, 5), None if difference <= AGREES_WITHIN_M else "EPANET 2.2, as WNTR reads the export, differs"
