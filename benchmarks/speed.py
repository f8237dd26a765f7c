"""Screening, a city against cold EPANET solves, the cost of recording, and start-up."""

import subprocess
import sys
import time
from pathlib import Path

from common import arguments, header, measured, problem_of, row, scratch, space_of

from pipeledger.api.recording import Recorder, started_on
from pipeledger.engine.runs.run import Brief, decide
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.method import METHODS, SearchSettings
from pipeledger.engine.search.sizing.gradient import gradient_steps
from pipeledger.network.toolkit import FRESH_FLOWS
from pipeledger.store.terms import RunKind


def screening(cases: Path) -> None:
    header("ky4, gradient", "Seconds", "Solves", "Cost")
    seconds = {}
    cost = {}
    for screen, label in ((False, "every option of every pipe"), (True, "screened")):
        space = space_of(cases / "ky4" / "study.toml")
        began = time.perf_counter()
        *_, last = gradient_steps(space, space.assess(space.cheapest()), Clock(), screen)
        seconds[screen] = time.perf_counter() - began
        cost[screen] = last.after.total
        row(label, f"{seconds[screen]:.2f}", space.hydraulics.solver.solves, cost[screen])
    faster = seconds[False] / seconds[True]
    print(f"\n{faster:.0f} times faster, for {cost[True] / cost[False] - 1:+.2%} cost")


def city(cases: Path) -> None:
    """A cold solve is EPANET's own initialise and run, with nothing set or read."""
    study = cases / "bwsn2" / "study.toml"
    space = space_of(study)
    problem = space.problem
    solver = space.hydraulics.solver
    solver.solve(problem.pipework((), 0), problem.loading(0, problem.cases(0)[0]), cold=True)

    def cold_solve() -> float:
        began = time.perf_counter()
        for _ in range(300):
            solver.project.call("initH", FRESH_FLOWS)
            solver.project.run()
        return (time.perf_counter() - began) / 300

    with scratch() as ledger:
        before, plan, after = (
            cold_solve(),
            measured("plan", study, "--ledger", ledger, "--set", "demand.grow_inflows=true"),
            cold_solve(),
        )
    solve = (before + after) / 2
    header("Plan", "Present value", "Feasible", "Seconds", "In cold solves", "Peak MB")
    row(
        "bwsn2",
        plan.result["total"],
        plan.result["feasible"],
        plan.seconds,
        plan.seconds / solve,
        plan.megabytes,
    )


def recording(cases: Path) -> None:
    """Hashing, encoding, syncing and sealing, as a share of the whole run."""
    header("Run", "Events", "Seconds", "Recording")
    for case, method in (
        ("ky4", "optimal"),
        ("ky4", "reactive"),
        ("balerma", "gradient"),
        ("hanoi", "search"),
    ):
        with scratch() as ledger:
            began = time.perf_counter()
            recorder = Recorder(ledger, None, None, False)
            problem = problem_of(cases / case / "study.toml")
            events = decide(problem, Brief(METHODS[method], SearchSettings()), recorder.time_limit)
            history = recorder.record(
                started_on(problem, RunKind.PLAN), problem.recipe.inputs, events
            )
            seconds = time.perf_counter() - began
        row(
            f"{case}, {method}",
            len(history.rows),
            f"{seconds:.1f}",
            f"{recorder.recording_seconds / seconds:.1%}",
        )


def start_up(_: Path) -> None:
    def seconds(*words: str) -> float:
        began = time.perf_counter()
        subprocess.run([sys.executable, *words], check=True, capture_output=True)
        return time.perf_counter() - began

    helped, imported = (
        min(seconds(*words) for _ in range(5))
        for words in (("-m", "pipeledger", "--help"), ("-c", "import pandas, scipy.sparse"))
    )
    print(
        f"\n`pipeledger --help` takes {helped:.2f} s, "
        f"{helped / imported:.2f} of importing pandas and SciPy"
    )


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (screening, city, recording, start_up)}
    asked = arguments(__doc__, PARTS)
    for name in asked.only:
        PARTS[name](asked.cases)
