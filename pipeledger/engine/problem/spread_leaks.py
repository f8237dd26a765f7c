"""Spreading over the pipes, by length, the losses that a study gives as a share or by zone.

Leaks lower the pressure that drives them, so their size is found by running the first year.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.problem.assets import Assets
from pipeledger.engine.problem.cases import LITRES_PER_M3
from pipeledger.engine.problem.leak_reading import laid_length
from pipeledger.engine.problem.leaks import Leaks
from pipeledger.errors import InputError
from pipeledger.measures import METRES_PER_KM
from pipeledger.network.flows import Flows
from pipeledger.network.model import Network
from pipeledger.network.outflows import at_junctions
from pipeledger.scenarios.materials import DEFAULT
from pipeledger.scenarios.study import Study

_MOST_RUNS = 25
_WITHIN_SHARE = 1e-3
_NEAR_ENOUGH_SHARE = 0.02  # where tanks and controls keep the losses from settling
_MOST_GROWTH_IN_A_STEP = 3.0
_LEAST = 1e-12
_PER_KM_IN_LITRES = METRES_PER_KM * LITRES_PER_M3


def with_spread(
    leaks: Leaks, study: Study, network: Network, assets: Assets, run: Callable[[Leaks], Flows]
) -> Leaks:
    """A zone with a flow of its own loses that, and the other pipes make up the `share`.

    Raises `InputError` if no leaks can give those losses.
    """
    keys = study.spec.leakage
    names = list(keys.per_km or [*keys.zones, *([DEFAULT] if keys.share else [])])
    if not names:
        return leaks
    zone_of = np.array([zone if zone in names else DEFAULT for zone in assets.zones])[assets.zone]
    groups = np.array([zone_of == name for name in names], dtype=float)
    ends = np.column_stack([network.start, network.end])
    metres = at_junctions(network, np.repeat(laid_length(network, assets)[:, None] / 2, 2, axis=1))
    metres_at = np.bincount(ends.ravel(), metres.ravel(), len(network.node_ids))

    def spread_at(per_metre: Floats) -> Leaks:
        per_km = dict(zip(names, (per_metre * _PER_KM_IN_LITRES).tolist(), strict=True))
        return replace(leaks, spread=metres * (per_metre @ groups)[ends], per_km=per_km)

    if keys.per_km:
        return spread_at(np.array(list(keys.per_km.values())) / _PER_KM_IN_LITRES)
    per_metre = np.zeros(len(groups))
    for _ in range(_MOST_RUNS):
        trial = spread_at(per_metre)
        flows = run(trial)
        lost = groups @ flows.mean(flows.lost)
        wanted = _wanted(study, flows)
        is_met = np.abs(lost - wanted) <= _WITHIN_SHARE * wanted
        if (is_met | ((lost > wanted) & (per_metre == 0))).all():
            break
        per_unit = groups @ (metres_at * flows.mean(flows.leaking.per_coefficient(flows.pressure)))
        step = (wanted - lost) / np.maximum(per_unit, _LEAST) * (per_unit > 0)
        most = np.where(per_metre > 0, _MOST_GROWTH_IN_A_STEP * per_metre, np.inf)
        per_metre = np.clip(per_metre + step, 0.0, most)
    _check_losses(study, lost, wanted)
    return trial


def _wanted(study: Study, flows: Flows) -> Floats:
    """Each group's losses, in m³/s."""
    keys = study.spec.leakage
    by_zone = [flow / LITRES_PER_M3 for flow in keys.zones.values()]
    if not keys.share:
        return np.array(by_zone)
    delivered = float(flows.mean(flows.delivered).sum())
    return np.array([*by_zone, delivered * keys.share / (1 - keys.share) - sum(by_zone)])


def _check_losses(study: Study, lost: Floats, wanted: Floats) -> None:
    flow = study.spec.results.unit_system.flow
    keys = [*(("zones", name) for name in study.spec.leakage.zones), ("share",)]
    for key, found, asked in zip(keys, LITRES_PER_M3 * lost, LITRES_PER_M3 * wanted, strict=False):
        if abs(found - asked) <= _NEAR_ENOUGH_SHARE * abs(asked):
            continue
        if found > asked:
            more = flow.text(found - asked, ",.1f")
            fault = f"the other leaks that are given lose {more} more than this already. Raise it."
        else:
            most = flow.text(found, ",.1f")
            fault = (
                f"the network has too little pressure to lose {flow.text(asked, ',.1f')}: "
                f"{most} is the most that was found. Lower this, or check the model."
            )
        raise InputError.at(study.place("leakage", *key), fault)
