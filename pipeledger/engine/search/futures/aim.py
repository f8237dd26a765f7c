"""What a plan must survive, besides the study's own future."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pipeledger.engine.problem.problem import Problem, build_problem
from pipeledger.errors import InputError, option_place


@dataclass(frozen=True)
class Safety:
    """The scenarios in which it must hold, and the share of sampled futures.

    If it is `adaptive`, its later works wait for triggers.
    """

    across: tuple[str, ...] = ()
    reliability: float | None = None
    adaptive: bool = False

    def __post_init__(self) -> None:
        if self.reliability is not None and not 0 < self.reliability <= 1:
            raise InputError.at(
                option_place("reliability", f"{self.reliability:g}"),
                "give a share above 0 and up to 1, such as 0.9.",
            )
        if self.adaptive and self.reliability is None:
            raise InputError.at(
                option_place("reliability"),
                "--adaptive sets its triggers for a share of futures. "
                "Add --reliability, such as 0.9.",
            )

    def __bool__(self) -> bool:
        return bool(self.across) or self.reliability is not None

    @classmethod
    def recorded(cls, settings: Mapping[str, Any]) -> "Safety":
        """The inverse of `settings`."""
        across = tuple(settings.get("across", ()))
        return cls(across, settings.get("reliability"), settings.get("adaptive", False))

    @property
    def settings(self) -> dict[str, Any]:
        """The aim as a run records it. An ordinary plan records none."""
        asked = {
            "across": list(self.across),
            "reliability": self.reliability,
            "adaptive": self.adaptive,
        }
        return {name: value for name, value in asked.items() if value}

    def scenarios_of(self, problem: Problem) -> dict[str, Problem]:
        """Each scenario's problem, with this one's changes, pins and forbids."""
        scenarios = {}
        for name in self.across:
            eras = tuple(era.model_copy(update={"scenario": name}) for era in problem.recipe.eras)
            scenarios[name] = build_problem(replace(problem.recipe, eras=eras))
            _check_alike(problem, scenarios[name], name)
        return scenarios


def scenario_title(name: str) -> str:
    """How a scenario is named as a future."""
    return f"the scenario {name}"


def _check_alike(problem: Problem, other: Problem, name: str) -> None:
    """One plan needs one network, one span of years, and the same pipes to decide."""
    difference = None
    if other.spec.network != problem.spec.network:
        difference = "another network"
    elif (other.start_year, other.years) != (problem.start_year, problem.years):
        difference = "other years"
    elif not (
        np.array_equal(other.assets.is_new, problem.assets.is_new)
        and np.array_equal(other.laid_in, problem.laid_in)
    ):
        difference = "other new pipes, or lays them in other years"
    elif (problem.allows_parallel & ~other.allows_parallel).any():
        difference = "no parallel mains where the study allows them"
    elif other.source != problem.source:
        difference = "another pumped source"
    if difference:
        raise InputError.at(
            option_place("across", name),
            f"that scenario has {difference}, so one plan cannot serve both. "
            "Plan it apart with --scenario, and compare the two.",
        )
