import inspect
import json
import signal
import subprocess
import sys

import pytest
import typer
from helpers import case, cli, command, count, wait_for
from typer.testing import CliRunner

import pipeledger as pl
from pipeledger.cli import app

COMMANDS = typer.main.get_command(app).commands


def test_help_loads_no_numerical_library():
    loaded = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "pipeledger", "--help"],
        capture_output=True,
        text=True,
    )
    assert "plumbing" in loaded.stdout
    assert not {line.split("|")[-1].strip() for line in loaded.stderr.splitlines()} & {
        "numpy",
        "scipy",
        "pandas",
        "pyarrow",
        "duckdb",
        "epanet",
    }


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_mirrors_a_function(name):
    accepted = inspect.signature(getattr(pl, name)).parameters
    assert {parameter.name for parameter in COMMANDS[name].params} - {
        "json_output",
        "ledger",
    } <= set(accepted)
    assert COMMANDS[name].epilog.startswith(f"Example: pipeledger {name}")


@pytest.mark.long
def test_json_and_exit_codes(village):
    done = cli("plan", village, "--effort", 0, "--name", "p", "--json")
    assert (done.returncode, done.stderr) == (0, "")
    assert {"run", "feasible", "capital", "energy", "total"} <= set(json.loads(done.stdout))
    failing = cli("replay", "p", "--scenario", "new-estate")
    assert failing.returncode == 1
    assert "short in 2035" in failing.stdout
    bad = cli("why", "q", "P1")
    assert (bad.returncode, bad.stdout) == (2, "")
    assert bad.stderr.startswith("Error: There is no run 'q'")
    assert json.loads(
        cli(
            "sql",
            "SELECT run, count(*) AS n, sum(1) AS s FROM runs WHERE run = 'p' GROUP BY run",
            "--json",
        ).stdout
    ) == [{"run": "p", "n": 1, "s": 1}]


@pytest.mark.long
def test_every_answer_prints_with_users_text_as_text(village):
    name = "[red]a:smile:"
    pl.plan(village, effort=0, name=name)
    pl.branch(name, year=2035, set={"demand.growth": 0.03}, name="b")
    pl.init("example:house", "house")
    for words in (
        ["runs"],
        ["log", "b"],
        ["compare", name, "b"],
        ["replay", name, "--step", "1"],
        ["why", name, "P2"],
        ["verify"],
        ["export", name, "-o", "w.xlsx"],
        ["check", str(village)],
        ["sweep", str(village), "--run", name, "--samples", "2"],
        ["plumbing", "house/study.toml"],
        ["sql", "SELECT * FROM runs"],
    ):
        shown, as_json = (
            CliRunner().invoke(app, [*words, *more], catch_exceptions=False)
            for more in ([], ["--json"])
        )
        assert shown.exit_code == (words[0] == "check")
        assert json.loads(as_json.stdout)
        assert name in shown.stdout or words[0] in ("why", "verify", "export", "check", "plumbing")


@pytest.mark.long
@pytest.mark.skipif(sys.platform == "win32", reason="a process cannot be sent Ctrl-C there")
def test_ctrl_c_keeps_the_best_so_far(monkeypatch):
    monkeypatch.setenv("PIPELEDGER_CORES", "2")
    process = subprocess.Popen(
        command("design", case("morgan-goulter"), "--effort", 100, "--json"), stdout=subprocess.PIPE
    )
    wait_for(lambda: count("steps"))
    process.send_signal(signal.SIGINT)
    result = json.loads(process.communicate(timeout=60)[0])
    assert (process.returncode, result["feasible"], result["stopped"]) == (0, True, "cancelled")
