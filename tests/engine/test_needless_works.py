"""A work that its own evidence shows to be needless is no part of the result."""

import pytest
from equipped_towns import town_needing
from helpers import DATA, beside, case, problem_of

import pipeledger as pl
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.problem.own_tables import read_programme
from pipeledger.engine.runs.evidence import WorkExplainer
from pipeledger.engine.runs.evidence_effort import EvidenceBudget
from pipeledger.engine.runs.needless_works import without_needless_works
from pipeledger.engine.search.core.method import METHODS, Method, Proposal
from pipeledger.engine.search.core.steps import Step, result_of
from pipeledger.store.terms import RunKind

NEEDED = [
    "2031,P3,replace,DN200",
    "2037,P7,replace,DN150",
    "2044,P2,line,DN200",
    "2047,P9,line,DN100",
]
TWIN_MAINS = """[JUNCTIONS]\nA 0 20\n[RESERVOIRS]\nR 40
[PIPES]\nP1 R A 1000 100 100\nP2 R A 1200 100 100\n[OPTIONS]\nUnits LPS\n"""


def works_in(problem, rows, heading="year,pipe,action,item"):
    return read_programme(problem, "works.csv", "\n".join([heading, *rows]).encode(), []).works


def pruned(problem, works, kept=()):
    return result_of(without_needless_works(problem, works, kept, deadline=0.0))


def twin_mains(village, text=""):
    """One wider main is enough for 20 L/s at 25 m, and the two old ones are not."""
    beside(village, "twin.inp", TWIN_MAINS)
    study = 'network = "twin.inp"\ncatalog = "catalog.csv"\n[limits]\nmin_pressure = 25\n'
    return beside(village, "twin.toml", study + text)


@pytest.fixture
def wasteful_policy(monkeypatch):
    """The default policy, which then adds a work on P1 that nothing needs."""
    optimal = METHODS["optimal"]

    def run(task):
        proposal = yield from optimal.run(task)
        works = (*proposal.works, *works_in(task.problem, ["2040,P1,replace,DN300"]))
        yield Step("add", works)
        return Proposal(works, stopped=proposal.stopped)

    wasteful = Method("optimal", "", run, RunKind.PLAN)
    monkeypatch.setattr("pipeledger.api.deciding.method_for", lambda *_: wasteful)


@pytest.mark.usefixtures("wasteful_policy")
@pytest.mark.parametrize("options", [{}, {"time_limit": 0.01}, {"across": ["new-estate"]}])
def test_the_verdict_and_the_evidence_are_those_of_the_plan_that_is_left(village, options):
    plan = pl.plan(village, effort=0, **options)
    evidence = pl.sql("SELECT * FROM evidence WHERE run = ?", [plan.run])
    assert sorted(evidence["pipe"]) == sorted(plan.works["pipe"])
    for pipe in plan.works["pipe"]:
        assert "not needed" not in pl.why(plan, pipe).text
    if "time_limit" not in options:
        assert "P1" not in set(plan.works["pipe"])
        assert "A work on it was tried" in pl.why(plan, "P1").text

    again = pl.evaluate(village, plan.works)
    assert (again.feasible, again.total) == (plan.feasible, pytest.approx(plan.total))
    assert list(again.years.worst_pressure) == pytest.approx(list(plan.years.worst_pressure))
    if not options:
        their_evidence = pl.sql("SELECT * FROM evidence WHERE run = ?", [again.run])
        assert evidence.drop(columns="run").equals(their_evidence.drop(columns="run"))


def test_a_work_is_dropped_long_after_the_deadline_unless_it_must_be_kept(village):
    problem = problem_of(village)
    needed = works_in(problem, NEEDED)
    works = works_in(problem, [*NEEDED, "2047,P1,replace,DN300"])
    assert set(pruned(problem, works).works) == set(needed)
    assert set(pruned(problem, works, kept=works).works) == set(works)


def test_of_two_works_that_stand_in_for_each_other_only_the_dearer_is_dropped(village):
    problem = problem_of(twin_mains(village))
    works = works_in(problem, ["0,P1,replace,DN200", "0,P2,replace,DN200"])
    left, [evidence] = pruned(problem, works)
    assert [work.name(problem.network) for work in left] == ["P1"]
    assert evidence.without.failure.places == ["A"]
    assert Evaluator(problem).evaluate(left).feasible


def test_a_work_that_only_a_middle_year_needs_stays_however_lean_the_evidence(village, monkeypatch):
    lean = EvidenceBudget(is_thorough=False, scans_years=False, subjects_per_batch=8, alone_for=9)
    monkeypatch.setattr(EvidenceBudget, "for_plan", lambda *_: lean)
    hump = "[horizon]\nyears = 4\n[demand]\nfactors = {0 = 0.1, 2 = 1.0, 4 = 0.1}\n"
    problem = problem_of(twin_mains(village, hump))
    works = works_in(problem, ["0,P1,replace,DN200"])
    explainer = WorkExplainer(problem, works)
    assert explainer.without(explainer.subjects[0]).failure is None

    left, [evidence] = pruned(problem, works)
    assert list(left) == works
    assert evidence.without.failure.year == 2


def test_needless_equipment_is_dropped():
    study, changes = town_needing("booster")
    problem = problem_of(study, **changes | {"limits.min_pressure": 0})
    works = works_in(problem, ["CLIMB,booster,small booster"], "asset,action,item")
    assert pruned(problem, works) == ((), [])


def test_a_new_pipe_is_omitted_only_where_the_study_has_a_layout():
    study = DATA / "cases" / "two-loop" / "study.toml"
    for changes, omitted in (({}, 0), ({"layout.paths": 1}, 2)):
        problem = problem_of(study, **changes)
        widest = problem.study.catalog[-1].name
        works = works_in(problem, [f"0,{pipe},new,{widest}" for pipe in problem.network.link_ids])
        left = pruned(problem, works).works
        assert [work.action for work in left].count("omit") == omitted
        assert Evaluator(problem).evaluate(left).feasible


def test_the_step_that_drops_works_has_the_energy_and_the_lift_of_the_result():
    design = pl.design(case("nilo-coelho"), method="granados", set={"horizon.budget": 800_000})
    last = pl.sql("SELECT * FROM steps ORDER BY step").iloc[-1]
    assert "needless" in last.note
    assert last.capital + last.energy == pytest.approx(design.total)
    assert last.lift == pytest.approx(design.years.lift.iloc[-1], abs=0.01)


def test_a_pinned_work_stays(village):
    plan = pl.plan(village, effort=0)
    pinned = pl.branch(plan, year=2030, pin=["P1=DN300@2047"], effort=0)
    assert "P1" in set(pinned.works["pipe"])


@pytest.mark.parametrize(("deadline", "works_left"), [(0.0, 5), (float("inf"), 4)])
def test_in_a_city_a_time_limit_leaves_a_needless_work_and_its_evidence_says_so(
    village, monkeypatch, deadline, works_left
):
    monkeypatch.setattr("pipeledger.engine.runs.evidence_effort._can_spare_solves", lambda _: False)
    problem = problem_of(village)
    works = works_in(problem, [*NEEDED, "2040,P1,replace,DN300"])
    left = result_of(without_needless_works(problem, works, (), deadline))
    assert len(left.works) == works_left
    needless = {found.pipe for found in left.evidence if found.without.failure is None}
    assert ("P1" in needless) == (works_left == 5)
    assert bool(needless) == (works_left == 5)
