"""A front of cost against resilience, as tables and in words."""

import numpy as np
import pandas as pd

from pipeledger.reports.wording.words import money, plural
from pipeledger.store.events import FrontPoint
from pipeledger.store.history import History

_COLUMNS = ["point", "cost", "resilience", "capital", "work_count", "knee"]
_POINTS_SHOWN = 12
_EXTRA_SHARES_TOLD = (0.05, 0.2)


def front_frame(history: History) -> pd.DataFrame:
    """Every point, as the view `front` has it. It is empty for any other run."""
    points = history.front.points if history.front else []
    return pd.DataFrame(
        [[getattr(one, name) for name in _COLUMNS] for one in points], columns=_COLUMNS
    )


def front_for_reading(front: pd.DataFrame) -> pd.DataFrame:
    """The knee, and a few points at even steps of resilience."""
    if front.empty:
        return front
    resilience = front["resilience"].to_numpy()
    steps = np.linspace(resilience[0], resilience[-1], _POINTS_SHOWN)
    is_shown = np.isin(np.arange(len(front)), np.searchsorted(resilience, steps))
    shown = front[is_shown | front["knee"]]
    return pd.DataFrame(
        {
            "point": shown["point"],
            "cost": shown["cost"],
            "over_the_least": shown["cost"] - front["cost"].iloc[0],
            "network_resilience": shown["resilience"],
            "works": shown["work_count"],
            "note": shown["knee"].map({True: "the knee", False: None}),
        }
    )


def front_findings(history: History) -> list[str]:
    """What the least cost gives, what a little more buys, and where that stops paying."""
    if history.front is None:
        return []
    points = history.front.points
    currency = history.started.currency
    cheapest = points[0]
    knee = next(point for point in points if point.knee)

    def told(point: FrontPoint) -> str:
        return f"{point.resilience:.3f} for {money(point.cost, currency)} (point {point.point})"

    if len(points) == 1 and history.finished and history.finished.stopped:
        return [f"The run was stopped with only the least cost found, {told(cheapest)}."]
    if len(points) == 1:
        return [
            f"No works raise the network resilience above that of the least cost, {told(cheapest)}."
        ]
    findings = [
        f"The front has {plural(len(points), 'design')} that meet every limit. "
        f"Their network resilience runs from {told(cheapest)} to {told(points[-1])}."
    ]
    bought = cheapest
    for share in _EXTRA_SHARES_TOLD:
        within = [point for point in points if point.cost <= (1 + share) * cheapest.cost]
        if within and within[-1].point > bought.point:
            bought = within[-1]
            findings.append(f"Up to {100 * share:g} % more than the least buys {told(bought)}.")
    findings.append(
        f"The knee, beyond which money buys less than it does on average, is {told(knee)}. "
        "This run has the knee's works. Open any other point with `replay --point`."
    )
    return findings
