"""Why a pipe has its work, or has none, told from the ledger alone."""

from collections import Counter

import numpy as np

from pipeledger.engine.problem.equipment_kinds import EQUIPMENT_KINDS
from pipeledger.engine.problem.sites import ANYWHERE
from pipeledger.engine.problem.work_kinds import WORK_KINDS
from pipeledger.engine.problem.works import WHOLE_WITHIN_M
from pipeledger.errors import UnknownName, listed, suggestion
from pipeledger.measures import UnitSystem, size
from pipeledger.reports.tables.changes import reason_for
from pipeledger.reports.tables.operation import carbon_text
from pipeledger.reports.tables.safety import trigger_sentence
from pipeledger.reports.why.condition import roughness_sentences
from pipeledger.reports.why.evidence import evidence_sentences, needs_of_waiting_work
from pipeledger.reports.why.projects import sheet_called
from pipeledger.reports.why.water import leaks_of_pipe
from pipeledger.reports.wording.words import (
    in_year,
    measure_in,
    money,
    per_pressure_gained,
    plural,
    work_phrase,
)
from pipeledger.store.events import (
    StepTaken,
    TriggerSet,
    WorkBuilt,
    WorkExplained,
    WorkRecord,
    WorksChanged,
)
from pipeledger.store.history import History
from pipeledger.store.terms import LEAK, Action, RunKind, StepKind, WorkStatus

_WORTH_TELLING = 0.5  # a present value that rounds to the cost is not told apart from it


def explain(history: History, pipe: str) -> list[str]:
    """Paragraphs: one for each year with a work on the pipe, and one on the search's steps."""
    network = history.network
    is_tank = (pipe, "tank") in zip(network.nodes, network.node_kinds, strict=True)
    is_station = any(key.startswith(f"stations.{pipe}.") for key in history.started.assumptions)
    has_works = any(work.asset == pipe for step in history.trail for work in step.works)
    changes = [change for change in history.changes if change.asset == pipe]
    if not (pipe in network.links or is_tank or is_station or has_works or changes):
        if sheet := sheet_called(history, pipe):
            return [f"{label}: {text}" for label, text in sheet.facts.items()]
        is_node = pipe in network.nodes
        advice = (
            " That is a node; `why` takes a pipe." if is_node else suggestion(pipe, network.links)
        )
        if not is_node and history.started.assumptions.get("leakage.table"):
            advice += " If it is a leak, it is not repaired by itself: ask about its pipe."
        raise UnknownName(f"Run '{history.name}' has no pipe '{pipe}'.{advice}")
    # By year, and by action if it is on equipment.
    by_year: dict[tuple[int, str], list[WorkBuilt]] = {}
    triggers = [one for one in history.triggers if any(work.asset == pipe for work in one.works)]
    years_fired = {trigger.in_service for trigger in triggers}
    for event in history.built:
        if event.work.asset == pipe and event.work.year not in years_fired:
            action = "" if event.work.pipe else event.work.action
            by_year.setdefault((event.work.year, action), []).append(event)
    evidence = {
        (one.year or 0, one.action or ""): one for one in history.evidence if one.pipe == pipe
    }
    paragraphs = [_work(history, by_year[key], evidence.get(key)) for key in sorted(by_year)]
    paragraphs += [_on_trigger(history, pipe, trigger, evidence) for trigger in triggers]
    paragraphs += [_changed(history, change) for change in changes]
    if not history.finished:
        paragraphs.append(
            f"Run '{history.name}' has not finished, so its account of {pipe} is not complete."
        )
    elif not paragraphs:
        paragraphs.append(_left_alone(history, pipe))
    trail = _trail(history, pipe, has_work=bool(by_year or triggers))
    return list(filter(None, (*paragraphs, leaks_of_pipe(history, pipe), trail)))


def touching(history: History, pipe: str) -> list[StepTaken]:
    """The steps that changed a pipe. A building's curve is a digression, and is left out."""
    is_building = history.started.kind == RunKind.PLUMBING
    return [
        step
        for step in history.steps
        if pipe in step.changed and not (is_building and step.kind == StepKind.CURVE)
    ]


def _verb(action: str) -> str:
    """A ledger may hold a kind of work that is not registered here."""
    kind = WORK_KINDS.get(action)
    return kind.verb if kind else f"given the work '{action}'"


def _equipment_phrase(work: WorkRecord, units: UnitSystem) -> str:
    kind = EQUIPMENT_KINDS.get(work.action)
    return kind.describe(work, units) if kind else f"gets the work '{work.action}'"


def _work(history: History, built: list[WorkBuilt], evidence: WorkExplained | None) -> str:
    """One year's works on a pipe: what they are, and then their evidence."""
    first = built[0]
    work = first.work
    if work.action == Action.OMIT:
        reason = f": {evidence.note}" if evidence and evidence.note else ""
        return f"{work.asset} is omitted{reason}."
    if work.status == WorkStatus.PAST:
        return _past_work(history, built)
    when = in_year(work.year) if history.started.years or work.year else ""
    cost = sum(event.work.cost for event in built)
    price = money(cost, history.started.currency)
    present_value = sum(event.present_value for event in built)
    if abs(present_value - cost) >= _WORTH_TELLING:
        price += f" (present value {money(present_value)})"

    if work.pipe is None:
        counts = Counter(_equipment_phrase(event.work, history.units) for event in built)
        phrases = (f"{text}, {n} times over," if n > 1 else text for text, n in counts.items())
        what = f"{' and '.join(phrases)}{when}".rstrip(",")
    else:
        whole = float(history.network.series["length"][history.network.links.index(work.pipe)])
        is_partial = len(built) > 1 or work.length_m < whole - WHOLE_WITHIN_M
        sizes = (_size_of(event, is_partial, work.action, history.units) for event in built)
        what = f"is {_verb(work.action)}{when}, {' and '.join(sizes)}"
    sentences = [f"{work.asset} {what}, {f'for {price}' if cost or work.pipe else 'at no cost'}."]
    sentences += _own_figures(history, built)
    sentences += roughness_sentences(history, work)
    sentences += _charges(history, built)
    if embodied := sum(event.carbon_kg or 0.0 for event in built):
        sentences.append(f"Its materials emit {carbon_text(embodied)} of CO₂e.")
    if first.order_year != work.year and work.action != Action.NEW and not work.status:
        sentences.append(f"It must be ordered in {first.order_year}.")
    if evidence:
        sentences += evidence_sentences(history, first, evidence)
    return " ".join(sentences)


def _past_work(history: History, built: list[WorkBuilt]) -> str:
    """Works that a rebase found built. Earlier releases did not record their years."""
    works = [event.work.model_copy(update={"year": event.work.built_year or 0}) for event in built]
    text = f"{works[0].asset} is built and paid for: {work_phrase(works, history.units)}."
    return " ".join([text, *_own_figures(history, built)])


def _own_figures(history: History, built: list[WorkBuilt]) -> list[str]:
    """What the utility's own tables say of it."""
    work = built[0].work
    sentences = []
    if work.project_code:
        name = f", {work.project_name}" if work.project_name != work.project_code else ""
        sentences.append(f"It is in the utility's project {work.project_code}{name}.")
    for field, words in (("estimate", "The utility's estimate is"), ("paid", "It really cost")):
        amounts = [getattr(event.work, field) for event in built]
        if any(amount is not None for amount in amounts):
            total = sum(amount or 0.0 for amount in amounts)
            sentences.append(f"{words} {money(total, history.started.currency)}.")
    return sentences


def _on_trigger(
    history: History,
    asset: str,
    trigger: TriggerSet,
    evidence: dict[tuple[int, str], WorkExplained],
) -> str:
    """A plan's evidence is of the soonest year in which any future needs the work.

    That of a replay is of the year in which it came.
    """
    works = [work for work in trigger.works if work.asset == asset]
    work = works[0]
    price = money(sum(one.cost for one in works), history.started.currency)
    sentences = [f"{asset} waits for a trigger, and then costs {price}."]
    sentences.append(trigger_sentence(history, trigger))
    if trigger.in_service is not None:
        sentences.append(f"In this run's own future it is in service{in_year(trigger.in_service)}.")
    year = work.year if history.safeties else trigger.in_service
    if year is not None and (found := evidence.get((year, "" if work.pipe else work.action))):
        sentences += needs_of_waiting_work(history, found)
    return " ".join(sentences)


def _changed(history: History, change: WorksChanged) -> str:
    was = work_phrase(change.was, history.units) or "no work"
    reason = reason_for(history, change)
    return f"{change.asset} had {was} in {history.started.parent}. That is changed: {reason}."


def _charges(history: History, built: list[WorkBuilt]) -> list[str]:
    """What its cost has besides the list price, and what else its project has."""
    work = built[0].work
    sentences = []
    setup_cost = sum(event.work.setup_cost or 0.0 for event in built)
    if setup_cost:
        site = f"the site in {work.street}" if work.street else "the site"
        sentences.append(f"Of that, {money(setup_cost)} is for setting up {site}.")
    charges = {
        "mark-ups": sum(event.work.markups or 0.0 for event in built),
        "escalation": sum(event.work.escalation or 0.0 for event in built),
    }
    if parts := [f"{money(amount)} of {name}" for name, amount in charges.items() if amount > 0]:
        sentences.append(f"The cost includes {' and '.join(parts)}.")
    price_factor = work.cost / work.bare_cost if work.bare_cost else 1.0
    discount = setup_cost + sum(
        price_factor * (one.work.list_price or one.work.bare_cost) - one.work.cost for one in built
    )
    if work.list_price and discount >= _WORTH_TELLING:
        sentences.append(f"Its street is being dug anyway, which saves {money(discount)}.")
    if work.project and work.action != Action.NEW:
        together = (one.work.asset for one in history.built if one.work.project == work.project)
        if others := [asset for asset in dict.fromkeys(together) if asset != work.asset]:
            number = work.project_code or work.project
            sentences.append(f"It is part of project {number}, with {listed(others)}.")
    return sentences


def _size_of(event: WorkBuilt, is_partial: bool, action_told: str, units: UnitSystem) -> str:
    work = event.work
    new_size = size(work.diameter_mm, units)
    text = f"{new_size} {units.diameter.symbol}"
    if work.item and work.action != Action.LINE:
        text += f" ({work.item})"
    if work.action == Action.REPLACE:
        old_size = size(event.old_diameter_mm, units)
        is_same = old_size == new_size
        text = f"with new pipe of the same {text}" if is_same else f"{old_size} to {text}"
    if work.action != action_told:
        text = f"{_verb(work.action)} {text}"
    if is_partial:
        text += f" over {units.length.text(work.length_m)}"
    return text


def _left_alone(history: History, pipe: str) -> str:
    network = history.network
    link = network.links.index(pipe) if pipe in network.links else None
    if link is None or network.link_kinds[link] != "pipe":
        return _equipment_left_alone(history, pipe, link)
    if history.started.kind == RunKind.PLUMBING:
        return (
            f"No pipe runs along {pipe}: "
            "the cheapest layout found reaches every fixture without it."
        )
    units = history.units
    diameter = f"{size(network.series['diameter'][link], units)} {units.diameter.symbol}"
    text = f"{pipe} ({diameter}) is left alone: {_reason_for_no_work(history, link)}."
    flowing = [state for state in history.states if not np.isnan(state.series["headloss"][link])]
    if not flowing:
        return text
    busiest = max(flowing, key=lambda state: state.series["headloss"][link])
    when = f"{busiest.year}, {busiest.condition}" if history.started.years else busiest.condition
    flow = abs(busiest.series["flow"][link])
    velocity = busiest.series["velocity"][link]
    loss = busiest.series["headloss"][link]
    return (
        f"{text} At its busiest ({when}) it carries {measure_in(flow, units.flow)} "
        f"at {units.velocity.text(velocity, '.2f')} and loses {measure_in(loss, units.length)}."
    )


def _equipment_left_alone(history: History, name: str, link: int | None) -> str:
    tried = (work for step in history.trail for work in step.works if work.asset == name)
    if leak := next((work for work in tried if work.kind == LEAK), None):
        return f"{name} is not repaired by itself. Ask about its pipe, {leak.setting}."
    sites = history.started.assumptions.get("sites") or []
    if not any(site["at"] == ANYWHERE or name in site["at"] for site in sites):
        what = "gets no work" if link is None else f"is a {history.network.link_kinds[link]}"
        return f"{name} {what}, and the study offers no equipment there."
    reason = "no equipment there was found to lower the cost"
    if name in history.started.settings.get("forbid", ()):
        reason = "the planner forbade works on it"
    elif history.started.method is None:
        reason = "the works that were given do not include it"
    return f"{name} is left alone: {reason}."


def _reason_for_no_work(history: History, link: int) -> str:
    if history.network.links[link] in history.started.settings.get("forbid", ()):
        return "the planner forbade works on it"
    if history.network.roles[link] == "fixed":
        return "the study marks it as fixed"
    if history.started.method is None:
        return "the works that were given do not include it"
    if history.finished and history.finished.feasible:
        return "the limits hold without a work on it"
    return "no work on it was found that helps within the means allowed"


def _trail(history: History, pipe: str, has_work: bool) -> str:
    steps = touching(history, pipe)
    sentences = [_changes(steps, has_work)] if steps else []
    if not has_work and (closest := _closest_call(history, pipe)):
        sentences.append(closest)
    return " ".join(sentences)


def _changes(steps: list[StepTaken], has_work: bool) -> str:
    first = steps[0]
    last = steps[-1]
    began = f"at step {first.step}"
    if first.node and first.candidates:
        began += f", to relieve {first.node}"
    if last.kind == StepKind.OMIT:
        return f"It was omitted at step {last.step}: {last.note}."
    if not has_work:
        return f"A work on it was tried {began}, and dropped at step {last.step}."
    if first is last:
        return f"It was chosen {began}."
    count = plural(len(steps), "change")
    return f"It was first changed {began}, and last at step {last.step}: {count} in all."


def _closest_call(history: History, pipe: str) -> str | None:
    """The step at which a work on the pipe was nearest to being taken."""
    passed_over = []
    for step in history.steps:
        if pipe in step.changed or not step.changed or (step.gradient or 0.0) <= 0:
            continue
        for candidate in step.candidates:
            if candidate.pipe == pipe and candidate.gradient and step.gradient:
                passed_over.append((candidate.gradient / step.gradient, step))
    if not passed_over:
        return None
    ratio, step = min(passed_over, key=lambda entry: entry[0])
    return (
        f"It came closest as a runner-up at step {step.step}, "
        f"at {ratio:,.2f} times the cost {per_pressure_gained(history.units)} of {step.changed[0]}."
    )
