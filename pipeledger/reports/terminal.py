"""Answers as a planner reads them in a terminal. Users' text is never taken for markup or control codes."""

from collections.abc import Iterable
from functools import singledispatchmethod

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from pipeledger.reports.results import (
    BuildingResult,
    Comparison,
    Explanation,
    Result,
    State,
    SweepResult,
    Verification,
    Written,
)
from pipeledger.reports.words import cell, heading, money, plural
from pipeledger.text import printable

_MOST_ROWS = 40
_PIPED_WIDTH = 10_000


class Terminal:
    def __init__(self) -> None:
        self.console = Console(highlight=False, markup=False, emoji=False)
        if not self.console.is_terminal:
            self.console.width = _PIPED_WIDTH

    def say(self, text: str, style: str = "") -> None:
        self.console.print(Text(printable(text), style))

    def table(
        self,
        frame: pd.DataFrame,
        title: str = "",
        most: int | None = _MOST_ROWS,
        exact: bool = False,
        as_named: bool = False,
    ) -> None:
        """With `exact`, names and numbers are shown as they are; with `as_named`, only the columns' names."""
        if frame.empty:
            return
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        for name, kind in zip(frame.columns, frame.dtypes, strict=True):
            numeric = pd.api.types.is_numeric_dtype(kind) and not pd.api.types.is_bool_dtype(kind)
            label = name if exact or as_named else heading(name)
            table.add_column(
                Text(cell(label)), justify="right" if numeric else "left", overflow="fold"
            )
        for row in frame.head(most or len(frame)).itertuples(index=False, name=None):
            texts = (
                f"{v:.12g}" if exact and isinstance(v, float) and v == v else cell(v, c)
                for v, c in zip(row, frame.columns, strict=True)
            )
            table.add_row(*map(Text, texts))
        if title:
            self.say(f"\n{title}", "bold")
        self.console.print(table)
        if most and len(frame) > most:
            self.say(f"... and {len(frame) - most:,} more; --json gives them all.", "dim")

    def rows(self, frame: pd.DataFrame, columns: list[str] | None) -> None:
        """Some columns of a listing, or else a query's result as it is."""
        if frame.empty:
            self.say("No rows.")
        elif columns:
            times = {
                name: frame[name].dt.strftime("%Y-%m-%d %H:%M")
                for name in columns
                if frame[name].dtype.kind == "M"
            }
            self.table(frame[columns].assign(**times), most=None)
        else:
            self.table(frame, most=1000, exact=True)

    @singledispatchmethod
    def show(self, answer: object) -> None:
        self.say(str(answer))

    @show.register
    def _(self, answer: list) -> None:
        for i, one in enumerate(answer):
            self.say("") if i else None
            self.show(one)

    @show.register
    def _(self, answer: Explanation) -> None:
        self.say(answer.text)

    @show.register
    def _(self, answer: Written) -> None:
        self.say(f"Wrote {answer.path}")
        self._lines(answer.notices, "Notice")

    @show.register
    def _(self, answer: Result) -> None:
        self.verdict(answer)
        self.table(answer.works.drop(columns=[] if len(answer.years) > 1 else ["year"]), "Works")
        years = answer.years
        shown = [
            "year",
            "spending",
            "energy",
            "burst_cost",
            "source_head",
            "demand_lps",
            "worst_pressure",
            "worst_node",
            "nodes_below",
        ]
        self.table(
            years[
                [
                    c
                    for c in shown
                    if c in ("year", "nodes_below") or years[c].fillna(0).astype(bool).any()
                ]
            ],
            "Service",
            None,
        )

    @show.register
    def _(self, answer: BuildingResult) -> None:
        self.verdict(answer)
        self.say(f"The worst head loss is {answer.worst_loss:.2f} m.")
        self.table(
            answer.segments.drop(columns=["from_node", "diameter_mm", "cost"]).dropna(
                axis=1, how="all"
            ),
            "Calculation",
        )
        self.table(answer.quantities.drop(columns=["year", "action"]), "Bill of quantities")
        self.table(
            answer.curve.iloc[:: max(len(answer.curve) // 12, 1)], "Cost against worst head loss"
        )

    @show.register
    def _(self, answer: SweepResult) -> None:
        self.say(
            f"{answer.run}: the plan {answer.plan} in {plural(answer.samples, 'future')}", "bold"
        )
        self._lines(answer.notices, "Notice")
        self.table(answer.percentiles.loc[:, answer.percentiles.any()], "Present value")
        failing = answer.failing[["year", "chance", "margin_p5", "margin_p50", "margin_p95"]]
        self.table(
            failing,
            "Chance that the plan has failed by each year, and its least margin of pressure in m",
            None,
        )
        self.table(answer.frequencies, "Works of the plans made for each future")

    @show.register
    def _(self, answer: State) -> None:
        where = f"after step {answer.step}" if answer.step is not None else f"in {answer.year}"
        self.say(
            f"{answer.run} {where}: {'meets' if answer.feasible else 'does not meet'} the limits",
            "bold",
        )
        self.say(
            f"Committed so far: {money(answer.capital, answer.currency)} of works, {money(answer.energy)} of energy."
        )
        self._lines(answer.problems, "Fails", "red")
        self.table(answer.works, "Works")
        checked = answer.nodes.dropna(subset="min_pressure")
        tightest = checked.iloc[
            (checked["pressure"].fillna(-1e9) - checked["min_pressure"]).argsort()[:10]
        ]
        self.table(
            tightest[["year", "condition", "node", "pressure", "min_pressure"]],
            "Nodes with the least margin",
        )

    @show.register
    def _(self, answer: Comparison) -> None:
        self.table(answer.summary_grid(), "Costs (present values) and service", exact=True)
        self._lines(answer.forks, "Fork")
        self.table(answer.assumptions, "Assumptions that differ", exact=True)
        self.table(answer.by_action, "Present value of works by kind", as_named=True)
        spending = answer.by_year.pivot(index="year", columns="run", values="spending").reindex(
            columns=answer.runs
        )
        self.table(
            spending[spending.any(axis=1)].reset_index(allow_duplicates=True),
            "Spending by year",
            None,
            as_named=True,
        )
        self.table(answer.works, "Works that differ", as_named=True)
        self.table(answer.common, "Works common to all")
        self.table(
            answer.regret_grid(),
            "Regret: what each plan (rows) costs over the best in each run's future (columns)",
            exact=True,
        )

    @show.register
    def _(self, answer: Verification) -> None:
        for file, problem in answer.damage.itertuples(index=False, name=None):
            self.say(f"Damaged: {file} {problem}.", "red")
        self._lines(answer.notes, "Note")
        self.table(
            answer.resolved,
            "Solved again: the largest differences from the record",
            None,
            exact=True,
        )
        counted = f"{plural(len(answer.runs), 'run')}, {plural(answer.events, 'event')}"
        self.say(
            f"The ledger is intact: {counted}."
            if answer.ok
            else "The ledger is damaged. Restore those files from a backup.",
            "bold",
        )
        self.say(f"Head: {answer.head}")

    def verdict(self, answer: Result) -> None:
        title = answer.run or "With no works"
        self.say(
            f"{title}: {'meets every limit' if answer.feasible else 'does NOT meet every limit'}",
            "bold green" if answer.feasible else "bold red",
        )
        if answer.run or answer.total:
            parts = {
                "works": answer.capital,
                "energy": answer.energy,
                "bursts": answer.bursts,
                "residual value": -answer.residual,
            }
            detail = ", ".join(f"{name} {money(value)}" for name, value in parts.items() if value)
            label = "Present value" if len(answer.years) > 1 else "Total"
            self.say(
                f"{label}: {money(answer.total, answer.currency)}"
                + f" ({detail})" * (answer.total != answer.capital)
            )
        if answer.proven_optimal:
            self.say("This result is proven optimal.")
        if answer.stopped:
            self.say(f"The search was stopped ({answer.stopped}); this is the best found by then.")
        self._lines(answer.problems, "Fails", "red")
        self._lines(answer.warnings, "Warning", "yellow")
        self._lines(answer.notices, "Notice")

    def _lines(self, lines: Iterable[str], label: str, style: str = "") -> None:
        for line in lines:
            self.say(f"{label}: {line}", style)
