"""Checks beyond the yearly snapshots, and words on what a result's numbers do not show."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pipeledger.engine.evaluation.hydraulics import Hydraulics
from pipeledger.engine.evaluation.snapshot import TOLERANCE, Snapshot, critical, worst_failures
from pipeledger.engine.problem.works import Work
from pipeledger.errors import listed
from pipeledger.network.extended import extended_period
from pipeledger.network.model import DAY
from pipeledger.scenarios.quantities import clock
from pipeledger.store.events import ExtendedPeriodChecked, Failure


def extended_check(hydraulics: Hydraulics, first: Snapshot) -> ExtendedPeriodChecked:
    """An ordinary day, or the file's whole run if longer, under the usual limits. A tank that drains fails it."""
    problem, network, t = hydraulics.problem, hydraulics.problem.network, first.t
    year, case, duration = problem.start_year + t, problem.ordinary_case, max(network.duration, DAY)
    loading, limits = problem.loading(t, case), problem.limits(t, case)
    if problem.source is not None and first.source_head is not None:
        hydraulics.solver.set_source_head(problem.source, first.source_head)
    failures: dict[str, Failure] = {}
    worst: tuple[float, float, int, int] | None = None
    held_water, drained = np.zeros(len(network.tanks), dtype=bool), dict[str, int]()
    for period in extended_period(hydraulics.solver, first.pipework, loading, duration):
        named = replace(
            case, name=f"{clock(period.time - period.time % 60)} of an extended-period run"
        )
        state = Snapshot(
            network,
            t,
            named,
            replace(loading, time=period.time),
            limits,
            first.pipework,
            period.solution,
            first.source_head,
        )
        for failure in worst_failures([state], year):
            if failure.shortfall > failures.setdefault(failure.limit, failure).shortfall:
                failures[failure.limit] = failure
        if (low := critical([state])) and (worst is None or state.low_margins[low[1]] < worst[0]):
            node = int(limits.low_nodes[low[1]])
            worst = (
                float(state.low_margins[low[1]]),
                float(state.pressure[node]),
                node,
                period.time,
            )
        for tank in network.tanks[held_water & period.tank_empty]:
            drained.setdefault(network.node_ids[tank], period.time)
        held_water |= ~period.tank_empty
    if drained:
        when = f"{clock(min(drained.values()) // 60 * 60)} of an extended-period run"
        failures["tank_empty"] = Failure(
            year=year, limit="tank_empty", condition=when, places=list(drained), count=len(drained)
        )
    return ExtendedPeriodChecked(
        year=year,
        hours=duration / 3600,
        worst_pressure=round(worst[1], 4) if worst else None,
        worst_node=network.node_ids[worst[2]] if worst else None,
        worst_time=clock(worst[3]) if worst else None,
        failures=list(failures.values()),
    )


def warnings_of(hydraulics: Hydraulics, first: Snapshot) -> dict[str, str]:
    """By kind, so that each is given once, for the first year in which it arises."""
    problem, network = hydraulics.problem, hydraulics.problem.network
    when, found = f"In {problem.start_year + first.t}, " if problem.years else "", {}
    if len(feeding := np.flatnonzero(network.has_emitter & (first.pressure < 0))):
        names = listed([network.node_ids[node] for node in feeding])
        found["emitter"] = (
            f"{when}the emitter at {names} has negative pressure, and so feeds water in. "
            "Add BACKFLOW ALLOWED NO to [OPTIONS] to stop that."
        )
    if least := problem.future.spec_at(first.t).limits.min_velocity:
        slow = np.flatnonzero(network.is_pipe & ~first.solution.closed & (first.velocity < least))
        if len(slow):
            names = listed([network.link_ids[pipe] for pipe in slow])
            found["slow"] = f"{when}water moves slower than {least:g} m/s in {names}."
    if not len(first.limits.low_nodes):
        found["unchecked"] = (
            f'{when}no junction has demand, so no pressure is checked. Set limits.pressure_at = "all".'
        )
    return {kind: text[0].upper() + text[1:] for kind, text in found.items()}


def causes(
    hydraulics: Hydraulics, works: Sequence[Work], failures: list[Failure], stopped: bool
) -> Iterator[str]:
    """Why an optimiser may have left the first failure unmended."""
    problem, first = hydraulics.problem, failures[0]
    t, horizon = first.year - problem.start_year, problem.spec.horizon
    if first.limit == "cut_off":
        yield "Closed links cut those nodes off, which no choice of sizes can mend. Open a link, or exempt the nodes."
    if first.limit in ("max_pressure", "max_static_pressure"):
        yield "Pipe sizes do little against high pressure. Consider a reducing valve, or pipes.allow_narrower."
    if first.limit != "min_pressure":
        return
    if hopeless := _out_of_reach(hydraulics, works, t, first.condition):
        yield hopeless
    elif t < horizon.lead_time:
        yield (
            f"With a lead time of {horizon.lead_time} years, no work can be "
            f"in service before {problem.start_year + horizon.lead_time}."
        )
    elif stopped:
        yield "The run was stopped before the limits were met. Allow more time, or branch it to carry on."
    elif horizon.budget is not None or horizon.crew_km_per_year is not None:
        yield "The works that would mend it do not fit the budget or the crews. Raise them, or allow carry_over."
    else:
        yield (
            "No allowed work was found that mends it. "
            "Allow more actions, larger sizes or more pipes, or relax the limit."
        )


def _out_of_reach(
    hydraulics: Hydraulics, works: Sequence[Work], t: int, condition: str | None
) -> str:
    problem = hydraulics.problem
    case = next((case for case in problem.cases(t) if case.name == condition), None)
    source = problem.future.spec_at(t).source
    if case is None or (source and source.max_head is None):
        return ""
    pipework = problem.pipework(works, t)
    still = replace(
        case, extra={}, condition=case.condition.model_copy(update={"demand_factor": 1e-4})
    )
    state = hydraulics.at_head(
        pipework, t, [still], source.max_head if source else None, cold=True
    )[0]
    limits = problem.limits(t, case)
    margins = np.where(
        state.solution.cut_off[limits.low_nodes],
        np.inf,
        state.pressure[limits.low_nodes] - limits.low,
    )
    rows = [row for row in np.argsort(margins).tolist() if margins[row] < -TOLERANCE]
    if not rows:
        return ""
    names, node = (
        [problem.network.node_ids[limits.low_nodes[row]] for row in rows],
        limits.low_nodes[rows[0]],
    )
    return (
        f"No pipe can serve {listed(names)}: "
        f"even with no demand at all, {names[0]} has only {state.pressure[node]:.1f} m "
        f"of the {limits.low[rows[0]]:g} m asked for. Raise the source, add a booster, or exempt such nodes."
    )
