"""A run in the few sentences on which a board decides, all from its events."""

from collections.abc import Sequence
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from pipeledger.engine.problem.equipment_kinds import EQUIPMENT_KINDS
from pipeledger.errors import listed
from pipeledger.reports.wording.older_rules import has_older_rules
from pipeledger.reports.wording.words import failure_sentence, in_year, miss, money, percent, plural
from pipeledger.store.events import Failure, NoWorks, WorkRecord
from pipeledger.store.history import History
from pipeledger.store.terms import Action, Limit, RunKind, WorkStatus

YEARS_AHEAD = 5
UNTRIED = "It has not been tried with other growth or ageing than the study assumes."
_MOST_ASSETS_NAMED = 4
# The verb for each action on pipes. Any other action goes by its own name.
_VERBS: dict[str, str] = {
    Action.NEW: "lay",
    Action.PARALLEL: "lay a main beside",
    Action.REPLACE: "replace",
    Action.LINE: "line",
}


class Gist(NamedTuple):
    """One or two sentences on each question. Any is empty where it does not apply."""

    build: str = ""
    cost: str = ""
    no_works: str = ""
    confidence: str = ""


# What each of a `Gist`'s parts answers.
QUESTIONS = Gist("What to build", "What it costs", "If nothing is done", "How sure this is")


def gist_of(history: History) -> Gist:
    """Of a run that has finished. A check, which has no works, has none."""
    if history.started.kind == RunKind.CHECK:
        return Gist()
    return Gist(_to_build(history), _cost(history), _no_works(history), _confidence(history))


def answers_of(gist: Gist) -> dict[str, str]:
    """Those that apply, by their question."""
    return {question: text for question, text in zip(QUESTIONS, gist, strict=True) if text}


def years_ahead(history: History) -> range:
    """The first five years that the run decides."""
    started = history.started
    first = started.decided_in or started.start_year
    return range(first, min(first + YEARS_AHEAD, started.start_year + started.years + 1))


def builds_at_once(history: History) -> bool:
    """Whether it has no years to choose between: it is a design, or its study has only one."""
    started = history.started
    is_design = history.starts[0].kind in (RunKind.DESIGN, RunKind.FRONT)
    is_in_one_year = all(work.year == started.start_year for work in history.works)
    return not started.years or (is_design and is_in_one_year)


def works_ahead(history: History) -> list[WorkRecord]:
    """Those that come into service in the `years_ahead`."""
    years = years_ahead(history)
    return [work for work in _built(history) if work.year in years]


def works_in_words(history: History, works: Sequence[WorkRecord]) -> str:
    """Such as "replace P2 and P7 (750 m); put a booster on P9"."""
    phrases = []
    for action, group in groupby(sorted(works, key=attrgetter("action")), attrgetter("action")):
        own = sorted(group, key=lambda work: -work.cost)
        assets = list(dict.fromkeys(work.asset for work in own))
        names = listed(assets, _MOST_ASSETS_NAMED)
        equipment = EQUIPMENT_KINDS.get(action)
        verb = equipment.verb if equipment else _VERBS.get(action, action.replace("_", " "))
        if own[0].pipe is None:
            phrase = f"{verb} {names}"
        else:
            what = names if len(assets) <= _MOST_ASSETS_NAMED else plural(len(assets), "pipe")
            length = history.units.length.text(sum(work.length_m for work in own), ",.0f")
            phrase = f"{verb} {what} ({length})"
        phrases.append((sum(work.cost for work in own), phrase))
    return "; ".join(phrase for _, phrase in sorted(phrases, reverse=True))


def _built(history: History) -> list[WorkRecord]:
    """Less what a rebase lists in its first year only because it stands by then."""
    laid = (work for work in history.works if work.action != Action.OMIT)
    return [work for work in laid if work.status != WorkStatus.PAST]


def _span(years: range) -> str:
    if len(years) == 1:
        return in_year(years[0], "In").strip()
    return f"{in_year(years[0], 'From').strip()} to {years[-1]}"


def _to_build(history: History) -> str:
    works = _built(history)
    if builds_at_once(history):
        text = works_in_words(history, works) or "nothing"
        return f"{text[0].upper()}{text[1:]}."
    years = years_ahead(history)
    ahead = works_ahead(history)
    text = f"{_span(years)}: {works_in_words(history, ahead) or 'nothing'}."
    if len({work.year for work in ahead}) == 1 and len(years) > 1:
        text = f"{text.removesuffix('.')}{in_year(ahead[0].year)}."
    if history.triggers:
        return f"{text} {_on_triggers(history, years)}"
    later = [work for work in works if work.year > years[-1]]
    if not later:
        return f"{text} Nothing {'more ' * bool(ahead)}comes later."
    next_year = min(work.year for work in later)
    coming = works_in_words(history, [work for work in later if work.year == next_year])
    text += f" The {'next' if ahead else 'first'} works come{in_year(next_year)}: {coming}."
    order_year = min(one.order_year for one in history.built if one.work.year == next_year)
    if order_year in years:
        text += f" They must be ordered{in_year(order_year)}."
    return text


def _on_triggers(history: History, years: range) -> str:
    count = plural(len(history.triggers), "trigger")
    first = history.triggers[0]
    what = works_in_words(history, first.works)
    text = f"The plan has {count}, the first to {what}"
    if first.in_service is not None and first.in_service in years:
        return f"{text}, so those years are not fixed."
    return f"{text}."


def _cost(history: History) -> str:
    started = history.started
    ending = history.endings[-1]
    running = {"energy": ending.energy, "burst repairs": ending.bursts, **history.other_costs()}
    others = " and ".join(name for name, amount in running.items() if amount)
    total = money(ending.total, started.currency)
    if builds_at_once(history):
        works = money(ending.capital, started.currency)
        if ending.total == ending.capital:
            return f"{total}."
        return f"{works} for the works, and {total} {f'with {others}' if others else 'in all'}."
    years = years_ahead(history)
    soon = sum(work.cost for work in works_ahead(history))
    in_all = sum(work.cost for work in _built(history) if work.year >= years[0])
    last_year = started.start_year + started.years
    text = f"The works cost {money(in_all, started.currency)}{in_year(last_year, 'up to')}"
    if 0 < soon < in_all:
        text += f", of which {money(soon)} is paid by {years[-1]}"
    with_others = f", with {others}," if others else ""
    return f"{text}. The present value{with_others} is {total}."


def _no_works(history: History) -> str:
    outcome = history.endings[-1].no_works
    started = history.started
    if outcome is None:
        return ""
    if not outcome.first:
        extra = (outcome.total or 0.0) - history.endings[-1].total
        difference = f"{money(abs(extra), started.currency)} {'more' if extra > 0 else 'less'}"
        return f"Every limit is still met, at a present value of {difference}."
    if outcome.hydrants[0]:
        return _without_fire_flow(history, outcome)
    worst_place = _telling(outcome.first)
    worst_place = worst_place.model_copy(update={"places": worst_place.places[:1]})
    text = failure_sentence(worst_place, history.units, dated=bool(started.years))
    return f"{text}{_at_end(history, outcome)}"


def _without_fire_flow(history: History, outcome: NoWorks) -> str:
    at_first, at_end = outcome.hydrants
    first = outcome.first[0].year
    last = history.started.start_year + history.started.years
    text = (
        f"{plural(at_first, 'hydrant')} {'lacks its' if at_first == 1 else 'lack their'} fire flow"
    )
    text += in_year(first) if history.started.years else ""
    text += f", and {at_end:,}{in_year(last, 'by')}" if last > first else ""
    if outcome.below:
        text += f". With no fire, {plural(outcome.below, 'node')} then "
        text += f"lack{'s' * (outcome.below == 1)} pressure"
    return f"{text}."


def _telling(failures: Sequence[Failure]) -> Failure:
    """A dry tank is the cause of the pressures that fail with it."""
    return min(failures, key=lambda failure: failure.limit != Limit.TANK_EMPTY)


def _at_end(history: History, outcome: NoWorks) -> str:
    if not outcome.at_end:
        return ""
    last = _telling(outcome.at_end)
    facts = []
    if outcome.below > 1:
        facts.append(f"{outcome.below:,} nodes lack pressure")
    if last.year > outcome.first[0].year:
        plain = last.model_copy(update={"condition": None, "time": None})
        facts.append(miss(plain, history.units, dated=False))
    if not facts:
        return ""
    when = in_year(last.year, "By") if history.started.years else " In all"
    return f"{when}, {', and '.join(facts)}."


def _confidence(history: History) -> str:
    ending = history.endings[-1]
    started = history.started
    if not ending.feasible:
        failure = miss(_first_of(ending.failures), history.units, dated=bool(started.years))
        return f"It does NOT meet every limit: {failure}."
    if started.kind == RunKind.PLUMBING:
        return "It meets every limit of the regulation."
    every_year = f" in each of {started.years + 1} years" if started.years else " today"
    sentences = [f"In EPANET it meets every limit{every_year}."]
    if has_older_rules(history):
        sentences.append(f"That is by rules {started.rules}, which have since been corrected.")
    if leaves_tanks_unchecked(history):
        sentences.append("Only single moments were checked, and not whether the tanks last.")
    return " ".join([*sentences, other_futures(history)]).strip()


def leaves_tanks_unchecked(history: History) -> bool:
    """Whether its network has tanks, and was never run over time."""
    return "tank" in history.network.node_kinds and not history.tanks


def _first_of(failures: Sequence[Failure]) -> Failure:
    return _telling([failure for failure in failures if failure.year == failures[0].year])


def other_futures(history: History) -> str:
    """What the run itself knows of futures beside its study's."""
    if history.futures:
        held = sum(future.first_failure is None for future in history.futures)
        return _held_in(held, len(history.futures))
    if not history.safeties:
        return UNTRIED if history.started.years else ""
    assessed = history.safeties[-1]
    sentences = []
    if names := [one.scenario for one in assessed.scenarios if one.feasible]:
        sentences.append(f"It also holds in {listed(names)}.")
    if assessed.sample:
        sentences.append(_held_in(assessed.sample.held, assessed.sample.tested))
    return " ".join(sentences)


def _held_in(held: int, tried: int) -> str:
    return f"It held in {percent(held / tried)} of {plural(tried, 'sampled future')}."
