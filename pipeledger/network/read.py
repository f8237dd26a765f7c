"""From the bytes of an .inp file to a `Network`.

EPANET supplies every number, so the two cannot disagree.
"""

import re
from dataclasses import replace
from functools import lru_cache

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.errors import InputError
from pipeledger.network.commands import read_controls
from pipeledger.network.grammar import Field
from pipeledger.network.inp import InpFile
from pipeledger.network.leaks import LEAK_MARK
from pipeledger.network.model import (
    DemandLaw,
    Demands,
    Emitters,
    EnergyTerms,
    LinkKind,
    Network,
    NodeKind,
    TankLevels,
)
from pipeledger.network.opening import open_inp
from pipeledger.network.toolkit import Count, Link, Node, Option, Project, Time, si_power_correction
from pipeledger.network.translate import Translation
from pipeledger.network.units import FOOT, PRESSURE_UNITS, Formula, Units
from pipeledger.text import WESTERN

# m²/s. The file's viscosity is a multiple of this, EPANET's value for water.
WATER_VISCOSITY = 1.1e-5 * FOOT**2
# Half an inch. A network whose typical pipe is narrower has placeholders, or the wrong units.
NARROWEST_REAL_MM = 13
# A typical pipe wider than this is refused if the file does not state its units.
_WIDEST_WITHOUT_UNITS_MM = 1200
# A typical pipe wider than this gets a notice even if it does.
_WIDEST_REAL_MM = 5000

# Pumps have no diameter and only pipes a roughness. These keep whole-array formulas finite.
_PUMP_DIAMETER_MM = 1e6
_NON_PIPE_ROUGHNESS = 1.0

# [LEAKAGE] is in mm² for so many of the file's units of length.
_LENGTH_OF_LEAK_RATES = 100
_M2_PER_MM2 = 1e-6
_EXPORTED_LEAK = re.compile(rf"{LEAK_MARK}(\d[\d.]*(?:e[+-]?\d+)?)")

# In translated text: a pump's line as far as its POWER keyword, and then the value.
_PUMP_POWER = re.compile(
    r"^(l\d+ n\d+ n\d+ (?:\S+ \S+ )*?POWE\S* )(\S+)", re.IGNORECASE | re.MULTILINE
)


@lru_cache(maxsize=2)
def read_network(name: str, data: bytes, code_page: str = WESTERN) -> Network:
    """As `network_in`, but cached, so callers must not change its arrays."""
    return network_in(name, data, code_page)


def network_in(name: str, data: bytes, code_page: str = WESTERN) -> Network:
    """Read a file that messages will call `name`, or raise `InputError` with all its faults."""
    inp, translation, project = open_inp(name, data, code_page)
    formula = list(Formula)[round(project.call("getoption", Option.FORMULA))]
    units = Units.of(project.call("getflowunits"), formula)
    if units.metric:
        _correct_pump_power(translation)

    node_ids = translation.ids[Field.NODE]
    link_ids = translation.ids[Field.LINK]
    node_kind = _call_for_each(project, "getnodetype", len(node_ids))
    link_kind = _call_for_each(project, "getlinktype", len(link_ids))
    start, end = (_call_for_each(project, "getlinknodes", len(link_ids)) - 1).T
    is_pipe = link_kind <= LinkKind.PIPE
    is_pump = link_kind == LinkKind.PUMP
    length = _converted(project.links(Link.LENGTH), units.length)
    diameter_mm = _converted(project.links(Link.DIAMETER), units.diameter)
    roughness = _converted(project.links(Link.ROUGHNESS), units.roughness)
    emitters = _emitters(project, units, inp, node_ids)
    tanks = np.flatnonzero(node_kind == NodeKind.TANK)
    head_pattern = np.where(node_kind == NodeKind.RESERVOIR, project.nodes(Node.PATTERN), 0)
    flow_setting = np.where(link_kind == LinkKind.FCV, project.links(Link.INITIAL_SETTING), 0.0)
    m2_per_rate = _M2_PER_MM2 * length / units.length / _LENGTH_OF_LEAK_RATES
    leak_area = project.links(Link.LEAK_AREA) * m2_per_rate
    leak_expansion = project.links(Link.LEAK_EXPANSION) * m2_per_rate
    pressure_unit = PRESSURE_UNITS[round(project.call("getoption", Option.PRESSURE_UNITS))]
    pressure_driven, none_at, full_at, exponent = project.call("getdemandmodel")

    network = Network(
        inp=inp,
        translation=translation,
        units=units,
        formula=formula.value,
        viscosity=project.call("getoption", Option.VISCOSITY) * WATER_VISCOSITY,
        pressure_unit=pressure_unit,
        node_ids=node_ids,
        node_kind=node_kind,
        elevation=_converted(project.nodes(Node.ELEVATION), units.length),
        emitters=emitters,
        head_pattern=head_pattern.astype(int),
        link_ids=link_ids,
        link_kind=link_kind,
        start=start.copy(),
        end=end.copy(),
        length=np.where(is_pipe, length, 0.0),
        diameter_mm=np.where(is_pump, _PUMP_DIAMETER_MM, diameter_mm),
        roughness=np.where(is_pipe, roughness, _NON_PIPE_ROUGHNESS),
        minor_loss=project.links(Link.MINOR_LOSS),
        closed=project.links(Link.INITIAL_STATUS) == 0,
        controlled=project.links(Link.IN_CONTROL) > 0,
        speed_pattern=project.links(Link.PATTERN).astype(int),
        first_speed=np.where(is_pump, project.links(Link.INITIAL_SETTING), 0.0),
        flow_setting=flow_setting * units.flow,
        leak_area=leak_area,
        leak_expansion=leak_expansion,
        pump_curves=_pump_curves(project, units, np.flatnonzero(is_pump).tolist()),
        demands=_demands(project, units, _category_names(inp, translation, node_kind)),
        tank_levels=_tank_levels(project, units, tanks),
        tank_areas=np.pi / 4 * (project.nodes(Node.TANK_DIAMETER)[tanks] * units.length) ** 2,
        controls=read_controls(project, translation.text, link_kind, tanks, units.length),
        energy=_energy_terms(project, np.flatnonzero(is_pump)),
        pressure_dependent=bool(emitters.coefficient.any() or (leak_area + leak_expansion).any()),
        pressure_driven=bool(pressure_driven),
        demand_law=DemandLaw(none_at * pressure_unit, full_at * pressure_unit, exponent),
        duration=project.call("gettimeparam", Time.DURATION),
        hydraulic_step=project.call("gettimeparam", Time.HYDRAULIC_STEP),
        report_step=project.call("gettimeparam", Time.REPORT_STEP),
        rule_step=project.call("gettimeparam", Time.RULE_STEP),
        pattern_step=project.call("gettimeparam", Time.PATTERN_STEP),
        pattern_start=project.call("gettimeparam", Time.PATTERN_START),
        clock_start=project.call("gettimeparam", Time.CLOCK_START),
    )
    _check_diameter_units(network)
    return network


@lru_cache(maxsize=2)
def as_pressure_dependent(network: Network) -> Network:
    """The same network, for a study that gives it leaks or lets its demand fall with pressure."""
    return network if network.pressure_dependent else replace(network, pressure_dependent=True)


def _emitters(project: Project, units: Units, inp: InpFile, node_ids: list[str]) -> Emitters:
    """Coefficients go with metres or psi, whatever unit of pressure the file reports in."""
    exponent = project.call("getoption", Option.EMITTER_EXPONENT)
    psi = PRESSURE_UNITS[0] / project.call("getoption", Option.SPECIFIC_GRAVITY)
    pressure_unit = 1.0 if units.metric else psi
    marks = ((row, _EXPORTED_LEAK.match(inp.comment(row))) for row in inp.rows("EMITTERS"))
    marked = {row.tokens[0]: float(mark[1]) for row, mark in marks if mark}
    coefficient = project.nodes(Node.EMITTER)
    exported = np.minimum([marked.get(name, 0.0) for name in node_ids], coefficient)
    unit = units.flow / pressure_unit**exponent
    takes_in = bool(project.call("getoption", Option.EMITTER_BACKFLOW))
    return Emitters(coefficient * unit, exported * unit, exponent, pressure_unit, takes_in)


def _correct_pump_power(translation: Translation) -> None:
    def corrected(match: re.Match[str]) -> str:
        line_start, power = match.groups()
        return f"{line_start}{float(power) * si_power_correction()!r}"

    translation.text = _PUMP_POWER.sub(corrected, translation.text)


def _call_for_each(project: Project, function: str, count: int) -> Ints:
    return np.array([project.call(function, index) for index in range(1, count + 1)])


def _converted(values: Floats, unit: float) -> Floats:
    """In our units, without the noise that a round trip through EPANET's feet leaves."""
    return np.round(values * unit, 9)


def _tank_levels(project: Project, units: Units, tanks: Ints) -> TankLevels:
    quantities = (Node.FIRST_LEVEL, Node.MIN_LEVEL, Node.MAX_LEVEL)
    return TankLevels(*(project.nodes(quantity)[tanks] * units.length for quantity in quantities))


def _energy_terms(project: Project, pumps: Ints) -> EnergyTerms:
    """A pump that has no price or no pattern of its own takes the global one."""
    price = project.links(Link.ENERGY_PRICE)[pumps]
    pattern = project.links(Link.PRICE_PATTERN)[pumps].astype(int)
    global_pattern = round(project.call("getoption", Option.PRICE_PATTERN))
    global_price = project.call("getoption", Option.ENERGY_PRICE)
    return EnergyTerms(
        price=np.where(price > 0, price, global_price),
        pattern=np.where(pattern > 0, pattern, global_pattern),
        demand_charge=project.call("getoption", Option.DEMAND_CHARGE),
        efficiency=project.call("getoption", Option.EFFICIENCY) / 100,
        global_price=global_price,
    )


def _patterns(project: Project) -> list[Floats]:
    """The factors of each pattern by EPANET's index, in which 0 means a constant."""
    patterns: list[Floats] = [np.ones(1)]
    for index in range(1, project.call("getcount", Count.PATTERNS) + 1):
        periods = range(1, project.call("getpatternlen", index) + 1)
        factors = [project.call("getpatternvalue", index, period) for period in periods]
        patterns.append(np.array(factors or [1.0]))
    return patterns


def _category_names(inp: InpFile, translation: Translation, node_kind: Ints) -> list[list[str]]:
    """For each junction, the comment on each of its lines in [DEMANDS], which names a category."""
    junctions = translation.ids[Field.NODE][: int((node_kind == NodeKind.JUNCTION).sum())]
    names: dict[str, list[str]] = {junction: [] for junction in junctions}
    for row in inp.rows("DEMANDS"):
        if row.tokens[0] in names:
            names[row.tokens[0]].append(inp.comment(row))
    return list(names.values())


def _demands(project: Project, units: Units, names_by_junction: list[list[str]]) -> Demands:
    """Every demand category whose base is not zero."""
    default_pattern = round(project.call("getoption", Option.DEFAULT_PATTERN))
    rows = []
    names = []
    for index, own_names in enumerate(names_by_junction, 1):
        for slot in range(1, project.call("getnumdemands", index) + 1):
            base = project.call("getbasedemand", index, slot)
            if base:
                pattern = project.call("getdemandpattern", index, slot) or default_pattern
                rows.append((index - 1, slot, base * units.flow, pattern))
                names.append(own_names[slot - 1] if slot <= len(own_names) else "")
    nodes, slots, bases, patterns = np.array(rows).reshape(-1, 4).T
    return Demands(
        node=nodes.astype(int),
        slot=slots.astype(int),
        base=bases,
        pattern=patterns.astype(int),
        patterns=_patterns(project),
        multiplier=project.call("getoption", Option.DEMAND_MULTIPLIER),
        name=names,
    )


def _pump_curves(project: Project, units: Units, pumps: list[int]) -> dict[int, Floats]:
    """Rows of flow and head for each pump that has a curve."""
    curves = {}
    for pump in pumps:
        curve = project.call("getheadcurveindex", pump + 1)
        if curve:
            points = range(1, project.call("getcurvelen", curve) + 1)
            values = np.array([project.call("getcurvevalue", curve, point) for point in points])
            curves[pump] = values * (units.flow, units.length)
    return curves


def _check_diameter_units(network: Network) -> None:
    """Refuse, or give notice of, diameters that look to be in the wrong unit.

    A file in millimetres that lacks its Units line would be read as inches, and would look very
    well supplied.
    """
    diameters = network.diameter_mm[network.is_pipe]
    if not len(diameters):
        return
    inp = network.inp
    units = network.units
    typical_mm = float(np.median(diameters))
    unit_name = "millimetres" if units.metric else "inches"
    message = (
        f"{inp.place_of_section('PIPES')}: "
        f"the typical pipe diameter is {typical_mm / units.diameter:g}, "
        f"which under {units.name} units means {unit_name}. "
        "Check the diameters and Units in [OPTIONS]."
    )
    states_units = any(row.tokens[0].upper().startswith("UNIT") for row in inp.rows("OPTIONS"))
    if typical_mm > _WIDEST_WITHOUT_UNITS_MM and not states_units:
        raise InputError(message)
    # Benchmarks and new designs carry placeholder diameters, so the rest can only be a notice.
    if typical_mm < NARROWEST_REAL_MM or typical_mm > _WIDEST_REAL_MM:
        network.translation.notices.append(message)
