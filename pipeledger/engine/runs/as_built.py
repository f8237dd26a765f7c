"""What a corrected model has, and lacks, that the one before did not."""

from functools import cached_property

import numpy as np

from pipeledger.engine.problem.work_kinds import WORK_KINDS, Effect
from pipeledger.engine.problem.works import Work
from pipeledger.network.model import LinkKind, Network
from pipeledger.store.terms import ROUTE_JOINT, Action

_SAME_WITHIN = 0.03  # a model may have a pipe's nominal size, or a rounded roughness
_TANK_DIAMETER = 5  # the column of [TANKS] from which on a line gives the size
_SHARE_OF_SMOOTHING = 0.5  # of the way to a new surface's roughness, which shows that it is there


class ModelChanges:
    """Works are on the assets of the `new` model."""

    def __init__(self, old: Network, new: Network) -> None:
        self._old = old
        self._new = new

    def gone(self) -> list[str]:
        """The IDs of the links, and then of the nodes, that only the old model has."""
        links = [link for link in self._old.link_ids if link not in self._new.link_number]
        return [*links, *(node for node in self._old.node_ids if node not in self._new.node_number)]

    def would_double(self, work: Work) -> bool:
        """Whether doing a work again adds something more."""
        return bool(work.fitting) or WORK_KINDS[work.action].effect is Effect.PARALLEL_MAIN

    def shows(self, work: Work) -> bool:
        """Whether the model has changed in the way that a work would change it."""
        if work.fitting:
            return self._shows_equipment(work.action, work.fitting.site)
        new = self._new
        old = self._old
        pipe = work.asset
        was = old.link_number.get(new.link_ids[pipe])
        effect = WORK_KINDS[work.action].effect
        if was is None or effect is Effect.NO_PIPE:
            return False
        if effect is Effect.PARALLEL_MAIN:
            return self._has_added_between(self._ends(pipe), LinkKind.PIPE)
        if not _is_near(new.diameter_mm[pipe], work.diameter_mm):
            return False
        if not _is_near(old.diameter_mm[was], work.diameter_mm):
            return True
        smoothing = work.roughness - old.roughness[was]
        smoothed = new.roughness[pipe] - old.roughness[was]
        return bool(smoothing and smoothed / smoothing > _SHARE_OF_SMOOTHING)

    def _shows_equipment(self, action: str, site: str) -> bool:
        """Settings, generators and a pump in another's place do no harm if they are done again."""
        new = self._new
        old = self._old
        link = new.link_number.get(site)
        match action:
            case Action.ADD_PUMP if link is not None:
                return self._has_added_between(self._ends(link), LinkKind.PUMP)
            case Action.NEW_MAIN:
                return self._has_added_between(set(site.split(ROUTE_JOINT)), LinkKind.PIPE)
            case Action.BOOSTER if link is not None:
                return self._has_added_at(self._ends(link), LinkKind.PUMP)
            case Action.REDUCING_VALVE if link is not None:
                return self._has_added_at(self._ends(link), LinkKind.PRV)
            case Action.NEW_TANK:
                added = {new.node_ids[tank] for tank in new.tanks} - set(old.node_ids)
                return any(
                    site in self._ends(one) and added & self._ends(one) for one in self._added
                )
            case Action.ENLARGE_TANK if site in old.node_number:
                return (
                    _line_of_tank(old, site)[_TANK_DIAMETER:]
                    != _line_of_tank(new, site)[_TANK_DIAMETER:]
                )
        return False

    @cached_property
    def _added(self) -> list[int]:
        return [i for i, link in enumerate(self._new.link_ids) if link not in self._old.link_number]

    def _ends(self, link: int) -> set[str]:
        new = self._new
        return {new.node_ids[new.start[link]], new.node_ids[new.end[link]]}

    def _has_added_between(self, ends: set[str], kind: LinkKind) -> bool:
        kinds = self._new.link_kind
        return any(kinds[link] == kind and self._ends(link) == ends for link in self._added)

    def _has_added_at(self, nodes: set[str], kind: LinkKind) -> bool:
        kinds = self._new.link_kind
        return any(kinds[link] == kind and self._ends(link) & nodes for link in self._added)


def _is_near(one: float, other: float) -> bool:
    return bool(np.isclose(one, other, rtol=_SAME_WITHIN))


def _line_of_tank(network: Network, tank: str) -> list[str]:
    rows = (row.tokens for row in network.inp.rows("TANKS"))
    return next((list(tokens) for tokens in rows if tokens[0] == tank), [])
