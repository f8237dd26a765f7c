"""What the water that leaks away is worth."""

from pipeledger.arrays import Floats
from pipeledger.engine.evaluation.cost_term import OperatingCost
from pipeledger.engine.evaluation.extended_period import ExtendedPeriodResult
from pipeledger.engine.problem.problem import Problem
from pipeledger.network.outflows import chord_of
from pipeledger.scenarios.quantities import SECONDS_A_YEAR


def price_of_loss(problem: Problem, t: int) -> float:
    """What a loss of 1 m³/s costs in year t. As with energy, the first year is not paid for."""
    is_paid = bool(t and problem.assets_at(t).leaks)
    return SECONDS_A_YEAR * problem.future.spec_at(t).leakage.price_per_m3 * is_paid


class _LostWater(OperatingCost):
    name = "lost water"

    def applies(self, problem: Problem, t: int) -> bool:
        return bool(price_of_loss(problem, t))

    def yearly(self, problem: Problem, run: ExtendedPeriodResult) -> float:
        return price_of_loss(problem, run.t) * float(run.flows.mean(run.flows.lost).sum())

    def per_metre_of_head(self, problem: Problem, run: ExtendedPeriodResult) -> Floats:
        flows = run.flows
        slope = chord_of(flows.leaking.lost, flows.pressure)
        return price_of_loss(problem, run.t) * flows.weights[:, None] * slope

    def trend(self, problem: Problem, t: int) -> float:
        return (price_of_loss(problem, t) or 1.0) * float(problem.future.leak_growth[t])


LOST_WATER = _LostWater()
