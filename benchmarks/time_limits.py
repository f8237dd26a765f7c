"""What a time limit buys, and how well it is kept. Seconds are those of the whole command."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from common import Measured, arguments, header, measured, row, scratch
from generated import looped_town

TOWN_PIPES = (500, 1_274, 5_000)
MINUTE = 60
LONG = 20 * MINUTE
INFLOWS_GROW = ("--set", "demand.grow_inflows=true")


FUTURES = ("--set", "sweep.growth={min=0.01, max=0.03}")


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
    """Each town is designed on one core."""
    header("Pipes", "In a minute", "Seconds", "In 20 minutes", "Seconds", "Dearer by")
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for cells in pool.map(town_row, TOWN_PIPES):
            row(*cells)


def kept(cases: Path) -> None:
    header("Command", "Limit", "Seconds", "Cost")
    runs = [
        ("design", "modena/study.toml", 10, ()),
        ("front", "pescara/study.toml", 15, ()),
        ("plan", "ky4/study.toml", 20, ()),
        ("plan", "ky4/operating.toml", 30, ()),
        ("plan", "net3/equipment.toml", 45, ()),
        ("plan", "two-loop-timeline/study.toml", 30, ("--reliability", "0.9", *FUTURES)),
        ("plan", "bwsn2/study.toml", 60, INFLOWS_GROW),
        ("plan", "bwsn2/study.toml", 180, INFLOWS_GROW),
    ]
    for command, study, limit, options in runs:
        with scratch() as ledger:
            run = measured(
                command, cases / study, *options, "--time-limit", limit, "--ledger", ledger
            )
        row(f"`{command}` {study}", limit, f"{run.seconds:.1f}", cost_of(run))


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (kept, looped)}
    asked = arguments(__doc__, PARTS)
    for name in asked.only:
        PARTS[name](asked.cases)
