"""Works that would be let as one contract: those of one year that touch, or share a street."""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from itertools import chain, count
from math import ceil, isclose

from scipy.cluster.hierarchy import DisjointSet

from pipeledger.store.events import NetworkRecorded, WorkRecord
from pipeledger.store.terms import LEAK, ROUTE_JOINT, Action

_METRES_THAT_EQUIPMENT_WEIGHS = 100_000
_REPAIRS = "Leak repairs {}"
_SAME_LENGTH_WITHIN = 0.03  # a corrected model may have a slightly other one


def in_projects(
    works: Sequence[WorkRecord], network: NetworkRecorded, earlier: Sequence[WorkRecord] = ()
) -> list[WorkRecord]:
    """The works in the order given, with their projects named, and numbered from 1 by year.

    Pipes also touch through a valve or a pump. An omitted pipe is in no project. A project keeps
    the name of one in an `earlier` plan with which it has the most in common. Works that the
    utility itself has put in a project stay in that, whatever they touch.
    """
    places = _Places(network)
    works = _with_own_figures(works, earlier)
    built = [work for work in works if work.action != Action.OMIT]
    joined = DisjointSet()
    for work in built:
        joined.add(_key(work))
        for place in () if work.project_code else places.of(work):
            joined.add((work.year, place))
            joined.merge(_key(work), (work.year, place))
    projects: dict[Hashable, list[WorkRecord]] = {}
    for work in sorted(built, key=lambda work: work.year):
        projects.setdefault(joined[_key(work)], []).append(work)
    names = _names(list(projects.values()), earlier)
    labels = {
        root: {"project": number, "project_name": name}
        for number, (root, name) in enumerate(zip(projects, names, strict=True), 1)
    }
    return [
        work if work.action == Action.OMIT else work.model_copy(update=labels[joined[_key(work)]])
        for work in works
    ]


def _key(work: WorkRecord) -> Hashable:
    return (work.year, "code", work.project_code) if work.project_code else (work.year, work.asset)


def _with_own_figures(
    works: Sequence[WorkRecord], earlier: Sequence[WorkRecord]
) -> list[WorkRecord]:
    """Each with the utility's project, estimate and payment, from the earlier work that it is.

    A work keeps its project when it is moved or resized, and its estimate only when it is moved.
    """
    earlier_on: dict[str, list[WorkRecord]] = {}
    for old in earlier:
        if old.project_code or old.estimate is not None or old.paid is not None:
            earlier_on.setdefault(old.asset, []).append(old)
    labelled = list(works)
    pairs = [
        (_distance(work, old), i, old)
        for i, work in enumerate(works)
        for old in earlier_on.get(work.asset, ())
        if work.pipe == old.pipe and (work.pipe or work.action == old.action)
    ]
    # The likest pairs first, and each work of either plan in one pair at most.
    paired: set[int] = set()
    paired_earlier: set[int] = set()
    for (is_other_thing, _), i, old in sorted(pairs, key=lambda pair: pair[:2]):
        if i in paired or id(old) in paired_earlier:
            continue
        paired.add(i)
        paired_earlier.add(id(old))
        figures = {
            "project_code": old.project_code,
            "project_name": old.project_name,
            "estimate": None if is_other_thing else old.estimate,
            "paid": old.paid if works[i].status else None,
        }
        labelled[i] = works[i].model_copy(update=figures)
    return labelled


def _distance(work: WorkRecord, old: WorkRecord) -> tuple[bool, int]:
    """Whether it is another thing than the old work, and by how many years it has moved."""
    is_same = (work.action, work.item) == (old.action, old.item)
    is_as_long = isclose(work.length_m, old.length_m, rel_tol=_SAME_LENGTH_WITHIN)
    return not (is_same and is_as_long), abs(work.in_true_year().year - old.in_true_year().year)


def _names(projects: Sequence[Sequence[WorkRecord]], earlier: Sequence[WorkRecord]) -> list[str]:
    """A new name is that of the street or the asset with the most length, and is never reused."""
    earlier_on: dict[str, list[WorkRecord]] = {}
    for work in earlier:
        earlier_on.setdefault(work.asset, []).append(work)
    in_common: Counter[tuple[int, str]] = Counter()
    for i, project in enumerate(projects):
        for work in project:
            for old in (old for old in earlier_on.get(work.asset, ()) if _lends_name(old)):
                # Of the stages of one pipe, that of the same year is the nearest.
                weight = _weight(work) * (2 if old.year == work.year else 1)
                in_common[i, old.project_name or ""] += weight
    names = {
        i: own[0].project_name or own[0].project_code
        for i, own in enumerate(projects)
        if own[0].project_code
    }
    for (i, name), _ in in_common.most_common():
        if i not in names and name not in names.values():
            names[i] = name
    taken = {work.project_name for work in earlier}
    for i, project in enumerate(projects):
        if i not in names:
            lengths: Counter[str] = Counter()
            for work in sorted(project, key=lambda work: work.asset):
                lengths[
                    _REPAIRS.format(work.year) if work.kind == LEAK else work.street or work.asset
                ] += _weight(work)
            [(place, _)] = lengths.most_common(1)
            later = (f"{place}, part {number}" for number in count(2))
            names[i] = next(name for name in chain([place], later) if name not in taken)
            taken.add(names[i])
    return [names[i] for i in range(len(projects))]


def _lends_name(old: WorkRecord) -> bool:
    """The name of a utility's own project goes with its number."""
    return bool(old.project_name) and not old.project_code


def _weight(work: WorkRecord) -> int:
    """Its length in metres. Equipment is what its project is known by."""
    return ceil(work.length_m) if work.pipe else _METRES_THAT_EQUIPMENT_WEIGHS


class _Places:
    """The nodes and the street at which a work lies. A valve's or a pump's ends count as one."""

    def __init__(self, network: NetworkRecorded) -> None:
        starts, ends = (map(int, network.series[name]) for name in ("start", "end"))
        self._ends = dict(zip(network.links, zip(starts, ends, strict=True), strict=True))
        self._node_number = {name: i for i, name in enumerate(network.nodes)}
        self._same_place = DisjointSet(range(len(network.nodes)))
        for link, kind in zip(network.links, network.link_kinds, strict=True):
            if kind != "pipe":
                self._same_place.merge(*self._ends[link])

    def of(self, work: WorkRecord) -> Iterator[Hashable]:
        if work.kind == LEAK:
            yield LEAK  # a year's repairs are one campaign
            return
        if work.street:
            yield "street", work.street
        for node in self._nodes(work):
            yield self._same_place[node]

    def _nodes(self, work: WorkRecord) -> Sequence[int]:
        if work.kind not in ("tank", "main"):
            return self._ends.get(work.asset, ())
        names = [work.asset] if work.kind == "tank" else work.asset.split(ROUTE_JOINT)
        return [self._node_number[name] for name in names if name in self._node_number]
