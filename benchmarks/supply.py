"""The Battle of Intermittent Water Supply, and what many leaks cost in time.

With PIPELEDGER_BIWS_JUDGE set to a command that takes FOLDER --works FILE and prints JSON, the
plan's six exports, y0.inp to y5.inp, are also put to it.
"""

import os
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
from common import arguments, header, measured, problem_of, row, scratch

import pipeledger
from pipeledger.network.model import Network

BIWS_SECONDS = 1200
MEASURES = ("delivered", "lost", "hours_served", "at_pressure", "equity")
MANY_LEAKS = 100_000
LEAKS_IN_ALL_LPS_AT_1_M = 5.0
REPEATS = 3


def biws(cases: Path) -> None:
    with scratch() as folder:
        ledger = folder / "ledger"
        study = cases / "biws" / "study.toml"
        plan = measured("plan", study, "--ledger", ledger, "--time-limit", BIWS_SECONDS)
        print(f"{plan.seconds:,.0f} s, {plan.megabytes:,.0f} MB\n")
        header("Year", "Spent", *MEASURES)
        for year in plan.result["years"]:
            row(year["year"], year["spending"], *(f"{year[name]:.3f}" for name in MEASURES))
        if judge := os.environ.get("PIPELEDGER_BIWS_JUDGE"):
            run = plan.result["run"]
            for year in (one["year"] for one in plan.result["years"]):
                pipeledger.export(run, folder / f"y{year}.inp", year=year, ledger=ledger)
            works = pipeledger.export(run, folder / "works.csv", ledger=ledger).path
            subprocess.run([*shlex.split(judge), folder, "--works", works])


def many_leaks(cases: Path) -> None:
    """`check` on a city over a day, start-up and reading included. Both lose as much."""
    network = problem_of(cases / "bwsn2" / "study.toml").network
    header("Leaks", "Share lost", "Seconds", "Against one at each node")
    quickest = []
    for leaks in (_one_at_each_node(network), _at_random(network)):
        with scratch() as folder:
            leaks["coefficient"] = f"{LEAKS_IN_ALL_LPS_AT_1_M / len(leaks):.9f}"
            leaks.to_csv(folder / "leaks.csv", index_label="id")
            study = folder / "study.toml"
            study.write_text(_study_text(cases / "bwsn2"), encoding="utf-8")
            checks = [measured("check", study) for _ in range(REPEATS)]
        quickest.append(min(check.seconds for check in checks))
        lost = checks[0].result["years"][0]["lost"]
        row(len(leaks), f"{lost:.3f}", quickest[-1], f"{quickest[-1] / quickest[0]:.2f}")


def _study_text(case: Path) -> str:
    files = {"network": "network.inp", "catalog": "catalog.csv"}
    lines = [f'{key} = "{(case / name).resolve().as_posix()}"' for key, name in files.items()]
    lines += ["limits.min_pressure = 10", 'leakage.table = "leaks.csv"']
    return "\n".join([*lines, "conditions = [{ hours = 24 }]"])


def _one_at_each_node(network: Network) -> pd.DataFrame:
    pipes = np.flatnonzero(network.is_pipe)
    ends = pd.DataFrame(
        {
            "node": np.concatenate([network.start[pipes], network.end[pipes]]),
            "pipe": [network.link_ids[pipe] for pipe in np.tile(pipes, 2)],
            "position_m": np.concatenate([np.zeros(len(pipes)), network.length[pipes]]).round(2),
        }
    )
    return ends[network.is_junction[ends.node]].drop_duplicates("node").drop(columns="node")


def _at_random(network: Network) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    pipes = rng.choice(np.flatnonzero(network.is_pipe), MANY_LEAKS)
    positions = (rng.random(MANY_LEAKS) * network.length[pipes]).round(2)
    return pd.DataFrame({"pipe": [network.link_ids[one] for one in pipes], "position_m": positions})


if __name__ == "__main__":
    parts = {"biws": biws, "many-leaks": many_leaks}
    asked = arguments(__doc__, parts)
    for part in asked.only:
        parts[part](asked.cases)
