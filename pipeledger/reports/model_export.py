"""A run's network in some year, as an .inp file."""

from collections.abc import Iterator
from typing import NamedTuple

from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.evaluation.run_state import RunState
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.problem.cases import PEAK_HOUR, Case
from pipeledger.engine.problem.pricing import recorded_works
from pipeledger.engine.problem.problem import Problem
from pipeledger.errors import InputError, listed, suggestion
from pipeledger.network.model import Network
from pipeledger.network.operation import source_tanks
from pipeledger.network.patch import Operation, patched_inp
from pipeledger.scenarios.quantities import clock
from pipeledger.store.history import History

_LONGEST_ID_BYTES = 31  # that EPANET reads


class Model(NamedTuple):
    """`at_time_zero` is the state that EPANET finds as the file's run starts, if one is known."""

    data: bytes
    at_time_zero: Snapshot | None
    notices: list[str]


def model_of(
    problem: Problem,
    history: History,
    year: int | None,
    condition: str | None = None,
    keep_times: bool = False,
) -> Model:
    """By default the last year, in the first condition.

    A run is written so that EPANET repeats it. For a snapshot the file's own times are kept if its
    own run passes through that state. Where tanks or controls would have moved by then, or the run
    ends sooner, the file is shifted to start at that time.
    """
    t = problem.years if year is None else history.check_year(year) - problem.start_year
    case = _case_named(problem, t, condition or _first_recorded(problem, history, t))
    pipework = problem.pipework(recorded_works(problem, history.works), t)
    # A pumped source's head is set by all the cases together.
    cases = (
        [case] if problem.source_at(t) is None else list(dict.fromkeys([*problem.cases(t), case]))
    )
    snapshots = Evaluator(problem).probe(pipework, t, cases, cold=True).network.snapshots
    state = snapshots[cases.index(case)]

    network = problem.network
    moves_by_itself = bool(len(network.tanks) or network.controlled.any())
    drifts = moves_by_itself or case.time > network.duration or condition is not None
    operation = Operation(
        shift=drifts and not keep_times,
        seconds=case.seconds,
        source=problem.source_at(t),
        held_tanks=source_tanks(network) if case.holds_sources else network.tanks[:0],
        watertight=case.static,
    )
    if isinstance(state, RunState):
        operation = operation._replace(shift=not (keep_times and state.trace.loading.time))
        loading = state.trace.loading.without(state.trace.unserved)
        first = state.at_step(0)
    else:
        draws_all = len(state.solution.overdrawn)
        loading = state.loading if draws_all else state.loading.without(state.solution.cut_off)
        first = state
    data = patched_inp(network, pipework, loading, state.solution, operation)
    notices = [*_notices_of_time(state, operation, drifts), *_notices_of_file(network, operation)]
    return Model(data, first if operation.shift or not loading.time else None, notices)


def _notices_of_time(state: Snapshot, operation: Operation, drifts: bool) -> Iterator[str]:
    name = state.case.name
    start = state.trace.loading.time if isinstance(state, RunState) else state.case.time
    if start and operation.shift:
        gives = "starts" if state.case.seconds else "gives the recorded pressures of"
        yield (
            f"The patterns and controls now start at {clock(start)}, so time zero {gives} "
            f"'{name}'. --keep-times leaves them."
        )
    time = state.loading.time - start if operation.shift else state.loading.time
    if state.case.seconds or (time and not drifts):
        yield f"The recorded pressures of '{name}' are those at {clock(time)} of the file's run."


def _notices_of_file(network: Network, operation: Operation) -> Iterator[str]:
    if network.pressure_driven:
        yield "The demand model is now DDA, since the limits are held at full demand."
    if len(operation.held_tanks):
        names = listed([network.node_ids[tank] for tank in operation.held_tanks])
        yield f"Nothing fills {names}, so it is written wide enough to keep its level as a source."
    if _epanet_may_refuse(network):
        yield (
            "Like the original, this file has a byte-order mark, UTF-16 or IDs over "
            f"{_LONGEST_ID_BYTES} characters, which EPANET itself may refuse."
        )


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


def _epanet_may_refuse(network: Network) -> bool:
    ids = (*network.node_ids, *network.link_ids)
    has_long_id = any(len(name.encode()) > _LONGEST_ID_BYTES for name in ids)
    return bool(network.inp.mark) or network.inp.encoding.startswith("utf-16") or has_long_id
