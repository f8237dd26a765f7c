"""Which equipment a corrected model has, that the one before did not."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from pipeledger.arrays import Bools, Floats
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work
from pipeledger.network.model import LinkKind, Network
from pipeledger.store.events import WorkRecord
from pipeledger.store.terms import Action

_SAME_WITHIN = 0.03  # a model may have rounded figures
_LEAST_SHARE_OF_VOLUME = 0.5  # a tank that has gained less is corrected, and not enlarged
_VALVE_SETTING = 5  # the column of [VALVES]
# Done again, these add nothing, and the study's stations need to know of them.
_KEPT_AS_WORKS = (Action.REPLACE_PUMP, Action.GENERATOR)
_CUT_INTO_A_PIPE = {Action.BOOSTER: LinkKind.PUMP, Action.REDUCING_VALVE: LinkKind.PRV}


class AddedLinks:
    """The links that only the new model has. One that a work has taken accounts for no other."""

    def __init__(self, old: Network, new: Network) -> None:
        self._old = old
        self._new = new
        self._free = [i for i, link in enumerate(new.link_ids) if link not in old.link_number]

    def between(self, ends: set[str], suits: Bools) -> list[int]:
        """Those that join two nodes, among the links that suit."""
        return [link for link in self._free if suits[link] and _ends(self._new, link) == ends]

    def at(self, nodes: set[str], suits: Bools) -> list[int]:
        """Those that touch any of some nodes, among the links that suit."""
        return [link for link in self._free if suits[link] and _ends(self._new, link) & nodes]

    def take(self, links: Sequence[int]) -> int | None:
        """The first of some, if there are any."""
        if not links:
            return None
        self._free.remove(links[0])
        return links[0]

    def is_cut(self, name: str) -> bool:
        """Whether a link of both models now ends at a node that only the new one has."""
        if name not in self._old.link_number or name not in self._new.link_number:
            return False
        return bool(self._new_ends(self._new.link_number[name]))

    def chain_of(self, pipe: int) -> list[int]:
        """A pipe, and the added pipes that carry on from it through added nodes."""
        chain = [pipe]
        for link in chain:
            chain += [i for i in self.at(self._new_ends(link), self._new.is_pipe) if i not in chain]
        return chain

    def _new_ends(self, link: int) -> set[str]:
        return _ends(self._new, link) - self._old.node_number.keys()


def equipment_in_model(
    before: Problem, new: Network, works: Sequence[WorkRecord], added: AddedLinks
) -> Iterator[tuple[WorkRecord, bool]]:
    """Each of the works, given by year, that the model has; and whether to keep it as a work."""
    enlarged_by: Counter[str] = Counter()
    # Of two pipes at a new pump, it is in the one that was cut for it.
    for work in sorted(works, key=lambda work: not added.is_cut(work.asset)):
        if work.action == Action.ENLARGE_TANK:
            gained = _volume_gained(before.network, new, work.asset) - enlarged_by[work.asset]
            is_there = gained >= _LEAST_SHARE_OF_VOLUME * (work.volume_m3 or 0.0)
            enlarged_by[work.asset] += round(work.volume_m3 or 0.0)
        elif work.action == Action.GENERATOR:
            is_there = any(generator_comment(work) in line for line in new.inp.lines)
        elif work.action == Action.NEW_TANK:
            is_there = (
                added.take(added.at({work.asset}, _reach_new_tank(before.network, new))) is not None
            )
        else:
            is_there = work.asset in new.link_number and _is_on_link(before, new, work, added)
        if is_there:
            yield work, work.action in _KEPT_AS_WORKS


def generator_comment(work: WorkRecord) -> str:
    """EPANET has no generators, so an export tells of each in a comment."""
    return f"Standby generator at {work.asset}: {work.item}, for {work.setting}."


def _is_on_link(before: Problem, new: Network, work: WorkRecord, added: AddedLinks) -> bool:
    ends = _ends(new, new.link_number[work.asset])
    if work.action == Action.ADD_PUMP:
        return added.take(added.between(ends, new.link_kind == LinkKind.PUMP)) is not None
    if kind := _CUT_INTO_A_PIPE.get(Action(work.action)):
        return added.take(added.at(ends, new.link_kind == kind)) is not None
    if work.asset not in before.network.link_number:
        return False
    # The rest change a link in its place, so the model is compared with what the work would give.
    own = Work.of(work, before.network, before.start_year)
    figures = _FIGURES_OF[Action(work.action)]
    now = figures(new, work.asset)
    was = figures(before.network, work.asset)
    after = figures(before.equipped((own,), own.t).network, work.asset)
    return _are_near(now, after) and not np.array_equal(now, was)


def _curve_of(network: Network, pump: str) -> Floats:
    return network.pump_curves.get(network.link_number[pump], np.empty(0))


def _setting_of(network: Network, valve: str) -> Floats:
    rows = (row.tokens for row in network.inp.rows("VALVES") if row.tokens[0] == valve)
    return (
        np.array([_numbers_in(tokens[_VALVE_SETTING:][:1]) for tokens in rows])
        * network.pressure_unit
    )


def _levels_of(network: Network, link: str) -> Floats:
    """In m: the levels in the link's controls, and in every rule on a tank."""
    controls = [row.tokens for row in network.inp.rows("CONTROLS") if row.tokens[1:2] == [link]]
    rules = [row.tokens for row in network.inp.rows("RULES")]
    premises = [tokens for tokens in rules if "".join(tokens[3:4]).upper() == "LEVEL"]
    levels = _numbers_in([tokens[-1] for tokens in (*controls, *premises)])
    return np.unique(levels) * network.units.length


_FIGURES_OF = {
    Action.REPLACE_PUMP: _curve_of,
    Action.SET_VALVE: _setting_of,
    Action.SET_LEVELS: _levels_of,
}


def _numbers_in(tokens: Sequence[str]) -> list[float]:
    numbers = (token.replace(",", ".") for token in tokens)
    return [float(text) for text in numbers if text.replace(".", "", 1).isdecimal()]


def _are_near(one: Floats, other: Floats) -> bool:
    return one.shape == other.shape and np.allclose(one, other, rtol=_SAME_WITHIN)


def _ends(network: Network, link: int) -> set[str]:
    return {network.node_ids[network.start[link]], network.node_ids[network.end[link]]}


def _reach_new_tank(old: Network, new: Network) -> Bools:
    tanks = [tank for tank in new.tanks if new.node_ids[tank] not in old.node_number]
    return np.isin(new.start, tanks) | np.isin(new.end, tanks)


def _volume_gained(old: Network, new: Network, tank: str) -> float:
    """In m³ between its least and greatest levels; 0 unless both models have the tank."""
    volumes = []
    for network in (old, new):
        _, lowest, highest = network.tank_levels
        is_it = network.tanks == network.node_number.get(tank)
        volumes += (network.tank_areas * (highest - lowest))[is_it].tolist()
    return volumes[1] - volumes[0] if len(volumes) == 2 else 0.0
