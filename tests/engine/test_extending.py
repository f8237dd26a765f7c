"""Actions, costs, a requirement, an objective and a method, added from outside the package.

docs/internals/extending.md walks through these.
"""

from operator import attrgetter

import numpy as np
import pandas as pd
import pytest
from equipped_towns import LAST, town_needing
from fastapi.testclient import TestClient
from helpers import QUICK, refusal
from plain_epanet import exported
from typer.testing import CliRunner

import pipeledger as pl
from pipeledger.cli import app
from pipeledger.engine.evaluation.cost_term import COST_TERMS, OperatingCost, WorksCost
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.evaluation.margins import Margins
from pipeledger.engine.evaluation.requirement import REQUIREMENTS, Requirement
from pipeledger.engine.problem.equipment_kinds import EQUIPMENT_KINDS, HeadSetting, SiteKind
from pipeledger.engine.problem.objective import LEAST_COST, OBJECTIVES, Objective
from pipeledger.engine.problem.work_kinds import WORK_KINDS, Effect, Quote, WorkKind
from pipeledger.engine.search.core.features import Feature
from pipeledger.engine.search.core.method import METHODS, Method, Proposal
from pipeledger.engine.search.core.steps import Step
from pipeledger.engine.search.equipment.action import EquipmentAction
from pipeledger.network.model import NodeKind
from pipeledger.service.server import create_app

LOW, HIGH = 81, 130  # levels in m, of which only the second serves the hamlet


class Clean(WorkKind):
    """Scrapes a pipe, which is cheap, and leaves it to roughen again."""

    name = "clean"
    verb = "cleaned"
    effect = Effect.NEW_SURFACE

    def quote(self, problem, item, bore_mm):
        return Quote(item=None, price_per_m=bore_mm / 20, diameter_mm=bore_mm, roughness=135)


class RaiseSource(EquipmentAction):
    """A tower at a reservoir, which then feeds the network from a higher level."""

    name = "raise_source"
    puts_in = "tank"
    wanted_site = "a reservoir"
    verb = "build a tower at"
    site_kind = SiteKind.NODE
    head_setting = HeadSetting("water level", is_pressure=False)

    def suits(self, position, network):
        return network.node_kind[position] == NodeKind.RESERVOIR

    def apply(self, work, writer):
        line, (name, _, *rest) = writer.row("RESERVOIRS", work.equipment.site)
        level = float(work.equipment.setting) / writer.network.units.length
        writer.editor.replace(line, [name, f"{level:g}", *rest])

    def describe(self, work, units):
        return f"gets a tower ({work.item}) at {self.head_setting.shown(work.setting, units)}"

    def is_in_model(self, work, model):
        return model.new.elevation[model.new.node_number[work.asset]] > float(work.setting) - 0.1


class GentleLosses(Requirement):
    """No pipe loses more than 3 m of head."""

    name = "gentle losses"

    def margins(self, year):
        network = year.problem.network
        head = year.snapshots[0].solution.head
        loss = np.abs(head[network.start] - head[network.end])
        yield Margins("head loss in a pipe", 3.0 - loss, ids=network.link_ids)


def widen_everything(task):
    """Replace every pipe with one item, in the first year: the narrowest item that holds."""
    evaluator = Evaluator(task.problem)
    options = evaluator.options
    for option, (action, item) in enumerate(options.list):
        if action == "replace":
            works = tuple(options.work(pipe, option, task.first) for pipe in options.pipes.tolist())
            yield Step("widen", works, note=f"every pipe as {item.name}")
            if evaluator.evaluate(works).feasible:
                break
    return Proposal(works)


WIDEN = Method("widen", "one size everywhere", widen_everything, cannot=(Feature.LAYOUT,))


class Carbon(WorksCost):
    """A price on the carbon in new pipe, which goes with its bore squared."""

    name = "carbon"

    def yearly(self, problem, works, t):
        laid = (work for work in works if work.t == t and work.action != "line")
        return sum(work.length * (work.diameter_mm / 15) ** 2 for work in laid)


class Boosting(OperatingCost):
    """What customers pay to pump their own water up to 45 m."""

    name = "boosting"
    per_metre = 4000

    def applies(self, problem, t):
        return t > 0

    def yearly(self, problem, run):
        return self.per_metre * self._lacking(run).mean(axis=0).sum()

    def per_metre_of_head(self, problem, run):
        return -self.per_metre * (self._lacking(run) > 0) / len(run.trace.times)

    def _lacking(self, run):
        network = run.network
        return np.maximum(network.elevation + 45 - run.trace.head, 0) * network.is_junction


class Dearest(Objective):
    name = "dearest"

    def score(self, outcomes):
        least_cost = LEAST_COST.score(outcomes)
        return least_cost._replace(cost=-least_cost.cost)


@pytest.fixture
def add():
    added = []

    def add(registry, entry):
        registry.add(entry)
        added.append((registry, entry.name))

    yield add
    for registry, name in added:
        registry.remove(name)


def test_a_new_kind_of_work_is_chosen_priced_explained_and_exported(village, add):
    allowed = {"pipes.actions": ["clean", "replace"]}
    assert "'clean', which cannot be done" in refusal(pl.plan, village, set=allowed)
    without = pl.plan(village, set={"pipes.actions": ["replace"]}, **QUICK)
    add(WORK_KINDS, Clean())
    plan = pl.plan(village, set=allowed, effort=0.3)
    cleaned = plan.works[plan.works.action == "clean"].iloc[0]
    assert plan.feasible
    assert plan.total < without.total
    assert cleaned.cost == pytest.approx(cleaned.diameter_mm / 20 * cleaned.length_m)
    assert f"{cleaned['pipe']} is cleaned in {cleaned.year}" in pl.why(plan, cleaned["pipe"]).text
    table = pl.export(plan, "works.csv")
    assert pl.evaluate(village, table, set=allowed).total == pytest.approx(plan.total)
    assert pl.report(plan, output="report.html").path.exists()


def test_a_new_action_on_equipment_is_chosen_explained_exported_and_reported(add):
    study, changes = town_needing("booster")
    changes["sites"] = [{"actions": ["raise_source"], "at": "all", "settings": [LOW, HIGH]}]
    assert "'raise_source' is no action on equipment" in refusal(pl.plan, study, set=changes)
    add(EQUIPMENT_KINDS, RaiseSource())
    plan = pl.plan(study, set=changes, **QUICK)
    [work] = plan.works.itertuples()
    assert plan.feasible
    assert (work.asset, work.item, work.setting) == ("WORKS", "tank 200", f"{HIGH}")

    why = pl.why(plan, "WORKS").text
    assert f"WORKS gets a tower (tank 200) at {HIGH}.0 m in {work.year}, for" in why
    assert "Without it" in why
    assert exported(plan, year=LAST).least_pressure > 15
    table = pl.export(plan, "works.csv")
    assert pl.evaluate(study, table, set=changes).total == pytest.approx(plan.total)
    assert "raise_source" in pl.export(plan, "works.geojson").path.read_text()
    assert "uild a tower at WORKS" in pl.report(plan, output="report.html").path.read_text("utf-8")

    built = pl.export(plan, "built.inp", year=work.year).path
    assert pl.rebase(plan, built, year=work.year).works.empty


def test_worker_processes_learn_of_what_was_added(village, add, monkeypatch):
    add(WORK_KINDS, Clean())
    works = pd.DataFrame({"year": [2030], "pipe": ["P3"], "action": ["clean"]})
    run = pl.evaluate(village, works, set={"pipes.actions": ["clean"]})
    here = pl.sweep(run=run, samples=4, fixed=True)
    monkeypatch.setenv("PIPELEDGER_CORES", "2")
    assert pl.sweep(run=run, samples=4, fixed=True).futures.equals(here.futures)


@pytest.mark.parametrize("decide", [pl.design, pl.plan])
def test_a_new_requirement_steers_the_search_and_judges_every_plan(village, add, decide):
    unaware = decide(village, **QUICK)
    add(REQUIREMENTS, GentleLosses())
    judged = pl.evaluate(village, unaware.works)
    assert not judged.feasible
    assert "misses the limit 'head loss in a pipe' by" in judged.problems[0]
    aware = decide(village, **QUICK)
    assert aware.feasible
    losses = pl.sql("SELECT max(headloss) FROM pipe_states WHERE run = ?", [aware.run])
    assert losses.iloc[0, 0] <= 3.001
    needed = pl.sql(
        "SELECT pipe FROM evidence WHERE without_limit = 'head loss in a pipe' AND run = ?",
        [aware.run],
    )
    assert "head loss in a pipe" in pl.why(aware, needed["pipe"][0]).text
    assert pl.evaluate(village, pl.export(aware, "works.csv")).feasible
    assert "head loss in a pipe" in report_of(judged)


def test_a_new_method_is_run_recorded_and_offered_everywhere(village, add):
    add(METHODS, WIDEN)
    design = pl.design(village, method="widen")
    assert (design.feasible, design.method, set(design.works.item)) == (True, "widen", {"DN200"})
    assert [pl.replay(design, step=step).feasible for step in (3, 4)] == [False, True]
    assert "cannot omit pipes" in refusal(pl.design, village, method="widen", set={"layout": {}})
    assert "one size everywhere" in CliRunner().invoke(app, ["design", "--help"]).stdout
    service = TestClient(create_app(), base_url="http://127.0.0.1")
    assert "widen" in [method["name"] for method in service.get("/api/methods").json()]
    schemas = service.get("/openapi.json").json()["components"]["schemas"]
    assert "widen" in schemas["Design"]["properties"]["method"]["enum"]
    with pytest.raises(ValueError, match="already a method called 'widen'"):
        METHODS.add(WIDEN)


def report_of(run):
    return pl.report(run, output="report.html").path.read_text("utf-8")


@pytest.mark.parametrize("term", [Carbon(), Boosting()], ids=attrgetter("name"))
@pytest.mark.parametrize("decide", [pl.design, pl.plan])
def test_a_new_cost_steers_the_search_and_is_in_every_total(village, add, decide, term):
    unaware = decide(village, **QUICK)
    add(COST_TERMS, term)
    aware = decide(village, **QUICK)
    cost = aware.other_costs[term.name]
    assert aware.feasible
    assert aware.total < 0.99 * pl.evaluate(village, unaware.works).total
    assert aware.total == pytest.approx(aware.capital + aware.bursts + cost)

    by_year = pl.sql("SELECT * FROM other_costs WHERE run = ?", [aware.run])
    assert by_year.present_value.sum() == pytest.approx(cost)
    assert pl.replay(aware, step=aware.steps).total == pytest.approx(aware.total)
    assert pl.replay(aware).other_costs == pytest.approx(aware.other_costs)
    assert f"{term.name} {cost:,.0f}" in CliRunner().invoke(app, ["replay", aware.run]).stdout
    assert f"{term.name.capitalize()}</dt>" in report_of(aware)
    assert pl.compare(aware, unaware).summary[term.name][0] == pytest.approx(cost)
    table = pl.export(aware, "works.csv")
    assert pl.evaluate(village, table).total == pytest.approx(aware.total)


def test_why_counts_a_new_cost_and_a_branch_keeps_its_past(village, add):
    add(COST_TERMS, Boosting())
    plan = pl.plan(village, **QUICK)
    paying = pl.sql("SELECT * FROM evidence WHERE without_limit IS NULL").iloc[0]
    others = plan.works[(plan.works["pipe"] != paying["pipe"]) | (plan.works.year != paying.year)]
    dearer = pl.evaluate(village, others).total - plan.total
    assert f"{dearer:,.0f}" in pl.why(plan, paying["pipe"]).text

    branch = pl.branch(plan, year=2035, set={"demand.growth": 0.01}, **QUICK)
    assert branch.total == pytest.approx(
        branch.capital + branch.bursts + branch.other_costs["boosting"]
    )
    assert pl.verify(resolve=True).ok


@pytest.mark.parametrize("decide", [pl.design, pl.plan])
def test_a_new_objective_steers_the_search_and_explains_its_works(village, add, decide):
    dearest = {"objective": "dearest"}
    assert "'dearest' is no objective" in refusal(decide, village, set=dearest)
    add(OBJECTIVES, Dearest())
    plan = decide(village, set=dearest, **QUICK)
    assert plan.feasible
    assert plan.total >= 845_833
    assert any("objective 'dearest'" in pl.why(plan, pipe).text for pipe in plan.works["pipe"])
    table = pl.export(plan, "works.csv")
    assert pl.evaluate(village, table).total == pytest.approx(plan.total)
    assert "dearest" in report_of(plan)


def test_a_branch_takes_up_another_objective_and_keeps_its_past(village, add):
    add(OBJECTIVES, Dearest())
    parent = pl.plan(village, effort=0)
    branch = pl.branch(parent, year=2040, set={"objective": "dearest"}, effort=0)
    assert branch.feasible
    assert branch.total > 2 * parent.total
    past = (run.works[run.works.year < 2040][["year", "pipe", "item"]] for run in (parent, branch))
    pd.testing.assert_frame_equal(*past)


def test_the_objective_chooses_between_a_branchs_plan_and_its_parents(village, add):
    sizes = iter(["DN300", "DN250"])

    def one_size_down_each_time(task):
        options = Evaluator(task.problem).options
        item = next(sizes)
        option = [option.item and option.item.name for option in options.list].index(item)
        yield from ()
        return Proposal(tuple(options.work(pipe, option, 0) for pipe in options.pipes.tolist()))

    add(OBJECTIVES, Dearest())
    add(METHODS, Method("lavish", "", one_size_down_each_time))
    parent = pl.design(village, method="lavish", set={"objective": "dearest"})
    pd.testing.assert_frame_equal(pl.branch(parent).works, parent.works)
