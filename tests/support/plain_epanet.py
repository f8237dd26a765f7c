"""An exported file run by EPANET alone, with none of the product's reading or judging."""

import os
from dataclasses import dataclass, field
from itertools import pairwise

import epanet

import pipeledger as pl

ELEVATION, DEMAND, HEAD, MIN_LEVEL, MAX_LEVEL = 0, 9, 10, 20, 21
QUALITY = 12
FLOW, POWER = 8, 13
JUNCTION, TANK, PUMP = 0, 2, 2
FIRST_METRIC_UNIT = 5
UNSETTLED = (1, 2)


@dataclass
class PlainRun:
    """Each dict is by ID, with a value for each of the `times`. Lengths are in metres."""

    times: list = field(default_factory=list)
    pressure: dict = field(default_factory=dict)
    demand: dict = field(default_factory=dict)
    depth: dict = field(default_factory=dict)  # above a tank's lowest level
    working_depth: dict = field(default_factory=dict)
    flow: dict = field(default_factory=dict)
    kw: dict = field(default_factory=dict)
    settled: bool = True

    @property
    def least_pressure(self):
        """At any junction, while it draws water."""
        return min(
            pressure
            for node, pressures in self.pressure.items()
            for pressure, demand in zip(pressures, self.demand[node], strict=True)
            if demand > 0
        )

    def mean(self, values):
        """Over the time of the run."""
        spans = [after - before for before, after in pairwise(self.times)] or [1]
        return sum(span * value for span, value in zip(spans, values, strict=False)) / sum(spans)

    def least_spare_depth(self, reserve=0.0):
        """How near any tank falls to its reserve."""
        return min(
            (
                after - reserve * self.working_depth[tank]
                for tank, depths in self.depth.items()
                for before, after in pairwise(depths)
                if after < before - 1e-6
            ),
            default=float("inf"),
        )


def exported(run, **options):
    """A run's export, as EPANET runs it."""
    path = pl.export(run, "out.inp", **options).path
    try:
        return plain_run(path)
    finally:
        path.unlink()


def opened(path):
    """A project, and a function that calls the toolkit on it."""
    _, handle = epanet.EN_createproject()

    def call(function, *arguments):
        code, *results = getattr(epanet, f"EN_{function}")(handle, *arguments)
        assert code < 100, (function, code)
        return results[0] if results else code

    call("open", str(path), os.devnull, "")
    return handle, call


def plain_run(path):
    handle, call = opened(path)
    metres = 1.0 if call("getflowunits") >= FIRST_METRIC_UNIT else 0.3048
    nodes = {call("getnodeid", i): i for i in range(1, call("getcount", 0) + 1)}
    links = {call("getlinkid", i): i for i in range(1, call("getcount", 2) + 1)}
    run = PlainRun()
    call("openH")
    call("initH", 0)
    while True:
        code, time = epanet.EN_runH(handle)
        run.settled &= code not in UNSETTLED
        run.times.append(time)
        for name, i in nodes.items():
            level = (call("getnodevalue", i, HEAD) - call("getnodevalue", i, ELEVATION)) * metres
            if call("getnodetype", i) == JUNCTION:
                run.pressure.setdefault(name, []).append(level)
                run.demand.setdefault(name, []).append(call("getnodevalue", i, DEMAND))
            elif call("getnodetype", i) == TANK:
                lowest = call("getnodevalue", i, MIN_LEVEL) * metres
                run.depth.setdefault(name, []).append(level - lowest)
                run.working_depth[name] = call("getnodevalue", i, MAX_LEVEL) * metres - lowest
        for name, i in links.items():
            run.flow.setdefault(name, []).append(call("getlinkvalue", i, FLOW))
            if call("getlinktype", i) == PUMP:
                run.kw.setdefault(name, []).append(call("getlinkvalue", i, POWER))
        if not call("nextH"):
            break
    epanet.EN_deleteproject(handle)
    return run


def oldest_water(path):
    """By junction, the greatest age in hours while it draws water, by EPANET's own quality run."""
    handle, call = opened(path)
    count = call("getcount", 0)
    junctions = [i for i in range(1, count + 1) if call("getnodetype", i) == JUNCTION]
    oldest = {}
    call("solveH")
    call("openQ")
    call("initQ", 0)
    while True:
        call("runQ")
        for i in (i for i in junctions if call("getnodevalue", i, DEMAND) > 0):
            name = call("getnodeid", i)
            oldest[name] = max(oldest.get(name, 0.0), call("getnodevalue", i, QUALITY))
        if not call("nextQ"):
            break
    call("closeQ")
    epanet.EN_deleteproject(handle)
    return oldest
