"""What a study can have that some methods cannot handle."""

from enum import Enum

import numpy as np

from pipeledger.engine.evaluation.hydraulics import heads_rise_together
from pipeledger.engine.problem.problem import Problem


class Feature(Enum):
    """A trait of a study, with the objection of a method that cannot handle it, and its key."""

    LAYOUT = "it cannot omit pipes", ("layout",)
    GROUPS = "it sizes each pipe alone, and the study has groups", ("pipes", "table")
    SEVERAL_HEADS = (
        "it needs one source, and no valve, control or emitter that answers to pressure",
        ("network",),
    )
    SEVERAL_CONDITIONS = "it works on the flows of one condition", ("conditions",)
    RENEWAL = "it sizes new pipes, and cannot weigh renewing existing ones", ("pipes",)
    EQUIPMENT = "its loop equations have no pumps, valves, emitters or outages", ("network",)
    OVER_TIME = "it works on steady states, and cannot follow tanks and controls", ("conditions",)
    RESILIENCE = "it cannot weigh a least resilience", ("limits", "min_resilience")
    SETTLED_PIPES = "it cannot pin, forbid or postpone pipes", ("pipes",)

    def __init__(self, objection: str, key: tuple[str, ...]) -> None:
        self.objection = objection
        self.key = key


def features_of(problem: Problem) -> set[Feature]:
    """The features that a study has."""
    network = problem.network
    assets = problem.assets
    cases = problem.cases(problem.years)
    decided = assets.is_new | assets.is_existing
    groups = [name for pipe, name in assets.group.items() if decided[pipe]]
    has_outages = any(case.closed for case in cases)
    settled = problem.forbidden | problem.pinned | (problem.laid_in > 0)
    present = {
        Feature.LAYOUT: problem.spec.layout is not None,
        Feature.GROUPS: len(set(groups)) < len(groups),
        Feature.SEVERAL_HEADS: not heads_rise_together(network),
        Feature.SEVERAL_CONDITIONS: sum(not case.static for case in cases) > 1,
        Feature.RENEWAL: assets.is_existing.any() or not assets.is_new.any(),
        Feature.EQUIPMENT: not network.is_pipe.all() or network.pressure_dependent or has_outages,
        Feature.OVER_TIME: any(case.is_run for case in cases),
        Feature.RESILIENCE: problem.spec.limits.min_resilience is not None,
        Feature.SETTLED_PIPES: np.any(settled & decided),
    }
    return {feature for feature, has_it in present.items() if has_it}
