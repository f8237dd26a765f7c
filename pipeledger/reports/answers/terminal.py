"""Answers as a planner reads them in a terminal.

Users' text is never taken for markup or control codes.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial, singledispatchmethod
from typing import Any

import pandas as pd
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from pipeledger.measures import METRIC, UnitSystem
from pipeledger.reports.record.results import Merged, Recorded, Status
from pipeledger.reports.record.signatures import faulty_signatures
from pipeledger.reports.record.status import status_tables
from pipeledger.reports.tables.calibrations import calibration_tables, doubt_tables
from pipeledger.reports.tables.frames import (
    has_values,
    rows_of,
    works_for_reading,
)
from pipeledger.reports.tables.fronts import front_for_reading, front_title
from pipeledger.reports.tables.programme import (
    budgets_for_reading,
    hydrants_for_reading,
    projects_for_reading,
    zones_for_reading,
)
from pipeledger.reports.tables.readings import reading_tables
from pipeledger.reports.tables.results import (
    BuildingResult,
    CalibrationResult,
    CheckResult,
    Comparison,
    Explanation,
    FirstStudy,
    ForecastResult,
    FrontResult,
    Result,
    State,
    SweepResult,
    Verification,
    Written,
)
from pipeledger.reports.tables.water import water_for_reading
from pipeledger.reports.wording.gist import Gist, answers_of
from pipeledger.reports.wording.shown_units import with_settings_in
from pipeledger.reports.wording.words import cell, heading, money, percent, plural
from pipeledger.store.terms import FAILING_TODAY, NEXT_STEP
from pipeledger.text import printable

_MOST_ROWS = 40
_MOST_QUERY_ROWS = 1000
_MOST_ROWS_LAID_OUT = 200  # of a listing; Rich takes seconds for a thousand
_CURVE_POINTS = 12  # about how many points of a building's curve are shown
_TIGHTEST_NODES = 10
_WEAKEST_HYDRANTS = 15
_DEAREST_OF_BACKLOG = 15
_WORST_MAINS = 15
_MOST_OF_A_FIT = 15
_PRESSURE_OF_CUT_OFF_NODE_M = -1e9  # sorts a node with no pressure before all others
_PIPED_WIDTH = 10_000  # columns; output that goes to a file or a program is not wrapped

_SERVICE_COLUMNS = (
    "year",
    "spending",
    "energy",
    "burst_cost",
    "source_head",
    "demand_lps",
    "worst_pressure",
    "worst_node",
    "nodes_below",
    "fire_cover",
    "carbon_kg",
    "water_age_h",
)
_FLAGS_OF_RUNS = ("of_record", "archived")  # listed only if some run has one
_SHOWN_EVEN_IF_ZERO = ("year", "nodes_below")


class Terminal:
    """Prints to standard output. `show` takes any answer of the API."""

    def __init__(self) -> None:
        self.console = Console(highlight=False, markup=False, emoji=False)
        if not self.console.is_terminal:
            self.console.width = _PIPED_WIDTH

    def say(self, text: str, style: str = "") -> None:
        """Print text as it is, in one of Rich's styles, such as "bold red"."""
        self.console.print(Text(printable(text), style))

    def table(
        self,
        frame: pd.DataFrame,
        title: str = "",
        most: int | None = _MOST_ROWS,
        exact: bool = False,
        as_named: bool = False,
        units: UnitSystem = METRIC,
    ) -> None:
        """Print up to `most` rows under a title, or nothing at all if the table is empty.

        With `exact`, names and numbers are shown as they are; with `as_named`, only the columns'
        names. Otherwise the columns that measure something are shown in `units`.
        """
        if frame.empty:
            return
        shown = frame.head(most) if most else frame
        if title:
            self.say(f"\n{title}", "bold")
        self.console.print(_rich_table(shown, exact, as_named, units))
        left_out = len(frame) - len(shown)
        if left_out:
            self.say(f"... and {left_out:,} more; --json gives them all.", "dim")

    def rows(self, frame: pd.DataFrame, columns: list[str] | None) -> None:
        """Print some columns of a listing, or else a query's result as it is."""
        if frame.empty:
            self.say("No rows.")
        elif columns:
            flags = [name for name in _FLAGS_OF_RUNS if name in frame and frame[name].any()]
            listing = _with_times_in_minutes(frame[[*columns, *flags]])
            if len(listing) > _MOST_ROWS_LAID_OUT:
                self.console.out(_padded(listing))
            else:
                self.table(listing, most=None)
        else:
            self.table(frame, most=_MOST_QUERY_ROWS, exact=True)

    @singledispatchmethod
    def show(self, answer: object) -> None:
        """Print an answer in the way that is registered for its type, or else as its text."""
        self.say(str(answer))

    @show.register
    def _show_each(self, answers: list) -> None:
        for i, answer in enumerate(answers):
            if i > 0:
                self.say("")
            self.show(answer)

    @show.register
    def _show_explanation(self, explanation: Explanation) -> None:
        self.say(explanation.text)

    @show.register
    def _show_written(self, written: Written) -> None:
        self.say(f"Wrote {written.path}")
        self._say_each(written.notices, "Notice")

    @show.register
    def _show_first_study(self, study: FirstStudy) -> None:
        self.say(f"Wrote {study.path}, and beside it {', '.join(study.tables)}")
        self._say_each(study.notices, "Notice", "yellow")
        self.say("\nAssumed", "bold")
        for sentence in study.assumed:
            self.say(f"- {sentence}")
        self.say("\nEdit first", "bold")
        for number, sentence in enumerate(study.edit_first, 1):
            self.say(f"{number}. {sentence}")

    @show.register
    def _show_result(self, result: Result) -> None:
        self.verdict(result)
        is_dated = len(result.years) > 1
        works = works_for_reading(with_settings_in(result.works, result.shown_in))
        works = works if is_dated else works.drop(columns="year")
        projects = projects_for_reading(result.projects)
        projects = projects if is_dated else projects.drop(columns="year")
        self.table(result.changes, "Changes")
        self.table(projects, "Projects", units=result.shown_in)
        self.table(
            works,
            "Works" if result.triggers.empty else "Works in this future",
            units=result.shown_in,
        )
        timetables = result.timetables
        self.table(timetables if is_dated else timetables.drop(columns="year"), "Timetables")
        if is_dated:
            self.table(result.money.loc[:, result.money.any()], "Money", most=None)
        self._service(result)

    @show.register
    def _show_front(self, result: FrontResult) -> None:
        self.verdict(result)
        self.table(front_for_reading(result.front, result.against), front_title(result.against))

    @show.register
    def _show_check(self, check: CheckResult) -> None:
        # The report has what fails today, and in full.
        warnings = [text for text in check.warnings if not text.startswith(FAILING_TODAY)]
        self.verdict(replace(check, warnings=warnings))
        self.say("\nHealth of the model today", "bold")
        for topic, finding, _ in rows_of(check.health):
            self.say(f"{topic.capitalize()}: {finding}")
        if check.health.empty:
            self.say("Nothing is amiss in its pressures, tanks, pumps, pipes or demands.")
        self._service(check)
        self._tables(reading_tables(check.residuals, check.shown_in), check.shown_in)

    def _tables(self, by_title: dict[str, pd.DataFrame], units: UnitSystem) -> None:
        for title, table in by_title.items():
            self.table(table.dropna(axis=1, how="all"), title, _MOST_OF_A_FIT, units=units)

    @show.register
    def _show_calibration(self, result: CalibrationResult) -> None:
        self.say(f"{result.run}: a calibration", "bold")
        for finding in result.findings:
            self.say(finding)
        self._say_each(result.warnings, "Warning", "yellow")
        self._tables(calibration_tables(vars(result)), result.shown_in)
        if result.ageing_keys:
            self.say(f"\nTo plan with those rates, put in the study:\n{result.ageing_keys}")
        self.say("")
        self._say_each(result.notices, "Notice")

    def _service(self, result: Result) -> None:
        columns = [
            name
            for name in _SERVICE_COLUMNS
            if name in _SHOWN_EVEN_IF_ZERO or has_values(result.years[name])
        ]
        units = result.shown_in
        self.table(result.years[columns], "Service", most=None, units=units)
        self.table(water_for_reading(result.water_balance), "Water balance", most=None, units=units)
        hydrants = hydrants_for_reading(result.fire_flows)
        self.table(hydrants, "The weakest hydrants", most=_WEAKEST_HYDRANTS, units=units)
        self.table(zones_for_reading(result.zones), "Pressure zones", units=units)
        backlog = result.backlog.dropna(axis=1, how="all")
        self.table(backlog, "Backlog", most=_DEAREST_OF_BACKLOG, units=units)
        if not result.budgets.empty:
            self.table(budgets_for_reading(result.budgets), "Service against budget")

    @show.register
    def _show_building(self, result: BuildingResult) -> None:
        self.verdict(result)
        self.say(f"The worst head loss is {result.worst_loss:.2f} m.")
        segments = result.segments.drop(columns=["from_node", "diameter_mm", "cost"])
        self.table(segments.dropna(axis=1, how="all"), "Calculation")
        self.table(result.quantities.drop(columns=["year", "action"]), "Bill of quantities")
        spacing = max(len(result.curve) // _CURVE_POINTS, 1)
        self.table(result.curve.iloc[::spacing], "Cost against worst head loss")

    @show.register
    def _show_sweep(self, sweep: SweepResult) -> None:
        futures = plural(sweep.samples, "future")
        self.say(f"{sweep.run}: the plan {sweep.plan} in {futures}", "bold")
        for finding in sweep.findings:
            self.say(finding)
        self._say_each(sweep.notices, "Notice")
        is_nonzero = sweep.percentiles.any()
        self.table(sweep.percentiles.loc[:, is_nonzero], "Present value")
        self.table(sweep.water, "Water, over all the years", units=sweep.shown_in)
        self.table(
            sweep.failing[["year", "chance", "margin_p5", "margin_p50", "margin_p95"]],
            "Chance that the plan has failed by each year, "
            f"and its least margin of pressure in {sweep.shown_in.pressure.symbol}",
            most=None,
            units=sweep.shown_in,
        )
        self.table(sweep.frequencies, "Works of the plans made for each future")
        self._tables(doubt_tables(sweep.in_doubt, sweep.next_tests), sweep.shown_in)

    @show.register
    def _show_forecast(self, forecast: ForecastResult) -> None:
        units = forecast.shown_in
        self.say(f"{forecast.run}: a forecast of breaks", "bold")
        for finding in forecast.findings:
            self.say(finding)
        self._say_each(forecast.warnings, "Warning", "yellow")
        self.table(forecast.backtest, "The test: the breaks that came, by the share of length")
        worst = forecast.mains.dropna(axis=1, how="all")
        self.table(worst, "The mains that break most", most=_WORST_MAINS, units=units)
        self.table(forecast.materials, "By material", units=units)
        self.table(forecast.ageing, "How fast each material has roughened", units=units)
        if forecast.ageing_keys:
            self.say(f"\nTo plan with those rates, put in the study:\n{forecast.ageing_keys}")
        self.say("")
        self._say_each(forecast.notices, "Notice")

    @show.register
    def _show_state(self, state: State) -> None:
        when = f"in {state.year}" if state.step is None else f"after step {state.step}"
        verdict = "meets" if state.feasible else "does not meet"
        self.say(f"{state.run} {when}: {verdict} the limits", "bold")
        self.say(_cost_line("Committed so far", state))
        self._say_each(state.problems, "Fails", "red")
        self._say_each(state.warnings, "Warning", "yellow")
        works = works_for_reading(with_settings_in(state.works, state.shown_in))
        self.table(works, "Works", units=state.shown_in)
        self.table(
            _tightest_nodes(state.nodes), "Nodes with the least margin", units=state.shown_in
        )

    @show.register
    def _show_comparison(self, comparison: Comparison) -> None:
        for finding in comparison.findings:
            self.say(finding)
        self.table(comparison.summary_grid(), "Costs (present values) and service", exact=True)
        self._say_each(comparison.forks, "Fork")
        self.table(comparison.labelled_assumptions, "Assumptions that differ", exact=True)
        self.table(comparison.by_action, "Present value of works by kind", as_named=True)
        self.table(_spending_by_year(comparison), "Spending by year", most=None, as_named=True)
        self.table(comparison.works, "Works that differ", as_named=True)
        self.table(comparison.same_works(), "Works that are the same in all")
        self.table(
            comparison.regret_grid(),
            "Regret: what each plan (rows) costs over the best in each run's future (columns)",
            exact=True,
        )
        self._say_each(comparison.regret_notes(), "Note")
        self.say(comparison.advice, "bold")

    @show.register
    def _show_verification(self, verification: Verification) -> None:
        for file, problem in rows_of(verification.damage):
            self.say(f"Damaged: {file} {problem}.", "red")
        self._say_each(verification.notes, "Note")
        self.table(
            _differences(verification.resolved),
            "Solved again: the largest differences from the record",
            most=None,
            exact=True,
        )
        faulty = faulty_signatures(verification.signatures)
        for row in verification.signatures.itertuples():
            self.say(f"{row.finding.capitalize()}: {row.text}", "red" if row.text in faulty else "")
        if faulty and verification.damage.empty:
            count = plural(len(faulty), "signature")
            self.say(f"The files are intact, but {count} cannot be trusted.", "bold")
        elif verification.ok:
            runs = plural(len(verification.runs), "run")
            events = plural(verification.events, "event")
            self.say(f"The ledger is intact: {runs}, {events}.", "bold")
        else:
            self.say("The ledger is damaged. Restore those files from a backup.", "bold")
        self.say(f"Head: {verification.head}")

    @show.register
    def _show_recorded(self, recorded: Recorded | Merged) -> None:
        self.say(recorded.text, "bold")
        self._say_each(recorded.warnings, "Warning", "yellow")
        self._say_each(recorded.notices, "Notice")
        if isinstance(recorded, Merged):
            self.say(f"Head: {recorded.head}")

    @show.register
    def _show_status(self, status: Status) -> None:
        self.say(f"{status.run}: {status.verdict['headline']}", "bold")
        for finding in status.findings:
            self.say(finding)
        self._say_each(status.warnings, "Warning", "yellow")
        for title, table in status_tables(status).items():
            self.table(table, title, most=None, units=status.shown_in)

    def verdict(self, result: Result) -> None:
        """Print whether a run meets its limits, what it costs, and all that it warns of."""
        title = result.run or "With no works"
        if result.feasible and isinstance(result, SweepResult) and result.failing["chance"].any():
            share = percent(result.failing["chance"].max())
            self.say(
                f"{title}: meets every limit as assumed, but NOT in {share} of futures", "bold red"
            )
        elif result.feasible:
            self.say(f"{title}: meets every limit", "bold green")
        else:
            self.say(f"{title}: does NOT meet every limit", "bold red")
        if result.run or result.total:
            self.say(_cost_line("Present value" if len(result.years) > 1 else "Total", result))
        if result.proven_optimal:
            self.say("This result is proven optimal.")
        if result.stopped:
            self.say(f"The search was stopped ({result.stopped}); this is the best found by then.")
        # The line above has the cost, and a failure is told in full below.
        gist = Gist(**result.gist)._replace(cost="")
        self.answers(gist if result.feasible else gist._replace(confidence=""))
        for finding in result.findings:
            self.say(finding)
        self._say_each(result.checked, "Checked")
        self._say_each(result.problems, "Fails", "red")
        next_steps = [text for text in result.warnings if text.startswith(NEXT_STEP)]
        warnings = [text for text in result.warnings if text not in next_steps]
        self._say_each(warnings, "Warning", "yellow")
        self._say_each(result.notices, "Notice")
        for text in next_steps:
            self.say(text, "bold")

    def answers(self, gist: Gist) -> None:
        """Print each question that a run answers, with its answer."""
        for question, text in answers_of(gist).items():
            self.console.print(Text.assemble((f"{question}: ", "bold"), printable(text)))

    def _say_each(self, lines: Iterable[str], label: str, style: str = "") -> None:
        for line in lines:
            self.say(f"{label}: {line}", style)


def _rich_table(frame: pd.DataFrame, exact: bool, as_named: bool, units: UnitSystem) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for name, dtype in zip(frame.columns, frame.dtypes, strict=True):
        is_number = pd.api.types.is_numeric_dtype(dtype) and not pd.api.types.is_bool_dtype(dtype)
        label = name if exact or as_named else heading(name, units)
        table.add_column(
            Text(cell(label)), justify="right" if is_number else "left", overflow="fold"
        )
    write_cell = _exact_cell if exact else partial(cell, units=units)
    for row in rows_of(frame):
        texts = [write_cell(value, name) for value, name in zip(row, frame.columns, strict=True)]
        table.add_row(*map(Text, texts))
    return table


def _padded(frame: pd.DataFrame) -> str:
    """A table as lines of text, which are never wrapped."""
    columns = []
    for name, values in frame.items():
        texts = [heading(name), *(cell(value, name) for value in values)]
        width = max(map(cell_len, texts))
        gaps = (" " * (width - cell_len(text)) for text in texts)
        is_number = values.dtype.kind in "fiu"
        pairs = zip(texts, gaps, strict=True)
        columns.append([gap + text if is_number else text + gap for text, gap in pairs])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def _exact_cell(value: Any, column: str) -> str:
    if isinstance(value, float) and not math.isnan(value):
        return f"{value:.12g}"
    return cell(value, column)


def _with_times_in_minutes(frame: pd.DataFrame) -> pd.DataFrame:
    times = {
        name: frame[name].dt.strftime("%Y-%m-%d %H:%M")
        for name in frame.columns
        if pd.api.types.is_datetime64_any_dtype(frame[name])
    }
    return frame.assign(**times)


def _cost_line(label: str, result: Result | State) -> str:
    """The total, followed by its parts unless it is all works."""
    line = f"{label}: {money(result.total, result.currency)}"
    if result.total == result.capital:
        return line
    parts = {
        "works": result.capital,
        "energy": result.energy,
        "bursts": result.bursts,
        **result.other_costs,
        "residual value": -result.residual,
    }
    detail = ", ".join(f"{name} {money(amount)}" for name, amount in parts.items() if amount)
    return f"{line} ({detail})"


def _differences(resolved: pd.DataFrame) -> pd.DataFrame:
    """What today's rules give an older run is told in a note, and so is left out here."""
    if resolved.empty:
        return resolved
    shown = resolved.drop(columns=["total_today", "feasible_today"])
    return shown.assign(note=shown["note"].where(shown["agrees"]))


def _tightest_nodes(nodes: pd.DataFrame) -> pd.DataFrame:
    checked = nodes.dropna(subset="min_pressure")
    margins = checked["pressure"].fillna(_PRESSURE_OF_CUT_OFF_NODE_M) - checked["min_pressure"]
    tightest = checked.iloc[margins.argsort()[:_TIGHTEST_NODES]]
    return tightest[["year", "condition", "node", "pressure", "min_pressure"]]


def _spending_by_year(comparison: Comparison) -> pd.DataFrame:
    """A column for each run, and a row for each year in which any of them spends."""
    spending = comparison.by_year.pivot(index="year", columns="run", values="spending")
    spending = spending.reindex(columns=comparison.runs)
    # A run may itself be named "year".
    return spending[spending.any(axis=1)].reset_index(allow_duplicates=True)
