"""What is drawn from a network in one case of one year."""

from dataclasses import replace

import numpy as np

from pipeledger.arrays import Bools, Floats
from pipeledger.engine.problem.assets import Assets
from pipeledger.engine.problem.cases import (
    LITRES_PER_M3,
    TRICKLE,
    Case,
)
from pipeledger.engine.problem.leak_reading import (
    demand_law_of,
)
from pipeledger.network.model import Network
from pipeledger.network.operation import commands_at
from pipeledger.network.solver import Solver
from pipeledger.network.state import Loading, Pipework
from pipeledger.scenarios.future import Future

# For static pressure a tank stands this far below its brim, where it would shut its own inlet.
_NEARLY_FULL_M = 1e-4


def loading_of(
    network: Network, future: Future, assets: Assets, case: Case, t: int, grown_to: int
) -> Loading:
    """By year t's study, with the demand of the year `grown_to`.

    A development is neither grown nor patterned. An incident's time, levels and statuses are yet
    to be taken from its run.
    """
    spec = future.spec_at(t)
    factor = case.demand_factor

    def scale_by_node(category: str | None = None) -> Floats:
        growth = [future.demand_factor(zone, grown_to, category) for zone in assets.zones]
        return np.asarray(np.array(growth)[assets.zone] * factor)

    extra = dict(case.extra)
    for development in spec.demand.developments:
        node = network.node_number.get(development.node)
        if development.year <= future.start_year + grown_to and node is not None:
            extra[node] = extra.get(node, 0.0) + development.flow / LITRES_PER_M3 * factor

    demands = network.demands
    own_scale = np.full(len(demands.node), np.nan)
    if not spec.demand.grow_inflows and not case.static:
        own_scale[demands.is_inflow] = 1.0
    for category, positions in assets.categories.items():
        own_scale[positions] = scale_by_node(category)[demands.node[positions]]
    return Loading(
        time=case.time,
        scale=scale_by_node(),
        extra=extra,
        closed=case.closed,
        isolated=case.isolated,
        running=case.running,
        own_scale=own_scale,
        levels=_first_levels(network, case),
        commands={} if case.during else commands_at(network, case.time),
        # A fire must have its whole flow, or it would seem to hold for going without.
        law=None if case.extra or case.static else demand_law_of(spec, network),
    )


def with_fire(background: Loading, hydrant: int, flow: float) -> Loading:
    """With a hydrant's whole flow on top."""
    extra = background.extra | {hydrant: background.extra.get(hydrant, 0.0) + flow}
    return replace(background, extra=extra, law=None)


def discharging(network: Network, assets: Assets, new_diameter_mm: float) -> Bools:
    """The nodes whose emitters count as demand: those that are no leaks, and take no water in."""
    is_demand = network.has_emitter.copy()
    if leaks := assets.leaks:
        is_demand[: len(leaks.law.emitters)] = leaks.law.emitters > 0
    if not is_demand.any():
        return is_demand
    pipework = Pipework.of(network, network.roughness)
    pipework.diameter_mm[assets.is_new] = new_diameter_mm
    no_demand = Loading(network.peak_time, np.full(len(network.node_ids), TRICKLE))
    solution = Solver(network).solve(pipework, no_demand, cold=True)
    return is_demand & (solution.head > network.elevation)


def _first_levels(network: Network, case: Case) -> Floats | None:
    """The tanks' levels, where a case does not take them from the file or from another run."""
    _, lowest, highest = network.tank_levels
    if case.static:
        return highest - _NEARLY_FULL_M
    share = case.condition.tanks_start_at
    return None if share is None else lowest + share * (highest - lowest)
