"""Which sampled futures are the harshest, and which few of them can stand for the rest."""

import math
from collections.abc import Generator, Sequence

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.engine.search.futures.trials import Strain, Workers
from pipeledger.scenarios.drawn import Draw

FUTURES_THAT_BIND = 3
HARSHEST_SHARE = 0.15
_DECIMALS = 6


def mildest_first(
    problem: Problem,
    works: Sequence[Work],
    draws: Sequence[Draw],
    year_count: int,
    workers: Workers,
) -> Generator[Progress, None, list[Draw]]:
    """Rank futures by a plan's strain over some years and, where that ties, by demand."""
    first = problem.recipe.decided_in
    years = np.unique(np.linspace(first, problem.years, year_count + 1)[1:].round().astype(int))
    question = Strain(tuple(works), tuple(years.tolist()))
    asked = [(question, draw) for draw in draws]
    strains = np.array((yield from workers.gathered(asked, "Ranking futures", Clock())))
    demands = np.array([demands_of(draw, problem.years)[years] for draw in draws])
    order = np.lexsort((demands.sum(axis=1), strains.sum(axis=1).round(_DECIMALS)))
    return [draws[i] for i in order]


def mildest_share(ranked: list[Draw], share: float) -> list[Draw]:
    """The futures that are kept, when the rest are given up."""
    return ranked[: math.ceil(share * len(ranked))]


def standing_for(kept: Sequence[Draw], years: int, count: int = FUTURES_THAT_BIND) -> list[Draw]:
    """A plan that holds in these holds in nearly all that are `kept`, which are mildest first.

    The harshest kept futures lie on a line, from fast growth with slow ageing to the reverse.
    These are spread along it from end to end, each with the most demand of any that ages as fast.
    """
    harshest = kept[-max(round(HARSHEST_SHARE * len(kept)), 1) :]
    ageings = sorted(draw.ageing for draw in harshest)
    by_demand: dict[tuple[object, ...], Draw] = {}
    along = np.linspace(0, 1, count) if count > 1 else [0.5]
    for ageing in np.quantile(ageings, along, method="nearest").tolist():
        envelope = most_demand([draw for draw in kept if draw.ageing >= ageing], years)
        by_demand[envelope.growth, envelope.wander] = envelope._replace(
            ageing=max(ageing, envelope.ageing) if not envelope.wander else ageing
        )
    return list(by_demand.values())


def title_of(draw: Draw, problem: Problem) -> str:
    """How a sampled future is named."""
    title = f"a future of {100 * draw.growth:.2f} % growth"
    if draw.wander:
        title += " with its highest peaks"
    if problem.fold.anything_ages:
        title += f" and {draw.ageing:.2f} times the ageing"
    return title


def most_demand(draws: Sequence[Draw], years: int) -> Draw:
    """The one that grows most, with each year's demand raised to the highest of them all."""
    demands = np.array([demands_of(draw, years) for draw in draws])
    fastest = draws[max(range(len(draws)), key=lambda i: (demands[i, -1], draws[i].ageing))]
    if not fastest.wander:
        return fastest
    trend = demands_of(fastest._replace(wander=()), years)
    return fastest._replace(wander=tuple((demands.max(axis=0) / trend).round(_DECIMALS).tolist()))


def demands_of(draw: Draw, years: int) -> Floats:
    """Each year's demand, as a multiple of that of the year from which the draw holds."""
    trend = (1 + draw.growth) ** np.maximum(np.arange(years + 1) - draw.since, 0)
    return trend * (np.array(draw.wander) if draw.wander else 1.0)
