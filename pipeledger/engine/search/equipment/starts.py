"""The schemes from which a search sets out."""

from collections.abc import Sequence
from dataclasses import replace

from pipeledger.arrays import Ints
from pipeledger.engine.problem.works import Work, equipment_by, equipment_of, on_pipes
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.method import Task
from pipeledger.engine.search.core.steps import result_of
from pipeledger.engine.search.core.workspace import Workspace
from pipeledger.engine.search.equipment.equipment_evaluator import EquipmentEvaluator
from pipeledger.engine.search.equipment.equipment_options import EquipmentOptions, follows_pumps
from pipeledger.engine.search.equipment.pipe_program import MOST_WORKS_IN_PLAY
from pipeledger.engine.search.equipment.scheme import Change, Scheme
from pipeledger.engine.search.sizing.search import size_by_search


def first_schemes(options: EquipmentOptions, task: Task, clock: Clock) -> list[Scheme]:
    """No equipment; and then that of the plans which a branch or a sweep carries on from."""
    bare = Scheme((), tuple(_first_pipes(options.evaluator, task, clock).tolist()))
    earlier = (works for works in (task.start, task.earlier) if works)
    return [bare, *(_scheme_of(options, works) for works in earlier)]


def _first_pipes(evaluator: EquipmentEvaluator, task: Task, clock: Clock) -> Ints:
    """The cheapest; or a quick design, where there are more new pipes than one program can size."""
    space = evaluator.space
    if space.options.is_new.sum() <= MOST_WORKS_IN_PLAY:
        return space.cheapest()
    committed = tuple(on_pipes(task.committed))
    task = replace(task, problem=evaluator.problem, committed=committed, start=None)
    workspace = replace(Workspace.open(task), effort=0.0, split=False, clock=clock)
    result_of(size_by_search(workspace))
    return space.choice_of(workspace.journal.works)


def _scheme_of(options: EquipmentOptions, works: Sequence[Work]) -> Scheme:
    """As much of a plan as is still on offer, at today's prices."""
    scheme = Scheme((), tuple(options.evaluator.space.choice_of(on_pipes(works)).tolist()))
    own = [work for work in equipment_by(works) if work not in options.committed]
    for work in sorted(own, key=follows_pumps):
        offer = options.offer_of(work)
        if offer is not None and options.is_open(offer):
            same = options.work(offer, offer.item_named(work.item), equipment_of(work).setting)
            scheme = options.changed(scheme, Change(add=(same,))) or scheme
    return scheme
