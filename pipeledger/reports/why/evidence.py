"""A work's evidence in words: the plan without it, one size smaller, and one year later."""

from pipeledger.engine.actions.replace import LEAST_SHARE_OF_OLD_BORE
from pipeledger.engine.evaluation.costs.lost_water import LOST_WATER
from pipeledger.engine.problem.practice import PRACTICE_LIMITS
from pipeledger.engine.problem.work_kinds import WORK_KINDS, Effect, WorkKind
from pipeledger.engine.runs.carbon_evidence import is_ruled_out_by_carbon_or_age
from pipeledger.measures import UnitSystem
from pipeledger.reports.why import carbon
from pipeledger.reports.why.condition import limit_sentences
from pipeledger.reports.why.practice import rule_broken
from pipeledger.reports.why.water import water_sentences
from pipeledger.reports.wording.words import (
    is_fire_flow,
    measure_in,
    miss,
    money,
    per_pressure_gained,
)
from pipeledger.store.events import Alternative, Candidate, Failure, WorkBuilt, WorkExplained
from pipeledger.store.history import History
from pipeledger.store.terms import Action, Limit, RunKind

_LEAST_LIFT_TOLD_M = 0.0005
_LIMITS_ON_MEANS = ("horizon.budget", "horizon.crew_km_per_year")
_NEARLY_AS_MUCH = 0.9  # a rival that gains less than this share is told to be no full alternative
_ONE_DECIMAL_ABOVE = 1.05  # a ratio nearer to 1 needs two


def evidence_sentences(history: History, built: WorkBuilt, evidence: WorkExplained) -> list[str]:
    """For the works of one year on one pipe, of which `built` is the first."""
    dated = bool(history.started.years)
    units = history.units
    kind = WORK_KINDS.get(built.work.action)
    sentences = [f"It was {evidence.note}."] if evidence.note else []
    rule = _rule_on_work(history, built, evidence)

    sentences += water_sentences(history, evidence.water)
    sentences += carbon.decided_by(history, evidence)
    sentences += _future_that_needs(history, evidence)
    if without := evidence.without:
        rule_on_laying = _rule_on_laying(history, built)
        if _would_save(without) and not (evidence.note or rule_on_laying):
            where = " in the futures that bind the plan" if _is_tested_in_sample(history) else ""
            sentences.append(f"It is not needed{where}.")
        elif "records.mains" in history.started.assumptions and kind and kind.is_renewal:
            sentences.append(_driver(history, built, kind, without))
        sentences.append(f"Without it, {_outcome(history, without, rule_on_laying or rule)}.")
        if without.failure:
            sentences += limit_sentences(history, without.failure)
    if smaller := evidence.smaller:
        rule_on_size = _rule_on_size(history, built, smaller) or rule
        outcome = _outcome(history, smaller, rule_on_size)
        lesser = "With the next cheaper item" if evidence.action else "One size smaller"
        sentences.append(f"{lesser} ({smaller.item}), {outcome}.")
    elif evidence.without and kind and kind.lays_pipe:
        sentences.append("The catalog has no smaller size.")

    last_year = history.started.start_year + history.started.years
    if evidence.later:
        rule_on_year = _rule_on_year(history) or rule
        sentences.append(_a_year_later(history, evidence.later, rule_on_year))
    elif dated and built.work.year == last_year and built.work.action != Action.NEW:
        sentences.append("A year later is beyond the horizon.")
    if evidence.next_best and evidence.next_best.gradient:
        sentences.append(_next_best(evidence, evidence.next_best, units))
    return sentences


def needs_of_waiting_work(history: History, evidence: WorkExplained) -> list[str]:
    """What fails without a work that has a trigger, and with it one size smaller."""
    sentences = _future_that_needs(history, evidence)
    units = history.units
    without = evidence.without
    if without and without.failure:
        sentences.append(f"Without it, {failing(without.failure, without.at_end, units, True)}.")
        sentences += limit_sentences(history, without.failure)
    smaller = evidence.smaller
    if smaller and smaller.failure:
        outcome = failing(smaller.failure, smaller.at_end, units, True)
        sentences.append(f"One size smaller ({smaller.item}), {outcome}.")
    return sentences


def _future_that_needs(history: History, evidence: WorkExplained) -> list[str]:
    """In a plan for several: that which fails first without the work, and that which sizes it."""
    if not history.safeties:
        return []
    sentences = []
    for alternative, what in ((evidence.without, "It"), (evidence.smaller, "Its size")):
        if alternative and alternative.failure:
            future = alternative.failure.future or "the study's own future"
            sentences.append(f"{what} is needed first by {future}.")
    is_same = len({sentence.partition(" by ")[2] for sentence in sentences}) == 1
    return sentences[:1] if is_same else sentences


def _driver(history: History, built: WorkBuilt, kind: WorkKind, without: Alternative) -> str:
    """Which of the two a renewal is there for in its year, in a plan that weighs both."""
    if without.failure and without.failure.limit in PRACTICE_LIMITS:
        return "It is driven by a rule of practice."
    if is_ruled_out_by_carbon_or_age(without):
        return "It is driven neither by capacity nor by breaks."
    needed_from = without.failure.year if without.failure else None
    saves = ["breaks"] if kind.effect is Effect.NEW_PIPE else []
    if history.finished and history.finished.energy:
        saves.append("energy")
    if LOST_WATER.name in history.other_costs():
        saves.append(LOST_WATER.name)
    has_limits = any(key.startswith(_LIMITS_ON_MEANS) for key in history.started.assumptions)
    if needed_from == built.work.year or not saves:
        return "It is driven by capacity."
    if needed_from is None:
        return f"It is driven by what it saves in {' and '.join(saves)}, and not by capacity."
    forward = "the means or by " * has_limits + f"what it saves in {' and '.join(saves)}"
    return f"Capacity needs it from {needed_from}, and it is brought forward by {forward}."


def _is_tested_in_sample(history: History) -> bool:
    return any(safety.sample for safety in history.safeties)


def _would_save(alternative: Alternative) -> bool:
    return alternative.failure is None and (alternative.cost_change or 0.0) < 0


def _outcome(history: History, alternative: Alternative, rule: str | None) -> str:
    """`rule` is why the plan did not take an alternative that holds and is cheaper."""
    units = history.units
    if alternative.cost_change is not None and is_ruled_out_by_carbon_or_age(alternative):
        return carbon.outcome(history, alternative)
    if alternative.failure and alternative.failure.limit in PRACTICE_LIMITS:
        rule = rule_broken(history, alternative.failure)
    elif alternative.failure:
        return failing(alternative.failure, alternative.at_end, units, bool(history.started.years))
    change = alternative.cost_change or 0.0
    lift = alternative.head_change or 0.0
    pumping = ""
    if lift > _LEAST_LIFT_TOLD_M:
        pumping = f"the source must lift {measure_in(lift, units.length)} more and "
    # An alternative is only blamed for what the plan itself does not miss.
    plan_fails = history.finished is not None and not history.finished.feasible
    if change >= 0:
        verdict = "nothing more fails" if plan_fails else "the limits hold"
        return f"{verdict}, but {pumping}the total rises by {money(change)}"
    verdict = "nothing more fails" if plan_fails else "the limits still hold"
    text = f"{verdict}, and {pumping}the total would fall by {money(-change)}"
    return f"{text}, but {rule}" if rule else text


def failing(failure: Failure, at_end: Failure | None, units: UnitSystem, dated: bool) -> str:
    lasts = at_end is not None and at_end.limit == failure.limit
    text = miss(failure, units, dated, onwards=lasts)
    if at_end and at_end.limit == failure.limit and at_end.shortfall > failure.shortfall:
        if at_end.future == failure.future and not is_fire_flow(at_end):
            at_end = at_end.model_copy(update={"condition": None})
        text += f", and {miss(at_end, units)}"
    return text


def _a_year_later(history: History, later: Alternative, rule: str | None) -> str:
    units = history.units
    if later.failure is None or later.cost_change is not None:
        # One year's change of head says little, since the source follows the works every year.
        outcome = _outcome(history, later.model_copy(update={"head_change": None}), rule)
        return f"A year later, {outcome}."
    if later.failure.limit in (Limit.BUDGET, Limit.CREWS, Limit.CLOSED_STREET):
        return f"The pressures could wait a year, but then {miss(later.failure, units)}."
    return f"A year later is too late: {miss(later.failure, units)}."


def _rule_on_work(history: History, built: WorkBuilt, evidence: WorkExplained) -> str | None:
    """What kept a work as it is. None if it was given, or if its note has already said."""
    started = history.started
    if evidence.note or started.method is None:
        return None
    if built.work.status:
        return "it is built or on order"
    forks = [start.fork_year for start in history.starts if start.fork_year is not None]
    if forks and started.start_year < forks[-1] and built.order_year < forks[-1]:
        return f"it was ordered before the fork in {forks[-1]}"
    if started.kind == RunKind.REBASE:
        return "that is not worth changing the plan for"
    if _is_tested_in_sample(history):
        return "the plan's reliability was measured as it stands, in many more futures"
    if history.finished and history.finished.stopped:
        return "the search was stopped before it found that"
    return f"`{started.method}` did not find that"


def _rule_on_laying(history: History, built: WorkBuilt) -> str | None:
    has_layout = "layout.paths" in history.started.assumptions
    if built.work.action != Action.NEW or has_layout or history.started.method is None:
        return None
    return "every new pipe is laid unless the study has a [layout]"


def _rule_on_size(history: History, built: WorkBuilt, smaller: Alternative) -> str | None:
    started = history.started
    if started.method is None or built.work.action != Action.REPLACE:
        return None
    least_mm = LEAST_SHARE_OF_OLD_BORE * (built.old_diameter_mm or 0.0)
    if started.assumptions.get("pipes.allow_narrower") or (smaller.diameter_mm or 0.0) >= least_mm:
        return None
    return (
        f"a replacement is at most {100 * (1 - LEAST_SHARE_OF_OLD_BORE):.0f} % narrower than "
        "the old pipe unless pipes.allow_narrower is set"
    )


def _rule_on_year(history: History) -> str | None:
    root = history.starts[0]
    if root.kind == RunKind.DESIGN and history.started.method == root.method:
        return "`design` builds everything at once, where `plan` chooses the years"
    # Under the first rules, a year later was not put to the budget and the crews.
    assumed = history.started.assumptions
    has_means = any(
        key.startswith(("horizon.budget", "horizon.crew_km_per_year")) and value is not None
        for key, value in assumed.items()
    )
    if has_means and history.started.rules == 1:
        return "that year may lack the money or the crews"
    return None


def _next_best(evidence: WorkExplained, rival: Candidate, units: UnitSystem) -> str:
    work = " ".join(filter(None, (rival.action, rival.item)))
    text = f"The next best choice was {rival.pipe} ({work})"
    if not evidence.gradient:
        cost = units.pressure.reciprocal().of(rival.gradient or 0.0)
        return f"{text}, at {money(cost)} {per_pressure_gained(units)}."
    ratio = (rival.gradient or 0.0) / evidence.gradient
    decimals = 1 if ratio > _ONE_DECIMAL_ABOVE else 2
    text += f", at {ratio:,.{decimals}f} times the cost {per_pressure_gained(units)}"
    share_of_gain = (rival.gain or 0.0) / (evidence.gain or 1.0)
    if share_of_gain < _NEARLY_AS_MUCH:
        text += f", and it would gain only {share_of_gain:.0%} as much"
    return f"{text}."
