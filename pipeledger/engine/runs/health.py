"""What is wrong or doubtful in a model as it stands, before any growth or works."""

from collections.abc import Iterator
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.evaluation.extended_period import ExtendedPeriodResult
from pipeledger.engine.evaluation.hydraulics import Hydraulics
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.problem.assets import LONGEST_STUB_M
from pipeledger.engine.problem.cases import LITRES_PER_M3
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.runs.causes import STILL_M_S, Cause, cause_of
from pipeledger.engine.runs.operating_concerns import dead_headed_pumps, draining_tanks
from pipeledger.engine.runs.safeguards import breaches_of, by_safeguard, in_words
from pipeledger.engine.runs.unmet import groups_failing_today
from pipeledger.errors import listed
from pipeledger.measures import UnitSystem
from pipeledger.network.headloss import PLAUSIBLE_ROUGHNESS
from pipeledger.network.operation import source_tanks
from pipeledger.scenarios.quantities import SECONDS_PER_DAY, moment
from pipeledger.store.terms import Limit

_EMPTY_WITHIN_M = 0.01
_NOTABLE_SHARE_LOST = 0.05
_NAMED = 3
# A pump's duty is taken to be the middle point of its curve. Below this share of that flow it is
# near its shut-off head.
_THROTTLED_SHARE = 0.25
# A pump that no water reaches, or that lifts nothing, still passes a trickle.
_LEAST_PUMPED_M3_S = 1e-6
_FASTEST_USUAL_M_S = 3.0
_HIGHEST_USUAL_PRESSURE_M = 160.0  # that of the strongest common class, PN16


class Topic(StrEnum):
    """What a finding is about, in the order in which they are told."""

    FAILING = "failing today"
    LOSSES = "losses"
    TANKS = "tanks"
    PUMPS = "pumps"
    PRESSURES = "pressures"
    PIPES = "pipes"
    DEMANDS = "demands"


class Finding(NamedTuple):
    """A doubt about the model. `ids` has all that it is about, and `text` may name only some."""

    topic: Topic
    ids: list[str]
    text: str


def health_of(problem: Problem) -> list[Finding]:
    """The first year's failures with their causes, and then what its first case shows."""
    hydraulics = Hydraulics(problem)
    states = hydraulics.today()
    groups = groups_failing_today(states, problem.units, told={})
    findings = [_failing(group.places, group.cause) for group in groups]
    findings += _missed_safeguards(states, problem.units)
    first = next((state for state in states if state.case.is_ordinary), states[0])
    examiner = _Examiner(problem, first)
    if first.is_solved:
        findings += [*examiner.tanks(), *examiner.pumps(), *examiner.pressures(), *examiner.flows()]
        findings += _losses(problem, hydraulics, states)
    findings += examiner.pipes()
    return sorted(findings, key=lambda finding: list(Topic).index(finding.topic))


def _losses(problem: Problem, hydraulics: Hydraulics, states: list[Snapshot]) -> Iterator[Finding]:
    """Through the ordinary run, as in the water balance."""
    network = problem.network
    if not network.pressure_dependent:
        return
    case = problem.ordinary_run(0)
    run = next((state for state in states if state.case is case), None)
    flows = (run or hydraulics.run(states[0].pipework, 0, case, states[0].source_head)).flows
    supplied = float(flows.supplied.sum())

    def share_and_flow(by_node: Floats) -> str:
        flow = problem.units.flow.text(LITRES_PER_M3 * by_node.sum(), ",.1f")
        return f"{by_node.sum() / supplied:.0%} of the supply ({flow})"

    def most_first(ids: list[str], amounts: Floats) -> list[str]:
        return [ids[i] for i in _highest_first(amounts, amounts > 0)]

    by_pipe = flows.leaking.lost_by_link(flows.pressure, flows.weights[:, None])
    if by_pipe.sum() > _NOTABLE_SHARE_LOST * supplied > 0:
        pipes = most_first(network.link_ids, by_pipe)
        text = f"Leaks lose {share_and_flow(by_pipe)}, most of all in {listed(pipes[:_NAMED])}."
        yield Finding(Topic.LOSSES, pipes, text)
    emitted = flows.mean(flows.leaking.emitted(flows.pressure))
    if emitted.sum() > _NOTABLE_SHARE_LOST * supplied > 0:
        text = (
            f"Emitters draw {share_and_flow(emitted)}, and count as demand. If they are leaks, set "
            "leakage.emitters, so that renewal ends them."
        )
        yield Finding(Topic.LOSSES, most_first(network.node_ids, emitted), text)


def _failing(places: list[str], cause: Cause) -> Finding:
    """A cause that is of one place has its name in it already."""
    names = places or ([cause.culprit] if cause.culprit else [])
    is_named = not names or names == [cause.culprit]
    text = cause.text if is_named else f"{listed(names)}, since {cause.text}"
    return Finding(Topic.FAILING, names, f"{text}.")


def _missed_safeguards(states: list[Snapshot], units: UnitSystem) -> Iterator[Finding]:
    """In any of today's cases."""
    for own in by_safeguard(breaches_of(states)):
        topic = Topic.PUMPS if own[0].limit == Limit.PUMP_CURVE else Topic.PRESSURES
        text = f"{in_words(own, units)} A plan may not make that worse."
        yield Finding(topic, [breach.place for breach in own], text)


class _Examiner:
    """Looks over one solved case. A snapshot is taken as a run of one step."""

    def __init__(self, problem: Problem, state: Snapshot) -> None:
        self.network = problem.network
        self.assets = problem.assets_at(0)
        self.units = problem.units
        self.state = state

    def tanks(self) -> Iterator[Finding]:
        network = self.network
        text = "Nothing fills {names}, so the level is taken to stay as it is."
        yield from _finding(Topic.TANKS, network.node_ids, source_tanks(network), text)
        first, lowest, _ = network.tank_levels
        empty = network.tanks[first - lowest < _EMPTY_WITHIN_M]
        text = "Empty at the start: {names}. Check the first levels."
        yield from _finding(Topic.TANKS, network.node_ids, empty, text)

        run = self.state
        if not isinstance(run, ExtendedPeriodResult):
            return
        losses = draining_tanks(run)
        for i, tank in enumerate(network.tanks.tolist()):
            name = network.node_ids[tank]
            if run.tanks.ran_dry[i]:
                when = moment(int(run.trace.times[run.tanks.failing_step[i]]))
                yield Finding(Topic.TANKS, [name], f"{name} runs dry at {when}.")
            elif name in losses:
                text = self._draining(run, i, losses[name])
                cause = cause_of(run, Limit.TANK_RECOVERY, name, self.units)
                reason = cause.text.partition(": ")[2] or cause.text
                yield Finding(Topic.TANKS, [name], f"{name} {text} Its supply: {reason}.")

    def _draining(self, run: ExtendedPeriodResult, i: int, loss: float) -> str:
        depth_left = run.trace.levels[-1, i] - self.network.tank_levels.lowest[i]
        days_left = depth_left / loss * np.ptp(run.trace.times) / SECONDS_PER_DAY
        return (
            f"ends the run {self.units.length.text(loss)} lower than it began. At that rate it "
            f"would be empty {days_left:,.1f} days later."
        )

    def pumps(self) -> Iterator[Finding]:
        network = self.network
        flows = self.state.solution.flow[None, :]
        if isinstance(self.state, ExtendedPeriodResult):
            flows = self.state.trace.flow
        dead_headed = dead_headed_pumps(self.state)
        never_running = []
        for pump in network.pumps.tolist():
            name = network.link_ids[pump]
            running = flows[:, pump][flows[:, pump] > _LEAST_PUMPED_M3_S]
            if name in dead_headed:
                text = f"{name} is on but delivers nothing at times: the head is above its curve."
                yield Finding(Topic.PUMPS, [name], text)
            elif not len(running):
                never_running.append(name)
            if len(running) and (how := self._off_curve(pump, running)):
                yield Finding(Topic.PUMPS, [name], f"{name} {how}")
        if never_running and isinstance(self.state, ExtendedPeriodResult):
            text = f"Never running: {listed(never_running)}. A plan does not count on them."
            yield Finding(Topic.PUMPS, never_running, text)

    def _off_curve(self, pump: int, flows: Floats) -> str | None:
        curve = self.network.pump_curves.get(pump)
        if curve is None:
            return None
        duty = float(curve[len(curve) // 2, 0])
        if flows.max() < _THROTTLED_SHARE * duty:
            return (
                f"gives at most {self._flow(flows.max())}, against {self._flow(duty)} at the "
                "middle of its curve. Check the curve, and the head that it works against."
            )
        return None

    def pressures(self) -> Iterator[Finding]:
        pressure = self.state.pressure
        is_supplied = self.network.is_junction & ~self.state.solution.cut_off
        most = self.units.pressure.text(_HIGHEST_USUAL_PRESSURE_M, ".0f")
        high = _highest_first(pressure, is_supplied & (pressure > _HIGHEST_USUAL_PRESSURE_M))
        text = f"Over {most}: {{names}}. Check their elevations, and for a missing reducing valve."
        yield from _finding(Topic.PRESSURES, self.network.node_ids, high, text)

    def flows(self) -> Iterator[Finding]:
        velocity = self.state.velocity
        fastest = self.units.velocity.text(_FASTEST_USUAL_M_S)
        fast = _highest_first(velocity, self._real_pipes & (velocity > _FASTEST_USUAL_M_S))
        text = f"Water runs faster than {fastest} in {{names}}. Check their diameters."
        yield from _finding(Topic.PIPES, self.network.link_ids, fast, text)
        if self._real_pipes.any() and velocity[self._real_pipes].max() < STILL_M_S:
            total = self._flow(float(self.state.demand.sum()))
            text = f"The water hardly moves: the demand is {total} in all. Check it, and its unit."
            yield Finding(Topic.DEMANDS, [], text)

    def pipes(self) -> Iterator[Finding]:
        network = self.network
        text = (
            f"Modelling stubs of up to {self.units.length.text(LONGEST_STUB_M, '.2g')}, which get "
            "no works: {names}. A role in the table of pipes overrides that."
        )
        yield from _finding(Topic.PIPES, network.link_ids, self.assets.stubs, text)
        least, most = PLAUSIBLE_ROUGHNESS[network.formula]
        unit = self.units.under_formula(network.formula).roughness
        usual = f"{unit.of(least):.3g} to {unit.text(most, '.3g')}".strip()
        is_implausible = (network.roughness < least) | (network.roughness > most)
        implausible = np.flatnonzero(self._real_pipes & is_implausible)
        text = (
            f"Roughness outside the {usual} of real pipes under {network.formula}: {{names}}. "
            "It may stand for a shut valve, or belong to another formula."
        )
        yield from _finding(Topic.PIPES, network.link_ids, implausible, text)

    @property
    def _real_pipes(self) -> Bools:
        """Those that are in the ground today."""
        is_real = self.network.is_pipe & ~self.assets.is_new
        is_real[self.assets.stubs] = False
        return is_real

    def _flow(self, m3_per_s: float) -> str:
        return self.units.flow.text(LITRES_PER_M3 * m3_per_s, ",.2f" if m3_per_s < 1e-3 else ",.1f")


def _finding(topic: Topic, ids: list[str], positions: Ints, text: str) -> Iterator[Finding]:
    """One finding, or none if it is about nothing. `text` has a place for the {names}."""
    if names := [ids[position] for position in positions]:
        yield Finding(topic, names, text.format(names=listed(names)))


def _highest_first(values: Floats, which: Bools) -> Ints:
    positions = np.flatnonzero(which)
    return positions[np.argsort(-values[positions], kind="stable")]
