"""What a time limit buys, and how well it is kept. Seconds are those of the whole command."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from common import Measured, arguments, header, measured, row, scratch
from generated import looped_town

TOWN_PIPES = (1_274, 5_000)
MINUTE = 60
LONG = 20 * MINUTE
INFLOWS_GROW = ("--set", "demand.grow_inflows=true")


def cost_of(run: Measured) -> str:
    return f"{run.result['total']:,.0f}" + " infeasible" * (not run.result["feasible"])


def town_row(pipes: int) -> list[object]:
    with scratch() as folder:
        design = ("design", looped_town(folder, pipes), "--ledger", folder / "ledger")
        short, long = (
            measured(*design, "--time-limit", limit, cores=1) for limit in (MINUTE, LONG)
        )
    dearer = short.result["total"] / long.result["total"] - 1
    return [pipes, cost_of(short), short.seconds, cost_of(long), long.seconds, f"{dearer:.2%}"]


def looped(_: Path) -> None:
    """The towns are designed at the same time, on one core each."""
    header("Pipes", "In a minute", "Seconds", "In 20 minutes", "Seconds", "Dearer by")
    with ThreadPoolExecutor(len(TOWN_PIPES)) as pool:
        for cells in pool.map(town_row, TOWN_PIPES):
            row(*cells)


def kept(cases: Path) -> None:
    header("Command", "Limit", "Seconds", "Cost")
    runs = [
        ("design", "modena", 10, ()),
        ("plan", "ky4", 20, ()),
        ("plan", "bwsn2", 60, INFLOWS_GROW),
        ("plan", "bwsn2", 180, INFLOWS_GROW),
    ]
    for command, case, limit, options in runs:
        with scratch() as ledger:
            study = cases / case / "study.toml"
            run = measured(command, study, *options, "--time-limit", limit, "--ledger", ledger)
        row(f"`{command}` {case}", limit, f"{run.seconds:.1f}", cost_of(run))


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (kept, looped)}
    asked = arguments(__doc__, PARTS)
    for name in asked.only:
        PARTS[name](asked.cases)
