"""Every optional stage of the searches, the cases that show it at work, and how to switch it off.

A stage is switched off by giving some of the engine's names other values, so the engine itself has
no switches. `stages.py` measures what each is worth.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from pipeledger.engine.search.sizing import front_search
from pipeledger.engine.search.sizing.front_attempts import Way

PACKAGE = "pipeledger.engine.search"
SWITCHING = "pipeledger.engine.actions.set_levels.switching"


class Stage(NamedTuple):
    """`patches` has the value that switches the stage off, by full name or under `PACKAGE`."""

    name: str
    cases: tuple[str, ...]
    patches: dict[str, Any]


def full_name(target: str) -> str:
    return target if target.startswith("pipeledger.") else f"{PACKAGE}.{target}"


def no_steps(*_: object, **__: object) -> Iterator[None]:
    yield from ()


def nothing(*_: object, **__: object) -> None:
    return None


def empty(*_: object, **__: object) -> list[None]:
    return []


def argument(position: int) -> Any:
    """A stage that gives back what it was given."""
    return lambda *arguments, **_: arguments[position]


def without_way(way: Way) -> dict[str, Any]:
    return {"sizing.front_search._WAYS": front_search._WAYS | {way: 0.0}}


NEW = ("hanoi", "pescara", "modena", "balerma")
DESIGNS = (*NEW, "new-york", "ky4 design")
FRONTS = ("hanoi front", "pescara front", "balerma front")
TIMELINES = ("village, new estate", "village", "village, budget", "two-loop-timeline", "ky4")
FULL_EFFORT = "village, new estate, full effort"
OVER_TIME = ("tower", "tower, 20 years", "tower, fire")
EQUIPMENT = ("hamlet", "tower equipment")
LEVELS = ("tower equipment",)
PROGRAMMES = ("master plan",)
BACKLOGS = ("master plan, backlog",)
PROGRAMME = "programme.planner"
SCHEDULE = "sizing.attempt_schedule"
PLANNER = "timing.planner._Planner"
ROUNDS = "timing.round_schedule"

STAGES = {
    "sizing": [
        Stage(
            "A first design from the flows",
            NEW[1:],
            {"sizing.search._Search._start_from_flows": no_steps},
        ),
        Stage("Restarts", DESIGNS, {f"{SCHEDULE}.AttemptSchedule._restart_chance": lambda _: 0.0}),
        Stage(
            "Levelling sizes before a restart",
            NEW,
            {f"{SCHEDULE}.levelled": argument(1)},
        ),
        Stage("Exploring flows first", (*NEW[1:], "layout"), {f"{SCHEDULE}._EXPLORING_SHARE": 0.0}),
        Stage("Tabu walks in a region", DESIGNS, {"sizing.polishing._EXCHANGE_CHANCE": 1.0}),
        Stage("Integer programs in a region", DESIGNS, {"sizing.polishing._EXCHANGE_CHANCE": 0.0}),
        Stage("Growth", ("looped town",), {f"{SCHEDULE}.can_grow": nothing}),
        Stage("Neighbouring layouts", ("layout",), {f"{SCHEDULE}._NEIGHBOURING_LAYOUT_CHANCE": 0}),
        Stage(
            "Random changes of layout", ("layout",), {"sizing.layout.Layouts.varied": argument(1)}
        ),
        Stage(
            "The front, for a least resilience",
            ("hanoi resilience", "pescara resilience", "modena resilience"),
            {"sizing.search._Search._seek_resilience": no_steps},
        ),
    ],
    "front": [
        Stage("New flows", FRONTS, without_way(Way.REFLOW)),
        Stage("Throttling sources", FRONTS[1:], without_way(Way.THROTTLE)),
        Stage("A region from another point", FRONTS, without_way(Way.CROSS)),
    ],
    "timing": [
        Stage("Rounds", TIMELINES, {f"{PLANNER}._improve": no_steps}),
        Stage("Annealing the order", TIMELINES, {"timing.reworking.retimed": argument(1)}),
        Stage(
            "Fresh plans",
            (*TIMELINES, FULL_EFFORT),
            {"timing.reworking.built_afresh": lambda model, plan, *_: model.appraise(plan)},
        ),
        Stage(
            "Rounds for rival plans",
            (*TIMELINES[:4], FULL_EFFORT),
            {f"{ROUNDS}.RoundSchedule.note_rival": nothing},
        ),
        Stage(
            "Carrying a round's changes to a newer best", TIMELINES, {f"{PLANNER}._merge": no_steps}
        ),
        Stage("Adding a work", TIMELINES, {"timing.rebuilding._with_work_added": argument(1)}),
        Stage("Scheduling shared digs", ("village, streets",), {f"{PLANNER}._schedule": no_steps}),
    ],
    "over time": [
        Stage(
            "Choosing and timing by a program",
            OVER_TIME,
            {"timing.reworking.replanned": argument(1)},
        ),
        Stage(
            "Works that save in operation",
            ("tower, dear energy",),
            {f"{PLANNER}._save_operating_costs": no_steps},
        ),
    ],
    "programmes": [
        Stage(
            "A start from a linear program", PROGRAMMES, {f"{PROGRAMME}.suits_relaxation": nothing}
        ),
        Stage("Rounds", (*PROGRAMMES, *BACKLOGS), {f"{PROGRAMME}._Planner._improve": no_steps}),
        Stage(
            "Annealing the order",
            BACKLOGS,
            {"programme.sequencing.Sequencer._annealed": argument(2)},
        ),
    ],
    "equipment": [
        Stage(
            "Rounds of screening and sizing", EQUIPMENT, {"equipment.search.play_rounds": no_steps}
        ),
        Stage("Exchanges of equipment", EQUIPMENT, {"equipment.rounds._ADDITIONS_EXCHANGED": 0}),
        Stage(
            "Greedy pipes before the program",
            EQUIPMENT,
            {"equipment.attempts._FAR_FROM_LIMITS": math.inf},
        ),
        Stage(
            "Timing sets that others crowd out",
            EQUIPMENT,
            {"equipment.contenders._crowded_out": no_steps},
        ),
        Stage("Tuning", EQUIPMENT, {"equipment.tuning.Tuner.tune": no_steps}),
        Stage(
            "Whole policies for the tanks", LEVELS, {"equipment.search._choose_policy": no_steps}
        ),
        Stage("Raising the tanks that lack", LEVELS, {f"{SWITCHING}.tanks_that_lack": empty}),
    ],
    "futures": [
        Stage(
            "The search against the whole sample",
            ("reliable",),
            {"futures.search.SampleSearch": nothing},
        ),
        Stage(
            "Ordering the works for triggers",
            ("adaptive",),
            {"futures.pathways.PathwaySearch.best": no_steps},
        ),
    ],
}
