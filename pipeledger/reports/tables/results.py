"""What the API returns. Tables are DataFrames, and `to_dict` gives what `--json` prints."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import pandas as pd

from pipeledger.engine.evaluation.rules import RULES
from pipeledger.errors import InputError
from pipeledger.measures import METRIC, UnitSystem
from pipeledger.reports.tables import frames, operation, programme, water
from pipeledger.reports.tables.calibrations import doubt_findings
from pipeledger.reports.tables.changes import change_findings, changes_frame
from pipeledger.reports.tables.drivers import driver_findings
from pipeledger.reports.tables.fronts import front_findings
from pipeledger.reports.tables.programme_findings import cost_of_practice, programme_findings
from pipeledger.reports.tables.readings import reading_findings
from pipeledger.reports.tables.safety import safety_findings, triggers_frame
from pipeledger.reports.wording.gist import gist_of
from pipeledger.reports.wording.older_rules import rules_warnings
from pipeledger.reports.wording.words import cell, failure_summary, heading, money
from pipeledger.store.events import Failure, SafetyAssessed
from pipeledger.store.history import History

# The heading above the rows' labels, in a table whose other headings are runs' names.
_CORNER = " "
_FIGURE_LABELS = {
    "feasible": "meets every limit",
    "capital": "cost of works (present value)",
    "energy": "energy (present value)",
    "bursts": "burst repairs (present value)",
    "residual": "residual value (present value)",
    "total": "total (present value)",
    "peak_spending": "most paid in a year (as paid)",
    "works": "number of works",
}
# Marks a field that only serves to show an answer to people, and is left out of its JSON.
_FOR_SHOWING = {"for_showing": True}


@dataclass(frozen=True, eq=False)
class Answer:
    """The base of all that the API returns. Its repr leaves out tables and long lists.

    Its numbers are always metric. Its sentences, and a terminal's tables, are in `shown_in`.
    """

    shown_in: UnitSystem = field(default=METRIC, repr=False, kw_only=True, metadata=_FOR_SHOWING)

    def to_dict(self) -> dict[str, Any]:
        """The fields as JSON can hold them. A table becomes a list of rows."""
        names = [part.name for part in fields(self) if part.metadata != _FOR_SHOWING]
        return {name: frames.plain(getattr(self, name)) for name in names}


@dataclass(frozen=True, eq=False)
class Result(Answer):
    """A finished run. Costs are present values, and total = capital + energy + bursts − residual.

    Any `other_costs` add to that, by name. `problems` puts the `failures` in words, and
    `checked` the conditions that the limits were held to.
    `stopped` is "time limit" or "cancelled" if the search was cut short. A project is the
    works of one year that touch, or share a street. The `gist` has a sentence or two on what to
    `build`, its `cost`, what comes of `no_works`, and the `confidence` that the plan deserves.

    A plan that was made for other futures too has its `safety`, an adaptive one its `triggers`, and
    a rebase its `changes`. `findings` puts all three in words. `rules` is the version of the rules
    by which it was judged.

    A master plan has its `money` by year, its `fire_flows` and `zones`, and the `cost_of_practice`.
    One that is short of means has its `backlog`, and service against other `budgets`.

    `timetables` has each one from the year in which it comes into force. A study that asks for them
    has all the years' `carbon_kg`, and the `water_age_h` of the oldest water that a customer draws.

    `water_balance` has each year's water, for the whole network and for each zone.
    """

    run: str | None
    feasible: bool
    capital: float
    energy: float
    bursts: float
    residual: float
    total: float
    currency: str
    kind: str
    method: str | None
    scenario: str | None
    steps: int
    source_head: float | None
    proven_optimal: bool
    stopped: str | None
    first_failure: int | None
    problems: list[str] = field(repr=False)
    failures: list[Failure] = field(repr=False)
    warnings: list[str] = field(repr=False)
    notices: list[str] = field(repr=False)
    head: str | None = field(repr=False)
    works: pd.DataFrame = field(repr=False)
    years: pd.DataFrame = field(repr=False)
    checked: list[str] = field(default_factory=list, repr=False, kw_only=True)
    projects: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False, kw_only=True)
    findings: list[str] = field(default_factory=list, repr=False, kw_only=True)
    gist: dict[str, str] = field(default_factory=dict, repr=False, kw_only=True)
    safety: SafetyAssessed | None = field(default=None, repr=False, kw_only=True)
    triggers: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False, kw_only=True)
    changes: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False, kw_only=True)
    rules: int = field(default=RULES, repr=False, kw_only=True)
    other_costs: dict[str, float] = field(default_factory=dict, repr=False, kw_only=True)
    money: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False, kw_only=True)
    fire_flows: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False, kw_only=True)
    zones: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False, kw_only=True)
    backlog: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False, kw_only=True)
    budgets: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False, kw_only=True)
    cost_of_practice: float | None = field(default=None, repr=False, kw_only=True)
    timetables: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False, kw_only=True)
    carbon_kg: float | None = field(default=None, repr=False, kw_only=True)
    water_age_h: float | None = field(default=None, repr=False, kw_only=True)
    water_balance: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False, kw_only=True)


@dataclass(frozen=True, eq=False)
class CheckResult(Result):
    """What happens if nothing is done. `health` has a row for each finding on the model as it is.

    Its columns are `topic`, `finding` in words, and `ids`, the list of all that it is about.
    `residuals` has each of the study's measurements, with the model's value as `before`.
    """

    health: pd.DataFrame = field(repr=False)
    residuals: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False, kw_only=True)


@dataclass(frozen=True, eq=False)
class FrontResult(Result):
    """The design at the knee, and the `front` with a row for each point, in order of cost.

    If no design meets the limits, it is the nearest miss, and the front is empty. A point's
    `value` is that of the measure which the front is `against`.
    """

    front: pd.DataFrame = field(repr=False)
    against: str = field(default="resilience", repr=False, kw_only=True)


@dataclass(frozen=True, eq=False)
class BuildingResult(Result):
    """A building's design.

    `segments` is the calculation table, `quantities` the bill of quantities, and `curve` the cost
    against the worst head loss. `worst_loss` is in metres.
    """

    worst_loss: float
    segments: pd.DataFrame = field(repr=False)
    quantities: pd.DataFrame = field(repr=False)
    curve: pd.DataFrame = field(repr=False)


@dataclass(frozen=True, eq=False)
class SweepResult(Result):
    """The fixed plan in the study's own future, and then over all futures.

    `drivers` has the assumptions that vary, the one that matters most first. Where water leaks or
    may go short, `water` has the percentiles of the losses, the demand met and the hours of supply.
    On a calibrated model, it has the works that are `in_doubt`, and the `next_tests` for them.
    """

    plan: str | None
    samples: int
    percentiles: pd.DataFrame = field(repr=False)
    failing: pd.DataFrame = field(repr=False)
    frequencies: pd.DataFrame = field(repr=False)
    futures: pd.DataFrame = field(repr=False)
    drivers: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False, kw_only=True)
    water: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False, kw_only=True)
    in_doubt: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False, kw_only=True)
    next_tests: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False, kw_only=True)


@dataclass(frozen=True, eq=False)
class CalibrationResult(Answer):
    """A model fitted to its readings. `findings` has the gist in words.

    The errors are root mean squares over the pressures: of the model as it was given, as fitted,
    and with each sensor or test left out of the fit in turn. `ageing_keys` are lines for a study.
    """

    run: str
    error_before_m: float | None
    error_m: float | None
    unseen_error_m: float | None
    stopped: str | None = field(repr=False)
    findings: list[str] = field(repr=False)
    warnings: list[str] = field(repr=False)
    notices: list[str] = field(repr=False)
    head: str = field(repr=False)
    cohorts: pd.DataFrame = field(repr=False)
    demands: pd.DataFrame = field(repr=False)
    suspects: pd.DataFrame = field(repr=False)
    pipes: pd.DataFrame = field(repr=False)
    residuals: pd.DataFrame = field(repr=False)
    next_tests: pd.DataFrame = field(repr=False)
    ageing: pd.DataFrame = field(repr=False)
    ageing_keys: str = field(repr=False)


@dataclass(frozen=True, eq=False)
class ForecastResult(Answer):
    """Breaks, fitted on the years from `since` to `until`. `findings` has the gist in words.

    `total` is the present value of the repairs if nothing is renewed. `mains` has the likeliest to
    break first, and `ageing_keys` the fitted rates of ageing as lines for a study.
    """

    run: str
    since: int
    until: int
    breaks: int
    total: float
    currency: str
    findings: list[str] = field(repr=False)
    warnings: list[str] = field(repr=False)
    notices: list[str] = field(repr=False)
    head: str = field(repr=False)
    mains: pd.DataFrame = field(repr=False)
    years: pd.DataFrame = field(repr=False)
    materials: pd.DataFrame = field(repr=False)
    backtest: pd.DataFrame = field(repr=False)
    terms: pd.DataFrame = field(repr=False)
    ageing: pd.DataFrame = field(repr=False)
    ageing_keys: str = field(repr=False)


@dataclass(frozen=True, eq=False)
class State(Answer):
    """A run at one step or in one year. Costs are the present values committed by then.

    total = capital + energy + bursts − residual, and so is the run's own at its end. `warnings` say
    if a year was judged by older rules than today's.
    """

    run: str
    step: int | None
    year: int | None
    feasible: bool
    capital: float
    energy: float
    total: float
    currency: str
    source_head: float | None
    problems: list[str] = field(repr=False)
    works: pd.DataFrame = field(repr=False)
    nodes: pd.DataFrame = field(repr=False)
    pipes: pd.DataFrame = field(repr=False)
    bursts: float = 0.0
    residual: float = 0.0
    other_costs: dict[str, float] = field(default_factory=dict, repr=False, kw_only=True)
    warnings: list[str] = field(default_factory=list, repr=False, kw_only=True)


@dataclass(frozen=True, eq=False)
class Explanation(Answer):
    """Why a pipe has its works, or has none. It prints as its `text`.

    `evidence` has the figures behind the text, and `steps` the steps that changed the pipe.
    `story` has who proposed, questioned, approved, moved and built its works, and when.
    """

    run: str
    pipe: str
    text: str
    evidence: list[dict[str, Any]] = field(repr=False)
    works: pd.DataFrame = field(repr=False)
    steps: pd.DataFrame = field(repr=False)
    story: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False, kw_only=True)

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True, eq=False)
class Comparison(Answer):
    """`summary` has a row for each run; the tables of differences have a column for each.

    `findings` says in sentences how each run differs from the first. It is shown in that run's
    units, which `shown_assumptions` gives to `assumptions`; `labelled_assumptions` has a planner's
    words for the keys too. `common` has the pipes with some work in every run, and `advice` says
    which plan to take.
    """

    runs: list[str]
    forks: list[str]
    summary: pd.DataFrame = field(repr=False)
    assumptions: pd.DataFrame = field(repr=False)
    works: pd.DataFrame = field(repr=False)
    common: pd.DataFrame = field(repr=False)
    by_action: pd.DataFrame = field(repr=False)
    by_year: pd.DataFrame = field(repr=False)
    regret: pd.DataFrame = field(repr=False)
    findings: list[str] = field(default_factory=list, repr=False, kw_only=True)
    advice: str = field(default="", repr=False, kw_only=True)
    labelled_assumptions: pd.DataFrame = field(
        default_factory=pd.DataFrame, repr=False, kw_only=True, metadata=_FOR_SHOWING
    )
    shown_assumptions: pd.DataFrame = field(
        default_factory=pd.DataFrame, repr=False, kw_only=True, metadata=_FOR_SHOWING
    )

    def summary_grid(self) -> pd.DataFrame:
        """The summary in words, with a column for each run.

        A figure that is zero or blank in every run is left out, except the verdict and the total.
        """
        rows = []
        for figure in self.summary.columns.drop("run"):
            values = self.summary[figure].astype(object)
            if figure in ("feasible", "total") or frames.has_values(values):
                cells = [cell(value, figure, self.shown_in) for value in values]
                rows.append([_FIGURE_LABELS.get(figure) or heading(figure, self.shown_in), *cells])
        return pd.DataFrame(rows, columns=[_CORNER, *self.runs])

    def same_works(self) -> pd.DataFrame:
        """Those of `common` that differ in nothing."""
        return self.common[~self.common["pipe"].isin(self.works["pipe"])]

    def regret_grid(self) -> pd.DataFrame:
        """Each plan (rows) in each future (columns): its regret, or when it fails, and the
        cost of putting it right."""
        outcomes = {}
        for row in self.regret.itertuples():
            if row.feasible:
                outcome = money(row.regret)
            elif pd.isna(row.note):
                outcome = f"fails in {row.first_failure}"
                if row.put_right >= 0:
                    outcome += f"; {money(row.put_right)} to put right"
                elif row.put_right < 0:
                    outcome += f"; a new plan from then is {money(-row.put_right)} cheaper"
            else:
                outcome = "cannot be tried"
            outcomes[row.plan, row.future] = outcome

        futures = list(self.regret["future"].unique())
        rows = []
        if futures:
            for plan in self.runs:
                cells = [outcomes.get((plan, future)) for future in futures]
                rows.append([plan, *cells])
        return pd.DataFrame(rows, columns=[_CORNER, *futures])

    def regret_notes(self) -> list[str]:
        """Why each plan that cannot be tried in some future cannot, or is hard to put right."""
        regret = self.regret
        untried = regret.dropna(subset="note")
        mended = regret.dropna(subset="holds_from")
        late = mended[mended["holds_from"] > mended["first_failure"]]
        failing = regret[regret["first_failure"].notna() & (regret["plan"] != regret["future"])]
        return [
            *(
                f"In the future of {row.future}, {row.plan} fails and also builds what is not "
                f"needed there. Planned again from {row.first_failure}, it would hold and cost "
                f"{money(-row.put_right)} less than as it stands."
                for row in regret[regret["put_right"] < 0].itertuples()
            ),
            *(
                f"The plan of {row.plan} cannot be tried in the future of {row.future}. {row.note}"
                for row in untried.itertuples()
            ),
            *(
                f"Even put right, the plan of {row.plan} holds in the future of {row.future} "
                f"only from {row.holds_from}."
                for row in late.itertuples()
            ),
            *(
                f"There is no quick plan that puts {row.plan} right in the future of {row.future}. "
                f"A branch in {row.first_failure} can search for longer."
                for row in failing[failing["put_right"].isna()].itertuples()
            ),
        ]


@dataclass(frozen=True, eq=False)
class Verification(Answer):
    """The audit of a ledger.

    `damage` names each faulty file. `resolved` compares fresh solves with the record, if that was
    asked for, and `signatures` has a `finding` on each decision: good, unsigned, wrong or unknown.
    """

    ok: bool
    head: str
    events: int
    notes: list[str]
    damage: pd.DataFrame = field(repr=False)
    runs: pd.DataFrame = field(repr=False)
    resolved: pd.DataFrame = field(repr=False)
    signatures: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False, kw_only=True)


@dataclass(frozen=True, eq=False)
class Written(Answer):
    """A file that was written. It can be used wherever a path can."""

    path: Path
    notices: list[str]

    def __fspath__(self) -> str:
        return str(self.path)

    def __str__(self) -> str:
        return str(self.path)


@dataclass(frozen=True, eq=False)
class FirstStudy(Written):
    """A study that `init` wrote, with the `tables` beside it, and what it has `assumed`."""

    tables: list[str] = field(repr=False)
    assumed: list[str] = field(repr=False)
    edit_first: list[str] = field(repr=False)


def result_fields(history: History) -> dict[str, Any]:
    """The fields of a `Result`, from a run's events. A run that has not finished is refused."""
    history.check_has_works()
    started = history.started
    finished = history.finished
    if finished is None:
        raise InputError(
            f"Run '{history.name}' has not finished. "
            "Wait for it, or carry it on with `pipeledger branch`."
        )
    # A check is never stored, so it has no name and no head hash.
    return finished.model_dump(exclude={"failures", "no_works"}) | {
        "other_costs": history.other_costs(),
        "run": history.name or None,
        "currency": started.currency,
        "kind": started.kind,
        "method": started.method,
        "scenario": started.scenario,
        "steps": len(history.steps),
        "source_head": history.years[-1].source_head if history.years else None,
        "first_failure": finished.failures[0].year if finished.failures else None,
        "problems": failure_summary(finished.failures, bool(started.years), history.units),
        "failures": finished.failures,
        "warnings": [*rules_warnings(history), *finished.warnings],
        "notices": started.notices,
        "rules": started.rules,
        "head": history.rows[-1].hash if history.name else None,
        "works": frames.works_frame(history.works),
        "projects": programme.projects_frame(history),
        "money": programme.money_frame(history),
        "fire_flows": programme.fire_flows_frame(history),
        "zones": programme.zones_frame(history),
        "backlog": programme.backlog_frame(history),
        "budgets": programme.budgets_frame(history),
        "cost_of_practice": cost_of_practice(history),
        "timetables": operation.timetables_frame(history),
        "carbon_kg": operation.carbon_kg(history),
        "water_age_h": operation.oldest_water_h(history),
        "water_balance": water.water_balance_frame(history),
        "years": frames.years_frame(history),
        "findings": [
            *safety_findings(history),
            *change_findings(history),
            *driver_findings(history),
            *front_findings(history),
            *programme_findings(history),
            *operation.operation_findings(history),
            *water.water_findings(history),
            *reading_findings(history),
            *doubt_findings(history),
        ],
        "gist": gist_of(history)._asdict(),
        "safety": history.safeties[-1] if history.safeties else None,
        "triggers": triggers_frame(history),
        "changes": changes_frame(history),
        "shown_in": history.units,
    }
