"""A sweep against a loop over WNTR's simulator, on one core and on two; and SQL against plain DuckDB."""

import time
import warnings
from collections.abc import Callable
from pathlib import Path

import duckdb
import wntr
from common import arguments, header, measured, row, scratch

import pipeledger
from pipeledger.store import events
from pipeledger.store.ledger import Ledger
from pipeledger.store.writer import Writer

FUTURES, WNTR_FUTURES, EVENTS = 1000, 3, 1_000_000


def wntr_seconds(model: wntr.network.WaterNetworkModel, years: int, folder: Path) -> float:
    """For one future: each year, age the pipes, grow the demand and run a snapshot. The model is read once."""
    roughness = {name: pipe.roughness for name, pipe in model.pipes()}
    model.options.time.duration, model.options.quality.parameter = 0, "NONE"
    began = time.perf_counter()
    for future in range(WNTR_FUTURES):
        for year in range(years + 1):
            model.options.hydraulic.demand_multiplier = (1.02 + 0.005 * future) ** year
            for name, pipe in model.pipes():
                pipe.roughness = roughness[name] - 0.2 * year
            wntr.sim.EpanetSimulator(model).run_sim(str(folder / "wntr")).node["pressure"].min(
                axis=None
            )
    return (time.perf_counter() - began) / WNTR_FUTURES


def sweep(cases: Path) -> None:
    study = cases / "ky4" / "study.toml"
    with scratch() as folder, warnings.catch_warnings(action="ignore"):
        ledger = folder / "ledger"
        plan = pipeledger.plan(study, effort=0, ledger=ledger)
        loop = wntr_seconds(pipeledger.to_wntr(plan, ledger=ledger), len(plan.years) - 1, folder)
        words = (
            "sweep",
            study,
            "--run",
            plan.run,
            "--fixed",
            "--samples",
            FUTURES,
            "--ledger",
            ledger,
        )
        one, two = (measured(*words, cores=cores).seconds / FUTURES for cores in (1, 2))
    header("A fixed ky4 plan", "Milliseconds a future", "Times faster than WNTR")
    for name, seconds in (
        ("WNTR's EpanetSimulator", loop),
        ("`sweep`, one core", one),
        ("`sweep`, two cores", two),
    ):
        row(name, 1000 * seconds, loop / seconds)
    print(f"\nTwo cores are {one / two:.2f} times as fast as one")


def sql(_: Path) -> None:
    def seconds(query: Callable[[], object]) -> float:
        began = time.perf_counter()
        query()
        return time.perf_counter() - began

    with scratch() as folder:
        for run in range(4):
            with Writer(Ledger(folder, create=True), f"run {run}") as writer:
                writer.start(
                    events.RunStarted(kind="design", study="", inputs={}, eras=[], assumptions={})
                )
                for step in range(EVENTS // 4):
                    facts = {
                        "method": "gradient",
                        "kind": "upsize",
                        "changed": [f"P{step % 999}"],
                        "works": [],
                    }
                    writer.append(
                        events.StepTaken(
                            year=2027 + step % 20, step=step, capital=step, cost=step % 97, **facts
                        )
                    )
        files = f"'{folder.as_posix()}/runs/*/*.parquet'"
        counted = "SELECT run, type, year, count(*), max(seq) FROM {} GROUP BY ALL"
        summed = f"SELECT run, year, sum((payload->>'cost')::DOUBLE) FROM {files} WHERE type = 'StepTaken' GROUP BY ALL"
        header("Grouped query, a million events", "`sql` (ms)", "Plain DuckDB (ms)", "Ratio")
        for name, ours, plain in (
            ("on columns", counted.format("events"), counted.format(files)),
            ("on a payload's field", "SELECT run, year, sum(cost) FROM steps GROUP BY ALL", summed),
        ):
            a = min(
                seconds(lambda query=ours: pipeledger.sql(query, ledger=folder)) for _ in range(5)
            )
            b = min(
                seconds(lambda query=plain: duckdb.connect().sql(query).fetchall())
                for _ in range(5)
            )
            row(name, 1000 * a, 1000 * b, f"{a / b:.1f}")


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (sweep, sql)}
    asked = arguments(__doc__, PARTS)
    for name in asked.only:
        PARTS[name](asked.cases)
