"""The measures of service, each from 0 to 1, and how much of it a solved case lacks."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools, Floats
from pipeledger.engine.evaluation.extended_period import ExtendedPeriodResult
from pipeledger.engine.evaluation.snapshot import AIM, Snapshot
from pipeledger.engine.problem.limits import TOLERANCE
from pipeledger.engine.problem.problem import Problem
from pipeledger.network.flows import Flows
from pipeledger.scenarios.programme_keys import ServiceMeasure

# Service that lacks is counted in thousandths of a year's, so that one place is more than noise.
WHOLE_SERVICE = 1000.0
_LEAST_WEIGHT = 1e-3  # a limit that is no part of service is still met where money is left
_CUSTOMERS_PER_TANK = 20  # that a tank which fails counts as
# Where supply is short, as shares of the service: a pump that is misused, and a run that does not
# always balance. No gain in supply should seem worth the first.
_SHARE_FOR_A_PUMP = 0.5
_SHARE_IF_UNSETTLED = 0.002


class ServiceMeasures(NamedTuple):
    """A year's shares. The first is of the hydrants that have their flow, and the second of the
    customers that never lack pressure. The rest are of its first ordinary case.

    They are of the demand that is taken, and of the customers' time with any pressure.
    `equity` is 1 less the mean deviation of each customer's share, over its mean. `lost` is what
    emitters and leaks take of the supply.
    """

    fire_cover: float | None
    at_pressure: float
    delivered: float
    hours_served: float
    equity: float
    lost: float


def measures_of(problem: Problem, states: Sequence[Snapshot]) -> ServiceMeasures:
    """From all of a year's cases. A fire counts for the cover, and not for the pressure."""
    fires = [state for state in states if state.case.hydrant is not None]
    customers = np.zeros(len(states[0].network.node_ids), dtype=bool)
    lacking = customers.copy()
    for state in (state for state in states if state.case.hydrant is None):
        customers[state.limits.served_nodes] = True
        is_short = unexcused_margins(problem, state) < -TOLERANCE
        lacking[state.limits.low_nodes[is_short if state.is_solved else state.limits.is_served]] = (
            True
        )
        lacking[state.cut_off] = True
    has_flow = [spare_pressure(problem, fire) >= -TOLERANCE for fire in fires]
    return ServiceMeasures(
        float(np.mean(has_flow)) if fires else None,
        1 - float(lacking.sum() / max(customers.sum(), 1)),
        *measures_of_supply(next((one for one in states if one.case.is_ordinary), states[0])),
    )


def shares_taken(flows: Flows) -> tuple[Bools, Floats]:
    """Which nodes are customers, and the share of its demand that each of those takes."""
    wanted = flows.mean(flows.wanted)
    is_customer = wanted > 0
    return is_customer, flows.mean(flows.taken)[is_customer] / wanted[is_customer]


def measures_of_supply(state: Snapshot) -> tuple[float, float, float, float]:
    """`delivered`, `hours_served`, `equity` and `lost`, in one case."""
    flows = state.flows
    is_customer, shares = shares_taken(flows)
    if not is_customer.any():
        return 1.0, 1.0, 1.0, 0.0
    taken = float(flows.mean(flows.taken).sum())
    supplied = float(flows.supplied.sum())
    equity = 1 - np.abs(shares - shares.mean()).mean() / shares.mean() if shares.any() else 0.0
    return (
        taken / float(flows.mean(flows.wanted).sum()),
        float(flows.mean(flows.pressure > 0)[is_customer].mean()),
        max(float(equity), 0.0),
        max(1 - taken / supplied, 0.0)
        if state.network.pressure_dependent and supplied > 0
        else 0.0,
    )


def unexcused_margins(problem: Problem, state: Snapshot) -> Floats:
    """The `served_margins`, as if no place were let off for failing today."""
    if not state.limits.is_as_today:
        return state.served_margins
    allowed_less = problem.limits(state.t, state.case).low - state.limits.low
    return state.served_margins - np.where(state.limits.is_served, allowed_less, 0.0)


def spare_pressure(problem: Problem, fire: Snapshot) -> float:
    """The least pressure above the residual during a fire, or minus infinity with no water."""
    if not fire.is_solved or len(fire.cut_off):
        return -np.inf
    return float(unexcused_margins(problem, fire).min())


def share_served(problem: Problem, t: int, lacking: float) -> float:
    """The weighted mean of a year's measures, from the sum of what its cases leave `unserved`."""
    weight_of = problem.future.spec_at(t).service.weight_of
    weights = weight_of("at_pressure") + weight_of("delivered")
    weights += weight_of("fire_cover") if problem.assets_at(t).hydrants else 0.0
    weights += weight_of("hours_served") + weight_of("equity") if problem.demand_law(t) else 0.0
    return max(1 - lacking / (WHOLE_SERVICE * weights), 0.0) if weights else 1.0


def unserved(problem: Problem, state: Snapshot) -> float:
    """The weighted service that one case lacks. It is above 0 only if the case fails.

    Only a place that is brought within its limit counts, and no gain short of that. A limit that is
    no measure of service, such as a velocity, weighs as much as a customer for each of its places.
    """
    if not state.shortfall:
        return 0.0
    own = problem.in_future(state.case.future)
    weight_of = own.future.spec_at(state.t).service.weight_of
    if state.case.hydrant is not None:
        return unserved_by_hydrant(own, state.t)
    if not state.is_solved:
        return WHOLE_SERVICE * _CUSTOMERS_PER_TANK
    limits = state.limits
    fails = state.margins < -AIM
    is_short = fails[: len(limits.is_served)] & limits.is_served
    short = int(is_short.sum())
    tanks = int(fails[state.service_row_count :].sum())
    others = int(fails.sum()) - short - tanks + _CUSTOMERS_PER_TANK * tanks
    if not fails.any() and not len(state.cut_off):
        others = 1  # what fails has no margin, as a pump that starts too often
    lacking = len(np.union1d(limits.low_nodes[is_short], state.cut_off))
    places = max(weight_of("at_pressure"), _LEAST_WEIGHT) * lacking + others
    share = places / max(len(limits.served_nodes), 1)
    if state.loading.law:
        return WHOLE_SERVICE * (share + _lack_of_supply(state, weight_of))
    demand = np.maximum(state.demand, 0.0)
    undelivered = demand[state.cut_off].sum() / demand.sum() if len(state.cut_off) else 0.0
    return WHOLE_SERVICE * float(share + weight_of("delivered") * undelivered)


def _lack_of_supply(state: Snapshot, weight_of: Callable[[ServiceMeasure], float]) -> float:
    """Where demand is pressure-driven, every litre and every hour counts."""
    delivered, hours_served, equity, _ = measures_of_supply(state)
    lack = weight_of("delivered") * (1 - delivered) + weight_of("equity") * (1 - equity)
    lack += weight_of("hours_served") * (1 - hours_served)
    lack += _SHARE_FOR_A_PUMP * int((state.margins[state.pump_rows] < -AIM).sum())
    if isinstance(state, ExtendedPeriodResult):
        lack += _SHARE_FOR_A_PUMP * state.starts_too_often
        lack += _SHARE_IF_UNSETTLED * bool(state.trace.unsettled)
        lack += float(state.flows.weights[state.trace.unbalanced].sum())
    return lack


def unserved_by_hydrant(problem: Problem, t: int) -> float:
    """What one hydrant that lacks its flow takes from a year's service."""
    weight = max(problem.future.spec_at(t).service.weight_of("fire_cover"), _LEAST_WEIGHT)
    return WHOLE_SERVICE * weight / max(len(problem.assets_at(t).hydrants), 1)
