"""A run's network in some year, as an .inp file that has been opened and solved again."""

import textwrap
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools, Floats
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.evaluation.extended_period import ExtendedPeriodResult
from pipeledger.engine.evaluation.rules import RULES
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.problem.cases import PEAK_HOUR, Case
from pipeledger.engine.problem.equipment_kinds import EQUIPMENT_KINDS
from pipeledger.engine.problem.equipped_network import positions_in
from pipeledger.engine.problem.pricing import recorded_works
from pipeledger.engine.problem.problem import Problem
from pipeledger.errors import InputError, listed, suggestion
from pipeledger.measures import UnitSystem
from pipeledger.network.handover import (
    Handover,
    heads_at,
    made_acceptable,
    with_comments,
    with_title,
)
from pipeledger.network.model import Network
from pipeledger.network.operation import source_tanks
from pipeledger.network.patch import Operation, patched_inp
from pipeledger.network.read import read_network
from pipeledger.network.solver import DAMPED, STRICT
from pipeledger.network.state import Pipework
from pipeledger.reports.exports.stamp import Stamp
from pipeledger.reports.tables.frames import by_project, works_by
from pipeledger.reports.wording.words import in_year
from pipeledger.scenarios.quantities import clock
from pipeledger.store.history import History
from pipeledger.store.terms import Action, RunKind

_SAME_PRESSURE_WITHIN_M = 0.01
_LEAST_FLOW_M3_S = 1e-5
_OTHER_OPTIONS = (
    "Under its own accuracy and trials EPANET does not reach the recorded state, "
    "so [OPTIONS] now has those under which it does."
)
_COMMENT_WIDTH = 100


class Model(NamedTuple):
    """`at_time_zero` is the state that EPANET finds as the file's run starts, if one is known.

    `plain` is the file with the year's works, demands and roughness, and no condition.
    `of` says which year and case `data` has.
    """

    data: bytes
    at_time_zero: Snapshot | None
    notices: list[str]
    plain: bytes
    of: str


class _Expected(NamedTuple):
    """The pressures, in m, that the exported file should give `time` seconds into its run."""

    pressure: Floats
    time: int


class _Miss(NamedTuple):
    """The junction at which an export is furthest from what is expected, and by how many m."""

    node: str
    amount: float


def model_of(
    problem: Problem,
    history: History,
    year: int | None,
    condition: str | None = None,
    keep_times: bool = False,
) -> Model:
    """By default the last year, in the first condition, which "" also names.

    A run is written so that EPANET repeats it. For a snapshot the file's own times are kept if its
    own run passes through that state. Where tanks or controls would have moved by then, or the run
    ends sooner, the file is shifted to start at that time.
    """
    t = problem.years if year is None else history.check_year(year) - problem.start_year
    works = recorded_works(problem, history.works)
    evaluator = Evaluator(problem).equipped(works, t)
    equipped = evaluator.problem
    case = _case_named(equipped, t, condition or _first_recorded(equipped, history, t))
    return _model_of(
        evaluator, history, equipped.pipework(works, t), t, case, condition is not None, keep_times
    )


def _model_of(
    evaluator: Evaluator,
    history: History,
    pipework: Pipework,
    t: int,
    case: Case,
    is_named: bool,
    keep_times: bool,
) -> Model:
    problem = evaluator.problem
    # A pumped source's head is set by all the cases together.
    cases = (
        [case] if problem.source_at(t) is None else list(dict.fromkeys([*problem.cases(t), case]))
    )
    snapshots = evaluator.probe(pipework, t, cases, cold=True).network.snapshots
    state = snapshots[cases.index(case)]

    network = problem.network
    moves_by_itself = bool(len(network.tanks) or network.controlled.any())
    drifts = moves_by_itself or case.time > network.duration or is_named
    # The peak hour stands for the whole of the file's run only while such tanks keep their levels.
    stands_for_run = bool(network.duration) and not problem.future.spec_at(t).conditions
    holds_sources = case.holds_sources or (stands_for_run and not case.static)
    operation = Operation(
        shift=drifts and not keep_times,
        seconds=case.seconds,
        source=problem.source_at(t),
        held_tanks=source_tanks(network) if holds_sources else network.tanks[:0],
        watertight=case.static,
        may_drain=bool((state.flows.pressure[:, state.flows.leaking.of_leaks > 0] <= 0).any()),
    )
    if isinstance(state, ExtendedPeriodResult):
        operation = operation._replace(
            shift=not (keep_times and state.trace.loading.time),
            step_ends=tuple(sorted({time for time, _ in state.trace.emptied})),
            with_age=problem.future.spec_at(t).asks_water_age and case is problem.ordinary_run(t),
        )
        if state.loading.law:
            operation = operation._replace(step_ends=(), emptying=_outflows_of_tanks(state))
        loading = state.trace.loading.without(state.trace.unserved)
        first = state.at_step(0)
    else:
        draws_all = len(state.solution.overdrawn)
        loading = state.loading if draws_all else state.loading.without(state.solution.cut_off)
        first = state

    def written(operation: Operation) -> Handover:
        data = patched_inp(network, pipework, loading, state.solution, operation)
        return made_acceptable(data, network.inp.encoding)

    handover = written(operation)
    expected = _expected(problem, history, state, loading.time if operation.shift else 0)
    reaches_state = operation.shift or not (drifts and loading.time)
    is_comparable = reaches_state and state.solution.converged and state.solution.stable
    miss = _miss_of(handover, network, expected) if is_comparable else None
    # A snapshot is solved more closely than most files ask for, and damped if it has to be.
    for options in (STRICT, DAMPED) if miss and not case.is_run else ():
        closer = written(operation._replace(options=options))
        if _miss_of(closer, network, expected) is None:
            handover = closer._replace(notices=[*closer.notices, _OTHER_OPTIONS])
            miss = None
            break

    warnings = list(_notices_of_miss(miss, history, problem.units))
    notices = [
        *warnings,
        *_notices_of_time(state, operation, drifts),
        *_notices_of_file(network, operation, handover, loading.law is not None),
    ]
    # A file is passed on without its notices, so this one goes with it.
    year = problem.start_year + t
    equipment = (work for work in works_by(history, year) if work.pipe is None)
    unmodelled = filter(None, (EQUIPMENT_KINDS[work.action].comment(work) for work in equipment))
    comments = [*warnings, *_projects(history, year), *unmodelled]
    plain = _plain_model(problem, pipework, state)
    # A first year with only the works, and the head chosen for a source, keeps the file's lines.
    as_run = handover if operation.source is None else written(operation._replace(source=None))
    data = handover.data
    if t or as_run.data != plain:
        comments.append(Stamp(year, case.name).comment())
        title = f"{history.name}{in_year(year)}, {case.name}"
        data = with_title(data, network.inp.encoding, title)
    data = with_comments(data, network.inp.encoding, comments)
    at_time_zero = first if operation.shift or not loading.time else None
    return Model(data, at_time_zero, notices, plain, f"{year} {case.name}")


def _outflows_of_tanks(run: ExtendedPeriodResult) -> dict[int, float]:
    """The greatest of each that gives any water. Where supply is short, any may come to empty."""
    tanks = run.network.tanks
    outflows = zip(tanks.tolist(), (-run.trace.inflow(tanks).min(axis=0)).tolist(), strict=True)
    return {tank: outflow for tank, outflow in outflows if outflow > _LEAST_FLOW_M3_S}


def _plain_model(problem: Problem, pipework: Pipework, state: Snapshot) -> bytes:
    """As a model of that year would be. The study itself says when a new pipe is laid."""
    network = problem.network
    true_pipes = replace(
        pipework,
        length_factor=np.ones_like(pipework.length_factor),
        absent=np.zeros_like(pipework.absent),
    )
    as_in_file = Operation(
        shift=False, seconds=None, source=None, held_tanks=network.tanks[:0], watertight=False
    )
    loading = problem.ordinary_loading(state.t)
    data = patched_inp(network, true_pipes, loading, state.solution, as_in_file)
    return made_acceptable(data, network.inp.encoding).data


def _projects(history: History, year: int) -> Iterator[str]:
    """Lines of comment on a plan's projects. Those of one asset, and a design's, need no word."""
    if history.started.kind == RunKind.DESIGN or not history.started.years:
        return
    renewals = (work for work in works_by(history, year) if work.action != Action.NEW)
    for project, works in by_project(renewals).items():
        assets = dict.fromkeys(work.asset for work in works)
        if len(assets) > 1:
            text = f"Project {project} in {works[0].year}: {', '.join(assets)}"
            yield from textwrap.wrap(text, _COMMENT_WIDTH)


def _expected(problem: Problem, history: History, state: Snapshot, start: int) -> _Expected:
    """From the ledger, or from the state itself if it is of a case that the ledger leaves out."""
    year = problem.start_year + state.t
    pressure = np.where(state.solution.cut_off, np.nan, state.pressure)
    time = state.loading.time
    for recorded in history.states:
        if (recorded.year, recorded.condition) == (year, state.case.name):
            nodes, _ = positions_in(state.network, problem.bare.network)
            pressure[nodes] = recorded.series["pressure"]
            time = recorded.time
    return _Expected(np.where(_has_settled_head(state), pressure, np.nan), max(time - start, 0))


def _has_settled_head(state: Snapshot) -> Bools:
    """Still water between a pump and a shut valve can come out at any head, and serves nobody."""
    network = state.network
    is_flowing = np.abs(state.solution.flow) > _LEAST_FLOW_M3_S
    nodes = state.demand != 0
    for some in (network.start[is_flowing], network.end[is_flowing], state.limits.served_nodes):
        nodes[some] = True
    return nodes


def _miss_of(handover: Handover, network: Network, expected: _Expected) -> _Miss | None:
    """None if EPANET gives every junction its expected pressure."""
    text: str | bytes = handover.runnable
    if handover.refusal or network.has_si_power_pump:
        # Each of these has a notice of its own, and must not hide any other difference.
        text = read_network("the export", handover.data, network.inp.encoding).translation.text
    heads = heads_at(text, expected.time)
    if heads is None:
        return _Miss("", np.inf)
    # The joints of split pipes come after the network's own junctions.
    count = int(network.is_junction.sum())
    pressure = heads[:count] * network.units.length - network.elevation[:count]
    difference = np.nan_to_num(np.abs(pressure - expected.pressure[:count]))
    worst = int(difference.argmax())
    if difference[worst] <= _SAME_PRESSURE_WITHIN_M:
        return None
    return _Miss(network.node_ids[worst], float(difference[worst]))


def _notices_of_miss(miss: _Miss | None, history: History, units: UnitSystem) -> Iterator[str]:
    if miss is None:
        return
    finding = "EPANET cannot balance it as far as the recorded moment"
    if miss.node:
        finding = f"{miss.node} is {units.pressure.text(miss.amount, ',.2f')} off"
    advice = "Check that state in EPANET before you rely on it."
    if history.rules != RULES:
        advice = "The run was made under older rules; `pipeledger verify --resolve` says more."
    yield f"Solved again, this file does NOT give the recorded pressures: {finding}. {advice}"


def _notices_of_time(state: Snapshot, operation: Operation, drifts: bool) -> Iterator[str]:
    name = state.case.name
    start = state.trace.loading.time if isinstance(state, ExtendedPeriodResult) else state.case.time
    if start and operation.shift:
        gives = "starts" if state.case.seconds else "gives the recorded pressures of"
        yield (
            f"The patterns and controls now start at {clock(start)}, so time zero {gives} "
            f"'{name}'. --keep-times leaves them."
        )
    time = state.loading.time - start if operation.shift else state.loading.time
    if state.case.seconds or (time and not drifts):
        yield f"The recorded pressures of '{name}' are those at {clock(time)} of the file's run."


def _notices_of_file(
    network: Network, operation: Operation, handover: Handover, is_driven: bool
) -> Iterator[str]:
    yield from handover.notices
    if operation.step_ends and operation.shift:
        yield (
            "EPANET would let a tank go on supplying after it is empty. Timed controls that close "
            "a pipe and open it at once now end a step there, and change nothing else."
        )
    if operation.emptying:
        yield (
            "EPANET would let a tank go on supplying after it is empty. Controls that switch a "
            "link over and straight back now end a step there, and change nothing else."
        )
    if operation.may_drain and network.emitters.take_water_in:
        yield "Leaks are emitters with no backflow (Backflow Allowed No), which needs EPANET 2.3."
    if network.pressure_driven and not is_driven:
        yield "The demand model is now DDA, since the limits are held at full demand."
    if len(operation.held_tanks):
        names = listed([network.node_ids[tank] for tank in operation.held_tanks])
        yield f"Nothing fills {names}, so it is written wide enough to keep its level as a source."
    if network.has_si_power_pump:
        yield (
            "A pump is given by its POWER in kW. EPANET 2.2 gives it the recorded head, but EPANET "
            "2.3 converts kW twice, and gives it 1.34 times the power. A HEAD curve suits both."
        )
    if network.inp.mark or network.inp.encoding.startswith("utf-16"):
        yield (
            "Like the original, this file has a byte-order mark or is UTF-16, which EPANET may "
            "refuse. If it does, save the file as plain UTF-8."
        )
    if refusal := handover.refusal:
        place = f"line {refusal.line}" if refusal.line else "this file"
        yield f"EPANET itself refuses {place}, as it would the original: {refusal.message}."


def _first_recorded(problem: Problem, history: History, t: int) -> str:
    """A run that older rules held to the peak hour is exported at the peak hour."""
    recorded = {state.condition for state in history.states}
    is_default = not problem.future.spec_at(t).conditions
    return PEAK_HOUR if is_default and PEAK_HOUR in recorded else problem.cases(t)[0].name


def _case_named(problem: Problem, t: int, condition: str) -> Case:
    cases = {case.name: case for case in problem.cases(t)}
    cases.setdefault(problem.own_run.name, problem.own_run)
    cases.setdefault(PEAK_HOUR, problem.peak_hour)
    if condition not in cases:
        names = list(cases)
        advice = suggestion(condition, names) or f" There are: {listed(names)}."
        raise InputError(f"There is no condition '{condition}'.{advice}")
    return cases[condition]
