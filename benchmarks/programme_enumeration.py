"""Towns so small that every programme can be counted, and the best under the rules of practice.

The rules and the prices are applied here by code of their own. Only the hydraulics is the engine's.
"""

import itertools
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pipeledger.api.deciding import problem_of
from pipeledger.engine.evaluation.evaluator import Evaluator

ENDS = [("R", "A"), ("A", "B"), ("B", "C"), ("A", "D"), ("D", "C"), ("C", "E")]
STREETS = ["Main", "High", "High", "Low", "Mill", "Mill"]
PRICES = {100: 70, 150: 100, 200: 140, 250: 190}  # a metre, by size in mm
YEARS, INTEREST, ESCALATION, MARKUP, SETUP = 4, 0.08, 0.02, 0.3, 3000
LEAST_MM = 150
STUDY = f"""
network = "network.inp"
catalog = "catalog.csv"
pipes = {{{{ actions = ["replace"], table = "pipes.csv", cost_per_work = {SETUP} }}}}
limits.min_pressure = 25
horizon = {{{{ start_year = 2030, years = {YEARS}, interest_rate = {INTEREST} }}}}
costs = {{{{ markups = {{{{ contingency = {MARKUP} }}}}, escalation = {ESCALATION} }}}}
demand.growth = 0.3
ageing.default.growth_mm_per_year = 1.2
ageing.PVC.model = "none"

{{fires}}

[practice]
min_length = {{min_length}}
min_diameter = {LEAST_MM}
max_step = {{max_step}}
dig_again_after = {YEARS + 1}
"""

# The first goes straight to the search for reaches, and the second comes to it from a method.
FIRES = (
    '[fire]\nhydrants = "hydrants.csv"\nresidual = 14',
    '[[conditions]]\n[[conditions]]\nname = "fire"\neach_hydrant = ["B", "D", "E"]\n'
    "hydrant_flow = 22\nmin_pressure = 14",
)

Sizes = tuple[int, ...]  # each pipe's new size in mm, or 0
Years = dict[int, int]  # by pipe that has a work


class Town(NamedTuple):
    study: Path
    lengths: list[int]
    old_sizes: list[int]
    min_length: int
    max_step: int


def ruled_town(folder: Path, seed: int) -> Town:
    """A loop with a tail, three hydrants, and rules that differ from seed to seed."""
    rng = np.random.default_rng(seed)
    lengths = [int(rng.choice([60, 120, 250, 450]) * rng.uniform(0.8, 1.2)) for _ in ENDS]
    old_sizes = [150, *(int(rng.choice([100, 100, 150])) for _ in ENDS[1:])]
    lines = ["[JUNCTIONS]"]
    lines += [f"{node} {rng.uniform(0, 6):.1f} {rng.uniform(1, 3):.1f}" for node in "ABCDE"]
    lines += ["[RESERVOIRS]", "R 45", "[PIPES]"]
    for i, (start, end) in enumerate(ENDS):
        lines.append(f"P{i} {start} {end} {lengths[i]} {old_sizes[i]} 135")
    min_length, max_step = int(rng.choice([150, 300])), int(rng.integers(2))
    texts = {
        "network.inp": [*lines, "[OPTIONS]", "Units LPS", "[END]"],
        "catalog.csv": [
            "name,diameter_mm,roughness,cost_per_m,material",
            *(f"DN{size},{size},140,{price},PVC" for size, price in PRICES.items()),
        ],
        "pipes.csv": ["id,street", *(f"P{i},{street}" for i, street in enumerate(STREETS))],
        "hydrants.csv": ["id,flow", *(f"{node},{rng.uniform(14, 32):.1f}" for node in "BDE")],
        "study.toml": [
            STUDY.format(min_length=min_length, max_step=max_step, fires=FIRES[seed % 2])
        ],
    }
    folder.mkdir(exist_ok=True)
    for name, text in texts.items():
        (folder / name).write_text("\n".join(text), encoding="utf-8")
    return Town(folder / "study.toml", lengths, old_sizes, min_length, max_step)


def least_total(town: Town) -> float:
    """Of all plans that hold and keep to the rules. No street can be dug twice in the horizon."""
    evaluator = Evaluator(problem_of(town.study, None, None, ()))
    problem = evaluator.problem
    options = evaluator.options
    option_of = {round(one.item.diameter_mm): i for i, one in enumerate(options.list) if one.item}

    @cache
    def holds(sizes: Sizes, t: int) -> bool:
        works = [options.work(pipe, option_of[size], 0) for pipe, size in enumerate(sizes) if size]
        return not evaluator.probe(problem.pipework(works, t), t, problem.cases(t)).failures()

    choices = ([0, *(s for s in PRICES if s >= max(old, LEAST_MM))] for old in town.old_sizes)
    at_the_end = {
        sizes: total_of(town, sizes, {pipe: YEARS for pipe, size in enumerate(sizes) if size})
        for sizes in itertools.product(*choices)
    }
    least = np.inf
    for sizes in sorted(at_the_end, key=at_the_end.get):
        if at_the_end[sizes] >= least:
            break
        for years in timings_of(sizes) if holds(sizes, YEARS) else ():
            in_year = (
                tuple(size * (years.get(pipe, 0) <= t) for pipe, size in enumerate(sizes))
                for t in range(YEARS + 1)
            )
            total = total_of(town, sizes, years)
            is_better = total < least and keeps_rules(town, sizes, years)
            if is_better and all(map(holds, in_year, range(YEARS + 1))):
                least = total
    return least


def timings_of(sizes: Sizes) -> Iterator[Years]:
    """One year for each street."""
    pipes = [pipe for pipe, size in enumerate(sizes) if size]
    streets = sorted({STREETS[pipe] for pipe in pipes})
    for years in itertools.product(range(YEARS + 1), repeat=len(streets)):
        yield {pipe: years[streets.index(STREETS[pipe])] for pipe in pipes}


def total_of(town: Town, sizes: Sizes, years: Years) -> float:
    amounts = [(t, PRICES[sizes[pipe]] * town.lengths[pipe]) for pipe, t in years.items()]
    amounts += [(t, SETUP) for t, _ in {(t, STREETS[pipe]) for pipe, t in years.items()}]
    net = (1 + ESCALATION) / (1 + INTEREST)
    return (1 + MARKUP) * sum(amount * net**t for t, amount in amounts)


def keeps_rules(town: Town, sizes: Sizes, years: Years) -> bool:
    def touching(pipes: set[int]) -> set[int]:
        nodes = {node for pipe in pipes for node in ENDS[pipe]}
        return {pipe for pipe, ends in enumerate(ENDS) if nodes & set(ends)}

    rank = list(PRICES).index
    for first in years:
        alike = {one for one in years if (sizes[one], years[one]) == (sizes[first], years[first])}
        reach = {first}
        while (wider := touching(reach) & alike) != reach:
            reach = wider
        if sum(town.lengths[pipe] for pipe in reach) < town.min_length:
            return False
        joined = (rank(sizes[pipe] or town.old_sizes[pipe]) for pipe in touching(reach) - reach)
        own = (rank(max(town.old_sizes[pipe], LEAST_MM)) for pipe in reach)
        is_at_source = 0 in reach
        if not is_at_source and rank(sizes[first]) > max(max(joined) + town.max_step, *own):
            return False
    return True
