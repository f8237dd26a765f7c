"""The commands: parse, call the function of the same name, print.

Each command is declared by a signature and a docstring, which give its flags and its help. Nothing
numerical is imported until a command runs, so that `--help` is instant.
"""

import os
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pipeledger.command_support import (
    app,
    command,
)
from pipeledger.engine.runtime.start_up import note_start_of_command
from pipeledger.errors import InputError
from pipeledger.text import printable

_EXIT_BAD_INPUT = 2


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
TimeLimit = Annotated[
    float | None, Option(help="Seconds for the whole run, which searches until then.")
]
Effort = Annotated[float, Option(help="How long to search, as a multiple of the usual.")]
Extended = Annotated[
    list[int] | None,
    Option(metavar="YEAR", help="Also hold this year to the network's own run; may be repeated."),
]
Step = Annotated[int | None, Option(help="A step of the optimisation; 0 is its start.")]
Year = Annotated[int | None, Option(help="A calendar year.")]
Point = Annotated[int | None, Option(help="A point of a front; 1 is the cheapest.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Try the sampled futures on this Dask cluster.")
]
Head = Annotated[
    str | None, Option(help="The head hash that was reviewed; a run with another is refused.")
]
Calibration = Annotated[
    str | None, Option(metavar="RUN", help="Take the model of this run of `calibrate`.")
]
Output = Annotated[Path, Option("--output", "-o", help="The file to write.")]

_RUNS_SHOWN = [
    "run",
    "kind",
    "method",
    "scenario",
    "status",
    "feasible",
    "total",
    "rules",
    "parent",
    "started",
]


@command("town.inp")
def init(
    network: Annotated[
        str, Argument(metavar="NETWORK", help="An .inp file, wntr:NAME, or example:NAME.")
    ],
    output: Annotated[
        Path | None, Option("--output", "-o", help="A folder, or the study's file name.")
    ] = None,
    encoding: Annotated[
        str | None, Option(help="The file's code page, such as cp1250; by default it is guessed.")
    ] = None,
) -> None:
    """Write a commented study and tables that run as they are, and say what they assume."""


@command("study.toml", judged=True)
def check(
    study: Study,
    scenario: Scenario = None,
    set: Set = None,
    output: Annotated[
        Path | None,
        Option("--output", "-o", help="Also write tables (.xlsx) or a map (.gpkg, .geojson)."),
    ] = None,
) -> None:
    """Report on the model's health, and say which limits fail, and from when, with no works."""


@command("study.toml --name fitted")
def calibrate(
    study: Study,
    scenario: Scenario = None,
    time_limit: Annotated[
        float | None, Option(help="Seconds after which no more suspects are looked for.")
    ] = None,
    set: Set = None,
    name: Name = None,
) -> None:
    """Fit roughness and demand to your readings, find shut valves, and say what to test next."""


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
    across: Annotated[
        list[str] | None,
        Option(metavar="A,B", help="One plan that also holds in these scenarios."),
    ] = None,
    reliability: Annotated[
        float | None,
        Option(metavar="SHARE", help="One plan that holds in this share of sampled futures."),
    ] = None,
    adaptive: Annotated[
        bool, Option("--adaptive", help="With --reliability: give later works triggers, not years.")
    ] = False,
    calibration: Calibration = None,
    scheduler: Scheduler = None,
    seed: Seed = 0,
    time_limit: TimeLimit = None,
    effort: Effort = 1.0,
    set: Set = None,
    extended_period: Extended = None,
    name: Name = None,
) -> None:
    """Find the least-cost works, each in its year."""


@command("study.toml --time-limit 120", judged=True)
def front(
    study: Study,
    against: Annotated[
        str, Option(help="The measure: resilience, carbon, water_age or service.")
    ] = "resilience",
    scenario: Scenario = None,
    seed: Seed = 0,
    time_limit: TimeLimit = None,
    effort: Effort = 1.0,
    set: Set = None,
    name: Name = None,
) -> None:
    """Find what more money buys: the least cost of each level of resilience, or another measure."""


@command("study.toml --works ours.xlsx", judged=True)
def evaluate(
    study: Study,
    works: Annotated[
        Path,
        Option(help="A table of year, pipe, action and item; and any project, name and estimate."),
    ],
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
    point: Point = None,
    scenario: Scenario = None,
    set: Set = None,
    name: Name = None,
) -> None:
    """Show a run at a step or in a year; with --scenario or --set, put its works in that future
    as a new run. A front's --point becomes a new run too."""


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
        Option(
            metavar="ASSET=[ACTION:]ITEM[@YEAR]",
            help="It gets this work, as in P2=line:DN200@2043; may be repeated.",
        ),
    ] = None,
    seed: Annotated[int | None, Option(help="By default the parent's.")] = None,
    time_limit: TimeLimit = None,
    effort: Annotated[float | None, Option(help="By default the parent's.")] = None,
    name: Name = None,
) -> None:
    """Keep a run's past up to a step or a year, and decide the rest again."""


@command("town --network town-2028.inp --built built.csv --year 2028", judged=True)
def rebase(
    run: Run,
    network: Annotated[
        Path | None, Option(metavar="FILE", help="The corrected model, as an .inp file.")
    ] = None,
    calibration: Calibration = None,
    built: Annotated[
        Path | None,
        Option(
            metavar="WORKS", help="What was built or ordered; by default what `built` recorded."
        ),
    ] = None,
    year: Annotated[
        int | None, Option(help="The year that the model describes; by default the run's first.")
    ] = None,
    set: Set = None,
    time_limit: TimeLimit = None,
    effort: Annotated[float | None, Option(help="By default the run's.")] = None,
    scheduler: Scheduler = None,
    name: Name = None,
) -> None:
    """Carry a run onto a corrected model, and change as few works as is worth it."""


@command("town town-high-growth")
def compare(runs: Runs) -> None:
    """Put runs side by side: assumptions, works, costs, service and regret."""


@command("town P-12")
def why(
    run: Run,
    pipe: Annotated[
        str, Argument(metavar="ASSET", help="A pipe's ID, equipment's site, or a project.")
    ],
) -> None:
    """Say why this pipe, this size and this year; or why it was left alone."""


@command("", columns=_RUNS_SHOWN)
def runs(
    archived: Annotated[bool, Option("--archived", help="List the archived ones too.")] = False,
) -> None:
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
    signers: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="Also check each signature, against OpenSSH's allowed_signers."
        ),
    ] = None,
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
    point: Point = None,
) -> None:
    """Write a run as .csv (works), .xlsx, .inp, .gpkg, .geojson or .dxf; or as a .ledger.zip."""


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
    scheduler: Scheduler = None,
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


@command('town "Why not line it?" --asset P-12')
def note(
    run: Run,
    text: Annotated[str, Argument(metavar="TEXT", help="The remark.")],
    asset: Annotated[
        str | None, Option(metavar="ID", help="The pipe, node, site or project that it is about.")
    ] = None,
    answers: Annotated[
        str | None, Option(metavar="NOTE", help="The id of the note that it answers.")
    ] = None,
) -> None:
    """Record a remark on a run, or an answer to one."""


@command('town --text "Board, 12 March" --key id_ed25519')
def approve(
    run: Run,
    reject: Annotated[bool, Option("--reject", help="Reject it instead.")] = False,
    text: Annotated[str | None, Option(help="The reason, or any conditions.")] = None,
    key: Annotated[Path | None, Option(metavar="FILE", help="An SSH key to sign with.")] = None,
    head: Head = None,
) -> None:
    """Record a decision on a run's head hash, signed if there is a key."""


@command("town")
def adopt(
    run: Run, text: Annotated[str | None, Option(help="The reason.")] = None, head: Head = None
) -> None:
    """Make a run the programme of record. The one before it stays in the history."""


@command("built-2027.xlsx")
def built(
    table: Annotated[
        Path | None,
        Argument(metavar="[TABLE]", help="A table of year or date, pipe, action, item and cost."),
    ] = None,
    withdraw: Annotated[
        list[str] | None,
        Option(metavar="ASSET[@YEAR]", help="Strike what was recorded there; may be repeated."),
    ] = None,
) -> None:
    """Record what was really built, and for how much. A row corrects an earlier one."""


@command("--year 2029")
def status(
    year: Annotated[int | None, Option(help="As of this year; by default the present one.")] = None,
    since: Annotated[
        str | None,
        Option(metavar="RUN", help="List the changes since it; by default the programme before."),
    ] = None,
) -> None:
    """Set the programme of record against what was built: late, over its estimate, or unplanned."""


@command("consultant.ledger.zip")
def merge(
    other: Annotated[Path, Argument(metavar="OTHER", help="A ledger's folder, or a .ledger.zip.")],
) -> None:
    """Bring in another ledger's runs, notes and approvals, or a bundle's."""


@command("plan-3")
def archive(
    run: Run, undo: Annotated[bool, Option("--undo", help="List it again.")] = False
) -> None:
    """Hide a run from lists. Nothing is deleted."""


@command("ana --role approve --users users.toml")
def user(
    name: Annotated[str, Argument(metavar="NAME", help="As the ledger is to name them.")],
    users: Annotated[Path, Option(metavar="FILE", help="The file of users, made if need be.")],
    role: Annotated[
        str | None, Option(help="read, plan or approve; by default their own, or else read.")
    ] = None,
    remove: Annotated[bool, Option("--remove", help="Take them out of the file.")] = False,
) -> None:
    """Add someone who may use the service, or give them a new token."""


@command("--port 8765")
def serve(
    port: Annotated[int, Option(help="0 takes any free port.")] = 8765,
    host: Annotated[str, Option(help="Any but loopback needs a token or --users.")] = "127.0.0.1",
    token: Annotated[
        str | None,
        Option(envvar="PIPELEDGER_TOKEN", help="A secret that every request must carry."),
    ] = None,
    allow_host: Annotated[
        list[str] | None, Option(help="A name by which others reach this server; may be repeated.")
    ] = None,
    tiles: Annotated[
        str | None, Option(help="A basemap's address, with {z}, {x} and {y}. [default: none]")
    ] = None,
    tiles_credit: Annotated[str | None, Option(help="The credit that it asks for.")] = None,
    users: Annotated[
        Path | None,
        Option(metavar="FILE", help="Let in only these people, whom `pipeledger user` adds."),
    ] = None,
) -> None:
    """Serve the web page and the HTTP API."""


def main() -> None:
    """Run the command line. Bad input prints each of its problems on a line, and exits with 2."""
    # A server's runs start when they are asked for.
    if "serve" not in sys.argv[1:2]:
        note_start_of_command()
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
