"""Writing a state of the network back into the user's own text.

Lines that need no change get none.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.network.editor import InpEditor, format_number
from pipeledger.network.emptying_tanks import end_steps_when_empty
from pipeledger.network.geometry import Geometry, geometry_of
from pipeledger.network.grammar import DEMAND_COLUMNS
from pipeledger.network.leaks import write_demand_law, write_leaks
from pipeledger.network.model import Network, NodeKind
from pipeledger.network.operation import running_speeds
from pipeledger.network.patch_operation import (
    close_links,
    end_steps_at,
    hold_tanks,
    run_pumps,
    set_duration,
    set_time_steps,
    start_at,
    stop_outflows,
)
from pipeledger.network.state import Loading, Pipework, Solution
from pipeledger.network.toolkit import Option
from pipeledger.network.units import Units
from pipeledger.network.water_age import ask_for_age

# A line of [PIPES] is: ID, start, end, length, diameter, roughness, minor loss, status.
_LENGTH_COLUMN = 3
_MINOR_LOSS_COLUMN = 6
_STATUS_WORDS = ("OPEN", "CLOSED", "CV")
_OPTION_NAMES = {
    Option.ACCURACY: "Accuracy",
    Option.TRIALS: "Trials",
    Option.DAMP_LIMIT: "DampLimit",
}
# In map units. Keeps distances along a drawn pipe rising where two of its points coincide.
_LEAST_DRAWN_LENGTH = 1e-12


class _Dimensions(NamedTuple):
    """A pipe's numbers, in the order of its line."""

    length: float
    diameter_mm: float
    roughness: float

    def tokens(self, units: Units) -> list[str]:
        return [
            format_number(self.length / units.length),
            format_number(self.diameter_mm / units.diameter),
            format_number(self.roughness / units.roughness),
        ]


class Operation(NamedTuple):
    """How a case is run, beyond what its loading says.

    With `shift`, the loading's time becomes the file's time zero. `seconds` is the length of a run,
    and None leaves the file's. The node `source` is fixed at the head that it has in the solution.
    `held_tanks` and `watertight` are as for a `Solver`. `options` are of EPANET's solver, in
    place of the file's own. A step must end at each of the `step_ends`, in seconds into the run.
    `with_age`, the run finds the age of the water. If it `may_drain`, some leak has no pressure at
    times. The `emptying` tanks are given with their greatest outflows, in m³/s.
    """

    shift: bool
    seconds: int | None
    source: int | None
    held_tanks: Ints
    watertight: bool
    options: Mapping[Option, float] = {}
    step_ends: tuple[int, ...] = ()
    with_age: bool = False
    may_drain: bool = False
    emptying: Mapping[int, float] = {}


def patched_inp(
    network: Network, pipework: Pipework, loading: Loading, solution: Solution, operation: Operation
) -> bytes:
    """The user's file with these pipes and demands, so that EPANET finds this solution in it."""
    editor = InpEditor(network.inp, network.translation)
    shut = {*loading.closed, *np.flatnonzero(pipework.absent).tolist()}
    if operation.watertight:
        stop_outflows(editor)
    else:
        write_leaks(editor, network, pipework, operation.may_drain)
    if operation.with_age:
        ask_for_age(editor)
    _PipeWriter(editor, network, pipework).write(shut, loading.isolated, solution.flow)
    close_links(editor, network, shut)
    run_pumps(editor, network, running_speeds(network, loading))

    common_scale = _scale_demands(editor, network, loading)
    if loading.extra:
        _add_extra_demands(editor, network, loading.extra, common_scale)
    write_demand_law(editor, network, loading.law)
    for option, value in operation.options.items():
        editor.set_option("OPTIONS", (_OPTION_NAMES[option],), format_number(value))

    if operation.source is not None:
        _fix_source_head(editor, network, operation.source, solution.head[operation.source])
    hold_tanks(editor, network, operation.held_tanks)
    seconds = network.duration if operation.seconds is None else operation.seconds
    set_duration(editor, network, seconds)
    if operation.shift:
        start_at(editor, network, loading, seconds, {*shut, *loading.running})
    if operation.shift and operation.seconds:
        set_time_steps(editor, network, loading.time, seconds)
        end_steps_at(editor, network, operation.step_ends, shut)
    end_steps_when_empty(editor, network, operation.emptying, {*shut, *loading.commands})
    return editor.encoded()


class _PipeWriter:
    """Rewrites [PIPES], with new links for parallel mains and for the sections of split pipes."""

    def __init__(self, editor: InpEditor, network: Network, pipework: Pipework) -> None:
        self.editor = editor
        self.network = network
        self.pipework = pipework

    def write(self, shut: set[int], isolated: tuple[int, ...], flow: Floats) -> None:
        network = self.network
        pipework = self.pipework
        for line, tokens in self.editor.rows("PIPES"):
            pipe = network.link_number[tokens[0]]
            old = _Dimensions(
                network.length[pipe], network.diameter_mm[pipe], network.roughness[pipe]
            )
            length = old.length * pipework.length_factor[pipe]
            new = _Dimensions(length, pipework.diameter_mm[pipe], pipework.roughness[pipe])
            if pipework.parallel_mm[pipe]:
                self._add_parallel(pipe, tokens, length, is_open=pipe not in isolated)

            is_split = pipe in pipework.sections
            if new == old and not is_split and pipe not in shut:
                continue
            self._set_dimensions(tokens, old, new)
            if pipe in shut:
                _set_closed(tokens)
            if is_split:
                self._split(pipe, tokens, flows_forwards=flow[pipe] >= 0)
            self.editor.replace(line, tokens)

    def _add_parallel(self, pipe: int, tokens: list[str], length: float, is_open: bool) -> None:
        name, start, end = tokens[:3]
        pipework = self.pipework
        parallel = _Dimensions(
            length, pipework.parallel_mm[pipe], pipework.parallel_roughness[pipe]
        )
        self._add_pipe(self.editor.new_id(name, "par"), start, end, parallel, is_open)

    def _add_pipe(
        self, name: str, start: str, end: str, dimensions: _Dimensions, is_open: bool = True
    ) -> None:
        numbers = dimensions.tokens(self.network.units)
        self.editor.add("PIPES", [name, start, end, *numbers, "0", "Open" if is_open else "Closed"])

    def _set_dimensions(self, tokens: list[str], old: _Dimensions, new: _Dimensions) -> None:
        """Write the numbers that changed, and those that a short line left to their defaults."""
        for i, text in enumerate(new.tokens(self.network.units)):
            column = _LENGTH_COLUMN + i
            if column >= len(tokens):
                tokens.append(text)
            elif new[i] != old[i]:
                tokens[column] = text

    def _split(self, pipe: int, tokens: list[str], flows_forwards: bool) -> None:
        """Make a chain of links of a pipe's sections, with the larger size upstream.

        The pipe's ID, fittings and status stay with its first listed section.
        """
        editor = self.editor
        name, first_node, last_node = tokens[:3]
        sections = self.pipework.sections[pipe]
        length_factor = self.pipework.length_factor[pipe]
        order = sorted(range(len(sections)), key=lambda i: -sections[i].diameter_mm)
        if not flows_forwards:
            order.reverse()

        joints = [editor.new_id(name, f"n{i}") for i in range(1, len(order))]
        links = [name if i == 0 else editor.new_id(name, f"s{i}") for i in order]
        joint_shares = np.cumsum([sections[i].share for i in order])[:-1]
        self._add_joints(pipe, joints, joint_shares)

        self._keep_leaks_at_ends(pipe, tokens)
        ends = pairwise([first_node, *joints, last_node])
        for link, i, (start, end) in zip(links, order, ends, strict=True):
            section = sections[i]
            length = section.share * self.network.length[pipe] * length_factor
            dimensions = _Dimensions(length, section.diameter_mm, section.roughness)
            if i == 0:
                tokens[1:_MINOR_LOSS_COLUMN] = [start, end, *dimensions.tokens(self.network.units)]
                continue
            self._add_pipe(link, start, end, dimensions)
        if not self._geometry.schematic:
            self._draw_split(pipe, joints, links, joint_shares)

    def _keep_leaks_at_ends(self, pipe: int, tokens: list[str]) -> None:
        """Hand a pipe's leaks to a closed link between its ends, before it is split.

        EPANET draws a pipe's leaks at its end nodes, even if it is closed. Sections with leaks of
        their own would draw some at the joints, and so change the pressures.
        """
        name, start, end = tokens[:3]
        leaks = [row for row in self.editor.rows("LEAKAGE") if row.tokens[0] == name]
        if not any(float(rate) for leak in leaks for rate in leak.tokens[1:3]):
            return
        network = self.network
        length = network.length[pipe] * self.pipework.length_factor[pipe]
        dimensions = _Dimensions(length, network.diameter_mm[pipe], network.roughness[pipe])
        carrier = self.editor.new_id(name, "leak")
        self._add_pipe(carrier, start, end, dimensions, is_open=False)
        for line, (_, *rates) in leaks:
            self.editor.replace(line, [carrier, *rates])

    def _add_joints(self, pipe: int, joints: list[str], shares: Floats) -> None:
        """Add junctions with no demand, on an even slope between the pipe's ends."""
        start = self.network.start[pipe]
        end = self.network.end[pipe]
        ground = [self._ground_at(start, other_end=end), self._ground_at(end, other_end=start)]
        for joint, share in zip(joints, shares, strict=True):
            elevation = np.interp(share, (0, 1), ground) / self.network.units.length
            self.editor.add("JUNCTIONS", [joint, format_number(elevation), "0"])

    def _ground_at(self, node: int, other_end: int) -> float:
        """A reservoir's elevation is that of its water, so the pipe's other end stands in."""
        is_reservoir = self.network.node_kind[node] == NodeKind.RESERVOIR
        return self.network.elevation[other_end if is_reservoir else node]

    def _draw_split(self, pipe: int, joints: list[str], links: list[str], shares: Floats) -> None:
        """Put the joints on the pipe's drawn course, and hand each bend to its own section."""
        network = self.network
        xy = self._geometry.xy
        bends = self._geometry.vertices.get(pipe, ())
        points = np.array([xy[network.start[pipe]], *bends, xy[network.end[pipe]]])
        legs = np.hypot(*np.diff(points, axis=0).T) + _LEAST_DRAWN_LENGTH
        point_shares = np.concatenate([[0.0], np.cumsum(legs)])
        point_shares /= point_shares[-1]

        for joint, share in zip(joints, shares, strict=True):
            position = [format_number(np.interp(share, point_shares, axis)) for axis in points.T]
            self.editor.add("COORDINATES", [joint, *position])

        name = network.link_ids[pipe]
        bend_rows = [row for row in self.editor.rows("VERTICES") if row.tokens[0] == name]
        for (line, tokens), share in zip(bend_rows, point_shares[1:-1], strict=True):
            link = links[int(np.searchsorted(shares, share))]
            self.editor.replace(line, [link, *tokens[1:]])

    @cached_property
    def _geometry(self) -> Geometry:
        return geometry_of(self.network)


def _set_closed(tokens: list[str]) -> None:
    """End a pipe's line in Closed. The minor loss is optional, so a status may be in its place."""
    minor_loss = "0"
    if len(tokens) > _MINOR_LOSS_COLUMN:
        written = tokens[_MINOR_LOSS_COLUMN]
        if not written.upper().startswith(_STATUS_WORDS):
            minor_loss = written
    tokens[_MINOR_LOSS_COLUMN:] = [minor_loss, "Closed"]


def _scale_demands(editor: InpEditor, network: Network, loading: Loading) -> float:
    """Scale each node's demands, and give the part of that which went into the multiplier.

    That part is the median, so that the lines of nodes which grow alike stay as they are.
    """
    demands = network.demands
    scale = loading.scale
    common_scale = 1.0
    if len(demands.node):
        common_scale = float(np.median(scale[demands.node])) or 1.0
    if common_scale != 1:
        multiplier = format_number(demands.multiplier * common_scale)
        editor.set_option("OPTIONS", ("Demand", "Multiplier"), multiplier)

    category_scale = loading.category_scale(network)
    for line, column, tokens, category in _demand_rows(editor, network):
        factor = category_scale[category] / common_scale
        if factor != 1:
            tokens[column] = format_number(float(tokens[column]) * factor)
            editor.replace(line, tokens)
    return common_scale


def _demand_rows(editor: InpEditor, network: Network) -> Iterator[tuple[int, int, list[str], int]]:
    """For each of the network's demand categories: its line, column, tokens and position.

    A node's lines in [DEMANDS] replace its demand in [JUNCTIONS].
    """
    rows_by_node: dict[str, list[tuple[int, int, list[str]]]] = {}
    for section, column in DEMAND_COLUMNS.items():
        in_section = defaultdict(list)
        for line, tokens in editor.rows(section):
            if len(tokens) > column:
                in_section[tokens[0]].append((line, column, tokens))
        rows_by_node |= in_section
    demands = network.demands
    for category, (node, slot) in enumerate(zip(demands.node, demands.slot, strict=True)):
        line, column, tokens = rows_by_node[network.node_ids[node]][int(slot) - 1]
        yield line, column, tokens, category


def _add_extra_demands(
    editor: InpEditor, network: Network, extra: dict[int, float], common_scale: float
) -> None:
    """Add each extra flow as a demand category of its own, on a constant pattern."""
    pattern = editor.new_id("constant")
    editor.add("PATTERNS", [pattern, "1"])
    with_categories = {row.tokens[0] for row in editor.rows("DEMANDS")}
    demand_and_pattern = {row.tokens[0]: row.tokens[2:4] for row in editor.rows("JUNCTIONS")}
    for node, flow in extra.items():
        name = network.node_ids[node]
        # A node's first line in [DEMANDS] replaces its demand in [JUNCTIONS], so that is repeated.
        if name not in with_categories and demand_and_pattern[name]:
            editor.add("DEMANDS", [name, *demand_and_pattern[name]])
        base = flow / network.units.flow / network.demands.multiplier / common_scale
        editor.add("DEMANDS", [name, format_number(base), pattern])


def _fix_source_head(editor: InpEditor, network: Network, source: int, head: float) -> None:
    """A line with only an ID and a head is a reservoir, even in [TANKS]."""
    name = network.node_ids[source]
    row = next(row for row in network.inp.rows("RESERVOIRS", "TANKS") if row.tokens[0] == name)
    editor.replace(row.line, [name, format_number(head / network.units.length)])
