import errno
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import DATA, case, command, count, refusal, wait_for

import pipeledger as pl
from pipeledger.engine.evaluation.rules import RULES
from pipeledger.store import events, query, writer
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger
from pipeledger.store.views import VIEWS
from pipeledger.store.writer import Writer

STARTED = events.RunStarted(kind="design", study="s", inputs={}, eras=[], assumptions={})
FINISHED = events.RunFinished(feasible=True, capital=0, energy=0, total=0)
# Writes a run, says after each commit how many events it holds, and dies at the given call to the
# system.
DYING_WRITER = """
import itertools, os, sys
from pathlib import Path
from pipeledger.engine.evaluation.rules import RULES
from pipeledger.store import events
from pipeledger.engine.evaluation.rules import RULES
from pipeledger.store.ledger import Ledger
from pipeledger.engine.evaluation.rules import RULES
from pipeledger.store.writer import Writer
calls = itertools.count()
def deadly(call):
    return lambda *a, **k: os._exit(9) if next(calls) == int(sys.argv[2]) else call(*a, **k)
os.fsync, os.rename, os.mkdir = map(deadly, (os.fsync, os.rename, os.mkdir))
started = events.RunStarted(kind="design", study="s", inputs={}, eras=[], assumptions={})
with Writer(Ledger(Path(sys.argv[1]), True), "r").start(started) as w:
    print(1, flush=True)
    w.append(events.DesignStarted(works=[])); w.commit(); print(2, flush=True)
    w.append(events.RunFinished(feasible=True, capital=0, energy=0, total=0)); print(3, flush=True)
"""


@pytest.fixture
def files(ledger, monkeypatch):
    """A finished run with a file for each event."""
    monkeypatch.setattr(writer, "COMMIT_SECONDS", 0)
    pl.design(case("apucarana"), method="gradient", name="run")
    return sorted(ledger.rglob("*.parquet"))


def assert_old_or_new(path, acknowledged):
    if (path / "ledger.json").exists():
        held = pl.sql("SELECT count(*) FROM events", ledger=path).iloc[0, 0]
        assert held in (acknowledged, acknowledged + 1)
        assert pl.verify(ledger=path).ok
    else:
        assert acknowledged == 0


def test_a_full_disk_at_every_step_of_a_commit(tmp_path, monkeypatch):
    for failing in range(100):
        path, calls, acknowledged = tmp_path / str(failing), iter(range(100)), 0

        def full(call, calls=calls, failing=failing):
            def wrapper(*arguments, **options):
                if next(calls) == failing:
                    raise OSError(errno.ENOSPC, "No space left on device")
                return call(*arguments, **options)

            return wrapper

        with monkeypatch.context() as patch:
            for owner, name in ((os, "fsync"), (os, "rename"), (os, "mkdir"), (Path, "open")):
                patch.setattr(owner, name, full(getattr(owner, name)))
            try:
                with Writer(Ledger(path, create=True), "r").start(STARTED) as run:
                    acknowledged = 1
                    run.append(events.DesignStarted(works=[]))
                    run.commit()
                    acknowledged = 2
                    run.append(FINISHED)
                    acknowledged = 3
            except pl.InputError as error:
                assert "No space left" in str(error)
        assert_old_or_new(path, acknowledged)
        if next(calls) <= failing:
            break
    assert 15 < failing < 99


@pytest.mark.long
def test_a_kill_at_every_step_of_a_commit(tmp_path):
    for dying in range(100):
        done = subprocess.run(
            [sys.executable, "-c", DYING_WRITER, tmp_path / str(dying), str(dying)],
            capture_output=True,
            text=True,
        )
        assert done.returncode in (0, 9), done.stderr
        assert_old_or_new(tmp_path / str(dying), len(done.stdout.split()))
        if done.returncode == 0:
            break
    assert 10 < dying < 99


@pytest.mark.long
def test_writers_and_readers_at_once_and_one_winner_for_a_name():
    words = ("design", case("paranoa"), "--method", "gradient", "--name")
    processes = [
        subprocess.Popen(
            command(*words, name), stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
        )
        for name in "aab"
    ]
    seen = []
    wait_for(
        lambda: (
            seen.append(count("events")) or all(process.poll() is not None for process in processes)
        )
    )
    assert seen == sorted(seen)
    assert sorted(process.returncode for process in processes) == [0, 0, 2]
    assert "already exists" in "".join(process.communicate()[1] for process in processes)
    assert pl.verify().ok


def test_a_killed_run_shows_as_interrupted_and_a_branch_carries_it_on():
    process = subprocess.Popen(
        command("design", case("morgan-goulter"), "--effort", 100, "--name", "long")
    )
    steps = wait_for(lambda: count("steps"))
    assert pl.runs().status[0] == "running"
    process.kill()
    process.wait()
    assert pl.runs().status[0] == "interrupted"
    child = pl.branch("long", effort=0.02)
    assert child.feasible
    assert child.steps >= steps


def test_no_hard_links_are_needed(monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EPERM, "no links here")

    monkeypatch.setattr(os, "link", refuse)
    assert pl.design(case("apucarana"), method="gradient").feasible


def edit(path):
    table = pq.read_table(path)
    payloads = [payload.replace("1", "2") for payload in table["payload"].to_pylist()]
    pq.write_table(
        table.set_column(table.column_names.index("payload"), "payload", pa.array(payloads)), path
    )


def swap(path):
    other = sorted(path.parent.iterdir())[3]
    mine, theirs = path.read_bytes(), other.read_bytes()
    path.write_bytes(theirs)
    other.write_bytes(mine)


@pytest.mark.parametrize("sealed", [True, False])
@pytest.mark.parametrize(
    "harm", [edit, swap, Path.unlink, lambda path: path.write_bytes(path.read_bytes()[:-9])]
)
def test_verify_names_the_damaged_file(files, ledger, harm, sealed):
    if not sealed:
        shutil.rmtree(ledger / "seals")
    for position in (0, 5, -1) if sealed else (5,):
        copy = Path(shutil.copytree(ledger, ledger.with_name(f"copy{position}")))
        harm(copy / files[position].relative_to(ledger))
        found = pl.verify(ledger=copy)
        assert not found.ok
        assert files[position].relative_to(ledger).as_posix() in set(found.damage.file)


def test_verify_finds_a_changed_input_and_a_lost_run(files, ledger):
    stored = next((ledger / "inputs").iterdir())
    stored.write_bytes(stored.read_bytes() + b" ")
    assert list(pl.verify().damage.file) == [f"inputs/{stored.name}"]
    shutil.rmtree(files[0].parent)
    assert len(pl.verify().damage) == len(files)


def test_a_kept_head_outlives_new_runs_but_not_a_rewritten_history(files, ledger):
    head = pl.verify().head
    pl.design(case("bessa"), method="gradient")
    assert pl.verify(head=head).ok
    shutil.rmtree(ledger)
    pl.design(case("apucarana"), method="gradient", name="run")
    assert (pl.verify().ok, pl.verify(head=head).ok) == (True, False)


def test_resolving_finds_a_record_that_is_whole_but_false(ledger):
    pl.design(case("bessa"), method="gradient", name="true")
    history = History.read(Ledger(ledger), "true")
    with Writer(Ledger(ledger), "false").start(history.started) as run:
        for row in history.rows[1:-1]:
            run.append(row.event)
        run.append(history.finished.model_copy(update={"total": 1.0}))
    found = pl.verify(resolve=True)
    assert (pl.verify().ok, list(found.resolved.agrees)) == (True, [True, False])
    assert found.resolved.epanet_22_m[0] < 0.01
    assert not found.ok


def test_a_correction_of_the_rules_is_not_damage(ledger):
    shutil.copytree(DATA / "ledger-rules-1", ledger)
    found = pl.verify(resolve=True)
    resolved = found.resolved.set_index("run")
    assert found.ok
    assert resolved.agrees.to_dict() == {"staged": False, "plan": True, "branch": False}
    assert resolved.feasible_today.to_dict() == {"staged": True, "plan": True, "branch": False}
    assert "total of 45,738 EUR (recorded: 67,449)" in found.notes[1]
    assert "works on a pipe build on those before them" in found.notes[2]


def test_a_branch_of_an_older_run_sums_its_years_and_fails_if_todays_rules_fail_them(ledger):
    shutil.copytree(DATA / "ledger-rules-1", ledger)
    run = pl.branch("branch", year=2033, effort=0)
    assert run.bursts == pytest.approx(run.years.burst_cost @ run.years.discount)
    assert (run.feasible, run.first_failure) == (False, 2032)
    assert list(run.years.year[~run.years.feasible]) == [2032]
    assert list(pl.runs().rules) == [1, 1, 1, RULES]
    assert pl.verify(resolve=True).ok


@pytest.mark.parametrize("name", ["../out", "a/b", "a\\b", "..", "", "x" * 200, "a\nb"])
def test_a_runs_name_cannot_leave_the_ledger(name, tmp_path):
    assert "cannot name a run" in refusal(pl.design, case("bessa"), name=name)
    assert not list(tmp_path.iterdir())


def test_names_that_are_awkward_for_a_file_system_or_sql():
    names = ["CON", "con", "São João: 1?", "x'; DROP TABLE runs --", "=1+1"]
    for name in names:
        pl.design(case("apucarana"), method="gradient", name=name)
    assert list(pl.runs().run) == names


@pytest.mark.parametrize(
    "sql",
    [
        "COPY (SELECT 1) TO 'out.csv'",
        "ATTACH 'other.db'",
        "INSTALL httpfs",
        "CREATE TABLE t AS SELECT 1",
        "SET enable_external_access = true",
        "SELECT 1; SELECT 2",
        "SELECT * FROM read_text('secret.csv')",
        "SELECT * FROM 'secret.csv'",
        "SELECT (SELECT count(*) FROM glob('*'))",
        "SELECT * FROM query('SELECT * FROM read_text(''secret.csv'')')",
        "SELECT * FROM enable_logging(storage = 'file', storage_path = 'log')",
    ],
)
def test_sql_cannot_write_or_read_other_files(ledger, tmp_path, sql):
    Ledger(ledger, create=True)
    (tmp_path / "secret.csv").write_text("a\n1")
    assert refusal(pl.sql, sql).startswith("Refused")
    assert {path.name for path in tmp_path.iterdir()} == {"ledger", "secret.csv"}


def test_runaway_queries_are_stopped(ledger, monkeypatch):
    Ledger(ledger, create=True)
    assert "time limit" in refusal(
        pl.sql, "SELECT max(hash(i)) FROM range(10000000000000) t(i)", time_limit=0.3
    )
    monkeypatch.setattr(query, "MEMORY_MB", 64)
    assert "memory limit" in refusal(pl.sql, "SELECT list(i) FROM range(1000000000) t(i)")
    assert "memory limit" in refusal(pl.sql, "SELECT i FROM range(1000000000) t(i)")


def test_every_view_has_its_declared_columns_even_when_empty(ledger):
    Ledger(ledger, create=True)
    for view in VIEWS:
        described = pl.sql(f"DESCRIBE {view.name}")
        assert list(zip(described.column_name, described.column_type, strict=True)) == [
            column[:2] for column in view.columns
        ]


def test_plain_duckdb_reads_the_files(files, ledger):
    assert duckdb.sql(f"SELECT count(*) FROM '{ledger}/runs/*/*.parquet'").fetchall() == [
        (len(pl.log("run")),)
    ]


def test_a_newer_format_is_refused(files, ledger):
    (ledger / "ledger.json").write_text(json.dumps({"format": 99}))
    assert "Upgrade Pipeledger" in refusal(pl.runs)


def test_old_events_are_upgraded_on_read(monkeypatch):
    monkeypatch.setattr(events.DesignStarted, "version", 2)
    monkeypatch.setitem(events.UPGRADES, ("DesignStarted", 1), lambda old: {"works": old["jobs"]})
    assert events.revive("DesignStarted", 1, None, {"jobs": []}, {}).works == []
    assert "newer" in refusal(events.revive, "DesignStarted", 3, None, {}, {})


def assessed(year, *failures):
    return events.YearAssessed(
        year=year,
        spending=0,
        length_m=0,
        demand_lps=1,
        worst_pressure=None,
        worst_margin=None,
        worst_node=None,
        worst_condition=None,
        nodes_below=0,
        failures=list(failures),
    )


def test_a_year_fails_by_its_own_failures_and_by_those_of_the_runs_ending(ledger):
    low = events.Failure(year=2031, limit="min_pressure", places=["J1"], shortfall=1)
    low_solved_again = low.model_copy(update={"shortfall": 1.00001})
    dry = events.Failure(year=2031, limit="tank_empty", places=["T1"])
    paths = events.Failure(year=2030, limit="paths", places=["J2"])
    years = [assessed(2030), assessed(2031, low), assessed(2032)]
    branched = STARTED.model_copy(update={"parent": "parent", "fork_seq": 3})
    store = Ledger(ledger, create=True)
    for name, started, own_years, ending in (
        ("parent", STARTED, years, [paths, low, dry]),
        ("branch", branched, years[2:], [low_solved_again]),
        ("unfinished", STARTED, years, None),
    ):
        with Writer(store, name).start(started) as run:
            for year in own_years:
                run.append(year)
            if ending is not None:
                run.append(FINISHED.model_copy(update={"feasible": False, "failures": ending}))
    for name, expected in (
        ("parent", [[paths], [low, dry], []]),
        ("branch", [[], [low], []]),
        ("unfinished", [[], [low], []]),
    ):
        history = History.read(store, name)
        assert [history.failures_in(year) for year in (2030, 2031, 2032)] == expected
        shown = pl.sql(f"SELECT feasible FROM years WHERE run = '{name}'")
        assert list(shown.feasible) == [not failures for failures in expected]


def test_a_ledger_of_format_1_opens_whole(ledger):
    shutil.copytree(DATA / "ledger-format-1", ledger)
    expected = json.loads((ledger / "expected.json").read_text())
    found = pl.verify(head=expected["head"], resolve=True)
    assert (found.ok, found.events) == (True, expected["events"])
    assert dict(zip(pl.runs().run, pl.runs().total, strict=True)) == pytest.approx(
        expected["totals"]
    )
    for view, (rows, columns) in expected["views"].items():
        quoted = ", ".join(json.dumps(column) for column in columns)
        assert len(pl.sql(f"SELECT {quoted} FROM {view}")) == rows
    assert {
        type(row.event).__name__ for run in pl.runs().run for row in Ledger(ledger).history(run)
    } >= set(expected["types"])
    assert "Without it" in pl.why("plan", pl.replay("plan").works["pipe"][0]).text
    assert pl.branch("branch", year=2031, effort=0).feasible
