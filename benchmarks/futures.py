"""A sweep on one core and on two against a loop over WNTR, and SQL against plain DuckDB."""

import time
import warnings
from collections.abc import Callable
from pathlib import Path

import duckdb
import wntr
from common import arguments, header, measured, row, scratch

import pipeledger
from pipeledger.store.events import RunStarted, StepTaken
from pipeledger.store.ledger import Ledger
from pipeledger.store.terms import RunKind, StepKind
from pipeledger.store.writer import Writer

FUTURES = 1000
WNTR_FUTURES = 3  # it is slow, and its time for a future hardly varies
# WNTR's futures only have to make it do the same kind of work as a sweep does.
WNTR_YEARLY_GROWTH = 1.02
WNTR_GROWTH_BETWEEN_FUTURES = 0.005
WNTR_YEARLY_FALL_IN_C = 0.2

EVENTS = 1_000_000
RUNS = 4
TIMINGS = 5  # of each query, of which the fastest counts


def wntr_seconds(model: wntr.network.WaterNetworkModel, years: int, folder: Path) -> float:
    """WNTR's time for one future: each year, age the pipes, grow the demand and run a snapshot.

    The model is read once, outside the timing.
    """
    first_roughness = {name: pipe.roughness for name, pipe in model.pipes()}
    model.options.time.duration = 0
    model.options.quality.parameter = "NONE"
    began = time.perf_counter()
    for future in range(WNTR_FUTURES):
        growth = WNTR_YEARLY_GROWTH + WNTR_GROWTH_BETWEEN_FUTURES * future
        for t in range(years + 1):
            model.options.hydraulic.demand_multiplier = growth**t
            for name, pipe in model.pipes():
                pipe.roughness = first_roughness[name] - WNTR_YEARLY_FALL_IN_C * t
            results = wntr.sim.EpanetSimulator(model).run_sim(str(folder / "wntr"))
            results.node["pressure"].min(axis=None)  # as a sweep finds each year's worst
    return (time.perf_counter() - began) / WNTR_FUTURES


def sweep(cases: Path) -> None:
    """Print the time that it takes to try a fixed plan of ky4 in one future."""
    study = cases / "ky4" / "study.toml"
    with scratch() as folder, warnings.catch_warnings(action="ignore"):
        ledger = folder / "ledger"
        plan = pipeledger.plan(study, effort=0, ledger=ledger)
        model = pipeledger.to_wntr(plan, ledger=ledger)
        with_wntr = wntr_seconds(model, len(plan.years) - 1, folder)
        options = ("--run", plan.run, "--fixed", "--samples", FUTURES, "--ledger", ledger)
        one_core = measured("sweep", study, *options, cores=1).seconds / FUTURES
        two_cores = measured("sweep", study, *options, cores=2).seconds / FUTURES

    header("A fixed ky4 plan", "Milliseconds a future", "Times faster than WNTR")
    timings = {
        "WNTR's EpanetSimulator": with_wntr,
        "`sweep`, one core": one_core,
        "`sweep`, two cores": two_cores,
    }
    for name, seconds in timings.items():
        row(name, 1000 * seconds, with_wntr / seconds)
    print(f"\nTwo cores are {one_core / two_cores:.2f} times as fast as one")


def sql(_cases: Path) -> None:
    """Print the time of two queries through `sql`, and straight from the ledger's files."""
    with scratch() as ledger:
        for run in range(RUNS):
            write_made_up_run(ledger, f"run {run}", steps=EVENTS // RUNS)
        files = f"'{ledger.as_posix()}/runs/*/*.parquet'"
        count_from = "SELECT run, type, year, count(*), max(seq) FROM {} GROUP BY ALL"
        header("Grouped query, a million events", "`sql` (ms)", "Plain DuckDB (ms)", "Ratio")
        compare_queries(
            "on columns", ledger, ours=count_from.format("events"), plain=count_from.format(files)
        )
        compare_queries(
            "on a payload's field",
            ledger,
            ours="SELECT run, year, sum(cost) FROM steps GROUP BY ALL",
            plain=(
                f"SELECT run, year, sum((payload->>'cost')::DOUBLE) FROM {files} "
                "WHERE type = 'StepTaken' GROUP BY ALL"
            ),
        )


def write_made_up_run(ledger: Path, name: str, steps: int) -> None:
    """Write steps whose years, pipes and costs go round in cycles of different lengths."""
    with Writer(Ledger(ledger, create=True), name) as writer:
        writer.start(RunStarted(kind=RunKind.DESIGN, study="", inputs={}, eras=[], assumptions={}))
        for step in range(steps):
            event = StepTaken(
                year=2027 + step % 20,
                step=step,
                method="gradient",
                kind=StepKind.UPSIZE,
                changed=[f"P{step % 999}"],
                works=[],
                capital=step,
                cost=step % 97,
            )
            writer.append(event)


def compare_queries(name: str, ledger: Path, ours: str, plain: str) -> None:
    """Print a row with the times of one question, asked in both ways."""
    our_seconds = fastest(lambda: pipeledger.sql(ours, ledger=ledger))
    plain_seconds = fastest(lambda: duckdb.connect().sql(plain).fetchall())
    row(name, 1000 * our_seconds, 1000 * plain_seconds, f"{our_seconds / plain_seconds:.1f}")


def fastest(query: Callable[[], object]) -> float:
    """The least of several timings, in seconds."""
    timings = []
    for _ in range(TIMINGS):
        began = time.perf_counter()
        query()
        timings.append(time.perf_counter() - began)
    return min(timings)


PARTS = {"sweep": sweep, "sql": sql}

if __name__ == "__main__":
    asked = arguments(__doc__, PARTS)
    for part in asked.only:
        PARTS[part](asked.cases)
