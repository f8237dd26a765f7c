"""The network and its solved years, as events."""

import math

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.evaluation import costs
from pipeledger.engine.evaluation.snapshot import TOLERANCE, Snapshot, critical
from pipeledger.engine.evaluation.timeline import Year
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work
from pipeledger.network.geometry import geometry_of
from pipeledger.network.model import LinkKind, NodeKind
from pipeledger.store.events import NetworkRecorded, StateSolved, WorkBuilt, YearAssessed
from pipeledger.store.terms import Action


def network_event(problem: Problem) -> NetworkRecorded:
    network, geometry = problem.network, geometry_of(problem.network)
    node_kinds = [kind.name.lower() for kind in NodeKind]
    sized = (network.link_kind != LinkKind.PUMP) & ~problem.assets.is_new
    return NetworkRecorded(
        nodes=network.node_ids,
        node_kinds=[node_kinds[kind] for kind in network.node_kind.tolist()],
        links=network.link_ids,
        link_kinds=np.where(
            network.is_pipe, "pipe", np.where(network.link_kind == LinkKind.PUMP, "pump", "valve")
        ).tolist(),
        roles=[problem.assets.role(link) for link in range(len(network.link_ids))],
        vertices={network.link_ids[link]: points for link, points in geometry.vertices.items()},
        schematic=geometry.schematic,
        series={
            "x": geometry.xy[:, 0],
            "y": geometry.xy[:, 1],
            "elevation": network.elevation,
            "start": network.start,
            "end": network.end,
            "length": network.length,
            "diameter": np.where(sized, network.diameter_mm, np.nan),
            "roughness": np.where(sized & network.is_pipe, network.roughness, np.nan),
        },
    )


def work_event(problem: Problem, work: Work, earlier: list[Work]) -> WorkBuilt:
    """`earlier` are the same pipe's works of earlier years."""
    laid = [other.diameter_mm for other in earlier if other.action in ("new", "replace")]
    old = (
        None
        if work.action in (Action.NEW, Action.OMIT)
        else laid[-1]
        if laid
        else float(problem.network.diameter_mm[work.pipe])
    )
    year = problem.start_year + work.t
    return WorkBuilt(
        year=year,
        work=work.record(problem.network, problem.start_year),
        present_value=work.cost * float(problem.future.discount[work.t]),
        order_year=year - problem.future.spec_at(work.t).horizon.lead_time,
        old_diameter_mm=old,
    )


def state_series(state: Snapshot) -> dict[str, Floats]:
    network, solution, pipework = state.network, state.solution, state.pipework
    least = np.full(len(network.node_ids), np.nan)
    least[state.limits.low_nodes] = state.limits.low
    diameter_mm, roughness = pipework.narrowest()
    there = ~pipework.absent
    shut = solution.closed & (pipework.parallel_mm == 0)
    series = {
        "pressure": np.where(solution.cut_off, np.nan, state.pressure),
        "min_pressure": least,
        "demand": 1000 * state.demand,
        "flow": np.where(shut, 0.0, 1000 * solution.flow),
        "velocity": np.where(shut, 0.0, state.velocity),
        "headloss": np.where(
            shut, np.nan, np.abs(solution.head[network.start] - solution.head[network.end])
        ),
        "diameter": np.where(there & (network.link_kind != LinkKind.PUMP), diameter_mm, np.nan),
        "twin": np.where(pipework.parallel_mm > 0, pipework.parallel_mm, np.nan),
        "roughness": np.where(there & network.is_pipe, roughness, np.nan),
    }
    return {name: np.round(values, 5) for name, values in series.items()}


def state_events(problem: Problem, year: Year) -> list[StateSolved]:
    """One for each condition; of a condition that stands for many, its worst case."""
    worst: dict[str, Snapshot] = {}
    for state in year.states:
        if _badness(state) > _badness(worst.setdefault(state.case.family, state)):
            worst[state.case.family] = state
    return [
        StateSolved(
            year=problem.start_year + year.t,
            condition=s.case.name,
            family=s.case.family,
            time=s.case.time,
            source_head=s.source_head,
            series=state_series(s),
        )
        for s in worst.values()
    ]


def _badness(state: Snapshot) -> tuple[float, float]:
    return state.shortfall, -float(state.low_margins.min(initial=np.inf))


def year_event(problem: Problem, year: Year) -> YearAssessed:
    first, worst = year.states[0], critical(year.states)
    below = {
        int(n)
        for s in year.states
        for n in (*s.limits.low_nodes[s.low_margins < -TOLERANCE], *s.cut_off)
    }
    if worst and worst[0].solution.cut_off[worst[0].limits.low_nodes[worst[1]]]:
        worst = None
    node = int(worst[0].limits.low_nodes[worst[1]]) if worst else 0
    return YearAssessed(
        year=problem.start_year + year.t,
        spending=sum(work.cost for work in year.works),
        length_m=sum(work.length for work in year.works if work.action != Action.OMIT),
        energy=year.energy.cost,
        energy_kwh=year.energy.kwh,
        burst_cost=year.burst_cost,
        expected_bursts=year.expected_bursts,
        discount=float(problem.future.discount[year.t]),
        budget=year.budget if math.isfinite(year.budget) else None,
        demand_lps=round(1000 * float(first.demand.sum()), 5),
        source_head=first.source_head,
        lift=costs.lift_of(problem, first) if first.source_head is not None else None,
        worst_pressure=round(float(worst[0].pressure[node]), 5) if worst else None,
        worst_margin=round(float(worst[0].low_margins[worst[1]]), 5) if worst else None,
        worst_node=problem.network.node_ids[node] if worst else None,
        worst_condition=worst[0].case.name if worst else None,
        nodes_below=len(below),
        resilience=resilience(first),
        failures=year.failures,
    )


def resilience(state: Snapshot) -> float | None:
    """Todini's (2000) index: Σ q(h − h*) / (power put in by sources and pumps − Σ q·h*), h* being the least head."""
    network, solution = state.network, state.solution
    required = network.elevation.copy()
    required[state.limits.low_nodes] += state.limits.low
    nodes = len(required)
    inflow = np.bincount(network.end, solution.flow, nodes) - np.bincount(
        network.start, solution.flow, nodes
    )
    drawn = np.where(network.is_junction, inflow, 0.0)
    gain = solution.head[network.end] - solution.head[network.start]
    supplied = (solution.flow * gain)[network.pumps].sum() - (inflow * solution.head)[
        network.sources
    ].sum()
    available = supplied - drawn @ required
    return (
        round(float(drawn @ (solution.head - required) / available), 6)
        if available > 1e-9
        else None
    )
