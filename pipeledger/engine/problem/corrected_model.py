"""A corrected model beside the one before it, in which built equipment is looked for."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from pipeledger.arrays import Bools, Floats
from pipeledger.network.model import LinkKind, Network
from pipeledger.store.events import WorkRecord

_SAME_WITHIN = 0.03  # a model may have rounded figures


class AddedLinks:
    """The links that only the new model has. One that a work has taken accounts for no other."""

    def __init__(self, old: Network, new: Network) -> None:
        self._old = old
        self._new = new
        self._free = [i for i, link in enumerate(new.link_ids) if link not in old.link_number]

    def between(self, ends: set[str], suits: Bools) -> list[int]:
        """The added links that join two nodes, among those that suit."""
        return [link for link in self._free if suits[link] and ends_of(self._new, link) == ends]

    def at(self, nodes: set[str], suits: Bools) -> list[int]:
        """The added links that touch any of some nodes, among those that suit."""
        return [link for link in self._free if suits[link] and ends_of(self._new, link) & nodes]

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
        return ends_of(self._new, link) - self._old.node_number.keys()


@dataclass
class CorrectedModel:
    """An old model and its corrected one, for finding which works have been built.

    `with_work` gives the `old` network as a work on equipment would leave it.

    `accounted` has how much of each asset's change is put down to the works so far.
    """

    old: Network
    new: Network
    year: int  # that the new one describes
    added: AddedLinks
    with_work: Callable[[WorkRecord], Network]
    accounted: Counter[str] = field(default_factory=Counter)

    def takes_link_at(self, link: str, kind: LinkKind, at_both_ends: bool = False) -> bool:
        """Whether an added link of some kind touches a link. It then accounts for no other work."""
        if link not in self.new.link_number:
            return False
        find = self.added.between if at_both_ends else self.added.at
        found = find(ends_of(self.new, self.new.link_number[link]), self.new.link_kind == kind)
        return self.added.take(found) is not None

    def has_figures_of(self, work: WorkRecord, figures: Callable[[Network, str], Floats]) -> bool:
        """Whether a link's figures have changed, to about those that a work would give it.

        A work that gives the link back its old figures shows no change, and is there if it is due.
        """
        if work.asset not in self.new.link_number or work.asset not in self.old.link_number:
            return False
        networks = (self.old, self.new, self.with_work(work))
        was, now, after = (figures(network, work.asset) for network in networks)
        is_near = now.shape == after.shape and np.allclose(now, after, rtol=_SAME_WITHIN)
        restores = work.year <= self.year and np.array_equal(after, was)
        return is_near and (restores or not np.array_equal(now, was))


def numbers_in(tokens: Sequence[str]) -> list[float]:
    """The plain numbers among some words of the file."""
    numbers = (token.replace(",", ".") for token in tokens)
    return [float(text) for text in numbers if text.replace(".", "", 1).isdecimal()]


def ends_of(network: Network, link: int) -> set[str]:
    """The IDs of a link's two nodes."""
    return {network.node_ids[network.start[link]], network.node_ids[network.end[link]]}
