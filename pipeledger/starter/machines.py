"""A sample table of equipment, in sizes that suit the network's own demand and pumps."""

import itertools
import math

import pandas as pd

from pipeledger.engine.problem.cases import LITRES_PER_M3
from pipeledger.network.model import DAY, Network
from pipeledger.scenarios.equipment import USUAL_EFFICIENCY
from pipeledger.scenarios.pump_curves import greatest_power_kw

_COLUMNS = ("name", "kind", "cost", "volume_m3", "curve", "efficiency", "power_kw", "diameter_mm")
# Pumps give these shares of the peak demand, at these heads. Tanks hold these shares of a day's.
_FLOW_SHARES = (0.05, 0.25, 1.0)
_HEADS_M = (20, 50)
_VOLUME_SHARES = (0.05, 0.15, 0.4)
_LEAST_FLOW_LPS = 2.0
_LEAST_VOLUME_M3 = 50.0
_MOST_OWN_PUMPS = 6
_VALVES_MM = (80, 150, 300)
_GENERATORS_KW = (50, 200, 800)


def sample_equipment(network: Network) -> pd.DataFrame:
    """At made-up prices. A pump's curve is its one duty point, as in EPANET."""
    peak_m3s = max(network.total_demand_at(network.peak_time), 0.0)
    flows = (max(share * peak_m3s * LITRES_PER_M3, _LEAST_FLOW_LPS) for share in _FLOW_SHARES)
    duties = [*itertools.product(flows, _HEADS_M), *_own_duties(network)]
    volumes = (max(share * peak_m3s * DAY, _LEAST_VOLUME_M3) for share in _VOLUME_SHARES)
    rows = [
        *(_pump(*duty) for duty in sorted({(_rounded(q), _rounded(h)) for q, h in duties})),
        *map(_tank, sorted(set(map(_rounded, volumes)))),
        *map(_valve, _VALVES_MM),
        *map(_generator, _GENERATORS_KW),
    ]
    return pd.DataFrame(rows, columns=list(_COLUMNS), dtype=object)


def _own_duties(network: Network) -> list[tuple[float, float]]:
    """The middle point of each of a few of the network's pump curves."""
    middles = (curve[len(curve) // 2] for curve in network.pump_curves.values())
    duties = {(LITRES_PER_M3 * flow, head) for flow, head in middles if flow > 0 and head > 0}
    return sorted(duties)[-_MOST_OWN_PUMPS:]


def _pump(flow: float, head: float) -> dict[str, object]:
    power_kw = math.ceil(greatest_power_kw(((flow, head),), USUAL_EFFICIENCY))
    return {
        "name": f"pump {flow:.10g}-{head:.10g}",
        "kind": "pump",
        "cost": round(_rounded(40_000 + 9_000 * power_kw**0.8)),
        "curve": f"{flow:.10g}:{head:.10g}",
        "efficiency": USUAL_EFFICIENCY,
        "power_kw": power_kw,
    }


def _tank(volume_m3: float) -> dict[str, object]:
    volume = round(volume_m3)
    cost = round(_rounded(3_000 * volume**0.75))
    return {"name": f"tank {volume}", "kind": "tank", "cost": cost, "volume_m3": volume}


def _valve(diameter_mm: int) -> dict[str, object]:
    cost = 10_000 + 100 * diameter_mm
    return {
        "name": f"valve {diameter_mm}",
        "kind": "valve",
        "cost": cost,
        "diameter_mm": diameter_mm,
    }


def _generator(power_kw: int) -> dict[str, object]:
    cost = 20_000 + 400 * power_kw
    return {
        "name": f"generator {power_kw}",
        "kind": "generator",
        "cost": cost,
        "power_kw": power_kw,
    }


def _rounded(size: float) -> float:
    return float(f"{size:.2g}")
