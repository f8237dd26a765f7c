"""Tank levels and pump duty through a run, as events."""

from collections.abc import Iterator

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.evaluation.run_state import RunState
from pipeledger.engine.problem.cases import LITRES_PER_M3
from pipeledger.network.trace import Trace
from pipeledger.store.events import PumpsTraced, TanksTraced

_DECIMALS_RECORDED = 4
_LEAST_DEPTH_M = 1e-9  # a tank may be given no working depth at all


def trace_events(year: int, run: RunState) -> Iterator[TanksTraced | PumpsTraced]:
    """One for the tanks and one for the pumps, of a network that has them."""
    if len(run.network.tanks):
        yield TanksTraced(year=year, condition=run.case.name, series=_tank_series(run.trace))
    if len(run.network.pumps):
        yield PumpsTraced(year=year, condition=run.case.name, series=_pump_series(run.trace))


def _tank_series(trace: Trace) -> dict[str, Floats]:
    network = trace.readout.network
    _, lowest, highest = network.tank_levels
    return _flattened(
        time=trace.times[:, None],
        node=network.tanks,
        level=trace.levels,
        share=(trace.levels - lowest) / np.maximum(highest - lowest, _LEAST_DEPTH_M),
        inflow=LITRES_PER_M3 * trace.inflow(network.tanks),
    )


def _pump_series(trace: Trace) -> dict[str, Floats]:
    network = trace.readout.network
    pumps = network.pumps
    flow = trace.flow[:, pumps]
    lift = trace.head[:, network.end[pumps]] - trace.head[:, network.start[pumps]]
    return _flattened(
        time=trace.times[:, None],
        seconds=trace.seconds[:, None],
        link=pumps,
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
