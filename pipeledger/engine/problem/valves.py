"""The study's table of isolation valves, matched to the ends of the network's links."""

from pipeledger.errors import Faults, InputError, listed
from pipeledger.network.model import Network
from pipeledger.scenarios.columns import VALVES
from pipeledger.scenarios.study import Study
from pipeledger.scenarios.tables import open_table


def read_valves(
    study: Study, network: Network, faults: Faults, notices: list[str]
) -> frozenset[tuple[int, int]] | None:
    """Pairs of a link and a node, or None with no table. A row with no node stands for both."""
    name = study.spec.pipes.valves
    if name is None:
        return None
    try:
        table = open_table(study.inputs.table(name), VALVES)
    except InputError as error:
        faults.absorb(error)
        return None

    valves = set()
    strangers = []
    for record in table.records:
        link = network.link_number.get(record["pipe"])
        if link is None:
            strangers.append(f"{record['pipe'] or 'no ID'} ({record.line})")
            continue
        ends = {network.node_ids[end]: int(end) for end in (network.start[link], network.end[link])}
        if record["node"] is not None and record["node"] not in ends:
            remedy = f"Give {' or '.join(ends)}."
            faults.add(record.place, f"'{record['node']}' is no end of {record['pipe']}. {remedy}")
        valves |= {(link, end) for node, end in ends.items() if record["node"] in (None, node)}
    if len(strangers) == len(table.records):
        faults.add(table.place, "no valve is on a pipe of the model. Give each its pipe's ID.")
    elif strangers:
        notices.append(
            f"{table.place}: on no pipe of the model, and so passed over: {listed(strangers)}."
        )
    return frozenset(valves)
