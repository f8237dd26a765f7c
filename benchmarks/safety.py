"""Plans for a reliability of 0.9, each in 400 futures that it has not seen; and plans across."""

from pathlib import Path

from common import arguments, header, measured, row, scratch
from enumeration import SCENARIOS, exact_total, small_town

import pipeledger as pl

FUTURES = 400
SEED_OF_FUTURES = 1
LEAD_TIME = "horizon.lead_time=2"
SMALL_TOWNS = 20
RELIABLE = ("--reliability", 0.9)
KINDS = {
    "ordinary": (),
    "`--reliability 0.9`": RELIABLE,
    "`--reliability 0.9 --adaptive`": (*RELIABLE, "--adaptive"),
}
# What a planner would try instead: the village's ordinary plan under harsher assumptions.
HARSHER = [(0.022, 1.6), (0.024, 1.75)]
VILLAGE_AGEING_MM = 0.076


def table(study: Path, kinds: dict[str, tuple[object, ...]], foresight: bool) -> None:
    header("Plan", "Its own test", "Fails in", "Mean present value", "Seconds")
    with scratch() as ledger:
        futures = {"samples": FUTURES, "seed": SEED_OF_FUTURES, "set": LEAD_TIME, "ledger": ledger}
        for kind, options in kinds.items():
            plan, seconds, _ = measured(
                "plan", study, "--set", LEAD_TIME, *options, "--ledger", ledger
            )
            tried = pl.sweep(study, run=plan["run"], fixed=True, **futures).futures
            sample = plan["safety"] and plan["safety"]["sample"]
            own_test = (
                f"{sample['tested'] - sample['held']} of {sample['tested']}" if sample else ""
            )
            fails = f"{tried.first_failure.notna().mean():.1%}"
            row(kind, own_test, fails, tried.total.mean(), seconds)
        if foresight:
            tried = pl.sweep(study, run=plan["run"], **futures).futures
            fails = f"{1 - tried.replanned_feasible.mean():.1%}"
            row("each future's own quick plan", "", fails, tried.replanned_total.mean(), "")


def village(_: Path) -> None:
    harsher = {
        f"ordinary, for {growth:.1%} growth and {ageing} times the ageing": (
            *("--set", f"demand.growth={growth}"),
            *("--set", f"ageing.default.growth_mm_per_year={ageing * VILLAGE_AGEING_MM}"),
        )
        for growth, ageing in HARSHER
    }
    with scratch() as folder:
        table(pl.init("example:village", folder / "village").path, harsher | KINDS, foresight=True)


def ky4(cases: Path) -> None:
    table(cases / "ky4" / "operating.toml", KINDS, foresight=False)


def across(_: Path) -> None:
    header("Small towns", "Exact optimum found", "Worst excess")
    excesses = []
    with scratch() as folder:
        for seed in range(SMALL_TOWNS):
            study = small_town(folder / f"town-{seed}", seed)
            plan = pl.plan(study, across=SCENARIOS, ledger=folder / "ledger")
            excesses.append(plan.total / exact_total(study) - 1 if plan.feasible else float("inf"))
    row(SMALL_TOWNS, sum(abs(excess) < 1e-9 for excess in excesses), f"{max(excesses):.2%}")


PARTS = {"village": village, "ky4": ky4, "across": across}

if __name__ == "__main__":
    asked = arguments(__doc__, PARTS)
    for part in asked.only:
        PARTS[part](asked.cases)
