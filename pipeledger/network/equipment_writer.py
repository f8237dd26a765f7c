"""Writing equipment into a network's own text, so that what is solved is what is exported."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pipeledger.network.controls import CLOSED
from pipeledger.network.editor import InpEditor, format_number
from pipeledger.network.geometry import Geometry, geometry_of
from pipeledger.network.levels import (
    Hours,
    Levels,
    first_command,
    level_controls,
    level_rules,
    partner_levels,
    switch_of,
)
from pipeledger.network.model import LinkKind, Network, NodeKind
from pipeledger.network.operation import usual_flows
from pipeledger.network.patch_operation import command_text, rule_actions, without_speed_pattern
from pipeledger.network.timetable_writer import command_when_on, take_off_controls, write_timetable
from pipeledger.network.timetables import Timetable, followers_of, following

# A new tank is this many times as wide as it is deep, and starts half full.
_WIDTH_OVER_DEPTH = 3.0
# A riser, or a booster's bypass, is as long as this, and a riser takes a day's fill at about 1 m/s.
SHORT_PIPE_M = 10.0
_LEAST_RISER_MM = 150.0
_RISER_MM_PER_ROOT_M3 = 8.0
# What is added at a node is drawn this share of the typical link away from it.
_DRAWN_OFFSET = 0.15
_LITRES_PER_M3 = 1000
_LONGEST_SUFFIX = 12  # characters of an ID

# Columns of a line of [TANKS].
_MIN_LEVEL, _MAX_LEVEL, _DIAMETER, _VOLUME_CURVE = 3, 4, 5, 7
_VALVE_SETTING = 5
_FIRST_PUMP_KEYWORD = 3


class Pump(NamedTuple):
    """`curve` has points of L/s and m."""

    curve: tuple[tuple[float, float], ...]
    efficiency: float


class EquipmentWriter:
    """Collects equipment for a network. Each method gives the ID of what it adds, if anything.

    Added pipes come after the network's own, and added junctions after its own, so that those keep
    their positions. Levels may differ in the tariff's `hours`, and a tank's riser has `roughness`.
    """

    def __init__(self, network: Network, hours: Sequence[Hours], roughness: float) -> None:
        self.network = network
        self._hours = hours
        self._roughness = roughness
        self.editor = InpEditor(network.inp, network.translation)
        self._added_volume: dict[str, float] = defaultdict(float)
        self._added_pumps: dict[str, list[str]] = defaultdict(list)
        self._levels: dict[str, Sequence[Levels]] = {}
        self._statuses: dict[str, bool] = {}
        self._timetables: dict[str, Timetable] = {}
        self.timetables_written: dict[str, Timetable] = {}  # by `text`, for each link
        self._drives: dict[str, float] = {}  # their efficiencies, by pump
        # These lines have been added, and may yet be changed: by pump, its own and its efficiency.
        self._added_lines: dict[str, list[str]] = {}
        self._efficiency_lines: dict[str, list[str]] = {}

    def text(self) -> bytes:
        """The file with all that was asked for. It can be taken only once."""
        for tank, volume_m3 in self._added_volume.items():
            self._widen(tank, volume_m3)
        for link, by_period in self._levels.items():
            if link not in self._timetables:
                self._write_levels(link, by_period)
        for link, is_open in self._statuses.items():
            if link not in self._timetables:
                self._write_status(link, is_open)
        self._write_timetables()
        for pump, efficiency in self._drives.items():
            for name in self._with_those_beside(pump):
                self._lose_in_drive(name, efficiency)
        for pump, added in self._added_pumps.items():
            self._share_controls(pump, added)
        return self.editor.encoded()

    # Tanks

    def enlarge_tank(self, tank: str, volume_m3: float) -> None:
        """Add so much between the tank's least and greatest levels."""
        self._added_volume[tank] += volume_m3

    def new_tank(self, junction: str, volume_m3: float, top_level: float) -> str:
        """A tank whose water can rise to an elevation in m, and the riser to it."""
        editor = self.editor
        depth = new_tank_depth(volume_m3)
        metres = [top_level - depth, depth / 2, 0.0, depth, _WIDTH_OVER_DEPTH * depth]
        tank = editor.new_id(junction, "tank")
        editor.add("TANKS", [tank, *map(self._length_text, metres), "0"])
        self._draw(tank, beside=junction)
        riser_mm = max(_RISER_MM_PER_ROOT_M3 * math.sqrt(volume_m3), _LEAST_RISER_MM)
        riser = editor.new_id(junction, "riser")
        self._add_pipe(riser, (junction, tank), SHORT_PIPE_M, round(riser_mm), self._roughness)
        return tank

    def _widen(self, tank: str, volume_m3: float) -> None:
        editor = self.editor
        line, tokens = self.row("TANKS", tank)
        lowest, highest, diameter = map(float, tokens[_MIN_LEVEL : _DIAMETER + 1])
        added_area = volume_m3 / self.network.units.length**3 / (highest - lowest)
        tokens[_DIAMETER] = format_number(math.sqrt(diameter**2 + 4 / math.pi * added_area))
        curve = "".join(tokens[_VOLUME_CURVE : _VOLUME_CURVE + 1])
        if curve not in ("", "*"):
            tokens[_VOLUME_CURVE] = editor.new_id(curve, "enlarged")
            for _, (name, level, volume, *_) in editor.rows("CURVES"):
                if name == curve:
                    enlarged = float(volume) + added_area * float(level)
                    editor.add("CURVES", [tokens[_VOLUME_CURVE], level, format_number(enlarged)])
        editor.replace(line, tokens)

    # Pumps

    def replace_pump(self, pump: str, new: Pump) -> None:
        """It keeps its ID, its speed and its controls."""
        line, tokens = self.row("PUMPS", pump)
        self.editor.replace(line, self._pump_line(tokens, pump, new))
        for line, tokens in self.editor.rows("ENERGY"):
            if tokens[1:2] == [pump] and _is_efficiency(tokens):
                self.editor.comment_out(line)

    def add_pump(self, beside: str, new: Pump) -> str:
        """It has the ends, the speed and the controls of the other."""
        name = self.editor.new_id(beside, str(len(self._added_pumps[beside]) + 2))
        self._added_pumps[beside].append(name)
        self._added_lines[name] = self._pump_line(self.row("PUMPS", beside)[1], name, new)
        self.editor.add("PUMPS", self._added_lines[name])
        return name

    def add_drive(self, pump: str, efficiency: float) -> None:
        """A timetable may then give speeds to it, and to any pumps that are added beside it."""
        self._drives[pump] = efficiency

    def _with_those_beside(self, link: str) -> list[str]:
        return [link, *self._added_pumps.get(link, ())]

    def _lose_in_drive(self, pump: str, efficiency: float) -> None:
        """EPANET has no drives, so the loss goes into the pump's curve of efficiency."""
        editor = self.editor
        if point := self._efficiency_lines.get(pump):
            point[-1] = format_number(float(point[-1]) * efficiency)
            return
        points = [["1", format_number(100 * self.network.energy.efficiency)]]
        for line, tokens in editor.rows("ENERGY"):
            if tokens[1:2] == [pump] and _is_efficiency(tokens):
                points = [row[1:3] for _, row in editor.rows("CURVES") if row[0] == tokens[3]]
                editor.comment_out(line)
        curve = editor.new_id(pump, "with_drive")
        for flow, percent in points:
            editor.add("CURVES", [curve, flow, format_number(float(percent) * efficiency)])
        editor.add("ENERGY", ["PUMP", pump, "EFFICIENCY", curve])

    def booster(self, pipe: str, new: Pump) -> str:
        """At the end where the pipe's water comes in. A check valve lets water past it."""
        network = self.network
        link = network.link_number[pipe]
        inlet, joint = self._cut_in(pipe, "boosted", at_inlet=True)
        name = self.editor.new_id(pipe, "booster")
        self.editor.add("PUMPS", self._pump_line([name, inlet, joint], name, new))
        self._price_as_dearest_pump(name)
        bypass = self.editor.new_id(pipe, "bypass")
        bore_mm = max(network.diameter_mm[link], _LEAST_RISER_MM)
        self._add_pipe(bypass, (inlet, joint), SHORT_PIPE_M, bore_mm, network.roughness[link], "CV")
        return name

    def _price_as_dearest_pump(self, pump: str) -> None:
        """Where [ENERGY] has prices only by pump, EPANET would let a new one run for nothing."""
        network = self.network
        energy = network.energy
        if energy.global_price or not energy.price.any():
            return
        patterns = network.demands.patterns
        mean_factors = np.array([patterns[pattern].mean() for pattern in energy.pattern])
        dearest = network.link_ids[network.pumps[np.argmax(energy.price * mean_factors)]]
        for _, tokens in self.editor.rows("ENERGY"):
            is_price = "".join(tokens[2:3]).upper().startswith(("PRIC", "PATT"))
            if tokens[0].upper().startswith("PUMP") and tokens[1:2] == [dearest] and is_price:
                self.editor.add("ENERGY", [tokens[0], pump, *tokens[2:]])

    def _pump_line(self, like: list[str], name: str, pump: Pump) -> list[str]:
        """Also writes the pump's curves of head and of efficiency."""
        editor = self.editor
        flows = [
            format_number(flow / _LITRES_PER_M3 / self.network.units.flow) for flow, _ in pump.curve
        ]
        head_curve = editor.new_id(name, "head")
        for flow, (_, head) in zip(flows, pump.curve, strict=True):
            editor.add("CURVES", [head_curve, flow, self._length_text(head)])
        efficiency_curve = editor.new_id(name, "efficiency")
        point = [efficiency_curve, flows[-1], format_number(100 * pump.efficiency)]
        self._efficiency_lines[name] = point
        editor.add("CURVES", point)
        editor.add("ENERGY", ["PUMP", name, "EFFICIENCY", efficiency_curve])

        tokens = [name, *like[1:_FIRST_PUMP_KEYWORD], "HEAD", head_curve]
        settings = like[_FIRST_PUMP_KEYWORD:]
        for keyword, value in zip(settings[::2], settings[1::2], strict=False):
            if keyword.upper().startswith(("SPEE", "PATT")):
                tokens += [keyword, value]
        return tokens

    def _share_controls(self, pump: str, added: list[str]) -> None:
        """Repeat for the added pumps each line that starts, stops or prices the other."""
        editor = self.editor
        for section, column in (("STATUS", 0), ("CONTROLS", 1), ("ENERGY", 1)):
            for _, tokens in editor.rows(section):
                is_efficiency = section == "ENERGY" and _is_efficiency(tokens)
                if tokens[column : column + 1] == [pump] and not is_efficiency:
                    for name in added:
                        editor.add(section, [*tokens[:column], name, *tokens[column + 1 :]])
        for line, tokens in rule_actions(editor):
            for name in added if tokens[2] == pump else ():
                editor.insert_after(line, ["AND", tokens[1], name, *tokens[3:]])

    # Controls

    def set_levels(self, link: str, by_period: Sequence[Levels]) -> None:
        """The first levels hold outside the tariff's hours, and the last in any period beyond them.

        The links that switch together with this one follow it, unless they are given their own.
        """
        network = self.network
        number = network.link_number[link]
        self._levels[link] = by_period
        for partner, levels in partner_levels(network, number, by_period).items():
            self._levels.setdefault(network.link_ids[partner], levels)

    def set_timetable(self, link: str, timetable: Timetable) -> None:
        """It overrides any levels. The links that switch together with this one follow it."""
        network = self.network
        self._timetables[link] = timetable
        for other, is_in_step in followers_of(network, network.link_number[link]).items():
            self._timetables.setdefault(network.link_ids[other], following(timetable, is_in_step))

    def _write_timetables(self) -> None:
        """A pump with no drive is at full speed whenever it is on."""
        network = self.network
        for name, timetable in self._timetables.items():
            link = network.link_number[name]
            names = self._with_those_beside(name)
            for beside in names[1:]:
                self._added_lines[beside][:] = without_speed_pattern(self._added_lines[beside])
            hours = timetable if name in self._drives else following(timetable, True)
            on = command_when_on(self.editor, network, link)
            write_timetable(self.editor, network, link, names, hours, on)
            self.timetables_written |= dict.fromkeys(names, hours)
        if self._timetables:
            take_off_controls(self.editor, self._timetables.keys())

    def _write_levels(self, link: str, by_period: Sequence[Levels]) -> None:
        editor = self.editor
        network = self.network
        hours = self._hours
        switch = switch_of(network, network.link_number[link])
        assert switch is not None, "only such a link is a site"
        tank = network.node_ids[switch.tank]
        for line, tokens in editor.rows("CONTROLS"):
            if tokens[1] == link and tokens[3].upper() == "IF" and tokens[5] == tank:
                editor.comment_out(line)
        links = self._with_those_beside(link)
        if len(set(by_period)) == 1 or not hours:
            for name in links:
                for tokens in level_controls(network, name, switch, by_period[0]):
                    editor.add("CONTROLS", tokens)
            return
        for lines in level_rules(network, links, switch, by_period, hours):
            for tokens in (["RULE", editor.new_id(link, "levels")], *lines):
                editor.add("RULES", tokens)
        # Controls act from the start, but rules only after their first time step.
        command = first_command(network, switch, by_period, hours)
        if command is not None:
            self._start_as(links, command)

    def _start_as(self, links: Sequence[str], command: float) -> None:
        for line, tokens in self.editor.rows("STATUS"):
            if tokens[:-1] == [links[0]]:
                self.editor.comment_out(line)
        for link in links:
            self.editor.add("STATUS", [link, command_text(command)])

    # Valves and mains

    def set_valve(self, valve: str, setting: float) -> None:
        """It holds this pressure in m, or flow in L/s, even if the file has it fixed open."""
        network = self.network
        line, tokens = self.row("VALVES", valve)
        tokens[_VALVE_SETTING] = self._pressure_text(setting)
        if network.link_kind[network.link_number[valve]] == LinkKind.FCV:
            tokens[_VALVE_SETTING] = format_number(setting / _LITRES_PER_M3 / network.units.flow)
        self.editor.replace(line, tokens)
        for line, tokens in self.editor.rows("STATUS"):
            if tokens[0] == valve:
                self.editor.comment_out(line)

    def set_status(self, link: str, is_open: bool) -> None:
        """A valve that is opened holds its setting again, if it has one."""
        self._statuses[link] = is_open

    def _write_status(self, link: str, is_open: bool) -> None:
        network = self.network
        number = network.link_number[link]
        on = command_when_on(self.editor, network, number)
        self._start_as([link], on if is_open else CLOSED)

    def reducing_valve(self, pipe: str, diameter_mm: float, pressure: float) -> str:
        """At the end where the pipe's water goes out, which it holds to a pressure in m."""
        outlet, joint = self._cut_in(pipe, "reduced", at_inlet=False)
        name = self.editor.new_id(pipe, "valve")
        diameter = format_number(diameter_mm / self.network.units.diameter)
        setting = self._pressure_text(pressure)
        self.editor.add("VALVES", [name, joint, outlet, diameter, "PRV", setting, "0"])
        return name

    def new_main(
        self, ends: tuple[str, str], length: float, diameter_mm: float, roughness: float
    ) -> str:
        """A pipe between two nodes, with its length in m."""
        name = self.editor.new_id(ends[0], ends[1][:_LONGEST_SUFFIX].replace(" ", "_"))
        self._add_pipe(name, ends, length, diameter_mm, roughness)
        return name

    def _cut_in(self, pipe: str, suffix: str, at_inlet: bool) -> tuple[str, str]:
        """Move one end of a pipe to a new junction. Gives the node that it left, and that one."""
        network = self.network
        link = network.link_number[pipe]
        inlet, outlet = ends_by_flow(network, link)
        node = inlet if at_inlet else outlet
        # A reservoir's elevation is that of its water, and may be only a pattern's multiplicand.
        is_reservoir = network.node_kind[node] == NodeKind.RESERVOIR
        elevation = network.elevation[inlet + outlet - node if is_reservoir else node]
        joint = self.editor.new_id(pipe, suffix)
        self.editor.add("JUNCTIONS", [joint, self._length_text(elevation), "0"])
        self._draw(joint, beside=network.node_ids[node])
        line, tokens = self.row("PIPES", pipe)
        tokens[1 if node == network.start[link] else 2] = joint
        self.editor.replace(line, tokens)
        return network.node_ids[node], joint

    # Lines

    def _add_pipe(
        self,
        name: str,
        ends: tuple[str, str],
        length: float,
        diameter_mm: float,
        roughness: float,
        status: str = "Open",
    ) -> None:
        units = self.network.units
        numbers = (length / units.length, diameter_mm / units.diameter, roughness / units.roughness)
        self.editor.add("PIPES", [name, *ends, *map(format_number, numbers), "0", status])

    def _draw(self, node: str, beside: str) -> None:
        network = self.network
        xy = self._geometry.xy
        if not self._geometry.schematic:
            typical = np.median(np.hypot(*(xy[network.start] - xy[network.end]).T))
            point = xy[network.node_number[beside]] + _DRAWN_OFFSET * typical
            self.editor.add("COORDINATES", [node, *map(format_number, point)])

    def row(self, section: str, name: str) -> tuple[int, list[str]]:
        """The number of an asset's line in the file, and its words."""
        return next(row for row in self.editor.rows(section) if row.tokens[0] == name)

    def _length_text(self, metres: float) -> str:
        return format_number(metres / self.network.units.length)

    def _pressure_text(self, metres: float) -> str:
        return format_number(metres / self.network.pressure_unit)

    @cached_property
    def _geometry(self) -> Geometry:
        return geometry_of(self.network)


def _is_efficiency(tokens: Sequence[str]) -> bool:
    """Whether a line of [ENERGY] gives a pump's curve of that."""
    return "".join(tokens[2:3]).upper().startswith("EFFI")


def new_tank_depth(volume_m3: float) -> float:
    """The working depth of a new tank, in m."""
    return float((4 * volume_m3 / math.pi / _WIDTH_OVER_DEPTH**2) ** (1 / 3))


def ends_by_flow(network: Network, link: int) -> tuple[int, int]:
    """The node at which a link's water comes in over a day of the file's own run, and the other."""
    ends = int(network.start[link]), int(network.end[link])
    return ends if usual_flows(network)[link] >= 0 else (ends[1], ends[0])
