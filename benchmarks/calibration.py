"""Calibration on a given case and on made-up truths, and its next tests against random ones."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import wntr
from common import arguments, header, measured, row, scratch
from truths import FlowTest, Model, Truth, error_between

import pipeledger
from pipeledger.api.common import history_of, open_ledger
from pipeledger.api.deciding import problem_of
from pipeledger.engine.calibration.stakes import stake_in
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.problem.pricing import recorded_works

OF_WNTR = Path(wntr.__file__).parent / "library" / "networks"
FIRST_SEED = 300
TRUTHS_OF_A_NETWORK = 4
MOST_LOGGERS = 30
CUSTOMERS_FOR_A_LOGGER = 4
UNSEEN_TESTS = 60
DEVIATIONS_IN_RANGE = 1.645
CASE_FLOW_LPS = 25.0

PLANNED_TRUTHS = 10
FIRST_LOGGERS, FIRST_TESTS, NEXT_TESTS = 5, 3, 5
RANDOM_CHOICES = 3
LEAST_CHANCE_IN_DOUBT = 0.1
HYDRANTS_WITH_FIRE_FLOW = 40
PLANNING = {
    "pipes.actions": ["replace"],
    "conditions": [{"name": "noon", "time": "12:00"}],
    "limits.min_pressure": 0,
    "fire": {
        "hydrants": "hydrants.csv",
        "flows": {"default": 35},
        "residual": 14,
        "during": "noon",
    },
    "horizon": {"years": 5},
    "demand.growth": 0.02,
}


def case(cases: Path) -> None:
    """Its truth.inp and truth.json are read here alone."""
    folder = cases / "calibration"
    known = json.loads((folder / "truth.json").read_text(encoding="utf-8"))
    tests = [FlowTest(hydrant, CASE_FLOW_LPS, 0) for hydrant in known["unseen"]]
    with scratch() as own, Model(folder / "truth.inp") as true:
        fit = measured("calibrate", folder / "study.toml", "--ledger", own / "ledger")
        fitted = pipeledger.export(fit.result["run"], own / "fit.inp", ledger=own / "ledger").path
        errors = (error_between(true, one, tests) for one in (cases / "ky4/network.inp", fitted))
        header("As given (m)", "As fitted (m)", "Seconds", "Suspects", "True")
        suspects = ", ".join(one["asset"] for one in fit.result["suspects"])
        faults = f"{known['wrong_datum']}, {known['shut']}"
        row(*(f"{error:.2f}" for error in errors), fit.seconds, suspects, faults)


def truths(cases: Path) -> None:
    """Half have a shut valve, and half a wrong datum."""
    networks = {name: OF_WNTR / f"{name}.inp" for name in ("Net2", "Net3", "ky4", "ky10")}
    networks["D-Town"] = cases / "d-town" / "network.inp"
    seeds = range(FIRST_SEED, FIRST_SEED + TRUTHS_OF_A_NETWORK)
    trials = pd.DataFrame(
        {"network": name} | _trial(Truth(path, seed, seed % 2 == 0, seed % 4 < 2))
        for name, path in networks.items()
        for seed in seeds
    )
    header("Network", "As given (m)", "As fitted (m)", "Worse", "Valves", "Datums", "False", "Held")
    for name, own in (*trials.groupby("network", sort=False), ("all", trials)):
        sums = own.sum(numeric_only=True).astype(int)
        row(
            name,
            f"{own.before.mean():.2f}",
            f"{own.after.mean():.2f}",
            int((own.after > own.before).sum()),
            f"{sums.valves_found} of {sums.valves}",
            f"{sums.datums_found} of {sums.datums}",
            int(sums.false),
            f"{sums.cohorts_held} of {sums.cohorts} cohorts, {own.pipes_held.mean():.0%} of pipes",
        )


def _trial(truth: Truth) -> dict[str, float]:
    count = min(MOST_LOGGERS, len(truth.model.customers) // CUSTOMERS_FOR_A_LOGGER)
    with scratch() as folder, truth.model:
        study = truth.study(folder, truth.readings(count), truth.tested(truth.random_tests(count)))
        fit = pipeledger.calibrate(study, ledger=folder / "ledger", progress=False)
        fitted = pipeledger.export(fit, folder / "fit.inp", ledger=folder / "ledger").path
        unseen = truth.random_tests(UNSEEN_TESTS, hour=0)
        before, after = (error_between(truth.model, one, unseen) for one in (truth.network, fitted))
    cohorts, pipes = fit.cohorts.set_index("cohort"), fit.pipes.set_index("pipe")
    factors = pd.Series(truth.factors)[cohorts.index]
    misses = np.abs(np.log(truth.roughness / pipes.roughness) / pipes.doubt).dropna()
    # Links that the readings cannot tell apart are one suspect.
    groups = fit.suspects.groupby(fit.suspects.instead_of.fillna(fit.suspects.asset)).asset
    named = [set(assets) for _, assets in groups]
    return {
        "before": before,
        "after": after,
        "valves": truth.shut is not None,
        "valves_found": any(truth.shut in one for one in named),
        "datums": truth.wrong_datum is not None,
        "datums_found": any(truth.wrong_datum in one for one in named),
        "false": sum(one.isdisjoint((truth.shut, truth.wrong_datum)) for one in named),
        "cohorts": len(cohorts),
        "cohorts_held": int(factors.between(cohorts.least, cohorts.most).sum()),
        "pipes_held": float((misses < DEVIATIONS_IN_RANGE).mean()),
    }


def next_tests(_: Path) -> None:
    """A work is there for a shortfall, which a model may get wrong, or have where there is none."""
    ways = ("at first", "its choice", "at random")
    header("Truth", "Works", *(f"{what}, {way}" for what in Misses._fields for way in ways))
    table = []
    for seed in range(FIRST_SEED, FIRST_SEED + PLANNED_TRUTHS):
        truth = Truth(OF_WNTR / "ky4.inp", seed, shut_valve=False, wrong_datum=False)
        with scratch() as folder, truth.model:
            campaign = _Campaign(truth, folder)
            randoms = (truth.random_tests(NEXT_TESTS) for _ in range(RANDOM_CHOICES))
            at_random = np.mean(list(map(campaign.misses_after, randoms)), axis=0)
            at_first, chosen = map(campaign.misses_after, ([], campaign.chosen))
        table.append(np.transpose([at_first, chosen, at_random]))
        row(seed, len(campaign.works), *(f"{one:.3f}" for one in table[-1].flat))
    row("mean", "", *(f"{one:.3f}" for one in np.mean(table, axis=0).flat))
    wins = sum(chosen < at_random for (_, chosen, at_random), _ in table)
    print(f"\nIts choice leaves less error on {wins} of {len(table)} truths.")


class Misses(NamedTuple):
    """`error_m` is in the shortfalls of the works that were in doubt, by their cost.

    `misjudged` is the share of all works' cost on whose need the model and the truth disagree.
    """

    error_m: float
    misjudged: float


class _Campaign:
    """A plan on a thinly measured model, and the tests that its sweep has `chosen`."""

    def __init__(self, truth: Truth, folder: Path) -> None:
        self._truth, self._folder = truth, folder
        self._in: dict[str, Any] = {"ledger": folder / "ledger", "progress": False}
        self._readings = truth.readings(FIRST_LOGGERS)
        self._tested = truth.tested(truth.random_tests(FIRST_TESTS))
        hydrants = truth.random_tests(HYDRANTS_WITH_FIRE_FLOW)
        pd.DataFrame(hydrants).hydrant.rename("node").to_csv(folder / "hydrants.csv", index=False)
        self._study = truth.study(folder, self._readings, self._tested)
        self._keys = PLANNING | {"fire.hydrants": str(folder / "hydrants.csv")}
        fit = pipeledger.calibrate(self._study, **self._in)
        plan = pipeledger.plan(self._study, calibration=fit, set=self._keys, effort=0, **self._in)
        sweep = pipeledger.sweep(run=plan, samples=1, fixed=True, **self._in)
        best = sweep.next_tests.head(NEXT_TESTS)
        self.chosen = list(map(FlowTest, best.hydrant, best.flow_lps, best.time))
        self.works = sweep.in_doubt.set_index("asset")
        self._history = history_of(open_ledger(folder / "ledger"), plan)
        self._true = self._shortfalls(truth.saved(folder / "truth.inp"))

    def misses_after(self, tests: list[FlowTest]) -> Misses:
        tested = pd.concat([self._tested, *([self._truth.tested(tests)] if tests else [])])
        self._truth.study(self._folder, self._readings, tested)
        fit = pipeledger.calibrate(self._study, **self._in)
        path = self._folder / f"{fit.run}.inp"
        pipeledger.export(fit, path, ledger=self._in["ledger"])
        shortfalls, costs = self._shortfalls(path), self.works.cost
        in_doubt = costs * (self.works.could_wait >= LEAST_CHANCE_IN_DOUBT)
        return Misses(
            float(np.sqrt(np.average((shortfalls - self._true) ** 2, weights=in_doubt))),
            float(np.average((shortfalls > 0) != (self._true > 0), weights=costs)),
        )

    def _shortfalls(self, network: Path) -> np.ndarray:
        problem = problem_of(self._study, None, None, self._keys | {"network": str(network)})
        evaluator, works = Evaluator(problem), recorded_works(problem, self._history.works)
        failures = {one.pipe: one.without.failure for one in self._history.evidence if one.without}
        links = len(problem.network.link_ids)
        others = {
            asset: [work for work in works if work.name(problem.network) != asset]
            for asset in self.works.index
        }
        stakes = (stake_in(evaluator, own, failures[asset], links) for asset, own in others.items())
        return np.array([stake.shortfall for stake in stakes])


if __name__ == "__main__":
    parts = {"case": case, "truths": truths, "next-tests": next_tests}
    asked = arguments(__doc__, parts)
    for part in asked.only:
        parts[part](asked.cases)
