"""From the bytes of an .inp file to a `Network`. EPANET supplies every number, so the two cannot disagree."""

import re
from functools import lru_cache

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.errors import Faults
from pipeledger.network.inp import read_inp
from pipeledger.network.model import Demands, LinkKind, Network, NodeKind
from pipeledger.network.toolkit import Count, Link, Node, Option, Project, Time, si_power_correction
from pipeledger.network.translate import translate
from pipeledger.network.units import FOOT, Units

WATER_VISCOSITY = 1.1e-5 * FOOT**2
_FORMULAS = ("H-W", "D-W", "C-M")
_POWER = re.compile(r"^(l\d+ n\d+ n\d+ (?:\S+ \S+ )*?POWE\S* )(\S+)", re.IGNORECASE | re.MULTILINE)


@lru_cache(maxsize=2)
def read_network(name: str, data: bytes) -> Network:
    inp = read_inp(name, data)
    translation = translate(inp)
    project = Project(translation.text, name)
    formula = _FORMULAS[round(project.call("getoption", Option.FORMULA))]
    units = Units.of(project.call("getflowunits"), formula)
    if units.metric:
        translation.text = _POWER.sub(
            lambda m: f"{m[1]}{float(m[2]) * si_power_correction()!r}", translation.text
        )
    node_ids, link_ids = translation.ids["n"], translation.ids["l"]
    nodes, links = range(1, len(node_ids) + 1), range(1, len(link_ids) + 1)
    node_kind = np.array([project.call("getnodetype", node) for node in nodes])
    link_kind = np.array([project.call("getlinktype", link) for link in links])
    ends = np.array([project.call("getlinknodes", link) for link in links]) - 1
    is_pipe = link_kind <= LinkKind.PIPE
    has_emitter = project.nodes(Node.EMITTER) > 0
    leaks = project.links(Link.LEAK_AREA).any() or project.links(Link.LEAK_EXPANSION).any()
    network = Network(
        inp=inp,
        translation=translation,
        units=units,
        formula=formula,
        viscosity=project.call("getoption", Option.VISCOSITY) * WATER_VISCOSITY,
        node_ids=node_ids,
        node_kind=node_kind,
        elevation=_tidy(project.nodes(Node.ELEVATION) * units.length),
        has_emitter=has_emitter,
        link_ids=link_ids,
        link_kind=link_kind,
        start=ends[:, 0].copy(),
        end=ends[:, 1].copy(),
        length=np.where(is_pipe, _tidy(project.links(Link.LENGTH) * units.length), 0.0),
        # Pumps have no diameter and only pipes a roughness; harmless values keep whole-array formulas finite.
        diameter_mm=np.where(
            link_kind == LinkKind.PUMP, 1e6, _tidy(project.links(Link.DIAMETER) * units.diameter)
        ),
        roughness=np.where(is_pipe, _tidy(project.links(Link.ROUGHNESS) * units.roughness), 1.0),
        minor_loss=project.links(Link.MINOR_LOSS),
        closed=project.links(Link.INITIAL_STATUS) == 0,
        controlled=project.links(Link.IN_CONTROL) > 0,
        pump_curves=_pump_curves(
            project, units, np.flatnonzero(link_kind == LinkKind.PUMP).tolist()
        ),
        demands=_demands(project, units, int((node_kind == NodeKind.JUNCTION).sum())),
        pressure_dependent=bool(has_emitter.any() or leaks or project.call("getdemandmodel")[0]),
        duration=project.call("gettimeparam", Time.DURATION),
        pattern_step=project.call("gettimeparam", Time.PATTERN_STEP),
        pattern_start=project.call("gettimeparam", Time.PATTERN_START),
        clock_start=project.call("gettimeparam", Time.CLOCK_START),
    )
    _check_diameter_units(network)
    return network


def _tidy(values: Floats) -> Floats:
    """Drop the noise that a round trip through EPANET's feet leaves."""
    return np.round(values, 9)


def _demands(project: Project, units: Units, junctions: int) -> Demands:
    patterns: list[Floats] = [np.ones(1)]
    for index in range(1, project.call("getcount", Count.PATTERNS) + 1):
        periods = range(1, project.call("getpatternlen", index) + 1)
        patterns.append(
            np.array(
                [project.call("getpatternvalue", index, period) for period in periods] or [1.0]
            )
        )
    default = round(project.call("getoption", Option.DEFAULT_PATTERN))
    rows = [
        (node - 1, slot, base * units.flow, project.call("getdemandpattern", node, slot) or default)
        for node in range(1, junctions + 1)
        for slot in range(1, project.call("getnumdemands", node) + 1)
        if (base := project.call("getbasedemand", node, slot))
    ]
    node, slot, base, pattern = np.array(rows).reshape(-1, 4).T
    multiplier = project.call("getoption", Option.DEMAND_MULTIPLIER)
    return Demands(
        node.astype(int), slot.astype(int), base, pattern.astype(int), patterns, multiplier
    )


def _pump_curves(project: Project, units: Units, pumps: list[int]) -> dict[int, Floats]:
    """Rows of flow and head for each pump that has a curve."""
    curves = {}
    for pump in pumps:
        if curve := project.call("getheadcurveindex", pump + 1):
            points = range(1, project.call("getcurvelen", curve) + 1)
            values = np.array([project.call("getcurvevalue", curve, point) for point in points])
            curves[pump] = values * (units.flow, units.length)
    return curves


def _check_diameter_units(network: Network) -> None:
    """A file in millimetres that lacks its Units line would be read as inches, and look very well supplied."""
    pipes = network.diameter_mm[network.is_pipe]
    typical = float(np.median(pipes)) if len(pipes) else 100.0
    unit, typed = (
        ("millimetres" if network.units.metric else "inches"),
        typical / network.units.diameter,
    )
    stated = any(row.tokens[0].upper().startswith("UNIT") for row in network.inp.rows("OPTIONS"))
    message = (
        f"the typical pipe diameter is {typed:g}, which under {network.units.name} units means {unit}. "
        "Check the diameters and Units in [OPTIONS]."
    )
    place = f"{network.inp.name}, line {network.inp.headers.get('PIPES', 0) + 1}"
    if typical > 1200 and not stated:
        faults = Faults()
        faults.add(place, message)
        faults.raise_if_any()
    # Benchmarks and new designs carry placeholder diameters, so the rest can only be a notice.
    if typical < 13 or typical > 5000:
        network.translation.notices.append(f"{place}: {message}")
