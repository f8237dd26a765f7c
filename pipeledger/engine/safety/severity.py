"""Which sampled futures are the harshest, and which few of them can stand for the rest."""

from collections.abc import Generator, Sequence

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.engine.safety.trials import Strain, Workers
from pipeledger.scenarios.drawn import Draw

FUTURES_THAT_BIND = 3  # at most, as `standing_for` gives them
HARSHEST_SHARE = 0.15
_DECIMALS = 6


def mildest_first(
    problem: Problem,
    works: Sequence[Work],
    draws: Sequence[Draw],
    year_count: int,
    workers: Workers,
) -> Generator[Progress, None, list[Draw]]:
    """A future is as harsh as its rank in the year in which it ranks highest, under a plan."""
    first = problem.recipe.decided_in
    years = np.unique(np.linspace(first, problem.years, year_count + 1)[1:].round().astype(int))
    question = Strain(tuple(works), tuple(years.tolist()))
    asked = [(question, draw) for draw in draws]
    strains = np.array((yield from workers.gathered(asked, "Ranking futures", Clock())))
    demands = np.array([_demands(draw, problem.years)[years] for draw in draws])
    # Where the margins tell futures apart no further, their demands do.
    ranks = np.array(
        [np.lexsort(both).argsort() for both in zip(demands.T, strains.T, strict=True)]
    )
    return [draws[i] for i in np.lexsort((ranks.mean(axis=0), ranks.max(axis=0)))]


def standing_for(kept: Sequence[Draw], years: int) -> list[Draw]:
    """A plan that holds in these holds in nearly all that are `kept`, which are mildest first.

    The harshest kept futures lie on a line, from fast growth with slow ageing to the reverse.
    These are its two ends and its middle, each with the most demand of any that ages as fast.
    """
    harshest = kept[-max(round(HARSHEST_SHARE * len(kept)), 1) :]
    ageings = sorted(draw.ageing for draw in harshest)
    by_demand: dict[tuple[object, ...], Draw] = {}
    for ageing in (ageings[0], ageings[len(ageings) // 2], ageings[-1]):
        envelope = _most_demand([draw for draw in kept if draw.ageing >= ageing], years)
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


def _most_demand(draws: Sequence[Draw], years: int) -> Draw:
    """The one that grows most, with each year's demand raised to the highest of them all."""
    demands = np.array([_demands(draw, years) for draw in draws])
    fastest = max(zip(demands[:, -1], draws, strict=True), key=lambda one: (one[0], one[1].ageing))[
        1
    ]
    if not fastest.wander:
        return fastest
    trend = _demands(fastest._replace(wander=()), years)
    return fastest._replace(wander=tuple((demands.max(axis=0) / trend).round(_DECIMALS).tolist()))


def _demands(draw: Draw, years: int) -> Floats:
    """Each year's, as a multiple of that of the year from which the draw holds."""
    trend = (1 + draw.growth) ** np.maximum(np.arange(years + 1) - draw.since, 0)
    return trend * (np.array(draw.wander) if draw.wander else 1.0)
