"""Controls by which an exported file takes no water from an empty tank, whenever it empties.

EPANET takes no notice of a tank with under half a second of water left, and lets it supply a whole
step. It does end a step where a tank would reach a control's level, even one below its floor.
"""

from collections.abc import Mapping, Set

import numpy as np

from pipeledger.network.controls import CLOSED
from pipeledger.network.editor import InpEditor, format_number
from pipeledger.network.model import LinkKind, Network
from pipeledger.network.patch_operation import command_text
from pipeledger.network.timetable_writer import command_when_on

# A control's level is so many seconds of a tank's greatest outflow below its floor. EPANET
# rounds that time, so it must be over half a second. What it adds is water from nowhere.
_SECONDS_BELOW_FLOOR = 0.75


def end_steps_when_empty(
    editor: InpEditor, network: Network, outflows: Mapping[int, float], held: Set[int]
) -> None:
    """Each tank's pair of controls switches a link that is not `held` over and straight back."""
    link = _idle_link(network, held) if outflows else None
    if link is None:
        return
    on = command_when_on(editor, network, link)
    commands = (on, CLOSED) if network.closed[link] else (CLOSED, on)
    for i, tank in enumerate(network.tanks.tolist()):
        if tank in outflows:
            below = _SECONDS_BELOW_FLOOR * outflows[tank] / network.tank_areas[i]
            level = format_number((network.tank_levels.lowest[i] - below) / network.units.length)
            cause = ["IF", "NODE", network.node_ids[tank], "BELOW", level]
            for command in commands:
                action = ["LINK", network.link_ids[link], command_text(command)]
                editor.add("CONTROLS", [*action, *cause])


def _idle_link(network: Network, held: Set[int]) -> int | None:
    """By choice one that can be worked, lest the file seem to need a valve that is not there."""
    is_free = ~network.controlled & ~np.isin(np.arange(len(network.link_ids)), list(held))
    is_pipe = network.link_kind == LinkKind.PIPE
    ranked = (network.link_kind > LinkKind.PUMP, is_pipe & network.closed, is_pipe)
    return next((int(link) for kind in ranked for link in np.flatnonzero(kind & is_free)), None)
