"""A plan as the planner searches it: entries of the option matrices, each with its year."""

from typing import NamedTuple, TypeAlias

from pipeledger.engine.problem.plan import Plan
from pipeledger.engine.search.core.scorer import Appraisal


class DatedOption(NamedTuple):
    """An option of a decision, built in year t. It stands for a `Work` on each of its pipes."""

    t: int
    decision: int
    option: int


OptionPlan: TypeAlias = Plan[DatedOption]
OptionAppraisal: TypeAlias = Appraisal[DatedOption]
Edit: TypeAlias = tuple[list[DatedOption], list[DatedOption]]  # what to remove, and what to add
