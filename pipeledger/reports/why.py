"""Why a pipe has its work, or has none, told from the ledger alone."""

import numpy as np

from pipeledger.errors import UnknownName, suggestion
from pipeledger.reports.words import VERBS, in_year, measure, miss, money, plural, size
from pipeledger.store.events import Alternative, StepTaken, WorkBuilt, WorkExplained
from pipeledger.store.history import History


def explain(history: History, pipe: str) -> list[str]:
    """Paragraphs: one for each year with a work on the pipe, and one on how the search came to it."""
    links = history.network.links
    if pipe not in links:
        kind = " That is a node; `why` takes a pipe." if pipe in history.network.nodes else ""
        raise UnknownName(
            f"Run '{history.name}' has no pipe '{pipe}'.{kind or suggestion(pipe, links)}"
        )
    built = [event for event in history.built if event.work.pipe == pipe]
    years = sorted({event.work.year for event in built})
    evidence = {event.year: event for event in history.evidence if event.pipe == pipe}
    paragraphs = [
        _work(history, [e for e in built if e.work.year == year], evidence.get(year))
        for year in years
    ]
    if not history.finished:
        paragraphs.append(
            f"Run '{history.name}' has not finished, so its account of {pipe} is not complete."
        )
    elif not built:
        paragraphs.append(_left_alone(history, pipe))
    return [*paragraphs, trail] if (trail := _trail(history, pipe, bool(built))) else paragraphs


def touching(history: History, pipe: str) -> list[StepTaken]:
    """A building's curve is a digression from which its run returns, and no part of a pipe's history."""
    return [
        step
        for step in history.steps
        if pipe in step.changed and (step.method, step.kind) != ("plumbing", "curve")
    ]


def _work(history: History, built: list[WorkBuilt], evidence: WorkExplained | None) -> str:
    first, currency, dated = built[0], history.started.currency, bool(history.started.years)
    work, cost = first.work, sum(event.work.cost for event in built)
    when = in_year(work.year) * bool(dated or work.year)
    if work.action == "omit":
        return f"{work.pipe} is omitted" + (
            f": {evidence.note}." if evidence and evidence.note else "."
        )
    whole = history.network.series["length"][history.network.links.index(work.pipe)]
    partial = len(built) > 1 or work.length_m < float(whole) - 0.02
    sizes = " and ".join(
        _size_of(event, partial, event.work.action != work.action) for event in built
    )
    value = sum(event.present_value for event in built)
    worth = f" (present value {money(value)})" if abs(value - cost) >= 0.5 else ""
    sentences = [
        f"{work.pipe} is {VERBS[work.action]}{when}, {sizes}, for {money(cost, currency)}{worth}."
    ]
    if first.order_year != work.year and work.action != "new":
        sentences.append(f"It must be ordered in {first.order_year}.")
    if evidence:
        sentences += _evidence(
            evidence,
            dated,
            work.year == history.started.start_year + history.started.years,
            work.action,
        )
    return " ".join(sentences)


def _size_of(event: WorkBuilt, partial: bool, other_action: bool) -> str:
    work = event.work
    text = f"{size(work.diameter_mm)} mm" + f" ({work.item})" * (work.action != "line")
    if work.action == "replace":
        same = event.old_diameter_mm is not None and size(event.old_diameter_mm) == size(
            work.diameter_mm
        )
        text = (
            f"with new pipe of the same {text}"
            if same
            else f"{size(event.old_diameter_mm)} to {text}"
        )
    return (
        f"{VERBS[work.action]} " * other_action + text + f" over {work.length_m:,.1f} m" * partial
    )


def _evidence(evidence: WorkExplained, dated: bool, in_last_year: bool, action: str) -> list[str]:
    sentences = [f"It was {evidence.note}."] if evidence.note else []
    if evidence.without:
        sentences.append(f"Without it, {_outcome(evidence.without, dated)}.")
    if smaller := evidence.smaller:
        sentences.append(f"One size smaller ({smaller.item}), {_outcome(smaller, dated)}.")
    elif action != "line" and evidence.without:
        sentences.append("The catalog has no smaller size.")
    if (later := evidence.later) and later.failure:
        sentences.append(f"A year later is too late: {miss(later.failure)}.")
    elif later:
        sentences.append(
            f"A year later, {_outcome(later.model_copy(update={'head_change': None}), dated)}."
        )
    elif dated and in_last_year and action != "new":
        sentences.append("A year later is beyond the horizon.")
    if (rival := evidence.next_best) and rival.gradient:
        choice = f"The next best choice was {rival.pipe} ({' '.join(filter(None, (rival.action, rival.item)))})"
        if not evidence.gradient:
            sentences.append(f"{choice}, at {money(rival.gradient)} per metre gained.")
        else:
            ratio, own_gain = rival.gradient / evidence.gradient, evidence.gain or 0.0
            partly = (
                f", and it would gain only {(rival.gain or 0) / (own_gain or 1):.0%} as much"
                * ((rival.gain or 0) < 0.9 * own_gain)
            )
            sentences.append(
                f"{choice}, at {ratio:,.{1 if ratio > 1.05 else 2}f} times the cost per metre gained{partly}."
            )
    return sentences


def _outcome(alternative: Alternative, dated: bool) -> str:
    if failure := alternative.failure:
        end = alternative.at_end
        grows = end and end.limit == failure.limit and end.shortfall > failure.shortfall
        return miss(failure, dated) + (
            f", and {miss(end.model_copy(update={'condition': None}))}" if end and grows else ""
        )
    change, lift = alternative.cost_change or 0.0, alternative.head_change or 0.0
    pumping = f"the source must lift {measure(lift)} m more and " if lift > 0.0005 else ""
    if change >= 0:
        return f"the limits hold, but {pumping}the total rises by {money(change)}"
    return (
        f"the pressures still hold, and {pumping}the total would fall by "
        f"{money(-change)} if the run's rules on timing, money and crews allowed it"
    )


def _left_alone(history: History, pipe: str) -> str:
    network, settings = history.network, history.started.settings
    link = network.links.index(pipe)
    if network.link_kinds[link] != "pipe":
        return f"{pipe} is a {network.link_kinds[link]}, and only pipes get works."
    if history.started.kind == "plumbing":
        return f"No pipe runs along {pipe}: the cheapest layout found reaches every fixture without it."
    if pipe in settings.get("forbid", ()):
        reason = "the planner forbade works on it"
    elif network.roles[link] == "fixed":
        reason = "the study marks it as fixed"
    elif history.started.method is None:
        reason = "the works that were given do not include it"
    elif history.finished and history.finished.feasible:
        reason = "the limits hold without a work on it"
    else:
        reason = "no work on it was found that helps within the means allowed"
    sentences = [f"{pipe} ({size(network.series['diameter'][link])} mm) is left alone: {reason}."]
    if loaded := [
        state for state in history.states if not np.isnan(state.series["headloss"][link])
    ]:
        state = max(loaded, key=lambda state: state.series["headloss"][link])
        flow, velocity, loss = (
            abs(state.series[name][link]) for name in ("flow", "velocity", "headloss")
        )
        when = f"{state.year}, {state.condition}" if history.started.years else state.condition
        sentences.append(
            f"At its busiest ({when}) it carries {measure(flow)} L/s at {velocity:.2f} m/s and loses {measure(loss)} m."
        )
    return " ".join(sentences)


def _trail(history: History, pipe: str, has_work: bool) -> str:
    steps, sentences = touching(history, pipe), []
    if steps:
        first, last = steps[0], steps[-1]
        aim = f", to relieve {first.node}" if first.node and first.candidates else ""
        if last.kind == "omit":
            sentences.append(f"It was omitted at step {last.step}: {last.note}.")
        elif has_work and first is last:
            sentences.append(f"It was chosen at step {first.step}{aim}.")
        elif has_work:
            sentences.append(
                f"It was first changed at step {first.step}{aim}, and last at step {last.step}: "
                f"{plural(len(steps), 'change')} in all."
            )
        else:
            sentences.append(
                f"A work on it was tried at step {first.step}{aim}, and dropped at step {last.step}."
            )
    passed = [
        (other.gradient / step.gradient, step)
        for step in history.steps
        for other in step.candidates
        if other.pipe == pipe
        and pipe not in step.changed
        and other.gradient
        and step.gradient
        and step.gradient > 0
        and step.changed
    ]
    if passed and not has_work:
        ratio, step = min(passed, key=lambda entry: entry[0])
        sentences.append(
            f"It came closest as a runner-up at step {step.step}, "
            f"at {ratio:,.2f} times the cost per metre gained of {step.changed[0]}."
        )
    return " ".join(sentences)
