"""Tank levels and pump duty through a run, as events."""

from collections.abc import Iterator, Mapping

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.evaluation.extended_period import ExtendedPeriodResult
from pipeledger.engine.problem.cases import LITRES_PER_M3
from pipeledger.network.model import Network
from pipeledger.network.trace import Trace
from pipeledger.store.events import PumpsTraced, TanksTraced

_DECIMALS_RECORDED = 4
_LEAST_DEPTH_M = 1e-9  # a tank may be given no working depth at all


def trace_events(
    year: int, run: ExtendedPeriodResult, bare: Network
) -> Iterator[TanksTraced | PumpsTraced]:
    """An event for a run's tanks and one for its pumps, if the network has them.

    Positions are those in the `bare` network, which has no equipment added.
    """
    network = run.network
    if len(network.tanks):
        positions, added = _positions(
            [network.node_ids[i] for i in network.tanks], bare.node_number
        )
        floors = [float(network.elevation[network.node_number[name]]) for name in added]
        series = _tank_series(run.trace, positions)
        yield TanksTraced(
            year=year, condition=run.case.name, added=added, floors=floors, series=series
        )
    if len(network.pumps):
        positions, added = _positions(
            [network.link_ids[i] for i in network.pumps], bare.link_number
        )
        series = _pump_series(run.trace, positions)
        yield PumpsTraced(year=year, condition=run.case.name, added=added, series=series)


def _positions(names: list[str], known: Mapping[str, int]) -> tuple[Ints, list[str]]:
    added = [name for name in names if name not in known]
    return np.array([known[one] if one in known else -1 - added.index(one) for one in names]), added


def _tank_series(trace: Trace, positions: Ints) -> dict[str, Floats]:
    network = trace.readout.network
    _, lowest, highest = network.tank_levels
    return _flattened(
        time=trace.times[:, None],
        node=positions,
        level=trace.levels,
        share=(trace.levels - lowest) / np.maximum(highest - lowest, _LEAST_DEPTH_M),
        inflow=LITRES_PER_M3 * trace.inflow(network.tanks),
    )


def _pump_series(trace: Trace, positions: Ints) -> dict[str, Floats]:
    network = trace.readout.network
    pumps = network.pumps
    flow = trace.flow[:, pumps]
    lift = trace.head[:, network.end[pumps]] - trace.head[:, network.start[pumps]]
    return _flattened(
        time=trace.times[:, None],
        seconds=trace.seconds[:, None],
        link=positions,
        flow=LITRES_PER_M3 * flow,
        lift=np.where(flow > 0, lift, np.nan),
        power=trace.pump_kw,
    )


def _flattened(**by_step_and_asset: Floats | Ints) -> dict[str, Floats]:
    """Each asset's steps follow each other, which compresses well."""
    arrays = np.broadcast_arrays(*by_step_and_asset.values())
    return {
        name: np.round(array.T.ravel().astype(float), _DECIMALS_RECORDED)
        for name, array in zip(by_step_and_asset, arrays, strict=True)
    }
