"""The Granados method (Granados 1986; for renewal, Bezerra 2005), on fixed flows.

One pass lowers the source's head step by step (see `granados_curve`). Every step is a valid
design, so the steps are also the curve of investment against head. A looped network is checked in
EPANET and the pass repeated with its new flows; only the best pass is recorded.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.problem.objective import best_of
from pipeledger.engine.runtime import effort
from pipeledger.engine.runtime.clock import Progress
from pipeledger.engine.search.classical.granados_curve import Curve, CurvePoint
from pipeledger.engine.search.classical.rebalancing import design_classically, rebalanced, step_to
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.features import Feature
from pipeledger.engine.search.core.method import Method
from pipeledger.engine.search.core.steps import Step, Steps
from pipeledger.engine.search.core.trial import Trial
from pipeledger.engine.search.core.workspace import Workspace
from pipeledger.engine.search.sizing.relaxation import SPLIT_SPARE_M
from pipeledger.engine.search.sizing.shares import design_of, shares_at
from pipeledger.store.terms import StepKind

# Flows have settled when a pass changes them by less than this share plus this many m³/s.
_SETTLED_SHARE = 1e-3
_SETTLED_M3S = 1e-6
# The first passes only find the flows: they neither tighten the aim nor count as lack of gain.
_SETTLING_PASSES = 2
# The method ends once it has a design that holds, and so many passes have not bettered it.
_PASSES_WITHOUT_GAIN = 2
# The next pass aims lower by this multiple of the pressure that the last one lacked.
_OVERCORRECTION = 1.2
# So many points from the end of the curve are tried with whole pipes.
_POINTS_ROUNDED = 12


class _Pass(NamedTuple):
    """One descent of the curve, and its last point solved in EPANET."""

    number: int
    curve: Curve
    points: list[CurvePoint]
    trial: Trial


def _size_by_granados(workspace: Workspace) -> Steps[None]:
    space = workspace.space
    best = yield from _best_pass(workspace)
    for point in best.points:
        yield _record_point(workspace, best.curve, point)
    note = "checked in EPANET"
    if best.number > 1:
        note += f", on the flows of pass {best.number}"
    checked = best.trial
    if not workspace.split:
        checked = _made_whole(space, best)
        note += ", with whole pipes"
    yield step_to(workspace, StepKind.CHECK, checked, checked, note)
    yield from rebalanced(workspace, checked)


GRANADOS = Method(
    name="granados",
    summary="the curve of investment against head",
    run=partial(design_classically, _size_by_granados),
    cannot=(
        Feature.OVER_TIME,
        Feature.LAYOUT,
        Feature.GROUPS,
        Feature.SEVERAL_HEADS,
        Feature.SEVERAL_CONDITIONS,
        Feature.RESILIENCE,
    ),
    most_links=3_000,
)


def _best_pass(workspace: Workspace) -> Steps[_Pass]:
    """Make passes, each on the flows of the one before, until they settle or stop gaining."""
    space = workspace.space
    start, started = workspace.begin(space.cheapest())
    state = _last_year(start)
    head_offset_m = -SPLIT_SPARE_M
    latest = best = _make_pass(workspace, 1, state, head_offset_m)
    yield replace(started, head=latest.points[0].head)
    while True:
        yield Progress("Lowering the head", latest.number, effort.MOST_GRANADOS_PASSES)
        if workspace.clock.expired or _is_finished(latest, best, flows_before=state):
            return best
        state = _last_year(latest.trial)
        if space.problem.source is None and latest.number > _SETTLING_PASSES:
            # Flows are only certain on a tree; elsewhere a failed check becomes a stricter aim.
            head_offset_m += float(state.low_margins.min(initial=0.0)) * _OVERCORRECTION
        latest = _make_pass(workspace, latest.number + 1, state, head_offset_m)
        if latest.trial.beats(best.trial):
            best = latest


def _make_pass(workspace: Workspace, number: int, state: Snapshot, head_offset_m: float) -> _Pass:
    space = workspace.space
    curve = Curve(space, state, first_pass=number == 1)
    points = list(curve.points(head_offset_m, workspace.clock))
    shares = shares_at(space, curve.ladders, points[-1].positions)
    return _Pass(number, curve, points, space.assess(*design_of(space, shares), cold=True))


def _is_finished(latest: _Pass, best: _Pass, flows_before: Snapshot) -> bool:
    if latest.number == effort.MOST_GRANADOS_PASSES:
        return True
    state = _last_year(latest.trial)
    settled = np.allclose(
        state.solution.flow, flows_before.solution.flow, rtol=_SETTLED_SHARE, atol=_SETTLED_M3S
    )
    # Pressure classes follow the last pass's pressures, which can move while the flows do not.
    if settled and not latest.trial.shortfall and not state.limits.rated:
        return True
    stalled = latest.number - best.number >= _PASSES_WITHOUT_GAIN
    return latest.number > _SETTLING_PASSES and stalled and not best.trial.shortfall


def _record_point(workspace: Workspace, curve: Curve, point: CurvePoint) -> Step:
    """A point as a step. It is not solved in EPANET, so it has no states and no shortfall."""
    space = workspace.space
    choice, splits = design_of(space, shares_at(space, curve.ladders, point.positions))
    lift = point.head - curve.source.suction_head if curve.source else None
    energy = curve.lift_price * (lift or 0.0)
    design = Trial(choice, [], works_value=0.0, running_cost=energy, shortfall=0.0, splits=splits)
    lowering = point.lowering
    kind = StepKind.CURVE_START if lowering is None else StepKind.CURVE
    step = step_to(workspace, kind, design, design)
    step = replace(step, head=point.head, lift=lift, shortfall=None)
    if lowering is None:
        return replace(step, note="the head that serves every node with the pipes as they are")
    return replace(
        step,
        node=lowering.node,
        gain=lowering.drop_m,
        gradient=lowering.gradient,
        candidates=lowering.candidates,
    )


def _made_whole(space: DesignSpace, chosen: _Pass) -> Trial:
    """The best of the last points, each rounded up and down.

    Under a budget, an earlier point rounded up may be it.
    """
    return best_of(
        space.assess(shares_at(space, chosen.curve.ladders, positions).argmax(axis=1))
        for point in reversed(chosen.points[-_POINTS_ROUNDED:])
        for positions in (np.ceil(point.positions), np.floor(point.positions))
    )


def _last_year(trial: Trial) -> Snapshot:
    return max(trial.states, key=lambda state: state.t)
