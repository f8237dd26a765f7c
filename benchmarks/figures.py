"""Cost and time on the published cases: the five methods, the public benchmarks, and the timelines.

With PIPELEDGER_JUDGE set to a command that takes STUDY WORKS.csv [--scenario S] and prints JSON
with `feasible` and `total`, every result is also put to it, and marked (!) if they disagree.
"""

import json
import os
import shlex
import subprocess
import time
from pathlib import Path

from common import arguments, header, row, scratch

import pipeledger
from pipeledger.engine.search.core.method import methods_of
from pipeledger.store.terms import RunKind

METHODS = [method.name for method in methods_of(RunKind.DESIGN)]
THESES = (
    "two-loop",
    "bessa",
    "apucarana",
    "paranoa",
    "setor-secundario",
    "grande-setor",
    "two-loop-rehab",
    "nilo-coelho",
    "morgan-goulter",
)
PUBLIC = ("two-reservoir", "new-york", "hanoi", "pescara", "modena", "balerma", "ky4")
TIMELINES = (("two-loop-timeline", (None, "dear-money", "no-growth")), ("ky4", (None, "capped")))


def outcome(function: object, study: Path, **options: object) -> str:
    with scratch() as folder:
        began = time.perf_counter()
        try:
            result = function(study, ledger=folder / "ledger", progress=False, **options)
        except pipeledger.InputError:
            return "—"
        seconds, doubt = time.perf_counter() - began, ""
        if judge := os.environ.get("PIPELEDGER_JUDGE"):
            works = pipeledger.export(result, folder / "works.csv", ledger=folder / "ledger")
            scenario = ["--scenario", result.scenario] if result.scenario else []
            verdict = json.loads(
                subprocess.run(
                    [*shlex.split(judge), study, works, *scenario], capture_output=True
                ).stdout
            )
            doubt = " (!)" * (
                verdict["feasible"] != result.feasible
                or abs(verdict["total"] / result.total - 1) > 1e-5
            )
    return f"{result.total:,.0f} ({seconds:.1f} s)" + " infeasible" * (not result.feasible) + doubt


def methods(cases: Path) -> None:
    header("Case", *(f"`{method}`" for method in METHODS))
    studies = [
        (name, cases / name / "study.toml", split) for name in THESES for split in (False, True)
    ]
    for name, study, split in [
        *studies,
        ("morgan-goulter, layout", cases / "morgan-goulter" / "layout.toml", False),
    ]:
        row(
            name + ", split" * split,
            *(outcome(pipeledger.design, study, method=m, split=split) for m in METHODS),
        )


def public(cases: Path) -> None:
    header("Case", "`search`, at most 60 s")
    for name in PUBLIC:
        row(name, outcome(pipeledger.design, cases / name / "study.toml", time_limit=60))


def layouts(cases: Path) -> None:
    header("Seed", "`search`")
    for seed in range(3):
        row(seed, outcome(pipeledger.design, cases / "morgan-goulter" / "layout.toml", seed=seed))


def timelines(cases: Path) -> None:
    header("Case", "Reactive", "`plan`")
    for name, scenarios in TIMELINES:
        for scenario in scenarios:
            plans = (
                outcome(pipeledger.plan, cases / name / "study.toml", scenario=scenario, policy=p)
                for p in ("reactive", "optimal")
            )
            row(", ".join(filter(None, (name, scenario))), *plans)


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (methods, public, layouts, timelines)}
    asked = arguments(__doc__, PARTS)
    for name in asked.only:
        PARTS[name](asked.cases)
