import os
import re
import subprocess
import sys
import time
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import pipeledger as pl
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.problem.problem import build_problem
from pipeledger.engine.problem.recipe import Recipe
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.reports.answers.terminal import Terminal
from pipeledger.scenarios.inputs import read_inputs
from pipeledger.store.events import EraRecord

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"
INPUTS = DATA / "inputs"
PUBLIC_CASES = Path(os.environ.get("PIPELEDGER_CASES", ROOT.parent / "shared" / "cases"))
QUICK = {"effort": 0.15}


def case(name, study="study"):
    """The public benchmarks are other people's files, so their tests skip without them."""
    for folder in (DATA / "cases", PUBLIC_CASES):
        if (path := folder / name / f"{study}.toml").exists():
            return path
    return pytest.skip(f"no {name}: set PIPELEDGER_CASES")


def problem_of(study, **overrides):
    return build_problem(Recipe(read_inputs(Path(study)), (EraRecord(overrides=overrides),)))


def space_of(study, **overrides):
    return DesignSpace(Evaluator(problem_of(study, **overrides)))


def extended(study, text):
    study.write_text(study.read_text(encoding="utf-8") + "\n" + text, encoding="utf-8")
    return study


def beside(study, name, text):
    (study.parent / name).write_text(text, encoding="utf-8")
    return str(study.parent / name)


def refusal(function, *arguments, **options):
    with pytest.raises(pl.InputError) as caught:
        function(*arguments, **options)
    return str(caught.value)


def command(*words):
    return [sys.executable, "-m", "pipeledger", *map(str, words)]


def cli(*words):
    return subprocess.run(
        command(*words), capture_output=True, text=True, encoding="utf-8", timeout=240
    )


def printed(answer):
    terminal = Terminal()
    with terminal.console.capture() as capture:
        terminal.show(answer)
    return capture.get()


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return value


def count(view):
    """Rows so far, in a ledger that another process may not have made yet."""
    try:
        return pl.sql(f"SELECT count(*) FROM {view}").iloc[0, 0]
    except pl.InputError:
        return 0


def simulated(path):
    """WNTR's own reader and its EPANET 2.2, which share no code with the product."""
    import wntr

    with warnings.catch_warnings(action="ignore"):
        model = wntr.network.WaterNetworkModel(str(path))
        model.options.hydraulic.accuracy = 1e-6
        return model, wntr.sim.EpanetSimulator(model).run_sim("wntr-run")


def assert_export_gives_record(run, year=None, condition=None, seconds=0):
    """`seconds` is the time of the exported file's run at which the recorded state comes."""
    model, results = simulated(
        pl.export(run, f"{run.run}-{year}.inp", year=year, condition=condition)
    )
    nodes = pl.replay(run, year=year).nodes.dropna(subset="pressure")
    nodes = nodes[
        (nodes.kind == "junction") & (nodes.condition == (condition or nodes.condition.iloc[0]))
    ]
    theirs = results.node["head"].loc[seconds, nodes.node] - [
        model.get_node(node).elevation for node in nodes.node
    ]
    assert np.abs(theirs.to_numpy() - nodes.pressure.to_numpy()).max() < 0.01


def random_study(
    folder, seed, us_units=False, darcy=False, loops=3, nodes=9, role="existing", study=""
):
    """A small random town on a random tree, with some loops, in SI or in US units."""
    rng = np.random.default_rng(seed)
    flow, length, bore = (448.831 / 28.317, 1 / 0.3048, 1 / 25.4) if us_units else (1, 1, 1)
    ends = [(int(rng.integers(max(i - 3, 0), i)), i) for i in range(1, nodes + 1)]
    ends += [tuple(rng.choice(np.arange(1, nodes + 1), 2, replace=False)) for _ in range(loops)]
    lines = [
        "[JUNCTIONS]",
        *(
            f"N{i} {rng.uniform(0, 12) * length:.12g} {rng.uniform(2, 9) * flow:.12g}"
            for i in range(1, nodes + 1)
        ),
    ]
    lines += ["[RESERVOIRS]", f"N0 {55 * length:.12g}", "[PIPES]"]
    for i, (a, b) in enumerate(ends):
        roughness = rng.uniform(0.1, 2) * length if darcy else rng.uniform(80, 130)
        sizes = (
            f"{rng.uniform(200, 700) * length:.12g} {rng.choice([100, 150]) * bore:.12g} "
            f"{roughness:.12g} {rng.choice([0, 3])}"
        )
        lines.append(f"P{i} N{a} N{b} {sizes}")
    lines += [
        "[OPTIONS]",
        f"Units {'GPM' if us_units else 'LPS'}",
        f"Headloss {'D-W' if darcy else 'H-W'}",
        "[END]",
    ]
    folder.mkdir(exist_ok=True)
    (folder / "network.inp").write_text("\n".join(lines))
    smooth = 0.02 if darcy else 140
    rows = (
        f"D{size},PVC,{size},{smooth},{price},{price * 0.55},{smooth}"
        for size, price in ((100, 50), (150, 75), (200, 110), (250, 155), (300, 210))
    )
    (folder / "catalog.csv").write_text(
        "\n".join(
            ["name,material,diameter_mm,roughness,cost_per_m,line_cost_per_m,line_roughness", *rows]
        )
    )
    (folder / "study.toml").write_text(
        f'network = "network.inp"\ncatalog = "catalog.csv"\n[limits]\nmin_pressure = 25\n'
        f'[pipes]\nrole = "{role}"\nactions = ["line", "replace", "parallel"]\n{study}'
    )
    return folder / "study.toml"


GROWING = """
[horizon]
start_year = 2030
years = 8
interest_rate = 0.07
[demand]
growth = 0.04
[ageing.default]
growth_mm_per_year = 0.1
"""


@contextmanager
def server(*options):
    """A real `pipeledger serve` on a free loopback port. Gives the process and its address."""
    process = subprocess.Popen(
        command("serve", "--port", 0, *options), stderr=subprocess.PIPE, text=True
    )
    try:
        yield process, re.search(r"http://[^/]+", process.stderr.readline())[0]
    finally:
        process.kill()
        process.wait()
