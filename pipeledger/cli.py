"""The commands: parse, call the function of the same name, print.

Each command is declared by a signature and a docstring, which give its flags and its help. Nothing
numerical is imported until a command runs, so that `--help` is instant.
"""

import inspect
import json
import os
import sys
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option
from typer.core import TyperCommand

import pipeledger
from pipeledger.errors import InputError
from pipeledger.store.terms import RunKind
from pipeledger.text import printable

_EXIT_FALLS_SHORT = 1
_EXIT_BAD_INPUT = 2
_EXIT_INTERRUPTED = 130  # 128 + SIGINT, as shells report it

app = typer.Typer(
    help=(
        "Which pipes to lay, line or replace, and in which year, at least cost, "
        "with every step on the record.\n\n"
        "Exit 0: done. Exit 1: done, but a limit is not met or the ledger is damaged. "
        "Exit 2: bad input."
    ),
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

# Arguments and options that several commands take.
Study = Annotated[Path, Argument(metavar="STUDY", help="A study's TOML file.")]
Run = Annotated[str, Argument(metavar="RUN", help="A run's name.")]
Runs = Annotated[list[str], Argument(metavar="RUN...", help="Runs' names.")]
Name = Annotated[str | None, Option(help="The new run's name.")]
Scenario = Annotated[str | None, Option(help="A scenario of the study.")]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a study key; may be repeated."),
]
Seed = Annotated[int, Option(help="The same seed and effort give the same result.")]
TimeLimit = Annotated[float | None, Option(help="Seconds; the best so far is kept.")]
Effort = Annotated[float, Option(help="How long to search, as a multiple of the usual.")]
Extended = Annotated[
    list[int] | None,
    Option(metavar="YEAR", help="Also hold this year to the network's own run; may be repeated."),
]
Step = Annotated[int | None, Option(help="A step of the optimisation; 0 is its start.")]
Year = Annotated[int | None, Option(help="A calendar year.")]
Output = Annotated[Path, Option("--output", "-o", help="The file to write.")]
LedgerFolder = Annotated[
    Path | None,
    Option(
        help="The ledger's folder. [default: PIPELEDGER_LEDGER, or ./ledger]", show_default=False
    ),
]
JsonOutput = Annotated[bool, Option("--json", help="Print JSON.")]

_OPTIONS_OF_EVERY_COMMAND = (
    inspect.Parameter(
        "ledger", inspect.Parameter.KEYWORD_ONLY, annotation=LedgerFolder, default=None
    ),
    inspect.Parameter(
        "json_output", inspect.Parameter.KEYWORD_ONLY, annotation=JsonOutput, default=False
    ),
)
_METHODS_TITLE: dict[str, str] = {RunKind.DESIGN: "Methods", RunKind.PLAN: "Policies"}
_RUNS_SHOWN = [
    "run",
    "kind",
    "method",
    "scenario",
    "status",
    "feasible",
    "total",
    "parent",
    "started",
]


class _Command(TyperCommand):
    """The help of a command that takes a method ends with the list of them, from their registry."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        super().format_options(ctx, formatter)
        title = _METHODS_TITLE.get(self.name or "")
        if title is None:
            return
        from pipeledger.engine.methods.method import methods_of

        methods = methods_of(RunKind(self.name or ""))
        with formatter.section(title):
            formatter.write_dl([(method.name, method.summary) for method in methods])


def command(
    example: str, judged: bool = False, columns: list[str] | None = None
) -> Callable[[Callable[..., None]], None]:
    """Make a command of a signature and a docstring. It calls the package's function of that name.

    `example` has the arguments of the example that ends its help. If it is `judged`, an answer that
    falls short exits with 1. Of an answer that is a table, a terminal shows only `columns`.
    """

    def register(declaration: Callable[..., None]) -> None:
        name = declaration.__name__

        @wraps(declaration)
        def run(json_output: bool, **arguments: Any) -> None:
            answer = _call(name, arguments)
            _print(answer, json_output, columns)
            if judged and _falls_short(answer):
                raise typer.Exit(_EXIT_FALLS_SHORT)

        _add_common_options(run)
        epilog = f"Example: pipeledger {name} {example}".strip()
        help_on_one_line = " ".join((declaration.__doc__ or "").split())
        app.command(
            cls=_Command, help=help_on_one_line, short_help=help_on_one_line, epilog=epilog
        )(run)

    return register


def _add_common_options(function: Any) -> None:
    """Typer finds a command's options in its signature and its annotations."""
    signature = inspect.signature(function)
    parameters = [*signature.parameters.values(), *_OPTIONS_OF_EVERY_COMMAND]
    function.__signature__ = signature.replace(parameters=parameters)
    function.__annotations__ = function.__annotations__ | {
        option.name: option.annotation for option in _OPTIONS_OF_EVERY_COMMAND
    }


def _call(name: str, arguments: dict[str, Any]) -> Any:
    """Call one of the package's functions. Options that were left out get its own defaults."""
    function = getattr(pipeledger, name)
    # `compare` and `report` take their runs as positional arguments.
    run_names = arguments.pop("runs", ())
    # Every command takes --ledger, but not every function has a use for it.
    accepted = inspect.signature(function).parameters
    options = {
        key: value for key, value in arguments.items() if value is not None and key in accepted
    }
    try:
        return function(*run_names, **options)
    except KeyboardInterrupt as interrupt:
        what_is_kept = str(interrupt) or "What was committed is kept; `pipeledger runs` shows it."
        print(f"Interrupted. {what_is_kept}", file=sys.stderr)
        raise typer.Exit(_EXIT_INTERRUPTED) from None


def _falls_short(answer: Any) -> bool:
    """Whether an audit found damage, or a result (or any one of a list) fails a limit."""
    if isinstance(answer, list):
        return any(_falls_short(one) for one in answer)
    if not getattr(answer, "ok", True):
        return True
    # The state at some point of a replay has no `failures`: it is only a view, and no verdict.
    return hasattr(answer, "failures") and not answer.feasible


def _print(answer: Any, as_json: bool, columns: list[str] | None) -> None:
    if answer is None:
        return
    # These load pandas, which `--help` must not wait for.
    from pipeledger.reports.frames import plain
    from pipeledger.reports.terminal import Terminal

    if as_json:
        print(json.dumps(plain(answer)))
    elif hasattr(answer, "columns"):
        Terminal().rows(answer, columns)
    else:
        Terminal().show(answer)


@command("town.inp")
def init(
    network: Annotated[
        str, Argument(metavar="NETWORK", help="An .inp file, wntr:NAME, or example:NAME.")
    ],
    output: Annotated[
        Path | None, Option("--output", "-o", help="A folder, or the study's file name.")
    ] = None,
) -> None:
    """Write a commented study and tables that run as they are, and say what they assume."""


@command("study.toml", judged=True)
def check(study: Study, scenario: Scenario = None, set: Set = None) -> None:
    """Report on the model's health, and say which limits fail, and from when, with no works."""


@command("study.toml --split --time-limit 60", judged=True)
def design(
    study: Study,
    method: Annotated[str, Option(help="One of the methods below.")] = "search",
    split: Annotated[bool, Option("--split", help="Let a pipe be made of two sizes.")] = False,
    scenario: Scenario = None,
    seed: Seed = 0,
    time_limit: TimeLimit = None,
    effort: Effort = 1.0,
    screening: Annotated[
        bool | None, Option(help="Force the gradient method's fast path on or off.")
    ] = None,
    set: Set = None,
    extended_period: Extended = None,
    name: Name = None,
) -> None:
    """Find the least-cost works, all built in the first year, that hold through the horizon."""


@command("study.toml --all --name town", judged=True)
def plan(
    study: Study,
    scenario: Scenario = None,
    all: Annotated[
        bool, Option("--all", help="Plan the study itself and each of its scenarios.")
    ] = False,
    policy: Annotated[str, Option(help="One of the policies below.")] = "optimal",
    seed: Seed = 0,
    time_limit: TimeLimit = None,
    effort: Effort = 1.0,
    set: Set = None,
    extended_period: Extended = None,
    name: Name = None,
) -> None:
    """Find the least-cost works, each in its year."""


@command("study.toml --works ours.xlsx", judged=True)
def evaluate(
    study: Study,
    works: Annotated[Path, Option(help="A table of year, pipe, action, item and length_m.")],
    scenario: Scenario = None,
    set: Set = None,
    extended_period: Extended = None,
    name: Name = None,
) -> None:
    """Price and check your own works."""


@command("town --scenario high-growth", judged=True)
def replay(
    run: Run,
    step: Step = None,
    year: Year = None,
    scenario: Scenario = None,
    set: Set = None,
    name: Name = None,
) -> None:
    """Show a run at a step or in a year; with --scenario or --set, put its works in that future
    as a new run."""


@command("town --year 2035 --set demand.growth=0.04 --forbid P-12", judged=True)
def branch(
    run: Run,
    step: Step = None,
    year: Year = None,
    set: Set = None,
    forbid: Annotated[
        list[str] | None,
        Option(metavar="ASSET", help="No further work on this pipe or site; may be repeated."),
    ] = None,
    pin: Annotated[
        list[str] | None,
        Option(metavar="ASSET=ITEM[@YEAR]", help="It gets this item; may be repeated."),
    ] = None,
    seed: Annotated[int | None, Option(help="By default the parent's.")] = None,
    time_limit: TimeLimit = None,
    effort: Annotated[float | None, Option(help="By default the parent's.")] = None,
    name: Name = None,
) -> None:
    """Keep a run's past up to a step or a year, and decide the rest again."""


@command("town town-high-growth")
def compare(runs: Runs) -> None:
    """Put runs side by side: assumptions, works, costs, service and regret."""


@command("town P-12")
def why(
    run: Run,
    pipe: Annotated[
        str, Argument(metavar="ASSET", help="The ID of a pipe, or of equipment's site.")
    ],
) -> None:
    """Say why this pipe, this size and this year; or why it was left alone."""


@command("", columns=_RUNS_SHOWN)
def runs() -> None:
    """List the runs."""


@command("town", columns=["seq", "type", "year", "summary"])
def log(run: Run) -> None:
    """List a run's events in order."""


@command("\"SELECT year, sum(cost) FROM works WHERE run = 'town' GROUP BY year\"")
def sql(
    query: Annotated[
        str, Argument(metavar="QUERY", help="One SELECT. SHOW TABLES lists the views.")
    ],
    time_limit: Annotated[float, Option(help="Seconds before the query is stopped.")] = 30.0,
) -> None:
    """Query the ledger."""


@command("--resolve", judged=True)
def verify(
    head: Annotated[
        str | None, Option(help="A head hash kept earlier, whose history must still be there.")
    ] = None,
    resolve: Annotated[
        bool, Option("--resolve", help="Also solve each run again and compare.")
    ] = False,
) -> None:
    """Audit the ledger, and print its head hash."""


@command("town -o town-2040.inp --year 2040")
def export(
    run: Run,
    output: Output,
    year: Year = None,
    condition: Annotated[
        str | None, Option(help="For .inp: the condition to put at time zero.")
    ] = None,
    keep_times: Annotated[
        bool, Option("--keep-times", help="For .inp: never shift the patterns.")
    ] = False,
) -> None:
    """Write a run as .csv (works), .xlsx, .inp, .gpkg, .geojson or .dxf."""


@command("town town-high-growth -o board.html")
def report(runs: Runs, output: Output) -> None:
    """Write one self-contained HTML page."""


@command("study.toml --run town --fixed --samples 1000", judged=True)
def sweep(
    study: Annotated[
        Path | None,
        Argument(metavar="[STUDY]", help="A study's TOML file; by default that of --run."),
    ] = None,
    samples: Annotated[
        int | None, Option(help="How many futures; by default the study's grid, or 100.")
    ] = None,
    seed: Seed = 0,
    run: Annotated[
        str | None, Option(help="The plan to try; by default one is made first.")
    ] = None,
    fixed: Annotated[
        bool, Option("--fixed", help="Only try the plan, and make none for each future.")
    ] = False,
    scenario: Scenario = None,
    set: Set = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    name: Name = None,
) -> None:
    """Try many futures of growth, ageing, tariff, interest and bursts."""


@command("study.toml --until 2018")
def forecast(
    study: Study,
    until: Annotated[
        int | None, Option(metavar="YEAR", help="Use only the records up to this year's end.")
    ] = None,
    scenario: Scenario = None,
    set: Set = None,
    name: Name = None,
) -> None:
    """Forecast each main's breaks from your records, and the year in which replacing it pays."""


@command("house.toml", judged=True)
def plumbing(
    study: Study,
    scenario: Scenario = None,
    seed: Seed = 0,
    time_limit: TimeLimit = None,
    set: Set = None,
    name: Name = None,
) -> None:
    """Route and size a building's water supply from a CAD drawing."""


@command("--port 8765")
def serve(
    port: Annotated[int, Option(help="0 takes any free port.")] = 8765,
    host: Annotated[str, Option(help="Any address but loopback needs a token.")] = "127.0.0.1",
    token: Annotated[
        str | None,
        Option(envvar="PIPELEDGER_TOKEN", help="A secret that every request must carry."),
    ] = None,
    allow_host: Annotated[
        list[str] | None, Option(help="A name by which others reach this server; may be repeated.")
    ] = None,
) -> None:
    """Serve the web page and the HTTP API."""


def main() -> None:
    """Run the command line. Bad input prints each of its problems on a line, and exits with 2."""
    # Work is spread over processes, so each keeps to one thread. NumPy reads these as it loads.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # A console that cannot show some character of a name must not end the command.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="pipeledger")
    except InputError as error:
        for line in str(error).splitlines():
            print(f"Error: {printable(line)}", file=sys.stderr)
        sys.exit(_EXIT_BAD_INPUT)
