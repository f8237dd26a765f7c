"""Screening against trying every pipe, a city against cold EPANET solves, the cost of recording, and start-up."""

import subprocess
import sys
import time
from pathlib import Path

from common import arguments, header, measured, problem_of, row, scratch

from pipeledger.api.recording import Recorder, started_on
from pipeledger.engine.methods.gradient import gradient_steps
from pipeledger.engine.optimisation.design_space import DesignSpace
from pipeledger.engine.runs.run import Request, decide
from pipeledger.engine.runtime.clock import Clock
from pipeledger.network.toolkit import FRESH_FLOWS


def screening(cases: Path) -> None:
    problem, outcomes = problem_of(cases / "ky4" / "study.toml"), []
    header("ky4, gradient", "Seconds", "Solves", "Cost")
    for screen in (False, True):
        space = DesignSpace.of(problem, (), 0, range(problem.years + 1))
        began = time.perf_counter()
        *_, last = gradient_steps(space, space.assess(space.cheapest()), Clock(), screen)
        outcomes.append((time.perf_counter() - began, last.after.total))
        row(
            "screened" if screen else "every option of every pipe",
            f"{outcomes[-1][0]:.2f}",
            space.hydraulics.solver.solves,
            last.after.total,
        )
    print(
        f"\n{outcomes[0][0] / outcomes[1][0]:.0f} times faster, for {outcomes[1][1] / outcomes[0][1] - 1:+.2%} cost"
    )


def city(cases: Path) -> None:
    """A cold solve here is EPANET's own initialise and run, with nothing set or read, timed before and after."""
    study = cases / "bwsn2" / "study.toml"
    problem = problem_of(study)
    solver = DesignSpace.of(problem, (), 0, [0]).hydraulics.solver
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
            measured("plan", study, "--ledger", ledger),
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
            began, recorder = time.perf_counter(), Recorder(ledger, None, None, False)
            problem = problem_of(cases / case / "study.toml")
            story = decide(problem, Request(method), recorder.clock)
            history = recorder.record(started_on(problem, "plan", {}), problem.recipe.inputs, story)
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
        f"\n`pipeledger --help` takes {helped:.2f} s, {helped / imported:.2f} of importing pandas and SciPy"
    )


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (screening, city, recording, start_up)}
    asked = arguments(__doc__, PARTS)
    for name in asked.only:
        PARTS[name](asked.cases)
