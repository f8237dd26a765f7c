"""Towns so small that every plan can be counted, and the best plan across their scenarios."""

import itertools
from pathlib import Path

import numpy as np

from pipeledger.api.deciding import problem_of
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.problem.options import KEPT

SCENARIOS = ("estate", "rust")
ENDS = [("R", "A"), ("A", "B"), ("A", "C"), ("B", "D"), ("C", "D")]
CATALOG = """name,diameter_mm,roughness,cost_per_m,material
DN150,150,140,100,PVC
DN200,200,140,140,PVC
"""
STUDY = """
network = "network.inp"
catalog = "catalog.csv"
pipes.actions = ["replace"]
limits.min_pressure = {pressure}
horizon = {{ start_year = 2030, years = 6, interest_rate = 0.07 }}
demand.growth = 0.02
ageing.default.growth_mm_per_year = 0.05
ageing.PVC.model = "none"

[scenarios.estate]
demand.developments = [{{ node = "B", flow = {flow:.1f}, year = 2034 }}]

[scenarios.rust]
ageing.default.growth_mm_per_year = 1.5
demand.developments = [{{ node = "C", flow = 2, year = 2032 }}]
"""


def small_town(folder: Path, seed: int) -> Path:
    """A loop of five pipes. Neither scenario is the harsher everywhere."""
    rng = np.random.default_rng(seed)
    lines = ["[JUNCTIONS]"]
    lines += [f"{node} {rng.uniform(0, 6):.1f} {rng.uniform(4, 7):.1f}" for node in "ABCD"]
    lines += ["[RESERVOIRS]", "R 50", "[PIPES]"]
    for i, (start, end) in enumerate(ENDS):
        lines.append(f"P{i} {start} {end} {rng.uniform(300, 700):.0f} {100 if i else 150} 110")
    folder.mkdir(exist_ok=True)
    texts = {
        "network.inp": "\n".join([*lines, "[OPTIONS]", "Units LPS", "[END]"]),
        "catalog.csv": CATALOG,
        "study.toml": STUDY.format(pressure=28, flow=rng.uniform(6, 12)),
    }
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder / "study.toml"


def exact_total(study: Path) -> float:
    """Year by year, the cheapest way to each network that holds in all three futures.

    New pipes do not age, so a year depends only on the size that each pipe has then.
    """
    futures = [Evaluator(problem_of(study, None, name, ())) for name in (None, *SCENARIOS)]
    options = futures[0].options
    problem = futures[0].problem
    networks = list(itertools.product(range(len(options.list)), repeat=len(ENDS)))

    def holds(sizes: tuple[int, ...], t: int) -> bool:
        works = [options.work(pipe, size, 0) for pipe, size in enumerate(sizes) if size != KEPT]
        return not any(one.check(one.problem.pipework(works, t), t).failures() for one in futures)

    def price(before: tuple[int, ...], after: tuple[int, ...]) -> float:
        changed = [pipe for pipe, size in enumerate(after) if size != before[pipe]]
        if any(after[pipe] == KEPT for pipe in changed):
            return np.inf
        return sum(options.price[pipe, after[pipe]] for pipe in changed)

    prices = np.array([[price(before, after) for after in networks] for before in networks])
    totals = np.where(np.arange(len(networks)) == 0, 0.0, np.inf)
    for t in range(problem.years + 1):
        totals = (totals[:, None] + prices * problem.future.discount[t]).min(axis=0)
        totals[[not holds(sizes, t) for sizes in networks]] = np.inf
    return float(totals.min())
