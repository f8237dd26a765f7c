"""A sample table of equipment, in sizes and units that suit the network's own demand and pumps."""

import itertools
import math
from typing import NamedTuple

import pandas as pd

from pipeledger.engine.problem.cases import LITRES_PER_M3
from pipeledger.measures import METRIC, US, UnitSystem
from pipeledger.network.model import DAY, Network
from pipeledger.scenarios.equipment import USUAL_EFFICIENCY
from pipeledger.scenarios.pump_curves import greatest_power_kw

# Pumps give these shares of the peak demand, at these heads. Tanks hold these shares of a day's.
_FLOW_SHARES = (0.05, 0.25, 1.0)
_HEADS_M = (20, 50)
_VOLUME_SHARES = (0.05, 0.15, 0.4)
_LEAST_FLOW_LPS = 2.0
_LEAST_VOLUME_M3 = 50.0
_MOST_OWN_PUMPS = 6
_VALVE_SIZES = {METRIC.name: (80, 150, 300), US.name: (3, 6, 12)}
_GENERATORS_KW = (50, 200, 800)
_US_TITLES = {"volume_m3": "volume_gal", "curve": "curve_gpm_ft", "diameter_mm": "diameter_in"}


class _Row(NamedTuple):
    """Its sizes are in the table's own units."""

    name: str
    kind: str
    cost: int
    volume_m3: int | None = None
    curve: str | None = None
    efficiency: float | None = None
    power_kw: int | None = None
    diameter_mm: int | None = None


def sample_equipment(network: Network) -> pd.DataFrame:
    """At made-up prices. A pump's curve is its one duty point, as in EPANET."""
    units = METRIC if network.units.metric else US
    peak_m3s = max(network.total_demand_at(network.peak_time), 0.0)
    flows = (max(share * peak_m3s * LITRES_PER_M3, _LEAST_FLOW_LPS) for share in _FLOW_SHARES)
    duties = {
        (_rounded(units.flow.of(flow)), _rounded(units.length.of(head)))
        for flow, head in (*itertools.product(flows, _HEADS_M), *_own_duties(network))
    }
    volumes = {
        round(_rounded(units.volume.of(max(share * peak_m3s * DAY, _LEAST_VOLUME_M3))))
        for share in _VOLUME_SHARES
    }
    rows = [
        *(_pump(flow, head, units) for flow, head in sorted(duties)),
        *(_tank(volume, units) for volume in sorted(volumes)),
        *(_valve(size, units) for size in _VALVE_SIZES[units.name]),
        *map(_generator, _GENERATORS_KW),
    ]
    table = pd.DataFrame(rows, columns=list(_Row._fields), dtype=object)
    return table if units.is_metric else table.rename(columns=_US_TITLES)


def _own_duties(network: Network) -> list[tuple[float, float]]:
    """The middle point of each of a few of the network's pump curves."""
    middles = (curve[len(curve) // 2] for curve in network.pump_curves.values())
    duties = {(LITRES_PER_M3 * flow, head) for flow, head in middles if flow > 0 and head > 0}
    return sorted(duties)[-_MOST_OWN_PUMPS:]


def _pump(flow: float, head: float, units: UnitSystem) -> _Row:
    duty = (flow * units.flow.size, head * units.length.size)
    power_kw = math.ceil(greatest_power_kw((duty,), USUAL_EFFICIENCY))
    return _Row(
        name=f"pump {flow:.10g}-{head:.10g}",
        kind="pump",
        cost=round(_rounded(40_000 + 9_000 * power_kw**0.8)),
        curve=f"{flow:.10g}:{head:.10g}",
        efficiency=USUAL_EFFICIENCY,
        power_kw=power_kw,
    )


def _tank(volume: int, units: UnitSystem) -> _Row:
    cost = round(_rounded(3_000 * (volume * units.volume.size) ** 0.75))
    return _Row(f"tank {volume}", "tank", cost, volume_m3=volume)


def _valve(size: int, units: UnitSystem) -> _Row:
    cost = round(10_000 + 100 * size * units.diameter.size)
    return _Row(f"valve {size}", "valve", cost, diameter_mm=size)


def _generator(power_kw: int) -> _Row:
    return _Row(f"generator {power_kw}", "generator", 20_000 + 400 * power_kw, power_kw=power_kw)


def _rounded(size: float) -> float:
    return float(f"{size:.2g}")
