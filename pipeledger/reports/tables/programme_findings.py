"""What a master plan shows, in sentences."""

from collections.abc import Iterator

from pipeledger.reports.tables.programme import by_year, lacking, money_frame
from pipeledger.reports.wording.words import in_year, money, percent, plural
from pipeledger.store.history import History

_LEAST_AMOUNT_TOLD = 0.5


def programme_findings(history: History) -> list[str]:
    """None, unless the study has keys of a master plan."""
    parts = (_on_fire_flow, _on_money, _on_practice, _on_backlog, _on_budgets)
    return [sentence for part in parts for sentence in part(history)]


def service_findings(history: History) -> list[str]:
    """Those that a board asks for of a plan that is short of means."""
    if not (history.backlogs or history.budgets):
        return []
    return [*_on_fire_flow(history), *_on_backlog(history), *_on_budgets(history)]


def cost_of_practice(history: History) -> float | None:
    """What a quick plan saves with no rules of practice, if the run has looked."""
    return history.rule_costs[-1].saving if history.rule_costs else None


def _on_fire_flow(history: History) -> Iterator[str]:
    checks = by_year(history.hydrants)
    if not checks:
        return
    counts = {year: int(lacking(checked).sum()) for year, checked in checks.items()}
    first, last = min(counts), max(counts)
    count = len(checks[last].series["node"])
    if not any(counts.values()):
        every = "The hydrant has" if count == 1 else f"Each of the {count:,} hydrants has"
        yield f"{every} its fire flow{' in every year' * (last > first)}."
        return
    since = min(year for year in counts if counts[year])
    verb = "lacks its" if counts[since] == 1 else "lack their"
    text = f"Of {plural(count, 'hydrant')}, {counts[since]:,} {verb} fire flow"
    if last > first:
        text += in_year(since)
    if last > since:
        text += f" and {counts[last]:,}{in_year(last)}: "
        text += f"{plural(sum(counts.values()), 'hydrant-year')} in all"
    yield f"{text}."


def _on_money(history: History) -> Iterator[str]:
    totals = money_frame(history).sum()
    if not totals["spending"]:
        return
    paid = money(totals["spending"], history.started.currency)
    charges = {"mark-ups": totals["markups"], "escalation": totals["escalation"]}
    parts = [f"{money(amount)} is {name}" for name, amount in charges.items() if amount > 0]
    if parts:
        yield f"Of the {paid} that is paid for works, {' and '.join(parts)}."
    if totals["for_growth"] >= _LEAST_AMOUNT_TOLD:
        share = percent(totals["for_growth"] / totals["spending"])
        yield (
            f"Growth accounts for {money(totals['for_growth'])} of the works ({share}), "
            f"and today's customers for {money(totals['for_today'])}."
        )


def _on_practice(history: History) -> Iterator[str]:
    saving = cost_of_practice(history)
    if saving is None:
        return
    if saving < _LEAST_AMOUNT_TOLD:
        yield "The rules of practice seem to cost nothing: no cheaper plan was found without them."
        return
    yield (
        f"The rules of practice cost at least {money(saving, history.started.currency)} in present "
        "value: a quick plan without them is that much cheaper."
    )


def _on_backlog(history: History) -> Iterator[str]:
    if not history.backlogs:
        return
    backlog = history.backlogs[-1]
    started = history.started
    when = in_year(started.start_year + started.years) if started.years else ""
    if not backlog.works:
        yield f"No work was found that would mend what still fails{when}."
        return
    length = history.units.length.text(sum(work.length_m for work in backlog.works), ",.0f")
    cost = money(sum(work.cost for work in backlog.works), started.currency)
    text = f"A backlog of {plural(len(backlog.works), 'work')} ({length}) is left{when}, at {cost}."
    if not backlog.mends_all:
        text += " Even that would not mend all that fails."
    elif backlog.clears_in is None:
        text += " At the last year's means it never clears."
    else:
        text += (
            f" At the last year's means it would clear{in_year(backlog.clears_in)}, "
            "if demand and roughness then stood still."
        )
    yield text


def _on_budgets(history: History) -> Iterator[str]:
    points = history.budgets[-1].points if history.budgets else []
    enough = next((point for point in points if point.holds_from is not None), None)
    if enough is not None and enough.holds_from is not None and enough.factor > 1:
        budget = money(enough.budget, history.started.currency)
        yield f"With {budget} a year, every limit would be met{in_year(enough.holds_from, 'from')}."
