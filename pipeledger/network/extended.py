"""Extended-period runs, in which tanks fill and drain and the file's controls act."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools, Floats
from pipeledger.network.solver import Solver
from pipeledger.network.state import Loading, Pipework, Solution
from pipeledger.network.toolkit import FRESH_FLOWS, Link, Node, Option, Time

_EMPTY_WITHIN_M = 1e-3


class Period(NamedTuple):
    """One hydraulic step. Tank values follow `network.tanks`, and `pump_kw` follows `network.pumps`."""

    time: int
    seconds: int
    solution: Solution
    pump_kw: Floats
    tank_inflow: Floats
    tank_empty: Bools


def extended_period(
    solver: Solver, pipework: Pipework, loading: Loading, duration: int
) -> Iterator[Period]:
    project, network, units = solver.project, solver.network, solver.network.units
    flow = (
        solver.solve(pipework, loading, cold=True).flow
        if pipework.sections
        else pipework.length_factor
    )
    shut = solver.prepare(
        pipework, replace(loading, time=0), solver.equivalent_length_factor(pipework, flow)
    )
    floor = (network.elevation + project.nodes(Node.MIN_LEVEL) * units.length)[network.tanks]
    extra_trials = project.call("getoption", Option.EXTRA_TRIALS)
    project.call("setoption", Option.EXTRA_TRIALS, max(extra_trials, 10))
    project.call("settimeparam", Time.DURATION, duration)
    project.call("initH", FRESH_FLOWS)
    try:
        with solver.closing(shut):
            time, seconds = 0, 1
            while seconds:
                solver.solves += 1
                solution = solver.read(shut, project.run())
                pump_kw = [
                    project.call("getlinkvalue", pump + 1, Link.POWER_USED)
                    for pump in network.pumps.tolist()
                ]
                inflow = project.nodes(Node.DEMAND)[network.tanks] * units.flow
                empty = solution.head[network.tanks] <= floor + _EMPTY_WITHIN_M
                seconds = project.call("nextH")
                yield Period(time, seconds, solution, np.array(pump_kw), inflow, empty)
                time += seconds
    finally:
        project.call("settimeparam", Time.DURATION, 0)
        project.call("setoption", Option.EXTRA_TRIALS, extra_trials)
        solver.forget()
