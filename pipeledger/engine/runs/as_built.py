"""Which works a corrected model has, that the one before did not."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.problem.corrected_model import AddedLinks, CorrectedModel, ends_of
from pipeledger.engine.problem.equipment_kinds import EQUIPMENT_KINDS, SiteKind
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.work_kinds import WORK_KINDS, Effect
from pipeledger.engine.problem.works import WHOLE_WITHIN_M, Work
from pipeledger.network.model import Network
from pipeledger.store.events import WorkRecord
from pipeledger.store.terms import ROUTE_JOINT, Action, WorkStatus

_SAME_WITHIN = 0.03  # a model may have a pipe's nominal size, or a rounded length
_SAME_ROUGHNESS_WITHIN = 0.01
_HALFWAY = 0.5  # a roughness that has gone so much of the way to another shows that change
# Of the pipes by their share of ageing. Works undo ageing, so a high one is of a pipe with none.
_PERCENTILE_WITHOUT_WORKS = 75


class Found(NamedTuple):
    """A work that the model has.

    `standing` has what to lay over the model, so that its pipes age and burst as what they now
    are. It changes no roughness of the model's, and adds nothing.
    """

    work: WorkRecord
    standing: tuple[WorkRecord, ...] = ()


class ModelChanges:
    """Between the network of the problem `before`, and a `new` one that describes its year t."""

    def __init__(self, before: Problem, new: Network, t: int) -> None:
        self._before = before
        self._old = before.network
        self._new = new
        self._t = t
        self._year = before.start_year + t
        self._left: dict[str, list[int]] = {}  # by cut pipe, its links that show no work

    def gone(self) -> list[str]:
        """The IDs of the links, and then of the nodes, that only the old model has."""
        links = [link for link in self._old.link_ids if link not in self._new.link_number]
        return [*links, *(node for node in self._old.node_ids if node not in self._new.node_number)]

    @cached_property
    def share_of_ageing(self) -> float | None:
        """How much of the ageing up to its year the model's typical pipe shows, if any pipe ages.

        It is 0 if roughness is as in the old file, and 1 if it is as the study foresaw.
        """
        old = self._old
        new = self._new
        ageing = self._aged_roughness - old.roughness
        shares = [
            (new.roughness[pipe] - old.roughness[was]) / ageing[was]
            for was in np.flatnonzero(old.is_pipe & (ageing != 0))
            if (pipe := new.link_number.get(old.link_ids[was])) is not None
            and _is_near(new.diameter_mm[pipe], old.diameter_mm[was])
        ]
        return float(np.percentile(shares, _PERCENTILE_WITHOUT_WORKS)) if shares else None

    @property
    def is_aged(self) -> bool:
        """Whether the model's roughness has the ageing up to its year."""
        return (self.share_of_ageing or 0.0) > _HALFWAY

    def find(self, works: Sequence[WorkRecord]) -> list[Found]:
        """The plan's works that the model has. Each added link accounts for one at most."""
        added = AddedLinks(self._old, self._new)
        works = sorted(works, key=attrgetter("year"))
        equipment = [one for one in works if one.pipe is None and not _adds_main(one)]
        found = list(self._equipment(equipment, added))
        in_line: dict[str, list[WorkRecord]] = {}
        for work in works:
            if _adds_main(work):
                found += self._added_main(work, added)
            elif work.pipe in self._new.link_number and work.action != Action.OMIT:
                in_line.setdefault(work.asset, []).append(work)
        for pipe, own in in_line.items():
            found += self._on_pipe(pipe, own, added) if pipe in self._old.link_number else ()
        return found

    def on_what_is_left(self, work: WorkRecord) -> WorkRecord:
        """A later stage of a main that `find` found begun, on the link that is still old."""
        left = self._left.get(work.pipe or "")
        if not left:
            return work
        link = max(left, key=self._new.length.__getitem__)
        name = self._new.link_ids[link]
        length = min(work.length_m, float(self._new.length[link]))
        return work.model_copy(update={"asset": name, "pipe": name, "length_m": length})

    def _equipment(self, works: Sequence[WorkRecord], added: AddedLinks) -> Iterator[Found]:
        model = CorrectedModel(self._old, self._new, self._year, added, self._old_with)
        at_sites: dict[tuple[str, str], list[WorkRecord]] = {}
        # Of two pipes at a new pump, it is in the one that was cut for it.
        for work in sorted(works, key=lambda work: not added.is_cut(work.asset)):
            at_sites.setdefault((work.asset, work.action), []).append(work)
        for (_, action), own in at_sites.items():
            kind = EQUIPMENT_KINDS[action]
            if kind.most_at_a_site > 1:
                shown = [work for work in own if kind.is_in_model(work, model)]
            else:
                # Each replaces the one before: the model has the latest that is due, or the next.
                likeliest = sorted(own, key=self._distance_from_model)
                shown = list(islice((one for one in likeliest if kind.is_in_model(one, model)), 1))
                yield from self._undone_by(shown[0], own) if shown else ()
            yield from (Found(work, (work,) if kind.stays_a_work else ()) for work in shown)

    def _distance_from_model(self, work: WorkRecord) -> tuple[bool, bool, int]:
        return work.year > self._year, bool(work.status), abs(work.year - self._year)

    def _undone_by(self, last: WorkRecord, works: Sequence[WorkRecord]) -> list[Found]:
        return [Found(work) for work in works if work.year < last.year <= self._year]

    def _old_with(self, record: WorkRecord) -> Network:
        work = Work.of(record, self._old, self._before.start_year)
        return self._before.equipped((work,), work.t).network

    def _added_main(self, work: WorkRecord, added: AddedLinks) -> Iterator[Found]:
        if work.pipe is None:
            ends = set(work.asset.split(ROUTE_JOINT))
        elif work.pipe in self._new.link_number:
            uncut = self._old if added.is_cut(work.pipe) else self._new
            ends = ends_of(uncut, uncut.link_number[work.pipe])
        else:
            return
        link = added.take(added.between(ends, self._new.is_pipe))
        if link is not None:
            yield Found(work, (self._laid_on(link, work, Action.REPLACE.value),))

    def _on_pipe(self, pipe: str, works: Sequence[WorkRecord], added: AddedLinks) -> list[Found]:
        """The works that the pipe now is the result of, and any earlier ones that those undid."""
        link = self._new.link_number[pipe]
        length = float(self._old.length[self._old.link_number[pipe]])
        found = list(self._sections(pipe, works, added)) if added.is_cut(pipe) else []
        if found:
            return found
        shown = [
            work
            for work in works
            if work.length_m >= min(length, self._new.length[link]) - WHOLE_WITHIN_M
            and self._shows(link, work)
        ]
        if not shown:
            return []
        roughness = self._new.roughness[link]
        # Of two that leave the same surface, the later if it is due, and otherwise the earlier.
        last = min(
            shown,
            key=lambda work: (
                not _is_same_roughness(roughness, self._roughness_after(work)),
                self._distance_from_model(work),
            ),
        )
        return [*self._undone_by(last, works), Found(last, (self._laid_on(link, last),))]

    def _sections(
        self, pipe: str, works: Sequence[WorkRecord], added: AddedLinks
    ) -> Iterator[Found]:
        """Works on parts of a pipe, which the model has as a chain of links."""
        new = self._new
        chain = added.chain_of(new.link_number[pipe])
        for work in works if len(chain) > 1 else ():
            fitting = (link for link in chain if _is_near(new.length[link], work.length_m))
            link = next((link for link in fitting if self._shows(link, work, was=pipe)), None)
            if link is not None:
                chain.remove(link)
                self._left[pipe] = chain
                yield Found(work, (self._laid_on(link, work),))

    def _shows(self, link: int, work: WorkRecord, was: str | None = None) -> bool:
        """Whether a link has changed from the old pipe in the way that a work would change it."""
        new = self._new
        old = self._old
        pipe = old.link_number[was or new.link_ids[link]]
        had_bore = _is_near(old.diameter_mm[pipe], work.diameter_mm)
        had_work = had_bore and _is_same_roughness(old.roughness[pipe], work.roughness)
        if had_work and work.status == WorkStatus.PAST:
            return True
        if not _is_near(new.diameter_mm[link], work.diameter_mm):
            return False
        if not had_bore or work.action == Action.NEW:
            return True
        now = new.roughness[link]
        after = self._roughness_after(work)
        if self._is_smoother(after, old.roughness[pipe]):
            return bool((now - old.roughness[pipe]) / (after - old.roughness[pipe]) > _HALFWAY)
        # The work only undoes some ageing, so it shows only in a model that has the ageing.
        undoes_ageing = self._is_smoother(after, self._aged_roughness[pipe])
        return self.is_aged and undoes_ageing and _is_same_roughness(now, after)

    def _is_smoother(self, one: float, other: float) -> bool:
        is_on_smooth_side = one > other if self._old.formula == "H-W" else one < other
        return bool(is_on_smooth_side) and not _is_same_roughness(one, other)

    @cached_property
    def _aged_roughness(self) -> Floats:
        """Of the old model's links in the new one's year, with no works."""
        return self._before.pipework((), self._t).roughness

    def _roughness_after(self, work: WorkRecord) -> float:
        """In the model's year. A work that was not yet due is taken to be new."""
        built = min(work.year - self._before.start_year, self._t)
        surface = (work.roughness or 0.0, work.diameter_mm or 0.0, work.material)
        return self._before.fold.roughness_of_surface(*surface, built, self._t)

    def as_aged(self, work: WorkRecord) -> WorkRecord:
        """A work that the model lacks, as it is by the model's year."""
        if not work.roughness:
            return work
        return work.model_copy(update={"roughness": self._roughness_after(work)})

    def _laid_on(self, link: int, work: WorkRecord, action: str | None = None) -> WorkRecord:
        """A work on the whole of a link, as the model has that. A size may be only nominal."""
        new = self._new
        diameter_mm = float(new.diameter_mm[link])
        as_modelled = {
            "asset": new.link_ids[link],
            "pipe": new.link_ids[link],
            "kind": "pipe",
            "action": action or work.action,
            "length_m": float(new.length[link]),
            "diameter_mm": work.diameter_mm
            if _is_near(diameter_mm, work.diameter_mm)
            else diameter_mm,
            "roughness": float(new.roughness[link]),
        }
        return work.model_copy(update=as_modelled)


def would_double(work: WorkRecord) -> bool:
    """Whether doing a work on a model that has it adds something more."""
    return work.pipe is None or _adds_main(work)


def _adds_main(work: WorkRecord) -> bool:
    if work.pipe is None:
        return EQUIPMENT_KINDS[work.action].site_kind is SiteKind.ROUTE
    return WORK_KINDS[work.action].effect is Effect.PARALLEL_MAIN


def _is_near(one: float, other: float | None) -> bool:
    return bool(np.isclose(one, other or 0.0, rtol=_SAME_WITHIN))


def _is_same_roughness(one: float, other: float | None) -> bool:
    return bool(np.isclose(one, other or 0.0, rtol=_SAME_ROUGHNESS_WITHIN))
