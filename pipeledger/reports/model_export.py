"""A run's network in some year, as an .inp file."""

from typing import NamedTuple

from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.problem.cases import Case
from pipeledger.engine.problem.pricing import recorded_works
from pipeledger.engine.problem.problem import Problem
from pipeledger.errors import InputError, listed, suggestion
from pipeledger.network.model import Network
from pipeledger.network.patch import patched_inp
from pipeledger.scenarios.quantities import clock
from pipeledger.store.history import History

_LONGEST_ID_BYTES = 31  # that EPANET reads


class Model(NamedTuple):
    """`seconds` is how far into the file's run the pressures of `state` appear."""

    data: bytes
    state: Snapshot
    seconds: int
    notices: list[str]


def model_of(
    problem: Problem,
    history: History,
    year: int | None,
    condition: str | None = None,
    keep_times: bool = False,
) -> Model:
    """By default the last year, in the first condition.

    The file's own times are kept if its own run passes through the recorded state. Where tanks or
    controls would have moved by then, or the run ends sooner, the patterns are shifted to start at
    that time.
    """
    network = problem.network
    t = problem.years if year is None else history.check_year(year) - problem.start_year
    case = _case_named(problem, t, condition)
    source = problem.source_at(t)
    pipework = problem.pipework(recorded_works(problem, history.works), t)
    # A pumped source's head is set by all the cases together.
    cases = [case] if source is None else problem.cases(t)
    snapshots = Evaluator(problem).probe(pipework, t, cases, cold=True).network.snapshots
    state = snapshots[cases.index(case)]

    moves_by_itself = bool(len(network.tanks) or network.controlled.any())
    drifts = moves_by_itself or case.time > network.duration or condition is not None
    shift = drifts and not keep_times
    notices = []
    if case.time and shift:
        notices.append(
            f"The patterns now start at {clock(case.time)}, so time zero gives the "
            f"recorded pressures of '{case.name}'. --keep-times leaves them."
        )
    elif case.time and not drifts:
        notices.append(
            f"The recorded pressures of '{case.name}' are those at {clock(case.time)} "
            "of the file's run."
        )
    if _epanet_may_refuse(network):
        notices.append(
            "Like the original, this file has a byte-order mark, UTF-16 or IDs over "
            f"{_LONGEST_ID_BYTES} characters, which EPANET itself may refuse."
        )
    data = patched_inp(network, pipework, state.loading, state.solution, source, shift)
    return Model(data, state, 0 if shift else case.time, notices)


def _case_named(problem: Problem, t: int, condition: str | None) -> Case:
    cases = problem.cases(t)
    if condition is None:
        return cases[0]
    names = [case.name for case in cases]
    if condition not in names:
        advice = suggestion(condition, names) or f" There are: {listed(names)}."
        raise InputError(f"There is no condition '{condition}'.{advice}")
    return cases[names.index(condition)]


def _epanet_may_refuse(network: Network) -> bool:
    ids = (*network.node_ids, *network.link_ids)
    has_long_id = any(len(name.encode()) > _LONGEST_ID_BYTES for name in ids)
    return bool(network.inp.mark) or network.inp.encoding.startswith("utf-16") or has_long_id
