"""The network and its judged years, as events."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.evaluation.costs.energy import lift_of, prices_own_pumps
from pipeledger.engine.evaluation.evaluator import YearEvaluation
from pipeledger.engine.evaluation.extended_period import ExtendedPeriodResult
from pipeledger.engine.evaluation.margins import worst_failures
from pipeledger.engine.evaluation.outcomes import YearOutcome
from pipeledger.engine.evaluation.requirements.water_age import oldest_water
from pipeledger.engine.evaluation.resilience import todini_index
from pipeledger.engine.evaluation.service_measures import measures_of
from pipeledger.engine.evaluation.snapshot import Snapshot, severity
from pipeledger.engine.evaluation.timeline import TimelineYear
from pipeledger.engine.problem.bill import Bill
from pipeledger.engine.problem.carbon import embodied_carbon
from pipeledger.engine.problem.cases import LITRES_PER_M3
from pipeledger.engine.problem.equipped_network import positions_in
from pipeledger.engine.problem.limits import AMPLE_MARGIN, METRES_PER_KM, TOLERANCE
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.work_kinds import WORK_KINDS
from pipeledger.engine.problem.works import Work, by_asset, length_laid
from pipeledger.engine.runs.operation_events import operation_events
from pipeledger.engine.runs.service_events import service_events
from pipeledger.engine.runs.supply_events import balance_event
from pipeledger.engine.runs.trace_events import trace_events
from pipeledger.network.geometry import geometry_of
from pipeledger.network.model import LinkKind, NodeKind
from pipeledger.scenarios.quantities import SECONDS_PER_HOUR, clock
from pipeledger.store.events import (
    CasesFailed,
    CostAssessed,
    CriticalityFound,
    Event,
    ExtendedPeriodChecked,
    Failure,
    NetworkRecorded,
    StateSolved,
    WorkBuilt,
    WorkRecord,
    YearAssessed,
)
from pipeledger.store.projects import in_projects

_DECIMALS_RECORDED = 5  # a hundredth of the tolerance; more would only compress badly
# A year keeps the states of failing cases until they have so many links in all: about 1 MB.
_LINKS_OF_FAILING_STATES = 20_000
_OF_NODES = ("pressure", "min_pressure", "demand", "lowest_pressure")


def network_event(problem: Problem) -> NetworkRecorded:
    """The nodes and links, with the sizes that the file gives those that are not new."""
    network = problem.network
    geometry = geometry_of(network)
    is_pump = network.link_kind == LinkKind.PUMP
    has_size = ~is_pump & ~problem.assets.is_new
    link_kinds = np.select([network.is_pipe, is_pump], ["pipe", "pump"], "valve")
    return NetworkRecorded(
        nodes=network.node_ids,
        node_kinds=[NodeKind(kind).name.lower() for kind in network.node_kind.tolist()],
        links=network.link_ids,
        link_kinds=link_kinds.tolist(),
        roles=[problem.assets.role(link).value for link in range(len(network.link_ids))],
        vertices={network.link_ids[link]: points for link, points in geometry.vertices.items()},
        schematic=geometry.schematic,
        series={
            "x": geometry.xy[:, 0],
            "y": geometry.xy[:, 1],
            "elevation": network.elevation,
            "start": network.start,
            "end": network.end,
            "length": network.length,
            "diameter": np.where(has_size, network.diameter_mm, np.nan),
            "roughness": np.where(has_size & network.is_pipe, network.roughness, np.nan),
        },
    )


def criticality_events(problem: Problem) -> Iterator[CriticalityFound]:
    """The event on what each break cuts off, if the study says more of breaks than a rate."""
    spec = problem.spec
    prices_outages = any(law.outage_cost_per_m3 for law in spec.bursts.values())
    if not (spec.records or spec.pipes.valves or prices_outages):
        return
    network = problem.network
    bursting = problem.bursting
    t = min(max(problem.recipe.decided_in, 1), problem.years)
    series = {
        "segment": np.where(network.is_pipe, bursting.isolation(t).segment, np.nan),
        "cut_off": (bursting.cut_off(t) * LITRES_PER_M3).round(_DECIMALS_RECORDED),
        "breaks": bursting.rates(t) * network.length / METRES_PER_KM,
    }
    yield CriticalityFound(year=problem.start_year + t, series=series)


def work_events(
    problem: Problem, works: Sequence[Work], earlier_plan: Sequence[WorkRecord] = ()
) -> list[WorkBuilt]:
    """An event for each of a plan's works, with what is paid for it and its project."""
    records = list(map(Bill(problem, works).record, works))
    if records:
        records = in_projects(records, network_event(problem), earlier_plan)
    on_asset = by_asset(works)
    events = []
    for work, record in zip(works, records, strict=True):
        earlier = tuple(other for other in on_asset[work.asset] if other.t < work.t)
        events.append(_work_event(problem, work, record, earlier))
    return events


def year_events(
    works: Sequence[Work], year: YearEvaluation, outcome: YearOutcome, means: TimelineYear
) -> Iterator[Event]:
    """One year's hydraulics, and then its money and its verdict."""
    problem = year.network.problem.bare
    calendar_year = problem.start_year + year.t
    built = [work for work in works if work.t == year.t]
    states = year.network.snapshots
    yield from state_events(problem, states)
    runs = [
        state for state in _worst_of_each_family(states) if isinstance(state, ExtendedPeriodResult)
    ]
    pays_for_pumps = prices_own_pumps(year.network.problem, year.t)
    if pays_for_pumps and year.network.ordinary_run not in states:
        runs.append(year.network.ordinary_run)
    for run in runs:
        yield from trace_events(calendar_year, run, problem.network)
    if calendar_year in problem.future.spec_at(year.t).limits.extended_period:
        yield from (_extended_period_event(problem, run) for run in runs if run.case.holds_sources)
    if untold := [one for one in _failures(states, calendar_year) if one not in outcome.failures]:
        yield CasesFailed(year=calendar_year, failures=untold)
    yield from service_events(year)
    balanced = balance_event(year)
    yield balanced
    yield from operation_events(year.network, holds=not outcome.failures)
    discount = float(problem.future.discount[year.t])
    for name, paid in outcome.other_costs.items():
        yield CostAssessed(
            year=calendar_year, name=name, amount=paid, present_value=paid * discount
        )
    volumes = balanced.zones[0].model_dump(include={"supplied_m3", "delivered_m3", "lost_m3"})
    yield _year_event(year, outcome, length_laid(built), means.budget).model_copy(update=volumes)


def _work_event(
    problem: Problem, work: Work, record: WorkRecord, earlier: tuple[Work, ...]
) -> WorkBuilt:
    old_diameter_mm = None
    if work.equipment is None and WORK_KINDS[work.action].is_renewal:
        standing = problem.fold.standing(work.asset, earlier)
        old_diameter_mm = standing.segments[-1].diameter_mm
    return WorkBuilt(
        year=problem.start_year + work.t,
        work=record,
        present_value=record.cost * float(problem.future.discount[work.t]),
        order_year=problem.start_year + problem.order_year(work.t),
        old_diameter_mm=old_diameter_mm,
        carbon_kg=round(embodied_carbon(problem, work), _DECIMALS_RECORDED)
        if problem.counts_carbon_in(work.t)
        else None,
    )


def state_events(problem: Problem, snapshots: Sequence[Snapshot]) -> list[StateSolved]:
    """An event for the worst case of each condition, and for each other case that fails."""
    worst = _worst_of_each_family(snapshots)
    others = (state for state in _failing_states(problem, snapshots) if state not in worst)
    return [_state_event(problem, state) for state in (*worst, *others)]


def _failing_states(problem: Problem, snapshots: Sequence[Snapshot]) -> list[Snapshot]:
    """Worst first. Of more than there is room for, those that a verdict names are still kept."""
    failing = [state for state in snapshots if state.shortfall and _failures([state], year=0)]
    failing.sort(key=severity, reverse=True)
    margins = (one for state in failing for one in state.margins_by_limit())
    named = {failure.condition for failure in worst_failures(margins, year=0)}
    room = _LINKS_OF_FAILING_STATES // len(problem.network.link_ids)
    return [state for i, state in enumerate(failing) if i < room or state.case.name in named]


def _failures(snapshots: Sequence[Snapshot], year: int) -> list[Failure]:
    """Of every limit in every case."""
    missing = (state for state in snapshots if state.shortfall)
    return [one for state in missing for one in worst_failures(state.margins_by_limit(), year)]


def _worst_of_each_family(snapshots: Sequence[Snapshot]) -> list[Snapshot]:
    families: dict[str, list[Snapshot]] = {}
    for snapshot in snapshots:
        families.setdefault(snapshot.case.family, []).append(snapshot)
    return [max(family, key=severity) for family in families.values()]


def _state_event(problem: Problem, snapshot: Snapshot) -> StateSolved:
    series = _series(snapshot.moment)
    if isinstance(snapshot, ExtendedPeriodResult):
        lowest = np.where(snapshot.network.is_junction, snapshot.lowest_pressure, np.nan)
        series["lowest_pressure"] = np.round(lowest, _DECIMALS_RECORDED)
    if snapshot.network is not problem.network:
        # The ledger's series are of the file's own nodes and links.
        nodes, links = positions_in(snapshot.network, problem.network)
        series = {
            name: values[nodes if name in _OF_NODES else links] for name, values in series.items()
        }
    return StateSolved(
        year=problem.start_year + snapshot.t,
        condition=snapshot.case.name,
        family=snapshot.case.family,
        time=snapshot.loading.time,
        source_head=snapshot.source_head,
        series=series,
    )


def _series(snapshot: Snapshot) -> dict[str, Floats]:
    """In m, L/s, m/s and mm. NaN stands where a value has no meaning."""
    network = snapshot.network
    solution = snapshot.solution
    pipework = snapshot.pipework
    least_pressure = snapshot.limits.least_by_node(len(network.node_ids), np.nan)
    # A junction that only the safeguard holds has a limit to show once it misses it.
    is_missed = snapshot.low_margins < -TOLERANCE
    least_pressure[snapshot.limits.low_nodes[is_missed]] = snapshot.limits.low[is_missed]
    diameter_mm, roughness = pipework.narrowest()
    present = ~pipework.absent
    has_parallel = pipework.parallel_mm > 0
    shut = solution.closed & ~has_parallel
    headloss = np.abs(solution.head[network.start] - solution.head[network.end])
    series = {
        "pressure": np.where(solution.cut_off, np.nan, snapshot.pressure),
        "min_pressure": least_pressure,
        "demand": LITRES_PER_M3 * snapshot.demand,
        "flow": np.where(shut, 0.0, LITRES_PER_M3 * solution.flow),
        "velocity": np.where(shut, 0.0, snapshot.velocity),
        "headloss": np.where(shut, np.nan, headloss),
        "diameter": np.where(present & (network.link_kind != LinkKind.PUMP), diameter_mm, np.nan),
        "twin": np.where(has_parallel, pipework.parallel_mm, np.nan),  # the ledger's name for it
        "roughness": np.where(present & network.is_pipe, roughness, np.nan),
    }
    return {name: np.round(values, _DECIMALS_RECORDED) for name, values in series.items()}


def _extended_period_event(problem: Problem, run: ExtendedPeriodResult) -> ExtendedPeriodChecked:
    calendar_year = problem.start_year + run.t
    node_id, pressure = _tightest_node(run)
    return ExtendedPeriodChecked(
        year=calendar_year,
        hours=(run.case.seconds or 0) / SECONDS_PER_HOUR,
        worst_pressure=pressure,
        worst_node=node_id,
        worst_time=clock(run.loading.time) if node_id else None,
        failures=worst_failures(run.margins_by_limit(), calendar_year),
    )


def _tightest_node(state: Snapshot) -> tuple[str | None, float | None]:
    """The ID and pressure of the node with the least margin, if any has one."""
    if not state.least_margin < AMPLE_MARGIN:
        return None, None
    node = int(state.limits.low_nodes[state.served_margins.argmin()])
    return state.network.node_ids[node], round(float(state.pressure[node]), _DECIMALS_RECORDED)


def count_of_nodes_below(snapshots: Sequence[Snapshot]) -> int:
    """How many nodes lack pressure, or are cut off, in any of a year's cases but `[fire]`."""
    nodes: set[int] = set()
    for snapshot in _less_hydrants(snapshots):
        nodes.update(snapshot.limits.low_nodes[snapshot.served_margins < -TOLERANCE].tolist())
        nodes.update(snapshot.cut_off.tolist())
    return len(nodes)


def _less_hydrants(snapshots: Sequence[Snapshot]) -> list[Snapshot]:
    """Hydrants count as fire cover. The pressures of one that fails could never come about."""
    return [state for state in snapshots if state.case.hydrant is None]


def _year_event(
    year: YearEvaluation, outcome: YearOutcome, length_m: float, budget: float
) -> YearAssessed:
    problem = year.network.problem
    snapshots = year.network.snapshots
    first = snapshots[0]
    least_pressure = first.limits.least_by_node(len(first.network.node_ids), 0.0)
    tightest = min(_less_hydrants(snapshots), key=lambda one: one.least_margin)
    node_id, pressure = _tightest_node(tightest)
    measures = measures_of(problem, snapshots)._asdict()
    oldest_node, age = (
        oldest_water(year.network)
        if problem.future.spec_at(year.t).asks_water_age
        else (None, None)
    )

    return YearAssessed(
        year=problem.start_year + year.t,
        spending=outcome.spending,
        length_m=length_m,
        energy=outcome.energy.cost,
        energy_kwh=outcome.energy.kwh,
        burst_cost=outcome.burst_cost,
        expected_bursts=outcome.expected_bursts,
        discount=float(problem.future.discount[year.t]),
        budget=budget if math.isfinite(budget) else None,
        demand_lps=round(LITRES_PER_M3 * first.peak_demand, _DECIMALS_RECORDED),
        source_head=first.source_head,
        lift=None if first.source_head is None else lift_of(problem, first),
        worst_pressure=pressure,
        worst_margin=round(tightest.least_margin, _DECIMALS_RECORDED) if node_id else None,
        worst_node=node_id,
        worst_condition=tightest.case.name if node_id else None,
        nodes_below=count_of_nodes_below(snapshots),
        resilience=todini_index(first.network, first.solution, least_pressure),
        carbon_kg=outcome.carbon_kg if problem.counts_carbon_in(year.t) else None,
        embodied_kg=outcome.embodied_kg if problem.counts_carbon_in(year.t) else None,
        water_age_h=age and round(age, _DECIMALS_RECORDED),
        oldest_node=oldest_node,
        failures=outcome.failures,
        **{name: share and round(share, _DECIMALS_RECORDED) for name, share in measures.items()},
    )
