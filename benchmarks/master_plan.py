"""A master plan: its cost, the service that a short budget buys, and its fire flows."""

import time
from pathlib import Path

import numpy as np
from common import arguments, header, measured, problem_of, row, scratch
from programme_enumeration import least_total, ruled_town

import pipeledger as pl
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.evaluation.fire_flow import available_flows
from pipeledger.engine.evaluation.service_measures import spare_pressure

STUDY = "master-plan/study.toml"
TIME_LIMIT = 300
TOWNS = 40
BISECTED_TO_LPS = 0.02
SAME_WITHIN = 1e-6


def plans(cases: Path) -> None:
    header("Scenario", "Present value", "Projects", "Failing hydrant-years", "Seconds", "Peak MB")
    for scenario in ((), ("--scenario", "backlog")):
        with scratch() as ledger:
            options = (*scenario, "--time-limit", TIME_LIMIT, "--ledger", ledger)
            run = measured("plan", cases / STUDY, *options)
        result = run.result
        hydrants = len({flow["node"] for flow in result["fire_flows"]})
        failing = hydrants * sum(1 - year["fire_cover"] for year in result["years"])
        name = result["scenario"] or "the study"
        row(name, result["total"], len(result["projects"]), failing, run.seconds, run.megabytes)


def fire_flows(cases: Path) -> None:
    """With no works, against bisection. Every verdict has solved the required flows already."""
    evaluator = Evaluator(problem := problem_of(cases / STUDY))
    hydraulics = evaluator.hydraulics
    _, *fires = states = evaluator.year([], 0).network.snapshots
    began = time.perf_counter()
    fitted = np.array([one.flow_lps for one in available_flows(hydraulics, states)])
    fitting = time.perf_counter() - began

    def bisected(fire) -> float:
        low, high = 0.0, problem.spec.fire.max_flow
        while high - low > BISECTED_TO_LPS:
            middle = (low + high) / 2
            holds = spare_pressure(problem, hydraulics.with_fire_flow(fire, middle / 1000)) >= 0
            low, high = (middle, high) if holds else (low, middle)
        return low

    began = time.perf_counter()
    exact = np.array(list(map(bisected, fires)))
    ratio = (time.perf_counter() - began) / fitting
    header("Hydrants", "Greatest difference", "Times as fast as bisection")
    row(len(fires), f"{np.abs(fitted / exact - 1).max():.2%}", f"{ratio:.1f}")


def small_towns(_: Path) -> None:
    """Against counting every programme."""
    excess = []
    with scratch() as folder:
        for seed in range(TOWNS):
            town = ruled_town(folder / str(seed), seed)
            plan = pl.plan(town.study, ledger=folder / "ledger", progress=False)
            excess.append(plan.total / least_total(town) - 1 if plan.total else 0.0)
            assert plan.feasible, seed
    header("Towns", "At the optimum", "At worst, dearer by")
    row(TOWNS, sum(abs(one) < SAME_WITHIN for one in excess), f"{max(excess):.2%}")


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (plans, fire_flows, small_towns)}
    asked = arguments(__doc__, PARTS)
    for name in asked.only:
        PARTS[name](asked.cases)
