"""Runs that were recorded before the safeguards still open, and say what judged them."""

import shutil

import pytest
from helpers import DATA, case, cli

import pipeledger as pl
from pipeledger.engine.evaluation.rules import RULES

SAID = f"was judged by rules 4, and today's are rules {RULES}"


@pytest.fixture(autouse=True)
def released(ledger):
    shutil.copytree(DATA / "ledger-rules-4", ledger)


def test_it_replays_as_it_was_recorded_and_names_its_rules():
    state = pl.replay("booster", year=2047)
    assert state.feasible
    assert state.nodes.set_index("node").pressure["A"] == pytest.approx(-36.7, abs=0.05)
    assert SAID in state.warnings[0] and "negative pressure" in state.warnings[0]
    assert SAID in " ".join(cli("replay", "booster", "--year", 2047).stdout.split())


def test_the_page_the_report_and_a_comparison_name_its_rules(client):
    shown = client.get("/api/runs/booster").json()
    assert (shown["rules"], shown["feasible"]) == (4, True)
    assert SAID in shown["warnings"][0]
    assert "by rules 4" in shown["gist"]["confidence"]
    assert "was judged by rules 4" in pl.report(["booster"], output="r.html").path.read_text(
        "utf-8"
    )

    again = pl.evaluate(
        DATA / "faults" / "booster-sucks-below-vacuum" / "study.toml", pl.export("booster", "w.csv")
    )
    assert (again.rules, again.feasible) == (RULES, False)
    assert [SAID in text for text in pl.compare(["booster", again]).findings].count(True) == 1


def test_solving_it_again_gives_todays_verdict_and_finds_no_damage():
    found = pl.verify(resolve=True)
    assert found.ok
    assert not found.resolved.set_index("run").feasible_today[["booster", "fire"]].any()


def test_its_failures_are_in_sql():
    failures = pl.sql("SELECT condition, missed, place FROM failures WHERE run = 'hydrants'")
    assert list(failures.itertuples(index=False, name=None)) == [
        ("fire (at H1)", "max_velocity", "P2"),
        ("fire (at H2)", "min_pressure", "H2"),
    ]


def test_a_run_by_todays_rules_says_nothing_of_them():
    design = pl.design(case("bessa"), effort=0)
    assert design.rules == RULES
    assert "rules" not in " ".join([*design.warnings, *design.gist.values()])
