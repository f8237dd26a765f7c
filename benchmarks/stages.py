"""What each stage of each search is worth: how much dearer the result is with it switched off.

Each case is run on one core at a fixed effort, so a cost is the same on any machine. A front's
"cost" is the inverse of its hypervolume, and a reliable plan's its mean over the tested futures.
That of a plan with too little money is the fire cover that it lacks.
"""

import json
import os
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from statistics import mean
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from ablations import STAGES, Stage, full_name
from common import arguments, header, row, scratch
from generated import looped_town

import pipeledger as pl

KEPT_IN = "PIPELEDGER_STAGE_RUNS"  # names a file in which finished runs are kept, to resume from
LOOPED_PIPES = 1274
ALL_ON = "all on"
PEAK_HOURS = [{"start": "06:00", "end": "14:00", "price": 0.6}]
TOWER_EQUIPMENT = """name,kind,cost,volume_m3,curve,efficiency,power_kw
spare pump,pump,30000,,34:74,0.75,35
big pump,pump,45000,,50:90,0.8,60
small tank,tank,40000,200,,,
large tank,tank,80000,600,,,
"""
EQUIPPED_TOWER = {
    "equipment": "for-sale.csv",
    "sites": [{"actions": ["add_pump", "replace_pump", "enlarge_tank", "set_levels"], "at": "all"}],
    "tariff": {"energy_price": 0.1, "time_of_day": PEAK_HOURS},
    "horizon.years": 8,
    "demand.growth": 0.03,
}
LEAD_TIME = {"horizon.lead_time": 2}


class Case(NamedTuple):
    """`study` is a path among the cases, an example, or the looped town."""

    command: Callable[..., Any]
    study: str
    effort: float
    seeds: int
    options: dict[str, Any] = {}  # noqa: RUF012


def changed(keys: dict[str, Any]) -> dict[str, Any]:
    return {"set": keys}


CASES = {
    "hanoi": Case(pl.design, "hanoi/study.toml", 0.3, 3),
    "new-york": Case(pl.design, "new-york/study.toml", 0.3, 3),
    "pescara": Case(pl.design, "pescara/study.toml", 0.08, 2),
    "modena": Case(pl.design, "modena/study.toml", 0.06, 2),
    "balerma": Case(pl.design, "balerma/study.toml", 0.06, 2),
    "ky4 design": Case(pl.design, "ky4/study.toml", 0.05, 2),
    "looped town": Case(pl.design, "looped", 0.02, 2),
    "layout": Case(pl.design, "morgan-goulter/layout.toml", 0.1, 2),
    "hanoi resilience": Case(
        pl.design, "hanoi/study.toml", 0.2, 2, changed({"limits.min_resilience": 0.3})
    ),
    "pescara resilience": Case(
        pl.design, "pescara/study.toml", 0.05, 1, changed({"limits.min_resilience": 0.4})
    ),
    "modena resilience": Case(
        pl.design, "modena/study.toml", 0.04, 1, changed({"limits.min_resilience": 0.5})
    ),
    "hanoi front": Case(pl.front, "hanoi/study.toml", 0.15, 2),
    "pescara front": Case(pl.front, "pescara/study.toml", 0.1, 2),
    "balerma front": Case(pl.front, "balerma/study.toml", 0.05, 2),
    "village": Case(pl.plan, "example:village", 0.3, 3, changed({"demand.growth": 0.03})),
    "village, budget": Case(
        pl.plan, "example:village", 0.3, 3, changed({"horizon.budget": 50_000})
    ),
    "village, streets": Case(
        pl.plan, "example:village", 0.3, 3, changed({"pipes.cost_per_work": 5000})
    ),
    "village, new estate": Case(pl.plan, "example:village", 0.3, 4, {"scenario": "new-estate"}),
    "village, new estate, full effort": Case(
        pl.plan, "example:village", 1.0, 6, {"scenario": "new-estate"}
    ),
    "two-loop-timeline": Case(pl.plan, "two-loop-timeline/study.toml", 0.3, 3),
    "ky4": Case(pl.plan, "ky4/study.toml", 0.25, 2),
    "tower": Case(
        pl.plan, "example:tower", 0.5, 3, changed({"demand.growth": 0.02, "horizon.years": 10})
    ),
    "tower, 20 years": Case(pl.plan, "example:tower", 0.3, 3),
    "tower, fire": Case(pl.plan, "example:tower", 0.3, 1, {"scenario": "fire"}),
    "tower, dear energy": Case(
        pl.plan, "example:tower", 0.5, 3, changed({"tariff.energy_price": 1.0})
    ),
    "master plan": Case(pl.plan, "master-plan/study.toml", 0.3, 1),
    "master plan, backlog": Case(
        pl.plan, "master-plan/study.toml", 0.3, 1, {"scenario": "backlog"}
    ),
    "hamlet": Case(pl.plan, "example:hamlet", 0.3, 3),
    "tower equipment": Case(pl.plan, "example:tower", 0.3, 2, changed(EQUIPPED_TOWER)),
    "reliable": Case(
        pl.plan, "example:village", 0.3, 2, {"reliability": 0.9, **changed(LEAD_TIME)}
    ),
    "adaptive": Case(
        pl.plan,
        "example:village",
        0.3,
        2,
        {"reliability": 0.9, "adaptive": True, **changed(LEAD_TIME)},
    ),
}


class Run(NamedTuple):
    """`cost` is None if the result fails its limits."""

    cost: float | None
    seconds: float


def study_of(case: Case, cases: Path, folder: Path) -> Path:
    if case.study == "looped":
        return looped_town(folder, LOOPED_PIPES)
    if case.study.startswith("example:"):
        study = pl.init(case.study, folder / "example").path
        (study.parent / "for-sale.csv").write_text(TOWER_EQUIPMENT)
        return study
    return cases / case.study


def cost_of(result: Any) -> float | None:
    if not result.budgets.empty:
        return float((1 - result.years.fire_cover).sum())
    if not result.feasible:
        return None
    if result.safety and result.safety.sample:
        return result.safety.sample.mean_total
    if not hasattr(result, "front"):
        return result.total
    # Against the inverse of the cost, so that no reference point has to be chosen.
    gains = np.diff(result.front.resilience, prepend=0.0)
    return 1 / float((gains / result.front.cost).sum())


def run(cases: Path, family: str, stage: str, name: str, seed: int) -> Run:
    os.environ["PIPELEDGER_CORES"] = "1"  # a worker would not have the patches
    case = CASES[name]
    patches = next((one.patches for one in STAGES[family] if one.name == stage), {})
    with scratch() as folder, ExitStack() as stack:
        study = study_of(case, cases, folder)
        for target, value in patches.items():
            stack.enter_context(patch(full_name(target), value))
        began = time.process_time()
        ledger = folder / "ledger"
        result = case.command(study, effort=case.effort, seed=seed, ledger=ledger, **case.options)
        return Run(cost_of(result), time.process_time() - began)


def runs_of(cases: Path, family: str) -> dict[str, Run]:
    """By stage, case and seed."""
    kept = Path(os.environ.get(KEPT_IN, os.devnull))
    known = dict(map(json.loads, kept.read_text().splitlines())) if kept.exists() else {}
    asked = {
        f"{off}/{name}/{seed}": (cases, family, off, name, seed)
        for stage in STAGES[family]
        for name in stage.cases
        for off in (ALL_ON, stage.name)
        for seed in range(CASES[name].seeds)
    }
    with ProcessPoolExecutor() as pool, kept.open("a", buffering=1) as file:
        futures = {key: pool.submit(run, *asked[key]) for key in asked if key not in known}
        for key, future in futures.items():
            known[key] = future.result()
            print(json.dumps([key, known[key]]), file=file)
    return {key: Run(*known[key]) for key in asked}


def worth(stage: Stage, runs: dict[str, Run]) -> list[str]:
    """The mean and the greatest rise in cost over the cases, and the change of time."""
    rises = {}
    times = []
    for name in stage.cases:
        on, off = (
            [runs[f"{which}/{name}/{seed}"] for seed in range(CASES[name].seeds)]
            for which in (ALL_ON, stage.name)
        )
        times.append(sum(one.seconds for one in off) / sum(one.seconds for one in on))
        pairs = [(a.cost, b.cost) for a, b in zip(on, off, strict=True) if a.cost is not None]
        if pairs:
            rises[name] = mean(np.inf if b is None else b / a - 1 for a, b in pairs)
    most = max(rises, key=rises.__getitem__)
    of_most = f"{percent(rises[most])}, {most}"
    return [percent(mean(rises.values())), of_most, f"{100 * (mean(times) - 1):+.0f} %"]


def percent(share: float) -> str:
    return "fails" if np.isinf(share) else f"{100 * share:+.2f} %"


if __name__ == "__main__":
    asked = arguments(__doc__, STAGES)
    for family in asked.only:
        runs = runs_of(asked.cases, family)
        header(family.capitalize(), "Cost without it", "At most", "Time")
        for stage in STAGES[family]:
            row(stage.name, *worth(stage, runs))
