"""The parts of an .inp file that no link joins to a source, which EPANET cannot solve."""

import re
from typing import NamedTuple

import numpy as np

from pipeledger.errors import Faults, InputError
from pipeledger.network.grammar import DEFINED_IN, DEMAND_COLUMNS, Field
from pipeledger.network.graph import reached_from
from pipeledger.network.inp import InpFile


class Unfed(NamedTuple):
    """The IDs of the nodes that have no source, in the file's order, and of their links."""

    nodes: list[str]
    links: set[str]


class _LinkEnds(NamedTuple):
    name: str
    start: str
    end: str


def find_unfed(inp: InpFile, faults: Faults) -> Unfed:
    """Find what has no source. It is a fault if that is every junction, or one with demand."""
    nodes = list(dict.fromkeys(row.tokens[0] for row in inp.rows(*DEFINED_IN[Field.NODE])))
    number = {name: i for i, name in enumerate(nodes)}
    sources = [number[row.tokens[0]] for row in inp.rows("RESERVOIRS", "TANKS")]
    if not sources:
        raise InputError(
            f"{inp.place_of_section('RESERVOIRS')}: there is no reservoir or tank. "
            "Add one to feed the network."
        )

    links = _links_between(inp, number)
    start = np.array([number[link.start] for link in links], dtype=int)
    end = np.array([number[link.end] for link in links], dtype=int)
    fed = reached_from(len(nodes), start, end, np.array(sources))
    unfed_nodes = [name for name, is_fed in zip(nodes, fed, strict=True) if not is_fed]

    if len(unfed_nodes) == len(nodes) - len(set(sources)):
        faults.add(
            inp.place_of_section("PIPES"),
            "no link joins a junction to a source. Add the missing pipes.",
        )
    if unfed_nodes:
        _refuse_demand_at(set(unfed_nodes), inp, faults)
    return Unfed(unfed_nodes, {links[i].name for i in np.flatnonzero(~fed[start])})


def _links_between(inp: InpFile, nodes: dict[str, int]) -> list[_LinkEnds]:
    """The links whose two ends exist. The others are reported when their lines are translated."""
    rows = inp.rows(*DEFINED_IN[Field.LINK])
    links = [_LinkEnds(*row.tokens[:3]) for row in rows if len(row.tokens) >= 3]
    return [link for link in links if link.start in nodes and link.end in nodes]


def _refuse_demand_at(nodes: set[str], inp: InpFile, faults: Faults) -> None:
    for section, column in DEMAND_COLUMNS.items():
        for row in inp.rows(section):
            name = row.tokens[0]
            if name not in nodes or len(row.tokens) <= column:
                continue
            # Numbers are not checked yet, so any digit but 0 counts as a demand.
            if re.search("[1-9]", row.tokens[column]):
                faults.add(
                    inp.place(row),
                    f"node '{name}' has demand but is cut off: no link joins it to a source. "
                    "Connect it, or set its demand to 0.",
                )
