"""What the study's tables say about each pipe and node, as arrays in the network's order."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from itertools import compress
from typing import Any

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.problem.categories import demands_by_category
from pipeledger.engine.problem.hydrants import read_hydrants
from pipeledger.engine.problem.leaks import Leaks
from pipeledger.engine.problem.recorded_breaks import RecordedBreaks, recorded_breaks
from pipeledger.engine.problem.streets import Streets, read_streets
from pipeledger.engine.problem.valves import read_valves
from pipeledger.errors import Faults, listed, suggestion
from pipeledger.network.model import Network
from pipeledger.scenarios.columns import keyword
from pipeledger.scenarios.registers import Register
from pipeledger.scenarios.study import Study
from pipeledger.scenarios.tables import Record
from pipeledger.scenarios.years import LAST_YEAR_OF_SHORT_DATES, dates_in, is_placeholder

# No pipe this short is ever laid. It is there to join a pump or a valve to the model.
LONGEST_STUB_M = 0.45


class Role(StrEnum):
    """A new pipe is to be sized, an existing one may be renewed, and a fixed one is left alone."""

    NEW = "new"
    EXISTING = "existing"
    FIXED = "fixed"


@dataclass(frozen=True)
class Assets:
    """NaN stands for a value that the tables leave out. Pressures are in metres.

    `material` and `zone` hold positions in the lists of names, `materials` and `zones`. `stubs`
    are fixed, and have no limits of their own. `categories` has the positions of the demands that
    grow apart. `notices` say how the tables were read.
    """

    is_new: Bools
    is_existing: Bools
    material: Ints
    materials: list[str | None]
    install_year: Floats
    group: dict[int, str]
    cost_factor: Floats
    streets: Streets
    min_pressure: Floats
    max_pressure: Floats
    zone: Ints
    zones: list[str | None]
    connections: Floats
    exempt: Bools
    is_added: Bools  # the nodes that equipment has brought
    stubs: Ints
    categories: dict[str, Ints]
    notices: list[str]
    hydrants: dict[str, float]  # the fire flow in L/s, by junction's ID
    breaks: RecordedBreaks | None
    valves: frozenset[tuple[int, int]] | None  # as `Isolation` takes them
    leaks: Leaks | None = None

    def role(self, link: int) -> Role:
        """Pumps and valves are fixed."""
        if self.is_new[link]:
            return Role.NEW
        return Role.EXISTING if self.is_existing[link] else Role.FIXED

    def of_role(self, role: Role) -> Bools:
        """Which links have this role."""
        if role is Role.FIXED:
            return ~(self.is_new | self.is_existing)
        return self.is_new if role is Role.NEW else self.is_existing


def find_node(network: Network, name: str, place: str, faults: Faults) -> int | None:
    """A node's position. One that was left out of the network is no fault, and gives None."""
    node = network.node_number.get(name)
    if node is None and name not in network.translation.left_out:
        advice = suggestion(name, network.node_ids) or " Check the ID."
        faults.add(place, f"there is no node '{name}' in {network.inp.name}.{advice}")
    return node


def find_link(network: Network, name: str, place: str, faults: Faults) -> int | None:
    """A link's position. One that was left out of the network is no fault, and gives None."""
    link = network.link_number.get(name)
    if link is None and not _was_left_out(network, name):
        advice = suggestion(name, network.link_ids) or " Check the ID."
        faults.add(place, f"there is no pipe '{name}' in {network.inp.name}.{advice}")
    return link


def _was_left_out(network: Network, pipe: str) -> bool:
    if not network.translation.left_out:
        return False
    return any(row.tokens[0] == pipe for row in network.inp.rows("PIPES"))


def read_assets(study: Study, network: Network, faults: Faults) -> Assets:
    """Lay the tables of pipes and nodes over the study's defaults."""
    notices: list[str] = []
    pipe_ids = dict.fromkeys(compress(network.link_ids, network.is_pipe))
    pipe_rows = study.pipes.rows_for(pipe_ids, faults, notices) if study.pipes else {}
    roles = np.array(_read_roles(study, network, pipe_rows, faults))
    material_of = _column(pipe_rows, "material", network.link_ids, study.spec.pipes.material)
    install_year = np.full(len(network.link_ids), study.spec.pipes.install_year, dtype=float)
    notices += _read_years(study, network, pipe_rows, install_year)
    notices += _unread_roles(study.pipes) if study.pipes else ()
    node_rows = study.nodes.rows_for(network.node_number, faults, notices) if study.nodes else {}
    exempt = _read_exempt(study, network, node_rows, faults)
    zone_of = _column(node_rows, "zone", network.node_ids, None)
    materials = list(dict.fromkeys(material_of))
    zones = list(dict.fromkeys(zone_of))
    _check_zones(study, zones, faults)
    valves = read_valves(study, network, faults, notices)
    streets = read_streets(study, network, pipe_rows, faults, notices)
    hydrants = read_hydrants(study, network, faults, notices)
    breaks = recorded_breaks(study, network, faults)
    is_stub = (roles == Role.EXISTING) & network.is_pipe & (network.length <= LONGEST_STUB_M)
    is_stub[[network.link_number[name] for name, row in pipe_rows.items() if row["role"]]] = False
    return Assets(
        is_new=(roles == Role.NEW) & network.is_pipe,
        is_existing=(roles == Role.EXISTING) & network.is_pipe & ~is_stub,
        material=_positions(material_of, materials),
        materials=materials,
        install_year=install_year,
        group={
            network.link_number[name]: row["group"]
            for name, row in pipe_rows.items()
            if row["group"]
        },
        cost_factor=np.array(_column(pipe_rows, "cost_factor", network.link_ids, 1.0), float),
        streets=streets,
        min_pressure=np.array(_column(node_rows, "min_pressure", network.node_ids, np.nan), float),
        max_pressure=np.array(_column(node_rows, "max_pressure", network.node_ids, np.nan), float),
        zone=_positions(zone_of, zones),
        zones=zones,
        connections=np.array(_column(node_rows, "connections", network.node_ids, np.nan), float),
        exempt=exempt,
        is_added=np.zeros(len(network.node_ids), dtype=bool),
        stubs=np.flatnonzero(is_stub),
        categories=demands_by_category(study, network, faults),
        notices=[*notices, *(breaks.notices if breaks else ())],
        hydrants=hydrants,
        breaks=breaks,
        valves=valves,
    )


def _column(rows: dict[str, Record], key: str, ids: list[str], usual: Any) -> list[Any]:
    """A table's value for each of the IDs, or the `usual` one where it gives none."""
    given = {name: row[key] for name, row in rows.items() if row[key] not in (None, "")}
    return [given.get(name, usual) for name in ids]


def _read_roles(
    study: Study, network: Network, rows: dict[str, Record], faults: Faults
) -> list[str]:
    """Each link's role. The pipes of a group must all have the same."""
    usual = study.spec.pipes.role
    roles = [str(usual)] * len(network.link_ids)
    for name, row in rows.items():
        role = roles[network.link_number[name]] = keyword(row["role"] or usual)
        if role not in list(Role):
            faults.add(
                row.place,
                f"the role '{row['role']}' is not known. Use {', '.join(Role)}; or, if the column "
                'means something else, set pipes.columns = { role = "" }.',
            )
    role_of_group: dict[str, str] = {}
    for name, row in rows.items():
        role = roles[network.link_number[name]]
        if (group := row["group"]) and role_of_group.setdefault(group, role) != role:
            faults.add(
                row.place,
                f"the group '{group}' mixes roles, so one choice cannot serve it. Split the group.",
            )
    return roles


def _read_exempt(study: Study, network: Network, rows: dict[str, Record], faults: Faults) -> Bools:
    """Check the table of nodes, and give those that it or `limits.exempt` exempts."""
    is_exempt = np.zeros(len(network.node_ids), dtype=bool)
    for name, row in rows.items():
        exempt = keyword(row["exempt"] or "false")
        is_exempt[network.node_number[name]] = exempt == "true"
        if exempt not in ("true", "false"):
            faults.add(row.place, f"exempt is '{row['exempt']}'. Write yes or no.")
        least, greatest = row["min_pressure"], row["max_pressure"]
        if least is not None and greatest is not None and least > greatest:
            faults.add(row.place, "min_pressure is above max_pressure. Correct one.")
    for name in study.spec.limits.exempt:
        if (node := find_node(network, name, study.place("limits", "exempt"), faults)) is not None:
            is_exempt[node] = True
    return is_exempt


def _read_years(
    study: Study, network: Network, rows: dict[str, Record], years: Floats
) -> list[str]:
    """Put each row's year among the `years`, and give notice of those that are no real year."""
    start = study.spec.horizon.start_year
    last = start + study.spec.horizon.years
    unknown = []
    texts = [row["install_year"] for row in rows.values()]
    dates = dates_in(texts, start or LAST_YEAR_OF_SHORT_DATES)
    for (name, row), (year, _) in zip(rows.items(), dates, strict=True):
        if text := row["install_year"]:
            if year is None or is_placeholder(year, start, last):
                unknown.append(f"{name} ('{text}', {row.line})")
            else:
                years[network.link_number[name]] = year
    if not unknown or study.pipes is None:
        return []
    usual = study.spec.pipes.install_year
    instead = (
        f"They get {usual}." if usual else "They count as new unless pipes.install_year is set."
    )
    return [
        f"{study.pipes.table.place}: the year of laying is taken as unknown for "
        f"{listed(unknown)}. {instead}"
    ]


def _unread_roles(register: Register) -> Iterator[str]:
    """A column that is full of roles may be meant as such, or may be the pipes' condition."""
    if "role" in register.table.header.matches:
        return
    for title, cells in register.table.unused_columns():
        if cells and all(keyword(cell) in list(Role) for cell in set(cells)):
            yield (
                f"{register.table.place}: '{title}' is not taken to say which pipes are yet to be "
                f'laid. If it does, set {register.columns_key} = {{ role = "{title}" }}.'
            )


def _positions(values: list[str | None], names: list[str | None]) -> Ints:
    position = {name: i for i, name in enumerate(names)}
    return np.array([position[value] for value in values])


def _check_zones(study: Study, zones: list[str | None], faults: Faults) -> None:
    for name in study.spec.demand.zones.keys() - set(zones):
        advice = suggestion(name, filter(None, zones))
        advice = advice or " Give nodes that zone in the table of nodes (limits.table)."
        place = study.place("demand", "zones", name)
        faults.add(place, f"no node is in the zone '{name}'.{advice}")
