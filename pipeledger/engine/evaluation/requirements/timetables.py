"""What a timetable must see to by itself, since no level stops its pumps.

EPANET lets a pump run against a full tank for nothing, which a search would use to save a start.
It also shuts the inlet of every full tank. Only one that fills today is taken to have such a valve.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.evaluation.extended_period import ExtendedPeriodResult
from pipeledger.engine.evaluation.hydraulics import Hydraulics
from pipeledger.engine.evaluation.margins import Margins
from pipeledger.engine.evaluation.requirement import Requirement, YearNetwork
from pipeledger.engine.problem.problem import Problem
from pipeledger.network.toolkit import LinkState
from pipeledger.network.trace import Trace
from pipeledger.scenarios.quantities import SECONDS_PER_HOUR
from pipeledger.store.terms import Limit

# A pump is dead-headed below this share of the last flow of its curve.
_LEAST_SHARE_OF_FLOW = 0.05
_LEAST_FLOW_M3S = 1e-5
_WITHIN_HOURS = 1 / 60


def timetabled_pumps(problem: Problem) -> Ints:
    """The pumps that the clock starts and stops."""
    network = problem.network
    links = [network.link_number[name] for name in problem.fitted.timetables]
    return np.intersect1d(links, network.pumps).astype(int)


def spare_flows(trace: Trace, pumps: Ints) -> Floats:
    """By step (rows) and pump: its flow over the least that it should pass, less 1; 1 at rest."""
    curves = trace.readout.network.pump_curves
    last = np.array([curves[pump][-1, 0] if pump in curves else 0.0 for pump in pumps.tolist()])
    spare = trace.flow[:, pumps] / np.maximum(_LEAST_SHARE_OF_FLOW * last, _LEAST_FLOW_M3S) - 1
    return np.where(trace.state[:, pumps] == LinkState.CLOSED, 1.0, spare)


def spare_ratings(problem: Problem, trace: Trace) -> dict[str, float]:
    """By pump, the kW that its drive has left over, if that has a rating."""
    network = problem.network
    spare = {}
    for pump, rated_kw in problem.fitted.drives().items():
        fed = [network.link_number[name] for name in (pump, *problem.fitted.pumps_beside(pump))]
        if rated_kw:
            drawn = trace.pump_kw[:, np.isin(network.pumps, fed)].sum(axis=1)
            spare[pump] = rated_kw - float(drawn.max())
    return spare


def margins_in(hydraulics: Hydraulics, run: ExtendedPeriodResult) -> Iterator[Margins]:
    """Those of one ordinary run."""
    problem = hydraulics.problem
    network = run.network
    trace = run.trace
    case = run.case
    in_case = partial(Margins, condition=case.name, family=case.family, future=case.future)

    def for_so_long(limit: Limit, is_amiss: Bools, ids: list[str], rows: Ints) -> Margins:
        hours = trace.seconds @ is_amiss / SECONDS_PER_HOUR
        since = trace.times[is_amiss.argmax(axis=0)]
        return in_case(limit, -hours, ids, rows, "h", tolerance=_WITHIN_HOURS, times=since)

    pumps = timetabled_pumps(problem)
    yield for_so_long(Limit.DEAD_HEAD, spare_flows(trace, pumps) < 0, network.link_ids, pumps)
    is_exempt = problem.assets_at(run.t).exempt[network.tanks]
    spills = problem.timetabled_tanks & trace.is_full & ~is_exempt
    if spills.any():
        # A tank in its last millimetre takes water in too, but rises.
        is_level = np.diff(trace.levels, axis=0, append=np.nan) == 0
        takes_in = is_level & (trace.inflow(network.tanks) > _LEAST_FLOW_M3S)
        spills &= takes_in | ~hydraulics.fills_today(run.t, case)
        yield for_so_long(Limit.OVERFLOW, spills, network.node_ids, network.tanks)
    if spare := spare_ratings(problem, trace):
        yield in_case(Limit.DRIVE_RATING, np.array(list(spare.values())), list(spare), unit="kW")


class _Timetables(Requirement):
    """No pump is dead-headed, no tank spills, and no drive is overloaded, on an ordinary day."""

    name = "timetables"

    def applies(self, problem: Problem, t: int) -> bool:
        is_set_for_the_year = t == problem.years or not problem.recipe.retuned
        return bool(problem.fitted.timetables or problem.fitted.drives()) and is_set_for_the_year

    def margins(self, year: YearNetwork) -> Iterator[Margins]:
        """In every ordinary run, since a search seldom watches that in which a tank spills."""
        states = {state.case: state for state in (*year.snapshots, year.ordinary_run)}
        cases = (case for case in year.problem.cases(year.t) if case.is_run and case.is_ordinary)
        unwatched = [case for case in cases if case not in states]
        head = year.snapshots[0].source_head
        others = year.hydraulics.at_head(year.pipework, year.t, unwatched, head, year.cold)
        for run in (*states.values(), *others):
            if isinstance(run, ExtendedPeriodResult) and run.case.is_ordinary and run.is_solved:
                yield from margins_in(year.hydraulics, run)

    def suspects(self, year: YearNetwork) -> Ints:
        """No pipe: it is the timetable that must change."""
        return np.zeros(0, dtype=int)


TIMETABLES = _Timetables()
