"""What `why`, `sweep` and `compare` give as figures and causes is true, and the same each time."""

import itertools
import time

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import GROWING, case, random_study

import pipeledger as pl
from pipeledger.reports.tables.drivers import _explained

SHORT = {"horizon.years": 12}


@pytest.fixture
def plan(village):
    return pl.plan(village, set=SHORT, effort=0, name="today")


@pytest.mark.usefixtures("quick_comparisons")
def test_the_cost_to_put_right_is_the_same_on_a_slow_machine(village, plan, monkeypatch):
    estate = pl.plan(village, set=SHORT, scenario="new-estate", effort=0)
    regret = pl.compare(plan, estate).regret
    assert regret.put_right.max() > 1000
    monkeypatch.setattr("pipeledger.reports.answers.regret._PUT_RIGHT", {})
    minutes = itertools.count(time.monotonic(), 60)
    monkeypatch.setattr(time, "monotonic", lambda: next(minutes))
    assert pl.compare(plan, estate).regret.equals(regret)


def test_a_network_too_large_to_put_right_gets_no_figure_and_says_so(village, plan, monkeypatch):
    monkeypatch.setattr("pipeledger.engine.runs.putting_right._MOST_COST_OF_YEARS", 1)
    estate = pl.plan(village, set=SHORT, scenario="new-estate", effort=0, name="estate")
    comparison = pl.compare(plan, estate)
    assert comparison.regret.put_right.isna().all()
    assert "no quick plan that puts today right" in comparison.regret_notes()[0]


@pytest.mark.parametrize("samples", [5, 20])
def test_a_cost_that_only_bursts_move_is_put_down_to_no_assumption(plan, samples):
    swept = pl.sweep(run=plan, fixed=True, samples=samples)
    assert swept.futures.total.nunique() > 1
    assert swept.futures.capital.nunique() == 1
    assert not swept.drivers.share_of_cost.any()
    assert not any("matters most to its cost" in text for text in swept.findings)
    assert any("no one assumption stands out as deciding its cost" in t for t in swept.findings)
    assert samples > 5 or not swept.drivers.share_of_failure.any()


@pytest.mark.parametrize("count", [3, 8, 20, 60])
def test_chance_is_seldom_taken_for_a_cause_and_a_real_one_is_found(count):
    rng = np.random.default_rng(count)
    named = 0
    for _ in range(100):
        for noise in (rng.exponential(size=count), 1.0 * (rng.random(count) < 0.2)):
            named += _explained(rng.random(count), noise, is_exact=False) > 0
    assert named <= 3
    values = rng.random(count)
    share = _explained(values, values + 0.05 * rng.normal(size=count), is_exact=False)
    assert share > 0.8 if count >= 20 else share == 0


def test_a_small_grid_with_nothing_random_names_its_cause(tmp_path):
    study = random_study(tmp_path / "town", 1, study=GROWING)
    grid = {"sweep.growth": [0.02, 0.08], "sweep.ageing": [1], "sweep.interest": [0.03, 0.09]}
    swept = pl.sweep(run=pl.plan(study, set=grid, effort=0), fixed=True)
    assert "whether it holds is the growth of demand, which explains 100 %" in swept.findings[1]
    assert "its cost is the interest rate, which explains 100 %" in swept.findings[2]


def test_why_gives_the_roughness_and_the_limit_and_calls_a_lining_no_upsizing(village):
    plan = pl.plan(village, effort=0)
    why = pl.why(plan, "P2")
    roughness = pl.replay(plan, year=2043).pipes.set_index("pipe").roughness["P2"]
    assert round(roughness) == 96
    assert (
        "C has fallen to 96 by 2043, from 120 in the model, and the work makes it 135" in why.text
    )
    assert "The limit at J7 is 32 m." in why.text
    assert why.steps.kind.iloc[0] == "renew"
    assert "upsize" in set(pl.sql("SELECT kind FROM steps").kind)


def test_why_gives_a_limit_as_its_condition_and_its_units_have_it(tmp_path):
    fire = '[[conditions]]\nname = "fire"\nextra_demand = {N6 = 25}\nmin_pressure = "20 psi"\n'
    study = random_study(tmp_path / "town", 2, darcy=True, study=f'{fire}[results]\nunits = "us"')
    design = pl.design(study, set={"pipes.actions": ["replace"]}, effort=0)
    texts = [pl.why(design, pipe).text for pipe in design.works["pipe"]]
    assert all(" is 20 psi." in text for text in texts)
    assert any("Its roughness height is" in text and "millifeet" in text for text in texts)


def test_why_gives_a_limit_on_velocity(village):
    works = pd.DataFrame([{"year": 2027, "pipe": "P3", "action": "replace", "item": "DN300"}])
    limits = {"limits.min_pressure": 0, "limits.max_velocity": 0.7, "horizon.years": 0}
    assert "The limit is 0.7 m/s." in pl.why(pl.evaluate(village, works, set=limits), "P3").text


@pytest.mark.usefixtures("quick_comparisons")
def test_each_index_of_resilience_has_its_own_name():
    front = pl.front(case("two-loop"), set={"horizon.years": 1}, effort=0, name="front")
    points = [pl.replay(front, point=point) for point in (1, len(front.front))]
    comparison = pl.compare(*points)
    assert "least Todini index" in set(comparison.summary_grid().iloc[:, 0])
    assert "Least network resilience" in set(comparison.labelled_assumptions.assumption)
    assert "Their network resilience runs" in " ".join(front.findings)

    report = pl.report(front, output="report.html").path.read_text(encoding="utf-8")
    assert ">Todini index<" in report
    assert ">network resilience<" in report
    assert ">resilience<" not in report
    workbook = openpyxl.load_workbook(pl.export(front, "front.xlsx").path)
    assert "todini_index" in [cell.value for cell in workbook["Years"][1]]
    assert "network_resilience" in [cell.value for cell in workbook["Front"][1]]
