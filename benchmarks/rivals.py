"""`search` beside a genetic algorithm on the same EPANET, and on networks of two sizes.

The two run at the same time, each on one core. The GA is pymoo's, on integer genes, with its usual
operators for them. It calls EPANET through the same adapter, warm, and sets only the pipes that
changed.
"""

import os

os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from common import arguments, header, measured, row, scratch, space_of
from generated import irrigation_district
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.problem import Problem
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.pm import PM
from pymoo.operators.repair.rounding import RoundingRepair
from pymoo.operators.sampling.rnd import IntegerRandomSampling
from pymoo.optimize import minimize

import pipeledger

SECONDS = 60
MARKS = (1, 3, 10, SECONDS)
Trace = list[tuple[float, float]]


class Pipes(Problem):
    def __init__(self, study: Path) -> None:
        self.began = time.perf_counter()
        self.trace = Trace()
        self.space = space_of(study)
        super().__init__(
            n_var=len(self.space.price),
            n_obj=1,
            n_ieq_constr=1,
            xl=1,
            xu=len(self.space.options.list) - 1,
            vtype=int,
        )

    def _evaluate(self, genes: np.ndarray, out: dict, *_: object, **__: object) -> None:
        trials = [self.space.assess(choice.astype(int)) for choice in genes]
        out["F"], out["G"] = np.array([(trial.total, trial.shortfall) for trial in trials]).T
        self.trace += [
            (time.perf_counter() - self.began, trial.total)
            for trial in trials
            if not trial.shortfall
        ]


def genetic(study: Path, seed: int) -> Trace:
    pipes = Pipes(study)
    rounded = {"vtype": float, "repair": RoundingRepair()}
    operators = {
        "crossover": SBX(prob=1.0, eta=3.0, **rounded),
        "mutation": PM(prob=1.0, eta=3.0, **rounded),
    }
    minimize(
        pipes,
        GA(pop_size=100, sampling=IntegerRandomSampling(), **operators),
        ("time", SECONDS),
        seed=seed,
    )
    return pipes.trace


def searched(study: Path, seed: int, seconds: float = SECONDS) -> Trace:
    """Times are those of the recorded events, from before the files are read."""
    os.environ["PIPELEDGER_CORES"] = "1"
    design = pipeledger.design
    with scratch() as ledger:
        began = time.time()
        design(study, seed=seed, time_limit=seconds, ledger=ledger)
        steps = pipeledger.sql(
            "SELECT epoch(time), total FROM steps JOIN events USING (run, seq) WHERE shortfall = 0",
            ledger=ledger,
        )
    return [(moment - began, total) for moment, total in steps.to_numpy()]


def best_by(trace: Trace, seconds: float) -> float | str:
    return min((float(cost) for moment, cost in trace if moment <= seconds), default="none")


def versus(cases: Path) -> None:
    header(
        "Case",
        "Seed",
        *(f"GA, {mark} s" for mark in MARKS[2:]),
        *(f"`search`, {mark} s" for mark in MARKS),
        "Passes the GA's best at",
    )
    with ProcessPoolExecutor(2) as pool:
        for case in ("hanoi", "modena", "balerma"):
            for seed in range(3):
                theirs, ours = (
                    job.result()
                    for job in [
                        pool.submit(run, cases / case / "study.toml", seed)
                        for run in (genetic, searched)
                    ]
                )
                target = min((cost for _, cost in theirs), default=np.inf)
                passed = min((moment for moment, cost in ours if cost <= target), default=np.inf)
                row(
                    case,
                    seed,
                    *(best_by(theirs, mark) for mark in MARKS[2:]),
                    *(best_by(ours, mark) for mark in MARKS),
                    f"{passed:.1f} s",
                )


def growth(_: Path) -> None:
    header("Pipes", "Method", "Cost", "Feasible", "Seconds", "Peak MB")
    for pipes, limit in ((454, 20), (4540, 60)):
        with scratch() as folder:
            study = irrigation_district(folder, pipes)
            for options in (("gradient",), ("search", "--time-limit", limit)):
                run = measured("design", study, "--ledger", folder / "ledger", "--method", *options)
                row(
                    pipes,
                    " ".join(map(str, options)),
                    run.result["total"],
                    run.result["feasible"],
                    run.seconds,
                    run.megabytes,
                )


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (versus, growth)}
    asked = arguments(__doc__, PARTS)
    for name in asked.only:
        PARTS[name](asked.cases)
