"""Carrying a run onto a corrected model."""

import re

import pandas as pd
import pytest
from equipped_towns import town_needing
from helpers import QUICK, assert_export_gives_record, beside, cli, refusal

import pipeledger as pl


@pytest.fixture
def plan(village):
    return pl.plan(village, name="first", **QUICK)


def corrected(village, *replacements, name="next.inp"):
    text = village.with_name("network.inp").read_text(encoding="utf-8")
    for pattern, replacement in replacements:
        text, count = re.subn(pattern, replacement, text)
        assert count
    return beside(village, name, text)


def works_of(run):
    return sorted(zip(run.works.year, run.works.asset, run.works["item"], strict=True))


def table(*rows):
    return pd.DataFrame(rows, columns=["year", "pipe", "action", "item"])


def test_the_same_model_changes_nothing_and_the_ledger_links_the_runs(village, plan):
    rebased = pl.rebase(plan, corrected(village))
    assert (works_of(rebased), rebased.total) == (works_of(plan), pytest.approx(plan.total))
    assert rebased.changes.empty
    assert pl.runs().set_index("run").parent[rebased.run] == "first"
    assert "is a rebase of the works of first" in pl.compare(plan, rebased).forks[0]
    assert pl.verify(resolve=True).resolved.agrees.all()


@pytest.mark.long
def test_a_small_gain_is_not_worth_a_change_and_a_large_one_is(village, plan):
    smoother = corrected(village, (r"(P1 .* 250 +)130", r"\g<1>145"))
    fresh = pl.plan(village, set={"network": smoother}, **QUICK)
    assert fresh.total < plan.total
    assert works_of(pl.rebase(plan, smoother)) == works_of(plan)

    rebased = pl.rebase(plan, corrected(village, (r"(P7 .*)100( +)130", r"\g<1>140\g<2>150")))
    assert "P7" not in set(rebased.works.asset)
    assert "that saves" in rebased.changes.set_index("asset").why["P7"]
    assert works_of(rebased)[0][1:] == ("P3", "DN200")

    # The planned DN150 would narrow a pipe of 200 mm, so there the reason is a limit.
    wide = pl.rebase(plan, corrected(village, (r"(P7 .*)100( +)130", r"\g<1>200\g<2>130")))
    assert "P7" not in set(wide.works.asset)
    assert "otherwise J7 falls" in wide.changes.set_index("asset").why["P7"]


def test_a_worse_model_is_mended_and_each_change_has_its_reason(village, plan):
    # A file of the old one's name, with other contents.
    rougher = corrected(village, (r"(P2 .* 200 +)120", r"\g<1>105"), name="network.inp")
    rebased = pl.rebase(plan, rougher)
    assert rebased.feasible
    assert rebased.changes.why.str.contains("otherwise J. falls").any()
    assert set(rebased.changes.asset) == {
        work[1] for work in {*works_of(plan)} ^ {*works_of(rebased)}
    }
    asset = rebased.changes.asset[0]
    assert "in first. That is changed" in pl.why(rebased, asset).text
    assert len(pl.sql("FROM changes")) == len(rebased.changes)
    assert_export_gives_record(rebased, seconds=12 * 3600)


def test_pins_forbids_and_assumptions_are_kept_and_what_is_gone_is_named(village, plan):
    parent = pl.branch(
        plan,
        step=0,
        set={"demand.growth": 0.01},
        forbid=["P5", "P6"],
        pin=["P4=DN200@2033", "P8=DN150"],
    )
    without = corrected(village, (r"\n *P8 .*", ""), (r"\n *P6 .*", ""))
    done = cli("rebase", parent.run, "--network", without, "--name", "second")
    assert "next.inp no longer has P6, P8" in done.stdout
    assert "The pins and forbids on P6, P8 are dropped" in done.stdout
    assert re.search(r"P8 .* it is no longer in the model", done.stdout)
    rebased = pl.replay("second").works
    assert "P5" not in set(rebased.asset)
    assert tuple(rebased.set_index("asset").loc["P4", ["year", "item"]]) == (2033, "DN200")
    assert "demand.growth" not in set(pl.compare(parent, "second").assumptions.key)
    assert "no longer in the model" in pl.why("second", "P8").text


def test_what_was_built_stands_and_what_was_not_is_put_off(village, plan):
    wider = pl.rebase(plan, corrected(village), built=table((2029, "P3", "replace", "DN250")))
    assert [work for work in works_of(wider) if work[1] == "P3"] == [(2029, "P3", "DN250")]
    assert wider.changes.set_index("asset").why["P3"] == "that is what was built"
    assert pl.branch(wider).works.year.min() == 2029
    assert works_of(pl.branch(wider, step=0))[0] == (2029, "P3", "DN250")

    late = pl.rebase(plan, corrected(village), built=table((2032, "P9", "line", None)))
    assert late.works.year.min() == 2032
    assert {failure.year for failure in late.failures} == {2031}


def test_a_model_of_a_later_year_starts_the_plan_there(village):
    plan = pl.plan(village, set={"horizon.lead_time": 2, "pipes.cost_per_work": 900}, **QUICK)
    as_built = pl.export(plan, "2033.inp", year=2033, keep_times=True).path
    for built in (None, table((2031, "P3", "replace", "DN200"))):
        rebased = pl.rebase(plan, as_built, year=2033, built=built)
        assert list(rebased.years.year) == list(range(2033, 2048))
        assert list(rebased.years.worst_pressure) == pytest.approx(
            list(plan.years.worst_pressure[6:]), abs=0.01
        )
        assert works_of(rebased) == [(2033, "P3", "DN200"), *works_of(plan)[1:]]
        assert rebased.feasible
        assert rebased.works.cost[0] == 0
    assert pl.replay(rebased, set={"horizon.budget": 40_000}).total == pytest.approx(rebased.total)
    assert works_of(pl.rebase(rebased, as_built)) == works_of(rebased)


def test_factors_of_demand_are_counted_from_the_new_year(village):
    factors = {"demand.factors": {"2035": 1.2, "2047": 1.3}, "demand.growth": 0}
    plan = pl.plan(village, set=factors, effort=0)
    model = pl.export(plan, "2029.inp", year=2029, keep_times=True).path
    rebased = pl.rebase(plan, model, year=2029)
    assert list(rebased.years.demand_lps) == pytest.approx(
        list(plan.years.demand_lps[2:]), rel=1e-4
    )


def test_equipment_that_the_model_has_is_not_added_twice():
    study, changes = town_needing("booster")
    plan = pl.plan(study, set=changes, **QUICK)
    year = int(plan.works.year[0])
    same = pl.rebase(plan, study.with_name("network.inp"))
    assert works_of(same) == works_of(plan)
    rebased = pl.rebase(plan, pl.export(plan, "built.inp", year=year).path, year=year)
    assert rebased.works.empty
    assert rebased.changes.empty
    assert any("taken as built, and as paid for: CLIMB (booster" in one for one in rebased.notices)
    assert pl.to_wntr(rebased).num_pumps == 1


@pytest.mark.long
def test_a_plan_keeps_its_aim(village):
    plan = pl.plan(
        village, across="new-estate", reliability=0.8, effort=0.1, set={"horizon.years": 10}
    )
    rebased = pl.rebase(plan, corrected(village))
    assert works_of(rebased) == works_of(plan)
    assert rebased.safety.reliability == 0.8
    assert rebased.safety.scenarios[0].feasible


def test_bad_input_is_refused(village, plan):
    model = corrected(village)
    assert "missing.inp" in refusal(pl.rebase, plan, "missing.inp")
    assert "Choose from 2027 to 2047" in refusal(pl.rebase, plan, model, year=2020)
    assert "--year" in refusal(pl.rebase, plan, model, set={"horizon.start_year": 2028})
    built = beside(village, "built.csv", "year,pipe,action,item\n2028,P33,replace,DN200")
    assert "built.csv, line 2" in refusal(pl.rebase, plan, model, built=built)
    assert "Rebase its plan" in refusal(pl.rebase, pl.sweep(run=plan, samples=2, fixed=True), model)
