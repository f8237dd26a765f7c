"""Take every .inp file in some folders through `init` and `plan`, unedited, as a new user would.

Each ends in one of three ways, and each is put to EPANET alone:

  holds     the plan meets every limit, and so does its export of every year
  explains  the plan fails, and says why; the next step that it offers then gives one that holds
  refused   with a line number, and EPANET refuses the file too

Anything else is a FAULT, and the script exits with 1.
"""

import argparse
import csv
import json
import os
import re
import shlex
import subprocess
import sys
import time
import tomllib
from collections import Counter
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import epanet
from common import header, row, scratch

import pipeledger as pl

# EPANET's codes.
ELEVATION, HEAD, MIN_LEVEL, FULL_DEMAND = 0, 10, 20, 31
JUNCTION, TANK = 0, 2
FIRST_METRIC_UNIT = 5
FIRST_ERROR = 100
UNSETTLED = (1, 2)

METRES_PER_FOOT = 0.3048
METRES_PER_PSI = 0.70307
TOLERANCE_M = 0.01
DRY_WITHIN_M = 1e-4


class Limits(NamedTuple):
    """In m. A node that is exempt has minus infinity as its own limit."""

    usual: float
    own: dict[str, float]


class Ending(NamedTuple):
    way: str
    detail: str
    limit: str = ""
    eased: str = ""
    seconds: str = ""


def command(*words: object) -> subprocess.CompletedProcess[str]:
    line = [sys.executable, "-m", "pipeledger", *map(str, words)]
    return subprocess.run(line, capture_output=True, text=True, encoding="utf-8")


def limits_of(study: Path) -> Limits:
    """Read from the files that `init` wrote, with none of the product's code."""
    keys = tomllib.loads(study.read_text(encoding="utf-8"))["limits"]
    number, *unit = str(keys["min_pressure"]).split()
    metres = METRES_PER_PSI if unit else 1.0
    own = {}
    if "table" in keys:
        with (study.parent / keys["table"]).open(encoding="utf-8-sig", newline="") as table:
            for node, limit, exempt, *_ in list(csv.reader(table))[1:]:
                if exempt or limit:
                    own[node.removeprefix("'")] = -float("inf") if exempt else float(limit) * metres
    return Limits(float(number) * metres, own)


def epanet_opens(network: Path) -> bool:
    _, project = epanet.EN_createproject()
    opens = epanet.EN_open(project, str(network), os.devnull, "")[0] < FIRST_ERROR
    opens = opens and epanet.EN_openH(project)[0] < FIRST_ERROR
    epanet.EN_deleteproject(project)
    return opens


def faults_in(export: Path, limits: Limits) -> Iterator[str]:
    """What goes wrong as EPANET runs a file."""
    _, project = epanet.EN_createproject()

    def call(function: str, *arguments: Any) -> Any:
        code, *results = getattr(epanet, f"EN_{function}")(project, *arguments)
        if code >= FIRST_ERROR:
            raise RuntimeError(f"EPANET gives error {code} for {export.name}")
        return results[0] if results else None

    def of_nodes(quantity: int) -> list[float]:
        return [call("getnodevalue", node, quantity) for node in nodes]

    try:
        call("open", str(export), os.devnull, "")
        metres = 1.0 if call("getflowunits") >= FIRST_METRIC_UNIT else METRES_PER_FOOT
        nodes = range(1, call("getcount", 0) + 1)
        ids = node_ids(export, len(nodes), call)
        kinds = [call("getnodetype", node) for node in nodes]
        elevations = of_nodes(ELEVATION)
        floors = [level * metres + DRY_WITHIN_M for level in of_nodes(MIN_LEVEL)]
        has_held_water = set()
        call("openH")
        call("initH", 0)
        while True:
            code, now = epanet.EN_runH(project)
            if code in UNSETTLED:
                yield f"unbalanced at {now} s"
            states = zip(of_nodes(HEAD), of_nodes(FULL_DEMAND), strict=True)
            for i, (head, demand) in enumerate(states):
                height = (head - elevations[i]) * metres
                least = limits.own.get(ids[i], limits.usual) - TOLERANCE_M
                if kinds[i] == JUNCTION and demand > 0 and height < least:
                    yield f"{ids[i]} has {height:.2f} m at {now} s"
                elif kinds[i] == TANK and height > floors[i]:
                    has_held_water.add(i)
                elif i in has_held_water:
                    yield f"tank {ids[i]} is dry at {now} s"
            if not call("nextH"):
                return
    except RuntimeError as error:
        yield str(error)
    finally:
        epanet.EN_deleteproject(project)


def node_ids(export: Path, count: int, call: Any) -> list[str]:
    """The binding can only give IDs that are UTF-8."""
    ids = []
    for node in range(1, count + 1):
        try:
            ids.append(call("getnodeid", node))
        except (UnicodeDecodeError, SystemError):
            ids.append(f"node {node} of {export.name}")
    return ids


def first_fault(result: dict[str, Any], limits: Limits, folder: Path) -> str | None:
    """In the export of any year of a plan that claims to hold."""
    for year in (one["year"] for one in result["years"]):
        export = folder / f"{result['run']}-{year}.inp"
        written = pl.export(result["run"], export, year=year, ledger=folder / "ledger")
        misses = (notice for notice in written.notices if "does NOT" in notice)
        if fault := next(misses, None) or next(faults_in(export, limits), None):
            return f"{year}: {fault}"
        export.unlink()
    return None


def planned(study: Path, seconds: float, *options: str) -> dict[str, Any]:
    ledger = study.parent / "ledger"
    run = command("plan", study, "--time-limit", seconds, "--json", "--ledger", ledger, *options)
    if not run.stdout:
        raise RuntimeError(run.stderr.strip().splitlines()[-1])
    return dict(json.loads(run.stdout))


def after_next_steps(study: Path, result: dict[str, Any], seconds: float) -> Ending:
    """Do as the failing plan says, by adding the options in its first piece of advice."""
    cause = result["problems"][0]
    advice = [warning for warning in result["warnings"] if warning.startswith("Next:")]
    options = re.search(r"`(--[^`]+)`", advice[0]) if advice else None
    if options is None:
        return Ending("FAULT", f"{cause} No next step.")
    again = planned(study, seconds, *shlex.split(options[1]))
    if not again["feasible"]:
        return Ending("FAULT", f"{cause} With {options[1]}: {again['problems'][0]}")
    return Ending("explains", f"{cause} It holds with {options[1]}")


def ending_of(network: Path, folder: Path, seconds: float) -> Ending:
    started = command("init", network, "-o", folder)
    if started.returncode:
        message = started.stderr.strip().splitlines()
        is_right = started.returncode == 2 and ", line " in message[0] and not epanet_opens(network)
        return Ending("refused" if is_right else "FAULT", message[0 if is_right else -1])

    study = folder / "study.toml"
    limits = limits_of(study)
    began = time.perf_counter()
    result = planned(study, seconds)
    took = time.perf_counter() - began
    if not result["feasible"]:
        ending = after_next_steps(study, result, seconds)
    elif fault := first_fault(result, limits, folder):
        ending = Ending("FAULT", f"said to hold, but {fault}")
    else:
        ending = Ending("holds", f"{len(result['works'])} works, {result['total']:,.0f}")
    return ending._replace(
        limit=f"{limits.usual:.1f} m", eased=str(len(limits.own)), seconds=f"{took:.0f}"
    )


def networks_of_wntr() -> Path:
    wntr = find_spec("wntr")
    assert wntr is not None and wntr.origin is not None
    return Path(wntr.origin).parent / "library" / "networks"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("places", nargs="*", type=Path, help="folders of .inp files, or such files")
    parser.add_argument("--wntr", action="store_true", help="also the networks that WNTR ships")
    parser.add_argument("--time-limit", type=float, default=30, help="seconds for each plan")
    parser.add_argument("--keep", type=Path, help="a new folder for the studies and their ledgers")
    asked = parser.parse_args()
    places = [*asked.places, *([networks_of_wntr()] if asked.wntr else [])]
    networks = [one for place in places for one in sorted(place.glob("*.inp")) or [place]]

    header("Network", "Ends", "Limit", "Nodes eased", "Seconds", "Detail")
    ways: Counter[str] = Counter()
    with scratch() as temporary:
        for network in networks:
            try:
                ending = ending_of(
                    network, (asked.keep or temporary) / network.stem, asked.time_limit
                )
            except RuntimeError as error:
                ending = Ending("FAULT", str(error))
            ways[ending.way] += 1
            row(network.stem, ending.way, ending.limit, ending.eased, ending.seconds, ending.detail)
    readable = len(networks) - ways["refused"]
    print(f"\n{ways['holds']} of {readable} readable networks hold; {ways['FAULT']} faults.")
    sys.exit(bool(ways["FAULT"]))


if __name__ == "__main__":
    main()
