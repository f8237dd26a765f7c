"""How every run ends: the evaluator judges each year from a cold start, and that is recorded."""

from collections.abc import Sequence

from pipeledger.engine.evaluation.energy import Energy
from pipeledger.engine.evaluation.evaluator import Evaluator, YearOutcome
from pipeledger.engine.evaluation.timeline import Timeline
from pipeledger.engine.methods.method import Proposal
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runs import advice
from pipeledger.engine.runs.evidence import evidence_events
from pipeledger.engine.runs.year_events import year_events
from pipeledger.engine.runtime.clock import Progress
from pipeledger.engine.runtime.stream import EventStream
from pipeledger.store.events import RunFinished, YearAssessed


def conclude(
    evaluator: Evaluator,
    works: Sequence[Work],
    past: Sequence[YearAssessed] = (),
    proposal: Proposal | None = None,
    explain: bool = True,
) -> EventStream:
    """The years, the evidence and the totals. `proposal` is the method's, if one chose the works.

    A branch inherits its `past` years, so they are not recorded again, and count as recorded.
    """
    problem = evaluator.problem
    timeline = Timeline(problem, works)
    outcomes = []
    warnings: dict[advice.Doubt, str] = {}
    for year, outcome in evaluator.each_year(works, timeline):
        for doubt, text in advice.doubts_about(problem, year.network.snapshots[0]):
            warnings.setdefault(doubt, text)
        if year.t < len(past):
            outcomes.append(_as_recorded(outcome, past[year.t]))
        else:
            outcomes.append(outcome)
            yield from year_events(works, year, outcome, timeline.year(year.t))
        yield Progress("Checking each year", year.t + 1, problem.years + 1)

    evaluation = evaluator.summed(works, outcomes)
    causes = []
    if proposal is not None and evaluation.failures:
        causes += advice.causes(evaluator, works, evaluation.failures, bool(proposal.stopped))
    causes += advice.delays(timeline)
    if explain:
        yield from evidence_events(problem, works)
    yield RunFinished(
        feasible=evaluation.feasible,
        capital=evaluation.capital,
        energy=evaluation.energy,
        bursts=evaluation.bursts,
        residual=evaluation.residual,
        total=evaluation.total,
        failures=evaluation.failures,
        warnings=[*causes, *warnings.values()],
        proven_optimal=bool(proposal and proposal.proven_optimal and evaluation.feasible),
        stopped=proposal.stopped if proposal else None,
    )


def _as_recorded(outcome: YearOutcome, recorded: YearAssessed) -> YearOutcome:
    """A year recorded under older rules keeps its costs, and fails if it fails under either."""
    return outcome._replace(
        energy=Energy(recorded.energy, recorded.energy_kwh),
        burst_cost=recorded.burst_cost,
        failures=recorded.failures or outcome.failures,
    )
