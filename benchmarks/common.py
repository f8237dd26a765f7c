"""What the benchmarks share: their arguments, a scratch ledger, and measuring a command."""

import argparse
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.problem.problem import Problem, build_problem
from pipeledger.engine.problem.recipe import Recipe
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.scenarios.inputs import read_inputs
from pipeledger.store.events import EraRecord


class Measured(NamedTuple):
    """`megabytes` is the peak of the resident memory of the command and its workers, summed."""

    result: Any
    seconds: float
    megabytes: float


def arguments(
    description: str | None, parts: Iterable[str], cases: bool = True
) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    if cases:
        parser.add_argument(
            "cases", type=Path, help="the folder of cases, each a folder with a study.toml"
        )
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    parsed = parser.parse_args()
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n",
        flush=True,
    )
    return parsed


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="pipeledger-benchmark-") as folder:
        yield Path(folder)


def problem_of(study: Path) -> Problem:
    return build_problem(Recipe(read_inputs(study), (EraRecord(),)))


def space_of(study: Path) -> DesignSpace:
    return DesignSpace(Evaluator(problem_of(study)))


def measured(*words: object, cores: int | None = None) -> Measured:
    """Run a command in a process of its own, start-up included."""
    environment = os.environ | ({"PIPELEDGER_CORES": str(cores)} if cores else {})
    with tempfile.TemporaryFile() as output:
        began, peak = time.perf_counter(), 0
        process = psutil.Popen(
            [sys.executable, "-m", "pipeledger", *map(str, words), "--json"],
            stdout=output,
            env=environment,
        )
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(
                    peak,
                    sum(
                        one.memory_info().rss
                        for one in (process, *process.children(recursive=True))
                    ),
                )
            time.sleep(0.1)
        seconds = time.perf_counter() - began
        if process.returncode > 1:
            raise subprocess.CalledProcessError(process.returncode, process.args)
        output.seek(0)
        return Measured(json.load(output), seconds, peak / 1e6)


def row(*cells: object) -> None:
    print(
        "| "
        + " | ".join(f"{cell:,.0f}" if isinstance(cell, float) else str(cell) for cell in cells)
        + " |",
        flush=True,
    )


def header(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))
