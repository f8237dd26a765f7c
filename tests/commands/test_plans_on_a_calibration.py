"""Plans, rebases and sweeps that start from a calibration."""

import tomllib

import pytest
from helpers import refusal
from kinds_of_run import sample_few_futures
from logged_towns import logged_town
from plain_epanet import exported
from serving import ended, start, upload

import pipeledger as pl

AGEING = {"ageing.default.growth_mm_per_year": 0.05}


@pytest.fixture
def study():
    study = logged_town()
    pl.calibrate(study, name="fitted")
    return study


def test_a_plan_on_it_is_that_on_its_export_and_the_guessed_one_says_so(study):
    guessed = pl.plan(study, effort=0)
    plan = pl.plan(study, calibration="fitted", effort=0)
    model = str(pl.export("fitted", "fit.inp").path)
    assert plan.total == pl.plan(study, set={"network": model}, effort=0).total
    assert plan.works.year.min() == 2027 < guessed.works.year.min()
    assert any("on the model as it was given" in notice for notice in guessed.notices)
    assert any("P23 is closed" in notice for notice in plan.notices)
    assert set(exported(plan).flow["P23"]) == {0}
    assert pl.verify(resolve=True).ok


def test_a_later_work_that_no_plan_needs_without_growth_is_all_for_growth(study):
    plan = pl.plan(study, calibration="fitted")
    still = pl.plan(study, calibration="fitted", set={"demand.growth": 0})
    assert list(still.works.asset) == ["P10"]
    assert dict(plan.projects[["name", "growth_share"]].values) == {"P10": 0, "P14": 1}


def test_fitted_pipes_are_not_aged_a_second_time():
    study = logged_town()
    keys = AGEING | {"horizon.years": 1}
    fit = pl.calibrate(study, set=keys)
    plan = pl.plan(study, calibration=fit, set=keys, effort=0)
    today = pl.replay(plan, year=2027).pipes.groupby("pipe").roughness.first()
    assert today["P3"] == pytest.approx(fit.pipes.set_index("pipe").roughness["P3"], rel=1e-3)


def test_its_rates_of_ageing_are_keys_of_a_study(study):
    keys = tomllib.loads(pl.calibrate(study).ageing_keys)
    assert keys["ageing"]["CI"]["growth_mm_per_year"] == pytest.approx(0.03, abs=0.01)
    still, ageing = (pl.plan(study, calibration="fitted", set=one, effort=0) for one in ({}, keys))
    assert ageing.total > still.total


def test_a_guessed_plan_is_rebased_on_it(study):
    guessed = pl.plan(study, effort=0)
    rebased = pl.rebase(guessed, calibration="fitted")
    assert rebased.feasible
    assert rebased.works.year.min() == 2027
    assert len(rebased.changes)
    assert "one corrected model" in refusal(pl.rebase, guessed)
    assert "is no calibration" in refusal(pl.rebase, guessed, calibration=guessed)


def test_a_sweep_draws_the_doubt_and_says_what_to_test(study):
    plan = pl.plan(study, calibration="fitted", effort=0)
    fixed = {"sweep.growth": {"min": 0.02, "max": 0.02}}
    sweep = pl.sweep(run=plan, samples=12, fixed=True, set=fixed)
    assert (sweep.failing.margin_p95 - sweep.failing.margin_p5).min() > 0.5
    assert set(sweep.in_doubt.asset) == set(plan.works.asset)
    assert sweep.in_doubt.could_wait.between(0.01, 0.5).all()
    assert sweep.next_tests.hydrant[0] in set(sweep.in_doubt.node)
    assert sweep.next_tests.settles.is_monotonic_increasing
    assert len(pl.sql("FROM works_in_doubt")) == len(sweep.in_doubt)
    assert "hang on the doubt" in pl.report(sweep, output="sweep.html").path.read_text()

    guessed = pl.sweep(run=pl.plan(study, effort=0), samples=3, fixed=True, set=fixed)
    assert guessed.in_doubt.empty


def test_a_plan_for_a_reliability_says_that_it_has_not_drawn_the_doubt(study, monkeypatch):
    sample_few_futures(monkeypatch)
    plan = pl.plan(study, calibration="fitted", reliability=0.8, set={"horizon.years": 2}, effort=0)
    assert any("takes the fitted roughness as exact" in notice for notice in plan.notices)


def test_a_branch_keeps_the_calibrated_model(study):
    plan = pl.plan(study, calibration="fitted", effort=0)
    branch = pl.branch(plan, year=2030, set={"demand.growth": 0.03}, effort=0)
    assert branch.years.worst_pressure[0] == pytest.approx(plan.years.worst_pressure[0])
    assert len(pl.sweep(run=branch, samples=2, fixed=True).in_doubt)


def test_the_service_calibrates_and_plans_on_the_result(client):
    study = upload(client, logged_town()).json()["id"]
    assert len(client.get(f"/api/studies/{study}/health").json()["sensors"]) == 11
    job = ended(client, start(client, kind="calibrate", study=study, name="fitted"))
    assert job["status"] == "finished"
    assert [one["asset"] for one in client.get("/api/runs/fitted").json()["suspects"]] == [
        "P23",
        "C2",
    ]
    job = ended(
        client, start(client, kind="plan", study_of="fitted", calibration="fitted", effort=0)
    )
    assert client.get(f"/api/runs/{job['run']}").json()["works"][0]["year"] == 2027
    assert client.post("/api/jobs", json={"kind": "rebase", "run": job["run"]}).status_code == 400
