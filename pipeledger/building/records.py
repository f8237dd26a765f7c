"""A building and its finished design as the ledger's events. All of it happens in year 0."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pipeledger.building.outcome import CONDITION, Outcome
from pipeledger.building.site import SUPPLY, Site
from pipeledger.building.tree import FROM_SUPPLY, TOLERANCE
from pipeledger.store.events import (
    Alternative,
    Event,
    Failure,
    NetworkRecorded,
    RunFinished,
    SegmentsSized,
    WorkBuilt,
    WorkExplained,
    WorkRecord,
    YearAssessed,
)
from pipeledger.store.terms import Action, Limit

_TABLE_DECIMALS = 6


class _WorstFixture(NamedTuple):
    """Of the fixtures that a pipe feeds, the one with least pressure to spare."""

    margin: float
    node: int


def network_event(site: Site) -> NetworkRecorded:
    """The site as a network in which every route is a new pipe that has no size yet."""
    x, y, elevation = site.xyz.T
    unsized = np.full(site.route_count, np.nan)
    node_kinds = ["fixture" if count else "junction" for count in site.fixtures]
    node_kinds[SUPPLY] = "supply"
    return NetworkRecorded(
        nodes=site.node_ids,
        node_kinds=node_kinds,
        links=site.route_ids,
        link_kinds=["pipe"] * site.route_count,
        roles=["new"] * site.route_count,
        series={
            "x": x,
            "y": y,
            "elevation": elevation,
            "start": site.start,
            "end": site.end,
            "length": site.length,
            "diameter": unsized,
            "roughness": unsized,
        },
    )


def work_record(site: Site, route: int, item: int) -> WorkRecord:
    """The work of laying one item of the catalog along a route."""
    chosen = site.sizes.items[item]
    length = float(site.length[route])
    return WorkRecord(
        year=0,
        pipe=site.route_ids[route],
        action=Action.NEW,
        item=chosen.name,
        length_m=length,
        cost=chosen.cost * length,
        diameter_mm=chosen.diameter_mm,
        roughness=chosen.roughness,
        material=chosen.material,
    )


def final_events(outcome: Outcome, proven_optimal: bool, stopped: str | None) -> Iterator[Event]:
    """What a run ends with: its works, hydraulics, calculation table, reasons and totals."""
    tree = outcome.tree
    cost = tree.cost(outcome.items)
    laid = zip(tree.routes.tolist(), outcome.items.tolist(), strict=True)
    works = [work_record(outcome.site, route, item) for route, item in laid]
    for work in works:
        yield WorkBuilt(year=0, work=work, present_value=work.cost, order_year=0)
    yield outcome.state()
    yield _assessment(outcome, cost)
    yield SegmentsSized(rows=[_table_row(outcome, pipe, work) for pipe, work in enumerate(works)])
    for pipe, worst in enumerate(_worst_fixtures(outcome)):
        yield _explanation(outcome, pipe, worst)
    feasible = not outcome.failures
    yield RunFinished(
        feasible=feasible,
        capital=cost,
        energy=0.0,
        total=cost,
        failures=outcome.failures,
        warnings=list(outcome.warnings()),
        proven_optimal=proven_optimal and feasible,
        stopped=stopped,
    )


def _assessment(outcome: Outcome, cost: float) -> YearAssessed:
    tree = outcome.tree
    worst = int(np.nanargmin(outcome.margin))
    return YearAssessed(
        year=0,
        spending=cost,
        length_m=float(tree.length.sum()),
        demand_lps=float(tree.flow[tree.upstream == FROM_SUPPLY].sum()),
        source_head=outcome.supply_pressure,
        worst_pressure=float(outcome.pressure[worst]),
        worst_margin=float(outcome.margin[worst]),
        worst_node=outcome.site.node_ids[worst],
        worst_condition=CONDITION,
        nodes_below=int((outcome.margin < -TOLERANCE).sum()),
        failures=outcome.failures,
    )


def _table_row(outcome: Outcome, pipe: int, work: WorkRecord) -> dict[str, object]:
    tree = outcome.tree
    node = tree.nodes[pipe]
    node_ids = outcome.site.node_ids
    return {
        "pipe": work.pipe,
        "from_node": node_ids[tree.parent[node]],
        "to_node": node_ids[node],
        "length_m": work.length_m,
        "fixtures": int(tree.fixtures[pipe]),
        "item": work.item,
        "summed_flow_lps": _rounded(tree.summed_flow[pipe]),
        "design_flow_lps": _rounded(tree.flow[pipe]),
        "diameter_mm": _rounded(work.diameter_mm),
        "velocity": _rounded(outcome.velocity[pipe]),
        "loss_m": _rounded(outcome.loss[pipe]),
        "total_loss_m": _rounded(outcome.total_loss[pipe]),
        "pressure": _rounded(outcome.pressure[node]),
        "cost": _rounded(work.cost),
    }


def _rounded(value: float | None) -> float:
    return round(float(value or 0.0), _TABLE_DECIMALS)


def _worst_fixtures(outcome: Outcome) -> list[_WorstFixture]:
    """One for each pipe, found by passing each pipe's worst on to the pipe that feeds it."""
    tree = outcome.tree
    margin = np.where(np.isnan(outcome.margin), np.inf, outcome.margin)
    worst = [_WorstFixture(float(margin[node]), node) for node in tree.nodes.tolist()]
    for pipe in reversed(range(len(worst))):
        upstream = tree.upstream[pipe]
        if upstream != FROM_SUPPLY:
            worst[upstream] = min(worst[upstream], worst[pipe])
    return worst


def _explanation(outcome: Outcome, pipe: int, worst: _WorstFixture) -> WorkExplained:
    tree = outcome.tree
    count = int(tree.fixtures[pipe])
    noun = "fixtures" if count > 1 else "fixture"
    cut_off = Failure(
        year=0, limit=Limit.CUT_OFF, places=[outcome.site.describe(worst.node)], count=count
    )
    return WorkExplained(
        year=0,
        pipe=outcome.pipe_id(pipe),
        without=Alternative(failure=cut_off),
        smaller=_one_size_smaller(outcome, pipe, worst),
        note=(
            f"sized for {tree.flow[pipe]:.2f} L/s, the design flow of {count} {noun} "
            f"with {tree.summed_flow[pipe]:g} L/s in all"
        ),
    )


def _one_size_smaller(outcome: Outcome, pipe: int, worst: _WorstFixture) -> Alternative | None:
    """What the next narrower item would fail, or else what it would cost; None if there is none."""
    sizes = outcome.site.sizes
    item = outcome.items[pipe]
    smaller = int(np.searchsorted(sizes.diameter, sizes.diameter[item])) - 1
    if smaller < 0:
        return None
    failure = _failure_with_item(outcome, pipe, smaller, worst)
    cost_change = (sizes.price[smaller] - sizes.price[item]) * outcome.tree.length[pipe]
    return Alternative(
        item=sizes.items[smaller].name,
        diameter_mm=sizes.items[smaller].diameter_mm,
        failure=failure,
        cost_change=None if failure else cost_change,
    )


def _failure_with_item(
    outcome: Outcome, pipe: int, item: int, worst: _WorstFixture
) -> Failure | None:
    """The first limit that is missed if one pipe alone has another item."""
    tree = outcome.tree
    (velocities,) = outcome.site.sizes.velocity(tree.flow[pipe : pipe + 1])
    excess_velocity = velocities[item] - outcome.rules.max_velocity
    if excess_velocity > 0:
        return Failure(
            year=0,
            limit=Limit.MAX_VELOCITY,
            places=[outcome.pipe_id(pipe)],
            count=1,
            shortfall=excess_velocity,
            unit="m/s",
        )
    shortfall = tree.loss_table[pipe, item] - outcome.loss[pipe] - worst.margin
    if shortfall > TOLERANCE and outcome.rules.supply_pressure is not None:
        return Failure(
            year=0,
            limit=Limit.MIN_PRESSURE,
            places=[outcome.site.describe(worst.node)],
            count=1,
            shortfall=shortfall,
        )
    return None
