"""Planning on runs over time: the cost of a run, the published cases, a city, and a rival."""

import os
from itertools import compress

os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

import math
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import epanet
import numpy as np
from common import arguments, header, measured, problem_of, row, scratch, space_of
from figures import outcome
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.mutation import Mutation
from pymoo.core.problem import Problem
from pymoo.operators.crossover.ux import UniformCrossover
from pymoo.optimize import minimize
from rivals import Trace, best_by, searched

import pipeledger
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.problem.options import KEPT
from pipeledger.network.model import NodeKind
from pipeledger.network.toolkit import FRESH_FLOWS, Node, Project, Time
from pipeledger.network.units import FOOT

SECONDS = 120
MARKS = (3, 10, 30, SECONDS)
STUDIES = ("ky4/operating.toml", "net3/study.toml")

CITY_PRESSURE_M = 20
CITY = f"""
network = "wntr:Net6"
catalog = "catalog.csv"
limits = {{ min_pressure = {CITY_PRESSURE_M}, table = "nodes.csv" }}
horizon = {{ start_year = 2027, years = 20, interest_rate = 0.06 }}
demand.growth = 0.03
ageing = {{ default.growth_mm_per_year = 0.076, PVC.model = "none" }}
"""
# Nodes that have less than this to spare today lie beside tanks, where no pipe can help them.
CITY_EXEMPT_WITHIN_M = 2
TOLERANCE_M = 0.001
EPANET_DEMAND = 9

GA_POPULATION = 40
GA_CANDIDATES = 150
GA_FIRST_SHARE = 0.2


def city_study(cases: Path, folder: Path) -> Path:
    study = folder / "study.toml"
    study.write_text(CITY)
    (folder / "catalog.csv").write_bytes((cases / "ky4" / "catalog.csv").read_bytes())
    (folder / "nodes.csv").write_text("id,exempt\nJUNCTION-0,no\n")
    [today] = Evaluator(problem_of(study)).hydraulics.today()
    tight = today.limits.low_nodes[today.low_margins < CITY_EXEMPT_WITHIN_M]
    rows = (f"{today.network.node_ids[node]},yes\n" for node in tight)
    (folder / "nodes.csv").write_text("id,exempt\n" + "".join(rows))
    return study


def loop(cases: Path) -> None:
    """A year judged, margins and all, against a loop of runH and nextH that reads nothing."""
    header("Network", "Steps", "EPANET's own loop (ms)", "A judged run (ms)", "Ratio")
    with scratch() as folder:
        for study in (*(cases / name for name in STUDIES), city_study(cases, folder)):
            _compare_loops(study)


def _compare_loops(study: Path) -> None:
    problem = problem_of(study)
    evaluator = Evaluator(problem)
    pipework = problem.pipework((), 0)
    project = Project(problem.network.translation.text)
    project.call("settimeparam", Time.DURATION, problem.cases(0)[0].seconds)
    project.call("openH")
    own = ours = math.inf
    end = time.perf_counter() + 15
    while (began := time.perf_counter()) < end:
        project.call("initH", FRESH_FLOWS)
        epanet.EN_runH(project.handle)
        while epanet.EN_nextH(project.handle)[1]:
            epanet.EN_runH(project.handle)
        between = time.perf_counter()
        [run] = evaluator.probe(pipework, 0, problem.cases(0)).guidance().snapshots
        own = min(own, between - began)
        ours = min(ours, time.perf_counter() - between)
    name = problem.spec.network if ":" in problem.spec.network else study.parent.name
    row(name, len(run.trace.times), f"{own * 1e3:.1f}", f"{ours * 1e3:.1f}", f"{ours / own:.2f}")


def plans(cases: Path) -> None:
    header("Case", "Reactive", f"`plan`, at most {SECONDS} s")
    for name in STUDIES:
        reactive = outcome(pipeledger.plan, cases / name, policy="reactive")
        row(name, reactive, outcome(pipeledger.plan, cases / name, time_limit=SECONDS))


def run_in_epanet(inp: Path, exempt: set[str]) -> tuple[bool, set[str]]:
    """By EPANET, given only a file in US units.

    Whether it keeps every pressure and no tank runs dry; and the nodes that fall below 0 m.
    """
    project = Project(inp.read_text())
    elevation = project.nodes(Node.ELEVATION)
    nodes = range(1, len(elevation) + 1)
    kinds = np.array([project.call("getnodetype", node) for node in nodes])
    is_exempt = np.array([project.call("getnodeid", node) in exempt for node in nodes])
    is_checked = (kinds == NodeKind.JUNCTION) & ~is_exempt
    lowest = project.nodes(Node.MIN_LEVEL) * FOOT
    project.call("openH")
    project.call("initH", FRESH_FLOWS)
    holds = True
    has_suction = np.zeros(len(elevation), dtype=bool)
    while True:
        holds &= not project.run()
        metres = (project.nodes(Node.HEAD) - elevation) * FOOT
        draws = np.array(epanet.EN_getnodevalues(project.handle, EPANET_DEMAND)[1]) > 0
        is_dry = (kinds == NodeKind.TANK) & (metres - lowest < TOLERANCE_M)
        is_low = is_checked & draws & (metres < CITY_PRESSURE_M - TOLERANCE_M)
        holds &= not (is_dry | is_low).any()
        has_suction |= (kinds == NodeKind.JUNCTION) & (metres < -TOLERANCE_M)
        if not project.next_step():
            return holds, {project.call("getnodeid", node) for node in compress(nodes, has_suction)}


def _exported(ledger: Path, year: int) -> Path:
    inp = ledger.with_name(f"{year}.inp")
    return inp if inp.exists() else pipeledger.export("city", inp, year=year, ledger=ledger).path


def city(cases: Path) -> None:
    header(
        "Plan", "Present value", "Works", "Years that hold", "EPANET agrees", "Seconds", "Peak MB"
    )
    with scratch() as folder:
        study = city_study(cases, folder)
        exempt = {line.partition(",")[0] for line in (folder / "nodes.csv").read_text().split()}
        ledger = folder / "ledger"
        plan = measured("plan", study, "--ledger", ledger, "--name", "city")
        years = plan.result["years"]
        agreeing = 0
        _, suction_today = run_in_epanet(_exported(ledger, years[0]["year"]), exempt)
        for year in years:
            holds, suction = run_in_epanet(_exported(ledger, year["year"]), exempt)
            agreeing += (holds and suction <= suction_today) == year["feasible"]
    holding = sum(year["feasible"] for year in years)
    counts = (f"{holding} of {len(years)}", f"in {agreeing}")
    row(
        "Net6",
        plan.result["total"],
        len(plan.result["works"]),
        *counts,
        plan.seconds,
        plan.megabytes,
    )


class Renewals(Problem):
    """A gene is the option of one of the pipes that lose most head in the last year's run."""

    def __init__(self, study: Path) -> None:
        self.began = time.perf_counter()
        self.trace = Trace()
        self.space = space = space_of(study)
        [run] = space.assess(space.cheapest()).states
        pipes = space.options.leader
        head = run.trace.head
        loss = np.abs(head[:, space.network.start[pipes]] - head[:, space.network.end[pipes]])
        self.decisions = np.argsort(-loss.max(axis=0))[:GA_CANDIDATES]
        self.options = [np.flatnonzero(space.allowed[decision]) for decision in self.decisions]
        super().__init__(n_var=GA_CANDIDATES, n_obj=1, n_ieq_constr=1, vtype=int)

    def drawn(self, gene: int, rng: np.random.Generator) -> int:
        """Keeping the pipe is likeliest, and then each size in turn."""
        options = self.options[gene]
        return int(options[min(rng.geometric(0.45), len(options)) - 1])

    def _evaluate(self, genes: np.ndarray, out: dict, *_: object, **__: object) -> None:
        scores = []
        for chosen in genes:
            choice = self.space.cheapest()
            choice[self.decisions] = chosen
            trial = self.space.assess(choice)
            scores.append((trial.total, trial.shortfall))
            if not trial.shortfall:
                self.trace.append((time.perf_counter() - self.began, trial.total))
        out["F"], out["G"] = np.array(scores).T


class Redraw(Mutation):
    """Each child loses about one work, and has about one gene drawn again."""

    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__()
        self.rng = rng

    def _do(self, problem: Renewals, genes: np.ndarray, **_: object) -> np.ndarray:
        genes = genes.copy()
        for child in genes:
            child[self.rng.random(len(child)) < 1 / max(np.count_nonzero(child), 1)] = KEPT
            for gene in np.flatnonzero(self.rng.random(len(child)) < 1 / len(child)):
                child[gene] = problem.drawn(gene, self.rng)
        return genes


def genetic(study: Path, seed: int) -> Trace:
    renewals = Renewals(study)
    rng = np.random.default_rng(seed)
    first = np.full((GA_POPULATION, GA_CANDIDATES), KEPT)
    for child, gene in np.argwhere(rng.random(first.shape) < GA_FIRST_SHARE):
        first[child, gene] = renewals.drawn(gene, rng)
    algorithm = GA(GA_POPULATION, first, crossover=UniformCrossover(), mutation=Redraw(rng))
    minimize(renewals, algorithm, ("time", SECONDS), seed=seed, copy_algorithm=False)
    return renewals.trace


def versus(cases: Path) -> None:
    """`design` and a genetic algorithm at the same time, on one core each and the same runs."""
    header("Seed", "Method", *(f"{mark} s" for mark in MARKS))
    study = cases / STUDIES[0]
    with ProcessPoolExecutor(2) as pool:
        for seed in range(2):
            jobs = {
                "GA": pool.submit(genetic, study, seed),
                "`search`": pool.submit(searched, study, seed, SECONDS),
            }
            for name, job in jobs.items():
                row(seed, name, *(best_by(job.result(), mark) for mark in MARKS))


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (loop, plans, city, versus)}
    asked = arguments(__doc__, PARTS)
    for name in asked.only:
        PARTS[name](asked.cases)
