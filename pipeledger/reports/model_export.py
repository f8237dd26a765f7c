"""A run's network in some year, as an .inp file."""

from typing import NamedTuple

from pipeledger.engine.evaluation.hydraulics import Hydraulics
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.problem.given import recorded_works
from pipeledger.engine.problem.problem import Problem
from pipeledger.errors import InputError, listed, suggestion
from pipeledger.network.patch import patched_inp
from pipeledger.scenarios.quantities import clock
from pipeledger.store.history import History


class Model(NamedTuple):
    """`seconds` is how far into the file's run the recorded pressures appear."""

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

    The file's own times are kept if its own run passes through the recorded state. Where tanks or controls
    would have moved by then, or the run ends sooner, the patterns are shifted to start at that time.
    """
    network = problem.network
    t = problem.years if year is None else history.check_year(year) - problem.start_year
    cases = problem.cases(t)
    names = [case.name for case in cases]
    if condition is not None and condition not in names:
        raise InputError(
            f"There is no condition '{condition}'.{suggestion(condition, names) or f' There are: {listed(names)}.'}"
        )
    pipework = problem.pipework(recorded_works(problem, history.works), t)
    index = names.index(condition) if condition else 0
    solved = cases if problem.source is not None else [cases[index]]
    state = Hydraulics(problem).solve(pipework, t, solved, cold=True)[solved.index(cases[index])]
    time = state.case.time
    drifts = (
        len(network.tanks)
        or network.controlled.any()
        or time > network.duration
        or condition is not None
    )
    shift = bool(drifts and not keep_times)
    notices = []
    if time and shift:
        notices.append(
            f"The patterns now start at {clock(time)}, so time zero gives the "
            f"recorded pressures of '{state.case.name}'. --keep-times leaves them."
        )
    elif time and not drifts:
        notices.append(
            f"The recorded pressures of '{state.case.name}' are those at {clock(time)} of the file's run."
        )
    if (
        network.inp.mark
        or network.inp.encoding.startswith("utf-16")
        or any(len(name.encode()) > 31 for name in (*network.node_ids, *network.link_ids))
    ):
        notices.append(
            "Like the original, this file has a byte-order mark, "
            "UTF-16 or IDs over 31 characters, which EPANET itself may refuse."
        )
    data = patched_inp(
        network,
        pipework,
        state.loading,
        state.solution,
        problem.source if state.source_head is not None else None,
        shift,
    )
    return Model(data, state, 0 if shift else time, notices)
