"""What makes a command of a declaration: its common options, its call, and its exit code."""

import inspect
import json
import sys
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option
from typer.core import TyperCommand

import pipeledger
from pipeledger.store.terms import RunKind

_EXIT_FALLS_SHORT = 1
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


class _Command(TyperCommand):
    """The help of a command that takes a method ends with the list of them, from their registry."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        super().format_options(ctx, formatter)
        title = _METHODS_TITLE.get(self.name or "")
        if title is None:
            return
        from pipeledger.engine.search.core.method import methods_of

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
    from pipeledger.reports.answers.terminal import Terminal
    from pipeledger.reports.tables.frames import plain

    if as_json:
        print(json.dumps(plain(answer)))
    elif hasattr(answer, "columns"):
        Terminal().rows(answer, columns)
    else:
        Terminal().show(answer)
