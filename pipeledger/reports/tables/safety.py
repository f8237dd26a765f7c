"""A plan's other futures and its triggers, in words and as a table."""

import pandas as pd

from pipeledger.engine.runs.safety_events import ordering_of
from pipeledger.errors import listed
from pipeledger.measures import UnitSystem
from pipeledger.reports.wording.words import choice_phrase, in_year, miss, money, percent, plural
from pipeledger.store.events import Ordering, SafetyAssessed, Sample, TriggerSet, WorkRecord
from pipeledger.store.history import History
from pipeledger.store.terms import Action, Measure, StopReason

_TRIGGER_COLUMNS = [
    *("trigger", "works", "cost", "when", "measure", "node", "threshold", "by_year", "share"),
    *("earliest", "likeliest", "latest", "ordered"),
]
_YEAR_COLUMNS = ("by_year", "earliest", "likeliest", "latest", "ordered")
_HALF_A_CENT = 0.005


def safety_findings(history: History) -> list[str]:
    """How sure the plan is, what that costs, and then what to order now and on each trigger."""
    sentences = []
    for assessed in history.safeties[-1:]:
        sentences += _in_scenarios(history, assessed)
        if assessed.sample:
            sentences.append(_in_sample(history, assessed, assessed.sample))
            sentences += _where_it_fails(history, assessed, assessed.sample)
        sentences.append(_price_of_safety(history, assessed))
    if history.started.settings.get("adaptive"):
        sentences += [*_want_of_triggers(history), _now(history)]
    return sentences + [trigger_sentence(history, trigger) for trigger in history.triggers]


def triggers_frame(history: History) -> pd.DataFrame:
    """A row for each trigger. A `threshold` is in L/s or metres, with nothing else on order."""
    rows = []
    for trigger in history.triggers:
        ordering = ordering_in(history, trigger)
        rows.append(
            trigger.model_dump()
            | (ordering.model_dump() if ordering else {})
            | {
                "works": _works_phrase(trigger.works, history.units),
                "cost": sum(work.cost for work in trigger.works),
                "when": _condition(history, trigger),
                "threshold": next(iter(trigger.thresholds), None),
            }
        )
    frame = pd.DataFrame(rows, columns=_TRIGGER_COLUMNS)
    return frame.astype(dict.fromkeys(_YEAR_COLUMNS, "Int64"))


def trigger_sentence(history: History, trigger: TriggerSet) -> str:
    """Such as "Order P3 (replace DN200) when peak demand reaches 44 L/s; most likely in 2031…"."""
    opening = "Order" if trigger.trigger == 1 else "Then order"
    works = _works_phrase(trigger.works, history.units)
    text = f"{opening} {works} {_condition(history, trigger)}"
    ordering = ordering_in(history, trigger)
    if ordering is None:
        when = "never" if trigger.ordered is None else in_year(trigger.ordered).strip()
        return f"{text}. In this future that is {when}."
    if ordering.likeliest is None:
        return f"{text}. That happened in none of the futures."
    text += f"; most likely{in_year(ordering.likeliest)}"
    if ordering.earliest != ordering.latest:
        text += f", between {ordering.earliest} and {ordering.latest}"
    if ordering.share < 1:
        text += f", and not at all in {percent(1 - ordering.share)} of futures"
    return f"{text}."


def ordering_in(history: History, trigger: TriggerSet) -> Ordering | None:
    """When a trigger fired in the futures that were tried. A sweep has its own."""
    if history.futures:
        return ordering_of([future.ordered[trigger.trigger - 1] for future in history.futures])
    return trigger.ordering


def _condition(history: History, trigger: TriggerSet) -> str:
    units = history.units
    if trigger.measure == Measure.YEAR:
        return in_year(trigger.by_year or 0, "no sooner than").strip()
    if trigger.measure == Measure.DEMAND:
        text = f"when peak demand reaches {units.flow.text(trigger.thresholds[0] or 0.0, ',.4g')}"
    else:
        text = _pressure_condition(history, trigger)
    if trigger.by_year is not None:
        text += f", or else{in_year(trigger.by_year)}"
    return text


def _pressure_condition(history: History, trigger: TriggerSet) -> str:
    network = history.network
    is_tank = (trigger.node or "", "tank") in zip(network.nodes, network.node_kinds, strict=True)
    unit = history.units.length if is_tank else history.units.pressure
    values = []
    for on_order, threshold in enumerate(trigger.thresholds):
        if threshold is None:
            continue
        value = unit.text(threshold, ".2f")
        earlier = history.triggers[: trigger.trigger - 1]
        if on_order:
            value += f" while {_assets(earlier[-on_order].works)} is on order"
        elif earlier and len(trigger.thresholds) == 1:
            value += f" with {_assets(earlier[-1].works)} in service"
        values.append(value)
    gauge = f"level in tank {trigger.node}" if is_tank else f"pressure at {trigger.node}"
    return f"when the lowest {gauge} falls to {', or to '.join(values)}"


def _assets(works: list[WorkRecord]) -> str:
    """An order is known by its dearest work."""
    return max(works, key=lambda work: work.cost).asset


def _works_phrase(works: list[WorkRecord], units: UnitSystem) -> str:
    phrases = (f"{work.asset} ({choice_phrase(work, units)})" for work in works)
    return ", ".join(dict.fromkeys(phrases))


def _want_of_triggers(history: History) -> list[str]:
    """Why a plan that was to have triggers has none, or too few."""
    if not (history.finished and history.safeties):
        return []
    stopped = history.finished.stopped
    if history.safeties[-1].triggers_cut_short:
        cause, remedy = "time ran out", "Allow more time with --time-limit."
        if stopped == StopReason.CANCELLED:
            cause, remedy = "the search was cancelled", "Carry on with `pipeledger branch`."
        lack = "Not all the triggers are set" if history.triggers else "No trigger is set"
        return [f"{lack}, since {cause} first. Works that have none go by their years. {remedy}"]
    if history.triggers:
        return []
    return ["No trigger is set" + ("." if stopped else ", since no work gains by waiting for one.")]


def _now(history: History) -> str:
    """What is built or on order, as a rebase was told or before a fork, needs no order."""
    start_year = history.started.start_year
    now = max(start.decided_in or start_year for start in history.starts)
    fired = {(work.asset, one.in_service) for one in history.triggers for work in one.works}
    dated = [
        event
        for event in history.built
        if (event.work.asset, event.work.year) not in fired
        and event.work.action != Action.OMIT
        and not event.work.status
        and max(event.order_year, start_year) >= now
    ]
    at_once = [event.work for event in dated if event.order_year <= now]
    # A trigger whose threshold is already passed waits for nothing.
    at_once += [work for one in history.triggers if one.ordered == now for work in one.works]
    later = [event.work for event in dated if event.order_year > now]
    orders = _works_phrase(at_once, history.units)
    text = f"Order now: {orders}." if orders else "Nothing need be ordered now."
    if later:
        years = listed([f"{work.asset}{in_year(work.year)}" for work in later])
        text += f" These keep their years: {years}."
    return text


def _in_scenarios(history: History, assessed: SafetyAssessed) -> list[str]:
    return [
        f"It {'holds' if one.feasible else 'does NOT hold'} in the scenario {one.scenario}, "
        f"where its present value is {money(one.total, history.started.currency)}."
        for one in assessed.scenarios
    ]


def _in_sample(history: History, assessed: SafetyAssessed, sample: Sample) -> str:
    share = sample.held / sample.tested
    margin = max(sample.most - share, share - sample.least)
    text = (
        f"It held in {100 * share:.1f} % of {plural(sample.tested, 'future')} that the search "
        f"never saw, with a margin of error of {100 * margin:.1f} points; "
        f"{100 * (assessed.reliability or 0):g} % was asked for."
    )
    mean = money(sample.mean_total, history.started.currency)
    text += f" Its mean present value in those futures is {mean}."
    if ordinary := assessed.ordinary_sample:
        text += f" The ordinary plan held in {percent(ordinary.held / ordinary.tested)}."
    return text


def _where_it_fails(history: History, assessed: SafetyAssessed, sample: Sample) -> list[str]:
    if sample.failure is None:
        return []
    text = f"In a typical future in which it fails, {miss(sample.failure, history.units)}."
    if sample.most >= (assessed.reliability or 0.0):
        return [text]
    if sample.reliable_until is not None:
        text += f" It is as reliable as was asked{in_year(sample.reliable_until, 'up to')}."
    if history.finished and history.finished.stopped == StopReason.TIME_LIMIT:
        return [f"{text} The search ran out of time, so first allow more with --time-limit."]
    return [f"{text} Allow other works, or ask for fewer years or a lower reliability."]


def _price_of_safety(history: History, assessed: SafetyAssessed) -> str:
    ordinary = assessed.ordinary_total
    extra = (history.finished.total if history.finished else ordinary) - ordinary
    currency = history.started.currency
    plan = f"the ordinary plan's {money(ordinary, currency)}"
    if not assessed.ordinary_feasible:
        plan += ", which does not meet every limit"
    if extra < _HALF_A_CENT:
        return f"The safety costs nothing over {plan}."
    share = f" ({percent(extra / ordinary)})" if ordinary > 0 else ""
    return f"In the study's own future, the safety costs {money(extra)}{share} over {plan}."
