"""Bringing an open EPANET project up to date, by sending only what differs from the last time."""

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.network.editor import format_number
from pipeledger.network.model import DemandLaw, LinkKind, Network
from pipeledger.network.state import Loading, Pipework
from pipeledger.network.toolkit import EngineError, Link, Node, Option, Project, Time

# EPANET will not close a pipe that has a check valve, so it is pinched to this diameter instead.
_SHUT_CHECK_VALVE_MM = 0.05
# A parallel main that is not laid is closed, but EPANET still wants a diameter for it.
_UNLAID_PARALLEL_MM = 100.0
# When over this share of the roughnesses change, as when the pipes age, one call sets them all.
_BULK_UPDATE_SHARE = 0.25
_CONSTANT_PATTERN = "flat"
# A tank that is this near to full or empty, in the file's unit of length, is so.
_AT_BRIM_WITHIN = 1e-6


class LinkUpdater:
    """Keeps the project's pipes the same as a `Pipework`.

    It adds a link to the project for each pipe in `parallel_pipes`, after the network's own, which
    is open only while that pipe has a parallel main.
    """

    def __init__(self, project: Project, network: Network, parallel_pipes: Ints) -> None:
        self._project = project
        self._network = network
        self._parallel_pipes = parallel_pipes
        self._link_count = len(network.link_ids)
        self.has_check_valve = network.link_kind == LinkKind.CHECK_VALVE_PIPE
        self._with_minor_loss = np.flatnonzero(network.is_pipe & (network.minor_loss > 0))

        # These cover the added links too.
        total = self._link_count + len(parallel_pipes)
        self._is_parallel = np.arange(total) >= self._link_count
        self._is_pipe = self._is_parallel.copy()
        self._is_pipe[: self._link_count] = network.is_pipe
        # NaN differs from everything, so the first update sends every value.
        self._sent = {
            quantity: np.full(total, np.nan)
            for quantity in (Link.INITIAL_STATUS, Link.DIAMETER, Link.ROUGHNESS, Link.LENGTH)
        }

        for pipe in parallel_pipes.tolist():
            start_alias = f"n{network.start[pipe] + 1}"
            end_alias = f"n{network.end[pipe] + 1}"
            project.call("addlink", f"t{pipe}", LinkKind.PIPE, start_alias, end_alias)

    def update(
        self, pipework: Pipework, length_factor: Floats, shut: list[int], isolated: tuple[int, ...]
    ) -> bool:
        """Send the pipes' dimensions, and say whether any parallel main was opened or closed."""
        network = self._network
        diameter_mm = self._pinch_check_valves(pipework.diameter_mm, shut)
        roughness = pipework.roughness
        length = network.length * length_factor
        status_changed = False

        pipes = self._parallel_pipes
        if len(pipes):
            laid = pipework.parallel_mm[pipes] > 0
            parallel_mm = np.where(laid, pipework.parallel_mm[pipes], _UNLAID_PARALLEL_MM)
            parallel_length = (network.length * pipework.length_factor)[pipes]
            diameter_mm = np.concatenate([diameter_mm, parallel_mm])
            roughness = np.concatenate([roughness, pipework.parallel_roughness[pipes]])
            length = np.concatenate([length, parallel_length])
            is_open = laid & ~np.isin(pipes, isolated) if isolated else laid
            status = np.concatenate([np.zeros(self._link_count), is_open])
            status_changed = self._send(Link.INITIAL_STATUS, status, 1.0, self._is_parallel)

        units = network.units
        if self._send(Link.DIAMETER, diameter_mm, units.diameter, self._is_pipe):
            self._restore_minor_losses()
        self._send(Link.ROUGHNESS, roughness, units.roughness, self._is_pipe)
        self._send(Link.LENGTH, length, units.length, self._is_pipe)
        return status_changed

    def parallel_is_open(self) -> Bools:
        """For each of `parallel_pipes`, whether its parallel main was open at the last update."""
        return self._sent[Link.INITIAL_STATUS][self._link_count :] == 1

    def _pinch_check_valves(self, diameter_mm: Floats, shut: list[int]) -> Floats:
        pinched = [link for link in shut if self.has_check_valve[link]]
        if pinched:
            diameter_mm = diameter_mm.copy()
            diameter_mm[pinched] = _SHUT_CHECK_VALVE_MM
        return diameter_mm

    def _restore_minor_losses(self) -> None:
        """EPANET rescales these with each new diameter, and the rounding would build up."""
        pipes = self._with_minor_loss
        if len(pipes):
            coefficients = self._network.minor_loss[pipes]
            self._project.set_links(Link.MINOR_LOSS, (pipes + 1).tolist(), coefficients.tolist())

    def _send(self, quantity: Link, values: Floats, unit: float, among: Bools) -> bool:
        """Send, in the file's unit, the values that changed among some links; true if any did."""
        changed = np.flatnonzero((values != self._sent[quantity]) & among)
        if not len(changed):
            return False
        if quantity == Link.ROUGHNESS and len(changed) > _BULK_UPDATE_SHARE * len(values):
            self._project.set_every_link(quantity, (values / unit).tolist())
        else:
            indices = (changed + 1).tolist()
            self._project.set_links(quantity, indices, (values[changed] / unit).tolist())
        self._sent[quantity] = values.copy()
        return True


class DemandUpdater:
    """Keeps the project's demands, and its time in the patterns, the same as a `Loading`."""

    def __init__(self, project: Project, network: Network) -> None:
        self._project = project
        self._network = network
        self._sent_base = network.demands.base
        self._sent_loading: Loading | None = None
        self._multiplier = network.demands.multiplier
        # By node, the demand category that was added to hold its extra flow.
        self._extra_slots: dict[int, int] = {}
        project.call("addpattern", _CONSTANT_PATTERN)
        self._sent_law = network.demand_law if network.pressure_driven else None
        self._send_law(None)

    def update(self, loading: Loading) -> None:
        """Send a loading, unless it is the very object that was sent last."""
        if loading is self._sent_loading:
            return
        network = self._network
        demands = network.demands
        if self._sent_loading is not None and loading.differs_in_extra_only(self._sent_loading):
            self._send_extra_demands(loading.extra, self._multiplier)
            self._sent_loading = loading
            return
        # Growth that all nodes share goes into the one multiplier, and needs no call for each.
        common_scale = float(loading.scale.max()) or 1.0
        multiplier = self._multiplier = demands.multiplier * common_scale
        base = demands.base * (loading.category_scale(network) / common_scale)
        self._send_law(loading.law)
        self._send_base_demands(base)
        self._send_extra_demands(loading.extra, multiplier)
        self._project.call("setoption", Option.DEMAND_MULTIPLIER, multiplier)
        self._project.call("settimeparam", Time.PATTERN_START, network.pattern_start + loading.time)
        self._sent_base = base
        self._sent_loading = loading

    def _send_law(self, law: DemandLaw | None) -> None:
        if law != self._sent_law:
            none_at, full_at, exponent = law or self._network.demand_law
            unit = self._network.pressure_unit
            is_driven = int(law is not None)
            self._project.call(
                "setdemandmodel", is_driven, none_at / unit, full_at / unit, exponent
            )
            self._sent_law = law

    def _send_base_demands(self, base: Floats) -> None:
        demands = self._network.demands
        unit = self._network.units.flow
        for i in np.flatnonzero(base != self._sent_base).tolist():
            index = int(demands.node[i]) + 1
            self._project.call("setbasedemand", index, int(demands.slot[i]), base[i] / unit)

    def _send_extra_demands(self, extra: dict[int, float], multiplier: float) -> None:
        """Set the extra flows, net of the multiplier, and clear those of the last loading."""
        project = self._project
        for node in [node for node in extra if node not in self._extra_slots]:
            project.call("adddemand", node + 1, 0.0, _CONSTANT_PATTERN, "")
            self._extra_slots[node] = project.call("getnumdemands", node + 1)
        stale = () if self._sent_loading is None else self._sent_loading.extra
        for node in {*stale, *extra}:
            flow = extra.get(node, 0.0) / multiplier / self._network.units.flow
            project.call("setbasedemand", node + 1, self._extra_slots[node], flow)


def send_levels(project: Project, network: Network, levels: Floats) -> None:
    """Have the tanks start at these levels, in m. The project then no longer has the file's."""
    for tank, level in zip(network.tanks.tolist(), file_levels(network, levels), strict=True):
        try:
            project.call("setnodevalue", tank + 1, Node.FIRST_LEVEL, level)
        except EngineError:
            # The file gives this tank's brim or floor to more digits than can be read back.
            lowest = project.call("getnodevalue", tank + 1, Node.MIN_LEVEL)
            inwards = _AT_BRIM_WITHIN if level <= lowest + _AT_BRIM_WITHIN else -_AT_BRIM_WITHIN
            project.call("setnodevalue", tank + 1, Node.FIRST_LEVEL, level + inwards)


def file_levels(network: Network, levels: Floats) -> list[float]:
    """Levels in the file's unit. A full or empty tank gets the file's very number for that.

    EPANET would let a tank that is a hair short of it overflow, or deliver, for a whole step.
    """
    unit = network.units.length
    lowest = network.tank_levels.lowest / unit
    highest = network.tank_levels.highest / unit
    levels = levels / unit
    levels = np.where(levels < lowest + _AT_BRIM_WITHIN, lowest, levels)
    levels = np.where(levels > highest - _AT_BRIM_WITHIN, highest, levels)
    return [float(format_number(level)) for level in levels.tolist()]
