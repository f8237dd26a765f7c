"""Why a place fails, found by following its water upstream in a solved case."""

from enum import Enum
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools
from pipeledger.engine.evaluation.extended_period import ExtendedPeriodResult
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.evaluation.upstream import SETS_THE_HEAD, way_upstream
from pipeledger.engine.problem.cases import LITRES_PER_M3
from pipeledger.engine.problem.limits import HIGH_PRESSURE_LIMITS, TANK_LIMITS, UNSETTLED
from pipeledger.errors import listed
from pipeledger.measures import UnitSystem
from pipeledger.network.graph import reached_from
from pipeledger.network.model import LinkKind, Network, NodeKind
from pipeledger.network.operation import downstream_of, source_tanks
from pipeledger.scenarios.quantities import moment as moment_in_words
from pipeledger.store.terms import Limit

_NEVER_RESTS = 0.98  # the share of a run for which a pump at its capacity runs
_MOST_FEEDERS_NAMED = 3
# If no water moves faster than this, the demands are missing or in the wrong unit.
STILL_M_S = 0.02


class Blamed(Enum):
    """The kinds of cause, each with the remedy that no pipe can stand in for."""

    HEIGHT = "Raise the source, add a booster, or exempt such nodes."
    PUMP = "It takes more pumping, or other controls."
    VALVE = "Raise the valve's setting, or add another supply."
    TANK = "It takes more supply or storage, or other controls."
    FRICTION = "Allow more actions, larger sizes or more pipes, or relax the limit."
    CLOSED_LINKS = "Open a link, or exempt the nodes."
    HIGH_PRESSURE = "Consider a reducing valve, or pipes.allow_narrower."
    SUCTION = (
        "Allow a wider main or a booster upstream of it, or check its elevation. If it may have "
        "suction, give it a negative min_pressure in the table of nodes."
    )
    RUN_OUT = "It takes a larger pump. If the real curve goes further, extend it in the file."
    STARTS = "It takes levels that are further apart, more storage, or a smaller pump."
    MODEL = "Check the controls and valves in EPANET."
    DEMAND = "Check the demands, and their unit."


class Cause(NamedTuple):
    """Places whose causes have the same `kind` and `culprit` are told together."""

    kind: Blamed
    culprit: str
    text: str


def cause_of(state: Snapshot, limit: str, place: str, units: UnitSystem) -> Cause:
    """Why a place misses a limit in this state."""
    network = state.network
    if limit == Limit.MIN_PRESSURE:
        return _of_low_pressure(state, network.node_number[place], units)
    if limit == Limit.NEGATIVE_PRESSURE:
        return _of_suction(state, network.node_number[place], units)
    if limit == Limit.PUMP_CURVE:
        return Cause(Blamed.RUN_OUT, place, f"pump {place} is asked for more than its curve gives")
    if limit == Limit.MAX_STARTS:
        return Cause(Blamed.STARTS, place, f"the controls of pump {place} start it too often")
    if limit in TANK_LIMITS and isinstance(state, ExtendedPeriodResult):
        return _of_low_tank(state, network.node_number[place], units)
    if limit == Limit.CUT_OFF:
        return _of_no_water(state, network.node_number[place], units)
    if limit == Limit.VALVE_CAPACITY:
        return _valve_at_capacity(network, network.link_number[place], units)
    if limit in HIGH_PRESSURE_LIMITS:
        return Cause(Blamed.HIGH_PRESSURE, "", "pipe sizes do little against high pressure")
    if limit in UNSETTLED:
        return _of_no_balance(state, units)
    return Cause(Blamed.FRICTION, limit, f"{place} is over its limit in the size that it has")


def _of_no_balance(state: Snapshot, units: UnitSystem) -> Cause:
    network = state.network
    if state.velocity[network.is_pipe].max(initial=0.0) < STILL_M_S:
        demand = units.flow.text(LITRES_PER_M3 * float(state.demand.sum()), ".2g")
        text = f"with a demand of {demand} in all, the flows are lost in EPANET's rounding"
        return Cause(Blamed.DEMAND, "", text)
    text = "EPANET does not settle on one state"
    if isinstance(state, ExtendedPeriodResult) and state.trace.unsettled:
        step = min(state.trace.unsettled)
        text += f" at {moment_in_words(int(state.trace.times[step]))}"
        statuses = state.trace.state[max(step - 1, 0) : step + 2, : len(network.link_ids)]
        if switching := np.flatnonzero(np.ptp(statuses, axis=0)).tolist():
            names = [network.link_ids[link] for link in switching]
            text += f", as {listed(names, _MOST_FEEDERS_NAMED)} open or close"
    return Cause(Blamed.MODEL, "", text)


def _of_suction(state: Snapshot, node: int, units: UnitSystem) -> Cause:
    """It has the causes of any low pressure, but neither a booster below nor exemption mends it."""
    cause = _of_low_pressure(state, node, units)
    if cause.kind not in (Blamed.FRICTION, Blamed.HEIGHT):
        return cause
    return Cause(Blamed.SUCTION, "", f"the pressure falls below zero, as {cause.text}")


def _of_low_pressure(state: Snapshot, node: int, units: UnitSystem) -> Cause:
    """The pipes are to blame if the head that feeds them would do. Otherwise what sets it is."""
    network = state.network
    row = int(np.searchsorted(state.limits.low_nodes, node))
    least = float(state.limits.low[row])
    moment = state
    if isinstance(state, ExtendedPeriodResult):
        moment = state.at_step(int(state.steps_of_margins[row]))
    if dry_tank := _dry_tank_above(state, node, units):
        return dry_tank
    head = moment.solution.head
    pipes, origin, setter = way_upstream(moment, node)
    name = network.node_ids[node]
    lossless = head[origin] - network.elevation[node]
    if lossless >= least and pipes:
        losses = np.abs(head[network.start[pipes]] - head[network.end[pipes]])
        worst = network.link_ids[pipes[int(losses.argmax())]]
        text = f"the way to {name} loses {units.length.text(losses.sum())}, most of all in {worst}"
        return Cause(Blamed.FRICTION, "", text)
    tanks = network.tanks[_zone_of(network, node)[network.tanks]]
    if setter is not None and (network.link_kind[setter] != LinkKind.PUMP or not len(tanks)):
        return _of_setter(moment, setter, units)
    if setter is not None:
        # A pump that fills a tank gives whatever head that tank stands at.
        origin = int(tanks[head[tanks].argmax()])

    source = network.node_ids[origin]
    if network.node_kind[origin] == NodeKind.TANK:
        brim = network.tank_levels.highest[np.searchsorted(network.tanks, origin)]
        lossless = network.elevation[origin] + brim - network.elevation[node]
        if lossless >= least:
            return Cause(Blamed.TANK, source, f"tank {source} stands too low then for {name}")
    elif stopped := _stopped_pump_above(moment, node):
        return stopped
    text = (
        f"even with no demand at all, {name} has only {units.pressure.text(lossless)} of the "
        f"{units.pressure.text(least, '.4g')} asked for, as it lies too high for {source}"
    )
    return Cause(Blamed.HEIGHT, "", text)


def _of_setter(moment: Snapshot, link: int, units: UnitSystem) -> Cause:
    network = moment.network
    name = network.link_ids[link]
    if network.link_kind[link] == LinkKind.FCV:
        return _valve_at_capacity(network, link, units)
    if network.link_kind[link] != LinkKind.PUMP:
        return Cause(Blamed.VALVE, name, f"valve {name} holds the pressure down")
    head = moment.solution.head
    flow = units.flow.text(LITRES_PER_M3 * moment.solution.flow[link])
    lift = max(head[network.end[link]] - head[network.start[link]], 0.0)
    text = f"pump {name} is at its capacity, and lifts {flow} by only {units.length.text(lift)}"
    return Cause(Blamed.PUMP, name, text)


def _valve_at_capacity(network: Network, valve: int, units: UnitSystem) -> Cause:
    name = network.link_ids[valve]
    setting = units.flow.text(round(LITRES_PER_M3 * network.flow_setting[valve], 3), ",.5g")
    text = f"demand passes the {setting} that valve {name} lets through"
    return Cause(Blamed.VALVE, name, text)


def _of_no_water(state: Snapshot, node: int, units: UnitSystem) -> Cause:
    moment = state
    if isinstance(state, ExtendedPeriodResult):
        first_step = min(step for step, is_dry in state.pressures.dry.items() if is_dry[node])
        moment = state.at_step(first_step)
    if len(moment.solution.overdrawn):
        return _valve_at_capacity(state.network, int(moment.solution.overdrawn[0]), units)
    closed_links = Cause(Blamed.CLOSED_LINKS, "", "closed links cut those nodes off")
    return _dry_tank_above(state, node, units) or _stopped_pump_above(moment, node) or closed_links


def _dry_tank_above(state: Snapshot, node: int, units: UnitSystem) -> Cause | None:
    """That of a tank in the node's own zone that runs dry."""
    if not isinstance(state, ExtendedPeriodResult):
        return None
    dry = state.network.tanks[state.tanks.ran_dry]
    in_zone = dry[_zone_of(state.network, node)[dry]]
    return _of_low_tank(state, int(in_zone[0]), units) if len(in_zone) else None


def _stopped_pump_above(moment: Snapshot, node: int) -> Cause | None:
    network = moment.network
    for pump in network.pumps[moment.solution.closed[network.pumps]].tolist():
        if downstream_of(network, network.end[[pump]])[node]:
            name = network.link_ids[pump]
            return Cause(Blamed.PUMP, name, f"pump {name} is not running then")
    return None


def _of_low_tank(run: ExtendedPeriodResult, tank: int, units: UnitSystem) -> Cause:
    network = run.network
    name = network.node_ids[tank]
    if tank in source_tanks(network):
        return Cause(Blamed.TANK, name, f"nothing fills tank {name}")
    trace = run.trace
    feeders = np.flatnonzero(_bounds_zones(network) & _zone_of(network, tank)[network.end])
    seconds = np.maximum(trace.seconds, 1)
    mean_flows = np.average(trace.flow[:, feeders], axis=0, weights=seconds)
    largest_first = feeders[np.argsort(-mean_flows, kind="stable")][:_MOST_FEEDERS_NAMED]
    duties = [_duty(run, link, units) for link in largest_first.tolist()]
    reason = "; ".join(duties) or "its source gives too little at the tank's height"
    return Cause(Blamed.TANK, name, f"tank {name} cannot refill: {reason}")


def _duty(run: ExtendedPeriodResult, link: int, units: UnitSystem) -> str:
    network = run.network
    flow = run.trace.flow[:, link]
    seconds = np.maximum(run.trace.seconds, 1)
    share = float(np.average(flow > 0, weights=seconds))
    is_pump = network.link_kind[link] == LinkKind.PUMP
    subject = f"{'pump' if is_pump else 'valve'} {network.link_ids[link]}"
    if link in run.case.closed:
        return f"{subject} is out of service"
    if not share:
        return f"{subject} gives nothing"
    mean = units.flow.text(LITRES_PER_M3 * float(np.average(flow, weights=seconds)) / share)
    if is_pump and share >= _NEVER_RESTS:
        return f"{subject} is at its capacity against this head, giving {mean} without a rest"
    return f"{subject} gives {mean} for {share:.0%} of the time"


def _bounds_zones(network: Network) -> Bools:
    return np.isin(network.link_kind, (LinkKind.PUMP, *SETS_THE_HEAD))


def _zone_of(network: Network, node: int) -> Bools:
    """The nodes that are joined to this one with no pump or regulating valve between."""
    inside = ~_bounds_zones(network)
    start = network.start[inside]
    end = network.end[inside]
    return reached_from(len(network.node_ids), start, end, np.array([node]))
